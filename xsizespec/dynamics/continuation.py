"""`continuation`: a steady state, followed along an input."""

import json
from collections.abc import Callable
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec._messages import warn_user
from xsizespec.dynamics.branch import Branch
from xsizespec.dynamics.branch_stability import with_eigenvalues
from xsizespec.dynamics.equations import Array
from xsizespec.dynamics.equilibrium import Equilibrium, along, plan_of_one
from xsizespec.dynamics.settling import stability_of
from xsizespec.dynamics.steady import STABILITY
from xsizespec.dynamics.varying import Varied, varied
from xsizespec.engine.api import (
    CONTINUED,
    SWEPT_AS,
    InputCells,
    Member,
    Output,
    SimulationError,
    release,
    same_labels,
    sweep_dim,
)

_FURTHER = {name: Output.of_numbers(*about) for name, about in STABILITY.items()}
_FURTHER["event"] = Output(
    (), (), np.dtype(object), "", {"long_name": "what changes at this point"}
)


def _checked_range(input: Varied, bounds: Any) -> tuple[float, float]:
    ends = list(bounds) if np.iterable(bounds) else []
    if len(ends) != 2 or not all(isinstance(x, Real) and np.isfinite(float(x)) for x in ends):
        raise ValueError(f"the range of {input.key} must be two finite numbers, not {bounds!r}")
    if ends[0] == ends[1]:
        raise ValueError(f"the range of {input.key} starts and ends at {ends[0]:g}")
    for is_wrong, rule in input.variable.spec.limits():
        if is_wrong(np.array(ends, float)).any():
            raise ValueError(f"{input.key} must be {rule}, so its range cannot be {bounds!r}")
    return float(ends[0]), float(ends[1])


def _has_a_step(rates_at: Callable[[float], Array]) -> bool:
    """Close in on the half of the range in which some rate makes most of its change."""
    ends = [(0.0, first := rates_at(0.0)), (1.0, last := rates_at(1.0))]
    whole = np.abs(last - first) + 1e-6 * np.abs(first) + 1e-300
    for _ in range(20):
        middle = (share := (ends[0][0] + ends[1][0]) / 2), rates_at(share)
        changes = [(np.abs(rates - middle[1]) / whole).max() for _, rates in ends]
        ends = [ends[int(np.argmax(changes))], middle]
    rates_at(0.0)
    return max(changes) > 0.02


def _acts_in_jumps(member: Member, input: Varied, low: float, high: float) -> bool:
    """Look at both ends of the range and the middle, and leave the member at its start."""
    labels, layouts = member.labels, set()

    def rates_at(share: float) -> Array:
        member.set_inputs({input.variable.name: input.set_to(low + share * (high - low))})
        if changed := [n for n in labels if not same_labels(labels[n], member.labels[n])]:
            raise ValueError(
                f"{input.key} changes the {changed[0]!r} axis, which all points must share. Fix "
                "the grid's range, or sweep the input with keep=."
            )
        layouts.add(member.layout.row.tobytes())
        return member.derivative()

    rates = [rates_at(share) for share in (1, 0.37, 0.370001, 0)]
    is_stepped = not np.array_equal(rates[0], rates[3]) and np.array_equal(rates[1], rates[2])
    is_body = input.is_size and max(low, high) < 1e4 * labels["size"].max()  # and no stock's mass
    if (
        is_body
        and len(layouts) == 1
        and input.variable.key[0] in member.composition.users_processes
    ):
        is_body = _has_a_step(rates_at)
    return is_body or len(layouts) > 1 or is_stepped


def continuation(
    setup: xr.Dataset, model: xs.Model, input: str, range: tuple[float, float], *, points: int = 50
) -> xr.Dataset:
    """Follow a steady state along an input, through unstable stretches and round folds.

    Parameters
    ----------
    setup : xarray.Dataset
        A setup of one member, without forcings. The first point is the steady state that its state
        leads to at the start of the range.
    model : Model
        The model that the setup was made for.
    input : str
        The input, such as "fishing__effort", or a cell of it, such as "species__h[Cod]".
    range : pair of float
        The input's first and last value. It may fall.
    points : int
        How many evenly spaced values to visit. Steep stretches and events add further points.

    Returns
    -------
    xarray.Dataset
        Steady results along `point`, with the input's value as a coordinate. `eigenvalue` is
        positive where the state is unstable, and `period` is that of the leading mode. `event` is
        "hopf", "fold", "extinction" or "". `.sizespec.plot_branch()` draws it.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> branch = xss.continuation(xss.create_setup(model), model, "fishing__effort", (0, 1))
    >>> branch.sizespec.catch().dims
    ('point', 'species')
    """
    if isinstance(points, bool) or not isinstance(points, Integral) or points < 2:
        raise ValueError(f"points must be a whole number, 2 or more, not {points!r}")
    plan = plan_of_one(setup, model, "continuation")
    member = plan.start()
    [one] = varied(InputCells(plan, member), input, is_apart=False)
    (low, high), name = _checked_range(one, range), one.variable.name
    jumps = _acts_in_jumps(member, one, low, high)

    def value_at(share: float) -> float:
        # Rounding must not take the input beyond the ends, which may be its limits.
        return {0: low, 1: high}.get(round(share, 9), low + share * (high - low))  # type: ignore[call-overload]

    start = Equilibrium(member, is_tested=False)
    branch = Branch(start, lambda share: {name: one.set_to(value_at(share))}, jumps)
    try:
        branch.follow(points)
    except SimulationError as error:
        last = value_at(branch.points[-1].at)
        warn_user(f"the branch stops at {input} = {last:.6g}, as {error}", RuntimeWarning)
    found = with_eigenvalues(branch)
    values = np.array([value_at(point.at) for point, _ in found])
    attrs = plan.setup[name].attrs if name in plan.setup else one.variable.attrs
    label = sweep_dim(input, plan.composition) + "_value" * bool(one.dims and "[" not in input)
    cells = np.array([one.set_to(value) for value in values])
    inputs = {
        label: xr.Variable("point", values, {"units": attrs.get("units", "1"), "long_name": input}),
        name: xr.Variable(("point", *one.dims), cells, attrs | {SWEPT_AS: json.dumps([input])}),
    }
    outputs = [
        point.outputs | stability_of(value) | {"event": point.event} for point, value in found
    ]
    result = along(plan, member, outputs, inputs, [label], _FURTHER)
    release(member)
    return result.assign_attrs({CONTINUED: label})
