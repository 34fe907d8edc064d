"""A document is a list of blocks, each of which can write itself as text, LaTeX and HTML."""

from __future__ import annotations

import itertools
import json
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from typing import Protocol

from schurad.report.notation import Marked, Math
from schurad.report.tables_for_papers import latex_text

_TEXT_WIDTH = 100
_SCRIPTS = {  # the files that a page needs, by the markup that calls for them
    '<div class="stepper"': ("arithmetic.js", "elimination.js", "stepper.js"),
    '<div class="sheet"': ("answers.js", "marking.js", "sheet.js"),
}

# The command \fit centres a table or a picture, and shrinks it if it is wider than the page.
_PREAMBLE = r"""\documentclass[11pt]{article}
\usepackage{amsmath,amssymb,graphicx}
\usepackage[margin=22mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{6pt}
\raggedright
\newsavebox{\wide}
\newcommand{\fit}[1]{\sbox{\wide}{#1}%
  \begin{center}\ifdim\wd\wide>\linewidth\resizebox{\linewidth}{!}{\usebox{\wide}}\else\usebox{\wide}\fi\end{center}}
"""


class Block(Protocol):
    """A part of a document, such as a paragraph or a matrix."""

    def text(self) -> str: ...
    def latex(self) -> str: ...
    def html(self) -> str: ...


def _read_asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


def _script(files: Sequence[str]) -> str:
    """Join the files into one script that has no global names. It is in ASCII, so that any encoding can carry it."""
    source = "\n".join(map(_read_asset, files))
    in_ascii = re.sub(r"[^\x00-\x7f]", lambda character: f"\\u{ord(character[0]):04x}", source)
    return f'<script>(() => {{\n"use strict";\n{in_ascii}}})();</script>'


def data_script(data: object) -> str:
    """Write data for a page's script. No text in it can close the element."""
    text = json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    return f'<script type="application/json">{text}</script>'


class Prose:
    """Running text with formulas in it.

    The strings must be schurad's own ASCII text. Any name that comes from a user goes in as `Math`, which escapes it.
    """

    def __init__(self, *parts: str | Math | Prose) -> None:
        self.parts: list[str | Math] = []
        for part in parts:
            self.parts += part.parts if isinstance(part, Prose) else [part]

    def text(self) -> str:
        return "".join(part if isinstance(part, str) else part.text() for part in self.parts)

    def latex(self) -> str:
        return "".join(
            re.sub(r"[&%$#_{}]", r"\\\g<0>", part) if isinstance(part, str) else f"${part.latex() or '{}'}$"
            for part in self.parts
        )

    def html(self) -> str:
        markup = "".join(escape(part) if isinstance(part, str) else part.html() for part in self.parts)
        # Keep a formula and the punctuation after it together, or a browser may break the line between them.
        return re.sub(r"<math>(?:(?!<math>).)*?</math>[.,;:]", r'<span class="whole">\g<0></span>', markup)


class Paragraph(Prose):
    def text(self) -> str:
        return textwrap.fill(super().text(), _TEXT_WIDTH, break_long_words=False, break_on_hyphens=False)

    def html(self) -> str:
        return f"<p>{super().html()}</p>"


def paragraph_with_math(text: str) -> Paragraph:
    """Make a paragraph of fixed text, in which formulas stand between dollar signs. Never pass a user's text."""
    return Paragraph(*(Math(part) if k % 2 else part for k, part in enumerate(text.split("$"))))


class KeyToMarks:
    """Says how the matrices show a `Marked` entry, which differs from format to format."""

    def text(self) -> str:
        return "In the matrices, fill is in square brackets, and an update is in angle brackets."

    def latex(self) -> str:
        return "In the matrices, fill is boxed, and an update is underlined."

    def html(self) -> str:
        return (
            '<p class="legend">In the matrices, these frames mark <span data-mark="fill">fill</span> and an '
            '<span data-mark="update">update</span>.</p>'
        )


class NewPage:
    def text(self) -> str:
        return "\f"

    def latex(self) -> str:
        """The next page is a right-hand one, so that two sheets never share a leaf."""
        return r"\clearpage\ifodd\value{page}\else\mbox{}\clearpage\fi\setcounter{page}{1}"

    def html(self) -> str:
        return '<div style="break-before:page"></div>'


