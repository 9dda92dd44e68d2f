"""Runs each check on the users' processes of a model."""

from xsizespec.engine.model.checks.hand_stepped import hand_stepped_states
from xsizespec.engine.model.checks.ignored import ignored_groups
from xsizespec.engine.model.checks.overwritten import overwritten_values
from xsizespec.engine.model.checks.rate_units import terms_in_other_units
from xsizespec.engine.model.checks.unwritten import unwritten_outputs
from xsizespec.engine.model.checks.usage import Usage
from xsizespec.engine.model.composition import Composition

_CHECKS = (
    unwritten_outputs,
    ignored_groups,
    hand_stepped_states,
    overwritten_values,
    terms_in_other_units,
)


def doubts_about(composition: Composition, keys: list[str]) -> list[str]:
    """Refuse what cannot be right in these processes, and return what to warn of."""
    usage = Usage(composition)
    return [doubt for check in _CHECKS for key in keys for doubt in check(usage, key)]
