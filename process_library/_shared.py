"""The names by which processes share variables, with what holds whichever process gives one."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from process_library._numerics.sums import Weights

Lengths = Callable[[str], int | None]  # gives the length of a dim, if that is known yet

CLASS_MASS = "mass"  # the mass of one individual in each class
CLOSED_LOOP = "closed_loop"  # whether the model's total mass is conserved


class Spectrum(NamedTuple):
    """A state over size that every solver advances, by the shared names of its parts."""

    state: str
    gain: str  # the state changes by this a year, less any loss rate times the state
    loss_rate: str
    first: str  # the first class that it may fill, or "" for the grid's first
    stop: str  # one past the last
    default: str  # its default start
    moves: tuple[str, ...] = ()  # the rates of going up a class, of leaving it, and of going down
    joined_by: str = ""  # the group through which individuals come and go


CONSUMERS = Spectrum(
    "abundance",
    "change",
    "",
    "first_class",
    "stop_class",
    "default_abundance",
    ("rising", "loss", "sinking"),
    "arrivals",
)
PLANKTON = Spectrum(
    "plankton_abundance",
    "plankton_gain",
    "plankton_loss",
    "",
    "plankton_classes",
    "default_plankton",
)
SPECTRUM_STATES = CONSUMERS, PLANKTON


@dataclass(frozen=True)
class Shared:
    amount: bool = False  # as for a variable's `amount`
    is_stepped: bool = False  # a state that the library advances without a `change_of`
    counts_classes: bool = False  # kernels loop up to it, so it must be whole and on the grid
    bounds_classes: bool = False  # it has one value more than there are size classes
    holds_traits: bool = False  # a table of all traits, each in units of its own
    zero_is_sound: bool = False  # if it is never written, the model still makes sense
    is_optional: bool = False  # the subclasses of a base that declares it need not write it
    zero_without: str = ""  # a group without whose terms it is rightly zero
    zero_with: str = ""  # another shared name. The two may be left at zero together.
    takes_mass: bool = False  # mass leaves the spectrum through it
    returns_mass: bool = False
    scaled_by: str = ""  # the group of factors to give, in place of writing to it
    # For an array that is declared as an object: its dims, each a dim of the model and a surplus.
    array_dims: dict[str, tuple[str, int]] = field(default_factory=dict)
    check: Callable[[str, Any, Lengths], None] | None = None  # refuses a value of a user's


def _check_preference(name: str, weights: Any, length: Lengths) -> None:
    species, classes = length("species"), length("size") or 0
    if not isinstance(weights, Weights):
        raise ValueError(f"{name} must come from a subclass of preference.Preference")
    if weights.values.shape not in ((species, classes, classes), (species, 2 * classes - 1)):
        raise ValueError(
            f"{name} has shape {weights.values.shape}: `curve` must return a value for each pair "
            "of predator and prey, in the shape of predator / prey"
        )


_AMOUNT, _MAY_BE_ZERO, _PLAIN = Shared(amount=True), Shared(zero_is_sound=True), Shared()

SHARED: dict[str, Shared] = {
    "abundance": Shared(amount=True, is_stepped=True),
    "catch": Shared(amount=True, takes_mass=True),
    "change": _AMOUNT,
    "closed_loop": _MAY_BE_ZERO,
    "default_abundance": _AMOUNT,
    "default_plankton": _AMOUNT,
    "edges": Shared(bounds_classes=True),
    "encounter": Shared(takes_mass=True),
    "exit_rate": _MAY_BE_ZERO,
    "first_class": Shared(counts_classes=True),
    "first_consumer": Shared(counts_classes=True, zero_is_sound=True),
    "food": _AMOUNT,
    "intake": Shared(takes_mass=True, returns_mass=True),
    "log_step": _MAY_BE_ZERO,
    "loop_supply": Shared(amount=True, zero_is_sound=True, is_optional=True),
    "overlap": Shared(
        array_dims={"species": ("species", 0), "species and plankton": ("species", 1)},
        scaled_by="availability_factor",
    ),
    "plankton_abundance": Shared(amount=True, is_stepped=True),
    "plankton_classes": Shared(counts_classes=True),
    # Constant and prescribed plankton leave both at zero.
    "plankton_gain": Shared(amount=True, zero_with="plankton_loss"),
    "plankton_loss": Shared(zero_with="plankton_gain"),
    "plankton_line": _AMOUNT,
    "preference": Shared(check=_check_preference),
    "reference_spectrum": _AMOUNT,
    "rising": _MAY_BE_ZERO,
    "school_length": Shared(is_stepped=True),
    "school_number": Shared(is_stepped=True),
    "seabed_food": _AMOUNT,
    "sinking": Shared(zero_is_sound=True, zero_without="mass_loss"),
    "smallest_mass": _MAY_BE_ZERO,
    "source": _AMOUNT,
    "spawning": Shared(takes_mass=True, returns_mass=True),
    "spawning_biomass": _AMOUNT,
    "species_table": Shared(holds_traits=True),
    "start_spectrum": _AMOUNT,
    "stop_class": Shared(counts_classes=True),
    "unresolved_mass": _MAY_BE_ZERO,
    "unresolved_preference": _MAY_BE_ZERO,
}


def shared_facts(name: str | None) -> Shared:
    """Look a shared name up. Nothing special holds for one that is not listed."""
    return SHARED.get(name or "", _PLAIN)
