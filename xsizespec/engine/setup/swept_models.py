"""Whole models in a sweep, and the models and classes with which earlier variants go on."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import xarray as xr

from xsizespec._messages import warn_user
from xsizespec.engine.compiler.contents import content_hash
from xsizespec.engine.model.catalogue import class_name, library_classes
from xsizespec.engine.model.model import Model, as_model
from xsizespec.engine.model.origin import Origin
from xsizespec.engine.model.wiring import HELPER_MODULES
from xsizespec.engine.results.record import Record
from xsizespec.engine.results.variants import VARIANT, class_for_role, class_variables
from xsizespec.engine.setup.initial import at_latest_time
from xsizespec.engine.setup.origins import origins_in
from xsizespec.engine.setup.recorded import recorded_model
from xsizespec.engine.setup.swept_roles import Cases

MODEL = "model"  # the key of `sweep`, and the dimension that it makes
Models = dict[Any, Model | None]  # by label. None stands for the one that `initial` records.


def swept_models(sweep: Any, model: Model) -> Models:
    if not isinstance(sweep, Mapping) or MODEL not in sweep:
        return {}
    given = sweep[MODEL]
    if isinstance(given, list | tuple):
        given = dict(enumerate(given))
    is_dict = isinstance(given, Mapping) and not isinstance(given, Model)
    if MODEL in model and not (is_dict and any(isinstance(x, Model) for x in given.values())):
        return {}  # it is the key of a user's process
    if not (is_dict and given):
        raise ValueError(
            f"the sweep of {MODEL!r} must be a dict of models, such as {{'Ricker': matched.model}}"
        )
    if len({isinstance(name, str) for name in given}) > 1:
        raise ValueError(f"the labels in the sweep of {MODEL!r} mix numbers and text")
    return {name: as_model(case) for name, case in given.items()}


def models_in(initial: Any) -> list[dict[str, Any]]:
    """For each variant of a sweep over models, the digests of its "own" model, of "all", and of
    the one that was "passed".
    """
    records = Record(initial).by_variant().values()
    return [found for record in records if (found := origins_in(record).get("models"))]


def goes_on_as_recorded(initial: Any, model: Model) -> bool:
    """Whether members of a sweep over models go on with their own, and not with this one.

    One that was selected goes on with this model if that was made from its own.
    """
    if not (digests := models_in(initial)):
        return False
    cases, owns = {*digests[0]["all"]}, {one["own"] for one in digests}
    is_selected = MODEL not in initial.dims and len(owns) == 1
    is_made_from_own = is_selected and owns <= {*model._ancestors}
    is_edit = is_made_from_own and model._digest not in owns
    if Origin.SWEPT in model._origin(MODEL) or (model._lineage_digest in cases and not is_edit):
        return True
    # The model that was passed for the whole sweep may be meant as an edit, or as any one.
    was_passed = model._lineage_digest == digests[0]["passed"]
    if is_made_from_own and not was_passed:
        return False
    if model._digest in cases and (cases.isdisjoint(model._ancestors) or owns == {model._digest}):
        return True  # a case, made anew
    warn_user(
        "initial is from a sweep over models, and each member goes on with its own, not with the "
        f"one given here. To change them, give edited ones in sweep, under {MODEL!r}."
    )
    return True


def carried_models(initial: Any, models: Models) -> Models:
    """Put the models in the order of an earlier result's, whose labels go on."""
    if not (models_in(initial) and MODEL in initial.dims):
        return models
    labels = initial[MODEL].values.tolist()
    if models and {*models} != {*labels}:
        raise ValueError(
            f"initial has the models {labels}, and sweep has {list(models)}. Select one of them "
            "from initial, or give the same labels."
        )
    return {name: models.get(name) for name in labels}


