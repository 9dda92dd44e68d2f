"""Published landings and surveys are taken as they are."""

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import mizer_folder

SEMICOLONS = {"sep": ";", "index_col": 0}


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("grand-banks/catches.csv", SEMICOLONS),
        ("grand-banks/survey.csv", SEMICOLONS),
        ("north-sea/catches.csv", {"index_col": 0}),
        ("north-sea/ssb.csv", {"index_col": 0}),
        ("north-sea/landings-long.csv", {"index_col": ["time", "sp"]}),
    ],
)
def test_a_fit_sees_the_numbers_in_the_file(file, options):
    path = mizer_folder().with_name("real-models") / f"series-{file}"
    table = pd.read_csv(path, **options)
    table = table["value"].unstack() if "value" in table else table
    names = [name.replace(".", " ") for name in table]  # as they were before R spelt them
    model = xss.models.multispecies
    inputs = xss.read_species(pd.DataFrame({"species": names, "w_inf": 1000.0, "r_max": 1e9}))
    setup = xss.create_setup(model, time=[1940, 2025], inputs=inputs | {"grid__classes": 20})
    observed = {"biomass": {"values": path, "offset": 1}}
    with pytest.warns(RuntimeWarning, match="used up"):
        fitted = xss.fit(setup, model, {"plankton__level": (0.1, 9)}, observed, max_evaluations=3)
    table = table.dropna(how="all")
    found = fitted.report["biomass_observed"].sel(time=table.index.values, species=names)
    np.testing.assert_allclose(found.transpose("time", ...), table, rtol=1e-15)
