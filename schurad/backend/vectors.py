"""The arithmetic `m` of the table of operations, written as LLVM IR on explicit vectors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from llvmlite import ir

from schurad.backend.vector_math import VectorMath
from schurad.native import jit
from schurad.native.ir import DOUBLE, I1, I32, declare, real_type
from schurad.tape.arithmetic import HUGE, TINY, Floats

_VECTORISED = {"sin", "cos", "tan", "exp", "log", "pow", "expm1", "log1p", "tanh", "cosh", "sinh"}


class Flag:
    """A vector of truth values."""

    def __init__(self, m: Vectors, value: Any) -> None:
        self.m, self.value = m, value

    def __and__(self, other: Flag | bool) -> Flag | bool:
        return Flag(self.m, self.m.builder.and_(self.value, other.value)) if isinstance(other, Flag) else other and self

    def __or__(self, other: Flag | bool) -> Flag | bool:
        return Flag(self.m, self.m.builder.or_(self.value, other.value)) if isinstance(other, Flag) else other or self

    __rand__, __ror__ = __and__, __or__


def _arithmetic(instruction: str) -> tuple[Callable[..., Real], Callable[..., Real]]:
    def apply(m: Vectors, a: Any, b: Any) -> Real:
        return Real(m, getattr(m.builder, instruction)(m.lift(a), m.lift(b)))

    return (lambda a, b: apply(a.m, a, b)), (lambda b, a: apply(b.m, a, b))


def _comparison(sign: str) -> Callable[..., Flag]:
    name = "fcmp_unordered" if sign == "!=" else "fcmp_ordered"  # NaN differs from everything
    return lambda a, b: Flag(a.m, getattr(a.m.builder, name)(sign, a.m.narrow(a), a.m.narrow(b)))


class Real:
    """A vector of numbers. Literals stay Python floats, so that the table's code folds them as it runs."""

    def __init__(self, m: Vectors, value: Any, flag: Flag | None = None) -> None:
        self.m, self.value, self.flag = m, value, flag

    __add__, __radd__ = _arithmetic("fadd")
    __sub__, __rsub__ = _arithmetic("fsub")
    __mul__, __rmul__ = _arithmetic("fmul")
    __truediv__, __rtruediv__ = _arithmetic("fdiv")
    __lt__, __le__, __gt__, __ge__, __eq__, __ne__ = map(_comparison, ("<", "<=", ">", ">=", "==", "!="))  # type: ignore[assignment]

    def __neg__(self) -> Real:
        return Real(self.m, self.m.builder.fneg(self.value))

    def __abs__(self) -> Real:
        return Real(self.m, self.m.intrinsic("fabs", self.value))


class Vectors(Floats):
    """Writes at the builder's position. With `wide`, the one lane is a long double."""

    def __init__(self, builder: Any, width: int, wide: bool) -> None:
        self.builder, self.width, self.wide = builder, width, wide
        self.type = ir.VectorType(real_type(wide), width)
        self.doubles = ir.VectorType(DOUBLE, width)
        self.math = VectorMath(builder, fma=jit.HAS_FMA)
        self.extreme: Any = False
        self._watched: set[Any] = set()

    def lift(self, x: Any) -> Any:
        if isinstance(x, Real):
            return x.value
        constant = ir.Constant(self.doubles, [float(x)] * self.width)
        return self.builder.fpext(constant, self.type) if self.wide else constant

    def narrow(self, x: Any) -> Any:
        return self.builder.fptrunc(self.lift(x), self.doubles) if self.wide else self.lift(x)

    def intrinsic(self, name: str, value: Any) -> Any:
        suffix = f"v{self.width}{value.type.element.intrinsic_name}"
        return self.builder.call(declare(self.builder, f"llvm.{name}.{suffix}", value.type, value.type), [value])

    def any(self, flag: Flag) -> Any:
        bits = ir.IntType(self.width)
        return self.builder.icmp_unsigned("!=", self.builder.bitcast(flag.value, bits), bits(0))

    def watched(self, x: Any) -> Any:
        if isinstance(x, Real) and not self.wide and x.value not in self._watched:
            self._watched.add(x.value)
            size = abs(x)
            self.extreme = self.extreme | (((size > HUGE) & (size < math.inf)) | ((size < TINY) & (size > 0.0)))
        return x

    def call(self, name: str, *operands: Any) -> Any:
        if not any(isinstance(x, Real) for x in operands):
            return super().call(name, *operands)
        if name in ("sqrt", "floor"):
            return Real(self, self.intrinsic(name, operands[0].value))
        if self.width > 1:
            values = [self.lift(x) for x in operands]
            function = getattr(self.math, name) if name in _VECTORISED else None
            return Real(self, function(*values) if function else self.math.per_lane(name, *values))
        long = self.wide and name == "pow"
        scalars = [self.builder.extract_element(self.lift(x) if long else self.narrow(x), I32(0)) for x in operands]
        kinds = [scalar.type for scalar in scalars]
        result = self.builder.call(declare(self.builder, name + "l" * long, kinds[0], *kinds), scalars)
        if self.wide and not long:
            result = self.builder.fpext(result, self.type.element)
        return Real(self, self.builder.insert_element(self.type(ir.Undefined), result, I32(0)))

    def divide(self, a: Any, b: Any) -> Any:
        return a / b if isinstance(a, Real) or isinstance(b, Real) else super().divide(a, b)

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        if not isinstance(condition, Flag):
            return a if condition else b
        return Real(self, self.builder.select(condition.value, self.lift(a), self.lift(b)))

    def rarely(self, condition: Any, rare: Callable[[], Any], usual: Any) -> Any:
        if not isinstance(condition, Flag):
            return rare() if condition else usual
        usual, builder = self.lift(usual), self.builder
        before, outer = builder.block, (self.math, self._watched, self.extreme)
        self.math, self._watched, self.extreme = VectorMath(builder, fma=jit.HAS_FMA), set(), False
        with builder.if_then(self.any(condition), likely=False):  # what is computed here is not known outside
            chosen = builder.select(condition.value, self.lift(rare()), usual)
            inside, seen = builder.block, self.extreme
        self.math, self._watched, self.extreme = outer
        result = builder.phi(self.type)
        result.add_incoming(usual, before)
        result.add_incoming(chosen, inside)
        if isinstance(seen, Flag):
            flag = builder.phi(ir.VectorType(I1, self.width))
            flag.add_incoming(flag.type(None), before)
            flag.add_incoming(seen.value, inside)
            self.extreme = self.extreme | Flag(self, flag)
        return Real(self, result)

    def truth(self, x: Any) -> Any:
        return x.flag if isinstance(x, Real) and x.flag else x != 0.0

    def number(self, condition: Any) -> Any:
        if not isinstance(condition, Flag):
            return float(condition)
        return Real(self, self.where(condition, 1.0, 0.0).value, condition)
