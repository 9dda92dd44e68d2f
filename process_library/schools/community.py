"""Counts the schools into the labelled results that the other models give."""

import xsimlab as xs

from process_library import kit
from process_library.kit._hooks import at_ticks
from process_library.kit._masses import is_above, is_at_least, is_at_most, is_below
from process_library.schools._stages import COHORTS, Stage, body_mass, waits

__all__ = ["Census"]


@xs.process
class Census(Stage):
    """Counts the schools into numbers and biomass by age, and into a size spectrum.

    A school is split between the two classes around its mass, so that the spectrum holds both
    its numbers and its biomass exactly. The upper class gets the share

    $$ y = (w - w_k) / (w_{k+1} - w_k) $$

    $w$ is the mass of the school's fish, which lies between the class masses $w_k$ and
    $w_{k+1}$.
    """

    abundance = kit.output(kit.SPECTRA, "fish per class", "1", saved=True, amount=True)
    numbers = kit.output(COHORTS, "fish of each age", "1", saved=True, amount=True)
    biomass = kit.output(COHORTS, "biomass of each age", "g", saved=True, amount=True)
    deaths = xs.group("deaths")
    earlier = waits("census")

    mass = xs.global_ref("mass")
    traits = xs.global_ref("life_histories")
    increment = xs.global_ref("length_increment")

    _process_facts = {"shown_first": ("abundance",)}

    def initialize(self) -> None:
        t = self.traits
        lightest = (t["a"] * t["egg_length"] ** 3).min()
        heaviest = (t["a"] * (t["egg_length"] + 2 * self.increment.sum(axis=1)) ** 3).max()
        if is_below(lightest, self.mass[0]) or is_above(heaviest, self.mass[-1]):
            raise ValueError(
                f"the grid must span the fish, from {lightest:.3g} to {heaviest:.3g} g; set "
                "grid__min_mass and grid__max_mass"
            )

    @at_ticks
    @kit.kernel
    def run_step(self) -> None:
        for counts in (self.abundance, self.numbers, self.biomass):
            counts[:] = 0.0
        mass, i = self.mass, 0
        for school in range(len(self.number)):
            number, each = self.number[school], body_mass(self, school)
            if number > 0:
                if not (is_at_least(each, mass[0]) and is_at_most(each, mass[-1])):
                    raise ValueError("a school's mass is off the grid; widen the grid")
                while is_above(each, mass[i + 1]):
                    i += 1
                while is_below(each, mass[i]):
                    i -= 1
                s, upper = self.species_of[school], (each - mass[i]) / (mass[i + 1] - mass[i])
                # A mass that sits on a class must not leave rounding dust in the next.
                if is_at_most(each, mass[i]):
                    upper = 0.0
                elif is_at_least(each, mass[i + 1]):
                    upper = 1.0
                self.abundance[s, i] += number * (1 - upper)
                self.abundance[s, i + 1] += number * upper
                self.numbers[s, self.age_of[school]] += number
                self.biomass[s, self.age_of[school]] += number * each
