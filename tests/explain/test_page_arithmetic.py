"""The page's own arithmetic against Python's. What is compared is what the reader sees, read back from the MathML."""

import random

import numpy as np
import pytest
import sympy

import schurad as sa
from tests.browser import choose, last_frame, texts
from tests.explain.test_lesson import BLOCKS, LION
from tests.support import rational_program

LONG = "a=x*y; b=sin(a); c=a+b; d=c/x; e=d*b; g=exp(e/9); h=g*sqrt(c); m=h-y; n=m*d; p=n^2; "


def shuffled(items, seed):
    return random.Random(seed).sample(list(items), len(items))


def line_values(program, point):
    values = dict(point)
    for line in sa.extended_jacobian(program).eliminate().text().split("The chain rule")[0].splitlines():
        if " = " in line:
            name, formula = line.split(" = ")
            values[name.strip()] = sympy.sympify(formula, values)
    return values


def check_orders(page, system, names, expected, exact, seeds=range(3)):
    for seed in seeds:
        order = shuffled(system.pivots, seed)
        page.evaluate("document.querySelector('[data-action=reset]').click()")
        choose(page, order)
        ((_, _, shown),) = last_frame(page, names)
        assert f"Done · {system.eliminate(order).multiplications} mul" in page.inner_text(".count")
        if exact:
            assert sympy.Matrix(shown) == expected, order
        else:
            np.testing.assert_allclose(np.array(shown, float), np.array(expected, float), rtol=2e-5, atol=1e-9)


@pytest.mark.parametrize("seed", [1, 2, 4, 7, 10, 11])
def test_random_programs_in_any_order_in_symbols_and_in_fractions(visit, seed):
    text, symbols, outputs = rational_program(seed, vector=seed % 2)
    point = {x: sympy.Rational(k + 2, 3) for k, x in enumerate(symbols)}
    if seed % 2:
        system, expected = sa.extended_jacobian(text, symbols), sympy.Matrix(outputs).jacobian(symbols)
    else:
        system, expected = sa.gradient_system(text, symbols), sympy.hessian(outputs[0], symbols)
    names = line_values(text, {str(x): value for x, value in point.items()})
    for at in (None, point):
        check_orders(visit(system.eliminate().html(at)), system, names, expected.xreplace(point), exact=True)


@pytest.mark.parametrize(
    ("system", "ending"),
    [
        (lambda f: sa.extended_jacobian(f), "[p*a, 3*2^d*n]"),
        (lambda f: sa.gradient_system(f), "p*a"),
        (lambda f: sa.gradient_system(f).unsymmetric(), "p*a"),
    ],
    ids=["jacobian", "hessian", "unsymmetric"],
)
def test_more_than_eight_pivots_keep_their_values(visit, system, ending):
    system, point = system(LONG + ending), {"x": 0.75, "y": 1.25}
    elimination, names = (
        system.eliminate(),
        line_values(LONG + ending, {"x": sympy.Float(0.75), "y": sympy.Float(1.25)}),
    )
    assert len(system.pivots) > 8
    for at in (None, point):
        page = visit(elimination.html(at))
        check_orders(page, system, names, elimination.result.dense(point), exact=False, seeds=range(2))
        assert "∗" not in page.inner_text("body")


def test_every_line_of_working_is_the_one_that_python_writes(visit):
    system = sa.gradient_system("a = x*y; b = a^2; c = a/b; d = c - x; d*d*y")
    order, working = ["c", "a", "d", "v1", "b"], []
    for given in (order, "forward"):
        page, frames = visit(system.eliminate(given).html([2, 3])), []
        for label in order:
            choose(page, [label])
            marks = page.eval_on_selector_all(
                ".panels td[data-mark]", "all => all.map(e => [e.dataset.ends, e.dataset.mark])"
            )
            frames.append((page.text_content(".working"), marks))
        working.append(frames)
    for in_python, in_page in zip(*working, strict=True):
        assert in_page == in_python


def test_a_vertex_may_be_chosen_after_edge_and_face_moves(visit):
    system = sa.System.from_edges(LION)
    for moves in ("edge", "face"):
        page = visit(system.search(moves).html())
        page.keyboard.press("ArrowRight")
        choose(page, [3])
        assert sympy.Matrix(last_frame(page, {})[0][2]) == system.eliminate().result.to_sympy()


def test_a_branch_not_taken_cancels_nan(visit):
    system = sa.gradient_system("where(x > 0, sqrt(x)*y, x^2*y)")
    check_orders(visit(system.eliminate().html([-1, 3])), system, {}, sympy.Matrix([[6, -2], [-2, 0]]), exact=True)


def test_a_number_beyond_doubles_is_refused_and_not_rounded_to_zero(visit):
    page = visit(
        sa.extended_jacobian("a = exp(x); b = exp(y)*a; c = exp(z)*b; exp(-2*z)*c")
        .eliminate("reverse")
        .html([-460, -460, 1])
    )
    choose(page, ["v1"])
    assert "too small for the page" in page.inner_text(".readout")


def test_dense_blocks_cost_by_their_sizes(visit):
    system = sa.System.from_edges([*BLOCKS, ("y", "z", [[1, 2]])])
    page = visit(system.eliminate(["u", "y"]).html())
    choose(page, ["y", "u"])
    assert f"{system.eliminate(['y', 'u']).multiplications} multiplications · optimal" in page.inner_text(".count")


