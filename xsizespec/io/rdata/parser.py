"""`rdata`'s parser, held to limits, and taught to get past the R code in old objects.

The layout is that of "Serialization Formats" in the manual R Internals. Code is parsed as data.
"""

from typing import IO, Any

import numpy as np
from rdata.parser import DEFAULT_ALTREP_MAP, RObject, RObjectInfo
from rdata.parser import RObjectType as Type
from rdata.parser._parser import Parser, get_altrep_name, parse_r_object_info

# Far above real use: the largest published model that we know of has 3 MB and 240,000 items.
MAX_BYTES = 512 * 2**20
MAX_ITEMS = 500_000

_CHUNK = 2**22
_PAIRS = {t.value for t in (Type.LIST, Type.LANG, Type.CLO, Type.PROM, Type.DOT)}
_ATTRIBUTED = {Type.ATTRLANG.value: Type.LANG.value, Type.ATTRLIST.value: Type.LIST.value}
_CODE_PAIRS = {Type.LIST.value, Type.LANG.value, Type.BCREPDEF.value, *_ATTRIBUTED}
_CHAR, _NULL = Type.CHAR.value, Type.NILVALUE.value
# Type codes that rdata lacks.
_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND = 247, 248, 250, 252


class TooLarge(Exception):
    """The file holds, or claims to hold, more than the limits allow."""


def _node(kind: Type, value: Any = None) -> RObject:
    return RObject(RObjectInfo(kind, False, False, False, 0, 0), value, None)


_NOTHING = _node(Type.NILVALUE)


