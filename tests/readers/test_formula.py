"""Reading formula text."""

import contextlib
import random
import re
from pathlib import Path

import numpy as np
import pytest
import sympy

import schurad as sa
from schurad.readers.spellings import CALLABLE, MODULES
from tests.support import run_as_python

x, y = sympy.symbols("x y", real=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^-x*y", 2**-x * y),
        ("x**y^2", x ** (y**2)),
        ("x/y/2 - x - -y", x / y / 2 - x + y),
        ("0.1*x + 1e-30*y + pi*x*y", x / 10 + y / 10**30 + sympy.pi * x * y),
        ("602214076000000000000000*x/3", 602214076000000000000000 * x / 3),
        ("\ufeff# a comment; with a semicolon\r\nu = (x +\r\n  y)  # more\r\n\r\nf = u^3;", (x + y) ** 3),
        ("f(x, y) = +x*y", x * y),
        ("a = 2; b = a^3; b*x", 8 * x),
    ],
)
def test_reading(text, expected):
    difference = sa.gradient(text, "x y").to_sympy() - sympy.Matrix([expected.diff(x), expected.diff(y)])
    assert sympy.simplify(difference).is_zero_matrix


@pytest.mark.parametrize(
    ("pasted", "clean"),
    [
        ("−x – y × 2·x ⋅ y ÷ 3", "-x - y*2*x*y/3"),
        ("-x² + y⁻¹*x¹⁰ + (x + y)³ + 2^x²", "-x^2 + y^-1*x^10 + (x + y)^3 + 2^(x^2)"),
        ("6.02×10²³*x + 2·10⁻³*y + 1e−3*x*y + 1_000*y^2", "6.02e23*x + 0.002*y + 0.001*x*y + 1000*y^2"),
        ("θ*π*√(x₁) + ∛(λ)", "θ*pi*sqrt(x1) + cbrt(λ)"),
        ("µ*μ + e\u0301*é", "µ^2 + é^2"),
        ("𝑠𝑖𝑛\u2061(𝑥)\u2062𝜃 ＋ （ｙ）²", "sin(x)*θ + y^2"),
        ("ln(x) + arctan(y) + arctan2(x, y) + Max(x, Abs(y))", "log(x) + atan(y) + atan2(x, y) + max(x, abs(y))"),
        ("log10(x) + sec(y)*cot(x) + square(y)", "log(x)/log(10) + 1/cos(y)*(1/tan(x)) + y^2"),
        ("np.sin(np.pi*x) + math.e**y + std::pow(x, y)", "sin(pi*x) + exp(1)^y + x^y"),
        ("scipy.special.expit(x)*math.gamma(y)", "sigmoid(x)*tgamma(y)"),
        ("x.^2 .* y./x + 2.*x", "x^2*y/x + 2*x"),
        ("where(x ≤ y, x, y^2)*(x ≠ 1)", "where(x <= y, x, y^2)*(x != 1)"),
        ("\ufeffu := x\xa0+\r\n  y  # a note\u2028f(x, y) = u \\\r\n * u\u200b\r", "(x + y)^2"),
        ("u = x*y\n-u", "-x*y"),
        ("max(0,1,x)*power + sec", "max(0, 1, x)*power + sec"),
    ],
)
def test_pasted_formulas_give_the_clean_result(pasted, clean):
    actual, expected = sa.gradient(pasted), sa.gradient(clean)
    point = [1.3, 0.7, 2.1][: len(expected.variables)]
    assert actual.variables == expected.variables and actual(point) == pytest.approx(expected(point), rel=1e-14)


def test_wrt_is_spelt_like_the_formula():
    gradient = sa.gradient("µ*x₁^2", "μ x₁")
    assert (gradient.variables, gradient.parameters, gradient([2, 3]).tolist()) == (("µ", "x1"), (), [9, 12])
    assert sa.gradient("tgamma(x)")([1]) == pytest.approx([-float(sympy.EulerGamma)])


@pytest.mark.parametrize(
    ("text", "way_round"),
    [
        ("x*9^9^9^9", "exp and log"),
        ("x*1e999999999999", "rescale"),
        ("x*" + "7" * 5000, "Round it"),
        ("a0 = 3;" + "".join(f"a{k + 1} = a{k}*a{k};" for k in range(60)) + "x*a60", "logarithms"),
        ("x" * 5000, "operator missing"),
        ("x+" * 4_000_001, "Python function"),
    ],
    ids=range(6),
)
def test_limits_name_the_way_round(text, way_round):
    with pytest.raises(sa.SchuradError, match=way_round) as caught:
        sa.gradient(text)
    assert len(str(caught.value)) < 400


