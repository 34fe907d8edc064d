"""Eliminating in a given order, and the race between three rules that the order "auto" stands for."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from schurad.native.kernels import view
from schurad.orders.rules import RULES, Order
from schurad.system.density import refuse_dense_result
from schurad.system.eliminate import Eliminator, TooMuchFill
from schurad.system.linearise import Linearised
from schurad.system.replay import Scalars
from schurad.system.reshape import lower_triangle, unsymmetric
from schurad.tape.program import Program

Cost = Literal["multiplications", "operations"]
RACED = ("markowitz", "reverse", "forward")  # of equally cheap ones, the first wins
_COUNT_OPERATIONS_UP_TO = 30_000  # multiplications; above this they stand in for operations


def eliminate(system: Linearised, order: Order, cost: Cost, writes_products: bool = True) -> Eliminator:
    """Eliminate every pivot. The products are counted and, if `writes_products`, written onto a copy of the tape.

    "auto" and "best" take whichever of the raced rules has the least `cost`.
    """
    refuse_dense_result(system, writes_products)
    if isinstance(order, str) and order in ("auto", "best"):
        is_small = cost == "operations" and 20 * len(system.pivots) <= _COUNT_OPERATIONS_UP_TO
        if is_small and (finishers := _race(system, writes_products=True)):
            return min(finishers, key=_operations)
        if cost == "operations" and system.nonlinear_edges is None and system.outputs == 1:
            order = "reverse"  # for a gradient this takes one multiplication for each edge
        else:
            order = view(min(_race(system, writes_products=False), key=lambda runner: runner.multiplications).order)
    if isinstance(order, str):
        eliminator = _start(system, order, writes_products)
    else:
        eliminator = Eliminator(system, order, writes_products)
    eliminator.advance()
    return eliminator


def _start(system: Linearised, name: str, writes_products: bool) -> Eliminator:
    """Return an eliminator that will follow the named rule."""
    if name == "markowitz":  # the kernel applies this rule as it goes, which saves a pass
        return Eliminator(system, None, writes_products)
    if RULES[name].moves == "edge":
        return Eliminator(_after_edge_moves(system, name), system.pivots, writes_products)
    return Eliminator(system, np.asarray(RULES[name].choose(system)), writes_products)


def _after_edge_moves(system: Linearised, name: str) -> Linearised:
    """Carry out a rule by edges, which the kernel cannot do. The pivots are then left without any entry."""
    if system.nonlinear_edges is None:
        products = Scalars(system, RULES[name].choose(system))
        return replace(system, tape=products.tape, edges=products.entries)
    whole = unsymmetric(system)
    products = Scalars(whole, RULES[name].choose(whole))
    hessian = lower_triangle(products.entries, whole.size)
    no_edges = hessian[np.zeros(0, int)]
    return replace(system, tape=products.tape, edges=no_edges, nonlinear_edges=hessian)


def _operations(finished: Eliminator) -> int:
    return Program(finished.tape, finished.schur_complement().nodes).operations().total()


def _race(system: Linearised, writes_products: bool) -> list[Eliminator]:
    """Run the rules side by side under a growing budget, so that a bad one costs little more than the best.

    Returns those that finish. A race that writes products is given up, and returns none, if the budget grows too large.
    """
    runners = [_start(system, name, writes_products) for name in RACED]
    budget, one_has_finished = 1000 + len(system.pivots), False
    while not one_has_finished:
        if writes_products and budget > _COUNT_OPERATIONS_UP_TO:
            return []
        for runner in list(runners):
            try:
                if runner.advance(budget):
                    one_has_finished = True
                    # Many multiplications can be by ±1, so a rule that needs more may still take fewer operations.
                    budget = 4 * runner.multiplications + 3000 if writes_products else runner.multiplications
            except TooMuchFill:
                runners.remove(runner)
                if not runners or (runner.greedy and not one_has_finished):  # even the cheapest pivot is too much
                    raise
        if not one_has_finished:
            budget += budget // 2
    return [runner for runner in runners if runner.finished or (writes_products and runner.advance(budget))]
