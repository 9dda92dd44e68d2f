"""What a MizerSim adds to its model: the state, the effort and the step that it was run with."""

import numpy as np

from xsizespec.engine.api import Model, SimulationError, create_setup, plan_of
from xsizespec.io.mizer import _resources
from xsizespec.io.mizer._gears import initial_effort
from xsizespec.io.mizer._params import Params

_FAITHFUL = 0.01  # mizer's FFT errs by far less


def _row(times: np.ndarray, at: float | str) -> int:
    if at in ("start", "end"):
        return 0 if at == "start" else len(times) - 1
    if isinstance(at, str) or not (near := np.abs(times - at) < 1e-6).any():
        raise ValueError(
            f"at must be 'start', 'end', 'params' or a saved time, from {times[0]:g} to "
            f"{times[-1]:g}, not {at!r}"
        )
    return int(near.argmax())


def _efforts(sim: Params, times: int) -> np.ndarray:
    """The effort from each saved time on. The last acts only on a yield, and may be missing."""
    effort = sim.numbers("effort").real
    if effort.ndim != 2 or len(effort) not in (times, times - 1) or not len(effort):
        raise ValueError("its effort is not saved at the times of its run")
    used = effort[: max(times - 1, 1)]
    return np.vstack([used, np.where(np.isnan(effort[-1]), used[-1], effort[-1])])[:times]


def _other_effort(sim: Params, params: Params) -> list[str]:
    """Tell if the run's effort is not that of its MizerParams."""
    effort = sim.numbers("effort")
    if effort.ndim != 2 or not effort.size:
        return []
    gears = sim.slots["effort"].dimnames(1) or params.effort_names or [""] * effort.shape[1]
    if (effort[: max(len(effort) - 1, 1)] == initial_effort(params, gears)).all():
        return []
    return [
        "the model has the effort of its MizerParams, and the run had another. Pass at='start' "
        "for the run's effort, or at='params' to keep this one"
    ]


def departure_from_run(model: Model, sim: Params, params: Params) -> list[str]:
    """Repeat a run, as its file need not tell all that was done, such as a change on the way."""
    times = np.array(sim.slots["n"].dimnames(0), dtype=float)
    if len(times) < 2:
        return []
    setup = create_setup(model, time=times)
    try:
        numbers = plan_of(setup, model).start().run()["community__abundance"]
    except SimulationError as error:
        return [f"its run cannot be repeated here: {error}"]
    ours, theirs = (
        numbers @ params.mass,
        sim.numbers("n") @ (params.mass * params.width)[params.below :],
    )
    gaps = np.abs(ours - theirs) / (theirs + 1e-6 * theirs.max(axis=0) + 1e-300)
    for row, species in np.argwhere(gaps > _FAITHFUL)[:1]:
        return [
            f"the model does not repeat the saved run. The biomass of {params.names[species]} is "
            f"{gaps[row, species]:.0%} off at the time {times[row]:g}. Was the run continued with "
            "another effort or other values, or did its step not divide its saved intervals?"
        ]
    return []


def take_run(sim: Params, params: Params, at: float | str | None) -> list[str]:
    """Put a run's values in place of the model's own, and return what its user should know."""
    settings = sim.inside("sim_params")
    if at is None and not settings.slots:  # without its step, the run may not be repeatable
        return _other_effort(sim, params)
    times = np.array(sim.slots["n"].dimnames(0), dtype=float)
    fish, plankton = sim.numbers("n"), sim.numbers("n_pp")
    if not 0 < len(times) == len(fish) == len(plankton):
        raise ValueError("its run has no saved times")
    row, effort = _row(times, "start" if at is None else at), _efforts(sim, len(times))
    follows, notes = at in (None, "start"), []
    ahead = effort if follows else effort[row : max(len(times) - 1, row + 1)]
    if (gaps := np.isnan(ahead if follows else ahead[:1]).any(axis=1)).any():
        raise ValueError(f"its effort is NA at the time {times[row + gaps.argmax()]:g}")
    params.replaced = {
        "initial_n": fish[row],
        "initial_n_pp": plankton[row],
        "initial_effort": ahead[0],
    }
    params.effort_names, params.start_time = sim.slots["effort"].dimnames(1), float(times[row])
    if (varies := (ahead != ahead[0]).any()) and follows:
        params.replaced["initial_effort"], params.effort_times = ahead, times
    elif varies:
        notes.append(
            f"the model keeps the effort of {times[row]:g}, though the run's changed later. With "
            "at='start' the effort follows the run's"
        )
    if _resources.names_used(params):
        params.replaced["MR"] = _resources.state_at(sim, row, len(times))
    if settings.numbers("dt").size:
        params.replaced["dt"] = settings.numbers("dt")
    if (method := settings.text("method")) not in ("", "euler"):
        notes.append(
            f"it was run with mizer's method {method!r}, which is not available here. The model "
            "takes the steps of mizer's default method, 'euler', so its results differ"
        )
    return notes
