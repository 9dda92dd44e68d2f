"""Values survive being continued, rebuilt, saved, swapped, and set up by xarray-simlab."""

import inspect
import warnings

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit, noise, plankton, recruitment, solver
from tests.editing.models import (
    COARSE,
    PRESET,
    TABLE,
    as_observed,
    biomass,
    calibrated,
    inputs,
)
from tests.helpers import Senescence, close, exactly, script, simulate
from tests.io.mizer.helpers import saved

MODEL = PRESET.with_inputs(COARSE)
RICKER = MODEL.update_processes({"recruitment": recruitment.Ricker})
THEORIES = {"recruitment": [recruitment.Linear, recruitment.Ricker]}
STATES = ["community__abundance", "plankton__abundance"]


@pytest.mark.parametrize("keep", [None, STATES])
@pytest.mark.parametrize(
    ("key", "values", "alone"),
    [
        ("species__alpha", [0.4, 0.5], 0.5),
        ("species__r_max[Shoaler]", [1e9, 1e10], 1e10),
        ("fishing__effort", {"low": 0.1, "high": 2}, 2),
        ("species__beta", [[100] * 5, [50, 60, 70, 80, 90]], [50, 60, 70, 80, 90]),
    ],
)
def test_a_selected_member_goes_on_with_its_swept_value_leg_after_leg(key, values, alone, keep):
    past = xss.run(xss.create_setup(MODEL, years=1, sweep={key: values}), MODEL, keep=keep)
    second = simulate(MODEL, 1, initial=past.isel({past["status"].dims[0]: 1}))
    close(biomass(MODEL, years=1, initial=second), biomass(MODEL, {key: alone}))


def test_a_selected_member_takes_a_new_value_from_the_setup():
    past = simulate(MODEL, 1, sweep={"fishing__effort": [0, 1]}).sel(fishing__effort=1)
    alone = simulate(MODEL, 1, {"fishing__effort": 1})
    new = {"fishing__effort": 0.2}
    exactly(biomass(MODEL, new, initial=past), biomass(MODEL, new, initial=alone))
    with pytest.warns(UserWarning, match="goes on with its swept fishing__effort, and not with"):
        xss.create_setup(MODEL.with_inputs(new), years=1, initial=past)


def test_a_table_that_is_only_given_again_leaves_a_selected_member_its_value():
    def table(beta, rows=slice(None)):
        return xss.read_species(TABLE.assign(beta=beta)[rows])

    past = simulate(MODEL, 1, table(500), sweep={"species__beta[Maw]": [50, 90]})
    one = past.sel(species__beta_Maw=90)
    for given, expected in [(table(500, slice(None, None, -1)), 90), (table(300), 300)]:
        setup = xss.create_setup(MODEL, years=1, inputs=given, initial=one)
        assert setup["species__beta"].sel(species="Maw") == expected


def test_a_fitted_model_keeps_a_forcing_of_its_own():
    model = MODEL.with_inputs({"fishing__effort": xr.DataArray([0, 1, 2], {"time": [0, 1, 2]})})
    seen = {"biomass": {"values": simulate(model, 3).sizespec.biomass()[1:], "error": 0.1}}
    setup = xss.create_setup(model, years=3)
    fitted = xss.fit(setup, model, {"plankton__level": (0.5, 2)}, seen).model
    close(biomass(fitted), biomass(model), 1e-6)


@pytest.mark.parametrize("rebuilt", [False, True])
def test_a_selected_member_goes_on_with_its_variant(rebuilt):
    past = simulate(MODEL, 1, sweep=THEORIES | {"fishing__effort": [0, 1]})
    model = xss.rebuild(past)[1] if rebuilt else MODEL
    second = simulate(model, 1, initial=past.sel(recruitment="Ricker", drop=rebuilt))
    third = biomass(model, years=1, initial=second.sel(fishing__effort=1))
    close(third, biomass(RICKER, {"fishing__effort": 1}))


def test_a_role_that_was_swapped_since_the_sweep_keeps_its_new_class():
    past = simulate(MODEL, 1, sweep=THEORIES).sel(recruitment="Linear")
    linear = simulate(MODEL.update_processes({"recruitment": recruitment.Linear}), 1)
    exactly(biomass(RICKER, initial=past), biomass(RICKER, initial=linear))


