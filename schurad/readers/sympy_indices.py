"""How far the indices of SymPy's sums reach, and the shapes that this gives to indexed bases without one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import sympy

from schurad.arrays.operations import Loop, Misfit
from schurad.arrays.sizes import Shape, Size
from schurad.errors import SchuradError, warn


class Turns(NamedTuple):
    """The first and the last turn of a loop that count. They may depend on the loops around it."""

    loop: Loop
    first: Size
    last: Size


def reach(value: Size, around: Sequence[Turns], direction: int) -> Size:
    """Return the highest value in the turns that count, or with the direction −1 the lowest."""
    for loop, first, last in reversed(around):
        slope = value.slope(loop.symbol)
        if slope is None or slope.sign is None or any(symbol[0] == "@" for symbol in slope.symbols):
            raise Misfit("an index or a limit must be linear in the indices of the sums.")
        value = value.substituted({loop.symbol: last if slope.sign == direction else first})
    return value


class _Reach(NamedTuple):
    lowest: Size
    highest: Size


class UndeclaredShapes:
    """An `IndexedBase` without a shape runs from 0 to the highest index that the formula uses."""

    def __init__(self) -> None:
        self.found: dict[sympy.IndexedBase, list[list[_Reach]]] = {}  # for each use, and each axis
        self.settled: dict[sympy.IndexedBase, Shape] = {}

    def record(self, base: sympy.IndexedBase, indices: Sequence[Size], around: Sequence[Turns]) -> None:
        uses = self.found.setdefault(base, [])
        if uses and len(uses[0]) != len(indices):
            raise Misfit(f"{base} has {len(indices)} indices here, and {len(uses[0])} elsewhere.")
        uses.append([_Reach(reach(index, around, -1), reach(index, around, 1)) for index in indices])
        for lowest, _ in uses[-1]:
            if lowest.sign == -1:
                raise Misfit(f"the index reaches {lowest}, but indices start at 0.")

    def settle(self) -> None:
        for base, uses in self.found.items():
            self.settled[base] = tuple(_length(base, axis) for axis in zip(*uses, strict=True))


def _length(base: sympy.IndexedBase, uses: Sequence[_Reach]) -> Size:
    advice = f"Give it a shape, as in IndexedBase('{base}', shape=(n,))."
    ends = list(dict.fromkeys(use.highest for use in uses))
    last = next((end for end in ends if all((end - other).sign in (0, 1) for other in ends)), None)
    if last is None:
        raise SchuradError(
            f"The length of {base} is unclear: its indices reach {' and '.join(map(str, ends))}. {advice}"
        )
    if not last.names <= set[str]().union(*((use.highest - use.lowest).names for use in uses)):
        raise SchuradError(f"The indices of {base} must be whole numbers or those of a Sum, not {last}. {advice}")
    if last.number is None and all(use.lowest != Size() for use in uses):
        warn(
            f"Indices start at 0, so {base} has {last + 1} items along an axis, of which the first is never used. "
            f"Let the sums start at 0, or say that this is meant by giving {base} a shape."
        )
    return last + 1
