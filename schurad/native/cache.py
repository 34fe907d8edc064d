"""The cache of compiled code on disk. A failure to read or write it only costs a compilation.

An entry is found by its key, which is a text that covers everything the code depends on. So no entry is ever out of
date: a change gives another key. Each file begins with a checksum, by which a damaged one is recognised.

A second folder, inside the package, holds the entries that were compiled when it was installed (see `precompile.py`).
It is searched first, and is only read.

Entries that have not been used for a month are deleted whenever a new one is stored. No lock is needed, because a file
is read whole and replaced in one step: a process that loses its entry to another only compiles it again.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import time
from collections.abc import Callable
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]
PRECOMPILED = _PACKAGE / "native" / "precompiled"
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_FILE_NAME = re.compile(r"\w+-[0-9a-f]{20}(?P<partial>\.[0-9a-f]{16}\.partial)?")
_KEPT_SECONDS = 30 * 24 * 3600


def source_files(pattern: str) -> list[Path]:
    """Return the files that match a glob pattern, which is relative to the folder `schurad`.

    A pattern that matches nothing is a bug, because the key would no longer notice changes to the files that were
    meant. The exception is a package that runs from an archive or from bytecode, and so has no source files at all.
    """
    files = sorted(_PACKAGE.glob(pattern))
    if not files and (_PACKAGE / "__init__.py").exists():
        raise FileNotFoundError(f"No file in {_PACKAGE} matches '{pattern}', which is part of a cache key.")
    return files


@functools.cache
def source_digest(*patterns: str) -> str:
    """Return a hash of the package's files that match these patterns, as part of a key."""
    digest = hashlib.sha256()
    for pattern in patterns:
        for path in source_files(pattern):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def load_or_build(name: str, key: str, build: Callable[[], bytes]) -> bytes:
    """Return the bytes that are stored under `key`. If they are missing or damaged, build and store them.

    The file's name begins with `name`.
    """
    file_name = f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"
    if (content := _read(PRECOMPILED / file_name)) is not None:
        return content
    folder = _folder()
    if folder is None:
        return build()
    path = folder / file_name
    content = _read(path)
    if content is not None:
        with contextlib.suppress(OSError):
            os.utime(path)  # the time of modification says when the entry was last used
        return content
    content = build()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        _prune(folder)
        _write(path, content)
    return content


def _folder() -> Path | None:
    """Return the cache's folder, or None for a user without a home folder.

    The system's temporary folder is no substitute, because other users could put code there for us to run.
    """
    try:
        folder = Path(os.environ.get("SCHURAD_CACHE") or platformdirs.user_cache_dir("schurad"))
        return folder.expanduser()  # older versions of platformdirs leave the ~ if they find no home
    except (RuntimeError, KeyError, OSError):
        return None


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    """Return an entry's content, or None if the file is missing, is damaged, or is not an entry."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_BYTES:]
    return content if _checksum(path, content) == stored[:_CHECKSUM_BYTES] else None


def _write(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.urandom(8).hex()}.partial")
    try:
        partial.touch(0o600, exist_ok=False)
        partial.write_bytes(_checksum(path, content) + content)
        os.replace(partial, path)  # in one step, so that no other process sees half a file
    finally:
        partial.unlink(missing_ok=True)


def _prune(folder: Path) -> None:
    """Delete the old entries, and the old partial files of processes that were killed.

    The folder may be one that holds other files too. So an entry is known by its checksum, and not by its name alone.
    """
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # another process may be pruning too
            match = _FILE_NAME.fullmatch(path.name)
            is_old = match and path.is_file() and time.time() - path.stat().st_mtime > _KEPT_SECONDS
            if match and is_old and (match["partial"] or _read(path) is not None):
                path.unlink()
