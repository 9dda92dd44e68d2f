"""What fish carry moves with them under every solver, and passes from prey to predator."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit, solver, transport
from tests.helpers import XIA, close, exactly, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40})
SPREADING = {"transport": transport.DiffusiveFromFeeding, "solver": solver.Tridiagonal}
MODELS = {
    "semi-implicit": SEA,
    "tridiagonal": SEA.update_processes(SPREADING),
    "shrinking": XIA.update_processes({"solver": solver.SemiImplicit}),
    "Euler": XIA,
    "RK4": XIA.update_processes({"solver": solver.RK4}),
    "blended": xss.models.benoit_rochet,
    "seabed": xss.models.dbpm,
}


@xs.process
class Age(kit.Sized):
    age = kit.carried("mean age", "yr", default=0.0, in_eggs=0.0)
    ageing = kit.change_of("age")

    def initialize(self):
        self.ageing[:] = 1.0


@xs.process
class Tag:
    in_eggs = kit.by_species(1.0, "share of the eggs that are tagged", "1")
    share = kit.carried("share that is tagged", "1", default=1.0, in_eggs="in_eggs")


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
def test_if_all_carry_one_they_do_so_for_ever_and_the_fish_are_the_same(model):
    out = simulate(model.update_processes({"tag": Tag}), 5)
    close(out["tag__share"], 1, 1e-12)
    close(out["community__abundance"], simulate(model, 5)["community__abundance"], 1e-11)


@pytest.mark.parametrize("name", ["semi-implicit", "tridiagonal", "shrinking", "Euler", "RK4"])
def test_a_tag_dies_and_moves_as_its_fish_do(name):
    """The tagged fish of a run are those of a second species that has no eggs."""
    model = MODELS[name].update_processes({"tag": Tag})
    names = ["balance__loss", "transport__rising", "transport__sinking"]
    inputs = {"tag__in_eggs": 0.0, "solver__dt": 1e-5}
    out = simulate(model, 2e-3, inputs, save_every=1e-5, outputs=names).isel(species=0)
    loss, rising, sinking = (out[rate].values for rate in names)
    tagged = out["community__abundance"][0].values
    inside = loss[0] > 0
    for step in range(200):
        moved = np.roll(rising[step] * tagged, 1) + np.roll(sinking[step] * tagged, -1)
        tagged = inside * (tagged + 1e-5 * (moved - loss[step] * tagged))
    found = (out["tag__share"] * out["community__abundance"])[-1]
    close(found, tagged, 1e-12 if name == "Euler" else 0.005, atol=1e-12 * tagged.max())
    assert out["tag__share"][-1].min() < 0.999


@pytest.mark.parametrize("options", [{}, {"newton": True, "stability": True}], ids=["", "newton"])
def test_mean_age_in_a_steady_state_is_the_time_spent_in_the_classes_so_far(options):
    model = SEA.update_processes({"age": Age})
    setup = xss.create_setup(model, inputs={"fishing__effort": 0.5}, outputs="balance__loss")
    out = xss.steady_state(setup, model, **options)
    grams = out["community__abundance"] * out["size"]
    lives = grams > 1e-4 * grams.sum("size")
    expected = (1 / out["balance__loss"].where(out["balance__loss"] > 0)).cumsum("size")
    assert out["status"] == 0
    close(out["age__age"].values[lives], expected.values[lives], 1e-5)
    if options:
        plain = xss.create_setup(SEA, inputs={"fishing__effort": 0.5})
        assert xss.steady_state(plain, SEA, **options)["eigenvalue"] <= out["eigenvalue"] + 1e-6 < 0


@xs.process
class Flesh(kit.Sized):
    """Each fish carries its own mass, so what it takes in of that is its food."""

    one = kit.parameter(1.0, "flesh in a gram of plankton", "1")
    flesh = kit.carried("body mass", "g", default=kit.UNSET)
    of_fish, of_all = kit.eaten("flesh"), kit.eaten("flesh", in_plankton="one")

    def initialize(self):
        self.flesh = np.tile(self.mass, (len(self.first), 1))


@xs.process
class Hiding:
    factor = kit.term("availability_factor", "in view", "1", dims=("species", "prey", "size"))

    def initialize(self):
        self.factor[:] = np.random.default_rng(0).random(self.factor.shape)


@pytest.mark.parametrize(
    "model", [SEA, SEA.update_processes({"hiding": Hiding}), XIA, xss.models.benoit_rochet]
)
def test_what_is_eaten_of_body_mass_is_the_intake(model):
    outputs = ["flesh__of_fish", "flesh__of_all", "feeding__intake", "preference__diet"]
    out = simulate(model.update_processes({"flesh": Flesh}), 0.1, outputs=outputs).isel(time=0)
    close(out["flesh__of_all"], out["feeding__intake"], 1e-10)
    fish = (1 - out.sizespec.diet().sel(prey="plankton")).fillna(0) * out["feeding__intake"]
    close(out["flesh__of_fish"] / out["size"], fish / out["size"], atol=1e-10)
    assert out["flesh__of_fish"].attrs["units"] == "g yr-1"


def test_what_eggs_and_plankton_hold_may_be_forced():
    switch = xr.DataArray([1.0, 0.0], {"time": [0, 1]})
    model = SEA.update_processes({"tag": Tag, "flesh": Flesh})
    outputs = ["flesh__of_fish", "flesh__of_all"]
    out = simulate(model, 2, {"tag__in_eggs": switch, "flesh__one": switch}, outputs=outputs)
    close(out["tag__share"][1], 1, 1e-12)
    assert out["tag__share"][2].min() < 1e-6
    exactly(out["flesh__of_all"][2], out["flesh__of_fish"][2])


def test_a_fast_exchange_between_two_organs_keeps_the_load():
    @xs.process
    class Organs:
        liver = kit.carried("in the liver", "g", default=1.0, in_eggs=1.0)
        muscle = kit.carried("in the muscle", "g")
        cleared, stored = kit.change_of("liver"), kit.change_of("muscle")

        def run_step(self):
            self.stored[:] = 300 * self.liver - 100 * self.muscle
            self.cleared[:] = -self.stored

    out = simulate(SEA.update_processes({"organs": Organs}), 0.3).isel(time=-1, species=-1)
    close(out["organs__liver"] + out["organs__muscle"], 1, 1e-5)
    close(out["organs__liver"].sel(size=100, method="nearest"), 0.25, 1e-3)


def process(**variables):
    variables = {"load": kit.carried("a load", "g"), **variables}
    return {"mine": xs.process(type("Mine", (), variables))}


@pytest.mark.parametrize(
    ("model", "variables", "message"),
    [
        (xss.models.shin_cury, {}, "kit.carried needs a model whose fish grow through"),
        (xss.models.dbpm, {"meal": kit.eaten("load")}, "kit.eaten needs a preference that sums"),
        (SEA, {"meal": kit.eaten("lode")}, "no kit.carried of that process. Did you mean 'load'"),
        (SEA, {"other": kit.carried("x", "g", in_eggs="load")}, "needs mine__load to have one"),
        (
            SEA,
            {"meal": kit.eaten("load"), "keen": kit.term("search_factor", "keenness", "1")},
            "needs the feeding rates, which need an output of the same process",
        ),
    ],
)
def test_mistakes_are_named(model, variables, message):
    with pytest.raises(ValueError, match=message):
        simulate(model.update_processes(process(**variables)), 1)


def test_what_eggs_hold_must_be_a_sound_number():
    with pytest.raises(ValueError, match="in_eggs must be a number that is not negative"):
        kit.carried("a load", "g", in_eggs=-1)
