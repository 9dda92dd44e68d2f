"""DBPM on a grid of cells, beside its own gridded xarray code, on one core.

Set XSIZESPEC_DBPM_PEER to a clone of Benthic-Pelagic-Size-Spectrum-Model/dbpm_southern_ocean.
"""

import os
import runpy
import time
from pathlib import Path
from unittest import mock

import numpy as np
import xarray as xr

import xsizespec as xss
from benchmarks.timing import report

MODEL, STEPS = xss.models.dbpm, 12
PEER_SIDE, PEER_STEPS = 100, 3  # its cost by cell is least on a large grid
CELLS = 500  # ours does not depend on their number


def ocean(cells, years):
    """Invented monthly forcing, and a depth, which all differ from cell to cell."""
    random = np.random.default_rng(0)
    months = np.arange(years * STEPS + 1) / STEPS
    season = np.sin(2 * np.pi * xr.DataArray(months, {"time": months}))

    def between(low, high):
        return xr.DataArray(random.uniform(low, high, cells), {"cell": np.arange(cells)})

    return {
        "plankton__intercept": between(-1.6, -0.9) + 0.1 * season,
        "plankton__slope": between(-1.04, -1.0) + 0.005 * season,
        "temperature__surface": between(2, 15) + 2 * season,
        "temperature__bottom": between(1, 6) + 0.3 * season,
        "detritus__export_ratio": between(0.05, 0.25) + 0.02 * season,
        "fishing__effort": between(0.1, 0.3) + 0.05 * season,
        "habitat__depth": between(30, 3000),
    }


def ours(forcing, years):
    """Processor seconds from the forcing to the result. As the peer, it keeps the last spectra."""
    start = time.process_time()
    last = dict.fromkeys(["community__abundance", "plankton__abundance"])
    inputs = {"solver__dt": 1 / STEPS}
    setup = xss.create_setup(MODEL, years=years, inputs=inputs, sweep=forcing, outputs=last)
    result = xss.run(setup, MODEL, scheduler="synchronous", progress=False)
    return time.process_time() - start, result


def peer_inputs(peer, forcing):
    """The parameters, fixed inputs, start and forcing that the peer's step takes."""
    x = np.round(np.linspace(-12, 6, 181), 1)
    size = xr.DataArray(x, {"size_class": x})
    side = np.arange(PEER_SIDE)
    on_map = {
        name.partition("__")[2]: values.drop_vars("cell")
        .coarsen(cell=PEER_SIDE)
        .construct(cell=("lat", "lon"))
        .assign_coords(lat=side, lon=side)
        for name, values in forcing.items()
    }
    parameters = {
        **{"timesteps_years": 1 / STEPS, "log_size_increase": 0.1, "numb_size_bins": 181},
        **{"hr_volume_search": 64.0, "hr_vol_filter_benthos": 6.4, "handling": 0.0},
        **{"metabolic_req_pred": 0.82, "metabolic_req_detritivore": 0.75},
        **{"defecate_prop": 0.3, "growth_prop": 0.7, "def_low": 0.5, "high_prop": 0.5},
        **{"growth_pred": 0.3, "growth_detritivore": 0.2, "growth_detritus": 0.2},
        **{"energy_pred": 0.5, "energy_detritivore": 0.7},
        **{"dynamic_reproduction": True, "detritus_coupling": True},
        **dict.fromkeys(["ind_min_pred_size", "ind_min_detritivore_size"], 90),
        **dict.fromkeys(["log10_ind_min_pred_size", "log10_ind_min_detritivore_size"], -3.0),
        **dict.fromkeys(["idx", "idx_new"], range(91, 181)),
    }
    lags, pairs = peer["pred_prey_matrix"](x), {"size_class": x, "sc": x}
    benthic = 0.8 * np.exp(-on_map["depth"] / 250)
    fixed = {
        **{"log10_size_bins": size, "size_bin_vals": 10**size, "mask": benthic >= 0},
        **{"pref_benthos": benthic, "pref_pelagic": 1 - benthic},
        "constant_growth": xr.DataArray(peer["gphi_f"](lags, 2, 1), pairs),
        "constant_mortality": xr.DataArray(peer["mphi_f"](-lags, 2, 1, 0.82), pairs),
        "consume_pelagic": (1 - benthic) * 64 * 10 ** (0.82 * size),
        "consume_benthos": benthic * 64 * 10 ** (0.82 * size),
    }
    for group in ("pred", "det"):
        fixed[f"fish_mort_{group}"] = 1.0 * (size >= 1)
        fixed[f"other_mort_{group}"] = 0.2 * 10 ** (-0.25 * size)
        fixed[f"senes_mort_{group}"] = 0.2 * 10 ** (0.3 * (size - 3))
    dynamic = xr.Dataset(
        {
            **{"ui0": 10 ** on_map["intercept"], "slope": on_map["slope"]},
            **{"sinking_rate": on_map["export_ratio"], "effort": on_map["effort"]},
            "pel_tempeffect": np.exp(25.22 - 0.63 / (8.62e-5 * (on_map["surface"] + 273))),
            "ben_tempeffect": np.exp(25.22 - 0.63 / (8.62e-5 * (on_map["bottom"] + 273))),
        }
    )
    dates = xr.date_range("2000", periods=dynamic.sizes["time"], freq="MS")
    dynamic = dynamic.assign_coords(time=dates).transpose("time", ...)
    first = dynamic.isel(time=[0])
    line = first["ui0"] * 10 ** (first["slope"] * size) * (size < 0)
    start = {
        "predators": line,
        "detritivores": line * first["sinking_rate"] * (size >= -3),
        "detritus": xr.full_like(first["ui0"], 1e-5),
    }
    start = xr.Dataset(start).transpose("time", "size_class", ...).copy(deep=True)
    return parameters, xr.Dataset(fixed).transpose("size_class", ...), start, dynamic


