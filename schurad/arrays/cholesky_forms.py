"""Expressions in the Cholesky factor L of K that can be written in K itself, whose derivatives cost far less.

    Σ log L[i, i]   becomes  logdet(K)/2
    L⁻ᵀ L⁻¹         becomes  K⁻¹, also in the sum of the squares of L⁻¹ B

Each result is multiplied by `one_if_finite(L)`, so that it is still NaN where K is not positive definite.
"""

from __future__ import annotations

import itertools
from fractions import Fraction

from schurad.arrays import graph
from schurad.arrays.nodes import Node, below
from schurad.arrays.opening import opened
from schurad.arrays.terms import ONE, Factor, Term, Terms, added, canonical, labels_in, replaced, scaled, written
from schurad.tape import operations as ops


def without_cholesky(root: Node) -> Node:
    if not any(_is_function(v, "cholesky") for v in below([root])):
        return root
    return graph.rewritten([root], _rewritten)[0]


def _is_function(v: Node, name: str) -> bool:
    return v.kind == "function" and v.data == name


def _is_inverse_factor(v: Node) -> bool:
    return _is_function(v, "inv") and _is_function(v.operands[0], "cholesky")


def _rewritten(v: Node) -> Node:
    if _is_function(v, "inv") and len(v.operands[0].operands) == 1:
        [factor] = v.operands[0].operands
        if _is_function(factor, "cholesky") and v.operands[0] is graph.transposed(factor):
            return graph.transposed(graph.matrix_function("inv", factor))
    if v.kind != "contraction":
        return v
    parts = []
    for term, coefficient in v.data:
        shorter = [scaled(_shortened(own) or {}, multiple) for own, multiple in opened({term: ONE}).items()]
        parts.append(scaled(added(*shorter) or {term: ONE}, coefficient))
    return graph.contraction(added(*parts), v.shape)


def _shortened(term: Term) -> Terms | None:
    """Return the term with fewer Cholesky factors in it, or None if no identity applies."""
    if found := _with_logdet(term) or _with_inverse(term):
        return scaled(_shortened(found[0]) or {found[0]: ONE}, found[1])
    longer = _with_inverse_factor_exposed(term)
    shorter = longer and _shortened(longer[0])
    return scaled(shorter, longer[1]) if longer and shorter else None


def _with_inverse_factor_exposed(term: Term) -> tuple[Term, Fraction] | None:
    """Multiply out the first factor that is a product with L⁻¹ in it, or the square of one."""
    for k, factor in enumerate(term.factors):
        base = _base_of_square(factor.node)
        inner = base or factor.node
        if inner.kind == "contraction" and len(inner.data) == 1 and any(map(_is_inverse_factor, inner.operands)):
            if base is None:
                return next(iter(replaced(term, k, dict(inner.data)).items()), None)
            twice = (Factor(base, factor.indices),) * 2
            return canonical(term._replace(factors=term.factors[:k] + twice + term.factors[k + 1 :])), ONE
    return None


def _base_of_square(v: Node) -> Node | None:
    if v.kind != "map":
        return None
    is_power = v.data in (ops.POW, ops.POWI) and graph.value_of_number(v.operands[1]) == 2
    is_product = v.data == ops.MUL and v.operands[0] is v.operands[1]
    return v.operands[0] if is_power or is_product or v.data == ops.SQUARE else None


def _is_summed_only_in(term: Term, label: int, count: int) -> bool:
    """Say whether this label is summed over, and stands on just `count` axes."""
    uses = sum(label in labels_in([index]) for factor in term.factors for index in factor.indices)
    return label in term.summed and uses == count


def _in_terms_of_matrix(term: Term, old: list[Factor], label: int, factor: Node, new: Factor) -> Term:
    """Put `new` in the place of the factors `old`, which were summed over `label`."""
    others = [f for f in term.factors if not any(f is gone for gone in old)]
    is_definite = Factor(graph.matrix_function("one_if_finite", factor), new.indices[: len(factor.shape) - 2])
    return canonical(term._replace(factors=(*others, new, is_definite)), frozenset([label]))


def _with_logdet(term: Term) -> tuple[Term, Fraction] | None:
    for logarithms in term.factors:
        v = logarithms.node
        if v.kind == "map" and v.data == ops.LOG and (factor := _factor_with_diagonal(v.operands[0])):
            *batch, label = logarithms.indices
            if isinstance(label, int) and _is_summed_only_in(term, label, 1):
                logdet = Factor(graph.matrix_function("logdet", factor.operands[0]), tuple(batch))
                return _in_terms_of_matrix(term, [logarithms], label, factor, logdet), Fraction(1, 2)
    return None


def _factor_with_diagonal(v: Node) -> Node | None:
    """Return the Cholesky factor whose diagonal this is, if there is one."""
    if v.kind != "contraction" or len(v.operands) != 1 or not _is_function(factor := v.operands[0], "cholesky"):
        return None
    return factor if dict(v.data) == {written("*ii->*i", factor, batch=len(factor.shape) - 2): 1} else None


def _with_inverse(term: Term) -> tuple[Term, Fraction] | None:
    for a, b in itertools.combinations([f for f in term.factors if _is_inverse_factor(f.node)], 2):
        label, factor = a.indices[-2], a.node.operands[0]
        if a.node is b.node and a.indices[:-1] == b.indices[:-1]:
            if isinstance(label, int) and _is_summed_only_in(term, label, 2):
                indices = (*a.indices[:-2], a.indices[-1], b.indices[-1])
                inverse = Factor(graph.matrix_function("inv", factor.operands[0]), indices)
                return _in_terms_of_matrix(term, [a, b], label, factor, inverse), ONE
    return None
