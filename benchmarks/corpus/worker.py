"""Judges one tool on one package: `python -m benchmarks.corpus.worker TOOL PACKAGE [ENTRY ...]`.

It prints lines of JSON: first the names of the entries that it will judge, then the verdict on each of them.
"""

import importlib
import json
import os
import sys
import warnings

from . import entries
from .check import FAULTY, Task, Verdict, first_line, tasks_of
from .entry import Entry


def prepare(entry: Entry) -> list[Task] | Verdict:
    try:
        return tasks_of(entry)
    except Exception as error:
        return Verdict(FAULTY, first_line(error))


def main(tool: str, package: str, *names: str) -> None:
    report = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)  # whatever the packages print goes to the log
    warnings.simplefilter("ignore")
    # All differences are taken before a tool can leave its values in a package's caches.
    prepared = {name: prepare(entry) for name, entry in entries(package).items() if not names or name in names}
    verdict = importlib.import_module(f"{__package__}.with_{tool}").verdict
    print(json.dumps(list(prepared)), file=report)
    for tasks in prepared.values():
        print(json.dumps(tasks if isinstance(tasks, Verdict) else verdict(package, tasks)), file=report)


if __name__ == "__main__":
    main(*sys.argv[1:])
