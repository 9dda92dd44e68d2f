"""The one reader of what a result records: its processes, its inputs and what its outputs mean."""

import json
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from process_library.kit._process_facts import process_facts
from xsizespec.cf.clock import last_index_at_or_before, to_years
from xsizespec.engine.model.catalogue import declared_variables, library_classes
from xsizespec.engine.results import by_variant, kept_inputs, variants
from xsizespec.engine.results.format import (
    FORCING_TIME,
    FORMAT_KEY,
    INPUT_HASHES,
    KEEP,
    LARGE_INPUTS,
    PER,
    PREFIX,
    VALUES,
)


def at_saved_times(result: xr.Dataset) -> xr.Dataset:
    """Put a result's forcings on `time`, as if it had been saved at every tick and selected."""
    if FORCING_TIME not in result.dims or "time" not in result.coords:
        return result
    time = result.variables["time"]
    times = to_years(result.variables[FORCING_TIME].values, FORCING_TIME)
    # One by one, as a selection of times may be in any order.
    labels = time.values.reshape(-1, 1)
    rows = last_index_at_or_before(
        np.array([to_years(label, "time")[0] for label in labels]), times
    )
    if (rows < 0).any():
        raise ValueError(f"this result's {FORCING_TIME} begins after its time does")
    picked = xr.Variable(time.dims, rows.reshape(time.shape))
    return result.drop_vars(FORCING_TIME).isel({FORCING_TIME: picked})


