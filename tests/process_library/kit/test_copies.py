"""The library's role modules, copied into a user's module, give the same numbers."""

import ast
import inspect
import sys
from importlib import import_module
from types import ModuleType

import pytest

import xsizespec as xss
from process_library import kit
from process_library.kit._hooks import is_base
from tests.helpers import XIA, close, simulate
from xsizespec.engine.model.catalogue import library_processes

SEA, MAURY, ARINO = xss.models.multispecies, xss.models.maury, xss.models.arino
ROLES = ["feeding", "encounter", "growth", "metabolism", "mortality", "reproduction"]
ROLES += ["recruitment", "fishing", "resource", "temperature"]
# Where a class does not fit the multispecies model.
HOSTS = {
    "growth.FixedEfficiency": XIA,
    "growth.FromKills": ARINO,
    "growth.KappaRule": MAURY,
    "growth.Prescribed": ARINO,
    "mortality.DensityDependent": XIA,
    "reproduction.Allometric": XIA,
    "reproduction.Prescribed": ARINO,
}
KEYS = {"Starvation": "starvation", "ExternalFood": "external_food"}
LIMITS = {"species__temp_min": [0, 2, 4, 6, 10], "species__temp_max": 22}
INPUTS = {
    "encounter.ExternalFood": {"external_food__curve": 3.0},
    "encounter.WithExternalFood": {"encounter__external": 3.0},
    "metabolism.WithActivity": {"metabolism__activity": 0.2},
    "fishing.Gears": {"fishing__effort": 0.7},
    "resource.Pool": {"resource__supply": 1e11},
    "temperature.Arrhenius": {"temperature__celsius": 20},
    "temperature.Niche": LIMITS,
    "temperature.NicheByRealm": LIMITS | {"temperature__celsius": [8.0, 19.0]},
}


def library(role):
    return import_module(f"process_library.{role}")


CLASSES = [
    f"{role}.{name}"
    for role in ROLES
    for name in library(role).__all__
    if not is_base(getattr(library(role), name))
]


@pytest.mark.parametrize("role", ROLES)
def test_only_public_names_are_used(role):
    for node in ast.walk(ast.parse(inspect.getsource(library(role)))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("process_library"):
            assert (node.module, [name.name for name in node.names]) == ("process_library", ["kit"])
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "kit":
            assert node.attr in kit.__all__


@pytest.mark.parametrize("name", CLASSES)
def test_a_copy_gives_the_same_numbers(name, monkeypatch):
    role, short = name.split(".")
    mine = ModuleType(f"my_{role}")
    monkeypatch.setitem(sys.modules, mine.__name__, mine)
    exec(inspect.getsource(library(role)), vars(mine))
    host, key = HOSTS.get(name, SEA), KEYS.get(short, role)
    original = host.update_processes({key: getattr(library(role), short)})
    copy = host.update_processes({key: getattr(mine, short)})
    inputs = {k: v for k, v in original.reference_inputs.items() if k.startswith(f"{key}__")}
    years = 3 if host is SEA else 0.1
    expected, found = (simulate(m, years, inputs | INPUTS.get(name, {})) for m in (original, copy))
    close(
        found.sizespec.spectrum(by_species=True), expected.sizespec.spectrum(by_species=True), 1e-10
    )
    close(found.sizespec.catch(), expected.sizespec.catch(), 1e-10)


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


def test_a_copy_of_the_seabed_gives_the_same_numbers(monkeypatch):
    original, copies = xss.models.dbpm, {}
    for key, cls in original._classes.items():
        if cls.__module__ in SEABED:
            mine = ModuleType(f"my_{key}")
            monkeypatch.setitem(sys.modules, mine.__name__, mine)
            exec(inspect.getsource(sys.modules[cls.__module__]), vars(mine))
            copies[key] = getattr(mine, cls.__name__)
    assert len(copies) == 10
    models = original, original.update_processes(copies)
    expected, found = (simulate(model, 2, dict(original.reference_inputs)) for model in models)
    for name in ("community__abundance", "detritus__biomass"):
        close(found[name], expected[name], 1e-10)
