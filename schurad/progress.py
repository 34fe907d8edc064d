"""The progress bar that a long set-up shows on a terminal."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0  # a set-up that ends sooner shows nothing


class _Display:
    """What the bar should show now, and whether a thread is drawing it."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.is_drawing = False
        self.state: tuple[str, int, int | None] = "", 0, None

    def draw(self, finished: threading.Event) -> None:
        if finished.wait(QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import Progress

        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, auto_refresh=False) as bar:
            shown, task = None, None
            while not finished.wait(0.1):
                description, completed, total = self.state
                if description != shown or task is None:
                    if task is not None:
                        bar.remove_task(task)
                    shown, task = description, bar.add_task(f"schurad: {description}", total=total)
                bar.update(task, refresh=True, completed=completed, total=total)


def _stop_in_child() -> None:
    """A forked child lacks the thread that draws, so it must not write through the bar as its parent does."""
    if _display.is_drawing:
        sys.stderr = getattr(sys.stderr, "rich_proxied_file", sys.stderr)
    _display.reset()


_display = _Display()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stop_in_child)


def report(description: str, completed: int = 0, total: int | None = None) -> None:
    """Say what set-up is doing now, and how far it has got."""
    _display.state = description, completed, total


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw whatever is reported inside this block, if standard error is a terminal. Blocks may be nested."""
    if _display.is_drawing or not (sys.stderr and sys.stderr.isatty()):
        yield
        return
    finished = threading.Event()
    painter = threading.Thread(target=_display.draw, args=(finished,), daemon=True)
    _display.is_drawing = True
    painter.start()
    try:
        yield
    finally:
        _display.is_drawing = False
        finished.set()
        painter.join()
