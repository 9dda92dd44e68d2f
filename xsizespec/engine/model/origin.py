"""Where a model's own values came from."""

from collections.abc import Iterable, Mapping
from enum import Flag, auto


class Origin(Flag):
    """How an input got its value. It has several if its cells got theirs in different ways."""

    PRESET = auto()
    DEFAULT = auto()  # the class's, at the time when the model was saved or made from a setup
    GIVEN = auto()  # to `Model`
    SETUP = auto()  # of the setup or the result that the model was made from
    SAVED = auto()  # in a file that does not tell more
    CALIBRATED = auto()
    FITTED = auto()
    EDITED = auto()  # without a value, the input was given back to its default
    SWEPT = auto()  # the first member's, in a model that was rebuilt from a sweep
    FIRST = auto()  # the first value of a forcing that ended on another, in a fitted model

    @property
    def words(self) -> list[str]:
        return [str(one.name).lower() for one in self]

    @classmethod
    def named(cls, words: Iterable[str]) -> "Origin":
        return cls(sum(cls[word.upper()].value for word in words))


NOWHERE = Origin(0)
MATCHED = Origin.CALIBRATED | Origin.FITTED
CHOSEN = MATCHED | Origin.EDITED  # for this very model, and not only carried along


def as_words(origins: Mapping[str, Origin]) -> dict[str, list[str]]:
    """Write origins in a form that JSON can hold."""
    return {name: origin.words for name, origin in origins.items()}


def from_words(words: Mapping[str, list[str]]) -> dict[str, Origin]:
    return {name: Origin.named(each) for name, each in words.items()}
