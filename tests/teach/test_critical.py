"""`schurad critical` finds what Newton's method finds, agrees with eigenvalues, and claims only what it proves."""

import functools
import itertools
import os
import random
import re
import xml.dom.minidom

import numpy as np
import psutil
import pytest
import sympy
from click.testing import CliRunner

from schurad import SchuradError
from schurad.cli import main
from schurad.cli.critical import _value_texts
from schurad.teach.critical.exact import decimal, sign
from schurad.teach.critical.formula import read
from schurad.teach.critical.lesson import drafts
from schurad.teach.critical.search import PointSearch
from schurad.teach.time_limit import last_in_time

COMPLETE = "the equations have been solved completely"
x, y, z = sympy.symbols("x y z", real=True)


def searched(formula):
    search = PointSearch(read(formula, None, {})[0])
    list(search.run())
    return search


def verdicts(search):
    return {", ".join(map(str, point.coordinates)): test.verdict for point, test in search.tests.items()}


def lesson(formula, at="", format_name="text"):
    """Return the last draft, made in this process, with single spaces for all white space."""
    *_, last = drafts(formula, None, _value_texts((at,)), format_name)
    return " ".join(getattr(last, format_name)().split())


def in_floats(values):
    return np.array([float(decimal(value) or 0) for value in np.ravel(values)]).reshape(np.shape(values))


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("x^3 + y^3 - 3*x*y", {"0, 0": "saddle", "1, 1": "minimum"}),
        ("0.1*x - 0.3*x^2", {"1/6": "maximum"}),
        ("x^3", {"0": "anything"}),
        ("-x^2 - y^4", {"0, 0": "not a minimum"}),
        ("x^2 - y^2 + z^4", {"0, 0, 0": "saddle"}),
        ("(x^2 + y^2)^2", {"0, 0": "anything"}),
        ("((x - 3)^2 + y^2)^2", {"3, 0": "anything"}),
        ("exp(x) + y", {}),
        ("x^2/x + x^2/2 - x", {}),  # 0 is outside the domain, which SymPy forgets
        ("exp(log(x)) + x^2", {}),
        ("log(x) - x^2/8", {"2": "maximum"}),
        ("x*y + 1/x + 1/y", {"1, 1": "minimum"}),
        ("x*exp(-x^2/2 - y^2)", {"1, 0": "maximum", "-1, 0": "minimum"}),
        ("x^x", {"exp(-1)": "minimum"}),
        ("sqrt(x^2 + 9) - x/2", {"sqrt(3)": "minimum"}),  # squaring brings in the other root
        ("x + 2*sin(x)", {"2*pi*n + 2*pi/3": "maximum", "2*pi*n - 2*pi/3": "minimum"}),
        ("2*x + sin(x)", {}),
        ("x^2*y^2", {"0, y": "not a maximum", "x, 0": "not a maximum"}),
        ("(x - y)^2", {"x, x": "not a maximum"}),
        ("(x*y - 1)^2", {"0, 0": "saddle", "x, 1/x": "not a maximum"}),
        ("where(x > 0, abs(log(x)), x^2 + 4*x)", {"-2": "minimum"}),
        ("max(x^2, 8 - (x - 2)^2)", {"2": "maximum"}),
        ("x: [2]; f(x) = x'@x - sum(x)", {"1/2, 1/2": "minimum"}),
        ("f(x) = x^3 - 3*a*x", {"sqrt(a)": "minimum", "-sqrt(a)": "maximum"}),
        ("x^2*(exp(1/10^200) - 1) - y^2", {"0, 0": "saddle"}),
    ],
)
def test_complete_lists(formula, expected):
    search = searched(formula)
    assert (verdicts(search), search.gaps) == (expected, [])


def newton_points(f, variables):
    """Return the critical points that Newton's method reaches from many starts, and the Hessian as a function."""
    gradient = sympy.lambdify([variables], [f.diff(v) for v in variables])
    hessian = sympy.lambdify([variables], sympy.hessian(f, variables))
    found = []
    for point in np.random.default_rng(0).normal(0, 3, (40, len(variables))):
        for _ in range(30):
            step = np.linalg.lstsq(hessian(point), gradient(point))[0]
            point = point - step
            if abs(step).max() < 1e-11 and np.allclose(gradient(point), 0) and np.linalg.cond(hessian(point)) < 1e6:
                found.append(point)
                break
    return found, gradient, hessian


