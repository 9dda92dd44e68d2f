"""Finds own states that a run has left at rest, where their equations would oscillate.

A semi-implicit step damps any swing that takes only a few steps, however fast it should grow.
"""

import numpy as np

from xsizespec.engine.member.interface import Array, Member

_MOST_CELLS = 32  # of a state that is looked at
_MOST_PLACES = 16
_NUDGE = 1e-6
_AT_REST = 1e-3  # of the speed that a full swing would have
_GROWTH = 20.0  # e-foldings during the run: enough for any disturbance to show


def _small_states(member: Member) -> dict[str, Array]:
    composition = member.composition
    is_implicit = (
        composition.has_equations and not composition.facts(composition.solver).is_explicit
    )
    coupled = composition.changes.keys() - composition.with_frozen_rates
    # A process may be unable to compute its rates once it has been finalised.
    if not (coupled and is_implicit) or {*composition.users_processes} & {*composition.finalized}:
        return {}
    layout, state = member.layout, member.get_state()
    found = {}
    for name in sorted(composition.by_key[key].name for key in coupled):
        cells = np.arange(len(state))[layout.cells[name]]
        if len(cells) <= _MOST_CELLS and name not in layout.set_by_events:
            found[name] = cells[state[cells] != 0]
    return found


def doubts_about_rest(member: Member) -> list[str]:
    """After a run, say if its last state is held in place only by the length of the step."""
    return next(filter(None, map(_doubts_in_one_place, member.in_places(_MOST_PLACES))), [])


def _doubts_in_one_place(member: Member) -> list[str]:
    by_name = _small_states(member)
    if sum(map(len, by_name.values())) < 2:
        return []
    cells, state = np.concatenate(list(by_name.values())), member.get_state()
    size = np.abs(state[cells])
    speed, columns = member.derivative()[cells] / size, []
    for cell, unit in zip(cells, size, strict=True):
        member.set_state(state + _NUDGE * unit * (np.arange(len(state)) == cell))
        columns.append((member.derivative()[cells] / size - speed) / _NUDGE)
    member.set_state(state)
    if not np.isfinite(columns).all():
        return []
    values, vectors = np.linalg.eig(np.transpose(columns))
    years = member.clock.end - member.clock.start
    for value, vector in zip(values, vectors.T, strict=True):
        takes_part = np.abs(vector) > 0.1 * np.abs(vector).max()
        is_at_rest = np.abs(speed[takes_part]).max() < _AT_REST * value.imag
        if value.real * years > _GROWTH and value.imag * member.step > 0.1 and is_at_rest:
            names = [name for name, own in by_name.items() if np.isin(own, cells[takes_part]).any()]
            return [
                f"the step holds {' and '.join(names)} at rest, where the equations would "
                f"oscillate with a period of {2 * np.pi / value.imag:.2g} years. Lower "
                "solver__dt to a fiftieth of that"
            ]
    return []
