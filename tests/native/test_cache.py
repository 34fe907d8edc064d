"""The cache on disk leaves no litter, deletes only its own old files, and can be done without."""

import os
import time

import pytest

from schurad.native.cache import load_or_build

DAY = 24 * 3600


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SCHURAD_CACHE", str(tmp_path))
    return tmp_path


def age(path, days):
    os.utime(path, (time.time() - days * DAY,) * 2)


def test_a_failed_write_leaves_nothing(folder, monkeypatch):
    def disk_is_full(*paths):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", disk_is_full)
    assert load_or_build("kernel", "key", lambda: b"code") == b"code"
    assert list(folder.iterdir()) == []


def test_only_our_own_unused_files_are_pruned(folder):
    for name in ("stale", "used", "recent"):
        load_or_build(name, "key", name.encode)
    others = {"notes.txt", f"photo-{'0' * 20}", "tmpabcd1234"}
    for name in (*others, f"killed-{'0' * 20}.{'0' * 16}.partial"):
        (folder / name).write_text("not an entry")
    for path in folder.iterdir():
        age(path, 29 if path.name.startswith("recent") else 31)
    (folder / f"writing-{'0' * 20}.{'0' * 16}.partial").touch()
    assert load_or_build("used", "key", pytest.fail) == b"used"
    load_or_build("new", "key", bytes)
    left = {path.name if path.name in others else path.name.partition("-")[0] for path in folder.iterdir()}
    assert left == others | {"used", "recent", "writing", "new"}


def test_no_home_folder(tmp_path, monkeypatch):
    def unknown(uid):
        raise KeyError(uid)

    monkeypatch.setattr(pytest.importorskip("pwd"), "getpwuid", unknown)
    for name in ("HOME", "XDG_CACHE_HOME", "SCHURAD_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)
    assert load_or_build("kernel", "key", lambda: b"code") == b"code"
    assert list(tmp_path.iterdir()) == []


def test_precompiled_entries_are_only_read(folder, monkeypatch):
    load_or_build("kernel", "key", lambda: b"precompiled")
    [entry] = folder.iterdir()
    age(entry, 100)
    monkeypatch.setattr("schurad.native.cache.PRECOMPILED", folder)
    monkeypatch.setenv("SCHURAD_CACHE", str(folder / "user"))
    assert load_or_build("kernel", "key", pytest.fail) == b"precompiled"
    assert load_or_build("kernel", "another key", lambda: b"new") == b"new"
    assert time.time() - entry.stat().st_mtime > 99 * DAY
    entry.write_bytes(entry.read_bytes()[:-1])
    assert load_or_build("kernel", "key", lambda: b"mended") == b"mended"
    assert len(list((folder / "user").iterdir())) == 2
