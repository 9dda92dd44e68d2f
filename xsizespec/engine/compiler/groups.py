"""The compiled side of the kit's `summed` and `product`, unrolled over a group's terms."""

import operator
from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import lower_builtin

from process_library.kit._loops import miscounted
from xsizespec.engine.compiler import vectors
from xsizespec.engine.compiler.frame_type import Terms, each_term


def summed(group: Any, *index: Any) -> Any: ...


def product(group: Any, *index: Any) -> Any: ...


def _apply(context: Any, builder: Any, function: Any, *operands: Any) -> tuple[Any, Any]:
    """Call an operator on pairs of a type and a value, and return such a pair."""
    known = context.typing_context.resolve_value_type(function)
    call = known.get_call_type(context.typing_context, tuple(kind for kind, _ in operands), {})
    values = [
        context.cast(builder, value, kind, wanted)
        for (kind, value), wanted in zip(operands, call.args, strict=True)
    ]
    return call.return_type, context.get_function(known, call)(builder, values)


def _define(function: Any, combine: Any, neutral: float) -> None:
    @infer_global(function)
    class Typing(AbstractTemplate):
        def generic(self, args: Any, keywords: Any) -> Any:
            group, *index = map(types.unliteral, args)
            if not isinstance(group, Terms):
                return None
            ndims = [getattr(kind, "ndim", 0) for kind in group.kinds]
            for ndim in ndims:
                if ndim != len(index) if function is summed else 0 < len(index) < ndim:
                    raise TypingError(miscounted(ndim, len(index)))
            by_lane = vectors.chunk in index and len(index) in ndims
            return signature(vectors.values if by_lane else types.float64, group, *index)

    @lower_builtin(function, Terms, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, call: Any, args: Any) -> Any:
        result = None
        for kind, value in each_term(context, builder, call.args[0], args[0]):
            ndim, term = getattr(kind, "ndim", 0), (kind, value)
            if ndim >= len(args):
                continue
            places = list(zip(call.args[1 : 1 + ndim], args[1:], strict=False))
            if ndim > 1:  # vectors are loaded from two dims at most, so any others go first
                kinds = types.Tuple(call.args[ndim - 1 : ndim + 1])
                pair = context.make_tuple(builder, kinds, args[ndim - 1 : ndim + 1])
                places[-2:] = [(kinds, pair)]
            for place in places:
                term = _apply(context, builder, operator.getitem, term, place)
            result = term if result is None else _apply(context, builder, combine, result, term)
        kind, value = result or (types.float64, context.get_constant(types.float64, neutral))
        return context.cast(builder, value, kind, call.return_type)


_define(summed, operator.add, 0.0)
_define(product, operator.mul, 1.0)
