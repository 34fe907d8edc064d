"""Edge lists in CSV, as people and spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter

from schurad.errors import SchuradError
from schurad.files.description import Description, describe, from_text_cells, need_declaring, weight_text
from schurad.files.numerals import with_points
from schurad.files.text import graph_text
from schurad.hints import Label
from schurad.readers.names import natural
from schurad.readers.weights import NUMBER
from schurad.system.labelled import LabelledSystem

_COLUMNS = ("source", "target", "weight", "role", "size")
_SYNONYMS = {"from": "source", "to": "target"} | {f"{name}s": name for name in _COLUMNS}
# A label that begins with one of these is written with an apostrophe before it. A spreadsheet would run a cell that
# begins with =, +, - or @, and `parse` would take # for a comment.
_NEEDS_APOSTROPHE = "=+-@'#"
_UNWRITABLE = re.compile(r"[\0\r\n\ud800-\udfff]")
_LONGEST_HEADING = 200  # characters

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
# A spreadsheet turns the weight 1/2 into a date such as 1/2/2026 or 2-Jan, which would be misread as a formula.
DATE = re.compile(rf"(?i)\d{{1,4}}([-/])\d\d?\1\d{{1,4}}|\d\d?-{_MONTH}(?:-\d{{2,4}})?|{_MONTH}-\d{{2,4}}")


def _heading(cell: str) -> str:
    """Reduce a column's title, such as "From (id)", to its standard name."""
    name = re.sub(r"\s*[(\[].*[)\]]$", "", cell[:_LONGEST_HEADING]).strip("#*: ").lower()
    return _SYNONYMS.get(name, name)


def rows_of(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Split the text into rows of cells, each with the number of the line on which it ends."""
    lines = io.StringIO(text if delimiter != " " else text.replace("\t", " "))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    usual_limit = csv.field_size_limit(max(len(text), csv.field_size_limit()))  # a block of weights is one long cell
    try:
        return [(reader.line_num, list(map(_trimmed, row))) for row in reader]
    except csv.Error as error:
        raise SchuradError(f"Line {reader.line_num} is not valid CSV: {error}. Is a quote left open?") from None
    finally:
        csv.field_size_limit(usual_limit)


def _trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def _header_and_rows(text: str) -> tuple[list[str], list[tuple[int, list[str]]]]:
    """Find the header, which is the first row that names a source and a target, and with it the delimiter."""
    lines = text.split("\n")
    for delimiters in (",;\t|", " "):
        for number, line in enumerate(lines[:1000]):
            for delimiter in delimiters:
                header = [_heading(cell) for _, row in rows_of(line, delimiter) for cell in row]
                if {"source", "target"} <= set(header) and (delimiter != " " or set(header) <= {*_COLUMNS, ""}):
                    return header, rows_of("\n" * (number + 1) + "\n".join(lines[number + 1 :]), delimiter)
    first = next((line for line in lines if line.strip()), "")
    raise SchuradError(
        f"No row names the columns source and target, so the direction of the edges is unknown. The file begins with "
        f"'{first:.60}'. Add the header source,target or source,target,weight."
    )


def _read_label(cell: str) -> str:
    """Remove the apostrophe that `_write_label` may have added."""
    return cell[1:] if cell[:1] == "'" and len(cell) > 1 and _needs_apostrophe(cell[1:]) else cell


def _needs_apostrophe(label: str) -> bool:
    """An edge from a vertex that is called source could be taken for a repeated header."""
    return label[0] in _NEEDS_APOSTROPHE or _heading(label) == "source"


def parse(content: bytes) -> Description:
    """Read a table in which each row is an edge or, if it has no target, gives a vertex's role and size."""
    header, rows = _header_and_rows(graph_text(content))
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
        if DATE.fullmatch(weight):
            raise SchuradError(f"Line {line}: the weight {weight} looks like a date. Write the number that is meant.")
        if named.get("type", "").lower() == "undirected":  # Gephi's column
            raise SchuradError(f"The edge on line {line} is undirected. Edges must lead from inputs to outputs.")
        if source and target and not (role or size):
            edges.append((line, _read_label(source), _read_label(target)))
            weights[line] = weight.removeprefix("'")
        elif source and not (target or weight) and (role or size):
            roles.append((_read_label(source), role, size))
        elif source and target:
            raise SchuradError(f"Line {line} is an edge, but has a role or size. Give those in a row with no target.")
        else:
            shown = ", ".join(filter(None, cells))
            raise SchuradError(
                f"Line {line} ({shown:.60}) has no {'target' if source else 'source'}. Fill it in, or delete the row."
            )
    weights = with_points(weights)
    return from_text_cells([(a, b, weights[line] or None) for line, a, b in edges], roles, from_spreadsheet=True)


def _write_label(label: Label) -> str:
    text = str(label)
    if not text or text != _trimmed(text) or _UNWRITABLE.search(text):
        raise SchuradError(f"CSV cannot hold the label {text!r:.60}. Write .json.")
    return f"'{text}" if _needs_apostrophe(text) and not NUMBER.fullmatch(text) else text


def dump(system: LabelledSystem, delimiter: str = ",") -> str:
    found, rows = describe(system, whole=False), []
    for source, target, weight in found.edges:
        text = "" if weight is None else weight_text(weight)
        if _UNWRITABLE.search(text):
            raise SchuradError(f"CSV cannot hold the weight {text!r:.60}. Write .json.")
        if text.startswith("-") and not NUMBER.fullmatch(text):  # a spreadsheet would run this formula
            text = f"({text})"
        rows.append([_write_label(source), _write_label(target), text])
    # Rows for the vertices are added only if the edges alone would be read back with other labels, roles or sizes.
    sources, targets = ({str(edge[side]) for edge in found.edges} for side in (0, 1))
    defaults = [sorted(ends, key=natural) for ends in (sources - targets, targets - sources)]
    has_default_roles = defaults == [list(map(str, ends or ())) for ends in (found.inputs, found.outputs)]
    texts = sources | targets
    has_odd_labels = need_declaring(texts) or any(text.startswith("-") for text in texts)  # −1 is sorted as a number
    columns = 3 if any(row[2] for row in rows) else 2
    if found.sizes or has_odd_labels or not has_default_roles or len(texts) < len(found.vertices):
        columns = 5 if found.sizes else 4
        rows += [[_write_label(label), "", "", role, size] for label, role, size in found.vertex_rows()]
    output = io.StringIO()
    writer = csv.writer(output, delimiter=delimiter, lineterminator="\n")
    writer.writerows([*row, "", ""][:columns] for row in [list(_COLUMNS), *rows])
    return output.getvalue()
