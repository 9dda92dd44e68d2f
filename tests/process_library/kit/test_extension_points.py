"""Factors, extra food, further resources, traits, totals, super(), chance and yearly events."""

import random

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import feeding, fishing, kit, mortality, preference, resource
from tests.helpers import XIA, close, exactly, simulate

SEA, MAURY = xss.models.multispecies, xss.models.maury
BY_SPECIES = xr.DataArray([0.8, 0.9, 1.0, 1.1, 1.2], dims="species")


def spectra(result):
    return result["community__abundance"]


def factor(group, dims):
    @xs.process
    class Factor:
        value = kit.parameter(1.0, "a factor", "1", dims=[(), dims] if dims else (), groups=group)

    return Factor


@pytest.fixture(scope="module")
def plain():
    return simulate(SEA, 3)


def powers(result, coefficient, exponent):
    table = result.sizespec.species_table()
    return table[coefficient] * result["size"] ** table[exponent]


@pytest.mark.parametrize("role", ["encounter", "feeding", "metabolism", "mortality"])
def test_factors_of_every_shape_multiply_one_rate(plain, role):
    group, traits = {
        "encounter": ("search_factor", ("gamma", "q")),
        "feeding": ("intake_factor", ("h", "n")),
        "metabolism": ("metabolism_factor", ("ks", "p")),
        "mortality": ("mortality_factor", ("z0", "k")),  # k is 0
    }[role]
    by_size = BY_SPECIES * (1 + 0.2 * np.sin(np.log(plain["size"]))).drop_attrs()
    shapes = {"a": (), "b": "species", "c": kit.SPECTRA}
    model = SEA.update_processes({key: factor(group, dims) for key, dims in shapes.items()})
    found = simulate(model, 3, {"a__value": 1.1, "b__value": BY_SPECIES, "c__value": by_size})
    same = SEA.update_processes({"mortality": mortality.Prescribed}) if role == "mortality" else SEA
    curve = powers(plain, *traits) * 1.1 * BY_SPECIES * by_size
    curve.attrs.clear()
    close(spectra(found), spectra(simulate(same, 3, {f"{role}__curve": curve})), rtol=1e-10)


def test_a_rate_factor_by_species_leaves_the_plankton_alone(plain):
    model = SEA.update_processes({"a": factor("rate_factor", "species")})
    table = plain.sizespec.species_table()
    names = {"encounter__coefficient": "gamma", "feeding__coefficient": "h"}
    names |= {"metabolism__coefficient": "ks", "mortality__constant": "z0"}
    scaled = {name: table[trait] * BY_SPECIES for name, trait in names.items()}
    found = simulate(model, 3, {"a__value": BY_SPECIES})
    close(found.sizespec.spectrum(), simulate(SEA, 3, scaled).sizespec.spectrum(), rtol=1e-10)


def test_a_rate_factor_by_size_is_raised_to_the_temperature_power():
    model = MAURY.update_processes({"a": factor("rate_factor", kit.SPECTRA)})
    options = {"outputs": "encounter__search_volume"}
    found = simulate(model, 0.01, {"a__value": lambda mass: 1 + 1 / (1 + mass)}, **options)
    volume = simulate(MAURY, 0.01, **options)["encounter__search_volume"]
    close(found["encounter__search_volume"], volume * (1 + 1 / (1 + found["size"])) ** 2, 1e-13)


def test_a_factor_that_cannot_act_is_refused():
    with pytest.raises(ValueError, match="intake_factor.*HollingII"):
        XIA.update_processes({"a": factor("intake_factor", ())})
    with pytest.raises(ValueError, match="rate_factor of 'a' must be one number"):
        simulate(xss.models.arino.update_processes({"a": factor("rate_factor", "species")}), 0.1)


def test_extra_food_equals_the_library_s_external_food():
    @xs.process
    class Scraps:
        mass = xs.global_ref("mass")
        food = kit.term("extra_food", "scraps", "g yr-1")

        def initialize(self):
            self.food[:] = 5 * self.mass ** (2 / 3)

    found = simulate(SEA.update_processes({"scraps": Scraps}), 3)
    close(spectra(found), spectra(simulate(SEA, 3, {"encounter__external": 5})), rtol=1e-11)


@pytest.mark.parametrize(
    ("host", "inputs"), [(SEA, {}), (SEA, {"grid__classes": 800}), (xss.models.community, {})]
)
def test_two_halves_of_the_plankton_equal_the_whole(host, inputs):
    whole = simulate(host, 3, inputs)
    halves = host.update_processes(dict.fromkeys("ab", resource.SemiChemostat))
    top = host.reference_inputs.get("plankton__max_mass", 10.0)
    table = whole.sizespec.species_table()
    inputs = inputs | {"species__interaction_resource": 0.0, "species__gamma": table["gamma"]}
    for key in "ab":
        inputs |= {f"{key}__level": 0.5, f"{key}__max_mass": top}
    found = simulate(halves, 3, inputs)
    close(found.sizespec.biomass(), whole.sizespec.biomass(), rtol=1e-10)
    close(found["a__abundance"] + found["b__abundance"], whole["plankton__abundance"], rtol=1e-9)


