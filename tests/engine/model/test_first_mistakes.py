"""What a newcomer gets wrong is answered with what to do instead."""

import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import feeding, fishing
from tests.helpers import FISHED, XIA, Senescence, close, exactly, simulate

MULTI = xss.models.multispecies


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: XIA.update_processes({"fising": fishing.Balanced}), "Did you mean 'fishing'"),
        (lambda: XIA.update_processes({"Fishing": fishing.Balanced}), "Did you mean 'fishing'"),
        (lambda: XIA.update_processes({"holling": feeding.HollingII}), "both give .* use its key"),
        (lambda: simulate(MULTI, 1, {"effort": 1}), "Did you mean 'fishing__effort'"),
        (lambda: simulate(MULTI, 1, {"species__beta[Cod]": 9}), "It has Silverling, Shoaler"),
        (lambda: simulate(MULTI, 1, "species.csv"), "read_species"),
        (lambda: xss.run(xss.create_setup(FISHED, years=1), XIA), "made for another model"),
        (lambda: xss.run(xss.create_setup(XIA, years=1), XIA, "out.nc"), "to_netcdf"),
    ],
)
def test_the_message(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_a_second_fleet_counts_in_the_catch():
    both = FISHED.update_processes({"fishing2": fishing.Balanced})
    halves = simulate(both, 1, {"fishing__intensity": 4, "fishing2__intensity": 6})
    whole = simulate(FISHED, 1, {"fishing__intensity": 10})
    close(halves.sizespec.catch(), whole.sizespec.catch(), rtol=1e-12)


def test_a_term_that_forgot_its_group_draws_a_warning():
    @xs.process
    class Forgetful:
        mortality = xs.variable(dims=("species", "size"), intent="out")

    with pytest.warns(UserWarning, match="no effect .* groups='mortality'") as caught:
        XIA.update_processes({"mine": Forgetful})
    assert caught[0].filename == __file__


@pytest.mark.parametrize("by_size", [True, False])
def test_a_kernel_that_rebinds_an_array_is_told_to_fill_it(by_size):
    @xs.process
    class BySize(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality = self.rate * self.mass

    @xs.process
    class Flat(Senescence):
        @xss.kernel
        def run_step(self):
            self.mortality = self.rate

    with pytest.raises(xss.KernelError, match=r"(?s)mortality = self.rate.*self.mortality\[:\]"):
        simulate(XIA.update_processes({"mine": BySize if by_size else Flat}), 1)


def test_an_input_named_catch_is_no_yield():
    @xs.process
    class Quota:
        catch = xs.variable(default=5.0)

    result = simulate(FISHED.update_processes({"quota": Quota}), 1)
    exactly(result.sizespec.catch(), result["fishing__catch"])
