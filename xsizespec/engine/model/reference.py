"""Which reference inputs a role keeps when it gets another class."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attr

from process_library.kit._hooks import is_base
from process_library.kit._spec import SPEC
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_variables, label
from xsizespec.engine.model.code import declaring_class


def _library_part(cls: type) -> type | None:
    return next(filter(in_library, cls.__mro__), None)


def _declarations(cls: type) -> dict[str, Any]:
    """Describe each variable of a class by its meaning, shapes, units and default."""
    return {
        field.name: repr(
            [field.default, *map(field.metadata.get, ("description", "dims", "attrs"))]
        )
        for field in attr.fields(cls)
    }


class Reference(NamedTuple):
    """A role's reference inputs, by their short names, and the class that they were chosen for."""

    cls: type
    values: Mapping[str, Any]

    def covers(self, new: type) -> bool:
        """Whether a class is a variant of this one, and not another mechanism for the role."""
        table = any(SPEC in v and v[SPEC].table for v in declared_variables(new).values())
        if table and _library_part(new) is not _library_part(self.cls):
            return False  # it makes species of its own, which the old table's would override
        for parent in self.cls.__mro__:
            if issubclass(new, parent):
                # A notebook cell that is run again makes a new class of the same name.
                return not is_base(parent) or label(new) == label(self.cls)
            if in_library(parent):
                break
        return False

    def is_copied_by(self, new: type) -> bool:
        """Whether a class that is no subclass declares all the same variables in the same way."""
        if issubclass(new, self.cls) or in_library(new):
            return False
        return _declarations(self.cls).items() <= _declarations(new).items()

    def inherited_by(self, new: type) -> dict[str, Any]:
        """The values of the inputs that a variant has from the very same declaration."""
        return {
            name: value
            for name, value in self.values.items()
            if name in declared_variables(new)
            and declaring_class(new, name) is declaring_class(self.cls, name)
        }
