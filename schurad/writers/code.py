"""A derivative as source code.

| file | job |
| --- | --- |
| `language.py`, `languages/` | how each language spells things |
| `statements.py` | a program's operations as expressions and routines |
| `procedure.py` | a function's arguments, arrays and loops, and its file |
| `function_writer.py`, `python_writer.py` | the body, for a program on a tape |
| `loop_writer.py`, `numpy_writer.py` | the body, for a formula with arrays whose sizes are open |
"""

from __future__ import annotations

from collections.abc import Callable

from schurad.arrays.points import ArraySignature
from schurad.derive.programs import PartitionedProgram
from schurad.errors import SchuradError, listing
from schurad.tape.signature import Signature
from schurad.writers.function_writer import FunctionWriter
from schurad.writers.language import Language
from schurad.writers.languages import LANGUAGES
from schurad.writers.python_writer import PythonFunctionWriter
from schurad.writers.results import ResultLayout

_OTHER_NAMES = {"c++": "cpp", "cuda": "cpp", "octave": "matlab"}


def checked_language(language: object) -> Language:
    name = _OTHER_NAMES.get(language.lower(), language.lower()) if isinstance(language, str) else None
    if name not in LANGUAGES:
        raise SchuradError(
            f"There is no code for {language!r}. The languages are {listing(list(map(repr, LANGUAGES)))}."
        )
    return LANGUAGES[name]


def source(language: str, name: str, program: PartitionedProgram, signature: Signature, layout: ResultLayout) -> str:
    """Return a source file whose function `name` runs the program, and lays out the entries as `layout` says."""
    table = checked_language(language)
    return (PythonFunctionWriter if table.name == "python" else FunctionWriter)(
        table, name, program, signature, layout
    ).source()


def with_own_arguments(name: str, signature: ArraySignature, packed_source: Callable[[str], str]) -> str:
    """Return Python code of `x, *args`, and after it a function that takes the formula's own names."""
    language = LANGUAGES["python"]
    language.check_function_name(name)
    taken = {"np", name, packed := f"{name}_packed"}
    variables = ", ".join(language.identifier(v.data, taken) for v in signature.function.variables)
    parameters = "".join(f", {language.identifier(v.data, taken)}" for v in signature.open)
    call = f"{packed}(np.concatenate([{variables}], axis=None){parameters})"
    return f"{packed_source(packed)}\n\ndef {name}({variables}{parameters}):\n    return {call}\n"
