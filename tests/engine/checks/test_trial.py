"""What only running a process shows, and what a trial must leave alone. Other warnings fail."""

import random

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import balance, encounter, fishing, kit, plankton, preference
from tests.engine.checks.trying import tried, variant
from tests.helpers import XIA
from xsizespec.engine.api import plan_of

SEA = xss.models.multispecies
STEP = xs.runtime(args=("step_start", "step_end"))


@xs.process
class Deaths(kit.Sized):
    rate = kit.parameter(0.0, "a rate", "yr-1")
    mu = kit.term("mortality", "deaths", "yr-1")
    abundance, plankton = xs.global_ref("abundance"), xs.global_ref("plankton_abundance")

    def initialize(self):
        self.mu[:] = 0.1


def writer(shared, method, factor=0.5):
    def scale(self):
        value = self.value
        value *= factor

    return variant(value=xs.global_ref(shared), **{method: scale})


@pytest.mark.parametrize("at", [0, 0.25])
@pytest.mark.parametrize("effort", [0, 1])
def test_a_yearly_write_to_an_input(at, effort):
    def halve(self, start, end):
        if kit.once_a_year(start, end, at):
            self.effort[:] = 0.5 * self.effort

    rule = variant(fishing.Gears, finalize_step=STEP(halve))
    with pytest.warns(UserWarning, match="the input fishing__effort in finalize_step.*kit.state"):
        tried(SEA, {"fishing": rule}, inputs={"fishing__effort": effort})


def test_initialize_may_work_out_an_input_unless_that_is_a_forcing():
    def double(self):
        self.rates[:] *= 2

    def use(self):
        self.mu[:] = self.rates[:, None]

    rates = kit.by_species(0.1, "a rate", "yr-1")
    model = tried(SEA, {"mine": variant(Deaths, rates=rates, initialize=double, run_step=use)})
    with pytest.warns(UserWarning, match="the input mine__rates in initialize"):
        xss.create_setup(model, years=1, inputs={"mine__rates": xr.DataArray([1], {"time": [0]})})


@pytest.mark.parametrize(
    ("key", "shared", "method", "message"),
    [
        ("aaa", "overlap", "run_step", "species__overlap .* 'availability_factor'"),
        ("zzz", "overlap", "finalize_step", "species__overlap .* too late"),
        ("zzz", "overlap", "initialize", "species__overlap .* too late"),
        ("zzz", "intake", "run_step", "feeding__intake .* too late for process 'growth'"),
        ("aaa", "intake", "finalize_step", "feeding__intake .* too late"),
        ("aaa", "intake", "initialize", None),  # it scales zeros
        ("aaa", "width", "finalize_step", "'value' .* grid__width for the whole model"),
        ("aaa", "overlap", "initialize", None),
        ("aaa", "intake", "run_step", None),
        ("aaa", "food", "run_step", None),
    ],
)
def test_a_write_to_another_process_must_take_effect(key, shared, method, message):
    processes, outputs = {key: writer(shared, method)}, ["preference__diet", "balance__budget"]
    if message is None:
        tried(SEA, processes, outputs=outputs)
        return
    with pytest.warns(UserWarning, match=f"process '{key}' .* changes {message}"):
        tried(SEA, processes)


def test_a_write_to_the_traits():
    def double(self):
        self.traits["w_mat"] *= 2

    late = variant(traits=xs.global_ref("traits"), after=xs.global_ref("change"), initialize=double)
    with pytest.warns(UserWarning, match="changes species__traits for the whole model"):
        tried(SEA, {"mine": late})


def set_term(self):
    self.term[...] = 1.0


@pytest.mark.parametrize(
    ("group", "processes"),
    [
        ("blend_inflow", {}),
        ("blend_outflow", {}),
        ("plankton_mortality", {"plankton": plankton.Constant}),
    ],
)
def test_a_term_that_nothing_reads(group, processes):
    mine = variant(term=kit.term(group, "a term", "yr-1"), run_step=set_term)
    with pytest.warns(UserWarning, match=f"'term' to the group '{group}'.* no effect"):
        tried(SEA, {"mine": mine, **processes})


def test_a_blended_model_reads_its_inflow():
    mine = variant(term=kit.term("blend_inflow", "a term", "yr-1"), run_step=set_term)
    tried(xss.models.benoit_rochet, {"mine": mine, "plankton": plankton.Blended})


@xs.process
class Switching(preference.BySpecies):
    def curve(self, species, predator, prey):
        return super().curve(species, predator, prey) * np.log(self.abundance.sum())


def crowded(self):
    self.mu[:] = 1e-20 * self.abundance


def keep_start(self):
    self.start = self.abundance.sum()


def from_start(self):
    self.mu[:] = 1e-20 * self.start


def against_start(self):
    self.mu[:] = self.abundance.sum() / self.start


