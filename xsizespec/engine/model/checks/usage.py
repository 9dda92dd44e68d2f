"""What the code of a model's processes does with its variables."""

from collections.abc import Iterable, Iterator
from functools import cache

from process_library.kit._groups import group_facts
from xsizespec.engine.model.catalogue import declared_class, declared_variables, label
from xsizespec.engine.model.checks.access import Access, access
from xsizespec.engine.model.code import reach_of, stages
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.variable import Key


class Usage:
    """Reads each process's code when it is first asked about, and only once."""

    def __init__(self, composition: Composition) -> None:
        self.composition = composition
        self.classes = {key: declared_class(cls) for key, cls in composition.classes.items()}
        self.access = cache(self._access)

    @staticmethod
    def _access(cls: type, *methods: str, own: bool = False) -> Access:
        """Read what these methods do, or else all that a run calls; if `own`, the user's part."""
        reach = reach_of(cls, methods or stages(cls), on_demand=not methods)
        return access(reach.own if own else reach)

    def stays_zero(self, group: str) -> bool:
        """Whether a group has no terms but those that pass on another group, which is empty."""
        composition, source = self.composition, group_facts(group).fed_by
        terms = (composition.variables[name].key for name in composition.groups.get(group, ()))
        only_passed_on = all(name in composition.facts(key).passes_on for key, name in terms)
        return only_passed_on and source not in composition.groups

    def who(self, key: str) -> str:
        return f"process {key!r} ({label(self.classes[key])})"

    def referrers(self, variable: Key) -> Iterator[tuple[str, str]]:
        """Each process that can see a variable, alone or in a group, and its name there."""
        for key, targets in self.composition.state_keys.items():
            for name, target in targets.items():
                if target == variable or (isinstance(target, list) and variable in target):
                    yield key, name

    def readers(self, variable: Key, *methods: str) -> list[str]:
        """The processes whose code may read a variable."""
        return [
            key
            for key, name in self.referrers(variable)
            if self.access(self.classes[key], *methods).may_read(name)
        ]

    def feeds_others(self, key: str, names: Iterable[str]) -> bool:
        """Whether another process reads any of the outputs that this one has under these names."""
        targets = self.composition.state_keys[key]
        outputs = [targets[n] for n in names if targets.get(n) in self.composition.written[key]]
        return any(set(self.readers(output)) - {key} for output in outputs)


def parents(cls: type, name: str) -> list[type]:
    """The processes that a class inherits from and that have this variable, nearest first."""
    found = (base for base in cls.__mro__[1:] if "__attrs_attrs__" in vars(base))
    return [base for base in found if name in declared_variables(base)]
