"""Results whose terms cover only parts of the array, as those of Rosenbrock's function do.

Such a result is cut into regions that do not overlap, and each is written on a line of its own: the diagonals of a band
matrix with their end cases, or the blocks between the ends of slices.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from schurad.arrays.access import Span, access
from schurad.arrays.nodes import node
from schurad.arrays.sizes import Shape, Size
from schurad.arrays.terms import (
    Factor,
    Position,
    Term,
    Terms,
    canonical,
    collected,
    index_at,
    labels_in,
    value_of,
    with_labels,
)

_MOST_CUTS = 4  # into which an axis is cut for blocks


class Region(NamedTuple):
    subscripts: tuple[Span | Size | None, ...]  # as in `Access.basic`
    terms: Terms
    turns: Span | None = None  # the range of the index that the subscripts hold


class _Unordered(Exception):
    """The terms cannot be cut into regions that suit all sizes."""


class Regions:
    """`found` is None if there are no such regions. They hold only where no size in `margins` is negative."""

    def __init__(self, terms: Terms, shape: Shape, index: str, is_symmetric: bool) -> None:
        self.terms, self.shape, self.is_symmetric = terms, shape, is_symmetric
        self.margins: list[Size] = []
        self.found: list[Region] | None = None
        try:
            self.spans = {term: self._spans(term) for term in terms}
            is_band = all(len(shape) == 1 or _labels(term)[0] == _labels(term)[1] for term in terms)
            has_products = len(shape) == 1 and any(term.summed for term in terms)
            self.found = self._diagonals(index) if is_band and not has_products else self._blocks()
        except _Unordered:
            pass

    @staticmethod
    def _spans(term: Term) -> list[Span]:
        _, basic = access(term.axes, term.sizes, may_repeat=True)
        if basic is None:
            raise _Unordered
        parts = zip(basic, term.shape, strict=True)
        return [
            Span(Size(), n) if part is None else part if isinstance(part, Span) else Span(part, Size.of(1))
            for part, n in parts
        ]

    def _in_order(self, places: Iterable[Size], least_gap: int) -> list[Size]:
        def compare(a: Size, b: Size) -> int:
            if (sign := (a - b).sign) is None:
                raise _Unordered
            return sign

        ordered = sorted(dict.fromkeys(places), key=functools.cmp_to_key(compare))
        self.margins += [b - a - least_gap for a, b in itertools.pairwise(ordered)]
        return ordered

    def _pieces(self, spans: Iterable[Span]) -> list[Span]:
        """Cut at each end of a span."""
        ends = self._in_order((end for start, count in spans for end in (start, start + count)), 0)
        return [Span(a, b - a) for a, b in itertools.pairwise(ends)]

    def _diagonals(self, index: str) -> list[Region]:
        offsets = {term: spans[-1].start - spans[0].start for term, spans in self.spans.items()}
        regions = []
        for offset in self._in_order(offsets.values(), 1):
            if self.is_symmetric and offset.sign == -1:
                continue
            rows = {term: self.spans[term][0] for term in self.terms if offsets[term] == offset}
            for piece in self._pieces(rows.values()):
                row = piece.start if piece.length.number == 1 else Size.of(index)
                parts = [
                    (term, [row - span.start] * len(self.shape)) for term, span in rows.items() if _covers(span, piece)
                ]
                terms = collected(
                    (_restricted(term, starts, [None] * len(starts)), self.terms[term]) for term, starts in parts
                )
                regions.append(
                    Region((row, row + offset)[: len(self.shape)], terms, None if row is piece.start else piece)
                )
        return regions

    def _blocks(self) -> list[Region]:
        by_axis = [[spans[axis] for spans in self.spans.values()] for axis in range(len(self.shape))]
        cuts = [self._pieces(itertools.chain(*by_axis) if self.is_symmetric else spans) for spans in by_axis]
        if max(map(len, cuts)) > _MOST_CUTS:
            raise _Unordered
        regions = []
        for pieces in (
            itertools.combinations_with_replacement(cuts[0], 2) if self.is_symmetric else itertools.product(*cuts)
        ):
            counts, parts = [None if piece.length.number == 1 else piece.length for piece in pieces], []
            for term, spans in self.spans.items():
                if all(map(_covers, spans, pieces)):
                    starts = [piece.start - span.start for piece, span in zip(pieces, spans, strict=True)]
                    if (
                        len(spans) == 2
                        and _labels(term)[0] == _labels(term)[1]
                        and len(set(zip(starts, counts, strict=True))) > 1
                    ):
                        if spans[0].start == spans[1].start and cuts[0] == cuts[1]:
                            continue  # the main diagonal misses this block
                        raise _Unordered
                    parts.append((_restricted(term, starts, counts), self.terms[term]))
            subscripts = tuple(piece.start if piece.length.number == 1 else piece for piece in pieces)
            regions.append(Region(subscripts, collected(parts)))
        return regions


def _labels(term: Term) -> list[int | None]:
    return [next(iter(labels_in([axis])), None) for axis in term.axes]


def _covers(span: Span, piece: Span) -> bool:
    return (piece.start - span.start).sign != -1 and (span.start + span.length - piece.start - piece.length).sign != -1


def _restricted(term: Term, starts: Sequence[Size], counts: Sequence[Size | None]) -> Term:
    """Keep `count` values of each axis's label, from `start` on. An axis whose count is None keeps one, and goes."""
    sizes, new, axes = list(term.sizes), {}, []
    for label, start, count in zip(_labels(term), starts, counts, strict=True):
        if label is not None and label not in new:
            sizes += [] if count is None else [count]
            new[label] = index_at(
                start if count is None else start + value_of(len(sizes) - 1), term.sizes[label], sizes
            )
        axes += [] if count is None else [len(sizes) - 1]
    moved = with_labels(term, new, tuple(sizes))
    return canonical(moved._replace(axes=tuple(axes)), frozenset(new))


def is_partial(terms: Terms) -> bool:
    return any(isinstance(axis, Position) for term in terms for axis in term.axes)


def with_selection_matrices(terms: Terms) -> Terms:
    """Give every term plain axes, by multiplying with rows of the identity such as eye(n)[1:]."""

    def plain(term: Term) -> Term:
        for k, axis in enumerate(term.axes):
            if isinstance(axis, Position):
                selection = Factor(
                    node("identity", None, (), (axis.length,) * 2, symmetric=True), (axis, len(term.sizes))
                )
                term = Term(
                    (*term.factors, selection),
                    (*term.axes[:k], len(term.sizes), *term.axes[k + 1 :]),
                    (*term.sizes, axis.length),
                )
        return canonical(term)

    return collected((plain(term), coefficient) for term, coefficient in terms.items())
