"""Putting text in a file."""

from __future__ import annotations

import os
import shutil
from pathlib import Path

from schurad.errors import SchuradError


def save(text: str, path: str | Path) -> None:
    """Write the text with a last line feed. The file is never left half written."""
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
