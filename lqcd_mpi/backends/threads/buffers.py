"""Arrays in a device's memory, and arrays that it shares with the host."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from lqcd_mpi.backends.backend import Storage
from lqcd_mpi.backends.threads.device import Device


class Buffer(Storage):
    """So many numbers on a device, which start as anything. The host may only copy them."""

    def __init__(self, device: Device, count: int, dtype: DTypeLike) -> None:
        self.device, self.count, self.dtype = device, count, np.dtype(dtype)
        self.nbytes = count * self.dtype.itemsize
        self.address, self._owner = self._allocate()

    def _allocate(self) -> tuple[int, Any]:
        return self.device.allocate(max(self.nbytes, 1))

    @staticmethod
    def of(device: Device, values: ArrayLike, dtype: DTypeLike) -> "Buffer":
        buffer = Buffer(device, int(np.size(values)), dtype)
        buffer.upload(values)
        return buffer

    def set_bytes(self, byte: int, start: int = 0, stop: int | None = None) -> None:
        """Sets each byte of those numbers. 0 makes zeros, and 255 makes reals that are NaN."""
        size = self.dtype.itemsize
        if count := (self.count if stop is None else stop) - start:
            self.device.set_bytes(self.address + start * size, byte, count * size)

    def upload(self, values: ArrayLike) -> None:
        """Sets the first numbers."""
        array = np.ascontiguousarray(values, self.dtype)
        assert array.size <= self.count
        if array.size:
            self.device.copy(self.address, array.ctypes.data, array.nbytes)

    def download(self, array: np.ndarray) -> np.ndarray:
        """Fills the array with the first bytes, and returns it."""
        assert array.nbytes <= self.nbytes and array.flags.c_contiguous
        if array.size:
            self.device.copy(array.ctypes.data, self.address, array.nbytes)
        return array

    @property
    def __cuda_array_interface__(self) -> dict[str, Any]:
        """By this, mpi4py hands the address to MPI. It does not wait for the device."""
        data = self.address, False
        return {"shape": (self.count,), "typestr": self.dtype.str, "data": data, "version": 3}


class Borrowed(Buffer):
    """Doubles at an `address` on the device, whose memory another library keeps."""

    def __init__(self, device: Device, count: int, address: int) -> None:
        self.address = address
        super().__init__(device, count, np.float64)

    def _allocate(self) -> tuple[int, Any]:
        return self.address, None


class Pinned(Buffer):
    """A buffer that the host sees as `values`. It may use them only after the device's `wait`."""

    def _allocate(self) -> tuple[int, Any]:
        raw = self.device.allocate_pinned(max(self.nbytes, 1))
        self.values = raw[: self.nbytes].view(self.dtype)
        return raw.ctypes.data, raw
