"""The readers of species, interaction, gear and effort tables."""

import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import mizer_folder
from xsizespec.io.tables import read_effort, read_species

NAMES = ["Anchovy", "Merlán", "N pout"]
SPECIES = """\
species,w_inf,w_mat,R_max,k_vb
Anchovy,30,12.5,2e11,0.625
Merlán,1200.5,,Inf,1.125
N pout,110,20,5e12,0.8
"""
MATRIX = """\
,Anchovy,Merlán,N pout
Anchovy,0.1,0.2,0.3
Merlán,0.4,0.5,0.6
N pout,0.7,0.8,1
"""
THETA = [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6], [0.7, 0.8, 1]]
GEARS = """\
species,gear,sel_func,catchability,l25,l50
Merlán,Trawl,sigmoid_length,0.5,19.5,29
N pout,Trawl,,,,
N pout,Seine,knife_edge,2,,
"""
EFFORT = """\
year,Trawl,Línea
1990,0,1.125
1991,0.25,1.5
1995,0.5,2
"""


def table(text):
    return io.StringIO(text.replace(" / ", "\n"))


def same(actual, expected):
    assert actual.keys() == expected.keys()
    for name in expected:
        xr.testing.assert_identical(actual[name], expected[name])


def column(text, name):
    return read_species(table(text))[f"species__{name}"].values.tolist()


def matrix(source, species=SPECIES):
    source = table(source) if isinstance(source, str) else source
    return read_species(table(species), source)["species__interaction"].values.tolist()


def each_line(text, change):
    return "".join(f"{change(k, line)}\n" for k, line in enumerate(text.splitlines()))


def workbook(**sheets):
    def typed(cell):
        return float(cell) if cell[:1].isdigit() else cell or None

    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on the survey"])
    for name, text in sheets.items():
        sheet = book.create_sheet(name)
        for line in text.splitlines():
            sheet.append([typed(cell) for cell in line.split(",")])
    book.save(data)
    return data.getvalue()


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


def r_rows(text, corner):
    """As R saves it: a matrix has its row names already, and a data frame gets numbers."""
    if text.startswith(","):
        return corner + text[1:]
    return each_line(text, lambda k, line: f'"{k}",{line}' if k else corner + line)


def quoted(line):
    return " ".join(f'"{cell or "NA"}"' for cell in line.split(","))


