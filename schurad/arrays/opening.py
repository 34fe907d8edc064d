"""Opening the factors of a term that are themselves products, where that can only make the term cheaper to compute.

A multiple c A gives up its scalar, so that products with A are shared. An outer product u vᵀ gives up its vectors, so
that tr(u vᵀ A B) takes no product of two matrices. And diag(w) X gives up its weights, so that Xᵀ diag(w) X is seen
to be symmetric.
"""

from __future__ import annotations

import functools

from schurad.arrays.nodes import Node
from schurad.arrays.terms import ONE, Factor, Term, Terms, added, labels_in, replaced, scaled, whole
from schurad.tape import operations as ops

_MOST_DEPTH = 6  # of products within products


def opened(terms: Terms, depth: int = _MOST_DEPTH) -> Terms:
    return added(*(scaled(_opened_term(term, depth), coefficient) for term, coefficient in terms.items()))


def _opened_term(term: Term, depth: int) -> Terms:
    for k, factor in enumerate(term.factors):
        if factor.indices and (inner := _as_cheap_product(factor.node, depth)):
            return opened(replaced(term, k, inner), depth)
    return {term: ONE}


@functools.lru_cache(maxsize=2000)
def _as_cheap_product(v: Node, depth: int) -> Terms | None:
    """Return the array as one term, if that has only smaller factors than itself, or one matrix among vectors."""
    if not depth:
        return None
    if v.kind == "map" and v.data in (ops.MUL, ops.NEG):
        factors = tuple(Factor(u, whole(u).axes) for u in v.operands)
        terms = {whole(v)._replace(factors=factors): ONE if v.data == ops.MUL else -ONE}
    elif v.kind == "contraction" and len(v.data) == 1:
        terms, term = dict(v.data), v.data[0][0]
        if term.summed or not all(isinstance(axis, int) for axis in term.axes):
            return None
    else:
        return None
    terms = opened(terms, depth - 1)
    for term in terms:
        ranks = sorted(rank for factor in term.factors if (rank := len(labels_in(factor.indices))))
        is_scaled_matrix = v.kind == "contraction" and len(ranks) > 1 and ranks[-2] < ranks[-1]
        if len(ranks) > 1 and ranks[-1] == len(term.sizes) and not is_scaled_matrix:
            return None
    return terms
