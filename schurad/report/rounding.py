"""The rounding error of an elimination order, measured against the same program evaluated to 80 digits."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import cast

import mpmath
import numpy as np
import scipy.sparse

from schurad.derive.programs import DerivativeProgram
from schurad.tape.arithmetic import Floats
from schurad.tape.operations import PI, Operation
from schurad.tape.signature import Buffers
from schurad.tape.tape import Tape
from schurad.tape.walk import walk

PreciseEntries = dict[tuple[int, int], mpmath.mpf]  # by row and column

_DIGITS = 80
_MPMATH_NAMES = {"pow": "power", "lgamma": "loggamma"}  # where they differ from those of C's library


class _PreciseFloats(Floats):
    """The arithmetic of mpmath's numbers."""

    def __init__(self) -> None:
        super().__init__()
        self.context = mpmath.MPContext()
        self.context.dps = _DIGITS

    def call(self, name: str, *operands: mpmath.mpf) -> mpmath.mpf:
        mp, in_doubles = self.context, cast(float, super().call(name, *map(float, operands)))
        if not all(math.isfinite(x) for x in (*operands, in_doubles)):  # an infinity or NaN has no rounding error
            return mp.mpf(in_doubles)
        if name == "cbrt":  # mpmath would give the complex root of a negative number
            return mp.sign(operands[0]) * mp.cbrt(abs(operands[0]))
        if name == "fmod":  # mpmath's remainder has the sign of the divisor, but C's has that of the dividend
            return mp.sign(operands[0]) * mp.fmod(*map(abs, operands))
        return mp.re(getattr(mp, _MPMATH_NAMES.get(name, name))(*operands))

    def divide(self, a: mpmath.mpf, b: mpmath.mpf) -> mpmath.mpf:
        return self.context.mpf(a) / b if b else a * self.context.inf


class _PreciseVisitor:
    """Evaluates each node to many digits. Literals such as 1/3 and π enter with their exact values."""

    def __init__(self, tape: Tape, buffers: Buffers) -> None:
        self.tape, self.buffers, self.arithmetic = tape, buffers, _PreciseFloats()
        self.mp = self.arithmetic.context

    def input(self, node: int, buffer: int, offset: int) -> mpmath.mpf:
        return self.mp.mpf(float(self.buffers[buffer].flat[offset]))

    def literal(self, node: int) -> mpmath.mpf:
        exact = self.mp.pi if self.tape.op[node] == PI else self.tape.exact(node)
        return self.mp.mpf(exact.numerator) / exact.denominator if isinstance(exact, Fraction) else self.mp.mpf(exact)

    def operation(self, node: int, operation: Operation, operands: list[mpmath.mpf]) -> mpmath.mpf:
        if operation.name == "polygamma":  # our own series for it is accurate only to the digits of a double
            order, x = operands
            if self.mp.isfinite(x) and not self.mp.isnpint(x):  # its poles are at 0, −1, −2, …
                return self.mp.psi(int(order), x)
        return self.mp.mpf(operation.evaluate(self.arithmetic, *operands))


def precise_entries(program: DerivativeProgram, buffers: Buffers) -> PreciseEntries:
    """Evaluate the entries of a Jacobian or Hessian to many digits."""
    places = zip(program.rows.tolist(), program.columns.tolist(), strict=True)
    return dict(zip(places, walk(program, _PreciseVisitor(program.tape, buffers)), strict=True))


def rounding_error(computed: scipy.sparse.csr_array | np.ndarray, precise: PreciseEntries, lower: bool) -> float:
    """Return the largest error of an entry, divided by the largest entry. With `lower`, only one triangle counts."""
    stored = scipy.sparse.dok_array(computed).items()
    found = {(int(i), int(j)): float(value) for (i, j), value in stored if not lower or i >= j}
    errors = [float(abs(found.get(place, 0.0) - precise.get(place, 0.0))) for place in {*found, *precise}]
    scale = max((float(abs(value)) for value in precise.values()), default=0.0)
    return math.nan if any(map(math.isnan, errors)) else max(errors, default=0.0) / (scale or 1.0)
