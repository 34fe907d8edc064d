"""How a block is stored, and the arithmetic that a product or a sum of blocks takes at given sizes.

The structure of a block is a sum of terms whose factors are nameless dense arrays. So an identity has no factor, a
diagonal matrix has a vector, A ⊗ I has one matrix, and A ⊗ B has two. A term with up to two axes has one factor at
most, so an outer product of vectors is multiplied out. A numerical coefficient costs nothing.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from schurad.arrays.graph import named_input
from schurad.arrays.terms import ONE, Factor, Term, canonical, chained, labels_in, permuted, sort_key

_Labels = frozenset[int]  # those of one dense array


class Flops(NamedTuple):
    multiplications: int = 0
    additions: int = 0

    @property
    def total(self) -> int:
        return self.multiplications + self.additions

    def plus(self, other: Flops, times: int = 1) -> Flops:
        return Flops(self.multiplications + times * other.multiplications, self.additions + times * other.additions)


@dataclass(frozen=True, eq=False)
class Structure:
    """Equal structures from one `BlockArithmetic` are one object."""

    terms: tuple[tuple[Term, int], ...]  # each with the number of times that it occurs, with other arrays
    row_axes: int
    column_axes: int
    stored: int  # how many numbers


class BlockArithmetic:
    """Multiplies, adds and transposes structures. `sizes` has a number for each name in them."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self._sizes = sizes
        self._structures: dict[tuple[object, ...], Structure] = {}
        self.times = functools.cache(self._times)
        self.plus = functools.cache(self._plus)
        self.transposed = functools.cache(self._transposed)

    def structure(self, terms: Iterable[Term], row_axes: int, column_axes: int) -> Structure:
        """Return the structure of a block that has these terms, once each has been computed."""
        computed = [(self._computed(term, counts_work=False)[0], 1) for term in terms]
        return self._sum(computed, row_axes, column_axes)[0]

    def _times(self, left: Structure, right: Structure) -> tuple[Structure, Flops]:
        products, work = [], Flops()
        for (a, a_count), (b, b_count) in itertools.product(left.terms, right.terms):
            for term in chained({a: ONE}, {b: ONE}, left.column_axes):
                computed, own_work = self._computed(term)
                products.append((computed, a_count * b_count))
                work = work.plus(own_work, a_count * b_count)
        total, adding = self._sum(products, left.row_axes, right.column_axes)
        return total, work.plus(adding)

    def _plus(self, left: Structure, right: Structure) -> tuple[Structure, Flops]:
        return self._sum([*left.terms, *right.terms], left.row_axes, left.column_axes)

    def _transposed(self, block: Structure) -> Structure:
        order = [*range(block.row_axes, block.row_axes + block.column_axes), *range(block.row_axes)]
        turned = [(self._computed(t)[0], count) for term, count in block.terms for t in permuted({term: ONE}, order)]
        return self._sum(turned, block.column_axes, block.row_axes)[0]

    def _lengths(self, term: Term) -> tuple[int, ...]:
        return tuple(max(size.at(self._sizes), 1) for size in term.sizes)

    def _computed(self, term: Term, counts_work: bool = True) -> tuple[Term, Flops]:
        """Contract the factors that share labels. Return the term of the arrays that result, and the work."""
        free, lengths = frozenset(labels_in(term.axes)), self._lengths(term)
        factors = [frozenset(labels_in(factor.indices)) for factor in term.factors]
        groups = _connected(factors)
        if len(term.axes) < 3 and factors:  # such a term is one array
            groups = [factors]
        arrays, work = [], Flops()
        for group in groups:
            arrays.append(free & frozenset().union(*group))
            if counts_work:
                work = work.plus(_contraction_work(frozenset(Counter(group).items()), free, lengths))
        while len(arrays) > 1 and frozenset() in arrays:  # a scalar goes into the smallest of the other arrays
            arrays.remove(frozenset())
            work = work.plus(Flops(min(_items(array, lengths) for array in arrays)))
        nameless = tuple(
            Factor(named_input("#", tuple(term.sizes[k] for k in labels)), labels)
            for labels in (tuple(k for k in labels_in(term.axes) if k in array) for array in arrays)
        )
        return canonical(term._replace(factors=nameless), frozenset(range(len(lengths))) - free), work

    def _sum(self, terms: list[tuple[Term, int]], row_axes: int, column_axes: int) -> tuple[Structure, Flops]:
        """Add each term into an array that has room for it, if there is one. The others stay terms of the sum."""
        kept: dict[Term, int] = {}
        work = Flops()
        for term, count in sorted(terms, key=lambda item: _roomiest_first(item[0])):
            home = next((other for other in kept if _has_room(other, term)), None)
            if home is None and _has_room(term, term):
                home, kept[term], count = term, 1, count - 1
            if home is None:
                kept[term] = kept.get(term, 0) + count
            else:
                work = work.plus(self._adding_work(home, term), count)
        key = tuple(kept.items()), row_axes, column_axes
        if key not in self._structures:
            self._structures[key] = Structure(*key, sum(count * self._stored(term) for term, count in kept.items()))
        return self._structures[key], work

    def _stored(self, term: Term) -> int:
        return sum(_items(labels_in(factor.indices), self._lengths(term)) for factor in term.factors)

    def _adding_work(self, home: Term, term: Term) -> Flops:
        if home.axes == term.axes and len(term.factors) < 2:
            return Flops(0, self._stored(home))
        entries = math.prod(self._lengths(term))
        return Flops(entries if len(term.factors) > 1 else 0, entries)  # a Kronecker product is multiplied out first


