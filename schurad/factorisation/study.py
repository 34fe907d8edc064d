"""Trying orders on a user's matrix: the work behind `eliminate` and `search`.

A small matrix is eliminated at once, so that a zero pivot is found at once. For a large one the counts come from the
pattern alone, and the numbers wait until they are asked for.
"""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from schurad.errors import SchuradError, listing, suggestion, warn
from schurad.factorisation.entries import TooLong
from schurad.factorisation.factors import MOST_TABLEAU_ROWS, MatrixFactors, factorise, superlu
from schurad.factorisation.matrix import UserMatrix
from schurad.factorisation.pivoting import BY_VALUE, Exchanges, Pivoting, read_pivots
from schurad.factorisation.results import warn_of_rounding
from schurad.factorisation.symmetric import block_starts
from schurad.hints import Label
from schurad.orders.certificate import Certificate, certificate_of_parts
from schurad.orders.costs import Measure
from schurad.orders.rules import RULES
from schurad.orders.steps import Step
from schurad.orders.study import CountedOrder, OrderStudy, SearchOptions, count_order
from schurad.set_up import cached, setting_up
from schurad.system.linearise import Linearised
from schurad.system.matrix_pattern import MatrixPattern
from schurad.system.stage import ALL, Move, Stage
from schurad.system.symbolic_factors import FactorCounts, count_factors, filled_pattern

_MOST_PIVOTS_FOR_PROOFS = 62  # a symmetric matrix with more is searched by its tree alone
_MOST_FOLLOWED = 5_000_000  # multiplications, up to which orders are followed product by product
_MOST_ROWS_FOR_MARKOWITZ = 2000
_MOST_ROWS_FOR_SYMMETRIC = 1000  # a larger matrix does without 2 × 2 pivots, and its results warn of any growth
_MOST_FORMED = 20_000_000  # entries of the factors' pattern


@dataclass(frozen=True, eq=False, kw_only=True)
class MatrixOrder(CountedOrder):
    """An order on a user's matrix with its counts. Its `plan` has the pivots' columns, as vertices of the graph."""

    plan: np.ndarray
    pivoting: Pivoting  # as it was asked for
    rows: np.ndarray  # after the exchanges. The first `steps` rows and columns are the pivots
    columns: np.ndarray
    steps: int
    counts: FactorCounts
    found: dict[str, MatrixFactors]  # the factors, once they have been computed

    @property
    def is_diagonal(self) -> bool:
        return np.array_equal(self.rows[: self.steps], self.columns[: self.steps])

    @property
    def flops(self) -> int:
        return self.counts.divisions + 2 * self.multiplications


