"""The public `Worksheet`: a few questions on one program or matrix, with solutions and marking."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple

from schurad.errors import SchuradError
from schurad.report.document import Block, Document, Heading, NewPage
from schurad.teach.assignment import TOPICS, SheetAssignment, assignment_of
from schurad.teach.derivative_questions import derivative_paper
from schurad.teach.exercises import EQUAL_EFFORTS, exercises, own_exercise
from schurad.teach.fill_questions import fill_paper
from schurad.teach.glossary import glossary
from schurad.teach.marking import Mark, mark_answer
from schurad.teach.matrix_exercises import matrix_exercise
from schurad.teach.matrix_questions import cholesky_paper, lu_paper, schur_paper
from schurad.teach.moodle import moodle_xml
from schurad.teach.outcomes import mistakes_are_distinguishable
from schurad.teach.questions import Paper, without_totals
from schurad.teach.sheet_form import Addressee, AskedQuestion, SheetForm

_MATRIX_PAPERS = {"lu": lu_paper, "cholesky": cholesky_paper, "schur": schur_paper, "fill": fill_paper}
_PICKLE_FORMAT = 2


def worksheet(
    seed: int = 0,
    hessian: bool = False,
    *,
    topic: str | None = None,
    formula: str | None = None,
    at: Mapping[str, Any] | None = None,
    matrix: object = None,
    keep: Iterable[int] | int | None = None,
    rhs: object = None,
    order: str | Iterable[Any] | None = None,
) -> Worksheet:
    """Make a sheet of exercises, on a random program or matrix with small exact numbers, or on your own.

    Parameters
    ----------
    seed : int, optional
        Chooses the problem. The same seed always gives the same sheet.
    hessian : bool, optional
        Short for topic="hessian".
    topic : {"jacobian", "hessian", "lu", "cholesky", "schur", "fill"}, optional
        By default "jacobian" or, with a matrix, "lu".
    formula : str, optional
        Your own program, for the first two topics.
    at : mapping, optional
        Its point. The seed draws the values that this leaves out.
    matrix : matrix, text or path, optional
        Your own matrix, as for `matrix_system`. The seed gives each name in it a small whole number.
    keep : list of int, optional
        The rows of its Schur complement. By default, the last half.
    rhs : vector or text, optional
        Its right-hand side. By default the seed draws one whose solution is in whole numbers.
    order : str or list, optional
        The order that is set on your formula or matrix: a rule, or the pivots.

    Returns
    -------
    Worksheet
        The questions, which it can print, solve and mark.

    Examples
    --------
    >>> sa.worksheet(7, hessian=True)
    <schurad.Worksheet: seed 7, on the Hessian>
    >>> sa.worksheet(topic="lu", matrix="2 1; 4 3").check(1, "1 0; 2 1")
    Correct.
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise SchuradError(f"The seed must be a whole number, not {seed!r:.40}.")
    options = {"formula": formula, "at": at, "matrix": matrix, "keep": keep, "rhs": rhs, "order": order}
    assignment = assignment_of(topic, bool(hessian), **options)
    return Worksheet(int(seed), assignment.topic == "hessian", assignment)


class Examinee(NamedTuple):
    """The student to whom a sheet for credit is set."""

    name: str
    file_name: str  # without an ending
    hand_in: dict[str, object]  # what the file with her answers begins with


def unpickle_sheet(version: int, seed: int, assignment: dict[str, Any]) -> Worksheet:
    if version > _PICKLE_FORMAT:
        raise SchuradError(f"This worksheet is in format {version}, which needs a later version of schurad.")
    return Worksheet(seed, assignment["topic"] == "hessian", SheetAssignment(**assignment))


