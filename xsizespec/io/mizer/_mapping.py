"""From mizer's slots to processes and their inputs, one part of the model at a time."""

import attr
import numpy as np

from process_library import (
    encounter,
    mortality,
    plankton,
    recruitment,
    resource,
    species,
    transport,
)
from process_library.kit._masses import count_below
from process_library.solver import Tridiagonal
from xsizespec.engine.api import Model
from xsizespec.io.mizer import _thermizer
from xsizespec.io.mizer._draft import Draft, same
from xsizespec.io.mizer._functions import recruitment_class, resource_class, starves
from xsizespec.io.mizer._gears import add_gears
from xsizespec.io.mizer._kernels import add_preference
from xsizespec.io.mizer._params import Params
from xsizespec.io.mizer._resources import add_resource, add_resources
from xsizespec.io.mizer._species import add_grid, add_observations, add_species, add_start
from xsizespec.io.mizer._ties import keep_below

_SPECTRA = ("species", "size")
_USUAL_DECLINE = attr.fields_dict(species.Traits)["decline"].default  # type: ignore[arg-type]


def _power_law(
    draft: Draft, coefficient: str, exponent: str | float, default: float = np.nan
) -> np.ndarray:
    """Compute a power law from the saved species table. It is NaN where that has a gap."""

    def trait(name: str, missing: float) -> np.ndarray:
        return np.reshape(np.asarray(draft.inputs.get(f"species__{name}", missing)), (-1, 1))

    factor = trait(coefficient, default)
    power = trait(exponent, np.nan) if isinstance(exponent, str) else exponent
    return np.where(factor == 0, 0.0, factor * draft.params.mass**power)


def _keep(draft: Draft, name: str, stored: np.ndarray, formula: np.ndarray | None) -> bool:
    if differs := draft.differs(stored, formula):
        draft.set(name, stored, *_SPECTRA)
    return differs


def _add_feeding(draft: Draft) -> None:
    params = draft.params
    _keep(draft, "encounter__curve", params.by_size("search_vol"), _power_law(draft, "gamma", "q"))
    most = params.by_size("intake_max")
    most[:, : params.below] = most[:, params.below, None]  # it must be positive everywhere
    _keep(draft, "feeding__curve", most, _power_law(draft, "h", "n"))
    external = (
        params.by_size("ext_encounter")
        if "ext_encounter" in params.slots
        else 0 * params.by_size("psi")
    )
    if _keep(draft, "external_food__curve", external, _power_law(draft, "e_ext", "n", 0.0)):
        draft.processes["encounter"] = encounter.Allometric
        draft.processes["external_food"] = encounter.ExternalFood


def _add_losses(draft: Draft) -> None:
    params = draft.params
    parts = ["std_metab", "activity"] if "std_metab" in params.slots else ["metab"]
    formula = _power_law(draft, "ks", "p") + _power_law(draft, "k", 1.0, 0.0)
    if _keep(draft, "metabolism__curve", np.sum([params.by_size(p) for p in parts], 0), formula):
        draft.inputs["metabolism__activity"] = 0.0  # mizer's array includes it
    if "mu_b" in params.slots:
        formula = _power_law(draft, "z0", 0.0) + _power_law(draft, "z_ext", "d", 0.0)
        stored = params.by_size("mu_b")
        if _keep(draft, "mortality__curve", stored, formula) and (stored < 0).any():
            draft.processes["mortality"] = mortality.SignedBackground


def _add_allocation(draft: Draft) -> None:
    params, (growth,) = draft.params, draft.formulas("growth")
    psi = params.by_size("psi")
    mature = params.by_size("maturity") if "maturity" in params.slots else None
    if draft.differs(psi, growth and growth.allocated) or (
        mature is not None and draft.differs(mature, growth.mature)
    ):
        # Both or neither, so that w_mat never moves the one without the other.
        draft.set("growth__allocation", psi, *_SPECTRA)
        if mature is not None or growth:
            draft.set("growth__maturity", growth.mature if mature is None else mature, *_SPECTRA)


def _add_recruitment(draft: Draft) -> None:
    params = draft.params
    draft.processes["recruitment"] = cls = recruitment_class(params)
    needed: dict[type, list[str]] = {
        recruitment.Ricker: ["ricker_b"],
        recruitment.Constant: ["constant_reproduction"],
        recruitment.Shepherd: ["sheperd_b", "sheperd_c"],
    }
    for name in needed.get(cls, []):
        if np.isnan(params.column(name)).any():
            raise ValueError(f"its recruitment function needs {name} for every species")
    if cls is recruitment.Shepherd:
        draft.set("recruitment__crowding", params.column("sheperd_b"), "species")
        draft.set("recruitment__power", params.column("sheperd_c"), "species")


