"""CasADi: whole-vector construction, the lower triangle only, and calls through `Function.buffer()`."""

import os
from types import SimpleNamespace

import casadi as ca
import numpy as np
import scipy.sparse

from ..cases import Case
from . import Built

FUNCTIONS = ("sin", "cos", "tan", "tanh", "exp", "log", "log1p", "sqrt")
XP = SimpleNamespace(sum=ca.sum1, concatenate=ca.vcat, **{name: getattr(ca, name) for name in FUNCTIONS})
JIT = {"jit": True, "compiler": "shell", "jit_options": {"flags": ["-O2", "-march=native"]}}


def build(case: Case, compiled: bool = False, threads: bool = False, mx: bool = False, cse: bool = False) -> Built:
    symbol = ca.MX.sym if mx else ca.SX.sym
    x = symbol("x", case.x.shape[-1])
    y = case.f(ca.vertsplit(x) if case.scalars else x, XP)  # a list is quicker to index than an SX
    symbols, point = [x], [case.x]
    if case.weights is not None:
        w = symbol("w", case.weights.size)
        y, symbols, point = ca.dot(w, y), [x, w], [case.x, case.weights]
    if case.jacobian:
        matrix = ca.jacobian(y, x)
    elif case.dense:  # `hessian` would spend minutes on a star colouring that saves nothing
        matrix = ca.tril(ca.jacobian(ca.gradient(y, x), x))
    else:
        matrix = ca.tril(ca.hessian(y, x)[0])

    # cse removes up to two fifths of the instructions. It shortens a compilation, but otherwise multiplies set-up
    # and memory on large graphs. So those have it only if `cse` asks for it.
    options = {"cse": cse or compiled or case.small}
    function = ca.Function("derivative", symbols, [matrix], options | (JIT if compiled else {}))
    if case.x.ndim == 2:
        function = function.map(len(case.x), *(("thread", os.cpu_count()) if threads else ("serial",)))

    out = np.empty(function.nnz_out(0))
    buffer, evaluate = function.buffer()
    for k, array in enumerate(point):
        buffer.set_arg(k, memoryview(array.reshape(-1)))
    buffer.set_res(0, memoryview(out))
    evaluate()

    def result(_alive: object = buffer) -> scipy.sparse.csc_array | np.ndarray:  # `evaluate` does not own it
        starts, rows = matrix.sparsity().get_ccs()
        if case.x.ndim == 2:
            return out.reshape(len(case.x), -1)[:, np.argsort(rows, kind="stable")]
        return scipy.sparse.csc_array((out, rows, starts), shape=matrix.shape)

    return Built(evaluate, result)
