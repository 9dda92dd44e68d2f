"""Tells the user of inputs that can have no effect."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import listed, warn_user
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.variable import Key, Variable, is_size_dim
from xsizespec.engine.setup.overrides import changed_cells, differing
from xsizespec.engine.setup.own import dims_of
from xsizespec.engine.setup.parts import Labels, cells_of, input_name
from xsizespec.engine.setup.values import Values

Given = Mapping[str, Any]


@dataclass(frozen=True)
class NotRead:
    """No process of the model takes this trait, whatever the other inputs are."""

    def __str__(self) -> str:
        return "no process of this model reads it"


@dataclass(frozen=True)
class Overruled:
    """The value of another input leaves this one without effect."""

    why: str  # the end of the sentence "It has no effect, as ..."

    def __str__(self) -> str:
        return self.why


@dataclass(frozen=True)
class Through:
    """The input acts only on another variable, which has no effect itself."""

    on: str

    def __str__(self) -> str:
        return f"nothing in this model depends on {self.on}"


@dataclass(frozen=True)
class Replaced:
    """Another input is used in its place, in every member."""

    by: str
    is_curve: bool

    def __str__(self) -> str:
        return f"{self.by} {'replaces it' if self.is_curve else 'is given'}"


@dataclass(frozen=True)
class Stored:
    """The model has values of its own, such as curves, where this input would act."""

    names: tuple[str, ...]
    part: str  # such as "[Cod]"
    why: str | None  # if it has no other effect either

    def __str__(self) -> str:
        held = f" on {listed(self.names)}, for which the model has values of its own"
        keys = ", ".join(f"{name + self.part!r}: None" for name in self.names)
        return (
            f"{f', as {self.why}' if self.why else held}. To go back to the formula, also give "
            f"{{{keys}}}."
        )


Reason = NotRead | Overruled | Through | Replaced | Stored
Unused = tuple[np.ndarray, Reason]  # the cells of an input that have no effect, and why
Noted = Mapping[str, tuple[np.ndarray, str]]  # by input, what its process told `kit.unused`


def _replaced(composition: Composition, names: set[str]) -> dict[str, str]:
    """The inputs that these replace, and by which."""
    variables = map(composition.inputs.__getitem__, sorted(names))
    return {f"{v.key[0]}__{short}": v.name for v in variables for short in v.spec.replaces}


def _has_gaps(value: Any) -> bool:
    is_array = isinstance(value, xr.DataArray) and "species" in value.dims and not is_lazy(value)
    return is_array and bool(value.isnull().any())


def refuse_forcing_under_curve(composition: Composition, arrays: Given) -> None:
    """Refuse a forcing that would also multiply the curves which only some species have."""
    curves = {n for n, a in arrays.items() if composition.inputs[n].spec.replaces and a.dims}
    for name, curve in _replaced(composition, curves).items():
        if "time" in getattr(arrays.get(name), "dims", ()) and _has_gaps(
            xr.DataArray(arrays[curve])
        ):
            raise ValueError(f"{name} cannot vary in time while some species have {curve}")


def refuse_replaced(composition: Composition, given: Given, tried: Given) -> None:
    chosen = {composition.input(input_name(name)).name for name in [*given, *tried]}
    # A curve for some species alone leaves the formula to the others.
    curves = {
        n for n, v in {**given, **tried}.items() if not (v is None or "[" in n or _has_gaps(v))
    }
    chosen &= {input_name(key) for key, value in {**given, **tried}.items() if value is not None}
    for name in sorted(given.keys() & tried.keys()):
        # A sweep may stand in for a column that came with a whole species table.
        if "species" not in getattr(given[name], "dims", ()):
            raise ValueError(f"{name} is in both inputs and sweep")
    for name, other in _replaced(composition, curves).items():
        if name in chosen:
            raise ValueError(f"{name} would be ignored, as {other} replaces it")


def _is_read(composition: Composition, output: Key) -> bool:
    """Whether the code of any other process mentions an output, or a group that it is in."""
    return any(
        name in reach(declared_class(cls)).names
        for key, cls in composition.classes.items()
        if key != output[0]
        for name, target in composition.state_keys[key].items()
        if target == output or (isinstance(target, list) and output in target)
    )


class _Effects:
    """Which cells of an input are without effect, given the values of all the others."""

    def __init__(self, composition: Composition, noted: Noted, arrays: Given) -> None:
        self.composition, self.noted, self.arrays = composition, noted, arrays
        self.replaced = _replaced(
            composition, {n for n in arrays if composition.inputs[n].spec.replaces}
        )

    def _of_process(self, variable: Variable) -> Unused:
        role, short = variable.key
        cells, why = self.noted.get(variable.name, (np.array(False), ""))
        if not cells.all() and (on := self.composition.facts(role).acts_only_on.get(short)):
            other = self.composition.by_key.get((role, on))
            if other and self._is_idle(other):
                return np.array(True), Through(other.name)
        if curve := self.replaced.get(variable.name):
            dims = [dim for dim in variable.widest if not is_size_dim(dim)]
            stored = self.where_set(self.composition.inputs[curve], dims)
            if stored.all():
                return np.array(True), Replaced(curve, is_curve=True)
            return cells | stored.set_dims(dims).values, Replaced(curve, is_curve=True)
        return cells, Overruled(why)

    def _is_idle(self, variable: Variable) -> bool:
        if variable.name in self.composition.inputs:
            return bool(self.of(variable)[0].all())
        return not _is_read(self.composition, variable.key)

    def where_set(self, variable: Variable, dims: Collection[Any]) -> xr.Variable:
        """Mark, along some dims, where every member has a value of its own for an input."""
        array = xr.DataArray(self.arrays[variable.name]).variable
        is_set = xr.Variable((), True) if is_lazy(array) else array.notnull()
        return is_set.all([dim for dim in is_set.dims if dim not in dims])

    def _is_set(self, variable: Variable) -> np.ndarray:
        """The species for which every member has a value of its own for an input."""
        if variable.name not in self.arrays:
            return np.array(False)
        return self.where_set(variable, ["species"]).values

    def of(self, variable: Variable) -> Unused:
        table, trait = self.composition.traits, variable.key[1]
        if variable.key[0] != self.composition.table or trait not in table.names:
            return self._of_process(variable)
        unused: np.ndarray = np.array(True)
        why: Reason = NotRead()
        if trait in table.foundations:
            unused, why = self._of_process(variable)
        for reader in self.composition.readers.get(trait, ()):
            if unused.any():
                cells, cause = self._of_process(reader)
                if (own := self._is_set(reader)).any():
                    cause = Replaced(reader.name, is_curve=False)
                unused, why = unused & (cells | own), cause
        for derived, source in table.derived_from.items():
            if source == trait and unused.any():
                other = self.composition.inputs[f"{variable.key[0]}__{derived}"]
                unused = unused & (self.of(other)[0] | self._is_set(other))
        return unused, why

    def why_unused(
        self, key: str, labels: Labels, among: Callable[[], xr.Variable]
    ) -> Reason | None:
        """Find why no value under a key has any effect, `among` some of its cells."""
        variable = self.composition.inputs[input_name(key)]
        unused, why = self.of(variable)
        if not unused.any():
            return None
        array = xr.DataArray(self.arrays[variable.name]).variable
        cells = cells_of(key, variable, labels).variable if "[" in key else array.notnull()
        cells = (cells & (array != "") if variable.spec.text else cells) & among()
        dims = variable.widest[len(variable.widest) - unused.ndim :]
        full = np.broadcast_to(
            unused, [cells.sizes.get(d, n) for d, n in zip(dims, unused.shape, strict=True)]
        )
        if not cells.any() or (cells & ~xr.Variable(dims, full)).any():
            return None
        return None if variable.key[0] == self.composition.table and self.hidden_readers() else why

    def hidden_readers(self) -> bool:
        """Whether a user's process takes the whole table, and so may read any trait."""
        whole = self.composition.traits_key, *self.composition.trait_arrays
        return any(
            target in whole and name in own
            for key, cls in self.composition.classes.items()
            if not in_library(declared_class(cls)) and (own := reach(declared_class(cls)).names)
            for name, target in self.composition.state_keys[key].items()
        )


