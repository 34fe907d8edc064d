"""The share of other people's NumPy functions that schurad differentiates unchanged, and JAX with its imports swapped.

The functions are imported from installed packages, through adapters that only unpack x and supply small data. They are
model-chosen, as objectives, likelihoods, curves and correlations that a user would differentiate, before either tool
was tried on them. schurad's tracer has been tuned on them, so expect a lower share on other packages.

An entry is right if its Jacobian and its Hessian (of a fixed weighted sum, for a vector) agree with finite differences
of the plain function at two points, often on different branches. The differences are extrapolated to sixth order, and
the tolerance is ten times their estimated error plus 1e-8 of the derivative's size. An exception is a refusal, and NaN
is wrong. Each entry has 60 seconds.

schurad builds each derivative once, at the first point. JAX runs in `float64` without `jit`, so it follows the branches
anew at each point. In the globals of the package and the adapter, `numpy` and `math` become `jax.numpy`, and
`scipy.special`, `scipy.stats` and `scipy.linalg` become those of `jax.scipy`, as do names imported from them. Names
that JAX lacks and calls on constants stay with the original. JAX is right if any of four attempts is: `jacfwd` or
`jacrev` with the swap, or `jacfwd` with the package's own support for JAX, with or without the swap. That support is
the array API of SciPy and scikit-learn, or pymoo's backend, with the adapter's data as JAX arrays.
"""

import sys
import time
from collections import Counter

from ..corpus import PACKAGES, is_installed, package_of
from ..corpus.check import FAULTY, OUTCOMES, RIGHT, TIMED_OUT, WRONG
from ..corpus.supervisor import WorkerError, verdicts
from ..runner import Runner
from ..tables import table
from . import Rows

TITLE = "Other people's functions"
TOOLS = {"schurad": "schurad", "jax": "JAX"}


def measure(runner: Runner) -> Rows:
    rows: Rows = {}
    tools = [tool for tool in TOOLS if tool in runner.tools]
    for package in PACKAGES:
        asked = sorted(name for name in runner.only if package_of(name) == package)
        if runner.only and not asked:
            continue
        for tool in tools:
            if missing := [name for name in (package, tool) if not is_installed(name)]:
                print(f"skipped {tool} on {package}: {missing[0]} is not installed", file=sys.stderr)
                continue
            for name, figures in measure_package(runner, tool, package, [] if package in asked else asked).items():
                rows.setdefault(name, {})[tool] = figures
    return rows


def measure_package(runner: Runner, tool: str, package: str, names: list[str]) -> dict[str, dict[str, str]]:
    try:
        found = verdicts(tool, package, names, runner.scratch)
    except WorkerError as error:
        runner.complain(str(error))
        return {}
    score = f"{sum(outcome == RIGHT for outcome, _ in found.values())} of {len(found)} right"
    print(f"[{time.time() - runner.begun:4.0f} s] {package:15} {tool:8} {score}", file=sys.stderr, flush=True)
    for name in names:
        if name not in found:
            runner.complain(f"unknown entry {name!r}; see benchmarks/corpus/packages/from_{package.lower()}.py")
    for name, (outcome, reason) in found.items():
        if outcome == FAULTY or (outcome == WRONG and tool == "schurad"):
            runner.complain(f"{tool} on {name}: {outcome}: {reason}")
    return {name: {"outcome": outcome, "reason": reason} for name, (outcome, reason) in found.items()}


def summary(rows: Rows) -> str:
    groups = {package: [row for name, row in rows.items() if package_of(name) == package] for package in PACKAGES}
    columns = [(tool, outcome) for tool in TOOLS for outcome in OUTCOMES]
    lines = []
    for title, group in (groups | {"total": list(rows.values())}).items():
        if group:
            counts = Counter((tool, figures["outcome"]) for row in group for tool, figures in row.items())
            lines.append([title, str(len(group)), *(count_cell(counts, *column) for column in columns)])
    shares = [f"{counts[column] / len(rows):.0%}" if counts[column] else "" for column in columns]
    header = ["package", "entries", *(f"{TOOLS[tool]} {outcome}" for tool, outcome in columns)]
    missing = [name for name in (*PACKAGES, *TOOLS) if not is_installed(name)]
    note = f"Skipped, because not installed: {', '.join(missing)}." if missing else ""
    return table("", header, [*lines, ["share", "", *shares]], note)


def count_cell(counts: Counter[tuple[str, str]], tool: str, outcome: str) -> str:
    """Blank for a tool that did not run, and for time-outs if there are none."""
    ran = any(counted == tool for counted, _ in counts)
    return str(counts[tool, outcome]) if counts[tool, outcome] or (ran and outcome != TIMED_OUT) else ""


def details(rows: Rows) -> str:
    text = ""
    for tool, title in TOOLS.items():
        lines = [
            f"- {name}: {row[tool]['outcome']}: {row[tool]['reason']}\n"
            for name, row in rows.items()
            if tool in row and row[tool]["outcome"] != RIGHT
        ]
        if lines:
            text += f"### Not right with {title}\n\n{''.join(lines)}\n"
    return text
