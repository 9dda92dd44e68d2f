"""The kit's loops as users' kernels get them: one class at a time, so that any code may follow."""

from math import exp, expm1
from typing import Any


def classes(first: int, stop: int) -> range:
    return range(first, stop)


def occupied(self: Any, species: int) -> range:
    return range(self.first[species], self.stop[species])


def shifted(i: int, by: int) -> int:
    return i + by


def where(condition: bool, yes: float, no: float) -> float:
    return yes if condition else no


def total(values: float) -> float:
    return values


def sweep_up(own: float, share: float, rising: float, arriving: float) -> tuple[float, float]:
    value = own + share * arriving
    return value, rising * value


def decayed(decay: float) -> tuple[float, float]:
    return exp(-decay), -expm1(-decay)