def below_half_of_start(self):
    self.mu[:] = self.abundance.sum() < 0.9 * self.start


def shaped(self):
    self.mu[:] = np.ones_like(self.abundance) * (self.abundance > 0)


def noisy(self):
    self.mu[:] = np.random.default_rng().random(self.abundance.shape)


def start_pool(self):
    self.pool = 1e-9 * self.abundance.sum()
    self.mu[:] = 0.1


def from_pool(self):
    self.mu[:], self.change = 1e-9 * self.pool, -self.pool


POOL = {"pool": kit.state((), "a pool", "g", default=1.0), "change": kit.change_of("pool")}


@pytest.mark.parametrize(
    "processes",
    [
        {"preference": Switching},
        {"mine": variant(Deaths, initialize=crowded)},
        {"mine": variant(Deaths, initialize=keep_start, run_step=from_start)},
    ],
)
def test_a_state_that_is_read_only_once(processes):
    with pytest.warns(UserWarning, match="reads the state community__abundance only once"):
        tried(SEA, processes)


@pytest.mark.parametrize(
    "members",
    [
        {"initialize": keep_start, "run_step": against_start},
        {"initialize": keep_start, "run_step": below_half_of_start},
        {"initialize": shaped},
        {"initialize": crowded, "finalize_step": crowded},
        {"initialize": noisy},
        {"initialize": start_pool, "run_step": from_pool, **POOL},
        {"at_start": kit.after_initialize(lambda self, rates: crowded(self))},
    ],
)
def test_a_start_or_a_reference_value_may_come_from_a_state(members):
    tried(SEA, {"mine": variant(Deaths, **members)})


def emigration(explicit, implicit):
    def run_step(self):
        balance.Balance.run_step(self)
        self.loss[:] += implicit
        self.change[:] -= explicit * self.abundance

    return variant(balance.Balance, run_step=run_step)


@xs.process
class Fed(encounter.Allometric):
    def run_step(self):
        super().run_step()
        self.rate[:] += self.mass**0.7


@xs.process
class NoFish(preference.BySpecies):
    def run_step(self):
        for s in range(len(self.first)):
            self.food[s] = self.weights.weigh(s, (self.plankton * self.mass)[None])[0]


@pytest.mark.parametrize(
    ("key", "cls", "output"),
    [
        ("balance", emigration(0.5, 0.5), "balance__budget"),
        ("balance", emigration(0.0, 0.5), "balance__budget"),
        ("preference", NoFish, "preference__diet"),
        ("encounter", Fed, "preference__diet"),
    ],
)
def test_a_breakdown_that_does_not_add_up_draws_a_warning_if_it_is_saved(key, cls, output):
    model = tried(SEA, {key: cls})
    with pytest.warns(UserWarning, match=f"{output} does not add up .* process '{key}'"):
        xss.create_setup(model, years=1, outputs=output)


@pytest.mark.parametrize("name", sorted(set(xss.models.__all__) - {"shin_cury"}))
def test_the_breakdowns_of_the_presets_add_up(name):
    model = getattr(xss.models, name)
    outputs = {"balance__budget", "preference__diet"} & model._composition.variables.keys()
    roles = {"balance", "preference", "encounter"} & model._classes.keys()
    tried(model, {key: variant(model._classes[key]) for key in roles}, outputs=sorted(outputs))


def fill(array):
    array[:] = 1.0


def in_a_late_year(self, start, end):
    mu = self.mu
    if 50 < start < 51:
        mu[:] = 1.0


def by_a_helper(self, start, end):
    fill(self.mu) if 50 < start < 51 else None


def by_name(self, start, end):
    if 50 < start < 51:
        setattr(self, "m" + "U".lower(), 1.0)


class Season:
    def apply(self, process, time):
        if 50 < time < 51:
            process.mu[:] = 1.0


SEASON = Season()


def by_an_object(self, start, end):
    SEASON.apply(self, start)


def in_no_class(self, start, end):
    mu = self.mu
    mu[:, self.mass > 1e30] = 1.0


def as_zeros(self, start, end):
    np.copyto(self.mu, 0.0)


def where_python_raises(self, start, end):
    np.copyto(self.mu, min(1.0, 1 / self.rate))


def never_ending(self, start, end):
    while start > 0.1:
        pass
    self.mu[:] = 1.0


@pytest.mark.parametrize(
    "step",
    [
        in_a_late_year,
        by_a_helper,
        by_name,
        by_an_object,
        in_no_class,
        as_zeros,
        where_python_raises,
        never_ending,
    ],
)
def test_what_the_trial_does_not_reach_is_no_mistake(step):
    tried(SEA, {"mine": variant(Deaths, initialize=lambda self: None, run_step=STEP(step))})


