"""Tells of the values in a table that have no effect, here or in mizer."""

import re
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from process_library.species._defaults import PLAIN_DEFAULTS, implied
from xsizespec.io.tables._cells import is_gap
from xsizespec.io.tables._names import listing
from xsizespec.io.tables._records import Records, heading
from xsizespec.io.tables._schema import FALSE_FRIENDS, LARGEST, TRAITS
from xsizespec.io.tables._table import Table

_OBSERVATION = re.compile(r"observed|cutoff|^obs_|_obs$")
# Numbers that identify a row or qualify another column, and which nobody expects a model to use.
_BOOKKEEPING = re.compile(r"|x|no|year|(.*_)?(id|idx|index|code|sd|se)|notes?|comments?|source")
_MIZERS_SPELLINGS = {"r_max": ("R_max", "r_max"), "e_ext": ("E_ext",), "d_ext": ("D_ext",)}


def other_symbols(table: Table) -> list[str]:
    """The headings that are a trait's letter as a capital, which mizer takes for another name.

    M, K, B, N, P and Q all have meanings of their own in fisheries tables.
    """
    traits = {cell: name for cell in table.header if (name := heading(cell)[0]) in TRAITS}
    capitals = {cell: cell[0] for cell in traits if cell[0] == traits[cell].upper()}
    if not any(cell[0].islower() for cell in traits):  # so a capital by itself tells nothing
        doubtful = () if "".join(traits).isupper() else FALSE_FRIENDS
        return [cell for cell, letter in capitals.items() if letter in doubtful]
    is_length_weight = {"A", "B"} <= {*capitals.values()} and "a" not in traits
    return [cell for cell, letter in capitals.items() if not (is_length_weight and letter in "AB")]


def note_other_symbols(records: Records) -> None:
    """Tell how the capital of a trait's letter was taken, where that is in doubt."""
    table, skipped = records.table, other_symbols(records.table)
    for j, cell in enumerate(table.header):
        name = heading(cell)[0]
        meant, meaning = FALSE_FRIENDS.get(name.upper(), ("", ""))
        advice = f" If it is {meaning}, call it {meant!r}." if meant else ""
        if cell in skipped and j in records.unread:
            records.unread.remove(j)
            cause = f"this column is ignored, as in mizer, where it is not the trait {name!r}."
            records.hints.append(f"Is {cell!r} meant to be {name!r}?")
            if table.holds_numbers(j):
                table.note(cause + advice, column=j)
        elif meant and cell[0].isupper() and meant not in records.numbers:
            table.note(f"this is read as the trait {name!r}.{advice}", column=j)


def note_dropped(
    records: Records,
    read_elsewhere: Collection[str] = (),
    matched: Collection[str] = (),
    task: str = "a run",
) -> None:
    """One warning for the columns of numbers or observations that nothing reads.

    Those that `calibrate` can match have a warning of their own.
    """
    table, symbols = records.table, other_symbols(records.table)
    dropped: list[str] = []
    for_calibrate: list[str] = []
    for j in records.unread:
        name = heading(table.header[j])[0]
        is_known = name in read_elsewhere and table.header[j] not in symbols
        if _BOOKKEEPING.fullmatch(name) or is_known:
            continue
        observed = _OBSERVATION.search(name) and not all(map(is_gap, table.cells(j)))
        if observed or table.holds_numbers(j):
            (for_calibrate if name in matched else dropped).append(repr(table.header[j]))
    if dropped:
        table.note(
            f"these columns are ignored, and have no effect on {task}: {', '.join(dropped)}."
        )
    if for_calibrate:
        table.note(
            f"these observations have no effect on a run: {', '.join(for_calibrate)}. To match "
            "them, give the table to xss.calibrate too."
        )


def note_unread_by_mizer(records: Records, one_of: Collection[str] = ()) -> None:
    """Tell of columns that mizer would miss, as it needs exact headings.

    Without 'species' and `one_of`, mizer refuses the table itself.
    """
    table = records.table
    if "species" not in table.header or (one_of and set(one_of).isdisjoint(table.header)):
        return
    for j, written in enumerate(table.header):
        name = heading(written)[0]
        spellings = _MIZERS_SPELLINGS.get(name, (name,))
        if name not in records.columns or name == "species" or written in spellings:
            continue
        if j in records.unread:
            continue  # which has a warning of its own
        zero_by_default = name in ("e_ext", "d_ext") and not (records.get(name) > 0).any()
        if not zero_by_default and not all(map(is_gap, table.cells(j))):
            table.note(
                f"this is read as {name!r}, but mizer would not read the column, so its results "
                f"may differ. Call it {spellings[0]!r} to use it in both, or remove it.",
                column=j,
            )


def note_idle(records: Records, name: str, idle: NDArray[np.bool_], reason: str) -> None:
    """Tell of the values in one column that another column switches off in the `idle` rows."""
    if len(rows := np.flatnonzero(idle & ~np.isnan(records.get(name)))):
        species = listing(dict.fromkeys(records.species[row] for row in rows))
        cause = f"{reason}, so this column has no effect for {species}."
        records.table.note(cause, column=records.columns[name])


def note_idle_traits(records: Records) -> None:
    def given(name: str) -> NDArray[np.bool_]:
        return ~np.isnan(records.get(name))

    box = np.array(records.texts.get("pred_kernel_type", [""] * len(records.species))) == "box"
    for name in ("beta", "sigma"):
        note_idle(records, name, box, "a box kernel uses ppmr_min and ppmr_max")
    for name in ("ppmr_min", "ppmr_max"):
        note_idle(records, name, ~box, "pred_kernel_type is not box")

    # A completed table lists a trait beside those that it came from. Nothing is lost if they agree.
    largest = next(records.numbers[name] for name in LARGEST if name in records.numbers)
    derived = implied({**records.numbers, "w_inf": largest})
    differs = {
        name: given(name) & ~np.isclose(records.get(name), values, rtol=0.01, atol=0)
        for name, values in derived.items()
    }
    for name in ("k_vb", "t0"):
        overruled = differs["age_mat"] & given("k_vb")
        note_idle(records, name, overruled & ~differs["h"], "age_mat is given")
        note_idle(records, name, differs["h"] & given("k_vb"), "h is given")
    note_idle(records, "t0", ~given("k_vb") & (records.get("t0") != 0), "there is no k_vb")
    note_idle(records, "age_mat", differs["h"], "h is given")
    note_idle(records, "d", np.full(len(box), "z_ext" not in records.numbers), "there is no z_ext")
    fixed_intake = given("h") | ~(given("age_mat") | given("k_vb"))
    note_idle(records, "fc", differs["ks"] & fixed_intake, "ks is given")
    # Only the grid tells which gamma an f0 implies, so mizer's completed tables get no warning.
    if {"w_min_idx", "is_background"}.isdisjoint(records.table.header):
        unusual = records.get("f0") != PLAIN_DEFAULTS["f0"]
        note_idle(records, "f0", given("gamma") & fixed_intake & unusual, "gamma is given")
