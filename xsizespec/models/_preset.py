"""Makes a model whose values are known to be a preset's."""

from collections.abc import Mapping
from typing import Any

from xsizespec.engine.api import Model, Origin


def preset(processes: Mapping[str, type], inputs: Mapping[str, Any], per: str = "") -> Model:
    """`per` is the water that it stands for, such as "m3". By default that is a whole sea."""
    model = Model(processes, inputs)
    model._origins, model._amounts_per = dict.fromkeys(inputs, Origin.PRESET), per
    return model