def check_against_floats(f, variables):
    search = searched(str(f))
    assert not search.gaps and not any(point.free for point in search.tests)
    found, gradient, hessian = newton_points(f, variables)
    points = [in_floats(point.coordinates) for point in search.tests]
    assert all(any(np.allclose(point, other) for other in points) for point in found)
    assert not any(np.allclose(a, b) for a, b in itertools.combinations(points, 2))
    for point, test in zip(points, search.tests.values(), strict=True):
        assert np.allclose(gradient(point), 0, atol=1e-7)
        assert sorted(test.signs) == np.sign(np.linalg.eigvalsh(hessian(point)).round(8)).tolist()
        lower, d = in_floats(test.lower), in_floats(test.d)
        assert np.allclose(lower @ d @ lower.T, hessian(point)[np.ix_(test.rows, test.rows)])
    return points


def random_polynomial(seed, variables, degree):
    rng = random.Random(seed)
    lower = sorted(sympy.itermonomials(variables, degree - 1), key=str)
    return sum(v**degree for v in variables) + sum(rng.randint(-4, 4) * term for term in rng.sample(lower, 5))


@pytest.mark.parametrize(("variables", "degree"), [((x,), 6), ((x, y), 3), ((x, y), 4), ((x, y, z), 3)], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_random_polynomials(seed, variables, degree):
    check_against_floats(random_polynomial(seed, variables, degree), variables)


@pytest.mark.parametrize(
    ("f", "count"),
    [
        (x**4 / 4 - 3 * x**2 / 2 + x + y**2, 3),  # the casus irreducibilis
        ((x**2 + y - 11) ** 2 + (x + y**2 - 7) ** 2, 9),  # Himmelblau's function
        ((x**3 - x - y) ** 2 + y**4 / 4 - y**2 / 2 - y, 3),  # several points with one y
    ],
)
def test_points_without_radicals(f, count):
    assert len(check_against_floats(f.expand(), (x, y))) == count


@pytest.mark.parametrize("seed", range(12))
def test_pivots_of_singular_and_hollow_hessians(seed):
    rng, variables = np.random.default_rng(seed), sympy.symbols("x:4", real=True)
    matrix = np.triu(rng.integers(-1, 2, (4, 4)), seed % 2)
    matrix += matrix.T
    search = PointSearch(read(str(variables @ matrix @ variables / 2), "x0 x1 x2 x3", {})[0])
    list(search.examine(sympy.Tuple(0, 0, 0, 0)))
    [test] = search.tests.values()
    assert sorted(test.signs) == np.sign(np.linalg.eigvalsh(matrix).round(8)).tolist()
    assert (test.lower @ test.d @ test.lower.T == matrix[np.ix_(test.rows, test.rows)]).all()


def test_a_hidden_zero_is_zero_and_a_tiny_number_is_not():
    hidden = sympy.sqrt(5 + 2 * sympy.sqrt(6)) - sympy.sqrt(2) - sympy.sqrt(3)
    assert sign(hidden) == 0 and sign(hidden - sympy.Rational(1, 10**150)) == -1
    assert sign(sympy.exp(sympy.Rational(1, 10**900)) - 1) != 0


@pytest.mark.parametrize(
    ("formula", "at", "phrases"),
    [
        ("x^3 + y^3 - 3*x*y", "", [COMPLETE, "2 x 2 pivot", "l(2,1) = (-3) / 6 = -1/2"]),
        ("x^2 + y^4", "", ["inconclusive (not a maximum)", "positive, zero"]),
        ("x^6/6 - x^2/2 - x", "", [COMPLETE, "x ~ 1.1673: local", "r1 ~ 1.1673 is the only real root of t**5 - t - 1"]),
        ("sin(x)*cos(y)", "", [COMPLETE, "8 families", "for all integer m, n: saddle point"]),
        ("(x^2 + y^2 - 1)^2", "", ["for all real x with 1 - x**2 >= 0: inconclusive"]),
        ("f(x, y) = a*x^2 + y^2", "", ["no others, provided that a != 0", "if 2*a < 0: saddle point"]),
        ("f(x, y) = a*x^2 - a*y^2", "", ["saddle point if a != 0"]),
        ("f(x, y) = a*x^2 + y^2", "a=0", ["for all real x: inconclusive"]),
        ("abs(x) + y^2", "", ["among the points that are examined", "Points where x = 0 are not examined"]),
        ("sqrt(x^2 + y^2)", "", ["Points where x**2 + y**2 = 0 are not examined"]),
        ("f(x) = 3", "", ["constant"]),
        ("sin(x)*cos(y)", "x=pi/2,y=0", ["local maximum", "Only this point"]),
        ("x^3 - 6*x", "x=sqrt(2)", ["local minimum"]),
        ("x^3 - 6*x", "x=1.414", ["is not a critical point", "taken as exact"]),
        ("abs(x)", "x=0", ["does not apply"]),
        ("x^2 + 0*log(x)", "x=0", ["does not apply"]),
        ("x: [2]; f(x) = x'@x - sum(x)", "x=[1/2, 0.5]", ["local minimum"]),
    ],
)
def test_wording(formula, at, phrases):
    text = lesson(formula, at)
    assert [phrase for phrase in phrases if phrase not in text] == [], text


@pytest.mark.parametrize("formula", ["lgamma(x)", "exp(x) + x^2/2", "(x^3 + y^3 - 3*x*y)^2", "sin(x) + cos(x)"])
def test_what_is_not_proved_complete_says_so(formula):
    text = lesson(formula)
    assert "may be" in text and "--at" in text and COMPLETE not in text and "no others" not in text


def test_every_draft_but_the_last_says_that_time_ran_out():
    *early, last = (" ".join(draft.text().split()) for draft in drafts("x^3 - 6*x", None, {}, "text"))
    assert early and all("time ran out" in text and COMPLETE not in text for text in early)
    assert "time ran out" not in last


@pytest.mark.parametrize(
    ("formula", "at", "message"),
    [
        ("[x, y]", "", "scalar function"),
        ("3", "", "no variables"),
        ("x: [n]; sum(x)", "", "size n"),
        ("V: function; V(x)", "", "definition"),
        ("x*y", "x=1", "no value for y"),
        ("x*y", "x=1,y=1,z=1", "lacks"),
        ("x*y", "x=1,x=1", "twice"),
        ("x*y", "x", "name=number"),
        ("x^2", "x=sqrt(-1)", "not a real number"),
        ("x^2", "x=y", "not a real number"),
        ("f(x) = x/a", "a=0", "no real derivatives"),
    ],
)
def test_errors(formula, at, message):
    with pytest.raises(SchuradError, match=message):
        lesson(formula, at)


def test_markup_is_well_formed_and_keeps_names_apart():
    formula = "f(r1, n) = r1^4/4 - r1^2 - r1/2 + a_b*cos(n)"
    body = lesson(formula, format_name="html").partition("</style>")[2].rpartition("</div>")[0]
    xml.dom.minidom.parseString(f"<div>{re.sub('<wbr>|&| data-cut', '', body)}</div>")
    assert "(r1, n) = (r2, 2*pi*m)" in lesson(formula)


def test_the_command_reads_a_leading_minus_and_writes_a_file(tmp_path):
    result = CliRunner().invoke(
        main, ["critical", "-x^2 - o", "--wrt", "x", "--seconds", "60", "-o", tmp_path / "a.tex"]
    )
    assert result.exit_code == 0 and "local maximum" in (tmp_path / "a.tex").read_text()


def test_an_error_in_the_second_process_is_a_message():
    result = CliRunner().invoke(main, ["critical", "-", "--seconds", "60"], input="[x, y]")
    assert result.exit_code == 2 and "scalar function" in result.stderr


def test_the_limit_interrupts_arithmetic_and_leaves_no_process():
    endless = functools.partial(map, pow, [2, 3, 3], [3, 2, 10**9])  # no signal could interrupt the last power
    before = set(psutil.Process(os.getpid()).children())
    assert last_in_time(endless, 0.5) == 9
    assert set(psutil.Process(os.getpid()).children()) <= before
