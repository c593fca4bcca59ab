"""What links show of themselves: plaquettes, signs, boundaries and their distance from SU(3)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lqcd_mpi.errors import InputError
from lqcd_mpi.fields.provenance import Provenance, Step
from lqcd_mpi.lattice import Columns, Links, Window
from lqcd_mpi.lattice.links import plaquettes_by_slice, projected, su3_defects, traces_by_slice
from lqcd_mpi.lattice.signs import NO_SIGNS, name_of_signs, negate, signs_of, signs_on_axes
from lqcd_mpi.parallel import Ranks

# 32-bit links come within about 1e-6. Long runs drift: MILC allows 1e-4 in each product of rows.
ROUNDING_DISTANCE, DRIFT_DISTANCE = 2e-5, 5e-4
# Values of |U|^3 / |det U|, which is least for a multiple of a unitary matrix.
_UNITARY, _SINGULAR = 3**1.5, 1e10
PERIODIC, OPEN, SCHROEDINGER = "periodic", "open", "Schroedinger-functional"
_MEASURES: dict[str, Callable[[Links], np.ndarray]]
_MEASURES = {"defects": su3_defects, "planes": plaquettes_by_slice, "traces": traces_by_slice}


@dataclass
class Survey:
    """What a pass over the links has found, of them as they are stored.

    `distance` is the largest norm of a link minus its projection, once the `signs` are removed.
    `share_far` is that of the slices and directions in which it is beyond any drift.
    They leave out the time links of the last slice, if it `has_zero_links` there.
    `factors` describes the numbers that multiply them, if they are in SU(3) but for those.
    `unsigned` is what the links show without them: a header may describe either.
    """

    planes: np.ndarray
    link_trace: float
    distance: float
    boundary: str
    diagonal_at_t0: bool
    has_zero_links: bool
    share_far: float
    is_invertible: bool
    factors: str = ""
    signs: str = NO_SIGNS
    unsigned: "Survey | None" = None

    @property
    def plaquette(self) -> float:
        return float(self.planes.mean())

    @property
    def outside_su3(self) -> str:
        cause = "probably smeared" if self.share_far > 0.5 else "damaged, it seems"
        cause = self.factors or cause
        if not self.is_invertible:
            cause = "damaged, or no gauge field, for some have no inverse"
        return f"links outside SU(3) by {self.distance:.1e}: {cause}"

    @property
    def refusal(self) -> str:
        remedy = "convert --project projects them, and " if self.is_invertible else ""
        if self.factors:
            remedy = "give the links without that; "
        return f"{self.outside_su3} ({remedy}info --no-verify describes them)"

    @property
    def unsigned_planes(self) -> np.ndarray:
        """The six plaquettes without a quark code's signs."""
        return (self.unsigned or self).planes

    def boundary_label(self) -> dict[str, str]:
        return {} if self.boundary == PERIODIC else {"boundary": self.boundary}

    def prepare_projection(self, ranks: Ranks, subject: str, however_far: bool = False) -> None:
        """Refuses links that `to_su3` should not take, and warns of what it will do."""
        if self.boundary == OPEN and not self.has_zero_links:
            raise InputError("open boundaries, it says, but its last time links are not zero")
        if self.boundary not in (PERIODIC, OPEN):
            outside = ", with links outside SU(3)" if self.share_far else ""
            raise InputError(
                f"{self.boundary} boundaries{outside}: only periodic fields, and those that are "
                f"open in time, are supported"
            )
        if self.share_far and not (however_far and self.is_invertible):
            raise InputError(self.refusal)
        if self.share_far:
            ranks.warn(f"{subject}: {self.outside_su3}; taking their polar factors")
        elif self.distance > ROUNDING_DISTANCE:
            ranks.warn(
                f"{subject}: its links have drifted {self.distance:.1e} from SU(3); projecting them"
            )
        if self.signs != NO_SIGNS:
            ranks.warn(f"{subject}: removing the signs in its links: {self.signs}")

    def once_projected(self, provenance: Provenance) -> Provenance:
        """The provenance after projection, which counts as a step for links far from SU(3)."""
        step = Step("project", {"method": "polar"}, {"su3_distance": self.distance})
        return provenance.then(step) if self.share_far else provenance

    def to_su3(self, links: Links, in_place: bool) -> Links:
        """The links in SU(3): a quark code's signs are removed, and rounding is projected away."""
        if self.signs != NO_SIGNS:
            links, in_place = links if in_place else [link.copy() for link in links], True
            negate(links, signs_of(links))
        return [projected(link, in_place, is_far=bool(self.share_far)) for link in links]


