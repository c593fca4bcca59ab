"""The driver of gauges that fix each time slice by itself, for both forms of a configuration.

Teams of ranks solve the slices, at a pace from `pacing`. The result is then made a window at a
time: the input is loaded once more, and rotated. Collective.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from lqcd_mpi.fields import Piece, StreamedField
from lqcd_mpi.gauges.between_slices import Rotations, as_field, residual_rotations
from lqcd_mpi.gauges.gauge import gluon_field_of
from lqcd_mpi.gauges.gluon_field import scaled_links
from lqcd_mpi.lattice import Columns, Field, Margins, Window
from lqcd_mpi.lattice.links import mean_matrices, product, rotated_link
from lqcd_mpi.lattice.windows import SliceTable
from lqcd_mpi.steps.fix.kept import Variant
from lqcd_mpi.steps.fix.report import Report
from lqcd_mpi.steps.fix.settings import Fixing
from lqcd_mpi.steps.fix.slices import SliceStates

# Has all slices solved, and gives their reports in the order of time.
Pace: TypeAlias = Callable[[SliceStates], list[Report]]


class SliceFixing:
    """Call `solve`, and `fix_residual`. Then take each window `rotated`, and ask for the `outcome`.

    `field` and `states` have the same links. The list of links that `field` loads is used up.
    """

    def __init__(
        self,
        fixing: Fixing,
        field: StreamedField,
        states: SliceStates,
        variant: Variant | None = None,
    ) -> None:
        self.fixing, self._field, self._states, self._variant = fixing, field, states, variant
        self._between_slices: Rotations | None = None
        self._conditions, self._is_judged = SliceTable(field.windows.teams), False
        self.reports: list[Report] = []

    def solve(self, pace: Pace) -> dict[str, Any]:
        """Returns the outcome, as far as the solvers can tell it."""
        self.reports = pace(self._states)
        return self.fixing.solvers_outcome(self.reports)

    def of_variant(self, variant: Variant, field: StreamedField) -> "SliceFixing":
        """After `solve`: the driver of one of the further results, from the links of `field`."""
        states, other = (
            self._states,
            SliceFixing(self.fixing.of_variant(variant), field, self._states, variant),
        )
        with field.windows.ranks.together():
            own = [states.report_of(t, self.reports[t], variant) for t in states.slices.own_times]
        other.reports = states.slices.windows.teams.collect(own)
        return other

    def fix_residual(self, on_window: Callable[[], None] = lambda: None) -> None:
        """Finds the g(t) that the slices leave free, if the settings ask for it."""

        def means_of(between_slices: Rotations | None, gluon_field: str) -> Rotations:
            def mean_time_link(piece: Piece) -> Columns:
                on_window()
                link = rotated_link(
                    piece.links[3], 3, self._transform(piece.window, between_slices)
                )
                return {"mean": mean_matrices(scaled_links(link, gluon_field))}

            return self._field.scan(mean_time_link, Margins(0, 1))["mean"]

        if (fix := self.fixing.fix).wanted.residual:
            ranks = self._field.windows.ranks
            self._between_slices = residual_rotations(ranks, gluon_field_of(fix.gauge), means_of)

    def _transform(self, window: Window, between_slices: Rotations | None) -> Field:
        within = self._states.transform_on(window, self._variant)
        return (
            within if between_slices is None else product(as_field(between_slices, window), within)
        )

    def rotated(self, window: Window) -> Piece:
        """The fixed links, with the first two rows of G as "transform". Collective in a team."""
        transform = self._transform(window, self._between_slices)
        links = self._field.load(window).links
        assert isinstance(links, list)
        for mu in range(4):  # One at a time, so that each frees the memory for the next.
            links[mu] = rotated_link(links[mu], mu, transform)
        if not self._is_judged:
            self._conditions.add(window, self.fixing.conditions(links, None))
        return Piece(window, links, {"transform": transform})

    def outcome(self) -> dict[str, Any]:
        """The outcome that the rotated links show, once each window has been taken."""
        table, self._is_judged = self._conditions.whole(), True
        return self.fixing.final_outcome(self.reports, table)
