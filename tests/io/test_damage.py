"""Whatever is done to a file, it gives the right field or a refusal: soon, and in little memory."""

import contextlib
import gzip
import lzma
import re
import resource
import signal
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest

import reference
import writers
from lqcd_mpi import Configuration, InputError, InputWarning, apply_transform, fix, load, save

U = reference.random_links((2, 4, 2, 2))
OTHERS = {
    "scidac links": lambda: writers.lime(writers.scidac_records(U)),
    "site list": lambda: writers.milc(U, site_list=range(31, -1, -1)),
    "old milc": lambda: struct.pack("<5i2f", 59354, 2, 4, 2, 2, 6, 0) + writers.reals(U, "<f4"),
    "gzip": lambda: gzip.compress(writers.nersc(U)),
    "xz": lambda: lzma.compress(writers.milc(U)),
}
TRANSFORMS = ["gpt", "gfix", "scidac", "npy"]
# These have no checksum. A change that leaves the links within this of SU(3) cannot be seen.
UNSEEN = {"openqcd": 1e-8, "old milc": 1e-3, "npy": 1e-3}


@contextlib.contextmanager
def capped(seconds, more_bytes):
    def ring(*_):
        raise AssertionError("it took too long")

    status, before = Path("/proc/self/status"), resource.getrlimit(resource.RLIMIT_AS)
    if status.exists():
        used = 1024 * int(status.read_text().split("VmSize:")[1].split()[0])
        resource.setrlimit(resource.RLIMIT_AS, (used + more_bytes, before[1]))
    handler = signal.signal(signal.SIGPROF, ring)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, before)


def damaged(intact, rng):
    content, front = bytearray(intact), min(rng.choice([32, 100, 2200]), len(intact))
    position = rng.choice([rng.integers(front), -rng.integers(1, 300), rng.integers(len(intact))])
    position, huge = position % len(intact), int(rng.choice([4096, 2**31 - 1, 2**40, 2**63 - 1]))
    numbers = list(re.finditer(rb"\d+", intact[:2200]))
    records = [found.start() + 8 for found in re.finditer(b"\x45\x67\x89\xab", intact)]
    match rng.integers(6):
        case 0:
            del content[position:]
        case 1:
            content[position:position] = rng.bytes(rng.integers(1, 9))
        case 2 if numbers:
            content[slice(*numbers[rng.integers(len(numbers))].span())] = b"%d" % huge
        case 3:
            start = rng.choice(records or range(0, 48, 4))
            word = huge.to_bytes(8) if records else min(huge, 2**31 - 1).to_bytes(4, "little")
            content[start : start + len(word)] = word
        case _:
            content[position] ^= rng.integers(1, 256)
    return content


@pytest.mark.parametrize("kind", ["nersc", "ildg", "milc", "openqcd", "hdf5", *OTHERS, *TRANSFORMS])
def test_damage_gives_the_right_field_or_a_refusal(tmp_path, kind):
    path, rng = tmp_path / "field", np.random.default_rng(list(kind.encode()))
    original, refused = Configuration.from_numpy(U), 0
    if kind in OTHERS:
        path.write_bytes(OTHERS[kind]())
    elif kind in TRANSFORMS:
        save(fix(original, "landau").configuration, path, format=kind, field="transform")
    else:
        save(original, path, format=kind)

    def read():
        return (apply_transform(original, path) if kind in TRANSFORMS else load(path)).to_numpy()

    parts = [path / "index", *path.glob("*/*.field")] if path.is_dir() else [path]
    expected = read()
    for trial in range(300):
        intact = (part := parts[trial % len(parts)]).read_bytes()
        part.write_bytes(damaged(intact, rng))
        try:
            with warnings.catch_warnings(action="ignore", category=InputWarning), capped(60, 2**30):
                found = read()
        except InputError as error:
            assert "\n" not in str(error)
            refused += 1
        else:
            np.testing.assert_allclose(found, expected, rtol=0, atol=UNSEEN.get(kind, 0))
        part.write_bytes(intact)
    assert refused > 120
