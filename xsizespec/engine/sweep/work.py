"""What a call has to compute: each variant's plan and runner, and the shape of the result."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.member.sea_map import AREAS
from xsizespec.engine.model.variable import Variable
from xsizespec.engine.results.joining import joined_outputs, joined_skeleton
from xsizespec.engine.results.order import in_order
from xsizespec.engine.results.outputs import Output, Results
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.variants import axes_that_differ
from xsizespec.engine.setup.holders import in_sweep_order
from xsizespec.engine.setup.plan import Plan
from xsizespec.engine.setup.skeleton import result_skeleton, stacked_members
from xsizespec.engine.setup.sources import Block, Source
from xsizespec.engine.setup.survey import Survey
from xsizespec.engine.setup.swept_roles import naming
from xsizespec.engine.store.staging import lazy_inputs
from xsizespec.engine.store.zarr_store import files_for_a_block
from xsizespec.engine.sweep.blocks import block_shape
from xsizespec.engine.sweep.keep.apply import Keeper
from xsizespec.engine.sweep.method import Method
from xsizespec.engine.sweep.runner import Runner


class Work:
    """Starts the first member of each variant. An ordinary setup has one variant."""

    def __init__(
        self,
        setup: xr.Dataset,
        plans: list[Plan],
        method: Method,
        hooks: Sequence[Callable[..., Any]],
        one_grid: bool,
    ) -> None:
        self.setup, self.method = setup, method
        self.surveys: list[Survey] = []
        self.runners: list[Runner] = []
        for plan in plans:
            with naming(plan.variant):
                self.surveys.append(survey := Survey(method.adapted(plan), hooks))
                if one_grid:
                    survey.require_one_grid()
                usual = survey.plan.outputs_of(survey.first, method.has_time)
                outputs = method.outputs(survey.first, usual)
                self.runners.append(Runner(survey.first, method, outputs))
        self.plans = [survey.plan for survey in self.surveys]
        self.is_joined = Record(setup).has_variants
        self.sweep = in_sweep_order(
            setup, {dim for plan in plans for dim in (*plan.sweep, *plan.place)}
        )
        self.shape, self.stacked = tuple(self.sweep.values()), stacked_members(setup, self.sweep)
        by_variant = [runner.outputs for runner in self.runners]
        self.whole = joined_outputs(by_variant) if self.is_joined else by_variant[0]
        # What the result holds. `keep` replaces these two, and adds a keeper for each variant.
        self.outputs = self.whole
        self._kept_skeleton: xr.Dataset | None = None
        self.keepers: list[Keeper] = []
        if one_grid and self.is_joined:
            self._require_one_grid()

    def _require_one_grid(self) -> None:
        for axis in axes_that_differ(self.whole_skeleton):
            if any(axis in output.dims for output in self.whole.values()):
                raise ValueError(
                    f"the sweep changes the {axis!r} axis, which all members must share. Pass "
                    "keep= to keep only what has one shape, or make a separate run for each case."
                )

    def keep_only(
        self, keepers: list[Keeper], outputs: dict[str, Output], skeleton: xr.Dataset
    ) -> None:
        self.keepers, self.outputs, self._kept_skeleton = keepers, outputs, skeleton

    def _result_of(
        self, survey: Survey, outputs: dict[str, xr.Variable] | None = None
    ) -> xr.Dataset:
        result = result_skeleton(survey.plan, survey.labels, outputs)
        return result if self.method.has_time else result.drop_vars("time")

    @cached_property
    def whole_skeleton(self) -> xr.Dataset:
        """The inputs, the coordinates and the record of all variants."""
        skeletons = [self._result_of(survey) for survey in self.surveys]
        if not self.is_joined:
            return skeletons[0]
        by_variant = [runner.outputs for runner in self.runners]
        return joined_skeleton(self.setup, skeletons, by_variant, self.whole, self.sweep)

    @property
    def skeleton(self) -> xr.Dataset:
        """The result without its outputs."""
        return self.whole_skeleton if self._kept_skeleton is None else self._kept_skeleton

    def result_in_memory(self, results: Results) -> xr.Dataset:
        outputs = {
            name: xr.Variable((*self.sweep, *o.dims), results[name], o.attrs, fastpath=True)
            for name, o in self.outputs.items()
        }
        if not (self.keepers or self.is_joined):
            return in_order(self._result_of(self.surveys[0], outputs), self.outputs)
        rest = self.skeleton.copy(deep=True)  # or an edit of the setup would change the result
        variables: dict[Any, Any] = {**outputs, **rest.data_vars.variables}
        return in_order(xr.Dataset(variables, rest.coords, rest.attrs), self.outputs)

    def result_from_store(self, stored: xr.Dataset) -> xr.Dataset:
        """Put a store's variables, which zarr lists in any order, in that of a result."""
        result = in_order(stored, self.outputs, self.skeleton.variables)
        # xarray compares coordinates in every sum, and cannot compute one label of lazy text.
        for name in result.coords:
            result.variables[name].load()
        return result

    def block_lengths(self) -> tuple[int, ...]:
        return block_shape(
            self.shape,
            sum(output.nbytes for output in self.outputs.values()),
            max(runner.cost for runner in self.runners),
            [axis for axis, dim in enumerate(self.sweep) if dim in self.plans[0].place],
            files_for_a_block(self.outputs.values()) + len(lazy_inputs(self.setup)),
        )

    def variant_of(self, block: Block) -> int:
        place = self.plans[0].place
        if not place:
            return 0
        starts = {dim: cut.start for dim, cut in zip(self.sweep, block, strict=True)}
        return int(np.ravel_multi_index([starts[d] for d in place], [self.sweep[d] for d in place]))

    def values(self, plan: Plan, variable: Variable) -> xr.Variable:
        """Return an input of a variant, without the dims that tell variants apart."""
        values = plan.values[variable]
        own = plan.place.keys() & values.dims
        return values.isel(dict.fromkeys(own, 0)) if own else values

    def sources(self, plan: Plan) -> dict[str, Source]:
        """Return the inputs of a variant, by the axes of the whole sweep."""
        if not self.is_joined:
            return dict(plan.sources)
        values = {variable.name: self.values(plan, variable) for variable in plan.values}
        if plan.areas is not None:
            values[AREAS] = plan.areas.isel(dict.fromkeys(plan.place, 0), missing_dims="ignore")
        return {name: Source.of(x, self.sweep) for name, x in values.items()}

    def skipped(self, plan: Plan) -> np.ndarray:
        own = xr.Variable(tuple(plan.sweep), plan.skipped).set_dims(tuple(self.sweep))
        return np.broadcast_to(own.values, self.shape)
