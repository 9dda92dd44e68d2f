"""The multispecies models against mizer 3.2.1's own outputs."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import mortality
from tests.helpers import close, exactly, mizer_folder, north_sea, simulate

MODEL = xss.models.multispecies
RATES = {
    "encounter__rate": "encounter",
    "feeding__level": "feeding_level",
    "growth__rate": "growth",
    "fishing__mortality": "fishing_mortality",
    "predation__mortality": "predation_mortality",
}


def _number(text):
    try:
        return float(text)  # pandas' own parser can miss the last bit
    except ValueError:
        return text


def table(name):
    cells = pd.read_csv(mizer_folder() / f"{name}.csv", dtype=str).map(_number)
    return cells.set_index(cells.columns[0])


@pytest.fixture(scope="module")
def default():
    outputs = [*RATES, "reproduction__eggs", "recruitment__rate", "growth__allocated"]
    return simulate(MODEL, 100, north_sea() | {"fishing__effort": 1}, outputs=outputs)


def test_the_default_run(default):
    close(default.sizespec.biomass(), table("direct-kernel/biomass"), rtol=1e-9)
    for name, values in [
        ("biomass", default.sizespec.biomass()),
        ("ssb", default.sizespec.ssb()),
        ("yield", default.sizespec.catch()),
    ]:
        close(values, table(f"default/{name}"), rtol=1e-4)
    last = default.isel(time=-1)
    close(
        (last["community__abundance"] / last["width"])[:, -100:].T,
        table("direct-kernel/n_final"),
        rtol=1e-9,
    )
    close(
        last["plankton__abundance"] / last["width"],
        table("direct-kernel/resource_final").iloc[:, 0],
        rtol=1e-9,
    )


def test_the_derived_set_up(default):
    close(default["size"], table("default/resource_initial").index)
    theirs, ours = (
        table("default/species_completed").rename(columns=str.lower),
        default.sizespec.species_table(),
    )
    assert len(shared := theirs.columns.intersection(list(ours))) > 24
    close(ours.to_pandas()[shared], theirs[shared], rtol=1e-11)
    start = default.isel(time=0, size=slice(-100, None))
    close(start["growth__mature"].T, table("default/maturity"), rtol=1e-12)
    close(start["growth__allocated"].T, table("default/psi"), rtol=1e-12)
    close(
        (start["community__abundance"] / start["width"]).T, table("default/n_initial"), rtol=1e-12
    )


def test_the_rates_at_the_start(default):
    start = default.isel(time=0, size=slice(-100, None))
    occupied = start["community__abundance"].values > 0
    for ours, theirs in RATES.items():
        # mizer's FFT wraps around, which moves these by up to 2e-7.
        close(
            start[ours].values[occupied],
            table(f"default/t0_{theirs}").values.T[occupied],
            rtol=1e-6,
            atol=1e-12,
        )
    close(
        np.transpose([start["reproduction__eggs"], start["recruitment__rate"]]),
        table("default/t0_reproduction"),
        rtol=1e-6,
    )


def test_the_effort_history():
    folder = mizer_folder()
    effort = xss.read_effort(folder / "north-sea/NS_f_history.csv")
    result = simulate(
        MODEL, None, north_sea(folder / "f-history/gears.csv") | {"fishing__effort": effort}
    )
    exactly(result["time"], table("f-history/biomass").index)
    close(result.sizespec.biomass(), table("direct-kernel/biomass_f-history"), rtol=1e-9)
    close(result.sizespec.ssb(), table("f-history/ssb"), rtol=1e-4)
    close(result.sizespec.catch(), table("f-history/yield"), rtol=1e-4)


def saved_set_up(name):
    folder, resource, start = (
        mizer_folder() / name,
        table(f"{name}/resource_initial"),
        table(f"{name}/n_initial"),
    )
    width = resource["dw_full"].values
    return xss.read_species(folder / "species_completed.csv", gears=folder / "gears.csv") | {
        "plankton__capacity": resource["capacity"].values,
        "plankton__regrowth_curve": resource["rate"].values,
        "plankton__abundance": resource["resource"].values * width,
        "community__abundance": np.pad(start.values.T, ((0, 0), (len(width) - len(start), 0)))
        * width,
    }


@pytest.mark.parametrize("given", [True, False], ids=["saved set-up", "our defaults"])
def test_the_community_model(given):
    result = simulate(xss.models.community, 20, saved_set_up("community") if given else None)
    close(result.sizespec.biomass(), table("direct-kernel/biomass_community"), rtol=1e-9)


def test_the_trait_based_model():
    model, inputs = (
        xss.models.trait_based.update_processes({"mortality": mortality.Prescribed}),
        saved_set_up("trait"),
    )
    background = table("trait/external_mortality").values.T
    inputs["mortality__curve"] = np.pad(
        background, ((0, 0), (len(inputs["plankton__capacity"]) - 141, 0))
    )
    with pytest.warns(
        UserWarning, match="no process of this model reads species__d, species__z0, species__z_ext"
    ):
        result = simulate(model, 20, inputs)
    close(result.sizespec.biomass(), table("direct-kernel/biomass_trait"), rtol=1e-9)


def test_the_fft_agrees_with_direct_sums_on_a_fine_grid(monkeypatch):
    def fine():
        rates = ["preference__food", "predation__mortality", "predation__plankton_mortality"]
        return simulate(
            MODEL, 20, north_sea() | {"grid__classes": 1000, "fishing__effort": 1}, outputs=rates
        )

    by_fft = fine()
    monkeypatch.setattr("process_library._numerics.sums.FFT_FROM", np.inf)
    monkeypatch.setattr(xss.models.multispecies._composition, "spare", [])
    direct = fine()
    assert not by_fft["preference__food"].equals(direct["preference__food"])
    for name in ("community__abundance", "plankton__abundance", "preference__food"):
        xr.testing.assert_allclose(by_fft[name], direct[name], rtol=1e-10, atol=0)
    xr.testing.assert_allclose(
        by_fft["predation__mortality"], direct["predation__mortality"], rtol=1e-10, atol=1e-15
    )
