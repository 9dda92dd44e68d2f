"""From any setup to its plans: one for each variant."""

from typing import Any

import xarray as xr

from xsizespec.engine.model.model import as_model
from xsizespec.engine.results.variants import has_variants, named_variants
from xsizespec.engine.setup.plan import Plan, remembered
from xsizespec.engine.setup.swept_roles import model_at, naming
from xsizespec.engine.setup.unfinished import finished


def plan_of(setup: xr.Dataset, model: Any, check_lazy: bool = True) -> Plan:
    """Check a setup without variants, unless `create_setup` has just done so."""
    model = as_model(model)
    return remembered(setup, model) or Plan(finished(setup, model), model, check_lazy)


def plans_of(setup: xr.Dataset, model: Any, check_lazy: bool = True) -> list[Plan]:
    """Check each variant of a setup. An ordinary setup has one."""
    if not has_variants(setup):
        return [plan_of(setup, model, check_lazy)]
    plans = []
    for name, place, one in named_variants(setup):
        own_model = model_at(setup, place, as_model(model))
        with naming(name):
            plans.append(Plan(one, own_model, check_lazy))
        plans[-1].variant, plans[-1].place = name, place
    return plans
