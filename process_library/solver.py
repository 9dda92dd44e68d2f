"""Time stepping. Only the solver changes the state, after all rates have been computed."""

from math import inf
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import own_states, tridiagonal
from process_library._numerics.control import (
    CELLS,
    EXTINCT,
    FAULT,
    NEGATIVE,
    OFFSET,
    REMAINING,
    TAKEN,
)
from process_library._numerics.own_states import OwnState
from process_library._numerics.stepping import (
    Stepping,
    accept,
    change,
    fault,
    flaws,
    present,
    put,
    relative,
    relax,
    sweep_up,
)

__all__ = ["RK4", "Euler", "ForwardStates", "SemiImplicit", "Solver", "Tridiagonal"]

_SHORTEST = 1e-9  # of dt
_QUIET_STEPS = 500  # before a shortened step is doubled again
_LOOK_EVERY = 15  # steps
_ROUNDING = 1e-13  # relative changes below this are noise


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

    _process_facts: dict[str, Any] = {}

    def initialize(self) -> None:
        self.step_control = np.zeros(CELLS)


@xs.process
class _Explicit(Solver, Stepping):
    shortened_steps = kit.output((), "number of steps shortened so far", "1", saved=True)

    def initialize(self) -> None:
        super().initialize()
        self._longest, self._quiet = inf, 0.0


def _first_try(self: _Explicit) -> float:
    remaining = self.step_control[REMAINING]
    return self._longest if remaining > 1.001 * self._longest else remaining


def _halve(self: _Explicit, step: float) -> float:
    self._longest, self._quiet = 0.5 * step, 0.0
    return 0.5 * step


def _take(self: _Explicit, step: float) -> None:
    accept(self, 1.0)
    self.step_control[TAKEN] = step
    self.shortened_steps += step < self.step_control[REMAINING]
    self._quiet += 1
    if self._quiet >= _QUIET_STEPS:
        self._longest, self._quiet = 2 * self._longest, 0.0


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
        own_states.add_up(self, self._own_rows)
        step = _first_try(self)
        while True:
            problem = _propose(self, step)
            if problem != NEGATIVE or step < _SHORTEST * self.dt:
                break
            step = _halve(self, step)
            self._last_size = 0.0
        self.step_control[FAULT] = problem
        if problem:
            return
        # Until a step has needed shortening, a look at a few steps now and then is enough.
        self._count = self._count + 1 if self._count < _LOOK_EVERY else 0.0
        if self._count < 2 or self._reversals or self._longest < inf:
            self._reversals = (self._reversals + 1) * _reverses(self)
        else:
            self._last_size = 0.0
        _take(self, step)
        if self._reversals == 2:
            self._reversals = 0.0
            _halve(self, step)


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
    return last_size > _ROUNDING**2 and overlap < -0.95 * last_size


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
        own_states.add_up(self, self._own_rows)
        control, stage = self.step_control, self._stage
        slope = self._slopes[stage]
        for row in range(len(self._lo)):
            for i in kit.classes(self._lo[row], self._hi[row]):
                slope[row, i] = change(self, row, i)
                if stage == 0:
                    self._begin[row, i] = present(self, row, i)
        if stage == 0:
            self._step = _first_try(self)
        elif stage == 3:
            problem, unstable = _combine(self)
            can_halve = self._step >= _SHORTEST * self.dt
            if not ((problem or unstable) and can_halve):
                control[FAULT], control[OFFSET], self._stage = problem, 0.0, 0
                if not problem:
                    _take(self, self._step)
                return
            self._step, stage = _halve(self, self._step), 0
        ahead, slope = self._step * (1.0 if stage == 2 else 0.5), self._slopes[stage]
        for row in range(len(self._lo)):
            for i in kit.classes(self._lo[row], self._hi[row]):
                put(self, row, i, self._begin[row, i] + ahead * slope[row, i])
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
    return (fault(self) if found != 0.0 else 0.0), early > _ROUNDING**2 and late > 1.35**2 * early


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

    A state of your own is stepped like the plankton if it has a loss rate. If it has only a
    change, the rates are computed a second time, at a trial value, to find that loss rate.
    """

    dt = kit.parameter(0.01, "longest time step (Δt)", "yr", static=True, strict=True)

    loss = xs.global_ref("loss")
    source = xs.global_ref("source")
    rising = xs.global_ref("rising")
    weight = xs.global_ref("blend_weight")
    closed = xs.global_ref("closed_loop")
    supply = xs.global_ref("loop_supply")

    _process_facts = {"takes_any_step": True, "suits_averaged_grids": True}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        self._flaws, self._waiting = 0.0, False

    @kit.kernel
    def finalize_step(self) -> None:
        step = self.step_control[REMAINING]
        if not self._waiting:
            self._flaws = _propose_spectra(self, step)
        _conclude(self, step)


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
        self._from_above = np.zeros(len(self.mass))
        self._has_top, self._is_logistic = bool([*self.top_classes]), bool([*self.crowdings])

    @kit.kernel
    def finalize_step(self) -> None:
        step = self.step_control[REMAINING]
        if not self._waiting:
            self._flaws = tridiagonal.propose(self, step)
        _conclude(self, step)


def _conclude(self: SemiImplicit, step: float) -> None:
    """Step the processes' own states too, and accept the whole if all is well."""
    self._waiting = not own_states.propose_implicitly(self, self._own_rows, step)
    if self._waiting:
        return
    own_states.count_implicit_deaths(self, self._own_rows)
    self.step_control[FAULT] = (
        fault(self) if self._flaws != 0.0 else own_states.fault(self, self._own_rows)
    )
    if not self.step_control[FAULT]:
        accept(self, _mass_correction(self, step) if self.closed else 1.0)
        self.step_control[TAKEN] = step


