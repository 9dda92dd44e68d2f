"""Mistakes in a user's process that would give wrong numbers silently. Any other warning fails."""

import pickle
from functools import partial

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import (
    encounter,
    feeding,
    fishing,
    growth,
    kit,
    mortality,
    plankton,
    preference,
    reproduction,
    resource,
    solver,
)
from tests.engine.checks.trying import tried, variant

XIA, MULTI, MAURY = xss.models.xia_yamakawa, xss.models.multispecies, xss.models.maury
PRESETS = [getattr(xss.models, name) for name in xss.models.__all__]


def term(group="mortality"):
    return kit.term(group, "a term", "1")


def set_rate(self):
    self.rate = 1.0


def fill(process):
    process.rate[:] = 1.0


def by_alias(self):
    out = self.rate
    out[:] = 1.0


def by_adding_to_a_view(self):
    row = self.rate[0]
    row += 1.0


def by_import(self):
    from tests.engine.checks.test_outputs import fill

    fill(self)


def by_tuple(self):
    self.rate[0, 0], self.other = 1.0, 2.0


def by_increment(self):
    self.rate[0, 3 if self.first[0] else 4] += 1.0


def by_loop(self):
    for row in self.rate:
        row[:] = 1.0


class Filler:
    def __init__(self, process):
        process.rate[:] = 1.0


WRITERS = [
    by_alias,
    by_adding_to_a_view,
    by_import,
    by_tuple,
    by_increment,
    by_loop,
    lambda self: fill(self),
    lambda self: partial(fill, self)(),
    lambda self: Filler(self),
    lambda self: self.helper(),
    lambda self: self.view.fill(1.0),
    lambda self: self.rate.fill(1.0),
    lambda self: np.copyto(self.rate, 1.0),
    lambda self: np.exp(self.mass, out=self.rate[0]),
    lambda self: np.exp(self.mass, self.rate[0]),
    lambda self: np.add.at(self.rate, (0, 1), 1.0),
    lambda self: [np.copyto(self.rate[s], 1.0) for s in range(1)],
    lambda self: setattr(self, "rate", 1.0),
    lambda self: setattr(self, "ra" + "te".lower(), 1.0),
    lambda self: mortality.Prescribed.run_step(self),
]


@pytest.mark.filterwarnings("ignore:.*the updates pile up")
@pytest.mark.parametrize("write", WRITERS)
def test_every_way_to_write_counts(write):
    view = property(lambda self: self.rate[0])
    mine = variant(mortality.Prescribed, run_step=write, helper=fill, view=view)
    assert "mine" in tried(XIA, {"mine": mine})


def reads_by_alias(self):
    rate = self.rate
    other = np.zeros(len(self.mass))
    other[:] = rate[0] * 2


def copies(self):
    self.other = np.zeros(self.rate.shape)
    self.other[:] = self.rate


@pytest.mark.parametrize(
    "read",
    [
        reads_by_alias,
        copies,
        lambda self: self.mass,
        lambda self: 2 * self.rate[0, 1],
        lambda self: self.rate.sum() + len(self.rate) + self.rate.shape[0],
        lambda self: np.zeros_like(self.rate) + np.exp(self.rate),
        lambda self: [self.rate[s] > 0 for s in range(len(self.first))],
        lambda self: setattr(self, "rates", 1.0),
    ],
)
def test_reading_is_not_writing(read):
    with pytest.raises(ValueError, match=r"'mine'.*never writes.*'rate'.*super\(\).run_step"):
        tried(XIA, {"mine": variant(mortality.Prescribed, run_step=read)})


def no_clearance(self):
    self.level[:], self.intake[:] = 0.5, 0.5 * self.encounter


def renew(self):
    self.renewal[:] = 1.0


def scratch(self):
    self.scratch = 1.0


@pytest.mark.parametrize(
    ("key", "cls", "name"),
    [
        ("feeding", variant(feeding.Feeding, run_step=no_clearance), "clearance"),
        ("feeding", variant(feeding.HollingII, run_step=no_clearance), "clearance"),
        ("feeding", variant(feeding.Linear, initialize=scratch), "intake"),
        ("preference", variant(preference.Lognormal, run_step=scratch), "food"),
        ("plankton", variant(plankton.SemiChemostat, run_step=scratch), "gain"),
        ("fishing", variant(fishing.Fishing, run_step=scratch), "mortality"),
        ("benthos", variant(resource.SemiChemostat, run_step=renew), "predation"),
        ("mine", variant(rate=term("rate_factor")), "rate"),
        ("mine", variant(rate=term("extra_food")), "rate"),
        ("mine", variant(rate=term(), run_step=scratch), "rate"),
        ("mine", variant(x=kit.state((), "x", "1", default=0.0), dx=kit.change_of("x")), "dx"),
    ],
)
def test_a_required_output_is_named(key, cls, name):
    with pytest.raises(ValueError, match=f"'{key}'.*never writes its output .*'{name}'"):
        tried(MULTI, {key: cls})


def kill(self):
    self.mortality[:] = 1.0


def grow(self):
    self.rate[:] = self.intake - sum(self.maintenance)


def no_level(self):
    self.intake[:], self.clearance[:] = self.encounter, self.search_volume


