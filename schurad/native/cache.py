"""The cache of compiled code on disk. A failure to read or write it only costs a compilation.

An entry is found by its key, which is a text that covers everything the code depends on. So no entry is ever out of
date: a change gives another key. Each file begins with a checksum, by which a damaged one is recognised.
"""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]
_CHECKSUM_BYTES = hashlib.sha256().digest_size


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
    folder = Path(os.environ.get("SCHURAD_CACHE") or platformdirs.user_cache_dir("schurad"))
    path = folder / f"{name}-{hashlib.sha256(key.encode()).hexdigest()[:20]}"

    def checksum(content: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + content).digest()

    with contextlib.suppress(OSError):
        stored = path.read_bytes()
        content = stored[_CHECKSUM_BYTES:]
        if checksum(content) == stored[:_CHECKSUM_BYTES]:
            return content
    content = build()
    with contextlib.suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
            file.write(checksum(content) + content)
        os.replace(file.name, path)  # in one step, so that no other process sees half a file
    return content
