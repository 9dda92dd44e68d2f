"""The processes that a model adds for what fish carry, as `kit.carried` and `kit.eaten` declare."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.availability import reach
from process_library._numerics.own_states import Arrays, OwnState
from process_library._numerics.sums import Plan, run_jobs, spans
from process_library.kit._hooks import note_doubts, with_own_states
from process_library.kit._spec import STATE_CHANGE


@xs.process
class Carrying(kit.Sized):
    """Works out how the amount in each class changes, for each quantity that fish carry.

    With q in each of N fish, the amount q N follows their numbers. It also changes where those who
    join a class carry another value, and by N times the declared change of q.
    """

    births = kit.output(
        "species", "recruits that join the egg class", "yr-1", groups="_births", amount=True
    )
    shrinking = kit.output(
        kit.SPECTRA, "rate of joining a class from the one above", "yr-1", groups="_shrinking"
    )

    abundance = xs.global_ref("abundance")
    change = xs.global_ref("change")
    rising = xs.global_ref("rising")
    sinking = xs.global_ref("sinking")
    weight = xs.global_ref("blend_weight")
    recruits = xs.group("recruitment")
    recruit_factors = xs.group("_recruitment_factor")
    arrivals = xs.group("arrivals")
    migrants = xs.group("_migrants")
    state_changes = xs.group(STATE_CHANGE)

    _process_facts = {"follows_carried": True}

    @with_own_states
    def _follow(self, states: list[OwnState]) -> None:
        chosen = [(state, state.carried) for state in states if state.carried]
        self._for_each = self._by_class(state.values for state, _ in chosen)
        self._amounts = self._by_class(carried.amounts for _, carried in chosen)
        self._amount_changes = self._by_class(carried.amount_change for _, carried in chosen)
        self._arriving = self._by_class(carried.arriving for _, carried in chosen)
        self._in_eggs = Arrays(carried.in_eggs for _, carried in chosen)
        terms = [
            (term, number, is_loss)
            for number, (state, _) in enumerate(chosen)
            for is_loss, listed in enumerate([state.changes, state.loss_rates])
            for term in listed
        ]
        self._terms = self._by_class(term for term, _, _ in terms)
        self._left_behind = [state.name for state, _ in chosen if "arrivals" not in state.sees]
        self._owners = np.array([number for _, number, _ in terms], dtype=np.int64)
        self._is_loss = np.array([is_loss for _, _, is_loss in terms], dtype=np.int64)

    def _by_class(self, arrays: Any) -> Arrays:
        return Arrays((flat.reshape(-1, len(self.mass)) for flat in arrays), ndim=2)

    @kit.kernel
    def run_step(self) -> None:
        n = self.abundance
        for s in range(len(self.first)):
            self.births[s] = self.weight[self.first[s]] * kit.summed(self.recruits, s)
            self.births[s] *= kit.product(self.recruit_factors, s)
            for i in kit.classes(self.first[s], self.stop[s] - 1):
                self.shrinking[s, i] = self.weight[i] * self.sinking[s, kit.shifted(i, 1)]
        for number in range(len(self._for_each)):
            _follow_fish(self, number)
        for number in range(len(self._owners)):
            term, owner = self._terms[number], self._owners[number]
            change, amounts = self._amount_changes[owner], self._amounts[owner]
            for s in range(len(self.first)):
                for i in kit.occupied(self, s):
                    if self._is_loss[number]:
                        change[s, i] -= term[s, i] * amounts[s, i]
                    else:
                        change[s, i] += term[s, i] * n[s, i]

    def finalize(self) -> None:
        # A term that adds up to nothing only moves fish, and does not tell from where.
        moves = any(abs(term.sum()) < 1e-9 * np.abs(term).sum() for term in self.arrivals)
        doubts = [
            f"a term of arrivals moves fish between classes, and {name} does not go with them. "
            "Have the process that moves them add what they bring to its change"
            for name in self._left_behind
        ]
        note_doubts(self, doubts if moves else [])


def _follow_fish(self: Carrying, number: int) -> None:
    n, q, in_eggs = self.abundance, self._for_each[number], self._in_eggs[number]
    amounts, change = self._amounts[number], self._amount_changes[number]
    for s in range(len(self.first)):
        egg, stop = self.first[s], self.stop[s]
        for i in kit.classes(egg, stop):
            amounts[s, i], change[s, i] = q[s, i] * n[s, i], q[s, i] * self.change[s, i]
            brought = self._arriving[number][s, i] - q[s, i] * kit.summed(self.migrants, s, i)
            change[s, i] += self.weight[i] * brought
        change[s, egg] += self.births[s] * (in_eggs[s % len(in_eggs)] - q[s, egg])
        for i in kit.classes(egg + 1, stop):
            below = kit.shifted(i, -1)
            grown = self.weight[i] * self.rising[s, below] * n[s, below]
            change[s, i] += grown * (q[s, below] - q[s, i])
        for i in kit.classes(egg, stop - 1):
            above = kit.shifted(i, 1)
            change[s, i] += self.shrinking[s, i] * n[s, above] * (q[s, above] - q[s, i])


@xs.process
class Eating(kit.Sized):
    """Sums what a predator's prey carry, in the way that the preference sums their mass."""

    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")
    clearance = xs.global_ref("clearance")
    food = xs.global_ref("food")
    weights = xs.global_ref("preference")
    unresolved_weights = xs.global_ref("unresolved_preference")
    overlap = xs.global_ref("overlap")
    availability_factors = xs.group("availability_factor")
    resource_spectra = xs.group("_resource_spectrum")
    spectrum_availabilities = xs.group("_spectrum_availability")
    resource_pools = xs.group("_resource_pool")
    pool_availabilities = xs.group("_pool_availability")

    _process_facts = {"writes_eaten": True}

    def initialize(self) -> None:
        count, plan = len(self.first), Plan(len(self.mass))
        prey, sums = plan.spectra(count), plan.spectra(count)
        whole = [(0, len(self.mass))] * count
        plan.weigh(sums, self.weights, prey, whole, spans(self.first, self.stop))
        self._work, self._jobs = plan.build()
        self._prey, self._sums = plan.view(prey, count), plan.view(sums, count)
        self._in_plankton = np.zeros(len(self.mass))

    @with_own_states
    def _follow(self, states: list[OwnState]) -> None:
        shape = len(self.first), len(self.mass)
        meals = [(s.values, *meal) for s in states if s.carried for meal in s.carried.eaten]
        self._for_each = Arrays((values.reshape(shape) for values, _, _ in meals), ndim=2)
        self._eaten = Arrays((eaten.reshape(shape) for _, eaten, _ in meals), ndim=2)
        self._per_gram = Arrays(per_gram for _, _, per_gram in meals)

    @kit.after_initialize
    def _check_against_food(self, rates: Any) -> None:
        """Refuse a preference with sums of its own, whose prey are not those counted here."""
        rates.evaluate()
        pools = zip(self.resource_pools, self.pool_availabilities, strict=True)
        others = sum(pool * share for pool, share in pools) + np.zeros_like(self.food)
        others += self.unresolved_weights * self.mass[0] * self.plankton[0]
        spectra = np.vstack([self.abundance, self.plankton, *self.resource_spectra]) * self.mass
        for s, shares in enumerate(np.column_stack([self.overlap, *self.spectrum_availabilities])):
            prey, own = spectra * shares[:, None], slice(self.first[s], self.stop[s])
            for j in range(len(self.first)):
                prey[j] *= reach(self, s, j, slice(None))
            found = (self.weights.weigh(s, prey.sum(axis=0)[None])[0] + others[s])[own]
            if np.abs(found - self.food[s, own]).max() > 1e-6 * found.max():
                raise ValueError(
                    "kit.eaten needs a preference that sums its prey as preference.Preference "
                    "does, and this model's finds other food"
                )

    @kit.kernel
    def run_step(self) -> None:
        count, length, prey = len(self.first), len(self.mass), self._prey
        for number in range(len(self._eaten)):
            q, eaten, per_gram = self._for_each[number], self._eaten[number], self._per_gram[number]
            for k in range(length):
                grams = self.mass[k] * self.plankton[k]
                self._in_plankton[k] = grams * per_gram[k if len(per_gram) > 1 else 0]
            for s in range(count):
                for i in kit.classes(0, length):
                    prey[s, i] = self.overlap[s, count] * self._in_plankton[i]
                for j in range(count):
                    for i in kit.occupied(self, j):
                        share = self.overlap[s, j] * reach(self, s, j, i)
                        prey[s, i] += share * self.abundance[j, i] * q[j, i]
            run_jobs(self._work, self._jobs)
            for s in range(count):
                for i in kit.occupied(self, s):
                    unresolved = self.unresolved_weights[s, i] * self._in_plankton[0]
                    eaten[s, i] = self.clearance[s, i] * (self._sums[s, i] + unresolved)