class Heading(Prose):
    def __init__(self, *parts: str | Math | Prose, level: int = 2) -> None:
        super().__init__(*parts)
        self.level = level

    def text(self) -> str:
        title = super().text()
        underline = {1: "=", 2: "-"}.get(self.level)
        return f"{title}\n{underline * len(title)}" if underline else title

    def latex(self) -> str:
        return rf"\{'sub' * (self.level - 1)}section*{{{super().latex()}}}"

    def html(self) -> str:
        return f"<h{self.level}>{super().html()}</h{self.level}>"


@dataclass(frozen=True)
class Line:
    """A formula on a line of its own, with an optional remark after it."""

    formula: Math
    remark: str = ""
    indented: bool = False

    def text(self) -> str:
        indent = " " * (8 if self.indented else 4)
        return indent + self.formula.text() + (f"    [{self.remark}]" if self.remark else "")

    def latex(self) -> str:
        remark = rf"\quad\emph{{{self.remark}}}" if self.remark else ""
        return rf"\hangindent=4em\hspace*{{{2 if self.indented else 1}em}}${self.formula.latex()}${remark}\par"

    def pieces(self) -> list[str]:
        """Write an HTML list item in pieces. The stepper stores only once a piece that several lines share."""
        opening = '<li class="indented">' if self.indented else "<li>"
        return [opening, *self.formula.pieces(), f" <em>{self.remark}</em></li>" if self.remark else "</li>"]


class Lines:
    """Formulas one below the other. On a wide screen, the lines of a long `program` are set in columns."""

    def __init__(self, lines: Iterable[Math | Line], program: bool = False) -> None:
        self.program = program
        self.lines = [line if isinstance(line, Line) else Line(line) for line in lines]

    def text(self) -> str:
        return "\n".join(line.text() for line in self.lines)

    def latex(self) -> str:
        rows = [line.latex() for line in self.lines]
        return "\n".join([r"{\setlength{\parskip}{3pt}", *rows, "}"]) if rows else ""

    def html(self) -> str:
        rows = "".join("<wbr>".join(line.pieces()) for line in self.lines)
        kind = "lines program" if self.program and len(self.lines) > 6 else "lines"
        return f'<ul class="{kind}">{rows}</ul>' if rows else ""


@dataclass(frozen=True)
class Grid:
    """A matrix with labelled rows and columns. In the methods, the labels count as row −1 and column −1."""

    rows: Sequence[Math]
    columns: Sequence[Math]
    cells: dict[tuple[int, int], Math]
    cuts: Sequence[int] = ()  # a rule is drawn before each row, and each column, with one of these numbers
    to_fill_in: bool = False  # whether a missing cell is a blank for a student to write in, and not a zero
    block_names: Mapping[tuple[int, int], str] = field(default_factory=dict)  # in HTML, a tag on each block's corner

    def _table(self, write: Callable[[Math], str], blank: Callable[[int, int], str]) -> list[list[str]]:
        """Write every label and cell, with `blank(i, j)` for a missing cell."""
        table = [["", *map(write, self.columns)]]
        for i, row in enumerate(self.rows):
            cells = (self.cells.get((i, j)) for j in range(len(self.columns)))
            table.append([write(row), *(blank(i, j) if cell is None else write(cell) for j, cell in enumerate(cells))])
        return table

    def _has_rule(self, k: int) -> bool:
        """Say whether a rule is drawn before row or column k. There is always one after the labels."""
        return k == 0 or k in self.cuts

    def text(self) -> str:
        table = self._table(Math.text, lambda i, j: "__" if self.to_fill_in else ".")
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        gaps = ["", *(" | " if self._has_rule(j) else "  " for j in range(len(self.columns)))]

        def line(row: Sequence[str]) -> str:
            return "".join(gap + cell.rjust(width) for gap, cell, width in zip(gaps, row, widths, strict=True))

        rule = line([""] * len(widths)).replace("|", "+").replace(" ", "-")
        lines = []
        for i, row in enumerate(table, -1):
            lines += [rule, line(row)] if self._has_rule(i) else [line(row)]
        return "\n".join(f"    {text}" for text in lines)

    def latex(self) -> str:
        columns = "c" + "".join("|c" if self._has_rule(j) else "c" for j in range(len(self.columns)))
        table = self._table(Math.latex, lambda i, j: r"\underline{\hspace{2em}}" if self.to_fill_in else r"\cdot")
        body = "\n".join(
            (r"\hline " if self._has_rule(i) else "") + "{}" + " & ".join(row) + r" \\"
            for i, row in enumerate(table, -1)
        )
        array = f"\\begin{{array}}{{{columns}}}\n{body}\n\\end{{array}}"
        return rf"\fit{{\renewcommand{{\arraystretch}}{{{1.7 if self.to_fill_in else 1.3}}}${array}$}}"

    def html(
        self,
        attributes: Callable[[int, int], str] = lambda i, j: "",
        blank: Callable[[int, int], str] = lambda i, j: "",
    ) -> str:
        """Write a table. The functions give further attributes for the tag of a cell, and what a missing cell holds."""

        def rule(k: int) -> str:
            return " data-cut" if self._has_rule(k) else ""

        def decoration(i: int, j: int) -> str:
            tag = f' data-block="{self.block_names[i, j]}"' if (i, j) in self.block_names else ""
            parts = self.cells[i, j].parts if (i, j) in self.cells else []
            return tag + "".join(f' data-mark="{part.kind}"' for part in parts if isinstance(part, Marked))

        rows = []
        for i, row in enumerate(self._table(lambda cell: f"<math>{cell.mathml()}</math>", blank), -1):
            cells = []
            for j, cell in enumerate(row, -1):
                tag = "th" if min(i, j) < 0 else "td"
                cells.append(f"<{tag}{rule(j)}{decoration(i, j)}{attributes(i, j)}>{cell}</{tag}>")
            rows.append(f"<tr{rule(i)}>{''.join(cells)}</tr>")
        kind = "matrix form" if self.to_fill_in else "matrix"
        return f'<div class="scroll"><table class="{kind}">{"".join(rows)}</table></div>'


