"""Further resources, extra food and external food in the diet."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit, resource, temperature
from tests.helpers import close, simulate

MULTI = xss.models.multispecies
RATES = ["preference__diet", "encounter__rate", "encounter__search_volume"]


@xs.process
class Pellets:
    ration = kit.parameter(2.0, "food given to each fish", "g yr-1")
    food = kit.term("extra_food", "pellets", "g yr-1")

    def run_step(self):
        self.food[:] = self.ration


def where_fish(result, values):
    return values.where(result["community__abundance"] > 0, 0.0).transpose(..., "species", "size")


def assert_share(result, diet, prey, grams):
    """The prey's share of all that is encountered is so many grams a year."""
    eaten = diet.sel(prey=prey, drop=True) * result["encounter__rate"]
    close(where_fish(result, eaten), where_fish(result, grams + 0 * eaten), rtol=1e-8, atol=1e-12)


def test_every_food_has_its_share_and_a_label_of_its_own(tmp_path):
    foods = {"worms": resource.SemiChemostat, "mud": resource.Pool, "Shoaler": Pellets}
    model = MULTI.update_processes(foods)
    inputs = {"mud__biomass": 1e11, "worms__availability": 0.5, "species__e_ext": 3.0}
    setup = xss.create_setup(
        model, years=1, inputs=inputs, sweep={"Shoaler__ration": [2, 5]}, outputs=RATES[:2]
    )
    result = xss.run(setup, model, tmp_path)
    diet = result.sizespec.diet()
    labels = ["plankton", "worms", "mud", "Shoaler__food", "external"]
    assert diet.chunks and diet["prey"].values.tolist() == [*result["species"].values, *labels]
    assert_share(result, diet, "Shoaler__food", result["Shoaler__ration"])
    assert_share(result, diet, "mud", result["mud__biomass"] * result["encounter__search_volume"])
    assert_share(result, diet, "external", 3 * result["size"] ** (2 / 3))
    start = diet.isel(time=0).fillna(0)  # when the worms are like the plankton
    close(start.sel(prey="worms"), start.sel(prey="plankton") / 2, rtol=1e-6, atol=1e-12)
    assert diet.isel(size=0).isnull().all()  # no fish is so small
    xr.testing.assert_equal(
        result.sel(species="Grunter").sizespec.diet(), diet.sel(species="Grunter")
    )


def test_a_fish_that_does_not_search_eats_only_what_it_is_given():
    model = MULTI.update_processes({"farm": Pellets})
    result = simulate(model, 0.1, {"encounter__coefficient": 0}, outputs=RATES[0])
    fish = result["community__abundance"] > 0
    close(where_fish(result, result.sizespec.diet().sel(prey="farm")), fish)


@pytest.mark.parametrize(
    ("inputs", "sweep"),
    [
        ({"species__e_ext": 3.0}, None),
        ({}, {"species__e_ext[Grunter]": [0, 3.0]}),
        ({"encounter__external": 3.0, "encounter__exponent": 0.7}, None),
        ({"species__e_ext": 3.0, "encounter__coefficient": 0}, None),
    ],
)
def test_external_food_follows_from_the_inputs(inputs, sweep):
    model = MULTI.update_processes({"temperature": temperature.Arrhenius})
    inputs = inputs | {"temperature__celsius": 20}
    result = simulate(model, 0.1, inputs, sweep=sweep, outputs=RATES)
    diet = result.drop_vars(RATES[1:]).sizespec.diet()
    searched = result["preference__diet"].sum("food_source") * result["encounter__search_volume"]
    share = where_fish(result, 1 - searched / result["encounter__rate"])
    close(where_fish(result, diet.sel(prey="external")), share, atol=1e-10)
    assert share.max() > 0.01


def test_external_food_asks_for_the_rates_where_the_inputs_do_not_tell():
    model = MULTI.update_processes({"temperature": temperature.Arrhenius})
    inputs = {"species__e_ext": 3, "temperature__celsius": 20, "encounter__temperature_power": 2}
    result = simulate(model, 0.1, inputs, outputs=[*RATES, "rate_factor"])
    grams = 3 * result["temperature__factor"] * result["size"] ** (2 / 3)
    assert_share(result, result.sizespec.diet(), "external", grams)
    with pytest.raises(ValueError, match="Add 'encounter__rate'"):
        result.drop_vars("encounter__rate").sizespec.diet()


def test_without_external_food_there_is_no_such_prey():
    result = simulate(MULTI, 0.1, {"species__e_ext": np.zeros(5)}, outputs=RATES[0])
    assert result.sizespec.diet()["prey"].values[-1] == "plankton"


def test_a_diet_saved_at_the_end_takes_extra_food_from_the_end():
    model = MULTI.update_processes({"farm": Pellets})
    whole = simulate(model, 1, outputs=RATES[0]).sizespec.diet()
    end = simulate(model, 1, outputs={RATES[0]: None, "extra_food": "time"}).sizespec.diet()
    xr.testing.assert_equal(end, whole.isel(time=-1, drop=True))


def test_external_food_that_changes_between_saved_times():
    model = xss.models.multispecies
    food = xr.DataArray([0.0, 5.0, 1.0], {"time": [0, 0.5, 1.5]})
    options = {"inputs": {"encounter__external": food}, "outputs": ["preference__diet"]}
    sparse, dense = (simulate(model, time=t, **options) for t in ([0, 1, 2], [0, 0.5, 1, 1.5, 2]))
    xr.testing.assert_equal(sparse.sizespec.diet(), dense.sizespec.diet().sel(time=[0, 1, 2]))
