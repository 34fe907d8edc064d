"""Read a table of students, as a spreadsheet or a learning platform exports it."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

from schurad.errors import SchuradError, listing, warn
from schurad.files.as_csv import rows_of
from schurad.files.text import FENCE, WESTERN, decode

# The headings of each kind of column. Case, accents, spaces and signs do not matter. The earlier of two is preferred.
_HEADINGS = {
    "id": """student-id student-number student-no id-number sis-user-id matriculation-number registration-number
        roll-number roll-no candidate-number matrikelnummer matrikelnr id-nummer studentnummer numéro-étudiant
        numéro-d'identification número-de-id número-de-identificação matricola matrícula codice-identificativo nr-albumu
        öğrenci-no 学号 学籍番号 idナンバー 학번 sid id user-id username login netid""",
    "email": """email email-address student-email mail e-mail-adresse e-mailadres courriel adresse-de-courriel correo
        dirección-de-correo メールアドレス""",
    "first": """first-name given-name given-names forename forenames first vorname prénom nombre nome voornaam imię adı
        имя 名""",
    "last": """last-name surname family-name last nachname nom-de-famille apellido apellidos sobrenome cognome
        achternaam nazwisko soyadı фамилия 姓""",
    "name": """name full-name student-name student names students candidate nom étudiant naam estudiante alumno studente
        фио 姓名 氏名 이름""",
}
_MAY_BE_NAMES = {"sid", "first", "last", "mail", "nome", "adı"}  # alone, one of these does not make a row the headings
_NOT_STUDENTS = ("pointspossible", "puntosposibles", "pointspossibles")  # the second row of a gradebook from Canvas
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
    open_quotes: Collection[int]  # the lines on which a quote is left open

    @cached_property
    def _columns(self) -> dict[str, list[int]]:
        return {
            kind: [self.headings.index(word) for word in map(heading_key, words.split()) if word in self.headings]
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


def read_table(text: str, is_further_heading: Callable[[str], object] = lambda heading: False) -> StudentTable:
    """Find the row with the most known headings, and with it the separator. Rows above it are titles."""
    known, lines = set(map(heading_key, " ".join(_HEADINGS.values()).split())), text.split("\n")
    best, table = (0, False), None
    for number, line in enumerate(lines[:_MOST_TITLE_ROWS]):
        for separator in ",;\t|:":
            headings = [heading_key(cell) for _, row in rows_of(line[:100_000], separator) for cell in row]
            found = {heading for heading in headings if heading in known or is_further_heading(heading)}
            if (len(found) > 1 or found - _MAY_BE_NAMES) and (len(found), len(headings) > 1) > best:
                best, table = (len(found), len(headings) > 1), (headings, number + 1, separator)
    headings, start, separator = table or ([], int(text.startswith("sep=")), max(",;\t|", key=text.count))
    while headings and not headings[-1]:
        headings.pop()
    if twice := [heading for heading in known if headings.count(heading) > 1]:
        raise SchuradError(f"Two columns have the heading '{min(twice)}'. Put all students below one another.")
    body, open_quotes = [""] * start + lines[start:], set[int]()
    if "".join(body).count('"') % 2:  # so that the open quote does not swallow the rows below it
        open_quotes = {number for number, line in enumerate(body, 1) if line.count('"') % 2}
        body = [line.replace('"', "") if number in open_quotes else line for number, line in enumerate(body, 1)]
    rows = [(line, row) for line, row in rows_of("\n".join(body), separator) if any(map(heading_key, row))]
    is_repeated = [bool(headings) and list(map(heading_key, row[: len(headings)])) == headings for _, row in rows]
    return StudentTable(headings, [row for row, again in zip(rows, is_repeated, strict=True) if not again], open_quotes)


def read_roster(content: bytes, encoding: str | None) -> list[Student]:
    table = read_table(table_text(content, encoding))
    rows = table.rows
    if table.open_quotes:
        raise SchuradError(f"Line {min(table.open_quotes)} has a quote that is not closed.")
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
        if re.fullmatch(r"[0-9][.,][0-9]+E\+[0-9]+", student.id):
            raise SchuradError(
                f"Line {line} has the ID {student.id}, which a spreadsheet has rounded. Format it as text."
            )
        if any(
            cell.count("\n") and cell.count(",") + cell.count(";") > 1 and _printable(cell) == student.name
            for cell in row
        ):
            raise SchuradError(f"The name that ends on line {line} spans several rows. Is a quote left open?")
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
    found = [student for _, student in students.values()]
    if any(student.id for student in found) and (without := [student.title for student in found if not student.id]):
        warn(f"These rows of the roster have no ID: {listing(without)}. Adding an ID changes a student's sheet.")
    return found


def find_students(students: Sequence[Student], wanted: Student) -> list[Student]:
    """Return those whom the ID, the e-mail address or the name could mean. It takes just one to be sure."""

    def words(name: str) -> list[str]:
        return sorted(comparable(name.replace(",", " ")).split())

    given = comparable(wanted.id or wanted.email or wanted.name)
    by_number = [
        student for student in students if given and given in (comparable(student.id), comparable(student.email))
    ]
    by_name = [student for student in students if wanted.name and words(student.name) == words(wanted.name)]
    if not by_number:  # a name decides only if no ID contradicts it
        return [student for student in by_name if not (wanted.id and student.id)]
    return by_number if set(by_number) & set(by_name) else by_number + by_name
