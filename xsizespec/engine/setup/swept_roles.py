"""The roles that a sweep fills with several classes, and the model of each variant."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import xarray as xr

from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.model import Model
from xsizespec.engine.results.variants import Place, class_for_role, class_variables

Cases = dict[Any, type | None]


def _cases(role: str, given: Any) -> Cases | None:
    """A role's classes by label, or None if what is given is values for its inputs."""
    if isinstance(given, type):
        raise ValueError(
            f"the sweep of {role} must be a dict of classes. For one, use model.update_processes."
        )
    if not isinstance(given, Mapping | list | tuple):
        return None
    cases = list(given.values() if isinstance(given, Mapping) else given)
    if not cases:
        raise ValueError(f"the sweep of {role} is empty")
    if not any(case is None or isinstance(case, type) for case in cases):
        return None
    classes = [case if case is None else declared_class(case) for case in cases]
    if isinstance(given, Mapping):
        if len({isinstance(label, str) for label in given}) > 1:
            raise ValueError(f"the labels in the sweep of {role} mix numbers and text")
        return dict(zip(given, classes, strict=True))
    named = {"none" if cls is None else cls.__name__: cls for cls in classes}
    if len(named) < len(classes):
        raise ValueError(f"the sweep of {role} has two classes of one name; label them in a dict")
    return named


def swept_roles(sweep: Any) -> dict[str, Cases]:
    """The keys of `sweep` that are roles, each with its classes."""
    keys = sweep if isinstance(sweep, Mapping) else ()
    found = {k: _cases(k, sweep[k]) for k in keys if isinstance(k, str) and "__" not in k}
    return {role: cases for role, cases in found.items() if cases}


def role_dim(role: str, model: Model) -> str:
    taken = role in (*model._composition.dims, "time", "status", "reason")
    return f"{role}_case" if taken else role


def model_at(dataset: xr.Dataset, place: Place, model: Model) -> Model:
    return model._varied(
        {
            role: class_for_role(role, classes.isel(place, missing_dims="ignore").values.item())
            for role, classes in class_variables(dataset).items()
        }
    )


@contextmanager
def naming(variant: str) -> Iterator[None]:
    """Add to any error in this block the variant in which it arose."""
    try:
        yield
    except Exception as error:
        if variant:
            error.add_note(f"This is in the variant {variant}.")
        raise
