"""The compiled side of the library's `run_job`, the inner loop of the predator-prey sums.

Numba vectorises simple loops, but does not keep a block of sums in registers across an outer
loop, which is what brings these sums near the processor's peak. LLVM lowers the 8-wide vectors
used here to whatever the machine has.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from process_library._numerics.sums import WIDTHS
from xsizespec.engine.compiler.vectors import LANES, VECTOR, ZEROS, splat


class _Vectors:
    """Emits vector loads and multiply-adds on one flat array of doubles."""

    def __init__(self, builder: Any, base: Any) -> None:
        self.builder, self.base = builder, base

    def shift(self, index: Any, by: int) -> Any:
        return self.builder.add(index, index.type(by))

    def pointer(self, index: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(self.base, [index]), VECTOR.as_pointer())

    def load(self, index: Any) -> Any:
        return self.builder.load(self.pointer(index), align=8)

    def store(self, value: Any, index: Any) -> None:
        self.builder.store(value, self.pointer(index), align=8)

    def broadcast(self, index: Any) -> Any:
        return splat(self.builder, self.builder.load(self.builder.gep(self.base, [index])))

    def slots(self, count: int) -> list[Any]:
        return [cgutils.alloca_once_value(self.builder, ZEROS) for _ in range(count)]

    def accumulate(self, slot: Any, weight: Any, values: Any) -> None:
        product = self.builder.fmul(weight, values, flags=["contract"])
        total = self.builder.fadd(self.builder.load(slot), product, flags=["contract"])
        self.builder.store(total, slot)

    def steps(self, stop: Any, step: int) -> Any:
        return cgutils.for_range_slice(self.builder, stop.type(0), stop, stop.type(step))


def _emit_rows(
    v: _Vectors, width: int, out: Any, weights: Any, count: Any, data: Any, stride: Any
) -> None:
    b, sums = v.builder, v.slots(width)
    with v.steps(count, 1) as (k, _):
        weight, start = v.broadcast(b.add(weights, k)), b.add(data, b.mul(k, stride))
        for j, slot in enumerate(sums):
            v.accumulate(slot, weight, v.load(v.shift(start, j * LANES)))
    for j, slot in enumerate(sums):
        v.store(b.load(slot), v.shift(out, j * LANES))


def _emit_sliding(
    v: _Vectors, width: int, out: Any, weights: Any, count: Any, data: Any, direction: Any
) -> None:
    # Weights k and k + LANES meet the same vectors one register apart, so taking the weights
    # in strides of LANES needs one new load for a whole block of multiply-adds.
    b, sums, window = v.builder, v.slots(width), v.slots(width - 1)
    with v.steps(count.type(LANES), 1) as (phase, _):
        start, first_weight = b.add(data, phase), b.add(weights, b.mul(phase, direction))
        for j, slot in enumerate(window):
            b.store(v.load(v.shift(start, j * LANES)), slot)
        with v.steps(count, LANES) as (k, _):
            weight = v.broadcast(b.add(first_weight, b.mul(k, direction)))
            values = [b.load(slot) for slot in window]
            values.append(v.load(v.shift(b.add(start, k), (width - 1) * LANES)))
            for slot, vector in zip(sums, values, strict=True):
                v.accumulate(slot, weight, vector)
            for slot, vector in zip(window, values[1:], strict=True):
                b.store(vector, slot)
    for j, slot in enumerate(sums):
        v.store(b.load(slot), v.shift(out, j * LANES))


@intrinsic
def run_job(
    typing: Any, work: Any, out: Any, weights: Any, count: Any, data: Any, stride: Any, width: Any
) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        array, *job, width = args
        v = _Vectors(builder, context.make_array(work)(context, builder, array).data)
        slides = builder.icmp_signed("<=", job[-1], width.type(1))
        for vectors in WIDTHS:
            with (
                builder.if_then(builder.icmp_signed("==", width, width.type(vectors))),
                builder.if_else(slides) as (sliding, rows),
            ):
                with sliding:
                    _emit_sliding(v, vectors, *job)
                with rows:
                    _emit_rows(v, vectors, *job)
        return context.get_dummy_value()

    return types.none(work, *[types.int64] * 6), emit
