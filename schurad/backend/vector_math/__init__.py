"""The transcendental functions on vectors of doubles, written inline as portable LLVM IR.

No library fits. glibc's libmvec promises only 4 ulp (units in the last place) and is tied to glibc, Intel's SVML runs
on x86 only, and we found no wheel of SLEEF. Inline code also lets functions of the same operand share their work.

sin, cos, exp, log and pow are within 2 ulp, and the others within 3. Special values follow C99, but errno and the
floating-point flags do not. The only branch is in sin, cos and tan, which pass lanes beyond 2^27 to the C library.
There the error is that library's: glibc 2.36 is off by over 1e5 ulp at some doubles very near a multiple of pi / 2.
"""

from __future__ import annotations

from collections.abc import Callable

from llvmlite import ir

from schurad.backend.vector import Emitter, Operand, Vector
from schurad.backend.vector_math import exp, log, trig
from schurad.native.ir import DOUBLE, I64, call_external, for_range, load, stack_slot, store

_PERIODIC: dict[str, Callable[[Vector], Vector]] = {"sin": trig.sin, "cos": trig.cos, "tan": trig.tan}
_BRANCH_FREE: dict[str, Callable[[Vector], Vector]] = {
    "exp": exp.exp,
    "expm1": exp.expm1,
    "sinh": exp.sinh,
    "cosh": exp.cosh,
    "tanh": exp.tanh,
    "log": log.log,
    "log1p": log.log1p,
}


def call(emitter: Emitter, name: str, *operands: Operand) -> Vector:
    """Write the C function with this name, inline if it is one of ours. The processor must have fused multiply-add."""
    x = emitter.real(operands[0])
    if name in _BRANCH_FREE:
        return _BRANCH_FREE[name](x)
    if name in _PERIODIC:
        return emitter.emit(_periodic, emitter, name, x.value)
    if name == "pow":
        exponent = operands[1]
        return log.power(x, emitter.real(exponent), None if isinstance(exponent, Vector) else float(exponent))
    return per_lane(emitter, name, *operands)


def _periodic(builder: ir.IRBuilder, emitter: Emitter, name: str, operand: ir.Value) -> ir.Value:
    """Write sin, cos or tan inline, with a rare branch to the C library for operands that are too large for that."""
    x = Vector(emitter, operand)
    inline, too_large = _PERIODIC[name](x), abs(x) > trig.LIMIT
    return emitter.if_any(too_large, lambda: [(too_large.select(per_lane(emitter, name, x), inline), inline)])[0].value


def per_lane(emitter: Emitter, name: str, *operands: Operand) -> Vector:
    """Call the C library's `double name(double, ...)` on each lane."""
    return emitter.emit(_call_on_lanes, name, *(emitter.real(x).value for x in operands))


def _call_on_lanes(builder: ir.IRBuilder, name: str, *operands: ir.Value) -> ir.Value:
    """Copy the operands to the stack and loop over their lanes. The results overwrite the first copy."""
    vector = operands[0].type
    copies = [stack_slot(builder, vector) for _ in operands]
    for operand, copy in zip(operands, copies, strict=True):
        builder.store(operand, copy)
    with for_range(builder, I64(0), I64(vector.count)) as lane:
        arguments = [load(builder, copy, DOUBLE, lane) for copy in copies]
        store(builder, call_external(builder, name, DOUBLE, *arguments), copies[0], lane)
    return builder.load(copies[0], typ=vector)
