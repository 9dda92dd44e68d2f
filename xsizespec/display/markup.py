"""HTML for notebooks: no script, and no colour but grey, so that it suits any theme."""

from collections.abc import Iterable
from html import escape

# The doubled class outweighs the rules that Jupyter and Sphinx have for tables.
_STYLE = (
    "<style>.xss{font-size:13px;line-height:1.4;overflow-x:auto}"
    ".xss.xss table{border-collapse:collapse;table-layout:auto;width:auto;margin:.5em 0;"
    "font-size:1em;color:inherit}"
    ".xss.xss.xss tr{background:none;color:inherit}"
    ".xss.xss :is(td,th){text-align:left;vertical-align:top;padding:.25em .7em;border:0;"
    "border-bottom:1px solid #8884;max-width:none;white-space:normal}"
    ".xss.xss .n :is(td,thead th:not(:first-child)){text-align:right}"
    ".xss.xss .n td{white-space:nowrap}"
    ".xss.xss :is(p,ul){margin:.4em 0;font-size:1em}"
    ".xss summary{cursor:pointer;display:list-item}.xss small{opacity:.75;font-size:1em;"
    "font-weight:400}.xss.xss td details{margin:0 0 0 1em;min-width:13em}"
    ".xss td summary{list-style-position:outside}</style>"
)


def tag(name: str, text: object) -> str:
    return f"<{name}>{escape(str(text), quote=False)}</{name}>"


def details(summary: str, body: str) -> str:
    return f"<details><summary>{summary}</summary>{body}</details>"


def table(head: Iterable[str], rows: Iterable[Iterable[str]], numbers: bool = False) -> str:
    """Write a table of cells that are HTML already. The first of each row is its heading."""
    top = "".join(f"<th>{cell}</th>" for cell in head)
    body = "".join(
        f"<tr><th>{first}</th>{''.join(f'<td>{cell}</td>' for cell in rest)}</tr>"
        for first, *rest in rows
    )
    kind = ' class="n"' if numbers else ""
    return f"<table{kind}><thead><tr>{top}</tr></thead><tbody>{body}</tbody></table>"


def heading(name: str, units: str) -> str:
    """A column's name above its units."""
    return escape(name) + (f"<br>{tag('small', units)}" if units not in ("", "1") else "")


def block(*parts: str) -> str:
    # Without those classes, MathJax would typeset a name with dollars in it.
    return f'<div class="xss tex2jax_ignore mathjax_ignore">{_STYLE}{"".join(parts)}</div>'
