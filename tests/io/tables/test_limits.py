"""What is too large is refused with its cause and the limit."""

import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import xsizespec as xss
from tests.helpers import simulate
from tests.io.tables.test_tables import SPECIES, same, table, workbook


class Endless:
    def read(self, size):
        return "a,1\n" * (size // 4)


def edited_workbook(old, new):
    data = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook(s=SPECIES))) as source,
        zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target,
    ):
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return io.BytesIO(data.getvalue())


END = b"</sheetData>"
MERGED = END + b'<mergeCells><mergeCell ref="H1:XFD1048576"/></mergeCells>'
TOO_LARGE = {
    "endless": (Endless, "holds more than the limit of 50 MB"),
    "unpacked": (lambda: edited_workbook(END, b" " * 26_000_000 + END), "unpacks to .* 50 MB"),
    "merged": (lambda: edited_workbook(END, MERGED), "cells, and the limit is 2,000,000"),
    "rows": (lambda: table("a,1\n" * 100_001), "100,001 rows, and the limit is 100,000"),
    "columns": (lambda: table("a," * 10_000 + "a"), "10,001 columns, and the limit is 10,000"),
    "cells": (lambda: table(("1," * 2000 + "1\n") * 1000), "cells, and the limit"),
    "ragged": (lambda: table("year,species" + ",w_inf" * 2000 + "\n1,1" * 1000), "cells, and"),
    "frame": (lambda: pd.DataFrame(index=range(10**9), columns=[]), "rows, and the limit"),
    "compressed": (lambda: io.BytesIO(gzip.compress(SPECIES.encode())), "is compressed"),
}


@pytest.mark.parametrize("read", [xss.read_species, xss.read_effort])
@pytest.mark.parametrize("case", TOO_LARGE)
def test_large_tables(case, read):
    source, message = TOO_LARGE[case]
    with pytest.raises(ValueError, match=message):
        read(source())


def test_a_large_matrix():
    with pytest.raises(ValueError, match="interaction matrix is too large"):
        xss.read_species(table(SPECIES), np.broadcast_to(1.0, (10**5, 10**5)))


def test_empty_space_does_not_count():
    expected = xss.read_species(table(SPECIES))
    same(xss.read_species(table(SPECIES + ",,,,\n" * 2**20)), expected)
    book, data = openpyxl.load_workbook(io.BytesIO(workbook(s=SPECIES))), io.BytesIO()
    book["s"]["XFD1048576"].number_format = "0.0"
    book.save(data)
    same(xss.read_species(io.BytesIO(data.getvalue())), expected)


def test_an_open_compressed_file_is_read():
    with gzip.open(io.BytesIO(gzip.compress(SPECIES.encode()))) as stream:
        same(xss.read_species(stream), xss.read_species(table(SPECIES)))


def test_too_many_species():
    names = [f"s{k}" for k in range(5001)]
    with pytest.raises(ValueError, match="5,001 rows, and the limit is 5,000 species"):
        xss.read_species(pd.DataFrame({"species": names, "w_inf": 9}))
    with pytest.raises(ValueError, match=r"species__count.*5000"):
        xss.create_setup(xss.models.trait_based, years=1, inputs={"species__count": 1e9})
    with pytest.raises(ValueError, match="5,001 species, and the limit is 5,000"):
        simulate(xss.models.multispecies, 1, {"species__name": names, "species__w_inf": 9})


def test_schools_have_limits_too():
    model = xss.models.shin_cury
    with pytest.raises(ValueError, match=r"species__longevity.*1000"):
        xss.create_setup(model, years=1, inputs={"species__longevity": 1e9})
    traits = {f"species__{name}": 1 for name in ("l_inf", "k_vb", "age_mat", "fecundity")}
    with pytest.raises(ValueError, match="5,001 species, and the limit is 5,000"):
        simulate(model, 1, {"species__name": [f"s{k}" for k in range(5001)], **traits})
