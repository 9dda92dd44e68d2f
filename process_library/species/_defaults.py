"""Completes a species table: the defaults and repairs of mizer's multispecies model.

Each rule works cell by cell, so any optional column may have gaps.
"""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

# The traits that other defaults are derived from. The rest matter only if a process reads them.
FOUNDATIONS = frozenset(
    [
        "w_inf",
        "w_max",
        "w_repro_max",
        "w_mat",
        "w_mat25",
        "w_min",
        "n",
        "p",
        "q",
        "m",
        "alpha",
        "f0",
        "fc",
        "a",
        "b",
        "t0",
        "k_vb",
        "age_mat",
        "h",
        "e_ext",
        "interaction_resource",
    ]
)

# The traits that no rule reads, but that of ricker_b.
LEAVES = frozenset(
    {"r_max", "ricker_b", "erepro", "constant_reproduction", "k", "z0", "z_ext", "d"}
    | {"beta", "sigma", "ppmr_min", "ppmr_max"}
)

SCALING = 2 / 3
PLAIN_DEFAULTS = {
    "w_min": 0.001,
    "p": 0.7,
    "m": 1.0,
    "alpha": 0.6,
    "f0": 0.6,
    "fc": 0.2,
    "erepro": 1.0,
    "r_max": np.inf,
    "interaction_resource": 1.0,
    "beta": 30.0,
    "sigma": 2.0,
    "a": 0.01,
    "b": 3.0,
    "k": 0.0,
    "t0": 0.0,
    "z_ext": 0.0,
    "e_ext": 0.0,
}


def fill(values: np.ndarray, default: Any) -> None:
    np.copyto(values, default, where=np.isnan(values))


def _sizes(t: dict[str, np.ndarray], names: np.ndarray) -> list[str]:
    notes = []

    def repair(trait: str, wrong: np.ndarray, better: np.ndarray, why: str) -> None:
        for s in wrong.nonzero()[0]:
            notes.append(
                f"{trait} of {names[s]} ({t[trait][s]:g} g) {why}, so it is set to {better[s]:g} g"
            )
            t[trait][s] = better[s]

    if np.isnan(t["w_inf"]).all():
        fill(t["w_inf"], t["w_max"] if np.isnan(t["w_repro_max"]).all() else t["w_repro_max"])
    if (unknown := np.isnan(t["w_inf"])).any():
        raise ValueError(f"w_inf of {names[unknown][0]} is missing")
    fill(t["w_max"], 1.5 * t["w_inf"])
    fill(t["w_repro_max"], t["w_inf"])
    fill(t["w_mat"], t["w_inf"] / 4)
    repair("w_mat", t["w_mat"] >= t["w_inf"], t["w_inf"] / 4, "is not below w_inf")
    quartile = t["w_mat"] / 3**0.1
    fill(t["w_mat25"], quartile)
    repair("w_mat25", t["w_mat25"] >= t["w_mat"], quartile, "is not below w_mat")
    repair(
        "w_min", t["w_min"] >= t["w_mat"], np.minimum(0.001, t["w_mat"] / 10), "is not below w_mat"
    )
    repair("w_repro_max", t["w_repro_max"] <= t["w_mat"], 4 * t["w_mat"], "is not above w_mat")
    if (short := t["w_max"] < t["w_mat"]).any():
        raise ValueError(f"w_max of {names[short][0]} is below its w_mat, so it would never mature")
    return notes


def usual(given: Mapping[str, Any]) -> dict[str, Any]:
    """What a completed table has for the simplest traits, where they were not given."""
    w_inf, w_mat = given.get("w_inf", np.nan), given.get("w_mat", np.nan)
    sizes = {"w_repro_max": w_inf, "w_mat": w_inf / 4, "w_mat25": w_mat / 3**0.1}
    return {**PLAIN_DEFAULTS, **sizes, "ricker_b": 1 / (np.e * given.get("r_max", np.inf))}


def _age_at_maturity(t: dict[str, np.ndarray]) -> np.ndarray:
    return t["t0"] - np.log(1 - (t["w_mat"] / t["w_inf"]) ** (1 / t["b"])) / t["k_vb"]


