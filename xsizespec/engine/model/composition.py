"""A model's variables and the order of its processes, before any values are known."""

from dataclasses import dataclass
from functools import cached_property
from graphlib import TopologicalSorter
from types import FunctionType
from typing import Any

import attr
import numpy as np
import xsimlab as xs
from xsimlab.process import get_process_cls
from xsimlab.variable import VarIntent, VarType

from process_library.kit._variables import SPEC, UNSET, Spec
from xsizespec.engine.compiler.fingerprint import Fingerprint
from xsizespec.engine.errors import nearest
from xsizespec.engine.model.catalogue import is_base, label, library_processes

Key = tuple[str, str]
_OWN = (VarType.VARIABLE, VarType.INDEX, VarType.ON_DEMAND, VarType.OBJECT)


def declared_class(cls: type) -> type:
    """The class as its author wrote it. A model holds a subclass, which does not pickle."""
    if not isinstance(cls, type):
        raise TypeError(f"a process must be a class decorated with @xs.process, not {cls!r}")
    return get_process_cls(cls).__bases__[0]


@dataclass(frozen=True)
class Variable:
    """A variable that a process owns, under its `process__variable` name."""

    key: Key
    field: Any
    derived: bool = False  # the model's species have the trait that it defaults to

    @cached_property
    def name(self) -> str:
        return "__".join(self.key)

    @cached_property
    def kind(self) -> VarType:
        return self.field.metadata["var_type"]

    @cached_property
    def dims(self) -> tuple[tuple[str, ...], ...]:
        """The shapes that it may have."""
        return self.field.metadata.get("dims", ())

    @cached_property
    def widest(self) -> tuple[str, ...]:
        return max(self.dims, key=len, default=())

    @cached_property
    def spec(self) -> Spec:
        return self.field.metadata.get(SPEC) or Spec(infinite=True)

    @cached_property
    def in_library(self) -> bool:
        return SPEC in self.field.metadata

    @cached_property
    def is_state(self) -> bool:
        return self.field.metadata["intent"] is VarIntent.INOUT

    @cached_property
    def default(self) -> Any:
        return UNSET if self.derived else self.field.default

    @property
    def has_default(self) -> bool:
        return self.default is not attr.NOTHING

    @cached_property
    def may_be_unset(self) -> bool:
        """Whether its process derives a value when none is given."""
        return isinstance(self.default, float) and self.default != self.default

    @property
    def attrs(self) -> dict[str, Any]:
        description = self.field.metadata["description"]
        described = {"description": description, "long_name": description} if description else {}
        return {**described, **self.field.metadata["attrs"]}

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


class Composition:
    def __init__(self, model: xs.Model) -> None:
        self.model = model
        self.classes: dict[str, Any] = {key: type(process) for key, process in model.items()}
        # The process, if any, whose traits are the defaults of other processes' inputs.
        self.table = next((key for key, cls in self.classes.items() if hasattr(cls, "_traits")), "")
        traits = self.classes[self.table]._traits if self.table else ()
        self.by_key = {
            (key, field.name): Variable(
                (key, field.name), field, field.metadata.get(SPEC, Spec()).trait in traits
            )
            for key, cls in sorted(self.classes.items())
            for field in attr.fields(cls)
            if field.metadata.get("var_type") in _OWN
        }
        self.variables = {variable.name: variable for variable in self.by_key.values()}
        input_keys = set(model.input_vars)
        self.inputs = {v.name: v for v in self.by_key.values() if v.key in input_keys}
        self.indexes = [v for v in self.by_key.values() if v.kind is VarType.INDEX]
        self.dims = {dim for v in self.by_key.values() for dims in v.dims for dim in dims}
        self.groups: dict[str, list[str]] = {}
        for v in self.by_key.values():
            for group in v.field.metadata["groups"]:
                self.groups.setdefault(group, []).append(v.name)
        self.solver = next(key for key, name in self.by_key if name == "step_control")
        # xarray-simlab's own orders vary with Python's hash seed, and sums would vary with them.
        self.state_keys = {
            key: _sorted_groups(p.__xsimlab_state_keys__) for key, p in model.items()
        }
        self.od_keys = {key: _sorted_groups(p.__xsimlab_od_keys__) for key, p in model.items()}
        self.written = {
            key: [self.state_keys[key][name] for name in cls.__xsimlab_executor__.out_vars]
            for key, cls in self.classes.items()
        }
        self.shaping = self._ancestors({v.key[0] for v in self.indexes})
        self.order = self._order()

    def _ancestors(self, keys: set[str]) -> set[str]:
        more = keys.union(*(self.model.dependent_processes[key] for key in keys))
        return keys if more == keys else self._ancestors(more)

    def _order(self) -> list[str]:
        """Dependencies first; among equals, those that define dimensions, then by name."""
        sorter = TopologicalSorter(self.model.dependent_processes)
        sorter.prepare()
        order: list[str] = []
        ready: list[str] = []
        while sorter.is_active():
            ready = sorted([*ready, *sorter.get_ready()], key=lambda k: (k not in self.shaping, k))
            order.append(ready.pop(0))
            sorter.done(order[-1])
        return order

    def input(self, name: str) -> Variable:
        """Look up an input, or say why there is none of that name."""
        if name in self.inputs:
            return self.inputs[name]
        if name in self.variables:
            raise ValueError(f"{name!r} is computed by the model, so it cannot be an input")
        role, _, short = name.partition("__")
        others = [
            label(cls)
            for cls in library_processes()
            if cls.__module__.endswith(f".{role}")
            and not is_base(cls)
            and short in attr.fields_dict(cls)
        ]
        if others:
            now = (
                f"its {role!r} is {label(declared_class(self.classes[role]))}"
                if role in self.classes
                else f"it has no {role!r}"
            )
            raise ValueError(
                f"the model would ignore {name!r}, as {now}. "
                f"Swap in one of {', '.join(others)} with model.update_processes."
            )
        raise ValueError(f"the model has no input {name!r}.{nearest(name, self.inputs)}")

    def output(self, name: str) -> Variable:
        if name not in self.variables or self.variables[name].kind is VarType.OBJECT:
            savable = [n for n, v in self.variables.items() if v.kind is not VarType.OBJECT]
            raise ValueError(
                f"the model has no output {name!r}.{nearest(name, [*savable, *self.groups])}"
            )
        return self.variables[name]

    def follows_time(self, variable: Variable) -> bool:
        """Whether any process looks at an input again after `initialize`."""
        if variable.field.metadata["static"] or variable.is_state:
            return False
        for key, cls in self.classes.items():
            for name, target in self.state_keys[key].items():
                reads = target == variable.key or (
                    isinstance(target, list) and variable.key in target
                )
                if reads and name in _names_after_start(cls):
                    return True
        return False


def _sorted_groups(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: sorted(key) if isinstance(key, list) else key for name, key in keys.items()}


def _names_after_start(cls: type) -> set[str]:
    pending = [getattr(cls, stage, None) for stage in ("run_step", "finalize_step")]
    pending += [field.metadata.get("compute_method") for field in attr.fields(cls)]
    names: set[str] = set()
    while pending:
        method = pending.pop()
        method = getattr(method, "fget", method)
        if isinstance(method, FunctionType):
            new = set(Fingerprint(method).names) - names
            names |= new
            # Follow calls to other methods, overridden ones too.
            pending += [vars(base).get(name) for name in new for base in cls.__mro__[1:]]
    return names
