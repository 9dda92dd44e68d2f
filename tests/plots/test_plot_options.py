"""Baselines, bands and lengths, and the words, colours and keys of plots."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex

import xsizespec as xss
from process_library import fishing
from tests.helpers import XIA, simulate

SEA = xss.models.multispecies
EFFORT, FOOD = "fishing__effort", "plankton__level"
A, B = np.array([0.005, 0.01, 0.02, 0.008, 0.012]), np.array([3.2, 3.0, 2.8, 3.1, 2.9])
NAMES = ["_Sprat", "a$b$^{", "Dab", "Cod", "Ling"]
INPUTS = {"species__name": NAMES, "species__w_inf": [40, 400, 900, 2e3, 3e4], "grid__classes": 30}
INPUTS |= {"species__a": A, "species__b": B}


@pytest.fixture(scope="module")
def sweep():
    varied = {EFFORT: [0, 1], FOOD: [0.5, 0.8, 1, 1.5, 2]}
    return simulate(SEA, 3, inputs=INPUTS, sweep=varied, outputs=["mass_gain", "feeding__level"])


@pytest.fixture(scope="module")
def pair(sweep):
    return sweep.sel({FOOD: 1})


@pytest.fixture(scope="module")
def one(pair):
    return pair.sel({EFFORT: 1})


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-12, equal_nan=False)


def heights(lines):
    return np.array([line.get_ydata() for line in lines])


def words(figure):
    return " | ".join(" ".join(t.get_text().split()) for t in figure.findobj(plt.Text))


def edges(band):
    corners = band.get_paths()[0].vertices
    at = [corners[corners[:, 0] == x, 1] for x in np.unique(corners[:, 0])]
    return [min(y) for y in at], [max(y) for y in at]


def test_a_selection_and_another_result_give_the_same_ratio(pair, one):
    grams = (pair["community__abundance"] * pair["size"]).sum("size").values
    selected = pair.sizespec.plot_biomass(baseline={EFFORT: 0})
    # The order of the species does not matter.
    other = one.sizespec.plot_biomass(baseline=pair.isel({EFFORT: 0, "species": [4, 0, 1, 3, 2]}))
    for lines in (selected, other):
        close(heights(lines), (grams[1] / grams[0]).T)
        ax = lines[0].axes
        assert list(ax.lines[-1].get_ydata()) == [1, 1] and "[" not in ax.get_ylabel()
    assert "biomass relative to fishing effort = 0" in words(selected[0].figure)
    assert "relative to the baseline (fishing effort = 0)" in words(other[0].figure)


def test_a_squeezed_result_and_an_unsqueezed_baseline_can_be_compared(pair):
    cod = pair.sel(species=["Cod"], prey=["Cod"])
    unfished, fished = cod.sel({EFFORT: 0}), cod.sel({EFFORT: 1})
    expected = fished.sizespec.plot_time_size(baseline=unfished).get_array()
    for result, baseline in [(fished.squeeze(), unfished), (fished, unfished.squeeze())]:
        drawn = result.sizespec.plot_time_size(baseline=baseline).get_array()
        np.testing.assert_array_equal(drawn.filled(-1), expected.filled(-1))


def test_the_start_is_a_baseline_for_plots_of_the_last_time(one):
    one = one.sel(size=slice(1e4))  # the largest classes start empty
    numbers = one.sizespec.spectrum().values
    close(heights(one.sizespec.plot_spectrum(baseline={"time": 0})), [numbers[-1] / numbers[0]])
    mass = one.sizespec.growth_curve([1, 2]).values
    close(heights(one.sizespec.plot_growth([1, 2], baseline={"time": 0})), mass[-1] / mass[0])
    mesh = one.sizespec.plot_time_size(baseline={"time": 0})
    close(mesh.get_array().T, numbers / numbers[0])
    assert mesh.norm(1) == pytest.approx(0.5) and mesh.cmap.name == "RdBu_r"


@pytest.mark.parametrize(
    ("plot", "baseline", "message"),
    [
        ("biomass", lambda r: r.isel(time=[0, 1]), "differ in their times"),
        ("spectrum", lambda r: r.isel(time=[0, 1]), "differ in their times"),
        ("spectrum", lambda r: r.isel(size=slice(1, None)), "differ in their size classes"),
        ("spectrum", lambda r: r.isel(species=[0, 1]), "differ in their species"),
        ("biomass", lambda r: r.isel(species=0), "differ in their species"),
        ("biomass", lambda r: r.expand_dims(seed=[1, 2]), "only the baseline has .* 'seed'"),
        ("biomass", lambda r: {"time": 0.5}, "labels of 'time', which are 0, 1, 2 and 3"),
        ("biomass", lambda r: {"time": [0, 1]}, "one of the labels of 'time'"),
        ("biomass", lambda r: {"year": 0}, "not one of the dimensions"),
        ("biomass", lambda r: {EFFORT: 0}, "only one 'fishing__effort' is left"),
    ],
)
def test_a_baseline_that_does_not_match_is_refused(one, plot, baseline, message):
    with pytest.raises(ValueError, match=message):
        getattr(one.sizespec, f"plot_{plot}")(baseline=baseline(one))


def test_a_zero_baseline_is_refused_or_named(pair, one):
    with pytest.raises(ValueError, match="fishing effort = 0, as it has no yield at all"):
        pair.sizespec.plot_catch(baseline={EFFORT: 0})
    spared = one.assign(fishing__catch=one["fishing__catch"].where(one["species"] != "Cod", 0))
    lines = one.sizespec.plot_catch(baseline=spared)
    assert np.isnan(heights(lines)).all(axis=1).tolist() == [name == "Cod" for name in NAMES]
    assert "Blank where the baseline is zero (Cod)" in words(lines[0].figure)


def test_a_band_is_taken_over_each_members_own_ratio(sweep):
    biomass = sweep.sizespec.biomass().values
    ranked = np.sort(biomass[1] / biomass[0], axis=0)
    lines = sweep.sizespec.plot_biomass(baseline={EFFORT: 0}, band=FOOD, quantiles=(0.25, 1))
    close(heights(lines), ranked[2].T)
    for species, band in enumerate(lines[0].axes.collections):
        close(edges(band), ranked[[1, 4], :, species])
        assert to_hex(band.get_facecolor()[0]) == to_hex(lines[species].get_color())
    assert species == 4 and "Median and 25% to 100% range of 5 members" in words(lines[0].figure)


def test_a_band_over_two_dimensions_in_panels(sweep):
    grid = sweep.chunk().sizespec.plot_catch(band=[EFFORT, FOOD], col="species")
    medians = np.median(sweep.sizespec.catch().values, axis=(0, 1))
    close(heights(ax.lines[0] for ax in grid.axs.flat[:5]), medians.T)
    assert "5% to 95% range of 10 members" in words(grid.fig)


def test_failed_members_are_counted(sweep):
    fished = sweep.sel({EFFORT: 1}).copy(deep=True)
    fished["status"][0] = 2
    fished["community__abundance"][0, 2:] = np.nan  # its earlier records must not count either
    with pytest.warns(UserWarning, match="leaves out 1 of 5 members"):
        lines = fished.sizespec.plot_biomass(band=FOOD)
    close(heights(lines), np.median(fished.sizespec.biomass()[1:], axis=0).T)
    said = words(lines[0].figure)
    assert "range of 4 of 5 members" in said and "1 of 5 runs failed" in said


def test_a_band_along_a_sweep_loses_only_the_run_that_failed(sweep):
    cod = sweep.sel(species="Cod").copy(deep=True)
    cod["status"][1, 4] = 2
    with pytest.warns(UserWarning, match="leaves out up to 1 of 5 members"):
        [line] = cod.sizespec.plot_biomass(x=EFFORT, band=FOOD)
    last = cod.sizespec.biomass().values[..., -1]
    close(line.get_ydata(), [np.median(last[0]), np.median(last[1, :4])])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "level"}, "not one of the dimensions"),
        ({"band": FOOD, "hue": FOOD}, "both the band and hue"),
        ({"band": FOOD, "quantiles": (5, 95)}, "quantiles must be two shares"),
    ],
)
def test_a_bad_band_is_refused(sweep, options, message):
    with pytest.raises(ValueError, match=message):
        sweep.sizespec.plot_biomass(**options)


def test_variants_are_baselines_and_members():
    roles = {"fishing": {"none": None, "balanced": fishing.Balanced}}
    result = simulate(XIA, 1, sweep=roles)
    biomass = result.sizespec.biomass().values[..., 0]
    lines = result.sizespec.plot_biomass(baseline={"fishing": "none"})
    close(heights(lines), [biomass[1] / biomass[0]])
    assert "biomass relative to fishing: none" in words(lines[0].figure)
    with pytest.warns(UserWarning, match="leaves out 1 of 2 members"):  # one has no catch
        result.sizespec.plot_catch(band="fishing")
    [points] = result.sizespec.plot_biomass(x="fishing")
    close(points.get_ydata(), biomass[:, -1])
    assert list(points.get_xdata()) == ["none", "balanced"] and points.get_linestyle() == "None"
    assert points.get_marker() == "o"
    assert result.sizespec.plot_biomass()[0].axes.get_ylabel() == "biomass [g m-3]"


def test_each_species_has_its_own_lengths(one):
    lines = one.sizespec.plot_spectrum(per="cm", by_species=True, length=True)
    assert len(lines) == 5 and lines[0].axes.get_xlabel() == "body length [cm]"
    fish = one.isel(time=-1, size=(one["community__abundance"][-1] > 0).any("species").values)
    for line, a, b, numbers in zip(lines, A, B, fish["community__abundance"].values, strict=True):
        close(a * line.get_xdata() ** b, fish["size"])
        # Each class holds its density times its width in length.
        centimetres = fish["width"].values / (a * b * line.get_xdata() ** (b - 1))
        close(np.nan_to_num(line.get_ydata()) * centimetres, numbers)
    grown = heights(one.sizespec.plot_growth([1, 2], length=True))
    close(A[:, None] * grown ** B[:, None], one.sizespec.growth_curve([1, 2])[-1])
    with pytest.raises(ValueError, match="their sum has no length"):
        one.sizespec.plot_spectrum(length=True)


def test_lengths_go_with_a_baseline_and_a_band(sweep, one):
    options = {"baseline": {EFFORT: 0}, "band": FOOD}
    by_mass = sweep.sizespec.plot_feeding_level(**options)
    by_length = sweep.sizespec.plot_feeding_level(length=True, **options)
    np.testing.assert_array_equal(heights(by_length), heights(by_mass))
    close(A[3] * by_length[3].get_xdata() ** B[3], by_mass[3].get_xdata())
    fatter = one.copy(deep=True)
    fatter["species__table"].loc[{"trait": "a"}] *= 2
    with pytest.raises(ValueError, match="differ in their length at a given mass"):
        one.sizespec.plot_feeding_level(length=True, baseline=fatter)


def test_labels_hold_no_keys_and_odd_names_are_drawn(sweep):
    figure = sweep.isel({FOOD: [0, 1]}).sizespec.plot_biomass().fig
    said = words(figure)
    assert "__" not in said and "[1]" not in said and "fishing effort = 1" in said
    entries = [text.get_text().replace("\\$", "$") for text in figure.legends[0].texts]
    assert entries == NAMES and figure.legends[0].get_title().get_text() == "species"


def test_a_species_keeps_its_colour(one):
    def colours(lines):
        return {line.get_label(): line.get_color() for line in lines}

    every = colours(one.sizespec.plot_spectrum(by_species=True))
    assert len(set(every.values())) == 6 and every["plankton"] == "#009E73"
    assert colours(one.sel(species=["Ling", "Dab"]).sizespec.plot_catch()).items() < every.items()
    assert one.sel(species="Cod").sizespec.plot_biomass()[0].get_color() == every["Cod"]


def test_options_win_and_global_settings_stay(one):
    before = dict(plt.rcParams)
    ax = plt.subplots()[1]
    ax.set_title("mine")
    lines = one.sizespec.plot_biomass(ax=ax, c="red", ls=":", yscale="linear", add_legend=False)
    assert {(line.get_color(), line.get_linestyle()) for line in lines} == {("red", ":")}
    assert (ax.get_title(), ax.get_yscale(), ax.get_legend()) == ("mine", "linear", None)
    assert dict(plt.rcParams) == before


def test_a_second_plot_on_the_same_axes_can_be_told_from_the_first(pair):
    ax = plt.subplots()[1]
    for effort in (0, 1):
        pair.sel({EFFORT: effort}).sizespec.plot_biomass(ax=ax, label=f"effort {effort}")
    assert len({(line.get_color(), line.get_linestyle()) for line in ax.lines}) == 10
    assert len(ax.get_legend().texts) == 10 and "effort" not in ax.get_title()


def many(one, dim, labels):
    scaled = one.sizespec.biomass().isel(species=0, drop=True) * xr.DataArray(
        np.arange(1.0, len(labels) + 1), {dim: labels}
    )
    return xr.Dataset({"community__abundance": scaled.expand_dims(size=[1.0])}, attrs=one.attrs)


@pytest.mark.parametrize("own_axes", [False, True])
def test_the_key_of_thirty_species_is_beside_the_data_and_inside_the_figure(one, own_axes):
    result = many(one, "species", [f"Fish {i}" for i in range(30)])
    lines = result.sizespec.plot_biomass(ax=plt.subplots()[1] if own_axes else None)
    ax = lines[0].axes
    ax.figure.draw_without_rendering()
    key = ax.get_legend().get_window_extent()
    assert ax.bbox.x1 <= key.x0 and key.x1 <= ax.figure.bbox.x1 and key.y0 >= 0
    assert len({(line.get_color(), line.get_linestyle()) for line in lines}) == 30


def test_many_numbers_get_a_colour_bar(one):
    lines = many(one, "depth", np.arange(12.0) ** 2).sizespec.plot_biomass()
    ax, bar = lines[0].figure.axes
    assert ax.get_legend() is None and bar.get_ylabel() == "depth" and bar.get_ylim() == (0, 121)
    assert to_hex(lines[5].get_color()) == to_hex(bar.collections[-1].to_rgba(25))


def test_panels_that_share_no_axis_have_their_own_ranges(one):
    grid = one.sizespec.plot_biomass(col="species", baseline={"time": 0}, sharey=False)
    panels = grid.axs.flat[: len(NAMES)]
    assert len({ax.get_ylim() for ax in panels}) == len(NAMES)
    for ax in panels:
        low, high = ax.get_ylim()
        assert low <= ax.lines[0].get_ydata().min() and ax.lines[0].get_ydata().max() <= high


def test_a_selected_variant_is_named_by_its_label_alone():
    out = simulate(XIA, 0.1, sweep={"fishing": {"none": None, "even": fishing.Balanced}})
    (line,) = out.sel(fishing="even").sizespec.plot_biomass()
    assert line.axes.get_title() == "fishing: even"


def test_a_title_names_only_selections_that_matter(one):
    chosen = one.isel(gear=0, prey=0)
    assert "gear" not in words(chosen.sizespec.plot_catch()[0].figure)
    assert "knife_edge_gear" in words(chosen.sizespec.plot_catch(by_gear=True)[0].figure)
    assert "prey" not in words(chosen.sizespec.plot_spectrum()[0].figure)


def test_the_style_has_the_colours_of_the_plots(one):
    ours = [to_hex(line.get_color()) for line in one.sizespec.plot_biomass()]
    with plt.style.context("xsizespec.palette"):
        assert [to_hex(f"C{place}") for place in range(len(ours))] == ours


def test_a_small_scale_keeps_clear_of_a_panels_label(pair):
    tiny = pair.assign_coords({EFFORT: pair[EFFORT] * 1e-11})
    grid = tiny.sizespec.plot_catch(x=EFFORT, col="species")
    grid.fig.canvas.draw()
    axis = grid.axs[-1, 0].xaxis
    assert "11" in axis.get_offset_text().get_text()
    assert axis.label.get_window_extent().y1 <= axis.get_offset_text().get_window_extent().y0


def test_an_empty_panel_says_so(one):
    one = one.assign(community__abundance=one["community__abundance"] * (one["species"] != "Dab"))
    grid = one.sizespec.plot_feeding_level(col="species")
    said = [any(text.get_text() == "nothing to show" for text in ax.texts) for ax in grid.axs.flat]
    assert said[:5] == [name == "Dab" for name in NAMES]
