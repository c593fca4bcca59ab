"""Smearing and the gradient flow."""

from typing import Any

from lqcd_mpi.api.configuration import Configuration, made_from, su3_stream, unwrap
from lqcd_mpi.checks import PathName, user_path
from lqcd_mpi.doubts import Kinds
from lqcd_mpi.errors import about
from lqcd_mpi.io.checkpoints import Callback
from lqcd_mpi.lattice.links import LINK_BYTES
from lqcd_mpi.parallel import check_memory
from lqcd_mpi.steps.smear.procedure import Smearer, origin_of
from lqcd_mpi.steps.smear.settings import Smear


def smear(
    configuration: Configuration,
    method: str,
    *,
    allow: Kinds = (),
    checkpoint: PathName | None = None,
    callback: Callback | None = None,
    **parameters: Any,
) -> Configuration:
    """Smeared links, on the ranks that hold `configuration`, which is left as it is.

    Parameters
    ----------
    method, parameters
        With their defaults, and each with ``spatial=False``:

        - "ape": ``alpha=0.45, steps=1, project="trace"`` (or "polar")
        - "hyp": ``alpha1=0.75, alpha2=0.6, alpha3=0.3, steps=1, project="trace"``
        - "stout": ``rho=0.125, steps=1``
        - "flow": ``t=1.0, step=0.02, action="wilson"`` (or "symanzik")
    allow
        "unstable" takes steps so strong that they roughen the field, and "unconverged" the links
        of a fixing that did not converge.
    checkpoint, callback
        As for `fix`. The callback gets the steps that are done, and their share of all.
    """
    return smeared(
        configuration, Smear.checked([(method, parameters)], allow), checkpoint, callback
    )


def smeared(
    configuration: Configuration,
    wanted: Smear,
    checkpoint: PathName | None = None,
    callback: Callback | None = None,
) -> Configuration:
    """Internal: `smear`, for any steps."""
    field = unwrap(configuration)
    field.check_converged(wanted.allowed)
    lattice, path = field.lattice, None if checkpoint is None else user_path(checkpoint)
    with about(field.subject):
        needed = wanted.bytes_per_site + LINK_BYTES * (1 if field.in_su3 else 2)
        check_memory(lattice.extents, lattice.ranks, lattice.grid, needed)
    smearer = Smearer(
        su3_stream(configuration), origin_of(field.identity), wanted, path, overwrite=False
    )
    result = smearer.result(lambda _team, count, done: callback(count, done) if callback else None)
    return made_from(configuration, result)
