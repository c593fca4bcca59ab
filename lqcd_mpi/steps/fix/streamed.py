"""One streamed configuration, fixed slice by slice. No more than a window is held. Collective."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from lqcd_mpi.errors import StopRequested, about
from lqcd_mpi.fields import Facts, Piece, Provenance, StreamedField
from lqcd_mpi.fields.slices import TimeSlices
from lqcd_mpi.io.checkpoints import Show
from lqcd_mpi.lattice import Window
from lqcd_mpi.lattice.links import completed
from lqcd_mpi.steps.fix.by_slice import SliceFixing
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.pacing import TeamPoll, from_queue
from lqcd_mpi.steps.fix.report import tables_of
from lqcd_mpi.steps.fix.settings import Fix, Fixing
from lqcd_mpi.steps.fix.slices import SliceStates


class Unjudged(NamedTuple):
    """A result to write. Once it is written, `verdict` gives its attributes, with its theta."""

    stream: StreamedField
    verdict: Callable[[], dict[str, Any]]


class StreamedFixing:
    """Call `solve`; then, if it has converged, write each `result`."""

    def __init__(
        self, field: StreamedField, name: str, fix: Fix, path: Path, poll: TeamPoll, show: Show
    ) -> None:
        """`field` is in SU(3), `name` is the result's, and `path` is that of the checkpoint."""
        self._windows, self._poll, self._show = field.windows, poll, show
        identity = self._identity = field.identity._replace(name=name)
        if contradiction := fix.given.contradiction(field.provenance.couplings):
            field.windows.ranks.warn(f"{identity.subject}: {contradiction}")
        with about(identity.subject):
            fixing = Fixing.checked(fix, field.provenance, field.windows.extents, identity)
        states = SliceStates(fixing, TimeSlices.of_stream(field), path)
        self._field, self._driver = field, SliceFixing(fixing, field, states)

    def solve(self) -> dict[str, Any]:
        """Returns the attributes of the result, as far as the solvers can tell them."""
        pace = functools.partial(from_queue, self._poll, self._show)
        return self._attributes(self._driver, self._driver.solve(pace))

    def result(self, variant: Variant | None, with_transform: bool) -> Unjudged:
        """The main result, or one of the further ones."""
        driver = self._driver.of_variant(variant, self._field) if variant else self._driver
        windows, extras = self._windows, ["transform"] if with_transform else []
        driver.fix_residual(self._stop_if_asked)

        def load(window: Window) -> Piece:
            time = window.own.start
            self._show(time * windows.teams.number / windows.extents[3], f"writing slice {time}")
            self._stop_if_asked()
            _, links, in_two_rows = driver.rotated(window)
            return Piece(window, links, {name: completed(in_two_rows[name]) for name in extras})

        provenance, metadata = self._described(
            driver, driver.fixing.solvers_outcome(driver.reports)
        )
        known = provenance, {"label": driver.fixing.name, **metadata}
        stream = StreamedField(windows, load, *known, extras, tables_of(driver.reports))
        return Unjudged(stream, lambda: self._attributes(driver, driver.outcome()))

    def _described(self, driver: SliceFixing, outcome: Facts) -> tuple[Provenance, dict[str, Any]]:
        return driver.fixing.described({**self._identity.survey.boundary_label(), **outcome})

    def _attributes(self, driver: SliceFixing, outcome: Facts) -> dict[str, Any]:
        provenance, metadata = self._described(driver, outcome)
        return metadata | provenance.attributes()

    def _stop_if_asked(self) -> None:
        if self._poll(self._windows.teams.own, False, False) == "stop":
            raise StopRequested("stopped with all slices fixed")
