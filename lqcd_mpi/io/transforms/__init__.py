"""Other codes' files of a gauge transformation: one module a format. Not collective.

All hold whole matrices as [t][z][y][x][row][column], which act as G(x) U_mu(x) G(x + mu)^+.
"""

from pathlib import Path

from lqcd_mpi.io.formats import SAMPLE_BYTES, Format, nersc
from lqcd_mpi.io.transforms import gfix, gpt, npy, scidac

TRANSFORM_FORMATS = {
    "gpt": Format(gpt, ".transform.gpt", (64,), is_directory=True),
    "gfix": Format(gfix, ".transform.gfix", (64,), nersc.checksums),
    "scidac": Format(scidac, ".transform.scidac", (64,)),
    "npy": Format(npy, ".transform.npy", (64,)),
}


def transform_format_of(path: Path) -> str | None:
    """By its content. None for anything else, a file that cannot be read included."""
    try:
        if not path.is_file():
            return "gpt" if gpt.recognises(path) else None
        with path.open("rb") as file:
            start = file.read(SAMPLE_BYTES)
        files = (key for key, format in TRANSFORM_FORMATS.items() if not format.is_directory)
        return next((k for k in files if TRANSFORM_FORMATS[k].module.recognises(path, start)), None)
    except OSError:
        return None


def has_transform_name(path: Path) -> bool:
    """As `fix` gives to those that it writes beside its results."""
    return path.name.endswith(tuple(format.extension for format in TRANSFORM_FORMATS.values()))
