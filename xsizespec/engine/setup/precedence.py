"""The one rule for which value an input takes, whichever way it is given.

From weakest to strongest: the class's default, a value derived from traits, the model's own, the
continued member's, and the setup's. Giving an input changes that input and what is derived from it,
and nothing else. So naming species or gears keeps what the model holds for those of the same names.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.format import LISTS_PAIRS
from xsizespec.engine.setup.arrays import labelled_array
from xsizespec.engine.setup.assumed import assumed_cells
from xsizespec.engine.setup.own import Own, class_defaults, dims_of, relabelled, spread, with_labels
from xsizespec.engine.setup.parts import input_name


@dataclass
class Resolved:
    """The values of a model under the inputs of one call."""

    own: Own
    given: dict[str, Any]  # with a table's gaps filled from the model, and None for what is unset
    kept: dict[str, Any]  # the model's own values, on the species and gears that are named
    # For each dim that is named anew and keeps the model's values, its names and their former ones.
    named: dict[str, dict[str, str]] = field(default_factory=dict)
    are_examples_gone: bool = False  # a preset's species have given way to a table
    losses: list[str] = field(default_factory=list)  # of the model's values, in words

    def wholes(self, continued: Mapping[str, Any]) -> dict[str, Any]:
        """Choose the value of each input that has one, before any of its parts is set."""
        defaults = class_defaults(self.own.composition)
        chosen = {n: v for n, v in {**self.given, **continued}.items() if "[" not in n}
        values = defaults | self.kept | chosen
        values |= {name: defaults.get(name) for name, value in chosen.items() if value is None}
        return {name: value for name, value in values.items() if value is not None}

    def is_kept(self, dim: str) -> xr.Variable:
        """Mark the labels along a dim that is named anew, for which the model has its values."""
        if dim not in self.named:
            return xr.Variable((), False)
        return xr.Variable(dim, np.isin([*self.named[dim].values()], self.own.labels[dim]))

    def former(self, name: str) -> xr.DataArray | None:
        """Return what the model alone has for an input, under the names that are given now."""
        is_trait = self.own.composition.inputs[name].key[0] == self.own.composition.table
        array = self.own.traits.get(name) if is_trait and not self.own.traits_by_cell else None
        array = self.own.array(name) if array is None else array
        if array is None:
            return None
        for dim, names in self.named.items():
            if dim in array.coords:
                array = array.reindex({dim: list(names.values())}).assign_coords({dim: list(names)})
        return array


def _saved_with_curves(model: Model) -> dict[str, list[str]]:
    """By stored curve, the inputs that were saved along with it."""
    composition, found = model._composition, dict[str, list[str]]()
    for key in composition.classes:
        for curve, others in composition.facts(key).saved_with_curve.items():
            names = (f"{key}__{other}" for other in others)
            saved = [name for name in names if Origin.SAVED in model._origin(name)]
            if f"{key}__{curve}" in model.reference_inputs:
                found[f"{key}__{curve}"] = [n for n in saved if n in model.reference_inputs]
    return found


def _with_companions(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    """Unset, with a curve, whatever was saved along with it."""
    unset = [key for key, value in given.items() if value is None]
    companions = _saved_with_curves(model) if unset else {}
    more = {
        other + key.removeprefix(input_name(key)): None
        for key in unset
        for other in companions.get(input_name(key), ())
        if other not in given
    }
    return {**more, **given}


def _is_renaming(found: Resolved, naming: Variable, old: list[str], new: list[str]) -> bool:
    """Whether new names stand in the places of old ones, with no table to describe them."""
    if len(old) != len(new) or any(name in old and name != old[k] for k, name in enumerate(new)):
        return False
    for key, value in found.given.items():
        variable = found.own.composition.inputs[input_name(key)]
        if variable is naming or "[" in key or value is None or variable.key[0] != naming.key[0]:
            continue
        own = [dim for dim in dims_of(variable, value) if dim != "time"]
        if own and (variable.field.metadata["static"] or len(own) > 1):
            return False
    return True


def _loss(naming: Variable, old: list[str], new: list[str], names: list[str]) -> str:
    dim = naming.widest[0]
    plural = dim if dim.endswith("s") else f"{dim}s"
    said = [f"{naming.name} has other {plural} than the model."]
    if gone := [name for name in old if name not in new]:
        said.append(f"The model's values for {listed(gone)} are left out, in {listed(names)}.")
    if added := [name for name in new if name not in old]:
        said.append(f"It has none for {listed(added)}, so those take the defaults.")
    if hasattr(Model, f"add_{plural}"):
        said.append(f"To edit the model, use model.add_{plural}, drop_{plural} or rename.")
    return " ".join(said)


def _name_axis(found: Resolved, naming: Variable, keep_examples: bool) -> None:
    """Move the model's values to the names that are given for an axis."""
    own, inputs, dim = found.own, found.own.composition.inputs, naming.widest[0]
    along = [name for name in own.along([dim]) if name in found.kept]
    chosen = [n for n in along if own.model._origin(n) not in Origin.PRESET | Origin.DEFAULT]
    is_matched = own.model._is_matched and dim == "species"
    if not (chosen or is_matched or keep_examples):  # a preset's examples give way wholesale
        found.kept = {name: value for name, value in found.kept.items() if name not in along}
        found.are_examples_gone |= bool(along)
        return
    if dim not in own.labels:
        return
    old = list(map(str, own.labels[dim]))
    new = list(map(str, np.atleast_1d(labelled_array(naming, found.given[naming.name]).values)))
    if len(set(new)) < len(new):
        return  # its process will refuse them
    dims, is_renamed = own.dims_named_by(naming), _is_renaming(found, naming, old, new)
    former = dict(zip(new, old if is_renamed else new, strict=True))
    found.named |= dict.fromkeys(dims, former)
    if old != new and not own.composition.has_equations:
        for state in (v for v in own.composition.states if v.name in found.kept and not is_renamed):
            raise ValueError(
                f"the model starts from its own {state.name}, which holds only for the {dim} "
                f"{listed(old)}, in that order"
            )
    if {*former.values()} - {*old}:  # what was saved with a curve holds only where the curve does
        for name in found.kept.keys() & {*chain(*_saved_with_curves(own.model).values())}:
            array = with_labels(inputs[name], found.kept[name], own.labels)
            found.kept[name] = spread(array, [dim] * (dim in inputs[name].widest), own.labels)
    for name, value in list(found.kept.items()):
        if inputs[name] is naming or {*dims}.isdisjoint(dims_of(inputs[name], value)):
            continue
        if {*old}.isdisjoint(former.values()):
            del found.kept[name]
        elif found.given.get(name, value) is not None:
            held: Any = own.array(name) if value is own.model.reference_inputs[name] else value
            array = relabelled(inputs[name], held, dims, np.array([*former.values()], object))
            labels = {d: np.array(new, object) for d in dims if d in array.dims}
            found.kept[name] = array.assign_coords(labels)
    lost = [name for name in chosen if name != naming.name]
    if lost and {*former.values()} != {*old}:
        found.losses.append(_loss(naming, old, new, lost))


