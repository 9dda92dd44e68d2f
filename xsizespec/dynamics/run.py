"""`run`: from a setup to a result."""

from collections.abc import Callable, Iterable
from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec.engine.api import Keep, Method, map_members
from xsizespec.indicators.combined import INDICATORS


def run(
    setup: xr.Dataset,
    model: xs.Model,
    store: Any = None,
    scheduler: Any = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
    hooks: Iterable[Any] | None = None,
    keep: Iterable[str] | Callable[[xr.Dataset], xr.Dataset | xr.DataArray] | None = None,
) -> xr.Dataset:
    """Run a setup, and return its inputs and results.

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned.
    model : Model
        The model that the setup was made for.
    store : str, path or zarr store, optional
        Where to write the result: a path, an fsspec URL or a zarr store. The result is then read
        lazily from there. Without a store it is held in memory.
    scheduler : str or distributed.Client, optional
        Where the members of a sweep run: "threads", "processes", "synchronous" or a client. By
        default they run on an active client, or else in threads on all cores.
    resume : bool
        Run only what the store lacks. The setup and the model must be those that began it.
    overwrite : bool
        Replace an existing xsizespec store, once a member of the new run has succeeded.
    progress : bool, optional
        Show a progress bar. By default, long runs show one in a terminal or a notebook.
    hooks : list, optional
        Runtime hooks of xarray-simlab.
    keep : list of str, or function, optional
        Names of indicators or variables, such as `["biomass", "slope"]`, or a function from a
        result to a Dataset. It runs on the workers, on a few members at a time. The result then
        holds only what it returns, with the labels, `status` and `reason`.

    Returns
    -------
    xarray.Dataset
        The inputs and the saved outputs, in grams and years. Its `sizespec` accessor gives
        indicators and plots. `status` tells how each member of a sweep ended: 0 if it succeeded,
        2 if it failed, and 3 if it was skipped because an input was all NaN. `reason` says why.

    Raises
    ------
    SimulationError
        If a single run cannot go on. In a sweep, a member that fails leaves NaN and a warning,
        and the others finish.
    FileExistsError
        If the store holds results, and neither `resume` nor `overwrite` is given.

    Examples
    --------
    >>> model = xss.models.multispecies
    >>> out = xss.run(xss.create_setup(model, years=10), model)
    >>> out.sizespec.biomass().sizes["time"]
    11
    """
    return map_members(
        setup,
        model,
        Method(),
        keep=None if keep is None else Keep(keep, INDICATORS),
        scheduler=scheduler,
        progress=progress,
        hooks=hooks,
        store=store,
        resume=resume,
        overwrite=overwrite,
    )
