"""`create_setup`: the way in to describing a run."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec._messages import each_warning_once
from xsizespec.cf.time_axis import with_dates
from xsizespec.engine.model.model import as_model
from xsizespec.engine.results.record import Record
from xsizespec.engine.setup.arrays import flatten
from xsizespec.engine.setup.initial import readable_start
from xsizespec.engine.setup.single import single_setup
from xsizespec.engine.setup.survey import GridChange
from xsizespec.engine.setup.swept_models import (
    MODEL,
    carried_models,
    goes_on_as_recorded,
    selected_classes,
    swept_models,
    warn_of_stand_in_classes,
)
from xsizespec.engine.setup.swept_roles import swept_roles
from xsizespec.engine.setup.unused import report_unused
from xsizespec.engine.setup.variant_sweep import Variants, setup_of_variants


def create_setup(
    model: xs.Model,
    years: float | None = None,
    time: Any = None,
    save_every: float = 1,
    inputs: Mapping[Any, Any] | None = None,
    sweep: Mapping[Any, Any] | None = None,
    outputs: Iterable[str] | Mapping[str, Any] | None = None,
    initial: xr.Dataset | None = None,
    cells: xr.DataArray | None = None,
) -> xr.Dataset:
    """Describe a run, or a sweep of runs, and check its inputs.

    Parameters
    ----------
    model : Model
        A preset from `xss.models`, perhaps with processes swapped, or a model that was read,
        calibrated or fitted.
    years : float, optional
        How long to run. Results are saved at the start, every `save_every` years, whenever a
        forcing changes, and at the end. Without `years` or `time`, a run lasts as long as its
        forcing. A setup for `steady_state` needs no length.
    time : array, optional
        In place of `years`: every time at which to save, as years or dates.
    save_every : float
        The number of years between saved results. It is not the solver's step, which is the input
        `solver__dt`.
    inputs : dict, optional
        Values by name, such as `{"fishing__effort": 2}`, in place of the model's own. A value with
        a `time` dimension is a forcing, and each of its values holds until the next. `None` gives
        an input back to its default or its formula.
    sweep : dict, optional
        Values to try, by name. Each list, or dict of named cases, becomes a dimension named
        after its input. DataArrays keep their own dimensions. A role's key, with a dict of
        classes, tries each class in that role, and `None` drops the process. The key "model", with
        a dict of models, tries each of those.
    outputs : list of str, or dict, optional
        Variables, or groups such as "mortality", to save besides the default ones. A dict maps each
        name to `"time"`, to `None` for its last value only, or to `False` to leave it out.
    initial : xarray.Dataset, optional
        An earlier result. The run goes on from its last state and time, and each member with its
        swept values and processes. Give `inputs` again, as they are not carried over.
    cells : xarray.DataArray, optional
        The areas of named patches, or of a map with NaN on land. Every cell runs the whole model,
        and any input may differ along these dimensions. With `initial`, the default is its cells.

    Returns
    -------
    xarray.Dataset
        The setup, to pass to `run`. It holds the model's inputs and the times to save.

    Examples
    --------
    >>> setup = xss.create_setup(
    ...     xss.models.multispecies,
    ...     years=50,
    ...     sweep={"fishing__effort": [0, 0.5, 1]},
    ...     outputs=["feeding__level"],
    ... )
    >>> setup.sizes["fishing__effort"]
    3
    """
    model = as_model(model)
    models = swept_models(sweep, model)
    keys = list(sweep) if isinstance(sweep, Mapping) else []
    sweep = {key: sweep[key] for key in keys if key != MODEL} if models and sweep else sweep
    roles = swept_roles(sweep)
    initial = with_dates(initial)
    warn_of_stand_in_classes(model, initial, {*roles, *[MODEL] * bool(models)})
    with_all_variants, initial = initial, readable_start(initial, sweep)
    as_recorded = not models and goes_on_as_recorded(initial, model)
    selected = selected_classes(with_all_variants, model, roles, bool(models) or as_recorded)
    if not (models or roles or selected or as_recorded or Record(initial).has_variants):
        with suppress(GridChange):
            setup, unused = single_setup(
                model, years, time, save_every, inputs, sweep, outputs, initial, cells
            )
            report_unused(unused, flatten(sweep, "sweep"))
            return setup
    clock = {"years": years, "time": time, "save_every": save_every, "cells": cells}
    with each_warning_once():
        cases = Variants(model, roles, carried_models(initial, models), selected, as_recorded)
        return setup_of_variants(cases, keys, clock, inputs, sweep, outputs, initial)
