"""Refuses a model, or turns it into the text of its files."""

import os
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import xsimlab as xs

from xsizespec.engine.api import Model, as_model, create_setup, plan_of
from xsizespec.io.mizer._writer import parameters, rates
from xsizespec.io.mizer._writer.folder import write_folder
from xsizespec.io.mizer._writer.gears import find_gears, gear_tables
from xsizespec.io.mizer._writer.limits import value_obstacles
from xsizespec.io.mizer._writer.roles import find_roles, process_obstacles
from xsizespec.io.mizer._writer.source import Source

_SCRIPT = "model.R"
_IN_R = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}


def write_mizer(model: xs.Model, folder: str | os.PathLike[str]) -> None:
    """Write a model for someone who has only R and mizer, as CSV files and a short script.

    In R, `source("for_r/model.R", chdir = TRUE)$value` is then a `MizerParams` with the model's
    species, gears, effort, starting state and observations. The script is the same for every
    model. R is not needed to write it.

    Parameters
    ----------
    model : Model
        A multispecies model, such as one that was calibrated, fitted or read from mizer.
    folder : str or path
        The folder to write in, which is made if need be. The files of an earlier `write_mizer` are
        replaced, and any others are left alone.

    Raises
    ------
    ValueError
        If the model has a process, a forcing or a value that mizer lacks. The message names it.
    FileExistsError
        If a file is in the way that `write_mizer` did not write, or that has changed since.

    Examples
    --------
    >>> xss.write_mizer(xss.models.multispecies, "for_r")
    """
    model = as_model(model)
    if not isinstance(folder, str | os.PathLike):
        raise TypeError(f"folder must be the path of a folder, not a {type(folder).__name__}")
    if folder == "":
        raise ValueError("folder is empty. For the current folder, pass '.'.")
    contents = {f"{name}.csv": _csv(table) for name, table in _tables(model).items()}
    contents[_SCRIPT] = files(__package__).joinpath(_SCRIPT).read_bytes()
    write_folder(Path(folder).expanduser().absolute(), contents)


def _refuse(obstacles: Iterable[str]) -> None:
    if found := list(obstacles):
        raise ValueError(f"the model cannot be written for mizer: {'; '.join(found)}")


def _tables(model: Model) -> dict[str, rates.Table]:
    roles = find_roles(model._composition)
    _refuse(process_obstacles(model._composition, roles))
    plan = plan_of(create_setup(model, years=1), model)
    _refuse(["its inputs differ by cell, and mizer has no space"] * bool(plan.sea))
    _refuse(
        [f"{name} varies in time, which a MizerParams cannot hold" for name in sorted(plan.timed)]
        + [f"its inputs are a sweep over {dim!r}, and not one model" for dim in plan.sweep]
    )
    source = Source(plan.start(), roles)
    columns, gears = parameters.species_columns(source, model.observations), find_gears(source)
    _refuse(value_obstacles(source, columns, gears))
    yields = columns.get("yield_observed", np.full(len(source.names), np.nan))
    interaction = source.shared("overlap")[:, :-1]
    return {
        "species_params": parameters.species_table(source, columns),
        "interaction": rates.by_species(source, {"predator": source.names}, interaction.T),
        "settings": parameters.settings_table(source, plan.amounts_per),
        **gear_tables(source, gears, yields),
        **rates.fish_tables(source),
        "pred_kernel": rates.kernel_table(source),
        "resource": rates.resource_table(source),
    }


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return '"' + value.replace('"', '""') + '"'
    # R can misread the last bit of a number that has only as many digits as Python needs.
    text = f"{float(value):.17g}"
    return _IN_R.get(text, text)


def _csv(table: rates.Table) -> bytes:
    rows = zip(*([heading, *column] for heading, column in table), strict=True)
    return "".join(",".join(map(_cell, row)) + "\n" for row in rows).encode()
