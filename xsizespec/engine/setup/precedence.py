"""The values of the inputs that the user leaves alone."""

from typing import Any

import numpy as np

from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.per_model import per_model


@per_model
def _defaults(composition: Composition) -> dict[str, Any]:
    inputs = composition.inputs
    return {name: v.default for name, v in inputs.items() if v.has_default and not v.may_be_unset}


def default_values(model: Model, given: dict[str, Any]) -> dict[str, Any]:
    """The values of inputs that the user leaves alone."""
    inputs = model._composition.inputs
    # A preset's values by species are for its own species, not for those that the user names.
    renamed = {dim for v in map(inputs.get, given) if v and v.names_an_axis for dim in v.widest}
    return _defaults(model._composition) | {
        name: value
        for name, value in model.reference_inputs.items()
        if not renamed
        or callable(value)
        or not renamed.intersection(inputs[name].dims_of(np.ndim(value)))
    }
