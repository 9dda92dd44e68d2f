"""What a process class says of itself: the one source of help(), a model's table and the manual."""

import inspect
import re
from numbers import Real
from typing import Any, NamedTuple

import attr
from xsimlab.variable import VarIntent, VarType

from process_library.kit._hooks import is_base
from process_library.kit._spec import SPEC, Dims, Spec

WRITTEN = "__xsizespec_written_doc__"
# What xarray-simlab adds to a docstring.
_ENTRY = (
    r" {4}\w+ : :class:`attr\.Attribute`\n(?:.*\n)*? {8}Variable properties:\n"
    r"(?:\n| {8}(?:Other attributes|Encoding options):\n| {8}- .*\n(?: {8}.*\n)*)*"
)
GENERATED = re.compile(rf" *Attributes\n {{4}}-{{10}}\n(?:(?:{_ENTRY})+|\s*\Z)")
_OWN = (VarType.VARIABLE, VarType.ON_DEMAND, VarType.INDEX, VarType.OBJECT)


class Declared(NamedTuple):
    """One of a process's own variables."""

    name: str
    meaning: str
    units: str
    dims: Dims  # the widest that it may have
    default: str  # in words, such as "0.7", "unset" or "trait `h`, else 40"; "" for an output
    may_vary: bool  # it is an input that may follow time
    is_state: bool
    choices: tuple[str, ...]
    shared_as: str  # the name by which other processes read it, or ""
    groups: tuple[str, ...]  # the public groups that it is a term of


class Facts(NamedTuple):
    doc: str  # as its author wrote it, dedented
    is_base: bool
    inputs: tuple[Declared, ...]  # a state is in both these, as its start is an input
    provides: tuple[Declared, ...]
    reads: tuple[str, ...]  # shared names
    reads_groups: tuple[str, ...]


def shown(value: Any) -> str:
    """A single value of an input, in words."""
    if value is attr.NOTHING:
        return "required"
    if callable(value) or isinstance(value, attr.Factory):  # type: ignore[arg-type]
        return "function"
    if isinstance(value, Real) and not isinstance(value, bool):
        if value != value:
            return "unset"
        # A seed or a count must not be rounded.
        text = str(value) if hasattr(value, "denominator") else f"{float(value):.6g}"
        return re.sub(r"e\+?(-?)0*", r"e\1", text)
    return str(value) or "unset"


def written_doc(cls: type) -> str:
    """A class's own docstring, without what xarray-simlab or we have added."""
    if WRITTEN in vars(cls):
        return vars(cls)[WRITTEN]
    return inspect.cleandoc(GENERATED.sub("", cls.__doc__ or "").rstrip())


def _is_public(group: str) -> bool:
    return not group.startswith(("_", "before_"))


def _declared(field: Any, fields: dict[str, Any]) -> Declared:
    about = field.metadata
    spec = about.get(SPEC, Spec())
    is_input = about["intent"] is not VarIntent.OUT
    default = shown(field.default) if is_input else ""
    if spec.trait:
        default = f"trait `{spec.trait}`" + ("" if default == "required" else f", else {default}")
    units, dims = about.get("attrs", {}).get("units", ""), about.get("dims", ())
    # These take after another variable, which only a model knows if it is another process's.
    if other := fields.get(spec.about):
        dims = other.metadata.get("dims", ())
        if (spec.change_of or spec.eaten) and (
            unit := other.metadata.get("attrs", {}).get("units")
        ):
            units = f"{unit} yr-1".removeprefix("1 ")
    return Declared(
        name=field.name,
        meaning=about["description"],
        units=str(units),
        dims=max(dims, key=len, default=()),
        default=default,
        may_vary=about["intent"] is VarIntent.IN and not about.get("static"),
        is_state=about["intent"] is VarIntent.INOUT,
        choices=spec.choices,
        shared_as=about.get("global_name") or "",
        groups=tuple(sorted(filter(_is_public, about["groups"]))),
    )


def describe(cls: type) -> Facts:
    """The facts on a class that `@xs.process` has decorated."""
    fields = {f.name: f for f in attr.fields(cls) if "var_type" in f.metadata}
    inputs, provides, reads, groups = [], [], [], []
    for field in fields.values():
        about, kind = field.metadata, field.metadata["var_type"]
        if kind in _OWN:
            variable = _declared(field, fields)
            if about["intent"] is not VarIntent.OUT:
                inputs.append(variable)
            shared = variable.shared_as or variable.groups
            # The schools' `done` only puts their processes in order.
            ordering = about["groups"] and all(g.startswith("before_") for g in about["groups"])
            computed = about["intent"] is not VarIntent.IN and kind is not VarType.OBJECT
            if shared or (computed and not ordering):
                provides.append(variable)
        elif kind is VarType.GLOBAL:
            reads.append(about["global_name"])
        elif kind is VarType.FOREIGN:
            reads.append(f"{about['other_process_cls'].__name__}.{about['var_name']}")
        elif _is_public(about["group"]):
            groups.append(about["group"])
    unique = (tuple(dict.fromkeys(names)) for names in (reads, groups))
    return Facts(written_doc(cls), is_base(cls), tuple(inputs), tuple(provides), *unique)
