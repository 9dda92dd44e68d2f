"""What any process is written with, the library's and your own.

Declare variables with `parameter`, `trait`, `state` and `output`, or join a group with `term`.
In a kernel, walk a species' classes with `occupied`, and read a group with `summed` or `product`.
"""

from process_library.kit._exchange import Exchange, gathered
from process_library.kit._hooks import after_initialize, base, kernel, unused, warn
from process_library.kit._loops import (
    classes,
    occupied,
    once_a_year,
    positive,
    product,
    shifted,
    summed,
    total,
    where,
)
from process_library.kit._sized import Sized, averaged, egg_mass
from process_library.kit._spec import SPECTRA
from process_library.kit._states import (
    carried,
    change_of,
    eaten,
    flow,
    integral_of,
    loss_rate_of,
    state,
)
from process_library.kit._sums import plan_sums, run_sums
from process_library.kit._variables import (
    UNSET,
    by_species,
    curve,
    exponent,
    is_set,
    output,
    parameter,
    term,
    trait,
)

__all__ = [
    "SPECTRA",
    "UNSET",
    "Exchange",
    "Sized",
    "after_initialize",
    "averaged",
    "base",
    "by_species",
    "carried",
    "change_of",
    "classes",
    "curve",
    "eaten",
    "egg_mass",
    "exponent",
    "flow",
    "gathered",
    "integral_of",
    "is_set",
    "kernel",
    "loss_rate_of",
    "occupied",
    "once_a_year",
    "output",
    "parameter",
    "plan_sums",
    "positive",
    "product",
    "run_sums",
    "shifted",
    "state",
    "summed",
    "term",
    "total",
    "trait",
    "unused",
    "warn",
    "where",
]
