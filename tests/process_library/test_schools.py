"""The rules of the individual-based model, one by one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library.schools._stages import STAGES, Stage
from tests.helpers import close, exactly, simulate

MODEL = xss.models.shin_cury
CAUSES = [
    f"{stage}__deaths"
    for stage in ("capacity", "predation", "starvation", "fishing", "reproduction")
]
SMALL = {"population__per_age": 12, "space__side": 5}

worlds = st.fixed_dictionaries(
    {
        "random__seed": st.integers(0, 2**40),
        "space__side": st.integers(1, 7),
        "population__per_age": st.integers(1, 9),
        "solver__dt": st.sampled_from([1, 1 / 2, 1 / 5]),
        "capacity__level": st.sampled_from([1e3, 1e12]),
        "start__intercept": st.sampled_from([22, 35.5]),
        "fishing__mortality": st.floats(0, 3),
        "predation__min_length_ratio": st.floats(1.5, 6),
        "species__longevity": st.lists(st.integers(3, 6), min_size=7, max_size=7),
        "species__age_piscivory": st.lists(st.integers(1, 2), min_size=7, max_size=7),
    }
)


def watched(stage, inputs, years=2):
    """The schools just before and just after a stage, at every feeding, and the result."""
    seen = {"before": [], "after": []}

    def spy(when, waits_for, precedes):
        @xs.process
        class Spy(Stage):
            satiation = (
                xs.global_ref("satiation") if when == "after" and stage == "predation" else None
            )
            earlier = xs.group(f"before_{waits_for}")
            done = xs.variable(intent="out", groups=f"before_{precedes}")

            def finalize_step(self):
                state = {
                    name: np.copy(getattr(self, name))
                    for name in ("number", "length", "cell", "satiation", "piscivorous")
                }
                seen[when].append(
                    state | {"biomass": self.number * self.condition * self.length**3}
                )

        return Spy

    following = STAGES[STAGES.index(stage) + 1]
    model = MODEL.update_processes(
        {"before": spy("before", stage, stage), "after": spy("after", following, following)}
    )
    result = simulate(model, years, inputs, outputs="predation__diet")
    feedings = round(2 * years / float(result["solver__dt"]))
    return list(zip(seen["before"][-feedings:], seen["after"][-feedings:], strict=True)), result


def test_the_order_of_the_stages_is_in_the_dependency_graph():
    for model, stages in [
        (MODEL, STAGES),
        (MODEL.drop_processes("fishing"), [s for s in STAGES if s != "fishing"]),
    ]:
        for earlier, later in zip(stages, stages[1:], strict=False):
            assert earlier in model.dependent_processes[later]


@given(worlds)
def test_deaths_by_cause_add_up_to_the_fall_in_numbers(inputs):
    dt = inputs["solver__dt"]
    result = simulate(MODEL, 3, inputs, save_every=dt, outputs=CAUSES)
    numbers = result["community__numbers"].sum("age").values
    dead = sum(result[cause] for cause in CAUSES).sum("age").values[1:] * dt
    close(
        numbers[1:] + dead, numbers[:-1] + result["reproduction__eggs"].values[1:] * dt, rtol=1e-12
    )
    close(result.sizespec.biomass(), result["community__biomass"].sum("age"), rtol=1e-12)
    close(result.sizespec.spectrum().sum("size"), numbers.sum(axis=1), rtol=1e-12)


@given(worlds)
def test_prey_lose_what_is_eaten_and_only_to_larger_fish_in_their_cell(inputs):
    feedings, result = watched("predation", inputs)
    total = 0.0
    for before, after in feedings:
        lost, hunting = (
            before["biomass"] - after["biomass"],
            before["piscivorous"] & (before["number"] > 0),
        )
        longest = np.zeros(inputs["space__side"] ** 2)
        np.maximum.at(longest, before["cell"][hunting], before["length"][hunting])
        assert (lost >= 0).all()
        assert not lost[
            before["length"] >= longest[before["cell"]] / inputs["predation__min_length_ratio"]
        ].any()
        # Those that ended hungry left nothing that they could eat.
        hungry = hunting & (after["number"] > 0) & (after["satiation"] < 1 - 1e-9)
        longest[:] = 0
        np.maximum.at(longest, before["cell"][hungry], before["length"][hungry])
        assert not after["number"][
            before["length"] < longest[before["cell"]] / inputs["predation__min_length_ratio"]
        ].any()
        total += lost.sum()
    close(result["predation__diet"].sum(), total, rtol=1e-9)


@given(worlds)
def test_foragers_move_at_most_one_cell(inputs):
    side = inputs["space__side"]
    for before, after in watched("foraging", inputs)[0]:
        moved = np.abs(np.subtract(divmod(after["cell"], side), divmod(before["cell"], side))).max(
            axis=0
        )
        assert moved.max() <= 1 and not moved[~before["piscivorous"]].any()


@given(st.integers(0, 1000), st.integers(-8, 8))
def test_rounding_does_not_steer_the_schools(seed, ulps):
    levels = [1e12, 1e12 * (1 + ulps * 2.0**-52)]
    numbers = simulate(
        MODEL, 4, {"random__seed": seed}, sweep={"capacity__level": dict(enumerate(levels))}
    )["community__numbers"]
    close(numbers[0], numbers[1], rtol=1e-6)


def test_one_predator_and_one_prey_by_hand():
    table = pd.DataFrame(
        {
            "species": ["prey", "hunter"],
            "L_inf": [20, 100],
            "k_vb": 0.3,
            "age_mat": 1,
            "fecundity": [0, 10],
            "longevity": 2,
        }
    )
    number, length = np.array([0, 5e4, 0, 0, 100, 0.0]), np.array([0.1, 5, 0, 0.1, 40, 0])
    inputs = {
        "population": {"per_age": 1, "number": number, "length": length},
        "space__side": 1,
        "fishing__mortality[hunter]": 0.2,
    }
    last = simulate(MODEL, 1, xss.read_species(table) | inputs, outputs="predation__diet").isel(
        time=-1
    )
    # The first meal takes all the prey, which is 56% of the need; the second finds none.
    satiation = 5e4 * 1.25 / (1.75 * 100 * 640)
    at_mid_year = 100 * np.exp(-(1 - satiation / 0.57) / 2)
    left = at_mid_year * np.exp(-0.2 - 0.5)
    close(last["community__numbers"][1], [5 * left * 640, 0, left], rtol=1e-12)
    close(last.sizespec.catch(), [0, at_mid_year * -np.expm1(-0.2) * 640], rtol=1e-12)
    close(last.sizespec.ssb(), [0, left * 640], rtol=1e-12)
    close(last["predation__diet"].sel(species="hunter", age=1), [62500, 0], rtol=1e-12)


def test_growth_follows_satiation():
    feedings, result = watched("growth", SMALL, 1)
    lengths = 235 * (1 - np.exp(-0.11 * (np.arange(9) + 1.03)))
    before, after = (state["length"].reshape(7, 8, 12)[6] for state in feedings[0])
    uneaten = feedings[0][0]["number"].reshape(7, 8, 12)[6, 0] > 0
    close((after[0] - before[0])[uneaten], (lengths[1] - 0.1) / 2, rtol=1e-12)
    assert uneaten.any()
    share = (after - before)[1:] / np.diff(lengths)[1:, None]
    close([share.min(), share.max()], [0, 1], atol=1e-12)


def test_land_and_given_areas():
    land = np.zeros((4, 9))
    land[:, 4] = 1
    areas = np.zeros((7, 8, 4, 9))
    areas[:3, :, :, :4] = areas[3:, :, :, 5:] = 1
    inputs = {"space__land": land, "placement__areas": areas}
    maps = simulate(MODEL, 3, inputs, outputs="maps__biomass")["maps__biomass"][-1]
    assert maps.dims == ("species", "y", "x")
    assert not maps[:3, :, 4:].any() and not maps[3:, :, :5].any() and maps[3:, :, 5:].all()
    with pytest.raises(ValueError, match="the area of sp1 at age 0 lies partly on land"):
        simulate(MODEL, 1, inputs | {"placement__areas": np.ones((4, 9))})


def test_random_areas_have_their_coverage_by_age():
    coverage = np.tile([0.2] + [0.8] * 7, (7, 1))
    feedings, _ = watched("placement", {"placement__coverage": coverage, "space__side": 10}, 20)
    cells = np.array([after["cell"].reshape(7, 8, 50)[6] for _, after in feedings[::2]])
    assert (len(np.unique(cells[:, 0])), len(np.unique(cells[:, 1:]))) == (20, 80)


def test_capacity_is_constant_periodic_random_or_a_series():
    def levels(**inputs):
        named = {f"capacity__{name}": value for name, value in inputs.items()}
        return (
            simulate(MODEL, 40, SMALL | named, outputs="capacity__current")[
                "capacity__current"
            ].values[1:]
            / 1e12
        )

    exactly(levels(), 1)
    close(levels(amplitude=0.5, period=8), 1 + 0.5 * np.sin(np.arange(40) * np.pi / 4), rtol=1e-12)
    exactly(levels(level=xr.DataArray([1e12, 3e12], {"time": [0, 5]})), [1] * 5 + [3] * 35)
    drawn = levels(variation=0.5)
    assert 0.5 <= drawn.min() < 0.7 and 1.3 < drawn.max() <= 1.5
    for before, after in watched("capacity", SMALL)[0]:
        loads = [
            np.bincount(s["cell"], s["biomass"] * ~s["piscivorous"], 25) for s in (before, after)
        ]
        close(loads[1], np.minimum(loads[0], 1e12 / 25), rtol=1e-12)


def test_monthly_steps_spawn_in_season():
    season = np.zeros(12)
    season[[2, 3]] = 1, 3
    result = simulate(
        MODEL, 30, {"solver__dt": 1 / 12, "reproduction__season": season}, save_every=1 / 12
    )
    eggs = result["reproduction__eggs"].sum("species")[1:].values.reshape(30, 12)
    assert (eggs[:, [2, 3]] > 0).all() and not np.delete(eggs, [2, 3], axis=1).any()
    close(np.median(eggs[:, 3] / eggs[:, 2]), 3, rtol=0.3)
    assert result.sizespec.biomass()[-1].sum() > 0
    assert result.sizespec.slope()[-1] < 0


def test_flows_are_mean_rates_whatever_the_ticks():
    yearly, once = (
        simulate(MODEL, 4, SMALL | {"fishing__mortality": 0.3}, save_every=every)
        for every in (1, 4)
    )
    close(once.sizespec.catch()[1], yearly.sizespec.catch()[1:].mean("time"), rtol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {"solver__dt": 0.3}}, "a year divided by a whole number"),
        ({"save_every": 0.5}, "whole steps of solver__dt = 1, and time 0.5"),
        (
            {"inputs": {"reproduction__season": np.ones(12)}},
            "would be ignored with a step of a year",
        ),
        ({"inputs": {"species__longevity": 2}}, "sp5 would die before its age_mat"),
        ({"inputs": {"grid__max_mass": 1e3}}, "the grid must span the fish"),
        ({"inputs": {"space__land": np.ones((3, 3))}}, "land covers the whole map"),
        ({"inputs": {"random__seed": 1.5}}, "whole number"),
        ({"sweep": {"population__per_age": [10, 20]}}, "changes the 'school' axis"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        simulate(MODEL, 2, **options)
