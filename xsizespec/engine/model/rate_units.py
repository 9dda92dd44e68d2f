"""Finds the terms that say they are in other units than the grams and years of their sum."""

import re

from process_library.kit._groups import GROUPS
from xsizespec.engine.model.catalogue import Metadata

_FOREIGN = {
    *("s", "sec", "second", "h", "hr", "hour", "d", "day", "wk", "week", "mo", "month"),
    *("mg", "kg", "t", "ton", "tonne", "kt"),
}


def doubts_about_units(who: str, name: str, variable: Metadata) -> list[str]:
    groups = sorted(GROUPS.keys() & variable.get("groups", ()))
    units = str(variable["attrs"].get("units", "")) if groups else ""
    if not any(_FOREIGN & {w, w.removesuffix("s")} for w in re.findall("[a-z]+", units.lower())):
        return []
    return [
        f"{who} gives {name!r} in {units!r}, but the group {groups[0]!r} counts in grams and "
        "years, and nothing is converted. Convert the term, and say so in its units."
    ]
