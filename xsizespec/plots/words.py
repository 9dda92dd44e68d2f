"""The words on a plot: an ecologist's names for its dimensions, and their units."""

import re
import textwrap
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xsizespec.engine.api import Record

_OWN = {
    "age": "age",
    "bin": "body mass",
    "cause": "cause of death",
    "gear": "gear",
    "length": "body length",
    "prey": "prey",
    "size": "body mass",
    "species": "species",
    "species_case": "species table",
    "time": "time",
}
_SYMBOL = re.compile(r" \((?![A-Z]?[a-z]{3,}\))\S+\)$")  # (β) or (R_max), but not (surface)
_SELF_EVIDENT = ("species", "gear")  # "Cod" needs no "species:" before it


def literal(text: Any, width: int | None = None) -> str:
    """Text that matplotlib will not read as mathematics, in lines of at most `width`."""
    lines = textwrap.wrap(str(text), width, break_long_words=False) if width else [str(text)]
    # No-break spaces keep units in one piece.
    return "\n".join(lines).replace("\xa0", " ").replace("$", r"\$")


def with_units(name: str, units: Any) -> str:
    return name if units in (None, "", "1") else f"{name} [{str(units).replace(' ', chr(0xA0))}]"


def spaced(key: Any) -> str:
    return re.sub("_+", " ", str(key)).strip()


def quantity(data: xr.DataArray) -> str:
    return with_units(data.attrs.get("long_name", spaced(data.name)), data.attrs.get("units"))


def is_numeric(labels: Any) -> bool:
    return labels.dtype.kind in "fiu"


def values(labels: xr.DataArray) -> list[str]:
    """Each label as text. Numbers get just enough figures to tell them apart."""
    found = np.atleast_1d(labels.values)
    if found.dtype.kind == "f":
        for figures in range(6 if labels.name == "time" else 3, 18):
            texts = [f"{float(f'{x:.{figures}g}'):.{max(figures, 5)}g}" for x in found]
            if len(set(texts)) == len(np.unique(found)):
                break
        return texts
    if found.dtype.kind == "M":
        found = np.char.replace(np.datetime_as_string(found, "s"), "T", " ")
    if labels.name == "cause":
        return [spaced(label) for label in found]
    if found.size and isinstance(found[0], tuple):  # stacked dimensions
        levels = (values(xr.DataArray(list(level))) for level in zip(*found, strict=True))
        return [", ".join(parts) for parts in zip(*levels, strict=True)]
    return [str(label).removesuffix(" 00:00:00") for label in found]


class Words:
    """Names what belongs to one result."""

    def __init__(self, result: xr.Dataset) -> None:
        self._result = result

    @cached_property
    def _variables(self) -> Mapping[Any, xr.Variable]:
        """The result's variables, with the inputs that a kept result holds apart."""
        held = dict(self._result.variables)
        with suppress(ValueError, KeyError):
            return dict(Record(self._result).inputs().variables) | held
        return held

    def _described(self, key: str) -> tuple[str, Any] | None:
        for name in Record.holder_names(key)[::-1]:
            attrs = self._variables[name].attrs if name in self._variables else {}
            if text := attrs.get("long_name"):
                text = _SYMBOL.sub("", re.split(r";|, in place of", text)[0])
                role, is_input, _ = key.partition("__")
                # "factor on the capacity" does not say whose.
                if is_input and role != "species" and spaced(role) not in text:
                    text = f"{text} ({spaced(role)})"
                return text, attrs.get("units")
        return None

    def _name_and_units(self, labels: xr.DataArray) -> tuple[str, Any]:
        key, found = str(labels.name), None
        if key in _OWN:
            found = _OWN[key], labels.attrs.get("units")
        found = found or self._described(key)
        # The sweep of one species' value is named after the input, then the species.
        for cut in reversed([m.start() for m in re.finditer("_", key)] if "__" in key else []):
            if not found and (whole := self._described(key[:cut])):
                found = f"{whole[0]} of {key[cut + 1 :]}", whole[1]
        name, units = found or (spaced(key), labels.attrs.get("units"))
        return name, units if is_numeric(labels) and units != "1" else None

    def name(self, labels: xr.DataArray) -> str:
        return self._name_and_units(labels)[0]

    def axis(self, labels: xr.DataArray) -> str:
        """Write the label of an axis or a key."""
        return with_units(*self._name_and_units(labels))

    def each(self, labels: xr.DataArray) -> list[str]:
        """A phrase for each label, such as "fishing effort = 2"."""
        name, units = self._name_and_units(labels)
        if labels.name in _SELF_EVIDENT:
            form = "{0} {1}" if all(map(str.isdigit, values(labels))) else "{1}"
        elif labels.name == "time":
            form = "year {1}" if is_numeric(labels) else "{1}"
        else:
            form = "{0} = {1} {2}" if is_numeric(labels) else "{0}: {1}"
        return [form.format(name, text, units or "").strip() for text in values(labels)]

    def selection(self, data: xr.DataArray, *unsaid: Any) -> list[str]:
        """The phrases for what has been selected, leaving out a model's only species."""
        unsaid = (*unsaid, "width", "span", *(["species"] if len(self.species) < 2 else []))
        # A variant is named by its labels, and not by the classes that go with them.
        unsaid += tuple(filter(Record.is_variant_label, data.coords))
        chosen = [c for name, c in data.coords.items() if not c.dims and name not in unsaid]
        chosen.sort(key=lambda labels: (labels.name != "species", labels.name == "time"))
        return [self.each(labels)[0] for labels in chosen]

    @cached_property
    def species(self) -> list[Any]:
        """All of the model's species. The prey still list them after a selection."""
        found = [
            self._variables[dim].values for dim in ("prey", "species") if dim in self._variables
        ]
        names = [name for labels in found for name in np.atleast_1d(labels).tolist()]
        return list(dict.fromkeys(names))
