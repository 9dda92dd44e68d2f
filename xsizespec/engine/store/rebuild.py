"""`rebuild`: the setup and the model that made a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec.engine.inputs.clock import holding, to_years
from xsizespec.engine.inputs.notation import FORCING_TIME, SWEEP_ORDER
from xsizespec.engine.inputs.setup import with_clock
from xsizespec.engine.model.catalogue import library_processes
from xsizespec.engine.model.model import Model
from xsizespec.engine.store.contents import undescribed
from xsizespec.engine.store.names import with_own_names
from xsizespec.engine.store.provenance import FORMAT_KEY, START, class_name, recorded
from xsizespec.engine.store.zarr_store import ResultStore

_EAGER_BYTES = 1e8


def rebuild(
    result: Any, processes: Mapping[str, type] | None = None
) -> tuple[xr.Dataset, xs.Model]:
    """The setup and the model that made a result, given as a store or a Dataset.

    Only classes of the process library are looked up by name, so a store cannot make Python
    import anything. Pass any others in `processes`, by their keys in the model.
    """
    if not isinstance(result, xr.Dataset):
        result = ResultStore(result).open()
    if FORMAT_KEY not in result.attrs:
        raise ValueError("result was not made by xss.run, or has lost its attributes")
    names, supplied = recorded(result.attrs, "processes"), dict(processes or {})
    if unused := supplied.keys() - names.keys():
        raise ValueError(f"processes has {min(unused)!r}, which the result's model had not")
    library = {class_name(cls): cls for cls in library_processes()}
    if missing := [
        key for key, name in names.items() if key not in supplied and name not in library
    ]:
        raise ValueError(
            f"process {missing[0]!r} was {names[missing[0]]}, which is not in the library. "
            f"Pass it as processes={{{missing[0]!r}: ...}}."
        )
    classes = {key: supplied.get(key) or library[name] for key, name in names.items()}

    composition = Model(classes)._composition
    result = with_own_names(result)
    own_dims = {dim for v in composition.variables.values() for dims in v.dims for dim in dims}
    if found := undescribed(result, {*composition.dims, *own_dims}):
        raise ValueError(
            f"cannot rebuild this result, as {found}. Rebuild each result as its run returned it, "
            "and then change the setup."
        )

    outputs = recorded(result.attrs, "outputs")
    setup = result.drop_vars([*outputs, "status", "reason"], errors="ignore").drop_encoding()
    if FORCING_TIME in setup.dims:  # a selection of times may end early
        saved, ticks = (to_years(setup[dim].values, dim) for dim in ("time", FORCING_TIME))
        setup = setup.isel({FORCING_TIME: slice(holding(saved, ticks)[-1] + 1)})
    setup = setup.rename({name + START: name for name in outputs if name + START in setup})
    for variable in setup.variables.values():
        if variable.nbytes < _EAGER_BYTES:
            variable.load()
    setup.attrs = {
        key: value
        for key, value in setup.attrs.items()
        if key == SWEEP_ORDER or not key.startswith("xsizespec_")
    }
    ticks = setup["time"].values if "time" in setup.dims else np.zeros(1)  # a steady state has none
    fixed = {
        name: setup.variables[name].values
        for name, variable in composition.inputs.items()
        if name in setup and setup.variables[name].dims in variable.dims and not variable.is_state
    }
    return with_clock(setup, ticks, outputs), Model(classes, fixed)
