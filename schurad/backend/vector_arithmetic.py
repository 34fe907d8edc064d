"""The `Arithmetic` on which the table of operations is evaluated to give machine code."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import cast

from llvmlite import ir

from schurad.backend import vector_math
from schurad.backend.vector import Emitter, Operand, Vector
from schurad.native import jit
from schurad.native.ir import I32, call_external
from schurad.tape.arithmetic import HUGE, TINY, WIDE_CALLS, Floats, Number, Truth

# The files that cached code depends on, if it was written with this arithmetic.
SOURCES = ("tape/*.py", "backend/*.py", "backend/vector_math/*.py")


class VectorArithmetic(Floats):
    """Writes each operation at the builder's position, for `width` lanes. With `wide`, the one lane is a long double.

    A number is a `Vector`, except that a literal stays a Python float. So operations on literals alone are left to
    `Floats`, and write no code. `extreme` becomes the mask of the lanes that have met an extreme divisor.
    """

    def __init__(self, builder: ir.IRBuilder, width: int, wide: bool = False) -> None:
        super().__init__()
        self.emitter = Emitter(builder, width, wide)
        self._watched: set[ir.Value] = set()
        self._masks: dict[ir.Value, Vector] = {}  # for each vector of 0s and 1s, the mask that it was made from

    def vector(self, x: Number) -> Vector:
        """Return any number as a vector."""
        return self.emitter.real(cast(Operand, x))

    def watched(self, x: Number) -> Number:
        if isinstance(x, Vector) and not self.emitter.wide and x.value not in self._watched:
            self._watched.add(x.value)
            size = abs(x)
            self.extreme |= ((size > HUGE) & (size < math.inf)) | ((size < TINY) & (size > 0.0))
        return x

    def call(self, name: str, *operands: Number) -> Number:
        if not any(isinstance(x, Vector) for x in operands):
            return super().call(name, *operands)
        emitter, arguments = self.emitter, cast(tuple[Operand, ...], operands)
        if name in ("sqrt", "floor"):
            return emitter.intrinsic(name, *arguments)
        if emitter.width == 1 and name in ("sin", "cos") and not emitter.wide:
            return emitter.intrinsic(name, *arguments)  # LLVM makes one call of sincos for the two
        if emitter.width == 1:
            return self._call_on_one_lane(name, arguments)
        return (vector_math.call if jit.HAS_FMA else vector_math.per_lane)(emitter, name, *arguments)

    def _call_on_one_lane(self, name: str, operands: tuple[Operand, ...]) -> Vector:
        """Call the C library. Of its functions, only WIDE_CALLS are called on long doubles."""
        emitter, builder = self.emitter, self.emitter.builder
        on_long_doubles = emitter.wide and name in WIDE_CALLS
        vectors = map(emitter.real if on_long_doubles else emitter.narrow, operands)
        scalars = [builder.extract_element(vector.value, I32(0)) for vector in vectors]
        result = call_external(builder, f"{name}l" if on_long_doubles else name, scalars[0].type, *scalars)
        if emitter.wide and not on_long_doubles:
            result = builder.fpext(result, emitter.real_vector.element)
        return Vector(emitter, builder.insert_element(emitter.real_vector(ir.Undefined), result, I32(0)))

    def divide(self, a: Number, b: Number) -> Number:
        return a / b if isinstance(a, Vector) or isinstance(b, Vector) else super().divide(a, b)

    def where(self, condition: Truth, a: Number, b: Number) -> Number:
        if not isinstance(condition, Vector):
            return super().where(condition, a, b)
        return condition.select(self.vector(a), self.vector(b))

    def rarely(self, condition: Truth, rare: Callable[[], Number], usual: Number) -> Number:
        if not isinstance(condition, Vector):
            return super().rarely(condition, rare, usual)
        usual_vector = self.vector(usual)

        def branch() -> list[tuple[Vector, Vector]]:
            """Compute the rare value. Divisors that are watched inside the branch make a second result."""
            outside = self._watched, self.extreme
            self._watched, self.extreme = set(), False
            results = [(condition.select(self.vector(rare()), usual_vector), usual_vector)]
            if isinstance(self.extreme, Vector):
                results.append((self.extreme, self.emitter.no_lanes()))
            self._watched, self.extreme = outside
            return results

        result, *extreme_inside = self.emitter.if_any(condition, branch)
        if extreme_inside:
            self.extreme |= extreme_inside[0]
        return result

    def iterate(self, step: Callable[..., Sequence[Number]], count: int, *operands: Number) -> Sequence[Number]:
        """A step watches no divisors, since what it notes could not leave the loop."""
        if not any(isinstance(x, Vector) for x in operands):
            return super().iterate(step, count, *operands)
        vectors = list(map(self.vector, operands))
        return self.emitter.loop(count, lambda *current: list(map(self.vector, step(self, *current))), vectors)

    def truth(self, x: Number) -> Truth:
        if isinstance(x, Vector) and x.value in self._masks:
            return self._masks[x.value]
        return x != 0.0

    def number(self, condition: Truth) -> Number:
        if not isinstance(condition, Vector):
            return super().number(condition)
        result = condition.select(1.0, 0.0)
        self._masks[result.value] = condition
        return result
