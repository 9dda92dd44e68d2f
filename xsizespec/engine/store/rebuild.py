"""`rebuild`: the setup and the model that made a result."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
import xsimlab as xs

from xsizespec._messages import warn_user
from xsizespec.cf.clock import last_index_at_or_before, to_years
from xsizespec.cf.time_axis import with_dates
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.model.catalogue import (
    class_name,
    classes_named,
    declared_class,
    library_classes,
)
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.results.checksums import first_edit_since_run
from xsizespec.engine.results.format import (
    FORCING_TIME,
    ORIGINS,
    PREFIX,
    START,
    SWEEP_ORDER,
)
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.variants import (
    CLASS,
    VARIANT,
    class_for_role,
    class_variables,
    is_variant_label,
    split,
    storable_class,
)
from xsizespec.engine.setup.amounts import with_amounts_per
from xsizespec.engine.setup.recorded import recorded_model
from xsizespec.engine.setup.schedule import rescheduled
from xsizespec.engine.setup.swept_models import MODEL, models_in, namesakes_in, swept_classes_in
from xsizespec.engine.setup.variant_sweep import joined_setup
from xsizespec.engine.store.location import Location
from xsizespec.engine.store.names import with_own_names

_EAGER_BYTES = 1e8


def rebuild(result: Any, processes: Mapping[str, Any] | None = None) -> tuple[xr.Dataset, xs.Model]:
    """Recover the setup and the model that made a result.

    Only classes of the process library are looked up by name, so a store cannot make Python import
    anything.

    Parameters
    ----------
    result : xarray.Dataset, or a store
        A result of `run`, or the store that it was written to.
    processes : dict, optional
        Any of the model's classes that are not the library's, by their keys in the model. For a
        role that was swept, give the dict of classes that was in `sweep`.

    Returns
    -------
    setup : xarray.Dataset
        The setup of the run.
    model : Model
        The model of the run, with the setup's inputs and start as its own.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> out = xss.run(xss.create_setup(model, years=10), model)
    >>> again = xss.run(*xss.rebuild(out))
    >>> again.sizespec.biomass().equals(out.sizespec.biomass())
    True
    """
    if not isinstance(result, xr.Dataset):
        result = Location(result).open()
    if not Record(result).is_result:
        raise ValueError("result was not made by xss.run, or has lost its attributes")
    result = with_own_names(with_dates(result))
    record = Record(result)
    if record.lost_inputs:
        raise ValueError(
            f"cannot rebuild this result, as it was made with keep= and {min(record.lost_inputs)} "
            "was too large to be kept with it. Use the setup that made it."
        )
    made = _rebuild_variants if record.has_variants else _rebuild_one
    setup, model = made(record.inputs(), dict(processes or {}))
    return setup, with_amounts_per(model, record.amounts_per)


def _own_class(role: str, name: str, given: Any) -> type | None:
    """The class that a variant had in a swept role."""
    if not name or name in library_classes():
        return library_classes().get(name)
    cases = given.values() if isinstance(given, Mapping) else np.ravel([given])
    own = [declared_class(cls) for cls in cases if cls is not None]
    own = [cls for cls in own if class_name(cls) not in library_classes()]
    found = {cls for cls in own if cls.__name__ == name.rpartition(".")[2]}
    if len(found) != 1:
        raise ValueError(
            f"a case of {role!r} was {name}, which is not in the library. Pass it as "
            f"processes={{{role!r}: {{label: ...}}}}."
        )
    return found.pop()


def _rebuild_variants(result: xr.Dataset, supplied: dict[str, Any]) -> tuple[xr.Dataset, Model]:
    parts = list(split(result, members_too=False))
    order, roles = Record(result).sweep, class_variables(result)
    if extra := set(result[VARIANT].dims) - set(order):
        raise ValueError(f"cannot rebuild this result, as its run had no dimension {extra.pop()!r}")
    frame = result[VARIANT].compute().to_dataset()
    frame = frame.drop_vars([name for name in frame.coords if "__" in str(name)]).drop_encoding()
    ambiguous = namesakes_in(result)
    for role, names in roles.items():
        given, labels = supplied.pop(role, None), [result[dim].values for dim in names.dims]
        by_label = given if isinstance(given, Mapping) and len(labels) == 1 else {}
        if not by_label and len(alike := [x for x in names.values.flat if x in ambiguous]) > 1:
            raise ValueError(
                f"several cases of {role!r} had classes named {alike[0]}. Pass each under its "
                f"label, as processes={{{role!r}: {{label: ...}}}}."
            )
        classes = [
            storable_class(
                _own_class(role, name, by_label.get(labels[0][i], given) if by_label else given)
            )
            for i, name in enumerate(names.values.flat)
        ]
        frame[role + CLASS] = names.copy(data=np.array(classes, object).reshape(names.shape))
    setups, models = [], []
    for place, one in parts:
        cases = {
            role: class_for_role(role, classes.isel(place, missing_dims="ignore").values.item())
            for role, classes in class_variables(frame).items()
        }
        scalars = [name for name in one.coords if name in frame.coords and not frame[name].ndim]
        setup, model = _rebuild_one(
            one.drop_vars(scalars), supplied | {r: c for r, c in cases.items() if c}
        )
        setups.append(setup)
        models.append(model)
    # The model adds helpers itself, for the variants that need them.
    first = models[0]
    shared = {
        k: c for k, c in first._chosen.items() if k in roles or all(k in m._chosen for m in models)
    }
    inputs = {n: v for n, v in first.reference_inputs.items() if n.partition("__")[0] in shared}
    origins = dict(first._origins)
    for role, names in roles.items():
        if names.dims and swept_classes_in(result).get(role) != names.values.flat[0]:
            origins[role] = Origin.SWEPT
    if models_in(result) and MODEL in result.dims:
        origins[MODEL] = Origin.SWEPT
    order = [dim for dim in order if dim in result.dims]
    model = Model(shared)._with_inputs(inputs, origins)
    if (
        len(owns := {one["own"] for _, part in parts for one in models_in(part)}) == 1
        and MODEL not in result.dims
    ):
        model._ancestors += (*owns,)  # so that this member goes on with an edit of it
    return joined_setup(setups, frame, order), model


def _warn_of_edited_code(record: Record, classes: Mapping[str, type]) -> None:
    if not record.has("process_checks"):  # the first stores had another kind of hash
        return
    for key, digest in record.fact("process_code").items():
        if key in classes and content_hash(declared_class(classes[key])).digest != digest:
            warn_user(
                f"the code of process {key!r} has changed since this result was made (under Python "
                f"{record.fact('versions')['python']}), so the rebuilt model may give other numbers"
            )


def _rebuild_one(result: xr.Dataset, supplied: dict[str, type]) -> tuple[xr.Dataset, Model]:
    classes = classes_named(Record(result).fact("processes"), supplied)
    composition = Model(classes)._composition
    own_dims = {dim for v in composition.variables.values() for dims in v.dims for dim in dims}
    if found := first_edit_since_run(result, {*composition.dims, *own_dims}):
        raise ValueError(
            f"cannot rebuild this result, as {found}. Rebuild each result as its run returned it, "
            "with all its species in their order, and then change the setup."
        )

    _warn_of_edited_code(Record(result), classes)
    outputs = Record(result).outputs
    setup = result.drop_vars([*outputs, "status", "reason"], errors="ignore").drop_encoding()
    if FORCING_TIME in setup.dims:  # a selection of times may end early
        saved, ticks = (to_years(setup[dim].values, dim) for dim in ("time", FORCING_TIME))
        setup = setup.isel({FORCING_TIME: slice(last_index_at_or_before(saved, ticks)[-1] + 1)})
    setup = setup.rename({name + START: name for name in outputs if name + START in setup})
    setup = setup.copy(deep=True)  # an edit of the setup must leave the result as it is
    for variable in setup.variables.values():
        if variable.nbytes < _EAGER_BYTES:
            variable.load()
    setup.attrs = {
        key: value
        for key, value in setup.attrs.items()
        if key in (SWEEP_ORDER, ORIGINS) or not (key.startswith(PREFIX) or is_variant_label(key))
    }
    ticks = setup["time"].values if "time" in setup.dims else np.zeros(1)  # a steady state has none
    return rescheduled(setup, outputs, ticks), recorded_model(classes, setup)
