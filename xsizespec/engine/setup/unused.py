"""Tells the user of inputs that can have no effect."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec._shortcuts import is_lazy
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.code import reach
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.setup.parts import Labels, cells_of, input_name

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


Reason = NotRead | Overruled
Unused = tuple[np.ndarray, Reason]  # the cells of an input that have no effect, and why
Noted = Mapping[str, tuple[np.ndarray, str]]  # by input, what its process told `kit.unused`


def _replaced(composition: Composition, names: set[str]) -> dict[str, str]:
    """The inputs that these replace, and by which."""
    variables = map(composition.inputs.__getitem__, sorted(names))
    return {f"{v.key[0]}__{short}": v.name for v in variables for short in v.spec.replaces}


def refuse_replaced(composition: Composition, given: Given, tried: Given) -> None:
    chosen = {composition.input(input_name(name)).name for name in [*given, *tried]}
    for name in sorted(given.keys() & tried.keys()):
        # A sweep may stand in for a column that came with a whole species table.
        if "species" not in getattr(given[name], "dims", ()):
            raise ValueError(f"{name} is in both inputs and sweep")
    for name, other in _replaced(composition, chosen).items():
        if name in chosen:
            raise ValueError(f"{name} would be ignored, as {other} replaces it")


class _Effects:
    """Which cells of an input are without effect, given the values of all the others."""

    def __init__(self, composition: Composition, noted: Noted, arrays: Given) -> None:
        self.composition, self.noted, self.arrays = composition, noted, arrays
        self.replaced = _replaced(
            composition, {n for n in arrays if composition.inputs[n].spec.replaces}
        )

    def _of_process(self, variable: Variable) -> Unused:
        if variable.name in self.replaced:
            return np.array(True), Overruled(f"{self.replaced[variable.name]} replaces it")
        cells, why = self.noted.get(variable.name, (np.array(False), ""))
        return cells, Overruled(why)

    def _is_set(self, variable: Variable) -> np.ndarray:
        """The species for which every member has a value of its own for an input."""
        array = self.arrays.get(variable.name)
        if array is None or is_lazy(array):
            return np.array(array is not None)
        axes = tuple(axis for axis, dim in enumerate(array.dims) if dim != "species")
        return np.asarray(np.all(array.values == array.values, axes))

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
                    cause = Overruled(f"{reader.name} is given")
                unused, why = unused & (cells | own), cause
        for derived, source in table.derived_from.items():
            if source == trait and unused.any():
                other = self.composition.inputs[f"{variable.key[0]}__{derived}"]
                unused = unused & (self.of(other)[0] | self._is_set(other))
        return unused, why

    def hidden_readers(self) -> bool:
        """Whether a user's process takes the whole table, and so may read any trait."""
        whole = self.composition.traits_key, *self.composition.trait_arrays
        return any(
            target in whole and name in own
            for key, cls in self.composition.classes.items()
            if not in_library(declared_class(cls)) and (own := reach(declared_class(cls)).names)
            for name, target in self.composition.state_keys[key].items()
        )


def find_unused(
    composition: Composition,
    noted: Noted,
    given: Given,
    tried: Given,
    arrays: Given,
    labels: Labels,
) -> dict[str, Reason]:
    """Find each given input of which no value is used, and why. The processes have `noted` some."""
    effects = _Effects(composition, noted, arrays)
    found = {}
    for name in [*given, *(name for name in tried if name not in given)]:
        variable = composition.inputs[input_name(name)]
        unused, why = effects.of(variable)
        if not unused.any():
            continue
        array = xr.DataArray(arrays[variable.name])
        cells = cells_of(name, variable, labels) if "[" in name else array.notnull()
        cells = cells & (array != "") if variable.spec.text else cells
        dims = variable.widest[len(variable.widest) - unused.ndim :]
        if not cells.any() or (cells & ~xr.DataArray(unused, dims=dims)).any():
            continue
        if variable.key[0] == composition.table and effects.hidden_readers():
            continue
        unread = isinstance(why, NotRead)
        # Where these differ between members, what one member ignores another may use.
        varies = {other.partition("__")[0] for other in tried if other != name}
        others_swept = varies & {variable.key[0], composition.table}
        in_table = name not in tried and f"{composition.table}__name" in given
        routine = (
            in_table and name.removeprefix(f"{composition.table}__") in composition.traits.routine
        )
        if unread or not (others_swept or routine):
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
        listed = ", ".join(sorted(names))
        if isinstance(why, NotRead):
            warn_user(f"no process of this model reads {listed}")
        else:
            verb = "has" if len(names) == 1 else "have"
            warn_user(f"{listed} {verb} no effect, as {why}")
