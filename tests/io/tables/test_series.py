"""Effort, forcings and observations come through one reader, in every form of a table."""

import datetime
import io
import lzma

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import xsizespec as xss
from xsizespec.fitting.labelling import labelled

YEARS, VALUES = [2001, 2002, 2003], [[0.5, 1.25], [2.0, 1500.0], [0.75, 3.0]]
FRAME = pd.DataFrame(VALUES, columns=["Cod", "Dab"])
BODY = "2001,0.5,1.25\n2002,2,1500\n2003,0.75,3\n"
NUMBERED = '"1",2001,0.5,1.25\n"2",2002,2,1500\n"3",2003,0.75,3\n'


def dated(form, heading="date"):
    days = [datetime.date(year, 1, 1).strftime(form) for year in YEARS]
    return FRAME.set_axis(days).rename_axis(heading).to_csv(sep=";")


TEXTS = {
    "plain": "year,Cod,Dab\n" + BODY,
    "semicolons": "\ufeffJahr;Cod;Dab\r\n2001;0,5;1,25\r\n2002;2;1.500,0\r\n2003;0,75;3\r\n",
    "titles": "Landings\nYear,2024\n\nYEAR , Cod , Dab\n" + BODY,
    "row names": '"",Cod,Dab\n' + BODY,
    "short header": "Cod Dab\n" + BODY.replace(",", " "),
    "commented header": "# year Cod Dab\n" + BODY.replace(",", " "),
    "row numbers": '"",year,Cod,Dab\n' + NUMBERED,
    "another heading": '"",survey.year,Cod,Dab\n' + NUMBERED,
    "years last": "Cod,Dab,cruise year\n0.5,1.25,2001\n2,1500,2002\n0.75,3,2003\n",
    **{form: dated(form) for form in ("%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y%m%d", "%b %Y")},
    "dates under any heading": dated("%Y/%m/%d 00:00", "sampled"),
}
FRAMES = {
    "index": FRAME.set_axis(YEARS),
    "range": FRAME.set_axis(range(2001, 2004)),
    "sorted": FRAME.assign(year=YEARS).set_axis([7, 3, 5]),
    "text": FRAME.assign(year=YEARS).astype(str),
    "nullable": FRAME.assign(year=YEARS).convert_dtypes(),
    "dates": FRAME.assign(day=[datetime.date(year, 1, 1) for year in YEARS]),
    "pivot": FRAME.set_axis(YEARS).stack().to_frame("value").unstack(),
    "from R": pd.read_csv(io.StringIO(TEXTS["another heading"])),
    "R's row names": pd.read_csv(io.StringIO(TEXTS["row names"])),
}
READERS = {
    "effort": xss.read_effort,
    "forcing": lambda table: xss.forcing(table).to_dataarray().T,
    "fit": lambda table: labelled("catch", table),
}


def check(found):
    times = found["time"].dt.year if found["time"].dtype.kind == "M" else found["time"]
    assert_array_equal(times, YEARS)
    assert_array_equal(found, VALUES)
    assert list(found[found.dims[1]].values) == ["Cod", "Dab"]


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", [*TEXTS, *FRAMES, "xlsx", "rds", "rda"])
def test_every_reader_takes_every_form(tmp_path, reader, form):
    table, frame = tmp_path / "table", FRAME.assign(year=YEARS)
    if form in TEXTS:
        table.write_bytes(TEXTS[form].encode())
    elif form == "xlsx":
        FRAMES["dates"].to_excel(table, engine="openpyxl", startrow=2)
    elif form == "rds":
        rdata.write_rds(table, frame)
    elif form == "rda":
        rdata.write_rda(table, {"note": "invented", "landings": frame}, compression="xz")
    check(READERS[reader](FRAMES.get(form, table)))


@pytest.mark.parametrize(
    "text",
    [
        "species,2001,2002,2003\nCod,0.5,2,0.75\nDab,1.25,1500,3\n",
        '"",X2001,X2002,X2003\nCod,0.5,2,0.75\nDab,1.25,1500,3\n',
        "year,month,Cod,Dab\n2001,1,0.5,1.25\n2002,1,2,1500\n2003,1,0.75,3\n",
        *(
            FRAMES["index"].stack().rename_axis(["time", key]).reset_index(name="value").to_csv()
            for key in ("sp", "Art")
        ),
    ],
)
def test_observations_in_other_layouts(text):
    check(labelled("catch", io.StringIO(text)))
    check(labelled("catch", pd.read_csv(io.StringIO(text))))