FORMS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: t.encode("utf-16-le"),
    "windows-1252": lambda t: semicolons(t).replace("\n", "\r\n").encode("cp1252"),
    "old mac line ends": lambda t: t.replace("\n", "\r"),
    "decomposed accents": lambda t: unicodedata.normalize("NFD", t),
    "decimal commas": semicolons,
    "title": lambda t: f'"Our" species; by year, 2020\n\n# Source: survey\n{t}',
    "empty rows": lambda t: t.replace("\n", "\n\n,,\n  \n"),
    "NA": lambda t: t.replace(",,", ",NA,"),
    "spaces": lambda t: t.replace(",", " , "),
    "trailing separators": lambda t: each_line(t, lambda k, line: line + "," * bool(k)),
    "row names": lambda t: r_rows(t, '"",'),
    "short header": lambda t: r_rows(t, ""),
    "short header, padded": lambda t: r_rows(t, "").replace("\n", ",\n", 1),
    "write.table": lambda t: each_line(r_rows(t, "").replace('"', ""), lambda k, s: quoted(s)),
    "notes": lambda t: each_line(t, lambda k, line: line + (',"a,\nb"' if k else ",notes")),
    "xlsx": lambda t: workbook(data="Title\n\n" + t),
    "frame": lambda t: pd.read_csv(io.StringIO(t)),
    "indexed frame": lambda t: pd.read_csv(io.StringIO(t), index_col=0),
    "nullable frame": np.errstate(invalid="ignore")(  # pandas 2 warns as it converts infinity
        lambda t: pd.read_csv(io.StringIO(t)).convert_dtypes()
    ),
}
READERS = {
    "species": (SPECIES, read_species),
    "matrix": (MATRIX, lambda source: read_species(table(SPECIES), source)),
    "gears": (GEARS, lambda source: read_species(table(SPECIES), gears=source)),
    "effort": (EFFORT, lambda source: {"effort": read_effort(source)}),
    "bare effort": (EFFORT[4:], lambda source: {"effort": read_effort(source)}),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", READERS)
def test_every_form_gives_the_clean_result(kind, form, tmp_path):
    text, read = READERS[kind]
    source = FORMS[form](text)
    if not isinstance(source, pd.DataFrame):
        (tmp_path / "table").write_bytes(source if isinstance(source, bytes) else source.encode())
        source = tmp_path / "table"
    same(read(source), read(table(text)))


def test_the_result_holds_only_what_the_tables_give():
    inputs = read_species(table(SPECIES), table(MATRIX))
    columns = ["name", "w_inf", "w_mat", "r_max", "k_vb", "interaction"]
    assert inputs.keys() == {f"species__{name}" for name in columns}
    assert all(list(array["species"].values) == NAMES for array in inputs.values())
    assert inputs["species__name"].dtype == object
    np.testing.assert_array_equal(inputs["species__w_mat"], [12.5, np.nan, 20])
    np.testing.assert_array_equal(inputs["species__r_max"], [2e11, np.inf, 5e12])
    assert inputs["species__interaction"].sel(species="Merlán", prey="Anchovy") == 0.4


@pytest.mark.parametrize(
    ("text", "name", "expected"),
    [
        (" SPECIES ,W Inf / a,3", "w_inf", [3]),
        ("species,w.inf (g),k_vb [yr-1] / a,3,1", "w_inf", [3]),
        ("species,w_inf,k_vb / ,grams,1/year / a,3,1", "w_inf", [3]),
        (",w_max / a,3", "name", ["a"]),
        ("species,w_inf,R_max,r_max / a,3,5,5.0 / b,3,,7", "r_max", [5, 7]),
        ("species,w_inf,pred_kernel_type / a,3,Box / b,3,NA", "pred_kernel_type", ["box", ""]),
        ("species,w_inf,w_inf_sd,w_min_idx,is_background,year,D_ext / a,3,1,1,F,1,0", "w_inf", [3]),
        ("species,w_inf,w_mat / a,3,8", "w_mat", [8]),
        ("species,w_inf,k_vb,t0 / a,3,1,\u22120.5", "t0", [-0.5]),
        ('species,w_inf / a,"40,044" / b,0.5', "w_inf", [40044, 0.5]),
        ("species;w_inf / a;40.044 / b;1.192,5", "w_inf", [40044, 1192.5]),
        ("species;w_inf / a;40.044 / b;0.5", "w_inf", [40.044, 0.5]),
        ("species;w_inf / a;1,125 / b;40\u00a0044", "w_inf", [1.125, 40044]),
        ("species,l_inf,a,b / a,10,0.5,3", "w_inf", [500]),
        ("species,w_inf,l_inf,a,b / a,,10,0.5,3 / b,7,99,,", "w_inf", [500, 7]),
        ("species,w_inf,l_inf,a,b / a,11,10,0.01,3", "w_inf", [11]),
    ],
)
def test_what_is_read(text, name, expected):
    assert column(text, name) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b / 1,2", "no header row"),
        ("species,w_inf", "no rows"),
        ("speceis,w_inf / a,3", "'speceis'.*no column is named 'species'"),
        (",w_inf / 1,3", "no 'species' column"),
        ("species,Winf / a,3", "one of w_inf.*'Winf' meant to be 'w_inf'"),
        ("species,w_inf,w_max / a,3,4 / b,,4", r"row 3 \(b\), column 'w_inf'.*missing"),
        ("species,w_repro_max,w_max / a,,4", "w_repro_max is missing"),
        ("species,w_inf / a,3 / A,4", "row 3.*duplicate species.*row 2"),
        ("species,w_inf / ,3", "row 2.*name is missing"),
        ("species,w_inf / a,3 / Total,3", "summary"),
        ("species,w_inf / #REF!,3", "not a name"),
        ("species,w_inf / a,-3", "row 2.*above 0, not -3"),
        ("species,w_inf / a,Inf", "finite"),
        ("species,w_inf,alpha / a,3,60", "at most 1"),
        *[(f"species,w_inf / a,{x}", "not a number") for x in ["3 g", "1_0", "10²", "-", "1e999"]],
        ("species,w_inf (kg) / a,3", "in g, not in 'kg'"),
        ("species,w_inf / ,kg / a,3", "in g, not in 'kg'"),
        ("species;w_inf / a;40.044", "may be 40.044 or 40044"),
        ("species;w_inf / a;1.125 / b;0,5", "may be 1.125 or 1125"),
        ("species\tw_inf / a\t1,125", "may be 1.125 or 1125"),
        ("species,w_inf / a,3,5 / b,4", "row 2.*3 cells under 2"),
        ("species,w_inf / a,3,5 / b,4,5", "no row name"),
        ("species w_inf / Gadus morhua 3", "no row name"),
        ("species,w_inf, / a,3,5", "no heading"),
        ('species,w_inf,notes / a,3,"big / b,4,', "row 2.*quotation mark"),
        ('species,w_inf,notes / a,3," / b,4,"', "row 2.*quotation mark"),
        ("species,w_inf,R_max,r_max / a,3,5,6", "6 contradicts 5"),
        ("species,w_inf,w_inf.1 / a,3,4", "4 contradicts 3"),
        ("species,l_inf,a / a,10,0.01", "row 2.*'l_inf'.*a and b"),
        ("species,w_inf,D_ext / a,3,0.1", "'D_ext'.*not supported"),
        ("species,w_inf,pred_kernel_type / a,3,lognorml", "Did you mean 'lognormal'"),
        ("species,w_inf,ppmr_min,ppmr_max / a,3,9,2", "below ppmr_max"),
        ("species,l_inf,k_vb,fecundity / a,3,1,9", "needs the column 'age_mat'"),
        ("species,l_inf,k_vb,age_mat,fecundity / a,3,1,1,", "fecundity is missing"),
    ],
)
def test_what_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_species(table(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species,w_inf,Rmax / a,3,5", "Did you mean 'r_max'"),
        ("species,w_inf,sigam / a,3,5", "Did you mean 'sigma'"),
        ("species,w_inf,interaction_p / a,3,1", "interaction_resource"),
        ("species,w_inf,catchability / a,3,1", "no 'gear' or 'sel_func'"),
        ("species,w_inf,gear,l50 / a,3,net,9", "knife edge"),
        ("species,w_inf,l_mat / a,3,5", "ignored for a"),
        ("species,w_inf,l_inf,a,b / a,13,10,0.01,3", "10 g, which contradicts w_inf = 13"),
        ("species,w_inf,K / a,3,0.2", "k_vb"),
        ("species,w_inf,w_mat / a,3", "read as gaps"),
        ("species,l_inf,k_vb,age_mat,fecundity,b / a,3,1,1,9,3", "'b'.*ignores"),
    ],
)
def test_what_draws_a_warning(text, message):
    with pytest.warns(UserWarning, match=message) as caught:
        read_species(table(text))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("species,w_inf\nТреска,3".encode("cp1251"), "row 2.*encoding"),
        ("species,w_inf\nMerlán,3".encode("mac-roman"), "row 2.*encoding"),
        ("species,w_inf\nMerlán,3\n".encode() + b"L\xednea,4", "row 3.*encoding"),
        (b"\xd0\xcf\x11\xe0 and so on", "xls"),
        (workbook(a=SPECIES)[:500], "damaged"),
        (workbook(a=SPECIES, b=SPECIES), "sheet 'a' and .*sheet 'b'"),
        (workbook(a="species,w_inf,w_mat\nCod,8,=B2/4"), "row 2.*no saved result"),
    ],
    ids=range(7),
)
def test_unreadable_files_are_named(data, message, tmp_path):
    (tmp_path / "fish.dat").write_bytes(data)
    with pytest.raises(ValueError, match=f"fish.dat.*{message}"):
        read_species(tmp_path / "fish.dat")


