import os
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing
from xsizespec.engine.api import plan_of

ROUNDING = 1e-13
COAST = xr.DataArray([1.0, 2.0], {"x": [0, 10]})
XIA = xss.models.xia_yamakawa
FISHED = XIA.update_processes({"fishing": fishing.Balanced})


def cells_for(model):
    return COAST if model._composition.exchanges else None


def simulate(model, years=None, inputs=None, **options):
    return xss.run(xss.create_setup(model, years=years, inputs=inputs, **options), model)


def total_mass(result):
    return (result.sizespec.spectrum() * result["size"]).sum("size")


def last_spectrum(result):
    return result.sizespec.spectrum().isel(time=-1).values


def close(actual, expected, rtol=None, atol=0.0):
    """Without a tolerance, equal but for the rounding that another order of arithmetic gives."""
    if rtol is None:
        rtol = 0.0 if atol else ROUNDING
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol, equal_nan=False)


def exactly(actual, expected):
    """For values that are only passed on, and for runs that the manual promises are the same."""
    close(actual, expected, rtol=0.0)


def script(folder, source, name="script.py"):
    path = folder / name
    path.write_text(textwrap.dedent(source), "utf-8")
    return path


def python(path, *args, **environment):
    """Run a script with warnings shown, and return what it prints."""
    done = subprocess.run(
        [sys.executable, str(path), *map(str, args)],
        cwd=path.parent,
        env={**os.environ, "PYTHONIOENCODING": "utf-8", **environment},
        capture_output=True,
        encoding="utf-8",
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr, done.stderr
    return done.stdout


@xs.process
class Senescence:
    rate = xs.variable(default=0.2, description="mortality at 10 kg", attrs={"units": "yr-1"})
    mass = xs.global_ref("mass")
    mortality = xs.variable(dims=("species", "size"), intent="out", groups="mortality")

    @xss.kernel
    def run_step(self):
        self.mortality[:] = self.rate * (self.mass / 1e4) ** 0.3


@xs.process
class PlainSenescence(Senescence):
    def run_step(self):
        self.mortality[:] = self.rate * (self.mass / 1e4) ** 0.3


@xs.process
class Fragile:
    """Mode 1 blows up, and mode 2 raises."""

    mode = xs.variable(default=0)
    mortality = xs.variable(dims=("species", "size"), intent="out", groups="mortality")

    @xss.kernel
    def run_step(self):
        if self.mode == 2:
            raise ValueError("mode 2")
        self.mortality[:] = np.nan if self.mode == 1 else 0.0


FRAGILE = XIA.update_processes({"fragile": Fragile})


def files(store):
    return {
        path.relative_to(store).as_posix(): path.read_bytes()
        for path in store.rglob("*")
        if path.is_file()
    }


def mizer_folder():
    """mizer's reference outputs, which are not ours to ship."""
    folder = Path(__file__).parents[2] / "shared" / "mizer"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder


def north_sea(gears=None):
    folder = mizer_folder() / "north-sea"
    return xss.read_species(folder / "NS_species_params.csv", folder / "NS_interaction.csv", gears)


def steps_between_ticks(setup, model):
    return plan_of(setup, model).start().steps.tolist()
