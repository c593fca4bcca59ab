"""Rotates links by a stored G, and refuses one that was found for other links. Collective."""

from dataclasses import replace
from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.provenance import UNFIXED, Step
from lqcd_mpi.fields.stream import Piece, Stream
from lqcd_mpi.gauges import GAUGES, gauges_with
from lqcd_mpi.gauges.recognition import gauge_of
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.lattice.links import empty_links, projected, rotate, traces_by_slice
from lqcd_mpi.lattice.windows import TWO_STEPS, Columns, Window

# What rounding the links or G to 32 bits may add to theta, or to the link trace.
_ROUNDING = 1e-6


def rotated(original: Stream, file: TransformFile) -> Stream:
    """`original` has links in SU(3), and the file's windows, with margins of two steps."""

    def load(window: Window) -> Piece:
        links, transform = original.load(window).links, projected(file.field(window), True)
        links = rotate(links, transform, empty_links(window.lattice))
        return Piece(window, links, {"transform": transform})

    recorded, gauge = file.provenance.fixing, gauge_of(file.provenance)
    gauges = [kind() for name, kind in GAUGES.items() if name not in gauges_with("alpha")]
    gauges += [gauge] if gauge and not file.provenance.alpha else []

    def judge(piece: Piece) -> Columns:
        conditions = {one.name: one.conditions(piece.links, None) for one in gauges}
        return conditions | {"traces": traces_by_slice(piece.links)}

    table = Stream(original.windows, load).scan(judge, TWO_STEPS)
    found = {one.name: one.overall(table[one.name]) for one in gauges}
    thetas = {key: x for one in gauges for key, x in one.facts(found[one.name]).items()}
    outcome: dict[str, Any] = {**recorded.outcome, "link_trace": float(table["traces"].mean())}
    if gauge and not file.provenance.alpha:
        outcome["theta"] = found[gauge.name].theta
    for key in sorted({"theta", "link_trace"} & {*recorded.outcome}, reverse=True):
        then, now = recorded.outcome[key], outcome[key]
        if abs(now - then) > _ROUNDING + then * (key == "theta"):
            raise InputError(
                f"{file.path} belongs to other links, named {recorded.parameters.get('name')}: "
                f"it gave them {key} = {then:.6g}, and gives these {now:.6g}"
            )

    # A G with no record of its links leaves them in no known gauge.
    is_known = bool({"theta", "link_trace"} & {*recorded.outcome})
    parameters = recorded.parameters if is_known else {"gauge": UNFIXED, "alpha": 0.0}
    step = Step("rotate", {**parameters, "by": file.path.name}, outcome)
    own = original.provenance
    couplings = own.couplings if own.couplings.g2 or not is_known else file.provenance.couplings
    kept = {
        key: original.metadata[key] for key in ("label", "boundary") if key in original.metadata
    }
    metadata = kept | thetas | {key: parameters[key] for key in ("gauge", "alpha") if is_known}
    return Stream(original.windows, load, replace(own, couplings=couplings).then(step), metadata)
