"""The public names and signatures. A release may add lines to surface.txt, and remove none.

After adding to the surface on purpose: python -m tests.test_surface
"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path
from pkgutil import walk_packages

import attr
import xarray as xr

import process_library
import xsizespec as xss
from process_library import kit
from process_library.kit._groups import GROUPS, needs_no_reader
from xsizespec import _cli, _experiment
from xsizespec.engine.model.catalogue import label, library_processes, public_module

PINNED = Path(__file__).with_name("surface.txt")


def signature(name, function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values()]
    return f"{name}{found.replace(parameters=bare, return_annotation=found.empty)}"


def members(name, cls):
    for short, member in inspect.getmembers(cls):
        owner = next((base for base in cls.__mro__ if short in vars(base)), object)
        if not short.startswith("_") and owner.__module__.startswith("xsizespec"):
            full = f"{name}.{short}"
            yield signature(full, member) if callable(member) else full


def exported(module):
    for short in module.__all__:
        name, value = f"{module.__name__}.{short}", getattr(module, short)
        if inspect.ismodule(value):
            yield from exported(value)
        elif isinstance(value, xss.Model):
            yield f"{name}: " + " ".join(sorted(value))
        elif not callable(value):
            yield f"{name} = {value}"
        elif isinstance(value, type) and issubclass(value, Exception):
            yield f"{name}: {value.__base__.__name__}"
        else:
            yield signature(name, value)
            result = inspect.signature(value).return_annotation
            if hasattr(result, "_fields"):
                yield f"{name} returns " + " ".join(result._fields)
                yield from members(f"{name}()", result)
            if dataclasses.is_dataclass(result):
                yield f"{name} returns " + " ".join(f.name for f in dataclasses.fields(result))
            if isinstance(value, type):
                yield from members(name, value)


def processes():
    for cls in library_processes():
        yield label(cls)
        for field in attr.fields(cls.__xsimlab_cls__):
            about = field.metadata
            if about["var_type"].value in ("variable", "on_demand", "index"):
                groups = [group for group in about["groups"] if not needs_no_reader(group)]
                shared = [about.get("global_name"), *groups]
                facts = [about["intent"].value, about["attrs"]["units"], *filter(None, shared)]
                yield f"{label(cls)}.{field.name}: " + ", ".join(facts)
                if "catch" in about["groups"]:
                    yield f"{label(cls)}.{field.name} joins catch"


def commands():
    (choice,) = _cli._parser()._subparsers._group_actions
    for name, parser in choice.choices.items():
        for action in parser._actions:
            yield f"command {name} {' '.join(action.option_strings) or action.dest}"


def surface():
    return {
        *exported(xss),
        *exported(process_library),
        *members("Dataset.sizespec", xr.Dataset.sizespec),
        *members("DataArray.sizespec", xr.DataArray.sizespec),
        *processes(),
        *exported(kit),
        *(
            f"group {name}: {dims}"
            for name in GROUPS
            if name[0] != "_"
            for dims in GROUPS[name].dims
        ),
        *commands(),
        *(f"style xsizespec.{p.stem}" for p in Path(xss.__file__).parent.glob("*.mplstyle")),
        *(f"experiment {key}" for key in _experiment._KEYS),
    }


def pinned_lines():
    return set(PINNED.read_text("utf-8").splitlines())


def still_serves(old, new):
    """Whether a signature takes every call that an older one took, with the same defaults."""
    (name, _, before), (same, _, after) = (line.partition("(") for line in (old, new))
    if name != same or not re.fullmatch(r"[\w.]+", name) or not before:
        return False
    was, now = (
        inspect.signature(eval(f"lambda {text[:-1]}: 0", {"inf": 1e999, "nan": "nan"})).parameters
        for text in (before, after)
    )
    positional = [key for key, p in was.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
    return (
        list(now)[: len(positional)] == positional
        and all(now.get(key) == p for key, p in was.items())
        and all(p.default is not p.empty for key, p in now.items() if key not in was)
    )


def test_a_signature_may_only_gain_options():
    assert still_serves("f(a, *, b=1, **more)", "f(a, c=2, *, d=3, b=1, **more)")
    for new in ["f(a, b=2)", "f(a, c=0, b=1)", "f(a, *, b=1)", "f(a, b=1, *, c)", "g(a, b=1)"]:
        assert not still_serves("f(a, b=1)", new), new


def test_the_surface_is_the_pinned_one():
    pinned, found = pinned_lines(), surface()
    lost = [old for old in pinned - found if not any(still_serves(old, new) for new in found)]
    assert not lost, "users rely on these"
    assert not found - pinned, "these would become public"


def test_every_role_module_lists_all_its_processes():
    for found in walk_packages(process_library.__path__, "process_library."):
        if "._" not in found.name and found.name != kit.__name__:
            module = import_module(found.name)
            defined = {
                name
                for name, value in vars(module).items()
                if isinstance(value, type) and public_module(value) == found.name and name[0] != "_"
            }
            assert defined == set(module.__all__), found.name


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in sorted(pinned_lines() | surface())), "utf-8")
