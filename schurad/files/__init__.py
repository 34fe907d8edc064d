"""Systems in files: JSON, DOT, Matrix Market and CSV."""

from __future__ import annotations

import codecs
import importlib
import os
import re
from pathlib import Path
from typing import Any

from schurad.errors import SchuradError
from schurad.files.text import save
from schurad.set_up import setting_up
from schurad.system.labelled import LabelledSystem

FORMATS = {".json": "as_json", ".dot": "as_dot", ".gv": "as_dot", ".mtx": "as_mtx", ".csv": "as_csv", ".tsv": "as_csv"}
_LARGEST_FILE = 64_000_000  # bytes: some millions of edges


def _located(path: Any) -> tuple[Path, Any]:
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise SchuradError(f"Expected the path of a file, not {path!r:.60}.")
    path = Path(os.path.expanduser(path))
    if path.suffix.lower() not in FORMATS:
        raise SchuradError(f"Cannot tell the format of '{path}'. Its name must end in .json, .dot, .mtx or .csv.")
    return path, importlib.import_module(f"{__name__}.{FORMATS[path.suffix.lower()]}")


def _decoded(content: bytes) -> str:
    """Text in UTF-8, UTF-16 or Windows' Western encoding, with its lines ended by line feeds."""
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise SchuradError("This is a workbook or an archive, not text. Unpack it, or save the sheet as CSV.")
    encodings = ["utf-8", "cp1252"]
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-32" if content.startswith(codecs.BOM_UTF32_LE) else "utf-16"]
    elif b"\0" in content[:2]:
        encodings = ["utf-16-le" if content[0] else "utf-16-be"]
    for encoding in encodings:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return (
                text.lstrip("\ufeff").rstrip("\x1a").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            )
    raise SchuradError("This is not text in an encoding that can be recognised. Save it as UTF-8.")


def read_system(path: Any) -> LabelledSystem:
    """The system in a .json, .dot, .mtx or .csv file."""
    path, form = _located(path)
    try:
        with setting_up("reading"):
            with path.open("rb") as file:
                content = file.read(_LARGEST_FILE + 1)
            if len(content) > _LARGEST_FILE:
                raise SchuradError(
                    f"It is over {_LARGEST_FILE // 10**6} MB. Load it yourself, and use System.from_matrix."
                )
            text = _decoded(content)
            text = re.sub(r"(?m)^```\w*$", "", text)  # pasted from Markdown
            if not text.strip():
                raise SchuradError("The file is empty.")
            return form.parse(text).system()
    except OSError as error:
        raise SchuradError(f"Cannot read '{path}': {error.strerror}.") from None
    except SchuradError as error:
        raise SchuradError(f"{path}: {error}") from None


def write_system(system: LabelledSystem, path: Any) -> None:
    path, form = _located(path)
    with setting_up("writing"):
        text = form.dump(system, "\t") if path.suffix.lower() == ".tsv" else form.dump(system)
    save(text, path)
