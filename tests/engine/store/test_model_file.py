"""A model survives being saved to one file."""

from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import XIA, Senescence, close, simulate
from xsizespec.engine.api import plan_of

SEA = xss.models.multispecies


def reloaded(model, folder, **options):
    xss.save_model(model, folder / "model.xss")
    return xss.load_model(folder / "model.xss", **options)


@pytest.mark.parametrize("name", xss.models.__all__)
def test_a_preset_gives_the_same_setup(name, tmp_path):
    model = getattr(xss.models, name)
    again = reloaded(model, tmp_path)
    assert again._classes == model._classes
    xr.testing.assert_identical(*(xss.create_setup(m, years=1) for m in (again, model)))


def test_tables_forcing_observations_and_a_process_of_your_own(tmp_path):
    names = ["Þorskur", "a/b, c"]
    species = pd.DataFrame({"species": names, "w_inf": [4e4, 50], "r_max": [1e9, float("inf")]})
    gears = pd.DataFrame({"gear": ["net", "line"], "species": names, "catchability": [1, 0.1]})
    model = SEA.update_processes({"old": Senescence})
    setup = xss.create_setup(model, inputs=xss.read_species(species, gears=gears))
    dates = xr.date_range("2000", periods=3, freq="YS", calendar="360_day", use_cftime=True)
    effort = {"fishing__effort": xr.DataArray([0.1, 1 / 3, 2], {"time": dates})}
    seen = pd.DataFrame({"biomass_observed": [1 / 3, None]}, pd.Index(names, name="species"))
    model = plan_of(setup, model).to_model()
    model = model._with_inputs(model.reference_inputs | effort, {}, seen)
    with pytest.raises(ValueError, match="Senescence, which is not in the library"):
        reloaded(model, tmp_path)
    again = reloaded(model, tmp_path, processes={"old": Senescence})
    pd.testing.assert_frame_equal(again.observations, seen, check_exact=True)
    sweep = {"fishing__catchability[net]": [1, 2]}
    xr.testing.assert_identical(simulate(again, sweep=sweep), simulate(model, sweep=sweep))


def test_other_files_are_neither_read_nor_replaced(tmp_path):
    xss.save_model(XIA, tmp_path / "whole")
    whole = (tmp_path / "whole").read_bytes()
    for contents in (b"species,w_inf", whole[:-30], whole[:80] + b"x" * 9 + whole[89:]):
        (tmp_path / "other").write_bytes(contents)
        with pytest.raises(ValueError, match="damaged, or was not written by save_model"):
            xss.load_model(tmp_path / "other")
    (tmp_path / "other").write_text("species,w_inf")
    with pytest.raises(FileExistsError, match="not a saved model"):
        xss.save_model(XIA, tmp_path / "other")


def test_a_file_of_format_1_keeps_opening():
    model = xss.load_model(Path(__file__).parents[2] / "stores" / "model-format-1.zip")
    close(simulate(model, 1).sizespec.biomass()[-1], simulate(SEA, 1).sizespec.biomass()[-1], 1e-9)
