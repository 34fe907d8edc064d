"""Read and write systems as JSON, DOT, Matrix Market and CSV.

Each format is a module with two functions. `parse` turns a file's bytes into a `Description`, and `dump` writes a
system as text. `user_matrix.py` reads a matrix of the user's own, with `matrix_text.py` and `matrix_table.py`.
"""

from __future__ import annotations

import gzip
import importlib
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from schurad.errors import SchuradError, listing, warn
from schurad.files.description import Description
from schurad.files.text import save, user_path
from schurad.hints import FilePath
from schurad.set_up import setting_up
from schurad.system.labelled import LabelledSystem

FORMATS = {".json": "as_json", ".dot": "as_dot", ".gv": "as_dot", ".mtx": "as_mtx", ".csv": "as_csv", ".tsv": "as_csv"}
_LARGEST_FILE = 64_000_000  # in bytes; that is some millions of edges
_BLANK = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # the bytes of spaces and byte order marks, in any encoding


def _path_and_format(path: FilePath) -> tuple[Path, ModuleType]:
    """Check the path, and import the module of the format that its ending names."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise SchuradError(f"Expected the path of a file, not {path!r:.60}.")
    path = user_path(path)
    if path.suffix.lower() not in FORMATS:
        raise SchuradError(f"Cannot tell the format of '{path}'. Its name must end in .json, .dot, .mtx or .csv.")
    return path, importlib.import_module(f"{__name__}.{FORMATS[path.suffix.lower()]}")


@contextmanager
def reading_file(path: Path, if_too_large: str) -> Iterator[bytes]:
    """Give the content of a file, unpacked if its name ends in .gz. Every error inside the block names the file."""
    try:
        with setting_up("reading"):
            with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
                content = file.read(_LARGEST_FILE + 1)
            if len(content) > _LARGEST_FILE:
                raise SchuradError(f"It is over {_LARGEST_FILE // 10**6} MB. {if_too_large}")
            if not content.strip(_BLANK):
                raise SchuradError("The file is empty.")
            yield content
    except (OSError, EOFError, zlib.error) as error:
        raise SchuradError(f"Cannot read '{path}': {getattr(error, 'strerror', None) or error}.") from None
    except SchuradError as error:
        raise SchuradError(f"{path}: {error}") from None


def read_system(path: FilePath) -> LabelledSystem:
    path, file_format = _path_and_format(path)
    with reading_file(path, "Load it yourself, and use System.from_matrix.") as content:
        return file_format.parse(content).system()


def write_system(system: LabelledSystem, path: FilePath) -> None:
    path, file_format = _path_and_format(path)
    with setting_up("writing"):
        text = file_format.dump(system, "\t") if path.suffix.lower() == ".tsv" else file_format.dump(system)
        if system.system.sizes is None and len(system.signature.parameters) > 1:  # blocks may be too large to list
            _warn_if_reordered(system.signature.parameters, file_format.parse(text.encode("utf-8", "replace")))
    save(text, path)


def _warn_if_reordered(parameters: tuple[str, ...], written: Description) -> None:
    """A file holds the names of the parameters but not their order, on which a call by position depends."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        read_back = written.system().signature.parameters
    common = set(parameters) & set(read_back)
    if [name for name in parameters if name in common] != [name for name in read_back if name in common]:
        warn(
            f"The parameters ({listing(parameters)}) will be read back from this file in another order "
            f"({listing(read_back)}). Pass them by name, in a mapping."
        )