def test_two_halves_of_a_pool_equal_the_whole_and_the_eaten_is_lost():
    def pools(keys):
        share = {"supply": 4e11 / len(keys), "decay": 1.0, "availability": 0.1 * BY_SPECIES}
        inputs = {f"{key}__{name}": value for key in keys for name, value in share.items()}
        outputs = ["a__predation", "feeding__intake", "preference__food"]
        model = SEA.update_processes(dict.fromkeys(keys, resource.Pool))
        return simulate(model, 3, inputs, outputs=outputs).isel(time=-1)

    whole, halves = pools("a"), pools("ab")
    close(spectra(halves), spectra(whole), rtol=1e-11)
    close(halves["a__biomass"] + halves["b__biomass"], whole["a__biomass"], rtol=1e-11)
    share = 0.1 * BY_SPECIES * whole["a__biomass"] / whole["preference__food"]
    eaten = (share * whole["feeding__intake"] * spectra(whole)).sum()
    close(whole["a__predation"] * whole["a__biomass"], eaten, rtol=1e-11)


def test_a_resource_counts_in_a_closed_loop():
    model = XIA.update_processes({"pool": resource.Pool, "benthos": resource.SemiChemostat})
    inputs = {"pool__biomass": 0.01, "benthos__level": 0.01, "benthos__min_mass": 0.1}
    out = simulate(model, 1, inputs)
    numbers = out.sizespec.spectrum()  # which counts the benthos
    total = (numbers * out["size"]).sum("size") + out["pool__biomass"]
    assert out["pool__biomass"][-1] < 0.005
    close(total, total[0], rtol=1e-12)


def test_traits_by_name(plain):
    @xs.process
    class Reader:
        gamma, z0, own = kit.trait("gamma"), kit.trait("z0"), kit.trait("w_matt")
        seen = kit.output("species", "what it read", "1", saved=True)

        def run_step(self):
            self.seen = self.gamma * self.z0 * self.own

    model, table = SEA.update_processes({"a": Reader}), plain.sizespec.species_table()
    close(simulate(model, 1, {"a__own": 2})["a__seen"][-1], 2 * table["gamma"] * table["z0"], 1e-14)
    with pytest.raises(ValueError, match="a__own needs a value.*'w_matt'. Did you mean 'w_mat'"):
        simulate(model, 1)
    unknown = xs.process(type("Unknown", (), {"least": kit.trait("ppmr_min")}))
    with pytest.raises(ValueError, match="a__least needs the trait ppmr_min, which Silverling"):
        simulate(SEA.update_processes({"a": unknown}), 1)


@xs.process
class Observer:
    catch, spawners = xs.global_ref("catch"), xs.global_ref("spawning_biomass")
    seen_catch = kit.output("species", "catch", "g yr-1", saved=True)
    seen_spawners = kit.output("species", "spawners", "g", saved=True)

    @xss.kernel
    def run_step(self):
        self.seen_catch[:], self.seen_spawners[:] = self.catch, self.spawners


@pytest.mark.parametrize("name", ["multispecies", "xia_yamakawa", "maury", "arino"])
def test_catch_and_spawning_biomass_by_name(name):
    fleets = {"fishing": fishing.Balanced, "second": fishing.LogLinear}
    model = getattr(xss.models, name).update_processes({**fleets, "a": Observer})
    spawning = {"xia_yamakawa": "reproduction__spawning", "maury": "growth__spawning"}.get(name)
    out = simulate(model, 0.2, outputs=spawning)
    close(out["a__seen_catch"], out["fishing__catch"] + out["second__catch"], rtol=1e-14)
    close(out["a__seen_spawners"], out.sizespec.ssb(), rtol=1e-12)
    assert "total_catch" not in model.drop_processes("a")
    xr.testing.assert_equal(xss.run(*xss.rebuild(out, {"a": Observer})), out)


class Doubling:
    @xss.kernel
    def run_step(self):
        super().run_step()
        self.rate[:] *= 2


def test_super_follows_the_order_of_the_bases(plain):
    @xs.process
    class Child(Doubling, mortality.Background):
        @xs.runtime(args="step_start")
        @xss.kernel
        def run_step(self, time):
            super().run_step()
            self.rate[:] += 0.25 * (time >= 0)

    z0 = plain.sizespec.species_table()["z0"]
    expected = simulate(SEA, 3, {"mortality__constant": 2 * z0 + 0.25})
    close(
        spectra(simulate(SEA.update_processes({"mortality": Child}), 3)), spectra(expected), 1e-12
    )


