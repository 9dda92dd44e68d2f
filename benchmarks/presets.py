"""The classic models against NumPy and hand-written numba, on one core."""

import numpy as np

import xsizespec as xss
from benchmarks import hand_written
from benchmarks.kernels import report_sums
from benchmarks.timing import best, report, runner
from tests.reference import arino, benoit_rochet, maury, xia_yamakawa


def _xia_yamakawa():
    model = xss.models.xia_yamakawa
    ours = runner(model, years=40)
    np.testing.assert_allclose(
        ours().sizespec.spectrum()[-1], hand_written.xia_yamakawa(40_000), 1e-10
    )
    # Rounds, so that a slow spell of the machine does not fall on one of them alone.
    rounds = [
        [
            *best(ours, lambda: hand_written.xia_yamakawa(40_000), repeats=10),
            best(lambda: xia_yamakawa.dense(40_000), repeats=1),
        ]
        for _ in range(3)
    ]
    seconds, by_hand, dense = np.min(rounds, axis=0)
    report("Xia-Yamakawa, 40 yr", seconds * 1e3, "ms")
    report(
        "  dense NumPy (equation 25) over ours",
        dense / seconds,
        "x",
        least=80,
        note=f"{dense:.2f} s",
    )
    report(
        "  ours over one hand-written numba function",
        seconds / by_hand,
        "x",
        most=1.5,
        note=f"{by_hand * 1e3:.1f} ms",
    )
    report(
        "  one step, in memory", best(runner(model, years=0.001), repeats=30) * 1e3, "ms", most=25
    )
    report_sums(model, 40)


def main():
    _xia_yamakawa()
    peers = [
        (
            "Benoît-Rochet",
            xss.models.benoit_rochet,
            15,
            lambda: benoit_rochet.run(15, 15 * 183, -1.04899),
        ),
        ("Maury", xss.models.maury, 50, lambda: maury.run(50 * 365)),
        ("Arino", xss.models.arino, 60, lambda: arino.run(9600)),
    ]
    for name, model, years, peer in peers:
        ours = runner(model, years=years)
        np.testing.assert_allclose(ours().sizespec.spectrum()[-1], peer(), 1e-3)
        seconds, numpy = best(ours, peer, repeats=12)
        report(f"{name}, {years} yr", seconds * 1e3, "ms")
        report(
            "  vectorised NumPy over ours", numpy / seconds, "x", least=10, note=f"{numpy:.2f} s"
        )
        report_sums(model, years)
