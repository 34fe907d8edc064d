"""The blocks in which a student answers: blanks and room for working on paper, and fields on a page.

report/sheet.js reads the fields. On a practice sheet it marks them, and on a sheet for credit it saves them to a file.
"""

from __future__ import annotations

import base64
import dataclasses
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from schurad.report.document import Block, Grid, Heading, data_script
from schurad.report.tables_for_papers import latex_text
from schurad.teach.marking import AnswerKey, FormulaKey, NumbersKey, OrderKey
from schurad.teach.questions import Question
from schurad.teach.student_formulas import spellings_of

_LINE_HEIGHT = 6  # millimetres
_OUTPUT = '<output aria-live="polite"></output>'


def _field(name: str, kind: str = "") -> str:
    return (
        f'<input type="text" class="{kind}" aria-label="{escape(name)}" autocomplete="off" autocapitalize="off" '
        'spellcheck="false">'
    )


@dataclass(frozen=True)
class Addressee:
    """The student's name, which may be any text. Without one, a printed sheet has a blank for it."""

    name: str | None

    def text(self) -> str:
        return f"For {self.name}" if self.name else ""

    def latex(self) -> str:
        if not self.name:
            return r"Name: \rule{8cm}{.4pt}"
        name = latex_text(self.name)
        return rf"\pagestyle{{myheadings}}\markright{{{name}}}\thispagestyle{{plain}}For \textbf{{{name}}}"

    def html(self) -> str:
        return (
            f"<p>For <b><bdi>{escape(self.name)}</bdi></b></p>" if self.name else '<p class="on-paper name">Name:</p>'
        )


@dataclass(frozen=True)
class AskedQuestion:
    """A question with its heading, and with space for the answer and the working."""

    question: Question
    gives_feedback: bool

    @property
    def _start(self) -> list[Block]:
        return [Heading(f"Question {self.question.number}"), self.question.prompt]

    def text(self) -> str:
        space = self.question.space
        blanks = space.text() if isinstance(space, Grid) else f"    {space.text().rstrip()} {'.' * 40}"
        return "\n\n".join([*(block.text() for block in self._start), blanks]) + "\n" * self.question.working_lines

    def latex(self) -> str:
        """A page may break in the room for working, but not between a question and its blanks."""
        space, lines = self.question.space, self.question.working_lines
        blanks = space.latex() if isinstance(space, Grid) else rf"\bigskip ${space.latex()}$ \rule{{9cm}}{{.4pt}}"
        together = "\n\n".join([*(block.latex() for block in self._start), blanks])
        room = [r"{\footnotesize\emph{Working}}", *[r"\mbox{}"] * lines] if lines else []
        return "\\par\n".join([rf"\bigskip\begin{{minipage}}{{\linewidth}}{together}\end{{minipage}}", *room])

    def html(self) -> str:
        space, number, lines = self.question.space, self.question.number, self.question.working_lines
        if isinstance(space, Grid):
            fields = space.html(
                lambda i, j: f' data-value="{escape(space.cells[i, j].text())}"' if (i, j) in space.cells else "",
                lambda i, j: _field(f"Question {number}, {space.rows[i].text()}, {space.columns[j].text()}"),
            )
        else:
            fields = f'<p class="blank">{space.html()} {_field(f"Question {number}", "long")}</p>'
        button = (
            f'<button type="button" aria-label="Check question {number}">Check</button>' if self.gives_feedback else ""
        )
        room = f'<div class="on-paper room" style="height:{lines * _LINE_HEIGHT}mm">Working</div>' if lines else ""
        start = "".join(block.html() for block in self._start)
        return f'<div class="answer">{start}{fields}<p class="verdict">{button}{_OUTPUT}</p></div>{room}'


@dataclass(frozen=True)
class SheetForm:
    """The whole sheet. With `hand_in`, which is what its saved file begins with, it is for credit and has no keys."""

    blocks: Sequence[Block]
    questions: Sequence[Question]
    hand_in: Mapping[str, object] | None
    file_name: str

    def text(self) -> str:
        return "\n\n".join(filter(None, (block.text() for block in self.blocks)))

    def latex(self) -> str:
        return "\n\n".join(block.latex() for block in self.blocks)

    def html(self) -> str:
        data: dict[str, object] = {"questions": [_how_to_read(question.key) for question in self.questions]}
        body = "\n".join(block.html() for block in self.blocks)
        data |= {"fileName": self.file_name, "identity": hashlib.sha256(body.encode()).hexdigest()[:16]}
        help_ = "Type fractions as 3/4, roots as sqrt(2), powers as x^2, and an order with commas between its pivots."
        if self.hand_in is None:
            keys = json.dumps([dataclasses.asdict(question.key) for question in self.questions], separators=(",", ":"))
            data["keys"] = base64.b64encode(keys.encode()).decode()  # so that a glance at the source spoils nothing
            help_, ending = f"This sheet is for practice, and checks your answers. {help_}", ""
        else:
            data["handIn"] = self.hand_in
            help_ = f"This sheet is for credit. Save your answers at its end, and hand in that file. {help_}"
            ending = f'<p class="verdict save"><button type="button">Save my answers</button>{_OUTPUT}</p>'
        warning = "<noscript><p>Checking and saving need JavaScript. Open this file in a web browser.</p></noscript>"
        return f'<div class="sheet"><p class="on-screen">{help_}</p>{warning}{body}{ending}{data_script(data)}</div>'


def _how_to_read(key: AnswerKey) -> dict[str, object]:
    """Return what the page needs to read an answer, which is nothing that would help to find one."""
    if isinstance(key, OrderKey):
        return {"kind": key.kind, "spellings": key.spellings, "pivots": key.pivots}
    if isinstance(key, FormulaKey):
        return {"kind": key.kind, "spellings": spellings_of(list(key.points[0]))}
    assert isinstance(key, NumbersKey)
    return {
        "kind": key.kind,
        "spellings": spellings_of(list(key.values)),
        "isList": bool(key.how_many),
        "isPattern": key.is_pattern,
    }