def test_nesting_and_long_decimals_have_no_limit_of_their_own():
    assert sa.gradient("(" * 20_000 + "-" * 20_000 + "x^2" + ")" * 20_000)([3]).tolist() == [6]
    decimals = [0.1234567890123 + k for k in range(3000)]
    assert sa.gradient("+".join(f"{c}*x" for c in decimals))([1]) == pytest.approx([sum(decimals)])


def test_the_page_names_every_function():
    page = (Path(__file__).parents[2] / "docs" / "formulas.md").read_text("utf-8")
    assert {*CALLABLE, *MODULES} <= set(" ".join(re.findall("`([^`\n]+)`", page)).split())


def random_formula(rng, depth):
    if not depth or rng.random() < 0.2:
        return rng.choice(["x", "y", "2", "0.5", "3e-1"])
    a, b = (random_formula(rng, depth - 1) for _ in range(2))
    return rng.choice([f"{a} + {b}", f"{a} - {b}", f"{a}*{b}", f"{a}/{b}", f"-{a}", f"({a})", f"({a})^2", f"sin({a})",
                       f"hypot({a}, {b})", f"y^-{rng.choice('x2')}^2*{a}"])  # fmt: skip


def test_precedence_is_pythons_in_any_spelling():
    rng, compared = random.Random(1), 0
    for _ in range(300):
        clean = random_formula(rng, 4)
        pasted = clean.replace(")^2", ")²").replace("sin", "np.sin").replace("*", rng.choice("×⋅*")).replace("-", "−")
        with contextlib.suppress(ZeroDivisionError), np.errstate(all="ignore"):
            if np.isfinite(expected := run_as_python(clean, {"x": 0.83, "y": 1.37})) and abs(expected) < 1e8:
                assert sa.gradient(f"z*({pasted})", "x y z")([0.83, 1.37, 1])[2] == pytest.approx(expected), pasted
                compared += 1
    assert compared > 250


def test_variables_and_parameters():
    assert sa.gradient("x10 + x2 + T + a_1 + lambda + E + θ").variables == ("E", "T", "a_1", "lambda", "x2", "x10", "θ")
    listed = sa.gradient("f(y, x, z) = b*x*y + a")
    assert (listed.variables, listed.parameters) == (("y", "x", "z"), ("a", "b"))
    assert sa.gradient("f(y, x) = x*y", "x").parameters == ("y",)
    assert sa.gradient("x*y", "y,x").variables == sa.gradient("x*y", [y, x]).variables == ("y", "x")


def test_comparisons_and_vectors():
    assert sa.jacobian("[(x > y)*x, (x >= y)*x, (x < y)*x, (x <= y)*x, (x == y)*x, (x != y)*x,]", "x").dense(
        [[1], [2], [3]], 2
    )[..., 0].tolist() == [[0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 1, 0], [1, 1, 0, 0, 0, 1]]
    assert sa.gradient("where(x - 1, 2*x, 3*x) + max(x, 5, -x)").dense([[1], [7]]).tolist() == [[3], [3]]


