"""Traced numbers: arithmetic on them writes LLVM vector instructions into a kernel.

Code that uses these classes runs once, when a kernel is compiled, so its Python loops are
unrolled and its Python numbers are constants. Nothing is reassociated, and a product is fused
into the sum that uses it by one fixed rule: a lane's result is the same at every vector width.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from llvmlite import ir

from lqcd_mpi.codegen.formulas import Formula, Variable, combined
from lqcd_mpi.codegen.host import has_feature

FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()
INT32, INT64 = ir.IntType(32), ir.IntType(64)
CACHE_LINE = 64
# Beside the four bits that flip lanes, this one asks for a carry: see `Real.flipped`.
CARRY = 16
GPU_TRIPLE = "nvptx64-nvidia-cuda"
_GPU_MEMORY = 1  # LLVM's address space.
_Option = TypeVar("_Option", "Pointer", "Integer", "Real")


def bytes_of(element: Any) -> int:
    return 4 if element in (FLOAT, INT32) else 8


def _constant(kind: Any, number: float) -> Any:
    return ir.Constant(kind, [number] * kind.count if isinstance(kind, ir.VectorType) else number)


def call_named(builder: Any, name: str, returns: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(returns, [argument.type for argument in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def _broadcast(builder: Any, scalar: Any, width: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(empty, scalar, INT32(0))
    return builder.shuffle_vector(first, empty, _constant(ir.VectorType(INT32, width), 0))


def formula_of(number: Integer | int) -> Formula:
    return number.formula if isinstance(number, Integer) else number


def _instruction(name: str) -> Callable[[Integer, Integer | int], Integer]:
    def apply(self: Integer, other: Integer | int) -> Integer:
        operand = other.value if isinstance(other, Integer) else _constant(self.value.type, other)
        if operand.type != self.value.type:
            operand = _broadcast(self.builder, operand, self.value.type.count)
        formula = combined(name, self.formula, formula_of(other))
        return Integer(self.builder, getattr(self.builder, name)(self.value, operand), formula)

    return apply


@dataclass(frozen=True)
class Integer:
    """An unsigned 64-bit integer, or a vector of them."""

    builder: Any
    value: Any
    formula: Formula = None

    __add__, __mul__, __floordiv__ = _instruction("add"), _instruction("mul"), _instruction("udiv")
    __and__, __or__, __xor__ = _instruction("and_"), _instruction("or_"), _instruction("xor")
    __rshift__, __mod__ = _instruction("lshr"), _instruction("urem")

    def __lt__(self, other: Integer | int) -> Mask:
        limit = other.value if isinstance(other, Integer) else INT64(other)
        formula = combined("less", self.formula, formula_of(other))
        return Mask(self.builder, self.builder.icmp_unsigned("<", self.value, limit), formula)

    def choose(self, options: Sequence[_Option]) -> _Option:
        """The option that this integer numbers."""
        chosen = options[-1].value
        for index in reversed(range(len(options) - 1)):
            chosen = self.builder.select((self < index + 1).value, options[index].value, chosen)
        first = options[0]
        if isinstance(first, Integer):
            formula = combined("choose", self.formula, *map(formula_of, options))
            return Integer(self.builder, chosen, formula)
        return replace(first, value=chosen)

    def bits_as_real(self) -> Real:
        kind = ir.VectorType(DOUBLE, self.value.type.count)
        return Real(self.builder, self.builder.bitcast(self.value, kind))

    def to_real(self) -> Real:
        """The integer as a double, exact below 2**52.

        It plants the bits, which needs no AVX-512.
        """
        return (self | 0x4330000000000000).bits_as_real() - 2.0**52


@dataclass(frozen=True)
class Mask:
    """A truth value in each lane."""

    builder: Any
    value: Any
    formula: Formula = None

    def __and__(self, other: Mask) -> Mask:
        return Mask(self.builder, self.builder.and_(self.value, other.value))

    def any(self) -> Mask:
        bits = self.builder.bitcast(self.value, ir.IntType(self.value.type.count))
        return Mask(self.builder, self.builder.icmp_unsigned("!=", bits, bits.type(0)))

    def select(self, if_true: Real, if_false: Number) -> Real:
        chosen = self.builder.select(self.value, if_true.value, if_true.like(if_false).value)
        return Real(self.builder, chosen)


@dataclass(frozen=True, eq=False)
class Real:
    """A vector of single- or double-precision numbers.

    One that `vanishes` drops out of products and sums, which LLVM may not do for a mere zero.
    """

    builder: Any
    value: Any
    factors: tuple[Real, Real] | None = None
    vanishes: bool = False

    @staticmethod
    def zero(builder: Any, element: Any, width: int) -> Real:
        return Real(builder, _constant(ir.VectorType(element, width), 0.0))

    @property
    def width(self) -> int:
        return self.value.type.count

    def like(self, number: Number) -> Real:
        """`number` as a vector of this type."""
        if isinstance(number, Real):
            return number
        return Real(self.builder, _constant(self.value.type, float(number)))

    def vanishing(self) -> Real:
        return Real(self.builder, self.like(0).value, vanishes=True)

    def per_lane(self, numbers: Iterable[float]) -> Real:
        return Real(self.builder, ir.Constant(self.value.type, [float(n) for n in numbers]))

    def _intrinsic(self, name: str, *others: Real) -> Real:
        kind = self.value.type
        name = f"llvm.{name}.v{kind.count}f{8 * bytes_of(kind.element)}"
        values = [real.value for real in (self, *others)]
        return Real(self.builder, call_named(self.builder, name, kind, *values))

    def __add__(self, other: Number) -> Real:
        if other == 0:
            return self
        other = self.like(other)
        if self.vanishes or other.vanishes:
            return other if self.vanishes else self
        for product, addend in ((other, self), (self, other)):
            if product.factors:
                return product.factors[0]._intrinsic("fmuladd", product.factors[1], addend)
        return Real(self.builder, self.builder.fadd(self.value, other.value))

    def __mul__(self, other: Number) -> Real:
        other = self.like(other)
        if self.vanishes or other.vanishes:
            return self.vanishing()
        return Real(self.builder, self.builder.fmul(self.value, other.value), (self, other))

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> Real:
        if self.vanishes:
            return self
        if self.factors:
            return -self.factors[0] * self.factors[1]
        return Real(self.builder, self.builder.fneg(self.value))

    def __sub__(self, other: Number) -> Real:
        return self + -other

    def __rsub__(self, other: Number) -> Real:
        return -self + other

    def __truediv__(self, other: Number) -> Real:
        return Real(self.builder, self.builder.fdiv(self.value, self.like(other).value))

    def __rtruediv__(self, other: Number) -> Real:
        return self.like(other) / self

    def __lt__(self, other: Number) -> Mask:
        less = self.builder.fcmp_ordered("<", self.value, self.like(other).value)
        return Mask(self.builder, less)

    def __gt__(self, other: Number) -> Mask:
        return self.like(other) < self

    def at_least(self, bound: Number) -> Real:
        return (self > bound).select(self, bound)

    def at_most(self, bound: Number) -> Real:
        return (self < bound).select(self, bound)

    def sqrt(self) -> Real:
        return self._intrinsic("sqrt")

    def floor(self) -> Real:
        """The floor of doubles from 0 to 2**52. LLVM's own would call libm on older processors."""
        nearest = self.to_integer().to_real()
        return (nearest > self).select(nearest - 1, nearest)

    def rint(self) -> Real:
        """The nearest whole number, of values well within those that the precision resolves."""
        shift = 1.5 * 2.0 ** (52 if self.value.type.element == DOUBLE else 23)
        return self + shift - shift

    def bits(self) -> Integer:
        kind = ir.VectorType(INT64, self.width)
        if self.value.type.element == FLOAT:
            return Integer(self.builder, self.builder.zext(self._words(), kind))
        return Integer(self.builder, self.builder.bitcast(self.value, kind))

    def to_integer(self) -> Integer:
        """The integers that these doubles hold, which must be whole and below 2**52."""
        return (self + 2.0**52).bits() & (2**52 - 1)

    def to(self, element: Any) -> Real:
        """The same numbers in the precision `element`."""
        if element == self.value.type.element:
            return self
        convert = self.builder.fpext if element == DOUBLE else self.builder.fptrunc
        return Real(self.builder, convert(self.value, ir.VectorType(element, self.width)))

    def shuffled(self, other: Real, order: Iterable[int]) -> Real:
        """Lanes picked from these and then `other`'s, numbered through."""
        lanes = [int(lane) for lane in order]
        mask = ir.Constant(ir.VectorType(INT32, len(lanes)), lanes)
        return Real(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))

    def _words(self) -> Any:
        return self.builder.bitcast(self.to(FLOAT).value, ir.VectorType(INT32, self.width))

    def _from_words(self, words: Any) -> Real:
        single = Real(self.builder, self.builder.bitcast(words, ir.VectorType(FLOAT, self.width)))
        return single.to(self.value.type.element)

    def packed_with(self, other: Real) -> Real:
        """Both rounded to the upper 16 bits of a float (bfloat16), in the space of one."""
        builder, kind = self.builder, ir.VectorType(INT32, self.width)
        upper, lower = (builder.add(n._words(), _constant(kind, 2**15)) for n in (self, other))
        upper = builder.and_(upper, _constant(kind, -(2**16)))
        lower = builder.lshr(lower, _constant(kind, 16))
        return self._from_words(builder.or_(upper, lower))

    def unpacked(self) -> tuple[Real, Real]:
        """The inverse of `packed_with`."""
        builder, words = self.builder, self._words()
        upper = builder.and_(words, _constant(words.type, -(2**16)))
        lower = builder.shl(words, _constant(words.type, 16))
        return self._from_words(upper), self._from_words(lower)

    def byte_swapped(self) -> Real:
        bits = 8 * bytes_of(self.value.type.element)
        words = self.builder.bitcast(self.value, ir.VectorType(ir.IntType(bits), self.width))
        swapped = call_named(self.builder, f"llvm.bswap.v{self.width}i{bits}", words.type, words)
        return Real(self.builder, self.builder.bitcast(swapped, self.value.type))

    def flipped(self, bits: Integer | int) -> Real:
        """Lane i takes the value of lane i XOR `bits`.

        With CARRY among `bits`, odd lanes flip their second bit too. So CARRY + 1 adds 1 to the two
        lowest bits, and CARRY + 3 subtracts 1.
        """
        builder, kind, lanes = self.builder, self.value.type, np.arange(self.width)
        if isinstance(bits, int):
            return self.shuffled(self, lanes ^ bits % CARRY ^ lanes % 2 * 2 * (bits // CARRY))
        words_per_lane = bytes_of(kind.element) // 4
        words = ir.VectorType(INT32, self.width * words_per_lane)
        feature, permute = _PERMUTE_WORDS.get(words.count, ("", ""))
        if permute and has_feature(feature):
            flip, carry = (
                _broadcast(builder, builder.trunc((n * words_per_lane).value, INT32), words.count)
                for n in (bits & (self.width - 1), (bits & CARRY) // (CARRY // 2))
            )
            odd = ir.Constant(words, [-(n // words_per_lane % 2) for n in range(words.count)])
            order = builder.xor(ir.Constant(words, list(range(words.count))), flip)
            order = builder.xor(order, builder.and_(odd, carry))
            moved = call_named(builder, permute, words, builder.bitcast(self.value, words), order)
            return Real(builder, builder.bitcast(moved, kind))
        result = self
        # Only layouts of 16 lanes have a carry, and no kernel takes them fewer than 8 at a time.
        carries = [CARRY] * (self.width >= 8)
        for bit in [*(1 << shift for shift in range(self.width.bit_length() - 1)), *carries]:
            wanted = Mask(builder, builder.icmp_unsigned("!=", (bits & bit).value, INT64(0)))
            result = wanted.select(result.flipped(bit), result)
        return result


Number: TypeAlias = Real | float

# LLVM has no portable shuffle whose pattern is known only at run time.
_PERMUTE_WORDS = {
    16: ("avx512f", "llvm.x86.avx512.permvar.si.512"),
    8: ("avx2", "llvm.x86.avx2.permd"),
}


@dataclass(frozen=True)
class Pointer:
    """An address in an array. Offsets count elements."""

    builder: Any
    value: Any
    element: Any

    @staticmethod
    def at(address: Integer, element: Any) -> Pointer:
        builder, kind = address.builder, element.as_pointer()
        if builder.module.triple != GPU_TRIPLE:
            return Pointer(builder, builder.inttoptr(address.value, kind), element)
        # Or each access would have to find out which of a GPU's memories it goes to.
        in_memory = builder.inttoptr(address.value, element.as_pointer(_GPU_MEMORY))
        return Pointer(builder, builder.addrspacecast(in_memory, kind), element)

    def __add__(self, offset: Integer | int) -> Pointer:
        index = offset.value if isinstance(offset, Integer) else INT64(offset)
        return Pointer(self.builder, self.builder.gep(self.value, [index]), self.element)

    def _as(self, kind: Any) -> Any:
        return self.builder.bitcast(self.value, kind.as_pointer())

    def integer(self) -> Integer:
        loaded = self.builder.load(self.value)
        return Integer(self.builder, self.builder.zext(loaded, INT64))

    def pointer(self, element: Any) -> Pointer:
        """The address stored here, as that of an array of `element`."""
        return Pointer.at(self.integer(), element)

    def broadcast(self, width: int) -> Real:
        """The double stored here, in every lane."""
        scalar = self.builder.load(self._as(DOUBLE))
        return Real(self.builder, _broadcast(self.builder, scalar, width))

    def load(self, width: int, is_aligned: bool = False) -> Real:
        """So many elements. If the address `is_aligned` to their size, a GPU takes them at once."""
        address = self._as(ir.VectorType(self.element, width))
        alignment = bytes_of(self.element) * (width if is_aligned else 1)
        return Real(self.builder, self.builder.load(address, align=alignment))

    def store(self, real: Real) -> None:
        value = real.to(self.element).value
        self.builder.store(value, self._as(value.type), align=bytes_of(self.element))

    def prefetch(self, count: int) -> None:
        """Start moving so many elements to the second-level cache."""
        hints = INT32(0), INT32(2), INT32(1)
        for n in range(0, count, CACHE_LINE // bytes_of(self.element)):
            address = (self + n)._as(ir.IntType(8))
            call_named(self.builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)


def iterate(
    start: Sequence[Real], step: Callable[[Integer, list[Real]], tuple[Sequence[Real], Mask]]
) -> list[Real]:
    """A run-time loop: `step(count, values)` gives new values, and whether to go round again."""
    builder = start[0].builder
    entry, body = builder.block, builder.append_basic_block("loop")
    builder.branch(body)
    builder.position_at_end(body)
    initial = [INT64(0), *(real.value for real in start)]
    carried = [builder.phi(value.type) for value in initial]
    count = Integer(builder, carried[0], counter := Variable())
    results, again = step(count, [Real(builder, value) for value in carried[1:]])
    counter.goes_on = again.formula
    following = [(count + 1).value, *(real.value for real in results)]
    for phi, first, later in zip(carried, initial, following, strict=True):
        phi.add_incoming(first, entry)
        phi.add_incoming(later, builder.block)
    done = builder.append_basic_block("done")
    builder.cbranch(again.value, body, done)
    builder.position_at_end(done)
    return list(results)


def repeat(count: Integer, action: Callable[[Integer], None]) -> None:
    """A run-time loop over the numbers from 0 to `count` - 1, of which there may be none."""

    def step(number: Integer, carried: list[Real]) -> tuple[list[Real], Mask]:
        action(number)
        return carried, number + 1 < count

    builder = count.builder
    with builder.if_then(builder.icmp_unsigned("!=", count.value, INT64(0))):
        iterate([Real.zero(builder, FLOAT, 1)], step)


def constant(builder: Any, number: int) -> Integer:
    return Integer(builder, INT64(number), number)


def unless_zero(
    number: Integer, values: Sequence[Real], change: Callable[[Sequence[Real]], Sequence[Real]]
) -> list[Real]:
    """The values, changed in a branch that is expected to be passed over."""
    builder, before = number.builder, number.builder.block
    with builder.if_then(builder.icmp_unsigned("!=", number.value, INT64(0)), likely=False):
        changed, inside = change(values), builder.block
    return _merged(builder, {before: values, inside: changed})


def zero_unless(condition: Mask, work: Callable[[], Sequence[Real] | None]) -> list[Real]:
    """Does the `work` in a branch. Gives its values, or zeros if it is passed over."""
    builder, before = condition.builder, condition.builder.block
    with builder.if_then(condition.value):
        values, inside = work() or (), builder.block
    return _merged(builder, {before: [value.like(0) for value in values], inside: values})


def _merged(builder: Any, by_block: Mapping[Any, Sequence[Real]]) -> list[Real]:
    """The values of whichever block has led here."""
    merged = []
    for options in zip(*by_block.values(), strict=True):
        merged.append(Real(builder, phi := builder.phi(options[0].value.type)))
        for block, option in zip(by_block, options, strict=True):
            phi.add_incoming(option.value, block)
    return merged


def on_stack(builder: Any, element: Any, count: int) -> Pointer:
    with builder.goto_block(builder.function.entry_basic_block):
        builder.position_at_start(builder.block)
        space = builder.alloca(element, count)
    space.align = CACHE_LINE
    return Pointer(builder, space, element)


def matrix_times(matrix: np.ndarray, values: Sequence[Real]) -> list[Real]:
    """The product of a constant `matrix`, as [row][column][lane], with the values."""

    def combination(weights: Iterable[Real]) -> Real:
        first, *others = (value * weight for value, weight in zip(values, weights, strict=True))
        return sum(others, first)

    if len(values) <= 32:
        return [combination(map(values[0].per_lane, row)) for row in matrix]
    # Written out, the square of a long line would take minutes to compile.
    builder, width, element = values[0].builder, values[0].width, values[0].value.type.element
    data = bytearray(matrix.astype(f"f{bytes_of(element)}").tobytes())
    kind = ir.ArrayType(ir.IntType(8), len(data))
    table = ir.GlobalVariable(builder.module, kind, builder.module.get_unique_name("matrix"))
    table.initializer, table.global_constant = ir.Constant(kind, data), True
    table.linkage = "internal"
    entries = Pointer(builder, builder.bitcast(table, element.as_pointer()), element)
    results = on_stack(builder, element, len(matrix) * width)

    def one_row(row: Integer, carried: list[Real]) -> tuple[list[Real], Mask]:
        start = entries + row * matrix[0].size
        weights = ((start + n * width).load(width) for n in range(len(values)))
        (results + row * width).store(combination(weights))
        return carried, row + 1 < len(matrix)

    iterate(values[:1], one_row)
    return [(results + row * width).load(width) for row in range(len(matrix))]
