"""Arrays that share memory behave as in plain Python, or are refused."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, mortality
from tests.helpers import XIA, close, exactly, simulate

both = pytest.mark.parametrize("decorate", [xss.kernel, lambda method: method])


@xs.process
class Term:
    mass, abundance = xs.global_ref("mass"), xs.global_ref("abundance")
    deaths = kit.term("mortality", "deaths", "yr-1")


def run(process, model=XIA, outputs="mine__deaths"):
    return simulate(model.update_processes({"mine": process}), 0.003, outputs=outputs)


def test_views_with_gaps_and_read_only_views_stay_live():
    @xs.process
    class Mine(Term):
        def initialize(self):
            self.some = self.deaths.T[::-2]
            self.seen = np.broadcast_to(self.abundance[0, 5:6], (25, 1))

        @xss.kernel
        def run_step(self):
            self.some[:] = self.seen

    result = run(Mine)
    exactly(result["mine__deaths"][-1, 0, 1::2], result["community__abundance"][-1, 0, 5])
    assert not result["mine__deaths"][-1, 0, ::2].any()


@both
def test_assigning_anew_leaves_alone_what_an_array_started_as(decorate):
    @xs.process
    class Mine(Term):
        def initialize(self):
            self.deaths = self.base = np.full((1, 50), 0.25)
            self.last = self.abundance

        @decorate
        def run_step(self):
            self.deaths = 2 * self.base
            self.last = 0 * self.abundance

    result = run(Mine)
    exactly(result["mine__deaths"], 0.5)
    assert (result["community__abundance"][-1, 0, 1:] > 0).all()


def test_a_copy_that_would_go_stale_is_refused():
    @xs.process
    class Broadcast(Term):
        def initialize(self):
            self.deaths = self.row = np.zeros(50)

        def run_step(self):
            self.row[:] = 1.0

    @xs.process
    class Listed(Term):
        def initialize(self):
            self.rows = list(self.deaths)

        @xss.kernel
        def run_step(self):
            self.rows[0][:] = 1.0

    for process in (Broadcast, Listed):
        with pytest.raises(ValueError, match="shares its memory with"):
            run(process)


def test_an_attribute_set_after_initialize_reaches_the_kernel():
    @xs.process
    class Mine(Term):
        def initialize(self):
            self.level = 0.0

        @kit.after_initialize
        def start(self, rates):
            self.level = 0.75

        @xss.kernel
        def run_step(self):
            self.deaths[:] = self.level

    exactly(run(Mine)["mine__deaths"], 0.75)


@both
def test_scaling_the_output_of_another_process_does_not_compound(decorate):
    @xs.process
    class Mine:
        rate = xs.foreign(mortality.Allometric, "rate")

        @decorate
        def run_step(self):
            self.rate[:] *= 0.5

    model = XIA.update_processes({"mortality": mortality.Allometric})
    result = run(Mine, model, "mortality__rate")
    halved = simulate(model, 0.003, {"mortality__coefficient": 0.5})
    close(result["community__abundance"], halved["community__abundance"], rtol=1e-13)


def test_a_kernel_does_not_truncate_or_freeze():
    @xs.process
    class Whole(Term):
        def initialize(self):
            self.total = np.int64(0)

        @xss.kernel
        def run_step(self):
            self.total += 0.5
            self.deaths[:] = self.total

    @xs.process
    class Frozen(Term):
        @property
        def crowd(self):
            return self.abundance.sum()

        @xss.kernel
        def run_step(self):
            self.deaths[:] = self.crowd

    with pytest.raises(xss.KernelError, match="self.total .* start it as 0.0"):
        run(Whole)
    with pytest.raises(xss.KernelError, match="property crowd, which depends on abundance"):
        run(Frozen)