def _maximum_intake(t: dict[str, np.ndarray]) -> np.ndarray:
    """The h at which a fish fed at f0 reaches w_mat by the age of maturity."""
    n = t["n"]
    to_grow = (t["w_mat"] ** (1 - n) - t["w_min"] ** (1 - n)) / (1 - n)
    return to_grow / (t["age_mat"] * t["alpha"] * (t["f0"] - t["fc"]))


def _standard_metabolism(t: dict[str, np.ndarray]) -> np.ndarray:
    """The ks that takes all the food of a maturing fish at feeding level fc."""
    return t["fc"] * t["alpha"] * t["h"] * t["w_mat"] ** (t["n"] - t["p"])


def implied(given: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """What age_mat, h and ks would each be, were it not given. NaN where nothing implies it."""
    t: dict[str, np.ndarray] = defaultdict(lambda: np.full(len(given["w_inf"]), np.nan))
    t.update({trait: values.copy() for trait, values in given.items()})
    for trait, default in {**PLAIN_DEFAULTS, "n": SCALING, "w_mat": t["w_inf"] / 4}.items():
        fill(t[trait], default)
    rules = {"age_mat": _age_at_maturity, "h": _maximum_intake, "ks": _standard_metabolism}
    found = {}
    with np.errstate(all="ignore"):
        for trait, rule in rules.items():
            found[trait] = rule(t)
            fill(t[trait], found[trait])
    return found


def overruled(t: Mapping[str, np.ndarray]) -> dict[str, tuple[np.ndarray, str]]:
    """The species for which a trait that only serves to derive others is not needed, and why."""
    has = {trait: ~np.isnan(t[trait]) for trait in ("h", "age_mat", "k_vb", "gamma", "ks")}
    no_curve = has["h"] | has["age_mat"]
    h_is_fixed = has["h"] | ~(has["age_mat"] | has["k_vb"])
    return {
        "k_vb": (no_curve, "h or age_mat is given"),
        "t0": (no_curve | ~has["k_vb"], "growth does not follow from k_vb"),
        "age_mat": (has["h"], "h is given"),
        "f0": (h_is_fixed & has["gamma"], "neither h nor gamma is derived from it"),
        "fc": (h_is_fixed & has["ks"], "neither h nor ks is derived from it"),
    }


def _intake(t: dict[str, np.ndarray], names: np.ndarray) -> list[str]:
    for trait in ("gamma", "ks"):
        if (unknown := np.isinf(t["h"]) & np.isnan(t[trait])).any():
            raise ValueError(
                f"{trait} of {names[unknown][0]} cannot be derived from an infinite h. "
                "Give gamma and ks for each species that is never sated."
            )
    with np.errstate(all="ignore"):
        fill(t["age_mat"], _age_at_maturity(t))
        derived = _maximum_intake(t)
    usable = np.isfinite(derived) & (derived > 0)
    spoilt = np.isnan(t["h"]) & ~usable & ~np.isnan(t["age_mat"])
    fill(t["h"], np.where(usable, derived, 30.0))
    return [
        f"h of {name} does not follow from its growth, so it is set to 30" for name in names[spoilt]
    ]


def fill_ricker_b(t: Mapping[str, np.ndarray]) -> None:
    fill(t["ricker_b"], 1 / (np.e * t["r_max"]))  # so that the Ricker curve peaks at r_max


def complete(
    t: dict[str, np.ndarray], names: np.ndarray, scaling: float, decline: float
) -> list[str]:
    """Fill the gaps in place, all but gamma's. Returns a note of each repair."""
    for trait, default in PLAIN_DEFAULTS.items():
        fill(t[trait], default)
    return derive(t, names, scaling, decline)


def derive(
    t: dict[str, np.ndarray], names: np.ndarray, scaling: float, decline: float
) -> list[str]:
    """As `complete`, for a table that has its `PLAIN_DEFAULTS` already."""
    fill(t["n"], scaling)
    fill(t["q"], decline - 2 + t["n"])
    fill(t["d"], t["n"] - 1)
    notes = _sizes(t, names) + _intake(t, names)
    with np.errstate(invalid="ignore"):  # fc = 0 with an infinite h, where ks is given
        fill(t["ks"], _standard_metabolism(t))
    fill_ricker_b(t)
    fill(t["z0"], 0.6 * t["w_inf"] ** (scaling - 1))
    return notes
