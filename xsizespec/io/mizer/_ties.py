"""Masses that lie on a class, where mizer compares exactly and so lets rounding pick the side."""

import numpy as np

from process_library.kit._masses import JUST_OFF, is_below, is_on, snapped


def keep_below(limits: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Move the limits that mizer finds below their class far enough to be below it here too."""
    tied = snapped(limits, classes)
    return np.where(is_on(limits, tied) & (limits < tied), tied * (1 - JUST_OFF), limits)


def keep_above(limits: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Move the limits that mizer finds above their class far enough to be above it here too."""
    tied = snapped(limits, classes)
    return np.where(is_on(limits, tied) & (limits > tied), tied * (1 + JUST_OFF), limits)


def for_mizer(limits: np.ndarray, classes: np.ndarray) -> np.ndarray:
    """Move limits in their last digits, so that mizer finds them below a class only if we do."""
    tied = snapped(limits, classes)
    return np.where(is_below(limits, tied), np.nextafter(tied, 0), np.maximum(limits, tied))
