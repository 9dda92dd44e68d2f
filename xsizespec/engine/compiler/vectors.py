"""The compiled side of the kit's loops: numba types for eight size classes at a time."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from process_library.kit._loops import LANES

_WORD, _INT = ir.IntType(64), ir.IntType(32)
VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(1), LANES)
ZEROS = VECTOR([0.0] * LANES)


class _Values(types.Type):
    def unify(self, typing: Any, other: Any) -> Any:
        return self if isinstance(other, types.Float | types.Integer) else None

    def can_convert_from(self, typing: Any, other: Any) -> Any:
        return Conversion.safe if isinstance(other, types.Float | types.Integer) else None


class _Flags(types.Type):
    pass


class _Chunk(types.Type):
    """Up to LANES classes: the first, and how many there are from it to the end of the loop."""


class _Cells(types.Type):
    """A row and a chunk."""


class _Chunks(types.SimpleIteratorType):
    pass


values, flags, chunk = _Values("lanes"), _Flags("lane_flags"), _Chunk("class_chunk")
chunks, cells = _Chunks("class_chunks", chunk), _Cells("chunk_cells")


def _primitive(kind: type, machine: Any) -> None:
    register_model(kind)(
        lambda manager, numba_type: models.PrimitiveModel(manager, numba_type, machine)
    )


_primitive(_Values, VECTOR)
_primitive(_Flags, _MASK)
_primitive(_Chunk, ir.LiteralStructType([_WORD, _WORD]))
_primitive(_Cells, ir.LiteralStructType([_WORD] * 3))
_primitive(_Chunks, ir.LiteralStructType([_WORD.as_pointer(), _WORD]))


def splat(builder: Any, scalar: Any) -> Any:
    one = builder.insert_element(ir.VectorType(scalar.type, LANES)(None), scalar, _INT(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INT, LANES)([0] * LANES))


@lower_cast(types.Number, _Values)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return splat(builder, context.cast(builder, value, source, types.float64))


def _chunks(builder: Any, first: Any, stop: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [cgutils.alloca_once_value(builder, first), stop])


@intrinsic
def classes(typing: Any, first: Any, stop: Any) -> Any:
    return chunks(types.int64, types.int64), lambda context, builder, call, args: _chunks(
        builder, *args
    )


@intrinsic
def occupied(typing: Any, process: Any, species: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        bounds = []
        for name in ("first", "stop"):
            kind = typing.resolve_getattr(process, name)
            array = context.get_getattr(process, name)(context, builder, process, args[0], name)
            data = context.make_array(kind)(context, builder, array).data
            bounds.append(builder.load(builder.gep(data, [args[1]])))
        return _chunks(builder, *bounds)

    return chunks(process, types.int64), emit


@lower_builtin("getiter", _Chunks)
def _iterate(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return args[0]


@lower_builtin("iternext", _Chunks)
@iternext_impl(RefType.UNTRACKED)
def _next(context: Any, builder: Any, call: Any, args: Any, result: Any) -> None:
    position, stop = cgutils.unpack_tuple(builder, args[0], 2)
    start = builder.load(position)
    result.set_valid(builder.icmp_signed("<", start, stop))
    result.yield_(cgutils.make_anonymous_struct(builder, [start, builder.sub(stop, start)]))
    builder.store(builder.add(start, _WORD(LANES), flags=["nsw"]), position)


@intrinsic
def shifted(typing: Any, i: Any, by: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        return builder.insert_value(
            args[0], builder.add(builder.extract_value(args[0], 0), args[1]), 0
        )

    return chunk(chunk, types.int64), emit


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    call = values(flags, values, values)
    if isinstance(condition, types.Boolean):  # a helper may serve for a single class too
        call = types.float64(condition, types.float64, types.float64)
    return call, lambda context, builder, call, args: builder.select(*args)


@intrinsic
def total(typing: Any, summands: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        sums = args[0]
        for half in (4, 2, 1):
            order = ir.VectorType(_INT, LANES)([lane ^ half for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, order))
        return builder.extract_element(sums, _INT(0))

    return types.float64(values), emit


@intrinsic
def tail_sums(typing: Any, summands: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        sums = args[0]
        for reach in (1, 2, 4):
            order = ir.VectorType(_INT, LANES)([lane + reach for lane in range(LANES)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, ZEROS, order))
        return sums

    return values(values), emit


def _binary(function: Any, result: Any, emit: Any) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            return signature(result, values, values) if values in args else None

    lower_builtin(function, _Values, _Values)(
        lambda context, builder, call, args: emit(builder, *args)
    )


for _name, _instruction in [("add", "fadd"), ("sub", "fsub"), ("mul", "fmul"), ("truediv", "fdiv")]:
    for _function in (getattr(operator, _name), getattr(operator, f"i{_name}")):
        _binary(
            _function,
            values,
            lambda b, x, y, op=_instruction: getattr(b, op)(x, y, flags=["contract"]),
        )
_binary(
    operator.pow,
    values,
    lambda builder, x, y: builder.call(
        cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(VECTOR, [VECTOR] * 2), "llvm.pow.v8f64"
        ),
        [x, y],
    ),
)
_binary(operator.gt, flags, lambda builder, x, y: builder.fcmp_ordered(">", x, y))
_binary(operator.lt, flags, lambda builder, x, y: builder.fcmp_ordered("<", x, y))


def _is_chunked(array: Any, index: Any) -> bool:
    parts = tuple(index) if isinstance(index, types.BaseTuple) else (index,)
    doubles = (
        isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"
    )
    return doubles and (index == cells or (len(parts) == array.ndim <= 2 and parts[-1] == chunk))


@infer_global(operator.getitem)
class _Load(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(values, args[0], cells) if _is_chunked(*args) else None


@infer_global(operator.setitem)
class _Store(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.none, args[0], cells, values) if _is_chunked(*args[:2]) else None


@lower_cast(_Chunk, _Cells)
@lower_cast(types.BaseTuple, _Cells)
def _as_cells(context: Any, builder: Any, source: Any, target: Any, index: Any) -> Any:
    row, part = _WORD(0), index
    if source != chunk:
        row, part = cgutils.unpack_tuple(builder, index, 2)
        row = context.cast(builder, row, source[0], types.int64)
    return cgutils.make_anonymous_struct(builder, [row, *cgutils.unpack_tuple(builder, part, 2)])


def _access(
    context: Any, builder: Any, kind: Any, array: Any, index: Any, stored: Any = None
) -> Any:
    """Load or store a chunk, touching no memory beyond the loop's last class."""
    row, start, left = cgutils.unpack_tuple(builder, index, 3)
    array = context.make_array(kind)(context, builder, array)
    length = builder.extract_value(array.shape, kind.ndim - 1)
    address = builder.gep(array.data, [builder.add(builder.mul(row, length), start)])
    pointer = builder.bitcast(address, VECTOR.as_pointer())
    mask = builder.icmp_signed(
        "<", ir.VectorType(_WORD, LANES)(list(range(LANES))), splat(builder, left)
    )

    def masked() -> Any:
        name, operands = (
            ("load", [pointer, _INT(8), mask, ZEROS])
            if stored is None
            else ("store", [stored, pointer, _INT(8), mask])
        )
        kind = ir.FunctionType(
            VECTOR if stored is None else ir.VoidType(), [x.type for x in operands]
        )
        function = cgutils.get_or_insert_function(
            builder.module, kind, f"llvm.masked.{name}.v8f64.p0v8f64"
        )
        return builder.call(function, operands)

    if "+avx512f" in context.codegen().magic_tuple()[2]:
        return masked()
    # Masks are slow on other processors, so only a last, partial chunk uses them.
    loaded = cgutils.alloca_once_value(builder, ZEROS)
    with builder.if_else(builder.icmp_signed(">=", left, _WORD(LANES)), likely=True) as branches:
        for branch, whole in zip(branches, (True, False), strict=True):
            with branch:
                if stored is None:
                    builder.store(builder.load(pointer, align=8) if whole else masked(), loaded)
                elif whole:
                    builder.store(stored, pointer, align=8)
                else:
                    masked()
    return builder.load(loaded)


@lower_builtin(operator.getitem, types.Array, _Cells)
@lower_builtin(operator.setitem, types.Array, _Cells, _Values)
def _load_or_store(context: Any, builder: Any, call: Any, args: Any) -> Any:
    result = _access(context, builder, call.args[0], *args)
    return result if len(args) == 2 else context.get_dummy_value()