def _fit_kappa(draft: Draft, density: np.ndarray) -> None:
    """Replace a kappa that is missing or long out of date, as new species are scaled to it."""
    if (filled := density > 0).any():
        powers = draft.params.mass ** draft.inputs.get("species__decline", _USUAL_DECLINE)
        kappa = float(np.median((density * powers)[filled]))
        if not 0.1 < draft.inputs.get("species__kappa", 0.0) / kappa < 10:
            draft.inputs["species__kappa"] = kappa


def _add_resource(draft: Draft) -> None:
    params, mass = draft.params, draft.params.mass
    if _thermizer.PLANKTON in _thermizer.functions(params):
        return
    draft.processes["plankton"] = cls = resource_class(params)
    start = params.array("initial_n_pp", mass.shape)
    if cls is plankton.Constant:
        draft.set("plankton__curve", start, "size")
        _fit_kappa(draft, start)
        return
    if cls is plankton.Logistic:
        draft.processes["solver"] = Tridiagonal
    regrowth, capacity = (params.array(slot, mass.shape) for slot in ("rr_pp", "cc_pp"))
    if cls is plankton.SemiChemostat and min(start.min(), capacity.min()) < 0:
        # Plankton is never negative. A semi-chemostat is linear, so that part can go by itself.
        available = np.nan_to_num(params.column("interaction_resource"), nan=1.0)
        parts = np.minimum(start, 0), regrowth, np.minimum(capacity, 0), available
        add_resource(draft, "plankton_deficit", resource.SignedSemiChemostat, *parts)
        start, capacity = np.maximum(start, 0), np.maximum(capacity, 0)
    draft.set("plankton__abundance", start * params.width, "size")
    kappa, decline, scaling = (
        draft.inputs.get(f"species__{name}", np.nan) for name in ("kappa", "decline", "scaling")
    )
    filled = len(np.trim_zeros((capacity > 0) | (start > 0), "b"))
    if filled and same(capacity, kappa * mass**-decline * (np.arange(len(mass)) < filled)):
        edges = np.append(mass, mass[-1] + params.width[-1])
        cutoff = params.resource("w_pp_cutoff")
        is_stated = count_below(edges, cutoff) == filled
        draft.inputs["plankton__max_mass"] = cutoff if is_stated else float(edges[filled])
    else:
        draft.set("plankton__capacity", capacity, "size")
        _fit_kappa(draft, capacity)
    rate = float(regrowth[0] / mass[0] ** (scaling - 1))
    rate = stated if abs((stated := params.resource("r_pp")) - rate) <= 1e-13 * rate else rate
    if same(regrowth[:filled], rate * mass[:filled] ** (scaling - 1)) and np.isfinite(rate):
        draft.inputs["plankton__regrowth"] = rate
    else:
        draft.set("plankton__regrowth_curve", regrowth, "size")


def _add_starvation(draft: Draft) -> None:
    if starves(draft.params):
        if np.isnan(coefficient := draft.params.column("starv_coef")).any():
            raise ValueError("its starvation mortality needs starv_coef for every species")
        draft.processes["starvation"] = mortality.Starvation
        draft.set("starvation__coefficient", coefficient, "species")


def _add_diffusion(draft: Draft) -> None:
    params = draft.params
    slot = next((s for s in ("ext_diffusion", "diffusion") if s in params.slots), "")
    from_feeding = params.is_nonzero("use_predation_diffusion")
    if from_feeding or params.is_nonzero(slot):
        cls = transport.DiffusiveFromFeeding if from_feeding else transport.Diffusive
        draft.processes |= {"transport": cls, "solver": Tridiagonal}
        stored = params.by_size(slot) if slot else 0 * params.by_size("psi")
        draft.set("transport__curve", stored, *_SPECTRA)
        # Only with diffusion does mizer end a species at the first class above its w_max.
        if (largest := draft.inputs.get("species__w_max")) is not None:
            draft.set("species__w_max", keep_below(largest.values, params.mass[:-1]), "species")


# In order: a part may use the inputs that earlier ones have set.
PARTS = (
    add_species,
    add_grid,
    _add_diffusion,
    add_start,
    add_preference,
    _add_feeding,
    _add_losses,
    _add_allocation,
    _add_recruitment,
    _add_resource,
    add_gears,
    add_observations,
    _add_starvation,
    _thermizer.add_thermizer,
    add_resources,
)


def to_model(params: Params) -> tuple[Model, list[str]]:
    """The model, and what its user should know of how it was read."""
    draft = Draft(params)
    with np.errstate(all="ignore"):  # a formula with a gap or an overflow just fails to match
        for part in PARTS:
            part(draft)
    return draft.model(), draft.notes
