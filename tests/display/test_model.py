"""How a model shows itself."""

from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import feeding, kit, metabolism, mortality
from xsizespec.display.model_roles import roles
from xsizespec.engine.model.alternatives import alternatives
from xsizespec.engine.model.catalogue import label

XIA, SEA = xss.models.xia_yamakawa, xss.models.multispecies


def values(model):
    return {f"{role.key}__{one.name}": one for role in roles(model) for one in role.inputs}


def offered(model):
    return {key: set(map(label, found)) for key, found in alternatives(model._chosen).items()}


def parsed(model):
    return ElementTree.fromstring(model._repr_html_().replace("<br>", " ").replace("<wbr>", ""))


@pytest.mark.parametrize("name", xss.models.__all__)
def test_a_preset_is_compact_and_shows_what_a_setup_holds(name):
    model = getattr(xss.models, name)
    lines = repr(model).splitlines()
    assert len(lines) < 57 and max(map(len, lines)) <= 100 and len(model._repr_html_()) < 11_000
    assert {row[0].text for row in parsed(model).find("table/tbody")} >= set(model)
    setup, shown = xss.create_setup(model, years=1), values(model)
    given = {name for name, array in setup.data_vars.items() if array.values.tolist() != ""}
    assert {name for name, one in shown.items() if one.has_value} == given
    for name, array in setup.data_vars.items():
        if not array.ndim and array.dtype.kind in "fi":
            assert float(shown[name].value) == pytest.approx(array.item(), rel=1e-5)


def test_a_swap_and_a_drop_show():
    assert "feeding.Linear; or HollingII" in repr(XIA)
    assert "feeding.HollingII; or Linear" in repr(
        XIA.update_processes({"feeding": feeding.HollingII})
    )
    dropped = XIA.drop_processes("metabolism")
    assert "empty; could be metabolism.Allometric, WithActivity" in repr(dropped)
    assert values(XIA)["community__intercept"].units == "m-3"


def test_alternatives_keep_to_their_role_and_family():
    assert "mortality.Starvation" not in offered(SEA)["mortality"]
    assert offered(SEA.update_processes({"hunger": mortality.Starvation}))["hunger"] == set()
    assert not any("seabed" in name for names in offered(XIA).values() for name in names)
    schools = offered(xss.models.shin_cury)
    assert schools["start"] == {"schools.start.FromAbundances"} and not schools["solver"]


def test_every_alternative_can_be_swapped_in():
    model = xss.models.dbpm
    for key, classes in alternatives(model._chosen).items():
        for cls in classes:
            assert isinstance(model.update_processes({key: cls})[key], cls)


def test_an_alternative_that_would_make_a_cycle_is_left_out():
    @xs.process
    class Hungry:
        intake = xs.global_ref("intake")
        factor = kit.term("intake_factor", "appetite", "1")

        def run_step(self):
            self.factor = 1.0 + self.intake.sum()

    @xs.process
    class Watcher:
        factors = xs.group("intake_factor")

        def run_step(self):
            sum(self.factors)

    model = XIA.update_processes({"hungry": Hungry, "watcher": Watcher})
    with pytest.raises(RuntimeError, match="[Cc]ycle"):
        model.update_processes({"feeding": feeding.HollingII})
    assert offered(model)["feeding"] == set()


def test_own_processes_and_odd_names():
    @xs.process
    class Mine(metabolism.Allometric):
        kind = kit.parameter("<script>", "a & b", "<1>")
        needed = xs.variable()

    model = XIA.update_processes({"metabolism": Mine})
    assert "kind = <script> <1>, needed = required" in " ".join(repr(model).split())
    assert parsed(model).find(".//script") is None and "a & b" in "".join(parsed(model).itertext())
    assert offered(model)["metabolism"] == {"metabolism.Allometric", "metabolism.WithActivity"}


def test_values_in_every_form():
    inputs = {
        "species__name": ["<Cod>", "Sole"],
        "species__w_inf": {"Sole": 800.0, "<Cod>": 4e4},
        "species__h": [np.nan, 30.0],
        "species__interaction": xr.DataArray(np.eye(2), dims=("species", "prey")).chunk(),
        "fishing__effort": pd.Series([0.0, 2.0], pd.Index([0, 1], name="time")),
        "feeding__curve": np.sqrt,
    }
    model = xss.Model(SEA._chosen, inputs)
    shown = values(model)
    assert shown["species__w_inf"].by_species == {"<Cod>": "40000", "Sole": "800"}
    assert shown["species__h"].by_species == {"<Cod>": "unset", "Sole": "30"}
    assert shown["species__interaction"].value == "array (species: 2, prey: 2)"
    assert shown["fishing__effort"].value == "[0, 2] (time: 2)"
    assert shown["feeding__coefficient"].value == "replaced by curve"
    assert shown["metabolism__coefficient"].value == "trait ks"
    assert [row[0].text for row in parsed(model).find("details/table/tbody")] == ["Sole", "<Cod>"]
