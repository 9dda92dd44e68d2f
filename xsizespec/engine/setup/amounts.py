"""How much water a setup stands for. Its model says so, unless an attribute overrules that."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.model.amounts import SPACE, true_units
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.model import Model
from xsizespec.engine.results.format import PER

_SETTING_UP: ContextVar[tuple[Composition, str] | None] = ContextVar("setting_up", default=None)


def checked_per(per: Any) -> str:
    if not isinstance(per, str) or (per and not SPACE.fullmatch(per)):
        raise ValueError(
            f"the attribute {PER} must be a unit such as 'm3' or 'm2', or '' for a whole sea, not "
            f"{per!r}"
        )
    return per


def with_amounts_per(model: Model, per: str) -> Model:
    """Return the same model, standing for this much water."""
    if checked_per(per) != model._amounts_per:
        model = model._with_inputs(model.reference_inputs, {})
        model._amounts_per = per
    return model


def _stated_in_attrs(data: Mapping[str, Any]) -> dict[str, str]:
    return {
        name: checked_per(values.attrs[PER])
        for name, values in data.items()
        if isinstance(values, xr.Dataset | xr.DataArray) and PER in values.attrs
    }


def _in_words(per: str) -> str:
    return f"per {per}" if per else "for a whole sea"


def stated_by(inputs: Mapping[str, Any], initial: Any) -> dict[str, str]:
    """Return the attribute for the water that a setup's inputs or `initial` state, if any."""
    stated = list(_stated_in_attrs({**inputs, "initial": initial}).items())
    for name, per in stated[1:]:
        if per != stated[0][1]:
            raise ValueError(
                f"{stated[0][0]} is {_in_words(stated[0][1])}, but {name} is {_in_words(per)}, as "
                f"their attributes {PER} say. One run cannot have both."
            )
    return {PER: stated[0][1]} if stated else {}


def stated_per(inputs: Mapping[str, Any], model: Model) -> str:
    return stated_by(inputs, None).get(PER, model._amounts_per)


def warn_of_other_volumes(model: Model, inputs: Mapping[str, Any]) -> None:
    """Warn where an input stands for other water than the rates of the model were chosen for.

    A search rate for food per m3 is far too high for the same food per m2.
    """
    own, chosen = model._amounts_per, {name.partition("[")[0] for name in inputs}
    for name, per in _stated_in_attrs(inputs).items():
        if own and per != own:
            units = true_units(model._composition, own)
            for rate in sorted(model.reference_inputs.keys() - chosen):
                if units.get(rate, "").startswith(f"{own} "):
                    warn_user(
                        f"{name} is {_in_words(per)}, but {rate} still has the model's value, "
                        f"which is in {units[rate]}. Give one that suits amounts {_in_words(per)}."
                    )
            return


@contextmanager
def accepting_true_units(composition: Composition, per: str) -> Iterator[None]:
    """Accept, within this block, inputs with the units that a result would give them."""
    token = _SETTING_UP.set((composition, per))
    try:
        yield
    finally:
        _SETTING_UP.reset(token)


def also_accepted(name: str) -> str | None:
    now = _SETTING_UP.get()
    return true_units(*now).get(name) if now else None
