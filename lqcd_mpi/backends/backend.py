"""What the rest of the package may ask of a device. Nothing else can reach a field's memory.

A back end serves one rank's block of one lattice. Only the methods that say so are collective.
"""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from lqcd_mpi.codegen.compiler import Call
from lqcd_mpi.parallel import Ranks, Shift
from lqcd_mpi.sites.kinds import Kind
from lqcd_mpi.sites.layout import Layout
from lqcd_mpi.sites.trace import Trace

if TYPE_CHECKING:
    from lqcd_mpi.parallel.mpi import Torus

# Gets |k| of the modes along each direction, as arrays that broadcast, and gives their gains.
Gain: TypeAlias = Callable[[Sequence[np.ndarray]], np.ndarray]


class Storage:
    """Memory on a device. Only the back end that made it can read it."""

    address: int


class Stored(Protocol):
    """A field, as a back end sees it."""

    storage: Any
    kind: Kind
    dtype: np.dtype[Any]


class Route(NamedTuple):
    """Fills the ghosts on one face of one field, by the calls before and after one `shift`."""

    packing: list[Call]
    shift: Shift
    unpacking: list[Call]


class Travelling(Protocol):
    """Halos that are on their way."""

    def nudge(self) -> None:
        """Lets MPI move them on."""

    def finish(self) -> None:
        """Waits until the ghosts are filled."""


class Variant(NamedTuple):
    """What a site kernel is compiled for, beside the back end's own concerns."""

    arguments: tuple[Any, ...]
    is_double: bool
    is_by_parity: bool


class Condensing(NamedTuple):
    """How to combine the records of sites, which have so many `reals` of each field as `dtype`.

    `classes` number from 0 up to `period`. Sites of one class go together: by XOR, or if it `adds`
    by the sum of each 32-bit word.
    """

    classes: NDArray[np.int64]
    period: int
    reals: int
    dtype: np.dtype[Any]
    adds: bool


class Bound(ABC):
    """A compiled site kernel with its arguments."""

    trace: Trace

    @abstractmethod
    def set_real(self, word: int, value: float) -> None:
        """Changes a floating-point argument."""

    @abstractmethod
    def run(self, halos: Travelling | None) -> None:
        """Visits the sites. Those that need no ghosts may be done while the `halos` travel."""

    @abstractmethod
    def totals(self) -> np.ndarray:
        """The sums of the last run, over this rank's sites."""

    @abstractmethod
    def totals_by_slice(self) -> np.ndarray:
        """Its sums or maxima on each of this rank's time slices, as [t][number]."""


class Stopwatch:
    seconds = 0.0
    laps = 0

    def __enter__(self) -> None:
        self._start = time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += time.perf_counter() - self._start
        self.laps += 1