def survey_slices(window: Window, links: Links) -> Columns:
    """The numbers for a Survey, as [t][as stored, without signs]. Collective within a team."""
    stored = unsigned = _measure(links)
    on_axes = np.zeros((window.lattice.extents[3], 4))
    if _is_finite(stored["defects"]) and stored["defects"][..., 0].max() >= 1:
        signs = signs_of(links)
        negate(links, signs)
        unsigned, on_axes = _measure(links), signs_on_axes(window, signs)
        negate(links, signs)
    both = {name: np.stack([stored[name], unsigned[name]], axis=1) for name in _MEASURES}
    return both | {"on_axes": on_axes}


def _is_finite(defects: np.ndarray) -> bool:
    return bool(defects[..., 1].max() < 1e30)


def _measure(links: Links) -> Columns:
    with np.errstate(all="ignore"):
        return {name: measure(links) for name, measure in _MEASURES.items()}


def conclude(table: Columns) -> Survey:
    """The Survey of a whole lattice, from the columns of `survey_slices` for all times."""
    if not _is_finite(table["defects"]):
        raise InputError("damaged: the links hold values that are not finite, or are enormous")
    found, unsigned = (_survey_of(*(table[name][:, n] for name in _MEASURES)) for n in (0, 1))
    if np.array_equal(*table["defects"].swapaxes(0, 1)):
        return found
    # A quark code's signs negate all the plaquettes, or none. Any others are damage.
    for factor in (1, -1):
        if np.allclose(found.planes, factor * unsigned.planes, rtol=0, atol=1e-13):
            name = name_of_signs(table["on_axes"].sum(axis=0), staggered=factor < 0)
            as_stored = replace(unsigned, planes=found.planes, link_trace=found.link_trace)
            return replace(as_stored, signs=name, unsigned=unsigned)
    return found


def _survey_of(defects: np.ndarray, planes: np.ndarray, traces: np.ndarray) -> Survey:
    distance, size, off_diagonal, condition = defects.transpose(2, 0, 1).copy()
    boundary, outside = PERIODIC, distance > DRIFT_DISTANCE
    if size[-1, 3] == 0 and np.count_nonzero(size == 0) == 1:
        boundary, distance[-1, 3], condition[-1, 3], outside[-1, 3] = OPEN, 0, 0, False
    elif outside[0, :3].all() and off_diagonal[0, :3].max() == 0 and not outside[1:, :3].any():
        boundary = SCHROEDINGER
    diagonal = bool(off_diagonal[0, :3].max() == 0 and off_diagonal[1:, :3].min() > 0)
    trace, worst = float(traces.mean()), float(distance.max())
    far = float(outside.mean()), bool(condition.max() < _SINGULAR)
    factors = _factors_in(outside, size, condition)
    kind = boundary, diagonal, boundary == OPEN
    return Survey(planes.mean(axis=0), trace, worst, *kind, *far, factors)


def _factors_in(outside: np.ndarray, size: np.ndarray, condition: np.ndarray) -> str:
    """Describes what multiplies the links that are `outside` SU(3), if each is a unitary matrix
    times a number. All three are [t][mu].
    """
    if not outside.any() or condition[outside].max() > _UNITARY * (1 + DRIFT_DISTANCE**2):
        return ""
    axes = ", ".join("xyzt"[mu] for mu in np.flatnonzero(outside.any(axis=0)))
    if abs((factor := size[outside].max() / 3**0.5) - 1) > DRIFT_DISTANCE / 3:
        return f"those along {axes} carry a factor {factor:.4g}, as for an anisotropy or a tadpole"
    return f"those along {axes} carry phases, as for twisted boundaries"
