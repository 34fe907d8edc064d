"""A function of the corpus, with the points at which its derivatives are checked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Function = Callable[[Any], Any]  # takes a vector of any tool's type, and gives a scalar or a vector


class Entry(NamedTuple):
    f: Function
    x1: np.ndarray  # the derivatives are built here
    x2: np.ndarray


def entry(f: Function, x1: ArrayLike, x2: ArrayLike) -> Entry:
    return Entry(f, np.array(x1, dtype=float), np.array(x2, dtype=float))


def scalarised(f: Function, x: np.ndarray) -> Function:
    """The function whose Hessian is checked: a scalar f itself, or a fixed weighted sum of a vector f."""
    value = f(x.copy())
    if np.ndim(value) == 0:
        return f
    weights = 1 + 0.5 * np.cos(np.arange(len(value)))
    if isinstance(value, list | tuple):
        return lambda x: sum(weight * item for weight, item in zip(weights.tolist(), f(x), strict=True))
    return lambda x: (f(x) * weights).sum()
