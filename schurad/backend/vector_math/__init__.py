"""Transcendental functions on <W x double>, emitted inline as portable LLVM IR.

No library fits: glibc's libmvec promises only 4 ulp and is tied to glibc, Intel's SVML runtime is x86-only, and we
found no SLEEF wheel. Inline code also lets the functions of one operand share their work.

sin, cos, exp, log and pow are within 2 ulp, the others within 3. Special values follow C99; errno and the
floating-point flags do not. The only branch is in sin, cos and tan, which pass lanes beyond 2^27 to the C library.
There the bound is that library's: glibc 2.36 is off by over 1e5 ulp at some doubles very near a multiple of pi / 2.
"""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import ir

from schurad.backend.vector_math import exp as vector_exp
from schurad.backend.vector_math import log as vector_log
from schurad.backend.vector_math import trig as vector_trig
from schurad.backend.vector_math.vector import Emitter, Vector, declare

_INDEX = ir.IntType(64)


class VectorMath:
    """Emits functions at the builder's position, and leaves the builder at the end of the last block it adds.

    Results and intermediate values are reused, so one instance serves one straight-line stretch of code.
    Pass `fma=False` for a target without fused multiply-add: every function then calls the C library on each lane.
    """

    def __init__(self, builder: ir.IRBuilder, *, fma: bool = True) -> None:
        self._emitter = Emitter(builder)
        self._fma = fma

    def sin(self, x: ir.Value) -> ir.Value:
        return self._periodic(vector_trig.sin, x)

    def cos(self, x: ir.Value) -> ir.Value:
        return self._periodic(vector_trig.cos, x)

    def tan(self, x: ir.Value) -> ir.Value:
        return self._periodic(vector_trig.tan, x)

    def exp(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_exp.exp, x)

    def expm1(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_exp.expm1, x)

    def sinh(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_exp.sinh, x)

    def cosh(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_exp.cosh, x)

    def tanh(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_exp.tanh, x)

    def log(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_log.log, x)

    def log1p(self, x: ir.Value) -> ir.Value:
        return self._unary(vector_log.log1p, x)

    def pow(self, x: ir.Value, y: ir.Value) -> ir.Value:
        if not self._fma:
            return self.per_lane("pow", x, y)
        return vector_log.power(Vector(self._emitter, x), Vector(self._emitter, y), _splat_value(y)).value

    def per_lane(self, name: str, *operands: ir.Value) -> ir.Value:
        """Calls the pure C function `double name(double, ...)` on each lane."""
        return self._emitter.emit(_call_on_lanes, name, *operands).value

    def _unary(self, kernel: Callable[[Vector], Vector], x: ir.Value) -> ir.Value:
        """Kernels are named after their C functions."""
        return kernel(Vector(self._emitter, x)).value if self._fma else self.per_lane(kernel.__name__, x)

    def _periodic(self, kernel: Callable[[Vector], Vector], x: ir.Value) -> ir.Value:
        result = self._unary(kernel, x)
        if not self._fma:
            return result
        huge = abs(Vector(self._emitter, x)) > vector_trig.LIMIT
        any_huge = self._emitter.emit(_any, huge.value)
        return self._emitter.emit(_repair, result, huge.value, any_huge.value, kernel.__name__, x).value


def _splat_value(value: ir.Value) -> float | None:
    """The number in every lane of a constant, or None."""
    if not (isinstance(value, ir.Constant) and isinstance(value.constant, (list, tuple))):
        return None
    first, *rest = (getattr(lane, "constant", None) for lane in value.constant)
    return float(first) if isinstance(first, (int, float)) and all(lane == first for lane in rest) else None


def _any(builder: ir.IRBuilder, mask: ir.Value) -> ir.Value:
    packed = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, packed), packed(0))


def _repair(
    builder: ir.IRBuilder, fast: ir.Value, wrong: ir.Value, any_wrong: ir.Value, name: str, x: ir.Value
) -> ir.Value:
    """`fast`, with its wrong lanes replaced by the C function's in a cold block."""
    start, cold, join = builder.block, builder.append_basic_block("cold"), builder.append_basic_block("join")
    builder.cbranch(any_wrong, cold, join).set_weights([1, 2000])
    builder.position_at_end(cold)
    repaired = builder.select(wrong, _call_on_lanes(builder, name, x), fast)
    cold_end = builder.block
    builder.branch(join)
    builder.position_at_end(join)
    result = builder.phi(fast.type)
    result.add_incoming(fast, start)
    result.add_incoming(repaired, cold_end)
    return result


def _call_on_lanes(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    """A loop over stack copies of the operands; the results overwrite the first copy."""
    vector, start = operands[0].type, builder.block
    builder.position_at_start(builder.function.entry_basic_block)
    slots = [builder.alloca(vector) for _ in operands]
    arrays = [builder.bitcast(slot, vector.element.as_pointer()) for slot in slots]
    builder.position_at_end(start)
    for operand, slot in zip(operands, slots, strict=True):
        builder.store(operand, slot)
    loop, done = builder.append_basic_block("lane"), builder.append_basic_block("lanes.done")
    builder.branch(loop)

    builder.position_at_end(loop)
    lane = builder.phi(_INDEX)
    cells = [builder.gep(array, [lane], source_etype=vector.element) for array in arrays]
    function = declare(builder.module, name, vector.element, len(operands))
    builder.store(builder.call(function, [builder.load(cell, typ=vector.element) for cell in cells]), cells[0])
    following = builder.add(lane, _INDEX(1))
    lane.add_incoming(_INDEX(0), start)
    lane.add_incoming(following, loop)
    builder.cbranch(builder.icmp_unsigned("<", following, _INDEX(vector.count)), loop, done)

    builder.position_at_end(done)
    return builder.load(slots[0], typ=vector)
