"""Finds whether a calibrated model still rests at the state that met its observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsizespec._messages import listed
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member.interface import Member
from xsizespec.engine.member.spare import release
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.setup.plan import Plan

_AT_REST = 2e-9  # of a biomass, a year. Calibration leaves at most half of that.


def _moving(member: Member, model: Model) -> list[str]:
    layout, found = member.layout, []
    held = np.bincount(layout.row, member.get_state() * layout.grams)
    fastest = np.zeros(len(held))
    np.maximum.at(fastest, layout.row, np.abs(member.derivative()) * layout.grams)
    for name, rows in layout.rows.items():
        variable, moves = member.composition.variables[name], ~(fastest <= _AT_REST * held)[rows]
        if Origin.CALIBRATED in model._origin(name) and moves.any():
            by_species = variable.widest[:1] == ("species",)
            found += list(member.labels["species"][moves]) if by_species else [name]
    return found


def what_moves(plan: Plan, changes: Mapping[str, Any] | None = None) -> list[str]:
    """Name the species and other calibrated states that do not stay as they start."""
    member = plan.start(changes)
    try:
        found = _moving(member, plan.model)
        if not found and member.composition.users_processes:  # these may act only with a delay
            member.advance(member.clock.start, 1.0, 1, member.step)
            found = _moving(member, plan.model)
    except SimulationError:
        return ["the community"]
    release(member)
    return found


def has_doubtful_swap(model: Model) -> bool:
    """Whether a role has changed since calibration, other than for a scenario."""
    composition = model._composition
    return any(
        key not in composition.classes or not composition.facts(key).is_scenario
        for key in model._swapped or ()
    )


def doubt_about_swap(model: Model, moving: list[str]) -> str:
    return (
        f"this model was calibrated before its {listed(sorted(model._swapped or ()))} changed, and "
        f"no longer stays at the observations: {listed(moving)} will drift. Give it to "
        "xss.calibrate again. To compare models that were each calibrated, sweep them under the "
        "key 'model'."
    )
