"""Stores: nothing is lost or replaced by accident, and they explain themselves."""

import errno
import json

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
import zarr
from packaging.version import Version

import xsizespec as xss
from process_library import fishing
from tests.helpers import FISHED, XIA, Senescence, files, python, script

SWEEP = {"fishing__intensity": [30.0, 5.0, 10.0], "growth__efficiency": {"low": 0.5, "high": 0.6}}


def make_setup(model=FISHED, **options):
    return xss.create_setup(model, **{"years": 0.2, "save_every": 0.1, "sweep": SWEEP, **options})


def counting(members):
    @xs.runtime_hook("initialize", "model", "pre")
    def note(model, context, state):
        members.append(context["batch"])

    return [note]


@pytest.mark.parametrize("sweep", [None, SWEEP])
@pytest.mark.parametrize(
    "kind", ["path", "file URL", "local URL", "dir URL", "memory URL", "folders", "zarr store"]
)
def test_every_kind_of_store_holds_what_memory_does(tmp_path, kind, sweep):
    targets = {
        "path": str(tmp_path / "a b" / "é.zarr"),
        "file URL": f"file://{tmp_path}/out.zarr",
        "memory URL": f"memory://{tmp_path.name}/out.zarr",
        "local URL": f"local://{tmp_path}/new/out.zarr",
        "dir URL": f"dir::file://{tmp_path}/new/out.zarr",
        "folders": zarr.storage.FsspecStore.from_url(f"local://{tmp_path}/new/out.zarr"),
        "zarr store": zarr.storage.MemoryStore(),
    }
    setup = make_setup(sweep=sweep)
    stored = xss.run(setup, FISHED, targets[kind])
    assert stored["community__abundance"].chunks
    xr.testing.assert_identical(stored.load(), xss.run(setup, FISHED))
    for again in ({"overwrite": True}, {"resume": True}):
        xr.testing.assert_identical(xss.run(setup, FISHED, targets[kind], **again).load(), stored)


def test_a_store_opens_without_xsizespec_or_warnings(store):
    source = """
        import sys, warnings
        warnings.simplefilter("error")
        import xarray as xr
        out = xr.open_zarr("out.zarr").load()
        assert "xsizespec" not in sys.modules and not out["status"].any()
        for name in set(out.data_vars) - {"status", "reason"}:
            assert out[name].attrs["units"] and out[name].attrs["long_name"], name
        print(out.attrs["xsizespec_format"], out.attrs["xsizespec_versions"])
        """
    version, packages = python(script(store.parent, source)).split(maxsplit=1)
    assert version == "1" and json.loads(packages)["zarr"] == zarr.__version__


def test_only_overwrite_replaces_a_store(store):
    before = files(store)
    with pytest.raises(FileExistsError, match="resume.*overwrite"):
        xss.run(make_setup(), FISHED, store)
    with pytest.raises(ValueError, match="zero or more"):
        xss.run(make_setup().assign(fishing__effort=-1), FISHED, store, overwrite=True)
    assert files(store) == before
    assert "fishing__intensity" not in xss.run(
        make_setup(XIA, sweep=None), XIA, store, overwrite=True
    )
    assert not (store / "fishing__intensity").exists()


@pytest.mark.parametrize("flag", ["overwrite", "resume"])
@pytest.mark.parametrize("kind", ["folder", "file", "zarr 2", "zarr 3"])
def test_what_is_not_ours_is_never_touched(tmp_path, kind, flag):
    path = tmp_path / "precious"
    if kind == "file":
        path.write_text("thesis")
    elif kind == "folder":
        path.mkdir()
        (path / "thesis.tex").write_text("thesis")
    else:
        xr.Dataset({"a": ("x", [1.0])}).to_zarr(path, zarr_format=int(kind[-1]), consolidated=False)
    before = files(tmp_path)
    with pytest.raises(FileExistsError, match="not an? (xsizespec )?store"):
        xss.run(make_setup(), FISHED, path, **{flag: True})
    assert files(tmp_path) == before


def test_a_file_put_inside_our_store_is_not_deleted(store):
    (store / "notes.txt").write_text("mine")
    with pytest.raises(FileExistsError, match="notes.txt"):
        xss.run(make_setup(), FISHED, store, overwrite=True)
    assert xr.open_zarr(store)["status"].sum() == 0


@pytest.mark.parametrize("spelling", ["{}", "file://{}", "local://{}/", "{}/../out.zarr", "group"])
def test_a_store_is_not_overwritten_by_a_run_that_reads_from_it(store, spelling):
    if spelling == "group":
        old = xr.open_zarr(store.parent, group=store.name, consolidated=False, zarr_format=3)
    else:
        old = xr.open_zarr(spelling.format(store))
    efficiency = old["growth__efficiency_values"].rename(growth__efficiency="case") / 2
    before = files(store)
    with pytest.raises(ValueError, match="reads growth__efficiency from it"):
        xss.run(make_setup(sweep={"growth__efficiency": efficiency}), FISHED, store, overwrite=True)
    assert files(store) == before


class FullDisk(zarr.storage.WrapperStore):
    def __init__(self, store, room=10**9):
        super().__init__(store)
        self.room = room

    async def set(self, key, value):
        self.room -= 1
        if self.room < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        await super().set(key, value)

    async def set_if_not_exists(self, key, value):
        if not await self.exists(key):
            await self.set(key, value)


