"""What a user's process hands to library kernels is broadcast, or refused by name."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, preference
from tests.helpers import close, simulate

MODEL = xss.models.multispecies


def biomass(**processes):
    return simulate(MODEL.update_processes(processes), 0.3).sizespec.biomass()[-1]


def term(make, stage="initialize"):
    @xs.process
    class Term:
        mass = xs.global_ref("mass")
        deaths = xs.variable(dims=kit.SPECTRA, intent="out", groups="mortality")

    def assign(self, rates=None):
        self.deaths = make(len(self.mass))

    @xs.process
    class Lazy:
        mass = xs.global_ref("mass")
        deaths = xs.on_demand(dims=kit.SPECTRA, groups="mortality")

        @deaths.compute
        def _deaths(self):
            return make(len(self.mass))

    methods = {
        "initialize": {"initialize": lambda self: assign(self)},
        "run_step": {"run_step": lambda self: assign(self)},
        "after_initialize": {"start": kit.after_initialize(assign)},
    }
    return Lazy if stage == "on_demand" else xs.process(type("Mine", (Term,), methods[stage]))


STAGES = ["initialize", "after_initialize", "run_step", "on_demand"]


@pytest.fixture(scope="module")
def right():
    return biomass(mine=term(lambda n: np.ones((5, n))))


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize(
    "make",
    [
        lambda n: np.ones((1, n)),
        lambda n: np.ones((5, 1), int),
        lambda n: np.ones(n, bool),
        lambda n: np.ones((5, n), np.float32, order="F"),
        lambda n: np.broadcast_to(1.0, (5, n)),
    ],
)
def test_a_term_is_broadcast_and_converted(right, make, stage):
    close(biomass(mine=term(make, stage)), right)


@pytest.mark.parametrize("stage", STAGES)
@pytest.mark.parametrize("shape", [(0, 0), (5,), (4, 1), (5, 3), (2, 5, 1)])
def test_a_term_that_does_not_broadcast_is_refused(shape, stage):
    with pytest.raises(ValueError, match="mine__deaths has shape"):
        biomass(mine=term(lambda n: np.ones(shape), stage))


def spoiled(parent, **changes):
    @xs.process
    class Spoiled(parent):
        def initialize(self):
            super().initialize()
            for name, change in changes.items():
                setattr(self, name, change(getattr(self, name)))

    return Spoiled


def parent_of(role):
    return type(MODEL[role]).__bases__[0]


@pytest.mark.parametrize(
    ("role", "name", "change", "message"),
    [
        ("community", "stop", lambda x: x + 1000, "community__stop must lie between"),
        ("community", "first", lambda x: x - 1000, "community__first must lie between"),
        ("community", "first", lambda x: x + 0.5, "community__first .* must be whole"),
        ("community", "stop", lambda x: x * 0, "community__stop must be above"),
        ("community", "stop", lambda x: x[:2], "community__stop has shape"),
        ("community", "abundance", lambda x: x[:, :9], "community__abundance has"),
        ("plankton", "classes", lambda x: 10**6, "plankton__classes must lie between"),
        ("species", "overlap", lambda x: x[:, :-1], "species__overlap has shape"),
        ("grid", "width", lambda x: x[:-1], "grid__width has"),
        ("grid", "step_up", lambda x: x[:-1], "grid__step_up has shape"),
        ("transport", "_leave", lambda x: x[:9], "_leave of process 'transport' has shape"),
        ("mortality", "_shape", lambda x: x[:2], "_shape of process 'mortality' has shape"),
    ],
)
def test_a_replaced_role_is_checked(role, name, change, message):
    with pytest.raises(ValueError, match=message):
        biomass(**{role: spoiled(parent_of(role), **{name: change})})


@pytest.mark.parametrize(
    ("role", "name", "change"),
    [
        ("community", "first", lambda x: x.astype(float)),
        ("community", "stop", lambda x: x.astype(np.int32)),
        ("species", "overlap", np.asfortranarray),
        ("encounter", "_shape", np.asfortranarray),
        ("feeding", "_shape", lambda x: x[:1]),
    ],
)
def test_a_replaced_role_is_converted(role, name, change):
    close(biomass(**{role: spoiled(parent_of(role), **{name: change})}), biomass())


def test_a_preference_needs_a_value_for_each_pair():
    @xs.process
    class Flat(preference.Preference):
        def curve(self, species, predator, prey):
            return np.ones_like(predator)

    with pytest.raises(ValueError, match="preference"):
        biomass(preference=Flat)
