"""Finds the memory of the states and integrals that the solver is to advance."""

from collections.abc import Collection, Iterator

import numpy as np

from process_library._numerics.own_states import Carried, Flow, OwnState
from process_library._shared import CLASS_MASS, SPECTRUM_STATES
from xsizespec.engine.member.frames import Binder, Buffer
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.flows import ends, links, mass_power
from xsizespec.engine.model.variable import Variable


def own_states(binder: Binder, outputs: Collection[str]) -> list[OwnState]:
    """List the processes' own states for the solver, and the integrals among the `outputs`."""
    finder, composition = _Finder(binder), binder.instance.composition
    always = (name for name, v in composition.variables.items() if v.spec.response)
    wanted = map(composition.variables.__getitem__, dict.fromkeys([*outputs, *always]))
    return [
        *(finder.state(composition.by_key[key]) for key in composition.changes),
        *finder.linked_spectra(),
        *(finder.integral(variable) for variable in wanted if variable.spec.integral_of),
    ]


class _Finder:
    def __init__(self, binder: Binder) -> None:
        self.binder, self.composition = binder, binder.instance.composition

    def _shared(self, name: str) -> Buffer:
        return self.binder.instance.state[self.composition.shared[name].key]

    def _memory(self, variable: Variable, shape: tuple[int, ...] | None = None) -> Buffer:
        buffer = self.binder.buffer(variable.key)
        self.binder.has_views.add(variable.key)
        if buffer is None or buffer.dtype != float:
            raise ValueError(f"{variable.name} must hold floats, for the solver to advance it")
        if shape is not None and buffer.shape != shape:
            raise ValueError(f"{variable.name} has shape {buffer.shape}, and needs {shape}")
        return buffer

    def _cell_count(self, state: Variable) -> int:
        """How many of a state's cells are stepped. A spectrum may end before the grid does."""
        stops = (s.stop for s in SPECTRUM_STATES if s.state == state.shared_as)
        return next((int(self._shared(stop)) for stop in stops), self._memory(state).size)

    def _flows(self, source: Variable) -> Iterator[Flow]:
        for flow in (f for f in self.composition.flows if ends(f)[0].key == source.key):
            sizes = {
                dim: length
                for state in ends(flow)
                for dim, length in zip(state.widest, self._memory(state).shape, strict=True)
            }
            rates = self._memory(flow, tuple(sizes[dim] for dim in flow.widest))
            for name, found in links(flow, rates.shape).items():
                target = self.composition.variables[name]
                inside = found.source_cells < self._cell_count(source)
                inside &= found.target_cells < self._cell_count(target)
                *cells, classes = (column[inside] for column in found)
                conversion = np.ones(len(classes))
                if target.key != source.key and (power := mass_power(flow)):
                    conversion = self._shared(CLASS_MASS)[classes] ** power
                yield Flow(flow.name, name, rates.reshape(-1), *cells, conversion)  # type: ignore[call-arg]

    def _grams(self, state: Variable, shape: tuple[int, ...]) -> Buffer:
        each = 1.0 if state.attrs["units"] == "g" else self._shared(CLASS_MASS)
        along = [-1 if dim == "size" and np.ndim(each) else 1 for dim in state.widest]
        return np.broadcast_to(np.reshape(each, along), shape).ravel()

    def _number_or_variable(self, owner: Variable, given: float | str | None) -> Buffer:
        named = self.composition.referred(owner.key[0], given) if isinstance(given, str) else None
        return self._memory(named).reshape(-1) if named else np.array([given], dtype=float)

    def _carried(self, state: Variable, values: Buffer) -> Carried:
        meals = tuple(
            (
                self._memory(meal, values.shape).reshape(-1),
                self._number_or_variable(meal, meal.spec.in_plankton),
            )
            for meal in self.composition.by_key.values()
            if meal.spec.eaten and meal.about and meal.about.key == state.key
        )
        in_eggs = self._number_or_variable(state, state.spec.in_eggs)
        return Carried(in_eggs, *(np.zeros(values.size) for _ in range(3)), meals)  # type: ignore[arg-type, call-arg]

    def state(self, state: Variable) -> OwnState:
        values, changes = self._memory(state), self.composition.changes[state.key]
        terms = [(v.spec.change_of, self._memory(v, values.shape).reshape(-1)) for v in changes]
        return OwnState(
            state.name,
            values.reshape(-1),
            changes=[term for is_change, term in terms if is_change],
            loss_rates=[term for is_change, term in terms if not is_change],
            signed=state.spec.minimum < 0,
            grams=self._grams(state, values.shape) if state.spec.holds_mass else None,
            shape=values.shape,
            flows=tuple(self._flows(state)),
            carried=self._carried(state, values) if state.is_carried else None,
            has_frozen_rates=state.key in self.composition.with_frozen_rates,
            sees=frozenset(name for change in changes for name in self._seen_by(change.key[0])),
        )

    def _seen_by(self, key: str) -> Iterator[str]:
        for name, declared in declared_variables(self.composition.classes[key]).items():
            yield from filter(None, [declared.get("group"), *declared.get("groups", ())])
            if (variable := self.composition.referred(key, name)) and variable.shared_as:
                yield variable.shared_as

    def linked_spectra(self) -> Iterator[OwnState]:
        """A spectrum that a flow reaches must be stepped together with the other end."""
        shared = self.composition.shared
        linked = {state.shared_as for flow in self.composition.flows for state in ends(flow)}
        for spectrum in (s for s in SPECTRUM_STATES if s.state in linked):
            state, count = shared[spectrum.state], self._cell_count(shared[spectrum.state])
            if not count:
                raise ValueError(f"a flow reaches {state.name}, which has no classes in this model")
            names = spectrum.state, spectrum.gain, spectrum.loss_rate
            values, gain, loss_rate = (self._memory(shared[name])[:count] for name in names)
            yield OwnState(
                state.name,
                values,
                changes=[gain],
                loss_rates=[loss_rate],
                signed=False,
                grams=self._shared(CLASS_MASS)[:count],
                shape=(count,),
                flows=tuple(self._flows(state)),
                has_frozen_rates=True,
                is_plankton=True,
            )

    def integral(self, integral: Variable) -> OwnState:
        assert integral.about
        values, deaths = self._memory(integral), None
        if integral.spec.deaths:
            term = self.composition.referred(integral.key[0], integral.spec.deaths)
            by_species = integral.widest[-1:] == ("species",)
            if not (term and term.widest == ("species", "size") and by_species):
                raise ValueError(
                    f"{integral.name}: deaths must name a mortality of that process, over "
                    "species and size, and the rate must have species as its last dim"
                )
            deaths = self._memory(term)
        rate = self._memory(integral.about, values.shape).reshape(-1)
        named = integral.spec.response
        response = self._number_or_variable(integral, named) if named else None
        return OwnState(
            integral.name, values.reshape(-1), [rate], [], True, None, True, deaths, response
        )
