"""`with_inputs`, and the same inputs in a setup, change what they name and nothing else."""

import pickle

import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import grid, solver, transport
from tests.editing.models import (
    COARSE,
    GEARS,
    OBSERVED,
    PRESET,
    TABLE,
    as_observed,
    biomass,
    calibrated,
    inputs,
)
from tests.helpers import Senescence, close, exactly, simulate
from tests.io.mizer.helpers import SPECIES, saved

CURVES = ["encounter__curve", "feeding__curve", "metabolism__curve", "mortality__curve"]


@pytest.mark.parametrize(
    "changes",
    [
        {"fishing__effort": 0.7, "species__w_mat[Shoaler]": 120},
        {"species__interaction[Bigmouth, Shoaler]": 0.0, "species__w_inf[Bigmouth]": 5e4},
        {"species__r_max": None, "species__k_vb[Grunter]": None, "fishing__effort": None},
        {"mortality__curve": lambda w: 0.3 * w**-0.1},
        {"fishing__effort": xr.DataArray([0.0, 1.0], {"time": [0, 2]})},
        inputs(),
    ],
)
def test_an_edited_model_runs_as_a_setup_with_the_same_inputs_does(changes):
    before = dict(PRESET.reference_inputs)
    exactly(biomass(PRESET.with_inputs(changes), COARSE), biomass(PRESET, changes | COARSE))
    assert PRESET.reference_inputs == before


def test_a_key_names_one_cell_by_predator_and_then_prey():
    matrix = np.array(PRESET.reference_inputs["species__interaction"])
    matrix[4, 1] = 0.05
    for key in ("Bigmouth, Shoaler", "Bigmouth,Shoaler", "prey=Shoaler, species=Bigmouth"):
        edited = PRESET.with_inputs({f"species__interaction[{key}]": 0.05})
        exactly(edited.reference_inputs["species__interaction"], matrix)


def test_a_name_with_a_comma_and_brackets_is_still_one_name():
    model = saved("plain").with_inputs({f"species__interaction[{SPECIES[2]}, {SPECIES[2]}]": 0.0})
    assert (model.reference_inputs["species__interaction"] == 0).values.tolist() == [
        [False] * 3,
        [False] * 3,
        [False, False, True],
    ]


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("species__interaction[Maw, Mul]", "no label 'Mul'. Did you mean 'Mull'"),
        ("fishing__catchability[Dart, net]", r"in the order \[gear, species\]"),
        ("fishing__catchability[line, Dart]", "no such pair. Add it with model.add_gears"),
    ],
)
def test_a_wrong_cell_is_refused(key, message):
    with pytest.raises(ValueError, match=message):
        calibrated().with_inputs({key: 0.5})


def test_one_cell_can_be_swept_and_continued():
    key = "species__interaction[Bigmouth, Shoaler]"
    first = simulate(PRESET, 1, COARSE, sweep={key: [0.0, 1.0]})
    both = biomass(PRESET, COARSE, 2, initial=first)
    close(both[0], biomass(PRESET, COARSE | {key: 0.0}))


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_its_own_table_leaves_a_calibrated_model_at_its_observations(order):
    again = xss.read_species(TABLE.iloc[order], gears=GEARS.iloc[order[::-1]])
    as_observed(biomass(calibrated(), again))
    as_observed(biomass(calibrated().with_inputs(again)))


def test_a_table_sets_its_own_columns_of_a_saved_model_and_keeps_the_rest():
    model = saved("arrays")
    table = simulate(model, 0.1).sizespec.species_table()[["w_inf", "erepro"]].to_pandas()
    table["erepro"] = [0.2, np.nan, 0.03]  # a gap leaves the model's value
    expected = biomass(model, {"species__erepro": [0.2, 0.05, 0.03]})
    close(biomass(model, xss.read_species(table[::-1].reset_index())), expected, 1e-12)


@pytest.mark.parametrize(
    "named",
    [
        {"fishing__name": ["line", "net"]},
        {"fishing__name": ["seine", "hook"], "fishing__effort": {"seine": 0.5, "hook": 1.0}},
        xss.read_species(TABLE.assign(gear=["net", "net", "line"])),
        xss.read_species(TABLE, gears=GEARS[["species", "gear"]]),
    ],
)
def test_naming_gears_keeps_their_catchability_and_selectivity(named):
    as_observed(biomass(calibrated(), named))


def test_a_calibrated_model_still_knows_which_pairs_its_gears_list():
    setup = xss.create_setup(calibrated(), inputs={"fishing__catchability": 2.0})
    assert setup["fishing__catchability"].values.tolist() == [[2, 2, 0], [0, 0, 2]]


def test_a_saved_model_takes_wholly_other_species_and_gears_with_a_warning():
    table = xss.read_species(TABLE.assign(w_inf=[40, 400, 8000], species=list("abc"), gear="seine"))
    with pytest.warns(UserWarning, match="has other (species|gears) than the model") as said:
        setup = xss.create_setup(saved("arrays"), inputs=table)
    assert len(said) == 2 and "mortality__curve" not in setup and "plankton__capacity" in setup


