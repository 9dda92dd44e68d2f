"""Decides whether a store was made by the very run that is asked to resume it."""

import warnings

import numpy as np
import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.results.format import POSITION
from xsizespec.engine.results.outputs import Output
from xsizespec.engine.results.record import Record

# Their presets give today's numbers but for the corrections, so their sweeps can be finished.
_EARLIER = "0.1.0", "0.2.0"


def _release(record: Record) -> str:
    return next(iter(record.by_variant().values())).fact("versions")["xsizespec"]


def code_difference(stored: Record, wanted: Record) -> str | None:
    """Say which user's process has changed between two runs, if any.

    It warns of what the hashes cannot vouch for.
    """
    old, new = stored.fact("process_code"), wanted.fact("process_code")
    checks, doubts = wanted.fact("process_checks"), []
    for key in sorted(old.keys() | new.keys()):
        same = old.get(key) == new.get(key)
        if not same and key in old and key in new and not stored.has("process_checks"):
            methods = checks[key]["methods"]
            same = methods in (None, old[key])
            part = "constants" if methods else "code"
            doubts.append(f"the {part} of process {key!r}, as the store has an older kind of hash")
        elif same and checks[key]["unhashable"]:
            doubts.append(f"the {', '.join(checks[key]['unhashable'])} that process {key!r} uses")
        if not same:
            python = stored.fact("versions")["python"]
            return f"the code of process {key!r} has changed (it ran under Python {python})"
    if doubts:
        warnings.warn(
            f"resume cannot check {'; nor '.join(doubts)}. After an edit there, use overwrite.",
            stacklevel=2,
        )
    return None


def _is_newer_input(name: str, values: xr.Variable) -> bool:
    """Whether the earlier release lacked an input, which changes nothing if the classes agree."""
    return name == "grid__base_classes" or (name == "community__reach" and not values.any())


def _brief(variable: xr.Variable) -> str:
    return np.array2string(np.asarray(variable.data), threshold=6, separator=", ")


def _difference_in_model(stored: Record, wanted: Record) -> str | None:
    """Compare the release, the processes and the outputs of one variant."""
    if _release(stored) not in (_release(wanted), *_EARLIER):
        return f"it was made by xsizespec {_release(stored)}, and this is {_release(wanted)}"
    if stored.amounts_per != wanted.amounts_per and _release(stored) != _EARLIER[0]:
        return f"amounts_per is {stored.amounts_per!r} in the store and {wanted.amounts_per!r} here"
    for fact, noun in [("processes", "process"), ("outputs", "output")]:
        old, new = stored.fact(fact), wanted.fact(fact)
        # Named indicators are the same whatever else was saved in order to find them.
        only_shared = fact == "outputs" and "names" in stored.kept and stored.kept == wanted.kept
        for key in sorted(old.keys() & new.keys() if only_shared else old.keys() | new.keys()):
            before, after = old.get(key, "absent"), new.get(key, "absent")
            if before != after:
                return f"{noun} {key!r} is {before} in the store and {after} here"
    return code_difference(stored, wanted)


def _difference_in_variants(stored: Record, wanted: Record) -> str | None:
    old, new = stored.by_variant(), wanted.by_variant()
    if only := sorted(old.keys() ^ new.keys()):
        return f"the variant {only[-1]} is only {'in the store' if only[-1] in old else 'here'}"
    for name in old:
        if found := _difference_in_model(old[name], new[name]):
            return f"in the variant {name}, {found}" if name else found
    was, now = stored.sweep, wanted.sweep
    return None if was == now else f"the sweep's dimensions are {was} in the store and {now} here"


def _difference_in_keep(stored: Record, wanted: Record) -> str | None:
    old, new = stored.kept, wanted.kept
    if old.get("names") != new.get("names") or old.keys() != new.keys():
        was, now = (keep.get("names") or keep.get("function") for keep in (old, new))
        return f"keep is {was} in the store and {now} here"
    if old.get("code") != new.get("code"):
        return f"the code of the keep function {new['function']}, or a value it uses, has changed"
    if new.get("unhashable"):
        warnings.warn(
            f"resume cannot check the {', '.join(new['unhashable'])} that keep uses. After an "
            "edit there, use overwrite.",
            stacklevel=2,
        )
    old, new = stored.input_hashes, wanted.input_hashes
    # A hash of text also tells how it was held, which `rebuild` does not restore.
    before, after = (
        {name: str([e["dims"], e["values"]]) for name, e in record.packed_inputs.items()}
        for record in (stored, wanted)
    )
    same = {name for name, _ in before.items() & after.items()}
    changed = [n for n in {**old, **new} if old.get(n) != new.get(n) and n not in same]
    return f"{min(changed, key=_inputs_first)} differs" if changed else None


def _inputs_first(name: str) -> tuple[bool, str]:
    """Sort inputs before coordinates, as a difference in an input explains those in the others."""
    return "__" not in name, name


def difference(stored: xr.Dataset, wanted: xr.Dataset, outputs: dict[str, Output]) -> str | None:
    """Say in what a store first differs from the skeleton of the result that is wanted."""
    was, now = Record(stored), Record(wanted)
    if found := _difference_in_variants(was, now) or _difference_in_keep(was, now):
        return found
    is_earlier = _release(was) != _release(now)
    names = {str(name) for name in (*stored.variables, *wanted.variables)} - set(outputs)
    names -= {dim + POSITION for dim in now.sweep}  # which older stores lack
    for name in sorted(names, key=_inputs_first):
        old, new = stored.variables.get(name), wanted.variables.get(name)
        if old is None and is_earlier and _is_newer_input(name, wanted.variables[name]):
            continue
        if old is None or new is None:
            return f"{name} is set only {'here' if old is None else 'in the store'}"
        if not old.to_base_variable().equals(new.to_base_variable()):
            values = (
                f": {_brief(old)} in the store, {_brief(new)} here"
                if max(old.size, new.size) <= 20
                else ""
            )
            return f"{name} differs{values}"
    if is_earlier:
        warn_user(
            f"this store was begun by xsizespec {_release(was)}, and its finished members are "
            "kept. If a correction on the manual's page on upgrading applies to them, use "
            "overwrite."
        )
    return None
