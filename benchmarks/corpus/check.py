"""Judges a tool's derivatives of one entry, at both of its points, by finite differences."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import differences
from .entry import Entry, Function, scalarised

RIGHT, REFUSED, WRONG, TIMED_OUT = OUTCOMES = "right", "refused", "wrong", "timed out"
FAULTY = "faulty entry"  # says nothing about the tool

# A tool takes "jacobian" or "hessian", a function and an example, and returns the derivative as a function of x.
Tool = Callable[[str, Function, np.ndarray], Callable[[np.ndarray], np.ndarray]]


class Verdict(NamedTuple):
    outcome: str
    reason: str = ""


class Task(NamedTuple):
    """One derivative of an entry, and what it must be at each point."""

    kind: str
    f: Function
    points: tuple[np.ndarray, ...]
    expected: list[differences.Estimate]


def tasks_of(entry: Entry) -> list[Task]:
    """Runs only the plain function, so any exception is a fault of the entry."""
    f, scalar, points = entry.f, scalarised(entry.f, entry.x1), (entry.x1, entry.x2)
    if np.array_equal(*points):
        raise ValueError("the two points must differ")
    with np.errstate(all="ignore"):
        return [
            Task("jacobian", f, points, [differences.jacobian(f, x) for x in points]),
            Task("hessian", scalar, points, [differences.hessian(scalar, x) for x in points]),
        ]


def judge(tool: Tool, tasks: list[Task]) -> Verdict:
    """A wrong number outweighs a refusal, so the checks go on after one."""
    refusals = []
    for kind, f, points, expected in tasks:
        try:
            derivative = tool(kind, f, points[0].copy())
        except Exception as error:
            refusals.append(f"{kind}: {first_line(error)}")
            continue
        for number, (x, estimate) in enumerate(zip(points, expected, strict=True), start=1):
            try:
                result = np.atleast_2d(derivative(x.copy()))
            except Exception as error:
                refusals.append(f"{kind} at x{number}: {first_line(error)}")
                continue
            if reason := disagreement(result, estimate):
                return Verdict(WRONG, f"{kind} at x{number}: {reason}")
    return Verdict(REFUSED, refusals[0]) if refusals else Verdict(RIGHT)


def disagreement(result: np.ndarray, estimate: differences.Estimate) -> str:
    """Describes the first item that is out of tolerance, or is empty if there is none."""
    if result.shape != estimate.value.shape:
        return f"the shape is {result.shape}, not {estimate.value.shape}"
    agrees = abs(result - estimate.value) <= estimate.tolerance  # false for NaN
    if agrees.all():
        return ""
    i, j = np.argwhere(~agrees)[0]
    return f"item [{i}, {j}] is {result[i, j]:.10g}, not {estimate.value[i, j]:.10g} ± {estimate.tolerance[i, j]:.1e}"


def first_line(error: Exception) -> str:
    return f"{type(error).__name__}: {error}".strip().splitlines()[0]
