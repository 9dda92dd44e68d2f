import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss

MODEL, T, P = xss.models.maury, "temperature__celsius", "plankton__production"
CALENDARS = ["standard", "proleptic_gregorian", "julian", "noleap", "all_leap", "360_day"]


def months(count, start="2000-01-01", calendar="standard"):
    return xr.date_range(start, periods=count, freq="MS", calendar=calendar)


def mid_months(count, start="2000-01-01"):
    return months(count, start) + pd.Timedelta(days=15)


def series(labels, dim="time", **attrs):
    values = 10.0 + np.arange(len(labels)) % 12
    return xr.DataArray(values, {dim: (dim, np.asarray(labels), attrs)}, dim)


def days(labels):
    return labels.dt.strftime("%Y-%m-%d").values.tolist()


def setup(**options):
    return xss.create_setup(MODEL, **options)


def real_files():
    folder = Path(__file__).parents[4] / "shared" / "ocean" / "forcing"
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    return folder
