"""Reads a setup's lazy inputs once, into a copy from which a few members are quick to read.

Files hold a map for each time, and a member needs all times of one cell. To go from one to the
other at once would take the whole input in memory. The copy's chunks are short in time and small
in space, so it can be written a few maps at a time, and read a few cells at a time.
"""

from collections.abc import Sequence
from math import prod
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr
from zarr.codecs import ZstdCodec

from process_library._numerics.memory import SLAB, require_memory
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.results.format import FORCING_TIME
from xsizespec.engine.setup.sources import lengths_for
from xsizespec.engine.store.access import FLAT_KEYS


def lazy_inputs(setup: Any) -> dict[Any, xr.Variable]:
    variables = setup.variables if isinstance(setup, xr.Dataset) else {}
    return {
        name: values
        for name, values in variables.items()
        if is_lazy(values) and "__" in str(name) and values.dtype.kind in "fiub" and values.size
    }


def _with_data(setup: xr.Dataset, data: dict[Any, Any]) -> xr.Dataset:
    setup = setup.copy(deep=False)
    for name, values in data.items():
        setup.variables[name].data = values
    return setup


def loaded(setup: xr.Dataset) -> xr.Dataset:
    """Load a setup's lazy inputs, for a run without a store. Shared files are read only once."""
    if not (lazy := lazy_inputs(setup)):
        return setup
    size = sum(values.nbytes for values in lazy.values())
    require_memory(size, "this setup's forcing", "Pass store= to read it block by block.")
    arrays = da.compute(*(values.data for values in lazy.values()))
    return _with_data(setup, dict(zip(lazy, arrays, strict=True)))


def whole_chunks(data: da.Array, chunks: Sequence[int]) -> da.Array:
    """Cut along the edges of `chunks`, so that no two tasks write to one of them."""
    lengths = tuple(-(-own // n) * n for own, n in zip(data.chunksize, chunks, strict=True))
    return data.rechunk(lengths, method="tasks")


def scratch_array(files: Any, name: str, data: da.Array, chunks: Sequence[int]) -> Any:
    return zarr.create_array(
        files,
        name=name,
        shape=data.shape,
        chunks=tuple(chunks),
        dtype=data.dtype,
        fill_value=np.nan if data.dtype.kind == "f" else 0,  # land then takes no room
        compressors=ZstdCodec(level=-5),
        chunk_key_encoding=FLAT_KEYS,
    )


def _chunks(values: xr.Variable) -> tuple[list[int], list[int]]:
    """The chunks of the copy, and those in which it is read, which span all times."""
    sizes = dict(values.sizes)
    clock = next((dim for dim in (FORCING_TIME, "time") if dim in sizes), None)
    times = sizes.pop(clock, 1)
    tile = dict(zip(sizes, lengths_for(SLAB / times, list(sizes.values())), strict=True))
    given = dict(zip(values.dims, values.data.chunksize, strict=True))
    cells = prod(max(given[dim], length) for dim, length in tile.items())
    short = min(times, max(1, SLAB // cells))
    return [tile.get(d, short) for d in values.dims], [tile.get(d, times) for d in values.dims]


def copied(setup: xr.Dataset, files: Any) -> xr.Dataset:
    """Copy a setup's lazy inputs into `files`, and return a setup that reads them from there."""
    if not (lazy := lazy_inputs(setup)):
        return setup
    sources, arrays, copies = [], [], {}
    for number, (name, values) in enumerate(lazy.items()):
        data = values.data if values.ndim else values.data[None]
        written, read = _chunks(values) if values.ndim else ([1], [1])
        sources.append(whole_chunks(data, written))
        arrays.append(scratch_array(files, f"copy-{number}", data, written))
        copy = da.from_array(arrays[-1], tuple(read), name=False, meta=data._meta)
        copies[name] = copy if values.ndim else copy[0]
    da.store(sources, arrays, lock=False)  # together, as several may come from the same files
    return _with_data(setup, copies)