def _everywhere() -> xr.Variable:
    return xr.Variable((), True)


def find_unused(
    composition: Composition, noted: Noted, key: str, arrays: Given, labels: Labels
) -> Reason | None:
    """Find why no value under a key has any effect, if so. The processes have `noted` some."""
    return _Effects(composition, noted, arrays).why_unused(key, labels, _everywhere)


def _stored_before(values: Values, variable: Variable) -> list[Variable]:
    """Find the model's own values that stand where an input would act through a formula."""
    composition, kept = values.resolved.own.composition, values.resolved.kept
    is_trait = variable.key[0] == composition.table
    readers = composition.readers.get(variable.key[1], []) if is_trait else []
    found = list(readers)
    for other in (composition.inputs[name] for name in kept):
        role, short = other.key
        if any(v.key[0] == role and v.key[1] in other.spec.replaces for v in [variable, *readers]):
            found.append(other)
        elif is_trait and variable.key[1] in composition.facts(role).curve_traits.get(short, ()):
            found += [other] * any(map(is_size_dim, dims_of(other, kept[other.name])))
    given = values.resolved.given
    return [v for v in found if v.name in kept and v.name in values.arrays and v.name not in given]


def _why_stored(values: Values, effects: _Effects, key: str, why: Reason | None) -> Reason | None:
    """Tell of a change that the model's own values hide, even if it has other effects."""
    variable = effects.composition.inputs[input_name(key)]
    if not (stored := _stored_before(values, variable)):
        return why
    changed = changed_cells(values, variable.name)
    if "[" in key:
        changed = changed & cells_of(key, variable, values.labels).variable
    hiding = [v.name for v in stored if (changed & effects.where_set(v, changed.dims)).any()]
    if not hiding:
        return why
    part = key.removeprefix(variable.name) if "," not in key else ""
    return Stored(tuple(hiding), part, None if why is None else str(why))


