"""`calibrate`: the model whose steady state has the observed biomass, growth and yield."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xsimlab as xs

from xsizespec._messages import nearest
from xsizespec.calibration import parameters
from xsizespec.calibration.findings import Choices, MatchReport, match_report
from xsizespec.calibration.levels import usual_levels, with_levels
from xsizespec.calibration.obstacles import checked_plan, refuse_fixed_growth, refuse_obstacles
from xsizespec.calibration.parameters import Inputs
from xsizespec.calibration.rates import Array, Rates
from xsizespec.calibration.spectra import Spectra, age_at_maturity
from xsizespec.calibration.states import OtherStates
from xsizespec.calibration.targets import Targets, conventional_kappa, find_targets
from xsizespec.calibration.yields import Yields, find_yields, held_by_gears
from xsizespec.engine.api import Model, as_model, release
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._gears import is_same_table
from xsizespec.io.tables._observations import read_observations

_STEADY = 1e-9  # the residual, a year, and the relative misfit, that a returned model may have
_MOST_ROUNDS = 40


@dataclass(frozen=True, repr=False)
class Calibration:
    """What `calibrate` returns.

    Attributes
    ----------
    model : Model
        The calibrated model, which starts at its steady state.
    report : xarray.Dataset
        By species, each observation beside the model's value, and the parameters that were found.
        It prints with advice, and has a `plot()`.
    """

    model: Model
    report: MatchReport

    def __repr__(self) -> str:
        return repr(self.report)

    def _repr_html_(self) -> str:
        return self.report._repr_html_()


def calibrate(
    setup: xr.Dataset,
    model: xs.Model,
    observed: Source | None = None,
    *,
    gears: Source | None = None,
    growth: bool = True,
    yields: bool = False,
    reproduction_level: Any = None,
    resource_level: float | None = None,
    kappa: float | None = None,
    max_fishing_mortality: float = 5.0,
    stability: bool = False,
) -> Calibration:
    """Find the parameters at which a model's steady state has what was observed.

    Parameters
    ----------
    setup : xarray.Dataset
        What `create_setup` returned. It has the fishing effort of the observed years, and no
        sweep or forcing.
    model : Model
        The model that the setup was made for.
    observed : path or pandas.DataFrame, optional
        A table by species, with any of mizer's columns `biomass_observed`, `biomass_cutoff`,
        `number_observed`, `number_cutoff`, `yield_observed` and `age_mat`. The default is
        `model.observations`.
    gears : path or pandas.DataFrame, optional
        A gear table with `yield_observed`, for yields by gear and species. The default is the
        model's input `fishing__yield_observed`.
    growth : bool
        Match the age at maturity, by one factor on each species' search, intake and metabolism.
    yields : bool
        Match the yields too, by changing the catchabilities. Otherwise they are only reported.
    reproduction_level : float, list or dict, optional
        Recruitment as a share of `r_max`, from 0 to below 1. Give one number, one for each species,
        or a dict for some species. The default is 0.25, or the model's own level if it has a
        starting state. It sets the response to fishing, and leaves the steady state as it is.
    resource_level : float, optional
        Plankton as a share of its capacity, between 0 and 1. By default the plankton keeps its
        rate of regrowth, and only its capacity is chosen.
    kappa : float, optional
        The plankton's abundance, κ. By default it is the setup's. If that was left at its own
        default, κ follows from the observed biomass.
    max_fishing_mortality : float
        No catchability is raised beyond this mortality a year in order to match a yield.
    stability : bool
        Add the leading `eigenvalue` and its `period` to the report.

    Returns
    -------
    Calibration
        Its `model` starts at the matched state, and is used like any preset. Its `report` is a
        Dataset by species, which prints with advice and has a `plot()`.

    Raises
    ------
    ValueError
        If no such steady state is found. The message says why.

    Examples
    --------
    >>> species = pd.DataFrame(
    ...     {"species": ["Prey", "Predator"], "w_inf": [100, 1e4], "biomass_observed": [1e12, 2e11]}
    ... )
    >>> model = xss.models.multispecies
    >>> setup = xss.create_setup(model, inputs=xss.read_species(species))
    >>> matched = xss.calibrate(setup, model, observed=species)
    >>> out = xss.run(xss.create_setup(matched.model, years=10), matched.model)
    >>> round(out.sizespec.biomass().sel(species="Prey", time=10).item() / 1e12, 3)
    1.0
    """
    model = as_model(model)
    _check_range("resource_level", resource_level, 1.0)
    _check_range("kappa", kappa, np.inf)
    _check_range("max_fishing_mortality", max_fishing_mortality, np.inf)
    for name, flag in [("growth", growth), ("yields", yields), ("stability", stability)]:
        if not isinstance(flag, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {type(flag).__name__}")
    plan = checked_plan(setup, model)
    rates, given = Rates(plan.start()), plan.inputs()
    if (table := model.observations if observed is None else observed) is None:
        if not held_by_gears(rates):
            raise ValueError("the model carries no observations, so pass a table as observed=")
        table = pd.DataFrame({"yield_observed": np.nan}, pd.Index(rates.names, name="species"))
    refuse_obstacles(rates)
    columns = read_observations(table, rates.names)
    has_state = _has_state(rates, given)
    targets = find_targets(rates, columns, has_state)
    usual = usual_levels(rates, has_state, model._observations)
    choices = Choices(
        aged=_species_with_ages(rates, targets) & growth,
        level=_levels(reproduction_level, rates.names, usual),
        usual_level=usual,
        resource_level=resource_level,
        most_fishing=max_fishing_mortality if yields else None,
        guessed_kappa=kappa is None and _kappa_is_open(rates, model, given, targets),
        kept_state=has_state,
        stability=stability,
    )
    if choices.guessed_kappa:
        kappa = conventional_kappa(rates, targets)
    changed = {} if kappa is None else parameters.with_kappa(rates, given, kappa)
    if changed:
        rates = rates.restarted(changed)
    catches = find_yields(
        rates, columns["yield_observed"], model.observations, gears, is_same_table(table, gears)
    )
    rates, changed, outcome = _match(rates, given, changed, targets, catches, choices)
    report = match_report(rates, targets, catches, choices, *outcome, plan.amounts_per)
    name = f"{catches.key}__yield_observed"
    if name in rates.composition.inputs and ((catches.gear >= 0).any() or held_by_gears(rates)):
        changed[name] = catches.by_pair()
    is_own = observed is None and gears is None and model.observations is not None
    observations = table if is_own else _observations(rates, targets, catches)
    assert isinstance(observations, pd.DataFrame)
    matched = plan.to_model(changed, rates.member.labels, with_levels(rates, observations))
    release(rates.member)
    return Calibration(matched, report)


def _check_range(name: str, value: Any, top: float) -> None:
    if value is not None and not (isinstance(value, int | float | np.number) and 0 < value < top):
        limits = "a positive number" if top == np.inf else f"a number between 0 and {top:g}"
        raise ValueError(f"{name} must be {limits}, not {value!r}")


def _levels(level: Any, names: list[str], usual: Array) -> Array | None:
    if level is None:
        return None
    if isinstance(level, xr.DataArray) and level.ndim == 1 and level.dims[0] in level.coords:
        level = level.to_series()
    if isinstance(level, Mapping | pd.Series):
        for name in set(level.keys()) - set(names):
            raise ValueError(
                f"reproduction_level: the model has no species {name!r}.{nearest(str(name), names)}"
            )
        level = [level.get(name, own) for name, own in zip(names, usual, strict=True)]
    values = np.asarray(level)
    if values.shape not in [(), (len(names),)] or values.dtype.kind not in "fiu":
        raise ValueError(
            f"reproduction_level must be a number, or one for each of the {len(names)} species"
        )
    if not ((values >= 0) & (values < 1)).all():
        raise ValueError(f"reproduction_level must be at least 0 and below 1, not {level}")
    return np.full(len(names), values, dtype=float)


def _has_state(rates: Rates, given: Inputs) -> bool:
    """Whether the fish are given: by class, or as the curve that a saved mizer model has."""
    composition = rates.composition
    names = [composition.shared["abundance"].name, *composition.groups.get("_given_start", [])]
    return any(name in given for name in names)


def _species_with_ages(rates: Rates, targets: Targets) -> Array:
    """The species that have an age at maturity to match."""
    return np.isfinite(targets.age) & (targets.age > 0) & targets.juvenile.any(axis=1)


def _kappa_is_open(rates: Rates, model: Model, given: Inputs, targets: Targets) -> bool:
    name = f"{rates.composition.table}__kappa"
    chosen = name in model.reference_inputs or given[name] != rates.composition.inputs[name].default
    return not (chosen or parameters.plankton_arrays(rates, given) or targets.assumed.all())


def _round(
    rates: Rates, inputs: Inputs, targets: Targets, catches: Yields, choices: Choices, start: Array
) -> tuple[Inputs, Spectra]:
    """Match in one member's memory, and return the inputs that differ as a result."""
    held = parameters.holds_plankton(rates)
    if choices.resource_level is not None and not held:
        raise ValueError(
            f"resource_level needs plankton with a capacity, and "
            f"{rates.in_words([parameters.plankton_key(rates)])} has none"
        )
    rates.abundance[:] = start
    refuse_fixed_growth(rates, choices.aged)
    if choices.most_fishing:
        catches.release(choices.most_fishing)
    others = OtherStates(rates, held)
    spectra = Spectra(rates, targets, catches, others, choices.aged)
    spectra.solve(start)
    found = parameters.with_pace(rates, inputs, spectra.pace)
    with np.errstate(all="ignore"):
        found |= parameters.with_reproduction(
            rates, others, inputs, spectra.recruits, choices.level, choices.usual_level
        )
        found |= parameters.with_supply(rates, choices.resource_level) if held else {}
    if choices.most_fishing:
        found[f"{catches.key}__catchability"] = catches.catchability.copy()
    for state in rates.composition.states:
        found[state.name] = rates.live(*state.key).copy()
    return found, spectra