class Record:
    """What a result says of how it was made. A setup has only its sweep and any variants.

    Where variants differ in a fact, ask for it within `apply`, or of each of `by_variant`.
    """

    def __init__(self, data: Any, attrs: Mapping[Any, Any] | None = None) -> None:
        self._data = data
        own = data.attrs if isinstance(data, xr.Dataset) else {}
        self._attrs = own if attrs is None else attrs

    @property
    def is_result(self) -> bool:
        return FORMAT_KEY in self._attrs

    @property
    def is_kept(self) -> bool:
        """Whether it holds only what `keep` returned."""
        return KEEP in self._attrs

    @property
    def has_variants(self) -> bool:
        """Whether it is a sweep over processes or grids, or a part of one."""
        return variants.VARIANTS in self._attrs

    @property
    def amounts_per(self) -> str:
        """The water that amounts are counted for, such as "m3", or "" for a whole sea."""
        return self._attrs.get(PER, "")

    def has(self, fact: str) -> bool:
        """Whether a fact is recorded, and is the same for any variants."""
        return PREFIX + fact in self._attrs

    def knows(self, fact: str) -> bool:
        """Whether a fact is recorded. It refuses one in which the variants differ."""
        if not self.has(fact) and self.has_variants:
            raise ValueError(
                f"this differs between variants, so it needs the variable {variants.VARIANT!r}"
            )
        return self.has(fact)

    def fact(self, name: str) -> Any:
        """Read a fact that `provenance` wrote."""
        if not self.knows(name):
            raise ValueError(
                "this needs the attributes that xss.run gave the result, and they are gone"
            )
        return json.loads(self._attrs[PREFIX + name])

    def fact_or(self, name: str, default: Any) -> Any:
        return self.fact(name) if self.has(name) else default

    @property
    def sweep(self) -> list[str]:
        """The dimensions of the members, in their order."""
        return self.fact_or("sweep", [])

    @property
    def outputs(self) -> dict[str, str | None]:
        """What the run saved, and along which clock. `keep` or the user may have dropped some."""
        return self.fact_or("outputs", {})

    @property
    def states(self) -> dict[str, dict[str, Any]]:
        """The processes' own states, each with its "changes", "loss_rates" and "holds_mass"."""
        return self.fact("states") if self.knows("states") else {}

    def process(self, role: str) -> str:
        """Name the class that filled a role, or return "" if none did."""
        return self.fact("processes").get(role, "")

    def group(self, name: str) -> list[str]:
        """Name the variables of a group."""
        groups = self.fact("groups")
        if name in groups or not name.startswith("_") or self.has("formulas"):
            return groups.get(name, [])
        # The first release had fewer of the library's own groups.
        classes = self._library_classes().items()
        declared = (
            (role, *item) for role, cls in classes for item in declared_variables(cls).items()
        )
        return [f"{role}__{short}" for role, short, v in declared if name in v.get("groups", ())]

    def named_like(self, group: str) -> list[str]:
        """Name the outputs that are not in a group, but count with it as they have its name."""
        return self.fact("groups").get(f"_named_{group}", [])

    def formula(self, role: str, name: str) -> Any:
        """Look up one of the `formulas` that a role's class declares. None if it has none."""
        if self.has("formulas"):
            return self.fact("formulas").get(role, {}).get(name)
        cls = self._library_classes().get(role)  # earlier releases recorded only its name
        return cls and process_facts(cls).formulas.get(name)

    def _library_classes(self) -> dict[str, type]:
        names, known = self.fact("processes"), library_classes()
        return {role: known[name] for role, name in names.items() if name in known}

    def by_variant(self) -> dict[str, "Record"]:
        """Return each variant's record by its name. Without variants there is one, unnamed."""
        if not self.has_variants:
            return {"": self}
        return {
            name: Record(self._data, variants.variant_attrs(self._data, differences))
            for name, differences in variants.differences_of(self._data).items()
        }

    def variant_results(self, repeats: bool = True) -> list[xr.Dataset]:
        """Take the result apart into an ordinary one for each variant.

        Without `repeats`, a variant lacks the dims of the inputs that it does not take.
        """
        if not self.has_variants:
            return [self._data]
        return [one for _, one in variants.split(self._data, repeats)]

    @staticmethod
    def holder_names(name: str) -> tuple[str, str]:
        """Name the variables that may hold an input. If both exist, the second labels its cases."""
        return name + VALUES, name

    def input(self, name: str) -> xr.DataArray | None:
        """Return an input's values, or None if it was given none."""
        if holders := [held for held in self.holder_names(name) if held in self._data.variables]:
            return self._data[holders[0]]
        if self.input_hashes.keys() & self.holder_names(name):
            raise ValueError(f"this needs {name}, which was not kept. Add the indicator to keep.")
        return None

    def input_names(self) -> list[str]:
        """Name the data variables that tell how the run was set up."""
        if self.is_kept:
            return []
        outputs = {name for record in self.by_variant().values() for name in record.outputs}
        names = (name for name in map(str, self._data.data_vars) if name not in outputs)
        return [name for name in names if "__" in name or self.is_variant_label(name)]

    is_variant_label = staticmethod(variants.is_variant_label)

    @property
    def kept(self) -> dict[str, Any]:
        """What `keep` was: its "names", or a "function" with the hash of its "code"."""
        return json.loads(self._attrs.get(KEEP, "{}"))

    @property
    def input_hashes(self) -> dict[str, str]:
        """Of a kept result, a hash of each input and coordinate."""
        return json.loads(self._attrs.get(INPUT_HASHES, "{}"))

    @property
    def lost_inputs(self) -> dict[str, Any]:
        """The inputs that were too large to keep, with their "dims" and the "keys" of `sweep`."""
        return json.loads(self._attrs.get(LARGE_INPUTS, "{}"))

    def inputs(self) -> xr.Dataset:
        """Return a Dataset with the inputs: the result itself, or those that a kept one packed."""
        return kept_inputs.unpacked_inputs(self._data) if self.is_kept else self._data

    def with_inputs(self) -> xr.Dataset:
        """Return the result, with any inputs that `keep` packed away as variables again."""
        return kept_inputs.with_unpacked_inputs(self._data) if self.is_kept else self._data

    def for_continuing(self) -> xr.Dataset:
        """Return the result with its inputs, and as an ordinary one if a variant was selected."""
        result = self.with_inputs()
        if self.has_variants and variants.VARIANT in result and not result[variants.VARIANT].dims:
            [(_, result)] = variants.split(result)
        return result

    def apply(self, function: Callable[[xr.Dataset], Any]) -> Any:
        """Apply a function that expects one variant, with its inputs at the saved times."""
        result = self._data
        with suppress(ValueError):  # the function says so if it misses an input
            result = self.with_inputs()

        def of(one: xr.Dataset) -> Any:
            return function(at_saved_times(one))

        if self.has_variants and by_variant.names_its_variants(result):
            return by_variant.over_variants(result, of)
        return of(result)