@pytest.mark.parametrize("classes", [100, 800])
def test_super_reaches_the_quicker_sums(classes):
    @xs.process
    class Same(preference.BySpecies):
        @xss.kernel
        def run_step(self):
            super().run_step()

    inputs = {"grid__classes": classes}
    found = simulate(SEA.update_processes({"preference": Same}), 1, inputs)
    xr.testing.assert_equal(spectra(found), spectra(simulate(SEA, 1, inputs)))


@pytest.mark.parametrize("decorate", [xss.kernel, lambda method: method])
def test_a_user_s_loop_takes_any_code_and_checks_its_indices(decorate):
    @xs.process
    class Counter(feeding.HollingII):
        reach = kit.parameter(0, "classes to look ahead", "1", integer=True)
        count = kit.output((), "classes above 1 g", "1", saved=True)

        @decorate
        def run_step(self):
            super().run_step()
            count = 0.0
            for i in kit.occupied(self, 4):
                if np.log(self.mass[kit.shifted(i, self.reach)]) > 0:
                    count += 1
            self.count = kit.total(count)

    model = SEA.update_processes({"feeding": Counter})
    out = simulate(model, 0.1)
    assert out["feeding__count"][-1] == (out["size"] > 1).sum()
    with pytest.raises(IndexError):
        simulate(model, 0.1, {"feeding__reach": 1})


def events(decorate):
    @xs.process
    class Events:
        count = kit.state((), "events so far", "1", default=0.0)
        luck = kit.state((), "sum of the draws", "1", default=0.0, signed=True)
        jitter = kit.term("mortality", "random mortality", "yr-1")

        @decorate
        def run_step(self):
            self.jitter[:] = random.random()

        @xs.runtime(args=("step_start", "step_end"))
        @decorate
        def finalize_step(self, start, end):
            if kit.once_a_year(start, end):
                self.count += 1
                self.luck += np.random.normal()

    return Events


EVENTS = [events(xss.kernel), events(lambda method: method)]


@pytest.mark.parametrize("save_every", [0.05, 0.37, 1, 2.5, 6])
def test_a_yearly_event_fires_once_a_year(save_every):
    out = simulate(SEA.update_processes({"a": EVENTS[0]}), 6, save_every=save_every)
    exactly(out["a__count"], np.floor(out["time"] + 1e-9))


@pytest.mark.parametrize("process", EVENTS)
def test_draws_follow_the_seed_however_a_run_is_cut_up(process):
    model, seeded = SEA.update_processes({"a": process}), {"random__seed": 3}
    np.random.seed(1)
    whole = simulate(model, 4, seeded)
    assert np.random.random() == np.random.RandomState(1).random()
    assert len(set(np.diff(whole["a__luck"]))) == 4
    later = simulate(model, 2, seeded, initial=simulate(model, 2, seeded, save_every=0.5))
    members = simulate(model, 4, sweep={"random__seed": range(8)})
    for other in (later, members.sel(random__seed=3)):
        assert other["a__luck"][-1] == whole["a__luck"][-1]
        close(spectra(other)[-1], spectra(whole)[-1], rtol=1e-12)
    assert len(set(members["a__luck"].values[:, -1])) == 8
    assert simulate(model, 1)["a__luck"][-1] != simulate(model, 1)["a__luck"][-1]


@pytest.mark.parametrize("decorate", [xss.kernel, lambda method: method])
def test_draws_follow_the_seed_among_schools(decorate):
    @xs.process
    class Dice:
        throw = kit.output((), "a draw", "1", saved=True)

        @decorate
        def run_step(self):
            self.throw = np.random.random()

    model = xss.models.shin_cury.update_processes({"dice": Dice})
    throws = simulate(model, 1, sweep={"random__seed": {"a": 1, "b": 2, "c": 1}})["dice__throw"]
    assert (throws[0] == throws[2]).all() and (throws[0] != throws[1]).all()


def test_a_seed_without_draws_is_refused():
    with pytest.raises(ValueError, match="would ignore 'random__seed'"):
        simulate(SEA, 1, {"random__seed": 1})


def test_a_process_may_set_another_s_input():
    @xs.process
    class Manager:
        effort = xs.foreign(fishing.Gears, "effort", intent="out")
        spawners = xs.global_ref("spawning_biomass")

        @xss.kernel
        def run_step(self):
            self.effort[:] = 0.5 * (self.spawners[0] > 0)

    managed = simulate(SEA.update_processes({"manager": Manager}), 3)
    xr.testing.assert_equal(spectra(managed), spectra(simulate(SEA, 3, {"fishing__effort": 0.5})))
