"""A model's roles as text and as HTML."""

import textwrap
from collections.abc import Iterator
from html import escape

from xsizespec.display.markup import block, details, heading, table, tag
from xsizespec.display.model_roles import DEFAULT, UNSET, Input, Role, roles
from xsizespec.engine.api import Model

_WIDTH = 100
_MOST_SPECIES = 30
_COLUMNS = 8  # of a table by species, so that it fits a page


def _title(roles: list[Role]) -> str:
    return f"Model of {sum(bool(role.label) for role in roles)} processes"


def _with_units(one: Input) -> str:
    """Write an input's numbers, then its units, and then any shape."""
    if not one.has_value or one.units in ("", "1"):
        return one.value
    value, bracket, shape = one.value.rpartition(" (") if one.value[-1] == ")" else ("", "", "")
    return f"{value or one.value} {one.units}{bracket}{shape}"


def _shown_inputs(role: Role) -> list[Input]:
    return [one for one in role.inputs if one.value != UNSET]


def _lines(items: list[str], first: str, indent: str) -> Iterator[str]:
    """Join items with commas into lines, breaking an item only if it alone is too long."""
    whole = ", ".join(" ".join(item.split()).replace(" ", "\0") for item in items)
    lines = textwrap.wrap(
        whole, _WIDTH, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False
    )
    return (line.replace("\0", " ") for line in lines)


def as_text(roles: list[Role]) -> str:
    margin = min(max(len(role.key) for role in roles), 24) + 2
    indent, lines = " " * (margin + 2), [f"<xsizespec {_title(roles)}>"]
    for role in roles:
        first, *rest = role.alternatives or [""]
        lead = f"{role.label}; or " if role.label else "empty; could be "
        classes = [lead + first, *rest] if first else [role.label]
        lines += _lines(classes, f"{role.key} ".ljust(margin), " " * margin)
        by_origin: dict[str, list[str]] = {}
        for one in sorted(_shown_inputs(role), key=lambda one: one.origin == DEFAULT):
            by_origin.setdefault(one.origin, []).append(f"{one.name} = {_with_units(one)}")
        if by_origin and (unset := len(role.inputs) - len(_shown_inputs(role))):
            by_origin.setdefault(DEFAULT, []).append(f"{unset} unset")
        for origin, values in by_origin.items():
            lines += _lines(values, f"{indent}{origin}: ", f"{indent}  ")
    return "\n".join(lines)


def _breakable(label: str) -> str:
    """Let a long name break at its dots, or the table would be wider than a page."""
    return escape(label).replace(".", ".<wbr>" if len(label) > 26 else ".")


def _inputs(role: Role) -> str:
    if not role.inputs:
        return ""
    told = _shown_inputs(role)
    rows = [
        f"{escape(one.name)} = {escape(_with_units(one))}"
        if one.origin == DEFAULT
        else f"{escape(one.name)} = {tag('b', _with_units(one))} {tag('small', one.origin)}"
        for one in told
    ]
    meanings = [f"{escape(one.name)}: {escape(one.meaning)}" for one in told if one.meaning]
    if unset := [one.name for one in role.inputs if one.value == UNSET]:
        meanings.append(f"Unset: {escape(', '.join(unset))}")
    more = f"<small>{'<br>'.join(meanings)}</small>"
    summary = "<br>".join(rows) or tag("small", f"{len(unset)} unset")
    return details(summary, more) if meanings else summary


def _by_species(roles: list[Role]) -> str:
    columns = [(role.key, one) for role in roles for one in role.inputs if one.by_species]
    if not columns:
        return ""
    species = list(dict.fromkeys(name for _, one in columns for name in one.by_species))
    tables = []
    for start in range(0, len(columns), _COLUMNS):
        part = columns[start : start + _COLUMNS]
        head = [
            heading(one.name if key == "species" else f"{key} {one.name}", one.units)
            for key, one in part
        ]
        rows = [
            map(escape, [name, *(one.by_species.get(name, "") for _, one in part)])
            for name in species[:_MOST_SPECIES]
        ]
        tables.append(table(["", *head], rows, numbers=True))
    cut = f", for the first {_MOST_SPECIES} of {len(species)}" * (len(species) > _MOST_SPECIES)
    return details(f"Values by species{cut}", "".join(tables))


def as_html(roles: list[Role]) -> str:
    rows = [
        [
            escape(role.key),
            _breakable(role.label) or tag("small", "empty"),
            _inputs(role),
            f"<small>{', '.join(map(_breakable, role.alternatives))}</small>",
        ]
        for role in roles
    ]
    legend = "Bold values are the model's own, and others are defaults. Click them for meanings."
    return block(
        f"<p>{tag('b', _title(roles))} {tag('small', legend)}</p>",
        table(["Role", "Class", "Inputs", "Alternatives"], rows),
        _by_species(roles),
    )


def install() -> None:
    """Have models display as a table of their roles."""
    Model._as_text = lambda model: as_text(roles(model))
    Model._as_html = lambda model: as_html(roles(model))
