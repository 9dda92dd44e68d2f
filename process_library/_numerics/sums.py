"""The two sums over the prey preference: food per predator, and hunting pressure per prey.

Both are planned once, as a list of jobs on one flat array (see `run_job`). The plan skips
the classes that a species does not occupy and the weights that vanish. On a logarithmic grid a
preference that depends on the mass ratio alone is a convolution, and one row of weights by lag
stands in for the matrix.
"""

import os
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import chain
from typing import Any

import numpy as np
from llvmlite.binding import get_host_cpu_features

from process_library.kit._loops import LANES, Array, classes, native, total


def _target_features() -> str:
    """The features of the processor that numba compiles for, which need not be this one."""
    if (features := os.environ.get("NUMBA_CPU_FEATURES")) is not None:
        return features
    is_generic = os.environ.get("NUMBA_CPU_NAME", "").lower() == "generic"
    return "" if is_generic else get_host_cpu_features().flatten()


# Weights below this share of their peak are skipped: they add less than rounding does.
NEGLIGIBLE = 1e-15
# A job keeps this many vectors of sums in registers. Fewer would wait on their own additions,
# and more than four need the 32 registers of AVX-512.
_WIDEST, _WIDEST_GATHER = (8, 13) if "+avx512f" in _target_features() else (4, 4)
WIDTHS, GATHER_WIDTHS = range(4, _WIDEST + 1), range(4, _WIDEST_GATHER + 1)
# Multiply-adds per cell of the grid above which an FFT is about twice as quick.
FFT_FROM = 200
# The strides that mark the two forms of a convolution.
GATHER, SCATTER = 1, -1
# Scattering stores more. It pays from this many lags, if the result is this many times as long
# as the source.
_SCATTER_LAGS, _SCATTER_RATIO = 6 * LANES, 1.3

Span = tuple[int, int]
Job = tuple[int, ...]


@dataclass(frozen=True)
class Weights:
    """A prey preference, as (species, predator, prey) or as (species, lag + classes - 1).

    The lag is the predator's class minus the prey's.
    """

    values: Array

    @property
    def by_lag(self) -> bool:
        return self.values.ndim == 2

    @cached_property
    def lags(self) -> list[Span]:
        """The span of lags over which each species' weights are not negligible."""
        kept = self.values > NEGLIGIBLE * self.values.max(axis=1, keepdims=True)
        classes, some = (kept.shape[1] + 1) // 2, kept.any(axis=1)
        first, stop = kept.argmax(axis=1) + 1 - classes, classes - kept[:, ::-1].argmax(axis=1)
        return spans(first * some, stop * some)

    def needs(self, wanted: list[Span]) -> list[Span]:
        """The prey classes that count for these spans of predators."""
        if not self.by_lag:
            return [(0, self.values.shape[2])] * len(wanted)
        classes = (self.values.shape[1] + 1) // 2
        return [
            (max(first + 1 - hi, 0), min(stop - lo, classes))
            for (first, stop), (lo, hi) in zip(wanted, self.lags, strict=True)
        ]

    def transposed(self) -> "Weights":
        if not self.by_lag:
            return Weights(self.values.transpose(0, 2, 1))
        mirrored = Weights(self.values[:, ::-1])
        vars(mirrored)["lags"] = [(1 - hi, 1 - lo) if lo < hi else (0, 0) for lo, hi in self.lags]
        return mirrored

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
    """A sum over k < count, for `width` vectors of b. The stride tells which:

    GATHER    work[out + b]      = Σ_k work[weights - k] work[data + k + b]
    SCATTER   work[out + k + b] +=     work[weights + k] work[data + b]
    any other work[out + b]      = Σ_k work[weights + k] work[data + k stride + b]
    """
    k, length = np.arange(count), width * LANES
    if stride == SCATTER:
        spread = np.convolve(work[weights + k], work[data : data + length])
        work[out : out + spread.size] += spread
    else:
        rows = data + stride * k[:, None] + np.arange(length)
        work[out : out + length] = work[weights + (-k if stride == GATHER else k)] @ work[rows]


@native
def tail_sums(values: Any) -> Any:
    """Each value plus those after it, in a loop over no more than LANES classes."""
    return np.cumsum(values[::-1])[::-1]


