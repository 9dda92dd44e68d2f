"""Amounts are labelled for the water that the model stands for."""

import pickle
import warnings

import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, kit
from tests.helpers import FISHED, XIA, simulate
from xsizespec.cf.units import same_units
from xsizespec.engine.model.amounts import true_units

SEA = xss.models.multispecies


@pytest.fixture(scope="module")
def out():
    outputs = ["fishing__interval_catch", "balance__budget", "growth__rate", "preference__food"]
    return simulate(FISHED, 0.01, outputs=outputs)


def is_per_m3(result):
    return result.sizespec.biomass().units == "g m-3"


def test_amounts_are_per_cubic_metre_and_individual_rates_are_not(out):
    indicators = out.sizespec
    for values, units in [
        (out["community__abundance"], "m-3"),
        (out["community__intercept"], "m-3"),
        (out["fishing__catch"], "g m-3 yr-1"),
        (out["fishing__interval_catch"], "g m-3"),
        (out["growth__rate"], "g yr-1"),
        (indicators.numbers(), "m-3"),
        (indicators.biomass(), "g m-3"),
        (indicators.catch(), "g m-3 yr-1"),
        (indicators.interval_catch(), "g m-3"),
        (indicators.mass_budget(), "g m-3 yr-1"),
        (indicators.spectrum("energy", "kg"), "J m-3 kg-1"),
        (indicators.rebin(), "m-3"),
        (indicators.mean_weight(), "g"),
    ]:
        assert values.units == units, values.name
    volume, food = out["encounter__coefficient"].units, out["preference__food"].units
    assert same_units(f"{volume} {food}", out["growth__rate"].units)


@pytest.mark.parametrize("name", xss.models.__all__)
def test_each_preset_says_what_it_stands_for(name):
    whole = name in ("multispecies", "community", "trait_based", "shin_cury")
    assert getattr(xss.models, name)._amounts_per == ("" if whole else "m3")


def test_a_whole_sea_is_in_grams_and_names_have_no_units():
    result = simulate(SEA, 1)
    assert (result.sizespec.biomass().units, result["fishing__catch"].units) == ("g", "g yr-1")
    for name in ("species", "gear", "prey", "trait", "fishing__name", "species__table"):
        assert "units" not in result[name].attrs


def test_they_survive_all_that_makes_a_model_or_a_result(out, tmp_path):
    xss.save_model(FISHED, tmp_path / "model.xss")
    loaded, rebuilt = xss.load_model(tmp_path / "model.xss"), xss.rebuild(out)[1]
    for model in loaded, rebuilt, pickle.loads(pickle.dumps(FISHED)), FISHED.clone():
        assert is_per_m3(simulate(model, 0.01))
    roles = {"fishing": {"none": fishing.Unfished, "balanced": fishing.Balanced}}
    setup = xss.create_setup(XIA, years=0.01, sweep=roles)
    stored = xss.run(setup, XIA, store=tmp_path / "s.zarr")
    assert stored["community__abundance"].units == "m-3" and "units" not in stored["fishing"].attrs
    assert is_per_m3(stored) and is_per_m3(xss.run(*xss.rebuild(stored)))
    for keep in ["biomass"], ["community__abundance"]:
        assert is_per_m3(xss.run(setup, XIA, keep=keep))
    assert is_per_m3(xss.steady_state(xss.create_setup(XIA), XIA, tolerance=1e3))


@xs.process
class Carrion:
    pool = kit.state((), "dead fish", "g", default=1.0, holds_mass=True)
    change = kit.change_of("pool")
    decay = kit.loss_rate_of("pool")
    landed = kit.term("catch", "a fleet that is labelled already", "g m-3 yr-1")
    portion = kit.parameter(1.0, "mass of a meal", "g")

    def run_step(self):
        self.change, self.decay, self.landed[:] = 0.0, self.portion, 0.0


def test_a_users_own_amounts_are_told_from_other_masses():
    units = true_units(XIA.update_processes({"carrion": Carrion})._composition, "m3")
    assert {name: units[name] for name in units if name.startswith("carrion")} == {
        "carrion__pool": "g m-3",
        "carrion__change": "g m-3 yr-1",
        "carrion__landed": "g m-3 yr-1",
    }


def test_inputs_may_have_the_declared_or_the_true_units(out):
    start = out["community__abundance"].isel(time=-1, drop=True)
    with warnings.catch_warnings(action="error"):
        assert is_per_m3(simulate(FISHED, 0.01, initial=out))
        for units in "1", "m-3", "individuals/m3":
            xss.create_setup(XIA, inputs={start.name: start.assign_attrs(units=units)})
    with pytest.warns(UserWarning, match="says 'm-2'"):
        xss.create_setup(XIA, inputs={start.name: start.assign_attrs(units="m-2")})
    with pytest.warns(UserWarning, match="says 'm-3 g-1'"):
        xss.create_setup(
            SEA, inputs={"species__kappa": xr.DataArray(1e11, attrs={"units": "m-3 g-1"})}
        )


def test_a_setup_may_say_otherwise_and_later_runs_follow_it():
    setup = xss.create_setup(SEA, years=1).assign_attrs(amounts_per="m2")
    first = xss.run(setup, SEA)
    for result in first, simulate(SEA, 1, initial=first), simulate(xss.rebuild(first)[1], 1):
        assert result.sizespec.catch().units == "g m-2 yr-1"
        assert result["species__r_max"].units == "m-2 yr-1"
    assert simulate(SEA, 1)["species__r_max"].units == "yr-1"
    with pytest.raises(ValueError, match="amounts_per must be a unit"):
        xss.run(setup.assign_attrs(amounts_per="square metre"), SEA)


def test_a_user_can_declare_an_amount():
    @xs.process
    class Trap:
        landed = kit.output((), "landings", "g yr-1", amount=True, saved=True)
        crowding = kit.parameter(1.0, "interference", "g-1", amount="inverse")

        def initialize(self):
            self.landed = self.crowding

    result = simulate(XIA.update_processes({"trap": Trap}), 0.01)
    assert (result["trap__landed"].units, result["trap__crowding"].units) == (
        "g m-3 yr-1",
        "m3 g-1",
    )
    with pytest.raises(ValueError, match="amount must be True, False or 'inverse'"):
        kit.output((), "landings", "g", amount="yes")