@pytest.mark.parametrize(
    ("earlier", "now", "lost"),
    [
        ({"fishing__effort": 0.5, "species__alpha": 0.5}, {}, "fishing__effort and species__alpha"),
        ({"species__h[Shoaler]": 20}, {"species__h[Grunter]": 20}, "species__h"),
        ({"fishing__effort": xr.DataArray([0, 1], {"time": [0, 0.5]})}, {}, "fishing__effort"),
    ],
)
def test_an_earlier_input_that_falls_back_is_said(earlier, now, lost):
    past = simulate(MODEL, 1, earlier)
    with pytest.warns(UserWarning, match=f"other values of {lost}, .* in inputs"):
        xss.create_setup(MODEL, years=1, inputs=now, initial=past)


def test_a_swept_value_that_was_dropped_or_a_model_that_was_forgotten_is_said():
    past = simulate(MODEL, 1, sweep={"fishing__effort": [0, 1]})
    with pytest.warns(UserWarning, match="other values of fishing__effort"):
        xss.create_setup(MODEL, years=1, initial=past.sel(fishing__effort=1, drop=True))
    with pytest.warns(UserWarning, match="other values of .*species__r_max"):
        xss.create_setup(PRESET, years=1, inputs=inputs(), initial=simulate(calibrated(), 1))


def test_an_input_that_was_edited_in_the_earlier_setup_is_said_to_fall_back():
    setup = xss.create_setup(calibrated(), years=1)
    setup["fishing__effort"][:] = 2.0
    with pytest.warns(UserWarning, match="other values of fishing__effort"):
        xss.create_setup(calibrated(), years=1, initial=xss.run(setup, calibrated()))


def test_a_change_on_purpose_between_two_legs_draws_no_warning():
    past = simulate(MODEL, 1, {"fishing__effort": 0.5})
    edited = MODEL.with_inputs({"fishing__effort": 1, "species__r_max": None})
    changes = {"fishing__effort": 1, "species__r_max": None}
    exactly(biomass(edited, initial=past), biomass(MODEL, changes, initial=past))


@pytest.mark.parametrize("model", [calibrated, lambda: saved("arrays"), lambda: xss.models.arino])
def test_a_rebuilt_model_has_all_its_values_and_its_start(model):
    _, rebuilt = xss.rebuild(simulate(model(), 0.5))
    exactly(biomass(rebuilt, years=1), biomass(model(), years=1))


@pytest.mark.parametrize(
    "sweep",
    [
        {"species__r_max[Maw]": [1e5, 1e6]},
        {"fishing__effort": [0, 2], "species__z0": [0.1, 0.2]},
        {"fishing__catchability[net, Mull]": [0.1, 0.2]},
    ],
)
def test_a_model_that_is_rebuilt_from_a_sweep_is_the_one_that_was_swept(sweep):
    _, rebuilt = xss.rebuild(simulate(calibrated(), 1, sweep=sweep))
    as_observed(biomass(rebuilt))
    with pytest.warns(UserWarning, match="overrides the model's calibrated species__erepro"):
        xss.create_setup(rebuilt, inputs={"species__erepro": 0.5})


def test_a_rebuilt_model_keeps_a_forcing_and_the_start_of_a_continued_run():
    effort = {"fishing__effort": xr.DataArray([0.0, 1.0, 0.2], {"time": [0, 1.5, 2.5]})}
    later = simulate(MODEL, 2, effort, initial=simulate(MODEL, 1, effort))
    again = simulate(xss.rebuild(later)[1])
    assert again["time"][[0, -1]].values.tolist() == [1, 3]
    close(again.sizespec.biomass()[-1], later.sizespec.biomass()[-1])


def test_a_rebuilt_model_says_what_it_has_only_from_the_first_member():
    past = simulate(MODEL, 1, sweep=THEORIES)
    with pytest.warns(UserWarning, match="rebuilt from a sweep over 'recruitment'"):
        xss.create_setup(xss.rebuild(past)[1], years=1)
    curve = saved("matrix").reference_inputs["preference__matrix"]
    sweep = {"preference__matrix": curve * xr.DataArray([0.5, 2], dims="factor")}
    with pytest.warns(UserWarning, match="first member's preference__matrix"):
        xss.create_setup(xss.rebuild(simulate(saved("matrix"), 0.1, sweep=sweep))[1], years=1)


