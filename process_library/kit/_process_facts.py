"""What a process class declares about itself as a whole, in a dict named `_process_facts`.

The dict stands in the body of the class, so a subclass inherits its facts and a copy has them too.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Literal

from process_library.kit._spec import Dims

# "if idle" holds when a user's code does nothing, and leaves all outputs so marked at zero.
ZeroRule = Literal["always", "if idle", "without run_step"]


@dataclass(frozen=True)
class ProcessFacts:
    # The dims of private arrays that its kernels index without checks. A subclass may replace one.
    table_dims: Mapping[str, Dims] = field(default_factory=dict)
    may_stay_zero: Mapping[str, ZeroRule] = field(default_factory=dict)  # by output
    passes_on: tuple[str, ...] = ()  # its terms that are only the sum of the group's `fed_by`
    shown_first: tuple[str, ...] = ()  # its variables that lead when a result is printed
    takes_seed: bool = False  # it makes its own draws, from the model's seed
    is_scenario: bool = False  # it is added after calibration, and is meant to move the model
    viewed: tuple[str, ...] = ()  # its inputs that its steps read through private views
    is_exchange: bool = False  # it runs once for all the cells of a sea
    # Private arrays that hold nothing from one step to the next, so the cells of a sea share them.
    scratch: tuple[str, ...] = ()
    # What indicators may take its equations to be. Unlike the rest, this holds for a subclass or
    # a copy only while it runs the very code of a library class.
    formulas: Mapping[str, Any] = field(default_factory=dict)

    # By curve, the traits that its formula reads besides those of the inputs that it `replaces`.
    curve_traits: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # By curve, the inputs that were saved along with it, and go back to their formulas with it.
    saved_with_curve: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # By input, a variable of the same process. The input has no effect if that one has none.
    acts_only_on: Mapping[str, str] = field(default_factory=dict)

    # Of a species table. From the traits that are given, it finds what others would be if unset.
    usual_traits: Callable[[Mapping[str, Any]], Mapping[str, Any]] | None = None

    # Of a solver.
    order: int = 1
    is_explicit: bool = False  # its steps must be shorter than the fastest rate allows
    takes_any_step: bool = False  # no step is too long for it, or moves its fixed points
    suits_averaged_grids: bool = False

    # Of the processes that a model adds for what fish carry.
    follows_carried: bool = False  # it runs after those that declare a `kit.carried`
    writes_eaten: bool = False  # it runs before those that declare a `kit.eaten`

    # Of a grid.
    undivided_classes: int = 0  # how many of `classes` remain when the others are divided
    may_be_averaged: bool = False  # `grid.Averaged` could take its place

    # For calibration.
    follows_pace: tuple[str, ...] = ()  # inputs, besides traits, that the growth factor multiplies
    regrowth: Literal["", "semichemostat", "logistic"] = ""  # of plankton with a capacity
    has_gears: bool = False  # it has the variables of `fishing.Gears`


@cache
def process_facts(cls: type) -> ProcessFacts:
    """Gather the facts of a class and its parents. Mappings are merged, and others overridden."""
    found: dict[str, Any] = {}
    for parent in reversed(cls.__mro__):
        for name, value in vars(parent).get("_process_facts", {}).items():
            found[name] = found.get(name, {}) | value if isinstance(value, dict) else value
    return ProcessFacts(**found)
