"""What the steady state must have: the observations, and assumptions where there are none."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from process_library.species._defaults import implied
from xsizespec.calibration.rates import Array, Rates

_SIZES = ("w_inf", "w_mat", "b")


@dataclass
class Targets:
    """What to match, by species. `amount` is to equal the sum of `weights` times abundance."""

    observed: dict[str, Array]
    amount: Array
    weights: Array
    assumed: Array  # whether neither biomass nor numbers were observed
    age: Array  # NaN where it is not known
    juvenile: Array  # the share of each class that is below w_mat
    start: Array  # a guess of the abundance

    def biomass(self, mass: Array) -> Array:
        """The biomass in the observed classes. Where numbers were observed it is a guess."""
        return (
            self.amount * (self.start * (self.weights > 0) * mass).sum(axis=1) / self.of(self.start)
        )

    def of(self, abundance: Array) -> Array:
        return (self.weights * abundance).sum(axis=1)


def _age(rates: Rates, observed: dict[str, Array]) -> Array:
    """Find the age at maturity: the table's, or else the model's, or else the growth curve's."""
    curve = {"k_vb": observed["k_vb"], "t0": observed["t0"]}
    age = np.where(np.isnan(observed["age_mat"]), rates.traits["age_mat"], observed["age_mat"])
    if (np.isnan(age) & ~np.isnan(curve["k_vb"])).any():
        from_curve = implied({name: rates.traits[name] for name in _SIZES} | curve)["age_mat"]
        age = np.where(np.isnan(age), from_curve, age)
    return age


def _shape(rates: Rates) -> Array:
    """Guess a spectrum: that of juveniles under allometric mortality, thinning towards w_inf."""
    n, largest = (rates.traits[name][:, None] for name in ("n", "w_inf"))
    thinning = np.exp(-np.minimum((rates.mass / largest) ** 4, 30))
    return rates.inside * rates.mass ** (-n - 0.7) * rates.width * thinning


def find_targets(rates: Rates, columns: dict[str, Array], has_state: bool) -> Targets:
    """Collect the targets. With `has_state`, unobserved species keep the setup's biomass."""
    count, mass = len(rates.names), rates.mass
    observed = defaultdict(lambda: np.full(count, np.nan), columns)
    biomass, number = observed["biomass_observed"], observed["number_observed"]
    counted = np.isnan(biomass) & ~np.isnan(number)
    cutoff = np.where(counted, observed["number_cutoff"], observed["biomass_cutoff"])
    weights = rates.share_from(cutoff) * np.where(counted[:, None], 1.0, mass)
    for s in np.flatnonzero(~weights.any(axis=1)):
        raise ValueError(
            f"{'number' if counted[s] else 'biomass'}_cutoff of {rates.names[s]} ({cutoff[s]:g} g) "
            f"is above its largest class ({mass[rates.inside[s]][-1]:.4g} g)"
        )
    amount, shape = np.where(counted, number, biomass), _shape(rates)
    juvenile = rates.inside - rates.share_from(rates.traits["w_mat"])
    assumed = np.isnan(amount)
    targets = Targets(observed, amount, weights, assumed, _age(rates, observed), juvenile, shape)
    own = targets.of(rates.abundance) if has_state else np.zeros(count)
    known = targets.biomass(mass)[~assumed]
    if not known.size and not own.all():
        raise ValueError(
            "no species has a biomass_observed or number_observed, so there is nothing to match"
        )
    typical = np.exp(np.log(known).mean()) if known.size else np.nan
    amount[assumed] = np.where(own > 0, own, typical)[assumed]
    targets.start = shape * (amount / targets.of(shape))[:, None]
    return targets


def conventional_kappa(rates: Rates, targets: Targets) -> float:
    """The κ at which the background spectrum, from 1 g up, weighs as much as the fish."""
    top, power = rates.traits["w_inf"].max(), 2 - rates.traits["lambda"]
    low = min(1.0, top / 10)
    span = np.log(top / low)
    integral = low**power * (np.expm1(power * span) / power if power else span)
    return float(targets.biomass(rates.mass)[~targets.assumed].sum() / integral)
