"""Edge lists in CSV, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from typing import Any

from schurad.errors import SchuradError
from schurad.files.description import Description, describe, weight_text
from schurad.files.numerals import with_points
from schurad.readers.names import natural
from schurad.readers.weights import NUMBER
from schurad.system.labelled import LabelledSystem

_COLUMNS = ("source", "target", "weight", "role", "size")
_SYNONYMS = {"from": "source", "to": "target"} | {f"{name}s": name for name in _COLUMNS}
_LIVE = "=+-@'#"  # a spreadsheet would run a cell that begins with one of the first four

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# A spreadsheet turns 1/2 into one of these, and each would pass for a formula.
_DATE = re.compile(rf"(?i)\d{{1,4}}([-/])\d\d?\1\d{{1,4}}|\d\d?-{_MONTH}(?:-\d{{2,4}})?|{_MONTH}-\d{{2,4}}")


def _heading(cell: str) -> str:
    name = re.sub(r"\s*[(\[].*[)\]]$", "", cell).strip("#*: ").lower()
    return _SYNONYMS.get(name, name)


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each row with the line that it ends on."""
    lines = io.StringIO(text if delimiter != " " else text.replace("\t", " "))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        return [(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in row]) for row in reader]
    except csv.Error as error:
        raise SchuradError(f"Line {reader.line_num} is not valid CSV: {error}. Is a quote left open?") from None


def _table(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """The header, which is the first row with the columns source and target, and the rows below it."""
    lines = text.split("\n")
    for delimiters in (",;\t|", " "):
        for number, line in enumerate(lines[:1000]):
            for delimiter in delimiters:
                header = [_heading(cell) for _, row in _rows(line, delimiter) for cell in row]
                if {"source", "target"} <= set(header) and (delimiter != " " or set(header) <= {*_COLUMNS, ""}):
                    return header, _rows("\n" * (number + 1) + "\n".join(lines[number + 1 :]), delimiter)
    first = next(line for line in lines if line.strip())
    raise SchuradError(
        f"No row names the columns source and target, so the direction of the edges is unknown. The file begins with "
        f"'{first:.60}'. Add the header source,target or source,target,weight."
    )


def _label(cell: str) -> str:
    return cell[1:] if cell[:1] == "'" and cell[1:2] in _LIVE and len(cell) > 1 else cell


def parse(text: str) -> Description:
    header, rows = _table(text)
    if twice := [name for name, count in Counter(header).items() if count > 1 and name in _COLUMNS]:
        raise SchuradError(f"Two columns are named {twice[0]}. Keep one.")
    edges, roles, weights = [], [], {}
    for line, cells in rows:
        named = dict(zip(header, cells, strict=False))
        source, target, weight, role, size = (named.get(name, "") for name in _COLUMNS)
        is_comment = cells[:1] and cells[0].startswith("#") and not (source and target and cells[0][1:2].strip())
        is_rule = source and all(re.fullmatch(r"(:?-{3,}:?)?", cell) for cell in cells)  # under a Markdown header
        if not any(cells) or is_comment or is_rule or (_heading(source), _heading(target)) == ("source", "target"):
            continue
        if any(cells[len(header) :]) or any(cells[max(k for k, name in enumerate(header) if name) + 1 :]):
            raise SchuradError(
                f"Line {line} has more cells than the header. Name the column, or put quotes round a cell with a comma."
            )
        if any("\n" in cell for cell in (source, target, weight)):
            raise SchuradError(f"A cell that ends on line {line} spans several lines. Is a quote left open?")
        if _DATE.fullmatch(weight):
            raise SchuradError(f"Line {line}: the weight {weight} looks like a date. Write the number that is meant.")
        if named.get("type", "").lower() == "undirected":  # Gephi's column
            raise SchuradError(f"The edge on line {line} is undirected. Edges must lead from inputs to outputs.")
        if source and target and not (role or size):
            edges.append((line, _label(source), _label(target)))
            weights[line] = weight.removeprefix("'")
        elif source and not (target or weight) and (role or size):
            roles.append((_label(source), role, size))
        elif source and target:
            raise SchuradError(f"Line {line} is an edge, but has a role or size. Give those in a row with no target.")
        else:
            shown = ", ".join(filter(None, cells))
            raise SchuradError(
                f"Line {line} ({shown:.60}) has no {'target' if source else 'source'}. Fill it in, or delete the row."
            )
    weights = with_points(weights)
    return Description([(a, b, weights[line] or None) for line, a, b in edges]).with_roles(roles)


def _cell(label: Any) -> str:
    text = str(label)
    if not text or text != text.strip() or "\n" in text or "\r" in text:
        raise SchuradError(f"CSV cannot hold the label {text!r}. Write .json.")
    return f"'{text}" if text[0] in _LIVE and not NUMBER.fullmatch(text) else text


def dump(system: LabelledSystem, delimiter: str = ",") -> str:
    found, rows = describe(system, whole=False), []
    for source, target, weight in found.edges:
        text = "" if weight is None else weight_text(weight)
        rows.append(
            [_cell(source), _cell(target), f"({text})" if text[:1] == "-" and not NUMBER.fullmatch(text) else text]
        )
    sources, targets = ({str(edge[side]) for edge in found.edges} for side in (0, 1))
    defaults = [sorted(ends, key=natural) for ends in (sources - targets, targets - sources)]
    usual = defaults == [list(map(str, ends)) for ends in (found.inputs, found.outputs)]
    negative = any(label.startswith("-") for label in sources | targets)  # these may be sorted as numbers
    columns = 3 if any(row[2] for row in rows) else 2
    if found.sizes or negative or not usual or len(sources | targets) < len(found.vertices):
        columns = 5 if found.sizes else 4
        rows += [[_cell(label), "", "", role, size] for label, role, size in found.roles()]
    output = io.StringIO()
    writer = csv.writer(output, delimiter=delimiter, lineterminator="\n")
    writer.writerows([*row, "", ""][:columns] for row in [list(_COLUMNS), *rows])
    return output.getvalue()
