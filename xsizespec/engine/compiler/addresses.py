"""Calling, copying and reading by address."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def call_kernel(typing: Any, address: Any, frame: Any) -> Any:
    """Call a kernel by numba's own convention. Anything but 0 or -2 means that it raised."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = cgutils.voidptr_t
        kind = ir.FunctionType(ir.IntType(32), [pointer.as_pointer()] * 2 + [pointer])
        result, error = (cgutils.alloca_once(builder, pointer) for _ in range(2))
        function = builder.inttoptr(args[0], kind.as_pointer())
        return builder.call(function, [result, error, builder.inttoptr(args[1], pointer)])

    return types.int32(types.int64, types.int64), emit


@intrinsic
def copy_bytes(typing: Any, target: Any, source: Any, size: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        to, start = (builder.inttoptr(address, cgutils.voidptr_t) for address in args[:2])
        cgutils.raw_memcpy(builder, to, start, args[2], 1)
        return context.get_dummy_value()

    return types.none(types.int64, types.int64, types.int64), emit


@intrinsic
def floats_at(typing: Any, address: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], ir.DoubleType().as_pointer())

    return types.CPointer(types.float64)(types.int64), emit
