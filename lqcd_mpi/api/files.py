"""Loading and saving configurations."""

import datetime
import os
import shlex
import sys
from pathlib import Path
from typing import Any

from lqcd_mpi._version import __version__
from lqcd_mpi.api.arguments import Shape, one_of, optional_shape, warn
from lqcd_mpi.api.configuration import Configuration
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io import hdf5
from lqcd_mpi.io.atomic import new_file, prepare_directory
from lqcd_mpi.io.formats import EXTENSIONS, FORMATS, configuration_name, read_header
from lqcd_mpi.io.verify import verify as verify_links
from lqcd_mpi.lattice.geometry import lattice_of
from lqcd_mpi.lattice.grid import spell
from lqcd_mpi.lattice.memory import check_memory
from lqcd_mpi.lattice.ranks import ranks_of

# The links, and as much again for openQCD's order or for the other fields of an HDF5 file.
_BYTES_PER_SITE = 1200


def load(
    path: str | os.PathLike[str],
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
    path, ranks = Path(path), ranks_of(comm)
    extents, grid = optional_shape(lattice, "lattice"), optional_shape(grid, "grid")
    with about(path):
        key, header = ranks.on_root(lambda: read_header(path, extents))
        check_memory(header.extents, ranks, _BYTES_PER_SITE)
        geometry = lattice_of(header.extents, ranks, grid)
        payload = FORMATS[key].module.read_links(path, header, geometry)
        findings = verify_links(header, payload, strict=verify)
        configuration = Configuration(payload.links, configuration_name(path), header.metadata)
        configuration._findings, configuration._checksum = findings, f"{payload.digest:016x}"
        configuration._extras, configuration._arrays = payload.extras, payload.arrays
        configuration._header, configuration._subject = header, str(path)
        if project:
            configuration._su3_links(in_place=True)
    for warning in findings.warnings:
        warn(ranks, f"{path}: {warning}")
    return configuration


def choose_format(path: Path, format: str | None, precision: int | None) -> tuple[str, int]:
    format = one_of(format or EXTENSIONS.get(path.suffix.lower(), "hdf5"), "format", FORMATS)
    precisions = FORMATS[format].precisions
    if precision not in (None, *precisions):
        raise InputError(f"{format} is written with {' or '.join(map(str, precisions))} bits")
    return format, precision or precisions[0]


def check_target(path: Path, overwrite: bool) -> None:
    prepare_directory(path.parent)
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists" + " (--overwrite replaces it)" * path.is_file())


def save(
    configuration: Configuration,
    path: str | os.PathLike[str],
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
    path, ranks = Path(path), configuration._lattice.ranks
    format, precision = choose_format(path, format, precision)
    if not configuration.metadata.get("converged", True):
        raise InputError(f"not writing {path}: its gauge fixing did not converge")

    ranks.on_root(lambda: check_target(path, overwrite))
    label = configuration.metadata.get("label", configuration.name) if label is None else label
    metadata = {**configuration.metadata, "label": label}
    with new_file(ranks, path) as partial:
        if format == "hdf5":
            _write_hdf5(partial, configuration, metadata)
        else:
            FORMATS[format].module.write(partial, configuration._links, metadata, precision)


def _write_hdf5(path: Path, configuration: Configuration, metadata: dict[str, Any]) -> None:
    lattice = configuration._lattice
    fields = {name: [field] for name, field in configuration._extras.items()}
    attributes = {
        "gauge": "none",
        "alpha": 0.0,
        "beta": 0.0,
        **metadata,
        "lattice": lattice.extents,
        "plaquette": configuration.plaquette,
        "link_trace": configuration.link_trace,
        "creator": f"lqcd_mpi {__version__}",
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])[:4096],
        "grid": spell(lattice.grid),
    }
    hdf5.write(path, {"links": configuration._links, **fields}, configuration._arrays, attributes)
