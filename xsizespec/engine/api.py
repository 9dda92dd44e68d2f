"""All that the code above the engine may use of it.

A method, such as a search for a steady state, is written against a `Member`. `map_members` then
applies it to every member of a setup, whatever the processes, the sweep and the scheduler. A search
that makes up its own members, such as a fit, starts one from a `Plan` and hands it to a `Runner`.
`Record` reads what a result says of how it was made.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from xsizespec.engine.errors import KernelError, NotSaved, SimulationError
from xsizespec.engine.member.interface import Member, StateLayout, Stretch, Timing
from xsizespec.engine.model.alternatives import alternatives
from xsizespec.engine.model.amounts import true_units, units_per
from xsizespec.engine.model.catalogue import declared_class, label, library_processes
from xsizespec.engine.model.code import reach
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.editable import Editable
from xsizespec.engine.model.model import Model, as_model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable, is_size_dim
from xsizespec.engine.results.format import (
    AREA,
    BY_AREA,
    BY_NUMBERS,
    CONTINUED,
    FAILED,
    FOUND,
    LISTS_PAIRS,
    MARKS_LAND,
    OVER_CELLS,
    PENDING,
    PER,
    SAVED_AT,
    SPAN,
    SUCCESS,
    SWEPT_AS,
    UNCUT_FORCINGS,
    WHOLE_SEA,
    same_labels,
)
from xsizespec.engine.results.record import Record, by_cell_only

if TYPE_CHECKING:
    from xsizespec.engine.compiler.functions import compiled
    from xsizespec.engine.member.spare import release
    from xsizespec.engine.results.outputs import Output
    from xsizespec.engine.setup.arrays import evaluate_on_grid, flatten, labelled_inputs
    from xsizespec.engine.setup.assumed import with_assumed
    from xsizespec.engine.setup.cells import InputCells
    from xsizespec.engine.setup.create import create_setup
    from xsizespec.engine.setup.edits import edited
    from xsizespec.engine.setup.own import Own
    from xsizespec.engine.setup.parts import input_name, sweep_dim
    from xsizespec.engine.setup.plan import Plan
    from xsizespec.engine.setup.plans import plan_of, plans_of
    from xsizespec.engine.setup.preview import Preview
    from xsizespec.engine.setup.schedule import rescheduled
    from xsizespec.engine.setup.skeleton import result_of_states, result_skeleton
    from xsizespec.engine.setup.survey import Survey
    from xsizespec.engine.setup.swept_roles import naming
    from xsizespec.engine.setup.unfinished import with_defaults
    from xsizespec.engine.store.model_file import load_model, save_model
    from xsizespec.engine.store.rebuild import rebuild
    from xsizespec.engine.sweep.execution import map_cases, progress_bar
    from xsizespec.engine.sweep.keep.function import Keep
    from xsizespec.engine.sweep.keep.plan import with_needs
    from xsizespec.engine.sweep.mapping import map_members
    from xsizespec.engine.sweep.method import Method
    from xsizespec.engine.sweep.runner import Runner
    from xsizespec.engine.sweep.schedulers import choose_scheduler, persistent_pool, reading_with

# These need numba or dask, and are imported on first use to keep `import xsizespec` quick.
_LAZY = {
    "compiler.functions": ["compiled"],
    "member.spare": ["release"],
    "results.outputs": ["Output"],
    "setup.arrays": ["evaluate_on_grid", "flatten", "labelled_inputs"],
    "setup.assumed": ["with_assumed"],
    "setup.cells": ["InputCells"],
    "setup.create": ["create_setup"],
    "setup.edits": ["edited"],
    "setup.own": ["Own"],
    "setup.parts": ["input_name", "sweep_dim"],
    "setup.plan": ["Plan"],
    "setup.plans": ["plan_of", "plans_of"],
    "setup.preview": ["Preview"],
    "setup.schedule": ["rescheduled"],
    "setup.skeleton": ["result_of_states", "result_skeleton"],
    "setup.survey": ["Survey"],
    "setup.swept_roles": ["naming"],
    "setup.unfinished": ["with_defaults"],
    "store.model_file": ["load_model", "save_model"],
    "store.rebuild": ["rebuild"],
    "sweep.execution": ["map_cases", "progress_bar"],
    "sweep.keep.function": ["Keep"],
    "sweep.keep.plan": ["with_needs"],
    "sweep.mapping": ["map_members"],
    "sweep.method": ["Method"],
    "sweep.runner": ["Runner"],
    "sweep.schedulers": ["choose_scheduler", "persistent_pool", "reading_with"],
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"xsizespec.engine.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
