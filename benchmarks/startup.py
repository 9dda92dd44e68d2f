"""Importing, compiling and loading, each in a new Python process."""

import tempfile

import xsizespec as xss
from benchmarks.timing import fresh, report

IMPORT = """
import time, xsimlab, numba
start = time.perf_counter()
import xsizespec
print(time.perf_counter() - start)
"""
FIRST_RUN = """
import time, numba.core.event, xsizespec as xss
from process_library import fishing
model = xss.models.{name}{swap}
setup = xss.create_setup(model, years=1)
start = time.perf_counter()
with numba.core.event.install_recorder("numba:compile") as compiles:
    xss.run(setup, model)
print(time.perf_counter() - start, len(compiles.buffer) // 2)
"""


def main():
    report(
        "import, beyond xarray-simlab and numba",
        min(fresh(IMPORT)[0] for _ in range(3)),
        "s",
        most=0.3,
    )
    for name in xss.models.__all__:
        with tempfile.TemporaryDirectory() as cache:
            source = FIRST_RUN.format(name=name, swap="")
            (cold, _), (warm, compiled) = (fresh(source, XSIZESPEC_CACHE=cache) for _ in range(2))
            note = f"a later process: {warm:.2f} s, {compiled:.0f} functions compiled"
            report(f"first compile, {name}", cold, "s", most=10, note=note)
            if name == "xia_yamakawa":
                source = FIRST_RUN.format(
                    name=name, swap='.update_processes({"fishing": fishing.Balanced})'
                )
                report(
                    "  a later process with one process swapped",
                    fresh(source, XSIZESPEC_CACHE=cache)[0],
                    "s",
                )
