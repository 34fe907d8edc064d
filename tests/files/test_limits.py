"""Files that are too large or are damaged."""

import contextlib
import random
import re

import pytest

import schurad as sa


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(10**10)
    with pytest.raises(sa.SchuradError, match="over 64 MB"):
        sa.read(tmp_path / "huge.csv")


@pytest.mark.parametrize("suffix", ["json", "csv", "mtx", "dot"])
def test_only_our_error_escapes_the_file_readers(suffix, tmp_path):
    rng, path, read = random.Random(0), tmp_path / f"graph.{suffix}", 0
    sa.System.from_edges([("x", "u", 1.5), ("y", "u", -2), ("u", "f", 3), ("x", "f", 0.25)]).write(path)
    pieces = re.findall(rb"\w+|\W", path.read_bytes())
    odd = [
        *pieces,
        b"-1",
        b"0",
        b"1e999",
        b"9" * 30,
        b"null",
        b"true",
        b"[]",
        b"{}",
        b"\xff",
        b"\0",
        b"nan",
        b"2000000000",
    ]
    for _ in range(60 if suffix == "dot" else 600):
        changed = list(pieces)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.randint(0, 1)] = rng.choices(odd, k=rng.randint(0, 1))
        path.write_bytes(b"".join(changed))
        with contextlib.suppress(sa.SchuradError):
            read += sa.read(path).eliminate().multiplications >= 0
    assert read > 5
