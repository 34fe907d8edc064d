"""Stable forms on the array graph: the rewrites that reach across a sum or a matrix function.

Those within an elementwise map are left to `stabilise.py`. Here:

    log(det(A))               becomes  logdet(A), since a determinant soon overflows
    norm(x)^2                 becomes  the sum of squares, which is smooth at 0
    log(Σ w exp(u)), a/Σ …    are computed with exp(u − max u)
"""

from __future__ import annotations

from fractions import Fraction
from typing import NamedTuple

from schurad.arrays import graph
from schurad.arrays.graph import broadcast, elementwise, value_of_number
from schurad.arrays.nodes import Node, below, node
from schurad.arrays.terms import Factor, Term, canonical, labels_in
from schurad.tape import operations as ops

_ABS = ops.BY_NAME["abs"].code


def stable_graph(root: Node) -> Node:
    [root] = graph.rewritten([graph.without_labels(root)], _by_identities)
    shifts = _Shifts()
    for v in below([root]):
        shifts.visit(v)
    return shifts.plain[root]


def _is_map(v: Node, op: int) -> bool:
    return v.kind == "map" and v.data == op


def _by_identities(v: Node) -> Node:
    if _is_map(v, ops.LOG):
        is_absolute = _is_map(operand := v.operands[0], _ABS)
        inner = operand.operands[0] if is_absolute else operand
        if inner.kind == "function" and inner.data == "det":
            return graph.matrix_function("logabsdet" if is_absolute else "logdet", inner.operands[0])
    is_square = _is_map(v, ops.MUL) and v.operands[0] is v.operands[1]
    if (is_square or _is_map(v, ops.POW)) and _is_map(v.operands[0], ops.SQRT):
        power, inner = Fraction(2) if is_square else value_of_number(v.operands[1]), v.operands[0].operands[0]
        if power is not None and power % 2 == 0 and inner.kind == "contraction":
            return inner if power == 2 else elementwise(ops.POW, inner, graph.number(power / 2))
    return v


class _Scaled(NamedTuple):
    """The value mantissa × exp(exponent). `is_shifted` says whether a sum in it had its largest term taken out."""

    mantissa: Node
    exponent: Node
    is_shifted: bool

    def value(self) -> Node:
        return _times(self.mantissa, elementwise(ops.EXP, self.exponent))


def _times(a: Node, b: Node) -> Node:
    return b if value_of_number(a) == 1 else a if value_of_number(b) == 1 else elementwise(ops.MUL, a, b)


class _Shifts:
    """Follows exponentials through products and sums. `plain` has each node's new form."""

    def __init__(self) -> None:
        self.plain: dict[Node, Node] = {}
        self.scaled: dict[Node, _Scaled] = {}

    def visit(self, v: Node) -> None:
        plain = graph.with_operands(v, self.plain.__getitem__)
        if _is_map(v, ops.EXP):
            self.scaled[v] = _Scaled(graph.number(1), plain.operands[0], is_shifted=False)
        elif any(operand in self.scaled for operand in v.operands):
            if _is_map(v, ops.LOG) and (inner := self.scaled[v.operands[0]]).is_shifted:
                plain = elementwise(ops.ADD, inner.exponent, elementwise(ops.LOG, inner.mantissa))
            elif _is_map(v, ops.MUL) or _is_map(v, ops.DIV):
                self.scaled[v] = self._product(v)
                if v.data == ops.DIV and v.operands[1] in self.scaled and self.scaled[v.operands[1]].is_shifted:
                    plain = self.scaled[v].value()
            elif v.kind == "contraction" and len(v.data) == 1 and (found := self._sum(*v.data[0])):
                self.scaled[v] = found
        self.plain[v] = broadcast(plain, v.shape)

    def _product(self, v: Node) -> _Scaled:
        a, b = (self.scaled.get(operand) for operand in v.operands)
        mantissas = [self.scaled[u].mantissa if u in self.scaled else self.plain[u] for u in v.operands]
        if a and b:
            exponent = elementwise(ops.ADD if v.data == ops.MUL else ops.SUB, a.exponent, b.exponent)
        elif b:
            exponent = b.exponent if v.data == ops.MUL else elementwise(ops.NEG, b.exponent)
        else:
            exponent = self.scaled[v.operands[0]].exponent
        mantissa = _times(*mantissas) if v.data == ops.MUL else elementwise(ops.DIV, *mantissas)
        return _Scaled(mantissa, exponent, any(side.is_shifted for side in (a, b) if side))

    def _sum(self, term: Term, coefficient: Fraction) -> _Scaled | None:
        """Take the largest exponent out of a contraction. That needs one factor with an exponent, and plain axes."""
        chosen = [factor for factor in term.factors if factor.node in self.scaled]
        if len(chosen) != 1 or term.axes != tuple(range(len(term.axes))):
            return None
        [factor], inner = chosen, self.scaled[chosen[0].node]
        indices = factor.indices if inner.exponent.shape else ()
        labels = labels_in(indices)
        kept, summed = [k for k in labels if k not in term.summed], [k for k in labels if k in term.summed]
        own = tuple(kept + summed)
        shape = tuple(term.sizes[label] for label in own)
        exponent = _rearranged(Factor(inner.exponent, indices), own, term)
        shift = exponent
        for _ in summed:
            shift = node("function", "largest", (shift,), shift.shape[:-1])
        factors = [f._replace(node=self.plain[f.node]) for f in term.factors if f is not factor]
        factors.append(Factor(inner.mantissa, factor.indices if inner.mantissa.shape else ()))
        if summed:
            spread = broadcast(shift, shape, range(len(kept))) if kept else shift
            factors.append(Factor(elementwise(ops.EXP, elementwise(ops.SUB, exponent, spread)), own))
        mantissa = graph.product(term._replace(factors=tuple(factors)), coefficient)
        return _Scaled(
            mantissa, broadcast(shift, term.shape, kept) if kept else shift, inner.is_shifted or bool(summed)
        )


def _rearranged(factor: Factor, labels: tuple[int, ...], term: Term) -> Node:
    """Return a factor of the term as an array whose axes are these labels."""
    others = frozenset(range(len(term.sizes))) - set(labels)
    return graph.product(canonical(Term((factor,), labels, term.sizes), others))
