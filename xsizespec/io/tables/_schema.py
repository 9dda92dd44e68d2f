"""The known columns, with their units and the values that they can hold."""

import math
import re
from dataclasses import dataclass

from process_library.species._limits import MAX_LONGEVITY


@dataclass(frozen=True)
class Number:
    unit: str = ""
    low: float = 0.0
    strict: bool = False
    high: float = math.inf
    infinite: bool = False
    zero_is_gap: bool = False  # published tables write 0 where a trait does not apply

    def fault(self, value: float) -> str:
        """What a value should be, if it is not."""
        if value < self.low or (self.strict and value == self.low):
            return f"{'above' if self.strict else 'at least'} {self.low:g}"
        if value > self.high:
            return f"at most {self.high:g}"
        return "finite" if math.isinf(value) and not self.infinite else ""


@dataclass(frozen=True)
class Text:
    choices: tuple[str, ...] = ()


Schema = dict[str, Number | Text]

_MASS, _LENGTH = Number("g", strict=True), Number("cm", strict=True)
_POSITIVE, _RATE = Number(strict=True), Number("1/yr")
_AGE_AT_NO_LENGTH = Number("yr", low=-math.inf)

SIZES = ("inf", "max", "repro_max", "mat", "mat25", "min")
# In the order in which they stand in for one another.
LARGEST = ("w_inf", "w_repro_max", "w_max")

TRAITS: Schema = {
    **{f"w_{size}": _MASS for size in SIZES},
    **{f"l_{size}": _LENGTH for size in SIZES},
    **dict.fromkeys(["n", "p", "q", "m", "d"], Number(low=-math.inf)),
    **dict.fromkeys(["alpha", "f0"], Number(strict=True, high=1.0)),
    "fc": Number(high=1.0),
    **dict.fromkeys(["erepro", "interaction_resource"], Number()),
    "r_max": Number("1/yr", strict=True, infinite=True),
    **dict.fromkeys(["beta", "sigma", "ppmr_min", "ppmr_max"], _POSITIVE),
    "b": Number(strict=True, zero_is_gap=True),
    "a": Number("g/cm^b", strict=True, zero_is_gap=True),
    "k_vb": Number("1/yr", strict=True, zero_is_gap=True),
    "t0": _AGE_AT_NO_LENGTH,
    "age_mat": Number("yr", strict=True),
    "h": Number("g/yr", strict=True, infinite=True),
    **dict.fromkeys(["ks", "e_ext"], Number("g/yr")),
    **dict.fromkeys(["k", "z0", "z_ext", "constant_reproduction"], _RATE),
    "gamma": Number("m3/yr"),
    "ricker_b": Number("yr"),
    **dict.fromkeys(["temp_min", "temp_max"], Number("degC", low=-50.0, high=100.0)),
    "pred_kernel_type": Text(("lognormal", "truncated_lognormal", "box")),
    "d_ext": Number(low=-math.inf),
}
# Capitals that mean something else in fisheries tables, and the column for that meaning.
FALSE_FRIENDS = {
    "K": ("k_vb", "von Bertalanffy's K"),
    "M": ("z0", "natural mortality"),
}

CURVES = {
    "knife_edge": (),
    "knife_edge_length": ("knife_edge_length",),
    "sigmoid_weight": ("sigmoidal_weight", "sigmoidal_sigma"),
    "sigmoid_length": ("l25", "l50"),
    "double_sigmoid_length": ("l25", "l50", "l25_right", "l50_right"),
}
SELECTIVITY: Schema = {
    "knife_edge_size": Number("g", infinite=True),
    "knife_edge_length": Number("cm", infinite=True),
    "sigmoidal_weight": _MASS,
    "sigmoidal_sigma": _POSITIVE,
    **dict.fromkeys(CURVES["double_sigmoid_length"], _LENGTH),
}
GEARS: Schema = {
    "gear": Text(),
    "sel_func": Text(tuple(CURVES)),
    "catchability": _RATE,
    **SELECTIVITY,
}

# What `calibrate` reads from the same tables.
OBSERVATIONS: Schema = {
    **dict.fromkeys(["biomass_observed", "biomass_cutoff", "number_cutoff"], Number("g")),
    "number_observed": Number("1"),
    "yield_observed": Number("g/yr"),
}

SCHOOLS_REQUIRED = ("l_inf", "k_vb", "age_mat", "fecundity")
SCHOOLS: Schema = {
    "l_inf": _LENGTH,
    "k_vb": Number("1/yr", strict=True),
    "t0": _AGE_AT_NO_LENGTH,
    **dict.fromkeys(["age_mat", "age_piscivory"], Number("yr")),
    "fecundity": Number("1/g"),
    "a": Number("g/cm3", strict=True),
    "longevity": Number("yr", strict=True, high=MAX_LONGEVITY),
    "egg_length": _LENGTH,
    "abundance": Number(),
}

_UNITLESS = frozenset(["", "-", "\u2013", "1", "dimensionless"])
_RESPELLINGS = {
    r"\s|\^(?=[-\d])": "",
    r"^(°|º|deg(rees?)?_?)?c(elsius)?$": "degc",
    r"gram(me)?s?": "g",
    r"years?|yrs|(?<![a-z])y(?![a-z])": "yr",
    r"eggs|individuals|numbers?": "1",
    r"³": "3",
    r"(yr|g)(-1|⁻¹)$": r"/\1",
    r"per": "/",
    r"^/": "1/",
}


def is_unit(written: str, unit: str) -> bool:
    """Whether a stated unit leaves no doubt that the values are in ours."""
    written = written.lower().strip("()[]")
    for pattern, spelling in _RESPELLINGS.items():
        written = re.sub(pattern, spelling, written)
    return written == unit.lower() or written in _UNITLESS
