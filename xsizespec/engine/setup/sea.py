"""Reads the argument `cells`, lays inputs on those cells, and finds them again in a setup."""

import json
from collections.abc import Collection, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from process_library.kit._exchange import DESTINATION
from xsizespec._messages import listed, warn_user
from xsizespec.engine.member.sea_map import SeaMap
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import AREA, CELL_DIMS, FORCING_TIME, MARKS_LAND, NO_LABEL
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.arrays import labelled_inputs


def _checked(cells: Any) -> xr.DataArray:
    if not isinstance(cells, xr.DataArray) or not cells.ndim or cells.dtype.kind not in "fiu":
        raise TypeError(
            "cells must be a DataArray of areas, as in xr.DataArray([0.3, 0.7], {'patch': "
            f"['reserve', 'fished']}}), not {str(cells)[:60]!r}"
        )
    area = cells.compute().astype(float)
    if (wrong := ~(area.isnull() | (np.isfinite(area) & (area > 0)))).any():
        raise ValueError(
            f"cells must have areas above zero, and NaN on land, but has {area.values[wrong][0]:g}"
        )
    if area.isnull().all():
        raise ValueError("cells has no sea, as all its areas are NaN")
    for dim, index in area.indexes.items():
        if dim in area.dims and (not index.is_unique or index.nlevels > 1):
            raise ValueError(f"cells needs one label for each place along {dim!r}, each once")
    return area


def _refuse_unfit(composition: Composition, dims: Iterable[Any]) -> None:
    if not composition.has_equations:
        raise ValueError(
            f"cells are for models of size spectra, and {composition.label(composition.solver)} "
            "moves schools, which have a map of their own"
        )
    if taken := {*dims} & {"time", FORCING_TIME, *composition.dims}:
        raise ValueError(f"cells lies along {taken.pop()!r}, which the model uses. Rename it.")


def _require_one_sea(area: xr.DataArray) -> None:
    if extra := {*area.dims} - {*Record(area).cells}:
        raise ValueError(f"the areas of the cells differ along {extra.pop()!r}; select one sea")


def area_of(cells: Any, composition: Composition, others: Iterable[Any]) -> xr.DataArray | None:
    """Take the given cells, or else those of an earlier result or of an input taken from one."""
    if cells is None:
        cells = next((x.coords[AREA] for x in others if Record(x).cells), None)
        if cells is None:
            return None
        _require_one_sea(cells)
    area = _checked(cells)
    _refuse_unfit(composition, area.dims)
    area = area.drop_vars([n for n, c in area.coords.items() if n == AREA or NO_LABEL in c.attrs])
    attrs = {"long_name": "area of the cell", "units": str(cells.attrs.get("units", "1"))}
    marked = xr.Variable(area.dims, area.values, attrs | {CELL_DIMS: json.dumps(area.dims)})
    scalars = [n for n, c in area.coords.items() if not c.dims and n not in ("lat", "latitude")]
    return area.drop_vars(scalars).assign_coords({AREA: marked})


def _in_order(name: str, array: xr.DataArray, dim: Any, wanted: xr.DataArray) -> xr.DataArray:
    """Put an array's labels along a dim in the order of the cells', and give it their labels."""
    if array.sizes[dim] != len(wanted):
        raise ValueError(
            f"{name} has {array.sizes[dim]} values along {dim!r}, where cells has {len(wanted)}"
        )
    if wanted.dims[0] not in wanted.coords:
        return array
    if dim not in array.coords:
        return array.assign_coords({dim: (dim, wanted.values, wanted.attrs)})
    own, labels = array[dim].values, wanted.values
    is_real = own.dtype.kind in "fiu" and labels.dtype.kind in "fiu"
    own, labels = (x if is_real else x.astype(str) for x in (own, labels))
    rows = np.argsort(own)[np.argsort(np.argsort(labels))]
    # One file may hold its coordinates in single precision.
    is_same = np.isclose(own[rows], labels, 1e-6, 0) if is_real else own[rows] == labels
    if not is_same.all():
        raise ValueError(f"{name} lacks {dim}={labels[is_same.argmin()]}, which cells has")
    if (np.diff(rows) != 1).any():
        array = array.isel({dim: slice(None, None, -1) if (np.diff(rows) == -1).all() else rows})
    return array.assign_coords({dim: (dim, wanted.values, wanted.attrs)})


