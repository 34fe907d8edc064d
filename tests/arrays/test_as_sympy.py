"""Matrix forms in SymPy. With numbers substituted they must give `dense`, which `check` compares with differences."""

import pickle

import numpy as np
import pytest
import sympy
from sympy import DiagMatrix, MatrixSymbol, Trace

import schurad as sa
from benchmarks.array_formulas import HELD_OUT, TUNED_ON
from tests.arrays.printed import random_point, sizes_of
from tests.arrays.random_formulas import SIZES as RANDOM_SIZES
from tests.arrays.random_formulas import RandomFormula
from tests.arrays.test_forms import LARGE_ENOUGH
from tests.readers import test_sympy_arrays as written_in_sympy
from tests.support import assert_close

SIZES = {"n": 3, "m": 4, "p": 2, "k": 2}  # small, because SymPy is slow
n = sympy.Symbol("n", integer=True, positive=True)
A, x = MatrixSymbol("A", n, n), MatrixSymbol("x", n, 1)


def numbers(expression, values, substitute=sympy.Basic.subs):
    """Evaluate as a user would."""
    known = {}
    for symbol in expression.atoms(MatrixSymbol):
        value = np.asarray(values[symbol.name])
        known[symbol] = sympy.ImmutableMatrix(value[None] if symbol.rows == 1 and value.ndim == 1 else value)
    bases = {base.label for base in expression.atoms(sympy.IndexedBase)}
    for symbol in expression.atoms(sympy.Symbol) - expression.atoms(sympy.Dummy) - bases:
        if np.ndim(values[symbol.name]) == 0:
            known[symbol] = sympy.sympify(np.asarray(values[symbol.name]).item())
    result = substitute(expression, known).doit()
    result = result.as_explicit() if result.is_Matrix else result
    items = {item: values[item.base.name][tuple(map(int, item.indices))] for item in result.atoms(sympy.Indexed)}
    return np.array(result.subs(items), float)


def assert_gives_dense(derivative, point, sizes, symmetric=(), substitute=sympy.Basic.subs):
    form, expected, values = derivative.matrix_form().to_sympy(), derivative.dense(point), {**sizes, **point}
    names = list(dict.fromkeys(name.partition("[")[0] for name in derivative.variables))
    parts = list(form.values()) if isinstance(form, dict) else [form]
    kind, ranks = repr(derivative).split()[1], [np.ndim(point[name]) for name in names]
    is_of_matrix = len(derivative._arrays.definition.function.root.shape) == 2
    if kind in ("jacobian", "hessian") and (2 in ranks or (is_of_matrix and any(ranks))):
        rng = np.random.default_rng(1)
        for name in names:
            direction = rng.random(np.shape(point[name]))
            values[f"d{name}"] = direction + direction.T if name in symmetric else direction
        expected = expected @ np.concatenate([values[f"d{name}"].ravel() for name in names])
    found = [numbers(part, values, substitute) for part in parts]
    if expected.ndim == 2 and is_of_matrix:  # a part for each scalar variable
        expected = expected.T
    elif expected.ndim == 2:
        assert found[0].shape == expected.shape
    found = np.concatenate([part.ravel() for part in found])
    assert_close(found, expected.ravel(), 1e-8)


def check_formula(formula, make=sa.hessian, **options):
    point, derivative = random_point(formula, sizes=SIZES), make(formula)
    for name in LARGE_ENOUGH.keys() & point.keys():
        if not np.isfinite(sa.derivative(formula, degree=0).dense(point)).all():
            point[name] = point[name] + LARGE_ENOUGH[name]
    declared = [line.split(":")[0] for line in formula.split("; ") if line.endswith("symmetric")]
    assert_gives_dense(
        derivative, point, sizes_of(formula, SIZES), " ".join(declared).replace(",", "").split(), **options
    )


@pytest.mark.parametrize("name", TUNED_ON | HELD_OUT)
def test_hessians(name):
    check_formula((TUNED_ON | HELD_OUT)[name][0])


