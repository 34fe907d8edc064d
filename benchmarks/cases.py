"""What is measured: `case(name, n)` gives a function, a point and the derivative wanted of it."""

import operator
import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import loops, workloads

OBJECTIVES = (*workloads.CUTE, "mesh")


@dataclass
class Case:
    f: Callable[..., Any]  # f(x, xp=np)
    x: np.ndarray  # a point, or one point per row for a batch
    jacobian: bool = False  # otherwise the Hessian
    weights: np.ndarray | None = None  # for the Hessian of a vector
    scalars: bool = False  # f only indexes x, so a list of scalars will do
    dense: bool = False  # a large Hessian with no zeros
    small: bool = False  # a few hundred operations


def uniform(low: float, high: float, shape: Any, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).uniform(low, high, shape)


def bratu(n: int) -> Case:
    """The residual of -Δu = 6 exp(u) on a square grid of about n points, with u = 0 on the boundary."""
    p = round(n**0.5)
    grid = np.pad(np.arange(p * p).reshape(p, p), 1, constant_values=p * p)
    neighbours = [k.ravel() for k in (grid[:-2, 1:-1], grid[2:, 1:-1], grid[1:-1, :-2], grid[1:-1, 2:])]

    def residual(u: Any, xp: Any = np) -> Any:
        padded = xp.concatenate([u, np.zeros(1)])
        north, south, west, east = (padded[k] for k in neighbours)
        return 4 * u - north - south - west - east - 6 / (p + 1) ** 2 * xp.exp(u)

    return Case(residual, uniform(0, 1, p * p), jacobian=True)


def collocation(n: int) -> Case:
    """Hermite-Simpson defects of a cart and pole: four states and a force at each of n / 5 knots."""
    knots, h = n // 5, 0.02

    def rates(state: list[Any], force: Any, xp: Any) -> list[Any]:
        _, angle, speed, spin = state
        s, c = xp.sin(angle), xp.cos(angle)
        push = (force + 0.3 * s * (0.5 * spin**2 + 9.81 * c)) / (1 + 0.3 * s**2)
        return [speed, spin, push, -2 * (push * c + 9.81 * s)]

    def defects(x: Any, xp: Any = np) -> Any:
        state, force = [x[k::5] for k in range(4)], x[4::5]
        rate = rates(state, force, xp)
        middle = [(s[:-1] + s[1:]) / 2 + h / 8 * (r[:-1] - r[1:]) for s, r in zip(state, rate, strict=True)]
        halfway = rates(middle, (force[:-1] + force[1:]) / 2, xp)
        parts = zip(state, rate, halfway, strict=True)
        return xp.concatenate([s[1:] - s[:-1] - h / 6 * (r[:-1] + 4 * m + r[1:]) for s, r, m in parts])

    return Case(defects, uniform(-1, 1, 5 * knots), weights=uniform(-1, 1, 4 * (knots - 1), seed=1))


def recurrence(steps: int) -> Case:
    """The end of Euler's method on s' = cos(p s + t), where p cycles through 10 parameters."""
    h = 2 / steps

    def final_state(p: Any, xp: Any = np) -> Any:
        s = 1.0
        for k in range(steps):
            s = s + h * xp.cos(p[k % 10] * s + k * h)
        return s

    return Case(final_state, uniform(0.5, 1, 10), scalars=True)


