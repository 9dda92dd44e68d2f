"""The table that `convergence` prints, and what it advises."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from xsizespec._messages import listed
from xsizespec.display.report import Report, percent, report

_AXES = ("step", "grid")
_SMALL = 0.02  # an error that needs no advice
_CYCLE = 0.02  # the least CV that counts as a cycle
_DAMPED = 3  # times less than in another run
_FEW = 8  # records, with which a cycle cannot be told
_FINER = {"step": "a shorter step", "grid": "a finer grid"}


class VariantFacts(NamedTuple):
    """What the advice needs to know of one variant, besides its numbers."""

    variant: str
    records: int  # in the second half of the run; none for a steady state
    is_continued: bool
    is_random: bool
    can_be_averaged: bool  # its grid and solver allow `grid.Averaged`
    obstacles: dict[str, str]  # by axis, why refining ended early


def with_advice(found: xr.Dataset, contexts: list[VariantFacts]) -> Report:
    title = "Estimated error of " + (
        "the means over the second half of the run" if contexts[0].records else "the steady state"
    )
    if (members := found["step_factor"].size) > 1:
        title += f", the largest among {members} members"
    advice = [
        *(line for axis in _AXES for line in _changes_in_kind(found, axis)),
        *(line for axis in _AXES for line in _verdict(found, axis, contexts)),
        *_caveats(found, contexts),
    ]
    return report(found, title, _table(found), advice)


def _table(found: xr.Dataset) -> pd.DataFrame:
    species = list(found["species"].values)
    columns = {}
    for indicator in ("biomass", "catch", "slope"):
        for axis in _AXES:
            one = found.sel(indicator=indicator)
            errors = np.fmax.reduce(one[f"{axis}_error"].values.reshape(-1, len(species)))
            bound = "" if one[f"{axis}_converges"].all() else ">"
            cells = [percent(x) if np.isnan(x) else bound + percent(x) for x in errors]
            cells = [cell.replace(">>", ">") for cell in cells]
            if indicator == "slope":  # the community's, so it is shown once
                cells = [next((c for c in cells if c != "-"), "-"), *[""] * (len(cells) - 1)]
            order = np.fmin.reduce(one[f"{axis}_order"].values, axis=None)
            columns[indicator, axis] = [*cells, "-" if np.isnan(order) else f"{order:.1f}"]
    table = pd.DataFrame(columns, [*species, "(order)"])
    return table.drop(columns="catch") if (table["catch"] == "-").all(axis=None) else table


def _worst(values: xr.DataArray) -> tuple[float, dict[str, int]]:
    place = np.unravel_index(np.nanargmax(values.values), values.shape)
    return values.values[place], dict(zip(map(str, values.dims), map(int, place), strict=True))


def _member_in_words(found: xr.Dataset, place: Mapping[str, int]) -> str:
    labels = [f"{dim}={found[dim].values[place[str(dim)]]}" for dim in found["step_factor"].dims]
    return f" (at {', '.join(labels)})" if labels else ""


def _species_in_words(flags: xr.DataArray) -> str:
    return listed(flags["species"].values[flags.any(set(flags.dims) - {"species"}).values])


def _changes_in_kind(found: xr.Dataset, axis: str) -> Iterator[str]:
    alive = ~(found["extinct"] | found[f"{axis}_extinct"])
    own, fine = found["cv"].where(alive), found[f"{axis}_cv"].where(alive)
    for more, less, words in [
        (fine, own, f"{_FINER[axis].capitalize()} reveals a cycle that this {axis} damps"),
        (own, fine, f"This {axis} makes a cycle that {_FINER[axis]} does not have"),
    ]:
        differs = more.where((more > _CYCLE) & (more > _DAMPED * less.max("species")))
        if differs.notnull().any():
            _, place = _worst(differs)
            yield (
                f"{words}{_member_in_words(found, place)}. The CV of the biomass of "
                f"{found['species'].values[place['species']]} is {own[place].item():.2g}, and "
                f"{fine[place].item():.2g} with {_FINER[axis]}. Do not trust this run's "
                "variability, even if its means are close."
            )
    if (differs := found["extinct"] != found[f"{axis}_extinct"]).any():
        yield f"The {axis} decides whether there is an extinction of {_species_in_words(differs)}."


def _verdict(found: xr.Dataset, axis: str, contexts: list[VariantFacts]) -> Iterator[str]:
    obstacles = {c.obstacles[axis]: c.variant for c in contexts if axis in c.obstacles}
    for obstacle, variant in obstacles.items():
        yield f"In the variant {variant}: {obstacle}" if variant else obstacle
    errors, converges = found[f"{axis}_error"], found[f"{axis}_converges"]
    if not converges.all():
        stalled = errors.where(~converges)
        error, place = _worst(stalled)
        names = found["indicator"].values[
            stalled.notnull().any(_other_dims(stalled, "indicator")).values
        ]
        member = {dim: place[str(dim)] for dim in found["step_factor"].dims}
        yield (
            f"The model does not converge with {_FINER[axis]}{_member_in_words(found, place)}: "
            f"the changes in {listed(names)} do not shrink, up to "
            f"{found[f'{axis}_factor'][member].item()} times finer. "
            f"The finest run differs by {percent(error)}. "
            + (
                "The run cycles or has not settled, so first try a longer one."
                if (found[f"{axis}_cv"][member].where(~found["extinct"][member]) > _CYCLE).any()
                else "The slope is fitted to every occupied class, however empty. Fit it over a "
                "range of masses instead."
                if list(names) == ["slope"]
                else f"Treat the {axis} as part of the model, and look for a rate that depends "
                "on it."
            )
        )
    errors = errors.where(converges)
    if errors.isnull().all():
        return
    error, place = _worst(errors)
    if error < _SMALL:
        if converges.all():
            yield f"The {axis} is fine: it makes no error above {percent(max(error, 1e-4))}."
        return
    cell = found.isel(place)
    indicator, order = cell["indicator"].item(), cell[f"{axis}_order"].item()
    what = "the slope" if indicator == "slope" else f"the {indicator} of {cell['species'].item()}"
    side = "high" if cell["value"] > cell[f"{axis}_limit"] else "low"
    side = {"high": "shallow", "low": "steep"}[side] if indicator == "slope" else side
    advice = (
        f"The {axis} makes {what} {percent(error)} too {side}{_member_in_words(found, place)}. "
    )
    factor = np.ceil((min(error, 1e3) / _SMALL) ** (1 / np.clip(np.nan_to_num(order), 1, 2)))
    if np.isnan(order):  # the last halving changed nothing, so more would not help
        factor = min(factor, cell[f"{axis}_factor"].item())
    if axis == "step":
        advice += f"For {_SMALL:.0%}, make solver__dt about {factor:.0f} times shorter."
        if error > 0.1:
            advice += " Then check again, as the grid's error was found at this step."
    else:
        advice += f"For {_SMALL:.0%}, use about {factor:.0f} times as many grid__classes"
        advice += (
            ", or swap in grid.Averaged and transport.Exponential."
            if all(context.can_be_averaged for context in contexts)
            else "."
        )
    yield advice


def _other_dims(values: xr.DataArray, dim: str) -> list[str]:
    return [str(other) for other in values.dims if other != dim]


def _caveats(found: xr.Dataset, contexts: list[VariantFacts]) -> Iterator[str]:
    lost = found["value"].isnull().all(["indicator", "species"])
    records = contexts[0].records
    if lost.any():
        who = f"{lost.sum().item()} of {lost.size} members" if lost.dims else "The setup"
        yield (
            f"{who} did not run, and so could not be checked."
            if records
            else f"{who} reached no steady state to check. Give years= to compare means over time."
        )
    if (gone := found["extinct"] & found["step_extinct"] & found["grid_extinct"]).any():
        yield f"No error is given where a species dies out: {_species_in_words(gone)}."
    if 0 < records < _FEW:
        yield (
            f"The second half of the run has only {records} of the saved times, too few to tell a "
            "cycle. Lower save_every."
        )
    if any(context.is_continued for context in contexts):
        yield "The start is taken as exact, so any error of the run that made it is not counted."
    if any(context.is_random for context in contexts):
        yield "The model draws random numbers, so these errors include chance differences."
