import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xsizespec.display.report import figures, listed, percent, report

DATA = xr.Dataset({"error": ("species", [0.2, np.nan])}, {"species": ["<Cod>", "Sole"]})


@pytest.fixture
def made():
    return report(DATA, "Errors", DATA.to_pandas().map(percent), ["Use dt < 0.1.", "Try again."])


def test_it_shows_its_table_and_advice(made):
    for text in (repr(made), str(made), repr(pickle.loads(pickle.dumps(made)))):
        assert text.startswith("Errors") and "20%" in text and "- Use dt < 0.1." in text
    html = made._repr_html_()
    assert "<td>20%</td>" in html and "<li>Use dt &lt; 0.1.</li>" in html and "<Cod>" not in html


def test_it_is_a_dataset_whose_parts_print_their_own_values(made, tmp_path):
    assert isinstance(made, xr.Dataset)
    xr.testing.assert_equal(made["error"], DATA["error"])
    for part in (made.sel(species="Sole"), made * 2, made.max(), xr.concat([made, made], "run")):
        assert repr(part).startswith("<xarray.Dataset>") and "20%" not in part._repr_html_()
    made.to_netcdf(tmp_path / "report.nc")
    assert xr.load_dataset(tmp_path / "report.nc").attrs["advice"] == "Use dt < 0.1.\nTry again."


def test_words():
    shares = [0.456, -0.0456, 0.00456, 0.0999, np.inf, np.nan]
    assert list(map(percent, shares)) == ["46%", "-4.6%", "0.46%", "10%", ">9999%", "-"]
    assert [listed("abcde"[:n]) for n in (1, 3, 5)] == ["a", "a, b and c", "a, b, c and 2 more"]
    values = [0, 0.5, 12.04, 999.7, 12345, -2.5e11, 1.5e-7, np.inf, np.nan]
    shown = ["0", "0.500", "12.0", "1000", "12300", "-2.50e11", "1.50e-7", "inf", "-"]
    assert list(map(figures, values)) == shown


def test_a_long_and_wide_table_keeps_every_row_in_html_and_fits_a_terminal():
    cells = pd.DataFrame("1.00e10", [f"fish {k}" for k in range(50)], [*"abcdefghijklmnop"])
    made = report(DATA, "Errors", cells, [])
    assert made._repr_html_().count("1.00e10") == cells.size
    assert max(map(len, repr(made).splitlines())) <= 100
