"""Finds the memory of the states and integrals that the solver is to advance."""

from collections.abc import Collection

import numpy as np

from process_library._numerics.own_states import OwnState
from process_library._shared import CLASS_MASS
from xsizespec.engine.member.frames import Binder, Buffer
from xsizespec.engine.model.variable import Variable


def own_states(binder: Binder, outputs: Collection[str]) -> list[OwnState]:
    """List the processes' own states for the solver, and the integrals among the `outputs`."""
    composition = binder.instance.composition

    def memory(variable: Variable, shape: tuple[int, ...] | None = None) -> Buffer:
        buffer = binder.buffer(variable.key)
        binder.has_views.add(variable.key)
        if buffer is None or buffer.dtype != float:
            raise ValueError(f"{variable.name} must hold floats, for the solver to advance it")
        if shape is not None and buffer.shape != shape:
            raise ValueError(f"{variable.name} has shape {buffer.shape}, and needs {shape}")
        return buffer

    found = []
    for key, changes in composition.changes.items():
        state = composition.by_key[key]
        values, grams = memory(state), None
        if state.spec.holds_mass:
            mass = binder.instance.state[composition.shared[CLASS_MASS].key]
            each = 1.0 if state.attrs["units"] == "g" else mass
            along = [-1 if dim == "size" and np.ndim(each) else 1 for dim in state.widest]
            grams = np.broadcast_to(np.reshape(each, along), values.shape).ravel()
        terms = [(v.spec.change_of, memory(v, values.shape).reshape(-1)) for v in changes]
        found.append(
            OwnState(
                state.name,
                values.reshape(-1),
                changes=[term for is_change, term in terms if is_change],
                loss_rates=[term for is_change, term in terms if not is_change],
                signed=state.spec.minimum < 0,
                grams=grams,
            )
        )
    for integral in map(composition.variables.__getitem__, outputs):
        if integral.about and integral.spec.integral_of:
            values, deaths = memory(integral), None
            if integral.spec.deaths:
                term = composition.referred(integral.key[0], integral.spec.deaths)
                by_species = integral.widest[-1:] == ("species",)
                if not (term and term.widest == ("species", "size") and by_species):
                    raise ValueError(
                        f"{integral.name}: deaths must name a mortality of that process, over "
                        "species and size, and the rate must have species as its last dim"
                    )
                deaths = memory(term)
            rate = memory(integral.about, values.shape).reshape(-1)
            flat = values.reshape(-1)
            found.append(OwnState(integral.name, flat, [rate], [], True, None, True, deaths))
    return found
