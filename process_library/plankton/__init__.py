"""The resource at the small end of the spectrum.

The number $P$ in each class changes as $dP/dt = Γ_P - Λ_P P$, with a gain $Γ_P$ and a loss rate
$Λ_P$. Unless a process says otherwise, plankton fills the classes below the smallest eggs, and
at least the first class. It starts from the background spectrum. That is $κ w^{-λ}$ per gram if
the model has a species table, and otherwise the community's default start.
"""

from process_library.plankton._base import Absent, Constant, Plankton
from process_library.plankton._forced import Blended, Prescribed
from process_library.plankton._regrowing import Logistic, SemiChemostat
from process_library.plankton._supplied import Production, Recycling

__all__ = [
    "Absent",
    "Blended",
    "Constant",
    "Logistic",
    "Plankton",
    "Prescribed",
    "Production",
    "Recycling",
    "SemiChemostat",
]
