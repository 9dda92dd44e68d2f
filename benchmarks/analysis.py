"""Indicators on a large store, and a yield curve beside mizer's."""

import tempfile
import warnings
from functools import partial
from unittest.mock import patch

import numpy as np
import xarray as xr

import xsizespec as xss
from benchmarks.mizer import DATA, MODEL, PARAMS, in_r, north_sea
from benchmarks.sweeps import sweep
from benchmarks.timing import best, fresh, report
from xsizespec.dynamics.accelerators.extrapolation import Extrapolation
from xsizespec.dynamics.direct import Destination

SLOPES = """
import time, xarray as xr, xsizespec
from benchmarks.timing import peak_memory
out = xr.open_zarr({store!r})
out.isel(fishing__intensity=[0]).sizespec.slope().compute()
before, start = peak_memory(), time.perf_counter()
out.sizespec.slope().compute(num_workers=2)
print(peak_memory() - before, time.perf_counter() - start)
"""
TOLERANCE = 1e-6
# mizer is given our own measure of steadiness, and the same start for each point.
CURVE = f"""
fastest <- function(params, current, previous) {{
  mass <- params@w * params@dw
  moved <- sweep(abs(current$n - previous$n), 2, mass, "*")
  max(moved / as.vector(current$n %*% mass)) / 1.5
}}
one <- function(f) {{
  gear_params(p)$catchability[gear_params(p)$species == "Cod"] <- f
  steady <- suppressMessages(projectToSteady(p, effort = 1, distance_func = fastest, t_per = 1.5,
    t_max = 1500, dt = 0.1, tol = {TOLERANCE}, progress_bar = FALSE))
  getYield(steady)[["Cod"]]
}}
seconds <- system.time(curve <- sapply(seq(0, 2, length.out = 50), one))[3]
cat(seconds, curve)
"""


def _slopes():
    for members in (1000, 10_000):
        with tempfile.TemporaryDirectory() as store:
            sweep(members, store, years=0.2, save_every=0.001)
            state = xr.open_zarr(store)["community__abundance"]
            chunk = np.prod(state.data.chunksize) * state.dtype.itemsize / 2**20
            grown, seconds = fresh(SLOPES.format(store=store))
        note = (
            f"{state.nbytes / 2**20:.0f} MB of abundance in {chunk:.1f} MB chunks; {seconds:.1f} s"
        )
        report(f"memory added by the slopes of {members:,} members", grown, "MB", note=note)


def _yield_curve():
    setup = xss.create_setup(
        MODEL,
        inputs=north_sea() | {"fishing__effort": 1},
        sweep={"fishing__catchability[Cod]": np.linspace(0, 2, 50)},
    )

    def ours():
        with warnings.catch_warnings():
            # With unfished cod the fixed point is just unstable, which the search may tell.
            warnings.filterwarnings("ignore", "1 of 50 members.*on an unstable state")
            steady = xss.steady_state(setup, MODEL, tolerance=TOLERANCE, scheduler="synchronous")
        return steady.sizespec.catch().sel(species="Cod").values

    before = best(ours, repeats=3)
    theirs = in_r(PARAMS.format(classes=100) + CURVE)
    seconds = min(before, best(ours, repeats=3))
    report("North Sea yield curve, 50 points, one core", seconds, "s")
    if theirs is not None:
        apart = np.abs(ours() - theirs[1:]).max() / theirs[1:].max()
        assert apart < 1e-3
        note = f"{theirs[0]:.1f} s; the curves agree to {apart:.0e}"
        report("  mizer's projectToSteady over ours", theirs[0] / seconds, "x", least=40, note=note)
        alone = xss.create_setup(MODEL, inputs=north_sea() | {"fishing__effort": 1})
        follow = partial(xss.continuation, alone, MODEL, "fishing__catchability[Cod]", (0, 2))
        report("  and over our continuation", theirs[0] / best(follow, repeats=3), "x")


def _shortcuts():
    for name in sorted({*xss.models.__all__} - {"shin_cury"}):
        model = getattr(xss.models, name)
        search = partial(xss.steady_state, xss.create_setup(model), model)
        seconds, years = best(search, repeats=5), search()["years"].item()
        with (
            patch.object(Extrapolation, "limit", return_value=None),
            patch.object(Destination, "reached", return_value=None),
        ):
            plain, plain_years = best(search, repeats=5), search()["years"].item()
        note = f"{seconds * 1e3:.0f} ms; {years:.0f} years in place of {plain_years:.0f}"
        report(f"steady state of {name}, plain run over shortcut", plain / seconds, "x", note=note)


def main():
    _slopes()
    _shortcuts()
    if DATA.is_dir():
        _yield_curve()
    else:
        print(f"  no yield curve: mizer's North Sea files are not in {DATA}")
