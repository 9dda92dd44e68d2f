"""The options that all plot methods share, and the three kinds of plot that they lead to."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import xarray as xr

from xsizespec.plots.baselines import Indicator
from xsizespec.plots.content import Content, content
from xsizespec.plots.members import band_dims


@dataclass
class View:
    """The shared options of a plot. It imports matplotlib, which is slow, only when it draws."""

    ax: Any = None
    hue: str | None = None
    col: str | None = None
    baseline: Any = None
    band: Any = None
    quantiles: Any = (0.05, 0.95)
    options: dict[str, Any] = field(default_factory=dict)
    split_by: str = ""  # "gear" or "prey", if the indicator tells them apart

    def __post_init__(self) -> None:
        self.row, self.x = self.options.pop("row", None), self.options.pop("x", None)

    def names(self, dim: str) -> bool:
        """Whether the user has given this dimension a part in the plot."""
        selected = (
            self.baseline
            if isinstance(self.baseline, Mapping) and not isinstance(self.baseline, xr.Dataset)
            else ()
        )
        return dim in (self.hue, self.col, self.row, self.x, *band_dims(self.band), *selected)

    def _content(self, result: xr.Dataset, of: Indicator, axes: list[Any]) -> Content:
        roles = {"hue": self.hue} if len(axes) == 1 else {}
        roles |= {"col": self.col, "row": self.row}
        one_ax = self.ax is not None

        def named_truly(result: xr.Dataset) -> xr.DataArray:
            # Selecting a gear labels every variable, though most indicators are not of that gear.
            data = of(result)
            idle = {"gear", "prey", "trait", "edge"} - {self.split_by, *data.dims}
            return data.drop_vars(idle, errors="ignore")

        return content(
            result, named_truly, axes, roles, one_ax, self.baseline, self.band, self.quantiles
        )

    def over_time(self, result: xr.Dataset, of: Indicator, **defaults: Any) -> Any:
        from xsizespec.plots import lines

        return lines.draw(self._content(result, of, [self.x]), self.ax, self.options, **defaults)

    def over_size(
        self, result: xr.Dataset, of: Indicator, power: float = 0, **defaults: Any
    ) -> Any:
        """Draw over size. The values times mass to the `power` tell which classes are dying."""
        from xsizespec.plots import lines

        if self.x is not None:
            raise TypeError(
                "a plot over size takes no x. For length in place of mass, use length=True."
            )
        found = self._content(result, of, ["size"])
        if power:
            defaults["weights"] = found.values["size"].variable ** power
        defaults["xscale"] = "linear" if found.axes == ["age"] else "log"
        return lines.draw(found, self.ax, self.options, **defaults)

    def mesh(self, result: xr.Dataset, of: Indicator, axes: list[str], **defaults: Any) -> Any:
        from xsizespec.plots import meshes

        for name in ("band", "x", "y"):
            if self.options.get(name, self.x if name == "x" else None) is not None:
                raise TypeError(f"a plot of colours over {axes[0]} and {axes[1]} takes no {name}")
        return meshes.draw(self._content(result, of, axes), self.ax, self.options, **defaults)
