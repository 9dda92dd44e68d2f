"""`resume` runs again the members whose data is gone, and only those."""

import shutil

import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from tests.engine.store.test_store import counting, make_setup
from tests.helpers import FISHED, files

EVERY = list(range(6))


def spoil(path, how):
    if how == "delete":
        shutil.rmtree(path) if path.is_dir() else path.unlink()
        return
    data = path.read_bytes()
    middle = len(data) // 2
    flipped = data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
    path.write_bytes({"cut": data[:middle], "empty": b"", "flip": flipped}[how])


@pytest.mark.parametrize(
    ("key", "how", "again"),
    [
        *[
            ("community__abundance/c.1.1.0.0.0", how, [3])
            for how in ("delete", "cut", "empty", "flip")
        ],
        ("solver__shortened_steps/c.2.1.0", "delete", [5]),
        ("fishing__catch", "delete", EVERY),
        ("status", "delete", EVERY),
        ("reason", "delete", EVERY),
        ("fishing__catch/zarr.json", "cut", []),
        ("fishing__effort", "delete", []),
        ("time/c.0", "cut", []),
    ],
)
def test_resume_mends_what_is_damaged(finished, store, key, how, again):
    spoil(store / key, how)
    members = []
    xss.run(make_setup(), FISHED, store, resume=True, hooks=counting(members))
    assert sorted(members) == again
    assert files(store) == files(finished)


def test_a_single_run_is_mended(tmp_path):
    setup = make_setup(sweep=None)
    whole = xss.run(setup, FISHED, tmp_path).load()
    spoil(next(tmp_path.glob("fishing__catch/c.*")), "delete")
    xr.testing.assert_identical(xss.run(setup, FISHED, tmp_path, resume=True), whole)


def test_a_store_without_a_fingerprint_is_mended(finished, store):
    spoil(store / "status" / "fingerprint", "delete")
    spoil(next(store.glob("fishing__catch/c.*")), "delete")
    xss.run(make_setup(), FISHED, store, resume=True)
    assert files(store) == files(finished)


def test_blank_results_are_not_damage(tmp_path):
    @xs.process
    class Blank:
        value = xs.variable(intent="out")

        def initialize(self):
            self.value = float("nan")

    model, members = FISHED.update_processes({"blank": Blank}), []
    effort = xr.DataArray([[1, float("nan"), 2]], {"time": [0]}, ("time", "site"))
    setup = make_setup(model, sweep={"fishing__effort": effort}, outputs="blank__value")
    assert xss.run(setup, model, tmp_path)["status"].values.tolist() == [0, 3, 0]
    before = files(tmp_path)
    xss.run(setup, model, tmp_path, resume=True, hooks=counting(members))
    assert not members and files(tmp_path) == before
