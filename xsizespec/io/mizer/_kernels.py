"""The prey preference of a saved model, which mizer calls its predation kernel."""

import numpy as np

from process_library._numerics.memory import require_memory
from xsizespec.io.mizer._draft import ROUNDING, Draft, same
from xsizespec.io.mizer._params import Params

_KINDS = {"lognormal", "truncated_lognormal", "box"}


def _from_matrix(params: Params) -> tuple[np.ndarray, np.ndarray | None]:
    """The stored matrix on the whole grid, and its values by ratio if it depends on that alone."""
    count, classes = len(params.names), len(params.mass)
    stored = params.array("pred_kernel", (count, classes - params.below, classes))
    require_memory(
        40.0 * count * classes**2, "the preference matrix", "Use fewer classes in mizer."
    )
    by_ratio = stored[:, -1, ::-1]
    lag = np.arange(params.below, classes)[:, None] - np.arange(classes)
    is_by_ratio = same(stored, np.where(lag >= 0, by_ratio[:, lag], 0.0))
    return np.pad(stored, [(0, 0), (params.below, 0), (0, 0)]), by_ratio if is_by_ratio else None


def _from_transform(params: Params) -> np.ndarray:
    """The preference by ratio, without the FFT's rounding errors where it is zero."""
    shape = len(params.names), len(params.mass)
    values = np.fft.ifft(params.array("ft_pred_kernel_e", shape)).real
    peak = np.abs(values).max(axis=1, keepdims=True)
    # What is really negative stays so, and is refused.
    return np.where((values > 1e-14 * peak) | (values < -ROUNDING * peak), values, 0.0)


def _from_table(draft: Draft) -> np.ndarray | None:
    """The preference by ratio that the species table describes, if we have its formula."""
    params = draft.params
    kinds = params.table.get("pred_kernel_type", [""] * len(params.names))
    kinds = [kind if isinstance(kind, str) and kind else "lognormal" for kind in kinds]
    if not _KINDS.issuperset(kinds):
        return None
    draft.set("species__pred_kernel_type", np.array(kinds, object), "species")
    (process,) = draft.formulas("preference")
    if process is None or not process.weights.by_lag:
        return None
    return process.weights.values[:, len(params.mass) - 1 :]


def add_preference(draft: Draft) -> None:
    params, formula = draft.params, _from_table(draft)
    is_even = np.ptp(np.diff(np.log(params.mass))) < 1e-12
    if is_matrix := params.numbers("pred_kernel").ndim == 3:
        matrix, stored = _from_matrix(params)
        if stored is None or not is_even:
            draft.set("preference__matrix", matrix, "species", "size", "prey_size")
            return
    elif not is_even:
        raise ValueError("its masses are not in a constant ratio, which its kernel needs")
    else:
        stored = _from_transform(params)
    if formula is not None and same(stored, formula, ROUNDING * stored.max(axis=1, keepdims=True)):
        return
    if formula is not None and params.is_old and not is_matrix:
        # mizer 1 stored the kernel times the grid's step in ln mass.
        step = np.log(params.mass[1] / params.mass[0])
        if not any(same(stored / scale, formula, 1e-9) for scale in (step, 1.0)):
            draft.notes.append(
                "its stored kernel is not quite the one that its species table describes, as old "
                "versions of mizer cut off the tail. Like today's mizer, the model follows the "
                "table"
            )
        return
    draft.set("preference__by_ratio", stored, "species", "size")
