"""What a result records of how it was made."""

import json
import platform
from functools import cache
from importlib.metadata import version
from types import FunctionType
from typing import Any

from xsizespec.engine.compiler.fingerprint import Fingerprint, digest, in_library
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.model.catalogue import declared_class

FORMAT = 1
FORMAT_KEY = "xsizespec_format"
START = "_start"


@cache
def _versions() -> dict[str, str]:
    packages = ("xsizespec", "xarray-simlab", "xarray", "numpy", "scipy", "numba", "zarr", "dask")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def class_name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _code(cls: type) -> str:
    """A hash of the methods that a user wrote; the library's go by its version."""
    methods = {
        (depth, name): Fingerprint(method).digest
        for depth, base in enumerate(cls.__mro__)
        if not in_library(base)
        for name, method in vars(base).items()
        if isinstance(method, FunctionType) and not name.startswith("__")
    }
    return digest(sorted(methods.items()))


def provenance(plan: Plan) -> dict[str, Any]:
    """Global attributes. Mappings are JSON text, as NetCDF has no nested attributes."""
    classes = {key: declared_class(cls) for key, cls in sorted(plan.composition.classes.items())}
    names = {key: class_name(cls) for key, cls in classes.items()}
    facts = {
        "processes": names,
        "process_code": {key: _code(cls) for key, cls in classes.items() if not in_library(cls)},
        "outputs": plan.recipe.outputs,
        "groups": {k: v for k, v in plan.composition.groups.items() if not k.startswith("before_")},
        "states": {
            "__".join(key): {
                "changes": [v.name for v in changes if v.spec.change_of],
                "loss_rates": [v.name for v in changes if v.spec.loss_rate_of],
                "holds_mass": plan.composition.by_key[key].spec.holds_mass,
            }
            for key, changes in plan.composition.changes.items()
        },
        "sweep": list(plan.sweep),
        "versions": _versions(),
    }
    return {
        "Conventions": "CF-1.11",
        FORMAT_KEY: FORMAT,
        **{f"xsizespec_{key}": json.dumps(value) for key, value in facts.items()},
    }


def recorded(attrs: Any, key: str) -> Any:
    return json.loads(attrs[f"xsizespec_{key}"])
