"""Routes `Dataset.xsimlab.run` to the compiled engine for size-spectrum models."""

from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.roles import variants
from xsizespec.engine.model.model import as_model
from xsizespec.engine.run import run as run_setup


def is_size_spectrum(model: xs.Model) -> bool:
    return any(name == "step_control" for _, name in model.all_vars)


def run(setup: xr.Dataset, model: xs.Model, **options: Any) -> xr.Dataset:
    """Take xarray-simlab's options. Inputs are always checked, and the model is never changed."""
    fixed = {"encoding": None, "decoding": None, "safe_mode": True}
    for name, value in fixed.items():
        if (options[name] or None) != value:
            raise ValueError(f"{name}={options[name]!r} is not supported for size-spectrum models")
    batch_dim = options["batch_dim"]
    if batch_dim is not None and not any(
        batch_dim in (*one.place, *Plan(one.setup, one.model, [], thorough=False).sweep)
        for one in variants(setup, as_model(model))
    ):
        raise KeyError(f"no input varies along the batch dimension {batch_dim!r}")
    scheduler = options["scheduler"] or (None if options["parallel"] else "synchronous")
    return run_setup(setup, model, options["store"], scheduler, hooks=options["hooks"])
