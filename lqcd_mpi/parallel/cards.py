"""Gives each rank a GPU, or says why it cannot. Only this module imports CuPy."""

import os
import socket
from dataclasses import dataclass
from typing import Any

from lqcd_mpi.codegen.ptx import OLDEST_CAPABILITY
from lqcd_mpi.errors import InputError
from lqcd_mpi.parallel.launcher import launched_rank_on_node
from lqcd_mpi.parallel.ranks import Ranks

CARD_DEVICE = "cuda"


@dataclass
class Card:
    """`number` counts among the visible cards. `free_bytes` were free before we used any."""

    cupy: Any
    number: int
    identity: tuple[str, str]
    free_bytes: int
    sharers: int = 1

    def new_array(self, shape: tuple[int, ...]) -> Any:
        """A complex128 array of CuPy's on this card, whose memory no pending work still uses."""
        self.cupy.cuda.runtime.setDevice(self.number)
        array = self.cupy.empty(shape, complex)
        self.cupy.cuda.runtime.deviceSynchronize()
        return array

    def finished_array(self, array: Any) -> Any:
        """The array as complex128 in one piece on this card, once all work on it has ended."""
        self.cupy.cuda.runtime.setDevice(self.number)
        array = self.cupy.asarray(array, complex, order="C")
        self.cupy.cuda.runtime.deviceSynchronize()
        return array


_taken: list[Card] = []


def own_card() -> Card:
    """The card that `take_card` gave."""
    return _taken[0]


def take_card(ranks: Ranks) -> Card:
    """This process's card, for good. The ranks of a node take its cards in turn. Collective."""
    # The launcher's numbers also tell apart processes that work alone or in groups. But they may
    # be missing, or inherited from the job's script.
    places = ranks.gather((socket.gethostname(), launched := launched_rank_on_node()))
    with ranks.together():
        if not _taken:
            _taken.append(_opened(launched if len({*places}) == ranks.size else ranks.rank_on_node))
    card = own_card()
    card.sharers = max(card.sharers, ranks.gather(card.identity).count(card.identity))
    return card


def _first_line(error: Exception) -> str:
    return str(error.__cause__ or error).strip().partition("\n")[0]


def _opened(rank_on_node: int) -> Card:
    try:
        import cupy
    except ImportError as error:
        cause = "is not installed" if error.name == "cupy" else f"fails ({_first_line(error)})"
        raise InputError(
            f"device cuda needs CuPy, which {cause}: install lqcd-mpi[cuda12] or "
            f"lqcd-mpi[cuda13], for your version of CUDA"
        ) from None
    runtime, host = cupy.cuda.runtime, socket.gethostname()
    try:
        runtime.setDevice(number := rank_on_node % max(runtime.getDeviceCount(), 1))
        free_bytes = runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes()
        facts, bus = runtime.getDeviceProperties(number), runtime.deviceGetPCIBusId(number)
    except RuntimeError as error:  # CUDA's errors, and those of a library that is not found.
        visible = os.environ.get("CUDA_VISIBLE_DEVICES")
        hint = "" if visible is None else f", with CUDA_VISIBLE_DEVICES={visible!r}"
        raise InputError(
            f"device cuda finds no GPU to use on {host}{hint} ({_first_line(error)})"
        ) from None
    if 10 * facts["major"] + facts["minor"] < OLDEST_CAPABILITY:
        raise InputError(
            f"device cuda needs a GPU of compute capability {OLDEST_CAPABILITY / 10} or more, "
            f"and that of {host} has {facts['major']}.{facts['minor']}"
        )
    return Card(cupy, number, (host, bus), free_bytes)
