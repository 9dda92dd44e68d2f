"""A member: all that a method such as a run, a steady state or a fit may ask of the engine."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xsizespec.cf.clock import Clock
from xsizespec.engine.model.composition import Composition

Array = NDArray[Any]


@dataclass(frozen=True)
class StateLayout:
    """What each cell of a member's state vector is.

    Cells that add up to a biomass make a *row*: each species, the plankton, and each spectrum of a
    state that holds mass. Any other cell is a row by itself, as nothing says how it compares with
    its neighbours. What fish carry is in the vector as its amount in each class, and makes a row
    for each species. Every array has one value for each cell.
    """

    cells: Mapping[str, slice]  # where each state lies, by its name
    rows: Mapping[str, slice]  # and which rows it has
    row: NDArray[np.intp]
    grams: Array  # in one unit of the cell, or 0 if it holds no mass
    weight: Array  # of one unit of the cell, in the total of its row
    inside: NDArray[np.bool_]  # false for a class outside its species' range
    signed: NDArray[np.bool_]  # it may be negative
    is_own: NDArray[np.bool_]  # it is a state of a process's own, and not one of the two spectra
    has_loss_rate: NDArray[np.bool_]
    carrier: Array  # for an amount that individuals carry, the cell that counts those, or else -1
    default: Array  # the spectra's default start, and 0 for the others
    conserves_mass: bool  # the sum of `grams` times the state never changes
    set_by_events: tuple[str, ...]  # states that a finalize_step may set, whatever their rates
    places_in_row: Array | int = 1  # for each row, the cells of a sea that it adds up
    place: Array | int = 0  # the cell of a sea that it belongs to


class Timing(NamedTuple):
    """How a member's processes may depend on time, going by what they declare."""

    rates_read_time: bool
    has_events: bool  # a process other than the solver has a finalize_step
    events_read_time: bool


class Stretch(NamedTuple):
    """What `Member.advance` saw, at its start and after each interval."""

    states: Array
    recorded: dict[str, Array]  # the next stretch may overwrite these


class Member(ABC):
    """One model with one set of inputs, ready to run. It belongs to one thread at a time."""

    composition: Composition  # its variables and groups, and what its processes declare
    inputs: Mapping[str, Any]  # as they were given, with a forcing's times as its first axis
    # Called with the model's time every so often. It raises if the work is to stop.
    on_progress: Callable[[float], Any]
    threads = 1  # how many it may use

    @property
    @abstractmethod
    def clock(self) -> Clock:
        """The ticks of its setup."""

    @property
    @abstractmethod
    def step(self) -> float:
        """The solver's longest step, in years."""

    @property
    @abstractmethod
    def labels(self) -> dict[str, Array]:
        """The model's coordinates, under the names that they have in results."""

    @property
    @abstractmethod
    def timing(self) -> Timing: ...

    @property
    @abstractmethod
    def layout(self) -> StateLayout:
        """The meaning of the state vector. Only a model that `has_equations` has one."""

    @abstractmethod
    def set_inputs(self, changes: Mapping[str, Any]) -> None:
        """Start again with some inputs changed, exactly as a new member would.

        The values are plain arrays, and are not checked against their limits. Arrays that `value`
        or `live` gave earlier are then out of date.
        """

    def in_places(self, most: int) -> Iterator["Member"]:
        """Yield some of a sea's cells in turn, or else itself. Changes to a cell do not last."""
        yield self

    @abstractmethod
    def get_state(self) -> Array:
        """Return a copy of the state, as a vector."""

    @abstractmethod
    def set_state(self, state: Array) -> None: ...

    @abstractmethod
    def evaluate(self) -> None:
        """Compute every rate from the present state."""

    @abstractmethod
    def derivative(self, during: tuple[float, float] | None = None) -> Array:
        """Evaluate the rates, and return the change a year of each cell of the state.

        `during` is the start and the end of the step that processes are told they are in.
        """

    @abstractmethod
    def loss_rates(self) -> Array:
        """Return the share of each cell that is lost a year, as it was last evaluated."""

    @abstractmethod
    def transport(self) -> Array:
        """Return the rates that move a cell's own contents, as they were last evaluated.

        Its rows are the shares a year that go to the next cell, that leave for any reason, and
        that go to the cell before. They are the stiff part of `derivative`.
        """

    @abstractmethod
    def advance(
        self, start: float, interval: float, count: int, step: float, record: Collection[str] = ()
    ) -> Stretch:
        """Go on from the present state for `count` intervals, in equal steps of at most `step`.

        Any forcing keeps its present value. `record` names variables to keep besides the state.
        """

    @abstractmethod
    def value(self, name: str) -> Any:
        """Read a variable, by its own or its shared name. An array follows later evaluations."""

    @abstractmethod
    def terms(self, group: str) -> list[tuple[str, Array]]:
        """List a group's terms, each with the key of its process. They follow later evaluations."""

    @abstractmethod
    def live(self, name: str) -> Array:
        """Return the memory from which kernels read a variable, in order to write to it.

        That is far quicker than `set_inputs`, which undoes it. But nothing that a process worked
        out from the variable in its `initialize` will follow.
        """

    @abstractmethod
    def computed(self) -> dict[str, Array]:
        """Copy all that the processes last computed, by name and in the order in which they run."""

    def notes(self) -> list[str]:
        """What its processes have repaired or doubt, up to the last `run` or `finish`."""
        return []

    @abstractmethod
    def run(self) -> dict[str, Array]:
        """Step through the clock from the present state, and return the setup's outputs."""

    @abstractmethod
    def finish(self) -> dict[str, Array]:
        """End at the present state, and return the setup's outputs for that state alone."""
