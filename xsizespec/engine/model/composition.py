"""A model's variables and the order of its processes, before any values are known."""

from dataclasses import replace
from functools import cached_property
from graphlib import TopologicalSorter
from typing import Any

import attr
import xsimlab as xs
from xsimlab.variable import VarIntent, VarType

from process_library._shared import SPECTRUM_STATES
from process_library.kit._groups import GROUPS, group_facts
from process_library.kit._hooks import after_initialize, hooked, is_base
from process_library.kit._process_facts import ProcessFacts, process_facts
from process_library.kit._spec import TraitTable
from xsizespec._messages import nearest
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_class, label, library_processes, public_module
from xsizespec.engine.model.code import reach, reach_in_steps
from xsizespec.engine.model.flows import check_flow, ends
from xsizespec.engine.model.formulas import formulas
from xsizespec.engine.model.purity import adds_to_parents, is_repeatable
from xsizespec.engine.model.variable import Key, Variable

_OWN = (VarType.VARIABLE, VarType.INDEX, VarType.ON_DEMAND, VarType.OBJECT)
_NO_TRAITS = TraitTable(frozenset(), frozenset())


class Composition:
    def __init__(self, model: xs.Model) -> None:
        self.model = model
        self.classes: dict[str, Any] = {key: type(process) for key, process in model.items()}
        # xarray-simlab's own orders vary with Python's hash seed, and sums would vary with them.
        self.state_keys = {
            key: _sorted_groups(p.__xsimlab_state_keys__) for key, p in model.items()
        }
        self.od_keys = {key: _sorted_groups(p.__xsimlab_od_keys__) for key, p in model.items()}
        self.by_key = {
            (key, field.name): Variable((key, field.name), field)
            for key, cls in sorted(self.classes.items())
            for field in attr.fields(cls)
            if field.metadata.get("var_type") in _OWN
        }
        # The process, if any, whose traits are the defaults of other processes' inputs.
        tables = [(v.key, v.spec.table) for v in self.by_key.values() if v.spec.table]
        self.traits_key, self.traits = tables[0] if tables else (("", ""), _NO_TRAITS)
        self.table = self.traits_key[0]
        # Its outputs that hold all the traits in one array.
        self.trait_arrays = [
            key
            for key, v in self.by_key.items()
            if key[0] == self.table and v.shared_facts.holds_traits
        ]
        self.by_key = {key: self._resolved(variable) for key, variable in self.by_key.items()}
        self.variables = {variable.name: variable for variable in self.by_key.values()}
        input_keys = set(model.input_vars)
        self.inputs = {v.name: v for v in self.by_key.values() if v.key in input_keys}
        self.inputs_of = {
            key: [v for v in self.inputs.values() if v.key[0] == key] for key in self.classes
        }
        self.readers: dict[str, list[Variable]] = {}  # the inputs that default to each trait
        for v in self.inputs.values():
            if v.derived:
                self.readers.setdefault(v.spec.trait, []).append(v)
        self.states = [v for v in self.by_key.values() if v.is_state]
        # What the last call left for the next: at most one member, and the plan of one setup.
        self.spare: list[Any] = []
        self.last_plan: Any = None
        self.indexes = [v for v in self.by_key.values() if v.kind is VarType.INDEX]
        self.dims = {dim for v in self.by_key.values() for dims in v.dims for dim in dims}
        self.groups: dict[str, list[str]] = {}
        for v in self.by_key.values():
            for group in sorted(v.groups):
                self.groups.setdefault(group, []).append(v.name)
        self.exchanges = [key for key in sorted(self.classes) if self.facts(key).is_exchange]
        self._set_exchanged_terms_apart()
        self.solver = next(key for key, name in self.by_key if name == "step_control")
        self.written = {
            key: [self.state_keys[key][name] for name in cls.__xsimlab_executor__.out_vars]
            for key, cls in self.classes.items()
        }
        self.shared = {name: v for v in self.by_key.values() if (name := v.shared_as)}
        self.seed = next((v.key for v in self.by_key.values() if v.spec.seeds), None)
        self.flows = [v for v in self.by_key.values() if v.spec.flow]
        self.changes = self._changes()
        self._check_states()
        self._after = {key: set(keys) for key, keys in model.dependent_processes.items()}
        for v in self.inputs.values():
            if v.derived and v.key[0] != self.table:
                self._after[v.key[0]].add(self.table)
        for index in self.indexes:
            # A term has its shape only once its dims are labelled.
            terms = (v for v in self.by_key.values() if v.groups and index.widest[0] in v.widest)
            for key in {v.key[0] for v in terms} - self.ancestors({index.key[0]}):
                self._after[key].add(index.key[0])
        self._order_around_carried()
        self.shaping = self.ancestors({v.key[0] for v in self.indexes})
        self.order = self._order()

    def _set_exchanged_terms_apart(self) -> None:
        for key, cls in self.classes.items() if self.exchanges else ():
            keys, fields = self.state_keys[key], attr.fields(cls)
            names = {f.metadata["group"]: f.name for f in fields if "group" in f.metadata}
            for group, facts in GROUPS.items():
                if facts.exchanged_as in names:
                    terms = [self.variables[name].key for name in self.groups.get(group, ())]
                    exchanged = [term for term in terms if term[0] in self.exchanges]
                    keys[names[facts.exchanged_as]] = exchanged
                    if group in names:
                        keys[names[group]] = [k for k in keys[names[group]] if k not in exchanged]

    def sources_of(self, name: str) -> list[Variable]:
        """Find what `kit.gathered` adds up: the terms of a group, or one variable."""
        if name in self.groups or name in GROUPS:
            return [self.variables[term] for term in self.groups.get(name, ())]
        if found := self.shared.get(name) or self.variables.get(name):
            return [found]
        known = [*self.groups, *self.shared, *self.variables]
        raise ValueError(
            f"kit.gathered needs {name!r}, which the model lacks.{nearest(name, known)}"
        )

    def _resolved(self, variable: Variable) -> Variable:
        """Complete a variable with what follows from the rest of the model."""
        spec = variable.spec
        for name, dim in [(spec.in_eggs, "species"), (spec.in_plankton, "size")]:
            if isinstance(name, str):
                self._check_content(variable, self._named(variable, name, "variable"), dim)
        if spec.about:
            kind = "variable" if spec.integral_of else "kit.carried" if spec.eaten else "kit.state"
            about = self._named(variable, spec.about, kind)
            if spec.integral_of and not about.spec.integral_of:
                about = self._resolved(about)  # a change has the dims of its state
            variable = replace(variable, about=about)
        if spec.flow:
            target = self._named(variable, spec.flow.target or spec.about, "kit.state")
            check_flow(variable := replace(variable, target=target))
        return replace(variable, derived=True) if spec.trait in self.traits.names else variable

    def _named(self, variable: Variable, name: str, kind: str) -> Variable:
        """Look up another variable that a declaration names, which must be of some kind."""
        found = self.referred(variable.key[0], name)
        if found and {"kit.state": found.is_state, "kit.carried": found.is_carried}.get(kind, True):
            return found
        raise ValueError(
            f"{variable.name} is about {name!r}, which is no {kind} of that process."
            + nearest(name, self.state_keys[variable.key[0]].keys() - {name})
        )

    @staticmethod
    def _check_content(variable: Variable, content: Variable, dim: str) -> None:
        """Check the variable that tells how much of a carried quantity eggs or plankton hold."""
        if content.widest not in [(), (dim,)]:
            raise ValueError(
                f"{variable.name} needs {content.name} to have one value, or the dim {dim!r} alone"
            )
        is_computed = content.field.metadata["intent"] is VarIntent.OUT
        if variable.spec.eaten and is_computed and content.key[0] == variable.key[0]:
            raise ValueError(
                f"{variable.name} is computed before {content.name}, so it cannot depend on it. "
                "Make that an input, a state, or an output of another process."
            )

    def _changes(self) -> dict[Key, list[Variable]]:
        """For each own state that the solver advances, its changes and its loss rates."""
        found: dict[Key, list[Variable]] = {}
        for v in self.by_key.values():
            if v.about and (v.spec.change_of or v.spec.loss_rate_of):
                found.setdefault(v.about.key, []).append(v)
        linked = (s for flow in self.flows for s in ends(flow) if not s.shared_facts.is_stepped)
        for state in (*linked, *(v for v in self.states if v.is_carried)):
            found.setdefault(state.key, [])
        return found

    @cached_property
    def with_frozen_rates(self) -> set[Key]:
        """The own states whose changes all come from equations that allow that for a step."""

        def allows(term: Variable) -> bool:
            return "rates" in formulas(declared_class(self.classes[term.key[0]]))

        return {key for key, terms in self.changes.items() if terms and all(map(allows, terms))}

    def _order_around_carried(self) -> None:
        for v in self.by_key.values():
            owner = v.key[0]
            for key in self.classes if v.is_carried else ():
                if self.facts(key).follows_carried:
                    self._after[key].add(owner)
            for key in self.classes if v.spec.eaten else ():
                if self.facts(key).writes_eaten:
                    content = self.referred(owner, str(v.spec.in_plankton))
                    if (
                        content
                        and content.key in self.written[content.key[0]]
                        and not content.is_state
                    ):
                        self._after[key].add(content.key[0])
                    if owner in self.ancestors({key}):
                        raise ValueError(
                            f"{v.name} needs the feeding rates, which need an output of the same "
                            "process. Split it in two, and share the carried state by global_name."
                        )
                    self._after[owner].add(key)

    def referred(self, process: str, name: str) -> Variable | None:
        """The variable that a process knows by a name, whether its own or another's."""
        key = self.state_keys[process].get(name) or self.od_keys[process].get(name)
        return self.by_key.get(key) if isinstance(key, tuple) else None

    def _check_states(self) -> None:
        for v in self.by_key.values():
            if v.key in self.changes and v.shared_facts.is_stepped:
                raise ValueError(
                    f"{self.changes[v.key][0].name} cannot change {v.name}, which the library "
                    "advances. Add a term to a group, such as 'mortality'."
                )
            if v.is_state and v.from_kit and v.key not in self.changes:
                own = not in_library(declared_class(self.classes[v.key[0]]))
                built_in = v.shared_facts.is_stepped
                if v.spec.holds_mass or (own and not built_in and not self._set_by_event(v)):
                    raise ValueError(
                        f"nothing changes the state {v.name}. Add kit.change_of({v.key[1]!r}) to "
                        "its process, and set that in run_step."
                    )
            if v.spec.integral_of and not v.spec.response and self.read_in_steps(v):
                raise ValueError(
                    f"{v.name} depends on when results are saved, so no process may use it. For a "
                    "running total, use a kit.state."
                )

    def _set_by_event(self, state: Variable) -> bool:
        return any(hasattr(self.classes[key], "finalize_step") for key in self.read_in_steps(state))

    def read_in_steps(self, variable: Variable) -> list[str]:
        """The processes that mention a variable after `initialize`."""
        return [
            key
            for key, cls in self.classes.items()
            for name, target in self.state_keys[key].items()
            if (target == variable.key or (isinstance(target, list) and variable.key in target))
            and name in (*reach_in_steps(declared_class(cls)).values, *self.facts(key).viewed)
        ]

    def facts(self, key: str) -> ProcessFacts:
        """Return what the class of a process declares about itself."""
        return process_facts(declared_class(self.classes[key]))

    def label(self, key: str) -> str:
        """Name the class of a process, for a message."""
        return label(declared_class(self.classes[key]))

    @cached_property
    def users_processes(self) -> list[str]:
        """The keys, in order, of the processes that the library has not tested."""
        return [key for key in self.order if not in_library(declared_class(self.classes[key]))]

    @property
    def runs_library_code(self) -> bool:
        """Whether any classes of a user's are subclasses that add no code or constant to ours."""
        classes = (declared_class(self.classes[key]) for key in self.users_processes)
        own = (base for cls in classes for base in cls.__mro__[:-1] if not in_library(base))
        return not any(map(adds_to_parents, own))

    @property
    def takes_whole_steps(self) -> bool:
        """Whether every tick must be a multiple of the solver's step, and outputs are its means."""
        return self.by_key[self.solver, "dt"].spec.whole_steps

    @property
    def has_equations(self) -> bool:
        """Whether the model gives rates of change for its spectra, as one of schools does not."""
        return all(spectrum.gain in self.shared for spectrum in SPECTRUM_STATES)

    @property
    def is_repeatable(self) -> bool:
        """Whether one member can run in the memory of another."""
        return all(is_repeatable(declared_class(cls)) for cls in self.classes.values())

    @cached_property
    def read_in_shaping(self) -> set[str]:
        """The inputs of the processes that shape the model, and those that they take in groups."""
        targets = (target for key in self.shaping for target in self.state_keys[key].values())
        keys = {key for target in targets if isinstance(target, list) for key in target}
        return {n for n, v in self.inputs.items() if v.key[0] in self.shaping or v.key in keys}

    @cached_property
    def after_initialize(self) -> list[tuple[str, str]]:
        """The processes and methods with that hook, in order."""
        return [(k, name) for k in self.order for name in hooked(self.classes[k], after_initialize)]

    @cached_property
    def finalized(self) -> list[str]:
        """The processes of a cell that have a `finalize`."""
        own = (key for key in self.order if key not in self.exchanges)
        return [key for key in own if hasattr(self.classes[key], "finalize")]

    @cached_property
    def drawing(self) -> set[str]:
        """The users' processes whose random draws are to follow the seed."""
        own = set(self.users_processes)
        # If none is seen to draw, the user may know better.
        return {key for key in own if reach(declared_class(self.classes[key])).draws} or own

    def ancestors(self, keys: set[str]) -> set[str]:
        """Add to some processes all those that they depend on."""
        more = keys.union(*(self._after[key] for key in keys))
        return keys if more == keys else self.ancestors(more)

    def _order(self) -> list[str]:
        """Order the processes: dependencies first, then those that define dims, then by name."""
        sorter = TopologicalSorter(self._after)
        sorter.prepare()
        order: list[str] = []
        ready: list[str] = []
        while sorter.is_active():
            ready = sorted([*ready, *sorter.get_ready()], key=lambda k: (k not in self.shaping, k))
            order.append(ready.pop(0))
            sorter.done(order[-1])
        return order

    def saved_with(self, variable: Variable) -> list[str]:
        """The outputs without which a saved one could not be read."""
        names = []
        for group, *others in variable.spec.saved_with:
            if group in self.groups:
                names += [] if group_facts(group).multiplies else self.groups[group]
                for other in others:
                    found = self.shared.get(other) or self.by_key[variable.key[0], other]
                    names.append(found.name)
        return names

    def input(self, name: str) -> Variable:
        """Look up an input, or say why there is none of that name."""
        if name in self.inputs:
            return self.inputs[name]
        if name in self.variables:
            raise ValueError(f"{name!r} is computed by the model, so it cannot be an input")
        if name == "random__seed":
            raise ValueError(
                "the model would ignore 'random__seed', as none of its processes uses np.random"
            )
        role, _, short = name.partition("__")
        others = [
            label(cls)
            for cls in library_processes()
            if public_module(cls).endswith(f".{role}")
            and not is_base(cls)
            and short in attr.fields_dict(cls)
        ]
        if others:
            now = (
                f"its {role!r} is {self.label(role)}"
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
        return bool(self.read_in_steps(variable)) or variable.key in self._contents

    @cached_property
    def _contents(self) -> set[Key]:
        """The variables that tell how much of a carried quantity eggs or plankton hold."""
        named = (
            self.referred(v.key[0], name)
            for v in self.by_key.values()
            for name in (v.spec.in_eggs, v.spec.in_plankton)
            if isinstance(name, str)
        )
        return {variable.key for variable in named if variable}


def _sorted_groups(keys: dict[str, Any]) -> dict[str, Any]:
    return {name: sorted(key) if isinstance(key, list) else key for name, key in keys.items()}
