"""Time stepping. Only the solver changes the state, after all rates have been computed."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import (
    carried,
    coupled,
    overshoot,
    own_states,
    semi_implicit,
    swings,
    tridiagonal,
)
from process_library._numerics.control import (
    CELLS,
    EXTINCT,
    FAULT,
    NEGATIVE,
    OFFSET,
    SHORTEST,
    TAKEN,
)
from process_library._numerics.own_states import OwnState
from process_library._numerics.stepping import (
    ROUNDING,
    Stepping,
    accept,
    change,
    count_step,
    fault,
    flaws,
    halve,
    next_step,
    present,
    put,
    relative,
    undoes,
)
from process_library.kit._hooks import note_doubts

__all__ = ["RK4", "Euler", "ForwardStates", "SemiImplicit", "Solver", "Tridiagonal"]

_LOOK_EVERY = 15  # steps


@kit.base
@xs.process
class Solver:
    """The base of every solver.

    Each interval of the clock is cut into the fewest equal steps that are no longer than `dt`.
    """

    dt = kit.parameter(0.001, "longest time step (Δt)", "yr", static=True, strict=True)
    step_control = xs.any_object(
        description="cells shared with the engine's loop", attrs={"units": "1"}
    )

    _process_facts: dict[str, Any] = {
        "scratch": ("_next", "_own_next", "_begin", "_arrived", "_slopes")
    }

    def initialize(self) -> None:
        self.step_control = np.zeros(CELLS)


@xs.process
class _Explicit(Solver, Stepping):
    shortened_steps = kit.output((), "number of steps shortened so far", "1", saved=True)

    _signed_rows: Any  # of `overshoot.lay_out`
    _process_facts = {"is_explicit": True}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(carried.as_amounts(self, states))
        overshoot.lay_out(self, states)


def _add_up(self: _Explicit) -> None:
    own_states.add_up(self, self._own_rows)
    own_states.add_flows(self, self._links)


def _take(self: _Explicit, step: float) -> None:
    accept(self, 1.0)
    carried.share_out(self)
    self.step_control[TAKEN] = step
    count_step(self, step)


@xs.process
class Euler(_Explicit):
    r"""Takes explicit Euler steps, and shortens them where they would go negative or unstable.

    $$ N(t + Δt) = N(t) + Δt \, dN/dt $$

    $N$ is the whole state: the consumers, the plankton and any states of your own. The step
    $Δt$ is at most `dt`.

    A step is halved until no class turns negative. That is not enough by itself, as a step that
    is too long can leave a positive sawtooth with a wrong mean. So the step is also halved when
    the solution oscillates from step to step. After 500 steps without trouble it is doubled
    again.
    """

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        self._last_change = np.zeros_like(self._next)
        self._last_size, self._reversals, self._count = 0.0, 0.0, 0.0

    @kit.kernel
    def finalize_step(self) -> None:
        _add_up(self)
        step = next_step(self, self._longest)
        while True:
            problem = _propose(self, step)
            if problem != NEGATIVE or step < SHORTEST * self.dt:
                break
            step = halve(self, step)
            self._last_size = 0.0
        self.step_control[FAULT] = problem
        if problem:
            return
        overshoot.watch(self, self._signed_rows, step)
        # Until a step has needed shortening, a look at a few steps now and then is enough.
        self._count = self._count + 1 if self._count < _LOOK_EVERY else 0.0
        if self._count < 2 or self._reversals or self._longest < inf:
            self._reversals = (self._reversals + 1) * _reverses(self)
        else:
            self._last_size = 0.0
        _take(self, step)
        if self._reversals == 2:
            self._reversals = 0.0
            halve(self, step)


def _propose(self: Euler, step: float) -> float:
    """Put a step's result in `_next`, and return its fault."""
    found = 0.0
    for row in range(len(self._lo)):
        row_flaws = 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            value = present(self, row, i) + step * change(self, row, i)
            self._next[row, i] = value
            row_flaws += flaws(value)
        found += kit.total(row_flaws)
    return fault(self) if found != 0.0 else 0.0


def _reverses(self: Euler) -> bool:
    """Whether the proposed relative change undoes the last one, by more than rounding."""
    overlap, size = 0.0, 0.0
    for row in range(self._positive):
        products, squares = 0.0, 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            moved = relative(self._next[row, i], present(self, row, i))
            products += moved * self._last_change[row, i]
            squares += moved * moved
            self._last_change[row, i] = moved
        overlap, size = overlap + kit.total(products), size + kit.total(squares)
    last_size, self._last_size = self._last_size, size
    return undoes(overlap, last_size)


