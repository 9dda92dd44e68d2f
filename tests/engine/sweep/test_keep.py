"""`keep=` stores only what is wanted."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import encounter, fishing, grid, resource, species
from tests.helpers import FRAGILE, XIA, Senescence, simulate
from xsizespec.indicators.combined import INDICATORS

SEA = xss.models.multispecies
SWEEP = {"fishing__effort": np.linspace(0, 2, 40), "species__beta[Shoaler]": [80, 120]}
LIMIT = {"mass": 10.0}


def large_fish(result):
    return result.sizespec.biomass(min_mass=LIMIT["mass"]).rename("large")


def kept(model, keep, years=1, **options):
    return xss.run(xss.create_setup(model, years=years, **options), model, keep=keep)


@pytest.fixture(scope="module")
def swept():
    setup = xss.create_setup(SEA, years=2, sweep=SWEEP)
    return setup, xss.run(setup, SEA)


def test_names_give_what_the_whole_result_gives(swept, tmp_path):
    setup, whole = swept
    out = xss.run(setup, SEA, keep=["biomass", "slope", "fishing__catch"])
    assert set(out.data_vars) == {"biomass", "slope", "fishing__catch", "status"}
    xr.testing.assert_identical(out["biomass"].drop_vars("reason"), whole.sizespec.biomass())
    xr.testing.assert_identical(out.sizespec.slope(), whole.sizespec.slope())
    xr.testing.assert_identical(out.sizespec.catch(), whole.sizespec.catch())
    xr.testing.assert_identical(out.sizespec.cv(), whole.sizespec.cv())
    stored = xss.run(setup, SEA, tmp_path / "s.zarr", keep=["biomass", "slope", "fishing__catch"])
    xr.testing.assert_identical(stored.compute(), out)
    with pytest.raises(ValueError, match="community__abundance, which was not kept"):
        out.sizespec.biomass(min_mass=10)


def test_annual_means_and_size_bins(tmp_path):
    def summary(result):
        biomass = result.sizespec.spectrum("biomass")
        return xr.Dataset(
            {
                "annual": result.sizespec.biomass().groupby("time.year").mean(),
                "decades": result.sizespec.rebin([1, 10, 100], "biomass").isel(time=-1, drop=True),
                "halves": biomass.groupby_bins("size", [0, 1, 1e9])
                .sum()
                .resample(time="YS")
                .mean(),
                "effort": result["fishing__effort"],
            }
        )

    months = pd.date_range("2000-01-01", periods=25, freq="MS")
    effort = xr.DataArray(np.linspace(0, 1, 75).reshape(25, 3), {"time": months, "cell": [1, 2, 3]})
    expected = summary(simulate(SEA, sweep={"fishing__effort": effort}))
    for values, store in [(effort, None), (effort.chunk(time=5), tmp_path / "s.zarr")]:
        out = xss.run(
            xss.create_setup(SEA, sweep={"fishing__effort": values}), SEA, store, keep=summary
        )
        for name, array in expected.items():
            np.testing.assert_allclose(out[name].transpose(*array.dims), array, rtol=1e-13)
    assert not list(store.glob(".xsizespec-*")) and not (store / "fishing__effort").exists()


def test_a_single_run_and_a_variable_that_was_not_an_output(tmp_path):
    setup = xss.create_setup(SEA, years=1)
    out = xss.run(setup, SEA, tmp_path / "s.zarr", keep=["feeding__level", "community__abundance"])
    whole = simulate(SEA, 1, outputs=["feeding__level"])
    xr.testing.assert_identical(
        out.sizespec.feeding_level().compute(), whole.sizespec.feeding_level()
    )


def test_members_without_results_are_nan_even_where_keep_skips_nan():
    def total(result):
        return result["community__abundance"].sum(["size", "species"])

    with pytest.warns(RuntimeWarning, match="1 of 64 members failed"):
        out = kept(FRAGILE, total, sweep={"fragile__mode": xr.DataArray([0] * 63 + [2], dims="n")})
    assert out["community__abundance"][-1].isnull().all()
    assert out["community__abundance"][:-1].notnull().all()
    assert out["fragile__mode"][-1] == 2


def test_an_error_in_keep_fails_only_its_member(swept):
    def picky(result):
        if (result["fishing__effort"] == 2).any():
            raise RuntimeError("too much")
        return result.sizespec.slope()

    with pytest.warns(RuntimeWarning, match="2 of 80 members failed.*in keep, RuntimeError"):
        out = xss.run(swept[0], SEA, keep=picky)
    xr.testing.assert_equal(out.sizespec.slope()[:-1], swept[1].sizespec.slope()[:-1])


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (["biomas"], "Did you mean 'biomass'"),
        (lambda out: out.sizespec.diet(), "Add 'preference__diet' to outputs"),
        (["yield"], "The yield is 'catch'"),
        ([], "list of names"),
        (lambda r: 1.0, "must return a Dataset"),
        (lambda r: xr.Dataset(), "no variables"),
        (lambda r: r.sizespec.biomass().mean(), "without the members along"),
        (lambda r: (b := r.sizespec.biomass()) / b.mean("fishing__effort"), "on other members"),
        (lambda r: (b := r.sizespec.biomass()) - b[:, [0]].values, "on other members"),
        (lambda r: r.sizespec.slope().rename("status"), "leave 'status' as it is"),
    ],
)
def test_mistakes_come_before_the_store_is_touched(swept, tmp_path, keep, message):
    with pytest.raises((ValueError, TypeError), match=message):
        xss.run(swept[0], SEA, tmp_path / "s.zarr", keep=keep)
    assert not (tmp_path / "s.zarr").exists()


def test_resume_checks_the_function_and_the_inputs(swept, tmp_path, monkeypatch):
    (setup, whole), path = swept, tmp_path / "s.zarr"
    xss.run(setup, SEA, path, keep=large_fish)
    (path / "large" / "c.3.0.0.0").unlink()
    out = xss.run(setup, SEA, path, resume=True, keep=large_fish)
    xr.testing.assert_equal(out["large"].drop_vars("reason").compute(), large_fish(whole))
    for keep in (None, ["biomass"]):
        with pytest.raises(ValueError, match="keep is large_fish in the store"):
            xss.run(setup, SEA, path, resume=True, keep=keep)
    other = xss.create_setup(SEA, years=2, sweep=SWEEP, inputs={"solver__dt": 0.05})
    with pytest.raises(ValueError, match="solver__dt differs"):
        xss.run(other, SEA, path, resume=True, keep=large_fish)
    monkeypatch.setitem(LIMIT, "mass", 20.0)
    with pytest.raises(ValueError, match="keep function large_fish, or a value"):
        xss.run(setup, SEA, path, resume=True, keep=large_fish)


def test_a_kept_result_rebuilds_and_goes_on(swept):
    setup, whole = swept
    out = xss.run(setup, SEA, keep=["community__abundance", "plankton__abundance"])
    some = {"fishing__effort": [5, 2]}
    xr.testing.assert_equal(xss.run(*xss.rebuild(out.isel(some))), whole.isel(some))
    later, expected = (simulate(SEA, 1, initial=ds.isel(some)) for ds in (out, whole))
    xr.testing.assert_equal(later, expected)
    with pytest.raises(ValueError, match="initial has no"):
        xss.create_setup(SEA, years=1, initial=xss.run(setup, SEA, keep="slope"))


@pytest.mark.parametrize(("model", "counts"), [(SEA, [50, 100, 70]), (xss.models.arino, [60, 90])])
def test_the_grid_may_be_swept(model, counts):
    setup = xss.create_setup(model, years=1, sweep={"grid__classes": counts})
    out = xss.run(setup, model, keep=["biomass", "slope"])
    for count in counts:
        single = simulate(model, 1, {"grid__classes": count})
        np.testing.assert_array_equal(
            out["biomass"].sel(grid__classes=count), single.sizespec.biomass()
        )
    xr.testing.assert_equal(xss.run(*xss.rebuild(out), keep=["biomass", "slope"]), out)
    with pytest.raises(ValueError, match="Pass keep="):
        xss.run(setup, model)
    with pytest.raises(ValueError, match="one shape"):
        xss.run(setup, model, keep=["spectrum"])


def test_variants_keep_what_they_have():
    sweep = {"fishing": {"on": fishing.Gears, "off": None}, "old": {"no": None, "yes": Senescence}}
    setup = xss.create_setup(SEA, years=1, sweep=sweep, outputs=["mortality"])
    whole, out = xss.run(setup, SEA), xss.run(setup, SEA, keep=["catch", "mortality"])
    for name in ("catch", "mortality"):
        expected = getattr(whole.sizespec, name)()
        np.testing.assert_array_equal(out[name].transpose(*expected.dims), expected)
    again = xss.run(*xss.rebuild(out, {"old": Senescence}), keep=["catch", "mortality"])
    xr.testing.assert_equal(again, out)


def test_steady_states_keep_too():
    setup = xss.create_setup(SEA, sweep={"grid__classes": [50, 100]})
    out = xss.steady_state(setup, SEA, keep=["biomass", "residual"])
    single = xss.steady_state(xss.create_setup(SEA, inputs={"grid__classes": 50}), SEA)
    np.testing.assert_array_equal(out["biomass"][0], single.sizespec.biomass())


def test_plots_draw_what_was_kept():
    names = ["biomass", "catch", "spectrum", "mortality", "growth_curve"]
    out = kept(SEA, names, sweep={"fishing__effort": [1, 2]}, outputs=["mortality", "mass_gain"])
    one = out.sel(fishing__effort=2)
    np.testing.assert_array_equal(one.sizespec.plot_biomass()[0].get_ydata(), one["biomass"][:, 0])
    for plot in ("plot_catch", "plot_spectrum", "plot_mortality", "plot_growth"):
        assert getattr(one.sizespec, plot)()
    plt.close("all")


def test_a_random_or_whole_number_may_be_kept():
    def extras(result):
        count = (result["community__abundance"] > 0).sum("size")
        return xr.Dataset({"count": count, "noise": count * np.random.default_rng().random()})

    out = kept(XIA, extras, sweep={"preference__sigma": [1.0, 1.3]})
    assert out["count"].dtype.kind == "i" and (out["count"] > 0).all()


def test_variants_with_other_species_and_other_grids():
    sweep = {
        "species": [species.Traits, species.Series],
        "grid": [grid.SpeciesRange, grid.Averaged],
    }
    inputs = {"fishing__curve": lambda mass: 1.0 * (mass > 50), "fishing__effort": 1}
    out = kept(SEA, ["slope", "biomass"], sweep=sweep, inputs=inputs)
    model = SEA.update_processes({"species": species.Series, "grid": grid.Averaged})
    single = simulate(model, 1, inputs).sizespec.biomass()
    member = out["biomass"].sel(species_case="Series", grid="Averaged")
    np.testing.assert_array_equal(member.dropna("species"), single)
    xr.testing.assert_equal(xss.run(*xss.rebuild(out), keep=["slope", "biomass"]), out)


def test_an_indicator_brings_the_outputs_that_it_needs(tmp_path):
    names = ["trophic_level", "mortality", "diet", "growth_curve"]
    needs = ["preference__diet", "preference__by_size", "feeding__intake", "mass_gain", "mortality"]
    sweep = {"fishing": {"gears": fishing.Gears, "none": None}}
    setup = xss.create_setup(SEA, years=1, sweep=sweep)
    xss.run(setup, SEA, keep=names, store=tmp_path / "out", progress=False)
    out = xss.run(setup, SEA, keep=names, store=tmp_path / "out", resume=True, progress=False)
    whole = xss.run(xss.create_setup(SEA, years=1, sweep=sweep, outputs=needs), SEA, progress=False)
    for name in names:
        np.testing.assert_allclose(out[name], getattr(whole.sizespec, name)(), rtol=1e-12)
    assert "preference__by_size" not in out
    state = xss.steady_state(xss.create_setup(SEA), SEA, keep=["trophic_level"])
    assert (state["trophic_level"] > 2).all()


def test_one_variant_goes_on_from_a_store(tmp_path):
    sweep = {"fishing": {"gears": fishing.Gears, "none": None}}
    setup = xss.create_setup(SEA, years=1, sweep=sweep)
    one = xss.run(setup, SEA, store=tmp_path / "out", progress=False).sel(fishing="gears")
    later = xss.run(xss.create_setup(SEA, years=1, initial=one), SEA)
    np.testing.assert_array_equal(
        later.sizespec.biomass()[-1], simulate(SEA, 2).sizespec.biomass()[-1]
    )
    assert one.compute()["reason"] == ""


EXTERNAL = SEA.update_processes(
    {"encounter": encounter.WithExternalFood, "b": resource.SemiChemostat}
)
HOSTS = {name: (getattr(xss.models, name), {}) for name in ("maury", "arino", "dbpm", "shin_cury")}
HOSTS["external food"] = EXTERNAL, {"species__e_ext": 2.0}
HOSTS["and a curve"] = EXTERNAL, {"species__e_ext": 2.0, "encounter__curve": 1e-10}


@pytest.mark.parametrize("host", HOSTS)
def test_each_indicator_needs_only_what_it_declares(host):
    model, inputs = HOSTS[host]
    step, composition = 1 if host == "shin_cury" else 0.01, model._composition
    computed = [
        name
        for name, v in composition.variables.items()
        if v.is_state
        or (name not in composition.inputs and v.kind.value in ("variable", "on_demand"))
    ]
    options = {"years": 2 * step, "save_every": step, "inputs": inputs}
    whole = xss.run(xss.create_setup(model, outputs=computed, **options), model)
    bare = xss.create_setup(model, outputs=dict.fromkeys(computed, False), **options)
    offered = 0
    for name, indicator in INDICATORS.items():
        try:
            expected = indicator(whole)
        except ValueError:
            continue  # this model has no such indicator
        found, offered = xss.run(bare, model, keep=[name]), offered + 1
        for key, values in expected.items() if name == "species_table" else [(name, expected)]:
            np.testing.assert_allclose(found[key], values, 1e-9, 1e-12, err_msg=name)
    assert offered >= 15
