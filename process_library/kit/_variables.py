"""xarray-simlab variables with units, and with limits that the engine checks."""

from math import inf, nan
from typing import Any

import attr
import numpy as np
import xsimlab as xs

from process_library.kit._spec import GROUPS, SPECTRA, STATE_CHANGE, specified

UNSET = nan


def is_set(value: Any) -> bool:
    """Whether an input whose default is `UNSET` was given a value."""
    return not np.isnan(value).all()


def _variable(description: str, units: str, **options: Any) -> Any:
    return xs.variable(description=description, attrs={"units": units}, **options)


def parameter(
    default: Any,
    description: str,
    units: str,
    *,
    dims: Any = (),
    static: bool = False,
    minimum: float = 0.0,
    maximum: float = inf,
    strict: bool = False,
    infinite: bool = False,
    integer: bool = False,
    choices: tuple[str, ...] = (),
    gaps: bool = False,
    trait: str = "",
    replaces: tuple[str, ...] = (),
    listed_by: str = "",
    found_as: str = "",
    broadcast: bool = True,
    groups: Any = None,
    global_name: str | None = None,
) -> Any:
    """An input. Unless told otherwise it must be finite and not negative.

    Parameters
    ----------
    default
        A number, a text, or `UNSET` if the process works the value out when none is given.
    dims
        Its dims, or a list of those that it may have. The process gets the widest of them,
        unless `broadcast` is false.
    static
        Whether it is read only at the start, and so cannot vary in time.
    minimum, maximum, strict, infinite, integer, choices
        The values allowed. With `strict`, the minimum itself is not.
    gaps
        Whether it may be NaN in places, which the process then fills.
    trait
        A column of the species table, which takes the place of `default` if the model has it.
    replaces
        Inputs of the same process that have no effect once this one is given.
    listed_by
        For an input by gear and species: the input of the same process that marks the pairs of a
        gear table. A value for a whole gear or species then goes to those pairs alone.
    found_as
        For an input that `after_initialize` finds from the rates if it is unset: the output that
        shows the value. A continued run then keeps that value, though the forcing has moved on.
    groups, global_name
        As in xarray-simlab.
    """
    shared = {"groups": groups, "global_name": global_name}
    return specified(
        _variable(description, units, default=default, dims=dims, static=static, **shared),
        minimum=minimum,
        maximum=maximum,
        strict=strict,
        infinite=infinite,
        integer=integer,
        text=isinstance(default, str),
        choices=choices,
        gaps=gaps,
        trait=trait,
        replaces=replaces,
        listed_by=listed_by,
        found_as=found_as,
        broadcast=broadcast,
    )


def by_species(default: Any, description: str, units: str, **options: Any) -> Any:
    """A `parameter` with one value for all species, or one for each."""
    return parameter(default, description, units, dims=[(), "species"], **options)


def exponent(default: float, description: str, trait: str = "") -> Any:
    """An exponent of mass, by species: of any sign, and static, so that powers can be tabulated."""
    return by_species(default, description, "1", minimum=-inf, static=True, trait=trait)


def curve(
    default: Any, description: str, units: str, dims: tuple[str, ...] = SPECTRA, **options: Any
) -> Any:
    """A `parameter` that is a number, an array over size, or a function of mass."""
    return parameter(
        default, description, units, dims=[dims[k:] for k in range(len(dims), -1, -1)], **options
    )


def trait(name: str) -> Any:
    """A column of the species table, by species and with its defaults filled in.

    It is also an input of the process, which the user must give if the model has no such column.
    """
    return by_species(
        attr.NOTHING, f"the trait {name}", "", minimum=-inf, infinite=True, static=True, trait=name
    )


def output(
    dims: Any,
    description: str,
    units: str,
    *,
    groups: Any = None,
    global_name: str | None = None,
    saved: bool = False,
    fixed: bool = False,
    needs_reader: bool = False,
) -> Any:
    """A variable that the process computes. It starts as zeros.

    A `saved` one is in every result: at each tick, or only at the end if it is `fixed`. With
    `needs_reader`, a model is refused if no process reads it by its `global_name`.
    """
    shared = {"groups": groups, "global_name": global_name}
    variable = _variable(description, units, intent="out", dims=dims, **shared)
    return specified(variable, saved=saved, fixed=fixed, needs_reader=needs_reader)


def term(group: str, description: str, units: str, *, dims: Any = None, **options: Any) -> Any:
    """An `output` that joins one of the library's groups, such as "mortality".

    It has the group's dims. A factor is one number, unless `dims` is "species" or `SPECTRA`.
    """
    if group not in GROUPS:
        known = ", ".join(name for name in GROUPS if not name.startswith("_"))
        raise ValueError(f"the library has no group {group!r}. It has {known}.")
    dims = GROUPS[group][0] if dims is None else dims
    return output(dims, description, units, groups=group, **options)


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
) -> Any:
    """A part of the model's state. It is saved, and `initial=` goes on from it.

    The solver advances it if it has a `change_of` or a `loss_rate_of`. Otherwise it changes only
    when a `finalize_step` sets it.

    Parameters
    ----------
    default
        Its start, unless that is given as an input. If it is `UNSET`, `initialize` must set it.
    signed
        Whether it may be negative.
    holds_mass
        Whether it counts in a closed loop and in the mass budget. Its units must then be "g",
        or "1" for individuals in each class of `size`.
    fixed
        Whether to save only its last value.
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
        _variable(
            description, units, intent="inout", default=default, dims=shapes, static=True, **shared
        ),
        minimum=-inf if signed else 0.0,
        broadcast=True,
        saved=True,
        fixed=fixed,
        holds_mass=holds_mass,
    )


def change_of(name: str) -> Any:
    """The change a year of the `state` that this process calls `name`. Set it in `run_step`.

    That may be another process's state, through `xs.global_ref`. Several changes add up.
    """
    variable = output((), f"change of {name}", f"[{name}] yr-1", groups=STATE_CHANGE)
    return specified(variable, change_of=name)


def loss_rate_of(name: str) -> Any:
    """The share of a `state` that is lost a year: d state / dt = change - loss rate × state.

    Giving a loss this way spares `solver.SemiImplicit` a second look at the rates.
    """
    variable = output((), f"rate of loss of {name}", "yr-1", groups=STATE_CHANGE)
    return specified(variable, loss_rate_of=name)


def integral_of(name: str, description: str, units: str, *, deaths: str = "") -> Any:
    """The total, since the last saved time, of the yearly rate that this process calls `name`.

    The solver integrates it if it is among the run's outputs. Where the rate is a biomass killed,
    with species as its last dim, name the mortality behind it in `deaths`. The total is then what
    the solver really took from the fish, even at a long step.
    """
    return specified(output((), description, units), integral_of=name, deaths=deaths)
