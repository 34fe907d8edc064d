"""The Pythagorean and angle-sum identities, applied to a function before it is differentiated.

Each sum of products of sines and cosines is multiplied out to a polynomial. Two terms are then merged, again and again:

    cos a cos b ∓ sin a sin b = cos(a ± b)        sin a cos b ± cos a sin b = sin(a ± b)        1 − cos² a = sin² a

With a = b, the first is cos² a + sin² a = 1. A polynomial in which terms were merged is written back in Horner's form.

A sum without sines or cosines is never opened. Nor are two sums multiplied, since the product of two small differences
would lose its digits. `boldly` lifts this second rule for the outputs, whose own values no derivative needs.
"""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from schurad.native.kernels import view
from schurad.tape import operations as ops
from schurad.tape.program import Copy, Program
from schurad.tape.tape_arithmetic import Rewriter, TapeNumber

_SIN, _COS = ops.BY_NAME["sin"].code, ops.BY_NAME["cos"].code
_POLYNOMIAL = (ops.ADD, ops.SUB, ops.NEG, ops.MUL, ops.SQUARE, ops.DIV, ops.POWI)
_MOST_TERMS, _HIGHEST_POWER, _MOST_FACTORS = 100, 4, 16
# What cos(π/2) and its like give in doubles, as in a robot's Denavit–Hartenberg matrices. `boldly` takes them as 0.
_ROUNDED_ZEROS = {abs(function(k * math.pi / 2)) for k in (1, 3) for function in (math.cos, lambda x: math.sin(x + x))}

Angle = tuple[tuple[int, int], ...]  # nodes with their whole multiples, of which the first is positive


class Atom(NamedTuple):
    op: int  # _SIN or _COS; or 0 for any other node, which is then the one node of `angle`
    angle: Angle


Monomial = tuple[Atom, ...]  # sorted, with each atom as often as its power
Polynomial = dict[Monomial, Fraction]


def with_trigonometric_identities(program: Program, boldly: bool) -> Copy | None:
    """Return an equal program, or None if no identity applies."""
    if not (program.has(_SIN) and program.has(_COS)):
        return None
    identities = _Identities(program, boldly)
    copy = identities.copy()
    return copy if identities.merged else None


def _added(terms: Iterator[tuple[Any, Any]]) -> dict[Any, Any]:
    total: dict[Any, Any] = {}
    for key, coefficient in terms:
        total[key] = total.get(key, 0) + coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def _product(a: Polynomial, b: Polynomial) -> Polynomial:
    return _added((tuple(sorted(m + n)), p * q) for m, p in a.items() for n, q in b.items())


def _joined(a: Angle, sign: int, b: Angle) -> Angle:
    return tuple(sorted(_added(itertools.chain(a, ((v, sign * k) for v, k in b))).items()))


