"""Runs workers one at a time, stops those that exceed the limits, and checks that their results agree."""

import functools
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

from .tables import megabytes, seconds

Figures = dict[str, Any]  # seconds and bytes by name, or a "status" that says why there are none
Row = dict[str, Figures]  # by tool

TOOLS = ("schurad", "casadi", "asdex", "jax")
PEER_SECONDS = 120  # for set-up
WORKER_SECONDS = 600
MEMORY = min(16e9, 0.7 * psutil.virtual_memory().total)
TOLERANCE = 1e-10
ROOT = Path(__file__).resolve().parent.parent
CLEARED = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE", "SCHURAD_THREADS")
BUILT_FROM = ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE")  # besides the folder `schurad`


def environment(**settings: str) -> dict[str, str]:
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(ROOT)]))
    return {key: value for key, value in os.environ.items() if key not in CLEARED} | {"PYTHONPATH": path} | settings


def watch(process: psutil.Popen, folder: Path, setup_limit: float) -> str | None:
    """Waits for the worker, and returns the limit that it exceeds, if any."""
    begun, started = time.time(), folder / "started"
    while process.poll() is None:
        if process.memory_info().rss > MEMORY:
            return f"over {MEMORY / 1e9:.0f} GB"
        in_setup = started.exists() and not (folder / "built").exists()
        if in_setup and time.time() - started.stat().st_mtime > setup_limit:
            return f"over {setup_limit} s"
        if time.time() - begun > WORKER_SECONDS:
            return f"over {WORKER_SECONDS} s"
        time.sleep(0.1)
    return None