def test_one_workbook_may_hold_every_table(tmp_path):
    path = tmp_path / "model.xlsx"
    path.write_bytes(workbook(g=GEARS, e=EFFORT, i=MATRIX, s=SPECIES))
    same(read_species(path, path, path), read_species(*map(table, [SPECIES, MATRIX, GEARS])))
    xr.testing.assert_identical(read_effort(path), read_effort(table(EFFORT)))


def test_a_merged_cell_counts_in_each_of_its_rows(tmp_path):
    book = openpyxl.load_workbook(io.BytesIO(workbook(g=GEARS)))
    book["g"].merge_cells("B2:B3")
    book.save(path := tmp_path / "gears.xlsx")
    same(read_species(table(SPECIES), gears=path), read_species(table(SPECIES), gears=table(GEARS)))


def test_the_individual_based_table_keeps_its_lengths():
    text = "species,l_inf,k_vb,age_mat,fecundity,a,t0 / Cod,130,0.1,3,20,0.01,-1"
    names = ["name", "l_inf", "k_vb", "age_mat", "fecundity", "a", "t0"]
    assert read_species(table(text)).keys() == {f"species__{name}" for name in names}
    assert column(text, "l_inf") == [130]
    with pytest.raises(ValueError, match="takes no interaction"):
        read_species(table(text), [[1]])


