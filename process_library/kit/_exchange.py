"""The base of the processes that join the cells of a sea."""

from typing import Any

import xsimlab as xs

from process_library.kit._hooks import base
from process_library.kit._loops import Array
from process_library.kit._sized import Sized
from process_library.kit._spec import specified

DESTINATION = "destination"  # a dim of inputs that has the labels of the cells


@base
@xs.process
class Exchange(Sized):
    """The base of a process that reads variables of all cells, and adds terms to each.

    It runs once for the whole sea, at the start of each step, and its terms hold for that step. In
    its methods, every variable that it declares has the cells as its first axis, without the land.
    Only `mass`, `first` and `stop` have none. It also has these attributes:

    - `area` is each cell's share of the sea's area.
    - `cells` is the labelled array of areas, with NaN on land, for use in `initialize`.
    - `moving` has the numbers, by cell, species and size. Make a term of `arrivals` proportional
      to it, and whatever the fish carry goes with them.
    """

    area: Array
    cells: Any
    moving: Array

    _process_facts = {"is_exchange": True}


def gathered(name: str, *, only_if: str = "") -> Any:
    """In an `Exchange`, read a variable or the sum of a group from every cell.

    The cells work it out before the exchange acts. So an exchange may read the very group that it
    adds a term to, or a rate that its own term will change.

    Parameters
    ----------
    name
        A group such as "eggs", a shared name such as "food", or a variable such as
        "fishing__gear_catch". A group without terms gives zeros.
    only_if
        An input of this process. While that is zero everywhere, the work is spared.

    Returns
    -------
    variable
        An xarray-simlab variable, to assign in the body of the class.
    """
    variable = xs.any_object(description=f"{name} in every cell", attrs={"units": "1"})
    return specified(variable, gathered=name, only_if=only_if)