def theirs(path, forcing):
    """Processor seconds of its quickest step, and the pelagic biomass by cell after the last."""
    peer = runpy.run_path(str(path))
    parameters, fixed, state, dynamic = peer_inputs(peer, forcing)
    seconds = []
    # It would write seven files in each step, which is not held against it.
    with mock.patch.object(xr.DataArray, "to_netcdf"), np.errstate(all="ignore"):
        for step in range(PEER_STEPS):
            start = time.process_time()
            now = dynamic.isel(time=step)
            state = peer["gridded_sizemodel"](parameters, fixed, state, now, "", "", "")
            seconds.append(time.process_time() - start)
    biomass = (state["predators"] * fixed["size_bin_vals"] * 0.1).sel(size_class=slice(-3, None))
    return min(seconds), biomass.sum("size_class").transpose(..., "lat", "lon").values.ravel()


def main():
    costs = {}
    for years in (50, 10):
        forcing = ocean(CELLS, years)
        costs[years] = min(ours(forcing, years)[0] for _ in range(3)) / (CELLS * years)
        note = f"{1e6 * costs[years] / STEPS:.1f} µs a step, with the setup and each cell's start"
        report(f"a cell and year, in a run of {years} years", 1e6 * costs[years], "µs", note=note)
    path = Path(os.environ.get("XSIZESPEC_DBPM_PEER", ""), "scripts", "useful_functions.py")
    if not path.is_file():
        print("  No peer: set XSIZESPEC_DBPM_PEER to a clone of dbpm_southern_ocean.")
        return
    forcing = ocean(PEER_SIDE**2, 1)
    seconds, expected = theirs(path, forcing)
    peer = seconds * STEPS / PEER_SIDE**2
    report("DBPM's own code, a cell and year", 1e6 * peer, "µs")
    for years, cost in costs.items():
        report(f"speed-up over {years} years", peer / cost, "x", least=30, note="the aim is 100")
    some = {name: values.isel(cell=slice(CELLS)) for name, values in forcing.items()}
    found = ours(some, PEER_STEPS / STEPS)[1].sizespec.biomass().sel(species="pelagic")
    gap = np.abs(found.values / expected[:CELLS] - 1).max()
    note = "its egg class is explicit, and its plankton lags"
    report(f"largest gap in pelagic biomass after {PEER_STEPS} steps", 100 * gap, "%", note=note)