def _match(
    rates: Rates,
    given: Inputs,
    changed: Inputs,
    targets: Targets,
    catches: Yields,
    choices: Choices,
) -> tuple[Rates, Inputs, tuple[Array, int, float]]:
    """Match, and check a fresh member that has only the resulting inputs.

    One round is enough, unless a process keeps something of the traits from its `initialize`.
    """
    start, pace, passes, errors = targets.start, np.ones(len(rates.names)), 0, [np.inf] * 3
    while len(errors) < _MOST_ROUNDS:
        found, spectra = _round(rates, given | changed, targets, catches, choices, start)
        changed, pace, passes = changed | found, pace * spectra.pace, passes + spectra.passes
        solved, caught = rates.member.computed(), catches.modelled()[catches.free]
        rates = catches.rates = rates.restarted(changed)
        start, residual = rates.abundance.copy(), rates.dynamics.residual()
        age = age_at_maturity(rates, targets, rates.growth())
        ratios = [
            targets.of(start) / targets.amount,
            (age / targets.age)[choices.aged],
            catches.modelled()[catches.free] / caught,
        ]
        errors.append(
            np.max([residual, _unrest_of_young(rates), *np.abs(np.concatenate(ratios) - 1)])
        )
        if errors[-1] < _STEADY:
            return rates, changed, (pace, passes, residual)
        if not errors[-1] < 0.7 * errors[-4]:
            break
    raise _not_steady(solved, rates, errors[-1])


