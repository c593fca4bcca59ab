"""Loading and saving configurations."""

from typing import Any

from lqcd_mpi.api.configuration import Configuration, unwrap
from lqcd_mpi.checks import PathName, Shape, optional_shape, user_path
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.writing import write
from lqcd_mpi.parallel.launcher import ranks_of


def load(
    path: PathName,
    *,
    lattice: Shape | None = None,
    verify: bool = True,
    project: bool = False,
    grid: Shape | None = None,
    comm: Any = None,
) -> Configuration:
    """Read a NERSC, ILDG, SciDAC, MILC, openQCD or HDF5 file, recognised by its content.

    Parameters
    ----------
    lattice
        The extents in x, y, z, t, for a file that does not give them.
    verify
        If false, a wrong checksum or header is a warning instead of an error.
    project
        Project the links to SU(3) now. Otherwise they stay as stored, and `fix` and `measure`
        work on a projected copy.
    grid
        Ranks in x, y, z, t. By default the grid with the least surface.
    comm
        An mpi4py communicator. By default all the ranks that the launcher started.

    Raises
    ------
    InputError
        On all ranks, naming the file and the cause.
    """
    extents, grid = optional_shape(lattice, "lattice"), optional_shape(grid, "grid")
    return Configuration(
        Reader(ranks_of(comm), grid, extents, verify).read(user_path(path), project)
    )


def save(
    configuration: Configuration,
    path: PathName,
    *,
    format: str | None = None,
    precision: int | None = None,
    label: str | None = None,
    overwrite: bool = False,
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
    """
    write(unwrap(configuration).stream(), user_path(path), format, precision, label, overwrite)
