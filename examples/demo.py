"""How hard can we fish? One question, put to three theories of recruitment.

The species and their observed biomasses are invented.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xsizespec as xss
from process_library import recruitment

FOLDER = Path("demo-output")
TODAY = 0.3  # the fishing mortality of the years observed, per year

names = {"species": ["Silverling", "Shoaler", "Bigmouth"]}
traits = {
    "w_inf": [40, 400, 30000],
    "w_mat": [11, 110, 2500],
    "k_vb": [0.9, 0.55, 0.18],
    "beta": [20000, 5000, 80],
}
survey = {"biomass_observed": [8e11, 1.5e12, 2e11], "biomass_cutoff": [5, 20, 300]}

inputs = xss.read_species(pd.DataFrame(names | traits)) | {"fishing__effort": TODAY}


def matched(theory, **options):
    """Match a model with this recruitment to the survey."""
    model = xss.models.multispecies.update_processes({"recruitment": theory})
    setup = xss.create_setup(model, inputs=inputs)
    return xss.calibrate(setup, model, pd.DataFrame(names | survey), **options).model


theories = {
    "constant": matched(recruitment.Constant),
    "Ricker": matched(recruitment.Ricker, reproduction_level=0.75),
    "Beverton-Holt": matched(recruitment.BevertonHolt, reproduction_level=0.75),
}
model = theories["Beverton-Holt"]
today = xss.steady_state(xss.create_setup(model), model)

# Run each theory for two centuries, at each of 41 efforts.
sweep = {"model": theories, "fishing__effort": np.arange(41) / 20}
setup = xss.create_setup(model, years=200, save_every=200, sweep=sweep)
out = xss.run(setup, model, store=FOLDER / "advice.zarr", keep=["catch"], overwrite=True)

relative = out.sizespec.catch().isel(time=-1, drop=True) / today.sizespec.catch()
print("Long-term yield over today's, if fishing mortality rose from 0.3 to 0.8 a year:")
print(relative.sel(fishing__effort=0.8).transpose("species", ...).to_pandas().round(2))

panels = out.sizespec.plot_catch(
    x="fishing__effort",
    hue="model",
    col="species",
    baseline=today,
    sharey=False,
    linewidth=2.5,
    figsize=(10, 3.6),
)
roles = ["a small forage fish", "a larger forage fish", "their predator"]
for ax, name, role in zip(panels.axs.flat, names["species"], roles, strict=True):
    ax.plot(TODAY, 1, "ko")
    ax.set(title=f"{name}, {role}", xlabel="fishing mortality [yr-1]", ylim=(0, None))
panels.axs[0, 0].annotate("today", (TODAY, 1), (6, -14), textcoords="offset points")
panels.axs[0, 0].set(ylabel="long-term yield, relative to today")
panels.fig.suptitle("Three models match the same survey, and disagree on harder fishing", y=1.0)
plt.savefig(FOLDER / "advice.png", dpi=130, bbox_inches="tight")
print(f"Saved {FOLDER / 'advice.zarr'} and {FOLDER / 'advice.png'}")
