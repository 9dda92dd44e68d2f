"""The driver behind `Dataset.xsimlab.run`, on models that are not size-spectrum models."""

import inspect
import os
import pickle
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from xml.etree import ElementTree

import attr
import numcodecs
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from xsizespec.simlab import driver, patch, size_spectra

patch.install()

# xarray-simlab's create_setup calls as_variable in a deprecated way.
pytestmark = pytest.mark.filterwarnings(
    "ignore:.*automatically converted into an `IndexVariable`:FutureWarning"
)


@xs.process
class Line:
    slope = xs.variable(default=1)
    offset = xs.variable(default=0, static=True)
    value = xs.variable(intent="out", description="height", attrs={"units": "days"})
    double = xs.on_demand()

    def initialize(self):
        self.value = self.offset

    def finalize_step(self):
        self.value = self.value + self.slope

    @double.compute
    def _double(self):
        return 2 * self.value


@xs.process
class Growing:
    start = xs.variable(default=0)
    x = xs.index(dims="x")
    ones = xs.variable(dims="x", intent="out")

    @xs.runtime(args="step")
    def run_step(self, step):
        self.x = self.start + np.arange(step + 1)
        self.ones = np.ones(step + 1, int)


LINE = xs.Model({"p": Line})
GROWING = xs.Model({"p": Growing})


def setup_for(model=LINE, time=(0, 1, 2, 3), outputs=None, clocks=None, **inputs):
    return xs.create_setup(
        model=model,
        clocks={"time": np.asarray(time), **(clocks or {})},
        master_clock="time",
        input_vars={"p": inputs},
        output_vars={"p__value": "time"} if outputs is None else outputs,
    )


def stop_at(stage, step):
    @xs.runtime_hook(stage)
    def hook(model, context, state):
        return xs.RuntimeSignal.BREAK if context["step"] == step else None

    return hook


@pytest.fixture(params=["memory", "path"])
def store(request, tmp_path):
    return None if request.param == "memory" else tmp_path / "out.zarr"


@pytest.mark.parametrize("scheduler", [None, "threads", "processes"])
def test_batch_labels_keep_their_own_results(scheduler, tmp_path):
    setup = setup_for(slope=("run", [1, 2, 3])).assign_coords(run=["z", "a", "m"])
    out = setup.xsimlab.run(
        LINE, "run", store=tmp_path / "o", parallel=bool(scheduler), scheduler=scheduler
    )
    assert list(out.run.values) == ["z", "a", "m"]
    assert_array_equal(out.p__value.isel(time=-1), [3, 6, 9])


def test_batch_on_a_distributed_client():
    from distributed import Client

    setup = setup_for(slope=("run", [3, 1]))
    # As the default, a client that is slow to close would be handed the next test's work.
    options = {"dashboard_address": None, "set_as_default": False}
    with Client(
        processes=False, n_workers=1, host="127.0.0.1", protocol="tcp", **options
    ) as client:
        out = setup.xsimlab.run(LINE, "run", parallel=True, scheduler=client)
    assert_array_equal(out.p__value.isel(time=-1), [9, 3])


def test_process_classes_survive_plain_pickle():
    assert xs.Model(pickle.loads(pickle.dumps(driver.process_classes(LINE)))) == LINE


def test_stacked_sweep_of_two_parameters(store):
    setup = setup_for().drop_vars(["p__slope", "p__offset"])
    setup = setup.assign_coords(p__slope=[2, 1], p__offset=[30, 10, 20])
    setup = setup.stack(run=["p__slope", "p__offset"])
    out = setup.xsimlab.run(LINE, batch_dim="run", store=store)
    assert out.indexes["run"].equals(setup.indexes["run"])
    last = out.p__value.isel(time=-1).unstack("run")
    assert last.shape == (2, 3)
    assert (last == 3 * last.p__slope + last.p__offset).all()


def test_runtime_context():
    seen = []

    @xs.runtime_hook("run_step")
    def hook(model, context, state):
        keys = ("batch", "batch_size", "step_start", "step_end", "step_delta")
        seen.append(tuple(context[key] for key in keys))

    setup_for(time=[0, 1, 4], slope=("run", [1])).xsimlab.run(LINE, "run", hooks=[hook])
    assert seen == [(0, 1, 0, 1, 1), (0, 1, 1, 4, 3)]


def test_hooks_run_once_and_in_order():
    calls = []
    first, second = (
        xs.RuntimeHook(xs.runtime_hook("finalize")(lambda *_, n=n: calls.append(n))) for n in (1, 2)
    )
    with second:
        setup_for().xsimlab.run(LINE, hooks=[first, second])
    assert calls == [1, 2]


@pytest.mark.parametrize("slope", [0, 1, 0.0, 2**53 + 1])
def test_zeros_and_integers_come_back_as_written(slope, store):
    out = setup_for(slope=slope).xsimlab.run(LINE, store=store)
    assert out.p__value.dtype == np.asarray(slope).dtype
    assert_array_equal(out.p__value, np.arange(4) * slope)
    assert out.p__value.attrs == {"description": "height", "units": "days"}


