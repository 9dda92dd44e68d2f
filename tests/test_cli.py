import pytest
import xarray as xr

import xsizespec as xss
from tests.helpers import FISHED, Senescence, exactly, simulate
from xsizespec._cli import main

EXPERIMENT = """
model = "xia_yamakawa"
years = 2
store = "out.zarr"
outputs = ["fishing__mortality"]

[swaps]
fishing = "fishing.Balanced"
senescence = "tests.helpers:Senescence"

[inputs]
fishing__effort = { time = [0, 1], values = [0, 2] }

[sweep]
fishing__intensity = [30, 5]
senescence__rate = { file = "rates.nc", variable = "rate" }
"""
RATES = xr.DataArray([0.1, 0.3], {"site": ["b", "a"]}, name="rate")


@pytest.fixture
def experiment(tmp_path):
    RATES.to_netcdf(tmp_path / "rates.nc", engine="scipy")
    return tmp_path / "experiment.toml"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_run_and_resume(experiment, capsys, encoding):
    experiment.write_text(EXPERIMENT, encoding, newline="\r\n")
    assert main(["run", str(experiment), "--scheduler", "synchronous"]) == 0
    assert "4 of 4 runs succeeded" in capsys.readouterr().out
    expected = simulate(
        FISHED.update_processes({"senescence": Senescence}),
        2,
        {"fishing__effort": ("time", [0, 2, 2])},
        sweep={"fishing__intensity": [30, 5], "senescence__rate": RATES},
    )
    exactly(
        xr.open_zarr(experiment.parent / "out.zarr")["fishing__catch"], expected["fishing__catch"]
    )
    assert main(["run", str(experiment)]) == 1
    assert main(["run", str(experiment), "--resume"]) == 0


def test_tables_beside_the_file(experiment):
    folder = experiment.parent
    (folder / "fish.csv").write_text("species;w_inf;beta\nSprat;30,5;900\nCod;40000;70\n")
    (folder / "gears.csv").write_text("species,gear\nCod,trawl\n")
    (folder / "effort.csv").write_text("year,trawl\n2000,0\n2002,0.2\n")
    experiment.write_text(
        'model = "multispecies"\nstore = "out.zarr"\n'
        '[tables]\nspecies = "fish.csv"\ngears = "gears.csv"\neffort = "effort.csv"\n'
        '[inputs]\n"species__beta[Cod]" = 50\n'
    )
    assert main(["run", str(experiment)]) == 0
    inputs = xss.read_species(folder / "fish.csv", gears=folder / "gears.csv") | {
        "fishing__effort": xss.read_effort(folder / "effort.csv"),
        "species__beta": [900, 50],
    }
    expected = simulate(xss.models.multispecies, None, inputs)["fishing__catch"]
    assert expected.any()
    xr.testing.assert_equal(xr.open_zarr(folder / "out.zarr")["fishing__catch"], expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[swaps]", '[tables]\ngear = "g.csv"\n[swaps]', "Did you mean 'gears'"),
        ("[swaps]", '[tables]\ngears = "g.csv"\n[swaps]', "needs species"),
        ("xia_yamakawa", "xia_yamakwa", "Did you mean 'xia_yamakawa'"),
        ("years", "yaers", "Did you mean 'years'"),
        ("years = 2", 'years = "2"', "years cannot be a str"),
        ("years = 2", "years = ", "not valid TOML"),
        ('store = "out.zarr"', "", "needs a store"),
        ("fishing.Balanced", "fishing.Balance", "Did you mean 'fishing.Balanced'"),
        ("tests.helpers", "nowhere", "No module named 'nowhere'"),
        ("[30, 5]", "[30, -5]", "fishing__intensity must be zero or more"),
        ("values = [0, 2]", "values = [0]", "same length"),
        ('"rate"', '"rat"', "Did you mean 'rate'"),
        ("rates.nc", "absent.nc", "absent.nc"),
    ],
)
@pytest.mark.filterwarnings("ignore:numpy.ndarray size changed")
def test_an_error_is_one_line(experiment, capsys, old, new, message):
    experiment.write_text(EXPERIMENT.replace(old, new))
    assert main(["run", str(experiment)]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert line.startswith("xsizespec: error: ") and message in line
    assert not (experiment.parent / "out.zarr").exists()


def test_a_usage_error_is_one_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["run"])
    assert len(capsys.readouterr().err.splitlines()) == 1


def test_models_and_describe(capsys):
    assert main(["models"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == xss.models.__all__
    for name in xss.models.__all__:
        assert main(["describe", name]) == 0
    assert ["plankton__production", "107.401", "g", "m-3", "yr-1"] in [
        line.split()[:5] for line in capsys.readouterr().out.splitlines()
    ]
