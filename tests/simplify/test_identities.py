"""The laws of powers and the trigonometric identities save operations, and change no number."""

import numpy as np
import pytest
import sympy

import schurad as sa
from tests.support import assert_close, complex_step, run_as_python, run_python

SYMPY_NAMES = {name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos")}


@pytest.mark.parametrize("order", ["auto", "best"])
@pytest.mark.parametrize(
    ("formula", "wrt", "points"),
    [
        ("top*c^n/(k^n + c^n)", "top k", [{"top": 2, "k": 3, "c": c, "n": 2} for c in (0, 1.5)]),
        ("(a*x^r + y^r)^(1/r)", "x y", [{"a": 2, "x": x, "y": 3, "r": r} for x, r in [(0, 2), (-1, 3), (0.5, -1)]]),
        ("x^p*y^q", "x y", [{"x": x, "y": y, "p": 2, "q": 3} for x, y in [(0, 0), (0, 1), (-2, -1)]]),
        ("log(x*y)*exp(x)*exp(-y)", "x y", [{"x": -2, "y": -3}, {"x": 1, "y": 2}]),
        ("(x*cos(a))^2 + (x*sin(a))^2 + x*(sin(a)*cos(b) - cos(a)*sin(b))", "x a b", [{"x": 2, "a": 1, "b": 0.3}]),
    ],
)
def test_awkward_points_stay_right(formula, wrt, points, order):
    H = sa.hessian(formula, wrt, order=order)
    for point in points:
        symbols = {name: sympy.Symbol(name) if name in H.variables else sympy.S(v) for name, v in point.items()}
        exact = sympy.hessian(run_as_python(formula, symbols, SYMPY_NAMES), [symbols[name] for name in H.variables])
        expected = np.array(exact.subs({symbols[name]: point[name] for name in H.variables}), float)
        arguments = [point[name] for name in H.variables], *(point[name] for name in H.parameters)
        assert_close(H.dense(point), expected)
        assert_close(run_python(H.code("python"), *arguments), expected)


def test_a_power_is_taken_once():
    assert sa.hessian("(t/s)^k + log(s)", "s").operations["pow"] == 1


def test_a_six_joint_arm():
    twists = np.array([1, 0, 0, 1, -1, 0]) * np.pi / 2
    lengths, offsets = [0, -0.425, -0.392, 0, 0, 0], [0.089, 0, 0, 0.109, 0.095, 0.082]

    def hand(q):
        frame = np.eye(4)
        for angle, twist, a, d in zip(q, twists, lengths, offsets, strict=True):
            c, s, u, w = np.cos(angle), np.sin(angle), np.cos(twist), np.sin(twist)
            frame = frame @ np.array([[c, -s * u, s * w, a * c], [s, c * u, -c * w, a * s], [0, w, u, d], [0, 0, 0, 1]])
        return frame[:3, 3]

    q = np.random.default_rng(0).normal(size=6)
    J = sa.jacobian(hand, q, order="best")
    assert J.operations.total() <= 60
    assert_close(J.dense(q), np.transpose([complex_step(hand, q, e) for e in np.eye(6)]), 1e-14)
