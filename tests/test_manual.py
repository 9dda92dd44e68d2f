"""The manual has an entry for every public name, and for every work that it cites."""

import inspect
import json
import pkgutil
import re
import tomllib
from pathlib import Path

import pytest

from docs.extensions import api, citations, links, processes

ROOT = Path(__file__).parents[1]
SURFACE = (ROOT / "tests" / "surface.txt").read_text("utf-8").splitlines()


@pytest.fixture(scope="module")
def reference():
    return "\n".join((api.pages() | processes.pages()).values())


@pytest.fixture(scope="module")
def docstring_entries(reference):
    """The names whose docstrings the reference shows."""
    names = set()
    pattern = r"^\.\. auto(?:function|class|method|exception):: ([\w.:]+)(?:\(\))?$"
    for name, members in re.findall(pattern + r"(?:\n   :members: (.*))?", reference, re.M):
        name = name.replace("::", ".")
        names |= {name, *(f"{name}.{member}" for member in members.split(", ") if member)}
    return names


def test_every_public_name_has_an_entry(reference, docstring_entries):
    found = re.findall(
        r"```\{py:\w+\} (\w+)\n:module: (\S+)\n(.*?)(?=```\{py:|\Z)", reference, re.S
    )
    sections = {f"{module}.{name}": text for name, module, text in found}
    command_line = (ROOT / "docs" / "command-line.md").read_text("utf-8")

    def has_entry(line):
        name = re.match(r"[\w.]+", line)[0]
        if name in ("command", "experiment"):
            words = [word for word in line.split()[1:] if word not in ("-h", "--help")]
            return all(word.lower() in command_line.lower() for word in words)
        if name == "style":
            return line.split()[1] in (ROOT / "docs" / "plots.md").read_text("utf-8")
        if name == "group":
            return f"| `{line.split()[1][:-1]}` |" in reference
        name = name.replace("process_library.kernel", "xsizespec.kernel")  # one function
        if docstring_entries & {name, f"xarray.{name}"}:
            return True
        if " = " in line:
            return f".. py:data:: {name.rpartition('.')[2]}\n" in reference
        if name in sections or f"process_library.{name}" in sections:
            return True
        process, _, variable = name.rpartition(".")
        # The `done` of the schools' processes holds nothing, and only puts them in order.
        return variable == "done" or f"| `{variable}`" in sections.get(
            f"process_library.{process}", ""
        )

    assert [line for line in SURFACE if not has_entry(line)] == []


def test_every_entry_has_a_docstring(docstring_entries):
    assert [n for n in docstring_entries if not inspect.getdoc(pkgutil.resolve_name(n))] == []


@pytest.mark.parametrize(
    ("code", "name"),
    [
        ("xss.run", "xsizespec.run"),
        ("xss.run(setup, model)", "xsizespec.run"),
        ("create_setup", "xsizespec.create_setup"),
        ("forcing", None),
        ("plot()", None),
        ("other.run", None),
        ("out.sizespec.catch()", "xarray.Dataset.sizespec.catch"),
        ("catch()", "xarray.Dataset.sizespec.catch"),
        ("catch", None),
        ("mortality.Allometric", "process_library.mortality.Allometric"),
        ("seabed.mortality.Allometric", "process_library.seabed.mortality.Allometric"),
        ("Allometric", None),
        ("HollingII", "process_library.feeding.HollingII"),
    ],
)
def test_code_is_linked_only_where_its_meaning_is_sure(code, name):
    known = [
        "xsizespec.run",
        "xsizespec.create_setup",
        "xsizespec.forcing",
        "xsizespec.fitting.fit.Fit.plot",
        "xarray.Dataset.sizespec.catch",
        "process_library.feeding.HollingII",
        "process_library.mortality.Allometric",
        "process_library.seabed.mortality.Allometric",
    ]
    assert links.meant_by(code, links.by_ending(known)) == name


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("However, Shin and\nCury's (2001) model", ["shin2001"]),
        ("(Blanchard et al. 2009, 2012)", ["blanchard2009", "blanchard2012"]),
        ("mizer (Scott, Blanchard and Andersen 2014)", ["scott2014"]),
        ("Shin and Cury (2004), Holling (1959) (Ricker 1954)", [None, None, None]),
        ("From 2020, and in January 2000", []),
    ],
)
def test_citations_are_found_in_plain_text(text, keys):
    assert [citations.work(names, year) for names, year, _ in citations.cited_in(text)] == keys


def prose():
    patterns = ["README.md", "docs/*.md", "docs/models/*.md", "examples/*.py"]
    for pattern in [*patterns, "xsizespec/**/*.py", "process_library/**/*.py"]:
        yield from (path.read_text("utf-8") for path in ROOT.glob(pattern))
    for path in ROOT.glob("examples/*.ipynb"):
        yield from ("".join(c["source"]) for c in json.loads(path.read_text("utf-8"))["cells"])


def test_the_bibliography_lists_exactly_what_is_cited():
    cited = {(names, year) for text in prose() for names, year, _ in citations.cited_in(text)}
    assert [citation for citation in cited if not citations.work(*citation)] == []
    assert {citations.work(*citation) for citation in cited} == set(citations.works())


def test_the_version_to_cite_is_this_one():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"Version {version}." in (ROOT / "docs" / "bibliography.md").read_text("utf-8")
