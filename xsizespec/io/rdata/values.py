"""R's values as NumPy arrays, texts and tables, converted only when they are asked for."""

from collections.abc import Iterator
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from rdata.parser import CharFlags, RObject
from rdata.parser import RObjectType as Type

_NUMBERS = (Type.LGL, Type.INT, Type.REAL, Type.CPLX)
_LONGEST = 100_000  # cells of a linked list, which in a damaged file may be a ring


class RValue:
    """One parsed value. Asking it for a kind of content that it lacks gives nothing."""

    def __init__(self, node: RObject, encoding: str | None) -> None:
        self._node, self._encoding = node.referenced_object or node, encoding
        self._type = self._node.info.type

    def _child(self, node: RObject) -> "RValue":
        return RValue(node, self._encoding)

    def _text(self) -> str | None:
        node = self._node.value if self._type is Type.SYM else self._node
        if not isinstance(node.value, bytes):
            return None
        marked = {CharFlags.UTF8: "utf-8", CharFlags.LATIN1: "cp1252"}
        encodings = [name for flag, name in marked.items() if node.info.gp & flag]
        # Before R 3.5 a file did not name its encoding. What is not UTF-8 came from Windows.
        for encoding in [*encodings, self._encoding or "utf-8", "utf-8", "cp1252"]:
            try:
                return node.value.decode(encoding)
            except (UnicodeError, LookupError):
                continue
        return node.value.decode("latin-1")

    def _cells(self) -> Iterator[tuple[str, "RValue"]]:
        node = self._node
        for _ in range(_LONGEST):
            if node.info.type not in (Type.LIST, Type.LANG):
                return
            name = self._child(node.tag)._text() if node.tag else None
            yield name or "", self._child(node.value[0])
            node = node.value[1]

    @cached_property
    def attributes(self) -> dict[str, "RValue"]:
        """The attributes, which are also the slots of an S4 object."""
        found = self._node.attributes
        return dict(self._child(found)._cells()) if found else {}

    def labels(self, attribute: str = "names") -> list[str]:
        return self.attributes[attribute].texts() if attribute in self.attributes else []

    @property
    def is_function(self) -> bool:
        return self._type in (Type.CLO, Type.BUILTIN, Type.SPECIAL)

    @property
    def is_logical(self) -> bool:
        return self._type is Type.LGL

    def items(self) -> list[tuple[str, "RValue"]]:
        """The entries of a list, each with its name or an empty text."""
        if self._type is not Type.VEC:
            return list(self._cells())
        names = self.labels() + [""] * len(self._node.value)
        return list(zip(names, map(self._child, self._node.value), strict=False))

    def texts(self) -> list[str]:
        """A character vector or a factor. NA becomes an empty text."""
        if self._type is Type.STR:
            return [self._child(node)._text() or "" for node in self._node.value]
        levels, codes = self.labels("levels"), self.numbers()
        if not levels or codes is None:
            return []
        return [levels[int(code) - 1] if 0 < code <= len(levels) else "" for code in codes.flat]

    def numbers(self) -> np.ndarray | None:
        """A vector or an array, in its own shape. NA becomes NaN."""
        if self._type not in _NUMBERS:
            return None
        values = self._node.value
        if self._type in (Type.LGL, Type.INT):
            values = np.ma.filled(values.astype(float), np.nan)
        shape = self.attributes["dim"].numbers() if "dim" in self.attributes else None
        if shape is None or shape.prod() != values.size or (shape < 0).any():
            return values
        return values.reshape(shape.astype(int), order="F")

    def dimnames(self, axis: int) -> list[str]:
        names = self.attributes["dimnames"].items() if "dimnames" in self.attributes else []
        return names[axis][1].texts() if axis < len(names) else []

    def table(self, rows: int) -> pd.DataFrame:
        """The columns of a data frame that have one number or text for each row."""
        columns: dict[str, list[str] | np.ndarray] = {}
        for name, column in self.items():
            numbers = column.numbers()
            values = column.texts() or ([] if numbers is None else numbers.real.ravel())
            if len(values) == rows and name not in columns:
                # NA is a NaN that makes arithmetic warn.
                is_text = isinstance(values, list)
                columns[name] = values if is_text else np.where(np.isnan(values), np.nan, values)
        return pd.DataFrame(columns)

    def source(self) -> str:
        """The first words of a function's body, each operator before its arguments."""
        if self._type is not Type.CLO:
            return ""
        body = self._child(self._node.value[1])
        if body._type is Type.BCODE and body._node.value:
            body = self._child(body._node.value[0])
        return " ".join(islice(body._words(40), 400))

    def _words(self, depth: int) -> Iterator[str]:
        if self._type is Type.LANG and depth:
            for _, part in self._cells():
                yield from part._words(depth - 1)
        elif (numbers := self.numbers()) is not None and numbers.size == 1:
            yield f"{numbers.item():.15g}"
        elif (word := self._text() or "".join(self.texts()) or "?") not in ("{", "(", "return"):
            yield word
        else:
            yield ""
