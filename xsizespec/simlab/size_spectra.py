"""Routes `Dataset.xsimlab.run` to the compiled engine for size-spectrum models."""

from typing import Any

import xarray as xr
import xsimlab as xs

from xsizespec._messages import muted
from xsizespec.engine.api import Method, as_model, map_members, plans_of, with_defaults


def is_size_spectrum(model: xs.Model) -> bool:
    return any(name == "step_control" for _, name in model.all_vars)


def reset(setup: xr.Dataset, model: xs.Model) -> xr.Dataset:
    return with_defaults(setup, as_model(model))


def run(setup: xr.Dataset, model: xs.Model, **options: Any) -> xr.Dataset:
    """Take xarray-simlab's options. Inputs are always checked, and the model is never changed."""
    fixed = {"encoding": None, "decoding": None, "safe_mode": True}
    for name, value in fixed.items():
        if (options[name] or None) != value:
            raise ValueError(f"{name}={options[name]!r} is not supported for size-spectrum models")
    if (batch_dim := options["batch_dim"]) is not None:
        with muted():  # the run will say it all
            plans = plans_of(setup, model, check_lazy=False)
        if not any(batch_dim in (*plan.place, *plan.sweep) for plan in plans):
            raise KeyError(f"no input varies along the batch dimension {batch_dim!r}")
    scheduler = options["scheduler"] or (None if options["parallel"] else "synchronous")
    return map_members(
        setup, model, Method(), scheduler=scheduler, hooks=options["hooks"], store=options["store"]
    )