def _items(labels: Iterable[int], lengths: tuple[int, ...]) -> int:
    return math.prod(lengths[label] for label in labels)


def _carried(term: Term) -> set[int]:
    return {label for factor in term.factors for label in labels_in(factor.indices)}


def _roomiest_first(term: Term) -> tuple[object, ...]:
    return len(term.factors) > 1, -len(_carried(term)), -len(term.factors), sort_key(term)


def _has_room(home: Term, term: Term) -> bool:
    """Say whether the sum of two terms has the structure of the first."""
    if len(home.factors) > 1:
        return False
    if (home.axes, home.sizes) == (term.axes, term.sizes):
        return _carried(term) <= _carried(home)
    if len(_carried(home)) < len(home.sizes) or not all(isinstance(axis, int) for axis in home.axes):
        return False
    return all(term.axes[k] == term.axes[home.axes.index(axis)] for k, axis in enumerate(home.axes))  # the deltas


def _connected(arrays: list[_Labels]) -> list[list[_Labels]]:
    """Group the arrays that shared labels connect."""
    groups: list[list[_Labels]] = []
    for array in arrays:
        touched = [group for group in groups if any(array & other for other in group)]
        groups = [*(group for group in groups if group not in touched), [array, *itertools.chain(*touched)]]
    return groups


@functools.lru_cache(maxsize=20_000)
def _contraction_work(counted: frozenset[tuple[_Labels, int]], free: _Labels, lengths: tuple[int, ...]) -> Flops:
    """Return the least work of contracting arrays two at a time. Each array is given with the number of its like."""
    arrays = [array for array, count in counted for _ in range(count)]

    def step(chosen: tuple[int, ...]) -> Flops:
        others = [array for k, array in enumerate(arrays) if k not in chosen]
        labels = frozenset().union(*(arrays[k] for k in chosen))
        result = labels & free.union(*others)
        work = Flops(_items(labels, lengths) * (len(chosen) - 1), _items(labels, lengths) - _items(result, lengths))
        return work.plus(_contraction_work(frozenset(Counter([*others, result]).items()), free, lengths))

    uses = Counter(label for array in arrays for label in array)
    for k, array in enumerate(arrays):  # a label that only one array has is summed over first
        if any(uses[label] == 1 for label in array - free):
            return step((k,))
    pairs = itertools.combinations(range(len(arrays)), 2)
    return min(map(step, pairs), key=lambda work: (work.total, work), default=Flops())


class BlockStructures(NamedTuple):
    """The structure of each entry of a system, by the keys that a `Stage` uses."""

    arithmetic: BlockArithmetic
    entries: Mapping[tuple[int, int], Structure]
