"""The R functions that a saved model names or holds, and the terms that we cannot reproduce.

To support an extension, add its names to `_reproduced`, and a part to `_mapping.PARTS`.
"""

from collections.abc import Iterator

from process_library import plankton, recruitment
from xsizespec.io.mizer import _resources, _thermizer
from xsizespec.io.mizer._params import Params
from xsizespec.io.rdata.values import RValue

# By name, or for mizer 1, which kept the function itself, by its code as `RValue.source` gives it.
RECRUITMENT: dict[str, type] = {
    "BevertonHoltRDD": recruitment.BevertonHolt,
    "srrBevertonHolt": recruitment.BevertonHolt,
    "/ rdi + 1 / rdi $ species_params r_max": recruitment.BevertonHolt,
    "/ * $ species_params r_max rdi + $ species_params r_max rdi": recruitment.BevertonHolt,
    "/ * rdi $ species_params r_max + rdi $ species_params r_max": recruitment.BevertonHolt,
    "noRDD": recruitment.Linear,
    "srrNone": recruitment.Linear,
    "rdi": recruitment.Linear,
    "constantRDD": recruitment.Constant,
    "srrConstant": recruitment.Constant,
    "$ species_params constant_recruitment": recruitment.Constant,
    "RickerRDD": recruitment.Ricker,
    "srrRicker": recruitment.Ricker,
    "SheperdRDD": recruitment.Shepherd,
    "srrSheperd": recruitment.Shepherd,
}
RESOURCE: dict[str, type] = {
    "resource_semichemostat": plankton.SemiChemostat,
    "plankton_semichemostat": plankton.SemiChemostat,
    "<- tmp / * @ params rr_pp @ params cc_pp + @ params rr_pp $ rates plankton_mort - tmp * - "
    "tmp n_pp exp * - + @ params rr_pp $ rates plankton_mort dt": plankton.SemiChemostat,
    "resource_logistic": plankton.Logistic,
    "resource_constant": plankton.Constant,
    "plankton_constant": plankton.Constant,
    "n_pp": plankton.Constant,
}

_HARMLESS_EXTENSIONS = {"mizerExperimental"}  # it has tools, and changes no rate
_COMPONENTS = ("other_dynamics", "other_encounter", "other_mort", "other_pred_mort")
_OWN_COMPONENTS = (("other_dynamics", "MR"), ("other_mort", "starvation"))
_FORKS_SLOTS = {"rho", "t_ref", "emigration"}
# Any other slot that holds something is a fork's.
_SLOTS = {
    *("w", "dw", "w_full", "dw_full", "w_min_idx", "initial_n", "initial_n_pp", "initial_effort"),
    *("search_vol", "intake_max", "metab", "std_metab", "activity", "psi", "maturity", "mu_b"),
    *("pred_kernel", "ft_pred_kernel_e", "ft_pred_kernel_p", "ft_pred_kernel_d", "ft_mask"),
    *("ext_encounter", "ext_diffusion", "diffusion", "use_predation_diffusion", "second_order_w"),
    *("rr_pp", "cc_pp", "resource_dynamics", "resource_params"),
    *("plankton_dynamics", "plankton_params", "srr", "rates_funcs"),
    *("species_params", "given_species_params", "interaction"),
    *("gear_params", "selectivity", "catchability", "n", "p", "q", "f0", "kappa", "lambda"),
    *(*_COMPONENTS, "other_params", "initial_n_other", "initial_B", "sc", "A"),
    *("linecolour", "linetype", "metadata", "mizer_version", "extensions"),
    *("time_created", "time_modified", "class", "comment", ".S3Class"),
}


def _identity(function: RValue) -> str:
    if function.is_function:
        return " ".join(function.source().split()).replace("R_max", "r_max")
    return "".join(function.texts()[:1])


def _recruitment(params: Params) -> RValue | None:
    return params.slots.get("srr") or dict(params.entries("rates_funcs")).get("RDD")


def _resource(params: Params) -> RValue | None:
    if "plankton_dynamics" in params.slots:
        return params.slots["plankton_dynamics"]
    return params.slots["resource_dynamics"] if params.text("resource_dynamics") else None


def recruitment_class(params: Params) -> type:
    function = _recruitment(params)
    return RECRUITMENT[_identity(function)] if function else recruitment.BevertonHolt


