"""A sea of cells, crossed with the other features."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from process_library import fleets, movement
from tests.helpers import close, exactly, simulate
from tests.space.seas import (
    DIFFUSED,
    EFFORT,
    FISH,
    LINKED,
    MAP,
    MIXED,
    PATCHES,
    PLAIN,
    RESERVE,
    links,
    mean,
    run,
)
from tests.test_fishmip import NAMES, ocean
from xsizespec.engine.sea import sea
from xsizespec.engine.sweep.keep import pieces

FLEET = DIFFUSED.update_processes({"fleet": fleets.Gravity})
BUSY = {
    "species__kappa": 1e11 * MAP,
    "fishing__effort": 1,
    "movement__diffusivity": 20,
    "movement__towards_food": 0.1,
    "movement__egg_share": 0.5,
}


def test_a_continued_run_is_the_whole_one():
    first = run(FLEET, MAP, BUSY, 1)
    rest = xss.run(xss.create_setup(FLEET, 2, inputs=BUSY, initial=first), FLEET)
    assert rest[FISH][-1].equals(run(FLEET, MAP, BUSY)[FISH][-1])


def test_a_continued_run_tells_of_a_map_that_it_loses():
    first = run(PLAIN, PATCHES, {"fishing__effort": EFFORT}, 1)
    with pytest.warns(UserWarning, match="other values of fishing__effort"):
        xss.create_setup(PLAIN, 2, initial=first)


@pytest.mark.parametrize("preset", ["multispecies", "dbpm", "maury"])
def test_a_step_that_takes_over_the_exchanges_rates_equals_one_that_records(preset):
    model = getattr(xss.models, preset).update_processes({"movement": movement.Diffusion})
    step = float(xss.create_setup(getattr(xss.models, preset))["solver__dt"])
    start = simulate(getattr(xss.models, preset), step)[FISH].isel(time=0, drop=True)
    inputs = {FISH: start * MAP, "movement__towards_food": 1e-3, "movement__from_danger": 1e-3}
    every, last = (run(model, MAP, inputs, 8 * step, save_every=n * step) for n in (1, 8))
    close(every[FISH][-1].fillna(0), last[FISH][-1].fillna(0), 1e-11)


def test_threads_change_nothing(monkeypatch):
    whole = run(FLEET, MAP, BUSY)
    monkeypatch.setattr(sea, "_WORTH_A_THREAD", 1)
    with dask.config.set(num_workers=3):
        assert run(FLEET, MAP, BUSY).identical(whole)


def test_every_cell_starts_at_a_calibrated_state(tmp_path):
    seen = 2 * xss.steady_state(xss.create_setup(PLAIN), PLAIN).sizespec.biomass()
    table = seen.to_series().rename("biomass_observed").reset_index()
    model = xss.calibrate(xss.create_setup(PLAIN), PLAIN, table).model
    model = model.update_processes({"movement": movement.Mixing})
    xss.save_model(model.with_inputs({"movement__rate": 1}), tmp_path / "sea.zip")
    out = run(xss.load_model(tmp_path / "sea.zip"), PATCHES, {"movement__egg_share": 1})
    close(*xr.broadcast(out.sizespec.biomass(), seen), 1e-6)
    with pytest.raises(ValueError, match="calibrate does not take a setup with cells"):
        xss.calibrate(xss.create_setup(PLAIN, cells=PATCHES), PLAIN, table)


def test_a_stored_sweep_is_resumed_rebuilt_and_continued(tmp_path):
    sweep = {"species__kappa": [1e11, 2e11]}
    setup = xss.create_setup(MIXED, 2, inputs=RESERVE, sweep=sweep, cells=PATCHES)
    xss.run(setup, MIXED, store=(store := tmp_path / "sea.zarr"))
    out = xss.run(*xss.rebuild(store), store=store, resume=True)
    exactly(xss.run(*xss.rebuild(out.isel(species__kappa=1)))[FISH], out[FISH][1])
    rest = xss.run(xss.create_setup(MIXED, 1, inputs=RESERVE, initial=out), MIXED)
    close(rest[FISH][:, -1], run(MIXED, PATCHES, RESERVE, sweep=sweep)[FISH][:, -1])
    assert out.sizespec.whole_sea()[FISH].chunks
    with pytest.raises(ValueError, match="cannot resume"):
        other = xss.create_setup(MIXED, 2, inputs=RESERVE, sweep=sweep, cells=PATCHES + 1)
        xss.run(other, MIXED, store=store, resume=True)


def test_a_rebuilt_model_has_its_maps():
    out = run(MIXED, PATCHES, RESERVE)
    exactly(simulate(xss.rebuild(out)[1], 3)[FISH], out[FISH])


def test_a_models_links_follow_the_labels_of_other_cells():
    table = links([[0, 1, 0], [0.5, 0, 2], [0.1, 0, 0]]).drop_vars("destination")
    setup = xss.create_setup(LINKED, 2, inputs={"movement__links": table}, cells=PATCHES)
    out, factor = xss.run(setup, LINKED), {"bounds": (0.1, 10), "factor": True}
    objective = xss.Objective(
        setup, LINKED, {"movement__links": factor}, {"biomass": out.sizespec.biomass()}
    )
    assert objective.names[0] == "factor on movement__links[reserve]"
    for model in (objective.model(objective.start), xss.rebuild(out)[1]):
        close(run(model, PATCHES[::-1], years=2)[FISH][:, ::-1], out[FISH], 1e-12)


def test_patterns_of_movement_are_variants():
    patterns = {"none": None, "mixing": movement.Mixing}
    out = run(MIXED, PATCHES, RESERVE, sweep={"movement": patterns}).sizespec.whole_sea()
    for name, alone in [
        ("mixing", run(MIXED, PATCHES, RESERVE)),
        ("none", run(PLAIN, PATCHES, {"fishing__effort": EFFORT})),
    ]:
        close(out.sizespec.ssb().sel(movement=name), mean(alone.sizespec.ssb(), PATCHES))


def test_a_steady_state_is_the_end_of_a_long_run_whatever_the_step():
    setup = xss.create_setup(FLEET, 400, inputs=BUSY, cells=MAP, save_every=400)
    end = xss.run(setup, FLEET).sizespec.biomass()[-1].fillna(0)
    finer = xss.create_setup(FLEET, inputs=BUSY | {"solver__dt": 0.05}, cells=MAP)
    close(xss.steady_state(finer, FLEET).sizespec.biomass().fillna(0), end, 1e-6)


def steady(inputs, **options):
    setup = xss.create_setup(MIXED, inputs=RESERVE | inputs, cells=PATCHES)
    return xss.steady_state(setup, MIXED, tolerance=1e-11, **options)


def test_elasticities_to_a_shared_input_and_to_a_map():
    setup = xss.create_setup(MIXED, inputs=RESERVE, cells=PATCHES)
    to = ["movement__egg_share[Bigmouth]", "fishing__effort"]
    found = xss.sensitivity(setup, MIXED, "biomass", to)
    for key, own in zip(to, [0.7, EFFORT], strict=True):
        less, more = (steady({key: own * np.exp(x)}).sizespec.biomass() for x in (-1e-3, 1e-3))
        close(found.sel(parameter=key), np.log(more / less) / 2e-3, atol=1e-4)


def test_a_cell_that_a_species_could_invade_is_unstable():
    start = simulate(PLAIN, 0.1)[FISH].isel(time=0, drop=True)
    start = start * ((start["species"] != "Bigmouth") | (EFFORT > 0))
    sea, alone = (
        xss.steady_state(
            xss.create_setup(PLAIN, inputs={FISH: x}, cells=cells), PLAIN, stability=True
        )
        for x, cells in [(start, PATCHES), (start.sel(patch="reserve", drop=True), None)]
    )
    assert alone["eigenvalue"] > 0
    close(sea["eigenvalue"], alone["eigenvalue"], 1e-4)


def test_a_branch_along_the_rate_of_mixing():
    setup = xss.create_setup(MIXED, inputs=RESERVE, cells=PATCHES)
    last = xss.continuation(setup, MIXED, "movement__rate", (0.1, 9), points=3).isel(point=-1)
    state = steady({"movement__rate": 9}, stability=True)
    close(last.sizespec.biomass(), state.sizespec.biomass(), 1e-6)
    close(last["eigenvalue"], state["eigenvalue"], atol=1e-3)
    with pytest.raises(ValueError, match="fishing__effort differs by cell"):
        xss.continuation(setup, MIXED, "fishing__effort", (0, 1))


def test_what_each_cell_derives_for_itself_is_not_varied_as_one():
    setup = xss.create_setup(PLAIN, inputs={"species__kappa": 1e11 * (1 + EFFORT)}, cells=PATCHES)
    with pytest.raises(ValueError, match="species__gamma is derived from inputs that differ"):
        xss.sensitivity(setup, PLAIN, "biomass", "species__gamma")


@pytest.mark.parametrize("spin_up", [0, "steady"])
def test_a_fit_finds_the_mobility_and_is_projected(spin_up):
    effort = EFFORT * xr.DataArray([1, 0.3, 2], {"time": [0, 2, 3]})
    true = {
        "fishing__effort": effort,
        "movement__rate": 0.5,
        "fishing__catchability": 1.5 - EFFORT / 2,
    }
    start = None
    if spin_up:
        first = true | {"fishing__effort": EFFORT}
        start = xss.steady_state(xss.create_setup(MIXED, inputs=first, cells=PATCHES), MIXED)
    whole = run(MIXED, PATCHES, true, 6, initial=start)
    seen = whole.sel(time=slice(4))
    observed = {
        "biomass": {"values": seen.sizespec.biomass().sel(patch=["reserve"]), "error": 0.1},
        "landings": {
            "values": mean(seen.sizespec.catch(), PATCHES).drop_vars("area", errors="ignore"),
            "indicator": lambda out: out.sizespec.whole_sea().sizespec.catch(),
            "error": 0.1,
        },
    }
    guess = {"movement__rate": 2, "fishing__catchability": 0.8 * true["fishing__catchability"]}
    parameters = {
        "movement__rate": {"bounds": (0.01, 5), "shared": True},
        "fishing__catchability": {"bounds": (0.1, 10), "factor": True, "shared": True},
    }
    setup = xss.create_setup(MIXED, 4, inputs=true | guess, cells=PATCHES)
    fitted = xss.fit(setup, MIXED, parameters, observed, spin_up=spin_up)
    fitted = pickle.loads(pickle.dumps(fitted))
    close(fitted.report["estimate"], [0.5, 1.25], 1e-3)
    close(fitted.project(2).sizespec.biomass()[-1], whole.sizespec.biomass()[-1], 1e-3)
    assert fitted.project(2, draws=3).sizespec.biomass().std("draw").min() > 0


def test_an_index_has_one_scale_in_all_cells():
    setup = xss.create_setup(MIXED, 2, inputs=RESERVE, cells=PATCHES)
    true = xss.run(setup, MIXED).sizespec.biomass()
    alike, apart = (
        xss.Objective(
            setup,
            MIXED,
            {"species__kappa": (1e9, 1e13)},
            {"biomass": {"values": x, "relative": True, "error": 1}},
        )
        for x in (5 * true, (1 + EFFORT) * true)
    )
    close(apart(apart.start) - alike(alike.start), true.size * np.log(1 + EFFORT).var() / 2, 1e-9)


class TestKeepOfALargeSea:
    @pytest.fixture(autouse=True)
    def small_pieces(self, monkeypatch):
        monkeypatch.setattr(pieces, "MOST_BYTES", 1)

    def both(self, keep, **options):
        effort = EFFORT * xr.DataArray([1, 0.3, 2], {"time": [0, 1.05, 2]})
        options |= {"inputs": RESERVE | {"fishing__effort": effort}, "save_every": 0.1}
        options["outputs"] = ["fishing__interval_catch"]
        return run(MIXED, PATCHES, keep=keep, **options), run(MIXED, PATCHES, **options)

    @pytest.mark.parametrize("sweep", [None, {"species__kappa": [1e11, 2e11]}])
    def test_indicators_are_the_same(self, sweep):
        kept, whole = self.both(["interval_catch", "slope", FISH], sweep=sweep)
        close(kept["interval_catch"], whole.sizespec.interval_catch())
        close(kept["slope"], whole.sizespec.slope())
        exactly(kept[FISH], whole[FISH])

    @staticmethod
    def of_ssb(reduce, by_time):
        def keep(out):
            return reduce(out.sizespec.whole_sea().sizespec.ssb())

        keep.by_time = by_time
        return keep

    @pytest.mark.parametrize(
        ("reduce", "by_time"),
        [
            (lambda x: x.diff("time"), True),
            (lambda x: x.sel(time=slice(1.5, 2.35)), True),
            (lambda x: x.cumsum("time"), False),
        ],
    )
    def test_a_function_of_time_is_the_same(self, reduce, by_time):
        kept, whole = self.both(self.of_ssb(reduce, by_time))
        close(kept["ssb"], reduce(mean(whole.sizespec.ssb(), PATCHES)), 1e-9)

    @pytest.mark.parametrize(
        "reduce", [lambda x: x.sum("time"), lambda x: x / x[0], lambda x: x[::3]]
    )
    def test_a_function_that_is_wrongly_marked_is_refused(self, reduce):
        with pytest.raises(ValueError, match="returns as ssb depends on other times"):
            self.both(self.of_ssb(reduce, True))

    def test_fishmips_outputs_are_those_of_a_sweep(self, tmp_path):
        forcing = xr.concat([ocean()] * 3, "time", data_vars="minimal")
        forcing["time"] = "time", 720.0 + np.arange(36), ocean()["time"].attrs
        maps, model = xss.fishmip.inputs(forcing), xss.models.dbpm
        area = forcing["deptho"] * 0 + 1
        options = {"years": 3, "keep": xss.fishmip.outputs}
        found = run(model, area, maps | {"fishing__effort": 0.5}, **options)
        swept = xss.create_setup(model, 3, inputs={"fishing__effort": 0.5}, sweep=maps)
        expected = xss.run(swept, model, keep=xss.fishmip.outputs)
        for name in ("tcb", "tclog10"):
            xr.testing.assert_allclose(
                found[name].variable.transpose(*expected[name].dims), expected[name].variable, 1e-6
            )
        assert len(xss.fishmip.write(found, tmp_path, **NAMES)) == 8
