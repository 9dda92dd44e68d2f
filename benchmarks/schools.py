"""The individual-based model, on one core."""

import xsizespec as xss
from benchmarks.timing import best, report, runner
from tests.reference import shin_cury

MODEL = xss.models.shin_cury
STATE = ["population__number", "population__length"]


def main():
    first = runner(MODEL, years=1, outputs=STATE)().isel(time=0)
    start = [first[name].values for name in STATE]
    larger = runner(
        MODEL,
        years=200,
        inputs={"population__per_age": 500, "space__side": 47, "capacity__level": 1e13},
    )
    ours, by_hand, tenfold = best(
        runner(MODEL, years=200), lambda: shin_cury.run(*start, 200, 0), larger, repeats=5
    )
    report("Shin-Cury, 200 yr", ours * 1e3, "ms")
    report(
        "  ours over one hand-written numba function",
        ours / by_hand,
        "x",
        most=1.5,
        note=f"{by_hand * 1e3:.0f} ms",
    )
    report("  ten times the schools and cells (side 47)", tenfold / ours, "x", most=15)
