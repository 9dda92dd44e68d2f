"""The several resources that mizerMR adds to a saved model, each as a process of its own."""

import keyword
import re
from collections.abc import Iterator

import numpy as np

from process_library import resource
from xsizespec.engine.api import Model
from xsizespec.io.mizer._draft import Draft
from xsizespec.io.mizer._params import Params
from xsizespec.io.rdata.values import RValue

MAX_RESOURCES = 50
# Until mizer 3.1 the package replaced these two rates. Since then its class does that.
_RATES = {"Encounter": "mizerMREncounter", "ResourceMort": "mizerMRResourceMort"}


def names_used(params: Params) -> set[str]:
    """The class, extension, component and functions of mizerMR, if the model has them in full."""
    rates = params.rate_functions()
    replaced = {name for rate, name in _RATES.items() if rates.get(rate) == name}
    extensions = params.slots["extensions"].labels() if "extensions" in params.slots else []
    is_marked = "mizerMR" in [*params.slots["class"].texts(), *extensions]
    if params.inside("other_dynamics").text("MR") != "mizerMR_dynamics":
        return set()
    if len(replaced) == len(_RATES) or (is_marked and not replaced):
        return {"mizerMR", "mizerMRSim", "MR", *replaced}
    return set()


def _table(params: Params) -> dict[str, RValue]:
    new, old = params.inside("other_params", "MR"), params.inside("other_params", "other", "MR")
    return dict(new.entries("resource_params") or old.entries("resource_params"))


def _column(params: Params, name: str) -> list[str]:
    table = _table(params)
    return table[name].texts() if name in table else []


def obstacles(params: Params) -> Iterator[str]:
    if names_used(params):
        for name in dict.fromkeys(_column(params, "dynamics")):
            if name != "resource_semichemostat":
                yield f"the resource function {name} in mizerMR"
        if (own := params.text("resource_dynamics")) != "resource_constant":
            yield f"mizerMR together with {own} for mizer's own resource"
        if params.is_nonzero("use_predation_diffusion"):
            yield "mizerMR together with use_predation_diffusion"


def _key(draft: Draft, name: str) -> str:
    """A resource's own name, as far as that can be the key of a process."""
    key = re.sub(r"[^A-Za-z0-9]+", "_", name).strip("_")
    taken = {*draft.processes, *draft.labels["species"], "temperature", "starvation"}
    while not key[:1].isalpha() or key in taken or keyword.iskeyword(key) or hasattr(Model, key):
        key = f"resource_{key}".rstrip("_")
    if key != name:
        draft.notes.append(f"the resource {name!r} is the process {key!r}")
    return key


def add_resource(draft: Draft, name: str, cls: type, *parts: np.ndarray) -> None:
    start, regrowth, capacity, availability = parts
    draft.processes[key := _key(draft, name)] = cls
    draft.set(f"{key}__abundance", start * draft.params.width, "size")
    draft.set(f"{key}__regrowth_curve", regrowth, "size")
    draft.set(f"{key}__capacity", capacity, "size")
    draft.set(f"{key}__availability", availability, "species")


def add_resources(draft: Draft) -> None:
    params = draft.params
    if not names_used(params):
        return
    names, arrays = _column(params, "resource"), params.inside("other_params", "MR")
    if not 0 < len(names) == len(_column(params, "dynamics")) <= MAX_RESOURCES:
        raise ValueError(
            f"its resource_params must give the name and dynamics of 1 to {MAX_RESOURCES} resources"
        )
    shape = len(names), len(params.mass)
    start = params.inside("initial_n_other").array("MR", shape)
    regrowth, capacity = (arrays.array(name, shape) for name in ("rate", "capacity"))
    availability = arrays.array("interaction", (len(params.names), len(names)))
    for row, name in enumerate(names):
        parts = start[row], regrowth[row], capacity[row], availability[:, row]
        add_resource(draft, name, resource.SemiChemostat, *parts)


def state_at(sim: Params, row: int, times: int) -> np.ndarray:
    """The resources in one row of a run's `n_other`, which is a list by time and component."""
    cells = sim.entries("n_other")
    components = sim.slots["n_other"].dimnames(1) if cells else []
    if "MR" in components and len(cells) == times * len(components):
        state = cells[components.index("MR") * times + row][1].numbers()
        if state is not None:
            return state
    raise ValueError("its run has not saved the resources of mizerMR")
