"""The report of a fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.stats import t as student

from xsizespec._messages import listed
from xsizespec.display.report import Report, figures, percent, report
from xsizespec.fitting.comparison import Comparison
from xsizespec.fitting.parameters import Floats
from xsizespec.fitting.search import Search
from xsizespec.fitting.uncertainty import Uncertainty, uncertainty

_PAIRS = ("parameter", "other_parameter")


class FitReport(Report):
    __slots__ = ()

    def plot(self) -> Any:  # type: ignore[override]
        """The fitted beside the observed series, one panel for each species. Returns the figure."""
        from xsizespec.fitting.drawing import panels  # matplotlib is slow to import

        return panels(self)


def _rms(misfit: Floats) -> float:
    return float(np.sqrt(np.mean(misfit**2)))


def _by_series(search: Search) -> Iterator[tuple[Comparison, Floats]]:
    comparisons = search.posterior.trials.comparisons
    ends = np.cumsum([len(one.weights) for one in comparisons])
    return zip(comparisons, np.split(search.misfit, ends[:-1]), strict=True)


def _series(search: Search) -> xr.Dataset:
    trials, arrays = search.posterior.trials, {}
    every = trials.modelled(search.x[None])
    for (one, misfit), modelled in zip(_by_series(search), every, strict=True):
        fitted = one.fitted(modelled[0]).reset_coords(drop=True)
        fitted.attrs |= {"log": int(one.series.log), "rms": _rms(misfit)}
        arrays[f"{one.series.name}_observed"] = fitted.copy(data=one.laid)
        arrays[f"{one.series.name}_fitted"] = fitted
    joined = xr.merge([arrays], join="outer", combine_attrs="override").drop_attrs(deep=False)
    for dim, index in joined.indexes.items():
        if index.dtype.kind == "O" and dim != "time":  # an outer join sorts the names
            labels = [x for a in arrays.values() if dim in a.indexes for x in a.indexes[dim]]
            joined = joined.reindex({dim: np.array([*dict.fromkeys(labels)], dtype=object)})
    return joined


def _estimates(search: Search, found: Uncertainty) -> dict[str, Any]:
    own, x = search.posterior.parameters, search.x
    spread, estimate = np.sqrt(np.diag(found.covariance)), own.values(x)
    half = student.ppf(0.975, found.freedom) * spread
    near = 1e-4 * np.minimum(own.scale(x), own.high - own.low)
    columns = {
        "estimate": (estimate, "estimate"),
        "standard_error": (np.where(own.log, estimate, 1) * spread, "standard error"),
        "lower": (own.values(np.maximum(x - half, own.low)), "start of the 95% interval"),
        "upper": (own.values(np.minimum(x + half, own.high)), "end of the 95% interval"),
        "freedom": (found.freedom, "degrees of freedom of the interval's t distribution"),
        "start": (own.values(own.start), "value from which the search began"),
        "identified": (found.identified, "whether the data determine it"),
        "at_bound": (np.minimum(x - own.low, own.high - x) < near, "whether it is on a bound"),
        "log": (own.log, "whether it was estimated on logs"),
        "vector": (x, "estimate as the objective takes it: its log, where that is used"),
    }
    return {
        **{name: ("parameter", v, {"long_name": words}) for name, (v, words) in columns.items()},
        "covariance": (_PAIRS, found.covariance, {"long_name": "covariance of the vector"}),
        "precision": (_PAIRS, found.precision, {"long_name": "inverse of the covariance"}),
    }


def _table(data: xr.Dataset, units: list[str]) -> pd.DataFrame:
    rows = []
    shown = ["estimate", "standard_error", "lower", "upper", "identified", "at_bound", "log"]
    for row, unit in zip(data[shown].to_dataframe().itertuples(), units, strict=True):
        error = row.standard_error
        remarks = ["not identified"] * (not row.identified) + ["on a bound"] * row.at_bound
        rows.append(
            {
                "estimate": figures(row.estimate, 4),
                "units": "" if unit == "1" else unit,
                "standard error": percent(error / row.estimate) if row.log else figures(error, 2),
                "95% interval": f"{figures(row.lower)} to {figures(row.upper)}",
                "remark": ", ".join(remarks),
            }
        )
    cells = pd.DataFrame(rows, data["parameter"].values)
    return cells.loc[:, (cells != "").any()]


def why_unconverged(search: Search) -> str:
    """Say why the search did not converge, or return "" if it did."""
    if search.capped:
        return (
            f"The search used up its {search.most} runs before it converged. Raise "
            "max_evaluations, or estimate fewer parameters."
        )
    if not search.is_at_minimum():
        return (
            "The search stopped where the fit should still improve. Either runs fail just beyond, "
            "or the fit changes in jumps, as it does when a size crosses the edge of a class. "
            "The standard errors mean nothing at such a place."
        )
    return ""


def _persistence(one: Comparison, misfit: Floats) -> float:
    """The correlation between each misfit and the next of the same species."""
    order = np.argsort(one.lines, kind="stable")
    values, same = (misfit * one.weights)[order], np.diff(one.lines[order]) == 0
    if same.sum() < 10 or not values.any():
        return 0.0
    correlation = (values[1:] * values[:-1])[same].sum() / (values @ values)
    return float(correlation) if correlation > 3 / np.sqrt(same.sum()) else 0.0


def _advice(search: Search, found: Uncertainty, data: xr.Dataset) -> Iterator[str]:
    own = search.posterior.parameters
    # What is amiss with the data comes first, as it may be the cause of all the rest.
    yield from (note for one in search.posterior.trials.comparisons for note in one.notes)
    if found.idle.any():
        yield (
            f"A small change in {listed(own.named(found.idle))} has no effect on the series, so "
            "the estimate means nothing. Leave it out, or give it a prior."
        )
    if found.tied.any():
        yield (
            f"The data cannot tell {listed(own.named(found.tied))} apart: a change in one is "
            "undone by the others. Fix one of them, or give it a prior."
        )
    if (vague := ~(found.identified | found.idle | found.tied)).any():
        yield (
            f"The data say little about {listed(own.named(vague))}. Add another kind of series, "
            "give a prior, or fix the value."
        )
    if data["at_bound"].any():
        yield (
            f"The search ended on a bound of {listed(own.named(data['at_bound'].values))}, where "
            "standard errors are only a rough guide. Widen the bound if a value beyond it is "
            "plausible."
        )
    for one, misfit in _by_series(search) if not search.is_exact() else ():
        name = one.series.name
        if (correlation := _persistence(one, misfit)) > 0.3:
            factor = np.sqrt((1 + correlation) / (1 - correlation))
            yield (
                f"The misfits of {name} persist from one time to the next (correlation "
                f"{correlation:.2f}). The standard errors assume that they do not, and may be "
                f"{factor:.1f} times too small."
            )
        if one.series.has_error and (ratio := _rms(misfit * one.weights)) > 1.5:
            yield (
                f"The misfits of {name} are {ratio:.1f} times the error that you gave, so the "
                "standard errors are too small."
            )
    if search.failures:
        yield (
            f"The search had to step back from runs that failed ({len(search.failures)} of "
            f"{search.runs}). The first: {search.failures[0].rstrip('.')}."
        )
    yield from own.notes


def summary(search: Search, trouble: str) -> Report:
    found, names = uncertainty(search), np.array(search.posterior.parameters.names, dtype=object)
    error = found.error if search.posterior.open.any() else np.nan
    facts = {
        "converged": (not trouble, "whether the search reached a minimum"),
        "rms": (_rms(search.misfit), "root mean square of the misfits, without weights"),
        "error": (error, "estimated error of the series that were given none"),
        "evaluations": (search.runs, "runs of the model"),
        "failures": (len(search.failures), "runs that failed"),
    }
    variables = _estimates(search, found)
    variables |= {name: ((), v, {"long_name": words}) for name, (v, words) in facts.items()}
    data = xr.Dataset(variables, dict.fromkeys(_PAIRS, names)).merge(_series(search))
    data["error"].attrs["freedom"] = found.error_freedom
    misfits = listed(
        f"{_rms(misfit):.3g} in {'ln ' * one.series.log}{one.series.name}"
        for one, misfit in _by_series(search)
    )
    outcome = "did not converge" if trouble else "converged"
    title = (
        f"The fit to {len(search.misfit)} observations {outcome}"
        f" in {search.runs} runs. The root mean square misfit is {misfits}."
    )
    advice = filter(None, [trouble, *_advice(search, found, data)])
    return report(data, title, _table(data, search.posterior.parameters.units), advice, FitReport)
