"""The same setup with a shorter step, or on a finer grid."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from process_library.kit._masses import is_above, is_below, snapped
from xsizespec._messages import listed
from xsizespec.engine.api import Plan, Preview, Survey, Variable, evaluate_on_grid, is_size_dim

Array = NDArray[np.float64]
Functions = Mapping[str, Callable[..., Any]]


class NotRefinable(Exception):
    """A setup cannot be refined. The message says why, in a sentence for the user."""


def _given(plan: Plan, name: str) -> xr.Variable:
    return plan.values[plan.composition.inputs[name]].compute()


def step_of(plan: Plan) -> xr.Variable:
    """Find the longest step that each member really takes."""
    dt = _given(plan, f"{plan.composition.solver}__dt")
    return xr.Variable(dt.dims, plan.clock.longest_step(dt.values))


def shorter_step(plan: Plan, factor: int) -> xr.Dataset:
    return plan.setup_with({f"{plan.composition.solver}__dt": step_of(plan) / factor})


def finer_classes(plan: Plan, factor: int) -> dict[str, xr.Variable]:
    """The grid's inputs with each class divided, and the same range, eggs and plankton."""
    if "grid__classes" not in plan.composition.inputs:
        raise NotRefinable("Its process has no input `classes` by which to refine it.")
    classes = _given(plan, "grid__classes")
    undivided = plan.composition.facts("grid").undivided_classes
    values = {"grid__classes": (classes - undivided) * factor + undivided}
    if {"grid__plankton_classes", "grid__unresolved_min_mass"} <= plan.composition.inputs.keys():
        plankton = _given(plan, "grid__plankton_classes")
        # A first class that stands for all smaller prey must remain one class.
        unresolved = plan.values.get(plan.composition.inputs["grid__unresolved_min_mass"])
        spared = 0 if unresolved is None else (unresolved.notnull() & (plankton > 0)) * (factor - 1)
        values["grid__plankton_classes"] = plankton * factor - spared
        values["grid__classes"] = values["grid__classes"] - spared
    return values


def _by_class(dims: Any) -> list[str]:
    return list(filter(is_size_dim, dims))


def _counts_individuals(variable: Variable) -> bool:
    is_spectrum = variable.shared_facts.is_stepped or variable.spec.holds_mass
    return variable.is_state and is_spectrum and _by_class(variable.widest) == ["size"]


def rebinned(
    numbers: Array, old: Mapping[str, Array], new: Mapping[str, Array], first: int, stop: int
) -> Array:
    """Move individuals to another grid's classes `first` to `stop`, keeping their biomass.

    Each class shares its biomass among those that it overlaps. The end classes take what lies
    beyond them.
    """
    edges = snapped(new["edge"], old["edge"])
    edges[: first + 1], edges[stop:] = old["edge"][0], old["edge"][-1]
    scale: Any = np.log if min(old["edge"][0], edges.min()) > 0 else np.asarray
    lower, upper = scale(old["edge"][:-1]), scale(old["edge"][1:])
    # Shares, as the differences of a running total would lose the nearly empty classes.
    shares = np.diff(np.clip(scale(edges)[:, None], lower, upper), axis=0) / (upper - lower)
    return shares @ (numbers * old["size"]) / new["size"]


