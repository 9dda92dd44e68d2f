"""Initialises some of a model's processes from plain values, to see what they make of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.model.model import Model


class Preview:
    """A model's processes, of which those in `keys`, or else all, are initialised."""

    def __init__(
        self,
        model: Model,
        inputs: Mapping[str, Any],
        keys: set[str] | None = None,
        start: float = 0.0,
    ) -> None:
        self._instance = Instance(model._composition, inputs)
        self._context = Context(np.array([start]))
        self._instance.initialize(self._context, only=keys)

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The coordinates that the initialised processes give."""
        state, indexes = self._instance.state, self._instance.composition.indexes
        return {v.key[1]: np.array(state[v.key]) for v in indexes if v.key in state}

    @property
    def traits(self) -> Mapping[str, Any]:
        return self._instance.state[self._instance.composition.traits_key]

    def process(self, key: str) -> Any:
        return self._instance.processes[key]

    def value(self, shared_name: str) -> Any:
        return self._instance.state[self._instance.composition.shared[shared_name].key]

    def initialised(self, key: str) -> Any:
        """Initialise one more process, and return it."""
        self._instance.initialize(self._context, only={key})
        return self.process(key)
