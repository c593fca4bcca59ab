"""Applying a gauge transformation."""

import os
from typing import Any

from lqcd_mpi.api.configuration import Configuration, made_from, su3_stream, unwrap
from lqcd_mpi.api.fixing import FixResult
from lqcd_mpi.checks import Shape, user_path
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import GaugeField, Provenance
from lqcd_mpi.io.arrays import Given, fields_from, lattice_for
from lqcd_mpi.io.layouts import layout_named
from lqcd_mpi.io.reading import Reader
from lqcd_mpi.io.transform_file import Transform, TransformFile, check_in_su3
from lqcd_mpi.lattice import Field, Lattice
from lqcd_mpi.lattice.field import require_one_device
from lqcd_mpi.lattice.links import su3_defects
from lqcd_mpi.lattice.moving import moved_to
from lqcd_mpi.parallel import spell
from lqcd_mpi.steps.rotate import rotated


def apply_transform(
    configuration: Configuration,
    path: Any,
    *,
    layout: str = "numpy",
    position: Shape | None = None,
    verify: bool = True,
) -> Configuration:
    """Rotate the links by a gauge transformation G.

    The links and G are both projected to SU(3), and G is the result's ``"transform"``.
    Its `metadata` have the "theta_F" and "theta_coulomb" that result. A G that was found after
    smearing these links is taken too.

    Parameters
    ----------
    path
        G itself, or its file: the result of `fix` or its configuration; an array such as
        ``to_numpy("transform")`` gives; or a gpt, gfix, SciDAC, npy or HDF5 file.
    layout, position
        Of an array, as for `Configuration.from_numpy`.
    verify
        If false, a file's wrong checksum is a warning instead of an error.

    Raises
    ------
    InputError
        For other extents, matrices outside SU(3), and a G that shows that it was found for other
        links.
    """
    original, own = su3_stream(configuration), unwrap(configuration)
    if isinstance(path, str | os.PathLike):
        reader = Reader(original.windows.ranks, strict=verify)
        transform = TransformFile(user_path(path), reader, original.windows).transform()
    elif isinstance(
        fixed := path.configuration if isinstance(path, FixResult) else path, Configuration
    ):
        transform = _of_result(unwrap(fixed), own)
    else:
        transform = _of_array(path, layout, position, own.lattice)
    return made_from(configuration, rotated(original, transform))


def _in_memory(g: Field, lattice: Lattice, name: str, provenance: Provenance) -> Transform:
    own = moved_to(g, lattice, lattice.position)
    return Transform(name, f"the G of {name}", provenance, lambda _window: own.copy())


def _of_result(fixed: GaugeField, original: GaugeField) -> Transform:
    if not (g := fixed.extras.get("transform")):
        raise InputError(f"{fixed.subject} has no gauge transformation: give a result of fix")
    fixed.check_converged(())
    require_one_device([g, *original.links])
    for what in ("extents", "grid"):
        its, ours = (spell(getattr(one.lattice, what)) for one in (fixed, original))
        if its != ours:
            raise InputError(f"G has the {what} {its}, and the links {ours}")
    return _in_memory(g, original.lattice, fixed.name, fixed.provenance)


def _of_array(array: Any, layout: str, position: Shape | None, lattice: Lattice) -> Transform:
    with lattice.ranks.together():
        given = Given.checked(array, layout_named(layout), fields=1)
    (g,) = fields_from(
        given, lattice_for(given, lattice.ranks, lattice.extents, lattice.grid, position)
    )
    check_in_su3(float(su3_defects([g])[:, 0, 0].max()))
    return _in_memory(g, lattice, "an array", Provenance())
