import itertools
from functools import partial

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad import textbook as tb
from tests.support import assert_close, rational_program

JACOBIANS = [
    *(partial(mode, incremental=form) for mode in (tb.forward_mode, tb.reverse_mode) for form in (True, False)),
    tb.path_sum,
]
HESSIANS = [
    tb.edge_pushing,
    partial(tb.edge_pushing, preaccumulate=True),
    partial(tb.edge_pushing, checkpoints=2),
    partial(tb.edge_pushing, preaccumulate=True, checkpoints=1),
    tb.forward_hessian,
    tb.hessian_path_sum,
    tb.coloured_hessian,
    partial(tb.coloured_hessian, colouring="acyclic"),
]


def point_for(derivative, seed):
    rng = np.random.default_rng(seed)
    return {name: int(rng.integers(-6, 7)) / 4 for name in (*derivative.variables, *derivative.parameters)}


@pytest.mark.parametrize("seed", range(16))
def test_every_algorithm_agrees_with_elimination(seed):
    text, symbols, _ = rational_program(seed, vector=seed % 2)
    for make, algorithms in ((sa.jacobian, JACOBIANS), (sa.hessian, HESSIANS)):
        derivative = make(text, symbols)
        point = point_for(derivative, seed)
        exact = {sympy.Symbol(name, real=True): sympy.Rational(value) for name, value in point.items()}
        expected = derivative.to_sympy().xreplace(exact)
        for algorithm in algorithms:
            assert algorithm(text, symbols).result.xreplace(exact) == expected, algorithm
            assert_close(algorithm(text, symbols, at=point).result, np.array(expected, float))


@pytest.mark.parametrize(
    "text",
    [
        "atan2(x, y)*hypot(x, y) + cbrt(x - 3)*erf(y) + lgamma(x + y) + sigmoid(x*y)*logaddexp(x, y) + x^y",
        "abs(x - y)^3 + sign(x)*y^2 + max(x, y)^2*min(x*y, 5) + (x > y)*x^3",
        "where(x > y, sqrt(x - y)*log(x - y), x*y^2)*x",  # the branch that is not taken is undefined
        "a = x*y; [a, where(a > 0, a*x, y)*y, x]",
    ],
)
def test_functions_kinks_and_branches(text):
    for make, algorithms in ((sa.jacobian, JACOBIANS), (sa.hessian, HESSIANS)):
        derivative = make(text)
        point = dict.fromkeys(derivative.parameters, 1.5) | {"x": 0.7, "y": 1.3}
        for algorithm in algorithms:
            assert_close(algorithm(text, at=point).result, derivative.dense(point))


def test_an_undefined_derivative_is_nan_and_never_a_number():
    assert np.isnan(tb.reverse_mode("sqrt(x)^2", at=[0]).result).all()
    assert "undefined" in tb.forward_mode("log(x)*y", at=[-1, 1]).text()


def test_callables_parameters_and_the_users_symbols():
    assert_close(tb.edge_pushing(lambda x: np.sum(x[1:] * x[:-1] ** 2), np.ones(3), at=[1, 2, 3]).result,
                 [[4, 2, 0], [2, 6, 4], [0, 4, 0]])  # fmt: skip
    x, p = sympy.symbols("x p")
    assert tb.forward_hessian(p * x**3, [x]).result == sympy.Matrix([6 * p * x])
    assert_close(tb.forward_mode(sa.gradient("x*y^3"), at=[5, 2]).result, [[0, 12], [12, 60]])
    assert tb.path_sum("p*x^3", "x", at=([2], 5)).result == [[60]]


@pytest.mark.parametrize("seed", range(8))
def test_higher_orders_against_sympy(seed):
    text, symbols, outputs = rational_program(seed + 40, vector=seed % 2)
    degree, point = 1 + seed // 2, dict(zip(symbols, map(sympy.Rational, ["1/2", "-2", "3", "1/3"]), strict=False))
    result = tb.higher_order_reverse(text, symbols, at=point, degree=degree).result
    assert result.shape == (len(outputs),) * (seed % 2) + (len(symbols),) * degree
    result = result.reshape(len(outputs), *(len(symbols),) * degree)
    for row, output in zip(result, outputs, strict=True):
        for index in itertools.combinations_with_replacement(range(len(symbols)), degree):
            expected = output
            for i in index:
                expected = expected.diff(symbols[i])
            assert row[index] == row[index[::-1]] == pytest.approx(float(expected.xreplace(point)), rel=1e-12)


def test_a_symbolic_fourth_derivative():
    x, y = sympy.symbols("x y", real=True)
    result = tb.higher_order_reverse("u = x*y; sin(u)*u*x", degree=4).result
    assert (result[0, 1, 0, 1] - (sympy.sin(x * y) * x**2 * y).diff(x, x, y, y)).expand() == 0


def test_paths_of_gowers_example():
    """f = sin(x)(x + y), from Gower and Mello's slides: ∂²f/∂x² has two paths through the product and one loop."""
    text = "a = sin(x); b = x + y; f = a*b"
    solution = tb.path_sum(text)
    assert solution.paths == [("x", "a", "f"), ("x", "b", "f"), ("y", "b", "f")]
    assert (solution.counts, solution.multiplications) == ({"paths": 3, "total_length": 6}, 3)
    assert sorted(tb.hessian_path_sum(text).paths) == [
        ("x", "a", "b_bar", "x_bar"),
        ("x", "a", "b_bar", "y_bar"),
        ("x", "b", "a_bar", "x_bar"),
        ("x", "x_bar"),
    ]


