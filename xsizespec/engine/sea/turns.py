"""Gives cells their turns in one member's memory, through the one compiled loop."""

from functools import cache
from typing import Any

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock

from xsizespec.engine.compiler.addresses import copy_bytes, floats_at
from xsizespec.engine.compiler.bytecode import digest, file_digest
from xsizespec.engine.compiler.cache import compile_cached
from xsizespec.engine.member import loop
from xsizespec.engine.member.loop import AT_TICK, DONE, PASSES, PAUSED, ROW, STEP, TICK

# Cells of `turn`.
CELL, END, HAS_BEGUN, AT, NUMBER, RECORDS = range(6)
# Columns of `cells`: a cell's row among all, in its form, on the map and on its bench.
IN_SEA, IN_FORM, ON_MAP, ON_BENCH = range(4)
# Columns of a table of copies.
LIVE, STORE, STRIDE, BYTES, COUNTED_BY, ADDS = range(6)

_advance = numba.njit(error_model="numpy")(loop.advance)


def _take_turns(
    turn: Any,
    cells: Any,
    before: Any,
    after: Any,
    bases: Any,
    program: Any,
    cursor: Any,
    clock: Any,
    control: Any,
    ticks: Any,
    steps: Any,
    records: Any,
    record_rows: Any,
) -> int:
    # Like the loop it keeps its place, so that Python can serve a process in between.
    while turn[CELL] < turn[END]:
        cell = cells[turn[CELL]]
        if not turn[HAS_BEGUN]:
            for k in range(len(before)):
                stored = before[k, STORE] + before[k, STRIDE] * cell[before[k, COUNTED_BY]]
                copy_bytes(before[k, LIVE], stored, before[k, BYTES])
            for k in range(len(records)):
                records[k, 1] = bases[k] + records[k, 2] * cell[ON_MAP]
            cursor[ROW], cursor[PASSES], cursor[AT_TICK] = 0, 0, turn[RECORDS]
            cursor[TICK], cursor[STEP], turn[HAS_BEGUN] = turn[AT], turn[NUMBER], 1
        outcome = _advance(
            program, cursor, clock, control, ticks, steps, records[:0], records, record_rows, 1
        )
        if outcome == PAUSED and cursor[PASSES]:
            continue  # the solver has cut its step into parts
        if outcome not in (PAUSED, DONE):
            return outcome
        for k in range(len(after)):
            stored = after[k, STORE] + after[k, STRIDE] * cell[after[k, COUNTED_BY]]
            if after[k, ADDS]:
                total, term = floats_at(stored), floats_at(after[k, LIVE])
                for i in range(after[k, BYTES] // 8):
                    total[i] += term[i]
            else:
                copy_bytes(stored, after[k, LIVE], after[k, BYTES])
        turn[CELL], turn[HAS_BEGUN] = turn[CELL] + 1, 0
    return DONE


@cache
def _compile() -> Any:
    table, whole, real = types.int64[:, ::1], types.int64[::1], types.float64[::1]
    ours = whole, table, table, table, whole
    arguments = *ours, table, whole, real, real, real, whole, table, table
    key = digest(file_digest(__file__), loop.key())
    return compile_cached(_take_turns, key, arguments, **loop.OPTIONS)  # type: ignore[arg-type]


def compiled_turns() -> Any:
    with global_compiler_lock:
        return _compile()
