"""Spares a cell's step the rates that it has just computed for the exchanges."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from xsizespec.engine.member import loop
from xsizespec.engine.member.interface import Array
from xsizespec.engine.member.program import Program, Row
from xsizespec.engine.model.variable import Key


class Handover(NamedTuple):
    stepping: Array  # a program that leaves those rates out, unless it records or cuts the step
    keys: list[Key]  # the memory with their results, which the other kernels use


def handover(
    program: Program, stepping: Array, final: Collection[str], memory: Mapping[Key, Array]
) -> Handover:
    """`final` names the processes whose rates no exchange can change any more."""
    composition, binder = program.instance.composition, program.binder
    plain = (key for key in final if not hasattr(composition.classes[key], "finalize_step"))
    spared = {row for key in plain if program.is_pure(key) for row in program.rows_of[key]}
    if program.needs_python or not spared:
        return Handover(stepping, [])
    rows, written, used = list[Row](), set[Key](), set[Key]()
    for row in map(tuple, stepping.tolist()):
        rows += [(loop.UNLESS_KNOWN, 0), row] if row in spared else [row]
        if row in spared:
            written.update(key for key, writes in binder.uses[row[1]].items() if writes)
        elif row[0] > loop.STOP:
            used.update(binder.uses[row[1]])

    written -= {v.key for v in composition.variables.values() if v.spec.fixed}
    keys = [k for k in written if any(np.may_share_memory(memory[k], memory[x]) for x in used)]
    return Handover(np.array(rows, np.int64), keys)
