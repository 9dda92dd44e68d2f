"""Real worker processes on this machine: the same stores, lost workers, kills and Ctrl-C."""

import os
import re
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr
import zarr

import xsizespec as xss
from tests.helpers import FISHED, files, python, script

PRELUDE = """
import os, sys, pathlib
import numpy as np, xarray as xr, xsimlab as xs
from distributed import Client, LocalCluster, get_task_stream
import xsizespec as xss
from process_library import fishing

def cluster():
    quiet = {"dashboard_address": None, "silence_logs": 50}
    return LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **quiet)

def shape(mass):
    return (mass / 1e4) ** 0.3

@xs.process
class Senescence:
    rate = xs.variable(default=0.2)
    mass = xs.global_ref("mass")
    mortality = xs.variable(dims=("species", "size"), intent="out", groups="mortality")

    def initialize(self):
        trap = pathlib.Path(__file__).with_name("trap")
        if self.rate == 0.5 and trap.exists():
            trap.unlink()
            os._exit(9)

    @xss.kernel
    def run_step(self):
        self.mortality[:] = self.rate * shape(self.mass)

swaps = {"fishing": fishing.Balanced, "senescence": Senescence}
model = xss.models.xia_yamakawa.update_processes(swaps)
"""

EVERYWHERE = """
effort = xr.DataArray(np.arange(12.0).reshape(2, 6), dims=("time", "cell")).chunk()
sweep = {"senescence__rate": np.arange(12) / 10, "fishing__effort": effort}
setup = xss.create_setup(model, years=1, sweep=sweep)
trap = pathlib.Path("trap")

if __name__ == "__main__":
    for name in ("threads", "synchronous", "processes"):
        expected = xss.run(setup, model, name, name).load()
    trap.touch()
    try:
        xss.run(setup, model, "lost process", "processes")
    except RuntimeError as error:
        print(error)
    xss.run(setup, model, "lost process", resume=True)
    with cluster() as workers, Client(workers) as client:
        xr.testing.assert_identical(xss.run(setup, model, scheduler=client), expected)
        with get_task_stream() as stream:
            xss.run(setup, model, "active client")
        blocks = [task for task in stream.data if "xsizespec" in str(task["key"][0])]
        busy, most = {task["worker"] for task in blocks}, max(task["nbytes"] for task in blocks)
        print(len(busy), "workers returned at most", most, "bytes")
        trap.touch()
        xss.run(setup, model, "lost worker", client)
        assert not trap.exists()
"""


def test_all_schedulers_write_the_same_store_even_if_a_worker_dies(tmp_path):
    printed = python(script(tmp_path, PRELUDE + EVERYWHERE))
    assert "a worker process was lost" in printed
    assert int(re.search(r"2 workers returned at most (\d+) bytes", printed)[1]) < 200
    for name in ("synchronous", "processes", "lost process", "active client", "lost worker"):
        assert files(tmp_path / name) == files(tmp_path / "threads"), name


LONG = """
if __name__ == "__main__":
    where, years = sys.argv[1], float(sys.argv[2])
    sweep = None if where == "single" else {"senescence__rate": np.arange(64) / 100}
    setup = xss.create_setup(model, years=years, save_every=years / 2, sweep=sweep)
    xss.run(xss.create_setup(model, years=0.001), model)
    if where == "cluster":
        with cluster() as workers, Client(workers):
            xss.run(setup, model, sys.argv[3], resume=True)
    else:
        xss.run(setup, model, sys.argv[3], None if where == "single" else where, resume=True)
"""


def start(path, *args):
    def hear_ctrl_c():
        signal.signal(signal.SIGINT, signal.default_int_handler)

    command = [sys.executable, path, *map(str, args)]
    return subprocess.Popen(
        command,
        cwd=path.parent,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=hear_ctrl_c if os.name == "posix" else None,
    )


def wait_for(process, path, pattern):
    deadline = time.monotonic() + 200
    while not list(path.glob(pattern)):
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.002)


def test_resume_after_kill_9(tmp_path):
    path = script(tmp_path, PRELUDE + LONG)
    python(path, "threads", 30, "whole")
    for pattern in ("zarr.json", "solver__dt", "status/c.?", "status/c.?[0-9]"):
        with start(path, "threads", 30, "killed") as process:
            wait_for(process, tmp_path / "killed", pattern)
            process.kill()
    partial = xr.open_zarr(tmp_path / "killed").load()
    assert (partial["status"] == 1).any() and (partial["status"] == 0).any()
    assert partial["fishing__catch"][partial["status"] == 0].notnull().all()
    python(path, "threads", 30, "killed")
    assert files(tmp_path / "killed") == files(tmp_path / "whole")


@pytest.mark.skipif(os.name != "posix", reason="Windows cannot send Ctrl-C to one process")
@pytest.mark.parametrize("where", ["single", "threads", "processes", "cluster"])
def test_ctrl_c_stops_a_run_that_would_take_hours(tmp_path, where):
    with start(script(tmp_path, PRELUDE + LONG), where, 1e7, "out") as process:
        try:
            wait_for(process, tmp_path / "out", "status/zarr.json")
            time.sleep(1 if where in ("single", "threads") else 5)
            process.send_signal(signal.SIGINT)
            errors = process.communicate(timeout=60)[1]
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert "KeyboardInterrupt" in errors and "resume runs the rest" in errors
    assert (xr.open_zarr(tmp_path / "out")["status"] == 1).all()


def test_scheduler_mistakes():
    setup = xss.create_setup(FISHED, years=0.1, sweep={"fishing__effort": [1, 2]})
    with pytest.raises(ValueError, match="Did you mean 'processes'"):
        xss.run(setup, FISHED, scheduler="process")
    with pytest.raises(ValueError, match="cannot write to a store in this one's memory"):
        xss.run(setup, FISHED, zarr.storage.MemoryStore(), "processes")


@pytest.mark.parametrize(
    ("sweep", "unit"), [(None, "0.1/0.1 yr"), ({"fishing__effort": [1, 2]}, "2/2")]
)
def test_progress(capsys, sweep, unit):
    setup = xss.create_setup(FISHED, years=0.1, sweep=sweep)
    xss.run(setup, FISHED)
    assert not capsys.readouterr().err
    xss.run(setup, FISHED, progress=True)
    assert unit in capsys.readouterr().err


VARIANTS = """
def large(result):
    return result.sizespec.biomass(min_mass=10).mean("time")

effort = xr.DataArray(np.arange(4.0).reshape(2, 2), dims=("time", "cell")).chunk()
sweep = {"senescence": {"with": Senescence, "without": None}, "fishing__effort": effort}
setup = xss.create_setup(model, years=1, sweep=sweep)

if __name__ == "__main__":
    whole = xss.run(setup, model, scheduler="synchronous")
    kept = [xss.run(setup, model, "processes", "processes", keep=large).load()]
    with cluster() as workers, Client(workers) as client:
        xr.testing.assert_identical(xss.run(setup, model, "whole").load(), whole)
        kept.append(xss.run(setup, model, "cluster", keep=large).load())
    for result in kept:
        np.testing.assert_array_equal(result["biomass"], large(whole))
"""


def test_variants_and_keep_run_in_other_processes(tmp_path):
    python(script(tmp_path, PRELUDE + VARIANTS))