@pytest.mark.parametrize(
    "formula",
    [
        "x: [n]; f(x) = sum(100*(x[i+1] - x[i]^2)^2 + (1 - x[i])^2 for i in range(n - 1))",
        "x: [n]; f(x, t) = t^2*x[0]*x[-1] + sum(x[1:].^3)",
        "x: [n]; f(x) = sum(exp(x[i]*x[j]^2)*i for i in range(n) for j in range(i))",
        "x: [n]; f(x) = sum(x[i]^2*x[n - 1 - i] for i in range(n))",
        "x: [2*k]; f(x) = sum(x[2*i]^2*x[2*i + 1] for i in range(k))",
        "P: [n, p]; f(P) = sum(exp(-norm(P[i] - P[j] + 1)) for i in range(n) for j in range(n))",
        "A: [m, n]; x: [n]; f(x) = (A[1]@x)^3 + sum(A[:, 0])*x'@x",
        "x, y: [n]; f(x) = sum(atan2(x, y).^2 + max(x, y).^3 + x.^y + where(x > y, sqrt(x - y), x.^2))",
        "x: [n]; f(x) = sum(abs(x - 0.5).^3 + lgamma(x) + tgamma(x)) + pi*norm(x, 3)",
        "x, y: [n]; f(x) = det([x', y']@[x', y']')",
        "x: [2]; f(x, t) = x'@inv([[2, t], [t^2, 3]])@x",
        "a, b: [3]; f(a, b) = norm(cross(a, b))",
        "A: [p, p]; B: [n, n]; x: [n*p]; f(x) = (x'@kron(A, B)@x)^2",
        "Z: [n, p]; f(Z) = sum(softmax(Z, 0).^2) + logsumexp(Z)",
        "S: [p, p] symmetric; f(S) = sum(exp(eigvalsh(S)))",
        "F: [n, p]; f(F) = sum(svdvals(F).^3)",
        "B: [n, n]; f(B) = sum(diag(B@B).^2)",
        "x: [1]; A: [n, 1]; f(x) = sum(exp(A@x)) + sum(log(1 + x.^2))",
        "x, y: [n]; t = x'@(x - 2*y); f(x) = abs(t)^3 + max(t, sum(y - x))^2 + 2^t + where(t < 0, t^2, sqrt(t))",
        "x, y: [n]; t = sum(where(x > y, x, 2*y)); f(x) = t^t + sum(where(x > t/3, x.^2, x.^t))",
        "x: [n]; f(x) = sum(1/(x[i] - x[j])^2 for i in range(n) for j in range(n) if i != j)",
        "x: [n]; y: [m]; f(x, y, t) = sum(x)^2 + t*sum(y)",
    ],
)
def test_indices_and_rarer_operations(formula):
    check_formula(formula)
    check_formula(formula, sa.gradient, substitute=sympy.Basic.xreplace)


@pytest.mark.parametrize(
    "formula",
    [
        "A: [m, n]; x: [n]; f(x, t) = tanh(A@x)*t",
        "A: [m, n]; x: [n]; f(A, x) = tanh(A@x)",
        "x: [n]; y: [m]; f(x, y) = x'@x*sum(y)",
        "x: [n]; f(x) = [x'@x, x[1:].^2]",
        "x: [n]; y: [m]; f(x) = x@y'",
        "A: [m, n]; f(s, t) = s*A.^t",
    ],
)
def test_values_and_jacobians(formula):
    check_formula(formula, sa.jacobian)
    check_formula(formula, lambda f: sa.derivative(f, degree=0))


@pytest.mark.parametrize("seed", range(12))
def test_random_formulas(seed):
    shape = ("", "", "n")[seed % 3]
    formula = RandomFormula(seed, shape, depth=2)
    assert_gives_dense((sa.jacobian if shape else sa.hessian)(formula.text), formula.point, RANDOM_SIZES, ["S"])


@pytest.mark.parametrize(
    "name", [name for name in written_in_sympy.CASES if name != "kronecker"]
)  # a slow fivefold sum
def test_formulas_in_sympy(name):
    f, oracle = written_in_sympy.CASES[name]
    names, sizes = written_in_sympy.arguments(oracle), {"n": written_in_sympy.N, "m": written_in_sympy.M}
    point = {key: (written_in_sympy.VALUES | sizes)[key] for key in names}
    assert_gives_dense(sa.jacobian(f, names[0]), point, sizes)


def test_the_result_is_in_the_users_own_symbols():
    c, direction = sympy.Symbol("c", positive=True), MatrixSymbol("dA", n, n)
    assert sa.hessian(x.T * A * x, x).to_sympy() == A + A.T
    assert sa.gradient(c * x.T * x, x).to_sympy() == 2 * c * x
    assert sa.hessian(x.T * sympy.HadamardProduct(x, x), x).to_sympy() == 6 * DiagMatrix(x)
    assert sa.hessian(Trace(A) ** 2, A).to_sympy() == 2 * Trace(direction) * sympy.Identity(n)
    assert isinstance(blocks := sa.hessian(c * x.T * x, [x, c]).to_sympy(), sympy.BlockMatrix)
    assert blocks.shape == (n + 1, n + 1) and blocks.blocks[0, 1] == 2 * x
    assert list(sa.gradient(x.T * A * x, [A, x]).to_sympy()) == [A, x]


def test_a_fixed_size():
    fixed, v = MatrixSymbol("A", 3, 3), MatrixSymbol("v", 3, 1)
    assert sa.hessian(Trace(v.T * fixed * v), v).matrix_form().to_sympy() == fixed + fixed.T


def test_the_result_can_be_printed_pickled_and_differentiated_again():
    f = sympy.log(sympy.Determinant(A + DiagMatrix(x.applyfunc(sympy.exp))))
    gradient, point = sa.gradient(f, x).to_sympy(), {"x": [0.1, 0.2], "A": [[1, 0.3], [0.1, 2]]}
    assert pickle.loads(pickle.dumps(gradient)) == gradient and sympy.latex(gradient) and sympy.pretty(gradient)
    assert_close(sa.jacobian(gradient, x).dense(point), sa.hessian(f, x).dense(point))
