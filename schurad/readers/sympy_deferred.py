"""Two SymPy functions that wait with their evaluation, because SymPy's own go wrong around sums and matrices.

`matrix_form/sympy_notation.py` writes them, and the SymPy reader reads them back.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy


class where(sympy.Function):
    """where(c, a, b) is b if c is 0, and otherwise a.

    SymPy moves a `Piecewise` out of an inner `Sum` or a `Lambda`, even if its condition has the bound symbol.
    """

    _imp_ = staticmethod(np.where)  # for `lambdify`

    @classmethod
    def eval(cls, condition: sympy.Expr, a: sympy.Expr, b: sympy.Expr) -> sympy.Expr | None:
        return None if condition.is_zero is None else b if condition.is_zero else a

    def _eval_rewrite_as_Piecewise(self, condition: sympy.Expr, a: sympy.Expr, b: sympy.Expr, **_: Any) -> sympy.Expr:
        return sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True))


class power(sympy.Function):
    """It becomes a `Pow` unless the exponent holds a sum of matrices, at which `Pow` raises an error."""

    _imp_ = staticmethod(np.float_power)

    @classmethod
    def eval(cls, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr | None:
        return None if exponent.has(sympy.MatAdd) else base**exponent