class _Identities(Rewriter):
    """Throughout, nodes in atoms and in `merged` are those of the old tape."""

    def __init__(self, program: Program, boldly: bool) -> None:
        super().__init__(program)
        op = view(self.old.op)[: self.old.size]
        users = np.flatnonzero((program.uses() > 0) & ~np.isin(op, _POLYNOMIAL)).tolist()
        operands = np.array([u for v in users for u in self.old.operands(v)], int)
        self._boldly, self._is_needed = boldly, Program(self.old, operands).uses()  # whether a node's value is needed
        self.merged: set[int] = set()  # the nodes in whose polynomials terms were merged
        self._polynomials: dict[int, Polynomial] = {}
        self._angles: dict[int, Angle] = {}  # of the nodes that are sums
        self._written: dict[Angle, TapeNumber] = {}

    def _polynomial(self, v: int) -> Polynomial:
        if self.old.op[v] <= ops.BIG and math.isfinite(value := self.old.value(v)):
            is_zero = not value or (self._boldly and abs(value) in _ROUNDED_ZEROS)
            return {} if is_zero else {(): Fraction(self.old.exact(v))}
        return self._polynomials.get(v, {(Atom(0, ((v, 1),)),): Fraction(1)})

    def _angle(self, v: int) -> Angle:
        return self._angles.get(v, ((v, 1),) if v else ())

    def _call(self, op: int, angle: Angle, value: TapeNumber) -> Polynomial:
        """Return the sine or the cosine of an angle, whose value on the new tape is given."""
        if not angle:
            return {(): Fraction(1)} if op == _COS else {}
        sign = 1 if angle[0][1] > 0 else -1
        angle = _joined((), sign, angle)
        is_plain = len(angle) == 1
        self._written.setdefault(angle, angle[0][1] * self.m.at(self.image[angle[0][0]]) if is_plain else sign * value)
        return {(Atom(op, angle),): Fraction(sign if op == _SIN else 1)}

    def operation(self, node: int, operation: ops.Operation, operands: list[int]) -> int:
        op, olds = operation.code, self.old.operands(node)
        if op in (ops.ADD, ops.SUB, ops.NEG):
            first = () if op == ops.NEG else self._angle(olds[0])
            self._angles[node] = _joined(first, 1 if op == ops.ADD else -1, self._angle(olds[-1]))
        if op in (_SIN, _COS):
            self._polynomials[node] = self._call(op, self._angle(olds[0]), self.m.at(operands[0]))
        elif op in _POLYNOMIAL and (polynomial := self._multiplied_out(node, op, olds)) is not None:
            self._polynomials[node] = shorter = self._merged(polynomial)
            has_rounded_zero = any(self.old.op[u] == ops.FLOAT and not self._polynomial(u) for u in olds)
            if len(shorter) < len(polynomial) or has_rounded_zero or not self.merged.isdisjoint(olds):
                self.merged.add(node)
                return self._horner(shorter).node
        return super().operation(node, operation, operands)

    def _multiplied_out(self, v: int, op: int, operands: tuple[int, ...]) -> Polynomial | None:
        """Return the polynomial of an operation, or None if it is to stay an atom."""
        a, b = self._polynomial(operands[0]), self._polynomial(operands[-1])
        if op in (ops.ADD, ops.SUB, ops.NEG):
            signed = ((m, p if op == ops.ADD else -p) for m, p in b.items())
            total = _added(itertools.chain(() if op == ops.NEG else a.items(), signed))
            is_trigonometric = any(atom.op for monomial in (*a, *b) for atom in monomial)
            return total if len(total) <= (_MOST_TERMS if is_trigonometric else 1) else None
        if op == ops.DIV:
            return _product(a, {(): 1 / b[()]}) if list(b) == [()] else None
        if op == ops.POWI and not 2 < b.get((), 0) <= _HIGHEST_POWER:
            return None
        product = a
        for factor in [a] * (int(b[()]) - 1) if op == ops.POWI else [b]:
            may_cancel = min(len(product), len(factor)) > 1 and (self._is_needed[v] or not self._boldly)
            if may_cancel or len(product) * len(factor) > _MOST_TERMS:
                return None
            product = _product(product, factor)
        is_tame = all(len(m) <= _MOST_FACTORS and 1e-100 < abs(p) < 1e100 for m, p in product.items())
        return product if is_tame else None

    def _merged(self, polynomial: Polynomial) -> Polynomial:
        while merge := next(self._merges(polynomial), None):
            *gone, new = merge
            polynomial = _added(itertools.chain(((m, p) for m, p in polynomial.items() if m not in gone), new.items()))
        return polynomial

    def _merges(self, polynomial: Polynomial) -> Iterator[tuple[Monomial, Monomial, Polynomial]]:
        """Yield two terms that can be merged, and their sum."""
        for monomial, coefficient in polynomial.items():
            for i, j in itertools.combinations([k for k, atom in enumerate(monomial) if atom.op], 2):
                a, b, rest = monomial[i], monomial[j], monomial[:i] + monomial[i + 1 : j] + monomial[j + 1 :]
                exchanged = tuple(Atom(_SIN + _COS - atom.op, atom.angle) for atom in (a, b))
                partner = tuple(sorted(rest + exchanged))
                if b.op == _COS and partner != monomial and abs(polynomial.get(partner, 0)) == abs(coefficient):
                    sign = 1 if (polynomial[partner] == coefficient) == (a.op == _SIN) else -1
                    value = self._written[a.angle] + sign * self._written[b.angle]
                    merged = self._call(a.op, _joined(a.angle, sign, b.angle), value)
                    yield monomial, partner, _product({rest: coefficient}, merged)
                if a == b and polynomial.get(rest) == -coefficient:
                    yield monomial, rest, {partner: -coefficient}

    def _horner(self, polynomial: Polynomial) -> TapeNumber:
        """Write a polynomial, taking out again and again the atom that most terms have. Parameters go first."""
        m, counts = self.m, Counter(atom for monomial in polynomial for atom in sorted(set(monomial)))
        sizes = {abs(coefficient) for coefficient in polynomial.values()}
        if len(sizes) == 1 and (size := sizes.pop()) != 1:
            unit = self._horner({monomial: coefficient / size for monomial, coefficient in polynomial.items()})
            return unit * (size if size.denominator < 2**31 else float(size))
        if not counts:
            return m.at(m.node(polynomial.get((), 0)))
        atom = max(counts, key=lambda atom: (self.varies.isdisjoint(v for v, _ in atom.angle), counts[atom]))
        inside = {(*k[: k.index(atom)], *k[k.index(atom) + 1 :]): p for k, p in polynomial.items() if atom in k}
        value = m.apply(atom.op, self._written[atom.angle]) if atom.op else m.at(self.image[atom.angle[0][0]])
        return value * self._horner(inside) + self._horner({k: p for k, p in polynomial.items() if atom not in k})
