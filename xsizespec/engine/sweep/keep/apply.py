"""Reduces members' results to what is kept, where they are computed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xsizespec._shortcuts import with_variables
from xsizespec.engine.errors import is_environmental
from xsizespec.engine.member.false_rest import doubts_about_rest
from xsizespec.engine.member.interface import Member
from xsizespec.engine.results.format import AXES, FAILED, SKIPPED, same_labels
from xsizespec.engine.results.outputs import Output, Results, storable
from xsizespec.engine.sea.sea import Sea
from xsizespec.engine.setup.sources import Block, Source, lengths_for
from xsizespec.engine.sweep.blocks import members_in, within
from xsizespec.engine.sweep.keep.function import Keep
from xsizespec.engine.sweep.keep.mixing import MixesMembers, refuse_mixing
from xsizespec.engine.sweep.keep.pieces import Piece, kept_in_pieces
from xsizespec.engine.sweep.method import with_status
from xsizespec.engine.sweep.runner import Labels, Outcome, failure

_PIECE_BYTES = 6e7
KEPT = "kept"  # among a member's values, in place of its outputs: what it has kept as it ran
Index = tuple[int, ...]
Form = tuple[tuple[Any, ...], dict[Any, Any]]  # a variable's dims and attributes


@dataclass
class Keeper:
    """Shows `keep` some members of one variant, as they would be in the whole result."""

    keep: Keep
    sweep: dict[Any, int]
    stacked: dict[Any, Any]
    template: xr.Dataset  # the result without outputs, and without large inputs
    large: dict[str, tuple[str, Form]]  # by input, its name and form in the result
    coordinates: dict[str, Form]  # the model's
    outputs: dict[str, Output]  # of all variants
    own: dict[str, Output]  # of this one
    # What is kept, of all variants. These are known after a trial.
    kept: dict[str, Output] = field(default_factory=dict)
    labels: dict[Any, xr.Variable] = field(default_factory=dict)
    times_at_once: int = 0  # if a member is a sea that is too large to be seen whole

    def piece(self, members: tuple[int, ...]) -> tuple[int, ...]:
        """Choose how many members, along each dim, `keep` is shown at once."""
        if self.times_at_once:
            return (1,) * len(members)
        return lengths_for(_PIECE_BYTES / sum(o.nbytes for o in self.outputs.values()), members)

    def result(
        self,
        block: Block,
        sources: dict[str, Source],
        outcomes: dict[Index, Outcome],
        times: slice = slice(None),
    ) -> xr.Dataset:
        """Build the result of some members, which must have one grid."""
        cuts = dict(zip(self.sweep, block, strict=True), time=times)
        result = self.template.isel(cuts, missing_dims="ignore")
        labels = next((o.own_labels for o in outcomes.values() if o.own_labels), None)
        result = self._regridded(result, labels) if labels else result
        sizes = dict(result.sizes)
        for outcome in outcomes.values():
            for name, values in outcome.values.items():
                sizes.update(zip(self.own[name].dims, np.shape(values), strict=True))
        variables: dict[Any, xr.Variable] = {}
        for name, output in self.outputs.items():
            output = output.resized(sizes)
            found = {i: x.values[name] for i, x in outcomes.items() if name in x.values}
            if self.times_at_once and [np.shape(x) for x in found.values()] == [output.shape]:
                values = np.expand_dims(
                    np.asarray(found.popitem()[1], output.dtype), (*range(len(block)),)
                )
            else:
                values = output.blank(members_in(block))
                for index, own in found.items():
                    output.put(values, index, own, self.own[name].dims)
            variables[name] = xr.Variable((*self.sweep, *output.dims), values, output.attrs)
        for name, (holder, (dims, attrs)) in self.large.items():
            whole = xr.Variable(dims, sources[name].values, attrs)
            variables[holder] = whole.isel(time=times, missing_dims="ignore")
        return with_variables(result, variables)

    def _regridded(self, result: xr.Dataset, labels: Labels) -> xr.Dataset:
        changed = [n for n in labels if not same_labels(result.variables[n].values, labels[n])]
        if not changed:
            return result
        dims = {dim for name in changed for dim in self.coordinates[name][0]}
        coords = {
            name: storable(xr.Variable(own, labels[name], attrs))
            for name, (own, attrs) in self.coordinates.items()
            if dims.intersection(own)
        }
        return result.drop_dims(dims).assign_coords(coords).assign_attrs({AXES: "{}"})

    def _reduced(self, result: xr.Dataset) -> xr.Dataset:
        return self.keep(result.set_index(self.stacked) if self.stacked else result, self.sweep)

    def reduced(self, result: xr.Dataset, block: Block, index: Index) -> xr.Dataset:
        """Reduce a block's result. A user's function is checked on the member at `index`."""
        kept = self._reduced(result)
        if self.keep.may_mix_members:
            places = {dim: cut.start for dim, cut in zip(self.sweep, block, strict=True)}
            member = dict(zip(self.sweep, index, strict=True))
            refuse_mixing(self._reduced, result, kept, member, places, self.sweep, self.template)
        return kept

    def reduced_in_pieces(
        self,
        pieces: Iterable[Piece],
        block: Block,
        sources: dict[str, Source],
        labels: Labels | None,
    ) -> xr.Dataset:
        """Reduce the records of a block's only member."""
        only = (0,) * len(block)

        def result_of(times: slice, values: Results) -> xr.Dataset:
            outcome = Outcome(with_status(values, []), labels)
            return self.result(block, sources, {only: outcome}, times)

        return kept_in_pieces(pieces, result_of, lambda result: self.reduced(result, block, only))

    def running(self, block: Block, sources: dict[str, Source]) -> Callable[[Member], Any] | None:
        """Return what to do with a block's only member in place of a run, if it is so large."""

        def run(sea: Member) -> dict[str, Any]:
            assert isinstance(sea, Sea)
            pieces = sea.run_in_pieces(self.times_at_once)
            kept = self.reduced_in_pieces(pieces, block, sources, sea.labels)
            return {KEPT: self._laid_out(kept), "doubts": doubts_about_rest(sea)}

        return run if self.times_at_once else None

    def fill(
        self,
        results: Results,
        block: Block,
        sources: dict[str, Source],
        outcomes: dict[Index, Outcome],
    ) -> None:
        """Write what is kept of a block's members into `results`, which is blank."""
        for index, outcome in outcomes.items():
            for name in ("status", "reason"):
                results[name][index] = outcome.values[name]
            for name, values in outcome.values.get(KEPT, {}).items():
                results[name][...] = values
        ran = ~np.isin(results["status"], [FAILED, SKIPPED])
        alone = len(outcomes) == 1
        if self.times_at_once or not ran.any():
            return
        if alone or not any(outcome.own_labels for outcome in outcomes.values()):
            try:
                result, last = self.result(block, sources, outcomes), tuple(np.argwhere(ran)[-1])
                kept = self._laid_out(self.reduced(result, block, last))
            except Exception as error:
                if is_environmental(error) or isinstance(error, MixesMembers) or not self.sweep:
                    raise
                if alone:
                    for name, value in failure(error, "in keep, ").items():
                        results[name][...] = value
                    return
            else:
                # Members without results stay blank, even where a sum skips NaN.
                for name, values in kept.items():
                    results[name][ran] = values[ran]
                return
        for index, outcome in outcomes.items():
            one = tuple(slice(i, i + 1) for i in index)
            self.fill(
                {name: values[one] for name, values in results.items()},
                within(block, one),
                {name: source.cut(one) for name, source in sources.items()},
                {(0,) * len(index): outcome},
            )

    def _laid_out(self, kept: xr.Dataset) -> Results:
        for name, labels in kept.coords.variables.items():
            if name not in self.labels:
                raise ValueError(f"{name} was not returned for the first member")
            if is_named(labels) and set(labels.values) <= set(self.labels[name].values):
                if not labels.equals(self.labels[name]):
                    kept = kept.reindex({name: self.labels[name].values})
            elif not alike(labels, self.labels[name]):
                raise ValueError(f"the labels {name!r} are not those of the first member")
        results: dict[Any, Any] = {}
        for name, variable in kept.data_vars.variables.items():
            output = self.kept.get(str(name))
            own = {dim: size for dim, size in variable.sizes.items() if dim not in self.sweep}
            if output is None:
                raise ValueError(f"{name} was not returned for the first member")
            fits = own.items() <= set(zip(output.dims, output.shape, strict=True))
            if not (fits and np.can_cast(variable.dtype, output.dtype)):
                raise ValueError(f"{name} differs in shape or type from the first member's")
            results[name] = variable.set_dims((*self.sweep, *output.dims)).values
        return results


def is_named(labels: xr.Variable) -> bool:
    """Whether an index has text labels, so that those of several variants can be merged."""
    return isinstance(labels, xr.IndexVariable) and all(isinstance(x, str) for x in labels.values)


def alike(a: xr.Variable, b: xr.Variable) -> bool:
    return a.dims == b.dims and same_labels(a.values, b.values)
