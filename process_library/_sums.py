"""The two sums over the prey preference: food per predator, and hunting pressure per prey.

Both are planned once, as a list of jobs on one flat array (see `run_job`). The plan skips
the classes that a species does not occupy and the weights that vanish. On a logarithmic grid a
preference that depends on the mass ratio alone is a convolution, and one row of weights by lag
stands in for the matrix.
"""

from dataclasses import dataclass

import numpy as np

from process_library._loops import LANES, Array, native

ROW_BLOCK = 16  # results per job that adds up rows; such a job has an even number of rows
SLIDING_BLOCK = 32  # results per job that slides a window; its count is a multiple of LANES

# Weights below this share of their peak are skipped: a hundredth of the rounding error.
NEGLIGIBLE = 1e-18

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

    def matrix(self) -> Array:
        if not self.by_lag:
            return self.values
        classes = np.arange((self.values.shape[1] + 1) // 2)
        return self.values[:, classes[:, None] - classes + classes[-1]]


@native("_simd")
def run_job(work: Array, out: int, weights: int, count: int, data: int, stride: int) -> None:
    """work[out + b] = Σ_k work[weights + k] work[data + k stride + b], for one block of b."""
    block = SLIDING_BLOCK if stride == 1 else ROW_BLOCK
    rows = data + stride * np.arange(count)[:, None] + np.arange(block)
    work[out : out + block] = work[weights : weights + count] @ work[rows]


def run_jobs(work: Array, jobs: Array) -> None:
    for j in range(len(jobs)):
        run_job(work, jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3], jobs[j, 4])


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Plan:
    """Lays out spectra and weights in one array, and lists the jobs that combine them."""

    def __init__(self, classes: int) -> None:
        self.classes = classes
        # Zeros after each row let a block overhang its end, or the start of the next.
        self.margin = SLIDING_BLOCK + 2 * LANES
        self.stride = _round_up(classes, LANES) + self.margin
        self.size = self.margin
        self.constants: list[tuple[int, Array]] = []
        self.jobs: list[tuple[int, int, int, int, int]] = []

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
        return self._reserve((count + 1) * self.stride)

    def mix(
        self, out: int, shares: Array, source: int, held: list[Span], wanted: list[Span]
    ) -> None:
        """Row r of `out` becomes Σ_k shares[r, k] (row k of `source`), over span wanted[r]."""
        width = shares.shape[1] + 1
        padded = np.pad(shares, ((0, 0), (0, 1))).ravel()
        weights = self._constant(padded, padded.size)
        for start in range(0, self.classes, ROW_BLOCK):
            stop = start + ROW_BLOCK
            rows = [k for k, (lo, hi) in enumerate(held) if lo < stop and hi > start]
            if not rows:
                continue
            count, data = _round_up(rows[-1] + 1 - rows[0], 2), source + rows[0] * self.stride
            self.jobs += [
                (
                    out + r * self.stride + start,
                    weights + r * width + rows[0],
                    count,
                    data + start,
                    self.stride,
                )
                for r, (lo, hi) in enumerate(wanted)
                if lo < stop and hi > start
            ]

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
        for start in range(*span, SLIDING_BLOCK):
            last = min(start + SLIDING_BLOCK, span[1]) - 1
            lo, hi = max(lowest, held[0] - last), min(beyond, held[1] - start)
            count = _round_up(hi - lo, LANES)
            self.jobs.append((out + start, weights + lo - lowest, count, source + start + lo, 1))
        return span

    def _multiply(self, out: int, matrix: Array, source: int, held: Span, wanted: Span) -> Span:
        for start in range(*wanted, ROW_BLOCK):
            block = matrix[start : min(start + ROW_BLOCK, wanted[1]), held[0] : held[1]]
            kept = np.flatnonzero(block.any(axis=0))
            if not kept.size:
                continue
            count = int(kept[-1] + 1 - kept[0])
            packed = np.zeros((_round_up(count, 2), ROW_BLOCK))
            packed[:count, : len(block)] = block[:, kept[0] : kept[-1] + 1].T
            data = self._constant(packed.ravel(), packed.size)
            self.jobs.append(
                (out + start, source + held[0] + int(kept[0]), len(packed), data, ROW_BLOCK)
            )
        return wanted

    def build(self) -> tuple[Array, Array]:
        """The work array, aligned to cache lines, and the table of jobs."""
        raw = np.zeros(self.size + LANES)
        skip = -raw.ctypes.data // 8 % LANES
        self.work = raw[skip : skip + self.size]
        for start, values in self.constants:
            self.work[start : start + values.size] = values
        return self.work, np.array(self.jobs, dtype=np.int64).reshape(-1, 5)

    def view(self, start: int, count: int) -> Array:
        """Rows made by `spectra`, as an array that shares the built work array's memory."""
        return self.work[start : start + count * self.stride].reshape(count, self.stride)


def spans(first: Array, stop: Array) -> list[Span]:
    return list(zip(first.tolist(), stop.tolist(), strict=True))
