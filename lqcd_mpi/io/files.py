"""Reads and writes whole configurations, in any format. Collective."""

import datetime
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lqcd_mpi._version import __version__
from lqcd_mpi.checks import one_of
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.io.atomic import new_file, prepare_directory
from lqcd_mpi.io.formats import (
    EXTENSIONS,
    FORMATS,
    configuration_name,
    format_named,
    hdf5,
    read_header,
)
from lqcd_mpi.io.gauge_field import GaugeField
from lqcd_mpi.io.header import PERIODIC
from lqcd_mpi.io.verify import verify
from lqcd_mpi.lattice.geometry import lattice_of
from lqcd_mpi.lattice.links import link_trace
from lqcd_mpi.parallel.grid import Extents, spell
from lqcd_mpi.parallel.memory import check_memory
from lqcd_mpi.parallel.ranks import Ranks

# The links, and as much again for openQCD's order or for the other fields of an HDF5 file.
_BYTES_PER_SITE = 1200


@dataclass(frozen=True)
class Reader:
    """`extents` are for files that give none. Unless `strict`, a failed check only warns."""

    ranks: Ranks
    grid: Extents | None = None
    extents: Extents | None = None
    strict: bool = True

    def read(self, path: Path, project: bool = False) -> GaugeField:
        with about(path):
            key, header = self.ranks.on_root(lambda: read_header(path, self.extents))
            check_memory(header.extents, self.ranks, self.grid, _BYTES_PER_SITE)
            lattice = lattice_of(header.extents, self.ranks, self.grid)
            payload = FORMATS[key].module.read_links(path, header, lattice)
            field = GaugeField(
                payload.links,
                configuration_name(path),
                dict(header.metadata),
                payload.extras,
                payload.arrays,
                header,
                str(path),
            )
            field.findings = verify(header, payload, self.strict)
            field.checksum = f"{payload.digest:016x}"
            if project:
                field.su3_links(in_place=True)
        for warning in field.findings.warnings:
            self.ranks.warn(f"{path}: {warning}")
        return field


def choose_format(path: Path, format: str | None, precision: int | None) -> tuple[str, int]:
    format = format_named(format) if format else EXTENSIONS.get(path.suffix.lower(), "hdf5")
    format = one_of(format, "format", FORMATS)
    precisions = FORMATS[format].precisions
    if precision not in (None, *precisions):
        raise InputError(f"{format} is written with {' or '.join(map(str, precisions))} bits")
    return format, precision or precisions[0]


def check_target(path: Path, overwrite: bool) -> None:
    prepare_directory(path.parent)
    if path.exists() and not (overwrite and path.is_file()):
        raise InputError(f"{path} exists" + " (--overwrite replaces it)" * path.is_file())


def write(
    field: GaugeField,
    path: Path,
    format: str | None = None,
    precision: int | None = None,
    label: str | None = None,
    overwrite: bool = False,
) -> None:
    ranks = field.lattice.ranks
    format, precision = choose_format(path, format, precision)
    if not field.metadata.get("converged", True):
        raise InputError(f"not writing {path}: its gauge fixing did not converge")

    ranks.on_root(lambda: check_target(path, overwrite))
    label = field.metadata.get("label", field.name) if label is None else label
    metadata = {**field.metadata, "label": label}
    if not field.in_su3 and field.findings.boundary != PERIODIC:
        metadata["boundary"] = field.findings.boundary
    with new_file(ranks, path) as partial:
        if format == "hdf5":
            _write_hdf5(partial, field, metadata)
        else:
            FORMATS[format].module.write(partial, field.links, metadata, precision)


def _write_hdf5(path: Path, field: GaugeField, metadata: dict[str, Any]) -> None:
    attributes = {
        "gauge": "none",
        "alpha": 0.0,
        "beta": 0.0,
        **metadata,
        "lattice": field.lattice.extents,
        "plaquette": field.plaquette,
        "link_trace": link_trace(field.links),
        "creator": f"lqcd_mpi {__version__}",
        "created": datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds"),
        "command": shlex.join([Path(sys.argv[0]).name, *sys.argv[1:]])[:4096],
        "grid": spell(field.lattice.grid),
    }
    extras = {name: [extra] for name, extra in field.extras.items()}
    hdf5.write(path, {"links": field.links, **extras}, field.arrays, attributes)
