"""Runs a scratch member in plain Python, and notes what each process reads and writes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from xsimlab.process import SimulationStage as Stage

from process_library.kit._hooks import hooked, with_own_states
from xsizespec.engine.checks.coverage import Coverage
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.frames import Binder
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.seeding import seeded
from xsizespec.engine.member.shapes import targets
from xsizespec.engine.member.states import own_states
from xsizespec.engine.member.values import State
from xsizespec.engine.model.catalogue import declared_class, declared_variables
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key

START, RATES, EVENTS = Stage.INITIALIZE, Stage.RUN_STEP, Stage.FINALIZE_STEP
_GAP = np.float64(np.nan).tobytes()
MARK = 0.7310585
_HOOKS = Stage.FINALIZE  # which no trial runs, so it can stand for `kit.after_initialize`


def contents(value: Any, depth: int = 2) -> Any:
    """Copy the numbers in a value, in a form that `==` compares bit by bit."""
    if isinstance(value, np.ndarray | np.generic | int | float):
        return np.asarray(value).tobytes()
    parts = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    return {name: contents(part, depth - 1) for name, part in parts.items()} if depth else None


def _changed_items(old: dict[str, Any], new: dict[str, Any]) -> set[str]:
    """Compare the `contents` of a table or an object. To work out its gaps is no change."""
    return {name for name in old if old[name] != new.get(name) and _GAP not in (old[name] or b"")}


def is_float(value: Any) -> bool:
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)


def nudged(value: Any, power: int = 1) -> Any:
    """Scale each cell by a factor of its own, or fill a value that is all zeros."""
    factors = np.linspace(1.3, 3, np.size(value)).reshape(np.shape(value))
    return value * factors**power if np.any(value) else value + 0.37


class _WatchedState(State):
    """Notes what is assigned.

    The output `locked` is read-only, so that any write to it raises. `marked` starts at `MARK`.
    """

    def __init__(self, composition: Composition, locked: Key | None, marked: Key | None) -> None:
        super().__init__(composition)
        self.locked, self.marked, self.assigned = locked, marked, set[Key]()

    def __setitem__(self, key: Key, value: Any) -> None:
        self.assigned.add(key)
        super().__setitem__(key, value)

    def get(self, key: Key, default: Any = None) -> Any:
        return self.pinned[key] if key in self.pinned else super().get(key, default)

    def zeros(self, key: Key) -> Any:
        zeros = super().zeros(key)
        if key == self.locked and isinstance(zeros, np.ndarray):
            zeros.flags.writeable = False
        return zeros + MARK if key == self.marked and zeros is not None else zeros


class Trial:
    """An initialised scratch member. No solver steps it, and nothing is compiled.

    While the process `misled` is initialised, the variables in `shown` are nudged.
    """

    def __init__(
        self,
        recipe: Recipe,
        inputs: Mapping[str, Any],
        coverage: Coverage,
        locked: Key | None = None,
        marked: Key | None = None,
        misled: str = "",
        shown: Iterable[Key] = (),
    ) -> None:
        self.composition = composition = recipe.model._composition
        self.recipe, self.coverage = recipe, coverage
        self.again = partial(Trial, recipe, inputs, coverage)
        self.classes = {key: declared_class(cls) for key, cls in composition.classes.items()}
        self.states = [variable.key for variable in composition.states]
        # By process and stage, variables and the names of traits. Only users' writes are noted.
        self.reads: dict[tuple[str, Stage], set[Any]] = defaultdict(set)
        self.writes: dict[tuple[str, Stage], set[Any]] = defaultdict(set)
        self.failed: dict[tuple[str, Stage], str] = {}  # the first error
        self.state = _WatchedState(composition, locked, marked)
        self.context = Context(recipe.clock.years)
        self.instance = Instance(composition, recipe.at_first_tick(inputs), self.state)
        self.instance.initialize(self.context, around=partial(self._initialize, misled, shown))
        values = ((key, self.state.get(key)) for key in self.state)
        self.set_at_start = {key for key, value in values if is_float(value) and np.any(value)}
        self._prepare_steps()

    def _prepare_steps(self) -> None:
        """Do what a run does between `initialize` and its first step, but for compiling."""
        composition, processes = self.composition, self.instance.processes
        states = own_states(Binder(self.instance, {}), ())
        outputs = {k for key in composition.users_processes for k in composition.written[key]}
        for output in outputs - {self.state.locked}:
            with suppress(KeyError):  # its shape is not known yet
                if isinstance(self.state[output], np.ndarray):
                    self.state.pin(output)  # so that assigning to it fills its memory
        for key in composition.order:
            for name in hooked(composition.classes[key], with_own_states):
                getattr(processes[key], name)(states)
        for key, name in composition.after_initialize:
            self._watch(key, _HOOKS, partial(getattr(processes[key], name), self))

    def _initialize(self, misled: str, shown: Iterable[Key], action: Callable[[], Any]) -> None:
        key = self.instance.being_prepared or ""
        shown = shown if key == misled else ()
        for variable in shown:
            with suppress(KeyError):  # an output gets its zeros when it is first used
                self.state[variable]
        with self.nudging(shown, restore=shown):
            self._watch(key, START, action)

    def _watch(self, key: str, stage: Stage, action: Callable[[], Any]) -> None:
        state, is_users = self.state, key in self.composition.users_processes
        names = declared_variables(self.classes[key]) if is_users else ()
        before = {v: contents(state.get(v)) for name in names for v in self.targets(key, name)}
        state.read.clear()
        state.assigned.clear()
        try:
            if is_users:
                with seeded(0, 0.0), self.coverage.tracing(self.classes[key]):
                    action()
            else:
                action()
        finally:
            self.reads[key, stage] |= state.read
            for v, old in before.items():
                value = state.get(v)
                if old and isinstance(old, dict):
                    is_changed = bool(items := _changed_items(old, contents(value)))
                    self.writes[key, stage] |= items
                elif old != {}:
                    is_changed = old != contents(value)
                else:  # an output that had no value is made as zeros when it is first used
                    is_changed = is_float(value) and bool(np.any(value))
                if is_changed or v in state.assigned:
                    self.writes[key, stage].add(v)
            for cached in self.instance.model._od_vars:
                state.pop(cached, None)

    def run(self, key: str, stage: Stage) -> None:
        """Run one method. It may fail here and not in a run, as compiled code is more lenient."""
        if hasattr(self.classes[key], stage.value):
            try:
                self._watch(key, stage, partial(self.instance.execute, key, stage, self.context))
            except Exception as error:
                self.failed.setdefault((key, stage), str(error))

    def evaluate(self, last: str = "") -> None:
        """Compute the rates of all processes, or of those up to one."""
        for key in self.composition.order:
            self.run(key, RATES)
            if key == last:
                break

    def evaluate_start(self) -> None:
        start, dt = self.recipe.clock.start, self.state[self.composition.solver, "dt"]
        with self.context.during(start, start + dt):
            self.evaluate()

    def explore(self) -> None:
        """Try the rates and the users' events at the start, in other seasons and at the end."""
        composition, years = self.composition, self.recipe.clock.years
        dt, new_year = self.state[composition.solver, "dt"], ceil(years[-1]) + 1
        seasons = [(years[0] + season, years[0] + season + dt) for season in (0, 0.3, 0.6)]
        steps = [seasons[0], (new_year - 1, new_year), *seasons[1:], (new_year - dt, new_year)]
        # A write would not show in an input that is zero.
        inputs = (v.key for v in composition.inputs.values() if not v.field.metadata["static"])
        zeros = [key for key in inputs if is_float(self.state[key]) and not np.any(self.state[key])]
        for number, step in enumerate(steps):
            if number > 1 and self.coverage.is_running_short:
                break
            nudge = [] if step in seasons else [*self.states, *zeros]
            with self.context.during(*step), self.nudging(nudge):
                self.evaluate()
                for key in composition.users_processes:
                    if key != composition.solver:
                        self.run(key, EVENTS)

    @contextmanager
    def nudging(
        self, keys: Iterable[Key], power: int = 1, restore: Iterable[Key] | None = None
    ) -> Iterator[None]:
        """Nudge some variables for a while. Then restore all variables, or those listed."""
        state = self.state
        saved = {key: state.get(key) for key in (state if restore is None else restore)}
        saved = {key: np.copy(value) for key, value in saved.items() if is_float(value)}
        for key in saved.keys() & keys:
            self.put(key, nudged(saved[key], power))
        try:
            yield
        finally:
            for key, value in saved.items():
                self.put(key, value)

    def put(self, key: Key, value: Any) -> None:
        """Set a variable in its own memory, so that views of it follow."""
        old = self.state[key]
        if not isinstance(old, np.ndarray) or old.shape != np.shape(value):
            self.state[key] = value if np.ndim(value) else float(value)
        elif old.flags.writeable:
            old[...] = value

    def value(self, shared_name: str) -> Any:
        return self.state[self.composition.shared[shared_name].key]

    def terms(self, group: str) -> list[tuple[str, Any]]:
        keys = (self.composition.variables[n].key for n in self.composition.groups.get(group, ()))
        return [(key, getattr(self.instance.processes[key], name)) for key, name in keys]

    def targets(self, key: str, name: str) -> list[Key]:
        return targets(self.composition, key, name)

    def referrers(self, variable: Key) -> list[tuple[str, str]]:
        """Each process that can see a variable, alone or in a group, and its name there."""
        names = ((key, n) for key, cls in self.classes.items() for n in declared_variables(cls))
        return [(key, name) for key, name in names if variable in self.targets(key, name)]

    def who(self, key: str) -> str:
        return f"process {key!r} ({self.composition.label(key)})"