def _unusual(values: Values, variable: Variable) -> xr.Variable:
    """Mark a column's cells, but for a new species' defaults, as a completed table has them."""
    composition, (role, trait) = values.resolved.own.composition, variable.key
    if not (find := composition.facts(role).usual_traits):
        return xr.Variable((), True)
    columns = (v for v in composition.inputs_of[role] if v.name in values.arrays)
    usual = find({v.key[1]: values.arrays[v.name] for v in columns})
    column = xr.DataArray(values.arrays[variable.name])
    is_other = differing(column, usual.get(trait, np.nan))
    return column.notnull().variable & (is_other | values.resolved.is_kept("species"))


def _unused_for_some(values: Values, effects: _Effects, variable: Variable) -> dict[str, Reason]:
    """Find the model's own species for which a table changes a column without effect."""
    unused, why = effects.of(variable)
    if not unused.ndim or not unused.any() or variable.widest[-1] != "species":
        return {}
    if variable.key[0] == effects.composition.table and effects.hidden_readers():
        return {}
    cells = (
        changed_cells(values, variable.name)
        & xr.DataArray(values.arrays[variable.name]).notnull().variable
    )
    for dim in {*values.resolved.named} & {*cells.dims}:
        cells = cells & values.resolved.is_kept(dim)
    cells = cells & xr.Variable(variable.widest[-unused.ndim :], unused)
    names = values.labels["species"][cells.any([d for d in cells.dims if d != "species"]).values]
    return {f"{variable.name}[{listed(names)}]": why} if len(names) else {}


def unused_in_setup(values: Values, noted: Noted, given: Given, tried: Given) -> dict[str, Reason]:
    """Find each input of which no new value is used, or which the model's own values hide."""
    resolved, found = values.resolved, dict[str, Reason]()
    model, composition = resolved.own.model, resolved.own.composition
    effects, table = _Effects(composition, noted, values.arrays), composition.table
    variables = {key: composition.inputs[input_name(key)] for key in [*given, *tried]}
    tables = {v.key[0] for key, v in variables.items() if v.names_an_axis and key in given}
    # The reader of a table has told of those of its columns that disagree with the rest.
    was_read = table in tables and all(
        isinstance(given[key], xr.DataArray)
        for key, v in variables.items()
        if key in given and key == f"{table}__{v.key[1]}" and v.key[1] in composition.traits.names
    )
    for key, variable in variables.items():
        if variable.name not in values.arrays or given.get(key, 0) is None:
            continue
        in_table = key not in tried and variable.key[0] in tables
        is_routine = in_table and was_read and variable.key[1] in composition.traits.routine

        # Of what the model has values for, only a change is news.
        is_own = resolved.named if in_table else key in model.reference_inputs and key not in tried
        cells = partial(changed_cells, values, variable.name) if is_own else _everywhere
        why = effects.why_unused(key, values.labels, cells)
        if in_table and why and not (cells() & _unusual(values, variable)).any():
            # A default that no process reads is still told, unless it follows from another trait.
            is_derived = variable.key[1] in composition.traits.derived_from
            why = None if is_derived or isinstance(why, Overruled | Through) else why
        if isinstance(why, Overruled):
            # Where these differ between members, what one member ignores another may use.
            varies = {other.partition("__")[0] for other in tried if other != key}
            is_news = not is_routine or (cells() & resolved.is_kept("species")).any()
            why = why if is_news and not varies & {variable.key[0], table} else None
        if why := _why_stored(values, effects, key, why):
            found[key] = why
        elif in_table and is_own:
            found |= _unused_for_some(values, effects, variable)
    for name in model.reference_inputs.keys() - variables.keys():
        is_trait = composition.inputs[name].key[0] == table and name in values.arrays
        if is_trait and model._origin(name) == Origin.GIVEN:
            why = effects.why_unused(name, values.labels, _everywhere)
            if isinstance(why, NotRead) or (isinstance(why, Replaced) and not why.is_curve):
                found[name] = why
    return found


def report_unused(unused: Mapping[str, Reason], tried: Given) -> None:
    found: dict[Reason, list[str]] = {}
    for name, why in unused.items():
        if name in tried and isinstance(why, NotRead):
            raise ValueError(
                f"the sweep of {name} would be ignored, as no process of this model reads that "
                "trait"
            )
        found.setdefault(why, []).append(name)
    for why, names in found.items():
        given, verb = ", ".join(sorted(names)), "has" if len(names) == 1 else "have"
        if isinstance(why, NotRead):
            warn_user(f"no process of this model reads {given}")
        elif isinstance(why, Stored):
            warn_user(f"{given} {verb} no effect{why}")
        else:
            warn_user(f"{given} {verb} no effect, as {why}")
