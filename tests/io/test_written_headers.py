"""What other codes' readers demand of the files that we write."""

import re

import h5py
import numpy as np
import pytest

import reference
from helpers import SMALL, run
from lqcd_mpi import Configuration, load, save
from lqcd_mpi.io.catalogue import read_header
from writers import openqcd

U = reference.random_links(SMALL)


def nersc_parts(path):
    header, data = path.read_bytes().split(b"END_HEADER\n", 1)
    return header.decode().splitlines()[1:], data


def test_nersc_lines_have_one_equals_sign_and_checksums_no_leading_zero(tmp_path):
    lengths = set()
    for seed in range(40):
        field = Configuration.from_numpy(reference.random_links((2, 2, 2, 2), seed), beta=6)
        save(field, tmp_path / "a.nersc", label="b=6.0\nEND_HEADER " + "é" * 90, overwrite=True)
        lines, data = nersc_parts(tmp_path / "a.nersc")
        assert all(re.fullmatch(r"\w+ = [^= ][^=]*", line) for line in lines)
        assert max(len(line.encode()) for line in lines) < 128
        checksum = f"{np.frombuffer(data, '>u4').sum(dtype=np.uint32):x}"
        assert f"CHECKSUM = {checksum}" in lines
        lengths.add(len(checksum))
    assert min(lengths) < 8


def test_a_32_bit_header_describes_the_rounded_links(tmp_path):
    save(Configuration.from_numpy(U), tmp_path / "a.nersc", precision=32)
    lines, data = nersc_parts(tmp_path / "a.nersc")
    entries = dict(line.split(" = ") for line in lines)
    rounded = np.frombuffer(data, ">f4").astype(float).view(complex).reshape(U.shape)
    projected = load(tmp_path / "a.nersc", project=True).to_numpy()
    for key, of in (("PLAQUETTE", reference.plaquette), ("LINK_TRACE", reference.link_trace)):
        assert float(entries[key]) == pytest.approx(of(rounded), abs=2e-9)
        assert float(entries[key]) == pytest.approx(of(projected), rel=1e-9, abs=0)


def test_ildg_has_a_logical_file_name_before_the_links(tmp_path):
    save(Configuration.from_numpy(U, name="lat.100"), tmp_path / "a.lime")
    kinds = re.findall(rb"\x45\x67\x89\xab.{12}([-a-z]+)", (tmp_path / "a.lime").read_bytes(), re.S)
    assert kinds[4:] == [b"ildg-format", b"ildg-data-lfn", b"ildg-binary-data", b"scidac-checksum"]


@pytest.mark.parametrize("extension", ["nersc", "lime", "h5"])
def test_open_boundaries_are_recorded(tmp_path, extension):
    links = U.copy()
    links[-1, ..., 3, :, :] = 0
    (tmp_path / "open").write_bytes(openqcd(links))
    save(load(tmp_path / "open"), tmp_path / f"a.{extension}")
    assert read_header(tmp_path / f"a.{extension}", None)[1].boundary == "open"
    if extension == "nersc":
        assert {"BOUNDARY_3 = PERIODIC", "BOUNDARY_4 = OPEN"} <= {
            *nersc_parts(tmp_path / "a.nersc")[0]
        }


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py_is_read(tmp_path, mode):
    save(Configuration.from_numpy(U), tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", mode):
        np.testing.assert_array_equal(load(tmp_path / "a.h5").to_numpy(), U)
        assert "HDF5" in run("info", tmp_path / "a.h5").stdout
