"""Random programs that are worth working by hand: they have small exact numbers, some fill, and an order that matters.

A worksheet is stored as its seed. So any change to the random draws, or to the conditions that reject a program,
changes users' worksheets. This is also why the draws come from Python's generator and not from `native/random.py`.
"""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from schurad.api.handle import unwrap
from schurad.api.make_systems import extended_jacobian, gradient_system
from schurad.api.system import System
from schurad.explain.worked_moves import WorkedMove, work_plan
from schurad.explain.working import ValuedSystem
from schurad.system.linearise import Linearised
from schurad.system.stage import ALL, Move, Stage

_PIVOTS = 4
_LINE_FORMS = ("{} * {}", "{} * {}", "{} * {}", "{} + {}", "{} - {}", "{}^2", "{} / {}")
_INPUT_VALUES = (-2, -1, 1, 2, 3)
_LARGEST_NUMERATOR, _LARGEST_DENOMINATOR = 48, 4
_MOST_JACOBIAN_PRODUCTS, _MOST_HESSIAN_PRODUCTS = 18, 26


@dataclass(frozen=True)
class Exercise:
    """A program, a point and a pivot order, with the elimination worked out."""

    program: str
    point: dict[str, int]
    system: System
    valued: ValuedSystem  # the same system, with the values of its entries at the point
    order: list[str]
    moves: list[WorkedMove]  # one for each pivot of `order`
    costs: dict[tuple[str, ...], list[int]]  # for every possible order, the multiplications of each of its steps


def exercises(seed: int, hessian: bool) -> Iterator[Exercise]:
    """Yield exercises for which neither the forward nor the reverse order is best, and nor is the order that is set."""
    rng = random.Random(f"{seed} {hessian}")
    while True:
        if (drawn := _draw_program(rng, hessian)) is None:
            continue
        program, point = drawn
        system = gradient_system(program) if hessian else extended_jacobian(program)
        labels = [str(label) for label in system.labels]
        # If two lines are the same, they become one vertex, or an output gets a generated label such as v1.
        if len(system.pivots) != _PIVOTS or any(label.startswith("v") for label in labels):
            continue

        linearised = unwrap(system).system
        costs = {order: _step_costs(linearised, order) for order in itertools.permutations(linearised.pivots.tolist())}
        totals = [sum(steps) for steps in costs.values()]  # the first order is forward, and the last is reverse
        if min(totals) in (totals[0], totals[-1]):
            continue
        order = rng.choice([order for order, steps in costs.items() if sum(steps) > min(totals)])
        if sum(costs[order]) > (_MOST_HESSIAN_PRODUCTS if hessian else _MOST_JACOBIAN_PRODUCTS):
            continue

        valued = ValuedSystem(unwrap(system).labelled, point)
        moves = work_plan(valued, np.array(order))
        states = [valued.all_entries, *(move.values for move in moves)]
        fill = {key for move in moves for key, mark in move.marks.items() if mark == "fill"}
        uses_its_fill = bool(fill - set(moves[-1].values))  # some fill is removed again by a later pivot
        if uses_its_fill and all(_is_small(value) for state in states for value in state.values()):
            costs_by_label = {tuple(labels[v] for v in order): steps for order, steps in costs.items()}
            yield Exercise(program, point, system, valued, [labels[v] for v in order], moves, costs_by_label)


def _draw_program(rng: random.Random, hessian: bool) -> tuple[str, dict[str, int]] | None:
    """Draw a program with one operation on each line, and a point. Return None if a value is large or is never used."""
    point = {f"x{k}": value for k, value in enumerate(rng.sample(_INPUT_VALUES, rng.choice((2, 3))), 1)}
    outputs = ["y"] if hessian else [f"y{k}" for k in range(1, rng.choice((2, 3)) + 1)]
    values, unused, lines = {name: Fraction(value) for name, value in point.items()}, set(point), []
    for name in [*(f"u{k}" for k in range(1, _PIVOTS + 1)), *outputs]:
        form = rng.choice(_LINE_FORMS)
        operands = rng.sample([known for known in values if known not in outputs][-4:], form.count("{}"))
        a, b = values[operands[0]], values[operands[-1]]  # for a square, these are the same
        values[name] = a / b if "/" in form else a + b if "+" in form else a - b if "-" in form else a * b
        if not _is_small(values[name]):
            return None
        unused = (unused - set(operands)) | {name}
        lines.append(f"{name} = {form.format(*operands)}")
    if not hessian:
        lines.append(f"[{', '.join(outputs)}]")
    return ("\n".join(lines), point) if unused == set(outputs) else None


def _is_small(value: Fraction | sympy.Rational) -> bool:
    """Say whether a fraction is easy to calculate with, and is not zero."""
    return bool(0 < abs(value.numerator) <= _LARGEST_NUMERATOR and value.denominator <= _LARGEST_DENOMINATOR)


def _step_costs(linearised: Linearised, order: tuple[int, ...]) -> list[int]:
    stage = Stage(linearised)
    return [stage.apply(Move(ALL, pivot, ALL)).cost for pivot in order]
