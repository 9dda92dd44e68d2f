"""The inputs that make matched spectra steady: growth, reproduction and the plankton's supply."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from xsizespec.calibration.rates import PACE, Array, Rates, replacing
from xsizespec.calibration.states import OtherStates
from xsizespec.dynamics.accelerators.secant import positive_roots

Inputs = dict[str, Any]  # plain values, with their dims in the order that the variable declares


def _widened(rates: Rates, name: str, value: Any) -> Array:
    return rates.composition.inputs[name].spread(np.asarray(value, dtype=float))


def scaled(rates: Rates, inputs: Inputs, traits: Iterable[str], factor: Any, pin: bool) -> Inputs:
    """Multiply the inputs that set these traits' rates by species. `pin` adds derived traits."""
    composition, found = rates.composition, {}
    factor = np.broadcast_to(factor, len(rates.names))
    for trait in traits:
        readers = composition.readers.get(trait, [])
        curves = [curve for v in readers for curve in replacing(composition, v)]
        name = f"{composition.table}__{trait}"
        for v in [composition.inputs[name], *readers, *curves]:
            if v.name in inputs:
                along = [-1 if dim == "species" else 1 for dim in v.widest]
                values = _widened(rates, v.name, inputs[v.name]) * factor.reshape(along)
                shape = [len(rates.member.labels[dim]) for dim in v.widest]
                found[v.name] = np.broadcast_to(values, shape).copy()
        if pin and readers and np.nan_to_num(rates.traits[trait]).any():
            found[name] = rates.traits[trait] * factor
    return found


def with_pace(rates: Rates, inputs: Inputs, pace: Array) -> Inputs:
    # The defaults of h, gamma and ks follow from one another, so all are given.
    found = scaled(rates, inputs, PACE, pace, pin=True)
    return found | {name: inputs[name] * pace for name in rates.paced_inputs()}


def plankton_key(rates: Rates) -> str:
    return rates.composition.shared["plankton_abundance"].key[0]


def _regrowth(rates: Rates) -> str:
    return rates.composition.facts(plankton_key(rates)).regrowth


def holds_plankton(rates: Rates) -> bool:
    """Whether the plankton has a capacity, which can be chosen so that it stays as it starts."""
    name = rates.composition.shared["plankton_abundance"].name
    ends = (end for flow in rates.composition.flows for end in (flow.about, flow.target))
    return bool(_regrowth(rates)) and not any(end and end.name == name for end in ends)


def plankton_arrays(rates: Rates, inputs: Inputs) -> list[str]:
    """The inputs that give the plankton in place of κ."""
    return [
        n
        for short in ("abundance", "capacity", "curve")
        if (n := f"{plankton_key(rates)}__{short}") in inputs
    ]


def with_kappa(rates: Rates, inputs: Inputs, kappa: float) -> Inputs:
    """Change the amount of plankton, and the search volume so that the feeding level stays."""
    ratio = kappa / rates.traits["kappa"]
    arrays = {name: inputs[name] * ratio for name in plankton_arrays(rates, inputs)}
    search = scaled(rates, inputs, ["gamma"], 1 / ratio, pin=False)
    return {f"{rates.composition.table}__kappa": kappa, **arrays, **search}


def _set_trait(rates: Rates, inputs: Inputs, trait: str, values: Array) -> Inputs:
    readers = rates.composition.readers.get(trait, [])
    for live in rates.readers([trait]):
        live[:] = values
    names = [f"{rates.composition.table}__{trait}", *(v.name for v in readers if v.name in inputs)]
    return dict.fromkeys(names, values) if readers else {}


def _own_recruits(rates: Rates, recruits: Array) -> Array:
    """The recruits that must come from eggs, beside those from any further source."""
    terms = dict(rates.member.terms("recruitment"))
    if "recruitment" not in terms:
        return recruits
    further = [key for key in terms if key != "recruitment"]
    own = recruits - sum(terms[key] for key in further)
    for s in np.flatnonzero(own <= 0):
        raise ValueError(
            f"{rates.in_words(further)} alone brings more recruits of {rates.names[s]} than the "
            f"{recruits[s]:.3g} a year that its observation allows"
        )
    return own


