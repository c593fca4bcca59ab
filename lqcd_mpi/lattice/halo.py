"""Fetches the ghosts that a kernel reads, unless they are fresh. Collective.

On small blocks the Python here weighs more than the messages, so what repeats is prepared once.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

from lqcd_mpi.codegen.compiler import Call, in_turn
from lqcd_mpi.lattice.field import Face, Field
from lqcd_mpi.sites.trace import Offset

_Ghosts: TypeAlias = frozenset[Face]
# Among a field's ghosts: those at x + mu - nu, where ranks divide both directions.
_EDGES: Face = (-1, 0)


class _Transfer:
    """Some faces of one field. The field keeps this, so this must not keep the field alive."""

    def __init__(self, field: Field, faces: _Ghosts, with_edges: bool) -> None:
        backend, keys = field.lattice.backend, [(*face, with_edges) for face in sorted(faces)]
        for key in keys:
            field.routes[key] = field.routes.get(key) or backend.route(field, *key)
        routes = [field.routes[key] for key in keys]
        self.pack = in_turn(*(call for route in routes for call in route.packing), backend.wait)
        self.post = backend.torus.prepare([route.shift for route in routes])
        self.unpack = in_turn(*(call for route in routes for call in route.unpacking))


class _Exchange:
    """Starts sending when it is made. The ghosts are valid after `finish`."""

    def __init__(self, wanted: Sequence[tuple[Field, _Ghosts]], with_edges: bool = False) -> None:
        backend = wanted[0][0].lattice.backend
        self._torus, self._stopwatch = backend.torus, backend.stopwatches["halo"]
        self._requests, self._unpacking = list[Any](), list[Call]()
        with self._stopwatch:
            for field, faces in wanted:
                if not (transfer := field.transfers.get(key := (faces, with_edges))):
                    transfer = field.transfers[key] = _Transfer(field, *key)
                transfer.pack()
                self._requests += transfer.post()
                self._unpacking.append(transfer.unpack)
                field.fresh_ghosts.update(faces)

    def nudge(self) -> None:
        """Most MPI libraries move a long message on only while they are being called."""
        self._torus.nudge(self._requests)

    def finish(self) -> None:
        with self._stopwatch:
            self._torus.wait(self._requests)
            for unpack in self._unpacking:
                unpack()


@functools.cache
def _ghosts_at(offsets: tuple[Offset, ...], divided: tuple[int, ...]) -> _Ghosts:
    across_ranks = ([step for step in offset if step[0] in divided] for offset in offsets)
    return frozenset(steps[0] if len(steps) == 1 else _EDGES for steps in across_ranks if steps)


class Halo:
    """The ghosts that one launch needs, from the offsets at which it reads each field."""

    def __init__(self, reads: Iterable[tuple[Field, tuple[Offset, ...]]]) -> None:
        self._wanted = dict[Field, _Ghosts]()
        for field, offsets in reads:
            if ghosts := _ghosts_at(offsets, field.lattice.layout.divided):
                self._wanted[field] = ghosts.union(self._wanted.get(field, ()))
        self._with_edges = [field for field, ghosts in self._wanted.items() if _EDGES in ghosts]

    def fetch(self) -> _Exchange | None:
        """Gives the exchange of faces that is still under way, if there is one."""
        if stale := [field for field in self._with_edges if _EDGES not in field.fresh_ghosts]:
            # Each direction's ghosts are passed on in the next, which fills the edges.
            for mu in stale[0].lattice.layout.divided:
                both = frozenset([(mu, 1), (mu, -1)])
                _Exchange([(field, both) for field in stale], with_edges=True).finish()
            for field in stale:
                field.fresh_ghosts.add(_EDGES)
        faces = [
            (field, missing)
            for field, ghosts in self._wanted.items()
            if (missing := ghosts - field.fresh_ghosts)
        ]
        return _Exchange(faces) if faces else None
