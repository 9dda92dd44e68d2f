import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, solver
from tests.dynamics.test_steady_state import meaning, steady
from tests.helpers import close, simulate

BASE = xss.models.multispecies


@xs.process
class Season:
    start = kit.parameter(0.0, "when it opens", "yr")
    length = kit.parameter(0.25, "how long it lasts", "yr")
    every = kit.parameter(1.0, "how often it comes", "yr")
    rate = kit.term("mortality", "deaths in the season", "yr-1")

    @xs.runtime(args="step_start")
    @xss.kernel
    def run_step(self, t):
        self.rate[:] = 0.5 * (self.start <= t % self.every < self.start + self.length)


@xs.process
class Emptied:
    """Refills so fast that it rests for most of the year."""

    level = kit.state((), "what it holds", "1", default=1.0)
    change = kit.change_of("level")

    @xss.kernel
    def run_step(self):
        self.change = 40 * (1 - self.level)

    @xs.runtime(args=("step_start", "step_end"))
    @xss.kernel
    def finalize_step(self, start, end):
        if kit.once_a_year(start, end, 0.05):
            self.level = 0.0


SEASONAL = BASE.update_processes({"season": Season})
COARSE = {"grid__classes": 40}


@pytest.mark.parametrize(("dt", "start"), [(0.1, 0), (0.07, 0.3), (1 / 12, 0.5), (1.0, 0)])
def test_a_season_is_the_yearly_cycle_of_a_long_run(dt, start):
    inputs = COARSE | {"solver__dt": dt, "season__start": start}
    with pytest.warns(RuntimeWarning, match="period of 1 years"):
        result = steady(SEASONAL, inputs)
    assert meaning(result) == ["cycle"] and result["years"] < 200
    run = simulate(SEASONAL, 250, inputs)
    close(result.sizespec.biomass(), run.sizespec.biomass()[-1], rtol=1e-6)


def test_two_seasons_a_year():
    with pytest.warns(RuntimeWarning):
        result = steady(SEASONAL, COARSE | {"season__every": 0.5, "solver__dt": 1 / 16})
    assert result["cycle_period"] == 0.5


@pytest.mark.parametrize("newton", [False, True])
def test_a_season_of_a_few_days_is_no_fixed_point(newton):
    inputs = COARSE | {"season__start": 0.93, "season__length": 0.01}
    with pytest.warns(RuntimeWarning):
        assert meaning(steady(SEASONAL, inputs, newton=newton)) == ["cycle"]


def test_a_change_that_is_still_to_come_is_awaited():
    always = COARSE | {"season__every": 1e9, "season__length": 1e9}
    late = steady(SEASONAL, always | {"season__start": 300})
    close(late.sizespec.biomass(), steady(SEASONAL, always).sizespec.biomass(), rtol=1e-6)


def test_rest_between_events_is_no_fixed_point():
    model = BASE.update_processes({"tank": Emptied, "solver": solver.SemiImplicit})
    with pytest.warns(RuntimeWarning, match="period of 1 years"):
        assert meaning(steady(model, COARSE | {"solver__dt": 0.02})) == ["cycle"]
