"""A question and a paper of them, and the kinds of question that several topics share."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from schurad.errors import listing
from schurad.report.document import Block, Grid, Lines, Paragraph, Prose
from schurad.report.notation import Math, Name, joined, names
from schurad.teach.marking import AnswerForm, AnswerKey, ExpectedCell, NumbersKey, Slip, slip
from schurad.teach.order_costs import OrderCosts

_MOST_BEST_ORDERS = 6  # that a solution lists


@dataclass(frozen=True)
class Question:
    """One question of a worksheet. It prints as its text."""

    answer: Any = field(repr=False)  # a right answer: a SymPy matrix, a list or a formula, as the question requires
    prompt: Paragraph = field(repr=False)
    space: Grid | Math = field(repr=False)  # a grid whose missing cells are to be filled in, or what precedes a blank
    solution: Sequence[Block] = field(repr=False)
    key: AnswerKey = field(repr=False)
    working_lines: int = field(default=6, repr=False)  # the room that a printed sheet leaves
    in_numbers: Question | None = field(default=None, repr=False)  # what Moodle asks in place of an order or a formula
    number: int = 0

    def __str__(self) -> str:
        return self.prompt.text()


@dataclass(frozen=True)
class Paper:
    """What is on a sheet. The solutions end with `working`."""

    problem: Sequence[Block]
    words: Sequence[str]  # the terms of the glossary that it uses
    questions: Sequence[Question]
    working: Callable[[], Sequence[Block]] = list


def labelled(labels: Sequence[object]) -> list[Math]:
    return [Math(Name(str(label))) for label in labels]


def filled(space: Grid, answer: Any) -> Grid:
    """Return the grid with the answer in its empty cells."""
    values = np.array(answer, object).reshape(len(space.rows), -1)
    cells = {place: Math(sympy.sympify(value)) for place, value in np.ndenumerate(values)}
    return Grid(space.rows, space.columns, cells | space.cells, space.cuts)


def ask_for_list(
    prompt: Paragraph,
    title: Math,
    labels: Sequence[object],
    answer: Sequence[Any],
    fault: str,
    hint: str,
    slips: Sequence[Slip] = (),
    working_lines: int = 6,
) -> Question:
    """Ask for a number under each label. In `fault`, {label} stands for that label and {} for the student's number."""
    cells = [
        ExpectedCell(float(value), fault.replace("{label}", str(label)), hint)
        for label, value in zip(labels, answer, strict=True)
    ]
    key = NumbersKey(
        [AnswerForm([cells], list(slips))],
        f"Give {len(cells)} numbers, separated by commas.",
        labels=list(map(str, labels)),
    )
    space = Grid([title], labelled(labels), {}, to_fill_in=True)
    return Question(list(answer), prompt, space, [filled(space, answer)], key, working_lines)


def ask_for_number(
    prompt: Paragraph, title: Math, answer: Any, hint: str, working: Math | None = None, slips: Sequence[Slip] = ()
) -> Question:
    key = NumbersKey(
        [AnswerForm([[ExpectedCell(float(answer), "Your answer, {}, is not right.", hint)]], list(slips))],
        "Give one number.",
    )
    solution = Lines([joined([title, *([working] if working else []), sympy.sympify(answer)], " = ")])
    return Question(answer, prompt, Math(title, " = "), [solution], key, 3)


def history_hints(
    history: Sequence[np.ndarray], pivots: Sequence[object]
) -> tuple[Callable[[int, int], str], Callable[[int, int], list[tuple[float, str]]]]:
    """Return the `hint` and the `earlier` values for a matrix that is `history[k]` after k steps."""

    def changing_steps(i: int, j: int) -> list[int]:
        return [k for k in range(1, len(history)) if history[k][i, j] != history[k - 1][i, j]]

    def hint(i: int, j: int) -> str:
        steps = [f"{k} (pivot {pivots[k - 1]})" for k in changing_steps(i, j)]
        return f"Check the steps that change it: {listing(steps)}." if steps else "No step changes it."

    def earlier(i: int, j: int) -> list[tuple[float, str]]:
        remark = "That is its value before step {}, whose pivot {} changes it."
        return [(float(history[k - 1][i, j]), remark.format(k, pivots[k - 1])) for k in changing_steps(i, j)]

    return hint, earlier


