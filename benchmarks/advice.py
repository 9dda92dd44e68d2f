"""Advice for the North Sea, beside the sweeps that release 70fb043 needs for the same answers."""

import io
import os
import subprocess
import tarfile
import tempfile
import warnings
from functools import partial

import numpy as np
import xarray as xr

import xsizespec as xss
from benchmarks.timing import ROOT, best, fresh, report
from tests.reference import north_sea_series as series

MODEL, RELEASE = xss.models.multispecies, "70fb043"
DATA = ROOT.parent / "shared" / "mizer" / "north-sea"
COD, TRAITS = "fishing__catchability[Cod]", ["species__r_max", "species__k_vb"]
# Each piece of work, and the least that it should gain.
TARGETS = {
    "a yield curve of 50 points, with stability": 6,
    "steady states in which species die out": 4,
    "elasticities to 24 inputs": 15,
    "stability=True": 5,
    "the fit, from a steady state": 3,
    "the Nash equilibrium, against 291 steady states": 5,
    "one plain steady state": None,
}
EARLIER = """
import sys; sys.path.insert(0, {folder!r})
from threadpoolctl import threadpool_limits
from benchmarks.advice import seconds
with threadpool_limits(1):
    print(*seconds(is_earlier=True))
"""


def _swept(inputs, sweep, **options):
    setup = xss.create_setup(MODEL, inputs=inputs, sweep=sweep)
    return partial(xss.steady_state, setup, MODEL, scheduler="synchronous", **options)


def _nudged(inputs):
    """A sweep that changes nothing, and then each species' value of each trait alone."""
    steps = xr.DataArray(np.eye(25)[:, 1:].reshape(25, 2, 12), dims=("case", "trait", "species"))
    return {name: inputs[name] * (1 + 1e-3 * steps[:, k]) for k, name in enumerate(TRAITS)}


def _fit(spin_up):
    landings = series.table("series_yield").where(series.table("series_f") > 0)
    setup = xss.create_setup(MODEL, inputs=series.inputs())
    problem = setup, MODEL, series.PARAMETERS, {"catch": landings}
    return partial(xss.fit, *problem, spin_up=spin_up, scheduler="synchronous", progress=False)


def seconds(is_earlier):
    """The time for each of the `TARGETS`."""
    tables = xss.read_species(DATA / "NS_species_params.csv", DATA / "NS_interaction.csv")
    sea = tables | {"fishing__effort": 1}
    setup = xss.create_setup(MODEL, inputs=sea)
    dying = _swept(tables, {"species__erepro": [0.005, 0.02], "fishing__effort": [0.5, 1, 1.5]})
    curve = _swept(sea, {COD: np.linspace(0, 2, 50)})
    if is_earlier:
        works = [curve, _swept(sea, _nudged(sea)), _fit(series.SPIN_UP)]
        works += [_swept(sea, {COD: np.linspace(0.2, 2, 291)})]
    else:
        works = [
            partial(xss.continuation, setup, MODEL, COD, (0, 2)),
            partial(xss.sensitivity, setup, MODEL, "catch", TRAITS),
            _fit("steady"),
            partial(xss.reference_points, setup, MODEL),
        ]
    plain = partial(xss.steady_state, setup, MODEL)
    works = [works[0], dying, works[1], partial(plain, stability=True), *works[2:], plain]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # with unfished cod the state is unstable
        assert (dying()["status"] == 5).all()
        return [best(work, repeats=1 if k in (4, 5) else 4) for k, work in enumerate(works)]


def main():
    git = ["git", "archive", RELEASE, "xsizespec", "process_library"]
    if not (DATA.is_dir() and series.FOLDER.is_dir() and os.path.exists(ROOT / ".git")):
        print(f"  skipped: this needs a git clone, and the North Sea's files in {DATA.parents[1]}")
        return
    packed = subprocess.run(git, cwd=ROOT, capture_output=True, check=True).stdout
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(packed)) as files:
        files.extractall(folder, filter="data")
        earlier = fresh(EARLIER.format(folder=folder))
    for (what, least), then, now in zip(TARGETS.items(), earlier, seconds(False), strict=True):
        report(what, then / now, "x", least=least, note=f"{now:.3g} s, and {then:.3g} s before")