def with_reproduction(
    rates: Rates,
    others: OtherStates,
    inputs: Inputs,
    recruits: Array,
    level: Array | None,
    usual: Array,
) -> Inputs:
    """Set reproduction so that recruitment is steady, at the user's `level` or else the `usual`."""
    readers, found = rates.composition.readers, Inputs()
    limited = "r_max" in readers or "ricker_b" in readers
    if level is not None and not (limited and "erepro" in readers):
        group, trait = ("eggs", "erepro") if limited else ("recruitment", "r_max")
        raise ValueError(
            f"reproduction_level cannot be chosen with {rates.owners(group)}, which does not read "
            f"the trait {trait}. Leave it out."
        )
    level = usual * limited if level is None else level
    own = _own_recruits(rates, recruits)
    if "constant_reproduction" in readers:
        return _set_trait(rates, inputs, "constant_reproduction", own)
    eggs = np.broadcast_to(rates.total("eggs"), own.shape).copy()
    if "erepro" not in readers:
        level = 1 - own / eggs
        if not limited or not (level >= 0).all():
            raise ValueError(
                f"{rates.owners('eggs') or rates.owners('recruitment')} does not read the trait "
                f"erepro, so the eggs of {rates.names[level.argmin()]} cannot be made to give the "
                f"{own[level.argmin()]:.3g} recruits a year that are needed"
            )
    wanted = own / (1 - level)
    found |= _set_trait(rates, inputs, "r_max", own / level)
    found |= _set_trait(rates, inputs, "ricker_b", np.abs(np.log1p(-level)) / wanted)
    if "erepro" not in readers:
        return found

    def excess(erepro: Array) -> Array:
        found.update(_set_trait(rates, inputs, "erepro", erepro))
        others.settle()
        return np.log(rates.total("recruitment") / recruits)

    # From 1, as the table's own value may be 0.
    excess(np.ones(len(own)))
    eggs = np.broadcast_to(rates.total("eggs"), own.shape)
    _, reached = positive_roots(excess, np.where(eggs > 0, wanted / eggs, 1.0))
    for s in np.flatnonzero(~reached):
        cause = rates.owners("recruitment") + (
            " does not give them" if eggs[s] else " gets no eggs"
        )
        raise ValueError(
            f"{rates.names[s]} needs {recruits[s]:.3g} recruits a year, and {cause} at any erepro"
        )
    return found


def with_supply(rates: Rates, level: float | None) -> Inputs:
    """Set the plankton's capacity, and with a resource level its regrowth too."""
    key, held = plankton_key(rates), rates.plankton
    gain, loss = map(rates.member.value, ("plankton_gain", "plankton_loss"))
    default = rates.member.live("default_plankton")
    factor, logistic = float(rates.live(key, "level")), _regrowth(rates) == "logistic"
    present, eaten = held > 0, rates.total("plankton_mortality") + np.zeros(len(held))
    # At a capacity equal to the plankton, the gain shows the regrowth with all its factors.
    default[:] = held / factor
    rates.evaluate()
    regrowth = np.where(present, gain / held, 0.0)
    grazed = present & (eaten > 0)
    if level is not None:
        given = rates.live(key, "regrowth_curve")
        formula = rates.live(key, "regrowth") * rates.mass ** (rates.traits["scaling"] - 1)
        base = formula if np.isnan(given).all() else np.broadcast_to(given, held.shape)
        speed = np.prod([t for _, t in rates.member.terms("rate_factor") if not t.ndim])
        needed = eaten * (1.0 if logistic else level) / (1 - level) / speed
        return {
            f"{key}__capacity": np.where(grazed, held / level, held) / factor / rates.width,
            f"{key}__regrowth_curve": np.where(grazed, needed, base),
        }

    def excess(capacity: Array) -> Array:
        default[grazed] = capacity
        rates.evaluate()
        return np.log(gain / (loss * held))[grazed]

    ratio = 1 / (1 - eaten / regrowth) if logistic else 1 + eaten / regrowth
    capacity, reached = positive_roots(excess, (held * ratio / factor)[grazed])
    for i in np.flatnonzero(grazed)[~(reached & (capacity > 0))]:
        raise ValueError(
            f"no capacity lets {rates.in_words([key])} keep up with predation at "
            f"{rates.mass[i]:.3g} g, which takes {eaten[i]:.3g} a year against a regrowth of "
            f"{regrowth[i]:.3g}. Give a resource_level, so that the regrowth is chosen too."
        )
    return {f"{key}__capacity": default / rates.width}
