import functools
import itertools
import pickle

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import schurad as sa
from schurad.cli import main

worksheet = functools.cache(sa.worksheet)
sheets = pytest.mark.parametrize("case", list(itertools.product(range(4), (False, True))), ids=str)

AS_STUDENTS_WRITE = [
    *("2*u_2*(u_1+x_2)", "2u2(u1+x2)", "dy1/dx2 = 2*u2*(u1+x2)", "∂y₁/∂x₂ = 2u₂(u₁ + x₂)", "2 u1 u2 + 2 x2 u2"),
    *("$2u_{2}\\left(u_{1}+x_{2}\\right)$", "2x2(x1+x2)[x1+2x2]", "2·U2×(U1+X2).", r"\frac{4u_2^{2}}{2 x_2} + 2u2x2"),
    *(
        "2u2u1 + 2x2²u1",
        "2x2^2u1+2x2u1^2",
        "(u1+x2)2u2",
        "2u2(u1+x2)(sin^2(x1) + cos²(x1))",
        "y = 2(u2)(u1+x2) = 2u2(x1+2x2)",
    ),
]
OTHER_ANSWERS = [
    *(
        (2, text)
        for text in ("J = [8 4; 7 6; -2 -5]", "J=[[8,4],[7,6],[−2,−5]]", "(8 4; 7 6; -2 -5)", "8\t4\n7\t6\n-2\t-5")
    ),
    *(
        (2, text)
        for text in (
            "{{8, 4}, {7, 6}, {-2, -5}}",
            "J = [8, 4; 7, 6; -2, -5];",
            [["8,0", "2·2"], ["7", "+6"], ["x2", "-5.00"]],
        )
    ),
    *((4, text) for text in ("order: u3, u1, u2, u4", "U3 then U1 then U2 then U4", "3 1 2 4", "(u_3, u_1, u_2, u_4)")),
]
UNREADABLE = [
    "1/2x1",
    "e^2x1",
    "u12",
    "2u2(u1+x2",
    "2u2 u1)",
    "x1 2",
    "sin x1",
    "banana",
    "x1 +",
    "y != 3",
    "?",
    "(" * 999,
]


def parts(sheet):
    """The whole matrix and the derivative, exactly, by ways that the worksheet does not use."""
    point = {sympy.Symbol(name, real=True): sympy.Integer(value) for name, value in sheet.point.items()}
    derivative = (sa.hessian if sheet.hessian else sa.jacobian)(sheet.program).to_sympy()
    return sheet.system.to_sympy().xreplace(point), derivative.xreplace(point)


def eliminated(sheet, keep_fill=True, sign=1):
    """A student's dense elimination."""
    matrix, labels, n = np.array(parts(sheet)[0]), sheet.system.labels, len(sheet.point)
    pattern = matrix != 0
    for label in sheet.order:
        for k in [labels.index(label), *[-1 - labels.index(label)] * sheet.hessian]:
            matrix[k, k] = 0
            matrix = np.where(pattern | keep_fill, matrix + sign * np.outer(matrix[:, k], matrix[k]), 0)
            matrix[k], matrix[:, k] = 0, 0
    return matrix[::-1][:n, :n] if sheet.hessian else matrix[n + 4 :, :n]


@sheets
def test_right_answers_in_any_form(case):
    sheet = worksheet(*case)
    whole, derivative = parts(sheet)
    assert all(sheet.check(question.number, question.answer) for question in sheet.questions)
    assert sheet.check(1, whole) and sheet.check(1, sheet.system(sheet.point))
    assert all(abs(value.p) <= 48 and value.q <= 4 for value in (*whole, *derivative))
    rows = derivative.tolist()
    for answer in (
        derivative,
        eliminated(sheet),
        np.array(rows, float).round(3),
        str(rows),
        "; ".join(" ".join(f"{float(value):.2f}" for value in row) for row in rows),
        "\r\n".join(", ".join(f"{2 * value.p}/{2 * value.q}".replace("-", "−") for value in row) for row in rows),
    ):
        assert sheet.check(2, answer), answer
    costs = [step.cost for step in sheet.system.eliminate(sheet.order).steps]
    for answer in (costs, sum(costs), str(sum(costs)), f"{' + '.join(map(str, costs))} = {sum(costs)}"):
        assert sheet.check(3, answer), answer
    formula = sheet.questions[4].answer
    for answer in (sympy.expand(formula), str(sympy.factor(formula)), f"({formula})*u1/u1 + x1 - x1"):
        assert sheet.check(5, answer), answer


