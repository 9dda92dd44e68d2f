"""The species and the gears of a model, and the input that names each."""

from typing import NamedTuple

from xsizespec._messages import listed, nearest
from xsizespec.engine.api import Model, Own, create_setup


class Axis(NamedTuple):
    dim: str
    input: str
    names: list[str]

    @property
    def advice_for_none(self) -> str:
        return " To stop fishing, set fishing__effort to 0." * (self.dim == "gear")

    def require(self, name: str) -> None:
        if name not in self.names:
            advice = nearest(str(name), self.names) or f" It has {listed(self.names, 12)}."
            raise ValueError(f"the model has no {self.dim} {name!r}.{advice}")


def named_axes(model: Model) -> dict[str, Axis]:
    if not (labels := Own(model).labels):
        create_setup(model)  # which says what the model lacks
    naming = [v for v in model._composition.inputs.values() if v.names_an_axis and v.widest]
    dims = {v.widest[0]: v.name for v in naming if v.widest[0] in labels}
    return {dim: Axis(dim, name, list(map(str, labels[dim]))) for dim, name in dims.items()}


def own_axis(model: Model, dim: str, call: str) -> Axis:
    if axis := named_axes(model).get(dim):
        return axis
    role, cls = ("species", "species.Traits") if dim == "species" else ("fishing", "fishing.Gears")
    has = f"is {model._composition.label(role)}" if role in model else "is missing"
    raise ValueError(
        f"{call} needs a model that names each {dim}, and its {role!r} {has}. Swap in {cls} with "
        "model.update_processes."
    )
