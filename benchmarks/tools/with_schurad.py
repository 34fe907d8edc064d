"""schurad, on the unchanged NumPy function."""

import functools
import importlib
import math
from functools import partial

import llvmlite.binding
import llvmlite.ir  # noqa: F401  (imports are not part of set-up)
import numpy as np
import scipy.sparse

import schurad as sa

from ..cases import Case
from . import Built


def replace_setting(module: str, name: str, value: float) -> None:
    """Change a private constant of schurad. One that has moved is an error, and not a silently wrong measurement."""
    settings = vars(importlib.import_module(module))
    if name not in settings:
        raise AttributeError(f"{module} has no {name}")
    settings[name] = value


def build(case: Case, one_system: bool = False, scalar_loops: bool = False, whole: bool = False) -> Built:
    """The options switch techniques off: `one_system` the element functions, and `scalar_loops` the vectors.

    With `whole`, the result is the dense Hessian.
    """
    if whole:
        return dense_hessian(case)
    if one_system:
        replace_setting("schurad.derive.elements", "LARGE", math.inf)
        replace_setting("schurad.derive.pipeline", "LARGE", math.inf)
    if scalar_loops:
        replace_setting("schurad.native.jit", "VECTOR_WIDTH", 1)
    x = case.x
    if x.ndim == 2:
        dense = partial(sa.hessian(case.f, x[0]).dense, x)
        dense()
        rows, columns = np.tril_indices(x.shape[1])
        return Built(dense, lambda: dense()[:, rows, columns])

    D = sa.jacobian(case.f, x) if case.jacobian else sa.hessian(case.f, x, lower=True)
    point = (x,) if case.weights is None else (x, case.weights)
    first = D(*point)
    out = first.data
    evaluate = partial(D.values, *point, out=out)

    def result() -> scipy.sparse.csr_array:
        out.fill(np.nan)  # so that the check sees only what the timed call writes
        evaluate()
        return first

    calls = {"values": partial(D.values, *point), "matrix": partial(D, *point)}
    if case.small:
        calls["dense"] = partial(D.dense, *point)
    return Built(evaluate, result, calls)


def dense_hessian(case: Case) -> Built:
    D, x = sa.hessian(case.f, case.x), case.x
    evaluate = partial(D.dense, x)
    evaluate()
    gradient = functools.cache(lambda: sa.gradient(case.f, x))  # made only once the memory has been measured
    calls = {"gradient": lambda: gradient()(x), "matvec": partial(D.matvec, x, x), "matrix": partial(D, x)}
    return Built(evaluate, evaluate, calls)


def products(case: Case, v: np.ndarray) -> Built:
    """`matvec` and `rmatvec`, which must not form the matrix."""
    D = (sa.jacobian if case.jacobian else sa.hessian)(case.f, case.x)
    matvec, rmatvec = partial(D.matvec, case.x, v), partial(D.rmatvec, case.x, v)
    matvec()
    return Built(matvec, lambda: np.stack([matvec(), rmatvec()]), {"rmatvec": rmatvec})
