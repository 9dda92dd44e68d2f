"""Shorthands for xarray-simlab variables that also tell the engine what values are allowed."""

from dataclasses import dataclass
from math import inf, nan
from typing import Any

import xsimlab as xs

SPECTRA = ("species", "size")
UNSET = nan
SPEC = "xsizespec"

# The groups that library processes read, and the dimensions of their terms.
GROUPS = {
    "mortality": SPECTRA,
    "mass_gain": SPECTRA,
    "mass_loss": SPECTRA,
    "maintenance": SPECTRA,
    "eggs": ("species",),
    "recruitment": ("species",),
    "recycled": (),
    "plankton_mortality": ("size",),
    "rate_factor": (),
    "blend_weight": ("size",),
    "blend_inflow": SPECTRA,
    "blend_outflow": ("size",),
}


@dataclass(frozen=True)
class Spec:
    """What the engine should know of a variable beyond xarray-simlab's own metadata."""

    minimum: float = -inf
    maximum: float = inf
    strict: bool = False  # the minimum itself is not allowed
    infinite: bool = False
    gaps: bool = False  # NaN in a cell asks for that cell's default
    integer: bool = False
    text: bool = False
    choices: tuple[str, ...] = ()
    broadcast: bool = False  # the process gets the widest of the declared shapes
    trait: str = ""  # where the model's species have this trait, it is the default
    replaces: tuple[str, ...] = ()  # inputs of the same process that have no effect beside it
    saved: bool = False  # among the default outputs
    fixed: bool = False  # as a default output it is saved once, not at every tick
    needs_reader: bool = False  # a model in which nothing reads it makes no sense


def _described(spec: Spec, description: str, units: str, **options: Any) -> Any:
    variable = xs.variable(description=description, attrs={"units": units}, **options)
    variable.metadata[SPEC] = spec
    return variable


def parameter(
    default: Any,
    description: str,
    units: str,
    *,
    dims: Any = (),
    static: bool = False,
    global_name: str | None = None,
    **limits: Any,
) -> Any:
    """An input. It is zero or more unless `limits` says otherwise."""
    spec = Spec(**{"minimum": 0.0, "broadcast": True, **limits})
    options = {"default": default, "dims": dims, "static": static, "global_name": global_name}
    return _described(spec, description, units, **options)


def by_species(default: Any, description: str, units: str, **options: Any) -> Any:
    """An input with one value for all species, or one for each."""
    return parameter(default, description, units, dims=[(), "species"], **options)


def exponent(default: float, description: str, trait: str = "") -> Any:
    """The exponent of an allometry: of any sign, and fixed, as its powers are tabulated."""
    return by_species(default, description, "1", minimum=-inf, static=True, trait=trait)


def curve(
    default: Any, description: str, units: str, dims: tuple[str, ...] = SPECTRA, **options: Any
) -> Any:
    """An input that is a number, an array over size, or a function of mass."""
    return parameter(
        default, description, units, dims=[dims[k:] for k in range(len(dims), -1, -1)], **options
    )


def override(description: str, units: str, *replaces: str, **limits: Any) -> Any:
    """An optional curve that stands in for what a process would derive."""
    return curve(
        UNSET,
        f"{description}, in place of the formula",
        units,
        static=True,
        replaces=replaces,
        **limits,
    )


def state(
    dims: tuple[str, ...], description: str, global_name: str, units: str = "1", fixed: bool = False
) -> Any:
    """A part of the model's state. As an input it is the start, and may be left unset."""
    spec = Spec(minimum=0.0, broadcast=True, saved=True, fixed=fixed)
    options = {"default": UNSET, "dims": [(), dims], "static": True, "global_name": global_name}
    return _described(spec, description, units, intent="inout", **options)


def output(
    dims: Any,
    description: str,
    units: str,
    *,
    groups: Any = None,
    global_name: str | None = None,
    **flags: bool,
) -> Any:
    """A computed variable, which the engine allocates as zeros."""
    options = {"dims": dims, "groups": groups, "global_name": global_name}
    return _described(Spec(**flags), description, units, intent="out", **options)  # type: ignore[arg-type]


def term(group: str, description: str, units: str, **options: Any) -> Any:
    """A computed variable that joins one of `GROUPS`."""
    return output(GROUPS[group], description, units, groups=group, **options)
