"""One variable of a model."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import attr
import numpy as np
from xsimlab.variable import VarIntent, VarType

from process_library._shared import Shared, shared_facts
from process_library.kit import UNSET
from process_library.kit._spec import SPEC, Spec

Key = tuple[str, str]


def is_size_dim(dim: Any) -> bool:
    """Whether a dim runs over the size classes or their edges, as "prey_size" does."""
    return str(dim).endswith(("size", "edge"))


@dataclass(frozen=True, eq=False)
class Variable:
    """A variable that a process owns, under its `process__variable` name."""

    key: Key
    field: Any
    derived: bool = False  # the model's species have the trait that it defaults to
    about: "Variable | None" = None  # the state that it changes, or the rate that it integrates
    target: "Variable | None" = None  # the state that a flow enters

    @cached_property
    def name(self) -> str:
        return "__".join(self.key)

    @cached_property
    def kind(self) -> VarType:
        return self.field.metadata["var_type"]

    @cached_property
    def dims(self) -> tuple[tuple[str, ...], ...]:
        """The shapes that it may have."""
        if self.about and self.target:
            fewer, more = sorted([self.target.widest, self.about.widest], key=len)
            both = (*self.about.widest, *self.target.widest)
            return (more if {*fewer} <= {*more} else tuple(dict.fromkeys(both)),)
        return (self.about.widest,) if self.about else self.field.metadata.get("dims", ())

    @cached_property
    def widest(self) -> tuple[str, ...]:
        return max(self.dims, key=len, default=())

    @cached_property
    def spec(self) -> Spec:
        return self.field.metadata.get(SPEC) or Spec(infinite=True)

    @cached_property
    def shared_as(self) -> str:
        """The name by which other processes read it, or ""."""
        return self.field.metadata.get("global_name") or ""

    @cached_property
    def shared_facts(self) -> Shared:
        return shared_facts(self.shared_as)

    @cached_property
    def groups(self) -> frozenset[str]:
        return frozenset(self.field.metadata["groups"])

    @property
    def is_constant_table(self) -> bool:
        """Whether it is worked out on demand and never changes, and so is too large to repeat."""
        return self.spec.fixed and self.kind is VarType.ON_DEMAND

    @property
    def names_an_axis(self) -> bool:
        """Whether it is the input that lists the labels of its dim, which the kit calls `name`."""
        return self.key[1] == "name"

    @cached_property
    def from_kit(self) -> bool:
        return SPEC in self.field.metadata

    @cached_property
    def is_state(self) -> bool:
        return self.field.metadata["intent"] is VarIntent.INOUT

    @property
    def is_carried(self) -> bool:
        return self.spec.in_eggs is not None

    @cached_property
    def default(self) -> Any:
        return UNSET if self.derived else self.field.default

    @property
    def has_default(self) -> bool:
        return self.default is not attr.NOTHING

    @property
    def has_own_default(self) -> bool:
        """Whether it would have a default without the species' traits."""
        return self.field.default is not attr.NOTHING

    @cached_property
    def may_be_unset(self) -> bool:
        """Whether its process derives a value when none is given."""
        return isinstance(self.default, float) and self.default != self.default

    @cached_property
    def has_gaps(self) -> bool:
        """Whether NaN in any cell asks for that cell's default."""
        return self.spec.gaps is True or self.derived

    @property
    def attrs(self) -> dict[str, Any]:
        description = self.field.metadata["description"]
        described = {"description": description, "long_name": description} if description else {}
        attrs = {**described, **self.field.metadata["attrs"]}
        if self.about and (self.spec.change_of or self.spec.eaten):
            attrs["units"] = f"{self.about.attrs.get('units', '1')} yr-1".removeprefix("1 ")
        return attrs

    def spread(self, values: np.ndarray, leading: int = 0) -> np.ndarray:
        """Values in any declared shape, with axes added so that they broadcast to the widest."""
        own = self.dims_of(values.ndim - leading)
        return values[(..., *(slice(None) if dim in own else None for dim in self.widest))]

    def dims_of(self, ndim: int) -> tuple[str, ...]:
        for dims in self.dims:
            if len(dims) == ndim:
                return dims
        raise ValueError(f"{self.name} has {ndim} dimensions, but is declared with {self.shapes}")

    @property
    def shapes(self) -> str:
        return " or ".join(f"dims {dims}" if dims else "a single value" for dims in self.dims)