@pytest.mark.parametrize(
    "source",
    [
        MATRIX.replace("N pout", "N.pout", 1),
        MATRIX.upper(),
        "predator" + MATRIX,
        np.array(THETA),
        THETA,
        pd.DataFrame(THETA, index=NAMES),
        pd.DataFrame(THETA, columns=NAMES),
        pd.DataFrame(THETA).to_csv(),
        pd.DataFrame(THETA).to_csv(index=False),
        pd.DataFrame(THETA).to_csv(index=False, header=False),
        pd.DataFrame(THETA, index=NAMES).to_csv(header=False),
        pd.DataFrame(THETA, [1, 2, 3], ["V1", "V2", "V3"]).to_csv(),
        pd.DataFrame(THETA, [1, 2, 3], NAMES).to_csv(),
        xr.DataArray(THETA, {"species": NAMES, "prey": NAMES}).T,
    ],
    ids=range(14),
)
def test_forms_of_the_matrix(source):
    assert matrix(source) == THETA


REORDERED = pytest.mark.filterwarnings("ignore:.*mizer goes by position")


@REORDERED
@pytest.mark.parametrize("text", [",X2,X1 / 2,4,3 / 1,2,1", "2,1 / 1,2,1 / 2,4,3", "1,2 / 3,4"])
def test_numbered_species(text):
    species = "species,w_inf / 1,3 / 2,4"
    assert matrix(text, species) == matrix([[1, 2], [3, 4]], species) == [[1, 2], [3, 4]]


@pytest.mark.parametrize("source", [",1 / 1,1", "1", [[1]]])
def test_a_single_species(source):
    assert matrix(source, "species,w_inf / 1,3") == [[1]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (MATRIX.replace("\nAnchovy", "\nAnchovi"), "row 2.*Did you mean 'Anchovy'"),
        (MATRIX + "Anchovy,1,1,1", "row 5.*duplicate row"),
        (MATRIX.rsplit("N pout", 1)[0], "no row for 'N pout'"),
        (MATRIX.replace("0.6", ""), r"row 3 \(Merlán\), column 'N pout'.*missing"),
        (MATRIX.replace("0.6", "-0.6"), "at least 0"),
        (np.ones((2, 3)), "2 rows and 3 columns for 3 species"),
        (np.ones((3, 4)), "3 rows and 4 columns"),
        (np.ones(3), "rows and columns"),
        (pd.DataFrame(THETA, columns=NAMES[::-1]), "rows have no names"),
        (pd.DataFrame(THETA, list("abc"), list("abc")), "'a' is not in the species table"),
    ],
    ids=range(10),
)
def test_bad_matrices(source, message):
    with pytest.raises(ValueError, match=message):
        matrix(source)


def test_an_ambiguous_mangled_name_is_refused():
    with pytest.raises(ValueError, match="may be 'a b' or 'a-b'"):
        matrix(",a.b,a.b.1 / a b,1,1 / a-b,1,1", "species,w_inf / a b,3 / a-b,4")


def test_a_larger_matrix_is_cut_with_a_warning():
    with pytest.warns(UserWarning, match="'Merlán' is not in the species table"):
        assert matrix(MATRIX, "species,w_inf / N pout,3 / Anchovy,4") == [[1, 0.7], [0.3, 0.1]]


def test_gears():
    inputs = read_species(table(SPECIES), gears=table(GEARS))
    assert inputs["fishing__name"].values.tolist() == ["Trawl", "Seine"]
    assert inputs["fishing__catchability"].values.tolist() == [[0, 0.5, 1], [0, 0, 2]]
    curves = [["", "sigmoid_length", "knife_edge"], ["", "", "knife_edge"]]
    assert inputs["fishing__sel_func"].values.tolist() == curves
    assert inputs["fishing__l50"].sel(gear="Trawl", species="Merlán") == 29
    assert "fishing__knife_edge_size" not in inputs


def test_gears_in_the_species_table():
    own = "species,w_inf,gear,catchability / a,3,net,2 / b,4,,"
    inputs = read_species(table(own))
    assert inputs["fishing__name"].values.tolist() == ["net", "b"]
    assert inputs["fishing__catchability"].values.tolist() == [[2, 0], [0, 1]]
    with pytest.warns(UserWarning, match="'catchability': the gear table says otherwise"):
        inputs = read_species(table(own), gears=table("species,gear / a,net"))
    assert inputs["fishing__catchability"].values.tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("N.pout,Seine,,,,", "duplicate of row 4"),
        ("Anchovi,Seine,,,,", "Did you mean 'Anchovy'"),
        ("Anchovy,seine.,,,,", "too alike"),
        ("Anchovy,Seine,sigmoid,,,", "none of knife_edge"),
        ("Anchovy,Seine,sigmoid_length,,5,", "needs l50"),
        ("Anchovy,Seine,sigmoid_weight,,,", "needs sigmoidal_weight"),
        ("Anchovy,Seine,sigmoid_length,,5,4", "below l50"),
        ("Anchovy,Seine,,-1,,", "at least 0"),
    ],
)
def test_bad_gears(row, message):
    with pytest.raises(ValueError, match=f"row 5.*{message}"):
        read_species(table(SPECIES), gears=table(GEARS + row))


