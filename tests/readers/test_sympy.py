import mpmath
import numpy as np
import pytest
import sympy
from sympy.physics.mechanics import dynamicsymbols

import schurad as sa
from tests.support import assert_close, rational_program

x, y = sympy.symbols("x y", positive=True)


@pytest.mark.parametrize(
    "f",
    [
        sympy.sin(x) / sympy.sqrt(y) - x**-3 * y ** sympy.Rational(2, 3),
        sympy.E**x * sympy.E * sympy.log(y, 2) + sympy.pi * x**y + 0.25 * x * y * sympy.EulerGamma,
        sympy.Piecewise((x**3, (x > 5) | (y >= 4)), (x * y**2, (x < y) & sympy.Ne(x, 1)), (x, True)),
        sympy.loggamma(x * y) + sympy.polygamma(1, x) + sympy.erf(x - y) + sympy.atan2(x, y) + sympy.sech(x),
        -1 / (x * y),
        sympy.sec(x * y)
        + sympy.csc(x) * sympy.cot(y)
        + sympy.coth(x) * sympy.csch(y)
        + sympy.acot(x * y)
        + sympy.asec(x + y),
        sympy.gamma(x * y) + sympy.factorial(x) * sympy.beta(x, y) + sympy.digamma(x + y),
    ],
)
def test_against_diff(f):
    expected = sympy.hessian(f, [x, y]).subs({x: 0.7, y: 1.3})
    hessian = sa.hessian(f)
    assert_close(hessian.dense({x: 0.7, y: 1.3}), np.array(expected, float))
    assert hessian.to_sympy().free_symbols == {x, y}


@pytest.mark.parametrize("seed", range(10))
def test_lists_and_matrices(seed):
    _, symbols, outputs = rational_program(seed, vector=True)
    point = {symbol: sympy.Rational(k + 2, 7) for k, symbol in enumerate(symbols)}
    expected = sympy.Matrix(outputs).jacobian(symbols).xreplace(point)
    for f in (outputs, sympy.Matrix(outputs)):
        assert sa.jacobian(f, sympy.Matrix(symbols)).to_sympy().xreplace(point) == expected


def same(a, b):
    return sympy.simplify((a - b).doit()).is_zero_matrix


def test_indexed_sums():
    q, c, (i, j) = sympy.IndexedBase("q"), sympy.IndexedBase("c"), sympy.symbols("i j", integer=True)
    f = sympy.Sum(c[i] * (q[i + 1] - q[i] ** 2) ** 2, (i, 0, 10)) + sympy.Sum(q[i] * q[j], (j, 0, i), (i, 0, 2))
    variables = [q[k] for k in range(12)]
    assert sa.hessian(f, q).variables == tuple(map(str, variables))
    written_out = sum(c[k] * (q[k + 1] - q[k] ** 2) ** 2 for k in range(11))
    written_out += sum(q[k] * q[m] for k in range(3) for m in range(k + 1))
    assert same(sa.hessian(f, variables).to_sympy(), sympy.hessian(written_out, variables))


def test_matrix_symbols():
    a, v = sympy.MatrixSymbol("A", 2, 2), sympy.MatrixSymbol("v", 2, 1)
    entries = sympy.Matrix(a)
    assert same(sa.hessian((v.T * a * v)[0, 0], v).to_sympy(), entries + entries.T)
    assert same(sa.jacobian(a * v, v).to_sympy(), entries)
    assert same(
        sa.gradient(sympy.Determinant(a) + sympy.Trace(a), a).to_sympy().reshape(2, 2),
        entries.cofactor_matrix() + sympy.eye(2),
    )


def test_inverses_and_whole_arrays():
    b, v, rng = sympy.MatrixSymbol("B", 5, 5), sympy.MatrixSymbol("v", 5, 1), np.random.default_rng(0)
    matrix, vector = rng.random((5, 5)) + np.eye(5), rng.random(5)
    gradient = sa.gradient(sympy.Trace(b**-1) + (v.T * b * v)[0, 0], b)({b: matrix, "v": vector})
    assert_close(gradient.reshape(5, 5), np.outer(vector, vector) - np.linalg.matrix_power(matrix, -2).T)


