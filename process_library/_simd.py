"""The compiled side of `_sums.run_job`, the inner loop of the predator-prey sums.

Numba vectorises simple loops, but does not keep a block of sums in registers across an outer
loop, which is what brings these sums near the processor's peak. LLVM lowers the 8-wide vectors
used here to whatever the machine has.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from process_library._sums import ROW_BLOCK, SLIDING_BLOCK
from process_library._vectors import LANES, VECTOR, ZEROS, splat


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


def _emit_rows(v: _Vectors, out: Any, weights: Any, count: Any, data: Any, stride: Any) -> None:
    # Odd and even rows go to separate sums, to hide the latency of a multiply-add.
    b, width = v.builder, ROW_BLOCK // LANES
    sums = [v.slots(width), v.slots(width)]
    with v.steps(count, 2) as (k, _):
        for parity, slots in enumerate(sums):
            row = v.shift(k, parity)
            weight, start = v.broadcast(b.add(weights, row)), b.add(data, b.mul(row, stride))
            for j, slot in enumerate(slots):
                v.accumulate(slot, weight, v.load(v.shift(start, j * LANES)))
    for j, (even, odd) in enumerate(zip(*sums, strict=True)):
        v.store(b.fadd(b.load(even), b.load(odd)), v.shift(out, j * LANES))


def _emit_sliding(v: _Vectors, out: Any, weights: Any, count: Any, data: Any) -> None:
    # Weights k and k + LANES meet the same vectors one register apart, so taking the weights
    # in strides of LANES needs one new load for a whole block of multiply-adds.
    b, width = v.builder, SLIDING_BLOCK // LANES
    sums, window = v.slots(width), v.slots(width - 1)
    with v.steps(count.type(LANES), 1) as (phase, _):
        start, first_weight = b.add(data, phase), b.add(weights, phase)
        for j, slot in enumerate(window):
            b.store(v.load(v.shift(start, j * LANES)), slot)
        with v.steps(count, LANES) as (k, _):
            weight = v.broadcast(b.add(first_weight, k))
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
    typing: Any, work: Any, out: Any, weights: Any, count: Any, data: Any, stride: Any
) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        array, *job = args
        stride = job[-1]
        v = _Vectors(builder, context.make_array(work)(context, builder, array).data)
        with builder.if_else(builder.icmp_signed("==", stride, stride.type(1))) as (sliding, rows):
            with sliding:
                _emit_sliding(v, *job[:-1])
            with rows:
                _emit_rows(v, *job)
        return context.get_dummy_value()

    return types.none(work, *[types.int64] * 5), emit
