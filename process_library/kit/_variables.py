"""xarray-simlab variables with units, and with limits that the engine checks."""

from math import inf, nan
from typing import Any, Literal

import attr
import numpy as np
import xsimlab as xs

from process_library.kit._groups import GROUPS
from process_library.kit._spec import SPECTRA, Amount, specified

UNSET = nan


def is_set(value: Any) -> bool:
    """Tell whether an input whose default is `UNSET` was given a value.

    Parameters
    ----------
    value
        The input, as in `self.curve`.

    Returns
    -------
    bool
        True unless all of it is NaN.
    """
    return not np.isnan(value).all()


def plain_variable(description: str, units: str, **options: Any) -> Any:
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
    gaps: bool | Literal["rows"] = False,
    trait: str = "",
    replaces: tuple[str, ...] = (),
    listed_by: str = "",
    found_as: str = "",
    broadcast: bool = True,
    groups: Any = None,
    global_name: str | None = None,
    amount: Amount = False,
) -> Any:
    """Declare an input. Unless told otherwise it must be finite and not negative.

    Parameters
    ----------
    default
        A number, a text, or `UNSET` if the process works the value out when none is given.
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    dims
        Its dims, or a list of those that it may have.
    static
        Whether it is read only at the start, and so cannot vary in time.
    minimum, maximum, strict, infinite, integer, choices
        The values allowed. With `strict`, the minimum itself is not.
    gaps
        Whether it may be NaN in places, which the process then fills. With "rows", a curve may be
        NaN only for whole species, as for one that is added to the model.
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
    broadcast
        Whether the process gets the widest of its dims, whichever the user gave.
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
    shared = {"groups": groups, "global_name": global_name}
    return specified(
        plain_variable(description, units, default=default, dims=dims, static=static, **shared),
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
        amount=amount,
    )


def by_species(default: Any, description: str, units: str, **options: Any) -> Any:
    """Declare an input with one value for all species, or one for each.

    The process always gets one for each.

    Parameters
    ----------
    default
        The value for all species, or `UNSET`.
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    **options
        Any other keyword of `parameter`.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    return parameter(default, description, units, dims=[(), "species"], **options)


def exponent(default: float, description: str, trait: str = "") -> Any:
    """Declare an exponent of mass, by species.

    It may have any sign. It cannot vary in time, so `initialize` can work out the powers.

    Parameters
    ----------
    default
        The value for all species.
    description
        What it is, in a few words.
    trait
        A column of the species table, which takes the place of `default` if the model has it.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    return by_species(default, description, "1", minimum=-inf, static=True, trait=trait)


def curve(
    default: Any, description: str, units: str, dims: tuple[str, ...] = SPECTRA, **options: Any
) -> Any:
    """Declare an input that may be a number, an array over size, or a function of mass.

    Parameters
    ----------
    default
        A number, or `UNSET`.
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    dims
        The dims with which the process gets it. The user may leave out the first ones.
    **options
        Any other keyword of `parameter`.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    return parameter(
        default, description, units, dims=[dims[k:] for k in range(len(dims), -1, -1)], **options
    )


def trait(name: str) -> Any:
    """Read a column of the species table, by species and with its defaults filled in.

    It is also an input of the process, which the user must give if the model has no such column.

    Parameters
    ----------
    name
        The column, such as "w_mat".

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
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
    amount: Amount = False,
) -> Any:
    """Declare a variable that the process computes. It starts as zeros.

    Parameters
    ----------
    dims
        Its dims, such as "species" or `SPECTRA`. A single number has `()`.
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    groups
        The groups that it joins, by name.
    global_name
        The name by which other processes read it, with `xs.global_ref`.
    saved
        Whether it is in every result, without being asked for.
    fixed
        Whether a `saved` variable is saved only at the end.
    needs_reader
        Whether to refuse a model in which no process reads it by its `global_name`.
    amount
        True if it is counted for the water that the model stands for, as a biomass is. In a model
        per m3, its "g" is then labelled "g m-3". A factor on an amount is "inverse".

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    shared = {"groups": groups, "global_name": global_name}
    variable = plain_variable(description, units, intent="out", dims=dims, **shared)
    return specified(variable, saved=saved, fixed=fixed, needs_reader=needs_reader, amount=amount)


def term(group: str, description: str, units: str, *, dims: Any = None, **options: Any) -> Any:
    """Declare an output that joins one of the library's groups.

    Parameters
    ----------
    group
        The group, such as "mortality".
    description
        What it is, in a few words.
    units
        Its units, in grams and years, such as "g yr-1". A pure number has "1".
    dims
        By default those of the group. A factor is one number, unless this is "species" or
        `SPECTRA`.
    **options
        Any other keyword of `output`.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    if group not in GROUPS:
        known = ", ".join(name for name in GROUPS if not name.startswith("_"))
        raise ValueError(f"the library has no group {group!r}. It has {known}.")
    dims = GROUPS[group].dims[0] if dims is None else dims
    return output(dims, description, units, groups=group, **options)
