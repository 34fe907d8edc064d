"""Programs to work by hand. The random ones have small exact numbers, some fill, and an order that matters.

A worksheet is stored as its seed. So any change to the random draws, or to the conditions that reject a program,
changes users' worksheets. This is also why the draws come from Python's generator and not from `native/random.py`.
"""

from __future__ import annotations

import itertools
import math
import random
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from schurad.api.handle import unwrap
from schurad.api.make_systems import extended_jacobian, gradient_system
from schurad.api.system import System
from schurad.errors import SchuradError
from schurad.explain.entry_values import MASKED_WEIGHT
from schurad.explain.worked_moves import WorkedMove, work_plan
from schurad.explain.working import ValuedSystem
from schurad.teach.assignment import SheetAssignment
from schurad.teach.order_costs import MOST_PIVOTS, OrderCosts

_PIVOTS = 4
_LINE_FORMS = ("{} * {}", "{} * {}", "{} * {}", "{} + {}", "{} - {}", "{}^2", "{} / {}")
_INPUT_VALUES = (-2, -1, 1, 2, 3)
_LARGEST_NUMERATOR, _LARGEST_DENOMINATOR = 48, 4
_MOST_JACOBIAN_PRODUCTS, _MOST_HESSIAN_PRODUCTS = 18, 26
_POINT_VALUES = [(-3, -2, -1, 1, 2, 3, 4), (1, 2, 3, 4, 5), (0.25, 0.5, 0.75), (-0.25, -0.5, -0.75, 0.5, 2, 5, 10)]
_MOST_VERTICES = 16


class Effort(NamedTuple):
    """How much work an exercise is. It has two inputs, and whole numbers throughout."""

    outputs: int
    entries: int  # of C and W
    multiplications: int  # in the order that is set


EQUAL_EFFORTS = {False: Effort(2, 11, 12), True: Effort(1, 13, 16)}  # for a class, by whether it is on the Hessian


@dataclass(frozen=True)
class Exercise:
    """A program, a point and a pivot order, with the elimination worked out."""

    program: str
    point: dict[str, Any]
    system: System
    valued: ValuedSystem  # the same system, with the values of its entries at the point
    order: list[str]
    moves: list[WorkedMove]  # one for each pivot of `order`
    costs: OrderCosts

    @property
    def numbers(self) -> list[sympy.Expr]:
        """Every entry that the matrix has at any step."""
        return [
            value for state in (self.valued.all_entries, *(m.values for m in self.moves)) for value in state.values()
        ]


def _worked(program: str, point: dict[str, Any], system: System, order: Sequence[str], costs: OrderCosts) -> Exercise:
    valued = ValuedSystem(unwrap(system).labelled, point)
    moves = work_plan(valued, np.array([valued.row_labels.index(label) for label in order]))
    return Exercise(program, point, system, valued, list(order), moves, costs)


def _costs(system: System) -> OrderCosts:
    return OrderCosts(unwrap(system).system, list(map(str, system.pivots)))


def exercises(seed: int, hessian: bool, effort: Effort | None = None) -> Iterator[Exercise]:
    """Yield exercises for which neither the forward nor the reverse order is best, and nor is the order that is set."""
    rng = random.Random(f"{seed} {hessian}")
    while True:
        if (drawn := _draw_program(rng, hessian)) is None:
            continue
        program, point = drawn
        if effort and (len(point) != 2 or len(re.findall("(?m)^y", program)) != effort.outputs):
            continue
        system = gradient_system(program) if hessian else extended_jacobian(program)
        # If two lines are the same, they become one vertex, or an output gets a generated label such as v1.
        if len(system.pivots) != _PIVOTS or any(str(label).startswith("v") for label in system.labels):
            continue

        costs = _costs(system)
        if costs.least in (costs.total(costs.pivots), costs.total(costs.pivots[::-1])):
            continue
        orders = [order for order in itertools.permutations(costs.pivots) if costs.total(order) > costs.least]
        if effort and not (orders := [order for order in orders if costs.total(order) == effort.multiplications]):
            continue
        order = rng.choice(orders)
        if costs.total(order) > (_MOST_HESSIAN_PRODUCTS if hessian else _MOST_JACOBIAN_PRODUCTS):
            continue

        exercise = _worked(program, point, system, order, costs)
        if effort and (len(exercise.valued.all_entries) != effort.entries or any(n.q > 1 for n in exercise.numbers)):
            continue
        fill = {key for move in exercise.moves for key, mark in move.marks.items() if mark == "fill"}
        uses_its_fill = bool(fill - set(exercise.moves[-1].values))  # some fill is removed again by a later pivot
        if uses_its_fill and all(map(_is_small, exercise.numbers)):
            yield exercise


def own_exercise(assignment: SheetAssignment, seed: int) -> Exercise:
    """Set the teacher's formula. The seed draws whatever her point leaves open."""
    assert assignment.formula is not None
    system = (gradient_system if assignment.topic == "hessian" else extended_jacobian)(assignment.formula)
    labelled = unwrap(system).labelled
    if labelled.function.undefined or (assignment.topic == "hessian" and labelled.function.shape):
        raise SchuradError("A sheet takes no undefined functions, and a sheet on the Hessian takes a single output.")
    if not 0 < len(system.pivots) <= MOST_PIVOTS or labelled.system.size > _MOST_VERTICES:
        raise SchuradError(
            f"The formula has {len(system.pivots)} intermediates and {labelled.system.size} vertices. A sheet takes "
            f"from 1 to {MOST_PIVOTS} intermediates, one for each operation, and up to {_MOST_VERTICES} vertices."
        )
    costs = _costs(system)
    order = max(costs.pivots, costs.pivots[::-1], key=costs.total)
    if assignment.order is not None:
        order = list(map(str, system.eliminate(assignment.order).order))
        if sorted(order) != sorted(costs.pivots):
            raise SchuradError("The order of a sheet lists vertices, and not edge or face moves.")

    fixed, rng = assignment.at or {}, random.Random(f"{seed} point")
    names = [*labelled.signature.variables, *labelled.signature.parameters]
    names = [name for name in names if name not in fixed and name.partition("[")[0] not in fixed]
    usable = None
    for values in _POINT_VALUES:  # a later set of values is tried only if the formula's domain calls for it
        for _ in range(25 if names else 1):
            point = fixed | {name: rng.choice(values) for name in names}
            exercise = _worked(assignment.formula, point, system, order, costs)
            listing = exercise.valued.listing
            numbers = [
                0 if n is MASKED_WEIGHT else n for n in (*exercise.numbers, *map(listing.value, listing.symbols))
            ]
            if all(math.isfinite(number) for number in numbers):
                usable = usable or exercise
                if all(1e-2 < abs(number) < 1e4 for number in numbers):  # so no student's products are all zeros
                    return exercise
        if usable:
            return usable
    raise SchuradError("The formula or a derivative is undefined at the point. Give another point, with at (--at).")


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
