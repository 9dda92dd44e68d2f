"""The slots of a MizerParams, checked for shape, under the names that mizer 3 gives them."""

from copy import copy
from functools import cached_property
from math import prod

import numpy as np
import pandas as pd

from process_library.species._limits import MAX_SPECIES
from xsizespec.io.rdata.values import RValue

MAX_CLASSES = 20_000
MAX_CELLS = 20_000_000  # of one array, once it spans the whole grid
_RENAMED = {
    "R_max": "r_max",
    "E_ext": "e_ext",
    "interaction_p": "interaction_resource",
    "constant_recruitment": "constant_reproduction",
    "catch_observed": "yield_observed",
}


class Params:
    """A saved model, read by the slots that it has, as old objects do not tell their version."""

    def __init__(self, value: RValue) -> None:
        self.slots = dict(value.attributes)
        self.replaced: dict[str, np.ndarray] = {}  # by a run's state at some time
        self.start_time: float | None = None  # that time
        self.effort_times: np.ndarray | None = None  # between which a run's effort changed
        effort = self.slots.get("initial_effort")
        self.effort_names = effort.labels() if effort else []

    def read_sizes(self) -> None:
        """Find the species and the grid, which all other shapes are checked against."""
        columns = dict(self.entries("species_params"))
        if "species" not in columns:
            raise ValueError("its species table has no column 'species'")
        numbers = columns["species"].numbers()
        self.names = columns["species"].texts() or [
            f"{x:.15g}" for x in ([] if numbers is None else numbers.flat)
        ]
        self.mass, fish = self.array("w_full", (-1,)), self.array("w", (-1,))
        self.below = len(self.mass) - len(fish)  # classes that only the resource has
        if not 0 < len(self.names) <= MAX_SPECIES or len(self.mass) > MAX_CLASSES:
            raise ValueError(
                f"it has {len(self.names):,} species and {len(self.mass):,} size classes, and "
                f"the limits are 1 to {MAX_SPECIES:,} and {MAX_CLASSES:,}"
            )
        if len(fish) < 3 or self.below < 0 or not _agree(self.mass[self.below :], fish):
            raise ValueError("its slot w is not the upper end of w_full")
        if not (np.diff(self.mass, prepend=0) > 0).all():
            raise ValueError("the masses in its slot w_full are not positive and rising")
        self.mass = np.append(self.mass[: self.below], fish)
        self.width = np.diff(self.mass, append=self.mass[-1] ** 2 / self.mass[-2])
        if not _agree(self.array("dw_full", self.mass.shape), self.width):
            raise ValueError("its class widths, dw_full, are not the steps between the masses")

    def entries(self, slot: str) -> list[tuple[str, RValue]]:
        return self.slots[slot].items() if slot in self.slots else []

    def inside(self, *path: str) -> "Params":
        """The entries of a nested list, to be read and checked as slots are."""
        inner = copy(self)
        for name in path:
            inner.slots = dict(inner.entries(name))
        return inner

    def rate_functions(self) -> dict[str, str]:
        return {rate: "".join(value.texts()[:1]) for rate, value in self.entries("rates_funcs")}

    def text(self, slot: str) -> str:
        return "".join(self.slots[slot].texts()[:1]) if slot in self.slots else ""

    def numbers(self, slot: str) -> np.ndarray:
        """A slot's numbers in any shape; none if it is absent or holds something else."""
        if slot in self.replaced:
            return self.replaced[slot]
        values = self.slots[slot].numbers() if slot in self.slots else None
        return np.empty(0) if values is None else values

    def is_nonzero(self, slot: str) -> bool:
        return bool(np.nan_to_num(self.numbers(slot)).any())

    def array(self, slot: str, shape: tuple[int, ...]) -> np.ndarray:
        """A slot that a run needs. In `shape`, -1 stands for any length."""
        if slot not in self.slots and slot not in self.replaced:
            raise ValueError(f"it has no slot {slot}")
        values = self.numbers(slot)
        values = values.ravel() if len(shape) == 1 else values
        if values.ndim != len(shape) or any(
            wanted not in (found, -1) for found, wanted in zip(values.shape, shape, strict=True)
        ):
            raise ValueError(f"its slot {slot} has the shape {values.shape}, and not {shape}")
        if np.isnan(values).any():
            raise ValueError(f"its slot {slot} holds NA or NaN")
        if np.iscomplexobj(values) and not slot.startswith("ft_"):
            raise ValueError(f"its slot {slot} holds complex numbers")
        return values

    def by_size(self, slot: str, *leading: int) -> np.ndarray:
        """An array by species and fish class, widened to the whole grid with zeros."""
        shape = (*leading, len(self.names), len(self.mass) - self.below)
        if (cells := prod(shape[:-1]) * len(self.mass)) > MAX_CELLS:
            raise ValueError(f"its {slot} needs {cells:,} values, and the limit is {MAX_CELLS:,}")
        return np.pad(self.array(slot, shape), [(0, 0)] * (len(shape) - 1) + [(self.below, 0)])

    @cached_property
    def table(self) -> pd.DataFrame:
        table = self.slots["species_params"].table(len(self.names))
        # Where a table has both names, mizer reads R_max, and renames the others over the new.
        for old, new in _RENAMED.items():
            if old in table and (new not in table or old[0].isupper() or self.is_old):
                table[new] = table.pop(old)
        for slot in ("n", "p", "q", "f0"):  # model-wide in mizer 1
            if self.numbers(slot).size == 1:
                table[slot] = self.numbers(slot).item()
        return table

    def column(self, name: str) -> np.ndarray:
        """A column of numbers in the species table, with NaN for its gaps."""
        if name not in self.table:
            return np.full(len(self.names), np.nan)
        return np.array(pd.to_numeric(self.table[name], errors="coerce"), dtype=float)

    def resource(self, name: str) -> float:
        """One of the numbers that the resource's arrays were once computed from, or NaN."""
        listed = dict(self.entries("resource_params") or self.entries("plankton_params"))
        values = listed[name].numbers() if name in listed else self.numbers(name)
        return values.real.item() if values is not None and values.size == 1 else np.nan

    @property
    def is_old(self) -> bool:
        """Whether it is from before mizer 2.5, which is rebuilt in part when mizer loads it."""
        return "ext_encounter" not in self.slots


def _agree(one: np.ndarray, other: np.ndarray) -> bool:
    return bool(np.allclose(one, other, rtol=1e-9, atol=0))
