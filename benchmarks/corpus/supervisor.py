"""Runs a package's worker, and starts another for the remaining entries if one of them hangs or crashes it."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from ..runner import WORKER_SECONDS, environment
from .check import REFUSED, TIMED_OUT, Verdict

ENTRY_SECONDS = 60
SETTINGS = {"jax": {"SCIPY_ARRAY_API": "1", "JAX_PLATFORMS": "cpu"}}


class WorkerError(Exception):
    """The worker stopped before it reached its first entry."""


def verdicts(tool: str, package: str, names: list[str], scratch: Path) -> dict[str, Verdict]:
    """Judges the named entries, or the whole package if there are no names."""
    lines, timed_out = run_worker(tool, package, names, scratch)
    if not lines:
        log = (scratch / "corpus.log").read_text(errors="replace")[-3000:]
        raise WorkerError(f"the worker for {tool} on {package} did not start\n{log}")
    planned, *reported = map(json.loads, lines)
    found = {name: Verdict(*verdict) for name, verdict in zip(planned, reported, strict=False)}
    if unjudged := planned[len(reported) :]:
        culprit, *rest = unjudged
        found[culprit] = Verdict(TIMED_OUT, f"over {ENTRY_SECONDS} s") if timed_out else Verdict(REFUSED, "crashed")
        if rest:
            found |= verdicts(tool, package, rest, scratch)
    return found


def run_worker(tool: str, package: str, names: list[str], scratch: Path) -> tuple[list[str], bool]:
    """Returns the worker's lines, and whether it was stopped for taking too long over the next one."""
    command, report = [sys.executable, "-m", f"{__package__}.worker", tool, package, *names], scratch / "corpus.json"
    settings = environment(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", **SETTINGS.get(tool, {}))
    with report.open("w") as out, (scratch / "corpus.log").open("w") as log:
        process = subprocess.Popen(command, cwd=scratch, env=settings, stdout=out, stderr=log, start_new_session=True)
    try:
        while process.poll() is None:
            written = report.stat()
            if time.time() - written.st_mtime > (ENTRY_SECONDS if written.st_size else WORKER_SECONDS):
                break
            time.sleep(0.05)
    finally:
        if stopped := process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)  # the worker and any compiler that it started
            process.wait()
    return report.read_text().splitlines(), stopped
