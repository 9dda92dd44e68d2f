"""Finds code that changes what it should only read, or adds to a rate that it should set.

Unlike `access`, this looks only for what is sure to happen, so that sound code draws no warning.
"""

from collections.abc import Iterator
from types import FunctionType

from xsimlab.variable import VarIntent

from process_library._shared import CLASS_MASS
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.checks.access import Reader, access, scope_of
from xsizespec.engine.model.checks.usage import Usage
from xsizespec.engine.model.code import STEPS, Reach, reach_of

_SET, _UPDATED, _OTHER = "set", "updated", "other"


class _Uses(Reader):
    """What a function does with the attributes of `self`."""

    def _use(self, k: int, follow: bool = True) -> set[str]:
        taker, depth = self._consumer(k)
        step = self.steps[taker]
        if step.opname == "STORE_SUBSCR" and depth == 1:
            return {_SET}
        if step.opname == "COPY" == self.steps[taker + 1].opname and step.argval == depth + 1:
            return {_UPDATED}  # as in `rate[s] += 1`
        if step.opname == "BINARY_OP" and depth and step.argrepr.endswith("="):
            return {_UPDATED}
        if step.opname == "STORE_FAST" and follow and self._bindings(step.argval) == 1:
            loads = (j for j in range(len(self.steps)) if self._loads(j, step.argval))
            return {use for j in loads for use in self._use(j, follow=False)}
        return {_OTHER} if self._effects_on_result(k) else set()

    def _loads(self, k: int, local: str) -> bool:
        return self.steps[k].opname in ("LOAD_FAST", "LOAD_DEREF") and self.steps[k].argval == local

    def _is_in_place(self, k: int) -> bool:
        return self.steps[k].opname == "BINARY_OP" and self.steps[k].argrepr.endswith("=")

    def _bindings(self, local: str) -> int:
        return sum(
            step.opname == "STORE_FAST" and step.argval == local and not self._is_in_place(k - 1)
            for k, step in enumerate(self.steps)
        )

    def found(self) -> Iterator[tuple[str, str, bool]]:
        """Yield each name, its use, and whether that use would reach a single number too."""
        for k in range(len(self.steps)):
            if not self._loads(k, "self"):
                continue
            after = self.steps[k + 1]
            if after.opname == "STORE_ATTR":
                yield after.argval, _SET, True
            elif after.opname == "COPY" and self.steps[k + 2].opname == "LOAD_ATTR":
                yield self.steps[k + 2].argval, _UPDATED, True  # as in `self.rate += 1`
            elif after.opname == "LOAD_ATTR":
                yield from ((after.argval, use, False) for use in self._use(k + 1))


def _uses(usage: Usage, key: str, functions: frozenset[FunctionType]) -> dict[str, set[str]]:
    """Find what a process's code does with each variable, by its name."""
    found: dict[str, set[str]] = {}
    owners = {"", "<locals>", *(base.__name__ for base in usage.classes[key].__mro__)}
    for function in functions:
        if function.__qualname__.rpartition(".")[0].rpartition(".")[2] not in owners:
            continue  # its `self` is not the process
        for name, use, any_shape in _Uses(function.__code__, scope_of(function), "self").found():
            variable = usage.composition.referred(key, name)
            if variable and (any_shape or variable.widest):
                found.setdefault(name, set()).add(use)
    return found


def _changed_inputs(usage: Usage, key: str) -> Iterator[str]:
    cls, grid = usage.classes[key], usage.composition.shared.get(CLASS_MASS)
    for method in ("initialize", "run_step"):
        for name, uses in sorted(_uses(usage, key, reach_of(cls, [method]).own.functions).items()):
            variable = usage.composition.referred(key, name)
            if variable is None or uses <= {_OTHER}:
                continue
            only_read = declared_variables(cls)[name]["intent"] is VarIntent.IN
            if variable.is_state:
                if method == "run_step" and (only_read or variable.from_kit):
                    yield (
                        f"{usage.who(key)} changes the state {variable.name} in run_step, which "
                        "the solver may call several times a step. Give a rate instead, with "
                        "kit.term or kit.change_of, or make the change in finalize_step."
                    )
            # To scale another process's rates is a known way to adjust them.
            elif only_read and grid and variable.key[0] == grid.key[0] != key:
                yield (
                    f"{usage.who(key)} changes {name!r} in {method}, and so changes "
                    f"{variable.name} for the whole model. Work on self.{name}.copy()."
                )


def _growing_rates(usage: Usage, key: str) -> Iterator[str]:
    cls = usage.classes[key]
    own = _uses(usage, key, reach_of(cls, ["run_step"]).own.functions)
    steps = reach_of(cls, STEPS)
    for name in sorted(name for name, uses in own.items() if uses == {_UPDATED}):
        variable = usage.composition.by_key.get((key, name))
        if not variable or variable.field.metadata["intent"] is not VarIntent.OUT:
            continue
        # A plain output may be a counter, which is meant to grow.
        is_rate = variable.groups or usage.feeds_others(key, [name])
        library = access(Reach(steps.functions - steps.own.functions))
        is_reset = library.may_write(name) or _uses(usage, key, steps.functions)[name] != {_UPDATED}
        if is_rate and not (is_reset or usage.access(cls, *STEPS).opaque):
            yield (
                f"{usage.who(key)} updates {name!r} in run_step, as with +=, but never sets it "
                "there. It keeps its value between calls, so the updates pile up. Set it with =, "
                "or to zero first."
            )


def overwritten_values(usage: Usage, key: str) -> Iterator[str]:
    """Yield a warning for each input that a process changes, and each rate that it adds to."""
    yield from _changed_inputs(usage, key)
    yield from _growing_rates(usage, key)