@xs.process
class RK4(_Explicit):
    """Takes steps by the classical Runge-Kutta method, which is of fourth order.

    $$ N(t + Δt) = N(t) + Δt (N'_1 + 2 N'_2 + 2 N'_3 + N'_4) / 6 $$

    - $N$ is the whole state: the consumers, the plankton and any states of your own.
    - $N'_1$ to $N'_4$ are its rates of change at the start of the step, twice in the middle,
      and at the end. Each is found at the state to which the one before leads.
    - $Δt$ is at most `dt`.

    A step is taken again at half the length if it ends negative. The same happens if it is near
    the limit of stability, where this method has false steady states.
    """

    _process_facts = {"order": 4}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        self._begin, self._slopes = np.zeros_like(self._next), np.zeros((4, *self._next.shape))
        self._stage: Any = np.int64(0)  # a plain int that a kernel assigns would become a float
        self._step = 0.0

    @kit.kernel
    def finalize_step(self) -> None:
        _add_up(self)
        control, stage = self.step_control, self._stage
        slope = self._slopes[stage]
        for row in range(len(self._lo)):
            for i in kit.classes(self._lo[row], self._hi[row]):
                slope[row, i] = change(self, row, i)
                if stage == 0:
                    self._begin[row, i] = present(self, row, i)
        if stage == 0:
            self._step = next_step(self, self._longest)
            overshoot.watch(self, self._signed_rows, self._step)
        elif stage == 3:
            problem, unstable = _combine(self)
            can_halve = self._step >= SHORTEST * self.dt
            if not ((problem or unstable) and can_halve):
                control[FAULT], control[OFFSET], self._stage = problem, 0.0, 0
                if not problem:
                    _take(self, self._step)
                return
            self._step, stage = halve(self, self._step), 0
        ahead, slope = self._step * (1.0 if stage == 2 else 0.5), self._slopes[stage]
        for row in range(len(self._lo)):
            for i in kit.classes(self._lo[row], self._hi[row]):
                put(self, row, i, self._begin[row, i] + ahead * slope[row, i])
        carried.share_out(self)
        control[TAKEN], control[OFFSET], self._stage = 0.0, ahead, stage + 1


def _combine(self: RK4) -> tuple[float, bool]:
    """Propose the new state. Returns its fault, and whether the step is unstable."""
    k1, k2, k3, k4 = self._slopes[0], self._slopes[1], self._slopes[2], self._slopes[3]
    step, found, early, late = self._step, 0.0, 0.0, 0.0
    for row in range(len(self._lo)):
        row_flaws, firsts, seconds = 0.0, 0.0, 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            begin = self._begin[row, i]
            value = begin + step / 6 * (k1[row, i] + 2.0 * (k2[row, i] + k3[row, i]) + k4[row, i])
            self._next[row, i] = value
            row_flaws += flaws(value)
            # Empty classes that are filling are left out: their relative change says nothing.
            scale = step * begin / (begin + value + EXTINCT) / (begin + value + EXTINCT)
            first, second = scale * (k2[row, i] - k1[row, i]), scale * (k3[row, i] - k2[row, i])
            firsts += first * first
            seconds += second * second
        found += kit.total(row_flaws)
        if row < self._positive:
            early, late = early + kit.total(firsts), late + kit.total(seconds)
    # The ratio of the two differences is half the step times the fastest rate; RK4 allows 2.785.
    return (fault(self) if found != 0.0 else 0.0), early > ROUNDING**2 and late > 1.35**2 * early


