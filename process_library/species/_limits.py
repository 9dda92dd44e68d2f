"""Limits far above real use, so that a slip is refused before it fills the memory."""

from collections.abc import Sized

MAX_SPECIES = 5000
MAX_LONGEVITY = 1000  # years


def check_species_count(names: Sized) -> None:
    if len(names) > MAX_SPECIES:
        raise ValueError(f"name lists {len(names):,} species, and the limit is {MAX_SPECIES:,}")
