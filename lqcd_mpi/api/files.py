"""Loading and saving configurations, and their gauge transformations."""

from typing import Any

from lqcd_mpi.api.configuration import Configuration, su3_stream, unwrap
from lqcd_mpi.backends import checked_device
from lqcd_mpi.checks import PathName, Shape, one_of, optional_shape, user_path
from lqcd_mpi.errors import InputError
from lqcd_mpi.io.catalogue import TRANSFORM_FORMATS
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.writing import FIELDS, choose_format, write
from lqcd_mpi.parallel import ranks_of
from lqcd_mpi.steps.project import projected_onto_subgroup


def load(
    path: PathName,
    *,
    lattice: Shape | None = None,
    verify: bool = True,
    project: bool = False,
    grid: Shape | None = None,
    comm: Any = None,
    device: str | None = None,
) -> Configuration:
    """Read a NERSC, ILDG, SciDAC, MILC, openQCD or HDF5 file, recognised by its content.

    It may be compressed by gzip, bzip2 or xz.

    Parameters
    ----------
    lattice
        The extents in x, y, z, t, for a file that does not give them.
    verify
        If false, a wrong checksum or header is a warning instead of an error.
    project
        Project the links to SU(3) now, even smeared ones. Otherwise they stay as stored, and `fix`
        and `measure` work on a projected copy.
    grid
        Ranks in x, y, z, t. By default the grid with the least surface.
    comm
        An mpi4py communicator. By default all the ranks that the launcher started.
    device
        Where the links are held, and all work on them is done: "cpu", "cuda" for an NVIDIA GPU, or
        "emulated", which runs the GPU's code on the processor, for tests. By default
        LQCD_MPI_DEVICE, or else "cpu".

    Raises
    ------
    InputError
        On all ranks, naming the file and the cause.
    """
    extents, grid = optional_shape(lattice, "lattice"), optional_shape(grid, "grid")
    ranks = ranks_of(comm).on_device(checked_device(device))
    reader = Reader(ranks, grid, extents, verify, however_far=project)
    return Configuration(reader.read(user_path(path), project))


def save(
    configuration: Configuration,
    path: PathName,
    *,
    format: str | None = None,
    precision: int | None = None,
    label: str | None = None,
    overwrite: bool = False,
    field: str = "links",
) -> None:
    """Write a file, which gets its name only once it is whole.

    Parameters
    ----------
    format
        hdf5, nersc, ildg, milc or openqcd. By default from the extension, or else hdf5.
    precision
        32 or 64 bits, where the format has the choice. By default the highest.
    label
        Text for the header. By default the configuration's name.
    overwrite
        Replace a file that exists.
    field
        "transform" writes the G of a fixed configuration instead, as gpt, gfix, scidac or npy.
        "projected" writes the abelian or centre links of one in mag or mcg gauge.
    """
    path, stream = user_path(path), unwrap(configuration).stream()
    format, precision = choose_format(path, format, precision, field)
    if one_of(field, "field", FIELDS) == "projected":
        stream = projected_onto_subgroup(su3_stream(configuration))
    if format in TRANSFORM_FORMATS and "transform" not in stream.extras:
        raise InputError(f"not writing {path}: the configuration has no gauge transformation")
    write(stream.labelled(label), path, format, overwrite=overwrite, precision=precision)