def check_factors(page, matrix, names, tolerance=0):
    (rows, _, lower), (_, columns, upper) = last_frame(page, names)
    rows, columns = list(map(int, rows)), list(map(int, columns))
    assert sympy.Matrix(lower).is_lower and sympy.Matrix(upper).is_upper
    assert (sympy.Matrix(lower) * sympy.Matrix(upper) - matrix[rows, columns]).norm().evalf(30, chop=1e-25) <= tolerance
    return rows, columns


@pytest.mark.parametrize("kind", ["fractions", "floats", "symbols", "roots"])
def test_a_matrix_in_any_order(visit, kind):
    rng, size = np.random.default_rng(3), 4 if kind in ("symbols", "roots") else 9
    matrix = sympy.Matrix(
        rng.integers(-3, 4, (size, size)) * (rng.random((size, size)) < 0.6) + 11 * np.eye(size, dtype=int)
    )
    a, b = sympy.symbols("a b") if kind != "roots" else (sympy.sqrt(2), sympy.sqrt(3))
    if size == 4:
        matrix += sympy.Matrix(4, 4, lambda i, j: [a, 0, b * a, 1 / b][(i + 2 * j) % 4])
    system, point = (
        sa.matrix_system(np.array(matrix, float) / 7 if kind == "floats" else matrix),
        {"a": sympy.S(2) / 7, "b": sympy.S(5)},
    )
    page, order = visit(system.eliminate("forward").html()), shuffled(range(size), 1)
    choose(page, order)
    expected = matrix / 7 if kind == "floats" else matrix.subs(point)
    assert check_factors(page, expected, point, 1e-4 if kind == "floats" else 0) == (order, order)
    assert f"{system.eliminate(order).multiplications} multiplications" in page.inner_text(".count")


def test_any_entry_may_be_the_pivot_where_rows_are_exchanged(visit):
    matrix = sympy.Matrix([[0, 1, 2, 1], [1, 2, 3, 0], [1, 3, 5, 1]])
    page = visit(sa.matrix_system(matrix).eliminate("forward").html())
    check_factors(page, matrix, {})
    page.get_by_role("button", name="Start again").click()
    page.locator("td[data-ends='2 5']").click()
    rows, columns = check_factors(page, matrix, {})
    assert rows[0] == columns[0] == 2 and "Done" in page.inner_text(".count")


@pytest.mark.parametrize(
    "text", ["5 1 1; 1 1 1; 1 1 1+1-1", "5 1 0; 1 a+1 a^2-1; 1 1/(a-1) 1", "5 1 0; 1 1 sin(a); 1 sin(a) 1-cos(a)^2"]
)
def test_a_pivot_that_has_cancelled_is_refused_with_the_reason(visit, text):
    page = visit(sa.matrix_system(text).eliminate("forward").html())
    choose(page, [1, 2])
    assert "is zero" in page.inner_text(".readout") and page.inner_text(".count").startswith("Step 1")


def test_a_kink_is_not_taken_for_zero(visit):
    page = visit(sa.matrix_system("5 1 0; 1 1 1; 1 a abs(a)").eliminate("forward").html())
    choose(page, [1, 2])
    assert page.inner_text(".count").startswith("Step 2")


def random_blocks(names):
    rng = np.random.default_rng(0)
    return {name: sympy.ImmutableMatrix(rng.integers(-4, 5, (2, 2)) + 9 * np.eye(2, dtype=int)) for name in names}


def test_blocks_of_a_matrix_keep_their_order(visit):
    values, zero = random_blocks("ABCDEFGHJKLMN"), sympy.ZeroMatrix(2, 2)
    layout = ["AB...", "CDE..", ".FGH.", "..JKL", "...MN"]
    system = sa.matrix_system(
        sympy.BlockMatrix([[zero if c == "." else sympy.MatrixSymbol(c, 2, 2) for c in row] for row in layout]),
        keep=[4],
    )
    page = visit(system.eliminate("forward").html())
    choose(page, [2, 3, 0, 1])
    whole = sympy.BlockMatrix([[values.get(c, sympy.zeros(2)) for c in row] for row in layout]).as_explicit()
    assert last_frame(page, values)[0][2] == [[whole.inv()[8:, 8:].inv()]]


def test_many_array_pivots_are_multiplied_and_transposed_in_the_page(visit):
    values = random_blocks("ABCD")
    lines = "a = A@x; b = B@a; c = C@b; d = D@c; e = A@d; g = B@e; h = C@g; m = D@h; p = A@m; f(x) = p'@b"
    system = sa.gradient_system(f"A, B, C, D: [n, n]; x: [n]; {lines}", level="array")
    A, B, C, D = values.values()
    half = (A * D * C * B * A * D * C * B * A).T * B * A
    for sized, unit in ((system, "block products"), (system.bind(n=2), "flops are counted only in the given order")):
        page = visit(sized.eliminate("reverse").html())
        choose(page, shuffled(system.pivots, 0))
        assert last_frame(page, values | {"transpose": lambda m: m.T})[0][2] == [[half + half.T]]
        assert unit in page.inner_text(".count")


def test_a_product_of_numbers_and_eulers_number_read_as_they_should(visit):
    page = visit(sa.extended_jacobian("e = x*y; b = e + x; f = 3*2^x*exp(b)", level="statement").eliminate().html())
    statement = texts(page, ".lines li")[2].replace(" ", "")
    assert statement == "f=3*(2)**(x)exp(b)"
