"""The names that setups, results and stores use. Released ones must never change."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

FORMAT = 2  # the newest. A result that the first release can read in full is marked as format 1.
PREFIX = "xsizespec_"  # begins the name of each attribute that holds JSON
FORMAT_KEY = "xsizespec_format"
CHECKSUMS = "xsizespec_contents"
# On a kept result: what was kept, a hash of each input, the small inputs, and the others' names.
KEEP = "xsizespec_keep"
INPUT_HASHES = "xsizespec_input_hashes"
SMALL_INPUTS = "xsizespec_inputs"
LARGE_INPUTS = "xsizespec_inputs_left_out"
KEPT_SIZES = "xsizespec_kept_sizes"  # on a kept result: the length that each of its axes had
POSITION = "_position"  # after a sweep's dim, names the numbers of members that lack labels
AXES = "xsizespec_axes"  # the labels of the model's axes that have names, in the run's order
PROCESS = "xsizespec_process"  # on a variable: the role, the class and the terms of its process
NO_LABEL = "xsizespec_no_label"  # on a coordinate that is one only because it holds no numbers

SUCCESS, PENDING, FAILED, SKIPPED = range(4)  # the values of `status`
# Ends the name of a state's start, where its own name holds the output.
START = "_start"


# Holds an input's values when the sweep dimension of its name holds labels instead.
VALUES = "_values"
# Marks a state or a rate that was saved at the end only, with that time in years.
SAVED_AT = "saved_at"
# On a swept input: the keys of `sweep` that made it, as JSON, for a later run to go on with.
SWEPT_AS = "swept_as"
# On a table's text over pairs, such as gears and species: it is empty where no pair is listed.
LISTS_PAIRS = "lists_pairs"
# On a map, with its input's name, which arithmetic passes to no other: only such maps tell of land.
MARKS_LAND = "marks_land"
# On an input: its cells that only fill it up, as where a gear table said nothing.
ASSUMED = "assumed"
# On a setup and its result: which values the setup gave, and where the model had its own from.
ORIGINS = "xsizespec_origins"
# On a setup of xarray-simlab's making: the model's own arrays are yet to be added.
UNFINISHED = "xsizespec_unfinished"
# On a setup and its result: the inputs that were found at the start, for a later run to keep.
FOUND = "xsizespec_found"
# A coordinate of a grid whose classes are averages: their width in ln mass.
SPAN = "span"
# On a setup or a result: the water that amounts are counted for, such as "m3". Or a whole sea.
PER = "amounts_per"
# On a branch of steady states: the coordinate that has the values of its input.
CONTINUED = "continued_along"
# The coordinate that has the areas of a sea's cells, and its attribute that lists their dims.
AREA, CELL_DIMS = "area", "cell_dims"
# On an output of a sea: how its cells are weighted in a mean, if that has a meaning.
OVER_CELLS, BY_AREA, BY_NUMBERS = "weighted_by", "area", "numbers"
WHOLE_SEA = "xsizespec_whole_sea"  # on that mean of a result: the variables that have none
SWEEP_ORDER = "xsizespec_sweep"
# The clock that forcings lie along, where they have values between the saved times.
FORCING_TIME = "forcing_time"
# In a setup's encoding, which no file keeps: its forcings as given, for a fit to go on with.
UNCUT_FORCINGS = "xsizespec_uncut_forcings"


def same_labels(a: NDArray[Any], b: NDArray[Any]) -> bool:
    """Whether two axes have the same labels. Numbers may differ by rounding."""
    if a.shape == b.shape and a.dtype.kind == b.dtype.kind == "f":
        return a.tobytes() == b.tobytes() or bool((np.abs(a - b) <= 1e-9 * np.abs(b)).all())
    return a.tolist() == b.tolist()
