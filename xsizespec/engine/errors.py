"""The errors that users may want to catch."""


class KernelError(TypeError):
    """Numba cannot compile a kernel."""


class SimulationError(RuntimeError):
    """A run cannot go on."""


class NotSaved(ValueError):
    """A result lacks something that the run could have saved."""

    name: str  # the first variable that it lacks
    outputs: list[str]  # the variables or groups to ask for
