"""Finds the terms that say they are in other units than the grams and years of their sum."""

import re
from collections.abc import Iterator

from process_library.kit._groups import GROUPS
from xsizespec.engine.model.checks.usage import Usage

_FOREIGN = {
    *("s", "sec", "second", "h", "hr", "hour", "d", "day", "wk", "week", "mo", "month"),
    *("mg", "kg", "t", "ton", "tonne", "kt"),
}


def terms_in_other_units(usage: Usage, key: str) -> Iterator[str]:
    """Yield a warning for each term of a process whose units are not those of its sum."""
    for (owner, name), variable in usage.composition.by_key.items():
        groups = sorted(GROUPS.keys() & variable.groups)
        if owner != key or not groups:
            continue
        units = str(variable.attrs.get("units", ""))
        if any(_FOREIGN & {w, w.removesuffix("s")} for w in re.findall("[a-z]+", units.lower())):
            yield (
                f"{usage.who(key)} gives {name!r} in {units!r}, but the group {groups[0]!r} counts "
                "in grams and years, and nothing is converted. Convert the term, and say so in "
                "its units."
            )
