"""Sums over a prey preference, for a process that does its own feeding or predation."""

from collections.abc import Sequence
from typing import Any

from process_library._numerics.sums import Plan, Span, Weights, run_jobs
from process_library.kit._loops import Array


def plan_sums(
    weights: Any, species: int, given: Sequence[Span], wanted: Sequence[Span], by_prey: bool = False
) -> tuple[Array, Array, Array, Array]:
    """In `initialize`, prepare sums[k, i] = Σ_j φ_ij terms[k, j], for one species' preference φ.

    A kernel then fills `terms`, calls `run_sums`, and reads `sums`.

    Parameters
    ----------
    weights
        The shared variable "preference".
    species
        The index of the predator's species.
    given, wanted
        For each row k, the first class and one past the last in which `terms` is filled, and in
        which `sums` is read.
    by_prey
        Sum over the predators, for each class of prey, as deaths need.

    Returns
    -------
    work, jobs, terms, sums : numpy.ndarray
        All four must be kept on `self`.
    """
    classes = (weights.values.shape[1] + 1) // 2 if weights.by_lag else weights.values.shape[1]
    held, needed = ([(int(lo), int(hi)) for lo, hi in spans] for spans in (given, wanted))
    if len(held) != len(needed) or not all(0 <= lo < hi <= classes for lo, hi in held + needed):
        raise ValueError(f"given and wanted must list as many ranges, within {classes} classes")
    count, plan = len(held), Plan(classes)
    rows = Weights(weights.values[[species] * count])
    terms, sums = plan.spectra(count), plan.spectra(count)
    plan.weigh(sums, rows.transposed() if by_prey else rows, terms, held, needed)
    return *plan.build(), plan.view(terms, count), plan.view(sums, count)


def run_sums(work: Array, jobs: Array) -> None:
    """In a kernel, do the sums that `plan_sums` has prepared.

    Parameters
    ----------
    work, jobs
        The first two arrays that `plan_sums` returned.
    """
    run_jobs(work, jobs)