def on_cells(arrays: Mapping[str, Any], area: xr.DataArray) -> dict[str, Any]:
    """Give the inputs that lie along the cells, or lead to them, the cells' own order."""
    placed = dict(arrays)
    for name, array in arrays.items():
        dims = {dim: dim for dim in area.dims if dim in getattr(array, "dims", ())}
        if DESTINATION in getattr(array, "dims", ()):
            if area.ndim > 1:
                raise ValueError(f"{name} lies along {DESTINATION!r}, which needs cells of one dim")
            dims[DESTINATION] = area.dims[0]
        for dim, like in dims.items():
            placed[name] = _in_order(name, xr.DataArray(placed[name]), dim, area[like])
        if dims:
            placed[name] = placed[name].drop_vars(AREA, errors="ignore")
    return placed


class Labeller(NamedTuple):
    """Labels values of inputs that are shaped like a member's. Unlike a plan, it can be pickled."""

    model: Model
    sea: SeaMap | None
    timed: Collection[str]

    def __call__(
        self,
        plain: Mapping[str, Any],
        labels: Mapping[str, np.ndarray],
        outer: tuple[str, ...] = (),
        outputs: Collection[str] = (),
    ) -> dict[str, Any]:
        """Any `outer` dims come first. Those that were `outputs` are for one time and all cells."""
        found, sea = dict[str, Any](), self.sea
        for name, values in plain.items():
            cells = () if not sea else sea.sizes if name in outputs else sea.dims_of(name)
            dims = (*outer, *cells, *["time"] * (name in self.timed and name not in outputs))
            found |= labelled_inputs(self.model._composition, {name: values}, labels, dims)
        return {name: sea.labelled(array) if sea else array for name, array in found.items()}


def map_in(
    setup: xr.Dataset, given: Mapping[Variable, xr.Variable], composition: Composition
) -> SeaMap | None:
    """Find a setup's cells, if it has any, and refuse a model that cannot have them."""
    if not (dims := Record(setup).cells):
        return None
    _refuse_unfit(composition, dims)
    _require_one_sea(setup[AREA])
    area = _checked(setup[AREA].transpose(*dims))
    axes = {v.name: tuple(k for k, d in enumerate(dims) if d in x.dims) for v, x in given.items()}
    if {DESTINATION, dims[0]} <= {*setup.coords} and [*setup[DESTINATION].values] != [
        *area[dims[0]].values
    ]:
        raise ValueError(f"the labels along {DESTINATION!r} are not those of the setup's cells")
    return SeaMap(area, {name: own for name, own in axes.items() if own})


def warn_of_new_land(
    sea: SeaMap | None, areas: xr.Variable | None, values: Mapping[Variable, xr.Variable]
) -> None:
    """Tell where NaN in a swept map takes cells out of a member, unless the map says it may."""
    if sea is None or areas is None or not (areas.isnull() & sea.area.variable.notnull()).any():
        return
    if not any(x.attrs.get(MARKS_LAND) == v.name for v, x in values.items()):
        swept = (v for v, x in values.items() if {*x.dims} & {*areas.dims} - {*sea.area.dims})
        name = next(
            v.name for v in swept if (values[v].isnull() & sea.area.variable.notnull()).any()
        )
        warn_user(
            f"{name} is NaN in some cells of the sea, which are then land in those members. To "
            f"close a cell, give it 0. If you mean land, add .assign_attrs({MARKS_LAND}={name!r})."
        )


def require_cells(composition: Composition, sea: SeaMap | None) -> None:
    if composition.exchanges and not sea:
        names = listed(map(composition.label, composition.exchanges))
        raise ValueError(
            f"{names} acts between cells, so give their areas as cells= in create_setup. To "
            "calibrate, use the model without that process, and add it afterwards."
        )
