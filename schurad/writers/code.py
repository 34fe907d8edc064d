"""A derivative as the source code of a C or Python function.

`function_writer.py` does what both languages have in common, and `c_writer.py` and `python_writer.py` finish the job.
"""

from __future__ import annotations

from schurad.derive.programs import PartitionedProgram
from schurad.errors import SchuradError
from schurad.tape.signature import Signature
from schurad.writers.c_writer import CFunctionWriter
from schurad.writers.function_writer import FunctionWriter, ResultLayout
from schurad.writers.python_writer import PythonFunctionWriter

__all__ = ["ResultLayout", "checked_language", "source"]

_WRITERS: dict[str, type[FunctionWriter]] = {"c": CFunctionWriter, "python": PythonFunctionWriter}


def checked_language(language: object) -> str:
    if not isinstance(language, str) or language.lower() not in _WRITERS:
        raise SchuradError(f"There is no code for {language!r}. The languages are 'c' and 'python'.")
    return language.lower()


def source(language: str, name: str, program: PartitionedProgram, signature: Signature, target: ResultLayout) -> str:
    """Return a source file whose function `name` runs the program, and lays out the entries as `target` says."""
    writer = _WRITERS[checked_language(language)](name, program, signature, target)
    return "\n".join(writer.source_lines()) + "\n"