class BoundedParser(Parser):
    """Reads R's big-endian format from a stream, which is unpacked only as far as needed."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__()
        self._stream, self._bytes, self._items = stream, 0, 0
        self._references: list[RObject] = []
        self._peeked: int | None = None

    def _spend(self, size: int = 0, items: int = 0) -> None:
        if size < 0 or items < 0:
            # R marks a vector of over 2^31 values with -1.
            raise TooLarge("it claims a vector of billions of values, or of a negative length")
        self._bytes, self._items = self._bytes + size, self._items + items
        if self._bytes > MAX_BYTES:
            raise TooLarge(f"it claims to hold more than {MAX_BYTES >> 20} MB once unpacked")
        if self._items > MAX_ITEMS:
            raise TooLarge(f"it claims to hold more than {MAX_ITEMS:,} texts and other items")

    def _read(self, size: int) -> bytearray:
        self._spend(size)
        # It grows as data arrive, as a damaged file may claim any length.
        data = bytearray(self._stream.read(min(size, _CHUNK)))
        while len(data) < size:
            if not (chunk := self._stream.read(min(size - len(data), _CHUNK))):
                raise EOFError
            data += chunk
        return data

    def parse_int(self) -> int:
        peeked, self._peeked = self._peeked, None
        if peeked is not None:
            return peeked
        if len(data := self._stream.read(4)) < 4:
            raise EOFError
        return int.from_bytes(data, "big", signed=True)

    def _peek(self) -> int:
        self._peeked = self.parse_int()
        return self._peeked

    def parse_string(self, length: int) -> bytes:
        return bytes(self._read(length))

    def _parse_array_values(self, dtype: Any, length: int) -> np.ndarray:
        values = np.frombuffer(self._read(length * np.dtype(dtype).itemsize), dtype)
        return values.byteswap(inplace=True) if np.little_endian else values

    def _parse_vector_value(self, *_: Any, **__: Any) -> list[RObject]:
        length = self.parse_int()
        self._spend(items=length)
        self._items -= length  # each is counted as it is read
        return [self.parse_R_object() for _ in range(length)]

    def check_complete(self) -> None:
        # Reading to the end also has the checksum of a packed file tested.
        if self._stream.read(1):
            raise ValueError("there are more data after the end of the object")

    def expand_altrep_to_object(self, info: RObject, state: RObject) -> tuple[RObjectInfo, Any]:
        """A few bytes may stand for a long sequence, such as 1:1e12."""
        name = get_altrep_name(info)
        if name.startswith(b"compact_"):
            length, start, step = state.value
            self._spend(8 * int(length))
            is_whole = name == b"compact_intseq"
            values = np.arange(int(length), dtype=np.int32 if is_whole else float)
            values *= int(step)
            values += int(start)
            return _node(Type.INT if is_whole else Type.REAL).info, values
        if name == b"deferred_string":
            self._spend(items=len(state.value[0].value))
        elif name.startswith(b"wrap_"):
            return _node(state.value[0].info.type).info, state.value[0].value
        elif name not in DEFAULT_ALTREP_MAP:
            return _node(Type.ANY).info, None  # some package's own vector, known to it alone
        return super().expand_altrep_to_object(info, state)

    def parse_R_object(self, *_: Any, **__: Any) -> RObject:
        self._spend(items=1)
        flags = self._peek()
        code = flags & 0xFF
        if code in _PAIRS:
            return self._pairs()
        if code == _NULL:
            self._peeked = None
            return _NOTHING
        if code == _CHAR and not flags & 0x200:  # most items are texts, so spare them the rest
            self._peeked = None
            length = self.parse_int()
            info = RObjectInfo(Type.CHAR, False, False, False, flags >> 12, 0)
            return RObject(info, None if length == -1 else self.parse_string(length), None)
        if code not in (_PERSISTENT, _PACKAGE, _BASE_NAMESPACE, _UNBOUND, 23, 24):
            return super().parse_R_object(self._references)
        self._peeked, node = None, _node(Type.ANY)
        if code in (_PERSISTENT, _PACKAGE):
            self.parse_int()
            self._parse_vector_value()
        elif code == Type.RAW.value:
            self._read(self.parse_int())
        if code in (_PERSISTENT, _PACKAGE, Type.WEAKREF.value):
            self._references.append(node)
        if flags & 0x200:
            node.attributes = self.parse_R_object()
        return node

    def _pairs(self) -> RObject:
        """A linked list, read in a loop: a workspace may be longer than Python's stack is deep."""
        cells = []
        while self._peek() & 0xFF in _PAIRS:
            cell = RObject(parse_r_object_info(self.parse_int()), None, None)
            cell.attributes = self.parse_R_object() if cell.info.attributes else None
            cell.tag = self.parse_R_object() if cell.info.tag else None
            cell.value = self.parse_R_object()
            cells.append(cell)
        rest = self.parse_R_object()
        for cell in reversed(cells):
            cell.value, rest = (cell.value, rest), cell
        return rest

    def _parse_bytecode(self, *_: Any, **__: Any) -> Any:
        """The constants of compiled code, of which the first is its source."""
        self.parse_int()
        return self._constants({})

    def _constants(self, shared: dict[int, RObject]) -> list[RObject]:
        self.parse_R_object()  # the instructions
        constants = []
        for _ in range(self.parse_int()):
            self._spend(items=1)
            code = self.parse_int()
            is_nested = code == Type.BCODE.value
            constants.append(
                _node(Type.BCODE, self._constants(shared))
                if is_nested
                else self._expression(code, shared)
            )
        return constants

    def _expression(self, code: int, shared: dict[int, RObject]) -> RObject:
        cells = []
        while code in _CODE_PAIRS:
            self._spend(items=1)
            cell = _node(Type.LIST)
            if code == Type.BCREPDEF.value:
                shared[self.parse_int()] = cell
                code = self.parse_int()
            cell.info.type = Type(_ATTRIBUTED.get(code, code))
            cell.attributes = self.parse_R_object() if code in _ATTRIBUTED else None
            cell.tag = self.parse_R_object()
            cell.value = self._expression(self.parse_int(), shared)
            cells.append(cell)
            code = self.parse_int()
        rest = shared[self.parse_int()] if code == Type.BCREPREF.value else self.parse_R_object()
        for cell in reversed(cells):
            cell.value, rest = (cell.value, rest), cell
        return rest
