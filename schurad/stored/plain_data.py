"""Programs, functions, systems and orders as dicts of plain data, and back.

These dicts are the stored format: a key that is written here must stay readable. Operations are stored by name, so the
table of operations may change.
"""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from schurad.backend.lazy import LazyDerivative
from schurad.derive.definition import Definition
from schurad.derive.programs import DerivativeProgram
from schurad.derive.request import OrderOnSystem
from schurad.errors import SchuradError
from schurad.native.kernels import view
from schurad.orders.certificate import certificate_of_search
from schurad.orders.study import CountedOrder
from schurad.set_up import setting_up
from schurad.stored.array_data import array_function_data, array_function_from_data
from schurad.system.array_system import ArraySystem
from schurad.system.graph_system import GraphSystem, WeightedGraph
from schurad.system.labelled import FunctionSystem, LabelledSystem, UnsymmetricSystem
from schurad.system.line_graph import Face
from schurad.system.linearise import Entries
from schurad.system.replay import kind_of
from schurad.system.stage import Move
from schurad.tape.function import Function, Origins
from schurad.tape.operations import BY_NAME, OPCODES, TABLE
from schurad.tape.program import Program
from schurad.tape.signature import Argument, Signature
from schurad.tape.tape import Tape

Data = dict[str, Any]
_ARGUMENT_KEYS = ("name", "shape", "buffer", "offset", "value", "bound", "by_axes")
_GRAPH_KEYS = ("labels", "inputs", "outputs", "sizes", "input_nodes", "weighted", "unweighted", "copies")
_COUNT_KEYS = ("multiplications", "additions", "fill", "moves")


def program_data(program: Program) -> Data:
    tape = program.tape
    arrays = {name: view(getattr(tape, name))[: tape.size] for name in ("op", "a", "b", "c")}
    used = np.flatnonzero(np.bincount(arrays["op"])).tolist()
    names = {op: TABLE[op].name for op in used if op in TABLE}
    return {**arrays, "names": names, "big": tape.big, "outputs": program.outputs}


def opcode_named(name: str) -> int:
    if name not in BY_NAME:
        raise SchuradError(f"This pickle uses the operation '{name}', which is unknown here. Upgrade schurad.")
    return BY_NAME[name].code


def program_from_data(data: Data) -> Program:
    codes = np.arange(OPCODES, dtype=np.int8)  # today's opcode for each stored one
    for op, name in data["names"].items():
        codes[op] = opcode_named(name)
    tape = Tape(list(data["big"]))  # a new tape has its first two nodes, 0 and 1, already
    tape.append(codes[data["op"][2:]], data["a"][2:], data["b"][2:], data["c"][2:] if data["c"].any() else None)
    return Program(tape, data["outputs"])


def signature_data(signature: Signature) -> Data:
    arguments = [{key: getattr(argument, key) for key in _ARGUMENT_KEYS} for argument in signature.arguments]
    return {
        "shape": signature.shape,
        "names": signature.names,
        "arguments": arguments,
        "undefined": signature.undefined,
        "parts": signature.parts,
    }


def signature_from_data(data: Data) -> Signature:
    arguments = tuple(Argument(**fields) for fields in data["arguments"])
    return Signature(data["shape"], data["names"], arguments, data["undefined"], parts=data.get("parts", ()))


def function_data(function: Function) -> Data:
    return {
        "program": program_data(function.program),
        "shape": function.shape,
        "signature": signature_data(function.signature),
        "lines": function.lines,
        "symbols": function.symbols,
        "undefined": function.undefined,
    }


def function_from_data(data: Data) -> Function:
    program, signature = program_from_data(data["program"]), signature_from_data(data["signature"])
    return Function(program, data["shape"], signature, data["lines"], data["symbols"], data["undefined"])


def derivative_data(lazy: LazyDerivative) -> Data:
    """Store the function and the order. If those cannot reproduce the derivative, store its finished program too."""
    definition = lazy.definition
    data = function_data(definition.function)
    data |= {"form": definition.form, "degree": definition.degree, "lower": definition.lower}
    data |= {"fixed": definition.fixed, "psd": definition.psd}
    if isinstance(definition.order, OrderOnSystem) or definition.finished is not None:
        program = lazy.program
        finished = program_data(program), program.rows, program.columns, program.lines
        no_order = np.zeros(0, np.int32)
        return data | {
            "kind": "finished",
            "order": no_order,
            "finished": finished,
            "products": definition.differentiates,
        }
    kind = "tensor" if definition.form == "tensor" else "first" if definition.pattern_as_indices else "matrix"
    return data | {"kind": kind, "order": definition.order}


