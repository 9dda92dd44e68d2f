"""The project's only patch: our drivers behind `Dataset.xsimlab.run`, and our defaults."""

from collections.abc import Iterable, Mapping
from functools import wraps
from typing import Any

import xarray as xr
import xsimlab as xs
from xsimlab.xr_accessor import SimlabAccessor, _maybe_get_model_from_context

_reset_vars = SimlabAccessor.reset_vars


def install() -> None:
    """Replace two methods of `Dataset.xsimlab`. Calling this again changes nothing."""
    SimlabAccessor.run, SimlabAccessor.reset_vars = run, reset_vars


@wraps(_reset_vars)
def reset_vars(self: SimlabAccessor, model: xs.Model | None = None) -> xr.Dataset:
    # `xs.create_setup` fills in its defaults with this.
    from xsizespec.simlab import size_spectra

    model = _maybe_get_model_from_context(model)
    if size_spectra.is_size_spectrum(model):
        return size_spectra.reset(self._ds, model)
    return _reset_vars(self, model)


def run(
    self: SimlabAccessor,
    model: xs.Model | None = None,
    batch_dim: str | None = None,
    check_dims: str | None = "strict",
    validate: str | None = "inputs",
    store: Any = None,
    encoding: Mapping[str, Mapping[str, Any]] | None = None,
    decoding: Mapping[str, Any] | None = None,
    hooks: Iterable[Any] | None = None,
    parallel: bool = False,
    scheduler: Any = None,
    safe_mode: bool = True,
) -> xr.Dataset:
    """Run the model with xsizespec's driver, and return its inputs and outputs.

    Parameters
    ----------
    model
        The model to run; by default that of the enclosing `with model:` block.
    batch_dim
        A dimension of the Dataset; one simulation is run for each of its positions.
    check_dims
        "strict" requires each input's declared dimensions in their order, "transpose" takes
        any order, None checks nothing. The batch and master clock dimensions may be anywhere.
    validate
        Run the validators of "inputs", of "all" values that processes set, or None.
    store
        A path, zarr store or zarr group that holds no arrays yet. It is written when the run
        has finished, and the result is read lazily from it. Without it the result is in memory.
    encoding
        By output name: "dtype" and "fill_value", and for a store "chunks", "compressor" and
        "filters". These override the variable's own encoding.
    decoding
        Decoding options of `xarray.open_zarr`, such as `mask_and_scale`.
    hooks
        Runtime hooks, called in this order and before the registered ones.
    parallel
        Use dask for the members of a batch or, without a batch, for the processes of a stage.
    scheduler
        The dask scheduler or distributed Client to use when `parallel` is true.
    safe_mode
        Run a clone, which leaves `model` untouched. Members of a batch are always clones.
    """
    # Imported on first use, to keep `import xsizespec` quick.
    from xsizespec.simlab import driver, size_spectra

    model = _maybe_get_model_from_context(model)
    options: dict[str, Any] = {
        "batch_dim": batch_dim,
        "check_dims": check_dims,
        "validate": validate,
        "store": store,
        "encoding": encoding,
        "decoding": decoding,
        "hooks": hooks,
        "parallel": parallel,
        "scheduler": scheduler,
        "safe_mode": safe_mode,
    }
    if size_spectra.is_size_spectrum(model):
        return size_spectra.run(self._ds, model, **options)
    return driver.run(self._ds, model, **options)
