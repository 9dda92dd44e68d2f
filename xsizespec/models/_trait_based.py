"""The multispecies model with any number of species that differ only in size.

The physiology is that of mizer's trait-based model. Its background mortality, plankton capacity
and recruitment are not: mizer fits those to a steady state.
"""

from process_library import species
from xsizespec.models._multispecies import PROCESSES, SETTINGS
from xsizespec.models._preset import preset

MODEL = preset(
    {**PROCESSES, "species": species.Series},
    {
        **SETTINGS,
        "grid__classes": 141,
        "grid__min_mass": 1e-10,
        "species__alpha": 0.4,
        "species__f0": 0.6,
        "species__fc": 0.25,
        "species__h": 40.0,
        "species__p": 2 / 3,
        "species__beta": 100.0,
        "species__sigma": 1.3,
        "species__kappa": 0.005,
        "plankton__max_mass": 2.5,
        "fishing__knife_edge_size": 1000.0,
    },
)
