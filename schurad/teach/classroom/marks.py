"""The table of marks: a row for each student on the roster, with credit and feedback for each question."""

from __future__ import annotations

import json
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from schurad.errors import SchuradError, warn
from schurad.report.tables_for_papers import csv_table
from schurad.teach.assignment import SheetAssignment
from schurad.teach.classroom.hand_ins import LARGEST_FILE, HandIn, WrongSeal, files_in, owner_of, read_hand_ins
from schurad.teach.classroom.roster import Student, find_students
from schurad.teach.classroom.variants import Secret
from schurad.teach.marking import UNANSWERED, Mark


@dataclass
class MarkedStudent:
    student: Student
    topic: str
    marks: list[Mark] = field(default_factory=list)  # empty if nothing could be marked
    notes: list[str] = field(default_factory=list)

    @property
    def total(self) -> float:
        return round(sum(round(mark.credit, 2) for mark in self.marks), 2)


def mark_class(
    paths: Sequence[Path],
    students: Sequence[Student],
    secret: Secret,
    assignment: SheetAssignment,
    encoding: str | None,
) -> list[MarkedStudent]:
    """Mark every file. One that cannot be used gets a warning, and a note in its student's row if she can be told."""
    handed: dict[str, dict[Student, list[HandIn]]] = {}  # by assignment
    notes: dict[Student, list[str]] = {student: [] for student in students}
    wrong_seals = 0

    def report(source: str, fault: object, owners: Sequence[Student]) -> None:
        warn(f"{_shown(source)} is not marked. {fault}")
        for owner in owners:
            notes[owner].append(f"{_shown(source)} is not marked. {fault}")

    for path in dict.fromkeys(files_in(paths)):
        content = b""
        try:
            with path.open("rb") as file:
                content = file.read(LARGEST_FILE + 1)
            if len(content) > LARGEST_FILE:
                raise SchuradError(f"It is over {LARGEST_FILE // 10**6} MB.")
            hand_ins = read_hand_ins(content, str(path), secret, assignment, encoding)
        except (OSError, SchuradError) as error:
            wrong_seals += isinstance(error, WrongSeal)
            owner = owner_of(content)
            report(
                str(path),
                f"{error.strerror}." if isinstance(error, OSError) else error,
                find_students(students, owner) if owner else [],
            )
            continue
        for hand_in in hand_ins:
            owners, name = find_students(students, hand_in.student), _shown(hand_in.student.title)
            if not owners:
                report(hand_in.source, f"'{name}' is not on the roster.", [])
            elif len(owners) > 1:
                report(hand_in.source, f"'{name}' could be {' or '.join(owner.title for owner in owners)}.", owners)
            elif hand_in.fault:
                report(hand_in.source, hand_in.fault, owners)
            else:
                handed.setdefault(json.dumps(hand_in.assignment.data()), {}).setdefault(owners[0], []).append(hand_in)
    if not handed:
        raise SchuradError(
            "No file could be marked." + (" Is the secret the one that made the sheets?" if wrong_seals else "")
        )

    rows = []
    for by_student in handed.values():
        topic = next(iter(by_student.values()))[0].assignment.topic
        rows += [_marked(student, topic, by_student.get(student, []), secret, notes[student]) for student in students]
    if any(hand_in.identity is None for group in handed.values() for own in group.values() for hand_in in own):
        if _is_hardly_right([mark for row in rows for mark in row.marks], least=4):
            warn("Hardly any answer is right. Were the sheets made with this secret, roster, topic and problem?")
    return rows


def _shown(text: str) -> str:
    return "".join(c if c.isprintable() else "?" for c in text)


def _marked(student: Student, topic: str, hand_ins: list[HandIn], secret: Secret, notes: list[str]) -> MarkedStudent:
    """Of several files, the one that was saved last counts, and of several rows the lowest in the table."""
    if not hand_ins:
        return MarkedStudent(student, topic, [], notes or ["Nothing was handed in."])
    *earlier, last = sorted(hand_ins, key=lambda hand_in: hand_in.saved)

    def marked(hand_in: HandIn) -> MarkedStudent:
        sheet = secret.sheet(hand_in.assignment, hand_in.identity or student.identity, student.title)
        return MarkedStudent(
            student, topic, [sheet.check(q.number, hand_in.answers.get(q.number)) for q in sheet.questions], list(notes)
        )

    row = marked(last)
    if unread := [str(number) for number, mark in enumerate(row.marks, 1) if not mark.readable]:
        row.notes.append(f"Look at question {', '.join(unread)} yourself: the answer cannot be read.")
    if last.identity is None and _is_hardly_right(row.marks, least=3):
        row.notes.append(
            "No answer is right. Check that the roster's ID or name for her is the one that set her sheet."
        )
    for other in earlier:
        if other.answers != last.answers:
            row.notes.append(
                f"{_shown(last.source)} is the later. {_shown(other.source)} would earn {marked(other).total:g}."
            )
    return row


def _is_hardly_right(marks: Sequence[Mark], least: int) -> bool:
    """A table has no seal. With the wrong secret or topic it is marked against other sheets, which this may show."""
    attempts = [mark for mark in marks if mark != UNANSWERED]
    return len(attempts) >= least and sum(map(bool, attempts)) <= len(attempts) / 8


def _cells(rows: Sequence[MarkedStudent]) -> list[dict[str, object]]:
    """Lay out the marks. Columns that would say nothing are left out."""
    count, has_topics = max(len(row.marks) for row in rows), len({row.topic for row in rows}) > 1
    columns = [name for name in ("name", "id", "email") if any(getattr(row.student, name) for row in rows)]
    return [
        {name: getattr(row.student, name) for name in columns}
        | ({"topic": row.topic} if has_topics else {})
        | {f"q{k + 1}": f"{row.marks[k].credit:.2f}" if k < len(row.marks) else "" for k in range(count)}
        | {"total": f"{row.total:.2f}" if row.marks else "", "out of": len(row.marks) or ""}
        for row in rows
    ]


def marks_csv(rows: Sequence[MarkedStudent]) -> str:
    count = max(len(row.marks) for row in rows)
    return csv_table(
        [
            cells
            | {"note": " ".join(row.notes)}
            | {f"feedback {k + 1}": _shown(row.marks[k].message) if k < len(row.marks) else "" for k in range(count)}
            for row, cells in zip(rows, _cells(rows), strict=True)
        ]
    )


def marks_text(rows: Sequence[MarkedStudent]) -> str:
    """Write the table, and below it each student's notes and the feedback on what she has got wrong."""
    cells = [
        {name: str(cell) for name, cell in row.items() if name != "email" or not {"name", "id"} & set(row)}
        for row in _cells(rows)
    ]
    widths = {name: max(len(name), *(len(row[name]) for row in cells)) for name in cells[0]}
    lines = [
        "  ".join(row[name].ljust(width) for name, width in widths.items()).rstrip()
        for row in [{name: name for name in widths}, *cells]
    ]
    for row in rows:
        remarks = [*row.notes, *(f"{k}. {_shown(mark.message)}" for k, mark in enumerate(row.marks, 1) if not mark)]
        if remarks:
            lines += [
                "",
                row.student.title,
                *(
                    textwrap.fill(
                        text,
                        110,
                        initial_indent="  ",
                        subsequent_indent="     ",
                        break_long_words=False,
                        break_on_hyphens=False,
                    )
                    for text in remarks
                ),
            ]
    return "\n".join(lines) + "\n"