class MatrixStudy(OrderStudy):
    labelled: MatrixPattern

    def __init__(self, matrix: UserMatrix, kept: np.ndarray, row_numbers: np.ndarray) -> None:
        super().__init__(MatrixPattern(matrix.pattern, kept, row_numbers))
        self.matrix = matrix

    def pivoting(self, order: Any) -> Pivoting:
        """Read an order: the name of a rule, or anything that `read_pivots` takes."""
        pattern = self.labelled
        if not isinstance(order, str):
            return read_pivots(order, pattern)
        names = ["auto", "best", *BY_VALUE, *(name for name, rule in RULES.items() if not rule.needs_paths)]
        if order not in names:
            fault = f"The rule {order} is for C and H." if order in RULES else f"There is no order named '{order}'."
            hint = "" if order in RULES else suggestion(order, names)
            raise SchuradError(f"{fault}{hint} For a matrix, use {listing(names, 30)}, or a list of pivots.")
        if order == "auto":
            return self._automatic()
        if order == "best":
            return self.search_pivots(SearchOptions(cost="fill"), None).pivoting
        if order in BY_VALUE:
            self.matrix.require_values(f"The order {order}")
            if order == "symmetric" and not self.matrix.is_symmetric:
                raise SchuradError('The order symmetric needs a symmetric matrix. Use "partial" or "forward".')
            return Pivoting.on_diagonal(pattern, pattern.pivot_rows, order)  # type: ignore[arg-type]
        if order in ("forward", "reverse"):  # these need no graph
            return Pivoting.on_diagonal(pattern, pattern.pivot_rows[:: 1 if order == "forward" else -1], "at_zero")
        with setting_up("ordering"):
            return self.from_vertices(np.asarray(RULES[order].choose(self.system)))

    def from_vertices(self, order: np.ndarray, exchanges: Exchanges = "at_zero") -> Pivoting:
        """Convert an order of the pattern's graph."""
        return Pivoting.on_diagonal(self.labelled, self.labelled.pivot_rows[order - self.system.inputs], exchanges)

    def _automatic(self) -> Pivoting:
        """Take the textbook's order for exact entries, a stable one for floats, and a sparse one where that matters."""
        matrix = self.matrix
        is_large = matrix.is_sparse and min(matrix.shape) > MOST_TABLEAU_ROWS
        pivoting = self.pivoting("forward" if not is_large else "amd" if RULES["amd"].is_itself() else "mmd")
        if matrix.kind != "floats" or _is_dominant(matrix):
            return pivoting
        if matrix.is_symmetric and (matrix.values.diagonal() > 0).all():
            with contextlib.suppress(SchuradError):  # a positive definite matrix needs no exchanges
                factors = factorise(matrix, self.labelled, replace(pivoting, exchanges="none"))
                if (factors.pivots > 0).all():
                    return pivoting
        return replace(pivoting, exchanges="partial")

    def count_pattern(self, pivoting: Pivoting) -> MatrixOrder | None:
        """Count an order from the pattern alone. Return None if the values must choose some pivots."""
        pattern, steps = self.labelled, len(self.labelled.pivot_rows)
        if pivoting.exchanges in BY_VALUE or pivoting.listed < steps or pattern.shape[0] != pattern.shape[1]:
            return None
        counts = count_factors(pattern, pivoting.rows, pivoting.columns, steps)
        return (
            None if counts.has_zero_pivot else self._counted(pivoting, pivoting.rows, pivoting.columns, steps, counts)
        )

    def follow(self, pivoting: Pivoting) -> MatrixOrder:
        """Count an order. The matrix is factored if the counts depend on its values, or if that is quick."""
        pattern = self.labelled
        with setting_up("eliminating"):
            if order := self.count_pattern(pivoting):
                is_quick = order.multiplications <= self.matrix.entries.quick_multiplications
                if not is_quick or max(pattern.shape) > MOST_TABLEAU_ROWS or self.matrix.kind == "pattern":
                    return order
            try:
                factors = factorise(self.matrix, pattern, pivoting)
            except TooLong:
                if order is None:
                    raise
                return order
            steps = len(factors.pivot_columns)
            rows = pattern.completed(factors.rows[:steps], 0)
            columns = pattern.completed(factors.columns[factors.pivot_columns], 1)
            counts = factors.counts or count_factors(pattern, rows, columns, steps)
            if np.array_equal(rows, columns):
                steps = len(pattern.pivot_rows)  # the zero rows that are left are pivots on the diagonal too
            return replace(self._counted(pivoting, rows, columns, steps, counts), found={"lu": factors})

    def _counted(
        self, pivoting: Pivoting, rows: np.ndarray, columns: np.ndarray, steps: int, counts: FactorCounts
    ) -> MatrixOrder:
        pattern, products = self.labelled, counts.multiplications
        place = np.full(max(pattern.shape), -1, np.int32)
        place[pattern.pivot_rows] = np.arange(len(pattern.pivot_rows))
        plan = place[columns][place[columns] >= 0] + pattern.shape[1] - len(pattern.pivot_rows)
        work = {"multiplications": products, "additions": products - counts.fill, "fill": counts.fill}
        places = {"rows": rows, "columns": columns, "steps": steps}
        return MatrixOrder(plan=plan, moves="vertex", pivoting=pivoting, counts=counts, found={}, **work, **places)  # type: ignore[arg-type]

    def factors(self, order: MatrixOrder, purpose: str) -> MatrixFactors:
        def factor() -> MatrixFactors:
            factors = factorise(self.matrix, self.labelled, order.pivoting)
            if not np.array_equal(factors.rows, order.rows):
                warn("A pivot cancels to zero, so rows are exchanged. The counts come from the pattern, without that.")
            return factors

        self.matrix.require_values(purpose)
        return cached(order.found, "lu", factor, "factoring")

    def symmetric_factors(self, order: MatrixOrder, purpose: str) -> MatrixFactors:
        """Return the factors if their pivots are symmetric. If not, eliminate again so that they are."""
        if not self.matrix.is_symmetric:
            raise SchuradError(f"{purpose} needs a symmetric matrix, but this one differs from its transpose.")
        if self.matrix.is_complex:
            raise SchuradError(f"{purpose} needs a real matrix, but this one has complex entries. LU takes those.")
        factors = self.factors(order, purpose)
        if block_starts(factors) == [] or order.pivoting.exchanges == "symmetric":
            return factors
        with setting_up("eliminating"):
            start = order.pivoting.columns
            with contextlib.suppress(SchuradError):  # without exchanges, if that is stable
                factors = factorise(self.matrix, self.labelled, Pivoting(start, start, "none", len(start)))
                if self.matrix.entries.is_exact or factors.growth < 10 or len(start) > _MOST_ROWS_FOR_SYMMETRIC:
                    return factors
            return factorise(self.matrix, self.labelled, Pivoting(start, start, "symmetric"))

    def after(self, pivots: Any) -> MatrixStudy:
        """Return the Schur complement that these diagonal pivots leave, with the labels that its rows have here."""
        pattern, listed = self.labelled, read_pivots(pivots, self.labelled)
        gone, left = listed.rows[: listed.listed], np.sort(listed.rows[listed.listed :])
        if pattern.shape[0] != pattern.shape[1] or not np.array_equal(listed.rows, listed.columns) or not len(left):
            raise SchuradError("after takes some of the diagonal pivots of a square matrix, and must leave a row.")
        study = MatrixStudy(self.matrix, left, pattern.row_numbers)
        with setting_up("eliminating"):
            factors = factorise(self.matrix, study.labelled, Pivoting.on_diagonal(study.labelled, gone, "none"))
        warn_of_rounding(factors, "the Schur complement")
        matrix = self.matrix.with_values(factors.schur_complement())
        return MatrixStudy(matrix, np.searchsorted(left, pattern.kept), pattern.row_numbers[left])

    def by_rule(self, name: str) -> MatrixOrder:
        return self.follow(self.pivoting(name))

    def is_too_slow(self, name: str) -> bool:
        return super().is_too_slow(name) or (
            name == "markowitz" and len(self.labelled.pivot_rows) > _MOST_ROWS_FOR_MARKOWITZ
        )

    def search_pivots(self, options: SearchOptions, start: MatrixOrder | None) -> MatrixOrder:
        """Search among orders of diagonal pivots, by the pattern. The result is no worse than `start`."""
        from schurad.orders.search.tournament import search_symmetric

        self._check_moves(options.moves)
        pattern, measure, proof = self.labelled, options.cost, None
        known, end = [start] if start else [], time.monotonic() + options.seconds
        is_large = len(pattern.pivot_rows) > _MOST_PIVOTS_FOR_PROOFS and pattern.shape[0] == pattern.shape[1]
        suits_tree = is_large and pattern.is_symmetric and measure != "peak"
        with setting_up("searching"):
            if is_large:
                firsts = [order.plan - self.system.inputs for order in known] + [np.arange(len(pattern.pivot_rows))]
                seconds = options.seconds if suits_tree else options.seconds / 2
                places = search_symmetric(pattern, firsts, measure == "multiplications", int(options.seed), seconds)
                known.append(self.follow(self.from_vertices(places + self.system.inputs)))
            if not is_large or not (suits_tree or known[-1].multiplications > _MOST_FOLLOWED):
                first = min(known, key=lambda order: self._cost(order, measure), default=None)
                rest = replace(options, seconds=max(end - time.monotonic(), options.seconds / 4))
                found = self.search(rest, first and count_order(self.system, first.plan))
                known.append(self.follow(self.from_vertices(np.asarray(found.plan))))
                proof = found.certificate
            best = min(reversed(known), key=lambda order: self._cost(order, measure))
            if proof is None or not self._is_bounded(best) or proof["bound"] > self._cost(best, measure):
                proof = certificate_of_parts(self.system, [], "vertex", measure)
            return replace(
                best, certificate=proof, measure=measure, peak=self.peak(best) if measure == "peak" else None
            )

    def _cost(self, order: MatrixOrder, measure: Measure) -> int:
        return self.peak(order) if measure == "peak" else order.cost_in(measure)

    def _is_bounded(self, order: MatrixOrder) -> bool:
        """Say whether the order is one of those that the bounds of the pattern's graph hold for."""
        return self.labelled.has_diagonal and order.is_diagonal and order.steps == len(self.labelled.pivot_rows)

    def certificate(self, order: CountedOrder) -> Certificate:
        if isinstance(order, MatrixOrder) and order.certificate is None:
            if not self._is_bounded(order) or (proof := super().certificate(order))["bound"] > order.cost:
                return certificate_of_parts(self.system, [], "vertex", order.measure)
            return proof
        return order.certificate or super().certificate(order)

    def graph_of(self, order: MatrixOrder) -> Linearised:
        """Return the pattern's graph with the order's pivots on its diagonal, in their order."""
        return self.labelled.graph(order.rows, order.columns, order.steps)

    def filled(self, order: MatrixOrder) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the rows and the columns of the entries of L + U, or None if there are too many."""
        permuted = self.labelled.entries[order.rows][:, order.columns]
        if order.fill > _MOST_FORMED:
            return None
        room = min(math.prod(permuted.shape), 2 * (permuted.nnz + order.fill) + 100_000)  # a zero column may add a few
        return filled_pattern(permuted, order.steps, room)

    def steps(self, order: MatrixOrder, moves: list[Label]) -> list[Step]:
        if order.multiplications > _MOST_FOLLOWED:
            raise SchuradError(f"The steps would list {order.multiplications:,} products. Use E.permuted() or E.tree.")
        graph, numbers, steps = self.graph_of(order), self.labelled.row_numbers, []
        columns = numbers[np.concatenate([order.columns[order.steps :], order.columns[: order.steps]])].tolist()
        stage, rows = Stage(graph), [None] * graph.inputs + numbers[order.rows].tolist()
        for v, move in zip(stage.pivots, moves, strict=True):
            sources, targets = stage.ends(Move(ALL, v, ALL))
            fill = set(stage.advance(Move(ALL, v, ALL))[0])
            products = list(itertools.product(targets, sources))
            new, old = (
                tuple((rows[i], columns[j]) for i, j in products if ((i, j) in fill) == is_new)
                for is_new in (True, False)
            )
            ends = tuple(columns[j] for j in sources), tuple(rows[i] for i in targets)
            steps.append(Step(move, move, *ends, (), False, len(products), new, old))
        return steps

    def sparse_solver(self, order: MatrixOrder) -> Callable[[], object]:
        """Return a call in which SuperLU factors the pivots' block in this order, to be timed."""
        block = csc_array(self.matrix.in_floats().values)[order.rows[: order.steps]][:, order.columns[: order.steps]]
        if superlu(block) is None:
            raise SchuradError("SuperLU cannot factor the matrix in this order, so it cannot be timed.")
        return functools.partial(superlu, block)

    def peak(self, order: MatrixOrder) -> int:
        graph = self.graph_of(order)
        return count_order(graph, graph.pivots).cost_in("peak")


def _is_dominant(matrix: UserMatrix) -> bool:
    """Say whether each diagonal entry outweighs the rest of its column, so that no order needs exchanges."""
    if matrix.shape[0] != matrix.shape[1]:
        return False
    return bool((2 * (1 + 1e-12) * abs(matrix.values.diagonal()) >= abs(matrix.values).sum(axis=0)).all())
