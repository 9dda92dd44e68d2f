"""What write_mizer writes, checked without R."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import (
    feeding,
    grid,
    kit,
    large_animals,
    mortality,
    plankton,
    recruitment,
    solver,
    temperature,
    transport,
)
from tests.calibration.cases import NAMES, OBSERVED
from tests.helpers import Senescence, close, exactly, files
from tests.io.mizer.from_csv import biomass_from, numbers, rows, table
from tests.io.mizer.helpers import biomass, published
from tests.io.mizer.to_write import (
    EFFORT,
    GEARS,
    MODELS,
    ODD_GEARS,
    ODD_SPECIES,
    SEA,
    YIELDS,
    calibrated,
    changed,
    odd_names,
)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:.*so many .* grow out")
def test_the_files_alone_give_the_same_run(name, tmp_path):
    xss.write_mizer(model := MODELS[name](), tmp_path)
    close(biomass_from(tmp_path, 20), biomass(model, 20), rtol=1e-8)


@pytest.mark.parametrize("name", ["celtic", "ex-baltic", "prydz-kernel"])
@pytest.mark.filterwarnings("ignore:.*is not the sum of those in its gear table")
def test_the_files_of_a_published_model_give_mizers_own_run(name, tmp_path):
    xss.write_mizer(xss.read_mizer(path := published(name)), tmp_path)
    expected = [numbers(row[1:]) for row in rows(path.parent, "biomass-direct")[1:]]
    close(biomass_from(tmp_path, 20), expected, rtol=1e-8)


def test_tables_of_a_calibrated_model(tmp_path):
    xss.write_mizer(calibrated(), tmp_path)
    species, gears = table(tmp_path, "species_params"), table(tmp_path, "gear_params")
    assert species["species"] == NAMES and "age_mat" not in species
    for column in ("biomass_observed", "biomass_cutoff"):
        exactly(numbers(species[column]), OBSERVED[column])
    np.testing.assert_array_equal(numbers(species["yield_observed"]), YIELDS)
    exactly(numbers(species["R_max"]), calibrated().reference_inputs["species__r_max"])
    for column in ("gear", "species", "sel_func"):
        assert gears[column] == list(GEARS[column])
    for column in GEARS.columns[4:]:
        np.testing.assert_array_equal(numbers(gears[column]), GEARS[column])
    # Two gears share the last species, so its yield belongs to neither.
    np.testing.assert_array_equal(numbers(gears["yield_observed"]), [*YIELDS[:3], *[np.nan] * 3])
    effort = table(tmp_path, "effort")
    assert dict(zip(effort["gear"], numbers(effort["effort"]), strict=True)) == EFFORT


def test_names_are_only_data_and_the_script_is_fixed(tmp_path):
    xss.write_mizer(odd_names(), odd := tmp_path / "odd")
    xss.write_mizer(xss.models.trait_based, plain := tmp_path / "plain")
    assert table(odd, "species_params")["species"] == ODD_SPECIES == rows(odd, "psi")[0][1:]
    assert table(odd, "effort")["gear"] == ODD_GEARS
    assert files(odd).keys() == files(plain).keys()
    assert files(odd)["model.R"] == files(plain)["model.R"]
    assert b"@" not in files(odd)["model.R"] and b":::" not in files(odd)["model.R"]


def test_writing_leaves_the_model_as_it_was(tmp_path):
    model = MODELS["other formulas"]()
    before = biomass(model)
    xss.write_mizer(model, tmp_path)
    exactly(biomass(model), before)


@xs.process
class Greedy(feeding.HollingII):
    def initialize(self):
        super().initialize()
        self.coefficient *= 2


@xs.process
class Harmless(mortality.Background):
    rate = kit.output(kit.SPECTRA, "a rate that no longer kills", "yr-1")


@xs.process
class Crowded(recruitment.Ricker):
    crowding = kit.by_species(3e-11, "another default", "yr", amount="inverse")


def test_a_subclass_may_change_a_default(tmp_path):
    xss.write_mizer(SEA.update_processes({"recruitment": Crowded}), tmp_path)
    assert table(tmp_path, "settings")["RDD"] == ["RickerRDD"]
    exactly(numbers(table(tmp_path, "species_params")["ricker_b"]), 3e-11)


def refused(model, cause, tmp_path):
    with pytest.raises(ValueError, match=f"cannot be written for mizer: .*{cause}"):
        xss.write_mizer(model, tmp_path / "for_r")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("processes", "cause"),
    [
        ({"old_age": Senescence}, "'old_age' .*Senescence"),
        ({"feeding": Greedy}, "'feeding' .*Greedy"),
        ({"mortality": Harmless}, "'mortality' .*Harmless"),
        ({"grid": grid.Averaged}, "grid.Averaged"),
        ({"solver": solver.RK4, "transport": transport.Exponential}, "RK4.*Exponential"),
        ({"large_animals": large_animals.Closed}, "large_animals.Closed"),
        ({"temperature": temperature.Arrhenius}, "temperature.Arrhenius"),
        ({"starvation": mortality.Starvation}, "mortality.Starvation"),
        ({"stocking": recruitment.Constant}, "only one process for recruitment.*'stocking'"),
        ({"plankton": plankton.Logistic}, "plankton.Logistic.*Tridiagonal.*SemiImplicit"),
        ({"transport": transport.Diffusive}, "transport.Diffusive.*Tridiagonal.*SemiImplicit"),
    ],
)
def test_processes_that_mizer_lacks(processes, cause, tmp_path):
    refused(SEA.update_processes(processes), cause, tmp_path)


@pytest.mark.parametrize(
    "name", sorted({*xss.models.__all__} - {"multispecies", "trait_based", "community"})
)
def test_presets_that_mizer_lacks(name, tmp_path):
    refused(getattr(xss.models, name), "lacks the process 'species'", tmp_path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("prydz-ther", "NicheByRealm"), ("curonian-2res", "'bb'"), ("tasmania-mr", "Starvation")],
)
@pytest.mark.filterwarnings("ignore:.*therMizer")
def test_published_models_that_need_an_extension(name, cause, tmp_path):
    refused(xss.read_mizer(published(name)), cause, tmp_path)


def test_a_missing_process(tmp_path):
    model = SEA.update_processes({"recruitment": recruitment.Constant})
    refused(model.drop_processes("reproduction"), "needs a process for reproduction", tmp_path)


def own(inputs, **processes):
    model = SEA.update_processes(processes)
    return xss.Model({k: type(p) for k, p in model.items()}, {**model.reference_inputs, **inputs})


MASSES = np.geomspace(1e-8, 1e5, 80)
ON_MASSES = {"grid": grid.Prescribed}
STEPPED = {"solver": solver.Tridiagonal}


@pytest.mark.parametrize(
    ("inputs", "processes", "cause"),
    [
        ({"fishing__effort": xr.DataArray([0, 1], {"time": [0, 1]})}, {}, "effort varies in time"),
        ({"transport__diffusion": 0.1}, {}, "lacks transport__diffusion"),
        ({"growth__allocation": 0.5}, {}, "'Silverling', .* beyond w_max.*growth__allocation"),
        ({"species__erepro": [1, 0, 1, 1, 1]}, {}, "erepro of 0, as for 'Shoaler'$"),
        ({"species__w_mat25": 1e-4}, {}, "w_mat25 that is not above w_min"),
        ({"grid__classes": 10, "species__sigma": 3}, {}, "10 classes for fish"),
        ({"grid__masses": MASSES * (1 + np.arange(80) % 2 / 9)}, ON_MASSES, "constant ratio"),
        ({"grid__masses": MASSES[:-5]}, ON_MASSES, "w_max above the last class.*'Bigmouth'"),
        ({"grid__masses": MASSES[35:]}, ON_MASSES, "no class below.*w_min below the first"),
        ({"plankton__regrowth": 0}, {"plankton": plankton.Logistic, **STEPPED}, "regrowth is 0"),
        (
            {"transport__assimilation": 0.3},
            {"transport": transport.DiffusiveFromFeeding, **STEPPED},
            "transport__assimilation differs from growth__assimilation",
        ),
        ({"fishing__name": ["net", ""]}, {}, "cannot use ''"),
        ({"species__name": ["a\0b", *NAMES[1:]]}, {}, "cannot use 'a.x00b'"),
        (
            {"species__name": ["a", "a, b", *NAMES[2:]], "fishing__name": ["b, c", "c"]},
            {},
            "two rows of its gear table named 'a, b, c'",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:the grid ends at", "ignore:transport__assimilation is")
def test_inputs_that_mizer_lacks(inputs, processes, cause, tmp_path):
    refused(own(inputs, **processes), cause, tmp_path)


def test_wrong_arguments(tmp_path):
    with pytest.raises(TypeError, match="model must be a model"):
        xss.write_mizer(tmp_path, SEA)
    with pytest.raises(TypeError, match="folder must be the path"):
        xss.write_mizer(SEA, None)
    with pytest.raises(ValueError, match="folder is empty"):
        xss.write_mizer(SEA, "")
    (tmp_path / "file").write_text("mine")
    for folder in ("file", "file/below"):
        with pytest.raises(NotADirectoryError, match="file is not a folder"):
            xss.write_mizer(SEA, tmp_path / folder)
    assert files(tmp_path) == {"file": b"mine"}


def test_an_earlier_model_is_replaced_and_other_files_stay(tmp_path):
    xss.write_mizer(SEA, fresh := tmp_path / "new" / "fresh")
    (used := tmp_path / "used").mkdir()
    (used / "notes.csv").write_text("mine")
    xss.write_mizer(xss.models.trait_based, used)
    (used / "psi.csv").unlink()
    xss.write_mizer(SEA, str(used))
    assert files(used) == files(fresh) | {"notes.csv": b"mine"}
    assert len(list(used.iterdir())) == len(files(used))


@pytest.mark.parametrize("is_edit", [False, True])
@pytest.mark.parametrize("name", ["model.R", "species_params.csv", "written_files.csv"])
def test_a_file_of_the_users_is_never_replaced(name, is_edit, tmp_path):
    if is_edit:
        xss.write_mizer(SEA, tmp_path)
    (tmp_path / name).write_text("mine")
    before = files(tmp_path)
    with pytest.raises(FileExistsError, match=name):
        xss.write_mizer(changed({"fishing__effort": 1}), tmp_path)
    assert files(tmp_path) == before


@pytest.mark.parametrize(
    ("method", "call", "exists"),
    [("write_bytes", 5, False), ("rename", 1, False)]
    + [("write_bytes", 5, True), ("rename", 5, True), ("rename", 25, True)],
)
def test_a_failure_leaves_the_folder_as_it_was(method, call, exists, tmp_path, monkeypatch):
    if exists:
        xss.write_mizer(xss.models.trait_based, tmp_path / "for_r")
    before, original, calls = (files(tmp_path), set(tmp_path.rglob("*"))), getattr(Path, method), []

    def failing(path, *args):
        if tmp_path in path.parents:
            calls.append(path)
            if len(calls) == call:
                raise OSError("the disk is full")
        return original(path, *args)

    monkeypatch.setattr(Path, method, failing)
    with pytest.raises(OSError, match="the disk is full"):
        xss.write_mizer(SEA, tmp_path / "for_r")
    assert (files(tmp_path), set(tmp_path.rglob("*"))) == before
