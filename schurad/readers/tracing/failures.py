"""Explaining why a traced call has failed: the line of the user's code, and the library function that it called."""

from __future__ import annotations

import dis
import re
import sys
import traceback
from collections.abc import Sequence
from types import FrameType

from schurad.errors import SchuradError
from schurad.readers.tracing.foreign import MASKED, REMEDY
from schurad.readers.tracing.memory import SMALLER
from schurad.readers.tracing.recorder import Recorder
from schurad.readers.tracing.registry import GENERAL_REMEDY, TooLarge
from schurad.readers.tracing.rewriting import is_rewritten
from schurad.readers.tracing.side_effects import LIBRARIES
from schurad.readers.tracing.values import AS_FLOAT

_FOREIGN_LIBRARIES = set(LIBRARIES) - {"schurad", "numpy", "scipy"}
_NOT_THE_USERS = {*LIBRARIES, *sys.stdlib_module_names}
_OF_SOLVERS = re.compile(r"scipy\.(optimize\.(?!rosen)|integrate\.solve_bvp)")


class FunctionRaises(SchuradError):
    """The function has raised an error of its own after a branch, as an `assert` on x does."""

    recorder: Recorder


def is_own_error(error: BaseException) -> bool:
    """Say whether a `raise` or `assert` of followed code has given this error, and not for want of a real array."""
    place = error.__traceback__
    while place and place.tb_next:
        place = place.tb_next
    if place is None or isinstance(error.__context__, TypeError | AttributeError | SchuradError):
        return False
    code = place.tb_frame.f_code
    is_raise = dis.opname[code.co_code[place.tb_lasti]] == "RAISE_VARARGS"
    return is_raise and (is_rewritten(code) or code.co_name == "raise_if_caught")


def _module(frame: FrameType) -> str:
    return str(frame.f_globals.get("__name__"))


def _public_name(module: object, name: str) -> str:
    return f"{str(module).partition('._')[0]}.{name}" if module else name


def _culprit(frames: Sequence[FrameType]) -> str:
    """Name the first function among these calls that is SciPy's or is not followed. NumPy's are named when refused."""
    for frame in frames:
        module, code = _module(frame), frame.f_code
        if code.co_name == "_call_unfollowed":
            function = frame.f_locals["function"]
            function = function if hasattr(function, "__name__") else type(function)
            module = getattr(function, "__module__", None) or ""
            if module and not module.startswith(("numpy", "schurad", "scipy.special", "builtins", *_FOREIGN_LIBRARIES)):
                return _public_name(module, function.__name__)
        elif module.startswith("scipy.") and "._lib." not in module and not module.startswith("scipy.sparse._"):
            if "<locals>" in code.co_qualname:  # a decorator
                continue
            if "self" not in frame.f_locals:
                return _public_name(module, code.co_qualname)
            owner = frame.f_locals["self"]
            owner = owner.dist if type(owner).__name__.endswith("frozen") and hasattr(owner, "dist") else owner
            name = _public_name(type(owner).__module__, type(owner).__name__.removesuffix("_gen"))
            return name if code.co_name.startswith("__") else f"{name}.{code.co_name.lstrip('_')}"
    return ""


def explain_failure(error: BaseException, kind: type[SchuradError] = SchuradError) -> SchuradError:
    """Restate an error from tracing."""
    cause = error if isinstance(error, SchuradError) else error.__cause__ or error.__context__  # NumPy wraps some
    message = f"The function failed while it was traced, with {error!r}."
    message = str(cause) if isinstance(cause, SchuradError) else message
    if isinstance(error, MemoryError | TooLarge):
        kind, message = TooLarge, str(error) if cause is error else f"Tracing the function ran out of memory. {SMALLER}"
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    packages = [_module(frame).partition(".")[0] for frame in frames]
    # Cython makes up frames, with empty code.
    is_compiled = [
        not (frame.f_code.co_consts or frame.f_code.co_names or frame.f_code.co_varnames) for frame in frames
    ]
    user_frames = [k for k, name in enumerate(packages) if name not in _NOT_THE_USERS and not is_compiled[k]]
    inside = user_frames[-1] + 1 if user_frames else 0
    library = next((name for name in packages[inside:] if name != "schurad"), "")
    if kind is FunctionRaises:
        message = f"The function raises {error!r} at this point. Give an example at which it has a value."
    elif kind is not TooLarge and (name := _culprit(frames[inside:])):
        reason = message.split(". ")[0].partition(":")[0].removesuffix(".")
        remedy = "Wrap the solve in sa.implicit." if _OF_SOLVERS.match(name) else GENERAL_REMEDY
        message = f"{name} cannot be traced. {remedy}\n  Within it: {reason}."
    elif kind is not TooLarge and any(_module(frame).startswith("numpy.ma.") for frame in frames[inside:]):
        message = MASKED
    elif library in _FOREIGN_LIBRARIES and REMEDY not in message:
        message = f"{message} It arose within {library}. {REMEDY}"
    elif message.endswith(AS_FLOAT):
        message = f"{message} The line calls code that cannot be followed. {GENERAL_REMEDY}"
    if not user_frames:
        return kind(message)
    place = traceback.extract_tb(error.__traceback__)[user_frames[-1]]
    line = f":\n    {place.line}" if place.line else ""
    return kind(f"{message}\n  In {place.name}, at {place.filename}, line {place.lineno}{line}")
