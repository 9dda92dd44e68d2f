"""The cells of `step_control`, the array through which the engine and a solver talk.

The engine sets REMAINING, the time left in the current step, evaluates all rates, and calls the
solver's `finalize_step`. The solver either moves the state on and sets TAKEN to the time it
covered, or sets TAKEN to 0 and OFFSET to the time ahead at which it wants the rates again. IS_NEW
is 1 in the first pass of each step.
"""

from typing import Any

REMAINING, TAKEN, OFFSET, FAULT, SPECIES, CLASS, IS_NEW = range(7)
CELLS = 7

# Values of FAULT. SPECIES and CLASS say where.
NEGATIVE, NOT_FINITE, RUNAWAY, UNSTABLE = 1.0, 2.0, 3.0, 4.0
# Values of SPECIES for what is no species. Own state k is OWN_STATE - k, and CLASS its flat index.
PLANKTON, OWN_STATE = -1, -2

# Dying stocks would otherwise reach subnormal numbers, on which arithmetic is slow.
EXTINCT = 1e-200
SHORTEST = 1e-9  # of dt: no step is halved beyond this
# A run has blown up once its biomass exceeds both. All life in the sea weighs under 1e17 g.
MOST_GRAMS, MOST_GROWTH = 1e20, 1e9


def faulty_class(control: Any, labels: Any) -> str:
    """Name the species or plankton, and the class, at which a solver has reported a fault."""
    species, i = int(control[SPECIES]), int(control[CLASS])
    who = "plankton" if species == PLANKTON else f"species {str(labels['species'][species])!r}"
    return f"{who} in size class {i} ({labels['size'][i]:.4g} g)"
