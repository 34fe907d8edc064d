"""Read a table of students, as a spreadsheet or a learning platform exports it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from schurad.errors import SchuradError, warn
from schurad.files.as_csv import rows_of
from schurad.files.text import FENCE, WESTERN, decode

# What each heading means, without its case, accents, spaces and signs. Of two of one kind, the earlier is preferred.
_HEADINGS = {
    "id": "studentid studentnumber studentno idnumber sisuserid matriculationnumber matrikelnummer matrikelnr "
    "registrationnumber rollnumber rollno candidatenumber numeroetudiant sid id userid username login netid 学号",
    "email": "email emailaddress studentemail mail emailadresse courriel correo",
    "first": "firstname givenname givennames forename forenames first vorname prenom nombre nome voornaam имя",
    "last": "lastname surname familyname last nachname apellido apellidos cognome achternaam фамилия",
    "name": "name fullname studentname student names students nom naam candidate фио 姓名 氏名",
}
_NOT_STUDENTS = ("pointspossible",)  # the second row of a gradebook from Canvas
_MOST_TITLE_ROWS, _MOST_STUDENTS = 30, 5000


def comparable(text: str) -> str:
    """Return a name or an ID without what a spreadsheet may change: case, spacing, and the zeros before a number."""
    text = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removeprefix("'")
    return text.lstrip("0") or text if text.isdigit() else text


def heading_key(cell: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", cell).casefold() if c.isalnum())


@dataclass(frozen=True)
class Student:
    name: str
    id: str
    email: str

    @property
    def identity(self) -> str:
        """What the student's variant is drawn from."""
        return comparable(self.id or self.email or self.name)

    @property
    def title(self) -> str:
        return (
            f"{self.name} ({self.id or self.email})"
            if self.name and (self.id or self.email)
            else self.name or self.id or self.email
        )


@dataclass(frozen=True)
class StudentTable:
    """The rows below the headings, each with its line number. Without headings, a whole row is a name."""

    headings: list[str]  # as `heading_key` gives them
    rows: list[tuple[int, list[str]]]

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        return {
            kind: [self.headings.index(word) for word in words.split() if word in self.headings]
            for kind, words in _HEADINGS.items()
        }

    def student(self, row: Sequence[str]) -> Student:
        def cell(kind: str) -> str:
            return next((_printable(row[k]) for k in self._columns[kind] if k < len(row) and row[k]), "")

        if not self.headings:
            return Student(_printable(" ".join(row)), "", "")
        first, last, name = cell("first"), cell("last"), cell("name")
        if len(self.headings) == 1 and name:  # a comma in the only column, as in Lovelace, Ada
            name = _printable(", ".join(filter(None, row)))
        # Beside a column of first names, "Name" or "Nom" holds the last name.
        whole = name if name and (last or not first or first in name.split()) else f"{first} {last or name}".strip()
        return Student(whole, cell("id"), cell("email"))


def _printable(text: str) -> str:
    """Drop control characters, which XML cannot hold and which a terminal would obey."""
    return " ".join(
        "".join(
            c if c.isprintable() or c in "\u200c\u200d" else " " for c in unicodedata.normalize("NFC", text)
        ).split()
    )


def table_text(content: bytes, encoding: str | None) -> str:
    """Decode a table. A file does not say which older encoding it has, so a guess comes with a warning."""
    try:
        encodings = ("utf-8", codecs.lookup(encoding).name) if encoding else WESTERN
        text = decode(content, encodings)
    except LookupError:
        raise SchuradError(
            f"There is no encoding {encoding!r:.40}. Examples are cp1250, cp1251, mac_roman and gbk."
        ) from None
    except SchuradError as error:
        raise SchuradError(f"{error}{' Or name it with --encoding.' if 'UTF-8' in str(error) else ''}") from None
    if not encoding and b"\0" not in content and content.decode("utf-8", "ignore").encode() != content:
        word = re.findall(r"[^\s,;|]*[^\x00-\x7f][^\s,;|]*", text)[0]
        warn(
            f"The table is not in UTF-8. It is read as Western European, with '{_printable(word):.40}' in it. "
            "If that is wrong, name its encoding with --encoding."
        )
    return re.sub(FENCE, "", text, flags=re.MULTILINE)


def read_table(text: str, further_headings: Collection[str] = ()) -> StudentTable:
    """Find the row with the most known headings, and with it the separator. Rows above it are titles."""
    known, lines = {*" ".join(_HEADINGS.values()).split(), *further_headings}, text.split("\n")
    best: tuple[int, int] = (0, 0)
    table = None
    for number, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        for separator in ",;\t|:":
            headings = [heading_key(cell) for _, row in rows_of(line[:100_000], separator) for cell in row]
            if (score := (len(known & set(headings)), len(headings) > 1)) > best and score[0]:
                best, table = score, (headings, number + 1, separator)
    headings, start, separator = table or ([], int(text.startswith("sep=")), max(",;\t|", key=text.count))
    while headings and not headings[-1]:
        headings.pop()
    rows = rows_of("\n" * start + "\n".join(lines[start:]), separator)
    return StudentTable(headings, [(line, row) for line, row in rows if any(c.isalnum() for c in "".join(row))])


def read_roster(content: bytes, encoding: str | None) -> list[Student]:
    table = read_table(table_text(content, encoding))
    rows = table.rows
    if not table.headings:
        # A title has fewer cells than the rows below it, or a blank row after it.
        widths = [sum(map(bool, row)) for _, row in rows]
        while len(rows) > 2 and (
            widths[-len(rows)] < min(widths[-2:]) or rows[1][0] - rows[0][0] > 1 == rows[2][0] - rows[1][0]
        ):
            rows = rows[1:]
        if rows:
            warn(
                "The roster has no heading such as Name or ID, so each row is taken for a student. The first is "
                f"'{table.student(rows[0][1]).name:.40}'."
            )
    students: dict[str, tuple[int, Student]] = {}
    for line, row in rows:
        student = table.student(row)
        if (
            not student.identity
            or heading_key(student.name) in _NOT_STUDENTS
            or (row[0].startswith("#") and not any(row[1:]))
        ):
            continue
        if student.identity in students:
            raise SchuradError(
                f"Lines {students[student.identity][0]} and {line} of the roster are both '{student.identity:.60}'. "
                "Remove one or, if they are two students, give each her own number in a column with the heading ID."
            )
        students[student.identity] = line, student
    if not 0 < len(students) <= _MOST_STUDENTS:
        raise SchuradError(
            f"The roster has {len(students):,} students, and takes from 1 to {_MOST_STUDENTS:,}. It needs a row for "
            "each, under a heading such as Name or ID."
        )
    return [student for _, student in students.values()]


def find_students(students: Sequence[Student], wanted: Student) -> list[Student]:
    """Return those who have the wanted ID or, if none is given, the e-mail address or the name."""
    given = comparable(wanted.id or wanted.email or wanted.name)
    by_number = [student for student in students if given in (comparable(student.id), comparable(student.email))]
    if by_number or not given:
        return by_number if given else []

    def words(name: str) -> list[str]:
        return sorted(comparable(name.replace(",", " ")).split())

    # A name decides only if no ID contradicts it.
    return [
        student
        for student in students
        if wanted.name and words(student.name) == words(wanted.name) and not (wanted.id and student.id)
    ]
