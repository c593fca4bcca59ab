"""A gauge configuration in memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lqcd_mpi.backends import checked_device
from lqcd_mpi.checks import Shape, four_numbers, one_of, optional_shape
from lqcd_mpi.doubts import Kinds, allowed_kinds
from lqcd_mpi.errors import InputError, about
from lqcd_mpi.fields import Couplings, GaugeField, Provenance, StreamedField
from lqcd_mpi.gauges.recognition import gluon_of
from lqcd_mpi.io.arrays import Given, array_of, fields_from, is_on_card, lattice_for
from lqcd_mpi.io.layouts import layout_named
from lqcd_mpi.io.misorder import check_order
from lqcd_mpi.lattice import Links, Window, lattice_of
from lqcd_mpi.lattice.links import link_trace
from lqcd_mpi.parallel import ranks_of
from lqcd_mpi.parallel.cards import CARD_DEVICE
from lqcd_mpi.steps.project import projected_onto_subgroup


class Configuration:
    """SU(3) links, each rank holding its own block. They never change.

    Get one from `load`, `generate`, `fix` or `from_numpy`. On several ranks, all of them must
    call each function and method together.
    """

    def __init__(self, field: GaugeField) -> None:
        self._field = field

    @classmethod
    def from_numpy(
        cls,
        links: Any,
        *,
        beta: float | None = None,
        g2: float | None = None,
        name: str | None = None,
        layout: str = "numpy",
        position: Shape | None = None,
        lattice: Shape | None = None,
        grid: Shape | None = None,
        comm: Any = None,
        device: str | None = None,
    ) -> Configuration:
        """Copy links from an array of numpy's, or of CuPy's without a trip to the host.

        Parameters
        ----------
        links
            Complex, ``[t, z, y, x, mu, 3, 3]`` with mu = x, y, z, t. Either the whole lattice, of
            which a rank reads only its block (so a memory map or an h5py dataset will do), or
            with `lattice` this rank's block alone: see `block_for`.
        beta, g2
            The couplings. The bare g^2 is 6 / beta unless it is given, and must be given if the
            plaquette shows another gauge action than Wilson's.
        name
            Keys the random numbers of `fix`. By default a checksum of the links, so that
            different configurations get different Lambda.
        layout
            "pyquda" takes this rank's ``[mu, parity, t, z, y, x/2, 3, 3]``, and on several ranks
            needs `lattice` or `grid`. "gpt" takes its four ``[site, 3, 3]``, and needs `lattice`,
            and on several ranks `grid` too.
        position
            This rank's place in the other code's grid, in x, y, z, t. By default t runs fastest.
        lattice, grid, comm, device
            As for `load`. For CuPy's arrays the default device is "cuda".

        Raises
        ------
        InputError
            For a wrong shape or type, and if the plaquettes show that the sites, directions,
            colours or ranks are in another order.
        """
        device = checked_device(device) or (CARD_DEVICE if is_on_card(links) else None)
        ranks, couplings = ranks_of(comm).on_device(device), Couplings.checked(beta, g2)
        with ranks.together():
            given = Given.checked(links, layout_named(layout), 4)
        extents, grid = optional_shape(lattice, "lattice"), optional_shape(grid, "grid")
        fields = fields_from(
            given, distributed := lattice_for(given, ranks, extents, grid, position)
        )
        check_order(fields, given.layout, given.layout.block_in(given.shape) != distributed.extents)
        return cls(GaugeField(fields, name, Provenance().using(couplings)))

    @staticmethod
    def block_for(
        lattice: Shape, *, grid: Shape | None = None, comm: Any = None
    ) -> tuple[slice, ...]:
        """The part of a ``[t, z, y, x]`` array that this rank would hold."""
        extents = four_numbers(lattice, "lattice")
        return lattice_of(extents, ranks_of(comm), optional_shape(grid, "grid")).box

    def to_numpy(
        self,
        field: str = "links",
        *,
        layout: str = "numpy",
        position: Shape | None = None,
        allow: Kinds = (),
    ) -> NDArray[np.complex128]:
        """A copy of this rank's block, which on one rank is the whole lattice.

        ``"links"`` is ``[t, z, y, x, mu, 3, 3]``. So is ``"A"``, the Hermitian gluon field as the
        gauge defines it. A fixed configuration also has ``"transform"``, and at alpha > 0
        ``"lambda"`` or ``"eta"``, each ``[t, z, y, x, 3, 3]``. In mag and mcg gauge,
        ``"projected"`` gives the abelian or centre links. The links and G of a fixing that did not
        converge are given only with ``allow="unconverged"``.

        `layout` and `position` are as for `from_numpy`. The block is then the one that the other
        code has on this rank, if it uses the same `grid`.
        """
        return array_of(self._fields(field, allow), layout_named(layout), position, on_card=False)

    def to_cupy(
        self,
        field: str = "links",
        *,
        layout: str = "numpy",
        position: Shape | None = None,
        allow: Kinds = (),
    ) -> Any:
        """As `to_numpy`, but a CuPy array, of a configuration on the device "cuda"."""
        return array_of(self._fields(field, allow), layout_named(layout), position, on_card=True)

    def _fields(self, name: str, allow: Kinds) -> Links:
        own = self._field
        name = one_of(name, "field", ["links", *own.extras, "A", "projected"])
        if name not in ("lambda", "eta"):
            own.check_converged(allowed_kinds(allow))
        if name == "projected":
            return made_from(self, projected_onto_subgroup(su3_stream(self)))._field.links
        if name == "A":
            return gluon_of(own)
        return own.links if name == "links" else [own.extras[name]]

    def mean(self, values: ArrayLike) -> NDArray[Any]:
        """The mean over the whole lattice, from each rank's block of ``[t, z, y, x, ...]``."""
        lattice, values = self._field.lattice, np.asarray(values)
        with lattice.ranks.together():
            if values.shape[3::-1] != lattice.layout.block:
                block = lattice.layout.block[::-1]
                raise InputError(f"the shape must begin with {block}, and it is {values.shape}")
        return np.mean(lattice.ranks.gather(values.mean(axis=(0, 1, 2, 3))), axis=0)

    @property
    def grid(self) -> tuple[int, ...]:
        """The ranks in x, y, z, t."""
        return self._field.lattice.grid

    @property
    def lattice(self) -> tuple[int, ...]:
        """The extents in x, y, z, t."""
        return self._field.lattice.extents

    @property
    def block(self) -> tuple[slice, ...]:
        """The part of a ``[t, z, y, x]`` array that this rank holds."""
        return self._field.lattice.box

    @property
    def name(self) -> str:
        """The configuration's name. With the seed, it decides the random numbers of `fix`."""
        return self._field.name

    @property
    def beta(self) -> float | None:
        """The beta of the gauge action, or None if it is not known."""
        return self._field.provenance.couplings.beta

    @property
    def g2(self) -> float | None:
        """The bare coupling squared, or None if it is not known."""
        return self._field.provenance.couplings.g2

    @property
    def metadata(self) -> Mapping[str, Any]:
        """The root attributes that its HDF5 file has, or would have if it were saved."""
        return MappingProxyType(self._field.metadata | self._field.provenance.attributes())

    @property
    def plaquette(self) -> float:
        """The mean of Re Tr P / 3 over all plaquettes P, which is 1 on unit links."""
        return self._field.plaquette

    @property
    def link_trace(self) -> float:
        """The mean of Re Tr U / 3 over all links."""
        return link_trace(self._field.links)

    def __repr__(self) -> str:
        return f"<Configuration {self._field.given_name or ''} {'x'.join(map(str, self.lattice))}>"


def unwrap(configuration: Configuration) -> GaugeField:
    """Internal: the field that a Configuration holds."""
    return configuration._field


def su3_stream(configuration: Configuration) -> StreamedField:
    """Internal: the links, projected to SU(3), as the stream that a step takes."""
    field = configuration._field
    with about(field.subject):
        return replace(field, links=field.su3_links(), in_su3=True).stream()


def made_from(original: Configuration, stream: StreamedField) -> Configuration:
    """Internal: a step's resulting stream as a Configuration, with the original's name."""
    _, links, extras = stream.load(Window.whole(original._field.lattice))
    known = original._field.given_name, stream.provenance, dict(stream.metadata), dict(extras)
    return Configuration(GaugeField(links, *known, in_su3=True))
