"""Derivatives of log Φ as a statistician writes them: in the inverse Mills ratio φ/Φ, where SymPy has only erfc."""

from __future__ import annotations

from collections.abc import Iterator

import sympy

from schurad.writers.shortest import size
from schurad.writers.symbolic import Steps

_NDTR, _RATIO = sympy.Function("ndtr", positive=True), sympy.Function("#ratio", positive=True)


def _density(z: sympy.Expr) -> sympy.Expr:
    return sympy.exp(-(z**2) / 2) / sympy.sqrt(2 * sympy.pi)


def with_mills_ratios(value: sympy.Expr) -> sympy.Expr:
    """Write erfc(w) as 2Φ(−√2 w) and 2 − erfc(w) as 2Φ(√2 w). A Φ that divides becomes φ over a call of the ratio."""
    for call in sorted(value.atoms(sympy.erfc), key=size, reverse=True):
        z = sympy.sqrt(2) * call.args[0]
        sums = (total for total in value.atoms(sympy.Add) if total.xreplace({call: 2}) == 0)
        value = value.xreplace({total: total.xreplace({call: 2 - 2 * _NDTR(z)}) for total in sums})
        value = value.xreplace({call: 2 * _NDTR(-z)})
    quotients = (power for power in value.atoms(sympy.Pow) if isinstance(power.base, _NDTR) and power.exp.is_negative)
    return value.xreplace({q: (_density(*q.base.args) / _RATIO(*q.base.args)) ** q.exp for q in quotients})


def with_ratios_named(steps: Steps, entries: list[sympy.Expr], names: Iterator[str]) -> tuple[Steps, list[sympy.Expr]]:
    """Give each call of the ratio a step, before its first use."""
    named: dict[sympy.Expr, sympy.Symbol] = {}
    result: Steps = []

    def renamed(value: sympy.Expr) -> sympy.Expr:
        for call in sorted(value.atoms(_RATIO) - named.keys(), key=lambda call: (size(call), str(call))):
            z, named[call] = call.args[0].xreplace(named), sympy.Symbol(next(names), positive=True)
            result.append((named[call], _density(z) / _NDTR(z)))
        return value.xreplace(named)

    for name, value in steps:
        if isinstance(value, _RATIO) and value not in named:
            z, named[value] = renamed(value.args[0]), name
            value = _density(z) / _NDTR(z)
        value = renamed(value)
        result.append((name, value))
    return result, list(map(renamed, entries))
