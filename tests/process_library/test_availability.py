"""The group availability_factor acts alike on food, deaths and all that reports on them."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit, predation, preference, resource, solver, transport
from tests.helpers import XIA, close, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40})
DBPM = xss.models.dbpm
BY_SIZE = ("species", "prey", "size")


@xs.process
class Switching:
    power = kit.parameter(1.0, "strength of switching", "1")
    factor = kit.term("availability_factor", "attention to each prey", "1")
    mass, abundance = xs.global_ref("mass"), xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        attention = (self.abundance * self.mass).sum(axis=1) ** self.power
        self.factor[:] = attention / attention.mean()


@xs.process
class Refuge:
    shelter = kit.parameter(0.8, "share of small fish that hide", "1", static=True, maximum=1.0)
    limit = kit.parameter(1.0, "mass below which fish fit in", "g", static=True)
    factor = kit.term("availability_factor", "share in the open", "1", dims=BY_SIZE)
    mass = xs.global_ref("mass")

    def initialize(self):
        self.factor[:] = np.where(self.mass < self.limit, 1 - self.shelter, 1)


@xs.process
class Given:
    factor = kit.parameter(
        1.0, "factor", "1", dims=[(), ("species", "prey")], groups="availability_factor"
    )


@xs.process
class GivenBySize:
    factor = kit.curve(1.0, "factor", "1", BY_SIZE, groups="availability_factor")


@xs.process
class Uneven:
    """In plain Python, and different for every predator, prey, size and time."""

    factor = kit.term("availability_factor", "factor", "1", dims=("species", "prey", "prey_size"))

    @xs.runtime(args="step_start")
    def run_step(self, now):
        cells = np.arange(self.factor.size).reshape(self.factor.shape)
        self.factor = 1 + 0.9 * np.sin(cells + 50 * now)


@xs.process
class PlainPreference(preference.BySpecies):
    def run_step(self):
        super().run_step()


@xs.process
class PlainPredation(predation.FromFeeding):
    def run_step(self):
        super().run_step()


@xs.process
class CompiledPredation(predation.FromFeeding):
    @xss.kernel
    def run_step(self):
        super().run_step()


MIXED = {"given": Given, "uneven": Uneven}
RATES = [
    *("preference__food", "preference__diet", "preference__by_size"),
    *("feeding__clearance", "feeding__intake", "predation__mortality"),
    "predation__plankton_mortality",
]
FISH = "community__abundance"


def matrix(count):
    return np.random.default_rng(1).uniform(0.2, 1.5, (count, count))


def with_mixed_factors(model, count, inputs=None, outputs=()):
    """The last record of a short run, and the product of its factors."""
    inputs = {"given__factor": matrix(count), **(inputs or {})}
    outputs = [*RATES, "uneven__factor", *outputs]
    result = simulate(model.update_processes(MIXED), 0.01, inputs, outputs=outputs)
    end = result.isel(time=-1)
    return end, matrix(count)[:, :, None] * end["uneven__factor"].values


def check_against_dense_sums(end, fish_shares, plankton_share, other_food=0.0):
    mass, fish, plankton = (end[name].values for name in ("size", FISH, "plankton__abundance"))
    liking, alive = end["preference__by_size"].values, fish > 0
    from_fish = np.einsum("sik,sjk,jk->sij", liking, fish_shares, fish * mass)
    food = from_fish.sum(axis=2) + plankton_share * liking @ (plankton * mass) + other_food
    cleared = end["feeding__clearance"].values * fish
    deaths = np.einsum("si,sik,sjk->jk", cleared, liking, fish_shares)
    diet = end["preference__diet"].values
    close(end["preference__food"].values[alive], food[alive], rtol=1e-9)
    close(end["predation__mortality"].values[alive], deaths[alive], 1e-9, 1e-13 * deaths.max())
    close(diet[alive][:, : len(fish)], from_fish[alive], rtol=1e-9)
    close(diet.sum(axis=2)[alive], food[alive], rtol=1e-9)


def check_eaten_is_lost(end):
    lost = (end["predation__mortality"] * end[FISH]).sum("species")
    lost += end["predation__plankton_mortality"] * end["plankton__abundance"]
    close((end["feeding__intake"] * end[FISH]).sum(), (lost * end["size"]).sum(), rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "count", "inputs"),
    [
        (SEA, 5, {}),
        (SEA, 5, {"preference__ratio_exponent": 0.1}),
        (SEA, 5, {"grid__classes": 700}),
        (SEA.update_processes({"preference": PlainPreference, "predation": PlainPredation}), 5, {}),
        (SEA.update_processes({"predation": CompiledPredation}), 5, {}),
        (xss.models.maury, 1, {}),
    ],
    ids=["by lag", "matrix", "FFT", "plain subclasses", "compiled subclass", "one species"],
)
def test_food_deaths_and_diet_match_dense_sums(model, count, inputs):
    if count > 1:
        inputs = {**inputs, "species__interaction": matrix(count).T}
    end, factors = with_mixed_factors(model, count, inputs)
    overlap = inputs.get("species__interaction", np.ones((1, 1)))
    check_against_dense_sums(end, overlap[:, :, None] * factors, 1.0)
    check_eaten_is_lost(end)


def test_further_resources_and_diffusion():
    more = {"krill": resource.SemiChemostat, "solver": solver.Tridiagonal}
    model = SEA.update_processes({**more, "transport": transport.DiffusiveFromFeeding})
    inputs = {"species__interaction": 1.0}
    end, factors = with_mixed_factors(model, 5, inputs, ["transport__variance"])
    mass, liking, fish = (end[name].values for name in ("size", "preference__by_size", FISH))
    krill = end["krill__abundance"].values
    check_against_dense_sums(end, factors, 1.0, liking @ (krill * mass))
    prey = (factors * fish).sum(axis=1) + end["plankton__abundance"].values + krill
    meals = np.einsum("sik,sk->si", liking, prey * mass**2)
    variance = 0.6**2 * end["feeding__clearance"].values * meals
    close(end["transport__variance"].values[fish > 0], variance[fish > 0], rtol=1e-9)


def test_the_seabed():
    inputs = {"predation__excess_exponent": 0.0, "predation__spare_eggs": 0}
    end, factors = with_mixed_factors(DBPM, 2, inputs, ["habitat__share"])
    share = end["habitat__share"].item()
    overlap = np.array([[1 - share, share], [0, 0]])
    detritus = np.array([[0], [0.1]]) * end["detritus__biomass"].item()
    plankton = np.array([1 - share, 0])[:, None, None]
    check_against_dense_sums(end, overlap[:, :, None] * factors, plankton, detritus)


def test_prey_has_labels_where_the_species_process_gives_none():
    model = DBPM.update_processes({"given": Given})
    labels = {"species": ["pelagic", "benthic"], "prey": ["benthic", "pelagic"]}
    turned = xr.DataArray([[0.0, 1.0], [1.0, 1.0]], labels)
    for inputs in ({"given__factor": turned}, {"given__factor[pelagic, benthic]": 0.0}):
        result = simulate(model, 0.1, inputs, outputs="preference__diet")
        diet = result.sizespec.diet().sel(species="pelagic")
        assert diet.sel(prey="benthic").max() == 0 < diet.sel(prey="pelagic").max()


def test_a_process_with_a_dim_of_its_own_is_initialised_after_the_labels():
    @xs.process
    class Zoned(Refuge):
        zone = xs.index("zone")

        def initialize(self):
            self.zone = np.arange(2)
            super().initialize()

    result = simulate(XIA.update_processes({"hide": Zoned}), 0.01, outputs="hide__factor")
    close(result["hide__factor"].min(), 0.2)


@pytest.mark.parametrize("model", [SEA, XIA, DBPM], ids=["multispecies", "xia", "dbpm"])
def test_a_factor_of_one_changes_nothing(model):
    with_one = simulate(model.update_processes({"given": Given}), 0.5)
    close(with_one[FISH], simulate(model, 0.5)[FISH], rtol=1e-11)


def test_a_constant_factor_scales_the_interaction():
    outputs = ["preference__diet", "preference__by_size", "feeding__intake", "mass_gain"]
    inputs = {"given__factor": matrix(5), "species__interaction": 0.5}
    ours = simulate(SEA.update_processes({"given": Given}), 3, inputs, outputs=outputs)
    scaled = simulate(SEA, 3, {"species__interaction": 0.5 * matrix(5)}, outputs=outputs)
    for indicator in ("biomass", "diet", "trophic_level"):
        found, expected = (getattr(result.sizespec, indicator)() for result in (ours, scaled))
        xr.testing.assert_allclose(found, expected, rtol=1e-10, atol=0)


@pytest.mark.parametrize(
    ("process", "inputs"),
    [(Refuge, {"hide__shelter": 1.0}), (GivenBySize, {"hide__factor": lambda mass: mass >= 1})],
)
def test_the_trophic_level_leaves_out_hidden_prey(process, inputs):
    model = SEA.update_processes({"hide": process})
    outputs = ["preference__diet", "preference__by_size", "feeding__intake", "mass_gain"]
    result = simulate(model, 2, inputs, outputs=outputs)
    found = result.sizespec.trophic_level(by_size=True, plankton_ratio=np.inf).isel(time=-1)
    end = result.isel(time=-1)
    mass, liking, fish = (end[name].values for name in ("size", "preference__by_size", FISH))
    # Each level is 1 more than the mean level of all the meals up to that class.
    prey, levels = fish * mass * (mass >= 1), found.fillna(0).values
    plankton = end["plankton__abundance"].values * mass
    overlap = end["species__interaction"].values if "species__interaction" in end else 1.0
    overlap = np.broadcast_to(overlap, (5, 5))
    meal = np.einsum("sik,sk->si", liking, overlap @ (prey * levels) + plankton)
    food = np.einsum("sik,sk->si", liking, overlap @ prey + plankton)
    growth = end["growth__rate"].where(end["growth__rate"] > 0)
    eaten = (end["feeding__intake"] * end["width"] / growth).fillna(0).values
    with np.errstate(invalid="ignore"):
        expected = 1 + np.nancumsum(eaten * meal / food, axis=1) / np.cumsum(eaten, axis=1)
    close(levels[fish > 0], expected[fish > 0], rtol=1e-9)

    kept = xss.run(xss.create_setup(model, years=2, inputs=inputs), model, keep="trophic_level")
    close(kept["trophic_level"], result.sizespec.trophic_level(), rtol=1e-10)


@pytest.mark.parametrize(
    ("process", "name", "values"),
    [(Switching, "power", [0.0, 0.5]), (Refuge, "shelter", [0.0, 0.8])],
)
def test_the_recipes(process, name, values, tmp_path):
    model, name = SEA.update_processes({"own": process}), f"own__{name}"
    inputs = {name: values[1], "species__interaction": 1.0}
    whole = simulate(model, 4, inputs, outputs=RATES)
    end = whole.isel(time=-1)
    if process is Switching:
        attention = np.sqrt(end.sizespec.biomass().values)[:, None]
        factors = attention / attention.mean()
    else:
        factors = np.where(end["size"] < 1, 0.2, 1)
    check_against_dense_sums(end, np.broadcast_to(factors, (5, *end[FISH].shape)), 1.0)
    check_eaten_is_lost(end)

    plain = {"species__interaction": 1.0}
    setup = xss.create_setup(model, years=2, inputs=plain, sweep={name: values})
    stored = xss.run(setup, model, store=tmp_path / "run.zarr").load()
    close(stored[FISH].isel({name: 0}), simulate(SEA, 2, plain)[FISH], rtol=1e-10)
    continued = simulate(model, 2, plain, initial=stored.isel({name: 1}))
    close(continued[FISH].isel(time=-1), end[FISH], rtol=1e-10)

    steady = xss.steady_state(xss.create_setup(model, years=200, inputs=inputs), model)
    later = simulate(model, 5, inputs, initial=steady)
    close(later.sizespec.biomass().isel(time=-1), steady.sizespec.biomass(), rtol=1e-5)


def test_a_sweep_over_the_factor_and_over_its_process():
    model = XIA.update_processes({"given": Given})
    swept = simulate(model, 0.01, sweep={"given__factor": [0.0, 1.0]}, outputs="preference__diet")
    assert swept.sizespec.diet().sel(given__factor=0, prey="community").max() == 0
    outputs = ["preference__diet", "preference__by_size", "feeding__intake", "mass_gain"]
    both = simulate(XIA, 0.01, sweep={"given": {"with": Given, "without": None}}, outputs=outputs)
    for found in (both.sizespec.diet(), both.sizespec.trophic_level()):
        np.testing.assert_allclose(found.sel(given="with"), found.sel(given="without"), rtol=1e-10)


def test_a_store_with_added_labels_is_resumed_and_rebuilt(tmp_path):
    model, store = DBPM.update_processes(MIXED), tmp_path / "run.zarr"
    setup = xss.create_setup(model, years=0.1, sweep={"given__factor": [0.5, 1.0]})
    first = xss.run(setup, model, store=store).load()
    close(xss.run(setup, model, store=store, resume=True)[FISH], first[FISH])
    close(xss.run(*xss.rebuild(first, processes=MIXED))[FISH], first[FISH])


@pytest.mark.parametrize("value", [-0.5, np.nan, np.inf])
def test_a_bad_factor_stops_the_run(value):
    @xs.process
    class Bad:
        factor = kit.term("availability_factor", "factor", "1")

        @xs.runtime(args="step_start")
        def run_step(self, now):
            self.factor[:] = 1.0
            self.factor[0, 1] = value if now > 0.49 else 1.0

    message = f"time 0.5: bad__factor is {value} at species=pelagic, prey=benthic"
    with pytest.raises(xss.SimulationError, match=message):
        simulate(DBPM.update_processes({"bad": Bad}), 1)


@xs.process
class Deaf(predation.FromFeeding):
    def run_step(self):
        self.mortality[:] = self.plankton_mortality[:] = 0.1


@xs.process
class OwnSums:
    mortality = kit.term("mortality", "predation mortality", "yr-1")
    weights = xs.global_ref("preference")

    def run_step(self):
        self.mortality[:] = self.weights.values.mean()


@pytest.mark.parametrize(
    ("model", "processes", "message"),
    [
        (xss.models.arino, {}, r"'predation' \(predation.Prescribed\) does not read"),
        (xss.models.shin_cury, {}, r"'predation' \(.*Opportunistic\) does not read"),
        (xss.models.arino, {"predation": predation.FixedRatio}, r"FixedRatio\) does not read"),
        (SEA, {"seals": predation.FixedRatio}, "seals: .* ignore the availability_factor"),
        (SEA, {"predation": Deaf}, "Deaf.* ignores given__factor"),
        (SEA, {"seals": OwnSums}, "'seals' .* does not read"),
    ],
)
def test_a_process_that_would_ignore_the_factor_is_refused(model, processes, message):
    with pytest.raises(ValueError, match=message):
        simulate(model.update_processes({**processes, "given": Given}), 1)


def test_a_factor_for_other_prey_is_refused():
    @xs.process
    class WithPlankton(Given):
        prey = xs.index("prey")

        def initialize(self):
            self.prey = np.array(["community", "plankton"])

    with pytest.raises(ValueError, match="2 values along 'prey'"):
        simulate(XIA.update_processes({"given": WithPlankton}), 1)


def test_mizer_gets_no_model_with_a_factor(tmp_path):
    with pytest.raises(ValueError, match="mizer lacks the process 'given'"):
        xss.write_mizer(SEA.update_processes({"given": Given}), tmp_path)
