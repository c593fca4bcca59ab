"""Checks that links are what their header says, and are a periodic SU(3) field. Collective."""

from dataclasses import dataclass, field

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.header import Header, Payload
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.links import link_trace, plaquette, su3_defects

# 32-bit links come within about 1e-6.
MAX_SU3_DISTANCE = 2e-5
_SCHROEDINGER = "Schroedinger-functional"


@dataclass
class Findings:
    """Of the links as stored. `distance` is the largest norm of a link minus its projection."""

    plaquette: float
    link_trace: float
    distance: float
    boundary: str
    diagonal_at_t0: bool
    checksum: str = "none"
    warnings: list[str] = field(default_factory=list)

    def require_periodic_su3(self) -> None:
        if self.boundary != "periodic":
            outside = ", with links outside SU(3)" if self.distance > MAX_SU3_DISTANCE else ""
            raise InputError(
                f"{self.boundary} boundaries{outside}: only periodic fields are supported"
            )
        if self.distance > MAX_SU3_DISTANCE:
            raise InputError(_outside_su3(self.distance))


def _outside_su3(distance: float) -> str:
    return f"links outside SU(3) by {distance:.1e}: damaged, smeared, or of another gauge group"


def examine(links: Links) -> Findings:
    ranks = links[0].lattice.ranks
    if not all(ranks.gather(all(-1e30 < u.body.min() <= u.body.max() < 1e30 for u in links))):
        raise InputError("damaged: the links hold values that are not finite, or are enormous")
    distance, size, off_diagonal = su3_defects(links)
    outside = distance > MAX_SU3_DISTANCE
    boundary = "periodic"
    if size[-1, 3] == 0 and np.count_nonzero(outside) == 1:
        boundary = "open"
    elif outside[0, :3].all() and off_diagonal[0, :3].max() == 0 and not outside[1:, :3].any():
        boundary = _SCHROEDINGER
    diagonal = bool(off_diagonal[0, :3].max() == 0 and off_diagonal[1:, :3].min() > 0)
    return Findings(plaquette(links), link_trace(links), float(distance.max()), boundary, diagonal)


def verify(header: Header, payload: Payload, strict: bool) -> Findings:
    """Unless `strict`, whatever disagrees with the file's own claims is only a warning."""
    warnings = []

    def complain(problem: str) -> None:
        if strict:
            raise InputError(f"{problem} (--no-verify reads it anyway)")
        warnings.append(problem)

    checksum, damage = "ok", payload.damage
    if header.checksum and header.checksum != payload.checksum:
        damage = f"wrong checksum: stored {header.checksum:x}, computed {payload.checksum:x}"
    if damage:
        checksum = "wrong"
        complain(damage)
    elif header.format == "openQCD":
        checksum = "none in this format"
    elif header.checksum != payload.checksum:
        checksum = "missing"
        warnings.append("no checksum, so damage could go unnoticed")

    found = examine(payload.links)
    found.checksum, found.warnings = checksum, warnings
    if header.boundary != "periodic":
        found.boundary = header.boundary
    for problem in _header_disagreements(header, found):
        complain(problem)
    if found.boundary == "periodic" and found.distance > MAX_SU3_DISTANCE:
        complain(_outside_su3(found.distance))
    return found


def _header_disagreements(header: Header, found: Findings) -> list[str]:
    # A writer may have measured before it rounded the links, or after it projected them.
    rounding = max(1e-6 if header.dtype.itemsize == 4 else 1e-12, 4 * min(found.distance, 1e-6))
    if header.format == "openQCD":
        rounding = 1e-14  # Its only guard, and openQCD itself allows nothing for this.
    problems = [
        f"the {name} is {value:.12g}, which disagrees with the header's {claim.value:.12g}"
        for name, value, claim in (
            ("plaquette", found.plaquette, header.plaquette),
            ("link trace", found.link_trace, header.link_trace),
        )
        if claim and not abs(value - claim.value) <= claim.tolerance + rounding
    ]
    if problems and header.format == "openQCD" and header.plaquette:
        if found.diagonal_at_t0:
            found.boundary = _SCHROEDINGER
            return []  # The header counts boundary plaquettes whose links are not in the file.
        if abs(found.plaquette) < header.plaquette.value / 4:
            raise InputError(f"{problems[0]}: the links are not in openQCD's order (DDalphaAMG?)")
        problems[0] += ": damaged, or with open-Schroedinger-functional boundaries"
    return problems