def with_xsimlab(model, input_vars=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        setup = xs.create_setup(
            model=model,
            clocks={"clock": [0.0, 1.0, 2.0, 3.0]},
            input_vars=input_vars or {},
            output_vars={"community__abundance": None},
        )
    return setup.xsimlab.run(model=model, **options).sizespec.biomass().sortby("species")


def test_xsimlabs_own_setup_follows_the_same_rule():
    close(with_xsimlab(MODEL), biomass(MODEL))
    as_observed(with_xsimlab(calibrated()))
    table = {f"species__{k}".replace("__species", "__name"): TABLE[k].tolist() for k in TABLE}
    close(with_xsimlab(MODEL, table), biomass(MODEL, table))
    as_observed(with_xsimlab(calibrated(), {name: values[::-1] for name, values in table.items()}))
    both = with_xsimlab(saved("arrays"), {"fishing__effort": ("run", [0.0, 1.0])}, batch_dim="run")
    close(both[1], biomass(saved("arrays"), {"fishing__effort": 1.0}))
    with pytest.warns(UserWarning, match="overrides the model's calibrated species__erepro"):
        with_xsimlab(calibrated(), {"species__erepro": 0.5})


def test_a_saved_model_keeps_the_defaults_of_a_users_process(tmp_path):
    def seals(default):
        @xs.process
        class Seals:
            rate = kit.by_species(default, "deaths by seals", "yr-1")
            mortality = kit.term("mortality", "deaths by seals", "yr-1")

            def run_step(self):
                self.mortality[:] = self.rate[:, None]

        return {"seals": Seals}

    model = MODEL.update_processes(seals(0.1))
    xss.save_model(model, tmp_path / "sea.zip")
    exactly(biomass(xss.load_model(tmp_path / "sea.zip", seals(0.5))), biomass(model))
    assert "seals__rate" not in xss.load_model(tmp_path / "sea.zip", seals(0.1)).reference_inputs


@pytest.mark.parametrize(
    "swap", [{"recruitment": recruitment.Ricker}, {"old_age": Senescence}], ids=list
)
def test_a_swap_that_leaves_the_observations_is_said_until_it_is_calibrated_again(swap, tmp_path):
    model = calibrated().update_processes(swap)
    xss.save_model(model, tmp_path / "sea.zip")
    for one in (model, xss.load_model(tmp_path / "sea.zip", swap)):
        with pytest.warns(UserWarning, match=f"before its {min(swap)} changed.*Maw.*xss.calibrate"):
            biomass(one)
    with pytest.warns(UserWarning, match="no longer stays at the observations"):
        biomass(calibrated(), sweep={role: [cls] for role, cls in swap.items()})
    as_observed(biomass(xss.calibrate(xss.create_setup(model), model).model))


def test_a_swap_that_stays_at_the_observations_draws_no_warning():
    model = calibrated().update_processes({"solver": solver.Tridiagonal, "old_age": Senescence})
    as_observed(biomass(model, {"old_age__rate": 0.0}))
    harder = calibrated().with_inputs({"fishing__effort": 2})
    assert biomass(harder.update_processes({"solver": solver.Tridiagonal})).sum() > 0


def test_noise_is_meant_to_move_a_calibrated_model():
    model = calibrated().update_processes({"noise": noise.Recruitment})
    assert biomass(model, {"random__seed": 1}).sum() > 0


def test_a_copy_of_a_process_keeps_a_calibrated_models_values(tmp_path, monkeypatch):
    script(tmp_path, inspect.getsource(inspect.getmodule(plankton.SemiChemostat)), "pasted.py")
    monkeypatch.syspath_prepend(tmp_path)
    from pasted import SemiChemostat

    as_observed(biomass(calibrated().update_processes({"plankton": SemiChemostat})))


def matched():
    return {
        "Beverton-Holt": calibrated(),
        "Ricker": calibrated(recruitment=recruitment.Ricker),
        "old age": calibrated(old_age=Senescence),
    }


def test_whole_models_meet_the_same_scenarios():
    models, efforts = matched(), [0.5, 2.0]
    found = biomass(calibrated(), sweep={"fishing__effort[net]": efforts, "model": models})
    assert found.dims == ("fishing__effort_net", "model", "species")
    for name, model in models.items():
        as_observed(found.sel(model=name)[0])
        exactly(found.sel(model=name)[1], biomass(model, {"fishing__effort[net]": 2.0}))


def test_whole_models_cross_with_roles_and_may_differ_in_anything():
    models = {"one": MODEL, "other": MODEL.drop_species("Bigmouth").drop_processes("metabolism")}
    setup = xss.create_setup(MODEL, years=3, sweep={"model": models} | THEORIES)
    found = xss.run(setup, MODEL, keep=["biomass"])["biomass"].isel(time=-1).sortby("species")
    other = models["other"].update_processes({"recruitment": recruitment.Ricker})
    exactly(found.sel(model="other", recruitment="Ricker").dropna("species"), biomass(other))
    exactly(found.sel(model="one", recruitment="Ricker"), biomass(RICKER))


def test_whole_models_are_stored_rebuilt_and_continued(tmp_path):
    models, model, harder = matched(), calibrated(), {"fishing__effort": [2.0]}
    setup = xss.create_setup(model, years=1, sweep={"model": models} | harder)
    past = xss.run(setup, model, store=tmp_path / "a.zarr")
    again = xss.run(*xss.rebuild(tmp_path / "a.zarr", {"old_age": [Senescence]}))
    exactly(again.sizespec.biomass(), past.sizespec.biomass())
    expected = {name: biomass(one, {"fishing__effort": 2.0}) for name, one in models.items()}
    found = biomass(model, years=2, initial=past, sweep={"model": dict(reversed(models.items()))})
    close(found[:, 0], list(expected.values()))
    two = past.isel(model=[1, 0])
    close(biomass(model, years=2, initial=two)[0, 0], expected["Ricker"])
    for passed in (model, models["Ricker"], xss.rebuild(two.isel(model=[1, 0]))[1]):
        second = simulate(passed, 1, initial=past.sel(model="Ricker"))
        close(biomass(passed, years=1, initial=second)[0], expected["Ricker"])
    with pytest.raises(ValueError, match="Senescence, which is not in the library.*under 'model'"):
        xss.create_setup(model, years=1, initial=past)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        (MODEL, ValueError, "must be a dict of models"),
        ({"a": 1}, TypeError, "model must be a model"),
    ],
)
def test_a_sweep_of_other_things_than_models_is_refused(given, error, message):
    with pytest.raises(error, match=message):
        xss.create_setup(MODEL, years=1, sweep={"model": given})