@sheets
def test_the_order_matters_and_every_best_one_is_accepted(case):
    sheet = worksheet(*case)
    least = sheet.system.search().multiplications
    assert all(sheet.system.eliminate(order).multiplications > least for order in ("forward", "reverse", sheet.order))
    for order in itertools.permutations(sheet.system.pivots):
        mark = sheet.check(4, " -> ".join(order))
        assert mark.correct == (sheet.system.eliminate(list(order)).multiplications == least)
        assert mark or "first wrong step" in mark.message


@sheets
def test_slips_are_recognised(case):
    sheet = worksheet(*case)
    whole, derivative = parts(sheet)
    n = len(sheet.point)
    direct = whole[::-1, :][:n, :n] if sheet.hessian else whole[n + 4 :, :n]
    slips = [(2, -derivative, "sign"), (2, 2 * direct - derivative, "sign"), (5, -sheet.questions[4].answer, "sign")]
    slips += [(2, eliminated(sheet, sign=-1), "sign"), (2, eliminated(sheet, keep_fill=False), "fill")]
    if not sheet.hessian:
        inner = whole.copy()
        inner[n : n + 4, n : n + 4] = whole[n : n + 4, n : n + 4].T
        slips += [(1, whole.T, "transposed"), (1, inner, "transposed"), (2, derivative.T, "transposed")]
        slips += [(1, whole + 2 * sympy.eye(whole.rows), "sign")]
    for number, answer, slip in slips:
        mark = sheet.check(number, answer)
        assert not mark and mark.slip == slip, (number, answer, mark)


@sheets
def test_the_first_wrong_entry_or_step_is_named(case):
    sheet = worksheet(*case)
    whole, derivative = parts(sheet)
    whole[4, 1] += 100
    whole[5, 0] += 100
    assert f"({sheet.system.labels[4]}, x2)" in sheet.check(1, whole).message
    derivative[1, 0] += sympy.Rational(1, 50)
    assert f"({'x2' if sheet.hessian else 'y2'}, x1)" in sheet.check(2, derivative).message
    costs = sheet.questions[2].answer
    assert f"step 3: eliminating {sheet.order[2]}" in sheet.check(3, [*costs[:2], 99, 98]).message
    formula = sheet.questions[4].answer
    assert "not at every point" in sheet.check(5, f"{formula} + x1 - ({sheet.point['x1']})").message


def test_a_count_that_forgets_fill():
    sheet = worksheet(0, False)
    pattern, labels, costs = sheet.system(sheet.point).toarray() != 0, sheet.system.labels, []
    for k in map(labels.index, sheet.order):
        costs.append((pattern[k].sum() - 1) * (pattern[:, k].sum() - 1))
        pattern[k], pattern[:, k] = False, False
    assert sheet.check(3, costs).slip == "fill"


@pytest.mark.parametrize(
    "answer",
    [None, "", [], [[]], "[[1, 2], [3]]", "__import__('os').getcwd()", "9^9^9^9", float("nan"), {1: 2}, {1}, b"1",
     [[1j]], "1/0", "x9", [["a", None]], object(), np.zeros((2, 2, 2)), [[1], 2], 10**400, True],
    ids=lambda answer: type(answer).__name__,
)  # fmt: skip
def test_nonsense_is_marked_wrong(answer):
    for number in range(1, 6):
        mark = worksheet(0, False).check(number, answer)
        assert not mark and mark.message


def test_sheets_are_seeded_and_keep_their_solutions_apart():
    sheet = worksheet(1, False)
    assert pickle.loads(pickle.dumps(sheet)).text(True) == sheet.text(True)
    assert len({worksheet(seed, False).program for seed in range(4)}) == 4
    for write in (sheet.text, sheet.latex, sheet.html):
        assert "The least is" in write(solutions=True)
        assert "The least is" not in write()
    for call in (lambda: sheet.check(0, 1), lambda: sheet.check("1", 1), lambda: sa.worksheet(1.5)):
        with pytest.raises(sa.SchuradError):
            call()


