"""The two promises, tried against the release. Run it in the project: `python ../shared/released/check.py`.

`stored_files` opens what the release wrote, in `format-1/`, and compares the numbers. `manual_examples` runs the
Python examples of the released manual; their printed form may improve, but none may start to raise. Both return
their faults. May be copied into the tests, with `format-1/`.
"""

import contextlib
import doctest
import io
import json
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import schurad as sa

RELEASE = "70ba1bf4864d26eeb99d6f41016897d6f02f9d40"
FOLDER = Path(__file__).resolve().parent / "format-1"


def _numbers(name, call):
    path = FOLDER / name
    thing = pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else sa.read(path)
    if isinstance(thing, sa.System):
        thing = thing.eliminate()
    if isinstance(thing, sa.Elimination):
        thing = thing.result
    result = thing.dense(*[np.linspace(0, 1, 600) if isinstance(v, str) else v for v in call])
    return result[:4, :4] if result.size > 100 else result


def stored_files():
    expected, faults = json.loads((FOLDER / "expected.json").read_text()), []
    for name, entry in expected["files"].items():
        try:
            np.testing.assert_allclose(_numbers(name, entry["call"]), entry["dense"], rtol=1e-10, atol=1e-12)
        except Exception as error:
            faults.append(f"{name}: {error!r}")
    for key, want in expected["worksheets"].items():  # a sheet that was handed out is marked later from its seed
        sheet = sa.worksheet(seed=int(key.rstrip("h")), hessian=key.endswith("h"))
        got = {"program": sheet.program, "point": sheet.point, "order": sheet.order}
        if json.loads(json.dumps(got, default=str)) != want:
            faults.append(f"worksheet {key} has changed")
    return faults


def manual_examples():
    def git(*words):
        return subprocess.run(["git", *words], capture_output=True, text=True, check=True).stdout

    names = [n for n in git("ls-tree", "-r", "--name-only", RELEASE).split() if n.endswith(".md")]
    pages, faults = {name: git("show", f"{RELEASE}:{name}") for name in names}, []
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()):
        for name, text in pages.items():
            scope = {"__name__": "manual"}
            for example in doctest.DocTestParser().get_examples(text):
                try:
                    exec(example.source, scope)
                except Exception as error:
                    if example.exc_msg is None:
                        faults.append(f"{name}:{example.lineno + 1}: {error!r}")
    return faults


if __name__ == "__main__":
    found = stored_files() + manual_examples()
    print("\n".join(found) or "Both promises hold.")
    sys.exit(bool(found))