@pytest.mark.parametrize("how", ["table", "edit", "model"])
def test_a_trait_that_the_models_own_value_hides_is_said_however_it_is_given(how):
    model = MODEL.with_inputs({"preference__ratio": 100.0, "species__beta": None})
    with pytest.warns(UserWarning, match="species__beta has no effect, as preference__ratio is"):
        if how == "table":
            xss.create_setup(model, inputs=xss.read_species(TABLE.assign(species=list("abc"))))
        elif how == "edit":
            model.with_inputs({"species__beta": 50.0})
        else:
            own = dict(model.reference_inputs) | {"species__beta": 50.0}
            xss.create_setup(xss.Model({key: type(model[key]) for key in model}, own))


def test_a_setup_and_its_results_share_no_memory():
    past = simulate(calibrated(), 1, sweep={"species__alpha": [[0.5, 0.6, 0.7]]}).isel(
        species__alpha=0
    )
    setup = xss.create_setup(calibrated(), years=1, initial=past)
    out = xss.run(setup, calibrated())
    arrays = [np.asarray(x) for x in xss.rebuild(out)[1].reference_inputs.values()]
    arrays += [v.values for ds in (past, out, xss.rebuild(out)[0]) for v in ds.data_vars.values()]
    assert not any(np.shares_memory(v.values, x) for v in setup.data_vars.values() for x in arrays)
    rebuilt = xss.rebuild(out)[0].data_vars.values()
    assert not any(np.shares_memory(v.values, x.values) for v in rebuilt for x in out.values())


def test_a_selected_model_goes_on_as_itself_unless_it_is_given_edited():
    a, b = calibrated(), calibrated(recruitment=recruitment.Ricker)
    member = simulate(a, 1, sweep={"model": {"a": a, "b": b}}).sel(model="b")
    level, own = {"plankton__level": 0.5}, simulate(b, 1)
    close(biomass(b.with_inputs(level), initial=member), biomass(b, level, initial=own))
    with pytest.warns(UserWarning, match="each member goes on with its own, not with the one"):
        close(biomass(a.with_inputs(level), initial=member), biomass(b, initial=own))


def test_an_edit_of_a_selected_model_acts_even_if_it_gives_another_case():
    fished = MODEL.with_inputs({"fishing__effort": 0.4})
    closed = fished.with_inputs({"fishing__effort": 0.0})
    past = simulate(fished, 1, sweep={"model": {"closed": closed, "fished": fished}})
    reopened = closed.with_inputs({"fishing__effort": 0.4})
    expected = biomass(reopened, initial=simulate(closed, 1))
    close(biomass(reopened, initial=past.sel(model="closed")), expected)
    with pytest.warns(UserWarning, match="each member goes on with its own"):
        xss.create_setup(reopened, years=1, initial=past)


