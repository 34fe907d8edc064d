"""Generated C and Python, compiled and run against the numbers."""

import numpy as np
import pytest
import sympy

import schurad as sa
from benchmarks import workloads
from tests.support import assert_close, run_c, run_python
from tests.tape.test_operations import FORMULAS


def check(derivative, folder, x, *args):
    flat = np.concatenate([[], *(np.ravel(a) for a in args if np.asarray(a).dtype == float)])
    for sparse in (False, True):
        expected = derivative.values(x, *args) if sparse else derivative.dense(x, *args)
        source = derivative.code("python", sparse=sparse)
        assert "schurad" not in source
        assert_close(run_python(source, x, *args), expected)
        assert_close(run_python(source, np.array([[x, x]] * 2), *args)[1, 1], expected)
        assert_close(run_c(derivative.code("c", sparse=sparse), folder, x, flat, expected.size), expected.ravel())


def test_every_operation(tmp_path):
    text = f"[{', '.join(FORMULAS)}, log(erfc(9*x)), lgamma(-x), (x < y)*(x > 0)*x + (x < y) + (x > 0)]"
    check(sa.derivative(text, degree=0), tmp_path, [0.6, 0.9])
    check(sa.derivative(text, degree=3), tmp_path, [0.6, 0.9])


def test_awkward_names(tmp_path):
    names = "lambda double x0 x p out t1 np y0 gamma M_PI NAN θ theta derivative floor_ if _x args linux".split()
    hessian = sa.hessian(f"int = {'*'.join(names)}; work = int^2; lgamma(work)", names[:-3])
    check(hessian, tmp_path, np.linspace(0.9, 1.1, len(names) - 3), 1.0, 1.1, 1.2)
    a, b = sympy.Symbol("*/ system('ls'); /*\n"), sympy.Symbol('"""\\')
    check(sa.hessian(a**2 * b**3), tmp_path, [1.0, 2.0])


@pytest.mark.parametrize(
    ("derivative", "point"),
    [
        (sa.hessian("[p*x^2*y, sin(x)]", "x y z", lower=True), ([1.0, 2.0, 3.0], [2.0, 3.0], 5.0)),
        (sa.hessian("p*x^2 + q*x^3", "x").bind(p=2), ([1.0], 3.0)),
        (sa.gradient("2*pi", "x"), ([1.0],)),
        (sa.jacobian("[x, x, -x]"), ([1.0],)),
        (sa.derivative("x*y", degree=0), ([2.0, 3.0],)),
        (
            sa.hessian(lambda x, k, a: np.sum(a * x**k), np.ones((2, 2)), args=(3, np.ones(2))),
            (np.eye(2), 3, [1.0, 2.0]),
        ),
    ],
)
def test_layouts(derivative, point, tmp_path):
    check(derivative, tmp_path, *point)


@pytest.mark.parametrize("name", ["arwhead", "lminsurf", "noncvxu2", "mesh"])
def test_large_problems_are_loops(name, tmp_path):
    f, x = workloads.problem(name, 81 * 8 if name == "mesh" else 900)
    hessian = sa.hessian(f, x)
    assert "for (long long lane" in hessian.code("c")
    check(hessian, tmp_path, x)


def test_shared_work_and_parameters_in_loops(tmp_path):
    def f(x, data, scale):
        return scale * np.sum((x - np.mean(data**2)) ** 4 * data) + np.log(np.sum(np.exp(x)))

    x, data = np.random.default_rng(0).random((2, 1000))
    gradient = sa.gradient(f, x, args=(data, 2.0))
    check(gradient, tmp_path, x, data, 3.0)
    check(gradient.bind(data), tmp_path, x, 3.0)


def test_the_length_of_regular_code_does_not_grow():
    assert len(sa.hessian(*workloads.problem("cosine", 50_000)).code("c", sparse=True).splitlines()) < 80


@pytest.mark.parametrize(("language", "name"), [("cobol", "f"), ("c", "int"), ("c", "f(); g"), ("python", "lambda")])
def test_refusals(language, name):
    with pytest.raises(sa.SchuradError):
        sa.gradient("x*y").code(language, name)


@pytest.mark.parametrize("name", ["remainder", "sinf", "llroundl", "isnan", "fpclassify", "double_t", "memset"])
def test_a_c_function_cannot_be_named_as_one_in_the_library(name):
    with pytest.raises(sa.SchuradError, match="cannot name the function"):
        sa.gradient("x*y").code("c", name)
    assert f"def {name}(" in sa.gradient("x*y").code("python", name)


@pytest.mark.parametrize(
    ("formula", "x"),
    [
        ("log(cosh(x) + y)", [400, 1]),
        ("y/expm1(x)", [500, 1]),
        ("(1 + cosh(x))^-2*y", [200, 1]),
        ("x/(y*y)", [1e100, 1e60]),
    ],
)
def test_code_is_right_or_not_finite(formula, x, tmp_path):
    hessian = sa.hessian(formula)
    exact = hessian.to_sympy().evalf(400, subs=dict(zip(sympy.symbols("x y", real=True), map(int, x), strict=True)))
    exact = np.array(exact, float).ravel()
    for values in (run_python(hessian.code("python"), x).ravel(), run_c(hessian.code("c"), tmp_path, x, [], 4)):
        assert np.isnan(values).any()
        assert (np.isnan(values) | np.isclose(values, exact, 1e-9, 0)).all()
    np.testing.assert_allclose(hessian.dense(x).ravel(), exact, rtol=1e-9, atol=1e-15 if "log" in formula else 0)


def test_an_extreme_divisor_in_a_dead_branch_does_no_harm():
    hessian = sa.hessian("where(x > 30, x^2, 1/expm1(x))")
    assert run_python(hessian.code("python"), [500]).tolist() == [[2]]
