"""SymPy's matrix expressions and sums with symbolic sizes. The oracle is the same function, written in NumPy."""

import pickle

import numpy as np
import pytest
import sympy
from sympy import (
    BlockDiagMatrix,
    BlockMatrix,
    Determinant,
    DiagMatrix,
    HadamardPower,
    HadamardProduct,
    Identity,
    ImmutableMatrix,
    IndexedBase,
    KroneckerProduct,
    MatrixSymbol,
    OneMatrix,
    Sum,
    Trace,
    ZeroMatrix,
    exp,
    log,
)

import schurad as sa
from schurad.api.array_derivative import array_derivative
from schurad.arrays.function import ArrayFunction
from schurad.derive.array_programs import ArrayDefinition
from schurad.readers import as_scalar, read_source
from schurad.readers.sympy_arrays import has_matrices
from tests.support import assert_close

n, m = sympy.symbols("n m", integer=True, positive=True)
i, j, k, c = sympy.symbols("i j k c")
A, B, X = MatrixSymbol("A", n, n), MatrixSymbol("B", n, n), MatrixSymbol("X", m, n)
x, y, r = MatrixSymbol("x", n, 1), MatrixSymbol("y", m, 1), MatrixSymbol("r", 1, n)
u, W, shaped = IndexedBase("u"), IndexedBase("W"), IndexedBase("s", shape=(n,))
ROW, COLUMN = sympy.Idx("a", m), sympy.Idx("b", n)
N, M = 4, 3
_rng = np.random.default_rng(0)
_SHAPES = {"A": (N, N), "B": (N, N), "X": (M, N), "W": (M, N), "x": N, "y": M, "r": N, "u": N, "s": N, "c": ()}
VALUES = {name: _rng.uniform(0.2, 0.9, shape) for name, shape in _SHAPES.items()}
VALUES["A"] += np.eye(N)
inv, det, eye = np.linalg.inv, np.linalg.det, np.eye


def sigmoid(z):
    return 1 / (1 + exp(-z))


