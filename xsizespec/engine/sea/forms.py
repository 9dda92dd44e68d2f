"""Starts each cell once, to learn what sets its memory apart from the others'.

Cells that have the same kernels and the same shapes are of one form, and can take turns in one
member's memory. Only what differs between them, or lasts from step to step, is kept for each.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from xsimlab.process import SimulationStage
from xsimlab.variable import VarType

from process_library._shared import CLOSED_LOOP, SPECTRUM_STATES
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.variable import Key

ARRIVING = ""  # in place of a process, in the key of what migrants bring of a carried state


def memory_of(member: Simulation, also: Collection[Key]) -> dict[Key, Array]:
    """All that a started member's steps and records use, and some further variables."""
    program, composition = member.program, member.composition
    declared = [v.key for v in composition.states] + [*also]
    declared += [
        composition.variables[name].key for name in (*member.outputs, *member.recipe.timed)
    ]
    declared += [composition.variables[state.name].key for state in program.own_states]
    found = {key: x for key in declared if (x := program.binder.buffer(key)) is not None}
    found |= {(ARRIVING, s.name): s.carried.arriving for s in program.own_states if s.carried}
    return found | program.binder.memory()


def lasting(member: Simulation, keys: Iterable[Key]) -> list[Key]:
    """Pick the memory that may hold something from one step to the next.

    The library's rates follow from the state, unless their process has events or reads the time.
    """
    composition, program = member.composition, member.program
    integrals = {state.name for state in program.own_states}

    def lasts(key: Key) -> bool:
        owner, variable = key[0], composition.by_key.get(key)
        if variable and (variable.is_state or variable.name in integrals):
            return True
        if owner in (ARRIVING, *composition.exchanges) or "__".join(key) in composition.inputs:
            return False
        is_own = owner in composition.users_processes or not program.is_pure(owner)
        has_events = hasattr(composition.classes[owner], "finalize_step")
        return (is_own or has_events) and key[1] not in composition.facts(owner).scratch

    return [key for key in keys if lasts(key)]


def changing_on_demand(member: Simulation) -> list[str]:
    variables = map(member.composition.variables.__getitem__, member.outputs)
    return [v.name for v in variables if v.kind is VarType.ON_DEMAND and not v.is_constant_table]


def _signature(member: Simulation, memory: dict[Key, Array]) -> tuple[Any, ...] | None:
    """What cells of one form share. None if Python may hold something of this cell's."""
    program, composition = member.program, member.composition
    users = {*composition.users_processes} - {*composition.exchanges}
    if program.needs_python or changing_on_demand(member) or users & {*composition.finalized}:
        return None
    # A user's array may be one that lies outside the member, and so must not be written over.
    private = [x for key, x in memory.items() if key[0] in users and key not in composition.by_key]
    if not all(x.flags.c_contiguous for x in memory.values()):
        return None
    bounds = [name for s in SPECTRUM_STATES for name in (s.first, s.stop) if name]
    shaping = [np.asarray(program.value(name)) for name in (*bounds, CLOSED_LOOP)]
    return (
        tuple(code for code, _ in [*program.rates, *program.solver, *program.finals]),
        tuple(member.instance.stream(key, SimulationStage.RUN_STEP) for key in sorted(users)),
        frozenset((key, x.shape, x.dtype) for key, x in memory.items()),
        tuple(x.tobytes() for x in private + shaping),
    )


@dataclass
class Form:
    first: dict[Key, Array]  # a copy of its first cell's memory
    cells: list[int] = field(default_factory=list)
    # The memory that differs between its cells, with a row for each.
    own: dict[Key, Array] = field(default_factory=dict)
    member: Simulation | None = None  # the one in which it was started, if it cannot share one


def find_forms(
    count: int,
    started: Callable[[int], Simulation],
    give_back: Callable[[Simulation], None],
    also: Collection[Key],
    are_alike: bool,
) -> list[Form]:
    """Sort some cells into forms. If they `are_alike`, the first stands for all."""
    forms: dict[Any, tuple[Form, dict[Key, bytes], dict[Key, dict[int, Array]]]] = {}
    for cell in range(count):
        member = started(cell)
        for name in member.outputs:
            if (variable := member.composition.variables[name]).is_constant_table:
                member.program.compute(variable.key)
        memory = memory_of(member, also)
        signature = _signature(member, memory)
        if (signature or cell) not in forms:
            form = Form({key: x.copy() for key, x in memory.items()})
            forms[signature or cell] = form, {key: x.tobytes() for key, x in memory.items()}, {}
        form, known, others = forms[signature or cell]
        for key, values in memory.items():
            if values.tobytes() != known[key]:
                others.setdefault(key, {})[len(form.cells)] = values.copy()
        form.cells.append(cell)
        if signature is None:
            form.member = member
            continue
        give_back(member)
        if are_alike:
            form.cells += range(1, count)
            break
    for form, _, others in forms.values():
        for key, rows in others.items():
            form.own[key] = np.repeat(form.first[key][None], len(form.cells), axis=0)
            for row, values in rows.items():
                form.own[key][row] = values
    return [form for form, _, _ in forms.values()]


def by_cell(forms: list[Form], key: Key) -> Array:
    """Join the starting values of all cells. Where they are alike, it is a view of one."""
    first, count = forms[0].first[key], sum(len(form.cells) for form in forms)
    if any(form.first[key].shape != first.shape for form in forms):
        raise ValueError(f"{'__'.join(key)} must have one shape in all cells")
    if all(key not in f.own and np.array_equal(f.first[key], first, True) for f in forms):
        return np.broadcast_to(first.copy(), (count, *first.shape))
    values = np.empty((count, *first.shape), np.result_type(*{f.first[key].dtype for f in forms}))
    for form in forms:
        values[form.cells] = form.own.get(key, form.first[key])
    return values