@dataclass(frozen=True)
class WideGrid:
    """A matrix whose entries are listed one below the other on a narrow screen."""

    grid: Grid
    listed: Sequence[Block]

    def text(self) -> str:
        return self.grid.text()

    def latex(self) -> str:
        return self.grid.latex()

    def html(self) -> str:
        listed = "".join(block.html() for block in self.listed)
        return f'<div class="if-wide">{self.grid.html()}</div><div class="if-narrow">{listed}</div>'


@dataclass(frozen=True)
class SideBySide:
    """Blocks next to each other, each under a caption. Those that do not fit go on to another row."""

    panels: Sequence[tuple[str, Block]]  # a caption may hold a user's text

    def text(self) -> str:
        rows: list[list[str]] = []
        for caption, block in self.panels:
            lines = [f"    {caption}", *block.text().splitlines()]
            used = max(map(len, rows[-1])) + 2 if rows else _TEXT_WIDTH
            if used + max(map(len, lines)) > _TEXT_WIDTH:
                rows.append(lines)
            else:
                pairs = itertools.zip_longest(rows[-1], lines, fillvalue="")
                rows[-1] = [(left.ljust(used) + right).rstrip() for left, right in pairs]
        return "\n\n".join("\n".join(lines) for lines in rows)

    def latex(self) -> str:
        contents = (rf"\centering {latex_text(caption)}\par{block.latex()}" for caption, block in self.panels)
        return "\\hfill\n".join(rf"\begin{{minipage}}[t]{{.48\linewidth}}{text}\end{{minipage}}" for text in contents)

    def html(self) -> str:
        figures = (
            f"<figure><figcaption>{escape(name)}</figcaption>{block.html()}</figure>" for name, block in self.panels
        )
        return f'<div class="beside">{"".join(figures)}</div>'


@dataclass(frozen=True)
class Document:
    """Blocks under a title, which may be empty. `latex` and `html` return whole documents that need no other file."""

    title: str
    blocks: Sequence[Block]

    def _body(self, write: Callable[[Block], str]) -> str:
        heading = [Heading(self.title, level=1)] if self.title else []
        return "\n\n".join(filter(None, map(write, (*heading, *self.blocks))))

    def text(self) -> str:
        return self._body(lambda block: block.text()) + "\n"

    def latex(self) -> str:
        return f"{_PREAMBLE}\\begin{{document}}\n{self._body(lambda block: block.latex())}\n\\end{{document}}\n"

    def fragment(self) -> str:
        """Write HTML for a notebook. It has no ids and no global names, so several fragments can share a page."""
        body = self._body(lambda block: block.html())
        script = "".join(_script(files) for markup, files in _SCRIPTS.items() if markup in body)
        style = f"<style>{_read_asset('style.css')}</style>"
        return f'<div class="schurad tex2jax_ignore mathjax_ignore">{style}{body}{script}</div>'

    def html(self) -> str:
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta name="color-scheme" content="light dark"><title>{escape(self.title)}</title></head>\n'
            f'<body class="schurad-page">{self.fragment()}</body></html>\n'
        )


def counted(number: int, noun: str, plural: str = "") -> str:
    """Write a number with its noun, such as "1 path" or "1,200 paths"."""
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
