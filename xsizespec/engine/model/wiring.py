"""Checks, when a model is built, that its processes fit together."""

from collections.abc import Callable, Iterable, Mapping

from xsimlab.variable import VarIntent, VarType

from process_library._shared import CONSUMERS
from process_library.kit._exchange import Exchange
from process_library.kit._groups import GROUPS, group_facts, needs_no_reader
from process_library.kit._hooks import after_initialize, hooked, is_base
from process_library.kit._process_facts import process_facts
from process_library.kit._spec import SPEC
from xsizespec._messages import nearest
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import Metadata, declared_variables, label, library_processes
from xsizespec.engine.model.code import reach
from xsizespec.engine.model.rate_units import doubts_about_units

# See `with_helpers`.
HELPER_MODULES = ("process_library.totals", "process_library.random", "process_library._carrying")


def _provides(variable: Metadata) -> str | None:
    return None if variable["var_type"] is VarType.GLOBAL else variable.get("global_name")


def _reads(variable: Metadata) -> set[tuple[str, str]]:
    if variable["var_type"] is VarType.GLOBAL:
        return {("variable", variable["global_name"])}
    return {("group", variable["group"])} if "group" in variable else set()


def _roles_with(test: Callable[[Metadata], bool]) -> str:
    """Name the library's processes that have such a variable, or their module if all do."""
    modules: dict[str, dict[str, bool]] = {}
    for cls in library_processes():
        if is_base(cls):
            continue
        has = any(map(test, declared_variables(cls).values()))
        modules.setdefault(label(cls).rpartition(".")[0], {})[label(cls)] = has
    names = []
    for module, classes in modules.items():
        fitting = [name for name, has in classes.items() if has]
        names += (
            [f"a process of process_library.{module}"] if len(fitting) == len(classes) else fitting
        )
    return " or ".join(names)


def _missing(who: str, name: str, provided: Iterable[str]) -> ValueError:
    providers = _roles_with(lambda variable: _provides(variable) == name)
    advice = f" Add {providers}." if providers else nearest(name, provided)
    return ValueError(f"{who} needs {name!r}, which is missing from the model.{advice}")


def _unread(who: str, offers: set[tuple[str, str]]) -> ValueError:
    kind, name = min(offers)
    readers = _roles_with(lambda variable: bool(_reads(variable) & offers))
    advice = f" Add {readers}." if readers else nearest(name, GROUPS)
    return ValueError(
        f"{who} gives the {kind} {name!r}, but a process that uses it is missing from the "
        f"model.{advice}"
    )


def _fits(variable: Metadata, group: str) -> bool:
    """Whether a variable has dims that its group allows."""
    shapes = variable.get("dims")
    if shapes is None or group not in GROUPS:
        return True
    if SPEC in variable and variable[SPEC].broadcast:
        shapes = [max(shapes, key=len)]
    return all(dims in GROUPS[group].dims for dims in shapes)


def _unlabelled_dims(variables: list[Metadata]) -> set[str]:
    """The dims that terms of the library's groups lie along, and that no process labels."""
    terms = (v for v in variables if not GROUPS.keys().isdisjoint(v.get("groups", ())))
    labelled = {v["dims"][0][0] for v in variables if v["var_type"] is VarType.INDEX}
    return {dim for v in terms for dims in v.get("dims", ()) for dim in dims} - labelled


def _check_bound_readers(classes: Mapping[str, type], group: str, term: str) -> None:
    """Refuse a process that must read a group, which has this term, and does not declare it."""
    facts = group_facts(group)
    for key, cls in classes.items() if facts.binds_roles else ():
        own = declared_variables(cls).values()
        names = {name for v in own for _, name in _reads(v)}
        names |= {name for v in own for name in v.get("groups", ())}
        is_bound = key in facts.binds_roles or any(map(names.issuperset, facts.binds_users_of))
        if is_bound and group not in names:
            raise ValueError(
                f"process {key!r} ({label(cls)}) does not read the group {group!r}, so it would "
                f"ignore {term}. Swap in a process that does. In one of your own, declare "
                f"xs.group({group!r}) and multiply by its kit.product."
            )


def _checked_exchange(who: str, cls: type) -> str:
    if hasattr(cls, "finalize_step") or hooked(cls, after_initialize):
        raise ValueError(
            f"{who} is an exchange, which can have no finalize_step and no kit.after_initialize. "
            "Put that in another process."
        )
    own = declared_variables(cls)
    for name, variable in own.items():
        if "group" in variable and name not in declared_variables(Exchange):
            raise ValueError(f"{who} is an exchange, so declare {name} with kit.gathered")
        if variable["var_type"] in (VarType.ON_DEMAND, VarType.INDEX):
            raise ValueError(f"{who} is an exchange, so {name} must be in another process")
        switch = variable[SPEC].only_if if SPEC in variable else ""
        if switch and own.get(switch, {}).get("intent") is not VarIntent.IN:
            raise ValueError(f"{who}: only_if names {switch!r}, which is none of its inputs")
    return who


