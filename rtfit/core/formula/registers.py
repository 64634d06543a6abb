"""Lanes as SIMD registers: each operation on them appends LLVM instructions to a kernel.

exp and log are written out here, without branches or calls, because the C library's do not vectorise. Subnormal
numbers count as zero, as arguments of log and as results of exp.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

from rtfit.core.formula.lanes import Lanes, Mask, Number, Parts, Step, polynomial

DOUBLE = ir.DoubleType()
INT64 = ir.IntType(64)
INT32 = ir.IntType(32)
POINTER = ir.PointerType()
_INSTRUCTIONS = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv"}
# Fused multiply-add only. Reassociation would undo the split constants in exp and log.
_FLAGS = ("contract",)

_LOG_2 = math.log(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # The first is exact times any exponent.
_ROUNDER = 1.5 * 2**52 + 1023  # Adding this leaves the nearest integer, biased as an exponent, in the low bits.
_ONE_BITS, _SQRT_HALF_BITS, _TWO_TO_52_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD, 0x4330000000000000
_EXPM1_SERIES = [1 / math.factorial(k) for k in range(2, 14)]
_ATANH_SERIES = [2 / (2 * k + 1) for k in range(1, 10)]


class OneRowBuilder(ir.IRBuilder):
    """Builds a kernel that takes one row at a time. Its lanes hold different values of the parameters."""


class RegisterMask(Mask):
    """A vector of LLVM's truth values."""

    def __init__(self, builder: Any, register: Any) -> None:
        self.builder = builder
        self.register = register

    def __and__(self, other: RegisterMask) -> RegisterMask:
        return RegisterMask(self.builder, self.builder.and_(self.register, other.register))

    def __or__(self, other: RegisterMask) -> RegisterMask:
        return RegisterMask(self.builder, self.builder.or_(self.register, other.register))

    def __xor__(self, other: RegisterMask) -> RegisterMask:
        return RegisterMask(self.builder, self.builder.xor(self.register, other.register))

    def __invert__(self) -> RegisterMask:
        return RegisterMask(self.builder, self.builder.not_(self.register))

    def any(self) -> Any:
        """Return LLVM's scalar for "some lane is true"."""
        packed = ir.IntType(self.register.type.count)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(self.register, packed), packed(0))

    def select(self, yes: Number, no: Number) -> Registers:
        kind = ir.VectorType(DOUBLE, self.register.type.count)
        return Registers(self.builder, self.builder.select(self.register, vector(yes, kind), vector(no, kind)))

    def if_any(self, compute: Callable[[], Parts], otherwise: Parts) -> Parts:
        builder = self.builder
        kind = ir.VectorType(DOUBLE, self.register.type.count)
        skipped = builder.block
        with builder.if_then(self.any()):
            taken = compute()
            computed = builder.block
        parts: Parts = {}
        for key in taken | otherwise:
            merged = builder.phi(kind)
            merged.add_incoming(vector(otherwise.get(key, 0.0), kind), skipped)
            merged.add_incoming(vector(taken.get(key, 0.0), kind), computed)
            parts[key] = Registers(builder, merged)
        return parts


