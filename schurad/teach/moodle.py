"""Sheets as Moodle XML. Each becomes one question of the type "Embedded answers (Cloze)", with a number in each gap.

See docs.moodle.org, "Moodle XML format" and "Embedded Answers (Cloze) question type". A gap is written

    {weight:NUMERICAL:=value:tolerance#feedback~%0%value:tolerance#feedback~*#feedback}

Formulas are TeX between \\( and \\), for Moodle's MathJax filter.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from html import escape
from xml.etree import ElementTree

import numpy as np

from schurad.explain.matrix_steps import Picture
from schurad.report.document import Block, Grid, Heading, Lines, Paragraph, Prose, SideBySide
from schurad.report.notation import Math
from schurad.teach.answers import COARSEST_ROUNDING
from schurad.teach.glossary import glossary
from schurad.teach.marking import ExpectedCell, NumbersKey
from schurad.teach.questions import Paper, Question

_WEIGHT = 60  # of a question, shared out among its gaps
_MOST_DENSE_GAPS = 12
_ROUNDING = 0.0051  # an answer that is not a whole number may be rounded to two decimal places


def moodle_xml(category: str, papers: Mapping[str, Paper]) -> str:
    """Write a category with a question for each paper. The keys name the questions, and students do not see them."""
    quiz = ElementTree.Element("quiz")

    def add_text(parent: ElementTree.Element, tag: str, text: str, **attributes: str) -> None:
        ElementTree.SubElement(ElementTree.SubElement(parent, tag, attributes), "text").text = text

    add_text(ElementTree.SubElement(quiz, "question", type="category"), "category", f"$course$/top/{category}")
    for name, paper in papers.items():
        question = ElementTree.SubElement(quiz, "question", type="cloze")
        add_text(question, "name", name[:250])
        add_text(question, "questiontext", _question_text(paper), format="html")
        add_text(question, "generalfeedback", "", format="html")
    ElementTree.indent(quiz)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{ElementTree.tostring(quiz, encoding="unicode")}\n'


def _question_text(paper: Paper) -> str:
    how = Paragraph(
        "Put a number in every gap, and 0 for a zero. Write a fraction or a root as a decimal, with at least two "
        "places and two significant digits."
    )
    parts = [*map(_html, [*paper.problem, *glossary(paper.words), how])]
    for number, question in enumerate(filter(None, map(_in_numbers, paper.questions)), 1):
        prompt = _html(question.prompt).replace(" Zeros may stay blank.", "")
        parts += _html(Heading(f"Question {number}", level=3)), prompt, _gaps(question)
    return "\n".join(parts)


def _in_numbers(question: Question) -> Question | None:
    """A pattern is left out, since Moodle marks each gap by itself, and any guess would get half of them right."""
    if not isinstance(question.key, NumbersKey):
        return question.in_numbers
    return None if question.key.is_pattern else question


def _gaps(question: Question) -> str:
    """Write the space for an answer. Its evident cells are filled in, and so are the zeros of a sparse matrix."""
    key, space = question.key, question.space
    assert isinstance(key, NumbersKey)
    form = key.forms[0]
    cells = {(i, j): form.cells[i][j] for i, j in np.ndindex(form.shape)}
    asked = [place for place, cell in cells.items() if not cell.is_evident]
    if len(asked) > _MOST_DENSE_GAPS and (nonzero := [place for place in asked if cells[place].value]):
        asked = nonzero

    def gap(i: int, j: int) -> str:
        cell = form.cells[i][j]
        wrong = [(usual.values[i][j], usual.remark) for usual in form.slips if form.shape == (1, 1)]
        return _gap(cell, max(round(_WEIGHT / len(asked)), 1), key.tolerance, [*cell.earlier, *wrong])

    if not isinstance(space, Grid):
        return f"<p>{_tex(space)} {gap(0, 0)}</p>"
    evident = {place: Math(f"{cell.value:g}".replace("-", "−")) for place, cell in cells.items() if place not in asked}
    return _table(replace(space, cells=evident | space.cells), gap)


def _gap(cell: ExpectedCell, weight: int, tolerance: float, wrong: list[tuple[float, str]]) -> str:
    def number(value: float) -> str:
        margin = 0 if value == round(value) else min(_ROUNDING, COARSEST_ROUNDING * abs(value)) + tolerance * abs(value)
        return ":".join(
            np.format_float_positional(part + 0.0, 9, fractional=False, trim="-") for part in (value, margin)
        )

    def feedback(text: str) -> str:
        return re.sub(
            r'[}#~/"\\]', lambda sign: f"&#{ord(sign[0])};" if sign[0] != "#" else " ", escape(text, quote=False)
        )

    choices = [f"={number(cell.value)}"]
    choices += [
        f"%0%{number(value)}#{feedback(text)}" for value, text in wrong if abs(value - cell.value) > 4 * _ROUNDING
    ]
    choices += [f"%0%*#{feedback(cell.hint)}"] if cell.hint else []
    return f"{{{weight}:NUMERICAL:{'~'.join(choices)}}}"


def _tex(formula: Math) -> str:
    """MathJax lacks some of LaTeX's commands for text."""
    latex = re.sub(r"\\symbol\{([0-9]+)\}", lambda code: chr(int(code[1])), formula.latex().replace(r"\allowbreak", ""))
    latex = re.sub(r"\\text\{\\texttt\{([^{}]*)\}\}", r"\\text{\1}", latex)
    return rf"\({escape(latex, quote=False)}\)" if latex.strip() else ""


def _table(grid: Grid, gap: Callable[[int, int], str] = lambda i, j: "") -> str:
    def cell(i: int, j: int) -> str:
        content = _tex(grid.cells[i, j]) if (i, j) in grid.cells else gap(i, j)
        return f'<td style="padding:4px;text-align:center">{content}</td>'

    head = "".join(f'<th scope="col" style="text-align:center">{_tex(label)}</th>' for label in grid.columns)
    rows = (
        f'<tr><th scope="row">{_tex(label)}</th>{"".join(cell(i, j) for j in range(len(grid.columns)))}</tr>'
        for i, label in enumerate(grid.rows)
    )
    return "\n".join(['<table border="1">', f"<tr><td></td>{head}</tr>", *rows, "</table>"])


def _html(block: Block) -> str:
    if isinstance(block, Prose):
        text = "".join(escape(part, quote=False) if isinstance(part, str) else _tex(part) for part in block.parts)
        return f"<h4>{text}</h4>" if isinstance(block, Heading) else f"<p>{text}</p>"
    if isinstance(block, Lines):
        return f"<p>{'<br>'.join(_tex(line.formula) for line in block.lines)}</p>"
    if isinstance(block, SideBySide):
        return "\n".join(f"<p>{escape(caption)}:</p>{_html(panel)}" for caption, panel in block.panels)
    if isinstance(block, Picture):
        return _html(block.words)
    assert isinstance(block, Grid)
    return _table(block)