def step_counts_key(
    order: Sequence[str], counts: Sequence[int], noun: str, verb: str, mistakes: Mapping[str, Sequence[int]]
) -> NumbersKey:
    """The answer is a count for each step, or their total, or both. `mistakes` come from forgetting the fill."""
    steps = [
        ExpectedCell(count, f"The first wrong step is step {k}: eliminating {pivot} does not {verb}.")
        for k, (pivot, count) in enumerate(zip(order, counts, strict=True), 1)
    ]

    def form(with_steps: bool, with_total: bool) -> AnswerForm:
        hint = "" if with_steps else f"Give the {noun} of each step to learn which is wrong."
        cells = [
            *(steps if with_steps else []),
            *([ExpectedCell(sum(counts), "The total is not {}.", hint)] if with_total else []),
        ]
        wrong = {
            text: [*(own if with_steps else []), *([sum(own)] if with_total else [])] for text, own in mistakes.items()
        }
        return AnswerForm([cells], [usual for text, values in wrong.items() for usual in slip("fill", values, text)])

    how_many = f"Give the {noun} of each of the {len(steps)} steps, or their total."
    return NumbersKey(
        [form(True, False), form(False, True), form(True, True)], how_many, labels=list(order), takes_sum=True
    )


def without_totals(question: Question) -> Question:
    """The variants for a class all have the same total cost, so for credit it takes the count of each step."""
    if not (isinstance(key := question.key, NumbersKey) and key.takes_sum and len(key.labels) > 1):
        return question
    forms = [form for form in key.forms if form.shape != (1, 1)]
    return replace(question, key=replace(key, forms=forms, how_many=key.how_many.replace(", or their total", "")))


def ask_for_step_counts(prompt: Paragraph, title: str, order: Sequence[str], key: NumbersKey) -> Question:
    counts = [int(cell.value) for cell in key.forms[0].cells[0]]
    space = Grid([Math(Name(title))], labelled(order), {}, to_fill_in=True)
    return Question(counts, prompt, space, [Lines([_sum_of(counts)])], key, 3)


def ask_for_best_order(costs: OrderCosts, set_order: Sequence[str], others: Sequence[str], unit: str) -> list[Question]:
    """Return the question in a list, which is empty if all orders cost the same."""
    if costs.least == costs.most:
        return []
    best, forward, reverse = (
        list(itertools.islice(costs.best_orders(), _MOST_BEST_ORDERS + 1)),
        costs.pivots,
        costs.pivots[::-1],
    )
    solution: list[Block] = [
        Paragraph(
            f"The least is {costs.least}. Forward takes {costs.total(forward)}, reverse {costs.total(reverse)} and the "
            f"worst order {costs.most}. These are {'some of ' if len(best) > _MOST_BEST_ORDERS else ''}the best orders:"
        ),
        Lines(Math(names(order), ":  ", _sum_of(costs.steps(order))) for order in best[:_MOST_BEST_ORDERS]),
    ]
    least = Paragraph(f"Find an order that takes the fewest {unit}s. How many does it take?")
    in_numbers = ask_for_number(least, Math("least"), costs.least, "Try the cheapest pivot first, and then compare.")
    prompt, space = Paragraph(f"Find an order that takes the fewest {unit}s."), Math("order", ":")
    return [Question(best[0], prompt, space, solution, costs.key(set_order, others, unit), 8, in_numbers)]


def in_this_order(order: Sequence[object]) -> Prose:
    return Prose("Eliminate ", names(map(str, order)), " in this order")


def _sum_of(costs: Sequence[int]) -> Math:
    return Math(joined(map(str, costs), " + "), " = ", str(sum(costs)))
