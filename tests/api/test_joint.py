"""Several degrees from one program, variables that are fixed afterwards, and batches of parameters."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import schurad as sa
from benchmarks.formulas import FORMULAS
from tests.support import assert_close, run_python

RANDOM = np.random.default_rng(0)
A = RANDOM.normal(size=(300, 40))
FUNCTIONS = {
    "chain": (lambda x: np.sum(np.cos(x[1:] * x[:-1])) + 3, 1500),
    "vector": (lambda x: x[1:] ** 2 * x[:-1], 4),
    "unused_variable": (lambda x: x[0] ** 3 * x[2], 3),
    "dense": (lambda x: np.sum(np.logaddexp(0, A @ x)), 40),
}


@pytest.mark.parametrize("degrees", [(0, 1, 2), (2, 0), (1,)])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_degree_is_what_it_is_alone(name, degrees):
    f, size = FUNCTIONS[name]
    x = RANDOM.normal(size=size)
    D = pickle.loads(pickle.dumps(sa.derivative(f, x, degree=degrees)))
    for degree, dense, called, values in zip(degrees, D.dense(x), D(x), D.values(x), strict=True):
        alone = sa.derivative(f, x, degree=degree)
        assert_close(dense, alone.dense(x) if degree else f(x))
        assert_close(called, dense)
        assert_close(values, alone.values(x))
        assert type(called) is type(alone(x))


@pytest.mark.parametrize("name", ["mean_ratio", "neo_hookean", "dihedral", "lennard_jones"])
def test_value_and_gradient_add_little_to_the_hessian(name):
    together, alone = sa.derivative(*FORMULAS[name], degree=(0, 1, 2)), sa.hessian(*FORMULAS[name])
    assert together.operations.total() <= 1.2 * alone.operations.total()


@pytest.mark.parametrize("degree", [(), (1, 1), (0, -1), (0, 1.5), (0, 13), "012"])
def test_bad_degrees(degree):
    with pytest.raises(sa.SchuradError, match="degree"):
        sa.derivative("x^2", degree=degree)


def test_products_need_one_degree():
    with pytest.raises(sa.SchuradError, match="one degree"):
        sa.derivative("x^2", degree=(1, 2)).matvec([1], [1])


def test_at_fixes_variables_after_differentiating():
    H = sa.hessian("x^3*y^2*p + sin(x)*y", "x y")
    fixed = H.at(x=2)
    for D in fixed, pickle.loads(pickle.dumps(fixed)), H.at(x=2, p=5):
        assert_close(D.dense({"y": 3} | dict.fromkeys(D.parameters, 5)), H.dense([2, 3], 5))
    assert_close(run_python(fixed.code("python"), [3], 5), H.dense([2, 3], 5))
    assert {str(symbol) for symbol in fixed.to_sympy().free_symbols} == {"p", "y"}
    with pytest.raises(sa.SchuradError, match="z"):
        H.at(z=0)


@pytest.mark.parametrize("count", [3, 5000])
def test_parameters_have_a_row_for_each_point(count):
    H = sa.hessian("p*x^2*y*q", "x y")
    points, p = RANDOM.normal(size=(count, 2)), RANDOM.normal(size=count)
    with ThreadPoolExecutor(2) as executor:
        shared = H.dense(points, p, 2.0, executor=executor)
    for result in H.dense(points, p, 2.0), run_python(H.code("python"), points, p, 2.0), shared:
        assert_close(result[:, 0], 4 * p[:, None] * points[:, ::-1])
    with pytest.raises(sa.SchuradError, match="p"):
        H.dense(points, p[1:], 2.0)


def test_array_parameters_are_batched_too():
    H = sa.hessian("x: [2]; B: [2, 2]; f(x) = mu*x'@B@x")
    B = RANDOM.normal(size=(2, 2, 2))
    assert_close(H.dense(np.ones((2, 2)), B, 3), 3 * (B + B.transpose(0, 2, 1)))
    assert H.dense(np.ones((0, 2)), B[:0], np.ones(0)).shape == (0, 2, 2)
    with pytest.raises(sa.SchuradError, match=r"mu has shape \(3,\). In this batch"):
        H.dense(np.ones((2, 2)), B, np.ones(3))
