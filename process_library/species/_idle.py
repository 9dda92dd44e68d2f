"""The traits that a model does not depend on, given its curves, its start and its processes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from process_library import kit
from process_library.species._defaults import PLAIN_DEFAULTS

# Traits that serve to derive others, and those others. Any process that reads them says so itself.
_DERIVES = {
    "h": ("gamma", "ks"),
    "q": ("gamma",),
    "e_ext": ("gamma",),
    "p": ("ks",),
    "w_inf": ("w_max", "w_repro_max", "w_mat", "h", "z0"),
}
# The same for those that the allocation to reproduction follows from, and maturity.
_ALLOCATES = {"m": (), "w_repro_max": ("w_inf",), "n": ("h", "gamma", "ks", "q", "d")}
_MATURES = {"w_mat25": (), "w_mat": ("h", "ks")}


def _no_formula(curves: Any) -> Any:
    """The species for which all these curves are given, which holds too if there are none."""
    given = np.array(True)
    for curve in curves:
        given = given & ~np.isnan(np.atleast_1d(curve)[..., 0])
    return given


def other_alphas(alpha: np.ndarray, of_budgets: Any) -> list[str]:
    """Tell where the table has chosen an `alpha`, and the energy budget goes by another."""
    for own in (np.resize(values, len(alpha)) for values in of_budgets):
        for s in np.flatnonzero((alpha != PLAIN_DEFAULTS["alpha"]) & ~np.isclose(alpha, own)):
            return [
                f"species__alpha is {alpha[s]:g}, but this growth process has a share of its own, "
                f"{own[s]:g}, so alpha serves only to derive other traits. Give that process the "
                "same value."
            ]
    return []


def idle(self: Any, given: Mapping[str, np.ndarray]) -> Iterator[tuple[str, str, Any]]:
    """Each trait, why it has no effect, and for which species. `given` still has its gaps."""

    def has(*traits: str) -> Any:
        return ~np.isnan([given[trait] for trait in traits]).any(axis=0)

    has_start = any(map(kit.is_set, self.given_starts))
    curves = list(self.allocations)
    why = "growth__allocation replaces it" if curves else "growth does not depend on maturity"
    gaps = [np.isnan(values).any() for values in self.given_selectivities]
    needed = dict.fromkeys(["n", "q", "w_inf"], not has_start)  # a default start may use them
    needed["w_mat"] = bool(gaps) and all(gaps)  # a knife edge defaults to it
    # A copy of the class from an earlier release does not have the second group.
    maturities = getattr(self, "given_maturities", [np.nan])
    for traits, formulas in (_ALLOCATES, curves), (_MATURES, [*curves, *maturities]):
        if (replaced := _no_formula(formulas)).any():
            for trait, derived in traits.items():
                if not needed.get(trait):
                    yield trait, why, has(*derived) & replaced
    for trait, derived in _DERIVES.items():
        if not needed.get(trait):
            yield trait, f"what follows from it is given ({', '.join(derived)})", has(*derived)
    if not has_start:
        return
    if any(map(kit.is_set, self.given_plankton)) and has("gamma", "q").all():
        for name in ("kappa", "decline"):
            yield name, "the plankton's spectrum is given as an array", True
    if all(map(kit.is_set, self.plankton_regrowths)) and has("n", "z0").all():
        yield "scaling", "the plankton's regrowth does not follow from it", True
