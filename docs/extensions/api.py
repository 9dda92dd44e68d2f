"""The reference of functions, classes, indicators, plots and presets, from their docstrings."""

import inspect
from importlib import import_module

import xarray as xr

import xsizespec as xss
from docs.extensions.markup import entry, page, rst, table
from process_library import kit
from xsizespec.advice.reference_points import ReferencePoints
from xsizespec.calibration.matching import Calibration
from xsizespec.engine.model.catalogue import declared_class, label
from xsizespec.fitting.fit import Fit

# The names of `xsizespec` by task. A test fails if one is left out.
TASKS = {
    "running": (
        "Running a model",
        "create_setup run steady_state convergence forcing SimulationError",
    ),
    "advice": ("Analysing a steady state", "continuation sensitivity reference_points"),
    "models": (
        "Building and saving a model",
        "Model kernel save_model load_model rebuild KernelError",
    ),
    "reading": ("Reading and writing files", "read_species read_effort read_mizer write_mizer"),
    "observations": ("Matching observations", "calibrate fit Objective"),
}
MODEL_PAGES = {"community": "multispecies", "trait_based": "multispecies"}
# Python keeps no docstring for a constant.
CONSTANTS = {
    "SPECTRA": "The dimensions of a variable that has a value for each species and size class.",
    "UNSET": "The default of an input that the process works out for itself. See `kit.is_set`.",
}


def _members(cls):
    """The public methods and properties that this library gave a class."""
    return [
        name
        for name in dir(cls)
        if not name.startswith("_")
        and next(b for b in cls.__mro__ if name in vars(b)).__module__.startswith("xsizespec")
    ]


def _documented(module, name):
    value, path = getattr(module, name), f"{module.__name__}.{name}"
    if not callable(value):
        return rst(
            f".. py:data:: {name}",
            f"   :module: {module.__name__}",
            f"   :value: {value!r}",
            "",
            f"   {CONSTANTS[name]}",
        )
    if not isinstance(value, type):
        return rst(f".. autofunction:: {path}")
    if issubclass(value, Exception):
        return rst(f".. autoexception:: {path}")
    members = ", ".join(_members(value))
    return rst(f".. autoclass:: {path}", *([f"   :members: {members}"] if members else []))


def _summary(module, names):
    options = [".. autosummary::", "   :signatures: none", ""]
    return rst(f".. currentmodule:: {module}", *options, *(f"   {name}" for name in names))


def _listing(module, names):
    summary = _summary(module.__name__, [name for name in names if name not in CONSTANTS])
    return page(summary, *(_documented(module, name) for name in names))


def _module(module):
    return page(rst(f".. automodule:: {module.__name__}"), _listing(module, module.__all__))


def _accessor(plots):
    names = [n for n in _members(xr.Dataset.sizespec) if n.startswith("plot") == plots]
    rows = [
        [f"`{name}()`", inspect.getdoc(getattr(xr.Dataset.sizespec, name)).split("\n\n")[0]]
        for name in names
    ]
    return page(
        table(["Method", "Summary"], [[name, " ".join(text.split())] for name, text in rows]),
        *(rst(f".. automethod:: xarray::Dataset.sizespec.{name}") for name in names),
    )


def _preset(name):
    model = getattr(xss.models, name)
    roles = [[f"`{key}`", f"`{label(declared_class(type(model[key])))}`"] for key in sorted(model)]
    return page(
        entry("data", name, "xsizespec.models"),
        f"## {name}",
        inspect.getdoc(import_module(f"xsizespec.models._{name}")),
        f"[The model's page](../models/{MODEL_PAGES.get(name, name)}.md) has its equations.",
        table(["Role", "Process"], roles),
    )


def pages():
    """Each page's text, by the name of its file."""
    theory = [getattr(xss.theory, name) for name in xss.theory.__all__]
    found = {
        key: [f"# {title}", _listing(xss, names.split())] for key, (title, names) in TASKS.items()
    }
    found["observations"] += [
        "## What calibrate and fit return",
        rst(f".. autoclass:: {Calibration.__module__}.Calibration()"),
        rst(f".. autoclass:: {Fit.__module__}.Fit()", "   :members: project, bands, draws, plot"),
    ]
    found["advice"] += [
        "## What these return",
        rst(f".. autoclass:: {ReferencePoints.__module__}.ReferencePoints()"),
        rst(".. automethod:: xarray::DataArray.sizespec.plot_ranked"),
    ]
    found["indicators"] = [
        entry("attribute", "Dataset.sizespec", "xarray"),
        "# Indicators",
        "These are methods of a result, as in `out.sizespec.biomass()`.",
        _accessor(plots=False),
    ]
    found["plots"] = [
        "# Plot methods",
        "These are methods of a result, as in `out.sizespec.plot_spectrum()`.",
        _accessor(plots=True),
    ]
    found["presets"] = [
        entry("module", "xsizespec.models"),
        "# Presets",
        "Each is a `Model` in `xss.models`. In a terminal, `xsizespec describe NAME` lists its "
        "inputs with their values.",
        *map(_preset, xss.models.__all__),
    ]
    found["kit"] = ["# The kit", _module(kit)]
    found["fishmip"] = ["# FishMIP", _module(xss.fishmip)]
    found["theory"] = [
        "# Closed forms",
        rst(".. automodule:: xsizespec.theory"),
        *(page(f"## {m.__name__.removeprefix('xsizespec.')}", _module(m)) for m in theory),
    ]
    return {f"api.{key}.md": page(*parts) for key, parts in found.items()}


def overview():
    """Links to the pages, and a line for each name of `xsizespec`."""
    links = [f"- [](generated/{name})" for name in pages()]
    names = [name for _, names in TASKS.values() for name in names.split()]
    return page("\n".join(links), "## The names of xsizespec", _summary("xsizespec", names))