# Each formula, with a NumPy function whose arguments are named after its symbols. The first is the variable.
CASES = {
    "quadratic": (x.T * A * x, lambda x, A: x @ A @ x),
    "log_of_product": (log(x.T * A * x) - 2 * exp(-x.T * x), lambda x, A: np.log(x @ A @ x) - 2 * np.exp(-x @ x)),
    "rayleigh": (x.T * A * x / (x.T * x), lambda x, A: x @ A @ x / (x @ x)),
    "entries": ((x.T * A * B * x)[0, 0] / (x.T * x)[0, 0], lambda x, A, B: x @ A @ B @ x / (x @ x)),
    "reciprocal": ((x.T * x) ** -1, lambda x: 1 / (x @ x)),
    "unit_vector": (x / sympy.sqrt(x.T * x), lambda x: x / np.sqrt(x @ x)),
    "scalar_power": (c * (x.T * x) ** c, lambda c, x: c * (x @ x) ** c),
    "residual": ((X * x - y).T * (X * x - y) / 2, lambda x, X, y: np.sum((X @ x - y) ** 2) / 2),
    "row": (r * A.T * X.T, lambda r, A, X: X @ A @ r),
    "outer": (y * r - X, lambda r, y, X: np.outer(y, r) - X),
    "logistic": (
        -y.T * (X * x).applyfunc(sigmoid).applyfunc(log),
        lambda x, X, y: y @ np.log(1 + np.exp(-X @ x)),
    ),
    "applied": (
        X.applyfunc(lambda t: sympy.sec(t) * c + Trace(t * A) + Sum(t**i, (i, 1, n))).T,
        lambda X, c, A: (c / np.cos(X) + X * np.trace(A) + sum(X**p for p in range(1, N + 1))).T,
    ),
    "applied_to_row": (r.applyfunc(lambda t: sympy.Max(t, 0.5) ** 2) * x, lambda r, x: np.maximum(r, 0.5) ** 2 @ x),
    "constant_function": (x.applyfunc(lambda t: c**2), lambda c, x: np.full(N, c**2)),
    "log_determinant": (log(Determinant(A + c * Identity(n))), lambda A, c: np.log(det(A + c * eye(N)))),
    "powers": (
        Trace(A**3 * B.T * A**-2 + sympy.MatPow(B, 0)),
        lambda A, B: np.trace(A @ A @ A @ B.T @ inv(A @ A)) + N,
    ),
    "hadamard": (HadamardProduct(A, B.T, HadamardPower(A, c)), lambda A, B, c: A * B.T * A**c),
    "hadamard_exponent": (HadamardPower(2, x) + HadamardPower(x, x), lambda x: 2**x + x**x),
    "kronecker": (KroneckerProduct(X, A) * KroneckerProduct(x, r.T), lambda x, X, A, r: np.kron(X @ x, A @ r)),
    "diagonal": (X * DiagMatrix(x) * sympy.DiagonalOf(A * A), lambda A, X, x: X @ (x * np.diag(A @ A))),
    "diagonal_part": (sympy.DiagonalMatrix(A) * A, lambda A: np.diag(np.diag(A)) @ A),
    "ones": (OneMatrix(1, m) * X * (x + OneMatrix(n, 1)), lambda x, X: np.sum(X @ (x + 1))),
    "dot": (sympy.DotProduct(x, r) ** 2, lambda x, r: (x @ r) ** 2),
    "items": (x[0, 0] * x[n - 1, 0] * A[1, 2] * r[0, 1], lambda x, A, r: x[0] * x[-1] * A[1, 2] * r[1]),
    "item_of_inverse": (A.inv()[0, 1], lambda A: inv(A)[0, 1]),
    "slices": (x[1:, :].T * A[1:, :-1] * x[:-1, :], lambda x, A: x[1:] @ A[1:, :-1] @ x[:-1]),
    "row_and_column": (A[:, 1] * A[0, :], lambda A: np.outer(A[:, 1], A[0])),
    "explicit": (
        ImmutableMatrix([[c, 1], [x[1, 0], 2]]) * x[:2, :],
        lambda x, c: np.array([[c, 1], [x[1], 2]]) @ x[:2],
    ),
    "blocks": (
        Determinant(BlockMatrix([[A, X.T], [X, ZeroMatrix(m, m) - Identity(m)]])),
        lambda X, A: det(np.block([[A, X.T], [X, -eye(M)]])),
    ),
    "stacked": (
        BlockMatrix([[x], [x.T * x]]).T * BlockDiagMatrix(A, Identity(1)),
        lambda x, A: np.append(x @ A, x @ x),
    ),
    "list": ([x.T * x, A * x, c], lambda x, A, c: np.array([x @ x, *(A @ x), c])),
    "matrix_of_scalars": (sympy.Matrix([Trace(A), Determinant(A)]), lambda A: np.array([np.trace(A), det(A)])),
    "function_matrix": (
        sympy.FunctionMatrix(m, n, sympy.Lambda((i, j), (i + 1) * x[j, 0] ** 2)),
        lambda x, m=M: np.outer(np.arange(1, m + 1), x**2),
    ),
    "rosenbrock": (
        Sum(100 * (u[i + 1] - u[i] ** 2) ** 2 + (1 - u[i]) ** 2, (i, 0, n - 2)),
        lambda u: np.sum(100 * (u[1:] - u[:-1] ** 2) ** 2 + (1 - u[:-1]) ** 2),
    ),
    "shaped": (Sum(i * shaped[i] ** 3, (i, 1, n - 1)) / n**2, lambda s: np.arange(N) @ s**3 / N**2),
    "nested": (
        Sum(log(Sum(W[i, j] * exp(u[j]), (j, 0, n - 1))), (i, 0, m - 1)),
        lambda u, W: np.sum(np.log(W @ np.exp(u))),
    ),
    "idx": (Sum(Sum(W[ROW, COLUMN] * u[COLUMN], COLUMN) ** 2, ROW), lambda u, W: np.sum((W @ u) ** 2)),
    "triangle": (
        Sum(1 / (u[i] - u[j]) ** 2, (j, i + 1, n - 1), (i, 0, n - 1)),
        lambda u: sum(1 / (u[a] - u[b]) ** 2 for a in range(N) for b in range(a)),
    ),
    "tetrahedron": (
        Sum(u[i] * u[j] ** 2 * u[k], (k, j + 1, n - 1), (j, i + 1, n - 1), (i, 0, n - 1)),
        lambda u: sum(u[a] * u[b] ** 2 * u[d] for d in range(N) for b in range(d) for a in range(b)),
    ),
    "index_used_twice": (
        Sum(u[i] * Sum(u[i] ** 2, (i, 0, n - 1)) ** 2, (i, 0, n - 1)),
        lambda u: np.sum(u) * (u @ u) ** 2,
    ),
    "index_not_used": (
        Sum(c * u[i] * x[j, 0], (i, 0, n - 1), (j, 0, n - 1), (k, 0, n)),
        lambda u, c, x: c * u.sum() * x.sum() * (N + 1),
    ),
    "delta": (Sum((A + Identity(n))[i, j] ** 2, (i, 0, n - 1), (j, 0, n - 1)), lambda A: np.sum((A + eye(N)) ** 2)),
    "rows": (Sum(exp(X[i, :] * x), (i, 0, m - 1)), lambda x, X: np.sum(np.exp(X @ x))),
    "sum_of_matrices": (Sum(X[i, :].T * X[i, :], (i, 0, m - 1)), lambda X: X.T @ X),
    "piecewise": (
        Sum(sympy.Piecewise((u[i] ** 2, u[i] > 0.5), (sympy.gamma(u[i] + 1), i < 1), (-u[i], True)), (i, 0, n - 1)),
        lambda u: sum(t**2 if t > 0.5 else float(sympy.gamma(t + 1)) if a < 1 else -t for a, t in enumerate(u)),
    ),
}


