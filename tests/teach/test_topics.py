"""Sheets on matrices, and on a teacher's own problems. The oracle is SymPy's linear algebra, or brute force."""

import itertools
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pytest
import sympy

import schurad as sa

TOPICS = ("jacobian", "hessian", "lu", "cholesky", "schur", "fill")


def answers(sheet):
    return [question.answer for question in sheet.questions]


@pytest.mark.parametrize("seed", range(3))
def test_lu(seed):
    sheet = sa.worksheet(seed, topic="lu")
    A, b = sheet.matrix, sheet.rhs
    L, U, _ = A.LUdecomposition()
    assert answers(sheet) == [L, U, A.det(), list(L.solve(b)), list(A.solve(b))]
    assert sheet.check(1, 2 * sympy.eye(4) - L).slip == "sign"
    assert sheet.check(2, sympy.diag(*U.diagonal()).inv() * U).slip == "pivot"
    stale = U.copy()
    stale[2, 2] = A[2, 2]
    assert "before step 1" in sheet.check(2, stale).message and sheet.check(2, stale).credit == 5 / 6


@pytest.mark.parametrize("seed", range(3))
def test_cholesky(seed):
    sheet = sa.worksheet(seed, topic="cholesky")
    A, t = sheet.matrix, sympy.Symbol("t")
    L, D = A.LDLdecomposition()
    changed = A.copy()
    changed[-1, -1] = t
    assert answers(sheet) == [list(D.diagonal()), L, A.cholesky(), A.det(), sympy.solve(changed.det())[0]]
    assert sheet.check(3, A.cholesky().T).slip == "transposed"


@pytest.mark.parametrize("seed", range(3))
def test_schur(seed):
    sheet = sa.worksheet(seed, topic="schur")
    A, x = sheet.matrix, sheet.matrix.solve(sheet.rhs)
    S = A.inv()[2:, 2:].inv()
    assert answers(sheet) == [A.inv()[1:, 1:].inv(), S, A.det(), list(S * x[2:, :]), x[2:]]
    assert sheet.check(2, 2 * A[2:, 2:] - S).slip == "sign"


def play(edges, order):
    """The elimination game: each step's neighbours, and its new edges."""
    edges, steps = set(edges), []
    for v in order:
        near = {u for edge in edges if v in edge for u in edge} - {v}
        new = set(map(frozenset, itertools.combinations(near, 2))) - edges
        edges = {edge for edge in edges | new if v not in edge}
        steps.append((near, new))
    return steps


@pytest.mark.parametrize(
    "options",
    [{"seed": 0}, {"seed": 1}, {"matrix": "1 1 1 1; 1 1 0 0; 1 0 1 0; 1 0 0 1", "order": [1, 0, 3, 2]}],
    ids=str,
)
def test_fill(options):
    sheet = sa.worksheet(topic="fill", **options)
    edges = {frozenset(place) for place in sheet.matrix.todok() if place[0] != place[1]}
    steps, size = play(edges, sheet.order), sheet.matrix.rows
    pattern, counts, costs, best, parents = answers(sheet)
    new = set().union(*(new for _, new in steps))
    fill = [[int(frozenset((i, j)) in new) for j in sheet.order] for i in sheet.order]
    assert sheet.check(1, fill) and sheet.check(1, np.tril(fill)) and sheet.check(1, pattern)
    assert not sheet.check(1, np.zeros((size, size))) and not sheet.check(1, np.zeros((size, size))).credit
    assert counts == [len(new) for _, new in steps] and costs == [len(near) ** 2 for near, _ in steps]
    assert parents == [min(near, key=sheet.order.index) for near, _ in steps[:-1]]
    totals = {order: sum(len(new) for _, new in play(edges, order)) for order in itertools.permutations(range(size))}
    assert totals[tuple(map(int, best))] == min(totals.values())
    for order in list(totals)[::23]:
        assert sheet.check(4, order).correct == (totals[order] == min(totals.values()))


