"""Reads an interaction matrix into the species table's order."""

import re
from collections.abc import Callable, Sized
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import nearest, warn_user
from xsizespec.io.tables._cells import Cell, is_gap, is_number, text
from xsizespec.io.tables._files import Row, Source
from xsizespec.io.tables._limits import check_shape
from xsizespec.io.tables._names import Names
from xsizespec.io.tables._table import Finder, Floats, Table, filled, load

Matrix: TypeAlias = Source | xr.DataArray | np.ndarray | list[Any] | tuple[Any, ...]


def _as_source(matrix: Matrix) -> Source:
    if not isinstance(matrix, xr.DataArray | np.ndarray | list | tuple):
        return matrix
    listed = isinstance(matrix, list | tuple)
    if listed and matrix and isinstance(matrix[0], Sized):
        check_shape("the interaction matrix", len(matrix), len(matrix[0]))
    if len(shape := np.shape(np.array(matrix, dtype=object) if listed else matrix)) != 2:
        raise ValueError(f"the interaction matrix must have rows and columns, not shape {shape}.")
    check_shape("the interaction matrix", shape[0], shape[1])
    if isinstance(matrix, xr.DataArray):
        by_predator = matrix.T if matrix.dims[0] == "prey" else matrix
        return pd.DataFrame(by_predator.to_pandas()).rename_axis(index=None)
    return pd.DataFrame(matrix)


def _counted(labels: list[str]) -> bool:
    """Whether the labels are only R's or pandas' numbering, like V1, V2 or 0, 1."""
    numbers = [re.sub(r"^[VX]|^\[,?|,?\]$", "", label) for label in labels]
    return any(numbers == [str(k + start) for k in range(len(labels))] for start in (0, 1))


def _numeric(cells: list[Cell]) -> bool:
    return bool(cells) and all(is_number(cell) or is_gap(cell) for cell in cells)


def _finders(species: Names) -> list[Finder]:
    n = len(species.names)

    def first(test: Callable[[list[str]], bool]) -> Finder:
        return lambda rows: next(
            (k for k, row in enumerate(rows) if test([text(c) for c in filled(row)])), None
        )

    def headless(rows: list[Row]) -> int | None:
        """A square of numbers alone, with or without the predators' names."""
        body = [filled(row) for row in rows]
        if all(len(cells) == n + 1 and species.find(text(cells[0])) for cells in body):
            body = [cells[1:] for cells in body]
        square = len(body) == n and all(len(cells) == n and _numeric(cells) for cells in body)
        return -1 if square and rows[0].label != "header" else None

    def numbered(cells: list[str]) -> bool:
        return _counted(cells) and len(cells) >= min(n, 2)

    def frame(rows: list[Row]) -> int | None:
        return 0 if rows[0].label == "header" else None

    def array(rows: list[Row]) -> int | None:
        return frame(rows) if len(rows) == n + 1 and len(rows[0].cells) == n else None

    return [
        headless,
        array,
        first(lambda cells: species.count(cells) == n and (n > 1 or not _numeric([*cells[1:]]))),
        first(lambda cells: species.count(cells) > 0 and not any(map(is_number, cells))),
        frame,
        # Only the first row, as a later one that counts 0, 1 may be values.
        lambda rows: 0 if numbered([text(cell) for cell in filled(rows[0])]) else None,
        first(lambda cells: species.count(cells) > 1),
        lambda rows: -1 if all(_numeric(row.cells) for row in rows) else None,
    ]


def _label_column(table: Table, species: Names) -> int | None:
    """The column that names the predators, or else one that numbers them."""
    n, width = len(species.names), len(table.header)
    if not any(table.header):
        return 0 if width == n + 1 and species.count(map(text, table.cells(0))) else None
    if not table.header[-1] and table.header[0] and _numeric(table.cells(width - 1)):
        last = [text(cell) for cell in table.cells(width - 1)]
        if species.count(last) < n:
            table.shift_header()
    spare = [j for j, name in enumerate(table.header) if not species.find(name)]
    # Numbered species are looked for only where no prey can be meant.
    counts = {
        j: species.count(text(c) for c in table.cells(j) if width > n or not is_number(c))
        for j in spare
        if j == 0 or not table.header[j] or not _numeric(table.cells(j))
    }
    if any(counts.values()):
        return max(counts, key=lambda j: counts[j])
    return 0 if 0 in spare and (not table.header[0] or not _numeric(table.cells(0))) else None


