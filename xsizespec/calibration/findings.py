"""The report of a calibration: observed beside modelled, what was assumed, and what is odd."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed
from xsizespec.calibration.levels import reproduction_levels
from xsizespec.calibration.rates import Array, Rates
from xsizespec.calibration.spectra import age_at_maturity
from xsizespec.calibration.targets import Targets
from xsizespec.calibration.yields import Yields
from xsizespec.display.report import Report, figures, percent, report
from xsizespec.dynamics.newton import leading_eigenvalue
from xsizespec.engine.api import units_per

LEAN = 0.2  # juveniles that keep less than this share of their food, after maintenance, are hungry
FAR = 3.0  # the factor beyond which a difference is worth a word
SLIGHT = 1e-3  # a yearly yield below this share of the biomass is hardly a fishery

_ABOUT = {
    "biomass_observed": ("observed biomass above the cutoff", "g"),
    "biomass": ("biomass above the cutoff", "g"),
    "biomass_cutoff": ("smallest mass in the biomass", "g"),
    "number_observed": ("observed number above the cutoff", "1"),
    "number": ("number above the cutoff", "1"),
    "number_cutoff": ("smallest mass in the number", "g"),
    "age_mat_observed": ("observed age at maturity", "yr"),
    "age_mat": ("age at maturity", "yr"),
    "yield_observed": ("observed yield", "g yr-1"),
    "yield": ("yield, in the observed gears if there are any", "g yr-1"),
    "gear_yield_observed": ("observed yield by gear", "g yr-1"),
    "gear_yield": ("yield by gear", "g yr-1"),
    "catchability": ("mortality per unit effort when fully selected", "yr-1"),
    "assumed": ("whether the biomass is an assumption", "1"),
    "growth_factor": ("factor on search, intake and metabolism", "1"),
    "juvenile_surplus": ("least share of assimilated food that a juvenile keeps", "1"),
    "recruits": ("recruits", "yr-1"),
    "reproduction_level": ("share of the eggs that density dependence takes", "1"),
    "erepro": ("reproductive efficiency", "1"),
    "r_max": ("maximum recruitment", "yr-1"),
    "h": ("maximum intake at 1 g", "g yr-1"),
    "gamma": ("volume searched at 1 g", "m3 yr-1"),
    "ks": ("standard metabolism at 1 g", "g yr-1"),
    "kappa": ("background spectrum at 1 g, per gram", "g-1"),
    "residual": ("fastest change in a class's biomass, over its species'", "yr-1"),
    "passes": ("passes that the solver took", "1"),
    "eigenvalue": ("real part of the leading eigenvalue; positive if unstable", "yr-1"),
    "period": ("period of the leading mode; infinite if it does not oscillate", "yr"),
}
_AMOUNTS = {"biomass", "number", "yield", "gear_yield", "recruits", "r_max", "kappa"}
_COMPARED = {"biomass": "biomass", "number": "number", "age_mat": "age", "yield": "yield"}


@dataclass(frozen=True)
class Choices:
    """What the user asked for, and what was decided where they did not say."""

    aged: Array  # the species whose age at maturity is matched
    level: Array | None
    usual_level: Array
    resource_level: float | None
    most_fishing: float | None  # None if yields are not matched
    guessed_kappa: bool
    kept_state: bool  # unobserved species keep the biomass that they start with
    stability: bool


class MatchReport(Report):
    """A Dataset by species, which prints as a table with advice."""

    __slots__ = ()

    def plot(self) -> Any:  # type: ignore[override]
        """Draw modelled beside observed values, and the parameters to check. Returns the figure."""
        from xsizespec.calibration.figure import draw

        return draw(self)


def _values(rates: Rates, targets: Targets, yields: Yields, pace: Array) -> dict[str, Any]:
    observed, fish, growth = targets.observed, rates.abundance, rates.growth()
    values: dict[str, Any] = {}
    for name, each in [("biomass", rates.mass), ("number", 1.0)]:
        cutoff = observed[f"{name}_cutoff"]
        values[f"{name}_observed"] = observed[f"{name}_observed"]
        values[name] = (rates.share_from(cutoff) * fish * each).sum(axis=1)
        values[f"{name}_cutoff"] = np.nan_to_num(cutoff)
    values["age_mat_observed"] = targets.age
    values["age_mat"] = age_at_maturity(rates, targets, growth)
    values["yield_observed"] = yields.by_species(yields.observed)
    seen = yields.by_species(yields.modelled())
    values["yield"] = np.where(np.isnan(seen), rates.total("catch"), seen)
    if yields.key and ((yields.gear >= 0).any() or yields.free.any()):
        caught = rates.live(yields.key, "gear_catch").copy()
        values |= {"gear_yield_observed": yields.by_pair(), "gear_yield": caught}
        values["catchability"] = rates.live(yields.key, "catchability").copy()
    recruits = rates.total("recruitment") + np.zeros(len(pace))
    kept = growth + rates.total("_spawning")
    with np.errstate(all="ignore"):
        surplus = np.where(targets.juvenile > 0, kept / (kept + rates.total("maintenance")), 1.0)
    values |= {"assumed": targets.assumed, "growth_factor": pace}
    values |= {"juvenile_surplus": surplus.min(axis=1), "recruits": recruits}
    readers = rates.composition.readers
    if "constant_reproduction" not in readers:
        values["reproduction_level"] = reproduction_levels(rates).round(12) + 0.0
    for trait in ("erepro", "r_max", "h", "gamma", "ks"):
        if trait in readers and not (trait == "erepro" and "constant_reproduction" in readers):
            values[trait] = rates.traits[trait].copy()
    return values | {"kappa": rates.traits["kappa"]}


def _named(names: list[str], chosen: Array, values: Array, show: Any = "{:.3g}".format) -> str:
    return listed(f"{names[s]} ({show(values[s])})" for s in np.flatnonzero(chosen))


def _assumptions(rates: Rates, v: dict[str, Any], choices: Choices) -> Iterator[str]:
    names = np.array(rates.names, dtype=object)
    if choices.guessed_kappa:
        yield (
            f"Assumed: kappa = {v['kappa']:.3g}, at which the background spectrum above 1 g weighs "
            "as much as the observed fish. Search volumes follow it. The observations do not fix "
            "it, and erepro depends on it, so try others with kappa=."
        )
    if v["assumed"].any():
        origin = "the starting state" if choices.kept_state else "the geometric mean of the others"
        yield (
            f"Assumed: the biomass of {listed(names[v['assumed']])} was not observed, and is that "
            f"of {origin}. Even a rough biomass_observed would be better."
        )
    if choices.level is None and "r_max" in v and "erepro" in v:
        level = "as in the starting state" if choices.kept_state else f"of {choices.usual_level[0]}"
        yield (
            f"Assumed: a reproduction level {level}. Any level gives this steady state, but a "
            "higher reproduction_level= makes a stock less sensitive to fishing."
        )
    if choices.aged.any() and not choices.aged.all():
        yield (
            f"The growth of {listed(names[~choices.aged])} was left alone, for want of a positive "
            "age_mat or a k_vb."
        )


def _doubts(rates: Rates, v: dict[str, Any]) -> Iterator[str]:
    names = rates.names
    if "erepro" in v and (high := v["erepro"] > 1).any():
        least = v["erepro"] * (1 - v["reproduction_level"])
        enough = "is enough" if (least[high] <= 1).all() else "is not enough on its own"
        yield (
            f"Implausible: erepro is above 1 for {_named(names, high, v['erepro'])}, so the eggs "
            "weigh more than the spawn. Try a larger kappa, which lowers predation on the young, "
            f"or check w_min and the biomass. A reproduction_level nearer 0 {enough}."
        )
    if (lean := v["juvenile_surplus"] < LEAN).any():
        yield (
            f"Implausible: juveniles of {_named(names, lean, v['juvenile_surplus'], percent)} "
            "nearly starve, keeping only that share of their food after maintenance. Try a smaller "
            "kappa if they eat fish and a larger one if they eat plankton, or check their prey."
        )
    if (far := np.abs(np.log(v["growth_factor"])) > np.log(FAR)).any():
        yield (
            "Implausible: the growth factor is far from 1 for "
            f"{_named(names, far, v['growth_factor'])}. Check age_mat, k_vb and h, and whether "
            "there is food of the right size."
        )
    taken = v["yield_observed"] / v["biomass"]
    if (fished := taken > 0).any() and (taken[fished] < SLIGHT).all():
        yield (
            f"Implausible: no observed yield is more than {taken[fished].max():.2g} of its "
            "species' biomass. Check that both are in grams, and not in kilograms or tonnes."
        )
    ratio = v["number"] / v["number_observed"]
    if (both := np.abs(ratio - 1) > 1e-6).any():
        yield (
            "Where both were observed, biomass is matched and numbers are not. Modelled over "
            f"observed numbers are {_named(names, both, ratio)}."
        )


def _yield_doubts(yields: Yields, choices: Choices) -> Iterator[str]:
    ratio = yields.modelled() / yields.observed
    labels = [yields.label(entry) for entry in range(len(ratio))]
    if (unfished := ratio == 0).any():
        yield (
            f"Out of reach: the model catches no {listed(np.array(labels)[unfished])}, though a "
            "yield was observed. Check the effort, the catchability and the selectivity."
        )
    if choices.most_fishing is None:
        if (far := ~unfished & ((ratio > FAR) | (ratio < 1 / FAR))).any():
            yield (
                "Yields were not matched, and modelled over observed is far from 1 for "
                f"{_named(labels, far, ratio)}. Check that the biomass is no mere index and has "
                "the yield's units, or pass yields=True."
            )
        return
    if (short := ~unfished & (ratio < 1 - 1e-8)).any():
        yield (
            f"Out of reach: at a fishing mortality of {choices.most_fishing:g} a year, only part "
            f"of the observed yield is caught of {_named(labels, short, ratio, percent)}. "
            "Check the biomass, its cutoff and the selectivity, or raise max_fishing_mortality."
        )
    if (over := ratio > 1 + 1e-8).any():
        yield (
            f"Out of reach: other fleets alone take more than the observed yield of "
            f"{_named(labels, over, ratio, percent)}."
        )


def _stability(v: dict[str, Any]) -> Iterator[str]:
    if v["eigenvalue"] > 1e-9:
        swing = f", in swings of {v['period']:.3g} years" if v["period"] < np.inf else ""
        yield (
            f"Unstable: a disturbance doubles in {np.log(2) / v['eigenvalue']:.3g} years{swing}. "
            "Try a higher reproduction_level."
        )
    else:
        yield f"The steady state is stable: its leading eigenvalue is {v['eigenvalue']:.2g} a year."


def _units(name: str, per: str) -> str:
    units = _ABOUT[name][1]
    if name == "gamma":
        return units.replace("m3", per or "m3")
    return units_per(True, units, per) if name.removesuffix("_observed") in _AMOUNTS else units


def _table(names: list[str], v: dict[str, Any], per: str) -> pd.DataFrame:
    columns: dict[tuple[str, str], Array] = {}
    for name, title in _COMPARED.items():
        if name == "biomass" or not np.isnan(v[f"{name}_observed"]).all():
            title = f"{title} ({_units(name, per)})".removesuffix(" (1)")
            columns |= {(title, "observed"): v[f"{name}_observed"], (title, "model"): v[name]}
    columns["growth", "factor"] = v["growth_factor"]
    columns |= {("erepro", ""): v["erepro"]} if "erepro" in v else {}
    cells = [[figures(x) for x in row] for row in zip(*columns.values(), strict=True)]
    return pd.DataFrame(cells, names, pd.MultiIndex.from_tuples(list(columns)), dtype=object)


def match_report(
    rates: Rates,
    targets: Targets,
    yields: Yields,
    choices: Choices,
    pace: Array,
    passes: int,
    residual: float,
    per: str = "",
) -> MatchReport:
    """Make the report. `rates` is a new member of the calibrated model, evaluated at its start."""
    values = _values(rates, targets, yields, pace) | {"residual": residual, "passes": passes}
    advice = [*_doubts(rates, values), *_yield_doubts(yields, choices)]
    if choices.stability:
        leading = leading_eigenvalue(rates.dynamics)
        values["eigenvalue"] = leading.real
        values["period"] = 2 * np.pi / abs(leading.imag) if leading.imag else np.inf
        advice += _stability(values)
    advice += _assumptions(rates, values, choices)
    variables = {
        name: xr.Variable(
            ("gear", "species")[2 - np.ndim(value) :],
            np.asarray(value),
            {"long_name": _ABOUT[name][0], "units": _units(name, per)},
            fastpath=True,
        )
        for name, value in values.items()
    }
    coords = {"species": rates.names} | ({"gear": yields.gears} if "gear_yield" in values else {})
    title = (
        f"A steady state of {len(rates.names)} species, in which no class changes by more than "
        f"{residual:.0e} of its species' biomass a year."
    )
    shown = report(xr.Dataset(), title, _table(rates.names, values, per), advice)
    labels = {dim: np.array(names, dtype=object) for dim, names in coords.items()}
    made = MatchReport(variables, labels, shown.attrs)
    made._summary = shown._summary
    return made
