"""Fishing mortality and yield. Every pattern is scaled by `effort`."""

from process_library.fishing._by_effort import _CURVES as _CURVES
from process_library.fishing._by_effort import (
    Balanced,
    Fishing,
    Gears,
    LogLinear,
    Unbalanced,
    Unfished,
)
from process_library.fishing._by_quota import Quota

__all__ = ["Balanced", "Fishing", "Gears", "LogLinear", "Quota", "Unbalanced", "Unfished"]
