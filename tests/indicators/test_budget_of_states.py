"""States that hold mass in the mass budget, against conservation."""

import pytest
import xarray as xr

import xsizespec as xss
from process_library import resource
from tests.helpers import XIA, close, simulate
from tests.processes import Carrion

MODEL = XIA.update_processes({"carrion": Carrion, "mud": resource.Pool})
INPUTS = {"mud__supply": 0.1, "mud__decay": 0.5}


def test_each_row_adds_up_to_its_change_and_a_closed_loop_to_nothing(tmp_path):
    start = simulate(MODEL, 0.5, INPUTS, sweep={"carrion__decay": [2, 0.1]})
    setup = xss.create_setup(
        MODEL, years=1e-7, inputs=INPUTS, initial=start, outputs="balance__budget"
    )
    result = xss.run(setup, MODEL, tmp_path)
    budget = result.sizespec.mass_budget()
    assert budget.chunks and budget["species"].values.tolist() == ["community", "carrion", "mud"]
    net = budget.isel(time=0).sum("term")

    def rate(grams):
        return grams.diff("time").isel(time=0) / 1e-7

    carrion = (result["carrion__pool"] * result["size"]).sum(["species", "size"])
    close(net.sel(species="carrion"), rate(carrion), rtol=1e-6)
    close(net.sel(species="mud"), rate(result["mud__biomass"]), rtol=1e-6)
    plankton = (result["plankton__abundance"] * result["size"]).sum("size")
    close(net.sum("species"), -rate(plankton), atol=1e-7)
    assert not budget.sel(species="community", term="stored").any()
    assert not budget.sel(species="mud").drop_sel(term="stored").any()
    xr.testing.assert_equal(result.isel(species=0).sizespec.mass_budget(), budget.isel(species=0))


def test_a_state_saved_only_at_the_end_is_asked_for():
    result = simulate(MODEL, 0.01, outputs={"balance__budget": "time", "mud__biomass": None})
    with pytest.raises(ValueError, match="mud__biomass at every time"):
        result.sizespec.mass_budget()
