"""Opens a file that R saved, whatever its suffix, and says what is wrong if it cannot."""

import bz2
import gzip
import lzma
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from io import BufferedReader, BytesIO
from pathlib import Path
from typing import IO, Any

from xsizespec.io.rdata.parser import BoundedParser, TooLarge
from xsizespec.io.rdata.values import RValue

SAVE_AGAIN = 'In R, load it and save the one object alone: saveRDS(params, "params.rds").'

_PACKINGS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_OTHER_FORMATS = {
    (b"\x28\xb5\x2f\xfd",): f"is packed with zstd, which cannot be read. {SAVE_AGAIN}",
    (b"A\n", b"A\r\n", b"RDA2", b"RDA3"): f"was saved with ascii = TRUE. {SAVE_AGAIN}",
    (b"B\n", b"RDB2", b"RDB3"): f"was saved with xdr = FALSE. {SAVE_AGAIN}",
    (b"\x0b\x0e\x0a",): f"was saved with the package qs. {SAVE_AGAIN}",
    (b"version https://git-lfs",): "is only a Git LFS pointer. Fetch the file with git lfs pull.",
    (b"<!doctype", b"<!DOCTYPE", b"<html"): "is a web page. Download the raw file instead.",
    (b"PK\x03\x04",): "is a zip archive or a workbook. For a species table, use read_species.",
}


class _Foreign(Exception):
    pass


def _is_workspace(stream: IO[bytes]) -> bool:
    """Read the header, and tell whether named objects follow, or just one."""
    start = stream.read(2)
    if start == b"X\n":
        return False
    start += stream.read(5)
    if start in (b"RDX2\nX\n", b"RDX3\nX\n"):
        return True
    start += stream.read(60)
    if not start:
        raise _Foreign("is empty")
    for marks, complaint in _OTHER_FORMATS.items():
        if start.lstrip().startswith(marks):
            raise _Foreign(complaint)
    if b"RDX2\nX\n".startswith(start) or b"RDX3\nX\n".startswith(start):
        raise EOFError
    raise _Foreign(
        "is not a file that R's saveRDS() or save() wrote. For a species table, use read_species."
    )


def _unpacked(file: BufferedReader) -> BufferedReader:
    start = file.peek(6)
    unpack = next((opener for mark, opener in _PACKINGS.items() if start.startswith(mark)), None)
    return BufferedReader(unpack(file)) if unpack else file


def is_from_r(data: bytes) -> bool:
    with suppress(_Foreign, EOFError, OSError, zlib.error, lzma.LZMAError):
        _is_workspace(_unpacked(BufferedReader(BytesIO(data))))
        return True
    return False


def _parse(file: BufferedReader) -> dict[str, RValue]:
    with _unpacked(file) as stream, warnings.catch_warnings():
        warnings.simplefilter("error")  # rdata warns where it has lost its place
        is_workspace, parser = _is_workspace(stream), BoundedParser(stream)
        parsed = parser.parse_all()
        parser.check_complete()
    value = RValue(parsed.object, parsed.extra.encoding)
    return dict(value.items()) if is_workspace else {"": value}


def read_objects(path: Path) -> dict[str, RValue]:
    """The objects in a file, by name. The one in an .rds file has an empty name."""
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a file")
    with path.open("rb") as file:
        return parse_objects(file, str(path))


def parse_objects(file: BufferedReader, origin: str) -> dict[str, RValue]:
    try:
        return _parse(file)
    except _Foreign as error:
        complaint = str(error)
    except EOFError:
        complaint = "ends too early, so it is truncated or damaged. Copy or save it again."
    except TooLarge as error:
        complaint = f"is too large or is damaged: {error}. {SAVE_AGAIN}"
    except MemoryError:
        complaint = f"does not fit in memory. {SAVE_AGAIN}"
    except RecursionError:
        complaint = f"holds objects that are nested too deeply. {SAVE_AGAIN}"
    except (OSError, zlib.error, lzma.LZMAError) as error:
        complaint = f"is damaged, and cannot be unpacked ({error}). Copy or save it again."
    except Exception as error:  # rdata meets nonsense with assertions and stray errors
        raise ValueError(
            f"{origin} is damaged, or holds a kind of R object that cannot be parsed "
            f"({error or type(error).__name__}). {SAVE_AGAIN}"
        ) from error
    raise ValueError(f"{origin} {complaint}")
