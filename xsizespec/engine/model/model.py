"""A model that carries its reference inputs, and explains what a composition lacks."""

import warnings
from collections.abc import Callable, Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar

import pandas as pd
import xsimlab as xs

from process_library.kit._help import explain
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import class_name, declared_class, public_module
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.digest import digest_of, digest_of_all
from xsizespec.engine.model.editable import Editable
from xsizespec.engine.model.origin import CHOSEN, MATCHED, NOWHERE, Origin
from xsizespec.engine.model.reference import Reference
from xsizespec.engine.model.wiring import check_wiring, with_helpers

_GENERATIONS = 100


class Model(Editable, xs.Model):
    """An xarray-simlab model with reference inputs, such as a paper's parameter values.

    The inputs survive `update_processes` and `drop_processes`. A role that gets a subclass keeps
    them for the inputs that it inherits. Any other class starts from its own defaults, unless it
    is a copy in a model that was read, calibrated, fitted or edited.

    A model displays as a table of its roles, with the class, the inputs and the alternatives of
    each.

    Parameters
    ----------
    processes
        The class of each role, by key, as in `{"feeding": feeding.HollingII, ...}`.
    inputs
        The reference inputs, by names such as "solver__dt".
    """

    _amounts_per = ""  # the water that it stands for, such as "m3"; see setup/amounts.py
    # The roles that were swapped since it was calibrated. None unless it then met its observations.
    _swapped: frozenset[str] | None = None
    _fitted_from: float | None = None  # the year in which the fit that made it began
    _ancestors: tuple[int, ...] = ()  # the digests of the last models that it was made from
    # How models look, which the display package sets when xsizespec is imported.
    _as_text: ClassVar[Callable[["Model"], str]]
    _as_html: ClassVar[Callable[["Model"], str]]

    def __init__(
        self, processes: Mapping[str, type], inputs: Mapping[str, Any] | None = None
    ) -> None:
        self._assemble(processes, inputs or {})
        self._origins = dict.fromkeys(self._inputs, Origin.GIVEN)
        if self._inputs or not all(map(in_library, self._classes.values())):
            composition = self._composition  # which refuses states that nothing changes
            for name in self._inputs:
                composition.input(name)
        for doubt in self._doubts:
            warnings.warn(doubt, stacklevel=2)

    def _assemble(self, processes: Mapping[str, type], inputs: Mapping[str, Any]) -> None:
        self._chosen = {key: declared_class(cls) for key, cls in processes.items()}
        for cls in self._chosen.values():
            explain(cls)  # the first chance, for a class with no parent in the library
        self._classes = with_helpers(self._chosen)
        self._doubts = check_wiring(self._classes)
        try:
            super().__init__(self._classes)
        except RuntimeError as error:  # a cycle
            error.add_note(
                "Each of these processes needs an output of the next. Split one in two, and let "
                "the halves share a kit.state, which puts neither before the other."
            )
            raise
        self._inputs = dict(inputs)
        # By input. A role has one too, if its class only stands in for those of a sweep.
        self._origins = dict.fromkeys(inputs, Origin.SAVED)
        # For roles that now hold a variant: the library's class and the values that it had.
        self._replaced: dict[str, Reference] = {}
        self._variants: dict[Any, Model] = {}
        self._observations: pd.DataFrame | None = None

    @property
    def reference_inputs(self) -> Mapping[str, Any]:
        """The values that `create_setup` uses unless told otherwise."""
        return MappingProxyType(self._inputs)

    @property
    def observations(self) -> pd.DataFrame | None:
        """What was observed of each species, in mizer's column names, or None."""
        if self._observations is None:
            return None
        # Columns that begin with an underscore are calibration's own notes on each species.
        public = self._observations.filter(regex="^[^_]").copy()
        return public if len(public.columns) else None

    def _origin(self, name: str) -> Origin:
        return self._origins.get(name, NOWHERE)

    @cached_property
    def _digest(self) -> int:
        classes = {key: class_name(cls) for key, cls in self._chosen.items()}
        return digest_of_all(classes, self._inputs)

    @property
    def _lineage(self) -> tuple[int, ...]:
        return (*self._ancestors[-_GENERATIONS:], self._digest)

    @property
    def _lineage_digest(self) -> int:
        """A checksum that tells equal models apart, if they were made from different ones."""
        return digest_of(self._lineage)

    @property
    def _is_preset(self) -> bool:
        return all(origin is Origin.PRESET for origin in self._origins.values())

    @property
    def _is_matched(self) -> bool:
        """Whether it was calibrated or fitted."""
        return any(origin & MATCHED for origin in self._origins.values())

    def _with_inputs(
        self,
        inputs: Mapping[str, Any],
        origins: Mapping[str, Origin],
        observations: pd.DataFrame | None = None,
    ) -> "Model":
        """The same processes, with these reference inputs in place of all of its own.

        `origins` need have only those that change.
        """
        for name in inputs:
            self._composition.input(name)
        # The composition is shared, and with it all that is ready to run.
        model, lineage = Model.__new__(Model), self._lineage
        model.__dict__.update(vars(self), _inputs=dict(inputs), _replaced={}, _variants={})
        model._origins, model._ancestors = self._origins | dict(origins), lineage
        del model._digest
        if observations is not None:
            model._observations = observations
        return model

    @cached_property
    def _composition(self) -> Composition:
        return Composition(self)

    def _reference(self, key: str) -> Reference:
        keys = ((self._composition.inputs[name].key, value) for name, value in self._inputs.items())
        values = {name: value for (role, name), value in keys if role == key}
        return self._replaced.get(key) or Reference(self._classes[key], values)

    def _recomposed(self, processes: Mapping[str, type], said: Collection[str] = ()) -> "Model":
        model = Model.__new__(Model)
        model._assemble(processes, {})
        inputs, kept = model._composition.inputs, dict[str, Any]()
        is_own = any(origin & (CHOSEN | Origin.SAVED) for origin in self._origins.values())
        for key in model._classes.keys() & self._classes.keys():
            new, reference = model._classes[key], self._reference(key)
            if reference.values and is_own and reference.is_copied_by(new):
                kept |= {f"{key}__{name}": value for name, value in reference.values.items()}
            elif reference.values and reference.covers(new):
                kept |= {f"{key}__{n}": value for n, value in reference.inherited_by(new).items()}
                if new is not reference.cls and in_library(reference.cls):
                    model._replaced[key] = reference
        names = [*self._inputs, *sorted(kept)]
        model._inputs = {n: kept[n] for n in names if n in kept and n in inputs}
        model._observations, model._amounts_per = self._observations, self._amounts_per
        model._ancestors, model._fitted_from = self._lineage, self._fitted_from
        old, new_classes = self._chosen, model._chosen
        swapped = {key for key in {*old, *new_classes} if old.get(key) is not new_classes.get(key)}
        # A class that comes back may take up its values again.
        model._origins = {name: o for name, o in self._origins.items() if name not in swapped}
        model._swapped = None if self._swapped is None else self._swapped | swapped
        for doubt in model._doubts:
            if doubt not in self._doubts and doubt not in said:
                warnings.warn(doubt, stacklevel=3)
        return model

    def clone(self) -> "Model":
        """Copy the model, with its reference inputs.

        Returns
        -------
        Model
            A new model of the same processes.
        """
        return self._recomposed(self._chosen)

    def update_processes(self, processes: Mapping[str, type]) -> "Model":
        """Swap processes, or add some.

        Parameters
        ----------
        processes
            Classes by key, as in `{"feeding": feeding.HollingII}`. Each takes the place of the
            process with its key, or is added if there is none.

        Returns
        -------
        Model
            A new model. This one stays as it is.

        Raises
        ------
        ValueError
            If the processes do not fit together. The message says what is missing.
        """
        self._check_keys(processes)
        return self._recomposed({**self._chosen, **processes})

    def _varied(self, cases: Mapping[str, type | None]) -> "Model":
        """The model with some processes swapped and others dropped, all at once."""
        key = tuple(cases.items())
        if cases and key not in self._variants:
            self._check_keys({role: cls for role, cls in cases.items() if cls})
            chosen = {role: cls for role, cls in {**self._chosen, **cases}.items() if cls}
            said = {doubt for other in self._variants.values() for doubt in other._doubts}
            self._variants[key] = self._recomposed(chosen, said)
        return self._variants.get(key, self)

    def _check_keys(self, processes: Mapping[str, type]) -> None:
        for key in processes.keys() - self._classes.keys():
            # A slip would add a second process where one was to be replaced.
            role = public_module(declared_class(processes[key])).rpartition(".")[2]
            slip = role not in key and get_close_matches(key.lower(), [role], cutoff=0.8)
            if slip and role in self._classes:
                raise ValueError(f"the model has no process {key!r}. Did you mean {role!r}?")

    def drop_processes(self, keys: str | Iterable[str]) -> "Model":
        """Leave processes out.

        Parameters
        ----------
        keys
            One key, such as "metabolism", or several.

        Returns
        -------
        Model
            A new model. This one stays as it is.

        Raises
        ------
        KeyError
            If the model has no such process.
        ValueError
            If another process needs one that was dropped.
        """
        dropped = {keys} if isinstance(keys, str) else set(keys)
        if unknown := dropped - set(self._classes):
            raise KeyError(f"the model has no process {min(unknown)!r}")
        return self._recomposed({k: cls for k, cls in self._chosen.items() if k not in dropped})

    def __repr__(self) -> str:
        return Model._as_text(self)

    def _repr_html_(self) -> str:
        return Model._as_html(self)

    def __reduce__(self) -> tuple[Any, ...]:
        facts = self._replaced, self._doubts, self._observations
        state = {
            name: getattr(self, name)
            for name in ("_amounts_per", "_origins", "_swapped", "_ancestors", "_fitted_from")
        }
        return _unpickled, (self._chosen, self._inputs, *facts), state


def _unpickled(
    processes: Mapping[str, type],
    inputs: Mapping[str, Any],
    replaced: dict[str, Reference],
    doubts: list[str],
    observations: pd.DataFrame | None = None,
) -> Model:
    """Rebuild a model without its checks, so that workers do not repeat its warnings."""
    model = Model.__new__(Model)
    model._assemble(processes, inputs)
    model._replaced, model._doubts, model._observations = replaced, doubts, observations
    return model


def as_model(model: Any) -> Model:
    """Return a `Model`, also for a plain xarray-simlab model made of library processes."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, xs.Model):
        raise TypeError(
            f"model must be a model such as xss.models.xia_yamakawa, not {type(model).__name__}"
            + ". Use its .model" * isinstance(getattr(model, "model", None), Model)
        )
    return Model({key: type(process) for key, process in model.items()})
