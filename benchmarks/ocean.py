"""An ocean of invented forcing, from NetCDF files through DBPM to FishMIP's files

`python -m benchmarks.ocean` runs the whole 1° ocean for 50 years, which needs 8 GB of disk.
`--degrees` and `--years` make it smaller. Among the other benchmarks it runs at 10°.
"""

import argparse
import threading
import time
from collections import Counter
from contextlib import contextmanager, suppress
from functools import partial, wraps
from pathlib import Path
from tempfile import TemporaryDirectory

import netCDF4
import numpy as np
import psutil
import xarray as xr
from distributed import Client, LocalCluster, get_worker

import xsizespec as xss
from benchmarks.timing import report
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.store.zarr_store import ResultStore
from xsizespec.engine.sweep.job import Job
from xsizespec.engine.sweep.keep.apply import Keeper
from xsizespec.engine.sweep.runner import Runner

WET = 41_000 / 64_800
UNITS = {"tos": "degC", "tob": "degC", "phyc-vint": "mol m-2", "phypico-vint": "mol m-2"}
PARTS = {
    "stepping": (Simulation, "run"),
    "starting each cell": (Runner, "_started"),
    "FishMIP's outputs": (Keeper, "fill"),
    "reading each block's forcing": (ResultStore, "read_inputs"),
    "writing to zarr": (ResultStore, "write"),
}


def invent(folder, degrees, years):
    """Files laid out as ISIMIP's: compressed maps of single precision, one for each month."""
    lat, lon = (
        np.arange(90 - degrees / 2, -90, -degrees),
        np.arange(degrees / 2 - 180, 180, degrees),
    )
    y, x = np.meshgrid(np.radians(lat), np.radians(lon), indexing="ij")
    height = np.sin(2 * x + 1) * np.cos(y) + 0.6 * np.sin(3 * y + np.cos(3 * x)) + np.sin(y) ** 8
    below = np.quantile(height, WET) - height
    depth = np.where(below > 0, 10 + 5000 * np.tanh(2 * below) ** 2, np.nan)
    land, random = depth * 0, np.random.default_rng(0)

    def month(number):
        season = np.sin(y) * np.cos(2 * np.pi * (number - 7) / 12)
        noise = random.normal(size=(3, *y.shape))
        tos = 28 * np.cos(y) ** 2 + 1 + 2 * season + number / 600 + 0.2 * noise[0]
        small = 0.05 * np.exp(0.2 * season + 0.05 * noise[1])
        large = (0.02 + 0.06 * np.sin(y) ** 2) * np.exp(0.5 * season + 0.1 * noise[2])
        return tos, 1 + (tos - 1) * np.exp(-depth / 400), small + large, small

    files = {name: netCDF4.Dataset(folder / f"{name}.nc", "w") for name in [*UNITS, "deptho"]}
    for name, file in files.items():
        axes = {"time": 720.0 + np.arange(12 * years)} if name in UNITS else {}
        axes |= {"lat": lat, "lon": lon}
        for dim, labels in axes.items():
            file.createDimension(dim, len(labels))
            file.createVariable(dim, "f8", (dim,))[:] = labels
        chunks = (1, *y.shape)[-len(axes) :]
        file.createVariable(name, "f4", tuple(axes), "zlib", chunksizes=chunks, fill_value=1e20)
        file[name].units = UNITS.get(name, "m")
        if name in UNITS:
            file["time"].setncatts({"units": "months since 1901-1-1", "calendar": "360_day"})
    files["deptho"]["deptho"][:] = np.ma.masked_invalid(depth)
    for number in range(12 * years):
        for name, values in zip(UNITS, month(number), strict=True):
            files[name][name][number] = np.ma.masked_invalid(values + land)
    for file in files.values():
        file.close()


def _logged(values, log):
    with open(log, "a") as file:
        print(values.size, file=file)
    return values


