"""Edits of a model's values, species and gears. `Model` has their methods and their docstrings."""

from functools import partial
from importlib import import_module

from xsizespec.engine.api import Editable


def install() -> None:
    # Imported on first use, to keep `import xsizespec` quick.
    Editable._edits = partial(import_module, f"{__name__}.edits")
