"""Any name keeps its labels in a store."""

import pytest
import xarray as xr

import xsizespec as xss
from tests.engine.store.test_store import make_setup
from tests.helpers import FISHED
from xsizespec.engine.store.names import stand_ins

KEPT = [
    "a.b",
    "a[1], b*?",
    ".a",
    "__a",
    "Cod",
    "cod",
    "Þorskur 鱈",
    "a:b|c",
    "x.partial",
    " a ",
    "c",
]
CHANGED = ["Ling/Tusk", "/", "a\\b", "..", "zarr.json", ".zattrs", "é" * 200, "status/c"]


@pytest.mark.parametrize("place", ["{}", "memory://{}"])
def test_names_of_dimensions_and_coordinates(tmp_path, place):
    effort = xr.DataArray([1.0, 2.0], {"Ling/Tusk_": ["a/b", "c"]})
    for name in [*KEPT, *CHANGED]:
        effort = effort.expand_dims({name: [len(name)]})
    effort = effort.assign_coords({"sea area": ("Ling/Tusk_", [4, 7]), "m/s": 3.0})
    setup, store = make_setup(sweep={"fishing__effort": effort}), place.format(tmp_path.as_posix())
    right = xss.run(setup, FISHED)
    for options in ({}, {"resume": True}, {"overwrite": True}):
        xr.testing.assert_identical(xss.run(setup, FISHED, store, **options).load(), right)
    plain = xr.open_zarr(store)
    assert len(plain.coords) == len(right.coords)
    for source in (store, plain):
        xr.testing.assert_identical(xss.run(*xss.rebuild(source)), right)
    if "memory" in place:
        assert set(KEPT) <= set(plain.coords)


def test_names_that_a_disk_takes_for_the_same_get_stand_ins():
    result = xr.Dataset(coords={name: [0] for name in ("Cod", "cod", "Status", "ling")})
    assert not stand_ins(result, ["status"], ignores_case=False)
    names = stand_ins(result, ["status"], ignores_case=True)
    assert set(names) == {"Cod", "cod", "Status"}
    assert len({name.lower() for name in names.values()}) == 3