@pytest.mark.parametrize(
    ("f", "points"),
    [
        (lambda z: sympy.binomial(z, 2), [-1, 0, 1, 200]),
        (lambda z: sympy.binomial(200, 100 + z), [1.0]),
        (lambda z: sympy.beta(z, z + 1), [100, -0.3]),
        (lambda z: sympy.log(sympy.factorial(z)), [210]),
    ],
)
def test_gamma_functions_where_each_overflows(f, points):
    z = sympy.Symbol("z", real=True)
    for point in points:
        assert_close(sa.gradient(f(z))([point]), [float(mpmath.diff(sympy.lambdify(z, f(z), "mpmath"), point))], 1e-10)


def test_coordinates_and_velocities():
    (q, r), t = dynamicsymbols("q r"), dynamicsymbols._t
    lagrangian = (r.diff(t) ** 2 + r**2 * q.diff(t) ** 2) / 2 + x * r * sympy.cos(q)
    mass = sa.hessian(lagrangian, [q.diff(t), r.diff(t)])
    assert mass.to_sympy() == sympy.diag(r**2, 1) and mass.dense([0, 0], 0, 3, 1).tolist() == [[9, 0], [0, 1]]
    every = [q, r, q.diff(t), r.diff(t)]
    assert same(sa.hessian(lagrangian, every).to_sympy(), sympy.hessian(lagrangian, every))


def test_undefined_functions():
    potential, field = sympy.Function("V"), sympy.Function("U")
    f = potential(sympy.sqrt(x**2 + y**2)) * field(x, y, x * y) + potential(x).diff(x) * field(y, y, 1) ** 2
    a, b, c = sympy.symbols("a b c")
    examples = {
        potential: sympy.Lambda(a, sympy.sin(a) * a),
        field: sympy.Lambda((a, b, c), a**3 * b**2 * sympy.exp(c * a)),
    }
    expected = f.subs(examples).doit()
    for degree in (1, 2, 3):
        expected = sympy.derive_by_array(expected, [x, y])
        entries = sympy.flatten(sa.derivative(f, [x, y], degree=degree).to_sympy())
        values = [entry.subs(examples).doit().subs({x: 0.7, y: 1.3}) for entry in entries]
        assert_close(values, sympy.flatten(expected.subs({x: 0.7, y: 1.3})))
    assert sa.hessian(potential(x)).to_sympy() == sympy.Matrix([potential(x).diff(x, 2)])
    assert sa.extended_jacobian(potential(x)).eliminate().result.to_sympy() == sympy.Matrix([potential(x).diff(x)])
    assert "V" in str(sa.hessian(f)) and "V" in sa.hessian(f).latex()
    with pytest.raises(sa.SchuradError, match="definition of V"):
        sa.hessian(potential(x))([1.0])


def test_shared_subexpressions_are_visited_once():
    f = x
    for _ in range(60):
        f = sympy.Mul(f, sympy.cos(f, evaluate=False), evaluate=False)
    value, slope = 0.5, 1.0
    for _ in range(60):
        value, slope = value * np.cos(value), slope * (np.cos(value) - value * np.sin(value))
    assert sa.gradient(f)([0.5]) == pytest.approx([slope])


@pytest.mark.parametrize(
    ("f", "wrt", "message"),
    [
        (x * y, [sympy.Symbol("x")], "Two different symbols"),
        (sympy.I * x, None, "only real"),
        (sympy.airyai(x), None, "airyai"),
        (sympy.IndexedBase("q")[x], None, "whole numbers"),
        (sympy.Sum(x**y, (y, 0, sympy.oo)), None, "limits"),
        (["x*y"], None, "one string"),
    ],
)
def test_refusals(f, wrt, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.jacobian(f, wrt)
