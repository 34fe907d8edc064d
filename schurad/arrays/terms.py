"""Products in index notation. A sum of them is a contraction, or a block of C or W.

A term has factors, whose axes carry labels, and a label for each axis of its result. Any other label is summed over.
So X[n, i] w[n] X[n, j] with the axes (i, j) is Xᵀ diag(w) X. A label that stands on two axes of the result is a
Kronecker delta, which is why identity, diagonal and Kronecker blocks are never stored.

In place of a label there may be a `Position`, such as t + 1. On a factor it picks items, as x[1:] does. On an axis of
the result it says where the product goes, and all else is 0.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from schurad.arrays.nodes import Node, node
from schurad.arrays.sizes import Shape, Size


class Position(NamedTuple):
    """An index that is not a label which runs along its whole axis. In `value`, label k has the name "#k"."""

    value: Size
    length: Size  # of the axis


Index = int | Position
Power = int | Fraction


class Factor(NamedTuple):
    node: Node
    indices: tuple[Index, ...] = ()
    power: Power = 1  # other powers arise only in the algebra that shortens a printed result


class Term(NamedTuple):
    factors: tuple[Factor, ...]
    axes: tuple[Index, ...]
    sizes: tuple[Size, ...]  # of each label

    @property
    def shape(self) -> Shape:
        return tuple(self.sizes[axis] if isinstance(axis, int) else axis.length for axis in self.axes)

    @property
    def summed(self) -> range:
        """The labels that are summed over. In a canonical term they come last."""
        return range(len(labels_in(self.axes)), len(self.sizes))


Terms = dict[Term, Fraction]  # a sum of canonical terms, with their coefficients
ONE = Fraction(1)


def labels_in(indices: Iterable[Index]) -> list[int]:
    """Return the different labels that occur in these indices, in the order of their first occurrence."""
    found: dict[int, None] = {}
    for index in indices:
        if isinstance(index, int):
            found[index] = None
        else:
            found |= _labels_of(index.value)
    return list(found)


@functools.lru_cache(maxsize=5000)
def _labels_of(value: Size) -> dict[int, None]:
    return {int(symbol[1:]): None for symbol in value.symbols if symbol[0] == "#"}


@functools.lru_cache(maxsize=5000)
def _substituted(value: Size, new: tuple[tuple[int, Index], ...]) -> Size:
    return value.substituted({f"#{label}": value_of(index) for label, index in new})


@functools.lru_cache(maxsize=5000)
def value_of(index: Index) -> Size:
    return Size.of(f"#{index}") if isinstance(index, int) else index.value


def index_at(value: Size, length: Size, sizes: Sequence[Size]) -> Index:
    """Return the index with this value on an axis of this length. It is a plain label if it covers the axis."""
    position = Position(value, length)
    labels = labels_in([position])
    return labels[0] if labels and value == value_of(labels[0]) and sizes[labels[0]] == length else position


def with_labels(term: Term, new: Mapping[int, Index], sizes: tuple[Size, ...]) -> Term:
    """Put an index in the place of each label in `new`. `sizes` are those of the labels afterwards."""

    def changed(index: Index) -> Index:
        if isinstance(index, int):
            return new.get(index, index)
        value = _substituted(
            index.value, tuple((label, new[label]) for label in _labels_of(index.value) if label in new)
        )
        return index_at(value, index.length, sizes)

    factors = tuple(Factor(f.node, tuple(map(changed, f.indices)), f.power) for f in term.factors)
    return Term(factors, tuple(map(changed, term.axes)), sizes)


def _in_order(index: Index) -> tuple[int, int]:
    return (index, 0) if isinstance(index, int) else (-1, index.value.digest)


def _sorted_factors(factors: Iterable[Factor]) -> tuple[Factor, ...]:
    """Sort the factors, and the two indices of each symmetric one."""
    turned = (
        Factor(f.node, f.indices[::-1], f.power)
        if f.node.symmetric and _in_order(f.indices[0]) > _in_order(f.indices[1])
        else f
        for f in factors
    )
    return tuple(sorted(turned, key=lambda f: (f.node.order, list(map(_in_order, f.indices)), f.power)))


def _summed_in_order(term: Term, free: list[int], summed: list[int]) -> list[int]:
    """Order the summed labels by how they are connected, so that their own numbers do not matter.

    This is colour refinement, as in tests of graph isomorphism. A label's colour is a hash of its surroundings.
    """
    colours = {label: term.sizes[label].digest for label in summed} | {label: k for k, label in enumerate(free)}
    labelled = [(f, [labels_in([index]) for index in f.indices]) for f in term.factors if f.indices]
    while True:
        count = 0
        while count < (count := len({colours[label] for label in summed})) < len(summed):
            around: dict[int, list[int]] = {label: [] for label in colours}
            for factor, axes in labelled:
                seen = [sum(colours[label] for label in labels) for labels in axes]
                whole = hash((factor.node.order, factor.power, *(sorted(seen) if factor.node.symmetric else seen)))
                for axis, labels in enumerate(axes):
                    for label in labels:
                        around[label].append(hash((whole, 0 if factor.node.symmetric else axis)))
            colours |= {label: hash((colours[label], *sorted(around[label]))) for label in summed}
        ordered = sorted(summed, key=colours.__getitem__)
        tied = next((a for a, b in itertools.pairwise(ordered) if colours[a] == colours[b]), None)
        if tied is None:
            return ordered
        colours[tied] = hash((colours[tied], -3))


@functools.lru_cache(maxsize=20_000)
def canonical(term: Term, gone: frozenset[int] = frozenset()) -> Term:
    """Renumber the labels and sort the factors, so that equal terms look alike. The labels in `gone` are dropped."""
    free = labels_in(term.axes)
    summed = [label for label in range(len(term.sizes)) if label not in free and label not in gone]
    order = free + (_summed_in_order(term, free, summed) if len(summed) > 1 else summed)
    term = with_labels(term, {label: k for k, label in enumerate(order)}, tuple(term.sizes[label] for label in order))
    return Term(_sorted_factors(term.factors), term.axes, term.sizes)


def _solved(term: Term, a: Index, b: Index) -> tuple[int, Index] | None:
    """Return a label, and what it must be for the two indices to be equal; or None if no label can be solved for."""
    for label, other in ((b, a), (a, b)):
        if isinstance(label, int) and label not in labels_in([other]):
            return label, other
    labels = labels_in([a, b])
    if len(labels) == 2 and term.sizes[labels[0]] == term.sizes[labels[1]]:
        if value_of(a) - value_of(b) == value_of(labels[0]) - value_of(labels[1]):  # as in t + 1 = u + 1
            return labels[1], labels[0]
    return None


@functools.lru_cache(maxsize=20_000)
def joined(a: Term, b: Term, equal: tuple[tuple[int, int], ...], kept: tuple[int, ...]) -> Term | None:
    """Multiply two terms. This does no arithmetic, and returns None if the product is plainly 0.

    The axes of both are numbered in one run. Each pair in `equal` is identified, and those in `kept` are the result's.
    """
    sizes, first = a.sizes + b.sizes, len(a.sizes)
    b = with_labels(b, {label: first + label for label in range(len(b.sizes))}, sizes)
    term, gone = Term(a.factors + b.factors, a.axes + b.axes, sizes), set()
    for i, j in equal:
        left, right = term.axes[i], term.axes[j]
        if left == right:
            continue
        if solution := _solved(term, left, right):
            term = with_labels(term, {solution[0]: solution[1]}, sizes)
            gone.add(solution[0])
        else:
            identity = node("identity", None, (), (term.shape[i],) * 2, symmetric=True)
            term = term._replace(factors=(*term.factors, Factor(identity, (left, right))))
    factors = []
    for factor in term.factors:
        gap = None if factor.node.kind != "identity" else Size.__sub__(*map(value_of, factor.indices)).number
        if gap:
            return None
        if gap is None:
            factors.append(factor)
    return canonical(Term(tuple(factors), tuple(term.axes[k] for k in kept), sizes), frozenset(gone))


def collected(items: Iterable[tuple[Term | None, Fraction]]) -> Terms:
    """Add up the coefficients of like terms."""
    total: Terms = {}
    for term, coefficient in items:
        if term is not None:
            total[term] = total[term] + coefficient if term in total else coefficient
    return {term: coefficient for term, coefficient in total.items() if coefficient}


def added(*sums: Terms) -> Terms:
    return collected(item for terms in sums for item in terms.items())


def scaled(terms: Terms, number: Fraction | int) -> Terms:
    if number == 1:
        return terms
    return {term: coefficient * number for term, coefficient in terms.items()} if number else {}


def multiplied(a: Terms, b: Terms, equal: Sequence[tuple[int, int]], kept: Sequence[int]) -> Terms:
    """Multiply two sums, term by term, as `joined` does."""
    equal, kept = tuple(equal), tuple(kept)
    return collected((joined(s, t, equal, kept), p * q) for s, p in a.items() for t, q in b.items())


def chained(a: Terms, b: Terms, inner: int) -> Terms:
    """Multiply as matrices do: sum over the last `inner` axes of `a` and the first of `b`."""
    if not a or not b:
        return {}
    left, right = len(next(iter(a)).axes), len(next(iter(b)).axes)
    equal = [(left - inner + k, left + k) for k in range(inner)]
    return multiplied(a, b, equal, [*range(left - inner), *range(left + inner, left + right)])


def permuted(terms: Terms, order: Sequence[int]) -> Terms:
    """Keep these axes, in this order. One that is left out is summed over, and one that is repeated is a diagonal."""
    return collected((canonical(t._replace(axes=tuple(t.axes[k] for k in order))), c) for t, c in terms.items())


def by_frame(terms: Terms) -> dict[Term, Terms]:
    """Group terms that fill the same places, such as a diagonal.

    A frame is a term without factors that has those places as its axes. Its terms get one plain axis for each label.
    """
    groups: dict[Term, Terms] = {}
    for term, coefficient in terms.items():
        free = tuple(range(len(labels_in(term.axes))))
        groups.setdefault(Term((), term.axes, term.sizes[: len(free)]), {})[term._replace(axes=free)] = coefficient
    return groups


def whole(array: Node, power: Power = 1) -> Term:
    """Return the term that is the array itself."""
    labels = tuple(range(len(array.shape)))
    return Term((Factor(array, labels, power),), labels, array.shape)


def ones(shape: Shape) -> Term:
    return Term((), tuple(range(len(shape))), shape)


def batch_letter(k: int) -> str:
    return chr(0x100 + k)


def written(subscripts: str, *arrays: Node, batch: int = 0, **sizes: Size) -> Term:
    """Make a term from subscripts like those of `einsum`. A * stands for `batch` labels.

    `sizes` gives the size of any label that no array carries.
    """
    left, right = subscripts.replace("*", "".join(map(batch_letter, range(batch)))).split("->")
    groups = list(zip(arrays, left.split(",") if arrays else [], strict=True))
    for array, letters in groups:
        sizes.update(zip(letters, array.shape, strict=True))
    label = {letter: k for k, letter in enumerate(sizes)}.__getitem__
    factors = tuple(Factor(array, tuple(map(label, letters))) for array, letters in groups)
    return canonical(Term(factors, tuple(map(label, right)), tuple(sizes.values())))


def replaced(term: Term, k: int, terms: Terms) -> Terms:
    """Put a sum in the place of factor k."""
    own, count = len(term.axes), len(term.factors[k].indices)
    rest = Term(term.factors[:k] + term.factors[k + 1 :], term.axes + term.factors[k].indices, term.sizes)
    return multiplied({rest: ONE}, terms, [(own + i, own + count + i) for i in range(count)], range(own))


def sort_key(term: Term) -> tuple[object, ...]:
    factors = [(f.node.order, list(map(_in_order, f.indices)), f.power) for f in term.factors]
    return factors, list(map(_in_order, term.axes)), [size.digest for size in term.sizes]
