"""Tables as people publish them, against the biomass that mizer 3.2.1 gives."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from process_library import grid, transport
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
    "name",
    [
        *("blanes", "celtic-student", "curonian-exp", "fishbase-m"),
        *("humboldt", "ns-blanchard", "ns-howto", "prydz"),
    ],
)
def test_published_tables(name):
    folder = mizer_folder().with_name("real-models") / f"tables-{name}"
    species, matrix = folder / "species.csv", folder / "inter.csv"
    matrix = matrix if matrix.exists() else None
    gears = folder / "gears.csv" if name == "celtic-student" else None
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
    close(biomass(xss.read_species(species, matrix, gears), 20), expected, rtol=1e-8, atol=1e-150)


SHORT = "species,w_inf,w_max,w_mat,R_max / A,50,30,12,1e11 / B,3000,2000,600,1e8"


@pytest.mark.filterwarnings("ignore:so many B grow out")  # as the grid ends at its w_max
def test_fish_grow_on_past_w_max_as_far_as_the_grid_reaches():
    inputs = xss.read_species(table(SHORT)) | {"grid__classes": 40, "fishing__effort": 0}
    out = simulate(xss.models.multispecies, 20, inputs, outputs="mass_gain")
    close(out.sizespec.biomass()[-1], [315868102772.412, 49242300699.893], rtol=1e-10)
    close(out.sizespec.growth_curve(ages=[500]).isel(time=-1).sel(species="A"), [50], rtol=1e-6)


def test_a_w_max_below_w_inf_changes_only_the_start_on_an_averaged_grid():
    swaps = {"grid": grid.Averaged, "transport": transport.Exponential}
    model, inputs = xss.models.multispecies.update_processes(swaps), xss.read_species(table(SHORT))
    short, long = (
        simulate(model, 150, inputs | {"species__w_max": [w_max, 9000]}) for w_max in (30, 75)
    )
    close(short.sizespec.biomass()[-1], long.sizespec.biomass()[-1], rtol=1e-6)
    assert not short["community__abundance"].isel(time=0, species=0).sel(size=slice(35, None)).any()