def test_seeds_keep_their_sheets():
    assert {topic: sa.worksheet(7, topic=topic).matrix[:4] for topic in TOPICS[2:]} == {
        "lu": [1, 2, -3, -2],
        "cholesky": [9, 6, 6, 3],
        "schur": [3, -3, -2, -3],
        "fill": [7, 0, -1, -1],
    }


@pytest.mark.parametrize(
    "options",
    [
        {"formula": "u = x*y; f = u*sin(u) + log(x)"},
        {"formula": "u = x*y; f = u*sin(u)", "at": {"x": 1, "y": 0.5}, "topic": "hessian", "order": "forward"},
        {"formula": "f(x) = a*asin(x^2)", "at": {"a": 2}},
        {"formula": "x: [2]; [x[0]*x[1]^2, exp(x[0])*x[1]]"},
        {"formula": "where(x > 0, exp(x)*y, x*y^2)", "at": {"x": -1, "y": 3}},
    ],
    ids=str,
)
def test_a_teachers_formula(options):
    sheet = pickle.loads(pickle.dumps(sa.worksheet(3, **options)))
    expected = (sa.hessian if sheet.hessian else sa.jacobian)(options["formula"]).dense(sheet.point)
    assert (
        sheet.check(2, np.atleast_2d(expected)) and sheet.check(2, np.atleast_2d(expected).round(2).tolist()).readable
    )
    assert not sheet.check(2, np.atleast_2d(expected) + 0.3)
    assert all(sheet.check(question.number, question.answer) for question in sheet.questions)
    assert all(sheet.point[name] == value for name, value in options.get("at", {}).items())
    assert sheet.html() and sheet.latex(True) and sheet.moodle()


def test_a_teachers_matrix():
    sheet = sa.worksheet(matrix="0 2 1; 1 1 1; 2 0.5 0", rhs="1 2 3")
    L, U, determinant, _, x = answers(sheet)
    A = sympy.Matrix([[0, 2, 1], [1, 1, 1], [2, sympy.S.Half, 0]])
    assert "rows in the order 1, 0, 2" in str(sheet.questions[0]) and L * U == A[[1, 0, 2], :]
    assert determinant == A.det() and A * sympy.Matrix(x) == sympy.Matrix([1, 2, 3])
    assert sheet.check(3, -determinant).slip == "sign"
    roots = sa.worksheet(topic="cholesky", matrix=np.array([[2.0, 1], [1, 2]]))
    assert roots.check(3, "√2 0; 1/sqrt(2) sqrt(3/2)") and roots.check(3, "1.41 0; 0.707 1.22")
    drawn = [sa.worksheet(seed, topic="cholesky", matrix="a 2; 2 b").matrix for seed in range(6)]
    assert len(set(map(str, drawn))) > 3 and all(matrix.is_positive_definite for matrix in drawn)
    assert sa.worksheet(matrix="2 1 0; 1 2 1; 0 1 2", keep=[2, 0]).check(1, "3/2 -1/2; -1/2 3/2")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"topic": "choleski"}, "Did you mean 'cholesky'"),
        ({"topic": "lu", "hessian": True}, "Leave one"),
        ({"topic": "lu", "formula": "x*y"}, "goes with the topics"),
        ({"at": {"x": 1}}, "formula of your own"),
        ({"matrix": "1 2; 2 4"}, "singular"),
        ({"matrix": "1 2 3; 4 5 6"}, "square"),
        ({"matrix": np.eye(11)}, "up to 10 rows"),
        ({"matrix": "1 2; 2 1", "topic": "cholesky"}, "not positive definite"),
        ({"matrix": "1 2; 0 1", "topic": "fill"}, "symmetric pattern"),
        ({"matrix": "0 1; 1 1", "topic": "schur"}, "no Schur complement"),
        ({"formula": "x*y"}, "0 intermediates"),
        ({"formula": "log(x*y)*x", "at": {"x": -1, "y": 1}}, "undefined at the point"),
        ({"formula": "[x*y*x, y]", "hessian": True}, "single output"),
    ],
    ids=str,
)
def test_a_problem_that_does_not_suit_is_refused(options, message):
    with pytest.raises(sa.SchuradError, match=message):
        sa.worksheet(**options)


