"""Finds the terms and factors that are lost on a process which never reads their group."""

from collections.abc import Iterator

from process_library.kit._groups import GROUPS
from process_library.kit._hooks import is_base
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.checks.usage import Usage, parents
from xsizespec.engine.model.code import STEPS, declaring_class, stages


def _names(cls: type, group: str) -> list[str]:
    return [name for name, v in declared_variables(cls).items() if v.get("group") == group]


def _uses(usage: Usage, cls: type, group: str) -> bool:
    # The library's `initialize` only counts terms, but a user's may keep them for later.
    own = hasattr(cls, "run_step")  # a grid has nothing but its initialize
    codes = usage.access(cls, *STEPS), usage.access(cls, *stages(cls), own=own)
    return any(code.may_read(name) for code in codes for name in _names(cls, group))


def ignored_groups(usage: Usage, key: str) -> Iterator[str]:
    """Refuse a process that ignores a group with terms in it, or yield a warning."""
    cls = usage.classes[key]
    for group, terms in usage.composition.groups.items():
        names = _names(cls, group)
        if group not in GROUPS or not names or _uses(usage, cls, group):
            continue
        if usage.stays_zero(group):
            continue
        name = names[0]
        inherited = any(_uses(usage, parent, group) for parent in parents(cls, name))
        if GROUPS[group].if_ignored == "allow" and not inherited:
            continue
        elsewhere = any(_uses(usage, c, group) for c in usage.classes.values() if _names(c, group))
        if elsewhere and not inherited and not is_base(declaring_class(cls, name)):
            continue  # it is declared only to run after its terms
        helper = "product" if GROUPS[group].multiplies else "summed"
        ways = [] if group.startswith("_") else [f"use kit.{helper}(self.{name}, ...)"]
        ways += ["call super().run_step()"] if inherited else []
        message = (
            f"{usage.who(key)} never reads its group {name!r}, so it ignores {', '.join(terms)}. "
            f"In run_step, {' or '.join(ways or [f'use self.{name}'])}."
        )
        if GROUPS[group].if_ignored == "refuse" and (GROUPS[group].binds_roles or not elsewhere):
            raise ValueError(message)
        yield message
