"""The objectives with dense Hessians, as cases. Their n is the largest size, in percent of the usual one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import dense_others, dense_workloads
from .cases import Case

NAMES = (*dense_workloads.NAMES, *dense_others.MAKERS)


@dataclass
class DenseCase(Case):
    by_hand: Callable[[np.ndarray], np.ndarray] | None = None


def case(name: str, percent: int) -> DenseCase:
    if name in dense_others.MAKERS:
        return DenseCase(*dense_others.problem(name, percent / 100))
    f, x, by_hand = dense_workloads.problem(name, percent / 100)
    return DenseCase(f, x, by_hand=by_hand)
