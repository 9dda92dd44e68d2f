"""The two sums over the prey preference: food per predator, and hunting pressure per prey.

Both are planned once, as a list of jobs on one flat array (see `run_job`). The plan skips
the classes that a species does not occupy and the weights that vanish. On a logarithmic grid a
preference that depends on the mass ratio alone is a convolution, and one row of weights by lag
stands in for the matrix.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

from process_library.kit._loops import LANES, Array, native

# Weights below this share of their peak are skipped: they add less than rounding does.
NEGLIGIBLE = 1e-15
# A job keeps this many vectors of sums in registers. Fewer would wait on their own additions,
# and more than four need the 32 registers of AVX-512.
WIDTHS = (4, 5, 6, 7, 8) if get_host_cpu_features().get("avx512f") else (4,)
# Multiply-adds per cell of the grid above which an FFT is about twice as quick.
FFT_FROM = 200

Span = tuple[int, int]


@dataclass(frozen=True)
class Weights:
    """A prey preference, as (species, predator, prey) or as (species, lag + classes - 1).

    The lag is the predator's class minus the prey's.
    """

    values: Array

    @property
    def by_lag(self) -> bool:
        return self.values.ndim == 2

    def transposed(self) -> "Weights":
        return Weights(self.values[:, ::-1] if self.by_lag else self.values.transpose(0, 2, 1))

    def weigh(self, species: int, prey: Array) -> Array:
        """Σ_j φ_ij prey_j for each row of `prey`, plainly. For diagnostics, not for stepping."""
        if self.by_lag:
            return np.array([np.convolve(self.values[species], row, "valid") for row in prey])
        return prey @ self.values[species].T

    def of_largest(self) -> Array:
        """The preference of the last class, as (species, prey)."""
        return (
            self.values[:, ::-1][:, : (self.values.shape[1] + 1) // 2]
            if self.by_lag
            else self.values[:, -1]
        )


@native
def run_job(
    work: Array, out: int, weights: int, count: int, data: int, stride: int, width: int
) -> None:
    """work[out + b] = Σ_k work[weights + k] work[data + k stride + b], for `width` vectors of b.

    A stride of 1 or -1 slides a window along `data`, and `count` must then be a multiple of
    LANES. With -1 the window still moves up, but the weights are read downwards.
    """
    k = np.arange(count)
    rows = data + abs(stride) * k[:, None] + np.arange(width * LANES)
    work[out : out + width * LANES] = work[weights + np.sign(stride) * k] @ work[rows]


@native
def tail_sums(values: Any) -> Any:
    """Each value plus those after it, in a loop over no more than LANES classes."""
    return np.cumsum(values[::-1])[::-1]


def run_jobs(work: Array, jobs: Array) -> None:
    for j in range(len(jobs)):
        run_job(work, jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3], jobs[j, 4], jobs[j, 5])


@cache
def _blocks(first: int, stop: int) -> list[tuple[int, int, int]]:
    """Cover a span with the fewest blocks: the start, the stop and the width of each."""
    vectors, blocks = -(-(stop - first) // LANES), []
    for left in range(-(-vectors // WIDTHS[-1]), 0, -1):
        width = max(-(-vectors // left), WIDTHS[0])
        blocks.append((first, min(first + width * LANES, stop), width))
        first, vectors = first + width * LANES, vectors - width
    return blocks


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Plan:
    """Lays out spectra and weights in one array, and lists the jobs that combine them."""

    def __init__(self, classes: int) -> None:
        self.classes = classes
        # Zeros after each row let a block overhang its end, or the start of the next.
        self.margin = (WIDTHS[-1] + 2) * LANES
        self.stride = _round_up(classes, LANES) + self.margin
        self.size = self.margin
        self.constants: list[tuple[int, Array]] = []
        self.jobs: list[tuple[int, ...]] = []

    def _reserve(self, size: int) -> int:
        start = self.size
        self.size += _round_up(size, LANES)
        return start

    def _constant(self, values: Array, size: int) -> int:
        start = self._reserve(size)
        self.constants.append((start, values))
        return start

    def spectra(self, count: int) -> int:
        """Make room for rows over size, and return where they start."""
        self._reserve(self.margin)
        return self._reserve(count * self.stride)

    def mix(
        self, out: int, shares: Array, source: int, held: list[Span], wanted: list[Span]
    ) -> slice:
        """Row r of `out` becomes Σ_k shares[r, k] (row k of `source`), over span wanted[r].

        Returns where the shares lie in the work array.
        """
        weights, length = self._constant(shares.ravel(), shares.size), shares.shape[1]
        for r, span in enumerate(wanted):
            for start, stop, width in _blocks(*span):
                rows = [k for k, (lo, hi) in enumerate(held) if lo < stop and hi > start]
                if rows:
                    data, count = source + rows[0] * self.stride + start, rows[-1] + 1 - rows[0]
                    self.jobs.append(
                        (
                            out + r * self.stride + start,
                            weights + r * length + rows[0],
                            count,
                            data,
                            self.stride,
                            width,
                        )
                    )
        return slice(weights, weights + shares.size)

    def weigh(
        self, out: int, weights: Weights, source: int, held: list[Span], wanted: list[Span]
    ) -> list[Span]:
        """out[s, i] becomes Σ_j weights[s, i, j] source[s, j]. Returns the spans it fills."""
        add = self._convolve if weights.by_lag else self._multiply
        return [
            add(out + s * self.stride, values, source + s * self.stride, held[s], wanted[s])
            for s, values in enumerate(weights.values)
        ]

    def _convolve(self, out: int, by_lag: Array, source: int, held: Span, wanted: Span) -> Span:
        by_offset = by_lag[::-1]  # offset = j - i
        kept = np.flatnonzero(by_offset > NEGLIGIBLE * by_offset.max())
        if not kept.size:
            return 0, 0
        values = by_offset[kept[0] : kept[-1] + 1]
        weights = self._constant(values, values.size + LANES)
        lowest = int(kept[0]) + 1 - self.classes
        beyond = lowest + values.size
        span = max(wanted[0], held[0] + 1 - beyond), min(wanted[1], held[1] - lowest)
        self._reserve(self.margin)
        mirrored = self._constant(values[::-1], values.size + self.margin)
        for start, stop, width in _blocks(*span):
            # Slide the source past the weights, or the weights past the source if that is shorter.
            lo, hi = max(lowest, held[0] + 1 - stop), min(beyond, held[1] - start)
            first, last = max(held[0], start + lowest), min(held[1], stop - 1 + beyond) - 1
            if hi - lo <= last + 1 - first:
                job = weights + lo - lowest, _round_up(hi - lo, LANES), source + start + lo, 1
            else:
                job = (
                    source + last,
                    _round_up(last + 1 - first, LANES),
                    mirrored + beyond - 1 - last + start,
                    -1,
                )
            self.jobs.append((out + start, *job, width))
        return span

    def _multiply(self, out: int, matrix: Array, source: int, held: Span, wanted: Span) -> Span:
        for start, stop, width in _blocks(*wanted):
            block = matrix[start:stop, held[0] : held[1]]
            kept = np.flatnonzero(block.any(axis=0))
            if kept.size:
                packed = np.zeros((kept[-1] + 1 - kept[0], width * LANES))
                packed[:, : len(block)] = block[:, kept[0] : kept[-1] + 1].T
                data, first = (
                    self._constant(packed.ravel(), packed.size),
                    source + held[0] + int(kept[0]),
                )
                self.jobs.append((out + start, first, len(packed), data, width * LANES, width))
        return wanted

    def prefers_fft(self, rows: int) -> bool:
        """Whether the convolutions so far, over this many rows, would be much quicker by FFT."""
        work = sum(
            count * width * LANES for _, _, count, _, stride, width in self.jobs if abs(stride) == 1
        )
        return work > FFT_FROM * rows * self.classes

    def build(self) -> tuple[Array, Array]:
        """The work array, aligned to cache lines, and the table of jobs."""
        raw = np.zeros(self.size + LANES)
        skip = -raw.ctypes.data // 8 % LANES
        self.work = raw[skip : skip + self.size]
        for start, values in self.constants:
            self.work[start : start + values.size] = values
        return self.work, np.array(self.jobs, dtype=np.int64).reshape(-1, 6)

    def view(self, start: int, count: int) -> Array:
        """Rows made by `spectra`, as an array that shares the built work array's memory."""
        return self.work[start : start + count * self.stride].reshape(count, self.stride)


def spans(first: Array, stop: Array) -> list[Span]:
    return list(zip(first.tolist(), stop.tolist(), strict=True))
