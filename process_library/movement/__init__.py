"""How fish and their eggs move between the cells of a sea. These need `cells=` in the setup."""

from process_library.movement._diffusion import Diffusion
from process_library.movement._patches import Mixing, Movement, Network

__all__ = ["Diffusion", "Mixing", "Movement", "Network"]
