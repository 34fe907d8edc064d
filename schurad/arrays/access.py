"""How NumPy reads a factor or writes a result, given its indices. Evaluation and generated code share this."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from schurad.arrays.sizes import Size
from schurad.arrays.terms import Index, Position, labels_in, value_of

LETTERS = "ijklmnpqrstuvwxyzabcdefghoABCDEFGHIJKLMNOPQRSTUVWXYZ"  # for the labels, in `einsum`
# With its own memory limit, NumPy would run nested loops rather than store an array larger than its inputs.
CONTRACTION_ORDER = ("greedy", 2**60)


class Span(NamedTuple):
    start: Size
    length: Size


class Access(NamedTuple):
    """`labels` are the axes of what is read. Each of `basic` is None for a whole axis, a `Span`, or one index.

    If `basic` is None, slices will not do. Each index is then computed as an array, on a grid of the labels.
    """

    labels: list[int]
    basic: list[Span | Size | None] | None


def access(indices: Sequence[Index], sizes: Sequence[Size], may_repeat: bool) -> Access:
    """With `may_repeat`, a label may stand on several axes of what is read, as `einsum` allows."""
    plain = [index for index in indices if isinstance(index, int)]
    if may_repeat and len(plain) == len(indices):
        return Access(plain, [None] * len(plain))
    labels, basic = [], list[Span | Size | None]()
    for index in indices:
        own = labels_in([index])
        start = value_of(index) - value_of(own[0]) if own else value_of(index)
        if labels_in([Position(start, start)]):
            return Access(labels_in(indices), None)
        labels += own
        basic.append(None if isinstance(index, int) else Span(start, sizes[own[0]]) if own else start)
    return Access(labels, basic) if may_repeat or len(set(labels)) == len(labels) else Access(labels_in(indices), None)


def subscripts(operands: Sequence[Sequence[int]], result: Sequence[int]) -> str:
    words = ["".join(LETTERS[label] for label in labels) for labels in (*operands, result)]
    return f"{','.join(words[:-1])}->{words[-1]}"
