"""Decode the text of any file that schurad reads, and save text to a file."""

from __future__ import annotations

import codecs
import os
import shutil
from pathlib import Path

from schurad.errors import SchuradError

_ARCHIVE_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip and xlsx, the older xls, and gzip


def decode(content: bytes, may_be_western: bool = False) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and end every line with a line feed.

    With `may_be_western`, bytes that are not UTF-8 are read in Windows' Western encoding, in which spreadsheets save.
    That suits the labels of a graph. It does not suit a formula, where a wrongly guessed letter could be an operator.
    """
    if content.startswith(_ARCHIVE_MARKS):
        raise SchuradError("This is a workbook or an archive, not text. Unpack it, or save the sheet as CSV.")
    encodings = ["utf-8", "cp1252"] if may_be_western else ["utf-8"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16"]
    elif b"\0" in content[:2]:  # UTF-16 without a byte order mark, whose first character is ASCII
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    where = ""
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            where = f", at byte {error.start + 1}"
            continue
        if "\0" not in text:
            text = text.lstrip("\ufeff").rstrip("\x1a")  # byte order marks, and the end-of-file mark of DOS
            return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise SchuradError(f"This is not text in an encoding that can be recognised{where}. Save it as UTF-8.")


def save(text: str, path: str | Path) -> None:
    """Write the text, ending it with a line feed. If writing fails, an existing file keeps its old content."""
    text = text.removesuffix("\n") + "\n"
    target = Path(path).expanduser().resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe is written to, not replaced
            target.write_text(text, "utf-8")
            return
        partial.write_text(text, "utf-8")
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    except OSError as error:
        raise SchuradError(f"Cannot write '{path}': {error.strerror}.") from None
    finally:
        if os.path.lexists(partial):
            partial.unlink()
