"""Checks that links are what their header says, and are a periodic SU(3) field. Collective."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.errors import InputError
from lqcd_mpi.io.header import PERIODIC, Header, Payload
from lqcd_mpi.lattice.field import Links
from lqcd_mpi.lattice.links import link_trace, plaquettes_by_plane, su3_defects
from lqcd_mpi.lattice.signs import NO_SIGNS, name_of_signs, negate, signs_of, usual_signs
from lqcd_mpi.parallel.grid import spell
from lqcd_mpi.su3.matrix import TWO_ROW_REALS

# 32-bit links come within about 1e-6.
MAX_SU3_DISTANCE = 2e-5
_SCHROEDINGER = "Schroedinger-functional"
# Wrong extents pair links that are no neighbours, in three planes at least.
_SCRAMBLED_PLAQUETTE = 0.15


@dataclass
class Findings:
    """Of the links as stored.

    `distance` is the largest norm of a link minus its projection, once the `signs` are removed.
    `unsigned` is what the links show without them: a header may describe either.
    """

    planes: NDArray[np.float64]
    link_trace: float
    distance: float
    boundary: str
    diagonal_at_t0: bool
    signs: str = NO_SIGNS
    unsigned: "Findings | None" = None
    checksum: str = "none"
    warnings: list[str] = field(default_factory=list)

    @property
    def plaquette(self) -> float:
        return float(self.planes.mean())

    def require_periodic_su3(self) -> None:
        if self.boundary != PERIODIC:
            outside = ", with links outside SU(3)" if self.distance > MAX_SU3_DISTANCE else ""
            raise InputError(
                f"{self.boundary} boundaries{outside}: only periodic fields are supported"
            )
        if self.distance > MAX_SU3_DISTANCE:
            raise InputError(_outside_su3(self.distance))


def _outside_su3(distance: float) -> str:
    return f"links outside SU(3) by {distance:.1e}: damaged, smeared, or of another gauge group"


def examine(links: Links) -> Findings:
    lattice = links[0].lattice
    finite = all(-1e30 < u.body.min() <= u.body.max() < 1e30 for u in links)
    if not all(lattice.ranks.gather(finite)):
        raise InputError("damaged: the links hold values that are not finite, or are enormous")
    found = _measure(links)
    if found.distance < 1:
        return found
    signs = signs_of(links)
    if not any(lattice.ranks.gather(np.any(signs))):
        return found
    negate(links, signs)
    unsigned = _measure(links)
    negate(links, signs)
    # A quark code's signs negate all the plaquettes, or none. Any others are damage.
    for factor in (1, -1):
        if np.allclose(found.planes, factor * unsigned.planes, rtol=0, atol=1e-13):
            name = name_of_signs(lattice, signs, staggered=factor < 0)
            as_stored = replace(unsigned, planes=found.planes, link_trace=found.link_trace)
            return replace(as_stored, signs=name, unsigned=unsigned)
    return found


def _measure(links: Links) -> Findings:
    distance, size, off_diagonal = su3_defects(links)
    outside = distance > MAX_SU3_DISTANCE
    boundary = PERIODIC
    if size[-1, 3] == 0 and np.count_nonzero(outside) == 1:
        boundary = "open"
    elif outside[0, :3].all() and off_diagonal[0, :3].max() == 0 and not outside[1:, :3].any():
        boundary = _SCHROEDINGER
    diagonal = bool(off_diagonal[0, :3].max() == 0 and off_diagonal[1:, :3].min() > 0)
    planes = plaquettes_by_plane(links)
    return Findings(planes, link_trace(links), float(distance.max()), boundary, diagonal)


def _examine_two_rows(header: Header, links: Links) -> Findings:
    """A rebuilt third row lacks any sign that the other two have. Only the header can tell."""
    found = examine(links)
    if header.plaquettes and _mismatches(header, found):
        for signs in usual_signs(links[0].lattice):
            negate(links, signs, slice(TWO_ROW_REALS, None))
            if not _mismatches(header, signed := examine(links)):
                return signed
            negate(links, signs, slice(TWO_ROW_REALS, None))
    return found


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

    links = payload.links
    found = _examine_two_rows(header, links) if header.rows == 2 else examine(links)
    found.checksum, found.warnings = checksum, warnings
    if header.boundary != PERIODIC:
        found.boundary = header.boundary
    for problem in _header_disagreements(header, found):
        complain(problem)
    if found.boundary == PERIODIC and found.distance > MAX_SU3_DISTANCE:
        complain(_outside_su3(found.distance))
    confirmed = header.gives_extents or header.plaquettes
    if not confirmed and (lowest := abs(found.planes).min()) < _SCRAMBLED_PLAQUETTE:
        warnings.append(
            f"nothing in the file confirms the extents {spell(header.extents)}, and in one plane "
            f"the plaquette is {lowest:.3f}, as for scrambled links: check --lattice"
        )
    return found


def _mismatches(header: Header, found: Findings) -> list[str]:
    if found.unsigned and not _mismatches(header, found.unsigned):
        return []
    # A writer may have measured before it rounded the links, or after it projected them.
    rounding = max(1e-6 if header.dtype.itemsize == 4 else 1e-12, 4 * min(found.distance, 1e-6))
    if header.format == "openQCD":
        rounding = 1e-14  # Its only guard, and openQCD itself allows nothing for this.
    return [
        f"the {name} is {value:.12g}, which disagrees with the header's {claim.value:.12g}"
        for name, value, claims in (
            ("plaquette", found.plaquette, header.plaquettes),
            ("link trace", found.link_trace, header.link_traces),
        )
        for claim in claims
        if not abs(value - claim.value) <= claim.tolerance + rounding
    ]


def _header_disagreements(header: Header, found: Findings) -> list[str]:
    problems = _mismatches(header, found)
    if problems and header.format == "openQCD":
        if found.diagonal_at_t0:
            found.boundary = _SCHROEDINGER
            return []  # The header counts boundary plaquettes whose links are not in the file.
        if abs(found.plaquette) < header.plaquettes[0].value / 4:
            raise InputError(f"{problems[0]}: the links are not in openQCD's order (DDalphaAMG?)")
        problems[0] += ": damaged, or with open-Schroedinger-functional boundaries"
    elif problems and not header.gives_extents:
        problems[0] += ": check --lattice"
    return problems
