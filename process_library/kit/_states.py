"""The states that a process may declare, and the ways in which it changes them."""

from math import inf
from numbers import Real
from typing import Any

from process_library.kit._spec import SPECTRA, STATE_CHANGE, Amount, Route, specified
from process_library.kit._variables import UNSET, output, plain_variable


def state(
    dims: Any,
    description: str,
    units: str,
    *,
    default: float = UNSET,
    signed: bool = False,
    holds_mass: bool = False,
    fixed: bool = False,
    groups: Any = None,
    global_name: str | None = None,
    amount: Amount = False,
) -> Any:
    """Declare a part of the model's state. It is saved, and `initial=` goes on from it.

    The solver advances it if it has a `change_of`, a `loss_rate_of` or a `flow`. Otherwise it
    changes only when a `finalize_step` sets it.

    Parameters
    ----------
    dims
        Its dims, such as "species" or `SPECTRA`. A single number has `()`.
    description
        What it is, in a few words.
    units
        Its units, such as "g". A pure number has "1".
    default
        Its start, unless that is given as an input. If it is `UNSET`, `initialize` must set it.
    signed
        Whether it may be negative.
    holds_mass
        Whether it counts in a closed loop and in the mass budget. Its units must then be "g",
        or "1" for individuals in each class of `size`.
    fixed
        Whether to save only its last value.
    groups
        The groups that it joins, by name.
    global_name
        The name by which other processes read it, with `xs.global_ref`.
    amount
        True if it is counted for the water that the model stands for, as a biomass is. In a model
        per m3, its "g" is then labelled "g m-3". A factor on an amount is "inverse".

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    dims = (dims,) if isinstance(dims, str) else tuple(dims)
    if holds_mass and units != "g" and (units != "1" or "size" not in dims):
        raise ValueError(
            f"a state that holds mass must be in 'g', or in '1' for individuals over size, not "
            f"in {units!r}"
        )
    shared = {"groups": groups, "global_name": global_name}
    shapes = [(), dims] if dims else ()
    return specified(
        plain_variable(
            description, units, intent="inout", default=default, dims=shapes, static=True, **shared
        ),
        minimum=-inf if signed else 0.0,
        broadcast=True,
        saved=True,
        fixed=fixed,
        holds_mass=holds_mass,
        amount=amount,
    )


def change_of(name: str) -> Any:
    """Declare the change a year of a `state`, which `run_step` must set.

    The state may be another process's, through `xs.global_ref`. Several changes add up.

    Parameters
    ----------
    name
        The name that the state has in this process.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    variable = output((), f"change of {name}", f"[{name}] yr-1", groups=STATE_CHANGE)
    return specified(variable, change_of=name)


def loss_rate_of(name: str) -> Any:
    """Declare the share of a `state` that is lost a year, which `run_step` must set.

    The state then changes by its `change_of`, less this rate times the state. Giving a loss in this
    way spares `solver.SemiImplicit` some looks at the rates.

    Parameters
    ----------
    name
        The name that the state has in this process.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    variable = output((), f"rate of loss of {name}", "yr-1", groups=STATE_CHANGE)
    return specified(variable, loss_rate_of=name)


def flow(source: str, target: str = "", *, along: str = "", backwards: bool = False) -> Any:
    """Declare the share of a `state` that moves into another a year, which `run_step` must set.

    The total is kept and nothing goes negative, however fast the flow and however long the step.
    The rate has the dims of both states, and what meets in one cell adds up. Individuals by size
    and grams are converted into each other. Either state may be the plankton's abundance.

    Parameters
    ----------
    source, target
        The names that the two states have in this process.
    along
        A dim of the source. Each cell then passes its share to the next along that dim. The last
        passes it to `target`, or keeps it if there is none.
    backwards
        Whether the flow goes along that dim from the last cell to the first.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    if not along and target in ("", source):
        raise ValueError(f"a flow from {source!r} needs another state as its target, or `along`")
    if backwards and not along:
        raise ValueError("a flow can go backwards only along a dim")
    variable = output((), f"rate of flow from {source}", "yr-1", groups=[STATE_CHANGE, "_flows"])
    route = Route(source, "" if target == source else target, along, backwards)
    return specified(variable, flow=route)


def _number_or_name(argument: str, value: Any, signed: bool) -> float | str:
    if isinstance(value, str):
        return value
    number = float(value) if isinstance(value, Real) else inf
    if not (-inf < number < inf and (signed or number >= 0)):
        sign = "" if signed else " that is not negative"
        raise ValueError(f"{argument} must be a number{sign}, or a variable's name, not {value!r}")
    return number


def carried(
    description: str,
    units: str,
    *,
    default: float = 0.0,
    in_eggs: float | str = 0.0,
    signed: bool = False,
    global_name: str | None = None,
) -> Any:
    """Declare a state that each fish carries, such as its age or its load of mercury.

    It is the mean for one fish, by species and size. It moves with the fish as they grow or shrink,
    and dies with them. Any `change_of` or `loss_rate_of` it is for one fish too.

    Parameters
    ----------
    description
        What it is, in a few words.
    units
        Its units, such as "g". A pure number has "1".
    default
        Its start, unless that is given as an input. If it is `UNSET`, `initialize` must set it.
    in_eggs
        What a recruit starts with: a number, or the name of a variable of this process that has
        one value or one for each species.
    signed
        Whether it may be negative.
    global_name
        The name by which other processes read it, with `xs.global_ref`.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    options = {"default": default, "signed": signed, "global_name": global_name}
    variable = state(SPECTRA, description, units, **options)  # type: ignore[arg-type]
    return specified(variable, in_eggs=_number_or_name("in_eggs", in_eggs, signed))


def eaten(name: str, *, in_plankton: float | str = 0.0) -> Any:
    """Read how much of a `carried` quantity one fish takes in with its food, in a year.

    It is by species and size, and is computed before this process's `run_step`. Further resources
    and external food hold none of the quantity.

    Parameters
    ----------
    name
        The name that the carried quantity has in this process.
    in_plankton
        How much of it a gram of plankton holds: a number, or the name of an input or a state of
        this process that has one value or one for each size class.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    variable = output(SPECTRA, f"intake of {name}", f"[{name}] yr-1")
    in_plankton = _number_or_name("in_plankton", in_plankton, signed=True)
    return specified(variable, eaten=name, in_plankton=in_plankton)


def integral_of(name: str, description: str, units: str, *, deaths: str = "") -> Any:
    """Declare the total of a yearly rate since the last saved time.

    The solver integrates it if it is among the run's outputs.

    Parameters
    ----------
    name
        The name that the rate has in this process.
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    deaths
        If the rate is a biomass killed, with species as its last dim, the name of the mortality
        behind it. The total is then what the solver really took, even at a long step.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    return specified(output((), description, units), integral_of=name, deaths=deaths)