def differences(function, point):
    steps = 1e-6 * np.eye(np.size(point)).reshape(-1, *np.shape(point))
    return np.column_stack([np.ravel(function(point + step) - function(point - step)) / 2e-6 for step in steps])


def arguments(oracle):
    return oracle.__code__.co_varnames[: oracle.__code__.co_argcount]


@pytest.mark.parametrize("name", CASES)
def test_values_and_slopes(name):
    f, oracle = CASES[name]
    variable, *others = arguments(oracle)
    point = {key: (VALUES | {"m": M})[key] for key in (variable, *others)}
    assert_close(sa.derivative(f, variable, degree=0).dense(point).ravel(), np.ravel(oracle(**point)))
    expected = differences(lambda value: oracle(**point | {variable: value}), point[variable])
    assert_close(pickle.loads(pickle.dumps(sa.jacobian(f, variable))).dense(point), expected, 1e-7)


def test_a_hessian_at_two_sizes_with_symbols_as_keys():
    hessian = sa.hessian(x.T * A * x, x)
    assert hessian.variables == ("x",) and hessian.parameters == ("A",) and str(hessian) == "H = A + A'"
    for size in (2, 3):
        a = VALUES["A"][:size, :size]
        assert_close(hessian.dense({x: np.ones((size, 1)), A: a}), a + a.T)


def test_variables():
    f = c * x.T * A * x
    assert sa.gradient(f).variables == ("A", "c", "x")
    for wrt in ([x, c], (x, "c"), "x c", iter([x, c]), [sympy.Symbol("x"), c]):
        assert sa.gradient(f, wrt).variables == ("x", "c")
    assert sa.gradient(A[0, 1] ** 2, A).shape == sa.gradient(A[0, 1] ** 2, "A").shape == ("n*n",)
    assert sa.gradient(A[0, 1] ** 2).variables == ("A[0, 1]",)
    assert sa.gradient(f, [x, y]).dense({x: [1], y: [1, 1], A: [[2]], c: 1}).tolist() == [4, 0, 0]


