"""Coupled cells beside the same cells as a sweep, and a DBPM region of 5,000 cells

`python -m benchmarks.space` runs the region for 50 years. Among the other benchmarks it runs for 5.
"""

import time

import numpy as np
import xarray as xr

import xsizespec as xss
from benchmarks.timing import best, fresh, peak_memory, report
from process_library import fleets, movement

DBPMR = 0.7e-3  # seconds for a cell and step, as its authors report from another machine
EXCHANGES = {"movement": movement.Diffusion, "fleet": fleets.Gravity}
SWIMMING = {"movement__diffusivity": lambda w: 300 * w**0.25, "fishing__effort": 0.5}


def region(cells):
    """An invented square of half-degree cells, with land in one corner."""
    side = int(np.ceil(np.sqrt(1.1 * cells)))
    lat, lon = 20 + np.arange(side) / 2, np.arange(side) / 2
    from_corner = np.add.outer(np.arange(side), 1.001 * np.arange(side))
    is_sea = from_corner >= np.sort(from_corner.ravel())[-cells]
    area = np.where(is_sea, np.cos(np.radians(lat))[:, None], np.nan)
    return xr.DataArray(area, {"lat": lat, "lon": lon})


def forcing(area, years):
    months = xr.DataArray(np.arange(12 * years) / 12, dims="time")
    season = np.sin(2 * np.pi * months.assign_coords(time=months)) + 0 * area
    bloom = np.exp(0.3 * season + 0.3 * np.sin(area["lon"]))
    fields = {"tos": 30 - area["lat"] / 3 + 2 * season, "tob": 5 + season / 3}
    fields |= {"phyc-vint": 0.05 + 0.05 * bloom, "phypico-vint": 0.05 + 0 * bloom}
    return xr.Dataset(fields | {"deptho": 100 + 20 * area["lon"] + 0 * area})


def beside_a_sweep(model, area, maps, years, further):
    """Seconds for a cell and step on one core: coupled, and as a sweep."""
    sea = model.update_processes(EXCHANGES)
    options = {"years": years, "save_every": years}
    coupled = xss.create_setup(sea, inputs=maps | SWIMMING | further, cells=area, **options)
    swept = xss.create_setup(model, inputs={"fishing__effort": 0.5}, sweep=maps, **options)
    times = best(
        lambda: xss.run(coupled, sea, scheduler="synchronous"),
        lambda: xss.run(swept, model, scheduler="synchronous"),
        repeats=1 if area.count() > 100 else 5,
    )
    return np.array(times) / (int(area.count()) * years / float(swept["solver__dt"]))


def whole_region(years, scheduler):
    """Print the seconds and the megabytes that it takes to get FishMIP's outputs."""
    model = xss.models.dbpm.update_processes(EXCHANGES)
    for area, length in (region(10), 1), (region(5000), years):
        start = time.perf_counter()
        inputs = xss.fishmip.inputs(forcing(area, length)) | SWIMMING
        setup = xss.create_setup(model, years=length, inputs=inputs, cells=area)
        out = xss.run(setup, model, keep=xss.fishmip.outputs, scheduler=scheduler)
    assert (out["tc"].count("time") == 12 * years).sum() == 5000
    print(time.perf_counter() - start, peak_memory())


def main(years=5):
    fish, eggs = xss.models.multispecies, {"movement__egg_share": 0.5}
    taxis = eggs | {"movement__towards_food": 10, "movement__from_danger": 10}
    costs = []
    for cells in (100, 1000, 5000):
        area = region(cells)
        uneven = np.random.default_rng(0).uniform(0.5, 1, area.shape)
        maps = {"fishing__catchability": uneven + 0 * area}
        for what, further in [("eggs", eggs), *[("eggs and taxis", taxis)] * (cells == 1000)]:
            coupled, swept = beside_a_sweep(fish, area, maps, 30, further)
            name, note = f"{cells:,} cells of five species, with {what}", f"{coupled * 1e6:.1f} µs"
            report(name, coupled / swept, "x sweep", most=2, note=note)
            costs += [coupled] * (further is eggs)
    report("a cell among 5,000, over one among 100", costs[-1] / costs[0], "x", most=1.3)
    maps = xss.fishmip.inputs(forcing(area := region(1000), 5))
    coupled, swept = beside_a_sweep(xss.models.dbpm, area, maps, 5, {})
    report(
        "1,000 cells of DBPM", coupled / swept, "x sweep", most=2, note=f"{coupled * 1e6:.1f} µs"
    )
    report("dbpmr's reported cost, over that", DBPMR / coupled, "x")
    call = "from benchmarks.space import whole_region; whole_region({}, {!r})"
    one, two = (fresh(call.format(10, how))[0] for how in ("synchronous", "threads"))
    report("5,000 cells of DBPM: one core over all, for 10 years", one / two, "x")
    seconds, megabytes = fresh(call.format(years, "threads"))
    report(f"its FishMIP outputs for {years} years", seconds, "s")
    report("  peak memory", megabytes / 1e3, "GB", most=4)


if __name__ == "__main__":
    main(50)
