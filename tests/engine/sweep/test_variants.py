"""A role's key in `sweep` tries several classes."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, kit, mortality, recruitment, temperature, transport
from tests.helpers import XIA, Senescence, close, simulate
from xsizespec._cli import main

SEA = xss.models.multispecies
STOCK = {"saturating": recruitment.BevertonHolt, "humped": recruitment.Ricker}
OLD_AGE = {"ageless": None, "ageing": Senescence}


@xs.process
class Steep:
    rate = kit.parameter(0.7, "mortality at 10 kg", "yr-1", dims=[(), ("species",)])
    power = kit.parameter(1.0, "exponent", "1")
    mass = xs.global_ref("mass")
    mortality = xs.variable(dims=("species", "size"), intent="out", groups="mortality")

    def run_step(self):
        self.mortality[:] = np.reshape(self.rate, (-1, 1)) * (self.mass / 1e4) ** self.power


def with_cases(model, **cases):
    model = model.update_processes({role: cls for role, cls in cases.items() if cls})
    return model.drop_processes(
        [r for r, cls in cases.items() if not cls and r in dict(model.items())]
    )


def same_outputs(member, single):
    for name in ("community__abundance", "plankton__abundance", "status"):
        np.testing.assert_array_equal(member[name], single[name])


@pytest.fixture(scope="module")
def crossed():
    sweep = {"recruitment": STOCK, "fishing__effort": [0.5, 1.5], "old": OLD_AGE}
    setup = xss.create_setup(SEA, years=2, sweep=sweep, outputs=["mortality", "balance__budget"])
    return setup, xss.run(setup, SEA)


def test_each_member_equals_its_single_run(crossed):
    _, out = crossed
    assert out["status"].dims == ("recruitment", "fishing__effort", "old")
    for stock in STOCK:
        for old in OLD_AGE:
            model = with_cases(SEA, recruitment=STOCK[stock], old=OLD_AGE[old])
            single = simulate(
                model, 2, {"fishing__effort": 1.5}, outputs=["mortality", "balance__budget"]
            )
            place = {"recruitment": stock, "old": old, "fishing__effort": 1.5}
            same_outputs(out.sel(place), single)
            for name in ("biomass", "catch", "ssb", "slope", "mortality", "mass_budget"):
                alone = getattr(single.sizespec, name)()
                own = getattr(out.sel(place, drop=True).sizespec, name)()
                xr.testing.assert_identical(own, alone)
                among = getattr(out.sizespec, name)().sel(place, drop=True)
                xr.testing.assert_equal(among.reindex_like(alone).transpose(*alone.dims), alone)


def test_what_a_variant_lacks_is_nan(crossed):
    _, out = crossed
    assert out["old__mortality"].sel(old="ageless").isnull().all()
    assert out["old__mortality"].sel(old="ageing").notnull().all()
    assert out.sizespec.mortality().sel(old="ageless", cause="old").isnull().all()
    assert out["old__class"].values.tolist() == ["", "tests.helpers.Senescence"]


def test_a_dropped_fleet_has_no_catch():
    out = simulate(SEA, 1, sweep={"fishing": {"on": fishing.Gears, "off": None}})
    assert out.sizespec.catch().sel(fishing="off").isnull().all()
    assert out.sel(fishing="off").sizespec.catch().isnull().all()
    same_outputs(out.sel(fishing="off"), simulate(SEA.drop_processes("fishing"), 1))
    with pytest.raises(ValueError, match="not saved"):
        out.sizespec.diet()


def test_inputs_go_to_the_variants_that_have_them():
    cases = {"mild": Senescence, "steep": Steep, "none": None}
    out = simulate(XIA, 1, sweep={"old": cases, "old__power": [0.5, 2]})
    np.testing.assert_array_equal(out["old__rate"], [0.2, 0.7, np.nan])
    steep = simulate(XIA.update_processes({"old": Steep}), 1, {"old__power": 2})
    same_outputs(out.sel(old="steep", old__power=2), steep)
    for power in (0.5, 2):
        same_outputs(out.sel(old="none", old__power=power), simulate(XIA, 1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"old__power": 2}}, "no variant in the sweep has old__power"),
        ({"outputs": ["old__nothing"]}, "no variant in the sweep has old__nothing"),
        ({"sweep": {"old": {}}}, "is empty"),
        ({"sweep": {"old": Senescence}}, "dict of classes"),
        ({"sweep": {"old": {"a": None}}}, "no process 'old' to drop"),
        ({"sweep": {"fishng": {"a": fishing.Balanced}}}, "Did you mean 'fishing'"),
        ({"sweep": {"grid": {"a": None}}}, "missing from the model"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        xss.create_setup(XIA, years=1, **{"sweep": {"old": OLD_AGE}} | options)


def test_a_trait_counts_as_used_if_one_variant_reads_it():
    cases = {"saturating": recruitment.BevertonHolt, "free": recruitment.Linear}
    out = simulate(SEA, 1, sweep={"recruitment": cases, "species__r_max": [1e5, 1e9]})
    biomass = out.sizespec.biomass().isel(time=-1).sum("species")
    assert biomass[0, 0] < biomass[0, 1] and biomass[1, 0] == biomass[1, 1]


def test_a_forcing_that_one_variant_reads():
    warmth = xr.DataArray([10.0, 14.0, 8.0], {"time": [0, 0.25, 1.5]})
    cases = {"none": None, "warm": temperature.Arrhenius}
    options = {"inputs": {"temperature__celsius": warmth}, "sweep": {"temperature": cases}}
    warm = SEA.update_processes({"temperature": temperature.Arrhenius})
    out = simulate(SEA, 2, **options)
    same_outputs(out.sel(temperature="warm"), simulate(warm, 2, options["inputs"]))
    same_outputs(out.sel(temperature="none"), simulate(SEA, time=out["time"].values))
    out = simulate(SEA, time=[0, 2], **options)
    same_outputs(out.sel(temperature="warm"), simulate(warm, None, options["inputs"], time=[0, 2]))
    same_outputs(out.sel(temperature="none"), simulate(SEA, time=[0, 2]))
    xr.testing.assert_identical(xss.run(*xss.rebuild(out)), out)


def test_a_store_resumes_and_rebuilds(crossed, tmp_path):
    setup, out = crossed
    path = tmp_path / "s.zarr"
    xr.testing.assert_identical(xss.run(setup, SEA, path, "synchronous").compute(), out)
    (path / "status" / "c.1.0.1").unlink()
    xr.testing.assert_identical(xss.run(setup, SEA, path, resume=True).compute(), out)
    opened = xr.open_zarr(path)
    xr.testing.assert_equal(
        opened.sizespec.catch().drop_vars("species"), out.sizespec.catch().drop_vars("species")
    )
    with pytest.raises(ValueError, match="Senescence, which is not in the library"):
        xss.rebuild(path)
    again = xss.rebuild(path, {"old": OLD_AGE})
    xr.testing.assert_identical(xss.run(*again), out)
    xss.run(*again, path, resume=True)
    for place in ({"old": "ageless"}, {"recruitment": ["humped"], "fishing__effort": 0.5}):
        same_outputs(xss.run(*xss.rebuild(out.sel(place), {"old": Senescence})), out.sel(place))
    other = {
        "recruitment": STOCK,
        "fishing__effort": [0.5, 1.5],
        "old": OLD_AGE | {"ageing": Steep},
    }
    other = xss.create_setup(SEA, years=2, sweep=other, outputs=["mortality", "balance__budget"])
    with pytest.raises(ValueError, match="in the variant .*old='ageing', process 'old' is"):
        xss.run(other, SEA, path, resume=True)


def test_a_selection_from_a_setup_runs(crossed):
    setup, out = crossed
    for change in (
        lambda ds: ds.sel(recruitment="humped", old="ageing"),
        lambda ds: ds.sel(old=["ageing"]),
        lambda ds: ds.stack(case=("recruitment", "old")),
    ):
        new = xss.run(change(setup), SEA).sizespec.catch()
        old = change(out).sizespec.catch()
        np.testing.assert_array_equal(new, old.transpose(*new.dims))


def test_a_continued_sweep_equals_the_whole():
    sweep = {"old": {"none": None, "steep": Steep}, "old__power": [0.5, 2], "recruitment": STOCK}
    whole, half = (simulate(SEA, years, sweep=sweep) for years in (2, 1))
    with pytest.raises(ValueError, match="Give the classes of 'old' again"):
        xss.create_setup(SEA, years=1, initial=half)
    with pytest.raises(ValueError, match="initial has the cases"):
        xss.create_setup(SEA, years=1, initial=half, sweep={"old": OLD_AGE})
    rest = simulate(SEA, 1, initial=half, sweep={"old": {"steep": Steep, "none": None}})
    same_outputs(rest.isel(time=-1), whole.isel(time=-1))
    place = {"old": "none", "recruitment": "humped", "old__power": 2}
    one = simulate(with_cases(SEA, recruitment=recruitment.Ricker), 1, initial=half.sel(place))
    same_outputs(one.isel(time=-1), whole.sel(place).isel(time=-1))


def test_variants_start_from_one_earlier_state():
    first = simulate(SEA, 1)
    out = simulate(
        SEA, 1, initial=first, sweep={"transport": [transport.Upwind, transport.SecondOrder]}
    )
    same_outputs(out.sel(transport="Upwind"), simulate(SEA, 1, initial=first))


def test_steady_states():
    out = xss.steady_state(xss.create_setup(SEA, sweep={"old": OLD_AGE}), SEA)
    model = SEA.update_processes({"old": Senescence})
    single = xss.steady_state(xss.create_setup(model), model)
    same_outputs(out.sel(old="ageing"), single)
    xr.testing.assert_equal(
        out.sizespec.catch().sel(old="ageing", drop=True), single.sizespec.catch()
    )


def test_a_lazy_map_beside_a_role(tmp_path):
    effort = xr.DataArray(np.arange(6.0).reshape(2, 3) / 4, {"time": [0, 1], "cell": [1, 2, 3]})
    effort[:, 1] = np.nan
    sweep = {"fishing": {"off": None, "on": fishing.Gears}}
    eager = simulate(SEA, 2, sweep=sweep | {"fishing__effort": effort})
    setup = xss.create_setup(SEA, years=2, sweep=sweep | {"fishing__effort": effort.chunk(time=1)})
    xr.testing.assert_equal(xss.run(setup, SEA, tmp_path / "s.zarr").compute(), eager)
    assert eager["status"].sel(fishing="on").values.tolist() == [0, 3, 0]


def test_an_experiment_file(tmp_path):
    (tmp_path / "e.toml").write_text(
        """
        model = "xia_yamakawa"
        store = "s.zarr"
        years = 1
        keep = ["biomass"]
        [sweep]
        fishing = { balanced = "fishing.Balanced", none = false }
        fishing__intensity = [5, 50]
        """
    )
    assert main(["run", str(tmp_path / "e.toml")]) == 0
    single = simulate(with_cases(XIA, fishing=fishing.Balanced), 1, {"fishing__intensity": 50})
    out = xr.open_zarr(tmp_path / "s.zarr").sel(fishing="balanced", fishing__intensity=50)
    np.testing.assert_array_equal(out["biomass"], single.sizespec.biomass())


def test_a_warning_about_an_input_comes_once_for_all_variants():
    inputs = {"solver__dt": xr.DataArray(0.1, attrs={"units": "d"})}
    sweep = {"recruitment": [recruitment.Ricker, recruitment.BevertonHolt]}
    for _ in range(2):
        with pytest.warns(UserWarning, match="units attribute") as caught:
            xss.create_setup(xss.models.multispecies, years=1, inputs=inputs, sweep=sweep)
        assert len(caught) == 1


@pytest.mark.parametrize("keep", [None, ["mortality", "mass_budget"]])
def test_a_variant_has_its_indicators_along_an_input_that_it_lacks(keep):
    sea, roles = xss.models.multispecies, {"never": None, "hungry": mortality.Starvation}
    sweep = {"starvation": roles, "starvation__coefficient": [1, 2]}
    options = {"years": 1, "outputs": ["mortality", "balance__budget"]}
    out = xss.run(xss.create_setup(sea, sweep=sweep, **options), sea, keep=keep)
    alone = xss.run(xss.create_setup(sea, **options), sea)
    for name in ("mortality", "mass_budget"):
        found = getattr(out.sizespec, name)().sel(starvation="never", starvation__coefficient=2)
        both = xr.align(found, getattr(alone.sizespec, name)(), join="right")
        close(*(values.fillna(-1) for values in both))
