"""How a `Derivative` is pickled: as plain data with a format version, and without the Python function.

Operations are stored by name, so the table may grow. Elimination and compilation are done again on first use.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from schurad.api.derivative import Derivative
from schurad.derive.differentiate import DerivativeProgram
from schurad.derive.higher_order import FirstDerivative, Tensor
from schurad.errors import SchuradError
from schurad.native.kernels import view
from schurad.tape.function import Function
from schurad.tape.operations import BY_NAME, OPCODES, TABLE
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import Tape

FORMAT = 1
_CLASSES = {"matrix": Derivative, "first": FirstDerivative, "tensor": Tensor}


def reduced(derivative: Derivative) -> tuple[Any, ...]:
    kind = next((name for name, known in _CLASSES.items() if type(derivative) is known), "finished")
    kind = kind if derivative._has_function else "finished"
    function, data = derivative._function, {"format": FORMAT, "kind": kind, "form": derivative._form}
    data |= {"degree": derivative._degree, "order": derivative._order, "lower": derivative._lower}
    data |= {name: getattr(function, name) for name in ("shape", "lines", "symbols", "undefined")}
    data |= {"program": _program_data(function.program), "signature": _signature_data(function.signature)}
    data["bound"] = {a.name: a.value for a in derivative._signature.arguments if a.bound}
    if kind == "finished":  # the outcome of moves that only a System can repeat
        program, lines = derivative._whole()
        data["finished"] = _program_data(program), program.rows, program.columns, lines
        data["products"] = derivative._has_function
    return restore, (data,)


def restore(data: dict[str, Any]) -> Derivative:
    if data.get("format") != FORMAT:
        raise SchuradError(f"This derivative is stored in format {data.get('format')}, not {FORMAT}. Upgrade schurad.")
    signature = data["signature"] | {
        "arguments": tuple(Argument(**fields) for fields in data["signature"]["arguments"])
    }
    function = Function(
        _program(data["program"]),
        data["shape"],
        Signature(**signature),
        data["lines"],
        data["symbols"],
        data["undefined"],
    )
    if data["kind"] == "tensor":
        derivative: Derivative = Tensor(function, data["degree"], data["order"])
    else:
        derivative = _CLASSES.get(data["kind"], Derivative)(function, data["form"], data["order"], data["lower"])
    if data["kind"] == "finished":
        stored, rows, columns, lines = data["finished"]
        program = _program(stored)
        derivative._made["whole"] = DerivativeProgram(program.tape, program.outputs, rows, columns), lines
        derivative._has_function = data["products"]
    still_open = {argument.name for argument in derivative._signature.open}
    return derivative.bind(**{name: value for name, value in data["bound"].items() if name in still_open})


def _signature_data(signature: Signature) -> dict[str, Any]:
    arguments = [{f.name: getattr(a, f.name) for f in dataclasses.fields(a)} for a in signature.arguments]
    return {
        "shape": signature.shape,
        "names": signature.names,
        "arguments": arguments,
        "undefined": signature.undefined,
    }


def _program_data(program: Program) -> dict[str, Any]:
    tape = program.tape
    arrays = {name: view(getattr(tape, name))[: tape.size] for name in ("op", "a", "b", "c")}
    used = np.flatnonzero(np.bincount(arrays["op"])).tolist()
    names = {op: TABLE[op].name for op in used if op in TABLE}
    return {**arrays, "names": names, "big": tape.big, "outputs": program.outputs}


def _program(data: dict[str, Any]) -> Program:
    codes = np.arange(OPCODES, dtype=np.int8)
    for op, name in data["names"].items():
        if name not in BY_NAME:
            raise SchuradError(f"This derivative uses the operation '{name}', which is unknown here. Upgrade schurad.")
        codes[op] = BY_NAME[name].code
    tape = Tape(list(data["big"]))
    tape.append(codes[data["op"][2:]], data["a"][2:], data["b"][2:], data["c"][2:] if data["c"].any() else None)
    return Program(tape, data["outputs"])
