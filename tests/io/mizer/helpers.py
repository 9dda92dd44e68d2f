from functools import cache
from pathlib import Path

import xsizespec as xss
from tests.helpers import mizer_folder, simulate

OBJECTS = Path(__file__).with_name("objects")  # made by make.R there
SPECIES = ["Dart", "Grey mull", 'Ål [big], "old"']


@cache
def saved(name):
    return xss.read_mizer(OBJECTS / "models.rda", name)


def biomass(model, years=2, inputs=None, **options):
    out = simulate(model, years, inputs, **options)
    return out.sizespec.biomass().transpose(..., "time", "species").values


def published(name):
    return next((mizer_folder().with_name("real-models") / f"saved-{name}").glob("params.*"))
