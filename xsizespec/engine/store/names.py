"""Stand-ins for the names of variables that cannot be the names of folders."""

import hashlib
import json
import os
import re
import unicodedata
from collections import Counter

import xarray as xr

NAMES_KEY = "xsizespec_names"
_NOWHERE = re.compile(
    r"[/\\\0]|^(\.{0,2}|zarr\.json|\.z(array|attrs|group|metadata)|\.DS_Store|\.xsizespec-.*)\Z"
)
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x01-\x1f]|[. ]\Z|^(con|prn|aux|nul|com\d|lpt\d)(\.|\Z)', re.IGNORECASE
)
_LONGEST = 80 if os.name == "nt" else 255  # bytes; Windows limits the whole path


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def stand_ins(result: xr.Dataset, outputs: list[str], ignores_case: bool) -> dict[str, str]:
    """The name in the store of each variable that cannot have its own there."""
    names = [*map(str, result.variables), *outputs]
    alike = Counter(map(_folded, [*names, "zarr.json"]))
    return {
        name: re.sub(r"\W", "_", name, flags=re.ASCII)[:60]
        + f"_{hashlib.sha256(name.encode()).hexdigest()[:8]}"
        for name in sorted(names)
        if _NOWHERE.search(name)
        or len(name.encode()) > _LONGEST
        or (os.name == "nt" and _NOT_ON_WINDOWS.search(name))
        or (ignores_case and alike[_folded(name)] > 1 and name not in ("status", "reason"))
        # Such coordinates are listed in an attribute, with spaces between them.
        or (name in result.coords and name not in result.dims and re.search(r"\s", name))
    }


def with_own_names(stored: xr.Dataset) -> xr.Dataset:
    names = json.loads(stored.attrs.get(NAMES_KEY, "{}"))
    present = {*stored.variables, *stored.dims}
    result = stored.rename({used: own for own, used in names.items() if used in present})
    result.attrs = {key: value for key, value in stored.attrs.items() if key != NAMES_KEY}
    return result
