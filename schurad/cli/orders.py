"""The command `order`, which compares the user's orders, the usual rules and a search in one table."""

from __future__ import annotations

import json
import textwrap
from typing import Any, get_args

import click

from schurad.api.comparison import Comparison, ComparisonRow
from schurad.api.elimination import Elimination
from schurad.api.handle import unwrap
from schurad.api.system import System, usual_rules
from schurad.cli.inputs import TAKES_FORMULA, parse_point
from schurad.cli.output import choose_format, format_option, output_option, print_or_save
from schurad.cli.systems import is_matrix, load_system, parse_order, system_options
from schurad.hints import Label
from schurad.orders.costs import Measure
from schurad.orders.study import MoveKind

_FORMATS = ("text", "json", "csv", "latex")
_UNITS = {"fill": "entries of fill", "peak": "entries at the peak"}
_LONGEST_ORDER = 300  # steps; the text format does not list a longer order
_LINE_WIDTH = 100  # characters, at which the listed order is wrapped
_VERTEX_SHARE = 0.25  # of the search's time, for vertex orders, when another kind of move is asked for


@click.command(context_settings=TAKES_FORMULA)
@system_options
@click.option(
    "--order", "given", metavar="NAME|a,b,c", multiple=True, help="Your order: a rule, pivots, JSON or @file."
)
@click.option("--moves", type=click.Choice(get_args(MoveKind)), default="vertex")
@click.option("--cost", type=click.Choice(get_args(Measure)), help="For the search. Default: fill for a matrix.")
@click.option("--seconds", type=click.FloatRange(0), default=2.0, help="For the search; 0 leaves it out. Default: 2.")
@click.option("--seed", type=int, default=0, help="For the search.")
@click.option("--at", metavar="x=1,y=2", multiple=True, help="Add each order's rounding error at this point.")
@click.option("--timed", is_flag=True, help="Add the measured time of each order's program.")
@click.option("--plot", metavar="FILE", help="Also draw the table, as .png, .svg or .pdf.")
@format_option(_FORMATS)
@output_option
def order(
    given: tuple[str, ...],
    moves: str,
    cost: Measure | None,
    seconds: float,
    seed: int,
    at: tuple[str, ...],
    timed: bool,
    plot: str | None,
    format_name: str | None,
    output: str | None,
    **described: Any,
) -> None:
    """Compare elimination orders, and search for the best.

    FORMULA is the text itself, @file, or - for standard input. FILE is a graph in .json, .dot, .mtx or .csv.
    """
    format_name = choose_format(format_name, output, _FORMATS)
    if plot:
        from schurad.report.plot import check_picture_path

        check_picture_path(plot)
    system = load_system(**described)
    if moves != "vertex":
        system = system.unsymmetric()
    cost = cost or ("fill" if is_matrix(system) else "multiplications")
    point = parse_point(at) if at else None
    eliminations = _given_orders(system, given) | usual_rules(system)
    if seconds:
        eliminations |= _searches(system, moves, cost, seconds, seed, list(eliminations.values()))
    table = system.compare(eliminations, point, timed=timed)
    if plot:
        table.plot(plot)
    if format_name != "text":
        print_or_save(getattr(table, f"to_{format_name}")(), format_name, output)
    else:
        print_or_save(_as_text(system, table, cost, searched_moves=moves if seconds else None), format_name, output)


def _given_orders(system: System, texts: tuple[str, ...]) -> dict[str, Elimination]:
    """Eliminate in each order that --order gives. The keys are the names of their rows in the table."""
    eliminations = {}
    for number, text in enumerate(texts, 1):
        given = parse_order(text, system)
        if isinstance(given, str):
            name = given
        else:
            name = f"given {number}" if len(texts) > 1 else "given"
        eliminations[name] = system.eliminate(given)
    return eliminations


def _searches(
    system: System, moves: str, cost: Measure, seconds: float, seed: int, known: list[Elimination]
) -> dict[str, Elimination]:
    """Search among vertex orders, from the best one that is known, and then among orders of `moves` if those differ."""
    by_vertices = [elimination for elimination in known if unwrap(elimination).order.moves == "vertex"]
    start = min(by_vertices, key=lambda elimination: _measured(elimination, cost))
    if moves == "vertex":
        return {"search": system.search("vertex", seconds, seed, cost=cost, start=start)}
    return {
        "search": system.search("vertex", _VERTEX_SHARE * seconds, seed, cost=cost, start=start),
        f"{moves} search": system.search(moves, (1 - _VERTEX_SHARE) * seconds, seed, cost=cost),
    }


def _measured(elimination: Elimination, cost: Measure) -> int:
    return elimination.peak_entries if cost == "peak" else unwrap(elimination).order.cost_in(cost)


def _as_text(system: System, table: Comparison, cost: Measure, searched_moves: str | None) -> str:
    """Return a heading, the table, and the best order with its verdict. `searched_moves` is None without a search."""
    # Vertex orders win ties.
    best = min(
        table.rows, key=lambda row: (_measured(table[row["name"]], cost), row.get("moves", "vertex") != "vertex")
    )
    least, unit = _measured(table[best["name"]], cost), f"{unwrap(system).labelled.cost_unit}s"
    heading = repr(system).removeprefix("<schurad.System: ").removesuffix(">")
    summary = f"Best: {least} {_UNITS.get(cost, unit)}, by {best['name']}"
    if "gap" in best and cost == "multiplications":
        verdict = _verdict(table, best, searched_moves)
    else:
        verdict = "optimal" if least <= (table["search"].lower_bound if searched_moves else 0) else "not proved optimal"
    steps = _order_text(table[best["name"]].order)
    wrapped = textwrap.fill(steps, _LINE_WIDTH, break_long_words=False, break_on_hyphens=False)
    return "\n\n".join(
        filter(None, [heading, str(table), _patterns(system, table, best["name"]), f"{summary}, {verdict}.\n{wrapped}"])
    )


def _patterns(system: System, table: Comparison, best: str) -> str:
    """For a small matrix, put the factors' pattern in the first order beside that in the best."""
    if not is_matrix(system):
        return ""
    from schurad.api.matrix_comparison import patterns_text

    return patterns_text({name: table[name] for name in (table.rows[0]["name"], best)})


def _verdict(table: Comparison, best: ComparisonRow, searched_moves: str | None) -> str:
    """Say how far the best row can be from the optimum."""
    # If the user asked about another kind of move, answer for that kind, even where a vertex order is the best row.
    if searched_moves not in (None, "vertex") and best["moves"] in ("vertex", searched_moves):
        gap = best["multiplications"] - table[f"{searched_moves} search"].lower_bound
        if gap == 0:
            return f"optimal for {searched_moves} moves"
        if gap > 0:
            return f"at most {gap} above the optimum for {searched_moves} moves"
    if best["proved_optimal"]:
        return f"optimal for {best['moves']} moves"
    return f"at most {best['gap']} above the optimum"


def _order_text(steps: list[Label]) -> str:
    """Write an order as --order takes it: with commas where that is unambiguous, and otherwise as JSON."""
    if len(steps) > _LONGEST_ORDER:
        return f"{len(steps)} steps, which --format json lists"
    if any(isinstance(step, tuple) or "," in str(step) or " " in str(step) for step in steps):
        return json.dumps(steps, ensure_ascii=False)
    return ", ".join(map(str, steps)) or "there are no pivots"
