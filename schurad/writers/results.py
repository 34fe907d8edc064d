"""Where the entries of a derivative go in the results of generated code."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from schurad.derive.definition import Definition

# Maps the rows and columns of entries to their indices in a flat array. Symmetry can give an entry several places, so
# the result is a list of index arrays. An entry with fewer places than others has −1 in the arrays that are left over.
Places = Callable[[np.ndarray, np.ndarray], list[np.ndarray]]


class Result(NamedTuple):
    name: str
    shape: tuple[int, ...]
    description: str  # for the comment that heads the function

    @staticmethod
    def of(definition: Definition, stored: int | None = None) -> Result:
        """Describe the dense result or, if their number is given in `stored`, the vector of stored entries."""
        name: str = definition.form
        if name == "tensor":
            name = f"tensor{definition.degree}" if definition.degree else "value"
        description = f"the {name.rstrip('0123456789')} of shape {definition.shape}"
        description += ", with its negative eigenvalues set to zero" if definition.psd else ""
        if stored is None:
            return Result(name, definition.shape, description)
        triangle = "lower triangle; " if definition.lower else ""
        return Result(
            name, (stored,), f"{description}; {triangle}the {stored} stored entries, in the order of the pattern"
        )


@dataclass(frozen=True)
class ResultLayout:
    """`places` counts through the results one after another, each row by row.

    The constructors take the method `LazyDerivative.places` of the derivative whose program is written.
    """

    results: list[Result]
    places: Places
    is_tuple: bool = False

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum([0, *(math.prod(result.shape) for result in self.results)])

    @staticmethod
    def of(definition: Definition, stored: int | None, places: Callable[..., list[np.ndarray]]) -> ResultLayout:
        return ResultLayout([Result.of(definition, stored)], functools.partial(places, sparse=stored is not None))

    @staticmethod
    def of_border(
        parts: Sequence[Definition], bordered: Definition, places: Callable[..., list[np.ndarray]]
    ) -> ResultLayout:
        """Lay out several degrees, which one program computes as the highest with a border."""
        n, outer = bordered.function.signature.size, len(bordered.shape) - bordered.degree

        def moved(place: np.ndarray) -> np.ndarray:
            index, new, start = (
                np.unravel_index(np.maximum(place, 0), bordered.shape or (1,)),
                np.full(len(place), -1),
                0,
            )
            for part in parts:
                first = len(bordered.shape) - part.degree  # the axes from `outer` to here are at the border
                is_own, flat = place >= 0, np.zeros(len(place), np.int64)
                for axis, own in enumerate(index[: len(bordered.shape)]):
                    is_own &= axis < outer or (own == n) == (axis < first)
                    flat = own if axis < outer else flat if axis < first else flat * n + own
                new, start = np.where(is_own, start + flat, new), start + math.prod(part.shape)
            return new

        return ResultLayout(list(map(Result.of, parts)), lambda i, j: list(map(moved, places(i, j, False))), True)

    @staticmethod
    def of_stored(
        parts: Sequence[Definition], owned: Sequence[np.ndarray], count: int, places: Callable[..., list[np.ndarray]]
    ) -> ResultLayout:
        """Do the same for stored entries. Of the `count` that the bordered matrix has, each part owns some."""
        new, kept = np.full(count + 1, -1), np.concatenate(owned)
        new[kept] = np.arange(len(kept))
        results = [Result.of(part, len(own)) for part, own in zip(parts, owned, strict=True)]
        return ResultLayout(results, lambda i, j: [new[place] for place in places(i, j, True)], True)
