"""Copies of code objects in which calls, operators, subscripts and attributes go through hooks.

This works on bytecode, because a function that was typed at a prompt has no source. An instruction that takes n values
from the stack becomes `(value₁, …, valueₙ) @ hook`, which needs none of Python's changing conventions for calls. The
copy keeps its file name and line numbers. Everything that depends on the version of Python is in this file.
"""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Iterator, Mapping
from types import CodeType
from typing import Any

from bytecode import BinaryOp, Bytecode, Instr

Hook = Callable[[Any], object]  # takes the tuple of its operands
_Steps = list[tuple[Any, ...]]  # each has the name of an instruction, and perhaps its argument

_NEWEST_PYTHON = (3, 15)  # whose bytecode is known here
_NULL_IS_ABOVE_CALLABLE = sys.version_info >= (3, 13)
_MARK = object()  # the last constant of each copy
_READING_ITEMS = ("GET_ITER", "GET_YIELD_FROM_ITER", "UNPACK_SEQUENCE", "UNPACK_EX", "LIST_EXTEND")
_UNARY = ("UNARY_NEGATIVE", "UNARY_POSITIVE", "RETURN_VALUE")
# How `operator` names the members of `BinaryOp`, where that is not their own name in lower case.
_OPERATORS = {
    "SUBTRACT": "sub",
    "MULTIPLY": "mul",
    "TRUE_DIVIDE": "truediv",
    "FLOOR_DIVIDE": "floordiv",
    "REMAINDER": "mod",
    "POWER": "pow",
    "MATRIX_MULTIPLY": "matmul",
    "SUBSCR": "getitem",
}


def is_rewritten(code: CodeType) -> bool:
    return bool(code.co_consts) and code.co_consts[-1] is _MARK


class CodeRewriter:
    """`hooks` has these keys, whose functions get these operands:

    | key | operands | returns |
    | --- | --- | --- |
    | "callee" | what is about to be called | what to call instead |
    | "operand" | what is about to be iterated over, compared, negated or returned | what to use instead |
    | "is" | (left, right), before they are compared as usual | |
    | "getattr", "setattr" | (owner, name) and (value, owner, name) | the attribute |
    | "getitem", "setitem" | (container, index) and (value, container, index) | the item |
    | "add", "iadd" and so on | (left, right) | the result |
    """

    def __init__(self, hooks: Mapping[str, Hook]) -> None:
        self._hooks = {key: type("Hook", (), {"__rmatmul__": staticmethod(hook)})() for key, hook in hooks.items()}
        self._cached = functools.lru_cache(maxsize=4096)(lambda code, file_name: self._copy(code))

    def __call__(self, code: CodeType) -> CodeType:
        """Return the copy. The functions that it defines are such copies too."""
        return self._cached(code, code.co_filename)  # code from two files may compare as equal

    def _copy(self, code: CodeType) -> CodeType:
        if sys.version_info[:2] > _NEWEST_PYTHON:
            return code
        listing = Bytecode.from_code(code)
        listing[:] = list(self._instructions(list(listing)))
        copy = listing.to_code()
        return copy.replace(co_consts=(*copy.co_consts, _MARK), co_flags=code.co_flags)

    def _instructions(self, items: list[Any]) -> Iterator[Any]:
        """`items` has labels and the limits of try blocks among its instructions."""
        names = ["", *(item.name if isinstance(item, Instr) else "" for item in items)]
        for k, item in enumerate(items):
            if not isinstance(item, Instr):
                yield item
                continue
            # Up to Python 3.12 the names of keyword arguments must be set just before the call.
            steps = self._before(items[k + 1] if item.name == "KW_NAMES" else item, names[k], item.name == "KW_NAMES")
            replacement = self._in_place_of(item)
            yield from (Instr(*step, location=item.location) for step in steps + (replacement or []))
            if replacement is None:
                yield item

    def _apply(self, key: str, count: int) -> _Steps:
        return [("BUILD_TUPLE", count), ("LOAD_CONST", self._hooks[key]), ("BINARY_OP", BinaryOp.MATRIX_MULTIPLY)]

    def _replace(self, key: str, depth: int) -> _Steps:
        """Pass the value at this depth of the stack through a hook. The top has the depth 1."""
        swap: _Steps = [("SWAP", depth)] if depth > 1 else []
        return swap + self._apply(key, 1) + swap

    def _before(self, instruction: Instr, previous: str, has_keywords: bool) -> _Steps:
        name, count = instruction.name, instruction.arg
        if name in _READING_ITEMS or name in _UNARY:
            return self._replace("operand", 1)
        if name == "COMPARE_OP":
            return self._replace("operand", 1) + self._replace("operand", 2)
        if name == "IS_OP":
            return [("COPY", 2), ("COPY", 2), *self._apply("is", 2), ("POP_TOP",)]
        if name == "CALL_FUNCTION_EX":
            depth = 2 if sys.version_info >= (3, 14) else 1 + (count == 1)  # of the positional arguments
            return self._replace("operand", depth) + self._replace("callee", depth + 1 + _NULL_IS_ABOVE_CALLABLE)
        if name not in ("PRECALL", "CALL", "CALL_KW") or previous in ("PRECALL", "KW_NAMES"):
            return []
        assert isinstance(count, int)
        if _NULL_IS_ABOVE_CALLABLE:
            return self._replace("callee", count + 2 + (name == "CALL_KW"))
        # A decorator has its operand where other calls have the callee.
        may_decorate = not count and not has_keywords and previous in ("CALL", "CALL_FUNCTION_EX", "MAKE_FUNCTION")
        return [] if may_decorate else self._replace("callee", count + 1)

    def _in_place_of(self, instruction: Instr) -> _Steps | None:
        """Return None if the instruction stays."""
        argument: Any = instruction.arg
        null: _Steps = [("PUSH_NULL",)] if _NULL_IS_ABOVE_CALLABLE else [("PUSH_NULL",), ("SWAP", 2)]
        match instruction.name:
            case "LOAD_CONST" if isinstance(argument, CodeType):
                return [("LOAD_CONST", self(argument))]
            case "BINARY_OP":
                return self._apply(_operator_name(BinaryOp(argument)), 2)
            case "BINARY_SUBSCR":
                return self._apply("getitem", 2)
            case "BINARY_SLICE":
                return [("BUILD_SLICE", 2), *self._apply("getitem", 2)]
            case "STORE_SUBSCR":
                return [*self._apply("setitem", 3), ("POP_TOP",)]
            case "STORE_SLICE":
                return [("BUILD_SLICE", 2), *self._apply("setitem", 3), ("POP_TOP",)]
            case "STORE_ATTR":
                return [("LOAD_CONST", argument), *self._apply("setattr", 3), ("POP_TOP",)]
            case "LOAD_ATTR" | "LOAD_METHOD":
                is_call, name = argument if type(argument) is tuple else (instruction.name == "LOAD_METHOD", argument)
                return [("LOAD_CONST", name), *self._apply("getattr", 2), *(null if is_call else [])]
            case "LOAD_SUPER_ATTR" if argument[0]:  # the method is to be bound, as any other
                return [("LOAD_SUPER_ATTR", (False, *argument[1:])), *null]
        return None


def _operator_name(operation: BinaryOp) -> str:
    name = operation.name.removeprefix("INPLACE_")
    return ("" if name == operation.name else "i") + _OPERATORS.get(name, name.lower())