def test_the_command(tmp_path):
    def run(*words):
        return CliRunner().invoke(main, ["worksheet", "--seed", "2", *map(str, words)])

    sheet = worksheet(2, True)
    assert run("--hessian").output == sheet.text()
    assert run("--hessian", "--solutions", "--format", "latex").output == sheet.latex(True)
    assert run("--hessian", "--check", 4, ",".join(sheet.questions[3].answer)).exit_code == 0
    assert run("--hessian", "--check", 4, "u1,u2,u3,u4").exit_code == 1
    assert run("--check", 9, "1").exit_code == run("--folder", tmp_path, "--solutions").exit_code == 2
    assert run("--folder", tmp_path / "week", "--format", "html").exit_code == 0
    assert len(list((tmp_path / "week").iterdir())) == 4
    assert (tmp_path / "week" / "hessian-2-solutions.html").read_text("utf-8") == sheet.html(True)


@pytest.mark.parametrize(
    "typed",
    [
        "Matrix([[8, 4], [7, 6], [-2, LAST]])",
        "Matrix([\n[ 8,  4],\n[ 7,  6],\n[-2, LAST]])",
        "np.array([[ 8.,  4.],\n       [ 7.,  6.],\n       [-2., LAST]], dtype=float32)",
        "((8, 4), (7, 6), (-2, LAST))",
        "[(8, 4), (7, 6), (-2, LAST)]",
        r"8 & 4 \\ 7 & 6 \\ -2 & LAST",
        "$\\begin{bmatrix}\n\\frac{16}{2} & \\tfrac{8}{2} \\\\\n7 & 6 \\\\\n-2 & LAST \\\\\n\\end{bmatrix}$",
    ],
)
def test_a_matrix_may_be_pasted(typed):
    assert worksheet(7).check(2, typed.replace("LAST", "-5"))
    assert "wrong entry is (y3, x2)" in worksheet(7).check(2, typed.replace("LAST", "5")).message


def test_forward_and_reverse_are_marked_as_orders():
    sheet = worksheet(7)
    for name in ("forward", "reverse"):
        mark = sheet.check(4, name)
        assert not mark and f"takes {sheet.system.eliminate(name).multiplications} multiplications" in mark.message


def test_a_printed_sheet_shows_where_to_write_and_keeps_names_whole():
    assert worksheet(7).latex().count(r"\underline{\hspace{2em}}") == worksheet(7).text().count("__")
    assert "c(i,j)" in worksheet(7).latex()
    assert "<mn>2</mn></msub></math><wbr>" not in worksheet(7).html().split("Work with")[1].split("</p>")[0]
    assert "is a predecessor of" in worksheet(7).text() and worksheet(7).latex().count("Working") == 5


@pytest.mark.parametrize(("number", "answer"), [(5, text) for text in AS_STUDENTS_WRITE] + OTHER_ANSWERS)
def test_answers_as_students_write_them(number, answer):
    assert worksheet(7).check(number, answer)


@pytest.mark.parametrize("answer", UNREADABLE)
def test_what_cannot_be_read_is_not_called_wrong(answer):
    mark = worksheet(7).check(5, answer)
    assert not mark.readable and mark.message.startswith("The answer cannot be read.")
    assert CliRunner().invoke(main, ["worksheet", "--seed", "7", "--check", "5", answer]).exit_code == 2


def test_feedback_on_rounding_blanks_and_missing_brackets():
    sheet = worksheet(0, topic="lu", matrix="3 1; 2 1")
    assert sheet.check(1, [[1, 0], ["0.667", 1]])
    assert "Round the last digit" in sheet.check(1, [[1, 0], ["0.666", 1]]).message
    assert "left a blank" in sheet.check(1, [["", 0], ["2/3", 1]]).message
    assert "sqrt(4)" in sheet.check(1, [[1, 0], ["sqrt4", 1]]).message


def test_partial_credit():
    sheet = worksheet(7)
    credits = [
        sheet.check(2, text).credit for text in ("8 4; 7 6; -2 -5", "8 4; 7 6; -2 5", "8 4; 7 6; 3 ?", "0 0; 0 0; 0 0")
    ]
    assert credits == [1, 5 / 6, 4 / 6, 0]
    assert sheet.check(2, "-8 -4; -7 -6; 2 5").credit == 0.5
    assert sheet.check(1, -np.eye(9)).credit == sheet.check(4, sheet.order).credit == 0


def test_a_hessian_copied_upside_down_gets_a_hint():
    sheet = worksheet(7, True)
    mark = sheet.check(2, sheet.questions[1].answer[::-1, :])
    assert mark.slip == "reversed" and "upside down" in mark.message
