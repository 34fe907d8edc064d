"""schurad on an entry: each derivative is built once, from the function as it is."""

from collections.abc import Callable

import numpy as np

import schurad as sa

from .check import Task, Verdict, judge
from .entry import Function


def differentiate(kind: str, f: Function, example: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    return (sa.jacobian if kind == "jacobian" else sa.hessian)(f, example).dense


def verdict(package: str, tasks: list[Task]) -> Verdict:
    return judge(differentiate, tasks)
