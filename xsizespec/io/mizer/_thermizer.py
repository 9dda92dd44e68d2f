"""What therMizer adds to a saved model: thermal niches, and plankton as a series in time."""

from collections.abc import Iterator

import numpy as np

from process_library import plankton, temperature
from xsizespec.io.mizer._draft import Draft
from xsizespec.io.mizer._params import Params

_SEARCH = {"therMizerEncounter", "therMizerPredRate"}
_METABOLISM, PLANKTON = "therMizerEReproAndGrowth", "plankton_forcing"


def _arrays(params: Params) -> Params:
    return params.inside("other_params", "other")


def functions(params: Params) -> set[str]:
    """The functions of therMizer that a model names, and has the arrays for."""
    held, rates = _arrays(params).slots.keys(), params.rate_functions()
    found = {name for rate, name in rates.items() if name == f"therMizer{rate}"}
    found &= {*_SEARCH, _METABOLISM}
    if not held >= {"ocean_temp", "vertical_migration", "exposure"}:
        found = set()
    if params.text("resource_dynamics") == PLANKTON and held >= {"ocean_temp", "n_pp_array"}:
        found.add(PLANKTON)
    return found


def obstacles(params: Params) -> Iterator[str]:
    search = functions(params) & _SEARCH
    if len(search) == 1:
        yield f"{min(search)} without {min(_SEARCH - search)}"
    if search and params.is_nonzero("ext_encounter"):
        yield "therMizer's factor on external food (ext_encounter)"
    if search and params.is_nonzero("use_predation_diffusion"):
        yield "therMizer together with use_predation_diffusion"


def _rows(draft: Draft) -> np.ndarray:
    """The rows of the series from the model's start on. This labels the draft's time."""
    arrays, start = _arrays(draft.params), draft.params.start_time
    try:
        years = np.array(arrays.slots["ocean_temp"].dimnames(0), dtype=float)
    except ValueError:
        years = np.empty(0)
    rising = np.isfinite(years).all() and (np.diff(years) > 0).all()
    if not (rising and 0 < len(years) == len(arrays.array("ocean_temp", (-1, -1)))):
        raise ValueError("the rows of its ocean_temp are not labelled with rising years")
    start = years[0] if start is None else start
    if not years[0] <= start < np.floor(years[-1]) + 1:
        raise ValueError(
            f"the time {start:g} is outside its ocean_temp, which runs from {years[0]:g} to "
            f"{years[-1]:g}. With at='params' the model starts when that does."
        )
    if not np.isin(np.floor(years), years).all():
        draft.notes.append(
            "its ocean_temp has no row for the start of some years. therMizer takes such years to "
            "be outside the series, and uses other rows. Here each row acts at its own time"
        )
    rows = np.arange(np.searchsorted(years, start, "right") - 1, len(years))
    draft.labels["time"] = np.maximum(years[rows], start)
    return rows


def _add_limits(draft: Draft, used: set[str]) -> None:
    """Add the thermal limits, which must agree with the scales that therMizer once made of them."""
    params = draft.params
    low, high = params.column("temp_min"), params.column("temp_max")
    if not ((low >= -50) & (low < high) & (high <= 100)).all():
        raise ValueError("every species needs a temp_min below its temp_max, from -50 to 100 °C")
    least, most = (np.array([temperature._cost(t) for t in limit]) for limit in (low, high))
    scales = {"metab_min": least, "metab_range": most - least} if _METABOLISM in used else {}
    if used & _SEARCH:
        scales["encounterpred_scale"] = np.array(list(map(temperature._peak, low, high)))
    for name, values in scales.items():
        if not (agree := np.isclose(params.column(name), values, rtol=1e-9, atol=0)).all():
            raise ValueError(
                f"the {name} of {params.names[agree.argmin()]} does not follow from its temp_min "
                "and temp_max. In R, renew it with setEncounterPredScale() and setMetabTher()."
            )
    draft.set("species__temp_min", low, "species")
    draft.set("species__temp_max", high, "species")


def _add_niches(draft: Draft, used: set[str], rows: np.ndarray) -> None:
    params, arrays = draft.params, _arrays(draft.params)
    _add_limits(draft, used)
    celsius = arrays.array("ocean_temp", (-1, -1))[rows]
    realms, names = celsius.shape[1], arrays.slots["ocean_temp"].dimnames(1)
    if len(set(names)) == realms:
        draft.labels["realm"] = np.array(names, object)
    draft.processes["temperature"] = temperature.NicheByRealm
    draft.set("temperature__celsius", celsius, "time", "realm")
    share = arrays.by_size("vertical_migration", realms)
    draft.set("temperature__share", share, "realm", "species", "size")
    exposure = arrays.array("exposure", (realms, len(params.names)))
    draft.set("temperature__exposure", exposure, "realm", "species")
    draft.inputs["temperature__affects_search"] = int(bool(used & _SEARCH))
    draft.inputs["temperature__affects_metabolism"] = int(_METABOLISM in used)


def _add_plankton(draft: Draft, rows: np.ndarray) -> None:
    params, arrays = draft.params, _arrays(draft.params)
    numbers = 10 ** arrays.array("n_pp_array", (rows[-1] + 1, len(params.mass)))[rows]
    # therMizer cuts the plankton off by the labels of this array, which may be rounded.
    labels = np.array(arrays.slots["n_pp_array"].dimnames(1), dtype=float)
    if len(labels) == len(params.mass):
        numbers[:, labels >= params.resource("w_pp_cutoff")] = 0.0
    draft.processes["plankton"] = plankton.Prescribed
    draft.set("plankton__numbers", numbers, "time", "size")
    draft.notes.append(
        "its plankton follows n_pp_array at once. therMizer starts from initial_n_pp and applies "
        "each row one step late, so its results differ"
    )


def add_thermizer(draft: Draft) -> None:
    if used := functions(draft.params):
        rows = _rows(draft)
        if used - {PLANKTON}:
            _add_niches(draft, used, rows)
        if PLANKTON in used:
            _add_plankton(draft, rows)
