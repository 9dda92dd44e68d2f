"""A label tells the truth, and an input has an effect or the user is told."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit
from tests.helpers import FISHED, XIA, close, exactly, simulate

SEA = xss.models.multispecies
NAMES = ["Tiddler [II]", "Gulper"]
SPECIES = pd.DataFrame(
    {"species": NAMES, "w_inf": [30, 4e4], "r_max": [1e11, 1e9], "beta": [300.0, 50.0]}
)
GEARS = pd.DataFrame(
    {
        "species": [*NAMES, "Gulper"],
        "gear": ["seine", "trawl", "line"],
        "knife_edge_size": [10, 1000, 5000],
        "catchability": [1, 1, 0],
    }
)


def table():
    return xss.read_species(SPECIES, gears=GEARS) | {"fishing__effort": 1}


def along(dim, *values):
    return xr.DataArray(list(values), dims=dim)


SWEEPS = {
    "list": {"species__sigma": [1.0, 2.0], "plankton__level": [1, 2, 3]},
    "table column": {"species__beta": [10.0, 1000.0]},
    "cases": {"species__beta": {"a": [10.0, 20.0], "b": [10.0, 500.0]}},
    "part": {"species__beta[Tiddler [II]]": [10.0, 1000.0]},
    "one value": {"species__beta[Gulper]": [10.0]},
    "part cases": {"species__sigma[Gulper]": {"narrow": 1.0, "wide": 2.5}},
    "paired": {"species__beta[Gulper]": along("k", 9.0, 90), "plankton__level": along("k", 1, 2.0)},
    "pairs": {"fishing__catchability[Gulper]": [0.0, 0.5], "fishing__catchability[seine]": [1, 2]},
    "text": {"species__pred_kernel_type": ["lognormal", "truncated_lognormal"]},
    "start": {"plankton__level": [1, 2], "grid__classes": [100]},
}


@pytest.mark.parametrize("kind", SWEEPS)
@pytest.mark.parametrize("stored", [False, True])
def test_a_continued_sweep_equals_the_whole(kind, stored, tmp_path):
    whole = simulate(SEA, 6, table(), sweep=SWEEPS[kind])
    setup = xss.create_setup(SEA, years=2, inputs=table(), sweep=SWEEPS[kind])
    out = xss.run(setup, SEA, tmp_path / "first" if stored else None)
    for _ in range(2):
        out = simulate(SEA, 2, table(), initial=out)
    expected, found = (o.sizespec.biomass().isel(time=-1) for o in (whole, out))
    xr.testing.assert_allclose(found, expected, rtol=1e-12, atol=0)


def test_a_part_swept_by_the_first_release_goes_on():
    first = simulate(SEA, 1, sweep={"species__beta[Bigmouth]": [10.0, 1000.0]})
    del first["species__beta"].attrs["swept_as"], first.attrs["xsizespec_origins"]
    later = simulate(SEA, 1, {"species__beta": 77}, initial=first)
    assert later["species__beta"].values.tolist() == [[77] * 4 + [10], [77] * 4 + [1000]]


def test_a_stacked_sweep_goes_on():
    sweep = {"fishing__effort": [2, 1], "growth__efficiency": [0.6, 0.4]}
    setup = xss.create_setup(FISHED, years=0.1, sweep=sweep).stack(batch=list(sweep))
    later = simulate(FISHED, 0.1, initial=xss.run(setup, FISHED)).sel(batch=(2, 0.4))
    single = simulate(FISHED, 0.2, {"fishing__effort": 2, "growth__efficiency": 0.4})
    close(later.sizespec.biomass()[-1], single.sizespec.biomass()[-1], rtol=1e-12)


def test_a_new_value_cannot_hide_behind_the_old_labels():
    first = simulate(SEA, 1, sweep={"species__beta[Bigmouth]": [10.0, 1000.0]})
    with pytest.raises(ValueError, match="select one member"):
        simulate(SEA, 1, {"species__beta[Bigmouth]": 5}, initial=first)
    first = simulate(FISHED, 0.01, sweep={"fishing__intensity": [1, 2]})
    with pytest.warns(UserWarning, match="fishing__intensity, which this model does not take"):
        simulate(XIA, 0.01, initial=first)


def test_a_state_that_was_not_saved_does_not_restart_in_silence():
    @xs.process
    class Clock:
        age = xs.variable(intent="inout", default=0.0)

        def finalize_step(self):
            self.age += 1

    model = SEA.update_processes({"clock": Clock})
    with pytest.raises(ValueError, match="initial has no clock__age"):
        simulate(model, 1, initial=simulate(model, 1, outputs={"clock__age": False}))
    assert simulate(model, 1, initial=simulate(SEA, 1))["clock__age"][-1] == 10


@pytest.mark.parametrize(
    ("extra", "expected"),
    [
        ({"fishing__catchability[Gulper]": 3}, [[1, 0], [0, 3], [0, 3]]),
        ({"fishing__catchability[trawl]": 3}, [[1, 0], [0, 3], [0, 0]]),
        ({"fishing__catchability": 3}, [[3, 0], [0, 3], [0, 3]]),
        ({"fishing__catchability": [2, 3]}, [[2, 0], [0, 3], [0, 3]]),
        ({"fishing__catchability": along("gear", 2, 3, 4)}, [[2, 0], [0, 3], [0, 4]]),
        ({"fishing__catchability": np.ones((3, 2))}, np.ones((3, 2))),
    ],
)
def test_catchability_keeps_to_the_gear_table(extra, expected):
    setup = xss.create_setup(SEA, inputs=table() | extra)
    exactly(setup["fishing__catchability"].transpose("gear", "species"), expected)


def test_a_gear_may_be_named_like_a_species():
    gears = GEARS.assign(gear=["Gulper", "trawl", "Gulper"], catchability=1)
    inputs = xss.read_species(SPECIES, gears=gears)
    with pytest.warns(UserWarning, match=r"sets the gear.*\[species=Gulper\]"):
        xss.create_setup(SEA, inputs=inputs | {"fishing__catchability[Gulper]": 3})
    setup = xss.create_setup(SEA, inputs=inputs | {"fishing__catchability[species=Gulper]": 3})
    exactly(setup["fishing__catchability"], [[1, 3], [0, 3]])


@pytest.mark.parametrize("label", ["values", "vb", "start"])
def test_a_label_that_would_read_as_another_variable(label):
    inputs = {"species__name": [label, "b"], "species__w_inf": [100, 1000]}
    out = simulate(SEA, 1, inputs, sweep={f"species__k[{label}]": [0.0, 1.0]})
    (dim,) = out["status"].dims
    assert out[dim].values.tolist() == out.sizespec.species_table()["k"][:, 0].values.tolist()


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("species__f0", 0.6, 1.0), ("species__w_mat25[Shoaler]", 50, 500)]
)
def test_the_order_of_members_does_not_matter(name, good, bad):
    results = []
    for values in itertools.permutations([good, bad, 0.9 * good]):
        with pytest.warns((RuntimeWarning, UserWarning)):
            out = simulate(SEA, 1, sweep={name: values})
        results.append(out.sortby(out["status"].dims[0]))
        xr.testing.assert_equal(results[0], results[-1])
    assert results[0]["reason"][-1] != ""


def test_a_first_member_that_cannot_be_laid_out_is_flagged():
    with pytest.warns(RuntimeWarning, match="1 of 2 members failed.*never mature"):
        out = simulate(SEA, 1, sweep={"species__w_max[Shoaler]": [1.0, 600.0]})
    assert out["status"].values.tolist() == [2, 0]
    with pytest.raises(ValueError, match="never mature"):
        simulate(SEA, 1, sweep={"species__w_max[Shoaler]": [1.0, 2.0]})


def test_a_whole_number_first_does_not_make_the_outputs_integers():
    @xs.process
    class Echo:
        given = xs.variable(default=1)
        said = xs.variable(intent="out")

        def initialize(self):
            self.said = self.given

    model = XIA.update_processes({"echo": Echo})
    out = simulate(model, 0.001, sweep={"echo__given": [1, 1.5]}, outputs="echo__said")
    assert out["echo__said"].values[:, -1].tolist() == [1, 1.5]


SIGMOID = {"fishing__sel_func": "sigmoid_length", "fishing__l25": 9, "fishing__l50": 11}
BOX = {"species__pred_kernel_type": "box", "species__ppmr_min": 10, "species__ppmr_max": 1e3}


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        ({"fishing__l50": 6}, "fishing__l50 has no effect, as fishing__sel_func is not sigmoid"),
        (SIGMOID | {"fishing__knife_edge_size": 5}, "knife_edge_size has no effect"),
        ({"species__ppmr_min": 2}, "species__ppmr_min has no effect, as the preference is not a"),
        (BOX | {"species__sigma[Shoaler]": 2}, r"species__sigma\[Shoaler\] has no effect"),
        ({"mortality__constant": 2, "species__z0": 1}, "as mortality__constant is given"),
        ({"metabolism__curve": 2, "species__ks": 1}, "as metabolism__curve replaces it"),
        ({"species__age_mat": 2, "species__k_vb": 1}, "species__k_vb has no effect"),
        ({"species__h": 20, "species__age_mat": 2}, "species__age_mat has no effect"),
        ({"species__h": 20, "species__ks": 2, "species__fc": 0.1}, "species__fc has no effect"),
        ({"species__h": 20, "species__gamma": 1e-10, "species__f0": 0.5}, "f0 has no effect"),
    ],
)
def test_an_input_that_another_switches_off_is_told(inputs, message):
    with pytest.warns(UserWarning, match=message):
        told = simulate(SEA, 1, inputs | {"fishing__effort": 1})
    kept = dict(list(inputs.items())[:-1])
    same = simulate(SEA, 1, kept | {"fishing__effort": 1})
    xr.testing.assert_equal(told.sizespec.biomass(), same.sizespec.biomass())


def test_an_input_that_some_species_or_a_user_s_process_uses_is_not():
    @xs.process
    class Reader:
        least = kit.trait("ppmr_min")

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        xss.create_setup(SEA, inputs=BOX | {"species__pred_kernel_type": ["box", *[""] * 4]})
        xss.create_setup(SEA.update_processes({"a": Reader}), inputs={"species__ppmr_min": 2})
        kinds = {"species__pred_kernel_type": ["lognormal", "box"]}
        xss.create_setup(SEA, inputs={"species__ppmr_min": 2, "species__ppmr_max": 99}, sweep=kinds)


@pytest.mark.parametrize("stored", [False, True])
def test_a_sweep_without_effect_is_told(stored, tmp_path):
    sweep = {"fishing__catchability": [1, 2], "plankton__level": [1, 2]}
    with pytest.warns(UserWarning, match="sweep of fishing__catchability had no effect") as told:
        xss.run(
            xss.create_setup(SEA, years=1, sweep=sweep), SEA, tmp_path / "s" if stored else None
        )
    assert len(told) == 1
    simulate(SEA, 1, sweep=sweep | {"fishing__effort": [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweep": {"fishing__effort": range(10**9)}}, "fishing__effort has more than the limit"),
        ({"sweep": {"fishing__effort": range(10**30)}}, "more than the limit"),
        (
            {"sweep": dict.fromkeys(["fishing__effort", "species__h", "species__n"], range(999))},
            "limit",
        ),
        ({"time": range(10**9), "years": None}, "time has more than the limit"),
        ({"inputs": {"solver__dt": 1e-12}}, r"solver__dt = 1e-12 would take 1.0e\+12 steps.*limit"),
    ],
)
def test_too_large_is_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(SEA, **{"years": 1} | options)


def test_a_reason_that_sounds_like_the_engine_s_is_still_the_user_s():
    @xs.process
    class Idle:
        rate = kit.parameter(1.0, "rate", "yr-1")

        def initialize(self):
            kit.unused(self, "rate", "no process is switched on")

    model = xss.models.multispecies.update_processes({"idle": Idle})
    with pytest.warns(UserWarning, match="idle__rate has no effect, as no process is switched on"):
        xss.create_setup(model, sweep={"idle__rate": [1, 2]})
