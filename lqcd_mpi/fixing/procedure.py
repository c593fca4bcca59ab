"""The order of work in one gauge fixing. Collective.

L-BFGS reaches the driven and rxi gauges in two stages. The first fixes Landau gauge, whose
smooth frame the Fourier preconditioner needs. The second keeps those links read-only and steps
on the right of its own G, which turns the soft modes into plane waves.
"""

from collections.abc import Callable

from lqcd_mpi.fixing.settings import Settings
from lqcd_mpi.fixing.state import State
from lqcd_mpi.gauges.coulomb import Coulomb
from lqcd_mpi.gauges.driven import Driven
from lqcd_mpi.gauges.landau import Landau
from lqcd_mpi.gauges.rxi import Rxi
from lqcd_mpi.lattice.field import Field, Links
from lqcd_mpi.lattice.links import empty_links, product, projected, rotate, unit_field
from lqcd_mpi.lattice.streams import key_for, random_group
from lqcd_mpi.solvers.lbfgs import lbfgs
from lqcd_mpi.solvers.problem import Problem, Reading
from lqcd_mpi.solvers.relax import relax
from lqcd_mpi.su3.matrix import TWO_ROW_REALS

# A frame only has to be smooth, and to have settled on its Gribov copy.
_FRAME_THETA = 1e-7
# The solvers aim a little low, since theta is then recomputed with other rounding.
_AIM = 0.98
# The rxi stage has stalled if its functional has not halved in this many evaluations.
_PATIENCE = 600


class Procedure:
    """`source` is i g Lambda. `on_iteration` is called with `state` ready to be saved."""

    def __init__(
        self,
        links: Links,
        source: Field,
        settings: Settings,
        name: str,
        state: State,
        on_iteration: Callable[[], None],
    ) -> None:
        self._links, self._source, self._settings = links, source, settings
        self._name, self._state, self._on_iteration = name, state, on_iteration
        self._lattice = links[0].lattice
        self._exact_rxi = settings.gauge == "rxi" and settings.alpha > 0
        self._aim = _AIM * settings.tol
        self._copy_aim = _FRAME_THETA if self._exact_rxi else self._aim

    def run(self) -> Field:
        """The G that fixes the links, or the nearest to it that the effort allowed."""
        state = self._state
        while len(state.copies) < self._settings.copies:
            self._fix_copy()
        assert state.best
        return self._solve_rxi(state.best) if self._exact_rxi else state.best

    def _start(self, random: bool, *labels: int | str) -> Field:
        if not random:
            return unit_field(self._lattice)
        key = key_for(self._settings.seed, self._name, *labels)
        return random_group(self._lattice, key, TWO_ROW_REALS)

    def _in_frame(self, frame: Field) -> Links:
        return rotate(self._links, frame, empty_links(self._lattice, TWO_ROW_REALS))

    def _fix_copy(self) -> None:
        settings, state = self._settings, self._state

        def start() -> Field:
            return self._start(settings.random_start, "copy", len(state.copies))

        if settings.gauge != "driven":
            gauge = Coulomb if settings.gauge == "coulomb" else Landau
            transform = self._stage(gauge(self._links), self._copy_aim, start)
        elif settings.solver == "relax":
            transform = self._stage(
                Driven(self._links, self._source, settings.alpha_g2), self._aim, start
            )
        else:
            state.frame = state.frame or self._stage(Landau(self._links), _FRAME_THETA, start)
            driven = Driven(self._in_frame(state.frame), self._source, settings.alpha_g2)
            transform = product(self._stage(driven, self._aim), state.frame)
            state.frame = None
        state.copies.append(state.history[-1])
        if best_copy(state.copies, self._copy_aim / _AIM) == len(state.copies) - 1:
            state.best = transform
        if len(state.copies) < settings.copies:
            state.copy_start = len(state.history)

    def _solve_rxi(self, landau: Field) -> Field:
        """After a stall, begin again from another Landau copy. Lambda stays as it is."""
        state = self._state
        while True:
            if state.attempt and not state.frame:
                state.frame = self._stage(
                    Landau(self._links),
                    _FRAME_THETA,
                    lambda: self._start(True, "attempt", state.attempt),
                )
            frame = state.frame or landau
            rxi = Rxi(self._in_frame(frame), self._source, self._settings.alpha_g2)
            transform = self._stage(rxi, self._aim)
            del rxi
            solved = state.history[-1][1] < self._settings.tol
            if solved or self._effort_left() < _PATIENCE or self._settings.solver == "relax":
                return product(transform, frame)
            state.attempt, state.frame = state.attempt + 1, None

    def _effort_left(self) -> int:
        return self._state.copy_start + self._settings.max_iter - len(self._state.history)

    def _has_stalled(self) -> bool:
        history = self._state.history
        if len(history) - self._state.stage_start <= _PATIENCE or self._effort_left() < _PATIENCE:
            return False
        return history[-1][0] > history[-_PATIENCE][0] / 2

    def _stage(
        self, problem: Problem, aim: float, start: Callable[[], Field] | None = None
    ) -> Field:
        settings, state = self._settings, self._state
        may_stall = isinstance(problem, Rxi) and settings.solver != "relax"

        def monitor(reading: Reading, transform: Field) -> bool:
            functional = reading.value / (self._lattice.volume * settings.g**2)
            state.history.append((float(functional), float(reading.theta)))
            state.current = transform
            self._on_iteration()
            return self._effort_left() > 0 and not (may_stall and self._has_stalled())

        if state.current:
            transform = projected(state.current, in_place=True)
        else:
            transform = start() if start else unit_field(self._lattice)
            state.stage_start = len(state.history)
        if self._effort_left() > 0:
            if settings.solver == "relax":
                transform = relax(problem, transform, aim, settings.omega, monitor)
            else:
                transform = lbfgs(problem, transform, aim, monitor)
        state.current = None
        return transform


def best_copy(copies: list[tuple[float, float]], tolerance: float) -> int:
    """The lowest functional among those that converged, if any did."""
    return min(range(len(copies)), key=lambda n: (not copies[n][1] < tolerance, copies[n][0]))
