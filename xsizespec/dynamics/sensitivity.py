"""`sensitivity`: the elasticities of a steady indicator to the inputs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec._messages import listed, warn_user
from xsizespec.dynamics.equations import Array
from xsizespec.dynamics.equilibrium import Equilibrium, along, plan_of_one
from xsizespec.dynamics.varying import Varied, varied
from xsizespec.engine.api import (
    InputCells,
    Keep,
    Member,
    Record,
    SimulationError,
    as_model,
    plan_of,
    release,
    same_labels,
)
from xsizespec.indicators.combined import INDICATORS

_NUDGE, _LEAST_NUDGE = 1e-5, 2e-7
_STEEP = 3.0  # an elasticity of a row, beyond which a one-sided difference may be 1e-3 off
_FAR = 2.0  # a factor that takes a mass across a class of any usual grid
_PARAMETER = "parameter"


def _every_input(cells: InputCells) -> Iterator[Varied]:
    """Those that have a value and can be varied, but for those that only pass a trait on."""
    composition = cells.plan.composition
    for name, variable in composition.inputs.items():
        is_alias = (
            variable.spec.trait and composition.table and cells.given(variable).isnull().all()
        )
        if variable.key[0] != composition.solver and not is_alias:
            with suppress(ValueError):
                yield from (one for one in varied(cells, name, True) if _has_value(one))


def _has_value(one: Varied) -> bool:
    values = one.present[one.mask]
    return bool(np.isfinite(values).all() and values.any())


class _Found(NamedTuple):
    nudge: float
    outputs: dict[str, Any] | None  # None if the input acts only in jumps
    has_jumps: bool


class _Nudges:
    """Changes one group of cells at a time, and finds the steady state again."""

    def __init__(self, member: Member) -> None:
        self._own, self._member, self._labels = Equilibrium(member), member, member.labels
        self.is_stable, self._given = self._own.is_stable, dict(member.inputs)
        self._state, self.first = self._own.polish(), self._own.outputs()
        self._rates, self._computed = member.derivative(), member.computed()
        self._sizes = self._own.dynamics.sizes(self._rates)
        # Changes of states are all but zero here, and so give no scale.
        composition = member.composition
        for variable in (composition.shared["change"], *chain(*composition.changes.values())):
            self._computed.pop(variable.name, None)
        self._changed: dict[str, Any] = {}
        self._moves_classes = False  # the last push did

    def restore(self) -> None:
        self._member.set_inputs(self._changed)

    def _push(self, one: Varied, factor: float) -> float:
        """Scale some cells at the steady state, and return how fast that then changes.

        It is infinite if the input is refused, or moves the grid or a species' range.
        """
        name, values, self._moves_classes = one.variable.name, one.times(factor), False
        changes = self._changed | {name: values}
        self._changed = {name: self._given.get(name, np.array(np.nan))}
        if (values > one.variable.spec.maximum).any():
            self._changed |= {key: x for key, x in changes.items() if key != name}
            return np.inf
        try:
            fits, labels = self._own.set_inputs(changes), self._member.labels
        except ValueError:
            return np.inf
        if not (fits and all(same_labels(labels[n], self._labels[n]) for n in labels)):
            self._moves_classes = True
            return np.inf
        self._member.set_state(self._own.anchored(self._state))
        return self._own.dynamics.relative(self._member.derivative() - self._rates)

    def _moved(self) -> dict[str, Array]:
        """By how much each computed cell has moved, over the largest in its array."""
        now = self._member.computed()
        with np.errstate(all="ignore"):
            return {
                name: np.abs(now[name] - was) / np.maximum(np.abs(was), np.abs(now[name])).max()
                for name, was in self._computed.items()
                if was.dtype.kind == "f" and was.size and np.shape(now.get(name, ())) == was.shape
            }

    def _has_jumps(self, one: Varied, near: dict[str, Array], is_smooth: bool) -> bool:
        """Whether a large change moves anything by much that a nudge leaves alone."""
        for factor in (1 / _FAR, _FAR):
            push = self._push(one, factor)
            if self._moves_classes or (push and not is_smooth):
                return True
            if np.isinf(push):
                continue
            if any(((far > 0.5) & (near[n] == 0)).any() for n, far in self._moved().items()):
                return True
        return False

    def _settle(self, one: Varied) -> float:
        """Find the steady state after a push, and the largest share by which a row has changed."""
        if (state := self._own.solve(self._state)) is None:
            raise SimulationError(f"no steady state was found for a slightly other {one.key}")
        return float((np.abs(self._own.dynamics.totals(state - self._state)) / self._sizes).max())

    def _from_both_sides(self, one: Varied, nudge: float) -> tuple[float, dict[str, Any]] | None:
        """Take a central difference, as a steep response bends too, above all beside a fold."""
        sides = []
        for factor in (1 - nudge, 1 + nudge):
            if np.isinf(self._push(one, factor)):
                return None
            self._settle(one)
            sides.append(self._own.outputs())
        floats = (name for name, x in self.first.items() if np.asarray(x).dtype == float)
        halves = {n: self.first[n] + (sides[1][n] - sides[0][n]) / 2 for n in floats}
        return nudge, sides[1] | halves

    def of(self, one: Varied) -> _Found:
        for nudge in (_NUDGE, -_NUDGE):  # the other way, if one meets a limit or a class
            smaller = self._push(one, 1 + nudge / 4) if one.is_size else None
            push = self._push(one, 1 + nudge)
            if np.isinf(push) or (smaller is not None and abs(4 * smaller - push) > 0.1 * push):
                continue
            near = self._moved() if one.is_size else {}
            response = self._settle(one) / _NUDGE if push else 0.0
            outputs = self._own.outputs()
            if response > _STEEP:
                smaller = max(_NUDGE * _STEEP / response, _LEAST_NUDGE)
                nudge, outputs = self._from_both_sides(one, smaller) or (nudge, outputs)
            has_jumps = one.is_size and self._has_jumps(one, near, bool(push))
            return _Found(nudge, None if has_jumps and not push else outputs, has_jumps)
        return _Found(_NUDGE, None, True)


def _indicator(result: xr.Dataset, of: Any) -> xr.DataArray:
    if callable(of):
        values = of(result)
    else:
        values = INDICATORS[of](result) if of in INDICATORS else result[of]
    if not isinstance(values, xr.DataArray) or _PARAMETER not in values.dims:
        raise ValueError(f"of must give a DataArray that keeps the dimension {_PARAMETER!r}")
    return values.reset_coords(drop=True)


def _joined(members: list[xr.DataArray], dim: xr.DataArray | str) -> xr.DataArray:
    """Join members, of which some may lack a parameter, because it is zero there."""
    jumps: dict[str, bool] = {}
    for member in members:
        for name, flag in zip(member[_PARAMETER].values, member["jumps"].values, strict=True):
            jumps[name] = jumps.get(name, False) or flag
    names = {_PARAMETER: np.array([*jumps], object)}
    joined = xr.concat([member.drop_vars("jumps").reindex(names) for member in members], dim)
    return joined.assign_coords(jumps=(_PARAMETER, [*jumps.values()])).transpose(_PARAMETER, ...)


def sensitivity(
    setup: xr.Dataset,
    model: xs.Model,
    of: str | Callable[[xr.Dataset], xr.DataArray] = "biomass",
    to: str | Iterable[str] | None = None,
) -> xr.DataArray:
    """Find by how many percent a steady indicator changes for each percent in each input.

    Parameters
    ----------
    setup : xarray.Dataset
        A setup without forcings. It may sweep inputs, but not processes.
    model : Model
        The model that the setup was made for.
    of : str or function
        An indicator such as "catch", an output, or a function from a result to a DataArray.
    to : list of str, optional
        The inputs. "species__h" stands for each species' value apart, and "species__h[Cod]" for
        one. The default is all that have a value and act smoothly.

    Returns
    -------
    xarray.DataArray
        d ln(indicator) / d ln(input) along `parameter` and any sweep, and NaN where the indicator
        is zero. The coordinate `jumps` marks inputs that also act through whole size classes, which
        is left out. If an input acts only so, it has NaN. `.sizespec.plot_ranked()` draws the
        largest.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> xss.sensitivity(xss.create_setup(model), model, "biomass", ["species__r_max"]).sizes
    Frozen({'parameter': 5, 'species': 5})
    """
    if not (callable(of) or isinstance(of, str)):
        raise TypeError(f"of must be the name of an indicator or a function, not {of!r}")
    keys = [to] if isinstance(to, str) else None if to is None else list(to)
    if not Record(setup).has_variants and (sweep := plan_of(setup, as_model(model)).sweep):
        dim = next(iter(sweep))
        members = [sensitivity(setup.isel({dim: k}), model, of, keys) for k in range(sweep[dim])]
        return _joined(members, setup[dim] if dim in setup.coords else dim)
    plan = plan_of_one(setup, model, "sensitivity", of)
    Keep(of, INDICATORS).check_names(plan.composition.variables)
    cells = InputCells(plan, member := plan.start())
    named = {one.key: one for key in keys or () for one in varied(cells, key, is_apart=True)}
    groups = list(_every_input(cells) if to is None else named.values())
    if not groups:
        raise ValueError("to names no input")
    for one in groups:
        if not np.isfinite(one.present[one.mask]).all():
            raise ValueError(f"{one.key} has no finite value of its own. Give it one in the setup.")
    nudges = _Nudges(member)
    if not nudges.is_stable:
        warn_user("this steady state is unstable, so a run cycles around it", RuntimeWarning)
    bases = {one.variable.name: one for one in groups}
    steps, outputs, jumps = map(list, zip(*map(nudges.of, groups), strict=True))
    inputs = {}
    for name, first in bases.items():
        rows = [
            o.times(1 + s) if o.variable.name == name else first.base
            for o, s in zip(groups, steps, strict=True)
        ]
        inputs[name] = xr.Variable((_PARAMETER, *first.dims), [first.base, *rows])
    nudges.restore()
    states = [nudges.first, *(x or nudges.first for x in outputs)]
    values = _indicator(along(plan, member, states, inputs), of)
    release(member)
    before, after = values.isel({_PARAMETER: 0}), values.isel({_PARAMETER: slice(1, None)})
    is_smooth = np.array([x is not None for x in outputs])
    sizes = xr.Variable(_PARAMETER, np.where(is_smooth, steps, np.nan))
    result = ((after - before) / before.where(before != 0) / sizes).assign_coords(
        {_PARAMETER: np.array([one.key for one in groups], object), "jumps": (_PARAMETER, jumps)}
    )
    if to is None:
        result = result.isel({_PARAMETER: is_smooth})
    elif any(jumps):
        only, partly = (result[_PARAMETER].values[jumps & x] for x in (~is_smooth, is_smooth))
        warn_user(
            f"{listed(only)} can act only in jumps from one size class to the next, which gives no "
            "elasticity. "
            * bool(len(only))
            + f"The elasticity to {listed(partly)} leaves out what it does in such jumps. "
            * bool(len(partly))
            + "Sweep an input to see its whole effect."
        )
    what = values.attrs.get("long_name", values.name or "the indicator")
    result.attrs = {"long_name": f"elasticity of {what}", "units": "1"}
    return result.rename("elasticity").transpose(_PARAMETER, ...)
