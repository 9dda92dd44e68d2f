"""The individual-based model has a carrying capacity in place of plankton."""

import xsimlab as xs

from process_library import kit

__all__ = ["Implicit"]


@xs.process
class Implicit:
    """Gives results the empty plankton spectrum that the indicators expect."""

    abundance = kit.output("size", "plankton per class", "1", saved=True)

    _process_facts = {"shown_first": ("abundance",), "formulas": {"abundance": "zero"}}
