"""Saved objects against the biomass that mizer 3.2.1 gives with direct sums."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import close
from tests.io.mizer.helpers import OBJECTS, SPECIES, biomass, published, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*so many .* grow out")
EXPECTED = {
    name: np.array(values, dtype=float).reshape(3, -1)  # in the years 0, 1 and 5
    for name, *values in map(str.split, (OBJECTS / "biomass.txt").read_text().splitlines())
}


@pytest.mark.parametrize("name", sorted(EXPECTED.keys() - {"sim_end"}))
def test_invented_models(name):
    close(biomass(saved(name), 5)[[0, 1, 5]], EXPECTED[name], rtol=1e-10)


@pytest.mark.parametrize(
    ("file", "options", "name"),
    [
        ("plain.rds", {}, "plain"),
        ("models.rda", {"name": "old_srr"}, "plain"),
        ("sim.rds", {"at": "end"}, "sim_end"),
        ("sim.rds", {"at": 2002}, "sim_end"),
        ("sim.rds", {"at": "params"}, "plain"),
    ],
)
def test_other_containers(file, options, name):
    model = xss.read_mizer(str(OBJECTS / file), **options)
    close(biomass(model, 5)[[0, 1, 5]], EXPECTED[name], rtol=1e-10)


@pytest.mark.parametrize("name", ["ex-baltic", "grandbanks"])
@pytest.mark.filterwarnings("ignore")
def test_a_newcomer_is_scaled_to_the_stored_plankton(name):
    """One file has no kappa, and that of the other is millions of times its plankton."""
    table = pd.DataFrame({"species": ["New"], "w_inf": 2000, "beta": 1000, "f0": 0.6})
    model = xss.read_mizer(published(name)).add_species(table)
    out = xss.run(xss.create_setup(model, years=0.1, outputs="feeding__level"), model).isel(time=0)
    assert 0.1 < out["feeding__level"].sel(species="New").sel(size=0.01, method="nearest") < 0.9
    biomass = out.sizespec.biomass()
    assert biomass[-1] < biomass[:-1].mean()


def test_table_gears_and_observations():
    inputs, observed = saved("plain").reference_inputs, saved("plain").observations
    assert inputs["species__name"] == SPECIES == list(observed.index)
    close(inputs["species__w_max"], [90, 1350, 12000])
    assert inputs["fishing__effort"].to_series().to_dict() == {"trawl": 0.3, "long line": 0.6}
    assert inputs["fishing__l50"].sel(gear="trawl", species="Dart") == 10
    np.testing.assert_array_equal(observed["biomass_observed"], [3e11, np.nan, 2e11])
    np.testing.assert_array_equal(observed["biomass_cutoff"], [1, np.nan, 50])
    np.testing.assert_array_equal(observed["yield_observed"], [1e10, 5e10, np.nan])
    assert saved("community").observations is None
    for name in ("long_grid", "arrays"):  # neither the grid nor the fish end at w_max
        close(saved(name).reference_inputs["species__w_max"], [90, 1350, 12000])


@pytest.mark.parametrize(
    "name",
    [
        *("celtic", "celtic-ecopath", "ex-baltic", "ex-neus", "hake-mullet", "humboldt"),
        *("ns-blanchard", "ns3-ecopath", "prydz-kernel", "seals", "toothfish-sim"),
        "community-1.0",
    ],
)
def test_published_models(name):
    path, cut = published(name), "cut off the tail"
    said = {
        "hake-mullet": f"{cut}|the run had another",
        "humboldt": cut,
        "community-1.0": "kernel|the run had another",
        "prydz-kernel": "The species table is used",
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = xss.read_mizer(path)
    assert bool(caught) == (name in said)
    assert all(re.search(said[name], str(warning.message)) for warning in caught)
    expected = pd.read_csv(path.with_name("biomass-direct.csv"), index_col=0)
    close(biomass(model, 20), expected.values, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("algarve", "the component detritus; the slot rho"),
        ("nwmed", "the class mizerShelf.*detritus_dynamics.*carrion"),
        ("tasmania", "the package mizerRewire.*t_ref.*cc_bb"),
    ],
)
def test_published_extensions_are_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        xss.read_mizer(published(name))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("own_rate", "the rate function myMort"),
        ("own_rdd", "the recruitment function myRDD"),
        ("own_srr", "the recruitment function written as R code in srr"),
        ("own_resource", "the resource function plankton_forcing"),
        ("component", "the component carrion"),
        ("extension", "the extension mizerMR"),
        ("second_order", "second_order_w"),
        ("fork", "the slot cc_bb"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(name, cause):
    with pytest.raises(ValueError, match=f"models.rda: it needs .*{cause}"):
        saved(name)
