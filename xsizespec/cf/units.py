"""Reads `units` attributes, in the spellings of the CF conventions and of everyday use."""

import re
from functools import cache
from math import isclose
from typing import Any

from xsizespec._messages import warn_user

_RESPELLINGS = [
    (r"(?i)^(?:(?:deg(?:rees?)?|°|º)[ _.]*)?(?:c|celsius|centigrade)$|^℃$", "degC"),
    (r"(?i)^(?:(?:deg(?:rees?)?|°)[ _.]*)?(?:k|kelvins?)$", "K"),
    (r"(?i)^(?:-|none|unitless|dimensionless|fraction|proportion)$", "1"),
    (r"(?i)\b(?:individuals?|ind|numbers?|counts?)\b", "1"),
    (r"(?i)\b(?:y|yrs?|years?|annum)(?![a-z])", "year"),
    (r"(?<=[a-zA-Z])\.(?=[a-zA-Z])", " "),
    (r"(?<=[a-zA-Z])([-+]?\d+)", r"**\1"),  # "m-2"
    (r"^(?:per |/)", "1/"),
]
# A field that is computed from latitude or longitude inherits their units, which say nothing of it.
_POSITION = re.compile(r"(?i)(?:°|degrees?)[ _]?(?:n|north|e|east)")


@cache
def _registry() -> Any:
    import pint  # needed only where two spellings differ

    return pint.UnitRegistry()


def _parsed(units: str) -> Any:
    units = units.strip()
    for pattern, spelling in _RESPELLINGS:
        units = re.sub(pattern, spelling, units)
    return _registry().parse_units(units)


@cache
def same_units(one: str, other: str) -> bool:
    """Whether a number means the same in both. Units that cannot be read differ."""
    if one == other:
        return True
    try:
        first, second = _parsed(one), _parsed(other)
        # Two values, as temperature scales differ by an offset.
        return all(isclose(_registry().convert(x, first, second), x) for x in (1.0, 2.0))
    except Exception:  # pint's parser raises errors of many kinds
        return False


def check_units(name: str, given: Any, expected: str | None) -> None:
    """Warn if an input's `units` are not the declared ones.

    It is never an error, as xarray keeps the attribute through the arithmetic that converts.
    """
    given = str(given or "").strip()
    if expected and given and not _POSITION.fullmatch(given) and not same_units(given, expected):
        warn_user(
            f"{name} is in {expected!r}, but its units attribute says {given!r}. The numbers are "
            f"used as they are. Convert them if you have not, and then say so with "
            f".assign_attrs(units={expected!r})."
        )


def conversion(name: str, given: Any, wanted: str) -> tuple[float, float]:
    """The factor and the offset that turn numbers in one unit into the other."""
    given = str(given or "").strip()
    if not given:
        raise ValueError(
            f"{name} has no units attribute to convert from. Give it one with "
            ".assign_attrs(units=...)."
        )
    if same_units(given, wanted):
        return 1.0, 0.0
    try:
        first, second = _parsed(given), _parsed(wanted)
        # Far apart, so that the offset costs the factor no digits.
        zero, one, far = (_registry().convert(x, first, second) for x in (0.0, 1.0, 2.0**30))
        factor = (far - zero) / 2.0**30
        if not isclose(zero + factor, one):
            raise ValueError("one is not a multiple of the other")
    except Exception as error:  # pint's parser raises errors of many kinds
        raise ValueError(
            f"{name} cannot be converted from {given!r} to {wanted!r}: {error}"
        ) from None
    return factor, zero
