"""A sheet for credit for each student, drawn from her identity and the teacher's secret.

The seed is on no sheet, and cannot be found without the secret. A sheet carries a seal instead, which goes into the
student's saved answers. It shows that the assignment and the identity in that file are the ones that were set.
"""

from __future__ import annotations

import hashlib
import hmac
import json
import re
import unicodedata
from collections.abc import Sequence

from schurad.errors import SchuradError
from schurad.teach.assignment import SheetAssignment
from schurad.teach.classroom.roster import Student
from schurad.teach.worksheets import Examinee, Worksheet

FORMAT = 1  # of the variants and of a handed-in file
_ROUNDS = 300_000  # so that trying a list of likely secrets is slow
_LONGEST_FILE_NAME = 50  # characters, of up to 4 bytes each


class Secret:
    def __init__(self, secret: str) -> None:
        if not secret.strip():
            raise SchuradError("The secret is empty. Choose a few words that no student would guess.")
        words = unicodedata.normalize("NFC", secret).encode("utf-8", "surrogatepass")
        self._key = hashlib.pbkdf2_hmac("sha256", words, b"schurad worksheets", _ROUNDS)

    def _digest(self, purpose: str, assignment: object, identity: object) -> str:
        return hmac.new(self._key, json.dumps([purpose, assignment, identity]).encode(), "sha256").hexdigest()

    def seal(self, assignment: str, identity: str) -> str:
        """`assignment` is JSON text. As text it passes through a browser unchanged, which numbers need not."""
        return self._digest("seal", assignment, identity)[:20]

    def sheet(self, assignment: SheetAssignment, identity: str, title: str, file_name: str = "") -> Worksheet:
        text = json.dumps(assignment.data(), sort_keys=True)
        hand_in = {"schurad answers": FORMAT, "name": title, "student": identity, "assignment": text}
        examinee = Examinee(title, file_name, hand_in | {"seal": self.seal(text, identity)})
        seed = int(self._digest("seed", assignment.topic, identity), 16)
        return Worksheet(seed, assignment.topic == "hessian", assignment, examinee)


def file_names(students: Sequence[Student], topic: str) -> list[str]:
    """Return a name for each student's files, without an ending. It is safe, and unique, on any file system."""
    names: dict[str, None] = {}
    for student in students:
        words = unicodedata.normalize("NFC", f"{student.name} {student.id}".strip() or student.email).lower()
        stem = "-".join([topic, *re.findall(r"[^\W_]+", words)])[:_LONGEST_FILE_NAME].rstrip("-")
        name = next(
            name for k in range(1, len(students) + 1) if (name := stem if k == 1 else f"{stem}-{k}") not in names
        )
        names[name] = None
    return list(names)
