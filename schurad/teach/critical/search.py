"""Find and classify the critical points of a formula, in small steps after any of which the time may run out."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import sympy

from schurad.teach.critical.exact import is_undefined, sign, tidy
from schurad.teach.critical.formula import Formula
from schurad.teach.critical.pivots import PivotTest, pivot_test
from schurad.teach.critical.points import Point, Rejection, verified
from schurad.teach.critical.solving import Assumption, Gap, candidates

_MOST_GUESSES = 256
_ANGLES = [sympy.pi * k / 12 for k in range(24) if k % 2 == 0 or k % 3 == 0]  # those whose sines a student knows


@dataclass
class PointSearch:
    """What is known so far. `run` and `examine` add to it, and yield whenever there is something new to report."""

    formula: Formula
    tests: dict[Point, PivotTest | None] = field(default_factory=dict)  # None until the point is classified
    gaps: list[Gap] = field(default_factory=list)
    assumed_nonzero: list[sympy.Expr] = field(default_factory=list)
    edges: list[sympy.Expr] = field(default_factory=list)  # where one of these is zero, f is not examined
    rejection: Rejection | None = None  # of the point that was given to `examine`
    slopes: list[sympy.Expr] = field(default_factory=list)  # the gradient there, if it is not critical
    is_finished: bool = False

    def run(self) -> Iterator[None]:
        for piece in self.formula.pieces():
            for edge in (condition.value for condition in piece.conditions if condition.is_edge):
                if edge not in self.edges and -edge not in self.edges:
                    self.edges.append(edge)
            # A few guesses come first, so that there may be something to show even if solving takes too long.
            yield from self._guess(piece, (0, 1, -1))
            yield from self._solve(piece)
        self.is_finished = True
        yield

    def examine(self, coordinates: sympy.Tuple) -> Iterator[None]:
        """Classify one point. It may lie in several pieces, if those depend on parameters."""
        self.rejection = "outside"
        for piece in self.formula.pieces():
            if isinstance(point := _verified(piece, coordinates), Point):
                yield from self._add(point)
            elif point != "outside":
                slopes = piece.gradient.xreplace(dict(zip(piece.variables, coordinates, strict=True)))
                self.rejection, self.slopes = point, [] if is_undefined(slopes) else list(map(tidy, slopes))
        self.is_finished = True
        yield

    def _solve(self, piece: Formula) -> Iterator[None]:
        for found in candidates(piece.gradient, piece.variables):
            if isinstance(found, Assumption):
                self.assumed_nonzero.append(found.nonzero)
            elif isinstance(found, Gap):
                self.gaps.append(found)
                if len(self.gaps) == 1 and piece.value.has(sympy.sin, sympy.cos):
                    yield from self._guess(piece, _ANGLES)
            elif isinstance(point := _verified(piece, found), Point):
                yield from self._add(point)
            elif point == "undecided":
                self.gaps.append(Gap())

    def _guess(self, piece: Formula, numbers: Sequence[sympy.Expr | int]) -> Iterator[None]:
        """Try the points that have these coordinates or, if they are too many, the first of them."""
        guesses = itertools.product(numbers, repeat=len(piece.variables))
        for guess in itertools.islice(guesses, None if len(numbers) ** len(piece.variables) <= _MOST_GUESSES else 1):
            candidate = sympy.Tuple(*guess)
            values = dict(zip(piece.variables, candidate, strict=True))
            if all(entry.xreplace(values) == 0 for entry in piece.gradient):
                if isinstance(point := _verified(piece, candidate), Point):
                    yield from self._add(point)

    def _add(self, point: Point) -> Iterator[None]:
        """Add a point unless it is known already, classify it, and remove the points that it includes."""
        if any(self._includes(known, point) for known in self.tests):
            return
        self.tests[point] = None
        yield
        with contextlib.suppress(Exception):  # SymPy has many ways to give up, and the point is then unclassified
            self.tests[point] = pivot_test(point)
        for known in [known for known in self.tests if known is not point and self._includes(point, known)]:
            del self.tests[known]
        yield

    def _includes(self, family: Point, point: Point) -> bool:
        """Say whether the point belongs to the family, and is no exception to the family's elimination."""
        if (place := family.place_of(point)) is None:
            return False
        test = self.tests[family]
        if test is None or test.is_inconclusive:  # a limit of semidefinite matrices is semidefinite
            return True
        return all(sign(proviso.at(place).value) != 0 for proviso in test.provisos)


def _verified(piece: Formula, candidate: sympy.Tuple) -> Point | Rejection:
    try:
        return verified(piece, candidate)
    except Exception:  # SymPy has many ways to give up
        return "undecided"
