"""The compiled side of the library's `run_job`, the inner loop of the predator-prey sums.

Numba vectorises simple loops, but does not keep a block of sums in registers across an outer
loop, which is what brings these sums near the processor's peak. LLVM lowers the 8-wide vectors
used here to whatever the machine has.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from process_library._numerics.sums import GATHER, GATHER_WIDTHS, SCATTER, WIDTHS
from process_library.kit._loops import LANES
from xsizespec.engine.compiler.vectors import VECTOR, ZEROS, splat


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

    def add_to(self, index: Any, value: Any) -> None:
        self.store(self.builder.fadd(self.load(index), value), index)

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

    def phases(self, count: Any) -> Any:
        lanes = count.type(LANES)
        few = self.builder.icmp_signed("<", count, lanes)
        # An empty instruction hides the bound, or LLVM would write the loop out LANES times.
        hide = ir.FunctionType(count.type, [count.type])
        bound = self.builder.select(few, count, lanes)
        return self.steps(self.builder.asm(hide, "", "=r,0", [bound], False), 1)

    def strides(self, phase: Any, count: Any) -> Any:
        return cgutils.for_range_slice(self.builder, phase, count, count.type(LANES))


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


def _emit_gather(v: _Vectors, width: int, out: Any, weights: Any, count: Any, data: Any) -> None:
    # Weights k and k + LANES meet the same vectors one register apart, so taking the weights
    # in strides of LANES needs one new load for a whole block of multiply-adds.
    b, sums, window = v.builder, v.slots(width), v.slots(width - 1)
    with v.phases(count) as (phase, _):
        for j, slot in enumerate(window):
            b.store(v.load(v.shift(b.add(data, phase), j * LANES)), slot)
        with v.strides(phase, count) as (k, _):
            weight = v.broadcast(b.sub(weights, k))
            values = [b.load(slot) for slot in window]
            values.append(v.load(v.shift(b.add(data, k), (width - 1) * LANES)))
            for slot, vector in zip(sums, values, strict=True):
                v.accumulate(slot, weight, vector)
            for slot, vector in zip(window, values[1:], strict=True):
                b.store(vector, slot)
    for j, slot in enumerate(sums):
        v.store(b.load(slot), v.shift(out, j * LANES))


def _emit_scatter(v: _Vectors, width: int, out: Any, weights: Any, count: Any, data: Any) -> None:
    # The mirror image: the data stay in their registers, and the sums move down through theirs.
    b, sums, end = v.builder, v.slots(width), cgutils.alloca_once_value(v.builder, out)
    values = [v.load(v.shift(data, j * LANES)) for j in range(width)]
    with v.phases(count) as (phase, _):
        for slot in sums:
            b.store(ZEROS, slot)
        with v.strides(phase, count) as (k, _):
            weight = v.broadcast(b.add(weights, k))
            for slot, vector in zip(sums, values, strict=True):
                v.accumulate(slot, weight, vector)
            done, *rest = [b.load(slot) for slot in sums]
            v.add_to(b.add(out, k), done)
            b.store(b.add(out, k), end)
            for slot, vector in zip(sums, [*rest, ZEROS], strict=True):
                b.store(vector, slot)
        for j, slot in enumerate(sums[:-1], 1):
            v.add_to(v.shift(b.load(end), j * LANES), b.load(slot))


@intrinsic
def run_job(
    typing: Any, work: Any, out: Any, weights: Any, count: Any, data: Any, stride: Any, width: Any
) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        array, *job, stride, width = args
        v = _Vectors(builder, context.make_array(work)(context, builder, array).data)
        done = builder.append_basic_block()
        forms = builder.switch(stride, rows := builder.append_basic_block())
        gather, scatter = builder.append_basic_block(), builder.append_basic_block()
        forms.add_case(GATHER, gather)
        forms.add_case(SCATTER, scatter)
        emitters: list[tuple[Any, range, Any]] = [
            (gather, GATHER_WIDTHS, _emit_gather),
            (scatter, WIDTHS, _emit_scatter),
            (rows, WIDTHS, partial(_emit_rows, stride=stride)),
        ]
        for block, widths, emit_form in emitters:
            builder.position_at_end(block)
            by_width = builder.switch(width, done)
            for vectors in widths:
                by_width.add_case(vectors, case := builder.append_basic_block())
                builder.position_at_end(case)
                emit_form(v, vectors, *job)
                builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    return types.none(work, *[types.int64] * 6), emit
