"""Finds the model in a file, and refuses it or returns it."""

import os
import warnings
from pathlib import Path
from typing import Literal

from xsizespec._messages import nearest, warn_user
from xsizespec.engine.api import Model, create_setup
from xsizespec.io.mizer._functions import foreign_class, notes_on, unsupported
from xsizespec.io.mizer._mapping import to_model
from xsizespec.io.mizer._params import Params
from xsizespec.io.mizer._runs import departure_from_run, take_run
from xsizespec.io.rdata.files import read_objects
from xsizespec.io.rdata.values import RValue

_LISTED = 12  # names in a message


def read_mizer(
    path: str | os.PathLike[str],
    name: str | None = None,
    *,
    at: float | Literal["start", "end", "params"] | None = None,
) -> Model:
    """Read the model in a `MizerParams` or `MizerSim` that R saved. R is not needed.

    Models of therMizer, mizerMR and mizerStarvation are read too. An extension or a rate function
    that cannot be reproduced is refused by name.

    Parameters
    ----------
    path : str or path
        An .rds, .rda or .RData file of mizer 1 to 3.
    name : str, optional
        The object to read, if the file holds several models.
    at : float, "start", "end" or "params", optional
        For a `MizerSim`. "start" repeats the run, with its step and its effort over time. A saved
        time or "end" takes the state and the effort of that time. "params" reads only the
        `MizerParams` inside it. The default is "start" if the run has recorded its step, and
        otherwise "params".

    Returns
    -------
    Model
        It starts from the file's state and effort. It has the species table as its `species__*`
        inputs, and what was observed as `observations`. Where a stored array is not what the
        table's formula gives, the array is used, and changing a trait behind it gives a warning.

    Examples
    --------
    >>> model = xss.read_mizer("my_sea.rds")  # doctest: +SKIP
    >>> out = xss.run(xss.create_setup(model, years=50), model)  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a file, not a {type(path).__name__}")
    path = Path(path).expanduser()
    objects = read_objects(path)
    try:
        model, notes = _model(_chosen(objects, name), at)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the user's own setup will give them
            create_setup(model, years=1)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except RecursionError:
        raise ValueError(f"{path} is damaged: it has attributes that refer to themselves") from None
    for note in notes:
        warn_user(f"{path.name}: {note}")
    return model


def _is_sim(value: RValue) -> bool:
    return bool(value.labels("class")) and {"params", "n", "n_pp"} <= value.attributes.keys()


def _is_model(value: RValue) -> bool:
    classes = value.labels("class")
    has_slots = {"w_full", "species_params"} <= value.attributes.keys()
    return _is_sim(value) or "MizerParams" in classes or (bool(classes) and has_slots)


def _listing(names: list[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + more


def _chosen(objects: dict[str, RValue], name: str | None) -> RValue:
    found = {key: value for key, value in objects.items() if _is_model(value)}
    # People also save lists of models, such as one for each scenario.
    for key, value in objects.items():
        for place, (label, item) in enumerate(value.items(), 1):
            if _is_model(item):
                full = f"{key}${label or place}".removeprefix("$")
                found[f"{key}${place}".removeprefix("$") if full in found else full] = item
    if not found:
        held = [
            f"{key or 'one object'} ({(value.labels('class') or ['no class'])[0]})"
            for key, value in objects.items()
        ]
        raise ValueError(f"it holds no MizerParams or MizerSim, but {_listing(held) or 'nothing'}")
    names = _listing([repr(key) for key in found])
    if name is None:
        if len(found) > 1:
            raise ValueError(f"it holds several models: {names}. Choose one with name=.")
        return next(iter(found.values()))
    if name not in found:
        advice = "Leave name out." if "" in found else f"It has {names}."
        raise ValueError(f"it holds no model named {name!r}. {advice}{nearest(str(name), found)}")
    return found[name]


def _model(value: RValue, at: float | str | None) -> tuple[Model, list[str]]:
    inner = value.attributes["params"] if _is_sim(value) else value
    if not _is_model(inner):
        raise ValueError("its slot params holds no MizerParams")
    params = Params(inner)
    lacking = [*foreign_class(inner, params)] or [*foreign_class(value, params)]
    if lacking := [*lacking, *unsupported(params)]:
        raise ValueError(
            f"it needs what cannot be reproduced here: {'; '.join(lacking)}. A run without that "
            "would be another model."
        )
    if not {"ft_pred_kernel_e", "initial_n"} <= params.slots.keys():
        raise ValueError("it is from before mizer 1.0, or is incomplete. Build it anew in mizer.")
    params.read_sizes()
    if at is not None and not _is_sim(value):
        raise ValueError("at= is for a MizerSim, and this is a MizerParams")
    notes = take_run(Params(value), params, at) if _is_sim(value) and at != "params" else []
    for name in notes_on(params):
        if params.is_nonzero(name) and not params.slots[name].labels("class"):  # such as a date
            notes.append(f"its attribute {name} is ignored, as mizer itself does not read it")
    model, of_parts = to_model(params)
    if params.start_time is not None and at in (None, "start") and not notes:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the user's own run will give them
            notes = departure_from_run(model, Params(value), params)
    return model, notes + of_parts
