"""Presets: which processes a published model is made of, and its parameter values."""

from importlib import import_module
from typing import Any

from xsizespec._messages import nearest

__all__ = [
    "arino",
    "benoit_rochet",
    "community",
    "dbpm",
    "maury",
    "multispecies",
    "shin_cury",
    "trait_based",
    "xia_yamakawa",
]


def __getattr__(name: str) -> Any:
    # Built on first use: xarray-simlab takes milliseconds for every process class.
    if name not in __all__:
        raise AttributeError(f"there is no model {name!r}.{nearest(name, __all__)}")
    return import_module(f"{__name__}._{name}").MODEL


def __dir__() -> list[str]:
    return __all__
