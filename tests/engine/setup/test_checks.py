"""The quick check of a few values passes nothing that the full checks refuse."""

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xsizespec as xss
from xsizespec.engine.setup.checks import check_gaps, check_values, is_sound

INPUTS = list(xss.models.multispecies._composition.inputs.values())
EDGES = [0.0, -0.0, 0.5, 1.0, 1.5, 2.0, -1.0, 1e300, np.inf, -np.inf, np.nan]


@settings(max_examples=500)
@given(
    st.sampled_from(INPUTS),
    st.lists(st.sampled_from(EDGES), min_size=1, max_size=3),
    st.sampled_from(["time", "species"]),
)
def test_what_is_sound_passes(variable, numbers, dim):
    values = xr.Variable(dim, numbers)
    if is_sound(variable, values, timed=dim == "time"):
        with np.errstate(invalid="ignore"):
            check_values(variable, values, {})
        assert not check_gaps({variable: values}, {}, {}, "time")


def test_ordinary_values_are_sound():
    inputs = xss.models.multispecies._composition.inputs
    assert is_sound(inputs["species__w_mat"], xr.Variable("species", [10.0, np.nan]))
    assert is_sound(inputs["fishing__sel_func"], xr.Variable((), "knife_edge"))
    assert not is_sound(inputs["fishing__sel_func"], xr.Variable((), "spoon"))
