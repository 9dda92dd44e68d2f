"""The multispecies model with one community that neither matures nor breeds, as in mizer."""

from process_library import community, recruitment
from xsizespec.models._multispecies import PROCESSES, SETTINGS
from xsizespec.models._preset import preset

MODEL = preset(
    {**PROCESSES, "community": community.PowerLaw, "recruitment": recruitment.Constant},
    {
        **SETTINGS,
        "grid__min_mass": 1e-10,
        "species__name": ["Community"],
        "species__w_inf": 1e6,
        "species__w_max": 1e6,
        "species__alpha": 0.2,
        "species__f0": 0.7,
        "species__h": 10.0,
        "species__ks": 0.0,
        "species__beta": 100.0,
        "species__sigma": 2.0,
        "species__z0": 0.1,
        "species__kappa": 1000.0,
        # The background spectrum, per unit ln mass.
        "community__intercept": 1000.0,
        "community__slope": -1.05,
        "growth__allocation": 0.0,
        "plankton__max_mass": 1e-3,
        "fishing__knife_edge_size": 1000.0,
    },
)
