"""A function has one derivative, whatever its size, its order or the form of the result."""

import pickle
import random

import numpy as np
import pytest

import schurad as sa
from schurad.backend import evaluator, loops
from schurad.derive import elements, simplification, split_sums, terms
from tests.derive.random_programs import VARIABLES, random_program
from tests.internals import element_groups
from tests.support import compiled_c, run_as_python, run_python


def assert_exact(actual, exact, route, may_fail=False):
    """Each entry is right or, if the route `may_fail`, is not finite."""
    (value, error), actual = exact, np.asarray(actual, float).reshape(exact[0].shape)
    is_right = (np.abs(actual - np.where(np.isinf(value), 0, value)) <= error) | (actual == value)
    assert np.all(is_right | (may_fail & ~np.isfinite(actual))), f"{route}\n{actual}\n{value}"


def small_routes(text, degree, seed):
    """Yield a name and a derivative for each way to differentiate a small formula."""
    make, system = [(sa.gradient, sa.extended_jacobian), (sa.hessian, sa.gradient_system)][degree - 1]
    for order in ("auto", "best", "forward", "reverse", "markowitz"):
        yield order, make(text, VARIABLES, order=order)
    S = system(text, VARIABLES)
    listed = random.Random(seed).sample(S.pivots, len(S.pivots))
    yield "a listed order", make(text, VARIABLES, order=listed)
    yield "a system", S.eliminate(listed).result
    yield "statements", system(text, VARIABLES, level="statement").eliminate().result
    by_edges = S.unsymmetric().eliminate("edge_markowitz").result
    yield "edge moves", by_edges
    yield "pickled edge moves", pickle.loads(pickle.dumps(by_edges))
    if degree == 2:
        yield (
            "a tensor",
            sa.derivative(f"{text.rpartition(';')[0]}; [{text.rpartition(';')[2]}]".lstrip("; "), VARIABLES, degree=2),
        )


@pytest.fixture
def short_search(monkeypatch):
    monkeypatch.setattr(simplification, "SEARCH_PRODUCTS", 600_000)
    monkeypatch.setattr(simplification, "SEARCH_REWRITES", 600_000)


@pytest.mark.parametrize("seed", range(12))
def test_every_order_and_output_of_a_small_function(seed, short_search, tmp_path):
    program = random_program(seed)
    row, points = program.rows[0], np.array(program.points)
    text, exact = program.formula(row), [program.exact(row, point) for point in program.points]
    for degree in range(1, program.highest_degree + 1):
        for route, D in small_routes(text, degree, seed):
            python = D.code("python")
            in_c = compiled_c(D.code("c"), tmp_path) if route == "auto" else None
            for k, x in enumerate(points):
                wanted, where = exact[k][degree - 1], f"{text} at {x}, degree {degree}, by {route}"
                may_fail = program.code_may_fail and k > 0
                assert_exact(D.dense(x), wanted, where)
                assert_exact(run_python(python, x), wanted, f"{where} in Python", may_fail)
                if in_c:
                    assert_exact(in_c(x, [], 3**degree), wanted, f"{where} in C", may_fail)
                    assert_exact([D.matvec(x, v) for v in np.eye(3)], wanted, f"{where}, by products")
            if in_c:  # a large batch is compiled, and so is a derivative that has been called often
                batch = D.dense(np.tile(points, (400, 1)))
                for _ in range(evaluator._PYTHON_BUDGET // 50):
                    D.values(points[0])
                for k, x in enumerate(points):
                    assert_exact(batch[k], exact[k][degree - 1], f"{text} at {x}, in a batch")
                    assert_exact(D.dense(x), exact[k][degree - 1], f"{text} at {x}, in machine code")


def as_sum(program, lanes):
    """The sum of the program over so many rows of x, with constants that differ from row to row."""
    constants = {name: np.resize([row[name] for row in program.rows], lanes) for name in program.rows[0]}
    return lambda x: np.sum(run_as_python(program.text, constants | dict(zip(VARIABLES, x.T, strict=True))))


def check_sum(program, lanes, in_code=False):
    """Check the first and the last terms of the sum at each point, and return the derivative of the highest degree."""
    f, example = as_sum(program, lanes), np.tile(program.points[0], (lanes, 1))
    derivatives = [make(f, example) for make in (sa.gradient, sa.hessian)[: program.highest_degree]]
    sources = [D.code("python", sparse=True) if in_code else None for D in derivatives]
    for k, point in enumerate(program.points):
        x, exact = np.tile(point, (lanes, 1)), program.derivatives[k]
        for degree, (D, source) in enumerate(zip(derivatives, sources, strict=True), 1):
            results = {"numbers": D.values(x)} | ({"code": run_python(source, x)} if source else {})
            for route, values in results.items():
                matrix = D.pattern.astype(float)
                matrix.data[:] = values
                matrix = matrix.toarray() if degree == 1 else matrix
                for lane in {*range(min(3, lanes)), lanes - 1}:
                    block = slice(3 * lane, 3 * lane + 3)
                    entries = matrix[block] if degree == 1 else matrix[block, block].toarray()
                    where = f"{program.formula(program.rows[lane % 3])} at {point}, in {route} of {lanes} terms"
                    may_fail = route == "code" and program.code_may_fail and k > 0
                    assert_exact(entries, exact[lane % 3][degree - 1], where, may_fail)
    return derivatives[-1]


@pytest.mark.parametrize("seed", range(15))
def test_a_sum_of_few_and_of_many_terms(seed):
    program = random_program(seed + 100)
    assert not element_groups(check_sum(program, 3))
    large = check_sum(program, 2100, in_code=True)
    assert element_groups(large) or not large.pattern.nnz


# Each size threshold, with a value below and a value above the sizes in the test.
THRESHOLDS = [
    (elements, "LARGE", 100, 10**6),
    (elements, "_FEWEST_LANES", 2, 10**6),
    (elements, "_MOST_GROUPS", 1, 64),
    (elements, "_MOST_SHORT_GROUPS", 0, 64),
    (split_sums, "_LONG_SUM", 2, 127),
    (terms, "_LARGEST_CONE", 3, 2000),
    (simplification, "_SIMPLIFY_UP_TO", 0, 10**6),
    (evaluator, "LARGE", 1, 10**6),
    (loops, "_MOST_COMPILED_OPERATIONS", 0, 2000),
    (loops, "_COMPILING_MILLISECONDS", -(10**6), 10**6),
]


@pytest.mark.parametrize(("seed", "threshold"), list(enumerate(THRESHOLDS)), ids=[name for _, name, *_ in THRESHOLDS])
def test_both_sides_of_each_threshold(seed, threshold, monkeypatch):
    module, name, *values = threshold
    monkeypatch.setattr(elements, "LARGE", 100)
    program = random_program(seed + 200)
    for value in values:
        monkeypatch.setattr(module, name, value)
        check_sum(program, 120)
