"""Files that are too large or are damaged."""

import contextlib
import json
import random
import re

import pytest

import schurad as sa


def test_a_huge_file_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(10**10)
    with pytest.raises(sa.SchuradError, match="over 64 MB"):
        sa.read(tmp_path / "huge.csv")


def group(letter, count):
    return "{" + " ".join(f"{letter}{k}" for k in range(count)) + "}"


MATRIX = "%%MatrixMarket matrix {} real general\n"
BLOCK = json.dumps([[1] * 60] * 60)
HUGE = {
    "rows.mtx": (MATRIX.format("coordinate") + "1000000 1000000 1\n2 1 1", "Line 2 .* no entry"),
    "entries.mtx": (MATRIX.format("coordinate") + "3 3 999999999\n2 1 1", "asks for 999,999,999"),
    "array.mtx": (MATRIX.format("array") + "40000 40000\n1", "asks for 1,600,000,000"),
    "groups.dot": (f"digraph {{ {group('a', 3000)} -> {group('b', 3000)} }}", "groups of nodes"),
    "blocks.dot": (f'digraph {{ edge [weight="{BLOCK}"] {group("a", 100)} -> {group("b", 100)} }}', "default weights"),
    "sizes.dot": (f"digraph {{ node [dimension=100000] {group('a', 500)} -> y }}", "sizes of the inputs"),
    "sizes.csv": (
        "source,target,size\n" + "".join(f"a{k},y,\na{k},,99999\n" for k in range(99)),
        "sizes of the inputs",
    ),
}


@pytest.mark.parametrize("name", HUGE)
def test_a_small_file_that_declares_something_huge(name, tmp_path):
    text, message = HUGE[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(sa.SchuradError, match=message):
        sa.read(tmp_path / name)


def test_huge_blocks_are_counted_but_not_formed(tmp_path):
    system = sa.System.from_edges([("x", "u"), ("u", "v"), ("v", "y")], sizes={"u": 100_000, "v": 100_000})
    assert system.eliminate().multiplications == 10**10 + 10**5
    for form in (lambda: system.eliminate().result.to_sympy(), system.to_sympy):
        with pytest.raises(sa.SchuradError, match="smaller sizes"):
            form()
    system.write(tmp_path / "g.json")
    assert sa.read(tmp_path / "g.json").eliminate().multiplications == 10**10 + 10**5


@pytest.mark.filterwarnings("ignore:These labels look alike")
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
    for _ in range(600):
        changed = list(pieces)
        for _ in range(rng.randint(1, 2)):
            at = rng.randrange(len(changed))
            changed[at : at + rng.randint(0, 1)] = rng.choices(odd, k=rng.randint(0, 1))
        path.write_bytes(b"".join(changed))
        with contextlib.suppress(sa.SchuradError):
            read += sa.read(path).eliminate().multiplications >= 0
    assert read > 5
