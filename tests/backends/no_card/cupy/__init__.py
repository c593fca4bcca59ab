"""Stands in for as much of CuPy as lqcd_mpi uses, and runs its PTX on the processor.

It is as lazy as a card may be: nothing runs until the host waits, or copies. New memory holds NaN,
freed memory is given out again at once, and a kernel that touches either end beyond an allocation
fails. NO_CARD describes the machine, as JSON with any of the keys of `_MACHINE`.
"""

import collections
import ctypes
import json
import mmap
import os
import re
import threading
import time
import weakref
from types import SimpleNamespace

import numpy as np

from cupy import ptx_in_c

_MACHINE = {"cards": 1, "bytes": 2**33, "major": 9} | json.loads(os.environ.get("NO_CARD", "{}"))
_ARENA_BYTES, _GRAIN = 2**33, 512
_ANONYMOUS = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
_arena = np.frombuffer(mmap.mmap(-1, _ARENA_BYTES, _ANONYMOUS), np.uint8)
_is_live = np.frombuffer(mmap.mmap(-1, _ARENA_BYTES // 4, _ANONYMOUS), np.uint8)
_START = _arena.ctypes.data
_queue, _running, _thread = collections.deque(), threading.Lock(), threading.local()
_free = collections.defaultdict(list)
counts = collections.Counter()


class CUDARuntimeError(RuntimeError):
    pass


def _finish():
    counts["waits"] += 1
    with _running:
        while _queue:
            _queue.popleft()()


def _current():
    return getattr(_thread, "card", 0)


class _Memory:
    def __init__(self, size, kind):
        blocks, words = _free[kind, size], -(-size // 4)
        if not blocks:
            blocks.append(counts["end"] + _GRAIN)
            counts["end"] += size + -size % _GRAIN + _GRAIN
        at = blocks.pop()
        self.ptr = _START + at
        counts[kind] += size
        counts["allocations"] += 1
        counts["peak"] = max(counts["peak"], counts["device"])
        _queue.append(lambda: _is_live[at // 4 :][:words].fill(1))
        _queue.append(lambda: _arena[at:][:size].fill(255))

        def release():
            _queue.append(lambda: _is_live[at // 4 :][:words].fill(0))
            blocks.append(at)
            counts[kind] -= size

        weakref.finalize(self, release)


class PinnedMemoryPool:
    def malloc(self, size):
        memory = _Memory(size, "pinned")
        view = (ctypes.c_byte * size).from_address(memory.ptr)
        view.memory = memory
        return view


def _require_live(address, size):
    at = address - _START
    if not (0 <= at < _ARENA_BYTES and _is_live[at // 4 : -(-(at + size) // 4)].all()):
        raise CUDARuntimeError("cudaErrorInvalidValue: invalid argument")


def _copy(target, source, size, kind):
    assert kind == 4
    _finish()
    is_upload = 0 <= target - _START < _ARENA_BYTES
    _require_live(target if is_upload else source, size)
    counts["uploaded" if is_upload else "downloaded"] += size
    ctypes.memmove(target, source, size)


def _set_bytes(address, byte, size, stream):
    assert stream == 0
    _queue.append(lambda: (_require_live(address, size), ctypes.memset(address, byte, size)))


class Module:
    def load(self, cubin):
        assert isinstance(cubin, bytes)
        self._ptx, self._card = cubin.decode(), _current()

    def get_function(self, name):
        size = int(re.search(rf"\.entry {name}\(\s*\.param [^[,]*\[(\d+)\]\s*\)", self._ptx)[1])
        run = ptx_in_c.built(self._ptx)
        assert size <= 4096

        def function(grid, block, args, shared_mem=0, stream=None):
            (blocks,), (threads,), (words,) = grid, block, args
            assert words.size == 1 and words.nbytes == size and stream is Stream.null
            assert type(blocks) is int and blocks > 0 and threads % 32 == 0
            assert _current() == self._card
            counts["launches"] += 1
            copied = words.tobytes()

            def launch():
                if status := run(
                    blocks, threads, copied, _START, _ARENA_BYTES, _is_live.ctypes.data
                ):
                    cause = "an illegal address" if status == 1 else "a shuffle in a divided warp"
                    raise CUDARuntimeError(f"{name} met {cause}")

            _queue.append(launch)

        return function


class Stream:
    ptr = 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def synchronize(self):
        _finish()


class Event:
    def record(self, stream=None):
        _queue.append(lambda: setattr(self, "time", time.perf_counter()))


def _count_cards():
    if not _MACHINE["cards"]:
        raise CUDARuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return _MACHINE["cards"]


def _set_card(device):
    assert 0 <= device < _count_cards()
    _thread.card = device


class ndarray:
    """Its `_values` lie in the card's memory. numpy cannot read it, any more than the real one."""

    __cuda_array_interface__ = None

    def __init__(self, values, memory):
        self._values, self._memory = values, memory
        self.shape, self.dtype = values.shape, values.dtype
        self.data = SimpleNamespace(ptr=values.ctypes.data)

    def __getitem__(self, index):
        return ndarray(self._values[index], self._memory)

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")

    def get(self):
        _finish()
        return self._values.copy()


def empty(shape, dtype):
    memory = _Memory(size := int(np.prod(shape)) * np.dtype(dtype).itemsize, "device")
    return ndarray(_arena[memory.ptr - _START :][:size].view(dtype).reshape(shape), memory)


def asarray(a, dtype=None, order=None):
    values = a._values if isinstance(a, ndarray) else np.array(a)
    if isinstance(a, ndarray) and values.dtype == dtype and values.flags.c_contiguous:
        return a
    copy = empty(values.shape, dtype or values.dtype)
    _queue.append(lambda: (a, np.copyto(copy._values, values)))
    return copy


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


Stream.null = Stream()
cuda = SimpleNamespace(
    Event=Event,
    Module=Module,
    PinnedMemoryPool=PinnedMemoryPool,
    Stream=Stream,
    alloc=lambda size: _Memory(size, "device"),
    get_elapsed_time=lambda start, end: 1000 * (end.time - start.time),
    set_allocator=lambda allocator=None: None,
    runtime=SimpleNamespace(
        CUDARuntimeError=CUDARuntimeError,
        deviceGetPCIBusId=lambda device: f"0000:{device:02}:00.0",
        deviceSynchronize=_finish,
        getDevice=_current,
        getDeviceCount=_count_cards,
        getDeviceProperties=lambda _: {"name": b"no card", "major": _MACHINE["major"], "minor": 0},
        memGetInfo=lambda: (_MACHINE["bytes"],) * 2,
        memcpy=_copy,
        memcpyDefault=4,
        memsetAsync=_set_bytes,
        setDevice=_set_card,
    ),
)
