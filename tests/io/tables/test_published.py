"""Tables as people publish them, against the biomass that mizer 3.2.1 gives."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import close, mizer_folder, simulate
from tests.io.tables.test_tables import table


def biomass(inputs, years):
    out = simulate(xss.models.multispecies, years, inputs | {"fishing__effort": 0.5})
    return out.sizespec.biomass().transpose("time", "species").values


@pytest.mark.parametrize(
    ("text", "warning", "expected"),
    [
        ("w_mat,l_mat,a,b / Alpha,900,200,25,0.01,3", "w_mat is kept", [1.318877e12]),
        ("w_mat,h,gamma,ks,z0 / Alpha,900,200,Inf,1e-11,2,0.1", "", [3.7364776e7]),
        ("h,gamma,ks / A,900,Inf,1e-11,2 / B,50,,,", "", [7.006068e7, 2.706748e12]),
        ("k_vb / A,900,0 / B,50,0.5", "read as a gap", [1.261437e12, 7.168055e10]),
    ],
)
def test_invented_tables(text, warning, expected):
    with pytest.warns(UserWarning, match=warning) if warning else nullcontext():
        inputs = xss.read_species(table("species,w_inf," + text))
    close(biomass(inputs, 2)[-1], expected, rtol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name", ["blanes", "curonian-exp", "humboldt", "ns-blanchard", "ns-howto", "prydz"]
)
def test_published_tables(name):
    folder = mizer_folder().with_name("real-models") / f"tables-{name}"
    species, matrix = folder / "species.csv", folder / "inter.csv"
    matrix = matrix if matrix.exists() else None
    # Two are read otherwise on purpose. They match once they say what mizer takes them to say.
    if name == "humboldt":
        with pytest.warns(UserWarning, match="'eRepro'.*mizer would not read"):
            xss.read_species(species)
        species = pd.read_csv(species).drop(columns="eRepro")
    if name == "ns-howto":
        with pytest.warns(UserWarning, match="mizer goes by position"):
            xss.read_species(species, matrix)
        matrix = np.array(pd.read_csv(matrix, index_col=0))
    expected = pd.read_csv(folder / "biomass-direct.csv", index_col=0)
    close(biomass(xss.read_species(species, matrix), 20), expected, rtol=1e-8, atol=1e-150)