def resource_class(params: Params) -> type:
    function = _resource(params)
    return RESOURCE[_identity(function)] if function else plankton.SemiChemostat


def starves(params: Params) -> bool:
    """Whether it has the mortality of mizerStarvation, under its old or its new name."""
    return params.inside("other_mort").text("starvation") in ("getStarvMort", "starvMort")


def _reproduced(params: Params) -> set[str]:
    """The classes, extensions, functions and components beyond mizer's that we have."""
    names = _thermizer.functions(params) | _resources.names_used(params)
    return names | ({"mizerStarvation", "starvation"} if starves(params) else set())


def _clashes(params: Params) -> Iterator[str]:
    """Extensions that we have, but not in this form or combination."""
    yield from _thermizer.obstacles(params)
    yield from _resources.obstacles(params)
    if _thermizer.functions(params) - {_thermizer.PLANKTON}:
        if _resources.names_used(params):
            yield "therMizer together with mizerMR"
        if starves(params):
            yield "therMizer together with mizerStarvation"


def foreign_class(value: RValue, params: Params) -> Iterator[str]:
    name, package = value.labels("class")[0], "".join(value.attributes["class"].labels("package"))
    if name in _resources.names_used(params):
        return
    if name not in ("MizerParams", "MizerSim") or package not in ("mizer", ""):
        yield f"the class {name}" + (f" of the package {package}" if package else "")


def _functions(params: Params) -> Iterator[str]:
    for rate, function in params.entries("rates_funcs"):
        name = _identity(function)
        if rate != "RDD" and name != f"mizer{rate}" and name not in _reproduced(params):
            origin = " (of therMizer)" if name.startswith("therMizer") else ""
            yield f"the rate function {'in ' + rate if function.is_function else name}{origin}"
    for found, known, what in [
        (_recruitment(params), RECRUITMENT, "recruitment"),
        (_resource(params), RESOURCE, "resource"),
    ]:
        if found and _identity(found) not in {*known, *_thermizer.functions(params)}:
            slot = "srr" if what == "recruitment" else "plankton_dynamics"
            name = f"written as R code in {slot}" if found.is_function else _identity(found)
            yield f"the {what} function {name}"


def _holds_something(params: Params, slot: str) -> bool:
    value = params.slots[slot]
    return bool(params.is_nonzero(slot) or value.is_function or value.items() or any(value.texts()))


def notes_on(params: Params) -> list[str]:
    """The attributes that were put on the finished object, as `steady()` does with its verdict.

    R keeps them after the class, and the slots before it. But a fork may have added a slot later,
    so code and values by size never pass for a note.
    """
    sizes = {params.numbers(grid).size for grid in ("w", "w_full")}
    later = list(params.slots)[list(params.slots).index("class") :]
    return [
        name
        for name in later
        if name not in _SLOTS | _FORKS_SLOTS
        and not params.slots[name].is_function
        and sizes.isdisjoint(params.numbers(name).shape)
    ]


def unsupported(params: Params) -> Iterator[str]:
    """Each thing in a model that would be left out of a run here, by its name."""
    if extensions := params.slots.get("extensions"):
        for name in extensions.labels() or extensions.texts():
            if name not in _HARMLESS_EXTENSIONS | _reproduced(params):
                yield f"the extension {name}"
    yield from _functions(params)
    yield from _clashes(params)
    # A late mizer 1 listed unstructured resources under resource_dynamics.
    slots = (*_COMPONENTS, "resource_dynamics")
    listed = [(slot, name) for slot in slots for name, _ in params.entries(slot)]
    ours = {item for item in _OWN_COMPONENTS if item[1] in _reproduced(params)}
    for name in dict.fromkeys(name for slot, name in listed if (slot, name) not in ours):
        yield f"the component {name}".strip()
    known = {*_SLOTS, *notes_on(params)}
    if own := [s for s in params.slots if s not in known and _holds_something(params, s)]:
        yield f"the slot{'s' * (len(own) > 1)} {', '.join(own)}"
    scheme = dict(params.entries("second_order_w"))
    if scheme or params.is_nonzero("second_order_w"):
        flux = "".join(scheme.pop("flux").texts()) if "flux" in scheme else "upwind"
        switches = [value.numbers() for value in scheme.values()]
        is_on = any(on is None or on.any() for on in switches)
        if flux != "upwind" or is_on or params.is_nonzero("second_order_w"):
            yield "mizer's second-order scheme (second_order_w)"
