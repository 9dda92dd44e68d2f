"""Forcing that lies in files, whose chunks run along time, while blocks run along cells."""

from collections import Counter

import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import FISHED
from xsizespec.engine.results import kept_inputs
from xsizespec.engine.store import staging

SHAPE = {"time": 7, "lat": 3, "lon": 4}


@pytest.fixture(autouse=True)
def small_slabs(monkeypatch):
    monkeypatch.setattr(staging, "SLAB", 30)


def field():
    values = np.random.default_rng(1).uniform(1, 2, list(SHAPE.values()))
    values[:, 0, :2] = np.nan
    return values


def setup_of(data):
    coords = {dim: np.arange(size) / 24 for dim, size in SHAPE.items()}
    source = xr.DataArray(data, coords)
    sweep = {"fishing__intensity": 10 * source, "fishing__effort": source.T}
    return xss.create_setup(FISHED, sweep=sweep)


def counted(values, chunks):
    reads = Counter()

    def read(block, block_id):
        reads[block_id] += 1
        return block

    return da.from_array(values, chunks).map_blocks(read, meta=values[:0, :0, :0]), reads


@pytest.mark.parametrize(
    ("chunks", "keep", "stored"),
    [
        ((1, 3, 4), ["biomass"], True),
        ((3, 2, 3), None, True),
        ((7, 1, 1), ["biomass"], True),
        ((1, 3, 4), ["biomass"], False),
    ],
)
def test_each_chunk_is_read_once_for_all_blocks_and_inputs(tmp_path, chunks, keep, stored):
    lazy, reads = counted(field(), chunks)
    setup = setup_of(lazy)
    assert not reads
    out = xss.run(setup, FISHED, keep=keep, store=tmp_path / "s" if stored else None)
    expected = xss.run(setup_of(field()), FISHED, keep=keep)
    xr.testing.assert_equal(out.compute(), expected)
    assert list(reads.values()) == [1] * lazy.npartitions
    assert not list(tmp_path.glob("s/.xsizespec-*"))


def test_resume_knows_a_forcing_however_it_is_chunked(tmp_path, monkeypatch):
    monkeypatch.setattr(kept_inputs, "_MOST_VALUES", 50)  # as for a large forcing
    values, options = field(), {"keep": ["biomass"], "store": tmp_path / "s", "resume": True}
    xss.run(setup_of(da.from_array(values, (1, 3, 4))), FISHED, **options)
    xss.run(setup_of(values), FISHED, **options)
    values[5, 2, 3] *= 1.01
    with pytest.raises(ValueError, match="fishing__effort differs"):
        xss.run(setup_of(da.from_array(values, (7, 2, 2))), FISHED, **options)


@pytest.mark.parametrize(
    ("value", "fault"), [(np.nan, "is NaN"), (-1, "but is -1.0"), (np.inf, "but is inf")]
)
def test_a_bad_value_is_found_and_leaves_no_folder(tmp_path, value, fault):
    values = field()
    values[6, 0, 3] = value
    setup = setup_of(da.from_array(values, (1, 3, 4)))
    with pytest.raises(ValueError, match=f"{fault} at lat=0.0, lon=0.125, time=0.25"):
        xss.run(setup, FISHED, store=tmp_path / "runs" / "s")
    assert not list(tmp_path.iterdir())
