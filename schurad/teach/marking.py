"""The keys to the questions, and how each marks an answer. report/marking.js does the same in a practice sheet.

A key is plain data, with every message in it. The message for a wrong answer says where it first goes wrong, without
giving the right value away. If one of the usual mistakes (a "slip") leads to exactly that answer, it names that too.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeAlias

import numpy as np

from schurad.errors import SchuradError, listing
from schurad.teach.answers import (
    GivenFormula,
    GivenNumber,
    by_label,
    is_blank,
    pattern_of_edges,
    read_list,
    read_number,
    read_rows,
)
from schurad.teach.student_formulas import plain_signs, spellings_of

SLIP_CREDIT = 0.5  # the least that an answer earns if one usual mistake explains all of it
_LONGEST_TEXT = 20_000


@dataclass(frozen=True)
class Mark:
    """The verdict on an answer. It is true if the answer is right, and it prints as its message.

    Attributes
    ----------
    correct : bool
    message : str
    slip : str or None
        The usual mistake that explains a wrong answer, if there is one: "sign", "transposed", "reversed", "fill" or
        "pivot".
    readable : bool
        False if the answer, or one of its entries, cannot be read. It is then neither right nor wrong.
    credit : float
        The share of the question's mark that the answer earns, from 0 to 1.
    """

    correct: bool
    message: str
    slip: str | None = None
    readable: bool = True
    credit: float = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "credit", 1.0 if self.correct else self.credit)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"credit": float(bool(state["correct"]))} | state)  # format 1 has no credit

    def __bool__(self) -> bool:
        return self.correct

    def __str__(self) -> str:
        return self.message

    __repr__ = __str__


UNANSWERED = Mark(False, "There is no answer.")


def _unreadable(reason: object, credit: float = 0) -> Mark:
    return Mark(False, f"The answer cannot be read. {reason}", readable=False, credit=credit)


@dataclass(frozen=True)
class Slip:
    """A usual mistake, with the numbers that it leads to and what to tell the student."""

    name: str
    values: list[list[float]]
    remark: str


def slip(name: str, values: object, remark: str) -> list[Slip]:
    """Return the slip in a list, which is empty if the mistake leads to a division by zero."""
    array = np.atleast_2d(np.array(values, float))
    return [Slip(name, array.tolist(), remark)] if np.isfinite(array).all() else []


@dataclass(frozen=True)
class ExpectedCell:
    value: float
    fault: str  # the message if this is the first wrong cell; {} stands for what the student wrote
    hint: str = ""
    earlier: list[tuple[float, str]] = field(default_factory=list)  # values on the way to it, each with a better hint
    is_evident: bool = False  # whether it takes no work, like the diagonal of L, and so earns nothing


@dataclass(frozen=True)
class AnswerForm:
    """One way to give an answer: a matrix, or a single row for a list."""

    cells: list[list[ExpectedCell]]
    slips: list[Slip] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), len(self.cells[0])


def matrix_form(
    expected: np.ndarray,
    rows: Sequence[str],
    columns: Sequence[str],
    slips: list[Slip],
    hint: Callable[[int, int], str],
    earlier: Callable[[int, int], list[tuple[float, str]]] = lambda i, j: [],
    is_evident: Callable[[int, int], bool] = lambda i, j: False,
) -> AnswerForm:
    def cell(i: int, j: int) -> ExpectedCell:
        fault = f"The first wrong entry is ({rows[i]}, {columns[j]}), where you have {{}}."
        return ExpectedCell(float(expected[i, j]), fault, hint(i, j), earlier(i, j), is_evident(i, j))

    return AnswerForm([[cell(i, j) for j in range(expected.shape[1])] for i in range(expected.shape[0])], slips)


@dataclass(frozen=True)
class NumbersKey:
    """The key to a question whose answer is a matrix, a list or one number."""

    kind: ClassVar[str] = "numbers"
    forms: list[AnswerForm]  # the first is the one that the sheet has cells for
    how_many: str = ""  # for a list, what to say if its length fits no form; empty for a matrix
    values: dict[str, float] = field(default_factory=dict)  # of the names that may stand in place of numbers
    tolerance: float = 0  # see `GivenNumber.matches`
    is_pattern: bool = False
    labels: list[str] = field(default_factory=list)  # of a list's items, or of a pattern's rows
    takes_sum: bool = False  # whether the list may be written as 2 + 4 + 1 = 7

    def mark(self, answer: object) -> Mark:
        if isinstance(answer, str) and self.takes_sum and not re.search(r"[^\W\d]\w*\s*=.*=", answer):
            answer = re.sub(r"(?<=[0-9])\s*[+=]|\b(?:multiplications?|edges?)\b", " ", answer)
        is_single = isinstance(answer, str) and self.forms[0].shape == (1, 1) and "[" not in answer
        if self.how_many:
            items = [[answer] if is_single else by_label(read_list(answer), self.labels)]
        else:
            items = read_rows(pattern_of_edges(answer, self.labels) if self.is_pattern else answer)
        shape = len(items), len(items[0])
        forms = [form for form in self.forms if form.shape == shape]
        if not forms and self.how_many:
            raise SchuradError(self.how_many)
        if not forms and shape[0] == 1 and min(self.forms[0].shape) > 1:
            raise SchuradError("It has one row. Put semicolons between the rows of a matrix.")
        given = [[read_number(item, self.values, self.is_pattern) for item in row] for row in items]
        form = min(forms, key=lambda form: len(self._wrong(given, form)), default=None)
        credit = 0 if form is None else self._credit(given, form)
        if unread := [number for row in given for number in row if number.fault]:
            return _unreadable(f"Look at '{unread[0].written[:30]}'. {unread[0].fault}", credit)
        if form is None:
            (height, width), form, hint = self.forms[0].shape, self.forms[0], ""
            message = f"The matrix should be {height} by {width}, not {shape[0]} by {shape[1]}."
        elif wrong := self._wrong(given, form):
            number, cell = wrong[0]
            message = cell.fault.replace("{}", number.written[:30])
            hint = next((text for value, text in cell.earlier if number.matches(value, self.tolerance)), cell.hint)
            if replace(number, rounding=2 * number.rounding).matches(cell.value):
                hint = "It is close. Round the last digit, or give a fraction."
        else:
            return Mark(True, "Correct.")
        earned = max(credit, SLIP_CREDIT) if any(number.value for row in given for number in row) else 0
        for usual in form.slips:
            if np.shape(usual.values) == shape and all(
                given[i][j].matches(usual.values[i][j], self.tolerance) for i, j in np.ndindex(shape)
            ):
                return Mark(False, f"{message} {usual.remark}", usual.name, credit=earned)
        return Mark(False, f"{message} {hint}".strip(), credit=credit)

    def _wrong(self, given: list[list[GivenNumber]], form: AnswerForm) -> list[tuple[GivenNumber, ExpectedCell]]:
        pairs = (pair for rows in zip(given, form.cells, strict=True) for pair in zip(*rows, strict=True))
        return [(number, cell) for number, cell in pairs if not number.matches(cell.value, self.tolerance)]

    def _credit(self, given: list[list[GivenNumber]], form: AnswerForm) -> float:
        """Return the share of right entries. Zeros and evident entries count only where they are wrong."""
        wrong = self._wrong(given, form)
        earning = [cell for row in form.cells for cell in row if cell.value and not cell.is_evident]
        right = len(earning) - sum(bool(cell.value) and not cell.is_evident for _, cell in wrong)
        return right / max(right + len(wrong), 1)


@dataclass(frozen=True)
class OrderKey:
    """The key to a question whose answer is any order of least cost. A set of pivots is the sum of 2ᵏ over them."""

    kind: ClassVar[str] = "order"
    pivots: list[str]
    others: list[str]  # the vertices that are not pivots
    costs: list[list[int]]  # for each set of pivots that have gone, the cost of each further pivot
    least: list[int]  # for each such set, the least cost of the rest
    to_beat: int  # an order of this cost earns nothing
    unit: str

    @property
    def spellings(self) -> dict[str, str]:
        """The pivots u1, u2 and so on may also be given by their numbers."""
        numbers = {re.sub(r"^\D+", "", pivot): pivot for pivot in self.pivots}
        has_numbers = (
            len(numbers) == len(self.pivots) and len({pivot.rstrip("0123456789") for pivot in self.pivots}) == 1
        )
        return (numbers if has_numbers else {}) | spellings_of([*self.pivots, *self.others])

    def mark(self, answer: object) -> Mark:
        if isinstance(answer, str):
            answer = re.sub(r"(?<=\w)\s*[-<>](?!>)\s*(?=\w)", ",", answer)
        words, spellings = [plain_signs(str(item)) for item in read_list(answer)], self.spellings
        words = {"forward": self.pivots, "reverse": self.pivots[::-1]}.get(" ".join(words).lower(), words)
        if unknown := [word for word in words if word not in spellings]:
            raise SchuradError(f"'{unknown[0]:.20}' is not one of the pivots {', '.join(self.pivots)}.")
        order = [spellings[word] for word in words]
        gone, total, first_wrong = 0, 0, 0
        for step, label in enumerate(order, 1):
            if label not in self.pivots or label in order[: step - 1]:
                fault = "comes twice" if label in self.pivots else f"is not one of the pivots {listing(self.pivots)}"
                return Mark(False, f"The first wrong step is step {step}: '{label}' {fault}.")
            total += self.costs[gone][self.pivots.index(label)]
            gone |= 1 << self.pivots.index(label)
            first_wrong = first_wrong or (step if total + self.least[gone] > self.least[0] else 0)
        if missing := [label for label in self.pivots if label not in order]:
            return Mark(False, f"The order leaves out {listing(missing)}.")
        cost = f"{total} {self.unit}{'' if total == 1 else 's'}"
        if not first_wrong:
            return Mark(True, f"Correct: that order takes {cost}, and none is cheaper.")
        message = (
            f"That order takes {cost}, and there is a cheaper one. The first wrong step is step {first_wrong}: no best "
            f"order begins with {', '.join(order[:first_wrong])}."
        )
        return Mark(False, message, credit=max(self.to_beat - total, 0) / max(self.to_beat - self.least[0], 1))


@dataclass(frozen=True)
class FormulaKey:
    """The key to a question whose answer is a formula. Two formulas that agree at a dozen points are equal."""

    kind: ClassVar[str] = "formula"
    points: list[dict[str, float]]  # the value of every name; the first point is that of the exercise
    expected: list[float]
    slips: list[Slip]  # each has one row, with its value at each point
    otherwise: str  # the message for any other wrong answer

    def mark(self, answer: object) -> Mark:
        formula = GivenFormula(answer, list(self.points[0]))
        given = [GivenNumber(formula(point)) for point in self.points]
        if all(map(GivenNumber.matches, given[1:], self.expected[1:])):
            return Mark(True, "Correct.")
        for usual in self.slips:
            if all(map(GivenNumber.matches, given[1:], usual.values[0][1:])):
                return Mark(False, usual.remark, usual.name, credit=SLIP_CREDIT)
        if given[0].matches(self.expected[0]):
            return Mark(False, "That is right at the point of the exercise, but not at every point.")
        return Mark(False, self.otherwise)


AnswerKey: TypeAlias = NumbersKey | OrderKey | FormulaKey


def mark_answer(key: AnswerKey, answer: object) -> Mark:
    if is_blank(answer):
        return UNANSWERED
    if isinstance(answer, str) and len(answer) > _LONGEST_TEXT:
        return _unreadable(f"It has over {_LONGEST_TEXT:,} characters.")
    try:
        return key.mark(answer)
    except SchuradError as error:
        return _unreadable(error)
