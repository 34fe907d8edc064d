"""The cheapest order in which to multiply out a few dense arrays, by dynamic programming over their subsets.

Costs are estimates in nanoseconds. Unlike a count of operations, they know that BLAS is far faster than a pass through
memory, that constants are multiplied only once, and that some products are there already.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

from schurad.backend.plan.products import is_for_blas

MOST_OPERANDS = 6  # the time of the search triples with each further one
LARGEST_KEPT_CONSTANT = 2**22  # items
_CALL, _MULTIPLY_ADD_IN_BLAS = 1000.0, 0.12


def product_cost(batch: int, rows: int, columns: int, inner: int) -> float:
    """Return the cost of a batch of matrix products. With inner = 1, that is an elementwise or an outer product."""
    work, items = batch * rows * columns * inner, batch * (rows * inner + columns * inner + 2 * rows * columns)
    if is_for_blas(batch, rows, columns, inner):
        return _CALL + 200 * batch + _MULTIPLY_ADD_IN_BLAS * work + 0.4 * items
    return _CALL + 0.6 * work + 0.4 * items


class ProductShape(NamedTuple):
    """The shape of a product. A set of labels or of operands is an integer, with a bit for each member."""

    sizes: tuple[int, ...]  # by label
    operands: tuple[int, ...]  # the labels of each
    free: int  # the labels of the result
    constants: int  # the operands that are the same in every call
    triangles: int  # the operands that are applied by cumulative sums
    shares: tuple[tuple[int, float], ...]  # pairs of operands, and the share of their product's cost that is still due


Tree = int | tuple["Tree", "Tree"]  # the number of an operand, or a product


@functools.lru_cache(maxsize=2048)
def cheapest(network: ProductShape) -> tuple[float, Tree]:
    everything, shares = (1 << len(network.operands)) - 1, dict(network.shares)

    @functools.cache
    def volume(labels: int) -> int:
        return math.prod([size for k, size in enumerate(network.sizes) if labels >> k & 1])

    inside = [0] * (everything + 1)  # by subset: the labels of its operands
    for subset in range(1, everything + 1):
        inside[subset] = inside[subset & (subset - 1)] | network.operands[(subset & -subset).bit_length() - 1]
    kept = [inside[subset] & (network.free | inside[everything ^ subset]) for subset in range(everything + 1)]
    best: dict[int, tuple[float, Tree]] = {1 << k: (0.0, k) for k in range(len(network.operands))}
    for subset in range(3, everything + 1):
        if subset in best:
            continue
        labels, share, candidates = kept[subset], shares.get(subset, 1.0), []
        if not subset & ~network.constants and volume(labels) <= LARGEST_KEPT_CONSTANT:
            share *= 0.02
        left = subset
        while (left := (left - 1) & subset) > (right := subset ^ left):
            a, b = kept[left], kept[right]
            inner = a & b & ~labels
            if inner and any(side & network.triangles and side.bit_count() == 1 for side in (left, right)):
                cost = _CALL + 4.0 * max(volume(labels), volume(b if left & network.triangles else a))
            else:
                cost = product_cost(volume(a & b & labels), volume(a & ~b), volume(b & ~a), volume(inner))
            # Of equal orders, the balanced one is taken, since its first products are likelier to be shared.
            cost *= share * (1 + 1e-3 * abs(left.bit_count() - right.bit_count()))
            candidates.append((cost + best[left][0] + best[right][0], left))
        cost, left = min(candidates)
        best[subset] = cost, (best[subset ^ left][1], best[left][1])
    return best[everything]
