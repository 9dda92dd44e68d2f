"""A value in a table has an effect, or a warning says that it has none."""

import warnings

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import exactly, simulate
from tests.io.tables.test_tables import MATRIX, SPECIES, table
from xsizespec.io.tables import read_effort, read_species


def told(species, *others):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        read_species(table(species), *(text and table(text) for text in others))
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("depth_max,latin / a,80,20,Gadus", "a run: 'depth_max'."),
        ("biomass_observed / a,80,5", "'biomass_observed'. To match them, give the table to"),
        ("yield_observed / a,80,5 t", "no effect on a run: 'yield_observed'"),
        ("ssb_observed / a,80,5 t", "no effect on a run: 'ssb_observed'"),
        ("longevity / a,80,5", "no effect on a run: 'longevity'"),
        ("eRepro / a,80,0.5", "mizer would not read the column"),
        ("w_mat (g) / a,80,9", "Call it 'w_mat'"),
        ("e_ext / a,80,1", "Call it 'E_ext'"),
        ("k_vb / a,80,0 / b,80,1", "read as a gap for a."),
        ("h,k_vb / a,80,99,1 / b,80,,1", "'k_vb': h is given, so this column has no effect for a."),
        ("h,age_mat / a,80,99,1", "'age_mat': h is given"),
        ("age_mat,k_vb / a,80,9,1", "'k_vb': age_mat is given"),
        ("t0 / a,80,-1", "there is no k_vb"),
        ("d / a,80,-1", "there is no z_ext"),
        ("ks,fc / a,80,9,0.1", "'fc': ks is given"),
        ("gamma,f0 / a,80,1e-9,0.5", "'f0': gamma is given"),
        ("ppmr_min / a,80,9", "pred_kernel_type is not box"),
        ("pred_kernel_type,beta / a,80,box,9 / b,80,,9", "no effect for a."),
        ("sel_func,l50 / a,80,knife_edge,9", "'l50': sel_func is not sigmoid_length or double"),
        ("gear,knife_edge_size,l50 / a,80,net,5,9", "'l50': without a sel_func"),
        ("sel_func,l25,l50,knife_edge_size / a,80,sigmoid_length,4,5,9", "is not knife_edge"),
        ("sel_func,l25,l50,l50_right / a,80,sigmoid_length,4,5,9", "'l50_right': sel_func"),
    ],
)
def test_what_has_no_effect_is_told(text, message):
    (warning,) = told("species,w_inf," + text)
    assert message in warning


@pytest.mark.parametrize(
    "text",
    [
        "species,w_inf,biomass_observed,id,latin / a,80,NA,7,Gadus",
        "Species,W_inf,Beta / a,80,100",  # mizer refuses this table, so it cannot differ
        "species,w_inf,k_vb,gamma,f0,ks,fc / a,80,1,1e-9,0.5,2,0.1",  # f0 and fc still set h
        f"species,w_inf,w_mat,k_vb,age_mat / a,80,10,1,{np.log(2)}",  # half the length at ln 2
    ],
)
def test_what_loses_nothing_is_quiet(text):
    assert told(text) == []


def test_gear_tables_and_tables_of_schools_tell_too():
    spelling, dropped, observed = told(
        SPECIES, None, "species,gear,Catchability,yield_observed,cost / N pout,x,2,9,1"
    )
    assert "Call it 'catchability'" in spelling and "a run: 'cost'." in dropped
    assert "'yield_observed'" in observed
    (dropped,) = told("species,l_inf,k_vb,age_mat,fecundity,biomass_observed / a,9,1,1,9,5")
    assert "'biomass_observed'" in dropped


def test_a_matrix_in_another_order_is_told_if_that_matters():
    species = "species,w_inf / N pout,3 / Anchovy,4 / Merlán,5"
    (warning,) = told(species, MATRIX)
    assert "mizer goes by position" in warning
    assert told("species,w_inf / a,3 / b,4", ",b,a / b,1,0.5 / a,0.5,1") == []


def test_a_listed_pair_has_a_curve_even_without_catchability():
    inputs = read_species(table(SPECIES), gears=table("species,gear,catchability / Merlán,net,0"))
    assert inputs["fishing__sel_func"].values.tolist() == [["", "knife_edge", ""]]


@pytest.mark.parametrize("gap", ["NA", "", "NaN"])
@pytest.mark.parametrize("corner", ["", "year"])
@pytest.mark.parametrize("first", ["?", "1"])
def test_missing_efforts_are_listed(gap, corner, first):
    text = f"{corner},a,b,c,d / 2000,?,?,?,{first} / 2001,?,?,?,1 / 2002,1,1,1,1 / 2003,?,1,1,1"
    with pytest.raises(ValueError, match=r"'a' \(2000 to 2001, 2003\), 'b' \(2000 to 2001\)"):
        read_effort(table(text.replace("?", gap)))


def test_a_gear_of_dashes_is_not_lost_in_silence():
    with pytest.warns(UserWarning, match="'a': this column holds no plain numbers"):
        assert read_effort(table(",a,b / 2000,-,1 / 2001,-,2")).values.tolist() == [[1], [2]]


@pytest.mark.parametrize("heading", [*"MKNPQBDH", "M (1/yr)"])
def test_the_capital_of_a_traits_letter_is_another_quantity(heading):
    frame = pd.DataFrame({"Species": ["a"], "w_inf": 80, "b": 2.9, heading: 0.5})
    with pytest.warns(UserWarning, match="is ignored, as in mizer, where it is not the trait"):
        inputs = xss.read_species(frame)
    assert inputs.keys() == {"species__name", "species__w_inf", "species__b"}
    assert inputs["species__b"] == 2.9


def test_capitals_are_traits_where_nothing_else_can_be_meant():
    assert xss.read_species(table("Species,W_inf,H / a,80,20"))["species__h"] == 20
    assert xss.read_species(table("Species,l_inf,A,B / a,10,0.01,3"))["species__w_inf"] == 10
    with pytest.warns(UserWarning, match="read as the trait 'm'. If it is natural mortality"):
        assert xss.read_species(table("SPECIES,W_INF,M / a,80,1.1"))["species__m"] == 1.1


def test_a_trait_in_a_table_of_new_gears_is_named():
    with pytest.warns(UserWarning, match="no effect on a run: 'a'"):
        xss.models.multispecies.add_gears(table("species,gear,a / Bigmouth,net,0.02"))


def test_a_knife_edge_by_length_is_one_at_its_mass():
    def selectivity(gears):
        inputs = xss.read_species(table("species,w_inf,a,b / a,900,0.02,2.5"), gears=table(gears))
        out = simulate(xss.models.multispecies, 0.1, inputs, outputs="fishing__selectivity")
        return out["fishing__selectivity"]

    by_length = selectivity("species,sel_func,knife_edge_length / a,knife_edge_length,25")
    exactly(by_length, selectivity("species,sel_func,knife_edge_size / a,knife_edge,62.5"))
