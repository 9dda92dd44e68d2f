"""The roles that a sweep fills with several classes, and the model of each variant."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xsizespec.engine.inputs.variants import CLASS, VARIANT, Place, has_variants, split
from xsizespec.engine.model.catalogue import class_name, declared_class, library_classes
from xsizespec.engine.model.model import Model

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


def held(cls: type | None) -> Any:
    """A class as a setup holds it: by name if it is the library's, so that it can be saved."""
    if cls is None:
        return ""
    return class_name(cls) if library_classes().get(class_name(cls)) is cls else cls


def as_names(classes: xr.Variable) -> xr.Variable:
    names = [cls if isinstance(cls, str) else class_name(cls) for cls in classes.values.flat]
    return classes.copy(data=np.array(names, dtype=object).reshape(classes.shape))


def class_variables(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """By role."""
    variables = {str(name): variable for name, variable in dataset.variables.items()}
    return {n.removesuffix(CLASS): v for n, v in variables.items() if n.endswith(CLASS)}


def looked_up(role: str, cls: Any) -> type | None:
    if not isinstance(cls, str):
        return cls
    if cls and cls not in library_classes():
        raise ValueError(
            f"a case of {role!r} was {cls}, which is not in the library. Give the classes of "
            f"{role!r} again in sweep."
        )
    return library_classes().get(cls)


def model_at(dataset: xr.Dataset, place: Place, model: Model) -> Model:
    return model._varied(
        {
            role: looked_up(role, classes.isel(place, missing_dims="ignore").values.item())
            for role, classes in class_variables(dataset).items()
        }
    )


@contextmanager
def naming(variant: str) -> Iterator[None]:
    """Tell in which variant an error arose."""
    try:
        yield
    except Exception as error:
        if variant:
            error.add_note(f"This is in the variant {variant}.")
        raise


class Variant(NamedTuple):
    name: str
    place: Place
    setup: xr.Dataset
    model: Model


def variants(setup: Any, model: Model) -> Iterator[Variant]:
    """An ordinary setup has one, without a name."""
    if not has_variants(setup):
        yield Variant("", {}, setup, model)
        return
    for place, one in split(setup):
        name = setup.variables[VARIANT].isel(place).values.item()
        yield Variant(name, place, one, model_at(setup, place, model))