@pytest.mark.parametrize(
    ("text", "line", "column", "message"),
    [
        ("2x", 1, 2, r"write 2\*x"),
        ("sin x", 1, 1, r"Write sin\(x\)"),
        ("u = x\nf = u + * y", 2, 9, "expected a number"),
        ("x + (y", 1, 5, "never closed"),
        ("x + y)", 1, 6, "no matching"),
        ("sine(x)", 1, 1, "Did you mean 'sin'"),
        ("LN(x)", 1, 1, "Did you mean 'ln'"),
        ("1/2x", 1, 4, r"/\(2\*x\) or /2\*x"),
        ("(x + 1)(x - 1)", 1, 8, r"\(...\)\*\(...\)"),
        ("2·πr", 1, 3, r"write π\*r"),
        ("ln θ", 1, 1, r"Write ln\(θ\)"),
        ("√x + 1", 1, 1, r"Write √\(x\)"),
        ("sin²(x)", 1, 1, r"Write sin\(x\)\^2"),
        ("sec^2(x)", 1, 1, r"Write sec\(x\)\^2"),
        ("tan⁻¹(x)", 1, 1, r"atan\(x\) for the inverse"),
        ("gamma(x)", 1, 1, "tgamma"),
        ("sec = 2; sec(x)", 1, 10, "a variable here"),
        ("x²^3", 1, 3, "needs brackets"),
        ("x²⁺¹", 1, 2, "one whole number"),
        ("x³⁻¹", 1, 2, "one whole number"),
        ("x² ³", 1, 2, "one whole number"),
        ("x²·⁵", 1, 2, "one whole number"),
        ("x¹/²", 1, 2, "one whole number"),
        ("10⁻³x", 1, 5, r"\^\(-3\*x\) or \^-3\*x"),
        ("1/-2x", 1, 5, r"/\(-2\*x\) or /-2\*x"),
        ("-2x", 1, 3, r"write 2\*x"),
        ("2*ℯ^x", 1, 3, "Euler's number"),
        ("mod(x, 2)", 1, 1, "no function 'mod'. For a product"),
        ("eˣ", 1, 2, "For a power"),
        ("½*x", 1, 1, r"Write \(1/2\)"),
        ("|x|", 1, 1, r"abs\(x\)"),
        ("x^{2}", 1, 3, "For grouping"),
        (r"\frac{x}{2}", 1, 1, "LaTeX"),
        ("np.cumsum(x)", 1, 1, "np.cumsum is not"),
        ("np.power*x", 1, 1, "np.power is not"),
        ("2·5*x", 1, 2, "decimal point or a product"),
        ("1,000*x", 1, 2, "1.000, or 1000"),
        ("1 000*x", 1, 3, "no spaces"),
        ("sin(0,5*x)", 1, 1, "write 0.5"),
        ("max(x, 0,5)", 1, 9, "Write 0.5, or 0, 5"),
        ("[0,5*x, y]", 1, 3, "decimal comma"),
        ("[x,1,05]", 1, 5, "decimal comma"),
        ("f = x*y\n  + y", 2, 3, "continue the line before"),
        ("x*1e-400", 1, 2, "too small"),
        ("log(x, 2)", 1, 1, "takes 1 argument, not 2"),
        ("1,5*x", 1, 2, "Decimals take a point"),
        ("x $ y", 1, 3, "cannot stand"),
        ("u = x; u = y; u", 1, 8, "already names a line"),
        ("x = x + 1", 1, 1, "already in use"),
        ("x*y; x", 1, 1, "only the last line"),
        ("0 < x < 1", 1, 7, "cannot be chained"),
        ("x + y = 3", 1, 7, "one name"),
        ("x/(1 - 1)", 1, 2, "divides by zero"),
        ("x*9^9^9^9", 1, 6, "digits"),
        ("x*1e400", 1, 2, "too large"),
        ("x +", 1, 4, "the line ends"),
        ("__import__('os')", 1, 1, "no function"),
    ],
)
def test_errors_point_at_the_column(text, line, column, message):
    with pytest.raises(sa.SchuradError, match=message) as caught:
        sa.jacobian(text)
    heading, _, mark = str(caught.value).splitlines()
    assert heading.startswith(f"Line {line}, column {column}:") and mark == " " * (column + 1) + "^"


@pytest.mark.parametrize(("wrt", "message"), [("x x", "more than once"), ("u", "names a line"), ([1.0], "neither")])
def test_bad_wrt(wrt, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.gradient("u = x*y; u*u", wrt)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_our_error_escapes():
    rng, read = random.Random(0), 0
    pieces = [*"xy0129()[],;=<>+-*/^.# \n\0é²", "sin(", "max(", "where(", "pi", "1e9", "f(x)=", "u=", "x", "y"]
    pieces += [*"−×·⁻¹₁π√½ˣ\\_:\r\u2028\u0301\ud800٣", "np.", "e", "ln", "log2(", "sec", "x", "y", "x", "y", "*", "+"]
    for _ in range(12_000):
        with contextlib.suppress(sa.SchuradError):
            jacobian = sa.jacobian("".join(rng.choices(pieces, k=rng.randint(0, 8))))
            jacobian.dense([0.5] * len(jacobian.variables), *[2.0] * len(jacobian.parameters))
            str(jacobian)
            read += 1
    assert read > 300
