"""Adding, dropping and renaming species and gears."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit
from tests.editing.models import (
    COARSE,
    GEARS,
    OBSERVED,
    PRESET,
    SHARK,
    TABLE,
    as_observed,
    biomass,
    calibrated,
    inputs,
)
from tests.editing.test_with_inputs import AVERAGED
from tests.helpers import close, exactly, simulate
from tests.io.mizer.helpers import OBJECTS, SPECIES, published, saved

IN_MIZER = {
    name: np.array(values, float)
    for name, *values in map(str.split, (OBJECTS / "edits.txt").read_text().splitlines())
}
LATER = {"species__w_mat[Grey mull]": 250, "growth__maturity": None}
DERIVED = {f"species__{trait}[Grey mull]": None for trait in ("w_mat25", "h", "ks", "gamma")}
HOOK = pd.DataFrame({"gear": ["hook"], "species": ["Mull"], "knife_edge_size": [200]})


@pytest.mark.parametrize(
    ("case", "name", "edit"),
    [
        ("without_middle", "arrays", lambda m: m.drop_species(["Grey mull"])),
        ("without_largest", "arrays", lambda m: m.drop_species(SPECIES[2])),
        ("without_first_of_matrix", "matrix", lambda m: m.drop_species("Dart")),
        ("later_maturity", "arrays", lambda m: m.with_inputs(LATER)),
        (
            "metabolism",
            "arrays",
            lambda m: m.with_inputs({"species__ks[Dart]": 3, "metabolism__curve": None}),
        ),
        ("derived_again", "plain", lambda m: m.with_inputs(LATER | DERIVED)),
    ],
)
def test_an_edit_gives_what_it_gives_in_mizer(case, name, edit):
    close(simulate(edit(saved(name)), 5).sizespec.biomass()[-1], IN_MIZER[case], 1e-11)


def test_editing_a_model_of_traits_alone_is_like_editing_its_table():
    def of(table, gears):
        return biomass(
            PRESET, xss.read_species(table, gears=gears) | COARSE | {"fishing__effort": 1}
        )

    model = PRESET.with_inputs(inputs() | {"fishing__effort": 1})
    spear = pd.DataFrame(
        {"gear": ["spear", "line"], "species": "Shark", "catchability": [0.2, 0.1]}
    )
    close(
        biomass(model.add_species(SHARK, gears=spear)),
        of(pd.concat([TABLE, SHARK]), pd.concat([GEARS, spear])),
    )
    close(biomass(model.drop_species("Dart")), of(TABLE[1:], GEARS[1:]))
    close(biomass(model.add_gears(HOOK)), of(TABLE, pd.concat([GEARS, HOOK])))
    close(biomass(model.drop_gears("line")), of(TABLE, GEARS[:2]))


def without_effect(model):
    """The biomass of the other species, where the sharks are there in name only."""
    absent = {"community__abundance[Shark]": 0.0, "species__erepro[Shark]": 0.0}
    return biomass(model.add_species(SHARK).with_inputs(absent)).drop_sel(species="Shark")


@pytest.mark.parametrize("processes", [{}, AVERAGED])
def test_a_new_species_leaves_the_others_their_calibration(processes):
    as_observed(without_effect(calibrated(**processes)))


@pytest.mark.parametrize("name", ["plain", "matrix", "own_kernel", "eggs", "ricker", "logistic"])
def test_a_new_species_leaves_the_others_their_stored_curves(name):
    close(without_effect(saved(name)), biomass(saved(name)), 1e-9)


def test_a_new_species_takes_the_formulas_among_stored_curves():
    shark = SHARK.assign(k=0.1, z0=0.05, h=20.0).drop(columns="k_vb")
    wanted = ["mortality__rate", "metabolism__rate", "encounter__search_volume", "growth__mature"]
    out = simulate(saved("arrays").add_species(shark), 0.1, outputs=wanted).isel(time=0)
    out = out.sel(species="Shark", size=slice(1, 4e5))
    mass, traits = out["size"], out["species__table"].to_series()
    assert mass[-1] > 2e5 and (out["community__abundance"] > 0).all()
    close(out["mortality__rate"], 0.05)
    close(out["metabolism__rate"], traits["ks"] * mass ** traits["p"] + 0.1 * mass)
    close(out["encounter__search_volume"], traits["gamma"] * mass ** traits["q"])
    assert out["growth__mature"].sel(size=2e4, method="ffill") < 0.01 < out["growth__mature"][-1]


@pytest.mark.parametrize("make", [calibrated, lambda: saved("plain")])
def test_a_smaller_egg_moves_no_other_species_eggs(make):
    def eggs(model):
        out = simulate(model, 0.1, outputs=["community__first"])
        return out["size"].values[out["community__first"].values[0].astype(int)]

    fry = pd.DataFrame({"species": ["Fry"], "w_inf": [5.0], "w_min": [1e-5]})
    after = eggs(make().add_species(fry))
    close(after[:-1], eggs(make()), 1e-12)
    assert 5e-6 < after[-1] <= 1e-5


@pytest.mark.parametrize("processes", [{}, AVERAGED])
def test_dropping_a_species_is_like_having_none_of_it(processes):
    model = calibrated(**processes)
    none = biomass(model, {"community__abundance[Maw]": 0.0}).drop_sel(species="Maw")
    close(biomass(model.drop_species("Maw")), none, 1e-10)


@pytest.mark.parametrize("name", ["curonian-2res", "tasmania-mr", "prydz-ther", "shiny"])
@pytest.mark.filterwarnings("ignore:.*params.rd")  # what the reader says of the file
def test_published_models_with_resources_or_niches_can_be_edited(name):
    model = xss.read_mizer(published(name))
    first, *others = model.reference_inputs["species__name"]
    empty = {f"community__abundance[{x}]": 0.0 for x in [first]}
    start = simulate(model, 0.1)["community__abundance"].isel(time=0, drop=True)
    none = biomass(model, {"community__abundance": start} | empty, 1)
    close(biomass(model.drop_species(first), years=1), none.drop_sel(species=first), 1e-9)
    table = pd.DataFrame({"species": ["New"], "w_inf": [500.0], "erepro": [0.0]})
    table = table.assign(temp_min=-3, temp_max=10) if "temperature" in model else table
    longer = model.add_species(table).with_inputs({"community__curve[New]": 0.0})
    close(biomass(longer, years=1).drop_sel(species="New"), biomass(model, years=1), 1e-9)
    renamed = biomass(model.rename({first: "zzz"}), years=1).sel(species=["zzz", *others])
    exactly(renamed, biomass(model, years=1).sel(species=[first, *others]))


def test_a_series_of_species_keeps_each_ones_traits():
    def table(model):
        return simulate(model, 0.1)["species__table"].drop_sel(trait="gamma").fillna(-1)

    model = xss.models.trait_based
    close(table(model.drop_species("3")), table(model).drop_sel(species="3"))
    close(table(model.add_species(SHARK.drop(columns="k_vb")))[:, :-1], table(model))


def test_a_species_can_be_dropped_from_schools():
    model = xss.models.shin_cury
    first, *others = model.reference_inputs["species__name"]
    assert xss.create_setup(model.drop_species(first))["species"].values.tolist() == others


@pytest.mark.parametrize(
    ("matrix", "expected"),
    [
        (None, [[0.5] * 4] * 4),
        ([[0.2]], [[0.5] * 4] * 3 + [[0.5, 0.5, 0.5, 0.2]]),
        (np.arange(16).reshape(4, 4) / 16, np.arange(16).reshape(4, 4) / 16),
    ],
)
def test_the_interaction_is_of_all_species_or_of_the_new_ones(matrix, expected):
    model = calibrated().with_inputs({"species__interaction": np.full((3, 3), 0.5)})
    exactly(model.add_species(SHARK, matrix).reference_inputs["species__interaction"], expected)


def test_observations_follow_the_species_and_calibrate_the_edited_model():
    shark = StringIO(SHARK.assign(biomass_observed=1e10).to_csv(sep=";", decimal=",", index=False))
    model = calibrated().drop_species("Dart").add_species(shark).rename({"Maw": "Cod"})
    assert model.observations["biomass_observed"].to_dict() == {
        "Mull": 1.5e12,
        "Cod": 2e11,
        "Shark": 1e10,
    }
    matched = xss.calibrate(xss.create_setup(model), model).model
    close(biomass(matched), [2e11, 1.5e12, 1e10], 1e-8)


def test_a_new_gear_waits_for_its_effort_and_then_fishes_beside_stored_selectivity():
    hook = HOOK.assign(species="Grey mull", catchability=0.5)
    model = saved("arrays").add_gears(hook)
    exactly(biomass(model), biomass(saved("arrays")))
    wanted = {"outputs": ["fishing__mortality"]}
    before = simulate(saved("arrays"), 0.1, **wanted)["fishing__mortality"][0]
    after = simulate(model, 0.1, {"fishing__effort[hook]": 2.0}, **wanted)["fishing__mortality"][0]
    added = (after - before).sel(size=slice(1, 900))
    close(added, (added["species"] == "Grey mull") * (added["size"] >= 200) * 1.0, atol=1e-14)


def test_a_gear_is_added_to_one_that_catches_all():
    model = PRESET.with_inputs({"fishing__effort": 0.3}).add_gears(HOOK.assign(species="Shoaler"))
    exactly(biomass(model, {"fishing__effort[hook]": 0}), biomass(PRESET, {"fishing__effort": 0.3}))


def test_names_may_change_places():
    model = calibrated().rename({"Dart": "Maw", "Maw": "Dart", "net": "seine"})
    exactly(
        biomass(model).sel(species=["Maw", "Mull", "Dart"]),
        biomass(calibrated()).sel(species=list(TABLE["species"])),
    )
    assert model.reference_inputs["fishing__effort"].sel(gear="seine") == 0.5
    assert model.observations["biomass_observed"]["Dart"] == 2e11


def test_a_species_and_a_gear_of_one_name_are_renamed_together_or_apart():
    model = calibrated().rename({"line": "Maw"})
    for key, gears in [("Maw", ["net", "Cod"]), ("species=Maw", ["net", "Maw"])]:
        renamed = model.rename({key: "Cod"}).reference_inputs
        assert (renamed["species__name"][2], renamed["fishing__name"]) == ("Cod", gears)


def test_a_users_values_and_state_by_species_follow_an_edit():
    @xs.process
    class Worms(kit.Sized):
        harm = kit.by_species(0.1, "deaths at full load", "yr-1")
        load = kit.state("species", "load", "1", default=0.25)
        change = kit.change_of("load")
        deaths = kit.term("mortality", "deaths", "yr-1")

        def run_step(self):
            self.change = 1 - self.load
            self.deaths[:] = (self.harm * self.load)[:, None]

    model = PRESET.update_processes({"worms": Worms})
    setup = xss.create_setup(model, inputs=inputs() | {"worms__harm": [0.3, 0.2, 0.05]})
    model = xss.calibrate(setup, model, OBSERVED).model.add_species(SHARK).drop_species("Dart")
    own = model.reference_inputs
    assert own["worms__harm"].to_series().to_dict() == {"Mull": 0.2, "Maw": 0.05, "Shark": 0.1}
    close(own["worms__load"][:2], 1.0, 1e-9)


def test_a_fitted_model_keeps_its_estimates_through_an_edit():
    setup = xss.create_setup(PRESET, years=3, inputs=inputs() | {"species__r_max": 1e9})
    seen = {
        "biomass": {"values": xss.run(setup, PRESET).sizespec.biomass()[1:] * 1.2, "error": 0.1}
    }
    fitted = xss.fit(setup, PRESET, {"species__r_max": (1e6, 1e12)}, seen, spin_up=1).model
    exactly(biomass(fitted, inputs()), biomass(fitted))
    close(without_effect(fitted), biomass(fitted), 1e-3)  # gamma follows the last class
    with pytest.warns(UserWarning, match="overrides the model's fitted species__r_max"):
        xss.create_setup(fitted, inputs={"species__r_max": 1e9})


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.drop_species("Mul"), "no species 'Mul'. Did you mean 'Mull'"),
        (lambda m: m.drop_species(TABLE["species"]), "at least one species"),
        (lambda m: m.drop_gears(["net", "line"]), "at least one gear.*effort to 0"),
        (lambda m: m.add_species(TABLE[:1]), "has the species 'Dart' already"),
        (lambda m: m.add_gears(GEARS[1:2]), "'net' catches Mull already"),
        (lambda m: m.add_gears(HOOK.assign(species="Cod")), "'Cod' is not in the species table"),
        (lambda m: m.rename({"Dart": "Maw"}), "two of the model's species would be named 'Maw'"),
        (lambda m: m.rename({"nett": "x"}), "no species or gear 'nett'. Did you mean 'net'"),
        (lambda m: m.with_inputs({"species__w_mt": 1}), "Did you mean 'species__w_mat'"),
        (lambda m: m.with_inputs({"species__alpha": 2}), "alpha must be at most 1"),
        (lambda _: xss.models.maury.add_species(SHARK), "names each species.*species.Single"),
        (lambda _: xss.models.maury.add_gears(HOOK), "Swap in fishing.Gears"),
    ],
)
def test_a_wrong_edit_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        edit(calibrated())


def test_a_preset_without_a_species_is_no_longer_an_example():
    model = PRESET.drop_species("Silverling")
    table = model.reference_inputs["species__w_inf"].rename("w_inf").to_dataframe().reset_index()
    exactly(biomass(model, xss.read_species(table)), biomass(model))


def test_calibrating_an_edited_model_keeps_its_reproduction_levels():
    def levels(model):
        report = xss.calibrate(xss.create_setup(model), model).report
        return report["reproduction_level"].values

    setup = xss.create_setup(PRESET, inputs=inputs())
    model = xss.calibrate(setup, PRESET, OBSERVED, reproduction_level=[0.3, 0.5, 0.7]).model
    assert not [name for name in model.observations if name.startswith("_")]
    edited = model.drop_species("Mull").add_species(SHARK.assign(biomass_observed=1e10))
    close(levels(edited), [0.3, 0.7, 0.25], 1e-9)
    assert levels(model.with_inputs({"species__r_max[Maw]": np.inf})).tolist() == [0.3, 0.5, 0]


def test_a_fits_draws_leave_an_edit_of_another_species_alone():
    setup = xss.create_setup(calibrated(), years=3)
    values = xss.run(setup, calibrated()).sizespec.biomass()[1:]
    seen = {"biomass": {"values": values, "error": 0.01}}
    fitted = xss.fit(setup, calibrated(), {"species__r_max[Maw]": (1e3, 1e12)}, seen)
    edited, draws = fitted.model.with_inputs({"species__r_max[Dart]": 1e9}), fitted.draws(3)
    r_max = xss.create_setup(edited, sweep=draws)["species__r_max"]
    assert (r_max.sel(species="Dart") == 1e9).all()
    exactly(r_max.sel(species="Maw"), draws["species__r_max"].sel(species="Maw"))


def test_a_run_goes_on_with_a_species_more_or_fewer():
    model = calibrated()
    past = simulate(model, 2, sweep={"fishing__effort[net]": [0.0, 1.0]})
    last = past.sizespec.biomass().isel(time=-1)
    invaded = simulate(model.add_species(SHARK), 1, initial=past).sizespec.biomass().isel(time=0)
    close(invaded.drop_sel(species="Shark"), last, 1e-11)
    close(
        invaded.sel(species="Shark"),
        simulate(model.add_species(SHARK), 1).sizespec.biomass()[0, -1],
    )
    gone = biomass(model, {"community__abundance[Maw]": 0.0}, initial=past).drop_sel(species="Maw")
    close(biomass(model.drop_species("Maw"), initial=past), gone, 1e-10)
    with pytest.raises(ValueError, match="initial has the species Maw, where the model has Cod"):
        xss.create_setup(model.rename({"Maw": "Cod"}), years=1, initial=past)


def test_swept_values_go_on_for_the_species_that_had_them():
    alpha = xr.DataArray([[0.5, 0.6, 0.7]], dims=("sample", "species"))
    sweep = {"fishing__catchability[line]": [0.5, 0.9], "species__alpha": alpha}
    past = simulate(calibrated(), 1, sweep=sweep)
    line = pd.DataFrame({"gear": ["line"], "species": ["Shark"], "catchability": [0.01]})
    invaded = calibrated().add_species(SHARK.assign(alpha=0.4), gears=line)
    for start in (past, past.isel(fishing__catchability_line=1, sample=0)):
        setup = xss.create_setup(invaded, years=1, initial=start)
        exactly(setup["species__alpha"].values.ravel(), [0.5, 0.6, 0.7, 0.4])
        exactly(
            setup["fishing__catchability"].sel(gear="line").values.ravel()[-4:], [0, 0, 0.9, 0.01]
        )


def test_a_fits_draws_pass_through_an_invasion_and_an_extinction():
    setup = xss.create_setup(calibrated(), years=3)
    seen = {
        "biomass": {"values": xss.run(setup, calibrated()).sizespec.biomass()[1:], "error": 0.01}
    }
    fitted = xss.fit(setup, calibrated(), {"species__r_max[Maw]": (1e3, 1e12)}, seen, spin_up=1)
    draws = fitted.draws(2)
    r_max = xss.create_setup(fitted.model.add_species(SHARK), sweep=draws)["species__r_max"]
    exactly(r_max.drop_sel(species="Shark"), draws["species__r_max"])
    exactly(r_max.sel(species="Shark"), 1e6)
    none = biomass(fitted.model, {"community__abundance[Dart]": 0.0}, sweep=draws)
    close(
        biomass(fitted.model.drop_species("Dart"), sweep=draws),
        none.drop_sel(species="Dart"),
        1e-10,
    )


@pytest.mark.filterwarnings("ignore:.*grow out of")
@pytest.mark.parametrize("rounding", [1 - 2e-15, 1.0, 1 + 2e-15])
def test_the_largest_species_gains_no_class_from_a_longer_grid(rounding):
    top = saved("plain").reference_inputs["grid__masses"].values[-1]
    growing = {f"species__w_max[{SPECIES[2]}]": top * rounding, "growth__allocation": 0.5}
    model = saved("plain").with_inputs(growing)
    close(
        biomass(model.add_species(SHARK).drop_species("Shark"), years=8),
        biomass(model, years=8),
        1e-10,
    )


def test_an_interaction_is_added_to_a_model_that_has_one_number():
    matrix = calibrated().add_species(SHARK, [[0.2]]).reference_inputs["species__interaction"]
    exactly(matrix, [[1] * 4] * 3 + [[1, 1, 1, 0.2]])


def test_a_closed_stock_is_not_taken_for_a_gear_table():
    sea, closed = xss.models.multispecies, {"fishing__catchability[Bigmouth]": 0}
    net = pd.DataFrame({"gear": ["net"], "species": ["Shoaler"], "catchability": [0.4]})

    def catchability(model, species, **options):
        return xss.create_setup(model, **options)["fishing__catchability"].sel(species=species)

    assert catchability(sea.with_inputs(closed).add_species(SHARK), "Shark") == 1
    reopened = {"fishing__catchability": 0.5}
    found = catchability(sea.with_inputs(closed).add_gears(net), "Bigmouth", inputs=reopened)
    assert found.values.tolist() == [0.5, 0]
    by_pair = sea.with_inputs({"fishing__catchability": np.full((1, 5), 0.3)})
    assert catchability(by_pair.add_species(SHARK), "Shark") == 0
