"""
Python functions that C can call safely. Plain ctypes callbacks lose exceptions: one that escapes
is printed and C gets an arbitrary result, and one that was already in flight disappears.
"""

import ctypes
from collections.abc import Callable, Generator
from typing import Any

Procedure = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
Getter = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p)

PY_TP_FINALIZE = 80


def python_api(name: str, result: Any, *arguments: Any) -> Any:
    """Leaves the shared functions of ctypes.pythonapi with the types that others gave them."""
    return ctypes.PYFUNCTYPE(result, *arguments)((name, ctypes.pythonapi))


def keep_forever(thing: object) -> None:
    """Even while the interpreter clears its modules, which is when consumers let go."""
    python_api("Py_IncRef", None, ctypes.py_object)(thing)


def address_of_function(function: Any) -> int | None:
    return ctypes.cast(function, ctypes.c_void_p).value


class _Slot(ctypes.Structure):
    _fields_ = [("slot", ctypes.c_int), ("function", ctypes.c_void_p)]


class _TypeSpec(ctypes.Structure):
    _fields_ = [
        ("name", ctypes.c_char_p),
        ("basic_size", ctypes.c_int),
        ("item_size", ctypes.c_int),
        ("flags", ctypes.c_uint),
        ("slots", ctypes.POINTER(_Slot)),
    ]


class _RaisesIfTested:
    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __bool__(self) -> bool:
        raise self.error


def _make_reraiser() -> Any:
    """
    A type that puts its exception in flight when it is freed. Python discards what __del__ raises,
    so its finalizer is the C function that tests an object's truth.
    """
    finalizer = _Slot(PY_TP_FINALIZE, address_of_function(ctypes.pythonapi.PyObject_IsTrue))
    slots = (_Slot * 2)(finalizer, _Slot())
    spec = _TypeSpec(b"yakjob.Reraiser", 0, 0, 0, slots)
    keep_forever(spec)
    make = python_api(
        "PyType_FromSpecWithBases", ctypes.py_object, ctypes.c_void_p, ctypes.py_object
    )
    return make(ctypes.addressof(spec), (_RaisesIfTested,))


_Reraiser = _make_reraiser()


def destructor(function: Callable[[int], None]) -> Any:
    """
    Consumers free their objects while an exception unwinds the stack, and the interpreter crashes
    if that is then gone. So it is set aside, and comes back when ctypes frees the result.
    """
    raise_any_in_flight = python_api("PyErr_Occurred", None)
    reraiser, any_exception = _Reraiser, BaseException

    def call(address: int) -> object:
        try:
            raise_any_in_flight()
        except any_exception as in_flight:
            function(address)
            return reraiser(in_flight)
        function(address)
        return None

    callback = Procedure(call)
    keep_forever(callback)
    return callback


def getter(function: Callable[[int], None], on_error: Callable[[BaseException], int]) -> Any:
    """
    Gives `function` the second argument, and C either 0 or the code from `on_error`.

    A Ctrl-C that came while C ran is raised on entry to the next Python function, before any `try`
    in it, and would pass for the end of a stream. A generator is resumed inside its `try`, so the
    call reaches one through built-in code alone: ctypes makes a Call of the arguments, and asks
    for its __index__ as the result.
    """

    def serve() -> Generator[Callable[[], int], Any, None]:
        code = 0
        while True:
            try:
                while True:
                    call = yield code.__index__
                    function(call.args[1])
                    code = 0
            except GeneratorExit:
                return
            except BaseException as error:
                code = on_error(error)

    server = serve()
    next(server)
    return Getter(type("Call", (Exception,), {"__index__": property(server.send)}))
