"""Arrow's C data and stream interfaces, and the capsule that carries a stream."""

import ctypes
import dataclasses
import errno
import itertools
from collections.abc import Callable, Sequence
from ctypes import POINTER, c_char_p, c_int64, c_void_p
from typing import Any, Protocol

from .callbacks import Getter, Procedure, destructor, getter, keep_forever, python_api

STRUCT, TEXT, BYTES, I64, U64, F64 = b"+s", b"u", b"z", b"l", b"L", b"g"
MICROS, NANOS = b"tsu:UTC", b"tsn:UTC"
NULLABLE = 2
CAPSULE_NAME = b"arrow_array_stream"


@dataclasses.dataclass(frozen=True)
class Array:
    format: bytes
    length: int
    # Objects with the buffer protocol. The first is the validity bitmap, or None.
    buffers: Sequence[Any]
    null_count: int = 0


class Source(Protocol):
    """What a stream reads."""

    fields: list[tuple[bytes, bytes]]

    def next_batch(self) -> Sequence[Array] | None: ...

    def close(self) -> None: ...


class ArrowSchema(ctypes.Structure):
    _fields_ = [
        ("format", c_char_p),
        ("name", c_char_p),
        ("metadata", c_void_p),
        ("flags", c_int64),
        ("n_children", c_int64),
        ("children", POINTER(c_void_p)),
        ("dictionary", c_void_p),
        ("release", Procedure),
        ("private_data", c_void_p),
    ]


class ArrowArray(ctypes.Structure):
    _fields_ = [
        ("length", c_int64),
        ("null_count", c_int64),
        ("offset", c_int64),
        ("n_buffers", c_int64),
        ("n_children", c_int64),
        ("buffers", POINTER(c_void_p)),
        ("children", POINTER(c_void_p)),
        ("dictionary", c_void_p),
        ("release", Procedure),
        ("private_data", c_void_p),
    ]


_ErrorGetter = ctypes.CFUNCTYPE(c_void_p, c_void_p)


class ArrowArrayStream(ctypes.Structure):
    _fields_ = [
        ("get_schema", Getter),
        ("get_next", Getter),
        ("get_last_error", _ErrorGetter),
        ("release", Procedure),
        ("private_data", c_void_p),
    ]


@dataclasses.dataclass(frozen=True)
class _Lent:
    """What must live until one structure is released. A child has its own, as it may be moved."""

    memory: object
    children: Sequence[Any] = ()
    on_release: Callable[[], None] | None = None


# By private_data, since a consumer may move a structure to another address.
_lent: dict[int, _Lent] = {}
_numbers = itertools.count(1)
keep_forever(_lent)


def _releaser(structure: Any) -> Any:
    # No global is used in a release, which may come after this module has been cleared.
    lent, address_of, null = _lent, ctypes.addressof, Procedure(0)

    def release(address: int) -> None:
        released = structure.from_address(address)
        released.release = null
        loan = lent.pop(released.private_data)
        for child in loan.children:
            if child.release:
                release(address_of(child))
        if loan.on_release is not None:
            loan.on_release()

    return destructor(release)


_RELEASERS = {kind: _releaser(kind) for kind in (ArrowSchema, ArrowArray, ArrowArrayStream)}


def _lend(structure: Any, loan: _Lent) -> None:
    structure.private_data = next(_numbers)
    structure.release = _RELEASERS[type(structure)]
    _lent[structure.private_data] = loan


def _adopt(parent: Any, children: Sequence[Any], memory: object) -> Any:
    pointers = (c_void_p * len(children))(*map(ctypes.addressof, children))
    parent.n_children, parent.children = len(children), pointers
    _lend(parent, _Lent((memory, pointers), children))
    return parent


def _export_schema(name: bytes, form: bytes, children: Sequence[ArrowSchema] = ()) -> Any:
    schema = ArrowSchema(format=form, name=name, flags=0 if form == STRUCT else NULLABLE)
    return _adopt(schema, children, (name, form))


