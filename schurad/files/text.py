"""Decode the text of any file that schurad reads, and save text to a file."""

from __future__ import annotations

import codecs
import os
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

from schurad.errors import SchuradError
from schurad.hints import FilePath

_ARCHIVE_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")  # zip and xlsx, the older xls, and gzip

# Spreadsheets save in Windows' Western encoding. Trying it suits the labels of a graph. It does not suit a formula,
# where a wrongly guessed letter could be an operator.
WESTERN = ("utf-8", "cp1252")
FENCE = r"^```\w*$"  # the pattern of a line that begins or ends a block which was pasted from Markdown
_LONE_SURROGATES = "backslashreplace"  # UTF-8 cannot hold them, and JSON reads this escape sequence back


def user_path(path: FilePath) -> Path:
    """Return the path with the home folder in place of a leading ~."""
    expanded = Path(os.path.expanduser(path))
    if os.fspath(path).startswith("~") and expanded.parts[0] == "~":
        raise SchuradError(f"There is no home folder for the ~ in '{path}'. Give the whole path.")
    return expanded


def decode(content: bytes, encodings: Sequence[str] = ("utf-8",)) -> str:
    """Decode UTF-16, UTF-32, or else the first of the `encodings` that fits. End every line with a line feed."""
    if content.startswith(_ARCHIVE_MARKS):
        raise SchuradError("This is a workbook or an archive, not text. Unpack it, or save the sheet as CSV.")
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


def graph_text(content: bytes) -> str:
    """Decode a graph in a format whose strings cannot span lines, so that any line like a fence is one."""
    return re.sub(FENCE, "", decode(content, WESTERN), flags=re.MULTILINE)


def save(text: str, path: FilePath) -> None:
    """Write the text, ending it with a line feed. If writing fails, an existing file keeps its old content."""
    text, target = text.removesuffix("\n") + "\n", user_path(path)
    try:
        if target.exists() and not target.is_file():  # a device or a pipe is written to, not replaced
            target.write_text(text, "utf-8", _LONE_SURROGATES)
        else:
            _replace(Path(os.path.realpath(target)), text)
    except OSError as error:
        raise SchuradError(f"Cannot write '{path}': {error.strerror}.") from None


def _replace(target: Path, text: str) -> None:
    partial = target.with_name(f".schurad-{os.urandom(8).hex()}.partial")
    try:
        partial.write_text(text, "utf-8", _LONE_SURROGATES)
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        if os.path.lexists(partial):
            partial.unlink()
