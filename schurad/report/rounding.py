"""A program's results to many digits, against which each order's rounding error is measured."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import Any

import mpmath
import numpy as np

from schurad.derive.programs import DerivativeProgram
from schurad.tape import operations as ops
from schurad.tape.arithmetic import Floats
from schurad.tape.signature import Buffers

_DIGITS = 80


class _Precise(Floats):
    def __init__(self) -> None:
        super().__init__()
        self.mp = mpmath.MPContext()
        self.mp.dps = _DIGITS

    def call(self, name: str, *operands: Any) -> Any:
        mp, rough = self.mp, super().call(name, *map(float, operands))
        if not all(map(math.isfinite, (rough, *operands))):  # beyond a double's range there is nothing to measure
            return mp.mpf(rough)
        if name == "cbrt":  # mpmath takes the complex root, and its fmod the sign of the divisor
            return mp.sign(operands[0]) * mp.cbrt(abs(operands[0]))
        if name == "fmod":
            return mp.sign(operands[0]) * mp.fmod(*map(abs, operands))
        return mp.re(getattr(mp, {"pow": "power", "lgamma": "loggamma"}.get(name, name))(*operands))

    def divide(self, a: Any, b: Any) -> Any:
        return self.mp.mpf(a) / b if b else a * self.mp.inf


def precise_entries(program: DerivativeProgram, buffers: Buffers) -> dict[tuple[int, int], Any]:
    m, tape, values = _Precise(), program.tape, dict[int, Any]()
    for v in np.flatnonzero(program.uses()).tolist():
        op, operands = tape.op[v], [values[u] for u in tape.operands(v)]
        if op == ops.INPUT:
            value = float(buffers[tape.a[v]].flat[tape.b[v]])
        elif not operands:
            exact = m.mp.pi if op == ops.PI else tape.exact(v)
            value = m.divide(exact.numerator, exact.denominator) if isinstance(exact, Fraction) else exact
        elif ops.TABLE[op].name == "polygamma" and m.mp.isfinite(operands[1]) and not m.mp.isnpint(operands[1]):
            value = m.mp.psi(int(operands[0]), operands[1])  # the table's series stops at a double's precision
        else:
            value = ops.TABLE[op].evaluate(m, *operands)
        values[v] = m.mp.mpf(value)
    places = zip(program.rows.tolist(), program.columns.tolist(), strict=True)
    return dict(zip(places, (values[v] for v in program.outputs.tolist()), strict=True))


def rounding_error(computed: Any, precise: dict[tuple[int, int], Any], lower: bool) -> float:
    """The largest error of an entry, over the largest entry. `computed` is sparse."""
    found = {(int(i), int(j)): float(v) for (i, j), v in computed.todok().items() if not lower or i >= j}
    errors = [float(abs(found.get(place, 0.0) - precise.get(place, 0.0))) for place in {*found, *precise}]
    scale = max((float(abs(value)) for value in precise.values()), default=0.0)
    return math.nan if any(map(math.isnan, errors)) else max(errors, default=0.0) / (scale or 1.0)