class Runner:
    """Measures each thing once, however many suites ask for it."""

    def __init__(self, scratch: Path, n: int, tools: Iterable[str], only: Iterable[str], cold: bool) -> None:
        self.scratch, self.n, self.tools, self.only, self.cold = scratch, n, set(tools), set(only), cold
        self.problems: list[str] = []
        self.done: dict[tuple[str, int, str], Figures] = {}
        self.references: dict[tuple[str, int], tuple[str, Path]] = {}
        self.begun = time.time()

    @functools.cached_property
    def installed(self) -> tuple[Path, float]:
        """Installs a copy of the checkout, without its dependencies. Returns the folder, and the seconds it took."""
        source, target = self.scratch / "source", self.scratch / "installed"
        shutil.copytree(ROOT / "schurad", source / "schurad", ignore=shutil.ignore_patterns("__pycache__"))
        for name in BUILT_FROM:
            shutil.copy(ROOT / name, source)
        command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", target, source]
        start = time.time()
        subprocess.run(command, check=True)
        spent = time.time() - start
        print(f"[{time.time() - self.begun:4.0f} s] pip installed schurad in {seconds(spent)}", file=sys.stderr)
        return target, spent

    def select(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if not self.only or name in self.only]

    def complain(self, message: str) -> None:
        self.problems.append(message.splitlines()[0])
        print(f"\n*** FAILED: {message}\n", file=sys.stderr, flush=True)

    def expect(self, name: str, n: int, result: Any) -> None:
        """Gives the result that every tool must reproduce."""
        path = self.scratch / f"{name}-{n}.pickle"
        path.write_bytes(pickle.dumps(result))
        self.references[name, n] = "the closed form", path

    def schurad(self, name: str, n: int, cold: bool = False, one_thread: bool = False, **job: Any) -> Row:
        """A first process fills the cache, and the second is the warm one.

        With `cold`, both run the package as pip installs it, and the cache is empty before the first.
        """
        if "schurad" not in self.tools:
            return {}
        cold = cold and self.cold
        cache = str(self.scratch / (f"cache-{name}-{n}" if cold else "cache"))
        if not cold and not one_thread and (name, n, "schurad") in self.done:
            return {"schurad": self.done[name, n, "schurad"]}
        job["tool"], first = "schurad", "schurad cold" if cold else "schurad priming"
        settings = {"SCHURAD_CACHE": cache}
        if cold:
            settings["PYTHONPATH"] = os.pathsep.join([str(self.installed[0]), environment()["PYTHONPATH"]])
        row = {first: self.run(first, name, n, job | {"detail": "setup"}, **settings)}
        if "status" in row[first]:
            return {"schurad": row[first]}
        if cold:
            row[first] |= {"installation": self.installed[1]}
        row["schurad"] = self.run("schurad", name, n, job | {"detail": "all"}, **settings)
        if one_thread:
            row["schurad 1 thread"] = self.run("schurad 1 thread", name, n, job, **settings, SCHURAD_THREADS="1")
        return row

    def schurad_variant(self, name: str, n: int, variant: str) -> Row:
        """schurad on one thread and with a warm cache. `variant` names an option of its `build`."""
        if "schurad" not in self.tools:
            return {}
        label, job = f"schurad {variant.replace('_', ' ')}", {"tool": "schurad", variant: True}
        settings = {"SCHURAD_CACHE": str(self.scratch / "cache"), "SCHURAD_THREADS": "1"}
        self.run(f"{label} priming", name, n, job | {"detail": "setup"}, **settings)
        return {label: self.run(label, name, n, job, **settings)}

    def peer(self, tool: str, name: str, n: int, variant: str = "") -> Row:
        """`variant` names an option of the tool's `build`."""
        if tool not in self.tools:
            return {}
        if tool == "asdex":  # fills the cache of its Numba kernels
            self.run("asdex priming", "cosine", 100, {"tool": tool, "detail": "setup"})
        label = f"{tool} {variant}".strip()
        return {label: self.run(label, name, n, {"tool": tool} | ({variant: True} if variant else {}))}

    def run(self, label: str, name: str, n: int, job: dict[str, Any], **settings: str) -> Figures:
        if (name, n, label) not in self.done:
            print(f"[{time.time() - self.begun:4.0f} s] {name:15} {n:>7,} {label:17}", end="", file=sys.stderr)
            sys.stderr.flush()
            folder = Path(tempfile.mkdtemp(dir=self.scratch))
            figures = self.spawn(job | {"name": name, "n": n}, folder, settings)
            shown = {"setup": seconds, "evaluation": seconds, "memory": megabytes}
            summary = "  ".join(f"{key} {show(figures[key])}" for key, show in shown.items() if key in figures)
            print(figures.get("status", summary), file=sys.stderr, flush=True)
            if "status" not in figures:
                figures = self.check(label, name, n, figures, folder / "result.pickle")
            elif figures["status"] == "failed" or job["tool"] == "schurad":
                log = (folder / "log").read_text(errors="replace")[-3000:]
                self.complain(f"{label} on {name} at {n:,}: {figures['status']}\n{log}")
            shutil.rmtree(folder)
            self.done[name, n, label] = figures
        return self.done[name, n, label]

    def spawn(self, job: dict[str, Any], folder: Path, settings: dict[str, str]) -> Figures:
        command = [sys.executable, "-m", "benchmarks.worker", json.dumps(job)]
        with (folder / "log").open("w") as log:
            process = psutil.Popen(
                command, cwd=folder, env=environment(**settings), stdout=log, stderr=log, start_new_session=True
            )
        try:
            exceeded = watch(process, folder, WORKER_SECONDS if job["tool"] == "schurad" else PEER_SECONDS)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)  # the worker and any compiler that it started
                process.wait()
        if exceeded or process.returncode:
            return {"status": exceeded or "failed"}
        return json.loads((folder / "figures.json").read_text())

    def check(self, label: str, name: str, n: int, figures: Figures, path: Path) -> Figures:
        """Compares a result with the first one for the same problem."""
        if (name, n) not in self.references:
            self.references[name, n] = label, path.rename(self.scratch / f"{name}-{n}.pickle")
            return figures
        other, other_path = self.references[name, n]
        result, reference = pickle.loads(path.read_bytes()), pickle.loads(other_path.read_bytes())
        error = float("inf")
        if result.shape == reference.shape:
            error = float(abs(result - reference).max() / abs(reference).max())
        if not error <= TOLERANCE:  # NaN included
            self.complain(f"{label} and {other} disagree on {name} at {n:,}, by {error:.1e} of the largest entry")
            return {"status": "DISAGREES"}
        return figures | {"error": error, "checked_against": other}
