"""Read what students hand in: the files that their sheets have saved, or one table with a row for each student."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from schurad.errors import SchuradError, listing, warn
from schurad.files.text import FENCE, WESTERN, decode
from schurad.teach.assignment import SheetAssignment
from schurad.teach.classroom.roster import Student, read_table, table_text
from schurad.teach.classroom.variants import FORMAT, Secret

LARGEST_FILE = 20_000_000  # bytes
_QUESTION_HEADING = re.compile(r"(?:q|a|question|answer|frage|aufgabe|pregunta)?([1-5])(?![0-9])")


class WrongSeal(SchuradError):
    """A file was saved from a sheet with another secret, or has been altered."""


@dataclass(frozen=True)
class HandIn:
    source: str  # the file, and for a table the line
    student: Student  # as far as the source says
    assignment: SheetAssignment
    answers: dict[int, object]
    identity: str | None = None  # that the sheet was drawn from; for a table, the roster says
    saved: str = ""  # the time, in ISO 8601
    fault: str = ""  # why the answers cannot be used


def files_in(paths: Sequence[Path]) -> Iterator[Path]:
    """Yield each file, and those anywhere in each folder but for hidden ones."""
    for path in paths:
        inside = (p for p in sorted(path.rglob("*")) if p.is_file()) if path.is_dir() else ()
        yield from (
            p for p in inside if not any(part.startswith((".", "__MACOSX")) for part in p.relative_to(path).parts)
        )
        if not path.is_dir():
            yield path


def read_hand_ins(
    content: bytes, source: str, secret: Secret, assignment: SheetAssignment, encoding: str | None
) -> list[HandIn]:
    """A saved file names its own assignment. `assignment` is that of a table."""
    if b"%PDF" in content[:8] or re.search(rb"(?i)<html|<!doctype", content[:400]):
        raise SchuradError("This is a page or a PDF, and not the file that the button Save my answers makes.")
    if content.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith((b"{", b"```json")) or source.lower().endswith(
        ".json"
    ):
        return [_saved_file(re.sub(FENCE, "", decode(content, WESTERN), flags=re.MULTILINE), source, secret)]
    return _table(table_text(content, encoding), source, assignment)


def owner_of(content: bytes) -> Student | None:
    """Return the student whom a damaged file still names."""
    found = re.search(r'"student": ?"([^"\\]+)"', content[:5000].decode("utf-8", "replace"))
    return Student(found[1], "", "") if found else None


def _saved_file(text: str, source: str, secret: Secret) -> HandIn:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError):
        raise SchuradError("The file is damaged or cut short. Ask the student to save her answers again.") from None
    if not isinstance(data, dict) or not isinstance(version := data.get("schurad answers"), int):
        raise SchuradError("This is not a file that a worksheet has saved.")
    if version > FORMAT:
        raise SchuradError(f"The file is in format {version}, which needs a later version of schurad.")
    identity, assignment, answers = data.get("student"), data.get("assignment"), data.get("answers")
    if not (isinstance(identity, str) and isinstance(assignment, str) and isinstance(answers, dict)):
        raise SchuradError("The file lacks the student, the assignment or the answers.")
    if data.get("seal") != secret.seal(assignment, identity):
        raise WrongSeal("The file's sheet was made with another secret, or the file has been altered.")
    numbered = {k: answers.get(str(k)) for k in range(1, 6)}
    saved = data["saved"] if re.fullmatch(r"[-0-9T:.Z]{10,30}", str(data.get("saved"))) else ""
    return HandIn(
        source, Student(identity, "", ""), SheetAssignment(**json.loads(assignment)), numbered, identity, str(saved)
    )


def _table(text: str, source: str, assignment: SheetAssignment) -> list[HandIn]:
    table = read_table(text, lambda heading: heading[:1].isalpha() and _QUESTION_HEADING.match(heading))
    columns = {k: int(found[1]) for k, found in enumerate(map(_QUESTION_HEADING.match, table.headings)) if found}
    if not columns or len(set(columns.values())) < len(columns):
        raise SchuradError("This is neither a saved sheet nor a table with headings such as name, q1, q2, each once.")
    if missing := [f"q{k}" for k in range(1, max(columns.values())) if k not in columns.values()]:
        warn(f"{source} has no column for {listing(missing)}.")
    hand_ins = []
    for line, row in table.rows:
        answers: dict[int, object] = {number: row[k] for k, number in columns.items() if k < len(row)}
        fault = "A quote is not closed." if line in table.open_quotes else ""
        if not fault and any(row[len(table.headings) :]):
            fault = "The row has more cells than headings. Put quotes round an answer that holds the separator."
        hand_ins.append(HandIn(f"{source}, line {line}", table.student(row), assignment, answers, fault=fault))
    return hand_ins
