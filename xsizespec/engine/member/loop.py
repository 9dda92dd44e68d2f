"""The one compiled loop that runs every model.

A model is a *program*: rows of (operation, argument). An operation is the address of a kernel,
with its frame as the argument, or one of the codes below. The loop keeps its place in `cursor`,
so it can hand a plain Python process to the caller and carry on from there.

    LOAD, the run_steps, RECORD, the solver's finalize_step, CHECK, other finalize_steps, NEXT
"""

from functools import cache
from typing import Any

from numba import types
from numba.core.compiler_lock import global_compiler_lock

from process_library._numerics import control as _control
from process_library._numerics.control import FAULT, IS_NEW, OFFSET, REMAINING, TAKEN
from xsizespec.engine.compiler.addresses import call_kernel, copy_bytes
from xsizespec.engine.compiler.bytecode import digest, file_digest
from xsizespec.engine.compiler.cache import compile_cached, toolchain

# Operations.
PYTHON, PYTHON_AT_TICK, LOAD, RECORD, CHECK, NEXT, UNLESS_KNOWN, STOP = range(8)
# Why the loop returned.
DONE, WANTS_PYTHON, RAISED, FAULTED, STALLED, PAUSED = range(6)
# Cells of `cursor`.
ROW, TICK, STEP, PASSES, AT_TICK = range(5)
# Cells of `clock`.
STEP_START, STEP_END, STEP_DELTA, BEGUN, LENGTH = range(5)

MOST_PASSES = 200_000  # of the solver within one step
OPTIONS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def advance(
    program: Any,
    cursor: Any,
    clock: Any,
    control: Any,
    ticks: Any,
    steps: Any,
    forcings: Any,
    records: Any,
    record_rows: Any,
    passes: int,
) -> int:
    # Forcings and records are rows of (live address, series address, bytes, clock, zeros). An
    # integral starts again from those zeros each time that it is recorded.
    row = cursor[ROW]
    while True:
        operation = program[row, 0]
        row += 1
        if operation > STOP:
            status = call_kernel(operation, program[row - 1, 1])
            if status != 0 and status != -2:
                cursor[ROW] = row
                return RAISED
            continue
        cursor[ROW] = row
        tick = cursor[TICK]
        if operation == LOAD:
            if cursor[AT_TICK]:
                for k in range(len(forcings)):
                    copy_bytes(
                        forcings[k, 0], forcings[k, 1] + tick * forcings[k, 2], forcings[k, 2]
                    )
                # Equal steps that end on the next tick; the last record borrows the one before.
                span = min(tick, len(ticks) - 2)
                clock[LENGTH] = (ticks[span + 1] - ticks[span]) / steps[span]
            else:
                row += program[row - 1, 1]  # past the rows that run only at ticks
            control[IS_NEW], control[FAULT] = cursor[PASSES] == 0, 0.0
            if cursor[PASSES] == 0:
                clock[BEGUN] = ticks[tick] + cursor[STEP] * clock[LENGTH]
                control[REMAINING] = clock[LENGTH]
            clock[STEP_START] = clock[BEGUN] + control[OFFSET]
            clock[STEP_END] = clock[BEGUN] + control[REMAINING]
            clock[STEP_DELTA] = control[REMAINING]
        elif operation == RECORD:
            if cursor[AT_TICK]:
                cursor[AT_TICK] = 0
                for k in range(len(records)):
                    place = record_rows[records[k, 3], tick]
                    if place >= 0:
                        copy_bytes(
                            records[k, 1] + place * records[k, 2], records[k, 0], records[k, 2]
                        )
                        if records[k, 4]:
                            copy_bytes(records[k, 0], records[k, 4], records[k, 2])
                if tick == len(ticks) - 1:
                    return DONE
        elif operation == CHECK:
            if control[FAULT]:
                return FAULTED
            cursor[PASSES] += 1
            if cursor[PASSES] > MOST_PASSES:
                return STALLED
            if control[TAKEN] == 0.0:
                row = 0
            else:
                clock[STEP_START] = clock[BEGUN]
                clock[STEP_DELTA] = control[TAKEN]
                clock[BEGUN] += control[TAKEN]
                clock[STEP_END] = clock[BEGUN]
        elif operation == NEXT:
            row = 0
            control[REMAINING] -= control[TAKEN]
            if control[REMAINING] <= 0.0:
                cursor[PASSES] = 0
                cursor[STEP] += 1
                if cursor[STEP] == steps[tick]:
                    cursor[STEP] = 0
                    cursor[TICK] += 1
                    cursor[AT_TICK] = 1
            passes -= 1
            if passes <= 0:
                cursor[ROW] = 0
                return PAUSED
        elif operation == UNLESS_KNOWN:  # a sea has the next row's results for a step's start
            row += cursor[PASSES] == 0 and not cursor[AT_TICK]
        elif operation == STOP:
            return DONE
        elif operation == PYTHON or cursor[AT_TICK]:
            return WANTS_PYTHON


def key() -> str:
    return digest(file_digest(__file__), file_digest(_control.__file__), toolchain())


@cache
def _compile() -> Any:
    table, whole, real = types.int64[:, ::1], types.int64[::1], types.float64[::1]
    arguments = (table, whole, real, real, real, whole, table, table, table, types.int64)
    return compile_cached(advance, key(), arguments, **OPTIONS)  # type: ignore[arg-type]


def compiled_loop() -> Any:
    with global_compiler_lock:
        return _compile()
