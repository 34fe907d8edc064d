"""Run a generator in a process of its own, and keep the last item that it yields before the time is up.

A thread cannot be stopped, and a signal neither exists on Windows nor interrupts arithmetic on huge integers. The child
is ended by the watchdog of `faulthandler`, which needs no help from the interpreter. So it ends even if its parent has.
"""

from __future__ import annotations

import contextlib
import faulthandler
import gc
import io
import os
import pickle
import subprocess
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from typing import TypeVar

from schurad.errors import SchuradError, warn

Item = TypeVar("Item")

_START_SECONDS = 60  # for the child's imports, which do not count towards its limit


def last_in_time(generate: Callable[[], Iterator[Item]], seconds: float) -> Item | None:
    """Return the last item, or None if there is none. The generator's errors and warnings are raised here.

    `generate` and its items are pickled. An item may share parts with earlier ones, if those have not changed.
    """
    command = [sys.executable, "-P", "-m", __name__]  # -P: a file in the user's folder must not shadow a module
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path)), "PYTHONHASHSEED": "0"}
    task = pickle.dumps((generate, seconds))
    try:
        child = subprocess.run(
            command, input=task, capture_output=True, env=environment, timeout=seconds + _START_SECONDS
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise SchuradError(f"Cannot start a second Python process, which the time limit needs: {error}") from None
    if child.returncode and child.stderr and not child.stdout:
        raise RuntimeError(f"The second Python process failed:\n{child.stderr.decode(errors='replace')}")
    last, reader = None, pickle.Unpickler(io.BytesIO(child.stdout))
    with contextlib.suppress(EOFError, pickle.UnpicklingError):  # the output may end in the middle of an item
        while True:
            item = reader.load()
            if isinstance(item, Warning):
                warn(str(item))
            elif isinstance(item, Exception):
                raise item
            else:
                last = item
    return last


def _serve() -> None:
    """Be the child: read the task from standard input, and write the items to standard output."""
    gc.set_threshold(100_000)  # as the command line does
    output, sys.stdout = sys.stdout.buffer, sys.stderr
    generate, seconds = pickle.load(sys.stdin.buffer)
    writer = pickle.Pickler(output)

    def send(item: object) -> None:
        writer.dump(item)
        output.flush()

    def show(message: Warning | str, category: type[Warning], *args: object, **kwargs: object) -> None:
        if category is UserWarning:
            send(UserWarning(str(message)))

    warnings.showwarning = show
    faulthandler.dump_traceback_later(seconds, exit=True, file=os.open(os.devnull, os.O_WRONLY))
    try:
        for item in generate():
            send(item)
    except SchuradError as error:
        send(SchuradError(str(error)))
    except Exception:
        send(RuntimeError(traceback.format_exc()))


if __name__ == "__main__":
    _serve()