class Worksheet:
    """Up to five questions on one program or matrix. Make one with `worksheet`.

    Attributes
    ----------
    topic : str
    program : str or None
        The program, as formula text.
    point : dict or None
        The value of each of its inputs.
    matrix, rhs : SymPy matrix or None
        For the topics on matrices, the matrix and its right-hand side.
    system : System
        The program's matrix C or H, or the system of the matrix.
    order : list
        The pivot order that the student is asked to follow.
    questions : list
        Each question prints as its text, and has a `number` and a right `answer`.

    Examples
    --------
    >>> print(sa.worksheet(7).questions[3])
    Find an order that takes the fewest multiplications.
    """

    def __init__(
        self, seed: int, hessian: bool, assignment: SheetAssignment | None = None, examinee: Examinee | None = None
    ) -> None:
        assignment = assignment or SheetAssignment("hessian" if hessian else "jacobian")
        self.seed, self.hessian, self.topic = seed, hessian, assignment.topic
        self._assignment, self._examinee = assignment, examinee
        self.program, self.point, self.matrix, self.rhs = None, None, None, None
        self.order: list[Any]
        if assignment.is_on_derivatives:
            if assignment.formula is None:
                drawn = exercises(seed, hessian, EQUAL_EFFORTS[hessian] if examinee else None)
                exercise = next(filter(mistakes_are_distinguishable, drawn))
            else:
                exercise = own_exercise(assignment, seed)
            self.system, self.program, self.point = exercise.system, exercise.program, dict(exercise.point)
            self.order, paper = list(exercise.order), derivative_paper(exercise)
        else:
            on_matrix = matrix_exercise(assignment, seed)
            self.system, self.matrix, self.rhs = on_matrix.system, on_matrix.matrix, on_matrix.rhs
            self.order, paper = on_matrix.elimination.order, _MATRIX_PAPERS[self.topic](on_matrix)
        questions = map(without_totals, paper.questions) if examinee else paper.questions
        self.questions = [replace(question, number=number) for number, question in enumerate(questions, 1)]
        self._paper = replace(paper, questions=self.questions)

    def check(self, number: int, answer: object) -> Mark:
        """Mark an answer. One that cannot be read is reported as such, and raises no error.

        Parameters
        ----------
        number : int
            The number of the question, from 1.
        answer : str, list, array or SymPy object
            A matrix may be nested lists, or text such as "1 2; 3 4". Its entries may be fractions or formulas.

        Returns
        -------
        Mark
            True if the answer is right. Its `message` says where a wrong answer first goes wrong.

        Examples
        --------
        >>> sheet = sa.worksheet(7)
        >>> sheet.check(5, "dy1/dx2 = 2u2(u1 + x2)")
        Correct.
        >>> sheet.check(2, -sheet.questions[1].answer).slip
        'sign'
        """
        if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= number <= len(self.questions):
            raise SchuradError(f"There is no question {number!r:.40}. They are numbered 1 to {len(self.questions)}.")
        return mark_answer(self.questions[number - 1].key, answer)

    def text(self, solutions: bool = False) -> str:
        """Write the sheet as plain text.

        Parameters
        ----------
        solutions : bool, optional
            Whether each question is followed by its worked solution, and not by space to write in.

        Returns
        -------
        str

        Examples
        --------
        >>> sa.worksheet(7).text(solutions=True).splitlines()[0]
        'Solutions to worksheet 7: the Jacobian'
        """
        return self._document(solutions).text()

    def latex(self, solutions: bool = False) -> str:
        """Write the sheet as a whole document for pdflatex.

        Parameters
        ----------
        solutions : bool, optional
            Whether each question is followed by its worked solution, and not by space to write in.

        Returns
        -------
        str

        Examples
        --------
        >>> "Question 5" in sa.worksheet(7).latex()
        True
        """
        return self._document(solutions).latex()

    def html(self, solutions: bool = False) -> str:
        """Write the sheet as a web page that needs no other file.

        Parameters
        ----------
        solutions : bool, optional
            Whether each question is followed by its worked solution. If not, the page has fields to type in, and marks
            the answers as `check` does.

        Returns
        -------
        str

        Examples
        --------
        >>> sa.worksheet(7).html().startswith("<!DOCTYPE html>")
        True
        """
        return self._document(solutions).html()

    def moodle(self) -> str:
        """Write the sheet as Moodle XML, for import into a question bank.

        Returns
        -------
        str
            One question of the type "Embedded answers (Cloze)", with a gap for each number.

        Examples
        --------
        >>> '<question type="cloze">' in sa.worksheet(7).moodle()
        True
        """
        return moodle_export([self])

    __str__ = text

    def __repr__(self) -> str:
        return f"<schurad.Worksheet: seed {self.seed}, on {TOPICS[self.topic]}>"

    def _repr_html_(self) -> str:
        return self._document(solutions=False).fragment()

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return unpickle_sheet, (_PICKLE_FORMAT, self.seed, self._assignment.data())

    def _document(self, solutions: bool) -> Document:
        paper, examinee = self._paper, self._examinee
        kind = "Solutions to worksheet" if solutions else "Worksheet"
        title = f"{kind}: {TOPICS[self.topic]}" if examinee else f"{kind} {self.seed}: {TOPICS[self.topic]}"
        blocks: list[Block] = [Addressee(examinee and examinee.name)] if examinee or not solutions else []
        blocks += [*paper.problem, *([] if solutions else glossary(paper.words))]
        for question in self.questions:
            if solutions:
                blocks += Heading(f"Question {question.number}"), question.prompt, *question.solution
            else:
                blocks.append(AskedQuestion(question, gives_feedback=not examinee))
        if solutions:
            return Document(title, [*blocks, *paper.working()])
        hand_in, name = (examinee.hand_in, examinee.file_name) if examinee else (None, f"{self.topic}-{self.seed}")
        return Document(title, [SheetForm(blocks, self.questions, hand_in, f"{name}-answers.json")])


def moodle_export(sheets: Iterable[Worksheet]) -> str:
    """Write sheets on one topic as a category of Moodle's question bank."""
    papers: dict[str, Paper] = {}
    for sheet in sheets:
        topic, examinee = TOPICS[sheet.topic], sheet._examinee  # noqa: SLF001
        papers[f"Worksheet on {topic}: {examinee.name if examinee else sheet.seed}"] = sheet._paper  # noqa: SLF001
    return moodle_xml(f"Worksheets on {topic}", papers)


def one_document(sheets: Iterable[Worksheet], solutions: bool) -> Document:
    """Put sheets one after another for printing, each on new pages."""
    blocks: list[Block] = []
    for sheet in sheets:
        document = sheet._document(solutions)  # noqa: SLF001
        blocks += NewPage(), Heading(document.title, level=1), *document.blocks
    return Document("", blocks[1:])
