"""What a class says that its equations are, which holds only while it runs the library's code."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

from process_library.kit._process_facts import process_facts
from process_library.kit._spec import SPEC
from xsizespec.engine.compiler.bytecode import code_digest, in_library, references
from xsizespec.engine.model.catalogue import declared_variables, library_classes
from xsizespec.engine.model.code import reach


def _equations(cls: type) -> Any:
    """Describe the code and constants behind a process's rates, and the traits of its inputs."""
    functions = reach(cls).functions
    numbers = {item for f in functions for item in references(f) if isinstance(item[1], Number)}
    traits = {n: v[SPEC].trait for n, v in declared_variables(cls).items() if SPEC in v}
    return {code_digest(function.__code__) for function in functions}, numbers, traits


def formulas(cls: type) -> Mapping[str, Any]:
    """Return the formulas that a class declares, unless a user has changed the code behind them."""
    declared = process_facts(cls).formulas
    if not declared or in_library(cls):
        return declared
    originals = (c for c in library_classes().values() if process_facts(c).formulas == declared)
    return declared if _equations(cls) in map(_equations, originals) else {}
