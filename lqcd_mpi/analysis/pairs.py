"""Pairs the configurations of two ensembles that were made from the same ones."""

from typing import Any

import numpy as np

from lqcd_mpi.analysis.estimates import Pooled
from lqcd_mpi.analysis.nearby import Nearby
from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.comparisons import PLAQUETTE_MARGIN, Fingerprint
from lqcd_mpi.observables.observation import Observation

# In an ensemble's provenance: what identifies each configuration, whatever its gauge and name.
ORIGINS = "origins"
_MOST_NAMED = 5


def origin_of(found: Observation) -> dict[str, Any]:
    """The checksum survives smearing, and the plaquettes survive other codes and formats."""
    checksum = found.provenance.source.get("checksum")
    return {"checksum": checksum, "plaquettes": list(found.fingerprint.plaquettes)}


def _partners(own: list[dict[str, Any]], others: list[dict[str, Any]]) -> list[int | None]:
    by_checksum = {one["checksum"]: n for n, one in enumerate(others) if one["checksum"]}
    by_plaquette = Nearby[int](PLAQUETTE_MARGIN)
    for n, one in enumerate(others):
        by_plaquette.add(one["plaquettes"][0], n)

    def partner(one: dict[str, Any]) -> int | None:
        mark, near = (
            Fingerprint(one["plaquettes"], (), ()),
            by_plaquette.around(one["plaquettes"][0]),
        )
        alike = (
            n for n in near if mark.same_configuration(Fingerprint(others[n]["plaquettes"], (), ()))
        )
        return next(alike, by_checksum.get(one["checksum"]))

    return [*map(partner, own)]


def paired(own: Pooled, reference: Pooled) -> Pooled:
    """The ensemble with that reference, whose samples are put in the order of its own."""
    origins = [one.facts["provenance"].get(ORIGINS) for one in (own, reference)]
    if not all(origins):
        raise InputError("results from before 0.3.0 cannot be paired: run the same measure again")
    order, names, theirs = _partners(*origins), own.facts["names"], reference.facts["names"]
    alone = [name for name, partner in zip(names, order, strict=True) if partner is None]
    alone += [theirs[n] for n in sorted({*range(len(theirs))} - {*order})]
    if alone or len(names) != len(theirs):
        shown = ", ".join(alone[:_MOST_NAMED]) + (", ..." if len(alone) > _MOST_NAMED else "")
        raise InputError(
            f"paired ratios need the same configurations in both ensembles, and {len(alone)} "
            f"are in only one ({shown})"
        )
    samples = {name: values[np.array(order)] for name, values in reference.samples.items()}
    return own._replace(reference=reference._replace(samples=samples, reference=None))
