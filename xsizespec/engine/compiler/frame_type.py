"""The `self` of a compiled kernel.

A kernel is compiled to take one pointer, to a *frame*: a table of the addresses and shapes of the
attributes it uses. All kernels then have the same machine signature, so one loop, compiled once,
can run any composition through function pointers. Arrays from a frame own no memory, so they
cost no reference counting.

Words of a frame, by field: a scalar has its address; an array its address and shape, and
its strides if it has gaps; a group one such entry for each term. A list of arrays has the
address of a table of such entries and their number, so that one compilation serves any number.
"""

import operator
from collections.abc import Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core import ir as numba_ir
from numba.core.errors import TypingError
from numba.core.imputils import RefType, iternext_impl
from numba.core.rewrites import Rewrite, register_rewrite
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_global, signature
from numba.extending import (
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
)
from numba.np.arrayobj import populate_array

WORD = ir.IntType(64)
MIXED = "the terms of this group differ in their dims, so read it with kit.product"


class Field(NamedTuple):
    """One attribute of `self`. `ndim` is 0 for a scalar, and a group's is that of its terms."""

    name: str
    dtype: str  # empty if the attribute is None
    ndim: int
    terms: tuple[int, ...] | None  # if it is a group, each term's own ndim
    writable: bool
    strided: bool = False  # a view with gaps, or in another order than C's
    locked: bool = False  # an array that NumPy would not write to
    listed: bool = False  # a list of arrays, which is not empty

    @property
    def words(self) -> int:
        if self.listed:
            return 2
        ndims = (self.ndim,) if self.terms is None else self.terms
        return sum(1 + ndim * (1 + self.strided) for ndim in ndims) if self.dtype else 0


def _value_type(field: Field) -> Any:
    if not field.dtype:
        return types.none
    item = numba.from_dtype(np.dtype(field.dtype))
    layout = "A" if field.strided else "C"
    return types.Array(item, field.ndim, layout, readonly=field.locked) if field.ndim else item


class Self(types.Type):
    def __init__(self, fields: tuple[Field, ...], digest: str) -> None:
        self.fields = {field.name: field for field in fields}
        self.offsets = dict(
            zip(self.fields, np.cumsum([0] + [f.words for f in fields]).tolist(), strict=False)
        )
        super().__init__(f"process_{digest}")


class Terms(types.IteratorType):
    """A group or a list. A group's length is known to the compiler, which unrolls loops on it."""

    def __init__(self, field: Field) -> None:
        self.item = _value_type(field)
        self.kinds = [_value_type(field._replace(ndim=ndim)) for ndim in field.terms or ()]
        types.Type.__init__(self, f"group({field.terms} of {self.item})")

    @property
    def yield_type(self) -> Any:
        if set(self.kinds) - {self.item}:
            raise TypingError(MIXED)
        return self.item

    @property
    def iterator_type(self) -> Any:
        return self


@register_model(Self)
class _SelfModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@register_model(Terms)
class _TermsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        words = types.CPointer(types.int64)
        position = types.EphemeralPointer(types.int64)
        members = [("table", words), ("count", types.int64), ("position", position)]
        super().__init__(manager, kind, members)


@infer_getattr
class _SelfAttributes(AttributeTemplate):
    key = Self

    def generic_resolve(self, owner: Self, name: str) -> Any:
        if name not in owner.fields:
            raise TypingError(
                f"self.{name} is not a number, a numeric array or a group of this process. "
                "Set it in initialize; and call plain functions, not methods."
            )
        field = owner.fields[name]
        return _value_type(field) if field.terms is None else Terms(field)


@register_rewrite("after-inference")
class _RefuseTruncation(Rewrite):
    """Refuses an assignment in a user's kernel that numba would cast to a narrower type."""

    def __init__(self, state: Any) -> None:
        super().__init__(state)
        self._checks = state.flags.boundscheck

    def match(self, function: Any, block: Any, kinds: Any, calls: Any) -> bool:
        for step in block.find_insts(numba_ir.SetAttr) if self._checks else ():
            owner, given = kinds[step.target.name], types.unliteral(kinds[step.value.name])
            if isinstance(owner, Self) and isinstance(given, types.Float):
                field = owner.fields[step.attr]
                if field.dtype and np.dtype(field.dtype).kind in "iub":
                    raise TypingError(
                        f"self.{step.attr} of this process started as a whole number and is now "
                        "given a float; start it as 0.0",
                        loc=step.loc,
                    )
        return False


def _invariant_load(builder: Any, pointer: Any) -> Any:
    """Load what cannot change during a call, so that LLVM may hoist it out of loops."""
    value = builder.load(pointer)
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _word(builder: Any, table: Any, index: int) -> Any:
    return _invariant_load(builder, builder.gep(table, [WORD(index)]))


