import matplotlib.pyplot as plt
import numpy as np
import pytest

import xsizespec as xss
from tests.helpers import FISHED, XIA, close, exactly, simulate

RATES = ["feeding__level", "mortality", "mass_gain", "preference__diet"]
LINES = ["spectrum", "biomass", "catch", "feeding_level", "mortality", "diet", "growth"]


@pytest.fixture(scope="module")
def fishery():
    return simulate(xss.models.multispecies, 5, sweep={"fishing__effort": [0.5, 1]}, outputs=RATES)


@pytest.mark.parametrize("kind", LINES)
def test_lines_take_ax_hue_and_col_and_have_units(fishery, kind):
    ax = plt.subplots()[1]
    one = (
        fishery.isel(species=[4])
        if kind != "diet"
        else fishery.isel(species=[4], fishing__effort=0)
    )
    one = one.isel(fishing__effort=0) if kind == "mortality" else one
    drawn = getattr(one.sizespec, f"plot_{kind}")(ax=ax)
    assert list(drawn) == list(ax.lines) and len(drawn) > 1
    assert ax.get_xlabel() == (
        "age [yr]"
        if kind == "growth"
        else "time [yr]"
        if kind in ("biomass", "catch")
        else "body mass [g]"
    )
    assert ax.get_ylabel() and "[1]" not in ax.get_ylabel()
    grid = getattr(fishery.sizespec, f"plot_{kind}")(
        col="fishing__effort", **({} if kind in ("mortality", "diet") else {"hue": "species"})
    )
    assert grid.axs.shape[1] == 2


def test_the_spectrum_is_the_last_one_with_a_line_for_each_member():
    result = simulate(FISHED, 2, sweep={"fishing__intensity": [5, 50]})
    drawn = result.sizespec.plot_spectrum()
    exactly([line.get_ydata() for line in drawn], result.sizespec.spectrum()[:, -1])
    assert len(result.isel(fishing__intensity=0).sizespec.plot_spectrum(hue="time")) == 3


def test_a_dying_class_does_not_ruin_the_range():
    result = simulate(XIA, 1)
    result["community__abundance"][-1, 0, -1] = 1e-100
    assert 1e-10 < result.sizespec.plot_spectrum()[0].axes.get_ylim()[0] < 1e-7
    assert result.sizespec.plot_time_size().norm.vmin > 1e-7


@pytest.mark.parametrize("name", xss.models.__all__)
def test_the_overview_of_every_preset(name):
    figure = simulate(getattr(xss.models, name), 3).sizespec.plot_overview()
    assert all(ax.lines or ax.collections for ax in figure.axes)
    figure.canvas.draw()


def test_plots_of_schools():
    result = simulate(
        xss.models.shin_cury, 3, outputs=["maps__biomass", "deaths", "predation__diet"]
    )
    assert result.sizespec.plot_map().axs.size == 8
    total = result.sizespec.plot_map(ax=plt.subplots()[1]).get_array()
    close(total.filled(0), result["maps__biomass"][-1].sum("species"))
    for plot in (result.sizespec.plot_mortality, result.sizespec.plot_diet):
        assert plot().axs.size == 8
    assert len(result.sizespec.plot_growth()) == 7


def test_a_yield_curve_is_drawn_along_its_sweep():
    setup = xss.create_setup(FISHED, sweep={"fishing__effort": [0, 1, 2]})
    [line] = xss.steady_state(setup, FISHED).sizespec.plot_catch()
    assert line.get_xdata().tolist() == [0, 1, 2] and (np.diff(line.get_ydata()) > 0).all()


def test_too_much_to_draw(fishery):
    with pytest.raises(ValueError, match="too much to draw on one ax: select from"):
        fishery.sizespec.plot_biomass(ax=plt.subplots()[1])
    with pytest.raises(ValueError, match="hue='effort' is not one of"):
        fishery.sizespec.plot_biomass(hue="effort")
    with pytest.raises(ValueError, match="one run over time"):
        fishery.sizespec.plot_overview()
