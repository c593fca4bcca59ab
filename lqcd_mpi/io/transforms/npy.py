"""numpy's format, version 1.0, with the shape [1, t, z, y, x, 3, 3] that PyQUDA loads."""

import io
import re
import tokenize
from pathlib import Path

import numpy as np
from numpy.lib import format as numpy_format

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.stream import Stream
from lqcd_mpi.io.atomic import write_at
from lqcd_mpi.io.blocks import read_in_site_order, write_transform
from lqcd_mpi.io.header import Header
from lqcd_mpi.parallel.grid import Extents


def recognises(_path: Path, start: bytes) -> bool:
    """Not PyQUDA's links, which have a 4 in front."""
    is_links = re.search(rb"shape': *\(4(, *\d+){6}", start)
    return start.startswith(numpy_format.MAGIC_PREFIX) and not is_links


def read_header(path: Path, _extents: Extents | None) -> Header:
    with path.open("rb") as file:
        try:
            is_first = numpy_format.read_magic(file) == (1, 0)
            read = (
                numpy_format.read_array_header_1_0
                if is_first
                else numpy_format.read_array_header_2_0
            )
            shape, in_fortran_order, dtype = read(file)
        except (ValueError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(f"damaged npy header: {error}") from None
        fits = shape[:-6] in ((), (1,)) and len(shape) > 5 and shape[-2:] == (3, 3)
        if in_fortran_order or not fits or dtype.str[1:] not in ("c8", "c16"):
            raise InputError(
                f"the array is {dtype} {shape}, not complex [1, t, z, y, x, 3, 3] in C order"
            )
        real = np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}")
        header = Header("npy", shape[-3:-7:-1], real, file.tell(), matrices=1, has_checksum=False)
    header.check_length(path.stat().st_size - header.offset)
    return header


read_links = read_in_site_order


def write(path: Path, stream: Stream, _precision: int) -> None:
    ranks, extents, front = stream.windows.ranks, stream.windows.extents, io.BytesIO()
    array = {"descr": "<c16", "fortran_order": False, "shape": (1, *extents[::-1], 3, 3)}
    numpy_format.write_array_header_1_0(front, array)
    write_transform(path, stream, front.tell(), np.dtype("<f8"))
    ranks.on_root(lambda: write_at(path, 0, front.getvalue()))
