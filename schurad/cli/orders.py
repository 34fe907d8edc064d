"""The command order."""

from __future__ import annotations

import json
import textwrap
from typing import Any

import click

from schurad.api.system import usual_rules
from schurad.cli.options import (
    PASSING_ON,
    deliver,
    format_option,
    output_option,
    point_of,
    style_of,
)
from schurad.cli.systems import order_on, system_of, system_options

_LONGEST_ORDER = 300  # moves that the text shows


def _shown(order: list[Any]) -> str:
    if len(order) > _LONGEST_ORDER:
        return f"{len(order)} steps, which --format json lists"
    if any(isinstance(item, tuple) or "," in str(item) or " " in str(item) for item in order):
        return json.dumps(order, ensure_ascii=False)
    return ", ".join(map(str, order)) or "there are no pivots"


@click.command(context_settings=PASSING_ON)
@system_options
@click.option(
    "--order", "given", metavar="NAME|a,b,c", multiple=True, help="Your order: a rule, pivots, JSON or @file."
)
@click.option("--moves", type=click.Choice(["vertex", "edge", "forward", "backward", "face"]), default="vertex")
@click.option("--seconds", type=click.FloatRange(0), default=2.0, help="For the search; 0 leaves it out. Default: 2.")
@click.option("--seed", type=int, default=0, help="For the search.")
@click.option("--at", metavar="x=1,y=2", multiple=True, help="Add each order's rounding error at this point.")
@click.option("--plot", metavar="FILE", help="Also draw the table, as .png, .svg or .pdf.")
@format_option("text", "json")
@output_option
def order(source: tuple[str, ...], given: tuple[str, ...], moves: str, seconds: float, **options: Any) -> None:
    """Compare elimination orders, and search for the best.

    FORMULA is the text itself, @file, or - for standard input. FILE is a graph in .json, .dot, .mtx or .csv.
    """
    style = style_of(options["style"], options["output"])
    system = system_of(source, options["wrt"], options["hessian"], options["level"])
    system = system.unsymmetric() if options["unsymmetric"] or moves != "vertex" else system
    at, rows = point_of(options["at"]) if options["at"] else None, {}
    for k, text in enumerate(given, 1):
        chosen = order_on(text, system)
        rows[chosen if isinstance(chosen, str) else f"given {k}" if len(given) > 1 else "given"] = system.eliminate(
            chosen
        )
    rows |= usual_rules(system)
    if seconds:
        for kind in dict.fromkeys(["vertex", moves]):
            share = 1 if moves == "vertex" else 0.25 if kind == "vertex" else 0.75
            rows["search" if kind == "vertex" else f"{kind} search"] = system.search(
                kind, share * seconds, options["seed"]
            )
    table = system.compare(rows, at)
    if options["plot"]:
        table.plot(options["plot"])
    if style == "json":
        return deliver(table.to_json(), options["output"])
    best = min(table.rows, key=lambda row: (row["multiplications"], row["moves"] != "vertex"))
    verdict = (
        f"optimal for {best['moves']} moves" if best["proved_optimal"] else f"at most {best['gap']} above the optimum"
    )
    if moves != "vertex" and seconds:  # the question was about these moves, whichever row answers it
        gap = best["multiplications"] - table[f"{moves} search"].lower_bound
        if gap >= 0 and best["moves"] in ("vertex", moves):
            verdict = f"{f'at most {gap} above the optimum' if gap else 'optimal'} for {moves} moves"
    heading = repr(system).removeprefix("<schurad.System: ").removesuffix(">")
    steps = textwrap.fill(_shown(table[best["name"]].order), 100, break_long_words=False, break_on_hyphens=False)
    summary = f"Best: {best['multiplications']} multiplications, by {best['name']}, {verdict}."
    deliver(f"{heading}\n\n{table}\n\n{summary}\n{steps}", options["output"])
