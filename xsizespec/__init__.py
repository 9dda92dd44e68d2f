"""Marine size-spectrum models from interchangeable, compiled xarray-simlab processes."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from process_library import kernel
from xsizespec import (
    _accessor,  # noqa: F401  (registers Dataset.sizespec)
    _moved,
    models,
)
from xsizespec import editing as _editing
from xsizespec.display import model_table as _model_table
from xsizespec.display import notebook as _notebook
from xsizespec.engine.api import KernelError, SimulationError
from xsizespec.simlab import patch as _patch

if TYPE_CHECKING:
    from xsizespec import fishmip, theory
    from xsizespec.advice.reference_points import reference_points
    from xsizespec.calibration.matching import calibrate
    from xsizespec.dynamics.continuation import continuation
    from xsizespec.dynamics.convergence.check import convergence
    from xsizespec.dynamics.run import run
    from xsizespec.dynamics.sensitivity import sensitivity
    from xsizespec.dynamics.steady import steady_state
    from xsizespec.engine.api import Model, create_setup, load_model, rebuild, save_model
    from xsizespec.fitting.fit import fit
    from xsizespec.fitting.objective import Objective
    from xsizespec.io.forcing import forcing
    from xsizespec.io.mizer import read_mizer, write_mizer
    from xsizespec.io.tables import read_effort, read_species

__all__ = [
    "KernelError",
    "Model",
    "Objective",
    "SimulationError",
    "convergence",
    "calibrate",
    "continuation",
    "create_setup",
    "fishmip",
    "fit",
    "forcing",
    "kernel",
    "load_model",
    "models",
    "read_effort",
    "read_mizer",
    "read_species",
    "rebuild",
    "reference_points",
    "run",
    "save_model",
    "sensitivity",
    "steady_state",
    "theory",
    "write_mizer",
]

# Imported on first use, which keeps `import xsizespec` quick.
_LAZY = {
    "Model": "engine.api",
    "calibrate": "calibration.matching",
    "Objective": "fitting.objective",
    "continuation": "dynamics.continuation",
    "convergence": "dynamics.convergence.check",
    "create_setup": "engine.api",
    "fit": "fitting.fit",
    "forcing": "io.forcing",
    "load_model": "engine.api",
    "read_effort": "io.tables",
    "read_mizer": "io.mizer",
    "read_species": "io.tables",
    "rebuild": "engine.api",
    "reference_points": "advice.reference_points",
    "run": "dynamics.run",
    "save_model": "engine.api",
    "sensitivity": "dynamics.sensitivity",
    "steady_state": "dynamics.steady",
    "write_mizer": "io.mizer",
}

_moved.install()
_patch.install()
_editing.install()
_notebook.install()
_model_table.install()


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name in ("fishmip", "theory"):
        return import_module(f"{__name__}.{name}")
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
