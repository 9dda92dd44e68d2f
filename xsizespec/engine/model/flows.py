"""Checks that a flow can join its two states, and finds which cells it links."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from process_library._shared import SPECTRUM_STATES
from xsizespec._messages import nearest
from xsizespec.engine.model.variable import Variable


class Links(NamedTuple):
    """For each link, a flat index into the rate, the source and the target, and its class."""

    rate_cells: NDArray[np.intp]
    source_cells: NDArray[np.intp]
    target_cells: NDArray[np.intp]
    classes: NDArray[np.intp]  # zeros, if the flow has no sizes


def ends(flow: Variable) -> tuple[Variable, Variable]:
    assert flow.about and flow.target
    return flow.about, flow.target


def mass_power(flow: Variable) -> int:
    """The power of a class's mass that converts the source's units into the target's."""
    source, target = ends(flow)
    units = source.attrs.get("units"), target.attrs.get("units")
    if units[0] == units[1]:
        return 0
    if units == ("1", "g") and "size" in source.widest:
        return 1
    if units == ("g", "1") and "size" in target.widest:
        return -1
    raise ValueError(
        f"{flow.name} cannot turn {source.name}, in {units[0]!r}, into {target.name}, in "
        f"{units[1]!r}. Give both the same units, or use 'g' and '1' for individuals by size."
    )


def check_flow(flow: Variable) -> None:
    (source, target), route = ends(flow), flow.spec.flow
    assert route
    may_flow = {spectrum.state for spectrum in SPECTRUM_STATES if spectrum.loss_rate}
    for state in (source, target):
        if state.shared_facts.is_stepped and state.shared_as not in may_flow:
            raise ValueError(
                f"{flow.name} cannot move {state.name}, which the library advances. Add a term to "
                "'mortality' or 'arrivals', and give the other state a kit.change_of."
            )
        if state.is_carried:
            raise ValueError(
                f"{flow.name} cannot move {state.name}, which is for one fish. Give it a "
                "kit.change_of or a kit.loss_rate_of."
            )
    if route.along and route.along not in source.widest:
        raise ValueError(
            f"{flow.name} goes along {route.along!r}, but {source.name} has the dims "
            f"{source.widest}.{nearest(route.along, source.widest)}"
        )
    if route.along and route.target and not {*target.widest} <= {*source.widest} - {route.along}:
        raise ValueError(
            f"{flow.name} passes the last {route.along} on to {target.name}, which may then have "
            f"only the other dims of {source.name}"
        )
    if source.key == target.key and not route.along:
        raise ValueError(f"{flow.name} goes from {source.name} to itself. Give it a dim, in along.")
    mass_power(flow)


def _flat(
    index: Mapping[str, NDArray[np.intp]], dims: tuple[str, ...], sizes: Mapping[str, int]
) -> NDArray[np.intp]:
    cells = np.zeros_like(next(iter(index.values())))
    for dim in dims:
        cells = cells * sizes[dim] + index[dim]
    return cells


def links(flow: Variable, shape: tuple[int, ...]) -> dict[str, Links]:
    """List the links of a flow whose rate has this shape, by the name of the state they enter."""
    (source, target), route = ends(flow), flow.spec.flow
    assert route
    sizes = dict(zip(flow.widest, shape, strict=True)) or {"": 1}
    index = dict(zip(sizes, np.indices([*sizes.values()]).reshape(len(sizes), -1), strict=True))
    cells, classes = _flat(index, flow.widest, sizes), index.get("size", 0 * index[min(index)])
    start = cells, _flat(index, source.widest, sizes)
    across = Links(*start, _flat(index, target.widest, sizes), classes)
    if not route.along:
        return {target.name: across}
    moved = index | {route.along: index[route.along] + (-1 if route.backwards else 1)}
    stays = (moved[route.along] >= 0) & (moved[route.along] < sizes[route.along])
    within = Links(*start, _flat(moved, source.widest, sizes), classes)
    found = {source.name: Links(*(column[stays] for column in within))}
    if source.key != target.key:
        found[target.name] = Links(*(column[~stays] for column in across))
    return found