@xs.process
class SemiImplicit(Solver, Stepping):
    r"""Takes first-order steps that stay positive however long they are, as mizer does.

    $$ N_k^{new} = \frac{N_k + Δt (Γ_k + J^{up}_{k-1} N_{k-1}^{new})}{1 + Δt Λ_k} $$

    $$ P^{new} = Γ_P / Λ_P + (P - Γ_P / Λ_P) \exp(-Λ_P Δt) $$

    - $N_k$ is the number of consumers in class $k$. The classes are solved from the smallest
      up.
    - $Γ_k$ is their source and $Λ_k$ their loss rate, from `balance.Balance`. $J^{up}$ is the
      rate of growing into the next class.
    - $P$ is the plankton in a class, $Γ_P$ its gain and $Λ_P$ its loss rate.
    - $Δt$ is at most `dt`. All rates are frozen at the start of the step.

    This step does not conserve mass, so a closed loop is then rescaled to its total.

    The states of your own processes move by their changes at the mean state over the step, which
    takes several looks at the rates. A step is halved if they, or the group `arrivals`, change
    too fast for it.
    """

    dt = kit.parameter(0.01, "longest time step (Δt)", "yr", static=True, strict=True)

    loss = xs.global_ref("loss")
    source = xs.global_ref("source")
    rising = xs.global_ref("rising")
    weight = xs.global_ref("blend_weight")
    closed = xs.global_ref("closed_loop")
    supply = xs.global_ref("loop_supply")
    arrivals = xs.group("arrivals")
    migrants = xs.group("_migrants")  # these hold for the step, and need no look ahead
    births = xs.group("_births")
    shrinking = xs.group("_shrinking")

    _step: float
    _process_facts = {"takes_any_step": True, "suits_averaged_grids": True}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        semi_implicit.lay_out(self, states)

    @kit.kernel
    def finalize_step(self) -> None:
        if semi_implicit.wants_proposal(self):
            self._flaws = semi_implicit.propose(self, self._step)
            semi_implicit.conclude(self)

    def finalize(self) -> None:
        note_doubts(self, coupled.doubts(self) + semi_implicit.doubts_about_loop(self))


@xs.process
class Tridiagonal(SemiImplicit):
    """Takes semi-implicit steps in which moves down the size axis are implicit too.

    $$ N_k^{new} = (N_k + Δt Γ_k^{new}) / (1 + Δt Λ_k) $$

    $$ Γ_k^{new} = J^{up}_{k-1} N_{k-1}^{new} + J^{down}_{k+1} N_{k+1}^{new} + R $$

    - $N_k$ is the number of consumers in class $k$, and $Λ_k$ their loss rate.
    - $Γ_k^{new}$ is all that arrives in the class. It holds the recruits $R$ only in the egg
      class.
    - $J^{up}$ and $J^{down}$ are the rates of moving to the class above and to the class below.
    - $Δt$ is at most `dt`. All rates are frozen at the start of the step.

    Moves between classes then conserve numbers at any step, which diffusion needs. Logistic
    plankton follows its exact solution for frozen predation. Fish that start above the last
    class that `transport.Diffusive` lets them enter are gone after one step. All three are as
    in mizer, and the rest is as in `solver.SemiImplicit`.
    """

    sinking = xs.global_ref("sinking")
    top_classes = xs.group("_top_class")
    crowdings = xs.group("_plankton_crowding")

    _process_facts = {"takes_any_step": False}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        self._from_above, self._shrinks_implicitly = np.zeros(len(self.mass)), True
        self._has_top, self._is_logistic = bool([*self.top_classes]), bool([*self.crowdings])

    @kit.kernel
    def finalize_step(self) -> None:
        if semi_implicit.wants_proposal(self):
            self._flaws = tridiagonal.propose(self, self._step)
            semi_implicit.conclude(self)


@xs.process
class ForwardStates(SemiImplicit):
    """Takes semi-implicit steps for the spectra, and plain forward steps for pools like detritus.

    $$ B^{new} = B + Δt (Γ_B - Λ_B B) $$

    - $B$ is the biomass of a pool, or a class of a further resource, from the library.
    - $Γ_B$ is its change and $Λ_B$ its loss rate.
    - $Δt$ is at most `dt`.

    Where $Λ_B Δt$ exceeds 1, the state stops at the balance $Γ_B / Λ_B$, and so stays positive
    and stable. Where predators are never sated, a long step lets them eat more than their prey
    lose. So a step is halved if it would change the biomass of a species by more than a factor of
    1.5, if that zigzags from step to step, or if it swings quickly and ever more widely. From then
    on the limit is 1% a step. After 500 steps without trouble the step is doubled again, or after
    5,500 if there were such swings. The rest is as in `solver.SemiImplicit`.
    """

    shortened_steps = kit.output((), "number of steps shortened so far", "1")

    _process_facts = {"takes_any_step": False}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        own_states.step_forward(self)
        swings.lay_out(self)
