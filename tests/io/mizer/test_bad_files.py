"""Truncated, foreign and huge files."""

import bz2
import gzip
import lzma
import struct
import tracemalloc
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import xsizespec as xss
from tests.io.mizer.helpers import OBJECTS, SPECIES

PLAIN = gzip.decompress((OBJECTS / "plain.rds").read_bytes())
HEADER = PLAIN[:14]
PACKINGS = [bytes, gzip.compress, bz2.compress, lzma.compress]


def ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def symbol(name):
    return ints(1, 9, len(name)) + name


def sequence(length):
    """1:length, in the few bytes that R writes for it."""
    kind = ints(2) + symbol(b"compact_intseq") + ints(254)
    return ints(238) + kind + ints(14, 3) + struct.pack(">3d", length, 1, 1) + ints(254)


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (path := tmp_path / "model.RData").write_bytes(data)
        return xss.read_mizer(path, **options)

    return read


@pytest.mark.parametrize("pack", PACKINGS)
def test_any_packing_whole_or_truncated(read, pack):
    data = pack(PLAIN)
    assert read(data).reference_inputs["species__name"] == SPECIES
    for length in (len(data) - 1, len(data) // 2, 9):
        with pytest.raises(ValueError, match="model.RData ends too early"):
            read(data[:length])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (b"species,w_inf\nCod,40000\n", "is not a file that R's.*use read_species"),
        (gzip.compress(bytes(10**6)), "is not a file that R's"),
        (b"\n<!DOCTYPE html>", "is a web page"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS pointer"),
        (b"A\n3\n", "ascii = TRUE.*saveRDS"),
        (b"\x28\xb5\x2f\xfd", "zstd.*saveRDS"),
        (gzip.compress(PLAIN)[:-8] + bytes(8), "is damaged, and cannot be unpacked"),
        (PLAIN + b"more", "more data after the end"),
        (HEADER + ints(99), "cannot be parsed.*saveRDS"),
        (HEADER + ints(19, 1) * 5000, "nested too deeply"),
        (HEADER + ints(14, 2**31 - 1), "more than 512 MB"),
        (HEADER + ints(14, -1, 1, 0), "billions of values"),
        (HEADER + ints(14, 6 * 10**7), "ends too early"),
        (HEADER + ints(16, 1, 9, 2**31 - 1), "more than 512 MB"),
        (HEADER + ints(19, 10**9), "more than 500,000"),
        (HEADER + sequence(1e12), "more than 512 MB"),
        (HEADER + sequence(5), r"holds no MizerParams or MizerSim, but one object \(no class"),
        ((OBJECTS / "table.rds").read_bytes(), r"but one object \(data.frame\)"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_files_are_refused_in_little_memory(read, data, cause):
    assert callable(xss.read_mizer)  # imported, which takes memory too
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=cause):
            read(data)
        assert tracemalloc.get_traced_memory()[1] < 2e7
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (b"search_vol", b"linecolour", "it has no slot search_vol"),
        (b"initial_n_pp", b"initial_n_bb", "the slot initial_n_bb"),
        (b"Dart", b"", "names must differ, and be neither empty"),
    ],
)
def test_a_changed_object(read, old, new, cause):
    data = PLAIN.replace(ints(len(old)) + old, ints(len(new)) + new)
    with pytest.raises(ValueError, match=cause):
        read(data)


def test_a_species_named_plankton_and_a_name_from_windows(read):
    with pytest.warns(UserWarning, match="'plankton' is renamed"):
        model = read(PLAIN.replace(ints(4) + b"Dart", ints(8) + b"plankton"))
    assert model.reference_inputs["fishing__l50"].sel(species="plankton (species)")[0] == 10
    model = read(PLAIN.replace(b"Dart", "Løje".encode("cp1252")))
    assert model.reference_inputs["species__name"][0] == "Løje"


def test_a_long_workspace_and_a_list_of_models(read):
    clutter = b"".join(ints(0x402) + symbol(b"x%d" % k) + ints(254) for k in range(3000))
    with pytest.raises(ValueError, match=r"but x0 \(no class\).* and 2988 more"):
        read(b"RDX2\n" + HEADER + clutter + ints(254))
    listed = HEADER + ints(19, 2, 254) + PLAIN[14:]
    assert read(listed, name="2").reference_inputs["species__name"] == SPECIES


@pytest.mark.parametrize(
    ("file", "options", "cause"),
    [
        ("models.rda", {}, "several models: 'plain', 'trait'.* Choose one with name="),
        ("models.rda", {"name": "rickr"}, "no model named 'rickr'.*Did you mean 'ricker'"),
        ("plain.rds", {"name": "params"}, "Leave name out"),
        ("plain.rds", {"at": "end"}, "is for a MizerSim"),
        ("sim.rds", {"at": 7}, "from 2000 to 2002, not 7"),
        (".", {}, "is not a file"),
    ],
)
def test_bad_arguments(file, options, cause):
    with pytest.raises(ValueError, match=cause):
        xss.read_mizer(OBJECTS / file, **options)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, len(PLAIN) - 1), st.integers(0, 255))
def test_a_wrong_byte_gives_a_model_or_an_error_that_names_the_file(read, place, byte):
    try:
        with warnings.catch_warnings(action="ignore"):
            model = read(PLAIN[:place] + bytes([byte]) + PLAIN[place + 1 :])
    except ValueError as error:
        assert "model.RData" in str(error)
    else:
        assert len(model.reference_inputs["species__name"]) == 3
