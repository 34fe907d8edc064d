"""Worked examples from the literature."""

import itertools

import sympy

import schurad as sa

x, x1, x2, x3 = sympy.symbols("x x1 x2 x3", real=True)


def test_x_to_the_4x():
    """Wang, Pothen and Hovland, "Second Order Reverse Mode of AD: A Vertex Elimination Perspective", slides (2016)."""
    text = "v1 = x*x; v2 = pow(v1, 2); v3 = pow(v2, x)"
    positive = sympy.Symbol("x", positive=True)
    first, second = sa.extended_jacobian(text), sa.gradient_system(text)
    assert first.to_sympy()[1:, :3] == sympy.Matrix(
        [[2 * x, -1, 0], [0, 2 * x**2, -1], [(x**4) ** x * sympy.log(x**4), 0, x * (x**4) ** (x - 1)]]
    )
    for order in itertools.permutations(["v1", "v2"]):
        for degree, system in enumerate((first, second), 1):
            result = system.eliminate(order).result.to_sympy()[0].subs(x, positive)
            assert sympy.simplify(result - (positive ** (4 * positive)).diff(positive, degree)) == 0


def test_sine_times_sum():
    """Gower and Mello, "Calculating Hessian matrices", slides (2020): the gradient graph of sin(x₁)(x₁ + x₂)."""
    system = sa.gradient_system("v1 = sin(x1); v2 = x1 + x2; v3 = v1*v2")
    sin, cos = sympy.sin(x1), sympy.cos(x1)
    assert system.block("Y") == sympy.Matrix([[0, 1], [1, 0]])  # the nonlinear edge between v1 and v2
    assert system.block("X") == sympy.diag(-sin * (x1 + x2), 0)  # the loop at x1
    for order in ("forward", "reverse"):
        result = system.eliminate(order).result.to_sympy()
        assert (result - sympy.Matrix([[2 * cos - (x1 + x2) * sin, cos], [cos, 0]])).expand().is_zero_matrix


def test_triple_product():
    """The same slides: the example of edge pushing, whose Hessian has an empty diagonal."""
    text = "v1 = x1 + 1; v2 = x2 + 1; v3 = x3 + 1; v4 = v1*v2; v5 = 3*v3; v6 = v4*v5"
    hessian = sa.hessian(text, order="reverse")
    expected = 3 * sympy.Matrix([[0, x3 + 1, x2 + 1], [x3 + 1, 0, x1 + 1], [x2 + 1, x1 + 1, 0]])
    assert (hessian.to_sympy() - expected).expand().is_zero_matrix
    assert hessian.pattern.toarray().tolist() == [[False, True, True], [True, False, True], [True, True, False]]