def test_a_swept_part_goes_with_its_species_when_that_is_dropped():
    past = simulate(calibrated(), 1, sweep={"species__alpha[Maw]": [0.5, 0.6]})
    fewer, alone = calibrated().drop_species("Maw"), {"species__alpha[Maw]": 0.5}
    expected = biomass(fewer, initial=simulate(calibrated(), 1, alone))
    close(biomass(fewer, initial=past.isel(species__alpha_Maw=0)), expected)
    close(biomass(fewer, initial=past)[0], expected)
    renamed = calibrated().rename({"Maw": "Gape"})
    with pytest.raises(ValueError, match="sweep over species__alpha.*another species in its place"):
        xss.create_setup(renamed, years=1, initial=past)


def test_a_selected_class_goes_on_where_the_models_are_given_again():
    models = {"model": {"one": MODEL, "other": MODEL.with_inputs({"fishing__effort": 1})}}
    past = simulate(MODEL, 1, sweep=models | THEORIES).sel(recruitment="Ricker")
    found = biomass(MODEL, years=2, initial=past, sweep=models)
    close(found.sel(model="other"), biomass(RICKER, {"fishing__effort": 1}))


def test_a_list_is_refused_for_models_with_their_species_in_other_orders():
    other = calibrated().with_inputs({"species__name": ["Maw", "Mull", "Dart"]})
    sweep = {"model": {"one": calibrated(), "other": other}}
    with pytest.raises(ValueError, match="species__z0 is a list.*dict by name"):
        xss.create_setup(other, years=1, inputs={"species__z0": [1, 2, 3]}, sweep=sweep)


def test_a_run_goes_on_from_the_latest_time_in_any_order():
    past = simulate(MODEL, 2)
    close(biomass(MODEL, years=1, initial=past.isel(time=[2, 0, 1])), biomass(MODEL))


def test_a_member_of_a_swept_part_is_rebuilt_and_goes_on_beside_an_edit_of_another():
    member = simulate(MODEL, 1, sweep={"species__beta[Shoaler]": [50, 2000]}).isel(
        species__beta_Shoaler=1
    )
    exactly(xss.run(*xss.rebuild(member)).sizespec.biomass(), member.sizespec.biomass())
    edited = MODEL.with_inputs({"species__beta[Bigmouth]": 500})
    beta = xss.create_setup(edited, years=1, initial=member)["species__beta"]
    assert beta.sel(species=["Shoaler", "Bigmouth"]).values.tolist() == [2000, 500]


def test_an_edited_start_that_a_continued_run_passes_over_is_said():
    edited = calibrated().with_inputs({"community__abundance[Dart]": 0.0})
    with pytest.warns(UserWarning, match="goes on from its own community__abundance"):
        xss.create_setup(edited, years=1, initial=simulate(calibrated(), 1))
    xss.create_setup(edited, years=1, initial=simulate(edited, 1))


def test_stacked_variants_are_refused_with_the_way_out():
    past = simulate(MODEL, 1, sweep={"model": {"a": MODEL, "b": RICKER}, "fishing__effort": [0, 1]})
    with pytest.raises(ValueError, match="along .*member.*nstack it"):
        xss.create_setup(MODEL, years=1, initial=past.stack(member=["model", "fishing__effort"]))


def test_a_whole_input_that_is_given_anew_goes_before_a_swept_part():
    past = simulate(calibrated(), 1, sweep={"fishing__effort[net]": [0.5, 2.0]})
    for options in ({"inputs": {"fishing__effort": 0}}, {"sweep": {"fishing__effort": [0.0]}}):
        assert not simulate(calibrated(), 1, initial=past, **options).sizespec.catch().any()


def test_a_table_that_changes_other_cells_leaves_a_swept_part_going():
    def table(*w_mat):
        return xss.read_species(TABLE.assign(w_mat=w_mat))

    past = simulate(MODEL, 1, table(11, 110, 2500), sweep={"species__w_mat[Maw]": [2000, 3000]})
    for w_mat, expected in [((12, 110, 2500), [2000, 3000]), ((11, 110, 6000), 6000)]:
        setup = xss.create_setup(MODEL, years=1, inputs=table(*w_mat), initial=past)
        exactly(setup["species__w_mat"].sel(species="Maw"), expected)
