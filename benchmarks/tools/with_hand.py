"""The Hessian as an expert would write it, with NumPy and SciPy."""

from functools import partial

from ..dense_cases import DenseCase
from . import Built


def build(case: DenseCase) -> Built:
    evaluate = partial(case.by_hand, case.x)
    evaluate()
    return Built(evaluate, evaluate)
