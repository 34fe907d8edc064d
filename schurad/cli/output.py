"""The options --format and --output, which choose how and where a command writes its result."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

import click

from schurad.errors import SchuradError
from schurad.files.text import save

CommandFunction = TypeVar("CommandFunction", bound=Callable[..., None])

ENDINGS = {"text": ".txt", "latex": ".tex", "html": ".html", "c": ".c", "python": ".py", "json": ".json"}
# No command writes these formats, and plain text in such a file would only mislead.
_REFUSED_ENDINGS = (".pdf", ".ps", ".png", ".jpg", ".jpeg", ".svg", ".doc", ".docx", ".odt", ".ipynb")

output_option = click.option("-o", "--output", metavar="FILE", help="Write to this file.")


def format_option(formats: Sequence[str]) -> Callable[[CommandFunction], CommandFunction]:
    """Return the option --format with these choices. The command receives its value as `format_name`."""
    explanation = "Default: by the ending of FILE, or text."
    return click.option("--format", "format_name", type=click.Choice(formats), help=explanation)


def choose_format(requested: str | None, path: str | None, formats: Sequence[str]) -> str:
    """Return the requested format. Without one, return the one of `formats` that suits the path's ending, or "text"."""
    if requested:
        return requested
    ending = Path(path or "").suffix.lower()
    if ending in _REFUSED_ENDINGS:
        raise SchuradError(f"Cannot write a {ending} file. Write a .tex file and run pdflatex, or print a .html file.")
    by_ending = {ENDINGS[name]: name for name in formats}
    return by_ending.get(".html" if ending == ".htm" else ending, "text")


def print_or_save(text: str, path: str | None) -> None:
    """Save the text in a file, or print it if the path is None or -."""
    if path is None or path == "-":
        click.echo(text.removesuffix("\n"))
    else:
        save(text, path)
