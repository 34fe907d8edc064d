"""What the commands order and explain share: the system that they work on, and an order on it."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from typing import Any

import click

import schurad
from schurad.api.handle import unwrap
from schurad.api.system import System
from schurad.cli.options import check_names, formula_text, order_of, wrt_option
from schurad.errors import SchuradError
from schurad.files import FORMATS

_OPTIONS = (
    click.argument("source", nargs=-1, required=True, type=click.UNPROCESSED, metavar="FORMULA|FILE"),
    click.option("--hessian", is_flag=True, help="Take H, for the Hessian, and not C, for the Jacobian."),
    click.option("--unsymmetric", is_flag=True, help="Let H's mirrors go on their own, as edge and face moves need."),
    wrt_option,
    click.option(
        "--level", type=click.Choice(["operation", "statement"]), default="operation", help="What a vertex is."
    ),
)


def system_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def system_of(words: tuple[str, ...], wrt: str | None, hessian: bool, level: str) -> System:
    suffix = os.path.splitext(words[0])[1].lower()
    if len(words) > 1 or words[0].startswith("@") or not (suffix in FORMATS or suffix[1:].isalpha()):
        text = formula_text(words)
        if wrt is not None:
            check_names(text, wrt)
        return (schurad.gradient_system if hessian else schurad.extended_jacobian)(text, wrt, level=level)
    system = schurad.read(words[0])
    if wrt is not None or level != "operation" or (hessian and not unwrap(system).labelled.is_second_order):
        raise SchuradError("--wrt, --level and --hessian need a formula. A file holds its graph as it is.")
    return system


def order_on(text: str, system: System) -> Any:
    text = formula_text((text,)) if text.startswith("@") else text
    if not text.lstrip().startswith("["):
        return order_of(text.strip(), lambda: set(map(str, system.pivots)))
    try:
        return json.loads(text)
    except ValueError:
        raise SchuradError("""--order is not valid JSON. Write moves as '[["forward", "u", "f"], "v"]'.""") from None
