"""Worksheets as a student meets them: one offline page, and no Python."""

import random
from pathlib import Path

import numpy as np
import pytest

import schurad as sa
from tests.teach.test_classroom import CLASS, NAMES, course, marks, right_answers, run  # noqa: F401
from tests.teach.test_topics import TOPICS
from tests.teach.test_worksheets import AS_STUDENTS_WRITE, OTHER_ANSWERS, UNREADABLE

# Type each answer into its question's fields, press Check, and collect what the page says and what it has read.
_CHECK = """answers => answers.map(([number, answer]) => {
  const box = document.querySelectorAll(".answer")[number - 1];
  const cells = [...box.querySelectorAll("td")], items = [answer].flat(2);
  (cells.length ? cells.map((cell) => cell.querySelector("input")) : [box.querySelector("input")])
    .forEach((input, k) => input && (input.value = items[k]));
  box.querySelector("button")?.click();
  return [box.querySelector("output").textContent, box.querySelector("output").dataset.verdict];
})"""


def check_alike(page, sheet, answers):
    for (number, answer), said in zip(answers, page.evaluate(_CHECK, answers), strict=True):
        mark = sheet.check(number, answer)
        assert said == [mark.message, "right" if mark else "wrong" if mark.readable else "unread"], answer


def attempts(question, rng):
    """The right answer, every usual mistake, and the right answer with one item changed."""
    if question.key.kind == "formula":
        return [
            str(form) for form in (question.answer, -question.answer, 2 * question.answer, question.key.expected[0])
        ]
    if question.key.kind == "order":
        pivots = question.key.pivots
        orders = [question.answer, pivots[1:], pivots[:1] * 2, *(rng.sample(pivots, len(pivots)) for _ in range(5))]
        return [*(", ".join(order) for order in orders), "reverse", " ".join(question.key.others), "what?"]
    form, given = question.key.forms[0], getattr(question.space, "cells", {})
    right = np.atleast_2d(np.array(question.answer, object)).astype(str).astype(object)
    free = [place for place in np.ndindex(right.shape) if place not in given]
    tries = [right]
    for slip in (slip for slip in form.slips if np.shape(slip.values) == right.shape):
        tries.append(right.copy())
        for i, j in free:
            tries[-1][i, j] = f"{slip.values[i][j]:.12g}"
    for text in (
        "" if free[1:] else "0",
        "7/3",
        "2,5",
        "1,500",
        "1 1/2",
        "1/0",
        "x",
        "−0.333",
        "√4",
        "½",
        "0.666...",
        "0.00",
        "0.666",
        "sqrt4",
        "$&",
        None,
        None,
    ):
        i, j = rng.choice(free)
        tries.append(right.copy())
        tries[-1][i, j] = str(next(iter(form.cells[i][j].earlier), [41])[0]) if text is None else text
    return [answer[0].tolist() if question.key.how_many else answer.tolist() for answer in tries]


@pytest.mark.parametrize(
    "options",
    [
        *({"topic": topic} for topic in TOPICS),
        {"formula": "u = x*y; f = tan(u)/sqrt(x)"},
        {"topic": "cholesky", "matrix": "2 1; 1 2"},
    ],
    ids=lambda options: " ".join(options.values()),
)
def test_a_practice_sheet_says_what_check_says(visit, options):
    sheet, rng = sa.worksheet(5, **options), random.Random(0)
    answers = [(question.number, answer) for question in sheet.questions for answer in attempts(question, rng)]
    check_alike(visit(sheet.html()), sheet, answers)


def test_the_page_reads_answers_as_students_write_them(visit):
    sheet = sa.worksheet(7)
    page, orders = visit(sheet.html()), [(number, text) for number, text in OTHER_ANSWERS if number == 4]
    check_alike(page, sheet, [*((5, text) for text in AS_STUDENTS_WRITE + UNREADABLE), *orders])
    box = page.locator(".answer").nth(1)
    box.locator("input").first.fill("J = [8 4; 7 6; -2 -5]")
    page.keyboard.press("Enter")
    assert box.locator("output").inner_text() == "Correct."
    page.reload()
    assert box.locator("input").last.input_value() == "-5"


def test_a_sheet_for_credit_is_saved_handed_in_and_marked(visit, course):  # noqa: F811
    path = Path(run("worksheet", "--topic", "hessian", *CLASS).stdout.splitlines()[2])
    page, answers = visit(path.read_text("utf-8")), right_answers("hessian", "3")
    assert NAMES[2] in page.inner_text("body") and not page.get_by_role("button", name="Check").count()
    answers |= {"3": ["99"] * 4, "4": ", ".join(answers["4"]), "5": "2 +"}
    page.evaluate(_CHECK, [(int(number), answer) for number, answer in answers.items()])
    with page.expect_download() as download:
        page.get_by_role("button", name="Save my answers").click()
    said = page.locator(".answer output").all_inner_texts()
    assert said[:4] == [""] * 4 and "cannot be read" in said[4]
    download.value.save_as(download.value.suggested_filename)
    row = marks(download.value.suggested_filename)[0][2]
    assert [row[f"q{k}"] for k in "12345"] == ["1.00", "1.00", "0.00", "1.00", "0.00"]


def test_a_sheet_fits_a_phone_and_prints_with_room_for_working(visit):
    page = visit(sa.worksheet(7).html())
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate(
        "[document.documentElement, ...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= 390)"
    )
    assert page.locator(".room").first.is_hidden()
    page.emulate_media(media="print")
    assert page.locator(".room").nth(1).bounding_box()["height"] > 300 and not page.get_by_role("button").count()
