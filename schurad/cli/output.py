"""The options --format and --output, which choose how and where a command writes its result."""

from __future__ import annotations

import codecs
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import click

from schurad.errors import SchuradError, listing
from schurad.files.text import save

CommandFunction = TypeVar("CommandFunction", bound=Callable[..., None])

ENDINGS = {"text": ".txt", "latex": ".tex", "html": ".html", "c": ".c", "python": ".py", "json": ".json"}
ENDINGS |= {"cpp": ".hpp", "fortran": ".f90", "r": ".r", "matlab": ".m", "csv": ".csv", "moodle": ".xml"}
_FORMAT_OF_ENDING = {ending: name for name, ending in ENDINGS.items()}
_FORMAT_OF_ENDING |= {".htm": "html", ".latex": "latex", ".ltx": "latex", ".pyw": "python"}
_FORMAT_OF_ENDING |= dict.fromkeys([".cc", ".cpp", ".cxx", ".hh", ".cu", ".cuh"], "cpp")
# These name formats that no command writes, and plain text in such a file would only mislead. Any ending that is not
# listed, such as .out or .log, is taken for plain text.
_FOREIGN_ENDINGS = {
    "tables": "tsv tab psv xls xlsx xlsm xlsb ods numbers parquet feather arrow db sqlite sql dbf",
    "data": "yaml yml toml ini jsonl ndjson json5 jsonc geojson npy npz mat h5 hdf5 hdf nc pkl pickle rds rdata",
    "graphs": "dot gv mtx mm graphml gml gexf",
    "documents": "pdf ps eps dvi doc docx odt rtf pages ppt pptx odp epub md markdown rst adoc org typ qmd rmd",
    "notebooks and pages": "ipynb nb xhtml mhtml mml mathml css",
    "pictures": "png jpg jpeg gif bmp tif tiff webp avif heic ico svg svgz pgf tikz emf wmf mp4 webm",
    "programs": "h c++ cs f for f77 f95 f03 f08 jl js mjs ts java kt scala rs go swift "
    "lua rb pl php hs wl mpl sage pyi pyx sh bat ps1 ll o so dll exe wasm",
    "archives": "zip gz tgz bz2 xz zst tar 7z rar",
}

output_option = click.option("-o", "--output", metavar="FILE", help="Write to this file.")


def format_option(formats: Sequence[str]) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option --format with these choices. The command receives its value as `format_name`."""
    explanation = "Default: by the ending of FILE, or text."
    return click.option("--format", "format_name", type=click.Choice(formats), help=explanation)


def choose_format(requested: str | None, path: str | None, formats: Sequence[str]) -> str:
    """Return the requested format or, without one, the format that the path's ending names.

    An ending that names none of the command's `formats` is refused, so a command calls this before it does any work.
    """
    if requested:
        return requested
    ending = Path(path or "").suffix.lower().strip()
    name = _FORMAT_OF_ENDING.get(ending, "text")
    if name in formats and not any(ending[1:] in endings.split() for endings in _FOREIGN_ENDINGS.values()):
        return name
    hint = " For a PDF, run pdflatex on a .tex file." if ending == ".pdf" and "latex" in formats else ""
    raise SchuradError(
        f"Cannot write a {ending} file. This command writes {listing([ENDINGS[name] for name in formats])}. Use one of "
        f"these endings, or name the format with --format.{hint}"
    )


def print_or_save(text: str, format_name: str, path: str | None) -> None:
    """Save the text in a file, or print it if the path is None or -.

    Plain text is printed in the encoding of standard output. The other formats are read by programs that expect UTF-8.
    """
    if path is not None and path != "-":
        save(text, path)
        return
    text, encoding = text.removesuffix("\n"), getattr(sys.stdout, "encoding", None) or "utf-8"
    if format_name == "text" or text.isascii() or codecs.lookup(encoding).name == "utf-8":
        click.echo(text)
    elif format_name == "html":  # ASCII survives even a shell that recodes the pipe; scripts and styles have no other
        click.echo(text.encode("ascii", "xmlcharrefreplace").decode())
    else:
        click.echo(text.encode())