def with_helpers(classes: Mapping[str, type]) -> dict[str, type]:
    """Add the library's processes that provide what is asked for by name, or seed what is drawn."""
    variables = [v for cls in classes.values() for v in declared_variables(cls).values()]
    provided = set(map(_provides, variables))
    asked = {name for v in variables for kind, name in _reads(v) if kind == "variable"} - provided
    helpers: dict[str, type] = {}
    if asked and CONSUMERS.first in provided:
        from process_library import totals

        by_name = {
            name: cls
            for cls in (getattr(totals, name) for name in totals.__all__)
            for name in map(_provides, declared_variables(cls).values())
            if name
        }
        helpers |= {f"total_{name}": by_name[name] for name in asked & by_name.keys()}
    if (dims := _unlabelled_dims(variables)) and CONSUMERS.first in provided:
        from process_library.totals import LABELS_BY_DIM

        helpers |= {f"{dim}_labels": LABELS_BY_DIM[dim] for dim in dims & LABELS_BY_DIM.keys()}
    specs = [v[SPEC] for v in variables if SPEC in v]
    if any(spec.in_eggs is not None for spec in specs):
        from process_library._carrying import Carrying, Eating

        if CONSUMERS.gain not in provided:
            raise ValueError("kit.carried needs a model whose fish grow through size classes")
        helpers["what_fish_carry"] = Carrying
        if any(spec.eaten for spec in specs):
            reads = (item for v in declared_variables(Eating).values() for item in _reads(v))
            if lacking := {name for kind, name in reads if kind == "variable"} - provided:
                raise ValueError(
                    "kit.eaten needs a model whose fish eat by a preference and a feeding process, "
                    f"and this one has no {min(lacking)!r}"
                )
            helpers["what_prey_carry"] = Eating
    takes_seed = any(process_facts(cls).takes_seed for cls in classes.values())
    if takes_seed or any(reach(cls).draws for cls in classes.values() if not in_library(cls)):
        from process_library import random

        if not any(SPEC in v and v[SPEC].seeds for v in variables):
            helpers["random"] = random.Seeded
    return {**classes, **{key: cls for key, cls in helpers.items() if key not in classes}}


def check_wiring(classes: Mapping[str, type], advise: bool = True) -> list[str]:
    """Refuse processes that do not fit together, and return what to warn of.

    To `advise` on a remedy, a refusal searches the whole library, which is slow.
    """
    doubts = []
    for key, cls in classes.items():
        if is_base(cls):
            raise ValueError(
                f"process {key!r} ({label(cls)}) is a base class, and its mechanism is missing"
            )
    exchanges = {
        _checked_exchange(f"process {key!r} ({label(cls)})", cls)
        for key, cls in classes.items()
        if process_facts(cls).is_exchange
    }
    variables = [
        (f"process {key!r} ({label(cls)})", name, variable)
        for key, cls in classes.items()
        for name, variable in declared_variables(cls).items()
    ]
    provided: dict[str, str] = {}
    for who, _, variable in variables:
        if (shared := _provides(variable)) and provided.setdefault(shared, who) != who:
            raise ValueError(
                f"{provided[shared]} and {who} both give {shared!r}. To replace one with the "
                "other, use its key."
            )
    read = {item for _, _, variable in variables for item in _reads(variable)}
    for who, _, variable in variables:
        if variable["var_type"] is VarType.GLOBAL and variable["global_name"] not in provided:
            raise _missing(who, variable["global_name"], provided) if advise else ValueError(who)
    for who, name, variable in variables:
        groups = variable.get("groups", ())
        for group in groups:
            _check_bound_readers(classes, group, f"{name} of {who}")
            if ("group", group) in read and not _fits(variable, group):
                allowed = " or ".join(map(str, GROUPS[group].dims))
                raise ValueError(
                    f"{who}: {name} joins the group {group!r}, so it needs dims={allowed}"
                )
        doubts += doubts_about_units(who, name, variable)
        unshared = not (groups or variable.get("global_name"))
        counts = name in GROUPS and ("group", name) in {
            item for other, _, v in variables if other != who for item in _reads(v)
        }
        if unshared and counts and variable["intent"] is VarIntent.OUT:
            doubts.append(
                f"{who}: {name} has no effect on the model; to count it, add groups={name!r}"
            )
        offers = {
            ("group", group)
            for group in groups
            if not (needs_no_reader(group) or group_facts(group).may_go_unread)
        }
        if SPEC in variable and variable[SPEC].needs_reader:
            offers.add(("variable", variable["global_name"]))
        # As with eggs, which some models lack. A run says so if the exchange was to act on them.
        is_optional = who in exchanges and all(group_facts(g).if_ignored == "allow" for g in groups)
        if offers and not offers & read and not is_optional:
            raise _unread(who, offers) if advise else ValueError(who)
    solvers = [key for key, cls in classes.items() if "step_control" in declared_variables(cls)]
    if len(solvers) != 1:
        raise ValueError(
            "a size-spectrum model needs one process of process_library.solver, and this has "
            f"{len(solvers)}. "
            "Run other xarray-simlab models with setup.xsimlab.run(model=model)."
        )
    return doubts
