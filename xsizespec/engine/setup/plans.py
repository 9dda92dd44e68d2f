"""From any setup to its plans: one for each variant."""

from typing import Any

import xarray as xr

from xsizespec._messages import muted
from xsizespec.engine.model.model import Model, as_model
from xsizespec.engine.results.variants import has_variants, named_variants
from xsizespec.engine.setup.at_observations import doubt_about_swap, has_doubtful_swap, what_moves
from xsizespec.engine.setup.origins import origins_in
from xsizespec.engine.setup.overrides import warn_of_later_edits
from xsizespec.engine.setup.plan import Plan, remembered
from xsizespec.engine.setup.sea import require_cells
from xsizespec.engine.setup.single import Draft
from xsizespec.engine.setup.swept_roles import model_at, naming
from xsizespec.engine.setup.unfinished import finished


def _plan(setup: xr.Dataset, model: Model, check_lazy: bool) -> Plan:
    plan = Plan(setup, model, check_lazy)
    require_cells(plan.composition, plan.sea)
    warn_of_later_edits(setup, model)
    return plan


def doubt_about(plan: Plan) -> str:
    """Say so if a swap has taken a plan's calibrated model off its observations."""
    facts, model = origins_in(plan.setup), plan.model
    if not has_doubtful_swap(model) or "models" in facts or facts.get("model") == model._digest:
        return facts.get("doubt", "")
    with muted():  # the setup was made before the swap
        moving = what_moves(Draft(model).plan)
    return doubt_about_swap(model, moving) if moving else ""


def plan_of(setup: xr.Dataset, model: Any, check_lazy: bool = True) -> Plan:
    """Check a setup without variants, unless `create_setup` has just done so."""
    model = as_model(model)
    return remembered(setup, model) or _plan(finished(setup, model), model, check_lazy)


def plans_of(setup: xr.Dataset, model: Any, check_lazy: bool = True) -> list[Plan]:
    """Check each variant of a setup. An ordinary setup has one."""
    if not has_variants(setup):
        return [plan_of(setup, model, check_lazy)]
    plans = []
    for name, place, one in named_variants(setup):
        own_model = model_at(setup, place, as_model(model))
        with naming(name):
            plans.append(_plan(one, own_model, check_lazy))
        plans[-1].variant, plans[-1].place = name, place
    return plans
