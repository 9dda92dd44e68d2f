"""The units of amounts, which depend on how much water a model stands for.

Processes declare biomass in "g". In a model whose amounts are per "m3", it is in "g m-3".
"""

import re
from functools import cache

from process_library.kit._groups import group_facts
from process_library.kit._spec import Amount
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.per_model import per_model
from xsizespec.engine.model.variable import Variable

SPACE = re.compile(r"([a-zA-Z]+)([2-3]?)")


@cache
def amount_units(units: str, per: str) -> str:
    """The units of an amount: "g yr-1" becomes "g m-3 yr-1". Those that say so already stay."""
    if not (space := SPACE.fullmatch(per)) or not re.fullmatch(r"1|(g|J|\w+-1)( \w+-1)*", units):
        return units
    parts = units.split() if units != "1" else []
    parts.insert(parts[:1] in (["g"], ["J"]), f"{space[1]}-{space[2] or 1}")
    return " ".join(parts)


def units_per(amount: Amount, units: str, per: str) -> str:
    """Relabel declared units for a model whose amounts are `per` some water, such as "m2"."""
    if not (per and amount):
        return units
    return f"{per} {units.removeprefix('m3 ')}" if amount == "inverse" else amount_units(units, per)


def amount_of(variable: Variable) -> Amount:
    """Find whether a variable is an amount: by its declaration, or by what it is shared as."""
    if variable.about and not (variable.spec.loss_rate_of or variable.spec.flow):
        return amount_of(variable.about)
    in_group = any(group_facts(group).amounts for group in variable.groups)
    return (
        variable.spec.holds_mass or variable.shared_facts.amount or in_group or variable.spec.amount
    )


@per_model
def _units_by_water(composition: Composition) -> dict[str, dict[str, str]]:
    return {"": {}}


def true_units(composition: Composition, per: str) -> dict[str, str]:
    """Return the units of each variable that is an amount, or a factor on one."""
    known = _units_by_water(composition)
    if per not in known:
        known[per] = {
            name: units_per(amount, str(v.attrs["units"]), per)
            for name, v in composition.variables.items()
            if (amount := amount_of(v)) and v.attrs.get("units")
        }
    return known[per]
