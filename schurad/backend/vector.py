"""LLVM vectors with Python's operators: `a * b + 1.0` writes the instructions that compute it."""

from __future__ import annotations

import functools
import struct
from collections.abc import Callable, Hashable, Sequence

from llvmlite import ir

from schurad.native.ir import DOUBLE, I1, I64, call_external, for_range, real_type, stack_slot


def bits_of(number: float) -> int:
    """Return the IEEE 754 encoding of a double, as a signed integer."""
    return int(struct.unpack("<q", struct.pack("<d", number))[0])


@functools.cache
class _Splat(ir.Value):
    """A constant with the same item in every lane. An `ir.Constant` would format and hash an object for each lane."""

    def __init__(self, item_type: ir.Type, width: int, item: str) -> None:
        self.type = ir.VectorType(item_type, width)
        self._text = f"<{', '.join([f'{item_type} {item}'] * width)}>"

    def get_reference(self) -> str:
        return self._text


class Emitter:
    """Writes vector instructions at a builder's position. An instruction that is asked for twice is written once.

    So every instruction must be written where the earlier ones have run. Only `if_any` and `loop` branch.
    With `wide`, numbers are long doubles, and the width must be 1.
    """

    def __init__(self, builder: ir.IRBuilder, width: int, wide: bool = False) -> None:
        self.builder, self.width, self.wide = builder, width, wide
        self.real_vector = ir.VectorType(real_type(wide), width)
        self._written: dict[tuple[Hashable, ...], Vector] = {}

    def emit(self, write: Callable[..., ir.Value], *arguments: Hashable) -> Vector:
        """Return the result of `write(builder, *arguments)`, which is called only the first time."""
        key = (write, *arguments)
        if key not in self._written:
            self._written[key] = Vector(self, write(self.builder, *arguments))
        return self._written[key]

    def real(self, x: Operand) -> Vector:
        """Return a vector as it is, and a Python number as a vector with that number in every lane."""
        if isinstance(x, Vector):
            return x
        doubles = _Splat(DOUBLE, self.width, f"0x{bits_of(x) % 2**64:016X}")
        return self.emit(ir.IRBuilder.fpext, doubles, self.real_vector) if self.wide else Vector(self, doubles)

    def narrow(self, x: Operand) -> Vector:
        """Return numbers as doubles, even if they are long doubles."""
        if not self.wide:
            return self.real(x)
        return self.emit(ir.IRBuilder.fptrunc, self.real(x).value, ir.VectorType(DOUBLE, self.width))

    def no_lanes(self) -> Vector:
        """Return the mask that is false in every lane."""
        return Vector(self, _Splat(I1, self.width, "false"))

    def intrinsic(self, name: str, *operands: Operand) -> Vector:
        """Call one of LLVM's functions of floating-point vectors, such as "sqrt"."""
        return self.emit(_call_intrinsic, name, *(self.real(x).value for x in operands))

    def if_any(self, mask: Vector, branch: Callable[[], Sequence[tuple[Vector, Vector]]]) -> list[Vector]:
        """Write a branch that runs only if some lane of `mask` is true, which is expected to be rare.

        `branch` writes its code. For each result it returns two vectors: the value if the branch has run, and the value
        if it has not, which must exist before the branch.
        """
        builder, condition = self.builder, mask.any()
        before, written_before = builder.block, dict(self._written)
        with builder.if_then(condition, likely=False):
            pairs = branch()
            inside = builder.block
        self._written = written_before  # the instructions inside the branch may not have run
        results = []
        for taken, skipped in pairs:
            result = builder.phi(taken.value.type)
            result.add_incoming(skipped.value, before)
            result.add_incoming(taken.value, inside)
            results.append(Vector(self, result))
        return results

    def loop(self, count: int, step: Callable[..., Sequence[Vector]], operands: Sequence[Vector]) -> list[Vector]:
        """Write `step(k, *operands)` for k from 1 to `count`. Its results take the places of the last operands."""
        builder, written_before = self.builder, dict(self._written)
        slots = [stack_slot(builder, self.real_vector) for _ in range(1 + len(operands))]
        for slot, value in zip(slots, [self.real(1.0), *operands], strict=True):
            builder.store(value.value, slot)
        with for_range(builder, I64(0), I64(count)):
            k, *current = (Vector(self, builder.load(slot, typ=self.real_vector)) for slot in slots)
            results = step(k, *current)
            changed = slots[-len(results) :]
            for slot, value in zip([slots[0], *changed], [k + 1.0, *results], strict=True):
                builder.store(value.value, slot)
        self._written = written_before
        return [Vector(self, builder.load(slot, typ=self.real_vector)) for slot in changed]


