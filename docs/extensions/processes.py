"""The process reference: a page for each role module, and one for what processes share."""

import inspect
import re
import sys
from collections import defaultdict
from itertools import groupby

from docs.extensions.markup import code, entry, page, table
from process_library.kit._facts import describe
from process_library.kit._groups import GROUPS
from xsizespec.engine.model.catalogue import label, library_processes, public_module

FAMILIES = {
    "": "Processes of size spectra",
    "seabed": "Processes of the sea bed",
    "schools": "Processes of schools",
}
SHARED = "process.shared.md"
# A meaning may end with its symbol in the equation, as in "fishing intensity (F_0)".
SYMBOL = re.compile(r"\(([^\W\d_])(?:_([^\W_]+))?\)$")


def _units(units):
    """Units as CF writes them, such as "g m-3", with their powers raised."""
    return re.sub(r"(?<=[a-zA-Z])(-?\d+)\b", r"<sup>\1</sup>", units).replace("-", "−")


def _typeset(symbol):
    letter, index = symbol.groups()
    return f"(${letter}_{{{index}}}$)" if index else f"(${letter}$)"


def _meaning(variable):
    choices = ", ".join(f'`"{choice}"`' for choice in variable.choices)
    text = SYMBOL.sub(_typeset, variable.meaning.replace("*", r"\*"))
    return f"{text}. One of {choices}." if choices else text


def _shared_as(variable):
    return ", ".join([*code(variable.shared_as), *(f"group `{g}`" for g in variable.groups)])


def _process(cls):
    facts = describe(cls)

    def row(variable, last):
        name = f"`{variable.name}`" + "&nbsp;†" * variable.may_vary
        return [name, _meaning(variable), _units(variable.units), ", ".join(variable.dims), last]

    parents = [f"`{label(parent)}`" for parent in cls.__bases__ if parent in _processes()]
    notes = [
        "This class declares the role. A model takes one of its subclasses." * facts.is_base,
        f"It builds on {' and '.join(parents)}." * bool(parents),
        f"It reads {', '.join(code(*facts.reads))}." * bool(facts.reads),
        f"It reads the group{'s' * (len(facts.reads_groups) > 1)} "
        f"{', '.join(code(*facts.reads_groups))}." * bool(facts.reads_groups),
    ]
    columns = ["Meaning", "Units", "Dims"]
    return page(
        entry("class", cls.__name__, public_module(cls)),
        f"## {label(cls)}",
        facts.doc,
        table(["Input", *columns, "Default"], (row(v, v.default) for v in facts.inputs)),
        "† This input may vary in time." * any(v.may_vary for v in facts.inputs),
        table(["Provides", *columns, "Shared as"], (row(v, _shared_as(v)) for v in facts.provides)),
        " ".join(filter(None, notes)),
    )


def _processes():
    return list(library_processes())


def _modules():
    """Each role module's short name, its docstring, and its classes as they are written."""
    found = []
    for module, classes in groupby(_processes(), public_module):
        written = list(vars(sys.modules[module]))
        classes = sorted(classes, key=lambda cls: written.index(cls.__name__))
        name = module.removeprefix("process_library.")
        found.append((name, inspect.getdoc(sys.modules[module]), classes))
    return sorted(found, key=lambda module: list(FAMILIES).index(_family(module[0])))


def _family(name):
    return name.rpartition(".")[0]


def _links(modules):
    return ", ".join(f"[{name}](/generated/process.{name}.md)" for name in sorted(modules))


def _shared():
    names, terms = defaultdict(set), defaultdict(set)
    for module, _, classes in _modules():
        for variable in (v for cls in classes for v in describe(cls).provides):
            if variable.shared_as:
                facts = _meaning(variable), _units(variable.units), ", ".join(variable.dims)
                names[f"`{variable.shared_as}`", *facts].add(module)
            for group in variable.groups:
                terms[group].add(module)
    shared = [[*facts, _links(modules)] for facts, modules in sorted(names.items())]
    groups = [
        [
            f"`{name}`",
            "; or ".join(", ".join(dims) or "none" for dims in group.dims),
            _links(terms[name]),
        ]
        for name, group in sorted(GROUPS.items())
        if not name.startswith("_")
    ]
    return page(
        "# Shared names and groups",
        "## Shared names",
        "A process reads these with `xs.global_ref(name)`, if its model provides them.",
        table(["Name", "Meaning", "Units", "Dims", "Provided by"], shared),
        "## Groups",
        "A process adds a term to one of these with `kit.term`. "
        "[Writing a process](../writing-a-process.md) says what each group does.",
        table(["Group", "Dims of a term", "Modules that add a term"], groups),
    )


def pages():
    """Each page's text, by the name of its file."""
    return {SHARED: _shared()} | {
        f"process.{name}.md": page(
            entry("module", f"process_library.{name}"), f"# {name}", doc, *map(_process, classes)
        )
        for name, doc, classes in _modules()
    }


def overview():
    """A table of the modules of each family."""
    parts = [f"[](generated/{SHARED}) lists all that one process can read from another."]
    for family, modules in groupby(_modules(), lambda module: _family(module[0])):
        rows = [
            [
                _links([name]),
                " ".join(doc.split("\n\n")[0].split()),
                ", ".join(f"{{py:class}}`~process_library.{label(cls)}`" for cls in classes),
            ]
            for name, doc, classes in modules
        ]
        parts += [f"## {FAMILIES[family]}", table(["Module", "Role", "Classes"], rows)]
    return page(*parts)
