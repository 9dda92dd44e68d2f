"""Compares the names of species and columns across spellings."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from difflib import SequenceMatcher
from itertools import pairwise

SUMMARIES = frozenset(["total", "totals", "grand total", "sum", "mean", "average"])


def key(heading: str) -> str:
    """A column or option as we spell it: 'W Inf' and 'w.inf' are w_inf."""
    return re.sub(r"[\s._-]+", "_", heading.casefold()).strip("_#")


def folded(name: str) -> str:
    """Reduce a name, so that two that differ by no more than a slip become the same."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".,;:")


def listing(names: Iterable[str], most: int = 25) -> str:
    """Names for a message, which must stay readable however many they are."""
    every = list(names)
    return ", ".join(every[:most]) + (f" and {len(every) - most} more" if len(every) > most else "")


def _make_names(name: str) -> str:
    """The name as R's read.csv and data.frame leave it."""
    valid = re.match(r"[^\W\d_]|\.(?!\d)", name)
    return ("" if valid else "X") + re.sub(r"[^\w.]", ".", name)


def _loose(name: str) -> str:
    return _make_names(unicodedata.normalize("NFKC", name)).casefold().replace("_", ".")


class Names:
    """Looks labels up among the species."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = list(names)
        self._spellings: dict[Callable[[str], str], dict[str, list[int]]] = {}
        for spell in (str, _make_names, _loose):
            spelt = self._spellings[spell] = {}
            for k, name in enumerate(names):
                spelt.setdefault(spell(name), []).append(k)

    def find(self, label: str) -> list[int]:
        """The species that fit best: none, one, or several if the label is ambiguous."""
        for spell, spelt in self._spellings.items() if label else []:
            if found := spelt.get(spell(label)):
                return found
        return []

    def count(self, labels: Iterable[str]) -> int:
        return len({k for label in labels for k in self.find(label)})


def garbled(name: str, legacy: bool) -> bool:
    """Whether a name has bad bytes, or was taken for Windows-1252 and reads as no Western word."""
    if "\ufffd" in name or not legacy or name.isascii():
        return "\ufffd" in name
    foreign = [c for c in name if not c.isascii() and c not in "\u2018\u2019\u2013\u2014×°"]
    return (
        not all(c.isalpha() for c in foreign)
        or not re.search("[A-Za-z]", name)
        or bool(re.search(r"[^\x00-\x7f]{4}", name))
        or any(a.islower() and b.isupper() and b in foreign for a, b in pairwise(name))
    )


def _likeness(a: str, b: str) -> float:
    a, b = (name.replace("_", "").replace("0", "o") for name in (a, b))
    if 2 * len(set(a) & set(b)) < len(set(b)):  # too unlike to be worth the slow comparison
        return 0.0
    ratio = SequenceMatcher(None, a, b).ratio()
    # The ratio is too harsh on one slip in a short name.
    if len(a) == len(b) >= 4 and a[0] == b[0]:
        wrong = sum(x != y for x, y in zip(a, b, strict=True))
        if wrong == 1 or (wrong == 2 and sorted(a) == sorted(b)):
            return max(ratio, 0.8)
    return ratio if min(len(a), len(b)) >= 3 or a == b else 0.0


def misspelt(name: str, known: Iterable[str]) -> str | None:
    """The known column that this one seems meant to be."""
    best = max(known, key=lambda other: _likeness(name, other))
    return best if _likeness(name, best) >= 0.8 else None
