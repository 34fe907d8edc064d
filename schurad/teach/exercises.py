"""Random programs that are worth working by hand: small exact numbers, some fill, and an order that matters."""

from __future__ import annotations

import itertools
import random
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from schurad.api.functions import extended_jacobian, gradient_system
from schurad.api.handle import unwrap
from schurad.api.system import System
from schurad.explain.working import Frame, Working
from schurad.system.stage import ALL, Move, Stage

_FORMS = ("{} * {}", "{} * {}", "{} * {}", "{} + {}", "{} - {}", "{}^2", "{} / {}")
_VALUES = (-2, -1, 1, 2, 3)
_LARGEST, _LARGEST_DENOMINATOR = 48, 4
PIVOTS = 4


@dataclass(frozen=True)
class Exercise:
    program: str
    point: dict[str, int]
    system: System
    working: Working
    order: list[str]
    frames: list[Frame]
    costs: dict[tuple[str, ...], list[int]]  # of each step, for every order


def _program(rng: random.Random, hessian: bool) -> tuple[str, dict[str, int]] | None:
    """Every line is one operation, and every value is used. None if the numbers do not stay small."""
    point = {f"x{k}": value for k, value in enumerate(rng.sample(_VALUES, rng.choice((2, 3))), 1)}
    outputs = ["y"] if hessian else [f"y{k}" for k in range(1, rng.choice((2, 3)) + 1)]
    values, unused, lines = {name: Fraction(v) for name, v in point.items()}, set(point), []
    for name in [*(f"u{k}" for k in range(1, PIVOTS + 1)), *outputs]:
        form = rng.choice(_FORMS)
        operands = rng.sample([known for known in values if known not in outputs][-4:], form.count("{}"))
        a, b = values[operands[0]], values[operands[-1]]
        values[name] = a / b if "/" in form else a + b if "+" in form else a - b if "-" in form else a * b
        if not _is_small(values[name]):
            return None
        unused = unused - set(operands) | {name}
        lines.append(f"{name} = {form.format(*operands)}")
    result = [] if hessian else [f"[{', '.join(outputs)}]"]
    return ("\n".join([*lines, *result]), point) if unused == set(outputs) else None


def _is_small(value: Any) -> bool:
    return bool(0 < abs(value.numerator) <= _LARGEST and value.denominator <= _LARGEST_DENOMINATOR)


def _costs(linear: Any, order: tuple[int, ...]) -> list[int]:
    stage = Stage(linear)
    return [stage.apply(Move(ALL, v, ALL)).cost for v in order]


def exercises(seed: int, hessian: bool) -> Iterator[Exercise]:
    """Programs on which neither forward nor reverse is best, each with an order that builds on its own fill."""
    rng = random.Random(f"{seed} {hessian}")
    while True:
        if (drawn := _program(rng, hessian)) is None:
            continue
        program, point = drawn
        system = (gradient_system if hessian else extended_jacobian)(program)
        if len(system.pivots) != PIVOTS or any(
            str(label)[0] == "v" for label in system.labels
        ):  # two lines were the same
            continue
        linear = unwrap(system).system
        costs = {order: _costs(linear, order) for order in itertools.permutations(linear.pivots.tolist())}
        totals = [sum(steps) for steps in costs.values()]
        if min(totals) == min(totals[0], totals[-1]):
            continue
        order = rng.choice([order for order, steps in costs.items() if sum(steps) > min(totals)])
        working = Working(unwrap(system).labelled, point)
        frames = working.frames(np.array(order))
        numbers = [
            value for values in (working.whole, *(frame.values for frame in frames)) for value in values.values()
        ]
        fill = {key for frame in frames for key, mark in frame.marks.items() if mark == "fill"}
        if (
            all(map(_is_small, numbers))
            and fill - set(frames[-1].values)
            and sum(costs[order]) <= (26 if hessian else 18)
        ):
            labels = system.labels
            named = {tuple(labels[v] for v in order): steps for order, steps in costs.items()}
            yield Exercise(program, point, system, working, [labels[v] for v in order], frames, named)
