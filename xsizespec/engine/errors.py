"""The errors that users may want to catch, and those that are no fault of a member."""


class KernelError(TypeError):
    """Numba cannot compile a kernel."""


class SimulationError(RuntimeError):
    """A run cannot go on."""


class NotSaved(ValueError):
    """A result lacks something that the run could have saved."""

    name: str  # the first variable that it lacks
    outputs: list[str]  # the variables or groups to ask for


def is_environmental(error: BaseException | None) -> bool:
    """Whether the machine or its software is at fault, so that the same member may yet succeed."""
    return error is not None and (
        isinstance(error, OSError | MemoryError | ImportError) or is_environmental(error.__cause__)
    )
