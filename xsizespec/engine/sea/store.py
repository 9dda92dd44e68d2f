"""What a sea keeps for each of its cells, in arrays that have the cells as their first axis."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.variable import Key
from xsizespec.engine.sea.forms import ARRIVING, Form, by_cell


class Store:
    """A step reads one `side` of what lasts and writes the other, so it can be taken again."""

    def __init__(self, forms: list[Form], first: Simulation, inputs: Mapping[str, Any]) -> None:
        self.forms, self.side, self._inputs = forms, 0, inputs
        self.count = sum(len(form.cells) for form in forms)
        composition, recipe, memory = first.composition, first.recipe, forms[0].first
        assert recipe.sea
        self._axes, self._places = recipe.sea.axes, recipe.sea.places(inputs)
        self._lasting: dict[tuple[Any, ...], Array] = {}
        self._filled: set[tuple[int, Key]] = set()
        written = (key for owner in composition.exchanges for key in composition.written[owner])
        outputs = [key for key in written if not composition.by_key[key].is_state]
        # What the exchanges give to the cells.
        self.given = {
            key: np.array(by_cell(forms, key), order="C")
            for key in [*outputs, *(key for key in memory if key[0] == ARRIVING)]
            if key in memory
        }
        self._timed = [composition.inputs[name] for name in sorted(recipe.timed)]
        # One row, for a forcing that all cells share.
        self.forced = {
            v.key: np.array(by_cell(forms, v.key)[: None if v.name in self._axes else 1], order="C")
            for v in self._timed
        }

    def lasting(self, form: Form, key: Key) -> Array:
        """Both sides of some memory that lasts, in which the form's cells start as they should."""
        first = form.first[key]
        if (name := (key, first.shape, first.dtype)) not in self._lasting:
            self._lasting[name] = np.zeros((2, self.count, *first.shape), first.dtype)
        if (id(form), key) not in self._filled:
            self._lasting[name][self.side, form.cells] = form.own.get(key, first)
            self._filled.add((id(form), key))
        return self._lasting[name]

    def state(self, key: Key) -> Array:
        """A state of all cells, as it is now."""
        first, *others = (self.lasting(form, key) for form in self.forms)
        if any(other is not first for other in others):
            raise ValueError(f"{'__'.join(key)} must have one shape in all cells")
        return first[self.side]

    def load(self, tick: int) -> None:
        """Give each forcing its value at a tick."""
        for variable in self._timed:
            series, live = self._inputs[variable.name], self.forced[variable.key]
            axes = self._axes.get(variable.name, ())
            values = series[(*self._places.T[[*axes]], tick)] if axes else series[None, tick]
            if variable.field.converter:
                values = np.array([variable.field.converter(value) for value in values])
            live[...] = variable.spread(values, 1) if live.ndim >= values.ndim else values