def opened(folder):
    """The forcing. Whichever process reads a chunk notes its size in that variable's log."""
    files = sorted(folder.glob("*.nc"))
    forcing = xr.merge([xr.open_dataset(f, chunks={}, decode_times=False) for f in files])
    for name, values in forcing.data_vars.items():
        note = partial(_logged, log=folder / f"{name}.log")
        forcing[name] = values.copy(data=values.data.map_blocks(note, meta=values.data._meta))
    return forcing


def _time_parts(dask_worker):
    dask_worker.spent, dask_worker.began = Counter(), []

    def timed(what, method):
        @wraps(method)
        def wrapper(*args, **options):
            worker, start = get_worker(), time.time()
            worker.began = worker.began or [start]
            try:
                return method(*args, **options)
            finally:
                worker.spent[what] += time.time() - start

        return wrapper

    for what, (cls, name) in (PARTS | {"blocks": (Job, "run")}).items():
        setattr(cls, name, timed(what, getattr(cls, name)))


@contextmanager
def watching_memory():
    """Yields a list with the greatest sum so far of this process's and its children's memory."""
    peak, stop, own = [0], threading.Event(), psutil.Process()

    def watch():
        while not stop.wait(0.2):
            with suppress(psutil.Error):
                family = [own, *own.children(recursive=True)]
                peak[0] = max(peak[0], sum(process.memory_info().rss for process in family))

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peak
    finally:
        stop.set()
        thread.join()


def main(degrees=10.0, years=50):
    model, options = xss.models.dbpm, {"threads_per_worker": 1, "dashboard_address": None}
    with TemporaryDirectory() as name:
        folder = Path(name)
        invent(folder, degrees, years)
        with (
            watching_memory() as peak,
            LocalCluster(n_workers=2, **options) as cluster,
            Client(cluster) as client,
        ):
            client.run(_time_parts)
            start = time.time()
            forcing = opened(folder)
            setup = xss.create_setup(model, years=years, sweep=xss.fishmip.inputs(forcing))
            set_up = time.time()
            out = xss.run(setup, model, store=folder / "ocean.zarr", keep=xss.fishmip.outputs)
            ran = time.time()
            names = {"forcing": "invented", "climate": "obsclim", "fishing": "nat"}
            xss.fishmip.write(out, folder / "submission", allow_failed=True, **names)
            written = time.time()
            status = out["status"].values
            workers = client.run(lambda dask_worker: (dask_worker.spent, dask_worker.began))
        reads = [np.loadtxt(folder / f"{n}.log").sum() / forcing[n].size for n in UNITS]
        stored = sum(path.stat().st_size for path in (folder / "ocean.zarr").rglob("*"))

    spent = sum((seconds for seconds, _ in workers.values()), Counter())
    first = min(moment for _, began in workers.values() for moment in began)
    wet, whole = int((status != 3).sum()), degrees <= 1 and years >= 50
    print(f"  {wet:,} wet cells of {status.size:,}, {years} years, two workers")
    report("cells that failed", (status == 2).sum(), most=0)
    report("from the files to the store", (ran - start) / 60, "min", most=10 if whole else None)
    report("  opening the files, and create_setup", set_up - start, "s")
    report("  copying, checking and hashing the forcing", first - set_up, "s")
    report("  running the blocks", ran - first, "s")
    for what in PARTS:
        note = f"{spent[what] / wet * 1e3:.2f} ms a cell"
        report(f"    {what}", spent[what] / 2, "s", note=note)
    report("    the rest of a block", (spent["blocks"] - sum(map(spent.get, PARTS))) / 2, "s")
    report("    workers waiting", ran - first - spent["blocks"] / 2, "s")
    report("from the store to FishMIP's files", written - ran, "s")
    report("peak memory of all processes", peak[0] / 1e9, "GB", most=4)
    report("times that each forcing file was read", max(reads), most=1)
    report("size of the store", stored / 1e9, "GB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--degrees", type=float, default=1.0)
    parser.add_argument("--years", type=int, default=50)
    main(**vars(parser.parse_args()))
