"""A century of each recipe with states or moves of its own, beside the preset, on one core."""

import xsizespec as xss
from benchmarks.timing import best, report, runner
from tests.test_recipes import RECIPES, classes


def main():
    sea = xss.models.multispecies
    for name, (role, _, _) in RECIPES.items():
        models = sea, sea.update_processes({role: classes()[name]})
        plain, own = best(*(runner(model, years=100) for model in models), repeats=3)
        report(name, own / plain, "times", note=f"{own * 1e3:.0f} ms")
