"""The traits that a model with a given start and given curves no longer depends on."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from process_library import kit

# Traits that serve to derive others, and those others. Any process that reads them says so itself.
_DERIVES = {
    "h": ("gamma", "ks"),
    "q": ("gamma",),
    "e_ext": ("gamma",),
    "p": ("ks",),
    "w_inf": ("w_max", "w_repro_max", "w_mat", "h", "z0"),
}
# The same for those that the allocation to reproduction follows from.
_ALLOCATES = {
    "m": (),
    "w_repro_max": ("w_inf",),
    "w_mat25": (),
    "w_mat": ("h", "ks"),
    "n": ("h", "gamma", "ks", "q", "d"),
}


def idle(self: Any, given: Mapping[str, np.ndarray]) -> Iterator[tuple[str, str, Any]]:
    """Each trait, why it has no effect, and for which species. `given` still has its gaps."""

    def has(*traits: str) -> Any:
        return ~np.isnan([given[trait] for trait in traits]).any(axis=0)

    if not any(map(kit.is_set, self.given_starts)):
        return
    for trait, derived in _DERIVES.items():
        yield trait, f"what follows from it is given ({', '.join(derived)})", has(*derived)
    if any(map(kit.is_set, self.allocations)):
        gaps = [np.isnan(values).any() for values in self.given_selectivities]
        for trait, derived in _ALLOCATES.items():
            if trait != "w_mat" or not (gaps and all(gaps)):  # a knife edge defaults to w_mat
                yield trait, "growth__allocation replaces it", has(*derived)
    if any(map(kit.is_set, self.given_plankton)) and has("gamma", "q").all():
        for name in ("kappa", "decline"):
            yield name, "the plankton's spectrum is given as an array", True
    if all(map(kit.is_set, self.plankton_regrowths)) and has("n", "z0").all():
        yield "scaling", "the plankton's regrowth does not follow from it", True