def _pinned(buffer: Any, alignment: int) -> Any:
    """
    The buffer's own memory if that will do, else a copy. libzmq leaves a small frame wherever it
    lay in the bytes that it received.
    """
    view = memoryview(buffer)
    if view.nbytes and not view.readonly:
        own = (ctypes.c_char * 0).from_buffer(view)
        if ctypes.addressof(own) % alignment == 0:
            return own
    return (ctypes.c_char * 0).from_buffer(bytearray(view) or bytearray(8))


def _export_array(array: Array, children: Sequence[ArrowArray] = ()) -> Any:
    # The bytes of texts, which come third, need no alignment.
    pins = [
        None if buffer is None else _pinned(buffer, alignment)
        for buffer, alignment in zip(array.buffers, (8, 8, 1))
    ]
    addresses = [None if pin is None else ctypes.addressof(pin) for pin in pins]
    pointers = (c_void_p * len(pins))(*addresses)
    exported = ArrowArray(array.length, array.null_count, n_buffers=len(pins), buffers=pointers)
    return _adopt(exported, children, (pins, pointers))


def _move(structure: ctypes.Structure, address: int) -> None:
    ctypes.memmove(address, ctypes.addressof(structure), ctypes.sizeof(structure))


class _Stream:
    """After an error it gives nothing but that error."""

    def __init__(self, source: Source) -> None:
        self._source: Source | None = source
        self._message: ctypes.Array[ctypes.c_char] | None = None
        self._has_ended = self._is_second_query = False

    def _usable_source(self) -> Source:
        if self._source is None or self._message is not None:
            raise ValueError("this stream has failed or been released")
        return self._source

    def get_schema(self, out: int) -> None:
        self._is_second_query = self._has_ended
        if self._source is None:
            raise ValueError("this stream has been released")
        children = [_export_schema(name, form) for name, form in self._source.fields]
        _move(_export_schema(b"", STRUCT, children), out)

    def get_next(self, out: int) -> None:
        source = self._usable_source()
        # DuckDB's C interface keeps one stream for all queries of a view.
        if self._is_second_query:
            raise ValueError("this stream has been read; start another pull")
        batch = source.next_batch()
        if batch is None:
            self._has_ended = True
            _move(ArrowArray(), out)
        else:
            children = [_export_array(array) for array in batch]
            _move(_export_array(Array(STRUCT, batch[0].length, [None]), children), out)

    def fail(self, error: BaseException) -> int:
        if self._message is None:
            text = f"yakjob: {str(error) or type(error).__name__}"
            self._message = ctypes.create_string_buffer(text.encode(errors="backslashreplace"))
        return errno.ENOMEM if isinstance(error, MemoryError) else errno.EIO

    def get_last_error(self, stream: int) -> int | None:
        return None if self._message is None else ctypes.addressof(self._message)

    def release(self) -> None:
        source, self._source = self._source, None
        if source is not None:
            source.close()


def _capsule_destructor(streams: dict[int, ArrowArrayStream]) -> Any:
    address_of = ctypes.addressof

    def destroy(capsule: int) -> None:
        stream = streams.pop(capsule)
        if stream.release:
            stream.release(address_of(stream))

    return destructor(destroy)


# By the address of the capsule.
_encapsulated: dict[int, ArrowArrayStream] = {}
_destroy_capsule = _capsule_destructor(_encapsulated)
_new_capsule = python_api("PyCapsule_New", ctypes.py_object, c_void_p, c_char_p, Procedure)
_capsule_pointer = python_api("PyCapsule_GetPointer", c_void_p, ctypes.py_object, c_char_p)
keep_forever(CAPSULE_NAME)


def width_of(schema_capsule: object) -> int:
    schema = ArrowSchema.from_address(_capsule_pointer(schema_capsule, b"arrow_schema"))
    return int(schema.n_children)


def export_stream(source: Source) -> object:
    stream = _Stream(source)
    callbacks = (
        getter(stream.get_schema, stream.fail),
        getter(stream.get_next, stream.fail),
        _ErrorGetter(stream.get_last_error),
    )
    structure = ArrowArrayStream(*callbacks)
    _lend(structure, _Lent(callbacks, on_release=stream.release))
    capsule: object = _new_capsule(ctypes.addressof(structure), CAPSULE_NAME, _destroy_capsule)
    _encapsulated[id(capsule)] = structure
    return capsule