CALLS, COUNT, GENERATORS = [], 0, [np.random.default_rng(1), np.random.RandomState(1)]
GENERATORS.append(random.Random(1))


def test_a_trial_leaves_no_trace(capsys):
    totals = {"calls": np.zeros(1)}

    @xs.process
    class Busy(Deaths):
        calls = 0

        def run_step(self):
            global COUNT
            COUNT += 1
            Busy.calls += 1
            totals["calls"] += 1
            CALLS.append([source.random() for source in (*GENERATORS, np.random, random)])
            print("a step")

    np.random.seed(1)
    random.seed(1)
    tried(SEA, {"mine": Busy})
    assert not (CALLS or COUNT or Busy.calls or totals["calls"].any() or capsys.readouterr().out)
    fresh = [np.random.default_rng(1), np.random.RandomState(1), random.Random(1)]
    firsts = [source.random() for source in fresh]
    assert [source.random() for source in (*GENERATORS, np.random, random)] == firsts + firsts[1:]


def test_a_process_that_takes_from_an_iterator_is_not_tried():
    series = iter(range(5))
    tried(SEA, {"mine": variant(Deaths, run_step=lambda self: self.mu.fill(next(series)))})
    assert next(series) == 0


def adds(self):
    self.mu += self.rate


PILING = variant(Deaths, run_step=adds)


@pytest.mark.parametrize(
    "use",
    [
        lambda setup, model: setup.xsimlab.run(model=model),
        lambda setup, model: xss.run(setup, model),
        lambda setup, model: plan_of(setup, model).start(),
    ],
)
@pytest.mark.filterwarnings("ignore:variable 'time' with name matching")  # xarray-simlab's
def test_a_setup_from_elsewhere_is_tried_when_it_is_used(use):
    model = XIA.update_processes({"mine": PILING})
    setup = xs.create_setup(model=model, clocks={"time": [0, 0.002]})
    with pytest.warns(UserWarning, match="pile up") as caught:
        use(setup, model)
    assert len(caught) == 1


def test_an_error_comes_every_time():
    model = SEA.update_processes({"mine": variant(rate=kit.term("rate_factor", "a factor", "1"))})
    for _ in range(2):
        with pytest.raises(ValueError, match="never writes"):
            xss.create_setup(model, years=1)


def test_the_processes_of_schools_are_tried():
    def thin(self):
        self.number[:] *= np.exp(-self.rates[0])

    def thin_ever_more(self):
        thin(self)
        self.rates[0] *= 2

    members = {"number": xs.global_ref("school_number"), "rates": kit.by_species(0.1, "rate", "1")}
    seals = variant(**members, finalize_step=thin)
    tried(xss.models.shin_cury, {"seals": seals})
    with pytest.warns(UserWarning, match="the input seals__rates"):
        tried(xss.models.shin_cury, {"seals": variant(seals, finalize_step=thin_ever_more)})


@pytest.mark.parametrize("dims", ["species", kit.SPECTRA])
def test_a_factor_that_is_set_for_one_species_only(dims):
    @xs.process
    class OnePair:
        rest = kit.parameter(0.0, "whether the others are set", "1")
        factor = kit.term("search_factor", "a factor", "1", dims=dims)

        def run_step(self):
            if self.rest:
                self.factor[:] = 1.0
            self.factor[1] = 0.5

    with pytest.warns(UserWarning, match="sets its factor 'factor' for some species only"):
        xss.create_setup(xss.models.multispecies.update_processes({"x": OnePair}))
    xss.create_setup(
        xss.models.multispecies.update_processes({"x": OnePair}), inputs={"x__rest": 1}
    )


def test_a_rate_that_is_read_only_at_the_start():
    @xs.process
    class Cost:
        intake, cost = xs.global_ref("intake"), kit.term("maintenance", "digestion", "g yr-1")

        def initialize(self):
            self.cost[:] = 0.1 * self.intake

    with pytest.warns(UserWarning, match="reads the rate feeding__intake only once"):
        xss.create_setup(xss.models.multispecies.update_processes({"x": Cost}))


@pytest.mark.parametrize("name", ["mean", "total"])
def test_a_forcing_that_only_shares_a_methods_name_is_not_taken_as_read(name):
    def initialize(self):
        self._rate = np.full(3, getattr(self, name))

    def run_step(self):
        self.deaths[:] = self._rate.mean() + kit.total(0.0)

    members = {name: kit.parameter(0.1, "a rate", "yr-1"), "initialize": initialize}
    members |= {"deaths": kit.term("mortality", "deaths", "yr-1"), "run_step": run_step}
    model = xss.models.multispecies.update_processes({"x": variant(**members)})
    with pytest.raises(ValueError, match=f"x__{name}"):
        xss.create_setup(model, inputs={f"x__{name}": xr.DataArray([0.1, 0.5], {"time": [0, 1]})})