def test_a_presets_example_species_give_way_wholesale():
    table = TABLE.assign(species=["Silverling", "Shoaler", "Bigmouth"])
    setup = xss.create_setup(PRESET, inputs=xss.read_species(table))
    assert "species__r_max" not in setup


def test_a_table_of_other_species_is_said_and_keeps_those_in_common():
    with pytest.warns(UserWarning, match="other species.*Dart are left out.*model.add_species"):
        fewer = biomass(calibrated(), xss.read_species(TABLE[1:]))
    exactly(fewer, biomass(calibrated().drop_species("Dart")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"species__erepro[Maw]": 0.5}}, r"erepro\[Maw\] overrides .*calibrated"),
        ({"inputs": xss.read_species(TABLE.assign(r_max=1e9))}, "r_max.*model.with_inputs"),
        ({"inputs": {"recruitment__maximum": 1e9}}, "maximum overrides .* species__r_max"),
        ({"inputs": {"feeding__curve": lambda w: 30 * w**0.7}}, "overrides .* species__h"),
        ({"sweep": {"species__r_max": [1e9, 1e10]}}, "one number overrides all"),
    ],
)
def test_overriding_a_calibrated_value_is_said(options, message):
    with pytest.warns(UserWarning, match=message):
        xss.create_setup(calibrated(), years=1, **options)


def test_a_calibrated_value_is_changed_on_purpose_without_a_word():
    model = calibrated()
    edited = model.with_inputs({"species__r_max[Maw]": 1e5})
    exactly(biomass(edited), biomass(model, sweep={"species__r_max[Maw]": [1e5]})[0])
    with pytest.warns(UserWarning, match="overrides the model's calibrated species__r_max"):
        xss.create_setup(edited, inputs={"species__r_max[Dart]": 1e5})


def test_a_changed_column_that_the_calibration_has_overtaken_is_said():
    with pytest.warns(UserWarning, match="species__k_vb has no effect, as h or age_mat is given"):
        xss.create_setup(calibrated(), inputs=xss.read_species(TABLE.assign(k_vb=0.3)))


@pytest.mark.parametrize(
    ("key", "curve"),
    [("species__w_mat[Dart]", "growth__maturity[Dart]"), ("species__h", "feeding__curve")],
)
def test_a_trait_behind_a_stored_curve_is_said_with_the_way_back(key, curve):
    with pytest.warns(UserWarning, match="has no effect") as said:
        saved("arrays").with_inputs({key: 13.0})
    assert f"'{curve}': None" in str(said[0].message)


@pytest.mark.parametrize(
    ("name", "output"),
    [
        ("encounter__curve", "encounter__search_volume"),
        ("metabolism__curve", "metabolism__rate"),
        ("mortality__curve", "mortality__rate"),
        ("growth__maturity", "growth__allocated"),
        ("fishing__curve", "fishing__selectivity"),
        ("feeding__curve", "feeding__level"),
    ],
)
def test_none_gives_one_species_its_formula_and_leaves_the_others_their_curves(name, output):
    def rates(model):
        return simulate(model, 0.1, outputs=[output])[output].isel(time=0)

    model = saved("arrays")
    stored, formula = rates(model), rates(model.with_inputs({name: None}))
    mixed = rates(model.with_inputs({f"{name}[Grey mull]": None}))
    assert not stored.sel(species="Grey mull").equals(formula.sel(species="Grey mull"))
    close(mixed.sel(species="Grey mull"), formula.sel(species="Grey mull"))
    close(mixed.drop_sel(species="Grey mull"), stored.drop_sel(species="Grey mull"))


def test_none_for_each_species_is_none_for_all():
    model = saved("arrays").with_inputs({f"mortality__curve[{name}]": None for name in SPECIES})
    assert "mortality__curve" not in model.reference_inputs


def test_the_cost_of_activity_comes_back_with_the_formula_for_metabolism():
    model = saved("arrays").with_inputs({"metabolism__curve[Dart]": None, "species__k[Dart]": 2.0})
    out = simulate(model, 0.1, outputs=["metabolism__rate"]).sel(species="Dart").isel(time=0)
    mass, rate = out["size"], out["metabolism__rate"]
    expected = out["species__ks"] * mass ** out["species__p"] + 2 * mass
    close(rate[rate > 0], expected[rate > 0])


def test_a_curve_with_gaps_at_some_sizes_is_still_refused():
    curve = saved("arrays").reference_inputs["mortality__curve"]
    with pytest.raises(ValueError, match="mortality__curve is NaN at"):
        saved("arrays").with_inputs({"mortality__curve": curve.where(curve["size"] < 100)})


def test_a_forcing_under_a_curve_of_some_species_is_refused():
    model = saved("arrays").with_inputs({"mortality__curve[Dart]": None})
    with pytest.raises(ValueError, match="mortality__constant cannot vary in time"):
        xss.create_setup(
            model, inputs={"mortality__constant": xr.DataArray([1, 2], {"time": [0, 1]})}
        )


