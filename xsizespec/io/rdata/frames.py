"""R's data frames and matrices as DataFrames."""

from io import BufferedReader, BytesIO
from typing import Any

import numpy as np
import pandas as pd

from xsizespec.io.rdata.files import is_from_r, parse_objects
from xsizespec.io.rdata.values import RValue


def _column(value: RValue) -> Any:
    classes, numbers = value.labels("class"), value.numbers()
    if texts := value.texts():
        return texts
    if numbers is None:
        return []
    numbers = np.where(np.isnan(numbers), np.nan, numbers.real).ravel()
    if "Date" in classes:
        return pd.to_datetime(numbers, unit="D")
    if "POSIXct" in classes:
        times, zone = (
            pd.to_datetime(numbers, unit="s", utc=True),
            "".join(value.labels("tzone")[:1]),
        )
        if not zone and np.nansum(numbers % 86400):  # its first day may lie in the year before
            return [f"{time} without its time zone (use as.Date in R)" for time in times]
        return times.tz_convert(zone or "UTC").tz_localize(None)
    if value.is_logical:
        return [{1: "TRUE", 0: "FALSE"}.get(x, "") for x in numbers]
    return numbers


def _frame(value: RValue, origin: str) -> pd.DataFrame | None:
    numbers = value.numbers()
    if numbers is not None and numbers.ndim == 2 and value.dimnames(1):
        rows: Any = value.dimnames(0) or None
        span = value.attributes["tsp"].numbers() if "tsp" in value.attributes else None
        if span is not None and span[0] != 1:  # a `ts` starts at 1 unless it was given its years
            rows = pd.Index(span[0] + np.arange(len(numbers)) / span[2])
        return pd.DataFrame(np.where(np.isnan(numbers), np.nan, numbers), rows, value.dimnames(1))
    if "data.frame" not in value.labels("class") or "row.names" not in value.attributes:
        return None
    rows = list(_column(value.attributes["row.names"]))
    # R writes the row numbers 1 to n as NA and n.
    count = abs(int(rows[1])) if len(rows) == 2 and pd.isnull(rows[0]) else len(rows)
    columns = [(name, _column(column)) for name, column in value.items()]
    for name, values in columns:
        if len(values) != count:
            raise ValueError(f"{origin}: the column {name!r} is a list or a matrix. Remove it.")
    frame = pd.DataFrame({k: values for k, (_, values) in enumerate(columns)})
    frame = frame.set_axis([name for name, _ in columns], axis=1)
    return frame if not rows or pd.isnull(rows[0]) else frame.set_axis(rows)


def frames(data: bytes, origin: str) -> dict[str, pd.DataFrame] | None:
    """The tables in a file, by where they are. None if R did not write it."""
    if not is_from_r(data):
        return None
    found = {}
    for name, value in parse_objects(BufferedReader(BytesIO(data)), origin).items():
        place = f"{origin}, object {name!r}" if name else origin
        if (frame := _frame(value, place)) is not None:
            found[place] = frame
    if not found:
        raise ValueError(
            f"{origin} is a file of R's, but holds no data frame, and no matrix with column names. "
            "For a model that mizer saved, use read_mizer."
        )
    return found
