"""A library process does the same as an empty subclass, and as a copy in a user's module."""

import ast
import inspect
import sys
import warnings
from functools import cache
from importlib import import_module
from types import ModuleType

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import encounter, fishing, grid, growth, kit, plankton, solver
from process_library.kit._hooks import is_base
from tests.calibration.cases import OBSERVED
from tests.helpers import COAST, cells_for, close, simulate
from xsizespec.engine.api import plan_of
from xsizespec.engine.model.catalogue import label, library_processes
from xsizespec.indicators.combined import INDICATORS

SEA, SCHOOLS = xss.models.multispecies, xss.models.shin_cury
PRESETS = [SEA, *(getattr(xss.models, name) for name in xss.models.__all__)]
ROLES = ["feeding", "encounter", "growth", "metabolism", "mortality", "reproduction"]
ROLES += ["recruitment", "fishing", "resource", "temperature"]
LIMITS = {"species__temp_min": [0, 2, 4, 6, 10], "species__temp_max": 22}
KEYS = {"Starvation": "starvation", "ExternalFood": "external_food"}
RULE = {"random__seed": 1, "fishing__effort": 0.7, "management__error": 0.2}
RULE |= {"management__trigger": 1e9}
UNEVEN = {"species__kappa": 1e11 * COAST, "fishing__effort": 0.7}
INPUTS = {
    "preference.Box": {"species__ppmr_min": 10, "species__ppmr_max": 1000},
    "encounter.ExternalFood": {"external_food__curve": 3.0},
    "encounter.WithExternalFood": {"encounter__external": 3.0},
    "metabolism.WithActivity": {"metabolism__activity": 0.2},
    "fishing.Gears": {"fishing__effort": 0.7},
    "fishing.Quota": {"fishing__effort": 0.7, "fishing__quota": 1e6},
    "management.EffortRule": RULE,
    "management.QuotaRule": RULE | {"management__harvest_rate": 0.2},
    "fleets.Gravity": UNEVEN,
    "movement.Mixing": UNEVEN | {"movement__rate": 1, "movement__egg_share": 0.5},
    "movement.Network": UNEVEN | {"movement__links": 1},
    "movement.Diffusion": UNEVEN | {"movement__diffusivity": 1, "movement__from_danger": 0.1},
    "noise.Recruitment": {"random__seed": 1},
    "resource.Pool": {"resource__supply": 1e11},
    "temperature.Arrhenius": {"temperature__celsius": 20},
    "temperature.Niche": LIMITS,
    "temperature.NicheByRealm": LIMITS | {"temperature__celsius": [8.0, 19.0]},
}


def library(role):
    return import_module(f"process_library.{role}")


