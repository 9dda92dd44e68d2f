"""The cells of `step_control`, the array through which the engine and a solver talk.

The engine sets REMAINING, the time left in the current step, evaluates all rates, and calls the
solver's `finalize_step`. The solver either moves the state on and sets TAKEN to the time it
covered, or sets TAKEN to 0 and OFFSET to the time ahead at which it wants the rates again.
"""

REMAINING, TAKEN, OFFSET, FAULT, SPECIES, CLASS = range(6)
CELLS = 6

# Values of FAULT. SPECIES and CLASS say where.
NEGATIVE, NOT_FINITE = 1.0, 2.0
# Values of SPECIES for what is no species. Own state k is OWN_STATE - k, and CLASS its flat index.
PLANKTON, OWN_STATE = -1, -2

# Dying stocks would otherwise reach subnormal numbers, on which arithmetic is slow.
EXTINCT = 1e-200
