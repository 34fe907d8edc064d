"""The public `Worksheet`: five questions on one random program, with solutions and marking."""

from __future__ import annotations

from numbers import Integral

import sympy

from schurad.errors import SchuradError
from schurad.report.document import Block, Document, Heading, Lines, Paragraph
from schurad.report.notation import Math, Name, joined
from schurad.teach.exercises import exercises
from schurad.teach.marking import Mark
from schurad.teach.outcomes import mistakes_are_distinguishable
from schurad.teach.questions import questions_on


def worksheet(seed: int = 0, hessian: bool = False) -> Worksheet:
    """Make a sheet of exercises on a random program with small exact numbers.

    Parameters
    ----------
    seed : int, optional
        Chooses the program. The same seed always gives the same sheet.
    hessian : bool, optional
        Whether the sheet is on the Hessian, and not on the Jacobian.

    Returns
    -------
    Worksheet
        The questions, which it can print, solve and mark.

    Examples
    --------
    >>> sa.worksheet(7, hessian=True)
    <schurad.Worksheet: seed 7, on the Hessian>
    """
    if isinstance(seed, bool) or not isinstance(seed, Integral):
        raise SchuradError(f"The seed must be a whole number, not {seed!r:.40}.")
    return Worksheet(int(seed), bool(hessian))


class Worksheet:
    """Five questions on one program. Make one with `worksheet`.

    Attributes
    ----------
    program : str
        The program, as formula text.
    point : dict
        The value of each input.
    system : System
        The program's matrix C or H.
    order : list of str
        The pivot order that the student is asked to follow.
    questions : list
        Each question prints as its text, and has a `number` and a right `answer`.

    Examples
    --------
    >>> print(sa.worksheet(7).questions[3])
    Find an order that takes the fewest multiplications.
    """

    def __init__(self, seed: int, hessian: bool) -> None:
        self.seed, self.hessian = seed, hessian
        self._exercise = exercise = next(filter(mistakes_are_distinguishable, exercises(seed, hessian)))
        self.system, self.program = exercise.system, exercise.program
        self.point, self.order = dict(exercise.point), list(exercise.order)
        self.questions = questions_on(exercise)

    def check(self, number: int, answer: object) -> Mark:
        """Mark an answer. One that cannot be read is marked wrong, and raises no error.

        Parameters
        ----------
        number : int
            The number of the question, from 1 to 5.
        answer : str, list, array or SymPy object
            A matrix may be nested lists, or text such as "1 2; 3 4". Its entries may be fractions or formulas.

        Returns
        -------
        Mark
            True if the answer is right. Its `message` says where a wrong answer first goes wrong.

        Examples
        --------
        >>> sheet = sa.worksheet(7)
        >>> sheet.check(2, sheet.questions[1].answer)
        Correct.
        >>> sheet.check(2, -sheet.questions[1].answer).slip
        'sign'
        """
        if isinstance(number, bool) or not isinstance(number, Integral) or not 1 <= number <= len(self.questions):
            raise SchuradError(f"There is no question {number!r:.40}. They are numbered 1 to {len(self.questions)}.")
        try:
            return self.questions[number - 1].mark(answer)
        except SchuradError as error:
            return Mark(False, f"The answer cannot be read. {error}")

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
            Whether each question is followed by its worked solution. If not, no answer is anywhere in the page.

        Returns
        -------
        str

        Examples
        --------
        >>> sa.worksheet(7).html().startswith("<!DOCTYPE html>")
        True
        """
        return self._document(solutions).html()

    __str__ = text

    def __repr__(self) -> str:
        return f"<schurad.Worksheet: seed {self.seed}, on the {'Hessian' if self.hessian else 'Jacobian'}>"

    def _repr_html_(self) -> str:
        return self._document(solutions=False).fragment()

    def __reduce__(self) -> tuple[type, tuple[int, bool]]:
        return Worksheet, (self.seed, self.hessian)

    def _document(self, solutions: bool) -> Document:
        program = self._exercise.valued.listing
        lines = [Math(Name(program.labels[k]), " = ", statement) for k, statement in program.statements.items()]
        point = joined(Math(Name(name), " = ", sympy.Integer(value)) for name, value in self.point.items())
        blocks: list[Block] = [Paragraph("Work with this program, at the point ", point, "."), Lines(lines)]
        for question in self.questions:
            blocks += [Heading(f"Question {question.number}"), *question.prompt]
            blocks += question.solution if solutions else question.space_to_write
        kind = "Solutions to worksheet" if solutions else "Worksheet"
        return Document(f"{kind} {self.seed}: the {'Hessian' if self.hessian else 'Jacobian'}", blocks)
