"""Mean F against the catch and the gears' own parameters, and the plots of a managed run."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import fishing
from tests.helpers import close, exactly, simulate

GEARS = {
    "fishing__name": ["small", "large"],
    "fishing__effort": [0.2, 0.5],
    "fishing__knife_edge_size": [[1.0] * 5, [20.0] * 5],
}
SEA = xss.models.multispecies.with_inputs(GEARS)
OUTPUTS = ["mortality", "fishing__selectivity"]


def test_it_is_the_sum_of_the_gears_that_reach_a_range():
    result = simulate(SEA, 2, outputs=OUTPUTS)
    close(result.sizespec.mean_f(min_mass=20), 0.7)
    close(result.sizespec.mean_f(min_mass=1, max_mass=19), 0.2)
    close(result.sel(gear="large").sizespec.mean_f(min_mass=20), 0.5)
    close(result.sel(gear=["small"], species="Bigmouth").sizespec.mean_f(min_length=20), 0.2)
    assert np.isnan(result.sizespec.mean_f(min_mass=1e4)[:, 0]).all()


def test_with_several_fleets_it_is_their_catch_over_the_biomass():
    second = xs.process(type("Second", (fishing.LogLinear,), {}))
    model = SEA.update_processes({"fishing": fishing.Quota, "second": second})
    setup = xss.create_setup(model, 2, inputs={"fishing__quota": 1e5})
    kept = xss.run(setup, model, keep=["mean_f", "catch", "biomass"])
    close(kept.sizespec.mean_f(), kept["catch"] / kept["biomass"], 1e-12)


def test_it_says_what_it_lacks():
    with pytest.raises(ValueError, match="Add 'fishing__mortality' to outputs"):
        simulate(SEA, 1).sizespec.mean_f()
    with pytest.raises(ValueError, match="needs a mortality by size"):
        simulate(xss.models.shin_cury, 1).sizespec.mean_f()


def test_kept_ssb_and_interval_catches_are_drawn():
    kept = xss.run(xss.create_setup(SEA, 3), SEA, keep=["ssb", "interval_catch"])
    exactly(kept.sizespec.plot_ssb()[0].get_ydata(), kept["ssb"][:, 0])
    plt.close("all")
    exactly(kept.sizespec.plot_catch()[0].get_ydata(), kept["interval_catch"][1:, 0])
    plt.close("all")
    whole = simulate(SEA, 3, outputs="fishing__interval_catch").isel(time=slice(2, None))
    exactly(whole.sizespec.plot_catch(interval=True)[0].get_ydata(), kept["interval_catch"][2:, 0])
    plt.close("all")
