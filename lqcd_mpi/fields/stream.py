"""A configuration that can be had a window at a time, as often as it is wanted."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from lqcd_mpi.fields.provenance import Provenance
from lqcd_mpi.lattice import Columns, Field, Links, Margins, Window, Windows
from lqcd_mpi.lattice.windows import ONE_STEP, SliceTable


class Piece(NamedTuple):
    window: Window
    links: Links
    extras: Mapping[str, Field]


@dataclass(frozen=True)
class Stream:
    """`load` is collective within a team. The rest is what an HDF5 file has beside the links."""

    windows: Windows
    load: Callable[[Window], Piece]
    provenance: Provenance = field(default_factory=Provenance)
    metadata: Mapping[str, Any] = field(default_factory=dict)
    extras: Sequence[str] = ()
    arrays: Mapping[str, np.ndarray] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, Any]:
        """All that a file of it should say of itself."""
        return {**self.metadata, **self.provenance.attributes()}

    def labelled(self, label: str | None) -> "Stream":
        return self if label is None else replace(self, metadata={**self.metadata, "label": label})

    def giving(
        self, load: Callable[[Window], Piece], provenance: Provenance, **metadata: Any
    ) -> "Stream":
        """Of the links that a step makes of these. What else the file held is not true of them."""
        kept = {key: x for key, x in self.metadata.items() if key in ("label", "boundary")}
        return Stream(self.windows, load, provenance, kept | metadata)

    def scan(
        self, action: Callable[[Piece], Columns | None], margins: Margins = ONE_STEP
    ) -> Columns:
        """Take each piece once, on some team. Returns the columns of all times. Collective."""
        table = SliceTable(self.windows.teams)
        with self.windows.ranks.together():
            for window in self.windows.of_own_team(margins):
                table.add(window, action(self.load(window)) or {})
        return table.whole()
