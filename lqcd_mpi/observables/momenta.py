"""The setting of the observables that take one solve, or several, for each momentum."""

from collections.abc import Sequence
from typing import Any

from lqcd_mpi.checks import Shape, four_numbers
from lqcd_mpi.errors import InputError
from lqcd_mpi.parallel import Extents
from lqcd_mpi.settings import setting


def _checked(momenta: Sequence[Shape], _name: str) -> list[Extents]:
    if not (checked := [four_numbers(k, "a momentum", signed=True) for k in momenta]):
        raise InputError("momenta are for the ghost and the quark: give at least one")
    return checked


def momenta_setting() -> Any:
    return setting(
        None,
        "the momenta of the ghost and the quark, as whole wave numbers in x, y, z, t "
        "(default: up to a dozen, most of them near the diagonal)",
        check=_checked,
        flags=("--momentum",),
        metavar="KX,KY,KZ,KT",
        is_repeatable=True,
    )
