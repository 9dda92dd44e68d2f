"""Balanced fishing at four intensities, run on dask into zarr."""

from pathlib import Path

import matplotlib.pyplot as plt
import xarray as xr

import xsizespec as xss
from process_library import fishing

folder = Path("demo-output")
model = xss.models.xia_yamakawa.update_processes({"fishing": fishing.Balanced})
setup = xss.create_setup(model, years=40, sweep={"fishing__intensity": [5, 10, 30, 50]})
out = xss.run(setup, model, store=folder / "balanced.zarr", overwrite=True, progress=True)

last = out.isel(time=-1)
table = xr.Dataset({"slope": last.sizespec.slope(), "yield": last["fishing__catch"].sum("species")})
print(table.reset_coords(drop=True).to_dataframe().round(5))
print("Yield is in g per m3 per year.")

out.sizespec.plot_spectrum()
plt.savefig(folder / "spectrum.png", dpi=150)
print(f"Saved {folder / 'balanced.zarr'} and {folder / 'spectrum.png'}")
