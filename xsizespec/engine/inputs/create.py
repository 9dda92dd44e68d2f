"""`create_setup`: the way in to describing a run."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec.engine.inputs.arrays import flatten
from xsizespec.engine.inputs.embedded import is_kept, refuse_lost_sweep, with_inputs
from xsizespec.engine.inputs.ensemble import ensemble_setup
from xsizespec.engine.inputs.plan import GridChange
from xsizespec.engine.inputs.roles import swept_roles
from xsizespec.engine.inputs.setup import single_setup
from xsizespec.engine.inputs.unused import report_unused
from xsizespec.engine.inputs.variants import VARIANT, has_variants, split
from xsizespec.engine.model.model import as_model


def create_setup(
    model: xs.Model,
    years: float | None = None,
    time: Any = None,
    save_every: float = 1,
    inputs: Mapping[Any, Any] | None = None,
    sweep: Mapping[Any, Any] | None = None,
    outputs: Iterable[str] | Mapping[str, Any] | None = None,
    initial: xr.Dataset | None = None,
) -> xr.Dataset:
    """Describe a run, or a sweep of runs, as an xarray-simlab input Dataset.

    Parameters
    ----------
    model
        A preset from `xss.models`, perhaps with processes swapped.
    years
        How long to run. Results are saved at the start, every `save_every` years, whenever a
        forcing changes, and at the end.
    time
        In place of `years`: every time at which to save, as years or dates.
    inputs
        Values by name, such as `{"fishing__effort": 2}`, in place of the preset's. A value with
        a `time` dimension is a forcing; each of its values holds until the next.
    sweep
        Values to try, by name. Each list, or dict of named cases, becomes a dimension named
        after its input. DataArrays keep their own dimensions. A role's key, with a dict of
        classes, tries each class in that role, and `None` drops the process.
    outputs
        Variables, or groups such as "mortality", to save besides the default ones. A dict maps each
        name to `"time"`, to `None` for its last value only, or to `False` to leave it out.
    initial
        An earlier result, to go on from its last state and time.
    """
    model, roles = as_model(model), swept_roles(sweep)
    if initial is not None and is_kept(initial):
        refuse_lost_sweep(initial, sweep)
        initial = with_inputs(initial)
    if (
        initial is not None
        and has_variants(initial)
        and VARIANT in initial
        and not initial[VARIANT].dims
    ):
        [(_, initial)] = split(initial)
    if not (roles or has_variants(initial)):
        with suppress(GridChange):
            setup, unused = single_setup(
                model, years, time, save_every, inputs, sweep, outputs, initial
            )
            report_unused(unused, flatten(sweep, "sweep"))
            return setup
    clock = {"years": years, "time": time, "save_every": save_every}
    return ensemble_setup(model, roles, clock, inputs, sweep, outputs, initial)