def test_sums_that_start_at_one_get_a_warning():
    with pytest.warns(UserWarning, match="u has n \\+ 1 items"):
        assert sa.gradient(Sum(u[i] ** 2, (i, 1, n)), u).dense([5, 1, 2]).tolist() == [0, 2, 4]


def test_sizes_and_indices_that_are_parameters():
    assert sa.gradient(Sum(c**i, (i, 0, n)), c).dense({c: 2, n: 3}).tolist() == [17]
    assert sa.gradient(MatrixSymbol("v", 3, 1)[k, 0] ** 2, "v").dense({"v": [1, 2, 3], k: 1}).tolist() == [0, 4, 0]
    z = MatrixSymbol("z", n**2, 1)
    assert sa.gradient(z.T * KroneckerProduct(x, x), x).dense({x: [1, 2], z: [1, 0, 0, 1]}).tolist() == [2, 4]
    single = MatrixSymbol("t", 1, 1)
    assert sa.gradient(single * x.T * x, [single, x]).dense({single: [[2]], x: [3]}).tolist() == [9, 12]
    pairs = MatrixSymbol("p", 2 * n, 1)
    assert sa.gradient(pairs[::2, :].T * pairs[::2, :], pairs).dense([1, 2, 3, 4]).tolist() == [2, 0, 6, 0]


def test_limits_and_indices_are_checked_at_each_size():
    with pytest.raises(sa.SchuradError, match=r"With n = 1: .* wrong way round"):
        sa.gradient(Sum(c * i, (i, 1, n - 2)), c).dense({c: 1, n: 1})
    with pytest.raises(sa.SchuradError, match=r"With n = 2: In x\[3, 0\]"):
        sa.gradient(x[3, 0] * x.T * x, x).dense([1, 2])