class FinerGrids:
    """Makes a setup anew on finer grids. Raises `NotRefinable` if that would be another model."""

    def __init__(self, plan: Plan, functions: Functions) -> None:
        self.plan, self.composition, self._survey = plan, plan.composition, Survey(plan)
        self.labels = self._preview(self._survey.index, {}, whole=False).labels
        self.states = [v for v in plan.values if _counts_individuals(v)]
        self.functions: dict[Variable, Callable[..., Any]] = {}
        fixed = []
        for variable, values in plan.values.items():
            own = functions.get(variable.name)
            function = own or plan.model.reference_inputs.get(variable.name)
            if callable(function) and self._values_came_from(function, variable):
                self.functions[variable] = function
            elif own:
                raise ValueError(
                    f"the function for {variable.name} does not give the values that the setup has"
                )
            elif _by_class(values.dims) and variable not in self.states:
                fixed.append(variable.name)
        self.states = [v for v in self.states if v not in self.functions]
        self.fixed = fixed

    def _values_came_from(self, function: Callable[..., Any], variable: Variable) -> bool:
        values = self.plan.values[variable]
        if not _by_class(values.dims):
            return False
        again = evaluate_on_grid(variable, function, self.labels).variable
        if not set(again.dims) <= set(values.dims):
            return False
        return np.allclose(again.set_dims(dict(values.sizes)), values, 1e-12, 0, equal_nan=True)

    def _preview(
        self, index: tuple[int, ...], changes: Mapping[str, xr.Variable], whole: bool
    ) -> Preview:
        """Initialise a member with some inputs changed. Unless `whole`, only its axes."""
        plan, place = self.plan, dict(zip(self.plan.sweep, index, strict=True))
        inputs = self._survey.first_inputs(index)
        if not whole:
            own = (v for v, x in plan.values.items() if v.is_state or _by_class(x.dims))
            inputs = {name: inputs[name] for name in inputs.keys() - {v.name for v in own}}
        inputs |= {n: v.isel(place, missing_dims="ignore").values for n, v in changes.items()}
        keys = None if whole else self.composition.shaping
        return Preview(plan.model, inputs, keys, plan.clock.start)

    def setup(self, factor: int) -> xr.Dataset:
        if self.fixed:
            raise NotRefinable(
                f"The setup holds {listed(self.fixed)} only by size class. If that came from a "
                f"function of mass, pass it again: functions={{{self.fixed[0]!r}: ...}}. "
                "If it came from calibrate, calibrate again with more classes and compare."
            )
        values = finer_classes(self.plan, factor)
        labels = self._preview(self._survey.index, values, whole=False).labels
        old, new = self.labels["edge"], labels["edge"]
        if (
            len(new) <= len(old)
            or is_above(new[0], old[2])
            or is_below(new[-1], old[-3])
            or is_above(new[-1], self._next_edge(old))
        ):
            raise NotRefinable("More `classes` do not divide its range of masses more finely.")
        for variable, function in self.functions.items():
            values[variable.name] = evaluate_on_grid(variable, function, labels).variable
        if self.states:
            values |= self._moved_states(values, labels)
        along = [name for name, v in self.plan.setup.variables.items() if _by_class(v.dims)]
        return self.plan.setup_with(values, drop=along)

    @staticmethod
    def _next_edge(edges: Array) -> float:
        return float(edges[-1] * (edges[-1] / edges[-2]))

    def _moved_states(
        self, changes: Mapping[str, xr.Variable], labels: Mapping[str, Array]
    ) -> dict[str, xr.Variable]:
        plan = self.plan
        empty = {v.name: xr.Variable((), v.default if v.has_default else 0.0) for v in self.states}
        # Only these inputs can change which classes are occupied.
        roles = {*self.composition.shaping, "community", "plankton"}
        inputs = [x for v, x in plan.values.items() if v.key[0] in roles or v in self.states]
        sizes = {dim: n for dim, n in plan.sweep.items() if any(dim in x.dims for x in inputs)}
        found = {}
        for variable in self.states:
            shape = {dim: len(labels[dim]) for dim in variable.widest}
            found[variable] = xr.Variable(
                (*sizes, *shape), np.zeros((*sizes.values(), *shape.values()))
            )
        for place in plan.places(sizes):
            index = tuple(
                place.get(d, i) for d, i in zip(plan.sweep, self._survey.index, strict=True)
            )
            try:
                old = self._preview(index, {}, whole=False).labels
                fine = self._preview(index, {**changes, **empty}, whole=True)
            except ValueError:
                continue  # the member fails when it runs, too
            new = fine.labels
            if len(new["size"]) != len(labels["size"]):
                raise NotRefinable("The members of the sweep share a start, but not a grid.")
            for variable, target in found.items():
                given = plan.values[variable].isel(place, missing_dims="ignore")
                given = given.set_dims({dim: len(old[dim]) for dim in variable.widest})
                first, stop = 0, len(new["size"])
                if "species" in variable.widest:
                    first, stop = map(fine.value, ("first_class", "stop_class"))
                elif variable.shared_as == "plankton_abundance":
                    stop = fine.value("plankton_classes")
                rows = given.transpose(..., "size").values.reshape(-1, len(old["size"]))
                ends = (np.resize(end, len(rows)).astype(int) for end in (first, stop))
                rows = [rebinned(n, old, new, *span) for n, *span in zip(rows, *ends, strict=True)]
                part = target.isel(place).transpose(..., "size").values
                part[...] = np.reshape(rows, part.shape)
        return {variable.name: values for variable, values in found.items()}
