"""Rotates links by a stored G, and refuses one that was found for other links. Collective."""

from typing import Any

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields import UNFIXED, Piece, Step, Stream
from lqcd_mpi.gauges.recognition import conditions_of, facts_of, gauge_of
from lqcd_mpi.io.transform_file import TransformFile
from lqcd_mpi.lattice import Window
from lqcd_mpi.lattice.links import empty_links, projected, rotate

# What rounding the links or G to 32 bits may add to theta, or to the link trace.
_ROUNDING = 1e-6


def rotated(original: Stream, file: TransformFile) -> Stream:
    """`original` has links in SU(3), and the file's windows, with margins of two steps."""

    def load(window: Window) -> Piece:
        transform = projected(file.piece(window).extras["transform"], in_place=True)
        links = rotate(original.load(window).links, transform, empty_links(window.lattice))
        return Piece(window, links, {"transform": transform})

    recorded, gauge = file.provenance.fixing, gauge_of(file.provenance)
    found = conditions_of(Stream(original.windows, load))
    given: dict[str, Any] = {"gauge": UNFIXED, "alpha": 0.0}
    outcome = {**recorded.outcome, "link_trace": next(iter(found.values())).link_trace}
    if gauge and not file.provenance.alpha:
        outcome["theta"] = found[gauge.name].theta
    own = original.provenance
    # A G with no record of its links leaves them in no known gauge.
    for key in [key for key in ("theta", "link_trace") if key in recorded.outcome]:
        then, now, given = recorded.outcome[key], outcome[key], dict(recorded.parameters)
        if abs(now - then) > _ROUNDING + then * (key == "theta"):
            other = f"other links, named {given.get('name')}: it gave them {key} = {then:.6g}"
            raise InputError(f"{file.path} belongs to {other}, and gives these {now:.6g}")
        own = own.using(file.provenance.couplings)
    metadata = {key: x for key, x in original.metadata.items() if key in ("label", "boundary")}
    metadata |= {key: x for key, x in facts_of(found).items() if key.startswith("theta")}
    metadata |= {"gauge": given["gauge"], "alpha": given["alpha"]}
    step = Step("rotate", given | {"by": file.path.name}, outcome)
    return Stream(original.windows, load, own.then(step), metadata)