def test_an_integer_start_does_not_truncate_later_values():
    assert_array_equal(setup_for(slope=0.5).xsimlab.run(LINE).p__value, [0, 0.5, 1, 1.5])


def test_forcing_and_clockless_on_demand_output(store):
    setup = setup_for(
        slope=(("time", "run"), [[1, 2], [10, 20], [100, 200], [0, 0]]),
        outputs={"p__double": None},
    )
    before = setup.copy(deep=True)
    assert_array_equal(setup.xsimlab.run(LINE, "run", store=store).p__double, [222, 444])
    xr.testing.assert_identical(setup, before)


@pytest.mark.parametrize("time", [pd.date_range("2000", periods=3), pd.to_timedelta([0, 1, 2])])
def test_clocks_of_dates_and_durations(time, store):
    setup = setup_for(time=time, clocks={"out": time[::2]}, outputs={"p__value": "out"})
    out = setup.xsimlab.run(LINE, store=store)
    assert_array_equal(out.p__value, [0, 2])
    assert_array_equal(out.out, time[::2])


def with_output_clock(values):
    setup = setup_for(time=np.arange(0, 4, 0.1), clocks={"out": [0.0]}, outputs={"p__value": "out"})
    return setup.drop_vars("out").assign_coords(out=("out", values, setup.out.attrs))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_output_clock_matches_within_rounding(dtype):
    out = with_output_clock(np.arange(0, 4, 0.3).astype(dtype)).xsimlab.run(LINE)
    assert_array_equal(out.p__value, np.arange(0, 40, 3))


@pytest.mark.parametrize(
    ("values", "message"), [([0.0, 0.301], "not synchronized"), ([0.3, 0.1 * 3], "repeats")]
)
def test_bad_output_clock(values, message):
    with pytest.raises(ValueError, match=message):
        with_output_clock(values).xsimlab.run(LINE)


@pytest.mark.parametrize(
    ("stage", "step", "expected"),
    [("run_step", 1, [np.nan] * 2), ("finalize_step", 1, [2, np.nan])],
)
def test_an_early_stop_saves_only_at_times_reached(stage, step, expected, store):
    setup = setup_for(clocks={"out": [2, 3]}, outputs={"p__value": "out"})
    out = setup.xsimlab.run(LINE, hooks=[stop_at(stage, step)], store=store)
    assert_array_equal(out.p__value, expected)


def test_growing_array_and_index(store):
    setup = setup_for(GROWING, time=[0, 1, 2], outputs={"p__ones": "time"}, start=5)
    out = setup.xsimlab.run(GROWING, store=store)
    assert list(out.indexes["x"]) == [5, 6]
    assert_array_equal(out.p__ones, [[1, np.nan], [1, 1], [1, 1]])


def test_members_must_share_their_index():
    setup = setup_for(GROWING, outputs={}, start=("run", [0, 5]))
    with pytest.raises(ValueError, match="differs between members"):
        setup.xsimlab.run(GROWING, "run")


@pytest.mark.parametrize(
    ("decoding", "gap"), [(None, np.nan), ({"mask_and_scale": False}, -9), ({"decode_cf": 0}, -9)]
)
def test_encoding_and_decoding(decoding, gap, store):
    out = setup_for().xsimlab.run(
        LINE,
        store=store,
        hooks=[stop_at("run_step", 2)],
        encoding={"p__value": {"dtype": "int16", "fill_value": -9}},
        decoding=decoding,
    )
    assert_array_equal(out.p__value, [0, 1, 2, gap])
    assert out.p__value.dtype == ("int16" if decoding else "float32")


def test_chunks_and_compressor_reach_the_store(tmp_path):
    options = {"chunks": [2], "compressor": numcodecs.Zlib(3)}
    setup_for().xsimlab.run(LINE, store=tmp_path, encoding={"p__value": options})
    array = zarr.open_group(tmp_path)["p__value"]
    assert (array.chunks, array.compressors) == ((2,), (numcodecs.Zlib(3),))


@pytest.mark.parametrize("kind", ["str", "store", "mapping", "group2", "group3", "subgroup"])
def test_stores_are_lazy_open_plainly_and_are_never_overwritten(kind, tmp_path):
    target = {"store": zarr.storage.MemoryStore(), "mapping": {}}.get(kind, str(tmp_path / "o"))
    store, path = target, None
    if "group" in kind:
        path = "runs/first" if kind == "subgroup" else None
        store = zarr.open_group(target, path=path, zarr_format=2 if kind == "group2" else 3)
        store.attrs["owner"] = "me"
    setup = setup_for(slope=("run", [0, 1])).assign_coords(run=["z", "a"])
    out = setup.xsimlab.run(LINE, "run", store=store)
    assert out.p__value.chunks and not out.p__offset.chunks
    assert ("owner" in out.attrs) == ("group" in kind)

    with pytest.raises(ValueError, match="already contains"):
        setup_for(outputs={"p__double": None}).xsimlab.run(LINE, store=store)
    xr.testing.assert_identical(xr.open_zarr(target, group=path, decode_timedelta=False), out)
    xr.testing.assert_equal(out, setup.xsimlab.run(LINE, "run"))


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "time").write_text("notes")
    with pytest.raises(FileExistsError, match="not a zarr group"):
        setup_for().xsimlab.run(LINE, store=tmp_path)
    assert os.listdir(tmp_path) == ["time"]


