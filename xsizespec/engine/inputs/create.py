"""`create_setup`: the way in to describing a run."""

from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec.engine.inputs.arrays import flatten
from xsizespec.engine.inputs.setup import single_setup
from xsizespec.engine.inputs.unused import report_unused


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
        after its input. DataArrays keep their own dimensions.
    outputs
        Variables, or groups such as "mortality", to save besides the default ones. A dict maps each
        name to `"time"`, to `None` for its last value only, or to `False` to leave it out.
    initial
        An earlier result, to go on from its last state and time.
    """
    setup, unused = single_setup(model, years, time, save_every, inputs, sweep, outputs, initial)
    report_unused(unused, flatten(sweep, "sweep"))
    return setup