@pytest.mark.parametrize("day", ["01-01", "07-01", "12-31"])
def test_a_years_effort_may_have_any_usual_date(day):
    table = FRAME.assign(date=[f"{year}-{day}" for year in YEARS]).reset_index()
    effort = xss.read_effort(table)
    check(effort)
    assert (effort["time"].dt.dayofyear == 1).all()


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("form", ["%Y,%m", "%Y,%b", "%d/%m/%Y", "%m/%d/%Y"])
def test_monthly_series(reader, form):
    months = pd.date_range("2001-07", periods=14, freq="MS")
    rows = "".join(f"{month:{form}},{k}\n" for k, month in enumerate(months))
    found = READERS[reader](
        io.StringIO(("year,month" if "," in form else "date") + ",Cod\n" + rows)
    )
    expected = xr.DataArray(months).dt.decimal_year if reader == "fit" else months
    assert_array_equal(found["time"], expected)


@pytest.mark.parametrize("reader", READERS)
def test_quarters(reader):
    periods = pd.period_range("2001Q3", periods=5, freq="Q")
    parts = pd.DataFrame({"year": periods.year, "quarter": periods.quarter, "Cod": 1.5})
    days = periods.to_timestamp()
    zoned = parts[["Cod"]].set_axis(days.tz_localize("Europe/Berlin"))
    named = parts.assign(quarter=[f"Q{k}" for k in periods.quarter])
    for table in (parts, named, zoned, zoned.set_axis(periods), io.StringIO(zoned.to_csv())):
        expected = xr.DataArray(days).dt.decimal_year if reader == "fit" else days
        assert_array_equal(READERS[reader](table)["time"], expected)


@pytest.mark.parametrize(
    "when", ["mon\n2001,5,Oct", "survey.month\n2001,5,October", "survey_date\n2001,5,2001-10-01"]
)
def test_a_survey_keeps_its_time_of_year(when):
    assert labelled("ssb", io.StringIO("year,Cod," + when))["time"] == 2001 + 273 / 365


def test_a_column_named_index_may_hold_the_observations():
    assert labelled("ssb", io.StringIO("year,sp,index\n2001,Cod,7\n2002,Cod,9")).sum() == 16
    with pytest.raises(ValueError, match="one column of values"):
        labelled("ssb", io.StringIO("year,sp,index,cv\n2001,Cod,7,0.2\n2002,Cod,9,0.3"))


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ([2001, 2002, 2003, 2005, 2006], "after 2003 is missing"),
        (np.arange(5) + 2001.5, "mid-year"),
    ],
)
def test_odd_years_of_effort_are_told(years, message):
    with pytest.warns(UserWarning, match=message):
        xss.read_effort(pd.DataFrame({"year": years, "trawl": 0.5}))


def test_periods_keep_their_own_start():
    found = xss.forcing(pd.Series([1.0, 2.0], pd.period_range("2001", periods=2, freq="Y-JUN")))
    assert_array_equal(found["time"], pd.to_datetime(["2000-07-01", "2001-07-01"]))


def test_units_in_a_heading_or_a_column_are_kept():
    for text in ("year,sp,mass (kg)\n2001,Cod,1", "species,unit,2001,2002\nCod,kg,1,2"):
        assert labelled("catch", io.StringIO(text)).attrs["units"] == "kg"
    found = xss.forcing(io.StringIO("year,a (K),b (mean)\n2001,1,2\n2002,1,2"))
    assert [column.attrs for column in found.values()] == [{"units": "K"}, {}]


def test_a_row_of_units_is_kept():
    text = "year,Cod,Dab\nyr,t,t\n" + BODY
    assert labelled("catch", io.StringIO(text)).attrs["units"] == "t"
    assert xss.forcing(io.StringIO(text), units={"Cod": "kg"})["Cod"][0] == 500
    with pytest.raises(ValueError, match="not in 't'"):
        xss.read_effort(io.StringIO(text))


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('"",Cod\n"1",0.5\n"2",0.7', "only counts its rows"),
        ("year,Cod\n36526,0.5\n36892,0.7", "36526 is no year"),
        ('"",Cod\n36526,0.5\n36892,0.7', "36526 is no year"),
        ("date,Cod\n365,0.5\n730,0.7", "365 is no year"),
        ("date,Cod\n01/02/2000,0.5\n01/03/2000,0.7", "may be 2000-02-01 or 2000-01-02"),
        ("date,Cod\n31/01/00,0.5\n29/02/00,0.7", "'31/01/00' is no year or date"),
        ("date,Cod\n05/01/2003,1\n08/01/2004,2\n03/01/2005,3", "may be 2003-01-05 or"),
        ("year,Cod\n2002/03,1\n2003/04,2", "seems to be a season"),
        ("year,Cod\n2002.01,1\n2002.02,2\n2002.03,3", "a year and a month"),
        ("time (days),Cod\n0,0.5\n30,0.7", "not in 'days'"),
    ],
)
def test_doubtful_times_are_refused(reader, text, message):
    with pytest.raises(ValueError, match=message):
        READERS[reader](io.StringIO(text))


