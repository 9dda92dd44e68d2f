"""Stores of every released format keep opening. The archives in stores/ are never rewritten."""

import json
import pickle
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
import zarr

import xsizespec as xss
from process_library import kit
from tests.helpers import FISHED, close, python, script, simulate
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.results.format import FORMAT
from xsizespec.engine.store.resume import difference
from xsizespec.engine.store.zarr_store import ResultStore

FOLDER = Path(__file__).parents[2] / "stores"
# Each store's number of arrays, and its biomass summed over everything.
FORMAT_1 = {
    "sweep": (42, 5.874112686146473),
    "multispecies": (47, 2018823167105.1238),
    "schools": (51, 4116902917971.264),
}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    for path in FOLDER.glob("format-*.tar.xz"):
        with tarfile.open(path) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
            archive.extractall(folder)
    return folder


def test_the_present_format_has_an_archive():
    assert (FOLDER / f"format-{FORMAT}.tar.xz").is_file()


@pytest.mark.parametrize("name", FORMAT_1)
@pytest.mark.parametrize("opener", [xr.open_zarr, lambda path: ResultStore(path).open()])
def test_format_1_opens_whole(stores, name, opener):
    path, (count, biomass) = stores / f"{name}.zarr", FORMAT_1[name]
    result, arrays = opener(path), dict(zarr.open_group(path, mode="r").arrays())
    assert len(arrays) == count
    for key, array in arrays.items():
        np.testing.assert_equal(result[key].values.tolist(), np.asarray(array[...]).tolist())
    close(result.sizespec.biomass().sum(), biomass, rtol=1e-12)
    assert np.isfinite(result.sizespec.slope().where(result["status"] == 0, 0)).all()


@pytest.mark.parametrize("name", FORMAT_1)
def test_format_1_rebuilds_and_goes_on(stores, name):
    old = xr.open_zarr(stores / f"{name}.zarr")
    setup, model = xss.rebuild(stores / f"{name}.zarr")
    again = xss.run(setup, model)
    xr.testing.assert_equal(again.reset_coords()["status"], old["status"])
    # Schools amplify the rounding of another processor, so only their start is compared.
    records = {"time": slice(1 if name == "schools" else None)}
    np.testing.assert_allclose(
        again.sizespec.biomass()[records], old.sizespec.biomass()[records], rtol=1e-9
    )
    if name != "sweep":
        later = xss.run(xss.create_setup(model, years=1, initial=old), model)
        close(later.sizespec.biomass()[0], old.sizespec.biomass()[-1], rtol=1e-12)


# Each store's biomass summed over everything, and what it was run with.
FORMAT_2 = {
    "variants": (60654104739.08371, None),
    "kept": (1261738500425.998, ["biomass", "slope"]),
    "saved-apart": (279016909374.4806, None),
}


@pytest.mark.parametrize("name", FORMAT_2)
def test_format_2_opens_whole_and_rebuilds(stores, name):
    path, (biomass, keep) = stores / f"{name}.zarr", FORMAT_2[name]
    old = xr.open_zarr(path)
    assert old.attrs["xsizespec_format"] == 2
    for key, array in zarr.open_group(path, mode="r").arrays():
        np.testing.assert_equal(old[key].values.tolist(), np.asarray(array[...]).tolist())
    close(old.sizespec.biomass().sum(), biomass, rtol=1e-12)
    again = xss.run(*xss.rebuild(path), keep=keep)
    close(again.sizespec.biomass(), old.sizespec.biomass(), rtol=1e-9)


def test_a_sweep_of_the_first_release_is_finished_with_a_warning(stores, tmp_path):
    path = shutil.copytree(stores / "multispecies.zarr", tmp_path / "old.zarr")
    expected = xr.open_zarr(path).sizespec.biomass().load()
    shutil.rmtree(path / "community__abundance" / "c")
    with pytest.warns(UserWarning, match="begun by xsizespec 0.1.0"):
        resumed = xss.run(*xss.rebuild(path), path, resume=True)
    close(resumed.sizespec.biomass(), expected, rtol=1e-9)


@pytest.mark.parametrize(("reach", "accepted"), [(0, True), (1, False)])
@pytest.mark.filterwarnings("ignore:this store was begun", "ignore:.*reach that far")
def test_an_input_that_the_first_release_lacked_must_change_nothing(reach, accepted):
    wanted = simulate(xss.models.arino, 0.01, {"community__reach": reach})
    stored = wanted.drop_vars("community__reach")
    assert "set only here" in difference(stored, wanted, {})
    stored = stored.assign_attrs(xsizespec_versions='{"xsizespec": "0.1.0"}')
    assert (difference(stored, wanted, {"reason": None}) is None) == accepted


@pytest.mark.parametrize("release", ["0.1", "0.2"])
def test_a_pickled_model_opens(release):
    model = pickle.loads((FOLDER / f"model-{release}.pickle").read_bytes())
    assert dict(model._classes) == FISHED._classes
    close(simulate(model, 0.1).sizespec.biomass(), simulate(FISHED, 0.1).sizespec.biomass())


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("analysis.report._Summary", "display.report"),
        ("analysis.report.Report", "display.report"),
        ("calibration.findings.MatchReport", "calibration.findings"),
        ("calibration.fitting.summary.FitReport", "fitting.summary"),
    ],
)
def test_the_classes_in_a_pickled_report_are_found(old, new, tmp_path):
    pickled = "cxsizespec.{}\n{}\n.".format(*old.rsplit(".", 1)).encode()
    source = f"import pickle; print(pickle.loads({pickled!r}).__module__)"
    assert python(script(tmp_path, source)).strip() == f"xsizespec.{new}"


def test_the_hash_of_a_user_s_declarations_is_the_one_in_released_stores():
    @xs.process
    class Declared:
        rate = kit.parameter(0.5, "rate", "yr-1", maximum=2.0)
        eggs = kit.term("eggs", "eggs", "yr-1")
        pool = kit.state((), "pool", "g", default=1.0)

    assert content_hash(Declared).digest == "3802738712b63ea47723c34d"


def test_an_earlier_result_has_the_formulas_of_its_classes():
    outputs = ["feeding__level", "feeding__intake", "maintenance", "growth__spawning"]
    result = simulate(xss.models.maury, 0.01, outputs=outputs)
    earlier = result.copy()
    groups = {k: v for k, v in json.loads(result.attrs["xsizespec_groups"]).items() if k[0] != "_"}
    earlier.attrs["xsizespec_groups"] = json.dumps(groups)
    del earlier.attrs["xsizespec_formulas"]
    for name in ("critical_feeding_level", "ssb"):
        xr.testing.assert_identical(*(getattr(r.sizespec, name)() for r in (earlier, result)))
