"""The species table, and the values that hold for the whole model."""

from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from process_library import transport
from process_library.kit._masses import count_below
from xsizespec.io.mizer._ties import for_mizer
from xsizespec.io.mizer._writer.rates import Table, capacity, regrows
from xsizespec.io.mizer._writer.roles import RECRUITMENT, RESOURCE
from xsizespec.io.mizer._writer.source import Source

_RENAMED = {"r_max": "R_max", "e_ext": "E_ext"}


def _traits(source: Source) -> dict[str, np.ndarray]:
    """The completed traits, with any input that was given to a process in place of its trait."""
    member = source.member
    traits = {name: values for name, values in source.traits.items() if values.ndim}
    for trait, (reader, *others) in member.composition.readers.items():
        if reader.name in member.inputs and not others:
            given = member.inputs[reader.name]
            traits[trait] = np.where(pd.isna(given), traits[trait], given)
    # An age that was derived from k_vb would pass for an observed one.
    age = member.inputs.get(source.name("species", "age_mat"), np.nan)
    traits["age_mat"] = np.broadcast_to(age, len(source.names))
    # mizer works out the formula even where a stored kernel replaces it, and needs it sound.
    kinds, weights = traits["pred_kernel_type"], member.value("preference").values
    is_unsound = (kinds == "box") & ~(traits["ppmr_min"] < traits["ppmr_max"])
    is_unsound |= ~weights.reshape(len(kinds), -1).any(axis=1)
    traits["pred_kernel_type"] = np.where(is_unsound, "lognormal", kinds)
    return {_RENAMED.get(name, name): values for name, values in traits.items()}


def species_columns(source: Source, observations: pd.DataFrame | None) -> dict[str, np.ndarray]:
    """The columns of mizer's species table, some of which may be empty."""
    columns = _traits(source)
    fish = source.mass[source.fish]
    # The side makes no difference to eggs on the first class, or to a w_max on the last.
    for name, classes in {"w_min": fish[1:], "w_max": fish[:-1], "w_repro_max": fish}.items():
        columns[name] = for_mizer(columns[name], classes)
    columns["alpha"] = source.value("growth", "assimilation")
    # In mizer, half of the spawn is female.
    females, efficiency = (source.value("reproduction", x) for x in ("females", "efficiency"))
    columns["erepro"] = 2 * females * efficiency
    for variable, column in RECRUITMENT[source.cls("recruitment")][1].items():
        columns[column] = source.value("recruitment", variable)
    if observations is not None:
        for name, observed in observations.reindex(source.names).items():
            columns[name] = np.where(observed.isna(), columns.get(name, np.nan), observed)
    return columns


def species_table(source: Source, columns: dict[str, np.ndarray]) -> Table:
    filled = [(name, values) for name, values in columns.items() if not pd.isna(values).all()]
    return [("species", source.names), *filled]


def _cutoff(source: Source) -> float:
    """A mass at which the plankton's capacity ends, which is its `max_mass` if that is true."""
    stated = float(source.value("plankton", "max_mass")) if regrows(source) else np.nan
    stated = 10.0 if np.isnan(stated) else stated
    filled = len(np.trim_zeros((capacity(source) > 0) | (source.plankton_start > 0), "b"))
    if count_below(source.mass, stated) == filled:
        return stated
    return source.mass[0] * np.exp(source.shared("log_step") * (filled - 0.5))


def settings_table(source: Source, amounts_per: str) -> Table:
    settings: dict[str, Any] = {
        "kappa": source.traits["kappa"],
        "lambda": source.traits["lambda"],
        "n": source.traits["scaling"],
        "r_pp": source.value("plankton", "regrowth") if regrows(source) else 10.0,
        "w_pp_cutoff": _cutoff(source),
        "resource_dynamics": RESOURCE[source.cls("plankton")],
        "RDD": RECRUITMENT[source.cls("recruitment")][0],
        "use_predation_diffusion": source.cls("transport") is transport.DiffusiveFromFeeding,
        "dt": 1 / ceil(1 / source.member.step - 1e-9),  # a year is cut into equal steps
        "amounts_per": amounts_per,
    }
    return [(name, [value]) for name, value in settings.items()]
