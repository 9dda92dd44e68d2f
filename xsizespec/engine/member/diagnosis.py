"""Says where and why a run cannot go on."""

import numpy as np

from process_library._numerics import control as _control
from process_library._shared import CLASS_MASS, SPECTRUM_STATES
from xsizespec.engine.member import loop
from xsizespec.engine.member.program import Program


def _point_at_heaviest_class(program: Program) -> None:
    grams = np.vstack([program.value(s.state) for s in SPECTRUM_STATES]) * program.value(CLASS_MASS)
    row, program.control[_control.CLASS] = np.unravel_index(grams.argmax(), grams.shape)
    program.control[_control.SPECIES] = row if row < len(grams) - 1 else _control.PLANKTON
    most = grams.max()
    for number, state in enumerate(program.own_states):
        if state.grams is not None and (held := state.values * state.grams).max() > most:
            program.control[_control.SPECIES] = _control.OWN_STATE - number
            program.control[_control.CLASS], most = held.argmax(), held.max()


def diagnosis(program: Program, outcome: int) -> str:
    instance, composition = program.instance, program.instance.composition
    control, coordinates = program.control, instance.labels()
    if control[_control.FAULT] == _control.RUNAWAY:
        _point_at_heaviest_class(program)
    species, i = int(control[_control.SPECIES]), int(control[_control.CLASS])
    advice = ""
    if species <= _control.OWN_STATE:
        name = program.own_states[_control.OWN_STATE - species].name
        variable = composition.variables[name]
        index = np.unravel_index(i, instance.state.pinned[variable.key].shape)
        labels = (
            f"{dim}={coordinates[dim][k] if dim in coordinates else k}"
            for dim, k in zip(variable.widest, index, strict=True)
        )
        place = f"{name} at {', '.join(labels)}" if index else name
        advice = "; if it may, declare it with signed=True"
    else:
        place = _control.faulty_class(control, coordinates)
    flows = (flow for state in program.own_states for flow in state.flows)
    if backward := [flow.name for flow in flows if (flow.rates[flow.rate_cells] < 0).any()]:
        cause = f"the flow {backward[0]} is negative. Declare a second flow for the way back"
    elif outcome == loop.STALLED and composition.facts(composition.solver).is_explicit:
        cause = (
            f"keeping {place} positive took over {loop.MOST_PASSES} short steps within one "
            "solver__dt. "
            "Its rates are too fast for an explicit solver; try solver.SemiImplicit"
        )
    elif outcome == loop.STALLED:
        cause = (
            f"one solver__dt took over {loop.MOST_PASSES} looks at the rates, as the states or "
            "arrivals of your processes change so fast. Lower solver__dt, and give any fast "
            "transfer between states as a kit.flow"
        )
    elif control[_control.FAULT] == _control.RUNAWAY:
        cause = (
            f"the biomass has blown up, to over {_control.MOST_GRAMS:g} g and "
            f"{_control.MOST_GROWTH:g} times its start. Most is {place}. Try a shorter solver__dt. "
            "If that does not help, nothing in the model limits its growth"
        )
    elif control[_control.FAULT] == _control.UNSTABLE:
        cause = (
            f"{place} moves ever further from its balance, as it changes too fast for this step. "
            "Lower solver__dt, or use solver.SemiImplicit"
        )
    elif control[_control.FAULT] == _control.NEGATIVE:
        cause = f"{place} goes negative however short the step{advice}"
    else:
        cause = f"{place} is no longer finite"
    broken = [
        "__".join(key)
        for name in instance.processes
        for key, buffer in instance.state.pinned.items()
        if key[0] == name
        and not composition.by_key[key].spec.fixed
        and composition.by_key[key].name not in composition.inputs
        and not np.isfinite(buffer).all()
    ]
    origin = f"; the first rate that is not finite is {broken[0]}" if broken else ""
    return f"the run cannot go on at time {program.context['step_start']:.6g}: {cause}{origin}"