@pytest.mark.parametrize(
    ("key", "cls", "name"),
    [
        ("mortality", variant(mortality.Mortality), "rate"),
        ("growth", variant(growth.FixedEfficiency, run_step=grow), "shrinkage"),
        ("fishing", variant(fishing.Unfished, run_step=kill), "catch"),
        ("feeding", variant(feeding.Feeding, run_step=no_level), "level"),
    ],
)
def test_a_zero_that_may_be_meant_draws_one_warning(key, cls, name):
    with pytest.warns(UserWarning, match=f"never writes its output '{name}'") as caught:
        model = tried(XIA, {key: cls})
    assert [warning.filename for warning in caught] == [tried.__code__.co_filename]
    xss.create_setup(model, years=2, inputs={"solver__dt": 0.002})


@xs.process
class Blank(mortality.Mortality):
    pass


def test_a_worker_does_not_repeat_a_warning():
    with pytest.warns(UserWarning, match="never writes"):
        model = tried(XIA, {"mortality": Blank})
    assert isinstance(pickle.loads(pickle.dumps(model))["mortality"], Blank)


def test_another_process_may_write_an_output():
    writer = variant(rate=xs.foreign(Blank, "rate"), run_step=fill)
    assert "writer" in tried(XIA, {"mortality": Blank, "writer": writer})


def test_an_input_that_another_process_promises_must_be_written():
    target = {"mass": xs.global_ref("mass"), "level": xs.variable(), "rate": term()}
    target = variant(**target, run_step=lambda self: self.rate.fill(self.level))
    promise = partial(xs.foreign, target, "level", intent="out")
    tried(XIA, {"target": target, "mine": variant(rate=promise(), run_step=set_rate)})
    with pytest.raises(ValueError, match=r"'mine'.*never writes its output 'rate'"):
        tried(XIA, {"target": target, "mine": variant(rate=promise(), run_step=scratch)})


def test_a_token_needs_no_value():
    first = variant(done=xs.variable(intent="out"), run_step=scratch)
    second = variant(after=xs.foreign(first, "done"), run_step=scratch)
    assert "second" in tried(XIA, {"first": first, "second": second})


def eat(self):
    self.level[:], self.intake[:], self.clearance[:] = 0.0, self.encounter, self.search_volume


def meet(self):
    self.search_volume[:], self.rate[:] = 1.0, self.food


def find(self):
    self.food[:] = 1.0


@pytest.mark.parametrize(
    ("key", "parent", "step", "other"),
    [
        ("feeding", feeding.HollingII, eat, "intake_factor"),
        ("mortality", mortality.Mortality, fill, "mortality_factor"),
        ("encounter", encounter.Allometric, meet, "extra_food"),
        ("preference", preference.Lognormal, find, resource.Pool),
        ("preference", preference.Lognormal, find, resource.SemiChemostat),
    ],
)
def test_a_term_that_would_be_ignored_is_refused(key, parent, step, other):
    other = variant(rate=term(other), run_step=set_rate) if isinstance(other, str) else other
    model = tried(MULTI, {key: variant(parent, run_step=step)})
    with pytest.raises(ValueError, match=f"'{key}'.*never reads .* ignores other__"):
        tried(model, {"other": other})


def test_ignoring_the_temperature_draws_a_warning():
    with pytest.warns(UserWarning, match="'rate_factors', so it ignores temperature__"):
        tried(MAURY, {"mortality": variant(mortality.Allometric, run_step=fill)})


@xs.process
class Gonads(reproduction.Reproduction):
    gonad = xs.variable(dims=[(), kit.SPECTRA], intent="inout", default=0.0)
    cost = term("mass_loss")

    def initialize(self):
        self.cost[:] = 10 * self.mass**0.75

    def run_step(self):
        self.eggs[0] = 10 * np.sum(self.gonad) / self.mass[1]

    @xs.runtime(args="step_delta")
    def finalize_step(self, dt):
        self.gonad += dt * (self.cost * self.abundance - 20 * self.gonad)


@xs.process
class Memory:
    """Acts on the rates, and holds no mass."""

    stress = xs.variable(intent="inout", default=0.0)
    rate = term()

    def run_step(self):
        self.rate[:] = self.stress

    @xs.runtime(args="step_delta")
    def finalize_step(self, dt):
        self.stress += dt * (1 - self.stress)


@xs.process
class Yearly(Memory):
    stress = kit.state((), "stress", "1", default=0.0)

    @xs.runtime(args=["step_start", "step_end"])
    def finalize_step(self, start, end):
        self.stress += kit.once_a_year(start, end)


@xs.process
class Counter(Memory):
    def run_step(self):
        self.rate[:] = 1.0


@pytest.mark.parametrize(
    ("model", "cls", "method", "loss"),
    [
        (XIA, Gonads, solver.RK4, "mine__gonad.*first order.*twice.*kit.state"),
        (XIA, Gonads, solver.Euler, "so the closed loop.*holds_mass"),
        (MULTI, Gonads, solver.RK4, r"first order\. .*kit.state"),
        (XIA, Memory, solver.RK4, r"mine__stress.*first order\. "),
    ],
)
def test_a_state_advanced_by_hand_says_what_it_loses(model, cls, method, loss):
    with pytest.warns(UserWarning, match=loss):
        tried(model, {"mine": cls, "solver": method})


@pytest.mark.parametrize(
    ("model", "cls", "method"),
    [
        (MULTI, Gonads, solver.Euler),
        (XIA, Memory, solver.Euler),
        (XIA, Yearly, solver.RK4),
        (XIA, Counter, solver.RK4),
    ],
)
def test_a_state_that_loses_nothing_is_quiet(model, cls, method):
    assert "mine" in tried(model, {"mine": cls, "solver": method})
