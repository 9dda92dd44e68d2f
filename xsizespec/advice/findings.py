"""The report of `reference_points`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed
from xsizespec.advice.optima import SLACK, Answer, Check, Search
from xsizespec.display.report import Report, figures, percent, report
from xsizespec.dynamics.equations import Array

_TITLES = {
    "single": "F_MSY of each species, while the others are fished as now",
    "nash": "The Nash equilibrium, in which no species' catch can rise by a change of its own F",
    "total": "The fishing that gives the greatest total {}",
}
_GONE = 1e-6  # of the unfished spawning stock


class PointsReport(Report):
    __slots__ = ()

    def plot(self) -> Any:  # type: ignore[override]
        """Each species' catch as its own F changes, with the answer. Returns the figure."""
        from xsizespec.advice.figure import draw  # matplotlib is slow to import

        return draw(self)


def _differing(search: Search, answer: Answer, others: list[Answer], names: Array) -> str:
    if search.objective == "total":
        allowed = (x for x in others if not search.is_below_floor(x).any())
        least = min(map(search.total, [answer, *allowed]))
        loss = 1 - least / max(search.total(answer), 1e-300)
        return f"one of them gave {percent(loss)} less" * bool(loss > 10 * SLACK)
    differs = np.any([~np.isclose(x.f, answer.f, 0.02, 1e-3) for x in others], axis=0)
    return f"they differ in the F of {listed(names[differs])}" * bool(differs.any())


def _advice(
    search: Search, answer: Answer, others: list[Answer], value: complex, names: Array
) -> Iterator[str]:
    fishery, f, ssb = search.fishery, answer.f, answer.own("ssb")
    is_dead = fishery.unfished.ssb <= 0
    points = {
        "No gear with an effort catches {}, so F is 0.": ~fishery.is_fished,
        "Even without fishing, {} would die out, and so has no floor.": is_dead,
        f"The F of {{}} is at its bound of {search.most_f:g} a year, and so is no peak. The gear "
        "may spare the fish until they have spawned.": f == search.most_f,
        "The F of {} is at its bound of 0.": (f == 0) & fishery.is_fished & ~is_dead,
        "This fishing drives {} to extinction. Give min_ssb to prevent that.": ~is_dead
        & (search.floors == 0)
        & (ssb <= _GONE * fishery.unfished.ssb),
        "The floor is what limits {}.": (search.floors > 0)
        & np.isclose(ssb, search.floors, 2 * SLACK, 0),
        "The floor cannot be met for {}.": search.is_below_floor(answer),
    }
    if fleets := listed(fishery.other_fleets):
        yield f"The fishing of {fleets} stays as it is. It counts in the catch, but not in F."
    if fishery.is_unfished:
        yield "The setup has no fishing, so every gear was given an effort of 1."
    yield from (text.format(listed(names[which])) for text, which in points.items() if which.any())
    if value.real > 1e-4:
        cycle = (
            f"cycles with a period near {2 * np.pi / abs(value.imag):.3g} years"
            if value.imag
            else ""
        )
        yield (
            f"The steady state is unstable, with an eigenvalue of {value.real:.2g} a year. A run "
            f"{cycle or 'leaves it'}, and its mean catches differ from these."
        )
    if fishery.is_wary:
        yield (
            "The model may have several steady states. These are the ones that the setup's state "
            "leads to, and a little more fishing may make a stock collapse."
        )
    if not fishery.is_stable_unfished:
        yield "The unfished state is unstable, so ssb_unfished is for the point within its cycle."
    if how := _differing(search, answer, others, names):
        yield f"Different starts disagree: {how}. The best is shown, and there may be a better."
    if search.objective == "single":
        yield "These catches cannot all be had at once. The model has every species at its F_MSY."


def _verdict(check: Check, names: Array) -> str:
    if (beaten := check.gain.max(axis=1) > SLACK).any():
        return (
            f"The check failed: another F for {listed(names[beaten])} alone does up to "
            f"{percent(check.gain.max())} better. The objective may have no such point."
        )
    return (
        f"Checked: no species' F alone, from a tenth to three times its value, does over "
        f"{percent(SLACK)} better."
    )


def points_report(
    search: Search,
    found: tuple[Answer, Check, list[Answer]],
    eigenvalue: complex,
    labels: Array,
    units: dict[str, str],
) -> Report:
    (answer, check, others), names = found, labels.astype(str)
    has_prices = not (search.prices == 1).all()
    columns = {
        "f": (answer.f, "fishing mortality at the most selected size", "yr-1"),
        "catch": (answer.own("catch"), "steady yield", units["catch"]),
        "ssb": (answer.own("ssb"), "spawning stock biomass", units["ssb"]),
        "ssb_unfished": (search.fishery.unfished.ssb, "that without fishing", units["ssb"]),
        "f_now": (search.now.f, "fishing mortality in the setup", "yr-1"),
        "catch_now": (search.now.catch, "steady yield in the setup", units["catch"]),
        "trial_f": (check.f, "other values of F, each tried alone", "yr-1"),
        "trial_catch": (check.catch, "steady yield at those", units["catch"]),
        "eigenvalue": (
            np.array(eigenvalue.real),
            "positive if the state is unstable",
            "yr-1",
        ),
        "checked": (np.array(check.gain.max() <= SLACK), "whether it met its definition", "1"),
    }
    data = xr.Dataset(
        {
            name: (("species", "trial")[: values.ndim], values, {"long_name": words, "units": unit})
            for name, (values, words, unit) in columns.items()
        },
        {"species": labels},
        {"objective": search.objective},
    )
    share = data["ssb"] / data["ssb_unfished"].where(data["ssb_unfished"] > 0)
    cells = {
        "F": map(figures, answer.f),
        "F now": map(figures, search.now.f),
        f"catch ({units['catch']})": map(figures, answer.own("catch")),
        "catch now": map(figures, search.now.catch),
        "SSB of unfished": map(percent, share.values),
    }
    title = _TITLES[search.objective].format("revenue" if has_prices else "yield") + "."
    advice = [*_advice(search, answer, others, eigenvalue, names), _verdict(check, names)]
    table = pd.DataFrame({name: list(column) for name, column in cells.items()}, names)
    return report(data, title, table, advice, PointsReport)