class Registers(Lanes):
    """A vector of LLVM's doubles."""

    def __init__(self, builder: Any, register: Any) -> None:
        self.builder = builder
        self.register = register

    @classmethod
    def gather(cls, builder: Any, scalars: Sequence[Any]) -> Registers:
        """Put one of LLVM's scalars in each lane."""
        register = ir.Constant(ir.VectorType(DOUBLE, len(scalars)), ir.Undefined)
        for lane, scalar in enumerate(scalars):
            register = builder.insert_element(register, scalar, INT32(lane))
        return cls(builder, register)

    @property
    def width(self) -> int:
        """The number of lanes."""
        return int(self.register.type.count)

    def scalars(self) -> list[Any]:
        """Return each lane as one of LLVM's scalars."""
        return [self.builder.extract_element(self.register, INT32(lane)) for lane in range(self.width)]

    def arithmetic(self, symbol: str, other: Number, swap: bool) -> Registers:
        operands = [self.register, vector(other, self.register.type)]
        emit = getattr(self.builder, _INSTRUCTIONS[symbol])
        return Registers(self.builder, emit(*(operands[::-1] if swap else operands), flags=_FLAGS))

    def compare(self, symbol: str, other: Number) -> RegisterMask:
        other_register = vector(other, self.register.type)
        return RegisterMask(self.builder, self.builder.fcmp_ordered(symbol, self.register, other_register))

    def __neg__(self) -> Registers:
        return Registers(self.builder, self.builder.fneg(self.register))

    def __abs__(self) -> Registers:
        return self._intrinsic("fabs")

    def sqrt(self) -> Registers:
        return self._intrinsic("sqrt")

    def exp(self) -> Lanes:
        power, rest = self._split_exp()
        return self._beyond_exp(power * rest + power, 0.0)

    def expm1(self) -> Lanes:
        power, rest = self._split_exp()
        return self._beyond_exp(power * rest + (power - 1), -1.0)

    def log(self) -> Lanes:
        special = (self >= 0).select((self - 1) * math.inf, math.nan)
        return ((self >= sys.float_info.min) & (self < math.inf)).select(self.log_of_positive(), special)

    def log_of_positive(self) -> Lanes:
        """Write x as 2**k * m with m near 1; then log(m) = 2 atanh((m - 1) / (m + 1))."""
        moved = self._on_bits("add", _ONE_BITS - _SQRT_HALF_BITS)
        k = moved._on_bits("lshr", 52)._on_bits("or_", _TWO_TO_52_BITS) - (2.0**52 + 1023)
        m = moved._on_bits("and_", 2**52 - 1)._on_bits("add", _SQRT_HALF_BITS)
        s = (m - 1) / (m + 1)
        square = s * s
        return k * _LOG_2 + s * (2 + square * polynomial(square, _ATANH_SERIES))

    def like(self, number: Number) -> Registers:
        return Registers(self.builder, vector(number, self.register.type))

    def previous_row(self, first: float) -> Registers:
        """Move every value up one lane, and bring in the last lane of the kernel's previous turn."""
        slot = Slot(self, first)
        if isinstance(self.builder, OneRowBuilder):  # Then each lane's previous turn was the row before.
            before = slot.load()
            slot.store(self)
            return before
        order = ir.Constant(ir.VectorType(INT32, self.width), list(range(self.width - 1, 2 * self.width - 1)))
        moved = self.builder.shuffle_vector(slot.load().register, self.register, order)
        slot.store(self)
        return Registers(self.builder, moved)

    def loop(self, step: Step, state: Sequence[Parts], rows: Sequence[Sequence[float]]) -> list[Parts]:
        builder = self.builder
        slots = [{key: Slot(self) for key in parts} for parts in state]

        def save(values: Sequence[Parts]) -> None:
            for parts, own in zip(values, slots, strict=True):
                for key, slot in own.items():
                    slot.store(parts.get(key, 0.0))

        def restore() -> list[Parts]:
            return [{key: slot.load() for key, slot in own.items()} for own in slots]

        kind = ir.ArrayType(ir.ArrayType(DOUBLE, len(rows[0])), len(rows))
        table = ir.GlobalVariable(builder.module, kind, builder.module.get_unique_name("table"))
        table.type = POINTER
        table.initializer = ir.Constant(kind, [[float(number) for number in row] for row in rows])
        table.global_constant = True
        table.linkage = "private"

        save(state)
        before = builder.block
        body = builder.append_basic_block()
        done = builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        index = builder.phi(INT64)
        addresses = (builder.gep(table, [INT64(0), index, INT64(i)], source_etype=kind) for i in range(len(rows[0])))
        cells = [builder.load(address, typ=DOUBLE) for address in addresses]
        stepped, unfinished = step(restore(), [Registers.gather(builder, [cell] * self.width) for cell in cells])
        save(stepped)
        following = builder.add(index, INT64(1))
        more = builder.icmp_signed("<", following, INT64(len(rows)))
        if isinstance(unfinished, RegisterMask):
            more = builder.and_(more, unfinished.any())
        index.add_incoming(INT64(0), before)
        index.add_incoming(following, builder.block)
        builder.cbranch(more, body, done)
        builder.position_at_end(done)
        return restore()

    def _split_exp(self) -> tuple[Lanes, Lanes]:
        """Return 2**k and r such that exp(x) = 2**k * (1 + r), with r small."""
        biased = self.like(self * (1 / _LOG_2) + _ROUNDER)
        k = biased - _ROUNDER
        rest = self - k * _LOG_2_HIGH - k * _LOG_2_LOW
        return biased._on_bits("shl", 52), rest + rest * rest * polynomial(rest, _EXPM1_SERIES)

    def _beyond_exp(self, regular: Lanes, far_left: float) -> Lanes:
        return (self < -708).select(far_left, (self > 709).select(math.inf, regular))

    def _on_bits(self, instruction: str, operand: int) -> Registers:
        """Apply one of LLVM's integer instructions to the bit patterns."""
        integers = ir.VectorType(INT64, self.width)
        emit = getattr(self.builder, instruction)
        bits = emit(self.builder.bitcast(self.register, integers), ir.Constant(integers, [operand] * self.width))
        return Registers(self.builder, self.builder.bitcast(bits, self.register.type))

    def _intrinsic(self, name: str) -> Registers:
        module = self.builder.module
        kind = self.register.type
        name = f"llvm.{name}.v{self.width}f64"
        function = module.globals.get(name) or ir.Function(module, ir.FunctionType(kind, [kind]), name)
        return Registers(self.builder, self.builder.call(function, [self.register]))


class Slot:
    """A variable that keeps its value across branches and turns of a loop."""

    def __init__(self, like: Registers, initial: float = 0.0) -> None:
        self._like = like
        entry = ir.IRBuilder(like.builder.function.entry_basic_block)
        entry.position_before(entry.block.terminator)
        self._address = entry.alloca(like.register.type)
        self._address.type = POINTER
        entry.store(vector(initial, like.register.type), self._address)

    def load(self) -> Registers:
        """Return the value."""
        return Registers(self._like.builder, self._like.builder.load(self._address, typ=self._like.register.type))

    def store(self, number: Number) -> None:
        """Replace the value."""
        self._like.builder.store(self._like.like(number).register, self._address)


def vector(number: Number, kind: Any) -> Any:
    """Return LLVM's value for `number`, as a vector of the type `kind`."""
    if isinstance(number, Registers):
        return number.register
    assert not isinstance(number, Lanes), "A formula cannot mix registers with arrays."
    return ir.Constant(kind, [float(number)] * kind.count)
