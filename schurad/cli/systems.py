"""Reading the arguments that the commands `order` and `explain` share: a system, and an order for it."""

from __future__ import annotations

import json
import os
import re

import click

import schurad
from schurad.api.handle import unwrap
from schurad.api.system import System
from schurad.cli.inputs import (
    check_variables,
    formula_text,
    parse_rule_or_pivots,
    parse_sizes,
    read_text,
    size_option,
    wrt_option,
)
from schurad.cli.output import CommandFunction
from schurad.errors import SchuradError, listing
from schurad.files import FORMATS
from schurad.files.text import WESTERN
from schurad.hints import ListedOrder
from schurad.system.array_system import ArraySystem
from schurad.system.matrix_pattern import MatrixPattern

_LEVELS = ("operation", "statement", "array")
_OPTIONS = (
    click.argument("source", nargs=-1, type=click.UNPROCESSED, metavar="[FORMULA|FILE]"),
    click.option("--hessian", is_flag=True, help="Take H, for the Hessian, and not C, for the Jacobian."),
    click.option("--unsymmetric", is_flag=True, help="Make H's adjoints pivots too, as edge and face moves need."),
    wrt_option,
    click.option("--level", type=click.Choice(_LEVELS), default="operation", help="What a vertex is."),
    size_option,
    click.option(
        "--matrix", metavar="TEXT|FILE", help='A matrix of your own, as "2 1; 4 3", or in .mtx, .csv or .txt.'
    ),
    click.option("--keep", metavar="2,3", multiple=True, help="The matrix's rows that are not eliminated, from 0."),
    click.option("--entries", type=click.Choice(("floats", "blocks")), help="Read the matrix's entries as these."),
)


def system_options(command: CommandFunction) -> CommandFunction:
    """Give a command the argument and the options that describe a system."""
    for option in reversed(_OPTIONS):  # as decorators are applied, from the last to the first
        command = option(command)
    return command


def load_system(
    source: tuple[str, ...],
    hessian: bool,
    unsymmetric: bool,
    wrt: str | None,
    level: str,
    sizes: tuple[str, ...],
    matrix: str | None,
    keep: tuple[str, ...],
    entries: str | None,
) -> System:
    """Return the system that the values of `system_options` describe."""
    if matrix is None:
        if keep or entries:
            raise SchuradError("--keep and --entries go with --matrix.")
        if not source:
            raise click.UsageError("Missing argument 'FORMULA|FILE', or the option --matrix.")
        system = _of_formula_or_graph(source, wrt, hessian, level, sizes)
        return system.unsymmetric() if unsymmetric else system
    if source:
        raise SchuradError(
            f'--matrix takes no formula, but there is also {source[0]!r:.40}. Put quotes round the matrix: "2 1; 4 3".'
        )
    if hessian or unsymmetric or wrt is not None or level != "operation" or sizes:
        raise SchuradError("--hessian, --unsymmetric, --wrt, --level and --size need a formula, and not --matrix.")
    kept = [
        int(word) if re.fullmatch("[0-9]{1,18}", word) else word for word in re.findall(r"[^][\s,]+", ",".join(keep))
    ]
    text = read_text(matrix, WESTERN) if matrix == "-" or matrix.startswith("@") else matrix
    return schurad.matrix_system(text, kept, entries=entries)


def is_matrix(system: System) -> bool:
    return isinstance(unwrap(system).labelled, MatrixPattern)


def _of_formula_or_graph(
    words: tuple[str, ...], wrt: str | None, hessian: bool, level: str, sizes: tuple[str, ...]
) -> System:
    """Return the system of the formula that `words` gives, or the system in the graph file that it names."""
    if sizes and level != "array":
        raise SchuradError("--size goes with --level array. At other levels, declare the sizes as numbers: x: [3].")
    if len(words) == 1 and _names_graph_file(words[0]):
        system = schurad.read(words[0])
        if wrt is not None or level != "operation" or (hessian and not unwrap(system).labelled.is_second_order):
            raise SchuradError("--wrt, --level and --hessian need a formula. A file holds its graph as it is.")
        return system
    text = formula_text(words)
    if re.fullmatch(r"[-+/.,;\[\]\s0-9]*[0-9] +-?[0-9][-+/.,;\[\]\s0-9]*", text[:2000]):
        raise SchuradError("This looks like a matrix, and not a formula. Put --matrix before it.")
    check_variables(text, wrt)
    make_system = schurad.gradient_system if hessian else schurad.extended_jacobian
    system = make_system(text, wrt, level=level)
    return _with_sizes(system, parse_sizes(sizes)) if sizes else system


def _with_sizes(system: System, sizes: dict[str, int]) -> System:
    labelled = unwrap(system).labelled
    assert isinstance(labelled, ArraySystem)
    known = labelled.source.integers
    if unknown := [name for name in sizes if name not in known]:
        raise SchuradError(f"--size names '{unknown[0]}', which is not a size. The sizes are: {listing(known)}.")
    return system.bind(**sizes)


def _names_graph_file(word: str) -> bool:
    """Say whether the word ends like a file name. Any ending of letters counts, so that an unknown one is reported."""
    ending = os.path.splitext(word)[1].lower()
    return not word.startswith("@") and (ending in FORMATS or ending[1:].isalpha())


def parse_order(text: str, system: System) -> str | ListedOrder:
    """Return the order that --order gives: the name of a rule, pivots, a JSON list, or any of these in an @file."""
    if text.startswith("@"):
        text = read_text(text, WESTERN)
    if is_matrix(system) and re.fullmatch(r"[][()\s,;0-9]+", text):
        if re.match(r"\s*(?:[(]|\[\s*[(\[])", text):
            return [tuple(re.findall("[0-9]+", pair)) for pair in re.findall(r"[(\[]([^][()]*)[])]", text)]
        return list(map(int, re.findall("[0-9]{1,18}", text)))
    if not text.lstrip().startswith("["):
        return parse_rule_or_pivots(text.strip(), lambda: system.pivots)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise SchuradError("""--order is not valid JSON. Write moves as '[["forward", "u", "f"], "v"]'.""") from None