class Backend(ABC):
    """`torus` is None on one rank. `stopwatches` say where this rank's time has gone."""

    # Whether its memory and its arithmetic are apart from the host's, as a GPU's are.
    is_apart = False
    # On fewer sites than these, a kernel is done sooner than the next can be launched.
    sites_to_fill = 0

    def __init__(self, layout: Layout, torus: Torus | None, most_lanes: int) -> None:
        self.layout, self._torus, self.most_lanes = layout, torus, most_lanes
        self.stopwatches: defaultdict[str, Stopwatch] = defaultdict(Stopwatch)

    @property
    def torus(self) -> Torus:
        assert self._torus
        return self._torus

    def stopwatch_of(self, kernel: str, variant: Variant) -> Stopwatch:
        return self.stopwatches[f"{kernel} f{64 if variant.is_double else 32}"]

    @classmethod  # noqa: B027
    def prepare(cls, ranks: Ranks) -> None:
        """Gets the device ready, or refuses it. It is called before each use. Collective."""

    def wait(self) -> None:  # noqa: B027
        """Returns when the device has done all that it was asked to."""

    @staticmethod
    @abstractmethod
    def lanes_wanted() -> int:
        """The most lanes that a layout should have on this device."""

    # Memory. "The body" of a field is all of it but the ghosts.

    @abstractmethod
    def zeros(self, kind: Kind, dtype: np.dtype[Any], count: int = 1) -> list[Storage]:
        """The memory of so many fields."""

    @abstractmethod
    def table(self, numbers: NDArray[np.uint32]) -> Storage:
        """Integers for kernels to read."""

    @abstractmethod
    def fill(self, field: Stored, reals: Sequence[float]) -> None:
        """Sets every site of the body to these values."""

    @abstractmethod
    def copy(self, target: Stored, source: Stored) -> None:
        """Sets the body of `target` from the first reals of `source`, of either precision."""

    @abstractmethod
    def to_host(self, field: Stored) -> np.ndarray:
        """A copy of the body, as [slot][real][lane]."""

    @abstractmethod
    def from_host(self, field: Stored, body: np.ndarray) -> None:
        """Sets the body from an array such as `to_host` gives."""

    @abstractmethod
    def gather(self, fields: Sequence[Stored], sites: NDArray[np.int64], out: np.ndarray) -> None:
        """Fills out[site][field][real] from like fields, in either precision and byte order."""

    @abstractmethod
    def scatter(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], values: np.ndarray
    ) -> None:
        """Sets those sites from [site][field][the first so many reals]."""

    def copy_sites(
        self,
        target: Stored,
        sites: NDArray[np.int64],
        origin: Self,
        source: Stored,
        source_sites: NDArray[np.int64],
    ) -> None:
        """Sets those sites from sites of a `source` of the same kind, which `origin` holds."""
        values = np.empty((len(sites), 1, source.kind.reals))
        origin.gather([source], source_sites, values)
        self.scatter([target], sites, values)

    def move_on_device(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], address: int, inward: bool
    ) -> None:
        """`scatter` or `gather`, for doubles that another library keeps. Only if `is_apart`."""
        raise NotImplementedError

    def condensed(
        self, fields: Sequence[Stored], sites: NDArray[np.int64], how: Condensing
    ) -> np.ndarray:
        """A record for each class of these sites, as [class][field][real]. Only if `is_apart`."""
        raise NotImplementedError

    @abstractmethod
    def route(self, field: Stored, mu: int, side: int, with_edges: bool) -> Route:
        """The way to fill the ghosts at x + side * mu."""

    # Kernels.

    @abstractmethod
    def bind(
        self,
        function: Callable[..., Any],
        variant: Variant,
        words: list[int | float],
        parity: int | None,
    ) -> Bound:
        """Compiles a site kernel, unless that is done, and gives it these arguments."""

    # Real Fourier modes of su(3) fields. The calls that these give are collective.

    @abstractmethod
    def wave_numbers(self, mu: int, is_open: bool = False) -> NDArray[np.int64]:
        """|k_mu| of the mode at each [slot][lane]. `is_open` is for Neumann ends in time."""

    @abstractmethod
    def to_modes(self, field: Stored, mu: int) -> Call:
        """A call that replaces the field by its coefficients in the periodic modes along mu."""

    @abstractmethod
    def fourier_filter(
        self, directions: int, is_open: bool, gain: Gain, dtype: np.dtype[Any]
    ) -> Callable[[Stored, Stored], Call]:
        """Gives, for a source and a target, a call that multiplies each mode by its gain."""

    # Many single-precision su(3) fields at once.

    @abstractmethod
    def gram(
        self, left: Sequence[Stored], rights: Sequence[Sequence[Stored]], is_symmetric: bool
    ) -> np.ndarray:
        """This rank's share of <left[i], right[j]>, as [right][i][j], for rights of one length."""

    @abstractmethod
    def recombine(
        self, targets: Sequence[Stored], sources: Sequence[Stored], weights: np.ndarray
    ) -> None:
        """targets[i] = the sum of sources[j] weights[j][i]. Targets may be among the sources."""
