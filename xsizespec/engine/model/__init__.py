"""Which processes a model has, their variables, and whether they fit together."""

# Pickled models name this module.
from xsizespec.engine.model.model import Model  # noqa: F401