def ladder(rungs):
    lines = [f"a{k + 1} = a{k}*b{k}; b{k + 1} = a{k} - b{k}" for k in range(rungs)]
    return "; ".join([*lines, f"a{rungs}*b{rungs}"])


def test_too_many_paths_are_counted_and_refused():
    with pytest.raises(sa.SchuradError, match=f"{2**31:,} paths"):
        tb.path_sum(ladder(30))


def test_long_formulas_get_names():
    solution = tb.edge_pushing(ladder(12))
    assert len(solution.text()) < 30_000 and "t1 = " in solution.text()


def test_the_forms_of_a_mode_differ_in_order_only():
    text = "u = x*y; [u*x, u + y, sin(u)]"
    for mode, visits in ((tb.forward_mode, ["x y u", "u v1 v2 v3"]), (tb.reverse_mode, ["v3 v2 v1 u", "u y x"])):
        both = [mode(text, incremental=form) for form in (True, False)]
        assert [" ".join(step.vertex for step in solution.steps) for solution in both] == visits
        assert both[0].multiplications == both[1].multiplications
    # Beyond its products with the seeds, a mode does what elimination in its order does.
    system = sa.extended_jacobian(text)
    assert tb.forward_mode(text).multiplications == system.eliminate("forward").multiplications + 4
    assert tb.reverse_mode(text).multiplications == system.eliminate("reverse").multiplications + 5


def test_checkpoints_trade_storage_for_recomputation():
    text = "sin(" * 35 + "x*y" + ")" * 35
    plain, saving = (tb.edge_pushing(text, at=[1, 2], checkpoints=count) for count in (None, 5))
    assert (plain.counts["peak_values"], plain.counts["recomputed"]) == (38, 0)
    assert (saving.counts["peak_values"], saving.counts["recomputed"]) == (13, 30)
    assert (plain.result == saving.result).all()
    assert plain.counts["bound"] == 36 * 2 and "36 * 2 = 72" in plain.text()


def test_preaccumulation_pushes_a_statement_once():
    text = "u = sin(cos(exp(x*x + 1))); f = (u + a + b + c + d)^2"
    plain, local = (tb.edge_pushing(text, preaccumulate=choice) for choice in (False, True))
    assert [step.vertex for step in local.steps] == ["f", "u"]
    assert local.counts["pushing"] < plain.counts["pushing"]


@pytest.mark.parametrize("seed", range(10))
def test_the_pattern_covers_the_hessian(seed):
    text, symbols, _ = rational_program(seed + 20, vector=False)
    hessian = sa.hessian(text, symbols)
    solution = tb.edge_pushing(text, symbols, at=[0] * len(symbols), pattern_only=True)
    assert solution.result.dtype == bool and solution.multiplications == 0
    assert solution.result[np.abs(hessian.dense(np.linspace(0.3, 0.9, len(symbols)))) > 1e-12].all()


@pytest.mark.parametrize(
    ("edges", "star", "acyclic"),
    [
        ([(i, i + 1) for i in range(11)], 3, 2),  # the counts of Gower and Mello's slides for a band of 1, of 2,
        ([(i, i + d) for i in range(10) for d in (1, 2)], 5, 3),
        ([(i, 11) for i in range(11)], 2, 2),  # and an arrow
    ],
)
def test_published_colour_counts(edges, star, acyclic):
    text, point = " + ".join(f"(x{i}*x{j})^2" for i, j in edges), np.arange(1.0, 13)
    hessian = sa.hessian(text)
    assert (tb.edge_pushing(text, at=point, pattern_only=True).result == hessian.pattern.toarray()).all()
    for colouring, count in (("star", star), ("acyclic", acyclic)):
        solution = tb.coloured_hessian(text, at=point, colouring=colouring)
        assert solution.counts["colours"] == count
        assert_close(solution.compressed, hessian.dense(point) @ np.eye(count)[list(solution.colours.values())])
        assert_close(solution.result, hessian.dense(point))
        assert (solution.counts["substitutions"] == 0) == (count == star)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tb.edge_pushing("x*y", checkpoints=-1), "whole number"),
        (lambda: tb.edge_pushing("x*y", pattern_only=True, checkpoints=2), "no values"),
        (lambda: tb.coloured_hessian("x*y", colouring="stars"), "acyclic"),
        (lambda: tb.higher_order_reverse("x*y", degree=0), "degree"),
        (lambda: tb.edge_pushing(sympy.Function("V")(sympy.Symbol("x"))), "definition of V"),
        (lambda: tb.forward_mode("x*y", at={"x": 1}), "No value is given for y"),
        (lambda: tb.forward_mode("x*y", at=[1, np.inf]), "finite"),
        (lambda: tb.forward_mode(lambda x: np.sum(x**2), np.ones(2000)), "smaller example"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sa.SchuradError, match=message):
        call()