@given(st.permutations(range(6)), st.integers(1, 6))
@pytest.mark.filterwarnings("error")
def test_row_numbers_never_pass_for_years(order, count):
    table = pd.DataFrame({"cruise.year": np.arange(2000, 2006), "sst": np.arange(6.0)})
    table = table.iloc[order[:count]]
    found = labelled("sst", table)
    assert_array_equal(found["time"] - 2000, found[:, 0])
    for read in (xss.forcing, READERS["fit"]):
        with pytest.raises((ValueError, UserWarning), match="count"):
            read(table["sst"])


@pytest.mark.parametrize("text", ["sst,Cod\n10,1\n11,2", "Dab,Cod\n1800,1\n2100,2"])
def test_values_never_pass_for_years(text):
    for read in (xss.forcing, READERS["fit"]):
        for table in (io.StringIO(text), pd.read_csv(io.StringIO(text))):
            with pytest.raises(ValueError, match="looks like time"):
                read(table)


def test_years_may_count_from_zero_if_they_are_named():
    series = pd.Series([1.0, 2.0], pd.Index([0, 1], name="year"))
    assert_array_equal(xss.forcing(series)["time"], [0, 1])
    assert_array_equal(xss.forcing(series.set_axis([0.0, 0.5]))["time"], [0, 0.5])


def test_a_stray_text_among_numbers_is_named():
    text = "year,Cod,Dab\n2001,1,2\n2002,<5,3\n2003,2,4"
    with pytest.raises(ValueError, match="row 3, column 'Cod': '<5' is not a number"):
        labelled("catch", io.StringIO(text))
    with pytest.warns(match="'<5' is not a number"):
        assert_array_equal(xss.forcing(io.StringIO(text))["Dab"], [2, 3, 4])
    with pytest.warns(match="'Cod' of catch is ignored"):
        labelled("catch", io.StringIO("year,Cod,Dab\n2001,1 t,2\n2002,<5,3"))


def test_days_beside_years_are_an_amount():
    assert_array_equal(xss.forcing(io.StringIO("year,days\n2001,90\n2002,70"))["days"], [90, 70])


def test_a_species_table_that_r_saved(tmp_path):
    table = pd.DataFrame({"species": pd.Categorical(["Dab", "Cod"]), "w_inf": [300.0, 4e4]})
    rdata.write_rds(tmp_path / "a.rds", table.assign(is_background=False))
    inputs = xss.read_species(tmp_path / "a.rds")
    assert inputs["species__w_inf"].to_series().to_dict() == {"Dab": 300, "Cod": 4e4}
    rdata.write_rds(tmp_path / "a.rds", "no table")
    with pytest.raises(ValueError, match="holds no data frame"):
        xss.read_species(tmp_path / "a.rds")
    with pytest.raises(ValueError, match="Unpack it"):
        xss.read_species(io.BytesIO(lzma.compress(b"species,w_inf")))


def test_another_sheet_that_has_years_is_named(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "a.xlsx") as book:
        FRAME.set_axis(YEARS).to_excel(book, sheet_name="ssb")
        FRAME.assign(year=YEARS).to_excel(book, sheet_name="catch", index=False)
        FRAME.set_axis(["a", "b", "c"]).to_excel(book, sheet_name="traits")
    with pytest.warns(UserWarning, match=r"'catch': this is read .* not [^,]*, sheet 'ssb'\. "):
        xss.read_effort(path)


def test_a_ts_keeps_its_years(tmp_path):
    # As R saves ts(cbind(trawl=c(12, 15, 19), net=c(0.5, 0.4, 0.3)), start=2000).
    saved = (
        "1f8b08000000000000038be06260606062606162626062063299f980049b8306031838e8416963086dff004a"
        "df9c0902b3ec2f1b830103d000a03023030b0327c89094cc5c20c50b361ac885d0284a38804af21273538b81"
        "6c61a8ba7f402c00710e580d6b495162790eccccbcd412746b4a8a0b8014c8c5cc0ef31d202e9def0171e107"
        "062840d1c29a9c93585c0cb58719664e6e493194c90467b1e52696146556809c050084b912b724010000"
    )
    (tmp_path / "a.rds").write_bytes(bytes.fromhex(saved))
    effort = xss.read_effort(tmp_path / "a.rds")
    assert_array_equal(effort["time"], [2000, 2001, 2002])
    assert_array_equal(effort.sel(gear="trawl"), [12, 15, 19])


@pytest.mark.parametrize("cell", ["5 000 t", "5000t", "5.5 kt", "<5", "12*"])
def test_a_column_of_numbers_with_marks_is_named(cell):
    with pytest.warns(match="'Cod' of catch is ignored"):
        READERS["fit"](io.StringIO(f"year,Cod,Dab\n2001,{cell},1\n2002,{cell},2\n"))