def _pairs_in_model(found: Resolved, variable: Variable) -> xr.DataArray | None:
    """Return the model's values for the pairs that it has in use, and NaN for all others."""
    own, role = found.own, variable.key[0]
    if not (own.labels and (array := own.array(variable.name)) is not None):
        return None
    array = spread(array, variable.widest, own.labels)
    in_use = array != ("" if variable.spec.text else 0)
    listing = own.array(f"{role}__{variable.spec.listed_by}") if variable.spec.listed_by else None
    if listing is not None and listing.attrs.get(LISTS_PAIRS):
        in_use = in_use | (listing != "")
    return array.where(in_use)


def _fill_gaps(found: Resolved, name: str) -> None:
    """Give the cells that a table leaves open, or only assumes, the values of the model."""
    own, value = found.own, found.given[name]
    variable = own.composition.inputs[name]
    is_example = not found.named and own.model._origin(name) in Origin.PRESET | Origin.DEFAULT
    if is_example or not isinstance(value, xr.DataArray) or "time" in value.dims:
        return
    if (is_open := assumed_cells(value)) is not None:
        held = _pairs_in_model(found, variable)
    elif variable.has_gaps or (variable.spec.text and not value.attrs.get(LISTS_PAIRS)):
        held = found.kept.get(name)
        is_open = value == "" if variable.spec.text else value.isnull()
        if held is None or callable(held) or not is_open.any():
            return
        held = with_labels(variable, held, own.labels)
    else:
        return
    if held is not None and {*held.dims} <= {*value.indexes}:
        held = held.reindex({dim: value[dim].values for dim in held.dims})
        found.given[name] = value.where(~(is_open & held.notnull()), held)


def _note_unlisted_pairs(found: Resolved, variable: Variable) -> None:
    """Tell of the pairs that a model has in use, and that a table for the same gears leaves out."""
    role, given = variable.key[0], found.given
    values, listing = given[variable.name], given.get(f"{role}__{variable.spec.listed_by}")
    is_table = isinstance(listing, xr.DataArray) and listing.attrs.get(LISTS_PAIRS)
    if not (is_table and isinstance(values, xr.DataArray) and variable.widest[0] in found.named):
        return
    if (held := _pairs_in_model(found, variable)) is None or "time" in held.dims:
        return
    lost = ((held > 0) & (values == 0) & (listing == "")).transpose(*variable.widest).to_series()
    if pairs := [f"[{', '.join(pair)}]" for pair in lost.index[lost]]:
        found.losses.append(
            f"the table does not list {listed(pairs)}, so the model's {variable.name} is now 0 "
            f"there. To change one pair alone, give a name such as '{variable.name}{pairs[0]}'."
        )


def resolve(model: Model, given: Mapping[str, Any], keep_examples: bool = False) -> Resolved:
    """Apply the rule. With `keep_examples`, a preset's species count as the model's own."""
    inputs = model._composition.inputs
    found = Resolved(Own(model), _with_companions(model, given), dict(model.reference_inputs))
    wholes = [name for name, value in given.items() if "[" not in name and value is not None]
    naming = [inputs[name] for name in wholes if inputs[name].names_an_axis and inputs[name].widest]
    for variable in naming:
        _name_axis(found, variable, keep_examples)
    tables = {variable.key[0] for variable in naming}
    for name in wholes:
        if inputs[name].key[0] in tables and inputs[name] not in naming:
            _fill_gaps(found, name)
    for name in wholes:
        if inputs[name].spec.listed_by:
            _note_unlisted_pairs(found, inputs[name])
    return found
