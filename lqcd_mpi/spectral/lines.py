"""The kernel behind `modes`: a dense real transform of lines of slots.

The reflection x -> L - 1 - x swaps the lanes that hold the two halves of a line. Folding the line
on its mirror image leaves the even part in one lane and the odd part in the other, so cosines and
sines are taken side by side, for half the work.
"""

from enum import Enum

from lqcd_mpi.simd.compiler import Loop, Memory, kernel, simd_step
from lqcd_mpi.simd.vector import Integer, Mask, Pointer, Real, iterate
from lqcd_mpi.su3.matrix import ALGEBRA_REALS


class Pass(Enum):
    FORWARD = "forward"
    INVERSE = "inverse"
    FILTER = "forward, times the weights, and inverse"


class _SlotSteps:
    """SIMD steps on slots of an su(3) field. `at` and `to` are offsets."""

    def __init__(self, lanes: int, lane_bit: int) -> None:
        self.lanes, self.lane_bit = lanes, lane_bit

    def _load(self, slot: Pointer) -> list[Real]:
        return [(slot + n * self.lanes).load(self.lanes) for n in range(ALGEBRA_REALS)]

    def _store(self, slot: Pointer, values: list[Real]) -> None:
        for n, value in enumerate(values):
            (slot + n * self.lanes).store(value)

    def copy(self, target: Pointer, to: Integer, source: Pointer, at: Integer) -> None:
        self._store(target + to, self._load(source + at))

    def scale(self, target: Pointer, to: Integer, weights: Pointer, at: Integer) -> None:
        weight = (weights + at).load(self.lanes)
        self._store(target + to, [value * weight for value in self._load(target + to)])

    def fold(
        self, target: Pointer, to: Integer, row: Pointer, at: Integer, mirror: Pointer, far: Integer
    ) -> None:
        values = self._load(row + at)
        if self.lane_bit:
            sign = values[0].per_lane([-1 if n & self.lane_bit else 1 for n in range(self.lanes)])
            pairs = zip(values, self._load(mirror + far), strict=True)
            values = [sign * value + image.flipped(self.lane_bit) for value, image in pairs]
        self._store(target + to, values)

    def two_rows(
        self, target: Pointer, line: Pointer, matrix: Pointer, row: Integer, rows: Integer
    ) -> None:
        """Two rows of matrix times line at once, so that each load feeds two multiply-adds."""
        slot_size = ALGEBRA_REALS * self.lanes

        def add_column(column: Integer, totals: list[Real]) -> tuple[list[Real], Mask]:
            values = self._load(line + column * slot_size)
            entries = [matrix + ((row + n) * rows + column) * self.lanes for n in (0, 1)]
            terms = [entry.load(self.lanes) * value for entry in entries for value in values]
            return [a + b for a, b in zip(totals, terms, strict=True)], column + 1 < rows

        zero = line.load(self.lanes).like(0)
        self._store(target + row * slot_size, iterate([zero] * 2 * ALGEBRA_REALS, add_column))


@kernel
def transform_lines(kind: Pass, lanes: int, lane_bit: int) -> Loop:
    """`offsets` is [line][row]: into the fields, or, complemented, into `borrowed`."""
    steps = _SlotSteps(lanes, lane_bit)
    copy, scale = simd_step(steps.copy), simd_step(steps.scale)
    fold, two_rows = simd_step(steps.fold), simd_step(steps.two_rows)
    forward, inverse = kind != Pass.INVERSE, kind != Pass.FORWARD
    slot_size = ALGEBRA_REALS * lanes

    def loop(
        source: Memory,
        target: Memory,
        borrowed: Memory,
        offsets: Memory,
        lines: int,
        rows: int,
        basis: Memory,
        transposed: Memory,
        weights: Memory,
        positions: Memory,
        momenta: Memory,
    ) -> None:
        for line in range(lines):
            start = line * rows
            for row in range(rows):
                at, far = offsets[start + row], offsets[start + rows - 1 - row]
                here, there = source if at >= 0 else borrowed, source if far >= 0 else borrowed
                if forward:
                    fold((positions, row * slot_size, here, max(at, ~at), there, max(far, ~far)))
                else:
                    copy((momenta, row * slot_size, here, max(at, ~at)))
            if forward:
                for row in range(0, rows, 2):
                    two_rows((momenta, positions, basis, row, rows))
            if forward and inverse:
                for row in range(rows):
                    scale((momenta, row * slot_size, weights, (start + row) * lanes))
            if inverse:
                for row in range(0, rows, 2):
                    two_rows((positions, momenta, transposed, row, rows))
            for row in range(rows):
                to, at, far = offsets[start + row], row * slot_size, (rows - 1 - row) * slot_size
                here = target if to >= 0 else borrowed
                if inverse:
                    fold((here, max(to, ~to), positions, at, positions, far))
                else:
                    copy((here, max(to, ~to), momenta, at))

    return loop
