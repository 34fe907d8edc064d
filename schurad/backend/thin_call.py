"""A call that runs no Python at all, once its derivative is hot.

Checking the arguments in Python takes ten times as long as evaluating a small derivative. So a call is a builtin
function of Python. At first the builtin only passes its arguments to the checked path, which needs no LLVM. Later its
body becomes the machine code of `entry.py`. It stays the same object, so a caller who has kept it gains too.
"""

from __future__ import annotations

import ctypes
import functools
import sys
from collections.abc import Callable
from typing import Any

from schurad.backend.usual_call import UsualCall
from schurad.set_up import setting_up

_CALLS_BETWEEN_LOOKS = 32  # at whether the derivative is hot. A bound copy with fewer calls never pays for a table
_FAST_CALL_WITH_KEYWORDS = 0x80 | 0x2  # METH_FASTCALL | METH_KEYWORDS
_HAS_BUILTINS = sys.implementation.name == "cpython" and hasattr(
    getattr(ctypes, "pythonapi", None), "PyObject_Vectorcall"
)


class _MethodDefinition(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("body", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


@functools.cache
def _definition(name: str, doc: str) -> _MethodDefinition:
    """Return the definition that all builtins of this name share.

    Python calls body(self, arguments, count, keywords). With PyObject_Vectorcall as the body, that calls `self`.
    """
    body = ctypes.cast(ctypes.pythonapi.PyObject_Vectorcall, ctypes.c_void_p)
    definition = _MethodDefinition(name.encode(), body, _FAST_CALL_WITH_KEYWORDS, doc.encode())
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(definition))  # never free it: a builtin may outlive this module
    return definition


@functools.cache
def _builtin_maker() -> Callable[..., Callable[..., Any]]:
    prototype = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)
    return prototype(("PyCFunction_NewEx", ctypes.pythonapi))


class ThinCall(bytearray):
    """The `self` of a builtin. Calling it takes the checked path. Its 8 bytes are the address of the table, or 0.

    `usual_call` describes the call if the derivative is hot, and returns None until then.
    """

    def __init__(
        self, checked: Callable[..., Any], usual_call: Callable[[], UsualCall | None], name: str, doc: str = ""
    ) -> None:
        super().__init__(8)
        self._checked, self._usual_call, self._name, self._doc = checked, usual_call, name, doc
        self._calls = 0
        self._is_settled = False  # whether it has a table, or is known never to get one

    def builtin(self) -> Callable[..., Any]:
        """Return the function to call. Where builtins cannot be made, it is the checked path."""
        if not _HAS_BUILTINS:
            return self._checked
        self._definition = _definition(self._name, self._doc)
        return _builtin_maker()(ctypes.addressof(self._definition), self, None)

    def __call__(self, /, *arguments: object, **keywords: object) -> Any:
        result = self._checked(*arguments, **keywords)
        self._calls += 1
        if self._calls % _CALLS_BETWEEN_LOOKS == 0 and not self._is_settled and (call := self._usual_call()):
            self._attach_table(call)
        return result

    def _attach_table(self, call: UsualCall) -> None:
        with setting_up("compiling"):
            from schurad.backend.entry import entry_address
            from schurad.backend.entry_table import EntryTable

            if not self._is_settled and (body := entry_address()):
                self._table = EntryTable(call)
                self._is_settled = True  # before the table is in use, so that an interruption cannot get it replaced
                self[:] = self._table.address.to_bytes(8, sys.byteorder)
                self._definition.body = body
            self._is_settled = True
