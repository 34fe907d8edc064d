"""The command line, which is built with Click. `main` is the program `schurad`.

`_COMMAND_MODULES` says where each command is. The commands read their arguments with `inputs.py` and `systems.py`, call
the public functions, and write the result with `output.py`. The docstring of a command is its help text.
"""

from __future__ import annotations

import gc
import importlib
import io
import itertools
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from schurad.errors import SchuradError

# The module that defines each command. A module is imported only when its command is needed, for a quick start.
_COMMAND_MODULES = {
    "gradient": "derive",
    "jacobian": "derive",
    "hessian": "derive",
    "order": "orders",
    "explain": "explain",
    "worksheet": "worksheets",
    "mark": "worksheets",
    "critical": "critical",
}


class _CommandGroup(click.Group):
    """A group that imports its commands on demand, and prints errors and warnings without a traceback."""

    def main(self, *args: Any, **kwargs: Any) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe's encoding may lack a letter; stderr does this already
            sys.stdout.reconfigure(errors="backslashreplace")
        return super().main(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMAND_MODULES)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in _COMMAND_MODULES:
            return None
        return getattr(importlib.import_module(f"{__name__}.{_COMMAND_MODULES[name]}"), name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        name, command, words = super().resolve_command(ctx, args)
        if command is not None and command.context_settings.get("ignore_unknown_options"):  # it takes a formula
            words = _with_formula_last(command, words)
        return name, command, words

    def invoke(self, ctx: click.Context) -> object:
        try:
            with _warnings_as_lines():
                return super().invoke(ctx)
        except (SchuradError, UserWarning) as error:  # python -W error raises a warning
            click.echo(str(error), err=True)
            ctx.exit(2)  # the status of Click's own usage errors


@contextmanager
def _warnings_as_lines() -> Iterator[None]:
    """Print each different `UserWarning` once, on one line, and without the place in the source that gave it."""
    show_as_usual, shown = warnings.showwarning, set()

    def show(message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        line = " ".join(part.strip() for part in str(message).splitlines())
        if not issubclass(category, UserWarning):
            show_as_usual(message, category, *args, **kwargs)
        elif line not in shown:
            shown.add(line)
            click.echo(f"warning: {line}", err=True)

    with warnings.catch_warnings():
        warnings.showwarning = show
        yield


def _with_formula_last(command: click.Command, words: list[str]) -> list[str]:
    """Move the formula behind "--", where Click looks for no options. Otherwise -log(x) would be read as -l -o g(x)."""
    if "--" in words:
        return words
    options = [option for option in command.params if isinstance(option, click.Option) and not option.is_flag]
    takes_value = {spelling for option in options for spelling in option.opts}
    option_words: list[str] = []
    formula_words: list[str] = []
    remaining = iter(words)
    for word in remaining:
        if word in takes_value:
            value = list(itertools.islice(remaining, 1))
            option_words += [word, *value]
        elif word.startswith("--"):
            option_words.append(word)
        else:
            formula_words.append(word)
    ends_with_option = bool(option_words) and option_words[-1] in takes_value
    that_is_a_value = len(option_words) > 1 and option_words[-2] in takes_value
    if ends_with_option and not that_is_a_value:
        return option_words  # Click reports the missing value; a "--" here would be taken for it
    return [*option_words, "--", *formula_words]


@click.group(cls=_CommandGroup)
@click.version_option(package_name="schurad")
def main() -> None:
    """Jacobians and Hessians as Schur complements, in symbols or in numbers.

    \b
      schurad hessian "u = x*y; f = u*sin(u)"
      schurad hessian "u = x*y; f = u*sin(u)" --at x=1,y=2
    """
    gc.set_threshold(100_000)  # frequent garbage collection during SymPy's import would take a sixth of a short run
