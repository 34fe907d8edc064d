"""Elimination in a given order, and the race between the rules that "auto" stands for."""

from __future__ import annotations

from typing import Literal

from schurad.native.kernels import view
from schurad.orders.rules import RULES, Order, by_rule
from schurad.system.eliminate import Eliminator, TooMuchFill
from schurad.system.linearise import Linearised
from schurad.tape.program import Program

Cost = Literal["multiplications", "operations"]
_COUNT_OPERATIONS_UP_TO = 30_000  # multiplications; above this they stand in for operations


def eliminate(system: Linearised, order: Order, cost: Cost, weighted: bool = True) -> Eliminator:
    """Eliminate every pivot, onto a copy of the system's tape; or, unless `weighted`, only count."""
    if isinstance(order, str) and order == "auto":
        small = cost == "operations" and 20 * len(system.pivots) <= _COUNT_OPERATIONS_UP_TO
        if small and (runners := _race(system, weighted=True)):
            return min(runners, key=_operations)
        if cost == "operations" and system.nonlinear_edges is None and system.outputs == 1:
            order = "reverse"  # one multiplication for each edge
        else:
            order = view(min(_race(system, weighted=False), key=lambda runner: runner.multiplications).order)
    eliminator = Eliminator(*(by_rule(order, system) if isinstance(order, str) else (system, order)), weighted)
    eliminator.advance()
    return eliminator


def _operations(runner: Eliminator) -> int:
    return Program(runner.tape, runner.schur_complement().nodes).operations().total()


def _race(system: Linearised, weighted: bool) -> list[Eliminator]:
    """Run the rules side by side, so that a bad one costs no more than the best. Returns those that finish."""
    runners = [Eliminator(system, rule(system), weighted) for rule in RULES.values()]
    budget, finished = 1000 + len(system.pivots), False
    while not finished:
        if weighted and budget > _COUNT_OPERATIONS_UP_TO:
            return []
        for runner in list(runners):
            try:
                if runner.advance(budget):
                    finished = True
                    # Many multiplications can be by ±1, so a rule that needs more may still take fewer operations.
                    budget = 4 * runner.multiplications + 3000 if weighted else runner.multiplications
            except TooMuchFill:
                runners.remove(runner)
                if not runners or (runner.greedy and not finished):  # even the cheapest pivot is too much
                    raise
        if not finished:
            budget += budget // 2
    return [runner for runner in runners if runner.finished or (weighted and runner.advance(budget))]