def test_no_store_needs_no_zarr(monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    out = setup_for().xsimlab.run(LINE)
    assert isinstance(out.p__value.data, np.ndarray)


def test_a_failure_is_reported_and_leaves_the_store_usable(tmp_path):
    @xs.process
    class Broken(Line):
        def run_step(self):
            raise ArithmeticError("first")

        def finalize(self):
            raise RuntimeError("second")

    setup = setup_for(slope=("run", [1]))
    with pytest.raises(ArithmeticError, match="(?s)first.*member 0.*second"):
        setup.xsimlab.run(xs.Model({"p": Broken}), "run", store=tmp_path)
    assert_allclose(setup.xsimlab.run(LINE, "run", store=tmp_path).p__value, [[0, 1, 2, 3]])


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ({}, {"check_dims": "loose"}, "check_dims must be"),
        ({}, {"validate": True}, "validate must be"),
        ({}, {"batch_dim": "run"}, "Batch dimension run missing"),
        ({}, {"batch_dim": "time"}, "is a clock"),
        ({}, {"encoding": {"p__valeu": {}}}, "p__valeu"),
        ({}, {"encoding": {"p__value": {"dtpye": "f4"}}}, "dtpye"),
        ({}, {"decoding": {"mask": False}}, "mask"),
        ({}, {"store": zarr.storage.MemoryStore(read_only=True)}, "read-only"),
        ({"time": [0, 2, 1]}, {}, "strictly monotonic"),
        ({"slope": ("run", [1, 2])}, {}, "Invalid dimension"),
        ({"offset": ("time", [1, 2, 3, 4])}, {}, "Static variable"),
    ],
)
def test_bad_input_fails_before_the_run(inputs, options, message):
    hook = xs.runtime_hook("initialize", trigger="pre")(lambda *_: pytest.fail("it ran"))
    with pytest.raises((ValueError, KeyError), match=message):
        setup_for(**inputs).xsimlab.run(LINE, hooks=[hook], **options)


@pytest.mark.parametrize(
    ("validate", "forcing", "fails"),
    [(None, [1, 2.5, 1], False), ("inputs", [1, 2.5, 1], True), ("inputs", [1, 1, 1], False)]
    + [("all", [1, 1, 1], True)],
)
def test_validate(validate, forcing, fails):
    @xs.process
    class Checked:
        given = xs.variable(validator=attr.validators.le(2))

    @xs.process
    class Target:
        computed = xs.variable(validator=attr.validators.le(2))

    @xs.process
    class Setter:
        computed = xs.foreign(Target, "computed", intent="out")

        def initialize(self):
            self.computed = 3

    model = xs.Model({"p": Checked, "target": Target, "setter": Setter})
    setup = setup_for(model, time=[0, 1, 2], outputs={}, given=("time", forcing))
    with pytest.raises(ValueError, match="must be <= 2") if fails else nullcontext():
        setup.xsimlab.run(model, validate=validate)


def test_size_spectrum_models_go_to_the_bridge(monkeypatch):
    setup = setup_for()
    monkeypatch.setattr(size_spectra, "is_size_spectrum", lambda model: True)
    monkeypatch.setattr(size_spectra, "run", lambda *args, **options: (args, options))
    with LINE:
        (dataset, model), options = setup.xsimlab.run(store="somewhere")
    assert dataset is setup and model is LINE and options["store"] == "somewhere"
    assert ["model", *options] == list(inspect.signature(setup.xsimlab.run).parameters)


def test_the_tests_shipped_with_xarray_simlab(tmp_path):
    # An empty configuration, since theirs were not written for warnings as errors.
    (tmp_path / "pytest.ini").write_text("[pytest]\n")
    (tmp_path / "with_patch.py").write_text("from xsizespec.simlab import patch\npatch.install()\n")
    shipped = Path(xs.__file__).parent / "tests"
    files = [shipped / f"test_{name}.py" for name in ("hook", "signals", "xr_accessor")]
    options = ["-q", "-c", "pytest.ini", "-p", "with_patch", "--junitxml=report.xml"]
    selection = "not batch_dim and not distributed and not processes"
    unset = ("DASK_SINGLE_THREADED", "PYTEST_ADDOPTS", "PYTHONWARNINGS")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *options, "-k", selection, *files],
        cwd=tmp_path,
        env={name: value for name, value in os.environ.items() if name not in unset},
        capture_output=True,
        text=True,
        timeout=300,
    )
    cases = list(ElementTree.parse(tmp_path / "report.xml").iter("testcase"))
    assert len(cases) == 64, done.stdout
    # A case that passed has no child element. Two fail on changes in NumPy itself.
    assert sum(len(case) == 0 for case in cases) >= 62, done.stdout
