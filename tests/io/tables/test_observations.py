import numpy as np
import pytest
from numpy.testing import assert_array_equal

from xsizespec import read_species
from xsizespec.io.tables._observations import read_gear_yields, read_observations

NAMES = ["N pout", "Cod", "Dab"]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_text(text.replace(" / ", "\n"), encoding)
        return path

    return save


def test_one_table_serves_both_readers_without_a_warning(saved):
    path = saved(
        "Survey / species;w_inf;biomass_observed;biomass_cutoff;yield_observed / "
        "Cod;4000;1,5e9;0;0 / N.pout;100;NA;2,5;7",
        "utf-16",
    )
    read_species(path)
    columns = read_observations(path, NAMES)
    assert_array_equal(columns["biomass_observed"], [np.nan, 1.5e9, np.nan])
    assert_array_equal(columns["biomass_cutoff"], [2.5, 0, np.nan])
    assert_array_equal(columns["yield_observed"], [7, np.nan, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species,biomass_observed / Codd,1", "no species 'Codd'. Did you mean 'Cod'"),
        ("species,biomass_observed / Cod,1 / cod,2", "duplicate of row 2"),
        ("species,biomass_observed / Cod,-1", "must be at least 0"),
        ("species,biomass_observed (t) / Cod,1", "must be in g, not in 't'"),
        ("species,w_inf / Cod,1", "none of the columns biomass_observed"),
    ],
)
def test_faults_are_named(saved, text, message):
    with pytest.raises(ValueError, match=message):
        read_observations(saved(text), NAMES)


@pytest.mark.parametrize("slip", ["biomass_cutof", "catch", "yield_obs"])
def test_a_misnamed_observation_is_not_lost_silently(saved, slip):
    with pytest.warns(UserWarning, match=f"'{slip}': this column is ignored. Did you mean"):
        read_observations(saved(f"species,biomass_observed,{slip} / Cod,1,2"), NAMES)


def test_yields_by_gear(saved):
    path = saved("species,gear,yield_observed / Cod,net,3 / Dab,,4 / Dab,net,")
    assert read_gear_yields(path, ["Dab", "net"], NAMES) == [(1, 1, 3), (0, 2, 4)]
    with pytest.raises(ValueError, match="no gear 'net'"):
        read_gear_yields(path, ["Dab"], NAMES)


@pytest.mark.parametrize("column", ["cutoff", "ssb_observed", "B"])
def test_a_column_of_numbers_that_nothing_reads_is_named(saved, column):
    with pytest.warns(UserWarning, match=f"no effect on calibration: '{column}'"):
        read_observations(saved(f"species,w_inf,id,biomass_observed,{column} / Cod,9,1,1,2"), NAMES)


def test_a_biomass_in_the_gear_table_is_named_unless_it_is_the_species_table_too(saved):
    path = saved("species,gear,l50,yield_observed,biomass_observed / Cod,net,9,3,5")
    with pytest.warns(UserWarning, match="no effect on calibration: 'biomass_observed'"):
        read_gear_yields(path, ["net"], NAMES)
    read_gear_yields(path, ["net"], NAMES, is_species_table=True)
