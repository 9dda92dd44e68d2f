"""A result shows its outputs first, and no JSON."""

import json
import pickle
import re

import pytest
import xarray as xr

import xsizespec as xss
from process_library import fishing
from tests.helpers import XIA
from xsizespec.display import notebook

ROLES = {"fishing": {"none": fishing.Unfished, "balanced": fishing.Balanced}}


@pytest.fixture(scope="module")
def out():
    return xss.run(xss.create_setup(XIA, years=0.01), XIA)


def printed(result):
    """The names of the data variables that are printed, and the text of the attributes."""
    variables, attrs = repr(result).split("Data variables:")[1].split("Attributes:")
    return re.findall(r"^    (\w+)", variables, re.MULTILINE), attrs


@pytest.mark.parametrize("sweep", [None, ROLES])
@pytest.mark.parametrize("keep", [None, ["slope", "biomass"]])
def test_outputs_are_printed_first_from_memory_and_from_a_store(sweep, keep, tmp_path):
    setup = xss.create_setup(XIA, years=0.01, sweep=sweep)
    held, stored = (xss.run(setup, XIA, store, keep=keep) for store in (None, tmp_path / "s.zarr"))
    assert list(held.data_vars) == list(stored.data_vars)
    for result in held, stored:
        names, attrs = printed(result)
        assert names[:2] == (keep or ["community__abundance", "plankton__abundance"])
        assert names[-1] == "status"
        assert "transport.Jump" in attrs and not set("{[") & set(attrs)


def test_a_steady_state_prints_how_it_ended():
    state = xss.steady_state(xss.create_setup(XIA), XIA, tolerance=1e3)
    names, _ = printed(state)
    assert names[0] == "community__abundance"
    assert {"status", "residual"} <= set(names)
    assert " reason " in repr(state) and " extinct " in repr(state)


def test_it_is_a_plain_dataset_that_files_and_pickles_keep_whole(out, tmp_path):
    out.to_netcdf(tmp_path / "out.nc")
    for again in xr.load_dataset(tmp_path / "out.nc"), pickle.loads(pickle.dumps(out)):
        assert type(again) is xr.Dataset and again.attrs == out.attrs
        assert json.loads(again.attrs["xsizespec_outputs"])["community__abundance"] == "time"


def test_a_rebuilt_setup_does_not_name_processes_that_were_since_dropped(out):
    setup, _ = xss.rebuild(out)
    assert "feeding__class" in out.attrs and "feeding__class" not in setup.attrs


def test_a_notebook_opens_the_outputs_and_leaves_other_datasets_alone(out, monkeypatch):
    import IPython
    from IPython.core.formatters import DisplayFormatter

    class Shell:
        display_formatter = DisplayFormatter()

    def is_open(html):
        return bool(re.search(r"checked[^>]*>\s*<label[^>]*>Data variables", html))

    monkeypatch.setattr(IPython, "get_ipython", Shell)
    notebook.install()
    show = Shell.display_formatter.formatters["text/html"]
    shown, folded = show(out).split("<details>")
    assert is_open(shown) and "<span>community__abundance" in shown
    assert "<span>solver__dt" in folded and "<span>solver__dt" not in shown
    assert not is_open(show(out.drop_attrs()))