NUMBER = r"-?[0-9]+(?:\.[0-9]+)?"
FEEDBACK = r'#(?:&#[0-9]+;|[^}#~/"\\])+'
GAP = rf"\{{([0-9]+):NUMERICAL:=({NUMBER}):({NUMBER})(?:~%0%{NUMBER}:{NUMBER}{FEEDBACK})*(?:~%0%\*{FEEDBACK})?\}}"


@pytest.mark.parametrize("topic", TOPICS)
def test_moodle_xml_follows_the_format_and_has_the_answers(topic):
    """The rules are those of "Moodle XML format" and "Embedded Answers (Cloze) question type" at docs.moodle.org."""
    sheet = sa.worksheet(2, topic=topic)
    assert sheet.moodle().startswith("<?xml ")
    quiz = ElementTree.fromstring(sheet.moodle().encode())
    category, question = quiz
    assert (quiz.tag, category.get("type"), question.get("type")) == ("quiz", "category", "cloze")
    assert category.findtext("category/text").startswith("$course$/") and question.findtext("name/text")
    assert question.find("questiontext").get("format") == "html"
    parts = re.split("<h4>Question [0-9]</h4>", question.findtext("questiontext/text"))
    assert "NUMERICAL" not in parts[0]
    for part, own in zip(parts[1:], sheet.questions[topic == "fill" :], strict=True):
        gaps = np.array(re.findall(GAP, part), float)
        assert len(gaps) == part.count("NUMERICAL") > 0 and 45 <= gaps[:, 0].sum() <= 75
        if own.in_numbers is None:  # each gap is an entry of the answer, in order
            entries = iter(np.array(own.answer, float).flat)
            assert all(any(abs(value - entry) < 1e-7 for entry in entries) for value in gaps[:, 1])
            assert np.count_nonzero(gaps[:, 1]) >= len(gaps) / 2 or topic == "fill"


def test_lists_and_triangles_as_students_write_them():
    sheet = sa.worksheet(matrix="2 1 1; 4 3 3; 8 7 9", rhs="7 19 49")
    for answer in (
        "x2 = 3, x1 = 2, x0 = 1",
        "x_3=3; x_2=2; x_1=1",
        "(1, 2, 3)^T",
        "x = [1 2 3]'",
        "(1 2 3)",
        "1\n2\n3",
    ):
        assert sheet.check(5, answer), answer
    assert not sheet.check(5, "x2 = 1, x1 = 2, x0 = 3") and not sheet.check(5, "a = 1, b = 2, c = 3").readable
    assert (
        sheet.check(1, "1; 2 1; 4 3 1") and sheet.check(2, "2 1 1; 1 1; 2") and sheet.check(1, "[1 2 4; 0 1 3; 0 0 1]'")
    )
    assert not sheet.check(1, "[1 0 0; 2 1 0; 4 3 1]'") and not sheet.check(1, "1 0 0 2 1 0 4 3 1").readable
    assert not sheet.check(3, "det != 4").readable
    thirds = sa.worksheet(topic="cholesky", matrix="3 2; 2 11/6")
    assert thirds.check(1, "diag(3, ½)") and thirds.check(2, "1 0; 0.666... 1") and not thirds.check(2, "1 0; 0.666 1")
    star = sa.worksheet(topic="fill", matrix="1 1 1 1; 1 1 0 0; 1 0 1 0; 1 0 0 1")
    assert star.check(1, "1-2, 3-1, 2-3") and star.check(1, "(1,2), (1,3), (2,3)") and not star.check(1, "1-2")
    assert star.check(2, "3 0 0 0") and star.check(4, "3-2-1-0")


def test_zero_is_not_a_rounding_of_a_small_number():
    sheet = sa.worksheet(formula="log(1 + exp(-w*x))", at={"w": 2, "x": 4})
    assert not sheet.check(2, "0.00 0.00") and sheet.check(2, "-0.0013 -0.00067")
    assert all(
        abs(float(value)) > float(margin) for _, value, margin in re.findall(GAP, sheet.moodle()) if float(value)
    )
