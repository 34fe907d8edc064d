"""Measures schurad and its peers, each in a process of its own, and checks that their results agree."""

import argparse
import shlex
import sys
import tempfile
from pathlib import Path

from . import machine
from .cases import OBJECTIVES
from .corpus import PACKAGES, package_of
from .runner import ROOT, TOOLS, Runner
from .suites import (
    Rows,
    beyond,
    calls,
    closed_forms,
    colouring,
    compiled,
    corpus,
    dense,
    generated_cpp,
    hessians,
    matrix_forms,
    scaling,
)

SUITES = {
    suite.__name__.split(".")[-1]: suite
    for suite in (
        hessians,
        dense,
        compiled,
        colouring,
        beyond,
        scaling,
        calls,
        closed_forms,
        generated_cpp,
        matrix_forms,
        corpus,
    )
}
N = 50_000


def names(text: str) -> list[str]:
    return text.replace(",", " ").split()


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="suites:\n" + "\n".join(f"  {name:13} {suite.TITLE}" for name, suite in SUITES.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("suites", nargs="*", metavar="suite", help="default: all")
    parser.add_argument(
        "--only",
        type=names,
        default=[],
        metavar="NAMES",
        help="workloads, or packages or entries of the corpus, with commas between",
    )
    parser.add_argument("--tools", type=names, default=TOOLS, metavar="NAMES", help=f"default: {','.join(TOOLS)}")
    parser.add_argument("--n", type=int, default=N, help=f"variables, which other sizes follow; default: {N}")
    parser.add_argument("--skip-cold", action="store_true", help="leave out schurad's runs with an empty cache")
    parser.add_argument(
        "--out", type=Path, metavar="DIR", help="default: docs, or only print if another option is given"
    )
    options = parser.parse_args()
    workloads = dict.fromkeys(
        [
            *OBJECTIVES,
            *dense.NAMES,
            *beyond.WORKLOADS,
            *scaling.WORKLOADS,
            *calls.WORKLOADS,
            *closed_forms.ALL,
            *generated_cpp.ELEMENTS,
            *matrix_forms.FORMULAS,
            *PACKAGES,
        ]
    )
    # The corpus checks the names of its own entries, which are known only once their package is imported.
    only = [name for name in options.only if package_of(name) not in PACKAGES]
    for given, known in [(options.suites, SUITES), (only, workloads), (options.tools, TOOLS)]:
        if unknown := [name for name in given if name not in known]:
            parser.error(f"unknown name {unknown[0]!r}; choose from {', '.join(known)}")
    if options.n < 20 or options.n % 2:
        parser.error("--n must be even and at least 20")
    partial = options.only or set(options.tools) != set(TOOLS) or options.n != N or options.skip_cold
    if options.out is None and not partial:
        options.out = ROOT / "docs"
    return options


def write(folder: Path, name: str, rows: Rows, summary: str, command: str) -> None:
    """Replace the suite's section of the page of measurements."""
    folder.mkdir(parents=True, exist_ok=True)
    hardware, page = machine.hardware(), folder / "measurements.md"
    software = ", ".join(f"{package} {version}" for package, version in machine.versions().items())
    section = f"## {SUITES[name].TITLE}\n\n{SUITES[name].__doc__}\n\n{summary}"
    if name == "hessians" and any("setup" in figures for row in rows.values() for figures in row.values()):
        from .plot import draw  # matplotlib is needed for nothing else

        draw(rows, folder / "hessians.png", hardware)
        section += "![Evaluation, set-up and memory of each tool](hessians.png)\n\n"
    section += f"Measured by `{command}` on {hardware}, with {software}.\n"
    opening, closing = f"<!-- {name} -->\n", f"<!-- end of {name} -->\n"
    before, _, rest = (page.read_text("utf-8") if page.exists() else "# Measurements\n\n").partition(opening)
    page.write_text(before + opening + section + closing + rest.partition(closing)[2], "utf-8")


def main() -> None:
    options = parse()
    flags = []  # those that change the figures, for the page to name
    if options.n != N:
        flags += ["--n", str(options.n)]
    if options.skip_cold:
        flags += ["--skip-cold"]
    if options.only:
        flags += ["--only", ",".join(options.only)]
    if set(options.tools) != set(TOOLS):
        flags += ["--tools", ",".join(options.tools)]
    with tempfile.TemporaryDirectory(prefix="schurad-benchmarks-") as scratch:
        runner = Runner(Path(scratch), options.n, options.tools, options.only, cold=not options.skip_cold)
        for name, suite in SUITES.items():  # in this order, so that later suites reuse earlier figures
            if options.suites and name not in options.suites:
                continue
            if rows := {workload: row for workload, row in suite.measure(runner).items() if row}:
                summary = suite.summary(rows)
                print(f"\n## {suite.TITLE}\n\n{summary}{suite.details(rows)}", end="", flush=True)
                if options.out:
                    write(options.out, name, rows, summary, shlex.join(["python", "-m", "benchmarks", name, *flags]))
    if runner.problems:
        sys.exit("\n".join(["FAILED:", *runner.problems]))


if __name__ == "__main__":
    main()
