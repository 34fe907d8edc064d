"""A document is a list of blocks, each of which can write itself as text, LaTeX and HTML."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from importlib import resources
from typing import Any, Protocol

from schurad.report.notation import Math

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
    def text(self) -> str: ...
    def latex(self) -> str: ...
    def html(self) -> str: ...


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text("utf-8")


class Prose:
    """Our own sentences, in ASCII, with `Math` between them. Whatever a user named goes in as `Math`."""

    def __init__(self, *parts: str | Math | Prose) -> None:
        self.parts: list[str | Math] = [
            p for part in parts for p in (part.parts if isinstance(part, Prose) else [part])
        ]

    def text(self) -> str:
        return "".join(part if isinstance(part, str) else part.text() for part in self.parts)

    def latex(self) -> str:
        return "".join(
            re.sub(r"[&%$#_{}]", r"\\\g<0>", part) if isinstance(part, str) else f"${part.latex() or '{}'}$"
            for part in self.parts
        )

    def html(self) -> str:
        markup = "".join(escape(part) if isinstance(part, str) else part.html() for part in self.parts)
        # A browser would break the line between a formula and its full stop.
        return re.sub(r"<math>(?:(?!<math>).)*?</math>[.,;:]", r'<span class="whole">\g<0></span>', markup)


class Paragraph(Prose):
    def text(self) -> str:
        return textwrap.fill(super().text(), 100, break_long_words=False, break_on_hyphens=False)

    def html(self) -> str:
        return f"<p>{super().html()}</p>"


def said(text: str) -> Paragraph:
    """A paragraph of our own, with our notation between dollar signs."""
    return Paragraph(*(Math(part) if k % 2 else part for k, part in enumerate(text.split("$"))))


class Heading(Prose):
    def __init__(self, *parts: str | Math | Prose, level: int = 2) -> None:
        super().__init__(*parts)
        self.level = level

    def text(self) -> str:
        title = super().text()
        return title if self.level == 3 else f"{title}\n{'=-'[self.level - 1] * len(title)}"

    def latex(self) -> str:
        return rf"\{'sub' * (self.level - 1)}section*{{{super().latex()}}}"

    def html(self) -> str:
        return f"<h{self.level}>{super().html()}</h{self.level}>"


@dataclass(frozen=True)
class Line:
    formula: Math
    remark: str = ""
    indented: bool = False

    def text(self) -> str:
        return "    " * (1 + self.indented) + self.formula.text() + f"    [{self.remark}]" * bool(self.remark)

    def latex(self) -> str:
        remark = rf"\quad\emph{{{self.remark}}}" * bool(self.remark)
        return rf"\hangindent=4em\hspace*{{{1 + self.indented}em}}${self.formula.latex()}${remark}\par"

    def pieces(self) -> list[str]:
        """The list item, in pieces that lines have in common."""
        opening = '<li class="indented">' if self.indented else "<li>"
        return [opening, *self.formula.pieces(), f" <em>{self.remark}</em>" * bool(self.remark) + "</li>"]


class Lines:
    """Formulas one below the other. On a wide screen, those of a long `program` run on in columns."""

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
    """A matrix with labelled rows and columns. `cuts` are the rows, and the columns, at which a new block begins."""

    rows: Sequence[Math]
    columns: Sequence[Math]
    cells: dict[tuple[int, int], Math]
    cuts: Sequence[int] = ()
    blank: str = "."  # what stands, in text, where there is no cell

    def _written(self, write: Any, blank: str) -> list[list[str]]:
        table = [["", *map(write, self.columns)]]
        for i, row in enumerate(self.rows):
            cells = (self.cells.get((i, j)) for j in range(len(self.columns)))
            table.append([write(row), *(blank if cell is None else write(cell) for cell in cells)])
        return table

    def text(self) -> str:
        table = self._written(Math.text, self.blank)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        gaps = ["    ", *(" | " if j in (0, *self.cuts) else "  " for j in range(len(self.columns)))]
        rule = "    " + "".join(g.replace("|", "+") + " " * w for g, w in zip(gaps, widths, strict=True))[4:].replace(
            " ", "-"
        )
        lines = []
        for i, row in enumerate(table, -1):
            lines += [rule] * (i in (0, *self.cuts))
            lines.append("".join(gap + cell.rjust(width) for gap, cell, width in zip(gaps, row, widths, strict=True)))
        return "\n".join(lines)

    def latex(self) -> str:
        form = "c" + "".join("|c" if j in (0, *self.cuts) else "c" for j in range(len(self.columns)))
        table = self._written(Math.latex, r"\cdot" if self.blank == "." else r"\underline{\hspace{2em}}")
        body = "\n".join(
            (r"\hline " if i in (0, *self.cuts) else "") + "{}" + " & ".join(row) + r" \\"
            for i, row in enumerate(table, -1)
        )
        return (
            rf"\fit{{\renewcommand{{\arraystretch}}{{1.3}}$\begin{{array}}{{{form}}}" + f"\n{body}\n" + r"\end{array}$}"
        )

    def html(self, attributes: Any = lambda i, j: "") -> str:
        """`attributes(i, j)` adds to a cell's tag; the labels are row −1 and column −1."""
        rows = []
        for i, row in enumerate(self._written(lambda cell: f"<math>{cell.mathml()}</math>", ""), -1):
            cells = []
            for j, cell in enumerate(row, -1):
                tag = "th" if min(i, j) < 0 else "td"
                cut = " data-cut" * (j in (0, *self.cuts))
                cells.append(f"<{tag}{cut}{attributes(i, j)}>{cell}</{tag}>")
            rows.append(f"<tr{' data-cut' * (i in (0, *self.cuts))}>{''.join(cells)}</tr>")
        kind = "matrix" if self.blank == "." else "matrix form"
        return f'<div class="scroll"><table class="{kind}">{"".join(rows)}</table></div>'


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]

    def _body(self, form: str) -> str:
        heading = [Heading(self.title, level=1)] if self.title else []
        written = (getattr(block, form)() for block in (*heading, *self.blocks))
        return "\n\n".join(filter(None, written))

    def text(self) -> str:
        return self._body("text") + "\n"

    def latex(self) -> str:
        return f"{_PREAMBLE}\\begin{{document}}\n{self._body('latex')}\n\\end{{document}}\n"

    def fragment(self) -> str:
        """For a notebook. It has no ids and no global names, so that any number of them share a page."""
        body = self._body("html")
        script = f"<script>{asset('stepper.js')}</script>" if '<div class="stepper"' in body else ""
        style = f"<style>{asset('style.css')}</style>"
        return f'<div class="schurad tex2jax_ignore mathjax_ignore">{style}{body}{script}</div>'

    def html(self) -> str:
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f'<meta name="color-scheme" content="light dark"><title>{escape(self.title)}</title></head>\n'
            f'<body class="schurad-page">{self.fragment()}</body></html>\n'
        )


def counted(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"