def _order(table: Table, species: Names, labels: dict[int, str], axis: str) -> list[int] | None:
    """Where each species is along one axis, or None if that axis has no names."""
    written = list(labels.values())
    if not any(written) or (_counted(written) and species.count(written) < len(species.names)):
        return None
    found: dict[int, int] = {}
    unknown = {}
    for at, label in labels.items():
        place = (at, None) if axis == "row" else (None, at)
        matches = species.find(table.name(label, *place))
        if len(matches) > 1:
            either = " or ".join(repr(species.names[k]) for k in matches)
            raise table.error(f"{label!r} may be {either}.", *place)
        if not matches:
            unknown[label] = place
        elif found.setdefault(matches[0], at) != at:
            raise table.error(f"duplicate {axis} for {species.names[matches[0]]!r}.", *place)
    missing = [name for k, name in enumerate(species.names) if k not in found]
    for label, place in unknown.items():
        cause = f"{label!r} is not in the species table"
        if missing:
            lacking = f"there is no {axis} for {', '.join(map(repr, missing))}"
            raise table.error(f"{cause}, and {lacking}.{nearest(label, missing)}", *place)
        if not label:
            raise table.error(f"this {axis} has no name.", *place)
        table.note(f"{cause}, so this {axis} is ignored.", *place)
    if missing:
        raise table.error(f"there is no {axis} for {', '.join(map(repr, missing))}.")
    return [found[k] for k in range(len(species.names))]


def read_interaction(matrix: Matrix, names: list[str]) -> tuple[Floats, list[str]]:
    """The matrix by predator and prey, and any warnings."""
    species, n = Names(names), len(names)
    expected = f"that names the species, such as {names[0]!r}"
    table = load(_as_source(matrix), "interaction matrix", _finders(species), expected)
    labelled = _label_column(table, species)
    if len(table.rows) > n and set(filled(table.rows[0])) == {"-"}:
        del table.rows[0]  # a row of units
    predators = [""] * len(table.rows) if labelled is None else table.texts(labelled)
    prey = {
        j: name
        for j, name in enumerate(table.header)
        if j != labelled
        and (species.find(name) or table.holds_numbers(j))
        # Row numbers may come before the names.
        and (name or j or labelled is None)
    }
    columns = _order(table, species, prey, "column")
    rows = _order(table, species, dict(enumerate(predators)), "row")
    if rows is None or columns is None:
        if (len(predators), len(prey)) != (n, n):
            shape = f"{len(predators)} rows and {len(prey)} columns"
            raise table.error(f"there are {shape} for {n} species, and too few names to match.")
        if (named := rows or columns) and named != sorted(named):
            axis = "rows" if rows is None else "columns"
            raise table.error(
                f"the {axis} have no names, and the names given are not in the species table's "
                f"order, so the {axis} may follow either. Name them."
            )
    if rows is not None:
        table.rows, table.row_names = [table.rows[k] for k in rows], names
    values = table.amounts(columns or list(prey), "the interaction")
    as_written = values[np.ix_(np.argsort(rows or range(n)), np.argsort(columns or range(n)))]
    # mizer refuses a matrix of another size, and a labelled array is not a table that it reads.
    comparable = len(predators) == len(prey) == n and not isinstance(matrix, xr.DataArray)
    if comparable and (as_written != values).any():
        table.note(
            "the species are not in the species table's order. They are matched by name here, "
            "but mizer goes by position, so its results differ."
        )
    return values, table.notes


def read_interaction_among(matrix: Matrix, old: list[str], new: list[str]) -> xr.DataArray:
    """Read a matrix of all a model's species, or else of its new ones alone."""
    try:
        names = [*old, *new]
        values, notes = read_interaction(matrix, names)
    except ValueError as for_all:
        try:
            names = new
            values, notes = read_interaction(matrix, names)
        except ValueError:
            raise for_all from None
    for note in notes:
        warn_user(note)
    return xr.DataArray(values, {"species": names, "prey": names})