@pytest.mark.parametrize("role", ROLES)
def test_only_public_names_are_used(role):
    # Quotas work together with the solver, through what the kit does not offer.
    module = library("fishing._by_effort" if role == "fishing" else role)
    for node in ast.walk(ast.parse(inspect.getsource(module))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("process_library"):
            assert (node.module, [name.name for name in node.names]) == ("process_library", ["kit"])
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "kit":
            assert node.attr in kit.__all__


SEABED = sorted({c.__module__ for c in library_processes() if ".seabed." in c.__module__})


@pytest.mark.parametrize("module", SEABED)
def test_the_seabed_uses_only_the_kit_and_public_classes(module):
    tree, public = ast.parse(inspect.getsource(sys.modules[module])), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("process_library"):
            assert node.module == "process_library"
            public |= {name.name: library(name.name).__all__ for name in node.names}
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") in public:
            assert node.attr in public[node.value.id]


@cache
def module_copy(name):
    """A library module, as if it were the user's."""
    module = sys.modules[f"my_{name}"] = ModuleType(f"my_{name}")
    exec(inspect.getsource(sys.modules[name]), vars(module))
    return module


def copy_of(cls):
    return getattr(module_copy(cls.__module__), cls.__name__)


def subclass_of(cls):
    return xs.process(type("Mine", (cls,), {}))


FORMS = pytest.mark.parametrize("form", [subclass_of, copy_of], ids=["subclass", "copy"])


def with_own(model, key, cls):
    return xss.Model({**model._chosen, key: cls}, model.reference_inputs)


def short_run(model, inputs):
    """With every output, and with amounts per m2, so that their units differ from the declared."""
    variables = model._composition.variables
    outputs = [
        name
        for name, v in variables.items()
        if name not in model._composition.inputs and v.kind.value in ("variable", "on_demand")
    ]
    years = 1 if "population" in model else 0.02
    setup = xss.create_setup(
        model, years, save_every=1, inputs=inputs, outputs=outputs, cells=cells_for(model)
    )
    return xss.run(setup.assign_attrs(amounts_per="m2"), model)


@cache
def in_a_host(cls):
    """A model that runs with a library class, the key that it has there, and its result."""
    role, inputs = label(cls).split(".")[-2], INPUTS.get(label(cls), {})
    exact = [(m, key) for m in PRESETS for key, own in m._classes.items() if own is cls]
    fitting = [m for m in PRESETS if (m is SCHOOLS) == label(cls).startswith("schools.")]
    if role == "management":
        fitting = [SEA.update_processes({"fishing": fishing.Quota})]
    keys = KEYS.get(cls.__name__, role), "added"
    for host, key in [*exact, *((m, key) for key in keys for m in fitting)]:
        try:
            model = host.update_processes({key: cls})
            return model, key, inputs, short_run(model, inputs)
        except ValueError:
            continue
    raise AssertionError(f"{label(cls)} fits no preset")


def indicator_of(result, name):
    with warnings.catch_warnings(action="ignore"):  # two records are too few for a variance
        try:
            found = INDICATORS[name](result)
        except ValueError:
            return xr.Dataset()  # the model has no such indicator
    return found if isinstance(found, xr.Dataset) else found.to_dataset(name=name)


def assert_alike(found, expected, what):
    assert set(found.variables) == set(expected.variables), what
    for name, values in expected.variables.items():
        assert found[name].attrs.get("units") == values.attrs.get("units"), name
        if values.dtype.kind == "f":
            # Rates that cancel are right to the rounding of their terms.
            noise = 1e-11 * np.abs(values.values[np.isfinite(values.values)]).max(initial=0)
            np.testing.assert_allclose(found[name], values, 1e-9, noise, err_msg=name)
        else:
            np.testing.assert_array_equal(found[name], values, name)


@FORMS
@pytest.mark.parametrize("cls", [c for c in library_processes() if not is_base(c)], ids=label)
@pytest.mark.filterwarnings("ignore:no process of this model reads species__r_max")
def test_numbers_units_and_indicators_are_the_same(cls, form):
    model, key, inputs, expected = in_a_host(cls)
    found = short_run(with_own(model, key, form(cls)), inputs)
    assert_alike(found, expected, "the result")
    for name in INDICATORS:
        assert_alike(indicator_of(found, name), indicator_of(expected, name), name)


@FORMS
def test_a_solver_is_searched_for_its_steady_state_in_the_same_way(form):
    models = SEA, with_own(SEA, "solver", form(solver.SemiImplicit))
    expected, found = (xss.steady_state(xss.create_setup(model), model) for model in models)
    assert found["years"] == expected["years"]
    close(found.sizespec.biomass(), expected.sizespec.biomass(), 1e-8)


@FORMS
@pytest.mark.parametrize(
    ("key", "cls", "inputs"),
    [
        ("plankton", plankton.Logistic, {}),
        ("fishing", fishing.Gears, {}),
        ("outside", encounter.ExternalFood, {"outside__curve": 1.0}),
    ],
)
def test_calibration_treats_it_in_the_same_way(key, cls, inputs, form):
    observed = OBSERVED.assign(
        age_mat=[1, 2, 3, 4, 5], yield_observed=OBSERVED.biomass_observed / 9
    )
    model, reports = SEA.update_processes({key: cls}), []
    for one in model, with_own(model, key, form(cls)):
        setup = xss.create_setup(one, inputs=inputs | {"fishing__effort": 0.5})
        reports.append(xss.calibrate(setup, one, observed, yields=True, resource_level=0.5).report)
    for name in ("h", "erepro", "catchability"):
        close(reports[1][name], reports[0][name], 1e-8)


@FORMS
def test_convergence_refines_a_grid_in_the_same_way(form):
    models = SEA, with_own(SEA, "grid", form(grid.SpeciesRange))
    setups = (xss.create_setup(model, years=2, inputs={"grid__classes": 20}) for model in models)
    expected, found = map(xss.convergence, setups, models)
    close(found["grid_error"].fillna(0), expected["grid_error"].fillna(0), 1e-8)
    assert found.attrs["advice"] == expected.attrs["advice"]


def edited(cls, old, new):
    module = ModuleType("edited")
    source = inspect.getsource(sys.modules[cls.__module__])
    assert old in source
    exec(source.replace(old, new), vars(module))
    return getattr(module, cls.__name__)


def test_an_edited_copy_is_not_taken_to_follow_the_library_s_formula():
    doubled = edited(encounter.WithExternalFood, "scale = external *", "scale = 2 * external *")
    model = SEA.update_processes({"encounter": encounter.WithExternalFood})
    results = [
        xss.run(xss.create_setup(one, 1, inputs={"encounter__external": e}), one, keep=["diet"])
        for one, e in [(model, 6.0), (with_own(model, "encounter", doubled), 3.0)]
    ]
    close(*(result["diet"].fillna(0) for result in results), atol=1e-10)

    wasteful = edited(growth.KappaRule, "kappa * self.assimilation[s],", "0.5 * kappa,")
    outputs = ["feeding__level", "feeding__intake", "maintenance"]
    result = simulate(with_own(xss.models.maury, "growth", wasteful), 0.01, outputs=outputs)
    with pytest.raises(ValueError, match="not known how edited.KappaRule pays"):
        result.sizespec.critical_feeding_level()


def test_a_subclass_with_a_hook_is_not_taken_to_follow_the_library_s_formula():
    @xs.process
    class Halved(growth.KappaRule):
        @kit.after_initialize
        def halve(self, rates):
            self.assimilation[:] /= 2

    outputs = ["feeding__level", "feeding__intake", "maintenance"]
    result = simulate(with_own(xss.models.maury, "growth", Halved), 0.01, outputs=outputs)
    with pytest.raises(ValueError, match="not known how .*Halved pays"):
        result.sizespec.critical_feeding_level()


def test_an_edited_allocation_is_told_what_its_critical_level_assumes():
    costly = edited(growth.Allocation, "self.assimilation[s]", "0.8 * self.assimilation[s]")
    outputs = ["feeding__level", "feeding__intake", "maintenance"]
    result = simulate(with_own(SEA, "growth", costly), 0.1, outputs=outputs)
    with pytest.warns(UserWarning, match="edited.Allocation has code of its own"):
        result.sizespec.critical_feeding_level()


@pytest.mark.parametrize("cls", [c for c in library_processes() if not is_base(c)], ids=label)
def test_its_facts_name_what_it_has(cls):
    model, key, inputs, _ = in_a_host(cls)
    member = plan_of(xss.create_setup(model, inputs=inputs, cells=cells_for(model)), model).start()
    facts, process = member.composition.facts(key), member.instance.processes[key]
    for name in (*facts.may_stay_zero, *facts.passes_on, *facts.shown_first, *facts.follows_pace):
        assert f"{key}__{name}" in member.composition.variables
    for name, dims in facts.table_dims.items():
        lengths = [member.state.size(dim) or int(member.value(dim)) for dim in dims]
        assert list(getattr(process, name).shape) == lengths, name