def namesakes(models: Iterable[Model]) -> list[str]:
    """Find the names that stand for several classes, which a result cannot tell apart."""
    by_name = defaultdict(set)
    for cls in (cls for model in models for cls in model._chosen.values()):
        by_name[class_name(cls)].add(cls)
    shared = {name: classes for name, classes in by_name.items() if len(classes) > 1}
    return sorted(
        n for n, each in shared.items() if len({content_hash(c).digest for c in each}) > 1
    )


def namesakes_in(result: Any) -> set[str]:
    records = Record(result).by_variant().values()
    return {name for record in records for name in origins_in(record).get("namesakes", ())}


def model_of_start(start: xr.Dataset, known: list[type], passed: Model) -> Model:
    """Make the model that one variant of a result ended with. `known` has the user's classes.

    If the model that was `passed` is that variant's own, it has the rest of its forcings.
    """
    classes, by_name = {}, library_classes() | {class_name(cls): cls for cls in known}
    ambiguous = namesakes_in(start)
    for key, name in Record(start).fact("processes").items():
        if name not in by_name or name in ambiguous:
            cause = "the name of several classes" if name in by_name else "not in the library"
            raise ValueError(
                f"a model of initial had {name}, which is {cause}. Give the models again in sweep, "
                f"under {MODEL!r}."
            )
        if by_name[name].__module__ not in HELPER_MODULES:
            classes[key] = by_name[name]
    model, facts = recorded_model(classes, at_latest_time(start), states=False), origins_in(start)
    if facts["models"]["own"] != passed._digest:
        return model
    forced = {*facts.get("forced", ())} - {*facts.get("given", ())}
    forcings = {name: value for name, value in passed.reference_inputs.items() if name in forced}
    return model._with_inputs({**model.reference_inputs, **forcings}, {})


def own_class_name(model: Model, role: str) -> str:
    return class_name(model._chosen[role]) if role in model._chosen else ""


def swept_classes_in(result: Any) -> dict[str, str]:
    """Name, for each role that was swept, the class that the model itself had."""
    return origins_in(next(iter(Record(result).by_variant().values()))).get("in_model", {})


def selected_classes(
    initial: Any, model: Model, roles: Mapping[str, Cases], of_models: bool
) -> dict[str, Any]:
    """Find the classes that were selected from a sweep, where the model has others.

    A role that the user has swapped since then keeps its new class. In a sweep `of_models`, the
    classes hold whatever this model has.
    """
    if not Record(initial).has_variants or VARIANT not in (plain := Record(initial).plain()):
        return {}
    first = Record(plain).by_variant().get(plain[VARIANT].values.flat[0])
    in_model, variables, found = swept_classes_in(plain), class_variables(plain), {}
    for role in {*in_model, *variables} - {*roles} if first else ():
        name, own = first.process(role), own_class_name(model, role)  # type: ignore[union-attr]
        if (name == own and not of_models) or (role in variables and variables[role].dims):
            continue
        is_unswapped = in_model.get(role) == own or Origin.SWEPT in model._origin(role)
        if role in in_model and (of_models or is_unswapped):
            found[role] = model._chosen.get(role) if name == own else class_for_role(role, name)
        elif not (in_model or models_in(plain)):  # earlier releases did not record the model's
            warn_user(
                f"initial had {name or 'no process'} as its {role!r}, and this run has "
                f"{own or 'none'}. To go on with it, swap it in with model.update_processes."
            )
    return dict(sorted(found.items()))


def warn_of_stand_in_classes(model: Model, initial: Any, swept: set[str]) -> None:
    """Warn of the classes that a rebuilt model has only from the first variant of a sweep."""
    if Record(initial).has_variants:
        swept = swept | {
            *class_variables(initial),
            *swept_classes_in(initial),
            *[MODEL] * bool(models_in(initial)),
        }
    for role in () if MODEL in swept else sorted({*model._chosen, MODEL} - swept):
        if Origin.SWEPT in model._origin(role):
            warn_user(
                f"this model was rebuilt from a sweep over {role!r}, and has only the first case. "
                "Sweep that again, or rebuild the member that you mean."
            )
