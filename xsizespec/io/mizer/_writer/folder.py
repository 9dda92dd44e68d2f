"""Puts files in a folder, all or none, and replaces only what it wrote there itself."""

from collections.abc import Mapping
from hashlib import sha256
from os.path import lexists
from pathlib import Path
from tempfile import TemporaryDirectory

_RECORD = "written_files.csv"
_HEADER = b"file,sha256_from_write_mizer"


def _line(name: str, content: bytes) -> bytes:
    return f"{name},{sha256(content).hexdigest()}".encode()


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _refuse_others_files(folder: Path, names: list[str]) -> None:
    record = folder / _RECORD
    lines = record.read_bytes().splitlines() if _is_plain_file(record) else []

    def is_ours(path: Path) -> bool:
        if lines[:1] != [_HEADER] or not _is_plain_file(path):
            return False
        return path == record or _line(path.name, path.read_bytes()) in lines

    if others := [n for n in names if lexists(folder / n) and not is_ours(folder / n)]:
        raise FileExistsError(
            f"{folder} has {', '.join(others)}, which write_mizer did not write, or which changed "
            "since. Nothing was written. Choose another folder, or move that away."
        )


def _swap(folder: Path, new: Path, old: Path, names: list[str]) -> None:
    """Exchange a folder's files for new ones, and undo that if it fails half-way."""
    moves = [(folder / name, old / name) for name in reversed(names) if lexists(folder / name)]
    moves += [(new / name, folder / name) for name in names]
    done = []
    try:
        for origin, target in moves:
            origin.rename(target)
            done.append((origin, target))
    except BaseException:
        for origin, target in reversed(done):
            target.rename(origin)
        raise


def write_folder(folder: Path, files: Mapping[str, bytes]) -> None:
    """The last of the files is the first to go and the last to arrive."""
    lines = [_HEADER, *(_line(name, content) for name, content in files.items())]
    files = {_RECORD: b"\n".join(lines) + b"\n", **files}
    existing = next(path for path in (folder, *folder.parents) if lexists(path))
    if not existing.is_dir():
        raise NotADirectoryError(f"{existing} is not a folder")
    _refuse_others_files(folder, list(files))
    # On the same disk, so that a file or the whole folder arrives in one step.
    with TemporaryDirectory(prefix=".write_mizer-", dir=existing) as scratch:
        new = Path(scratch, "new")
        new.mkdir()
        for name, content in files.items():
            (new / name).write_bytes(content)
        if existing == folder:
            _swap(folder, new, Path(scratch), list(files))
        else:
            folder.parent.mkdir(parents=True, exist_ok=True)
            new.rename(folder)