def _call_intrinsic(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    vector = operands[0].type
    return call_external(builder, f"llvm.{name}.v{vector.count}{vector.element.intrinsic_name}", vector, *operands)


def _any_lane(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    packed = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


class Vector:
    """A vector of numbers, of 64-bit integers, or of truth values. The last kind is called a mask.

    An operand that is a Python number stands for a vector of this vector's kind, with that number in every lane.
    """

    def __init__(self, emitter: Emitter, value: ir.Value) -> None:
        self.emitter, self.value = emitter, value

    @property
    def _is_real(self) -> bool:
        return not isinstance(self.value.type.element, ir.IntType)

    def _value_of(self, operand: Operand) -> ir.Value:
        if isinstance(operand, Vector) or self._is_real:
            return self.emitter.real(operand).value
        return _Splat(I64, self.emitter.width, str(operand))

    def _apply(self, write: Callable[..., ir.Value], *operands: Operand) -> Vector:
        return self.emitter.emit(write, *map(self._value_of, operands))

    def _compare(self, relation: str, other: Operand) -> Vector:
        emitter = self.emitter
        if not self._is_real:
            return emitter.emit(ir.IRBuilder.icmp_signed, relation, self.value, self._value_of(other))
        write = ir.IRBuilder.fcmp_unordered if relation == "!=" else ir.IRBuilder.fcmp_ordered  # NaN ≠ everything
        return emitter.emit(write, relation, emitter.narrow(self).value, emitter.narrow(other).value)

    def __add__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fadd if self._is_real else ir.IRBuilder.add, self, other)

    def __radd__(self, other: float) -> Vector:
        return self._apply(ir.IRBuilder.fadd if self._is_real else ir.IRBuilder.add, other, self)

    def __sub__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fsub if self._is_real else ir.IRBuilder.sub, self, other)

    def __rsub__(self, other: float) -> Vector:
        return self._apply(ir.IRBuilder.fsub if self._is_real else ir.IRBuilder.sub, other, self)

    def __mul__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fmul, self, other)

    def __rmul__(self, other: float) -> Vector:
        return self._apply(ir.IRBuilder.fmul, other, self)

    def __truediv__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.fdiv, self, other)

    def __rtruediv__(self, other: float) -> Vector:
        return self._apply(ir.IRBuilder.fdiv, other, self)

    def __neg__(self) -> Vector:
        return self._apply(ir.IRBuilder.fneg, self)

    def __abs__(self) -> Vector:
        return self.emitter.intrinsic("fabs", self)

    # A Python bool is a condition on literals, which is decided already. If it decides the whole, the result is a bool.
    def __and__(self, other: Operand) -> Vector:
        if isinstance(other, bool):
            return self if other else False  # type: ignore[return-value]
        return self._apply(ir.IRBuilder.and_, self, other)

    def __or__(self, other: Operand) -> Vector:
        if isinstance(other, bool):
            return True if other else self  # type: ignore[return-value]
        return self._apply(ir.IRBuilder.or_, self, other)

    __rand__, __ror__ = __and__, __or__

    def __xor__(self, other: Operand) -> Vector:
        return self._apply(ir.IRBuilder.xor, self, other)

    def __lshift__(self, count: int) -> Vector:
        return self._apply(ir.IRBuilder.shl, self, count)

    def __rshift__(self, count: int) -> Vector:
        """Shift zeros in from the left."""
        return self._apply(ir.IRBuilder.lshr, self, count)

    def __lt__(self, other: Operand) -> Vector:
        return self._compare("<", other)

    def __le__(self, other: Operand) -> Vector:
        return self._compare("<=", other)

    def __gt__(self, other: Operand) -> Vector:
        return self._compare(">", other)

    def __ge__(self, other: Operand) -> Vector:
        return self._compare(">=", other)

    def __eq__(self, other: Operand) -> Vector:  # type: ignore[override]
        return self._compare("==", other)

    def __ne__(self, other: Operand) -> Vector:  # type: ignore[override]
        return self._compare("!=", other)

    def select(self, if_true: Operand, if_false: Operand) -> Vector:
        """Choose between two vectors of numbers, lane by lane, by this mask."""
        real = self.emitter.real
        return self.emitter.emit(ir.IRBuilder.select, self.value, real(if_true).value, real(if_false).value)

    def any(self) -> ir.Value:
        """Return one truth value, which says whether some lane of this mask is true."""
        return self.emitter.emit(_any_lane, self.value).value

    def at_most(self, bound: float) -> Vector:
        """Return min(self, bound). NaN stays NaN."""
        return (self > bound).select(bound, self)

    def at_least(self, bound: float) -> Vector:
        """Return max(self, bound). NaN stays NaN."""
        return (self < bound).select(bound, self)

    def copysign(self, sign: Vector) -> Vector:
        return self.emitter.intrinsic("copysign", self, sign)

    def trunc(self) -> Vector:
        return self.emitter.intrinsic("trunc", self)

    def bits(self) -> Vector:
        """Return the encodings of these doubles, as integers."""
        return self.emitter.emit(ir.IRBuilder.bitcast, self.value, ir.VectorType(I64, self.emitter.width))

    def as_double(self) -> Vector:
        """Return the doubles that these integers encode."""
        return self.emitter.emit(ir.IRBuilder.bitcast, self.value, ir.VectorType(DOUBLE, self.emitter.width))


Operand = Vector | float