@pytest.mark.parametrize("share", [0, 0.005, 0.3, 0.7, "root", 0.85, 0.9, 0.95, 0.995])
def test_resume_after_a_full_disk(finished, tmp_path, share):
    counter = FullDisk(zarr.storage.MemoryStore())
    xss.run(make_setup(), FISHED, counter)
    writes, path, members = 10**9 - counter.room, tmp_path / "out.zarr", []
    room = writes - 6 * 5 - 1 if share == "root" else int(share * writes)
    with pytest.raises(OSError, match="No space"):
        xss.run(make_setup(), FISHED, FullDisk(zarr.storage.LocalStore(path), room), "synchronous")
    missing = 6
    if room >= writes - 6 * 5:
        partial = xr.open_zarr(path).load()
        missing = int((partial["status"] == 1).sum())
        done = partial["status"] == 0
        xr.testing.assert_equal(
            partial["fishing__catch"].where(done),
            xr.open_zarr(finished)["fishing__catch"].where(done).load(),
        )
        assert not (partial["fishing__catch"] == 0).any()
    xss.run(make_setup(), FISHED, path, resume=True, hooks=counting(members))
    assert len(members) == missing > 0
    assert files(path) == files(finished)


def test_resume_mends_a_torn_chunk_and_removes_temporary_files(finished, store):
    chunk, members = store / "status" / "c.1.0", []
    chunk.write_bytes(chunk.read_bytes()[:3])
    (store / "status" / "c.1.0.abc.partial").write_bytes(b"x")
    xss.run(make_setup(), FISHED, store, resume=True, hooks=counting(members))
    assert members == [2]
    assert files(store) == files(finished)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (
            FISHED,
            {"inputs": {"fishing__effort": 2}},
            "fishing__effort differs: 1. in the store, 2 here",
        ),
        (
            FISHED,
            {"sweep": {**SWEEP, "fishing__intensity": [5.0, 30.0, 10.0]}},
            "fishing__intensity differs",
        ),
        (FISHED, {"sweep": dict(reversed(SWEEP.items()))}, "the sweep's dimensions"),
        (FISHED, {"years": 0.3}, "time differs"),
        (FISHED, {"outputs": ["growth__rate"]}, "output 'growth__rate'"),
        (FISHED, {"inputs": {"species__min_mass": 0.002}}, "species__min_mass is set only here"),
        (
            FISHED.update_processes({"fishing": fishing.Unbalanced}),
            {},
            "process 'fishing' is .*Balanced in the store and .*Unbalanced",
        ),
    ],
)
def test_resume_names_what_differs(store, model, options, message):
    before = files(store)
    with pytest.raises(ValueError, match=f"cannot resume .*: {message}"):
        xss.run(make_setup(model, **options), model, store, resume=True)
    assert files(store) == before


def test_resume_notices_edited_code(tmp_path):
    def model(level):
        @xs.process
        class Edited(Senescence):
            def run_step(self):
                self.mortality[:] = level

        return FISHED.update_processes({"mine": Edited})

    setup = make_setup(model(1), years=0.002)
    xss.run(setup, model(1), tmp_path)
    xss.run(setup, model(1), tmp_path, resume=True)
    with pytest.raises(ValueError, match="the code of process 'mine' has changed"):
        xss.run(setup, model(2), tmp_path, resume=True)


@pytest.mark.parametrize("name", xss.models.__all__)
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_rebuilding_from_a_store_or_netcdf_gives_the_same_run(tmp_path, name):
    model = getattr(xss.models, name)
    first = xss.run(xss.create_setup(model, years=1), model)
    dt = float(first["solver__dt"])
    setup = xss.create_setup(
        model, years=1, initial=first, sweep={"solver__dt": {"long": dt, "short": dt / 2}}
    )
    result = xss.run(setup, model, tmp_path / "out.zarr")
    xss.run(*xss.rebuild(tmp_path / "out.zarr"), tmp_path / "out.zarr", resume=True)
    xr.testing.assert_identical(xss.run(*xss.rebuild(tmp_path / "out.zarr")), result.load())
    plain = xr.open_zarr(tmp_path / "out.zarr")
    if Version(xr.__version__) < Version("2026.9"):  # as docs/platforms.md advises
        plain = plain.load().drop_encoding()
    for number, saved in enumerate([first, plain]):
        saved.to_netcdf(tmp_path / f"{number}.nc")
        loaded = xr.load_dataset(tmp_path / f"{number}.nc")
        xr.testing.assert_equal(
            xss.run(*xss.rebuild(loaded)).sizespec.biomass(), saved.sizespec.biomass().load()
        )


def test_rebuilding_imports_nothing_that_a_store_names(store):
    model = FISHED.update_processes({"mine": Senescence})
    result = xss.run(make_setup(model), model, store, overwrite=True)
    with pytest.raises(
        ValueError, match="'mine' was tests.helpers.Senescence, which is not in the library"
    ):
        xss.rebuild(store)
    again = xss.run(*xss.rebuild(store, {"mine": Senescence}))
    np.testing.assert_array_equal(again["community__abundance"], result["community__abundance"])


def test_a_newer_format_is_refused(store):
    zarr.open_group(store, use_consolidated=False).attrs["xsizespec_format"] = 3
    with pytest.raises(ValueError, match="needs a newer xsizespec"):
        xss.rebuild(store)