def shooting(steps: int) -> Case:
    """The cost of steering Van der Pol's oscillator, by Runge-Kutta steps under a control of 10 constant pieces."""
    h = 10 / steps

    def rates(state: list[Any], control: Any) -> list[Any]:
        speed, position, _ = state
        return [(1 - position**2) * speed - position + control, speed, speed**2 + position**2 + control**2]

    def cost(controls: Any, xp: Any = np) -> Any:
        state = [0.0, 1.0, 0.0]
        for k in range(steps):
            control = controls[k * 10 // steps]
            slopes = [rates(state, control)]
            for length in (h / 2, h / 2, h):
                slopes.append(rates([s + length * r for s, r in zip(state, slopes[-1], strict=True)], control))
            state = [s + h / 6 * (a + 2 * (b + c) + d) for s, a, b, c, d in zip(state, *slopes, strict=True)]
        return state[2]

    return Case(cost, uniform(-0.5, 0.5, 10), scalars=True)


def ratings(observed: int) -> Case:
    """The squared error of a factorisation of rank 3, at random places of a matrix with 10 ratings in each row."""
    rank, side, rng = 3, max(2, observed // 10), np.random.default_rng(1)
    users, items, scores = *rng.integers(side, size=(2, observed)), rng.uniform(1, 5, observed)

    def loss(x: Any, xp: Any = np) -> Any:
        U, V = x.reshape(2, side, rank)
        return xp.sum((xp.sum(U[users] * V[items], axis=1) - scores) ** 2)

    return Case(loss, uniform(0.5, 1.5, 2 * side * rank))


def likelihood(rows: int) -> Case:
    """The negative log-likelihood of a logistic regression with 20 coefficients."""
    data, labels = uniform(-1, 1, (rows, 20), seed=1), uniform(0, 1, rows, seed=2).round()

    def loss(beta: Any, xp: Any = np) -> Any:
        z = data @ beta
        return xp.sum(xp.log1p(xp.exp(z)) - z * labels)

    return Case(loss, uniform(-0.5, 0.5, 20))


def logsumexp(n: int) -> Case:
    return Case(lambda x, xp=np: xp.log(xp.sum(xp.exp(x))), uniform(-1, 1, n), dense=True)


def normalise(n: int) -> Case:
    return Case(lambda x, xp=np: x / xp.sqrt(xp.sum(x**2)), uniform(-1, 1, n), jacobian=True)


def random_program(operations: int) -> Case:
    """Distinct random operations on 10 inputs and the last 200 values. Values that nothing uses are summed."""
    rng = random.Random(0)
    binary = {"add": operator.add, "sub": operator.sub, "mul": operator.mul}
    bounds = [1.0] * 10  # on the magnitude of each value
    program: list[tuple[str, tuple[int, ...]]] = []
    seen: set[tuple[Any, ...]] = set()
    unused: set[int] = set()

    def operand() -> int:
        return rng.randrange(10) if rng.random() < 0.1 else rng.randrange(max(0, len(bounds) - 200), len(bounds))

    while len(program) + len(unused) < operations:
        name, a, b = rng.choice([*binary, *binary, "sin", "cos", "tanh"]), operand(), operand()
        if name in binary:
            operands, bound = (a, b), bounds[a] * bounds[b] if name == "mul" else bounds[a] + bounds[b]
        else:
            operands, bound = (a,), 1.0
        key = (name, *sorted(operands))
        if a != b and bound <= 4 and key not in seen:
            seen.add(key)
            unused.difference_update(operands)
            unused.add(len(bounds))
            bounds.append(bound)
            program.append((name, operands))

    def run(x: Any, xp: Any = np) -> Any:
        functions = binary | {"sin": xp.sin, "cos": xp.cos, "tanh": xp.tanh}
        values = [x[i] for i in range(10)]
        for name, operands in program:
            values.append(functions[name](*[values[i] for i in operands]))
        return sum(values[i] for i in sorted(unused))

    return Case(run, uniform(-1, 1, 10), scalars=True)


def batch(points: int) -> Case:
    corners = np.vstack([np.zeros(3), np.eye(3)]).ravel()
    return Case(loops.tetrahedron, corners + uniform(-0.1, 0.1, (points, 12)), scalars=True, small=True)


def tetrahedron(_: int) -> Case:
    return Case(loops.tetrahedron, batch(1).x[0], scalars=True, small=True)


OTHERS = {
    f.__name__: f
    for f in (
        *(bratu, collocation, recurrence, shooting, ratings, likelihood),
        *(logsumexp, normalise, random_program, batch, tetrahedron),
    )
}


def case(name: str, n: int) -> Case:
    if name in OTHERS:
        return OTHERS[name](n)
    if name.startswith("loop_"):
        return Case(*loops.problem(name.removeprefix("loop_"), n), scalars=True)
    return Case(*workloads.problem(name, n))
