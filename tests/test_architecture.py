"""The rules of docs/architecture.md that import-linter cannot see."""

import ast
import re
from importlib import import_module
from pathlib import Path

import pytest

import xsizespec
from process_library._shared import SHARED
from process_library.kit._groups import GROUPS
from xsizespec.engine import api
from xsizespec.engine.model.catalogue import declared_variables, library_processes

PACKAGE = Path(xsizespec.__file__).parent
ENGINE = PACKAGE / "engine"
# The axes that every model has, and the two variables through which the loop talks to a solver.
STRUCTURE = {"species", "size", "edge", "span", "dt", "step_control", "solver__dt", "random__seed"}


def nodes(folder, kind):
    for path in sorted(folder.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, kind):
                yield path.relative_to(PACKAGE).as_posix(), node


def texts(folder):
    return [(path, n.value) for path, n in nodes(folder, ast.Constant) if isinstance(n.value, str)]


def shared_names():
    declared = (v for cls in library_processes() for v in declared_variables(cls).values())
    return {v["global_name"] for v in declared if v.get("global_name")}


def test_the_engine_names_no_ecological_variable():
    names = (shared_names() | GROUPS.keys()) - STRUCTURE
    is_variable = re.compile(r"[a-z]+__[a-z_]+").fullmatch
    found = {
        (path, text)
        for path, text in texts(ENGINE)
        if text in names or (is_variable(text) and text not in STRUCTURE)
    }
    # Stores of the first release lack these two inputs.
    assert found == {
        ("engine/store/resume.py", n) for n in ("grid__base_classes", "community__reach")
    }


def test_every_shared_name_with_facts_is_one_that_the_library_gives():
    assert SHARED.keys() <= shared_names()


def test_only_the_results_package_knows_the_attributes_of_a_result():
    knowing = {path for path, text in texts(PACKAGE) if re.fullmatch(r"xsizespec_[a-z_]*", text)}
    assert knowing == {
        "engine/results/format.py",
        "engine/results/variants.py",
        # These two are the store's own, and are never in a result.
        "engine/store/location.py",
        "engine/store/names.py",
    }


def test_private_names_of_xarray_and_pandas_stand_in_one_module():
    private = {"_variables", "_coords", "_coord_names", "_indexes", "_dims", "_data", "_in_memory"}
    private |= {"_construct_direct", "_replace_with_new_dims", "_simple_new"}
    using = {
        path
        for path, node in nodes(PACKAGE, ast.Attribute)
        if node.attr in private and getattr(node.value, "id", "") != "self"
    }
    imported = (node.module for _, node in nodes(PACKAGE, ast.ImportFrom))
    assert using == {"_shortcuts.py"}
    assert not [name for name in imported if re.match(r"(xarray|pandas)\.(core|_)", name)]


def test_the_api_offers_just_what_it_declares_and_all_of_it_is_used():
    tree = ast.parse(Path(api.__file__).read_text("utf-8"))
    declared = {
        alias.name: node.module
        for node in ast.walk(tree)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("xsizespec")
        for alias in node.names
    }
    for name, module in declared.items():
        assert getattr(api, name) is getattr(import_module(module), name)
    assert {name for names in api._LAZY.values() for name in names} <= declared.keys()
    asking = (node for _, node in nodes(PACKAGE, ast.ImportFrom) if node.module == api.__name__)
    assert declared.keys() - {alias.name for node in asking for alias in node.names} <= {
        "StateLayout",  # a member gives these
        "Timing",
    }
    with pytest.raises(AttributeError, match="Simulation"):
        _ = api.Simulation
