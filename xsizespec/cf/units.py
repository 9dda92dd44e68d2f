"""Reads `units` attributes, in the spellings of the CF conventions and of everyday use."""

import re
from collections.abc import Mapping
from functools import cache
from math import isclose
from typing import Any

from xsizespec._messages import warn_user


@cache
def _registry() -> Any:
    import pint  # needed only where two spellings differ

    return pint.UnitRegistry()


_RESPELLINGS: list[tuple[str, Any]] = [
    (r"(?i)^(?:(?:deg(?:rees?)?|°|º)[ _.]*)?(?:c|celsius|centigrade)$|^℃$", "degC"),
    (r"(?i)^(?:(?:deg(?:rees?)?|°)[ _.]*)?(?:k|kelvins?)$", "K"),
    (r"(?i)^(?:(?:deg(?:rees?)?|°)[ _.]*f|(?:deg(?:rees?)?[ _.]*)?fahrenheit)$", "degF"),
    (r"(?i)\bdeg(?:rees?|s)?_?([ckf])(?![a-z])", lambda found: f"deg{found[1].upper()}"),
    (r"\bdegK", "K"),
    (r"(?<=mol)[ _]?C\b", ""),  # of carbon, and no coulomb
    (r"(?i)^(?:|-|none|unitless|dimensionless|fraction|proportion)$", "1"),
    (r"(?i)\b(?:individuals?|ind|numbers?|counts?)\b", "1"),
    (r"(?i)\b(?:y|yrs?|years?|annum)(?![a-z])", "year"),
    (r"(?<=[\w)])[.-](?=[a-zA-Z(])(?![eE][-+]?\d)", " "),  # "m2.s-1" and "N-m" are products
    (r"(?<=[a-zA-Z)])(?<![\d.][eE])([-+]?\d+)", r"**\1"),  # "m-2", but not "1e-3"
    (r"\b10([-+]\d+)", r"10**\1"),
    (r"(?i)\bper\b", "/"),
    (r"^/", "1/"),
    (r"\bnmiles?", "nautical_mile"),  # and no billionth of a mile
    (r"\bppb\b", "1e-9"),
    # Names may have capitals, but symbols such as "Mmol" differ by them.
    (r"\b[a-zA-Z]{4,}\b", lambda found: found[0] if found[0] in _registry() else found[0].lower()),
]
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A factor, a unit and an origin, as in "0.1 K @ 2731.5".
_PARTS = re.compile(
    rf"(?:({_NUMBER})(?:$|[\s*·.]*(?=[a-df-zA-DF-Zµμ°(])))?(.*?)"
    rf"(?:\s*(?:@|\bfrom\b|\bafter\b|\bref\b)\s*({_NUMBER}))?",
    re.DOTALL,
)
# Standard names and cell methods that make a temperature a difference of two.
_DIFFERENCE = re.compile(
    r"anomaly|difference|change_over_time|standard_error|:\s*(?:range|standard_deviation)"
)
# A field that is computed from latitude or longitude inherits their units, which say nothing of it.
_POSITION = re.compile(r"(?i)(?:°|degrees?)[ _]?(?:n|north|e|east)")


def _parsed(units: str) -> tuple[Any, float, float]:
    """A unit of pint's, and the factor and the origin that UDUNITS allows beside it."""
    factor, name, origin = _PARTS.fullmatch(units.strip()).groups()  # type: ignore[union-attr]
    for pattern, spelling in _RESPELLINGS:
        name = re.sub(pattern, spelling, name)
    if re.search(r"[^eE*^(]\s*[-+@]", re.sub(r"(?<=[*^(])\s+", "", name)):
        raise ValueError("a unit is no sum")  # which pint would work out
    try:
        unit, within = _registry().parse_units(name), 1.0
    except ValueError:  # it holds a number, as "g/(100 m2)" does
        quantity = _registry().Quantity(name)
        unit, within = quantity.units, quantity.magnitude
    return unit, float(factor or 1) * within, float(origin or 0)


def _line(given: str, wanted: str) -> tuple[float, float]:
    """The factor and the offset from one unit to the other."""
    (first, size, origin), (second, new_size, new_origin) = _parsed(given), _parsed(wanted)
    # Far apart, so that the offset costs the factor no digits.
    zero, one, far = (_registry().convert(x, first, second) for x in (0.0, 1.0, 2.0**30))
    factor = (far - zero) / 2.0**30
    if not isclose(zero + factor, one) or not size:
        raise ValueError("one is not a multiple of the other")
    return factor * size / new_size, (zero + factor * size * origin) / new_size - new_origin


@cache
def same_units(one: str, other: str) -> bool:
    """Whether a number means the same in both. Units that cannot be read differ."""
    if one == other:
        return True
    try:
        factor, offset = _line(one, other)
    except Exception:  # pint's parser raises errors of many kinds
        return False
    return isclose(factor, 1) and isclose(offset, 0, abs_tol=1e-9 * factor)


def is_difference(attrs: Mapping[Any, Any]) -> bool:
    """Whether attributes say that a temperature is a difference, and no point on its scale."""
    if stated := re.search(
        r"temperature:\s*(on_scale|difference)", str(attrs.get("units_metadata"))
    ):
        return stated[1] == "difference"
    return bool(_DIFFERENCE.search(f"{attrs.get('standard_name')} {attrs.get('cell_methods')}"))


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


def conversion(name: str, attrs: Mapping[Any, Any], wanted: str) -> tuple[float, float]:
    """The factor and the offset that turn numbers with these attributes into other units."""
    given = str(attrs.get("units") or "").strip()
    if not given:
        raise ValueError(
            f"{name} has no units attribute to convert from. Give it one with "
            ".assign_attrs(units=...)."
        )
    if same_units(given, wanted):
        return 1.0, 0.0
    try:
        factor, offset = _line(given, wanted)
    except Exception as error:  # pint's parser raises errors of many kinds
        raise ValueError(
            f"{name} cannot be converted from {given!r} to {wanted!r}: {error}"
        ) from None
    return factor, 0.0 if is_difference(attrs) else offset
