"""The one reader of what a result records: its processes, its inputs and what its outputs mean."""

import json
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from process_library.kit._process_facts import process_facts
from xsizespec.cf.clock import last_index_at_or_before, to_years
from xsizespec.engine.model.catalogue import declared_variables, library_classes
from xsizespec.engine.results import by_variant, kept_inputs, misfits, variants
from xsizespec.engine.results.format import (
    AREA,
    CELL_DIMS,
    FORCING_TIME,
    FORMAT_KEY,
    INPUT_HASHES,
    KEEP,
    KEPT_SIZES,
    LARGE_INPUTS,
    PER,
    PREFIX,
    SAVED_AT,
    VALUES,
    WHOLE_SEA,
)
from xsizespec.engine.results.text import text_as_data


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
    return result.drop_vars(FORCING_TIME).isel({FORCING_TIME: picked}, missing_dims="ignore")


def by_cell_only(why: str) -> ValueError:
    return ValueError(f"{why}. Take the indicator of each cell, and weight those as you see fit.")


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
                f"this differs between variants, so it needs the variable {variants.VARIANT!r}. "
                "Take the indicator first, and then reduce the variants."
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
    def _cell_dims(self) -> dict[str, bool]:
        area = self._data.coords.get(AREA) if hasattr(self._data, "coords") else None
        listed = [] if area is None else json.loads(area.attrs.get(CELL_DIMS, "[]"))
        return {dim: dim in area.dims for dim in listed}  # type: ignore[union-attr]

    @property
    def cells(self) -> list[str]:
        """The dimensions of a sea's cells, but for those that were selected away or reduced."""
        return [dim for dim, is_there in self._cell_dims.items() if is_there]

    @property
    def lost_cell_dims(self) -> list[str]:
        """Those of the others that have left no label behind."""
        others = (dim for dim, is_there in self._cell_dims.items() if not is_there)
        return [dim for dim in others if dim not in self._data.coords or self._data[dim].dims]

    @property
    def is_whole_sea(self) -> bool:
        """Whether it is the mean of a sea's cells."""
        return WHOLE_SEA in self._attrs

    def require_in_whole_sea(self, name: str) -> None:
        if name in json.loads(self._attrs.get(WHOLE_SEA, "[]")):
            raise by_cell_only(f"this needs {name}, which differs by cell and has no mean")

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
        """Name the variables of a group. It refuses if joined results differ in them."""
        groups = self.fact("groups")
        if name in groups or not name.startswith("_") or self.has("formulas"):
            return self._fitting(name, groups.get(name, []))
        # The first release had fewer of the library's own groups.
        classes = self._library_classes().items()
        declared = (
            (role, *item) for role, cls in classes for item in declared_variables(cls).items()
        )
        found = [f"{role}__{short}" for role, short, v in declared if name in v.get("groups", ())]
        return self._fitting(name, found)

    @cached_property
    def _foreign(self) -> dict[str, Any]:
        """The variables that came from another model in a join. Variants are asked one by one."""
        if not self.has("processes") or variants.has_variants(self._data):
            return {}
        return misfits.foreign_variables(self._data, self.fact("processes"))

    def _is_lacked(self, names: list[str]) -> bool:
        return not variants.has_variants(self._data) and misfits.lacked_by_a_member(
            self._data, names, self.outputs, self.sweep
        )

    def _fitting(self, group: str, terms: list[str]) -> list[str]:
        for name, groups in self._foreign.items():
            if groups is None or not set(groups.get(group, ())) <= set(terms):
                raise misfits.of_other_models(name, has_it=False)
        for name in terms:
            if name in self._data.variables and name in self.outputs and self._is_lacked([name]):
                raise misfits.of_other_models(name, has_it=True)
        return terms

    def require_one_model(self) -> None:
        """Refuse a join of results whose processes differ."""
        if not self.is_result or (
            self.has_variants and by_variant.names_its_variants(self.plain())
        ):
            return
        for name in self._foreign:
            raise misfits.of_other_models(name, has_it=False)
        names = [name for name in map(str, self._data.data_vars) if "__" in name]
        for role in self.fact_or("processes", {}):
            if self._is_lacked([name for name in names if name.startswith(f"{role}__")]):
                raise misfits.of_other_models(f"the process {role!r}", has_it=True)

    def named_like(self, group: str) -> list[str]:
        """Name the outputs that are not in a group, but count with it as they have its name."""
        return self._fitting(f"_named_{group}", self.fact("groups").get(f"_named_{group}", []))

    def formula(self, role: str, name: str) -> Any:
        """Look up one of the `formulas` that a role's class declares. None if it has none."""
        for other in self._foreign:
            if other.startswith(f"{role}__"):
                raise misfits.of_other_models(other, has_it=False)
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
        return [one for _, one in variants.split(self.plain(), repeats)]

    def plain(self) -> xr.Dataset:
        """Return the result with its text as data variables, and so with only labels as coords."""
        return text_as_data(self._data) if isinstance(self._data, xr.Dataset) else self._data

    def axis(self, dim: str) -> dict[str, Any]:
        """The "labels" that an axis of names had in the run. Older results do not tell."""
        return self.fact_or("axes", {}).get(dim, {})

    def saved_at(self, name: str) -> float | None:
        """The time in years of an output that changes, but was saved only at the end."""
        return self._data.variables[name].attrs.get(SAVED_AT)

    @property
    def lost_sweep_dims(self) -> list[str]:
        """The dimensions of members that were reduced, or selected from without their labels."""
        data = self._data
        return [dim for dim in self.sweep if dim not in data.dims and dim not in data.coords]

    def statistic(self) -> str | None:
        """Name the statistic that was taken of each cell, if it shows and does not add up.

        A median leaves the same traces as a mean, and a maximum the same as a selection.
        """
        data, contents = self._data, self.fact_or("contents", {})
        if "quantile" in data.coords.keys() - {*self.sweep, *contents.get("coords", ())}:
            return "quantile"
        status = data.variables.get("status")
        is_reduced = status is not None and status.dtype.kind == "f"  # and no mere difference
        if is_reduced and misfits.has_only_zero_inputs(data, contents.get("inputs", {})):
            return "spread"
        return None

    def how_it_was_computed(self) -> str | None:
        """Say how its inputs and tables were mixed up along with its outputs, if they were."""
        data = self._data
        # Of all reductions, only a sum or a count turns `status` into wider integers.
        status, gone = data.variables.get("status"), self.lost_sweep_dims
        if gone and status is not None and status.dtype == np.int64:
            return f"a sum over {gone[0]!r}"
        # Arithmetic drops the attributes in which two runs differ.
        if self.has("formulas") and not self.has("contents"):
            return "a difference of runs, a mean of them or the like"
        if misfits.has_no_input_left(data, self.fact_or("contents", {}).get("inputs", {})):
            return "a spread, a difference or the like"
        return None

    @staticmethod
    def holder_names(name: str) -> tuple[str, str]:
        """Name the variables that may hold an input. If both exist, the second labels its cases."""
        return name + VALUES, name

    def input(self, name: str) -> xr.DataArray | None:
        """Return an input's values, or None if it was given none."""
        if holders := [held for held in self.holder_names(name) if held in self._data.variables]:
            return self._data[holders[0]]
        self.require_in_whole_sea(name)
        if self.input_hashes.keys() & self.holder_names(name):
            raise ValueError(f"this needs {name}, which was not kept. Add the indicator to keep.")
        if self.is_kept:
            kept_inputs.inputs_of_run(self._data)  # refuses a join: a later run may have had one
        return None

    def input_names(self) -> list[str]:
        """Name the data variables that tell how the run was set up."""
        if self.is_kept:
            return []
        outputs = {name for record in self.by_variant().values() for name in record.outputs}
        names = (name for name in map(str, self.plain().data_vars) if name not in outputs)
        names = (name for name in names if name in self._data.variables)
        return [name for name in names if "__" in name or self.is_variant_label(name)]

    is_variant_label = staticmethod(variants.is_variant_label)

    @property
    def kept(self) -> dict[str, Any]:
        """What `keep` was: its "names", or a "function" with the hash of its "code"."""
        return json.loads(self._attrs.get(KEEP, "{}"))

    @property
    def kept_sizes(self) -> dict[str, int]:
        """The axes that a kept result had when its run returned it. Older ones do not tell."""
        return json.loads(self._attrs.get(KEPT_SIZES, "{}"))

    def kept_size(self, dim: str) -> int | None:
        """The length that an axis of a kept result had when its run returned it, if known."""
        if KEPT_SIZES in self._attrs:
            return self.kept_sizes.get(dim)
        entry = self.packed_inputs.get(dim) if "names" in self.kept else None
        return len(entry["values"]) if entry else None

    @property
    def packed_inputs(self) -> dict[str, dict[str, Any]]:
        """Of a kept result, the "dims" and "values" of each small input of its whole run."""
        return kept_inputs.packed(self._attrs)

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
        self.require_one_model()
        if self.is_whole_sea:
            raise ValueError("this needs the result with its cells, and not their mean")
        return kept_inputs.unpacked_inputs(self._data) if self.is_kept else self.plain()

    def with_inputs(self) -> xr.Dataset:
        """Return the result, with any inputs that `keep` packed away as variables again."""
        return kept_inputs.with_unpacked_inputs(self.plain()) if self.is_kept else self.plain()

    def for_continuing(self) -> xr.Dataset:
        """Return the result with its inputs, and as an ordinary one if a variant was selected."""
        self.require_one_model()
        result = self.with_inputs()
        if self.has_variants and variants.VARIANT in result and not result[variants.VARIANT].dims:
            [(_, result)] = variants.split(result)
        return result

    def apply(self, function: Callable[[xr.Dataset], Any]) -> Any:
        """Apply a function that expects one variant, with its inputs at the saved times."""
        try:
            result = self.with_inputs()
        except ValueError:  # the function says so if it misses an input
            result = self.plain()
        if self.is_kept:  # so that an input which only one variant lacks does not count as lost
            lost = {name: x for name, x in self.input_hashes.items() if name not in result}
            result = result.assign_attrs({INPUT_HASHES: json.dumps(lost)})

        def of(one: xr.Dataset) -> Any:
            return function(at_saved_times(one))

        if self.has_variants and by_variant.names_its_variants(result):
            return by_variant.over_variants(result, of)
        return of(result)
