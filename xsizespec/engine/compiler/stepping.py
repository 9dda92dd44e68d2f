"""The compiled side of the semi-implicit step: its sweep and its exponentials, as vectors."""

from math import factorial, log
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from process_library.kit._loops import LANES
from xsizespec.engine.compiler.vectors import VECTOR, ZEROS, splat, values

_INT, _WORDS = ir.IntType(32), ir.VectorType(ir.IntType(64), LANES)
# ln 2 in two parts. The first ends in zeros, so that its whole multiples are exact.
_LN2_HIGH = float.fromhex("0x1.62e42fee00000p-1")
_LN2_LOW = float.fromhex("0x1.a39ef35793c76p-33")
# Adding this rounds to a whole number k, and leaves the exponent field of 2^k in the last bits.
_ROUNDER = 1.5 * 2**52 + 1023
_TERMS = 13  # of the series, after which the rest is below rounding
# Beyond the first, what is left is far below an extinct class, and would soon be subnormal.
_VANISHES, _OVERFLOWS = -600.0, 709.0


def _all(value: float) -> Any:
    return VECTOR([value] * LANES)


def _multiply_add(builder: Any, x: Any, y: Any, z: Any) -> Any:
    return builder.fadd(builder.fmul(x, y, flags=["contract"]), z, flags=["contract"])


def _moved_up(builder: Any, lanes: Any, by: int, fill: Any) -> Any:
    order = [lane - by if lane >= by else LANES + lane for lane in range(LANES)]
    return builder.shuffle_vector(lanes, fill, ir.VectorType(_INT, LANES)(order))


@intrinsic
def sweep_up(typing: Any, own: Any, share: Any, rising: Any, arriving: Any) -> Any:
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        own, share, rising, arriving = args
        # Each round doubles how far down a class has looked. Only the last line waits for the
        # classes below these.
        carry = builder.fmul(share, _moved_up(builder, rising, 1, _all(1.0)))
        for reach in (1, 2, 4):
            own = _multiply_add(builder, carry, _moved_up(builder, own, reach, ZEROS), own)
            carry = builder.fmul(carry, _moved_up(builder, carry, reach, _all(1.0)))
        result = _multiply_add(builder, carry, splat(builder, arriving), own)
        passed = builder.extract_element(builder.fmul(result, rising), _INT(LANES - 1))
        return context.make_tuple(builder, call.return_type, [result, passed])

    return types.Tuple([values, types.float64])(values, values, values, types.float64), emit


@intrinsic
def decayed(typing: Any, decay: Any) -> Any:
    """Emit an exponential decay for all lanes at once, as e^x = 2^k e^r with a small r.

    LLVM would call the C library once for each lane.
    """

    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        b, x = builder, builder.fneg(args[0])
        vanishes = b.fcmp_ordered("<", x, _all(_VANISHES))
        overflows = b.fcmp_ordered(">", x, _all(_OVERFLOWS))
        x = b.select(b.or_(vanishes, overflows), ZEROS, x)
        rounded = _multiply_add(b, x, _all(1 / log(2)), _all(_ROUNDER))
        k = b.fsub(rounded, _all(_ROUNDER))
        r = _multiply_add(b, k, _all(-_LN2_LOW), _multiply_add(b, k, _all(-_LN2_HIGH), x))
        series = _all(1 / factorial(_TERMS))
        for term in range(_TERMS - 1, 0, -1):
            series = _multiply_add(b, series, r, _all(1 / factorial(term)))
        power = b.bitcast(b.shl(b.bitcast(rounded, _WORDS), _WORDS([52] * LANES)), VECTOR)
        rest = b.fmul(power, b.fmul(series, r))
        left, gone = b.fadd(power, rest), b.fsub(b.fsub(_all(1.0), power), rest)
        left = b.select(vanishes, ZEROS, b.select(overflows, _all(float("inf")), left))
        gone = b.select(vanishes, _all(1.0), b.select(overflows, _all(-float("inf")), gone))
        return context.make_tuple(b, call.return_type, [left, gone])

    return types.UniTuple(values, 2)(values), emit
