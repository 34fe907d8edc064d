"""Stumpff's functions for SymPy, which lacks them. Written with sines they would be 0/0 at a rotation of zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy

from schurad.tape import special
from schurad.tape.arithmetic import NumPyArrays


class stumpff(sympy.Function):
    """cₖ(z) = Σⱼ (−z)ʲ/(k + 2j)!. `diff`, `evalf` and `lambdify` work on it."""

    nargs = 2

    @classmethod
    def eval(cls, k: sympy.Expr, z: sympy.Expr) -> sympy.Expr | None:
        return 1 / sympy.factorial(k) if z.is_zero else None

    def fdiff(self, argindex: int = 2) -> sympy.Expr:
        k, z = self.args
        return (k * stumpff(k + 2, z) - stumpff(k + 1, z)) / 2 if argindex == 2 else super().fdiff(argindex)

    def _eval_evalf(self, precision: int) -> sympy.Expr | None:
        k, z = self.args
        series = sympy.hyper([1], [(k + 1) / 2, (k + 2) / 2], -z / 4) / sympy.factorial(k)
        return series._eval_evalf(precision) if z.is_number else None  # noqa: SLF001

    def _eval_is_extended_real(self) -> bool | None:
        return self.args[1].is_extended_real

    @staticmethod
    def _imp_(k: float, z: Any) -> Any:
        with np.errstate(all="ignore"):
            return special.stumpff(NumPyArrays(), float(k), np.asarray(z, float))
