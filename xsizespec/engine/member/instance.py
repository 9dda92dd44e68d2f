"""One member's processes, given their inputs and initialised. Nothing here is compiled."""

from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from xsimlab.process import SimulationStage

from process_library._shared import SPECTRUM_STATES
from process_library.kit._groups import group_facts
from process_library.kit._hooks import notes, unused_inputs
from xsizespec.engine.member import seeding
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.values import State, WatchedTraits
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable


def _coerce(variable: Variable, value: Any) -> Any:
    """Make a private copy in a fixed type, so that 5 and 5.0 share a compilation."""
    array = np.asarray(value)
    if array.dtype.kind not in "fiu":
        return array.copy() if array.ndim else array.item()
    own_integer = not variable.from_kit and (
        type(variable.field.default) is int or (array.ndim > 0 and array.dtype.kind != "f")
    )
    whole = (variable.spec.integer and not np.isnan(array).any()) or (
        own_integer and not variable.is_state and bool((array % 1 == 0).all())
    )
    array = np.array(array, dtype=np.int64 if whole else float, order="C")
    return array if array.ndim else array.item()


class Instance:
    """A cheap copy of a model with a state of its own; `Model.clone` takes milliseconds."""

    def __init__(
        self, composition: Composition, inputs: Mapping[str, Any], state: State | None = None
    ) -> None:
        self.composition = composition
        self.state = State(composition) if state is None else state
        self.reads: dict[str, set[Any]] = {}  # by process, what its initialize read or set
        self.being_prepared: str | None = None
        self.processes = {key: composition.classes[key]() for key in composition.order}
        self.model = object.__new__(type(composition.model))
        vars(self.model).update(
            vars(composition.model),
            _processes=self.processes,
            _mapping=self.processes,
            _state=self.state,
        )
        for key, process in self.processes.items():
            process.__xsimlab_model__, process.__xsimlab_name__ = self.model, key
            process.__xsimlab_state__ = self.state
            process.__xsimlab_state_keys__ = composition.state_keys[key]
            process.__xsimlab_od_keys__ = composition.od_keys[key]
        for name, variable in composition.inputs.items():
            self.give(variable, inputs.get(name, variable.default))

    def give(self, variable: Variable, value: Any) -> None:
        value, converter = _coerce(variable, value), variable.field.converter
        self.state[variable.key] = converter(value) if converter else value

    def bring_to_form(self, variable: Variable) -> None:
        """Bring an input to the form in which its process gets it."""
        if variable.derived:
            self._derive(variable)
        if variable.widest:
            self._fit(variable)
        if variable.field.validator:
            process = self.processes[variable.key[0]]
            variable.field.validator(process, variable.field, self.state[variable.key])

    def _fit(self, variable: Variable) -> None:
        """Check an input's shape against the sizes known so far, and broadcast it if it asks."""
        value = self.state[variable.key]
        shape = np.shape(value)
        for dim, length in zip(variable.dims_of(len(shape)), shape, strict=True):
            known = self.state.size(dim)
            if known is None:
                self.state.sizes[dim] = length
            elif known != length:
                raise ValueError(
                    f"{variable.name} has {length} values along {dim!r}, where the model has "
                    f"{known}"
                )
        if variable.spec.broadcast and len(shape) < len(variable.widest):
            full: list[Any] = [self.state.size(dim) for dim in variable.widest]
            if None not in full:
                self.state[variable.key] = np.full(
                    full, variable.spread(np.asarray(value)), object if variable.spec.text else None
                )

    def _derive(self, variable: Variable) -> None:
        """Fill what was not given from the species' traits."""
        given = self.state[variable.key]
        trait = self.state[self.composition.traits_key][variable.spec.trait]
        if np.size(given) in (1, len(trait)):  # else `_fit` has a message
            self.state[variable.key] = np.where(given != given, trait, given)

    def execute(self, key: str, stage: SimulationStage, context: Context) -> Any:
        """Run one method of one process as plain Python."""
        process = self.processes[key]
        if key in self.composition.exchanges:  # the sea runs it, and gives each cell its outputs
            return self._start_neutral(key) if stage is SimulationStage.INITIALIZE else None
        executor = process.__xsimlab_executor__.runtime_executors.get(stage)
        if executor is None:
            return None
        if (stream := self.stream(key, stage)) is None:
            return executor.execute(process, context)
        # What is drawn at the start holds for the member, so a continued run must draw it again.
        with seeding.seeded(stream, 0.0 if stage is SimulationStage.INITIALIZE else context.begun):
            return executor.execute(process, context)

    def _start_neutral(self, key: str) -> None:
        for target in self.composition.written[key]:
            is_factor = any(
                group_facts(g).multiplies for g in self.composition.by_key[target].groups
            )
            if is_factor and self.state.zeros(target) is not None:
                self.state[target] = self.state.zeros(target) + 1.0

    def stream(self, key: str, stage: SimulationStage) -> int | None:
        """Return what a method's random draws are seeded from; None if they are not seeded."""
        if self.composition.seed is None or key not in self.composition.drawing:
            return None
        seed = dict.__getitem__(self.state, self.composition.seed)
        return None if seed != seed else seeding.stream(seed, key, stage.value)

    @contextmanager
    def preparing(self, key: str) -> Iterator[None]:
        """Name a process in what it refuses while it is set up."""
        self.state.read.clear()
        self.being_prepared = key
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from error
        finally:
            self.being_prepared = None

    def initialize(
        self,
        context: Context,
        *,
        only: set[str] | None = None,
        around: Callable[[Callable[[], Any]], Any] = lambda action: action(),
    ) -> None:
        for key in self.processes:
            if only is None or key in only:
                self.initialize_process(key, self.composition.inputs_of[key], context, around)
        if only is None:
            for key in self.composition.exchanges:  # it may come before the axes that it uses
                for variable in (v for v in self.composition.inputs_of[key] if v.widest):
                    self._fit(variable)
                self._start_neutral(key)
            self.complete(self.composition.inputs.values())
            self._check_dims()

    def initialize_process(
        self,
        key: str,
        inputs: Iterable[Variable],
        context: Context,
        around: Callable[[Callable[[], Any]], Any] = lambda action: action(),
    ) -> None:
        """Run one process's `initialize`. `inputs` are those that are still as they were given."""
        state, traits = self.state, self.composition.traits_key
        for variable in inputs:
            self.bring_to_form(variable)
        with self.preparing(key):
            around(partial(self.execute, key, SimulationStage.INITIALIZE, context))
        self.reads[key] = set(state.read)
        if key == self.composition.table and type(state.get(traits)) is dict:
            state[traits] = WatchedTraits(state[traits], state.read)
        # A process that defines a dimension gets its own inputs along it at full size only now.
        for variable in inputs if key in self.composition.shaping else ():
            if variable.widest and not variable.field.metadata["static"]:
                self._fit(variable)
        for target in state.exposure.by_process.get(key, ()):
            state.conform(target)

    def _check_dims(self) -> None:
        """Check that users' replacements agree on the lengths that kernels loop over."""
        state, shared = self.state, self.composition.shared
        if not state.exposure.keys:
            return
        for index in self.composition.indexes:
            if index.key in state and len(state[index.key]) != state.size(index.widest[0]):
                raise ValueError(
                    f"{index.name} has {len(state[index.key])} labels, where other variables have "
                    f"{state.size(index.widest[0])} values along {index.widest[0]!r}"
                )
        exposed = {name: v for name, v in shared.items() if v.key in state.exposure.keys}
        for spectrum in SPECTRUM_STATES:
            first, stop = exposed.get(spectrum.first), exposed.get(spectrum.stop)
            if first and stop and np.any(state[first.key] >= state[stop.key]):
                raise ValueError(f"{stop.name} must be above {first.name} for every species")
        for v in exposed.values():
            if v.shared_facts.bounds_classes and len(state[v.key]) - 1 != state.size("size"):
                raise ValueError(f"{v.name} needs one value more than there are size classes")

    def complete(self, inputs: Iterable[Variable]) -> None:
        """Check the values that had to wait for every `initialize`."""
        for variable in inputs:
            if variable.derived and not variable.has_own_default:
                self._derive(variable)  # another process may have worked the trait out
                if (gaps := np.isnan(self.state[variable.key])).any():
                    who = self.state[self.composition.shared["species"].key][gaps][0]
                    raise ValueError(
                        f"{variable.name} needs the trait {variable.spec.trait}, which {who} lacks"
                    )
            elif variable.is_state and variable.from_kit:
                self._fit(variable)
                value = self.state[variable.key]
                if np.ndim(value) < len(variable.widest):
                    raise ValueError(
                        f"the lengths of {variable.name}, over {variable.widest}, are not known. "
                        "Label a new dim with xs.index, or give the whole start."
                    )
                if np.isnan(value).any():
                    raise ValueError(
                        f"{variable.name} has no start. Give kit.state a default, or set it in "
                        "initialize."
                    )

    def notes(self, keys: Container[str] | None = None) -> list[str]:
        """List what the processes, or some of them, have repaired in their inputs or doubt."""
        chosen = (p for key, p in self.processes.items() if keys is None or key in keys)
        return [note for process in chosen for note in notes(process)]

    def unused(self) -> dict[str, tuple[np.ndarray, str]]:
        """Find, by input, the cells that its process says have no effect, and why."""
        return {
            f"{key}__{name}": found
            for key, process in self.processes.items()
            for name, found in unused_inputs(process).items()
        }

    @property
    def cells(self) -> int:
        """How many numbers the state holds: a rough measure of the work in a step."""
        return max(1, sum(np.size(self.state[v.key]) for v in self.composition.states))

    def labels(self) -> dict[str, np.ndarray]:
        """The index variables, under the short names that they have in results."""
        return {v.key[1]: np.array(self.state[v.key]) for v in self.composition.indexes}
