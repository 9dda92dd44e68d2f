"""The processes that mizer has, and which of a model's play each of their roles."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import attr

from process_library import (
    balance,
    community,
    encounter,
    feeding,
    fishing,
    grid,
    growth,
    large_animals,
    metabolism,
    mortality,
    plankton,
    predation,
    preference,
    recruitment,
    reproduction,
    solver,
    species,
    transport,
)
from xsizespec.engine.api import Composition, declared_class, reach

# mizer's functions, and the column of its species table that each input becomes.
RECRUITMENT: dict[type, tuple[str, dict[str, str]]] = {
    recruitment.BevertonHolt: ("BevertonHoltRDD", {"maximum": "R_max"}),
    recruitment.Ricker: ("RickerRDD", {"crowding": "ricker_b"}),
    recruitment.Shepherd: ("SheperdRDD", {"crowding": "sheperd_b", "power": "sheperd_c"}),
    recruitment.Constant: ("constantRDD", {"level": "constant_reproduction"}),
    recruitment.Linear: ("noRDD", {}),
}
RESOURCE: dict[type, str] = {
    plankton.SemiChemostat: "resource_semichemostat",
    plankton.Logistic: "resource_logistic",
    plankton.Constant: "resource_constant",
    plankton.Absent: "resource_constant",
}
DIFFUSIVE: tuple[type, ...] = (transport.Diffusive, transport.DiffusiveFromFeeding)

# mizer has exactly one process in each of these roles.
_SINGLE: dict[str, tuple[type, ...]] = {
    "species": (species.Traits, species.Series),
    "grid": (grid.SpeciesRange, grid.Prescribed),
    "community": (
        *(community.Juveniles, community.Prescribed),
        *(community.PowerLaw, community.StationaryPowerLaw),
    ),
    "preference": (
        *(preference.BySpecies, preference.Lognormal),
        *(preference.Gamma, preference.DoubleSigmoid),
    ),
    "encounter": (encounter.Allometric, encounter.WithExternalFood),
    "feeding": (feeding.HollingII, feeding.Linear),
    "predation": (predation.FromFeeding,),
    "growth": (growth.Allocation,),
    "reproduction": (reproduction.FromBudget,),
    "recruitment": (*RECRUITMENT,),
    "plankton": (*RESOURCE,),
    # On mizer's grid a jump to the next class is as long as the class is wide.
    "transport": (transport.Upwind, transport.Jump, *DIFFUSIVE),
    "large_animals": (large_animals.Outflow,),
    "balance": (balance.Balance,),
    "solver": (solver.SemiImplicit, solver.Tridiagonal, solver.ForwardStates),
}
# Any number of these add up to one of its arrays.
_ADDED: dict[str, tuple[type, ...]] = {
    "external_food": (encounter.ExternalFood,),
    "metabolism": (metabolism.Allometric, metabolism.WithActivity),
    "mortality": (
        mortality.Background,
        mortality.SignedBackground,
        mortality.Allometric,
        mortality.Prescribed,
    ),
    "fishing": (fishing.Gears, fishing.Unbalanced, fishing.Balanced, fishing.LogLinear),
    "no fishing": (fishing.Unfished,),
}
_WIRING = ("var_type", "intent", "dims", "global_name", "group", "groups")


class Process(NamedTuple):
    key: str
    cls: type  # the library's class, also where the model has a subclass of it


Roles = dict[str, list[Process]]


def _wiring(cls: type) -> dict[str, list[Any]]:
    return {field.name: [field.metadata.get(k) for k in _WIRING] for field in attr.fields(cls)}


def _runs_as(cls: type, known: type) -> bool:
    """Whether a class is the known one, or a subclass with the same code and variables."""
    return cls is known or (
        issubclass(cls, known) and reach(cls) == reach(known) and _wiring(cls) == _wiring(known)
    )


def find_roles(composition: Composition) -> Roles:
    """Sort the processes that mizer has by their role, whatever their keys."""
    classes = {key: declared_class(cls) for key, cls in sorted(composition.classes.items())}
    return {
        role: [Process(key, k) for key, cls in classes.items() for k in known if _runs_as(cls, k)]
        for role, known in (_SINGLE | _ADDED).items()
    }


def process_obstacles(composition: Composition, roles: Roles) -> Iterator[str]:
    """Name each process that mizer lacks, and each role that it would fill differently."""

    def named(key: str) -> str:
        return f"{key!r} ({composition.label(key)})"

    placed = {process.key for found in roles.values() for process in found}
    lacking = sorted(composition.classes.keys() - placed)
    yield from (f"mizer lacks the process {named(key)}" for key in lacking)
    for role in _SINGLE:
        if len(roles[role]) > 1:
            keys = " and ".join(named(process.key) for process in roles[role])
            yield f"mizer has only one process for {role}, and the model has {keys}"
        elif not (roles[role] or lacking):
            yield f"mizer needs a process for {role}, and the model has none"
    for key, cls in roles["solver"]:
        for other in [*roles["transport"], *roles["plankton"]]:
            if other.cls in (*DIFFUSIVE, plankton.Logistic) and cls is not solver.Tridiagonal:
                yield f"mizer steps {named(other.key)} as solver.Tridiagonal does, not {named(key)}"