def test_effort():
    effort = read_effort(table(EFFORT))
    assert effort.dims == ("time", "gear") and effort["time"].dtype == float
    assert effort["time"].values.tolist() == [1990, 1991, 1995]
    assert effort["gear"].values.tolist() == ["Trawl", "Línea"]
    assert effort.values.tolist() == [[0, 1.125], [0.25, 1.5], [0.5, 2]]
    numbered = read_effort(table("Effort / ,1,2 / 0,3,4 / 0.5,5,6"))
    assert numbered.sel(time=0.5, gear="2") == 6


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,net / 1990,1 / 1991,", r"row 3 \(1991\), column 'net'.*missing"),
        ("year,net / 1990,-1", "at least 0"),
        ("year,net / 1990,1 / 1990,1", "row 3.*repeated"),
        ("year,net / 1991,1 / 1990,1", "1990 follows 1991"),
        ("year,net / 1990,1 / ,1", "year is missing"),
        ("year,net / c1990,1 / 1991,1", "not a number"),
        (",net / 1990,x / 1991,1", "not a number"),
        ("year,net,Net / 1990,1,1", "duplicate gear"),
        ("year,net / 1990,0,5 / 1991,1,5", "one cell more"),
        ("net,line / 0.1,1 / 0.2,1", "must be the years"),
        ("time (days),net / 0,1", "in years"),
        ("1990,1 / 1991,1", "no header"),
    ],
)
def test_bad_effort(text, message):
    with pytest.raises(ValueError, match=message):
        read_effort(table(text))


@given(
    st.lists(st.floats(5e-324, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from(["{!r}", "{:.17g}", "{:.16E}"]),
    st.sampled_from([str, semicolons]),
)
def test_floats_survive_exactly(values, style, form):
    rows = [f"s{k},{style.format(value)}" for k, value in enumerate(values)]
    assert column(form("\n".join(["species,w_inf", *rows])), "w_inf") == values


@REORDERED
@given(st.permutations(NAMES), st.permutations(NAMES))
def test_the_order_of_the_matrix_is_immaterial(rows, columns):
    shuffled = pd.DataFrame(THETA, NAMES, NAMES).loc[rows, columns]
    assert matrix(shuffled) == matrix(shuffled.to_csv()) == THETA


@given(st.floats(1, 300), st.integers(0, 3), st.integers(0, 3))
def test_a_rounded_length_agrees_with_its_rounded_weight(length, digits, places):
    weight = round(0.9 * length**3.1, places)
    text = f"species,w_inf,l_inf,a,b / a,{weight},{round(length, digits)},0.9,3.1"
    assert column(text, "w_inf") == [weight]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", READERS)
@given(st.integers(0, 130), st.integers(0, 30), st.text(',;"\n\t .-e1#', max_size=4))
def test_damage_gives_a_result_or_a_located_error(kind, start, length, junk):
    text, read = READERS[kind]
    try:
        read(table(text[:start] + junk + text[start + length :]))
    except ValueError as error:
        assert str(error).startswith(("the species", "the interaction", "the gear", "the effort"))


def test_the_north_sea_files():
    folder = mizer_folder() / "north-sea"
    paths = [folder / f"NS_{name}.csv" for name in ("species_params", "interaction", "f_history")]
    inputs = read_species(*paths[:2], folder.parent / "f-history/gears.csv")
    arrays = [inputs["species__interaction"], read_effort(paths[2])]
    for array, path in zip(arrays, paths[1:], strict=True):
        expected = pd.read_csv(path, index_col=0, dtype=str).map(float)
        np.testing.assert_array_equal(array, expected)
    np.testing.assert_array_equal(inputs["fishing__catchability"], np.eye(12))


@pytest.mark.parametrize("name", ["default", "community", "trait"])
def test_mizers_completed_tables(name):
    path = mizer_folder() / name / "species_completed.csv"
    expected = pd.read_csv(path, dtype=str)
    for gears in (None, path.with_name("gears.csv")):
        inputs = read_species(path, gears=gears)
        for trait in ("w_mat25", "gamma", "q"):
            np.testing.assert_array_equal(inputs[f"species__{trait}"], expected[trait].map(float))
