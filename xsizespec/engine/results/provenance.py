"""What a result records of how it was made."""

import json
import platform
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from process_library._shared import SPECTRUM_STATES
from process_library.kit._groups import group_facts
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.model.catalogue import (
    class_name,
    declared_class,
    label,
)
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.flows import ends
from xsizespec.engine.model.formulas import formulas
from xsizespec.engine.model.per_model import per_model
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.first_hash import method_hash
from xsizespec.engine.results.format import AXES, FORCING_TIME, FORMAT, FORMAT_KEY, PER, PREFIX
from xsizespec.engine.results.variants import CLASS


@cache
def package_versions() -> dict[str, str]:
    packages = ("xsizespec", "xarray-simlab", "xarray", "numpy", "scipy", "numba", "zarr", "dask")
    return {"python": platform.python_version(), **{name: version(name) for name in packages}}


def _route(flow: Variable, composition: Composition) -> dict[str, Any]:
    """Describe a flow. `stops` names what counts the classes of a spectrum at either end."""
    assert flow.spec.flow
    source, target = ends(flow)
    spectra = (s for s in SPECTRUM_STATES if s.state in (source.shared_as, target.shared_as))
    stops = [composition.shared[spectrum.stop].name for spectrum in spectra]
    return vars(replace(flow.spec.flow, source=source.name, target=target.name)) | {"stops": stops}


@per_model
def _model_attributes(composition: Composition) -> tuple[dict[str, type], dict[str, str]]:
    """Return the user's classes, whose code may yet be edited, and the fixed attributes."""
    classes = {key: declared_class(cls) for key, cls in sorted(composition.classes.items())}
    groups = {k: v for k, v in composition.groups.items() if not k.startswith("before_")}
    # Such an output counts by its name alone, and must be missed if it is not saved.
    named: dict[str, list[str]] = {}
    for name, variable in composition.variables.items():
        group = variable.key[1]
        is_term = name in (*composition.inputs, *groups.get(group, ()))
        if group_facts(group).only_reports and not (is_term or variable.spec.gathered):
            named.setdefault(f"_named_{group}", []).append(name)
    facts = {
        "processes": {key: class_name(cls) for key, cls in classes.items()},
        "groups": groups | named,
        "formulas": {key: found for key, cls in classes.items() if (found := formulas(cls))},
        "states": {
            "__".join(key): {
                "changes": [v.name for v in changes if v.spec.change_of],
                "loss_rates": [v.name for v in changes if v.spec.loss_rate_of],
                "holds_mass": composition.by_key[key].spec.holds_mass,
            }
            for key, changes in composition.changes.items()
        },
        "versions": package_versions(),
    }
    if composition.flows:
        facts["flows"] = {flow.name: _route(flow, composition) for flow in composition.flows}
    # The same again for people, who see these in place of the JSON when they print a result.
    plain = {key + CLASS: label(cls) for key, cls in classes.items()}
    own = {key: cls for key, cls in classes.items() if not in_library(cls)}
    return own, plain | _as_attrs(facts)


@per_model
def process_marks(composition: Composition) -> dict[str, str]:
    """By role, the part of the record that each variable of that process carries itself."""
    fixed = _model_attributes(composition)[1]
    processes, groups = (json.loads(fixed[PREFIX + fact]) for fact in ("processes", "groups"))
    marks = {}
    for role, cls in processes.items():
        terms = {g: [n for n in names if n.startswith(f"{role}__")] for g, names in groups.items()}
        own = {group: names for group, names in terms.items() if names}
        marks[role] = json.dumps({"role": role, "class": cls, "groups": own})
    return marks


def named_axes(
    labels: Mapping[str, np.ndarray], inputs: Mapping[str, xr.Variable]
) -> dict[str, str]:
    """Record the axes that have names, each with an input that tells one label from a mean."""
    axes: dict[str, Any] = {
        dim: {"labels": values.tolist()}
        for dim, values in labels.items()
        if values.dtype.kind in "OUT"
    }
    for name, variable in inputs.items():
        axis = axes.get(str(variable.dims[0])) if len(variable.dims) == 1 else None
        if axis and "input" not in axis and variable.dtype.kind in "fi":
            values = variable.values.tolist()
            if all(abs(x - sum(values) / len(values)) > 1e-9 * x > 0 for x in values):
                axis |= {"input": name, "values": values}
    return {AXES: json.dumps(axes)}


def _as_attrs(facts: dict[str, Any]) -> dict[str, str]:
    return {PREFIX + key: json.dumps(value) for key, value in facts.items()}


def provenance(
    composition: Composition,
    outputs: Mapping[str, str | None],
    sweep: Iterable[str],
    per: str,
    clock: str,
) -> dict[str, Any]:
    """Write a result's global attributes. Mappings are JSON, as NetCDF cannot nest attributes."""
    own, fixed = _model_attributes(composition)
    hashes = {key: content_hash(cls) for key, cls in own.items()}
    facts = {
        "process_code": {key: found.digest for key, found in hashes.items()},
        "process_checks": {
            key: {"methods": method_hash(cls), "unhashable": hashes[key].unchecked}
            for key, cls in own.items()
        },
        "outputs": outputs,
        "sweep": list(sweep),
    }
    return {
        "Conventions": "CF-1.11",
        **({PER: per} if per else {}),
        FORMAT_KEY: FORMAT if clock == FORCING_TIME else 1,
        **fixed,
        **_as_attrs(facts),
    }
