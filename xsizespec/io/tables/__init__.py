"""Readers of species, interaction, gear and effort tables, as people save them."""

from xsizespec.io.tables._effort import read_effort
from xsizespec.io.tables._species import read_species

__all__ = ["read_effort", "read_species"]
