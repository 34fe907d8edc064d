"""Rewriting a sum of terms by an equation: finding a product inside each term, and putting a sum in its place."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import NamedTuple

from schurad.arrays.terms import Factor, Term, Terms, canonical, labels_in


class Equation(NamedTuple):
    """`head` equals `replacement`. The head's axes are different labels, and each of its labels is on some factor."""

    head: Term
    replacement: Terms


def can_be_head(term: Term) -> bool:
    carried = {label for factor in term.factors for label in labels_in(factor.indices)}
    return bool(term.factors) and len(carried) == len(term.sizes) and term.axes == tuple(range(len(term.axes)))


@functools.lru_cache(maxsize=20_000)
def without(head: Term, term: Term) -> Term | None:
    """Take the head out of a term, or return None if it is not there. The head's axes follow those of the term."""
    nodes = [factor.node for factor in term.factors]
    if any(factor.node not in nodes for factor in head.factors):
        return None
    for labels, left in _matches(head, 0, term.factors, {}):
        inner, outer = [labels[k] for k in head.summed], [labels[k] for k in range(len(head.axes))]
        others = {*outer, *labels_in(term.axes), *(label for factor in left for label in labels_in(factor.indices))}
        if len(set(inner)) == len(inner) and others.isdisjoint(inner):
            return canonical(Term(left, (*term.axes, *outer), term.sizes), frozenset(inner))
    return None


def _matches(
    head: Term, done: int, left: tuple[Factor, ...], labels: dict[int, int]
) -> Iterator[tuple[dict[int, int], tuple[Factor, ...]]]:
    """Yield each way to find the head's remaining factors: the image of each label, and the factors that are left."""
    if done == len(head.factors):
        yield labels, left
        return
    wanted = head.factors[done]
    for k, factor in enumerate(left):
        if factor.node is not wanted.node or factor.power / wanted.power < 1:
            continue
        remainder = (factor._replace(power=factor.power - wanted.power),) if factor.power != wanted.power else ()
        for indices in dict.fromkeys(
            [factor.indices, factor.indices[::-1] if factor.node.symmetric else factor.indices]
        ):
            images = dict(labels)
            if all(images.setdefault(a, b) == b for a, b in zip(wanted.indices, indices, strict=True)):  # type: ignore[arg-type]
                yield from _matches(head, done + 1, left[:k] + remainder + left[k + 1 :], images)