def test_a_model_with_curves_for_some_species_can_be_calibrated():
    model = saved("arrays").with_inputs({f"{name}[Dart]": None for name in CURVES})
    observed = OBSERVED.assign(species=SPECIES, biomass_observed=[3e11, 2e11, 1e11])
    matched = xss.calibrate(xss.create_setup(model), model, observed).model
    close(biomass(matched).sel(species=SPECIES), observed["biomass_observed"], 1e-8)


AVERAGED = {"grid": grid.Averaged, "transport": transport.Exponential, "solver": solver.Tridiagonal}


@pytest.mark.parametrize("processes", [{}, AVERAGED])
def test_a_larger_species_extends_the_grid_of_a_calibrated_model(processes):
    model, larger = calibrated(**processes), {"species__w_inf[Maw]": 9e4}
    before, after = (simulate(one, 3) for one in (model, model.with_inputs(larger)))
    close(after["size"][: before.sizes["size"]], before["size"], 1e-12)
    assert after["edge"][-1] > 1.5 * 9e4
    close(after.sizespec.biomass()[0], before.sizespec.biomass()[0], 1e-11)
    exactly(biomass(model, larger | COARSE), biomass(model.with_inputs(larger)))


def test_an_edited_model_shares_no_memory_with_what_it_was_given():
    values = xr.DataArray([0.5, 0.5, 0.5], {"species": TABLE["species"].tolist()})
    model = calibrated().with_inputs({"species__alpha": values})
    values[:] = 0.1
    assert (model.reference_inputs["species__alpha"] == 0.5).all()


def test_a_printed_model_shows_where_each_value_came_from(tmp_path):
    model = calibrated().with_inputs({"species__beta": 100.0, "species__h[Maw]": 20.0})
    xss.save_model(model, tmp_path / "sea.zip")
    for one in (model, xss.load_model(tmp_path / "sea.zip"), pickle.loads(pickle.dumps(model))):
        text = " ".join(repr(one).split())
        for line in ["edited: beta = 100", "calibrated and edited: h =", "preset: dt = 0.1"]:
            assert line in text
        assert "from its setup: classes = 40" in text
        assert "calibrated and edited" in one._repr_html_()
    assert "from its file: masses" in repr(saved("plain"))


def test_a_setup_from_before_an_edit_or_a_swap_is_said():
    setup = xss.create_setup(calibrated(), years=1)
    with pytest.warns(UserWarning, match="not made for this model, and its own species__alpha"):
        xss.run(setup, calibrated().with_inputs({"species__alpha[Maw]": 0.5}))
    with pytest.warns(UserWarning, match="not made for this model.*species__r_max"):
        xss.run(xss.create_setup(PRESET, years=1, inputs=inputs()), calibrated())
    with pytest.warns(UserWarning, match="calibrated before its old_age changed"):
        setup = setup.assign(old_age__rate=0.2)
        xss.run(setup, calibrated().update_processes({"old_age": Senescence}))


def test_a_table_in_another_order_leaves_the_model_its_own():
    edited = calibrated().with_inputs(xss.read_species(TABLE[::-1].assign(z0=[0.3, 0.2, 0.1])))
    assert edited.reference_inputs["species__name"] == ["Dart", "Mull", "Maw"]
    exactly(biomass(edited), biomass(calibrated(), {"species__z0": [0.1, 0.2, 0.3]}))


def test_a_gear_table_without_curves_keeps_them_and_says_what_it_changes_in_vain():
    columns = GEARS[["gear", "species", "catchability", "knife_edge_size"]]
    as_observed(biomass(calibrated(), xss.read_species(TABLE, gears=columns)))
    changed = xss.read_species(TABLE, gears=columns.assign(knife_edge_size=[5, 70, 4000]))
    with pytest.warns(UserWarning, match=r"knife_edge_size\[Dart\] has no effect"):
        xss.create_setup(calibrated(), inputs=changed)
    assert xr.Dataset(changed)["fishing__catchability"].shape == (2, 3)


def test_a_gear_table_that_lacks_a_pair_is_said():
    with pytest.warns(UserWarning, match=r"does not list \[net, Dart\], so .* is now 0"):
        xss.create_setup(calibrated(), inputs=xss.read_species(TABLE, gears=GEARS[1:]))


def test_a_trait_acts_without_a_word_once_its_curve_is_given_back():
    model = saved("arrays")
    later = model.with_inputs({"species__w_mat[Dart]": 20, "growth__maturity[Dart]": None})
    mature = simulate(later, 0.1)["growth__mature"].sel(species="Dart")
    steepness = np.log(3) / np.log(20 / model.reference_inputs["species__w_mat25"].values[0])
    close(mature[mature > 0], (1 / (1 + (20 / mature["size"]) ** steepness))[mature > 0])
