"""A configuration as the inner layers pass it around. The public class is a face on this."""

import functools
from dataclasses import dataclass, field
from typing import Any

from numpy.typing import NDArray

from lqcd_mpi.io.blocks import checksum_of
from lqcd_mpi.io.header import OPEN, Header
from lqcd_mpi.io.stream import Piece, Stream
from lqcd_mpi.io.survey import Findings, conclude, survey
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.geometry import Lattice
from lqcd_mpi.lattice.links import has_open_ends, plaquette
from lqcd_mpi.lattice.windows import Window, Windows
from lqcd_mpi.parallel.ranks import Ranks


@dataclass(eq=False)
class GaugeField:
    """Links, and what is known of them. Whatever looks at the links is collective.

    Attributes
    ----------
    given_name: keys the random numbers; without one, the checksum does.
    metadata: the root attributes of its HDF5 file.
    extras, arrays: that file's other fields, and its small tables.
    header, path: of the file that it was read from, if any.
    in_su3: the links are known to be in SU(3) to double precision.
    """

    links: Links
    given_name: str | None
    metadata: dict[str, Any]
    extras: dict[str, Field] = field(default_factory=dict)
    arrays: dict[str, NDArray[Any]] = field(default_factory=dict)
    header: Header | None = None
    path: str | None = None
    in_su3: bool = False

    @property
    def lattice(self) -> Lattice:
        return self.links[0].lattice

    @property
    def name(self) -> str:
        return self.checksum if self.given_name is None else self.given_name

    @property
    def subject(self) -> str:
        """What messages call it."""
        return self.path or self.given_name or "configuration"

    @property
    def beta(self) -> float | None:
        return self.metadata.get("beta") or None

    @functools.cached_property
    def findings(self) -> Findings:
        """Of the links as they came, before any projection. A reader sets this."""
        return conclude(survey(Window.whole(self.lattice), self.links))

    @functools.cached_property
    def checksum(self) -> str:
        """Likewise."""
        return f"{checksum_of(self.links):016x}"

    @functools.cached_property
    def plaquette(self) -> float:
        return plaquette(self.links)

    def su3_links(self, in_place: bool = False) -> Links:
        """Without a quark code's signs, and with their rounding projected away."""
        if self.in_su3:
            return self.links
        self.findings.prepare_projection(self.lattice.ranks, self.subject)
        if in_place:
            self.in_su3 = True
            vars(self).pop("plaquette", None)
        return self.findings.to_su3(self.links, in_place)

    def boundary_label(self) -> dict[str, str]:
        if self.in_su3:
            return {"boundary": OPEN} if has_open_ends(self.links) else {}
        return self.findings.boundary_label()

    def stream(self) -> Stream:
        metadata = {"label": self.metadata.get("label") or self.name, **self.metadata}
        return Stream(
            Windows.whole(self.lattice),
            lambda window: Piece(window, self.links, self.extras),
            metadata | self.boundary_label(),
            list(self.extras),
            self.arrays,
        )


def beta_to_use(given: float | None, own: float | None, ranks: Ranks, subject: str) -> float | None:
    """`given` overrides a configuration's own, with a warning."""
    if given and own not in (None, given):
        ranks.warn(f"{subject}: using beta = {given}, not its own {own}")
    return given or own
