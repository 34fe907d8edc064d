"""Arithmetic on LLVM vectors with Python operators, emitting each distinct operation once."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir

# x + ROUNDER rounds x to an integer, which is left in the low bits of the sum, for |x| < 2^51.
ROUNDER = 1.5 * 2.0**52


def bits_of(number: float) -> int:
    """The IEEE 754 encoding of a double, as a signed integer."""
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


def declare(module: ir.Module, name: str, value_type: ir.Type, arity: int) -> ir.Function:
    """The module's function `name`, declared on first use, whose arguments and result all have `value_type`."""
    return module.globals.get(name) or ir.Function(module, ir.FunctionType(value_type, [value_type] * arity), name)


@functools.cache
def _vector_type(element: str, width: int) -> ir.VectorType:
    return ir.VectorType(ir.DoubleType() if element == "double" else ir.IntType(64), width)


class _Splat(ir.Value):  # type: ignore[misc, unused-ignore]
    """A constant formatted once; ir.Constant builds, formats and hashes one object per lane."""

    def __init__(self, element: str, width: int, bits: int) -> None:
        self.type = _vector_type(element, width)
        lane = f"double 0x{bits % 2**64:016X}" if element == "double" else f"i64 {bits}"
        self._text = f"<{', '.join([lane] * width)}>"

    def get_reference(self) -> str:
        return self._text


_splat = functools.cache(_Splat)


class Emitter:
    """Value numbering over one straight-line stretch of code: functions that repeat a step share its result."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder
        self._known: dict[tuple[Any, ...], Vector] = {}

    def emit(self, build: Callable[..., ir.Value], *arguments: Any) -> Vector:
        """The result of `build(builder, *arguments)`, which runs only the first time."""
        key = (build, *arguments)
        if key not in self._known:
            self._known[key] = Vector(self, build(self.builder, *arguments))
        return self._known[key]


def _intrinsic(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    vector = operands[0].type
    return builder.call(declare(builder.module, f"llvm.{name}.v{vector.count}f64", vector, len(operands)), operands)


def _bitcast(builder: ir.IRBuilder, value: ir.Value, element: str) -> ir.Value:
    return builder.bitcast(value, _vector_type(element, value.type.count))


class Vector:
    """A vector of doubles, 64-bit integers or booleans. Python floats and ints become splats of their own kind."""

    def __init__(self, emitter: Emitter, value: ir.Value) -> None:
        self.emitter = emitter
        self.value = value

    def _lift(self, operand: Operand) -> ir.Value:
        if isinstance(operand, Vector):
            return operand.value
        if isinstance(operand, float):
            return _splat("double", self.value.type.count, bits_of(operand))
        return _splat("i64", self.value.type.count, operand)

    def _apply(self, build: Callable[..., ir.Value], *operands: Operand, name: str | None = None) -> Vector:
        return self.emitter.emit(build, *([name] if name else []), *map(self._lift, operands))

    @property
    def _is_real(self) -> bool:
        return isinstance(self.value.type.element, ir.DoubleType)

    def __add__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fadd if self._is_real else ir.IRBuilder.add, self, other)

    def __sub__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fsub if self._is_real else ir.IRBuilder.sub, self, other)

    def __rsub__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fsub if self._is_real else ir.IRBuilder.sub, other, self)

    def __mul__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fmul, self, other)

    def __truediv__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fdiv, self, other)

    def __neg__(self) -> Vector:
        return self._apply(ir.IRBuilder.fneg, self)

    def __abs__(self) -> Vector:
        return self._apply(_intrinsic, self, name="fabs")

    def __and__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.and_, self, other)

    def __or__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.or_, self, other)

    def __xor__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.xor, self, other)

    def __lshift__(self, count: int) -> Vector:
        return self._apply(ir.IRBuilder.shl, self, count)

    def __rshift__(self, count: int) -> Vector:
        """Logical shift."""
        return self._apply(ir.IRBuilder.lshr, self, count)

    def __lt__(self, other: Operand) -> Vector:
        return self._apply(
            ir.IRBuilder.fcmp_ordered if self._is_real else ir.IRBuilder.icmp_signed, self, other, name="<"
        )

    def __gt__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fcmp_ordered, self, other, name=">")

    def equals(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fcmp_ordered, self, other, name="==")

    def differs(self, other: Operand) -> Vector:
        """True also where either is NaN."""
        return self._apply(ir.IRBuilder.fcmp_unordered, self, other, name="!=")

    def select(self, if_true: Operand, if_false: Operand) -> Vector:
        return self._apply(ir.IRBuilder.select, self, if_true, if_false)

    def at_most(self, bound: float) -> Vector:
        """min(self, bound), keeping NaN."""
        return (self > bound).select(bound, self)

    def at_least(self, bound: float) -> Vector:
        """max(self, bound), keeping NaN."""
        return (self < bound).select(bound, self)

    def copysign(self, sign: Vector) -> Vector:
        return self._apply(_intrinsic, self, sign, name="copysign")

    def trunc(self) -> Vector:
        return self._apply(_intrinsic, self, name="trunc")

    def bits(self) -> Vector:
        return self.emitter.emit(_bitcast, self.value, "i64")

    def as_double(self) -> Vector:
        return self.emitter.emit(_bitcast, self.value, "double")


Operand = Vector | float | int


def fma(a: Vector, b: Operand, c: Operand) -> Vector:
    """a b + c with one rounding."""
    return a._apply(_intrinsic, a, b, c, name="fma")


def horner(x: Vector, coefficients: Sequence[float]) -> Vector:
    """Sum of coefficients[i] x^i, for two or more coefficients."""
    total = fma(x, coefficients[-1], coefficients[-2])
    for coefficient in reversed(coefficients[:-2]):
        total = fma(total, x, coefficient)
    return total


def split_horner(x: Vector, coefficients: Sequence[float]) -> Vector:
    """The same sum as even(x^2) + x odd(x^2): two dependency chains of half the length."""
    square = x * x
    return fma(x, horner(square, coefficients[1::2]), horner(square, coefficients[0::2]))
