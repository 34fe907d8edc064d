"""Every order leaves the Schur complement, which is the derivative."""

import itertools
import random

import numpy as np
import pytest
import sympy
from scipy.sparse.linalg import spsolve_triangular

import schurad as sa
from tests.support import assert_close, rational_program

EXAMPLE = "v1=x1*x2; v2=sin(v1); v3=v1*v2; [v3+x1, v3*x2]"


def schur(matrix, n, m):
    """Return the Schur complement of the middle block, on the last m rows and the first n columns."""
    inner = slice(n, matrix.rows - m)
    if matrix.rows == n + m:
        return matrix[-m:, :n]
    return matrix[-m:, :n] - matrix[-m:, inner] * matrix[inner, inner].LUsolve(matrix[inner, :n])


def orders(system, seed):
    """Return the names of the basic rules, and two random orders."""
    rng = random.Random(seed)
    shuffled = [rng.sample(system.pivots, len(system.pivots)) for _ in range(2)]
    return ["forward", "reverse", "markowitz", "auto", *shuffled]


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_every_order_gives_the_exact_schur_complement(seed, second_order):
    vector = seed % 2 == 1
    text, symbols, outputs = rational_program(seed, vector)
    rng, n = random.Random(seed), len(symbols)
    point = {symbol: sympy.Rational(rng.randint(-9, 9), rng.randint(5, 9)) for symbol in symbols}
    weights = [rng.randint(1, 5) for _ in outputs] if vector and second_order else []
    point |= {sympy.Symbol(f"w[{k}]", real=True): sympy.Integer(w) for k, w in enumerate(weights)}
    if second_order:
        system = sa.gradient_system(text, symbols)
        expected = sympy.hessian(sum(w * f for w, f in zip(weights or [1], outputs, strict=True)), symbols)
    else:
        system, expected = sa.extended_jacobian(text, symbols), sympy.Matrix(outputs).jacobian(symbols)
    expected, matrix = expected.xreplace(point), system.to_sympy().xreplace(point)
    m, in_order = expected.rows, slice(None, None, -1 if second_order else 1)

    assert matrix.is_lower and set(matrix.diagonal()) == {-1} and matrix.rows == len(set(system.labels))
    assert matrix[-m:, -m:] == -sympy.eye(m)
    assert schur(matrix, n, m)[in_order, :] == expected
    arguments = [[float(point[symbol]) for symbol in symbols], *([weights] if weights else [])]
    for order in orders(system, seed):
        result = system.eliminate(order).result
        assert result.to_sympy().xreplace(point) == expected
        assert_close(result(*arguments) + np.ones(expected.shape), np.array(expected, float) + 1, 1e-9)

    numbers = system(*arguments)
    assert_close(numbers, np.array(matrix, float))
    solved = spsolve_triangular(numbers, -np.eye(matrix.rows, n))  # its last rows are the Schur complement
    assert_close(solved[-m:][in_order] + 1, np.array(expected, float) + 1, 1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_blocks_give_the_formulas_of_the_manual(seed):
    text, symbols, (f,) = rational_program(100 + seed, vector=False)
    system, point = sa.gradient_system(text, symbols), np.linspace(0.3, 0.9, len(symbols))
    at = dict(zip(symbols, point, strict=True))
    b, low, r, t, x, y, z = (system.block(name, at=point).toarray() for name in "BLRTXYZ")
    assert_close(np.array(system.block("Z").xreplace(at), float).reshape(z.shape), z)
    mb = np.linalg.solve(np.eye(len(low)) - low, b)
    assert_close(1 + r + t @ mb, 1 + np.array(sympy.Matrix([f]).jacobian(symbols).xreplace(at), float))
    assert_close(
        1 + x + z.T @ mb + mb.T @ z + mb.T @ y @ mb, 1 + np.array(sympy.hessian(f, symbols).xreplace(at), float)
    )


def test_the_order_decides_the_cost(either_kernels):
    system = sa.extended_jacobian(EXAMPLE)
    assert system.labels == ("x1", "x2", "v1", "v2", "v3", "v4", "v5")
    costs = {order: system.eliminate(order).multiplications for order in itertools.permutations(system.pivots)}
    assert (costs["v1", "v2", "v3"], costs["v2", "v1", "v3"], costs["v1", "v3", "v2"]) == (10, 7, 14)
    best = system.eliminate()
    assert (best.order, best.multiplications, best.additions, best.fill) == (["v2", "v1", "v3"], 7, 3, 4)


def dense_cost(system, order, second_order):
    """Eliminate on dense patterns. Return the multiplications, and whether every pivot was a cheapest one."""
    size = len(system.labels) // 2 if second_order else len(system.labels)
    pattern = system(np.ones(sum(label[0] == "x" for label in system.labels[:size])))
    pattern.data[:] = 1
    pattern = pattern.toarray() > 0
    c, w = np.tril(pattern[:size, :size], -1), np.zeros((size, size), bool)
    if second_order:
        w = pattern[size:, :size][::-1].copy()
        c[-1] = False  # the output lies on no path from x to x̄

    def cost(v):
        p, s, others = c[v].sum(), c[:, v].sum(), w[v].sum() - w[v, v]
        return p * s + p * others + w[v, v] * (p + p * (p + 1) // 2)

    total, greedy, remaining = 0, True, [system.labels.index(label) for label in order]
    while remaining:
        greedy &= cost(remaining[0]) == min(map(cost, remaining))
        v = remaining.pop(0)
        total += cost(v)
        pushed = np.outer(w[v], c[v]) | (w[v, v] & np.outer(c[v], c[v]))
        w |= pushed | pushed.T
        c |= np.outer(c[:, v], c[v])
        c[v] = c[:, v] = w[v] = w[:, v] = False
    return total, greedy


def tangle(seed, count=25):
    """Return a random scalar formula of four variables, whose `count` lines use each other's values many times."""
    rng, names, lines = random.Random(seed), ["x0", "x1", "x2", "x3"], []
    for k in range(count):
        a, b = rng.sample(names[-6:], 2)
        lines.append(f"u{k} = " + rng.choice([f"{a}*{b}", f"{a} + {b}", f"sin({a})"]))
        names.append(f"u{k}")
    return "\n".join([*lines, " + ".join(names[:4] + names[-5:])])


@pytest.mark.parametrize("second_order", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_counts_match_a_dense_elimination(seed, second_order, either_kernels):
    system = (sa.gradient_system if second_order else sa.extended_jacobian)(tangle(seed))
    for order in orders(system, seed):
        done = system.eliminate(order)
        total, greedy = dense_cost(system, done.order, second_order)
        assert done.multiplications == total
        if isinstance(order, str):  # "auto" is at least as good as each basic rule, but a random order may beat it
            assert total >= system.eliminate().multiplications
        assert greedy or order != "markowitz"
        assert second_order or done.additions + done.fill == total


@pytest.mark.parametrize("seed", range(8))
def test_auto_takes_no_more_operations_than_any_rule(seed):
    for make in (sa.jacobian, sa.hessian):
        counts = [make(tangle(seed), order=order).operations.total() for order in ("forward", "reverse", "markowitz")]
        assert make(tangle(seed)).operations.total() <= min(counts)


def test_labels():
    system = sa.gradient_system("v1 = x*y; again = y*x; c = 2*p; f = sin(again)*c + v1", "x y")
    assert system.pivots == ("v1", "v2", "v3")
    assert system.labels == ("x", "y", "v1", "v2", "v3", "f", "f_bar", "v3_bar", "v2_bar", "v1_bar", "y_bar", "x_bar")
    assert system.eliminate(["v3", "again", "v2"]).order == ["v3", "v1", "v2"]
    assert sa.extended_jacobian("u = x*x; [u, u, x, 3]").labels == ("x", "u", "v1", "v2", "v3", "v4")
    assert sa.gradient_system("x*x_bar").labels == ("x", "x_bar", "v1", "v1_bar", "x_bar_bar", "x_bar_")
    assert sa.extended_jacobian(lambda x: np.sin(x[0] * x[1]), np.zeros(2)).labels == ("x[0]", "x[1]", "v1", "v2")


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (["v1", "v1", "v2"], "Step 2 .* repeats 'v1'"),
        (["v1", "x1"], "Step 2 .* not a pivot"),
        (["v2"], "leaves out v1, v3"),
        ("revers", "Did you mean 'reverse'"),
        (3, "not int"),
    ],
)
def test_bad_orders(order, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.extended_jacobian(EXAMPLE).eliminate(order)
    with pytest.raises(sa.SchuradError, match=message):
        sa.jacobian(EXAMPLE, order=order)


def test_blocks_at_a_point_with_parameters():
    system = sa.extended_jacobian("sin(p*x)", "x")
    for at in ({"x": 2, "p": 3}, ([2], 3)):
        assert system.block("B", at=at).toarray().tolist() == [[3]]
    with pytest.raises(sa.SchuradError, match="belong to gradient_system"):
        system.block("X")