def _address(context: Any, builder: Any, entry: Any, item: Any) -> Any:
    return builder.inttoptr(_word(builder, entry, 0), context.get_data_type(item).as_pointer())


def _read(context: Any, builder: Any, entry: Any, kind: Any, writable: bool) -> Any:
    if not isinstance(kind, types.Array):
        address = _address(context, builder, entry, kind)
        data = builder.load(address) if writable else _invariant_load(builder, address)
        return context.data_model_manager[kind].from_data(builder, data)
    shape = [_word(builder, entry, 1 + axis) for axis in range(kind.ndim)]
    strides = [WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    itemsize = strides[-1]
    if kind.layout == "A":
        strides = [_word(builder, entry, 1 + kind.ndim + axis) for axis in range(kind.ndim)]
    array = context.make_array(kind)(context, builder)
    data = _address(context, builder, entry, kind.dtype)
    populate_array(array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None)
    return array._getvalue()


@lower_getattr_generic(Self)
def _get(context: Any, builder: Any, owner: Self, frame: Any, name: str) -> Any:
    field = owner.fields[name]
    if not field.dtype:
        return context.get_dummy_value()
    entry = builder.gep(frame, [WORD(owner.offsets[name])])
    if field.terms is None:
        return _read(context, builder, entry, _value_type(field), field.writable)
    terms = context.make_helper(builder, Terms(field))
    terms.table, terms.count = entry, WORD(len(field.terms))
    if field.listed:
        terms.table = builder.inttoptr(_word(builder, entry, 0), WORD.as_pointer())
        terms.count = _word(builder, entry, 1)
    terms.position = cgutils.alloca_once_value(builder, WORD(0))
    return terms._getvalue()


def _assign(target: Any, value: Any) -> None:
    target[:] = value


@lower_setattr_generic(Self)
def _set(context: Any, builder: Any, call: Any, args: Any, name: str) -> None:
    owner, (frame, value) = call.args[0], args
    field = owner.fields[name]
    if not field.writable:
        raise TypingError(f"self.{name} is an input of this process, and cannot be assigned")
    kind, entry = _value_type(field), builder.gep(frame, [WORD(owner.offsets[name])])
    if field.ndim:
        target = _read(context, builder, entry, kind, True)
        context.compile_internal(
            builder, _assign, signature(types.none, kind, kind), [target, value]
        )
    else:
        context.pack_value(builder, kind, value, _address(context, builder, entry, kind))


def _term(context: Any, builder: Any, group: Terms, value: Any, position: Any) -> Any:
    offset = builder.mul(position, WORD(1 + getattr(group.item, "ndim", 0)))
    entry = builder.gep(context.make_helper(builder, group, value).table, [offset])
    return _read(context, builder, entry, group.item, True)


def each_term(context: Any, builder: Any, group: Terms, value: Any) -> Iterator[tuple[Any, Any]]:
    """The type and the value of each term, which may differ in their dims."""
    table, offset = context.make_helper(builder, group, value).table, 0
    for kind in group.kinds:
        # Only a user's kernel, which has bounds checks, may change a term while it reads it.
        entry = builder.gep(table, [WORD(offset)])
        yield kind, _read(context, builder, entry, kind, context.enable_boundscheck)
        offset += 1 + getattr(kind, "ndim", 0)


@infer_global(len)
class _Length(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        return signature(types.intp, *args) if isinstance(args[0], Terms) else None


@infer_global(operator.getitem)
class _Item(AbstractTemplate):
    def generic(self, args: Any, keywords: Any) -> Any:
        if isinstance(args[0], Terms) and isinstance(args[1], types.Integer):
            return signature(args[0].yield_type, args[0], types.intp)
        return None


@lower_builtin(len, Terms)
def _length(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return context.make_helper(builder, call.args[0], args[0]).count


@lower_builtin(operator.getitem, Terms, types.intp)
def _item(context: Any, builder: Any, call: Any, args: Any) -> Any:
    if context.enable_boundscheck:
        cgutils.do_boundscheck(context, builder, args[1], _length(context, builder, call, args))
    return _term(context, builder, call.args[0], *args)


@lower_builtin("iternext", Terms)
@iternext_impl(RefType.BORROWED)
def _next_term(context: Any, builder: Any, call: Any, args: Any, result: Any) -> None:
    terms = context.make_helper(builder, call.args[0], args[0])
    position = builder.load(terms.position)
    more = builder.icmp_signed("<", position, terms.count)
    result.set_valid(more)
    with builder.if_then(more):
        result.yield_(_term(context, builder, call.args[0], args[0], position))
        builder.store(builder.add(position, WORD(1)), terms.position)


@lower_builtin("getiter", Terms)
def _iterate(context: Any, builder: Any, call: Any, args: Any) -> Any:
    return args[0]
