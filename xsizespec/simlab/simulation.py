"""Step one simulation through its stages, and take snapshots of its outputs."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import xsimlab as xs
from xsimlab.drivers import RuntimeContext

from xsizespec.simlab.plan import Key, SimulationPlan


@dataclass
class Series:
    """The snapshots of one output in one simulation, by position on its clock."""

    # The first value gives the type and dimensions even if the run ends before any snapshot.
    first: np.ndarray
    snapshots: dict[int, np.ndarray] = field(default_factory=dict)


@dataclass
class Snapshots:
    outputs: dict[Key, Series] = field(default_factory=dict)
    indexes: dict[Key, np.ndarray] = field(default_factory=dict)


def simulate(
    model: xs.Model,
    plan: SimulationPlan,
    hooks: dict,
    validate: str | None,
    parallel: bool = False,
    scheduler: Any = None,
) -> Snapshots:
    ticks = plan.ticks
    nsteps = len(ticks) - 1
    context = RuntimeContext(
        batch_size=plan.batch_size,
        batch=plan.batch,
        sim_start=ticks[0],
        sim_end=ticks[-1],
        nsteps=nsteps,
    )
    execute = partial(
        model.execute,
        runtime_context=context,
        hooks=hooks,
        validate=validate == "all",
        parallel=parallel,
        scheduler=scheduler,
    )
    update = partial(model.update_state, validate=validate is not None, ignore_static=True)
    forcing = {key: var.values for key, var in plan.inputs.items() if plan.clock in var.dims}
    start = {
        key: var.values[0, ...] if key in forcing else var.values
        for key, var in plan.inputs.items()
    }
    update({key: _as_input(value) for key, value in start.items()})

    record = Snapshots()
    try:
        execute("initialize")
        reached = 0
        for step in range(nsteps):
            begin, end = ticks[step], ticks[step + 1]
            context.update(step=step, step_start=begin, step_end=end, step_delta=end - begin)
            update({key: _as_input(values[step, ...]) for key, values in forcing.items()})
            signal = execute("run_step")
            if signal is xs.RuntimeSignal.BREAK:
                break
            _save(record, model, plan, step, last=False)
            reached = step + 1
            if signal is xs.RuntimeSignal.CONTINUE:
                continue
            if execute("finalize_step") is xs.RuntimeSignal.BREAK:
                break
        _save(record, model, plan, reached, last=True)
        record.indexes = {key: _read(model, key) for key in model.index_vars}
    except BaseException as error:
        if plan.batch_dim is not None:
            error.add_note(f"In member {plan.batch} along {plan.batch_dim!r}.")
        # Processes may hold resources, but a half-built state must not hide the first error.
        try:
            execute("finalize")
        except Exception as second:
            error.add_note(f"The finalize stage then failed too: {second!r}")
        raise
    execute("finalize")
    return record


def dims_of(model: xs.Model, key: Key, ndim: int) -> tuple[str, ...]:
    """Return the declared dimensions that fit a value of the variable."""
    accepted = model.cache[key]["metadata"]["dims"]
    for dims in accepted:
        if len(dims) == ndim:
            return tuple(dims)
    raise ValueError(
        f"Output {'__'.join(key)!r} has {ndim} dimension(s), which matches none of its "
        f"accepted dimension(s): {list(accepted)}"
    )


def _as_input(value: np.ndarray) -> Any:
    if value.ndim:
        # A converter may hand the array through, and a process may then write to it.
        return value.copy()
    # item() would turn a nanosecond time into an integer.
    return value[()] if value.dtype.kind in "mM" else value.item()


def _read(model: xs.Model, key: Key) -> np.ndarray:
    try:
        value = np.array(getattr(model[key[0]], key[1]))
    except KeyError as error:
        if error.args != (key,):
            raise
        raise ValueError(f"Cannot save {'__'.join(key)!r}: no process has set it yet") from None
    dims_of(model, key, value.ndim)
    return value


def _save(record: Snapshots, model: xs.Model, plan: SimulationPlan, tick: int, last: bool) -> None:
    for key, clock in plan.outputs.items():
        slot = (0 if last else None) if clock is None else plan.slots[clock].get(tick)
        if slot is not None:
            value = _read(model, key)
            record.outputs.setdefault(key, Series(value)).snapshots[slot] = value
        elif last and key not in record.outputs:
            record.outputs[key] = Series(_read(model, key))
