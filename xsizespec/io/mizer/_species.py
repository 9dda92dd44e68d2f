"""The species table, the grid, the start and the observations of a saved model."""

import attr
import numpy as np
import pandas as pd

from process_library.kit._spec import SPEC
from process_library.species import _COLUMNS, Traits
from xsizespec.io.mizer._draft import Draft
from xsizespec.io.mizer._gears import add_yields
from xsizespec.io.mizer._ties import keep_below

# No array stands in for these, so a value that is out of range is an error.
_NEEDED = {"w_min", "w_max", "w_inf", "alpha", "erepro", "interaction_resource"}
_NEEDED |= {"r_max", "ricker_b", "constant_reproduction"}
_OBSERVED = ("_observed", "_cutoff", "_cutoffLow", "_cutoffHigh")


def _allowed(name: str, values: np.ndarray) -> np.ndarray:
    """A column, with a gap for each value that the trait cannot have."""
    declared = attr.fields_dict(Traits)[name]  # type: ignore[arg-type]
    for is_wrong, _ in declared.metadata[SPEC].limits():
        values = np.where(is_wrong(values), np.nan, values)
    return values


def _names(draft: Draft) -> list[str]:
    names = list(draft.params.names)
    if "plankton" in names:
        names[names.index("plankton")] = "plankton (species)"
        draft.notes.append(
            "the species 'plankton' is renamed 'plankton (species)', as that is our name for the "
            "resource"
        )
    return names


def add_species(draft: Draft) -> None:
    params, names = draft.params, _names(draft)
    draft.labels |= {"species": np.array(names, object), "prey": np.array(names, object)}
    draft.inputs["species__name"] = names
    columns = {name: params.column(name) for name in _COLUMNS}
    # Until mizer 3 the largest mass, the asymptotic one and that of full reproduction were one.
    for name, other in [("w_max", "w_inf"), ("w_repro_max", "w_max"), ("w_inf", "w_repro_max")]:
        columns[name] = np.where(np.isnan(columns[name]), columns[other], columns[name])
    # Eggs cannot be below the first class for fish, whatever the rounding.
    columns["w_min"] = keep_below(columns["w_min"], params.mass[params.below + 1 :])
    columns["w_repro_max"] = keep_below(columns["w_repro_max"], params.mass)
    for name, values in columns.items():
        values = values if name in _NEEDED else _allowed(name, values)
        if not np.isnan(values).all():
            draft.set(f"species__{name}", values, "species")
    interaction = params.array("interaction", (len(names), len(names)))
    draft.set("species__interaction", interaction, "species", "prey")
    for name, stored in {"kappa": "kappa", "decline": "lambda", "scaling": "n"}.items():
        if 0 < (value := params.resource(stored)) < np.inf:
            draft.inputs[f"species__{name}"] = value


def add_grid(draft: Draft) -> None:
    params = draft.params
    draft.labels["size"] = params.mass
    draft.set("grid__masses", params.mass, "size")
    draft.inputs["grid__plankton_classes"] = params.below
    step = params.inside("metadata").numbers("dt")  # a run's, or else as write_mizer leaves it
    draft.inputs["solver__dt"] = step.item() if step.size == 1 else 0.1


def add_start(draft: Draft) -> None:
    """Add the fish, with all classes that they fill or can grow into: mizer has no bound there."""
    params = draft.params
    start, index = params.by_size("initial_n"), np.arange(len(params.mass))
    draft.set("community__curve", start, "species", "size")
    (community,) = draft.formulas("community")
    first, stop = community.first, community.stop
    if (stray := (start * (index < first[:, None])).any(axis=1)).any():
        draft.notes.append(
            f"the start has {', '.join(draft.labels['species'][stray])} below the egg size, and "
            "those fish are left out"
        )
    last = np.maximum((index * (start > 0)).max(axis=1), stop - 1)
    if "transport__curve" not in draft.inputs:
        ends = (params.by_size("psi") == 1) & (index >= last[:, None])
        last = np.where(ends.any(axis=1), ends.argmax(axis=1), index[-1])
    if (last >= stop).any():
        draft.set("community__reach", np.where(last >= stop, params.mass[last], 0.0), "species")


def add_observations(draft: Draft) -> None:
    params = draft.params
    names = [name for name in params.table if name.endswith(_OBSERVED) or name == "age_mat"]
    table = pd.DataFrame(
        {name: params.column(name) for name in names},
        pd.Index(draft.labels["species"], name="species"),
    )
    table["yield_observed"] = add_yields(draft)
    table = table.dropna(axis=1, how="all")
    draft.observations = table if len(table.columns) else None