def definition_from_data(data: Data) -> Definition:
    definition = Definition(
        function_from_data(data),
        data["form"],
        data["order"],
        data["lower"],
        tensor_degree=data["degree"] if data["kind"] == "tensor" else 0,
        pattern_as_indices=data["kind"] == "first",
        fixed=data.get("fixed"),
        psd=data.get("psd", False),
    )
    if data["kind"] != "finished":
        return definition
    stored, rows, columns, lines = data["finished"]
    program = program_from_data(stored)
    finished = DerivativeProgram(program.tape, program.outputs, rows, columns, lines)
    return dataclasses.replace(definition, finished=finished, differentiates=data["products"])


def system_data(labelled: LabelledSystem) -> Data:
    """Store what the system was made from. Its entries are derived again when it is opened."""
    if isinstance(labelled, UnsymmetricSystem):
        return {"source": "unsymmetric", "symmetric": system_data(labelled.symmetric)}
    if isinstance(labelled, ArraySystem):
        fixed = {
            "second_order": labelled.is_second_order,
            "bound": dict(labelled.array_signature.bound),
            "gone": labelled.gone,
        }
        return {"source": "arrays", "function": array_function_data(labelled.source), **fixed}
    if isinstance(labelled, FunctionSystem):
        options: Data = {
            "second_order": labelled.is_second_order,
            "by_statement": labelled.by_statement,
            "gone": labelled.gone,
        }
        if origins := labelled.function.origins:
            options["origins"] = origins.lines, origins.numbers
        return {"source": "function", "function": function_data(labelled.function), **options}
    assert isinstance(labelled, GraphSystem)
    graph, w = labelled.graph, labelled.graph.nonlinear_edges
    return {
        "source": "graph",
        "weights": function_data(graph.weights),
        "nonlinear_edges": None if w is None else (w.rows, w.columns, w.nodes),
        **{key: getattr(graph, key) for key in _GRAPH_KEYS},
    }


def system_from_data(data: Data) -> LabelledSystem:
    gone = data.get("gone", ())
    with setting_up("reading"):
        if data["source"] == "unsymmetric":
            return UnsymmetricSystem(system_from_data(data["symmetric"]))
        if data["source"] == "arrays":
            return ArraySystem(array_function_from_data(data["function"]), data["second_order"], data["bound"], gone)
        if data["source"] == "function":
            origins = Origins(*data["origins"]) if "origins" in data else None
            function = dataclasses.replace(function_from_data(data["function"]), origins=origins)
            return FunctionSystem(function, data["second_order"], data["by_statement"], gone)
        w = data["nonlinear_edges"]
        graph = WeightedGraph(
            weights=function_from_data(data["weights"]),
            nonlinear_edges=None if w is None else Entries(*w),
            **{key: data[key] for key in _GRAPH_KEYS},
        )
        return GraphSystem(graph)


def order_data(order: CountedOrder) -> Data:
    """Store the plan as an array: a vertex, or a row of an edge or face move's numbers, for each step."""
    counts = {key: getattr(order, key) for key in _COUNT_KEYS}
    counts |= {"certificate": order.certificate, "measure": order.measure, "peak": order.peak}
    counts |= {"counts_flops": True} if order.counts_flops else {}
    return {"steps": np.array(order.plan, np.int32), "step_kind": kind_of(order.plan), **counts}


def order_from_data(data: Data) -> CountedOrder:
    plan = data["steps"]
    if data["step_kind"] != "vertex":
        plan = [Face(*row) if data["step_kind"] == "face" else Move(*row) for row in plan.tolist()]
    fields = {key: data[key] for key in (*_COUNT_KEYS, "certificate", "measure", "peak") if key in data}
    if data.get("bound") is not None:  # from before there were certificates
        fields["certificate"] = certificate_of_search(data["moves"], "multiplications", data["bound"])
    return CountedOrder(plan, **fields, counts_flops="counts_flops" in data)
