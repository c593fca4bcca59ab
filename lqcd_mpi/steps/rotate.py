"""Rotates links by a given G, and refuses one that was found for other links. Collective."""

import math
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import UNFIXED, Piece, Provenance, Step, StreamedField
from lqcd_mpi.fields.polyakov import out_of_sector
from lqcd_mpi.fields.provenance import in_words
from lqcd_mpi.gauges.recognition import conditions_of, facts_of, gauge_of
from lqcd_mpi.io.transform_file import Transform
from lqcd_mpi.lattice import Columns, Window
from lqcd_mpi.lattice.links import (
    empty_links,
    plaquettes_by_slice,
    projected,
    rotate,
    traces_by_slice,
)

# What rounding the links or G to 32 bits may add to theta, or to the link trace.
_ROUNDING = 1e-6


def _smearing_before(fixed: Provenance, original: StreamedField) -> str:
    """In words, how these very links were smeared before G was found, if they were."""

    def measure(piece: Piece) -> Columns:
        return {
            "plaquette": plaquettes_by_slice(piece.links),
            "link_trace": traces_by_slice(piece.links),
        }

    steps = fixed.before_fixing
    table = original.scan(measure) if in_words(steps) else {}
    for first in reversed(range(len(steps))):
        if steps[first].sets_gauge:
            break
        pairs = (
            (steps[first].outcome.get(f"input_{key}") or 0, x.mean()) for key, x in table.items()
        )
        if all(math.isclose(*pair, rel_tol=_ROUNDING, abs_tol=_ROUNDING / 100) for pair in pairs):
            return in_words(steps[first:])
    return ""


def rotated(original: StreamedField, g: Transform) -> StreamedField:
    """The links rotated by G.

    `original` must be in SU(3), and have G's windows, with margins of two steps.
    """

    def load(window: Window) -> Piece:
        transform = projected(g.load(window), in_place=True)
        own = [*original.load(window).links]
        if sector := recorded.outcome.get("sector"):
            own[3] = out_of_sector(own[3], sector, window)
        links = rotate(own, transform, empty_links(window.lattice))
        return Piece(window, links, {"transform": transform})

    recorded, gauge = g.provenance.fixing, gauge_of(g.provenance)
    found, link_trace = conditions_of(StreamedField(original.windows, load), g.provenance)
    given: dict[str, Any] = {"gauge": UNFIXED, "alpha": 0.0}
    own, labels = original.provenance, dict(given)
    outcome = {**recorded.outcome, "link_trace": link_trace}
    if smearing := _smearing_before(g.provenance, original):
        given = {**recorded.parameters, "found_after": smearing}
        own = own.using(g.provenance.couplings)
    else:
        if gauge and not g.provenance.alpha:
            outcome["theta"] = found[gauge.name].theta
        # A G with no record of its links leaves them in no known gauge.
        for key in [key for key in ("theta", "link_trace") if key in recorded.outcome]:
            then, now, given = recorded.outcome[key], outcome[key], dict(recorded.parameters)
            if abs(now - then) > _ROUNDING + then * (key == "theta"):
                other = f"other links, named {given.get('name')}: it gave them {key} = {then:.6g}"
                raise InputError(f"{g.subject} belongs to {other}, and gives these {now:.6g}")
            own = own.using(g.provenance.couplings)
        labels = {key: given[key] for key in labels}
    thetas = {key: x for key, x in facts_of(found).items() if key.startswith("theta")}
    step = Step("rotate", given | {"by": g.name}, outcome)
    return original.giving(load, own.then(step), **thetas, **labels)
