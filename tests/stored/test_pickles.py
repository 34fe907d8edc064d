"""Pickles come back whole, hold only plain data, and carry their format."""

import copy
import io
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad import stored
from tests.graphs import LION, with_fractions

DERIVATIVES = [
    (sa.hessian("[p*x^2*y, where(x > 0, sin(x), 1e30*y)]", "x y", lower=True).bind(p=2), ([1, 2], [3, 4])),
    (sa.derivative(lambda x, k: np.prod(x**k), np.zeros(2), args=(3,), degree=3), ([1, 2], 3)),
    (sa.derivative("x*y*pi", degree=1), ([1, 2],)),
    (sa.gradient_system("sin(x*y)*x").eliminate("forward").result, ([1, 2],)),
    (sa.extended_jacobian("u = x*y; [sin(u), u*x]").eliminate("edge_markowitz").result, ([1, 2],)),
]
SYSTEMS = {
    "C": lambda: sa.extended_jacobian("u = x*y; w = u; f = p*u*sin(u)", "x y"),
    "H of a vector": lambda: sa.gradient_system("u = x*y; [u*sin(u), max(u, x)]"),
    "statements": lambda: sa.gradient_system("a = sin(x)*y; b = a*a + x; f = exp(a + b)", level="statement"),
    "unsymmetric": lambda: sa.gradient_system("u = x*y; f = u*sin(u)").unsymmetric(),
    "NumPy": lambda: sa.extended_jacobian(lambda x, a: np.tanh(a * x) * x[::-1], np.zeros(2), args=(np.ones(2),)),
    "undefined": lambda: sa.gradient_system(sympy.Function("V")(sympy.Symbol("x") ** 2)),
    "graph": lambda: sa.System.from_edges([("x", "u", "2*x"), ("u", (0, 1)), ("x", (0, 1), Fraction(1, 3))]),
    "blocks": lambda: sa.System.from_edges([(0, 1, [[1, 2], [3, 4]]), (1, 2)], outputs=[2, 1]),
}


def twin_of(item):
    """Unpickle a pickle of the item, and refuse any name in it that could move."""

    class Strict(pickle.Unpickler):
        def find_class(self, module, name):
            assert not module.startswith("schurad") or (module, name) == ("schurad.stored", "restore")
            return super().find_class(module, name)

    return Strict(io.BytesIO(pickle.dumps(item))).load()


@pytest.mark.parametrize(("derivative", "point"), DERIVATIVES)
def test_derivatives(derivative, point):
    twin = twin_of(twin_of(derivative))
    assert np.array_equal(twin.values(*point), derivative.values(*point))
    assert (str(twin), twin.parameters) == (str(derivative), derivative.parameters)
    assert type(twin.pattern) is type(derivative.pattern)


@pytest.mark.parametrize("kind", SYSTEMS)
def test_systems(kind):
    system = SYSTEMS[kind]()
    twin = twin_of(system)
    assert (repr(twin), twin.labels, twin.pivots) == (repr(system), system.labels, system.pivots)
    assert twin.to_sympy() == system.to_sympy()
    assert twin.eliminate("reverse").steps == system.eliminate("reverse").steps
    assert twin.eliminate().result.to_sympy() == system.eliminate().result.to_sympy()
    assert len(pickle.dumps(twin_of(twin))) == len(pickle.dumps(twin))


@pytest.mark.parametrize("moves", ["vertex", "edge", "face"])
def test_eliminations_keep_their_order_and_their_proof(moves):
    found = sa.System.from_edges(with_fractions(LION, 0)).search(moves, seconds=30)
    twin = twin_of(found)
    assert repr(twin) == repr(found) and "optimal" in repr(twin)
    assert (twin.order, twin.additions, twin.fill, twin.steps) == (
        found.order,
        found.additions,
        found.fill,
        found.steps,
    )
    assert twin.result.to_sympy() == found.result.to_sympy()


def test_eliminations_share_one_stored_system():
    system = sa.extended_jacobian(lambda x: np.sum(np.sin(x[1:] * x[:-1])), np.zeros(300))
    eliminations = [system.eliminate("reverse") for _ in range(5)]
    steps = 4 * len(system.pivots)  # bytes
    assert len(pickle.dumps([system, *eliminations])) < len(pickle.dumps(system)) + 5 * (steps + 300)
    twin, first = twin_of((system, eliminations[0]))
    assert twin.compare([first]).best is first


def test_comparisons():
    table = sa.System.from_edges(with_fractions(LION, 0)).compare(["forward", "edge_markowitz"], at=[1, 2])
    twin = twin_of(table)
    assert (repr(twin), twin.to_json()) == (repr(table), table.to_json())


def test_copies():
    system = SYSTEMS["C"]()
    assert copy.deepcopy(system).to_sympy() == copy.copy(system).to_sympy() == system.to_sympy()


@pytest.mark.parametrize("make", [lambda: DERIVATIVES[0][0], SYSTEMS["C"], lambda: SYSTEMS["C"]().eliminate()])
def test_a_later_format_is_refused(make):
    item = make()
    restore, (data,) = item.__reduce__()
    assert data["format"] == stored.FORMAT
    with pytest.raises(sa.SchuradError, match="Upgrade"):
        restore(data | {"format": stored.FORMAT + 1})