def sum_larger(numbers: Array, sums: Array, count: int) -> None:
    """Sum, for each class, those above it and half of its own. Both arrays are padded."""
    # From the top down, so that small sums are never differences of large ones.
    larger = 0.0
    for start in range((count - 1) // LANES * LANES, -1, -LANES):
        for i in classes(start, start + LANES):
            own = numbers[i]
            sums[i] = larger + (tail_sums(own) - 0.5 * own)
            larger += total(own)


def run_jobs(work: Array, jobs: Array) -> None:
    for j in range(len(jobs)):
        run_job(work, jobs[j, 0], jobs[j, 1], jobs[j, 2], jobs[j, 3], jobs[j, 4], jobs[j, 5])


@cache
def _blocks(first: int, stop: int, widest: int = _WIDEST) -> list[tuple[int, int, int]]:
    """Cover a span with the fewest blocks: the start, the stop and the width of each."""
    vectors, blocks = -(-(stop - first) // LANES), []
    for left in range(-(-vectors // widest), 0, -1):
        width = max(-(-vectors // left), WIDTHS[0])
        blocks.append((first, min(first + width * LANES, stop), width))
        first, vectors = first + width * LANES, vectors - width
    return blocks


def _in_vectors(rows: tuple[Span, ...]) -> tuple[Span, ...]:
    return tuple((first // LANES * LANES, _round_up(stop, LANES)) for first, stop in rows)


@lru_cache(maxsize=4096)
def _mixing_blocks(held: tuple[Span, ...], span: Span) -> list[tuple[int, int, int, int]]:
    """Cover a span with blocks: the start, the first row, the number of rows and the width."""
    # Below the eggs there is only plankton, so no block should reach across them.
    eggs = min((first for first, _ in held if first), default=0)
    if not span[0] + WIDTHS[0] * LANES <= eggs < span[1]:
        eggs = span[0]
    blocks = []
    for start, stop, width in _blocks(span[0], eggs) + _blocks(eggs, span[1]):
        rows = [k for k, (lo, hi) in enumerate(held) if lo < stop and hi > start]
        blocks.append((start, *((rows[0], rows[-1] + 1 - rows[0]) if rows else (0, 0)), width))
    return blocks


@lru_cache(maxsize=64)
def _mixing_jobs(
    out: int,
    weights: int,
    length: int,
    source: int,
    stride: int,
    held: tuple[Span, ...],
    wanted: tuple[Span, ...],
) -> list[Job]:
    jobs: list[Job] = []
    sources = _in_vectors(held)
    for r, span in enumerate(_in_vectors(wanted)):
        row, own = out + r * stride, weights + r * length
        jobs += [
            (row + start, own + k, count, source + k * stride + start, stride, width)
            for start, k, count, width in _mixing_blocks(sources, span)
        ]
    return jobs


@lru_cache(maxsize=1024)
def _convolution(
    out: int, lag_zero: int, lags: Span, source: int, held: Span, wanted: Span, stride: int
) -> tuple[Span, list[Job]]:
    """Blocks are cut from the shorter of source and result, where fewer of them meet zeros."""
    span = max(wanted[0], held[0] + lags[0]), min(wanted[1], held[1] + lags[1] - 1)
    if lags[0] == lags[1] or span[0] >= span[1]:
        return (0, 0), []
    jobs: list[Job] = []
    spreads = span[1] - span[0] >= _SCATTER_RATIO * (held[1] - held[0])
    if not spreads or lags[1] - lags[0] < _SCATTER_LAGS:
        for start, stop, width in _blocks(*span, _WIDEST_GATHER):
            lo, hi = max(lags[0], start + 1 - held[1]), min(lags[1], stop - held[0])
            data = source + start + 1 - hi
            jobs.append((out + start, lag_zero + hi - 1, hi - lo, data, GATHER, width))
        return span, jobs
    # A sum of no terms clears the result.
    for start, _, width in _blocks(span[0] // LANES * LANES, span[1]):
        jobs.append((out + start, 0, 0, 0, stride, width))
    for start, stop, width in _blocks(*held):
        lo, hi = max(lags[0], span[0] + 1 - stop), min(lags[1], span[1] - start)
        if lo < hi:
            job = out + start + lo, lag_zero + lo, hi - lo, source + start, SCATTER, width
            jobs.append(job)
    return span, jobs


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


class Plan:
    """Lays out spectra and weights in one array, and lists the jobs that combine them."""

    def __init__(self, classes: int) -> None:
        self.classes = classes
        # Zeros after each row let the widest block overhang its end, or the start of the next.
        self.margin = (_WIDEST_GATHER + 1) * LANES
        self.stride = _round_up(classes, LANES) + self.margin
        self.size = self.margin
        self.constants: list[tuple[int, Array]] = []
        self.jobs: list[Job] = []

    def _reserve(self, size: int) -> int:
        start = self.size
        self.size += _round_up(size, LANES)
        return start

    def _constant(self, values: Array) -> int:
        start = self._reserve(values.size)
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
        weights, length = self._constant(shares.ravel()), shares.shape[1]
        self.jobs += _mixing_jobs(out, weights, length, source, self.stride, (*held,), (*wanted,))
        return slice(weights, weights + shares.size)

    def weigh(
        self, out: int, weights: Weights, source: int, held: list[Span], wanted: list[Span]
    ) -> list[Span]:
        """out[s, i] becomes Σ_j weights[s, i, j] source[s, j]. Returns the spans it fills."""
        rows = range(0, len(held) * self.stride, self.stride)
        if not weights.by_lag:
            return [
                self._multiply(out + row, weights.values[s], source + row, held[s], wanted[s])
                for s, row in enumerate(rows)
            ]
        lag_zero = self._constant(weights.values.ravel()) + self.classes - 1
        length, lags = weights.values.shape[1], weights.lags
        filled = []
        for s, row in enumerate(rows):
            zero = lag_zero + s * length
            span, jobs = _convolution(
                out + row, zero, lags[s], source + row, held[s], wanted[s], self.stride
            )
            filled.append(span)
            self.jobs += jobs
        return filled

    def _multiply(self, out: int, matrix: Array, source: int, held: Span, wanted: Span) -> Span:
        for start, stop, width in _blocks(*wanted):
            block = matrix[start:stop, held[0] : held[1]]
            kept = np.flatnonzero(block.any(axis=0))
            if kept.size:
                packed = np.zeros((kept[-1] + 1 - kept[0], width * LANES))
                packed[:, : len(block)] = block[:, kept[0] : kept[-1] + 1].T
                data, first = (
                    self._constant(packed.ravel()),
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
        return self.work, np.fromiter(chain.from_iterable(self.jobs), np.int64).reshape(-1, 6)

    def view(self, start: int, count: int) -> Array:
        """Rows made by `spectra`, as an array that shares the built work array's memory."""
        return self.work[start : start + count * self.stride].reshape(count, self.stride)


def spans(first: Array, stop: Array) -> list[Span]:
    return list(zip(first.tolist(), stop.tolist(), strict=True))
