"""The predator-prey sums by FFT, for fine logarithmic grids.

An FFT errs by a share of the largest value in a row, while a spectrum spans many orders of
magnitude. So each row is first flattened by a power of mass, which commutes with a convolution
in ln mass. Rows are padded until nothing wraps around.
"""

from typing import Any

import numpy as np
from rocket_fft import c2r, r2c
from scipy.fft import next_fast_len, rfft

from process_library import kit
from process_library._numerics.sums import Span
from process_library.kit._loops import Array


def prepare(process: Any, by_lag: Array, held: Span, wanted: Span, tilt: float) -> None:
    """Set a process up for `convolve`. The source is flat when times e^(tilt class)."""
    count = (by_lag.shape[1] + 1) // 2
    offsets = np.arange(max(held[0] - wanted[1] + 1, 1 - count), min(held[1] - wanted[0], count))
    weights = by_lag[:, count - 1 - offsets]
    used = np.flatnonzero(weights.any(axis=0))
    lowest, highest = offsets[used[[0, -1]]]
    length = next_fast_len(
        int(
            max(
                highest - offsets[0], offsets[-1] - lowest, held[1] - held[0], wanted[1] - wanted[0]
            )
        )
        + 1,
        real=True,
    )
    kernel = np.zeros((len(by_lag), length))
    # Source class j sits at j - held[0], and result i at i - wanted[0].
    kernel[:, (held[0] - wanted[0] - offsets[used]) % length] = weights[:, used] * np.exp(
        -tilt * offsets[used]
    )
    process._transfer = np.ascontiguousarray(rfft(kernel) / length)
    process._spectrum = np.zeros_like(process._transfer)
    process._padded, process._convolved = np.zeros((2, *kernel.shape))
    process._flatten = np.exp(tilt * np.arange(count))
    process._limits = np.array([*held, *wanted, lowest])
    process._axes = np.array([1], dtype=np.uint64)


def convolve(self: Any, source: Array, out: Array) -> None:
    """out[s, i] = Σ_j weight[s, i - j] source[s, j]."""
    first, stop, out_first, out_stop = (
        self._limits[0],
        self._limits[1],
        self._limits[2],
        self._limits[3],
    )
    rows = len(self._padded)
    for s in range(rows):
        for i in kit.classes(first, stop):
            self._padded[s, kit.shifted(i, -first)] = source[s, i] * self._flatten[i]
    r2c(self._padded, self._spectrum, self._axes, True, 1.0, 1)
    for s in range(rows):
        for k in range(self._spectrum.shape[1]):
            self._spectrum[s, k] *= self._transfer[s, k]
    c2r(self._spectrum, self._convolved, self._axes, False, 1.0, 1)
    for s in range(rows):
        # Beyond the reach of the last occupied class the sum is exactly zero, not rounding noise.
        last = stop - 1
        while last >= first and source[s, last] == 0.0:
            last -= 1
        reach = max(out_first, min(out_stop, last + 1 - self._limits[4]))
        for i in kit.classes(out_first, reach):
            out[s, i] = (
                kit.positive(self._convolved[s, kit.shifted(i, -out_first)]) / self._flatten[i]
            )
        for i in kit.classes(reach, out_stop):
            out[s, i] = 0.0