def _propose_spectra(self: SemiImplicit, step: float) -> float:
    """Put the consumers and the plankton in `_next`, and return 0 if all is well with them."""
    new, count, found = self._next, len(self.first), 0.0
    for s in range(count):
        arriving, row_flaws = 0.0, 0.0
        for i in kit.occupied(self, s):
            # A negative loss is a gain, and is taken explicitly.
            loss, n = kit.positive(self.loss[s, i]), self.abundance[s, i]
            kept = 1.0 / (1.0 + step * loss)
            own = kept * (n + step * (self.source[s, i] + (loss - self.loss[s, i]) * n))
            share = kept * step * self.weight[i]
            value, arriving = sweep_up(own, share, self.rising[s, i], arriving)
            new[s, i] = value
            row_flaws += flaws(value)
        found += kit.total(row_flaws)
    row_flaws = 0.0
    for i in kit.classes(0, self.plankton_classes):
        value = relax(self.plankton[i], self.plankton_gain[i], self.plankton_loss[i], step)
        new[count, i] = value
        row_flaws += flaws(value)
    return found + kit.total(row_flaws)


def _mass_correction(self: SemiImplicit, step: float) -> float:
    due, proposed = own_states.masses(self, self._own_rows)
    due += step * self.supply
    for row in range(len(self.first) + 1):
        row_due, row_proposed = 0.0, 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            row_due += self.mass[i] * present(self, row, i)
            row_proposed += self.mass[i] * self._next[row, i]
        due, proposed = due + kit.total(row_due), proposed + kit.total(row_proposed)
    return due / proposed if proposed else 1.0


@xs.process
class ForwardStates(SemiImplicit):
    """Takes semi-implicit steps for the spectra, and plain forward steps for pools like detritus.

    $$ B^{new} = B + Δt (Γ_B - Λ_B B) $$

    - $B$ is a state that a process declares with a loss rate, such as the biomass of a pool.
    - $Γ_B$ is its change and $Λ_B$ its loss rate.
    - $Δt$ is at most `dt`.

    Where $Λ_B Δt$ exceeds 1, the state stops at the balance $Γ_B / Λ_B$, and so stays positive
    and stable. The rest is as in `solver.SemiImplicit`.
    """

    _process_facts = {"takes_any_step": False}

    def _lay_out(self, states: list[OwnState]) -> None:
        super()._lay_out(states)
        own_states.step_forward(self)
