"""log |Γ(x)| as a SymPy function. SymPy's own `loggamma` is complex for a negative x."""

from __future__ import annotations

import sympy


class loggamma(sympy.loggamma):
    """The real part of `sympy.loggamma`. It has the same name, so printers and `lambdify` treat it as C's lgamma."""

    @classmethod
    def eval(cls, x: sympy.Expr) -> sympy.Expr | None:
        if x.is_positive or (x.is_integer and x.is_nonpositive):
            return sympy.loggamma(x)
        return sympy.re(sympy.loggamma(x)) if x.is_number else None

    def _eval_is_extended_real(self) -> bool | None:
        return self.args[0].is_extended_real
