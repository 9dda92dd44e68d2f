"""Slips in a user's process that would run, and give wrong numbers."""

import warnings

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, mortality, recruitment
from tests.engine.checks.trying import tried, variant

SEA = xss.models.multispecies


@xs.process
class Lice:
    mass, abundance = xs.global_ref("mass"), xs.global_ref("abundance")
    mortality = kit.term("mortality", "deaths by lice", "yr-1")

    def run_step(self):
        self.mortality[:] = 0.1


def adds(self):
    self.mortality += 0.1


def adds_to_a_slice(self):
    self.mortality[:] += 0.1


def adds_by_species(self):
    deaths = self.mortality
    for s in range(len(deaths)):
        deaths[s, :] += 0.1 * self.mass


def in_kilograms(self):
    w = self.mass
    w /= 1000
    self.mortality[:] = w


def removes_fish(self):
    self.mortality[:] = 0.1
    self.abundance[:, self.mass > 10] *= 0.99


def sets_and_adds(self):
    self.mortality[:] = 0
    self.mortality += 0.1


def fills_and_adds(self):
    self.mortality.fill(0)
    self.mortality[0] += 0.1


def sets_rows_and_adds(self):
    for s in range(len(self.mortality)):
        self.mortality[s][:] = 0
    self.mortality += 0.1


def clears_and_adds(self):
    np.copyto(self.mortality, 0)
    self.mortality += 0.1


def changes_copies(self):
    w = self.mass
    w = w / 1000
    w *= 2
    largest = self.mass[-1]
    largest /= 1000
    self.mortality[:] = w / largest + (self.mass >= 1)


def model_with(parent=Lice, **members):
    return tried(SEA, {"lice": variant(parent, **members)})


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"run_step": adds}, "updates 'mortality' .* pile up"),
        ({"run_step": adds_by_species}, "updates 'mortality' .* pile up"),
        ({"run_step": adds_to_a_slice}, "updates 'mortality' .* pile up"),
        ({"initialize": in_kilograms}, "changes 'mass' in initialize"),
        ({"run_step": in_kilograms}, "changes 'mass' in run_step"),
        ({"run_step": removes_fish}, "changes the state community__abundance"),
        ({"mortality": kit.term("mortality", "deaths", "d-1")}, "in 'd-1', but the group"),
        ({"mortality": kit.term("mortality", "deaths", "1/days")}, "grams and years"),
    ],
)
def test_a_slip_draws_a_warning(members, message):
    with pytest.warns(UserWarning, match=f"process 'lice' .*{message}") as caught:
        model_with(**members)
    assert len(caught) == 1


def test_sound_code_draws_none():
    @xs.process
    class More(mortality.Starvation):
        def run_step(self):
            super().run_step()
            self.rate += 0.1

    with warnings.catch_warnings(action="error"):
        for step in (sets_and_adds, fills_and_adds, sets_rows_and_adds, clears_and_adds):
            model_with(run_step=step)
        model_with(run_step=changes_copies, finalize_step=removes_fish, initialize=removes_fish)
        tried(SEA, {"starvation": More})


def test_a_kernel_is_checked_too():
    @xs.process
    class Pool:
        pool = kit.state((), "carrion", "g", default=0.0)
        change = kit.change_of("pool")

        @xss.kernel
        def run_step(self):
            self.change -= self.pool

    with pytest.warns(UserWarning, match="updates 'change'"):
        tried(SEA, {"pool": Pool})


def test_a_sweep_warns_once_for_all_its_variants():
    lice = xs.process(type("Mine", (Lice,), {"run_step": adds}))
    sweep = {"lice": [lice], "recruitment": [recruitment.Ricker, recruitment.BevertonHolt]}
    with pytest.warns(UserWarning, match="pile up") as caught:
        xss.create_setup(SEA.clone(), years=1, sweep=sweep)
    assert len(caught) == 1


def test_a_class_without_the_decorator():
    with pytest.raises(ValueError, match=r"Put @xs\.process above"):
        tried(SEA, {"lice": type("Lice", (), {})})