@pytest.mark.parametrize(
    ("f", "wrt", "message"),
    [
        (exp(A), A, "applyfunc"),
        (sympy.sin(MatrixSymbol("v", 3, 1)), None, "applyfunc"),
        (sympy.sqrt(A), A, "HadamardPower"),
        (X * X, X, r"square matrix is needed, but the shape is \[m, n\]"),
        (A * y, y, r"In A\*y: .* \[n, n\] and \[m, 1\]"),
        (x.T * x * A, x, r"\[0, 0\]\*A"),
        (x.T * x + A, x, r"shapes differ"),
        (Trace(X), X, "square"),
        (x.T * x, x[0, 0], "whole array"),
        (x.T * x, x.T, "of its own"),
        (x.T * x, n, "is a size"),
        (x.T * x * sympy.Symbol("x"), None, "Two different symbols"),
        (x.T * x * sympy.Symbol("pi"), None, "another name"),
        (x[::2, :], x, "step"),
        (Sum(x[i + 1, 0], (i, 0, n - 1)), x, "the index reaches n"),
        (Sum(u[i - 1], (i, 0, n)), u, "reaches -1"),
        (Sum(u[i] * u[-1], (i, 0, n)), u, "from 0 up"),
        (Sum(u[i] * u[j], (i, 0, n), (j, 0, m)), u, "length of u is unclear"),
        (Sum(u[i] * u[n + k], (i, 0, n)), u, "Give it a shape"),
        (Sum(u[i] * u[i, i], (i, 0, n)), u, "elsewhere"),
        (Sum(u[i, i, i], (i, 0, n)), u, "two axes"),
        (Sum(u[i**2], (i, 0, n)), u, "linear"),
        (Sum(u[(i + 1) % n], (i, 0, n)), u, "an index must be a whole number"),
        (Sum(u[i], (i, 0, n / 2)), u, "limits"),
        (Sum(u[j], (j, i + 2, n - 1), (i, 0, n - 1)), u, "wrong way round"),
        (Sum(sympy.Function("q")(i) * c, (i, 0, n)), c, "undefined function"),
        (Sum(sympy.Function("V")(u[i]), (i, 0, n)), u, "undefined function"),
        (sympy.Product(u[i], (i, 0, n)), u, "Product"),
        (sympy.Derivative(Trace(A) * c, c), A, "not yet evaluated"),
        (x.applyfunc(lambda t: sympy.airyai(t)), x, "airyai"),
    ],
)
def test_refusals(f, wrt, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.jacobian(f, wrt)


# Fixed sizes

F, G, v = MatrixSymbol("F", 3, 3), MatrixSymbol("G", 2, 2), MatrixSymbol("v", 3, 1)
FIXED = {"F": VALUES["A"][:3, :3], "G": VALUES["A"][:2, :2], "v": VALUES["y"], "u": VALUES["y"], "c": 0.7}


def test_a_product_of_one_entry_is_a_scalar():
    point, entry = {v: FIXED["v"], F: FIXED["F"]}, (v.T * F * v)[0, 0]
    hessian = sa.hessian(log(v.T * F * v) * sympy.tanh(v.T * v), v)
    assert hessian.variables == ("v[0, 0]", "v[1, 0]", "v[2, 0]")
    assert_close(hessian.dense(point), sa.hessian(log(entry) * sympy.tanh((v.T * v)[0, 0]), v).dense(point))
    assert_close(sa.gradient(as_scalar(v.T * F * v), v)(point), sa.gradient(entry, v)(point))
    assert_close(sa.jacobian([v.T * F * v, v], v).dense(point), sa.jacobian([entry, *v], v).dense(point))


@pytest.mark.parametrize(
    ("f", "wrt"),
    [
        (v.T * F * v / (v.T * v), v),
        ((v.T * F * v)[0, 0], list(v)),
        (Trace(F**-2) * Determinant(F), sympy.Matrix(F)),
        (Trace(G ** sympy.Rational(1, 3)), G),
        (sympy.PermutationMatrix(sympy.combinatorics.Permutation(0, 1, 2)) * F * v, v),
        (v[::2, :] * v.T, v),
        (sympy.DiagonalOf(F[:2, :]), F),
        (Sum(u[i] * u[(i + 1) % 3] ** 2, (i, 0, 2)), u),
        (Sum(u[i] * u[j], (j, 0, i), (i, 0, 2)), [u[0], u[1], u[2]]),
        (sympy.Product(u[i] + c, (i, 0, 2)) + Sum(sympy.polygamma(i, u[i]), (i, 0, 2)), [u, c]),
        (sympy.beta(c, 2) * sympy.Heaviside(c), None),
    ],
)
def test_fixed_sizes_can_be_read_either_way(f, wrt):
    arrays = read_source(f, wrt, (), as_arrays=True)
    assert isinstance(arrays, ArrayFunction) and not isinstance(read_source(f, wrt, ()), ArrayFunction)
    point = {node.data: FIXED[node.data] for node in arrays.inputs}
    by_arrays = array_derivative(ArrayDefinition(arrays, "jacobian"))
    assert_close(by_arrays.dense(point), sa.jacobian(f, wrt).dense(point))


def test_a_determinant_that_is_too_large_to_write_out():
    large, a = MatrixSymbol("L", 12, 12), np.eye(12) + np.random.default_rng(1).random((12, 12)) / 12
    assert_close(sa.gradient(log(Determinant(large)), large).dense(a), inv(a).T.ravel())


def test_an_undefined_function_of_an_item_depends_on_its_base():
    potential = sympy.Function("V")(u[0])
    assert sa.gradient(potential, u).to_sympy().doit() == sympy.Matrix([potential.diff(u[0])])


def test_has_matrices_visits_shared_parts_once():
    f = c
    for _ in range(60):
        f = sympy.Mul(f, sympy.cos(f, evaluate=False), evaluate=False)
    assert not has_matrices(f) and has_matrices([f, v[0, 0]]) and has_matrices(Sum(u[i], (i, 0, 2)))
