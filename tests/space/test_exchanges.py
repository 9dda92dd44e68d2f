"""Fleets, and exchanges that a user writes."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

from process_library import fleets, kit
from tests.helpers import close
from tests.space.seas import EFFORT, FISH, MIXED, PATCHES, PLAIN, mean, run

FLEET = MIXED.update_processes({"fleet": fleets.Gravity})
UNEVEN = {"species__kappa": 1e11 * (1 + EFFORT), "fishing__effort": 0.8}


@pytest.mark.parametrize("exponent", [0, 1, 2.5])
def test_effort_follows_the_fishable_biomass_and_the_access(exponent):
    inputs = UNEVEN | {"fleet__access": (access := 2 - EFFORT / 2), "fleet__exponent": exponent}
    out = run(FLEET, PATCHES, inputs, outputs=["fishing__selectivity"])
    reach = out["fishing__selectivity"] * out["fishing__catchability"] * out[FISH] * out["size"]
    pull = access * reach.sum(["species", "size"]) ** exponent
    close(*xr.broadcast(out["fleet__effort"], 0.8 * pull / mean(pull, PATCHES)), 1e-12)
    close(*xr.broadcast(out.sizespec.catch(), (out["fleet__effort"] * reach).sum(["gear", "size"])))


def test_a_closure_displaces_effort_from_its_year_on():
    access = xr.concat([1 + 0 * EFFORT, 1.0 * (EFFORT > 0)], xr.DataArray([0, 2], dims="time"))
    out = run(
        FLEET, PATCHES, UNEVEN | {"fleet__access": access}, 4, outputs=["fishing__interval_catch"]
    )
    caught = out.sizespec.interval_catch().sel(patch="reserve").sum("species")
    assert (caught.sel(time=[1, 2]) > 0).all() and not caught.sel(time=[3, 4]).any()
    close(mean(out["fleet__effort"], PATCHES), 0.8)


@xs.process
class Stirring(kit.Exchange):
    rate = kit.parameter(0.5, "rate of mixing", "yr-1")
    arrivals = kit.term("arrivals", "net arrivals", "yr-1")

    @kit.kernel
    def run_step(self):
        pool = np.zeros(self.moving.shape[1:])
        for c in range(len(self.area)):
            pool += self.area[c] * self.moving[c]
        for c in range(len(self.area)):
            self.arrivals[c] = self.rate[c] * (pool - self.moving[c])


@xs.process
class PlainStirring(Stirring):
    def run_step(self):
        pool = np.tensordot(self.area, self.moving, 1)
        self.arrivals = self.rate[:, None, None] * (pool - self.moving)


@pytest.mark.parametrize("cls", [Stirring, PlainStirring])
def test_a_users_exchange_equals_the_librarys(cls):
    inputs = {"fishing__effort": EFFORT, "movement__rate": 0.5}
    own = run(PLAIN.update_processes({"movement": cls}), PATCHES, inputs)
    close(own[FISH], run(MIXED, PATCHES, inputs)[FISH], 1e-12)


@xs.process
class Seals(kit.Exchange):
    """They hunt where the others' toll is least."""

    deaths = kit.gathered("mortality")
    mortality = kit.term("mortality", "deaths by seals", "yr-1")

    @kit.kernel
    def run_step(self):
        for c in range(len(self.area)):
            self.mortality[c] = 0.1 * (self.deaths.sum(axis=0) - self.deaths[c])


def test_an_exchange_reads_the_present_rates_of_all_cells():
    model = PLAIN.update_processes({"seals": Seals})
    out = run(model, PATCHES, {"fishing__effort": EFFORT}, outputs=["mortality"])
    others = out["fishing__mortality"] + out["predation__mortality"] + out["mortality__rate"]
    close(*xr.broadcast(out["seals__mortality"], 0.1 * (others.sum("patch") - others)), atol=1e-12)


@xs.process
class Slick(kit.Exchange):
    oil = kit.state((), "oil", "1", default=0.0)
    change = kit.change_of("oil")

    def run_step(self):
        self.change = self.area @ self.oil - self.oil


def test_an_exchange_moves_a_state_of_its_own():
    out = run(PLAIN.update_processes({"slick": Slick}), PATCHES, {"slick__oil": EFFORT})
    close(out["slick__oil"][-1], 1.1 + (EFFORT - 1.1) * 0.9**30, 1e-9)


@xs.process
class Careless(Stirring):
    def run_step(self):
        self.arrivals = self.moving[0]


def test_a_term_without_the_cells_is_refused():
    with pytest.raises(ValueError, match="with the cells first"):
        run(PLAIN.update_processes({"movement": Careless}), PATCHES)
