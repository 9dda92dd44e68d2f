"""What a sweep over whole models gives goes on and is analysed as each model's own run."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit
from tests.editing.models import SHARK, calibrated
from tests.editing.test_between_legs import EFFORT, HOOK
from tests.helpers import close, simulate

LATE_START = xr.DataArray([0, 2.0], {"time": [0, 1.5]})


SMALL = SHARK.assign(w_inf=900, w_mat=200, k_vb=0.4)


def biomass(result):
    return result.sizespec.biomass().isel(time=-1).sortby("species")


def with_other_species():
    sea = calibrated()
    less = sea.drop_species("Dart")
    return {
        "all": sea,
        "less": less,
        "more": sea.add_species(SMALL),
        "other": less.add_species(SMALL),
    }


def kept(models, keep):
    setup = xss.create_setup(calibrated(), years=2, sweep={"model": models}, inputs={EFFORT: 0.5})
    return xss.run(setup, calibrated(), keep=keep)


@pytest.mark.parametrize(
    "select",
    [
        lambda x: x,
        lambda x: x.sortby("species", ascending=False),
        lambda x: x.sel(species="Maw"),
        lambda x: x.isel(species=x["species"] != "Maw"),
    ],
)
def test_what_was_kept_of_other_species_is_read_by_name(select):
    models = with_other_species()
    result = select(kept(models, ["community__abundance", "biomass", "cv"]))
    for name, model in models.items():
        alone = select(simulate(model, 2, {EFFORT: 0.5}))
        close(result.sizespec.cv().sel(model=name), alone.sizespec.cv(), 1e-9)
        found, due = (x.sizespec.biomass(min_mass=5) for x in (result.sel(model=name), alone))
        close(*xr.align(found, due, join="right"), 1e-9)


def test_a_kept_member_with_other_species_goes_on():
    models = with_other_species()
    result = kept(models, ["community__abundance", "plankton__abundance"])
    later = simulate(calibrated(), 1, initial=result.sel(model="other"))
    close(biomass(later), biomass(simulate(models["other"], 3, {EFFORT: 0.5})), 1e-9)


def test_a_statistic_of_kept_members_is_not_computed_anew():
    sea = calibrated()
    setup = xss.create_setup(sea, years=3, sweep={EFFORT: [0, 2]})
    mean = xss.run(setup, sea, keep=["biomass", "cv"]).mean(EFFORT)
    with pytest.raises(ValueError, match="the members are no longer apart"):
        mean.sel(time=slice(1, None)).sizespec.cv()


def test_a_models_forcing_goes_on_or_is_said_to_end():
    forced = calibrated().with_inputs({f"{EFFORT}[net]": LATE_START})
    models = {"a": forced, "b": forced.with_inputs({"species__beta[Maw]": 90})}
    first, whole = (simulate(forced, years, sweep={"model": models}) for years in (1, 3))
    later = simulate(forced, 2, initial=first.sel(model="a"))
    close(biomass(later), biomass(whole.sel(model="a")), 1e-9)
    close(
        biomass(simulate(forced, 2, initial=first, sweep={"model": models})), biomass(whole), 1e-9
    )
    with pytest.warns(UserWarning, match=f"had {EFFORT} as a forcing"):
        xss.create_setup(forced, years=2, initial=first.sel(model="b"))


def test_a_forcing_that_is_not_given_again_is_named_though_it_has_not_yet_moved():
    sea = xss.models.multispecies
    first = simulate(sea, 1, {EFFORT: LATE_START})
    with pytest.warns(UserWarning, match=EFFORT):
        xss.create_setup(sea, years=2, initial=first)
    xss.create_setup(sea, years=2, initial=first, inputs={EFFORT: 0})


def test_a_member_goes_on_with_an_edit_of_its_rebuilt_model():
    models, edit = (
        {"a": calibrated(), "b": calibrated().with_inputs({EFFORT: 2})},
        {"species__beta[Maw]": 300},
    )
    member = simulate(calibrated(), 1, sweep={"model": models}).sel(model="b")
    later = simulate(xss.rebuild(member)[1].with_inputs(edit), 1, initial=member)
    close(biomass(later), biomass(simulate(models["b"].with_inputs(edit), 1, initial=member)), 1e-9)


@pytest.mark.parametrize(
    ("cases", "inputs"),
    [({"closed": 0, "by gear": {"net": 1, "line": 2}}, {}), ([0, 1], {f"{EFFORT}[net]": 0.1})],
)
def test_a_newcomer_that_misses_a_swept_number_is_told(cases, inputs):
    first, more = (
        simulate(calibrated(), 0.5, inputs, sweep={EFFORT: cases}),
        calibrated().add_gears(HOOK),
    )
    with pytest.warns(UserWarning, match="a new gear takes the model's value"):
        xss.create_setup(more, years=1, initial=first)
    xss.create_setup(more, years=1, initial=first, inputs={f"{EFFORT}[hook]": 0})


def test_none_is_no_case_of_a_sweep():
    with pytest.raises(ValueError, match="has None as a case"):
        xss.create_setup(calibrated(), sweep={"species__h[Maw]": [30, None]})


def test_a_member_goes_on_with_an_edit_that_is_also_a_case():
    base = calibrated()
    closed = base.with_inputs({EFFORT: 0.0})
    sweep = {"model": {"base": base, "closed": closed}}
    member = simulate(base, 1, sweep=sweep).sel(model="base")
    due = simulate(closed, 1, initial=simulate(base, 1), inputs={EFFORT: 0.0})
    close(biomass(simulate(closed, 1, initial=member)), biomass(due), 1e-9)
    member = simulate(closed, 1, sweep=sweep).sel(model="base")
    with pytest.warns(UserWarning, match="goes on with its own, not with the one given here"):
        xss.create_setup(closed, years=1, initial=member)


def seals(rate):
    @xs.process
    class Seals:
        mortality = kit.term("mortality", "eaten by seals", "yr-1")

        def initialize(self):
            self.mortality[:] = rate

    return Seals


def test_classes_of_one_name_are_not_taken_for_each_other():
    classes = {"few": seals(0.1), "many": seals(0.5)}
    sea = xss.models.multispecies.with_inputs({"grid__classes": 40})
    models = {name: sea.update_processes({"seals": cls}) for name, cls in classes.items()}
    first = simulate(models["few"], 1, sweep={"model": models})
    with pytest.raises(ValueError, match="the name of several classes"):
        xss.create_setup(models["few"], years=1, initial=first)
    with pytest.raises(ValueError, match="Pass each under its label"):
        xss.rebuild(first, {"seals": classes["few"]})
    close(biomass(xss.run(*xss.rebuild(first, {"seals": classes}))), biomass(first))
    later = simulate(
        sea, 1, initial=first.sel(model="many"), sweep={"model": {"m": models["many"]}}
    )
    close(biomass(later)[0], biomass(simulate(models["many"], 2)), 1e-9)


def test_a_member_goes_on_with_its_rebuilt_model_unwarned():
    sea = calibrated()
    sweep = {"model": {"a": sea, "b": sea.with_inputs({"species__beta[Maw]": 90})}, EFFORT: [0, 1]}
    member = simulate(sea, 1, sweep=sweep).sel({"model": "a", EFFORT: 1})
    later = simulate(xss.rebuild(member)[1], 1, initial=member)
    close(biomass(later), biomass(simulate(sea, 2, {EFFORT: 1})), 1e-9)


def test_schedules_of_a_sweep_may_change_at_other_times():
    cases = {year: xr.DataArray([0, 2.0], {"time": [0, year]}) for year in (1, 1.5)}
    swept = simulate(calibrated(), 3, sweep={EFFORT: cases})
    for year, effort in cases.items():
        close(
            biomass(swept.sel({EFFORT: year})),
            biomass(simulate(calibrated(), 3, {EFFORT: effort})),
            1e-9,
        )


@pytest.mark.parametrize("gears", ["hook", "net", ["net", "line"]])
@pytest.mark.parametrize("dropped", [[], ["line"]])
def test_the_catch_of_gears_selected_from_a_join(gears, dropped):
    more = calibrated().add_gears(HOOK).with_inputs({f"{EFFORT}[hook]": 0.3})
    first = simulate(calibrated().drop_gears(dropped) if dropped else calibrated(), 1)
    second = simulate(more, 1)
    joined = xr.concat([first, second], "case", data_vars="all", join="outer")
    due = second.sizespec.catch(by_gear=True).sel(gear=np.ravel(gears)).sum("gear")
    close(joined.sel(gear=gears).sizespec.catch()[1].sel(species=due["species"]), due)
    close(joined.sizespec.catch()[0].sel(species=due["species"]), first.sizespec.catch())
    with pytest.raises(ValueError, match="gears of this result were masked"):
        second.where(second["gear"] == "net").sizespec.catch()


def test_groups_of_models_have_the_biomass_of_their_mean():
    sea = calibrated()
    models = {beta: sea.with_inputs({"species__beta[Maw]": beta}) for beta in (60, 80, 100)}
    out = simulate(sea, 1, sweep={"model": models}).assign_coords(family=("model", list("aab")))
    due = out.sizespec.biomass().groupby(out["family"]).mean()
    close(out.groupby("family").mean().sizespec.biomass().transpose(*due.dims), due, 1e-12)


def test_a_kept_indicator_does_not_pass_for_that_of_a_group_of_species():
    sea = calibrated()
    out = xss.run(xss.create_setup(sea, years=1), sea, keep=["biomass", "mean_weight"])
    close(out[["mean_weight"]].sizespec.mean_weight(), out["mean_weight"])
    guilds = out.assign_coords(guild=("species", list("aab"))).groupby("guild").sum()
    with pytest.warns(UserWarning, match="mean_weight that was kept is for all of 'species'"):
        guilds.sizespec.mean_weight()


def test_an_edited_start_is_no_news_after_a_species_is_dropped():
    start = simulate(calibrated(), 1)["community__abundance"].isel(time=-1, drop=True)
    sea = calibrated().with_inputs({"community__abundance": 2 * start})
    first = simulate(sea, 1)
    xss.create_setup(sea.drop_species("Dart"), years=1, initial=first)
    with pytest.warns(UserWarning, match="goes on from its own community__abundance"):
        xss.create_setup(sea.with_inputs({"community__abundance": start}), years=1, initial=first)


def test_a_swept_mesh_goes_on_beside_a_gear_that_has_none():
    key, more = "fishing__l50[Dart]", calibrated().add_gears(HOOK.assign(species="Dart"))
    member = simulate(calibrated(), 1, sweep={key: [11, 12]}).isel(fishing__l50_Dart=1)
    alone = {"fishing__l50[net, Dart]": 12}
    due = simulate(more, 1, alone, initial=simulate(calibrated(), 1, alone))
    close(biomass(simulate(more, 1, initial=member)), biomass(due), 1e-9)


@pytest.mark.parametrize("names", [{"net": "seine", "line": "net"}, {"net": "line", "line": "net"}])
def test_a_name_that_went_to_another_gear_is_told_of(names):
    first = simulate(calibrated(), 1, sweep={f"{EFFORT}[net]": [0.1, 0.2]})
    with pytest.warns(UserWarning) as caught:
        xss.create_setup(calibrated().rename(names), years=1, initial=first)
    assert any("initial's values go by name" in str(one.message) for one in caught)