def _unrest_of_young(rates: Rates) -> float:
    """What fish carry depends on the recruits, and so may unsettle classes of little biomass."""
    if (rates.member.layout.carrier < 0).all():
        return 0.0
    change, numbers = np.abs(rates.member.value("change")), rates.abundance.sum(axis=1)
    return 0.01 * float((change.max(axis=1) / numbers).max())  # as the young turn over quickly


def _not_steady(before: dict[str, Array], fresh: Rates, error: float) -> ValueError:
    """Name the first process whose rates the inputs did not carry over."""
    own, after = fresh.composition.users_processes, fresh.member.computed()
    moved = (name for name in before if not np.allclose(before[name], after[name], 1e-10, 0, True))
    differing = [key for name in moved if (key := name.partition("__")[0]) in own]
    suspects = fresh.in_words(differing[:1] or own)
    return ValueError(
        f"the calibrated model failed its check: it is off by {error:.2g}, where {_STEADY:g} is "
        "allowed. "
        + (
            f"Its rates do not follow the traits as calibrate expects; look at {suspects}."
            if suspects
            else "Check the units of the observations, and try another kappa."
        )
    )


def _observations(rates: Rates, targets: Targets, catches: Yields) -> pd.DataFrame:
    """Collect the observations that the calibrated model carries.

    Yields by gear are added up where they cover the catch.
    """
    columns = targets.observed | {"yield_observed": catches.totals()}
    kept = {name: values for name, values in columns.items() if not np.isnan(values).all()}
    return pd.DataFrame(kept, index=pd.Index(rates.names, name="species"))
