"""A model that carries its reference inputs, and explains what a composition lacks."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from functools import cached_property
from types import MappingProxyType
from typing import Any

import xsimlab as xs

from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.wiring import check_wiring, with_helpers


class Model(xs.Model):
    """An xarray-simlab model with reference inputs, such as a paper's parameter values.

    The inputs survive `update_processes` and `drop_processes`. A role that gets another class
    falls back to that class's defaults.
    """

    def __init__(
        self, processes: Mapping[str, type], inputs: Mapping[str, Any] | None = None
    ) -> None:
        self._chosen = {key: declared_class(cls) for key, cls in processes.items()}
        self._classes = with_helpers(self._chosen)
        check_wiring(self._classes)
        super().__init__(self._classes)
        self._inputs = dict(inputs or {})
        for name in self._inputs:
            self._composition.input(name)

    @property
    def reference_inputs(self) -> Mapping[str, Any]:
        """The values that `create_setup` uses unless told otherwise."""
        return MappingProxyType(self._inputs)

    @cached_property
    def _composition(self) -> Composition:
        return Composition(self)

    def _recomposed(self, processes: Mapping[str, type]) -> "Model":
        model = Model(processes)
        kept = {key for key, cls in self._classes.items() if model._classes.get(key) is cls}
        inputs = model._composition.inputs
        model._inputs = {
            name: value
            for name, value in self._inputs.items()
            if name in inputs and inputs[name].key[0] in kept
        }
        return model

    def clone(self) -> "Model":
        return self._recomposed(self._chosen)

    def update_processes(self, processes: Mapping[str, type]) -> "Model":
        """A new model with these processes added, or put in place of those with the same key."""
        for key in processes.keys() - self._classes.keys():
            # A slip would add a second process where one was to be replaced.
            role = declared_class(processes[key]).__module__.rpartition(".")[2]
            slip = role not in key and get_close_matches(key.lower(), [role], cutoff=0.8)
            if slip and role in self._classes:
                raise ValueError(f"the model has no process {key!r}. Did you mean {role!r}?")
        return self._recomposed({**self._chosen, **processes})

    def drop_processes(self, keys: str | Iterable[str]) -> "Model":
        """A new model without these processes."""
        dropped = {keys} if isinstance(keys, str) else set(keys)
        if unknown := dropped - set(self._classes):
            raise KeyError(f"the model has no process {min(unknown)!r}")
        return self._recomposed({k: cls for k, cls in self._chosen.items() if k not in dropped})

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._chosen, self._inputs)


def as_model(model: Any) -> Model:
    """Also accept a plain xarray-simlab model made of library processes."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, xs.Model):
        raise TypeError(
            f"model must be a model such as xss.models.xia_yamakawa, not {type(model).__name__}"
        )
    return Model({key: type(process) for key, process in model.items()})
