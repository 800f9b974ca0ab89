"""
A pyarrow expression as a `where`.

pyarrow has no way to take an expression apart, and its repr does not tell names from syntax. But it
pickles one as an Arrow file, whose metadata has the nodes in order and whose one row has the
values.
"""

import ctypes
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

from .batching import need_pyarrow
from .condition import FALSE, TRUE, UNKNOWN, Condition, Subject, joined, kind_of, subjects_of
from .schema import Schema

pa, pc = need_pyarrow(), need_pyarrow("pyarrow.compute")

JOINTS = {"and_kleene": "AND", "or_kleene": "OR"}
SIGNS = {"equal": "=", "not_equal": "<>", "less": "<", "less_equal": "<="}
SIGNS |= {"greater": ">", "greater_equal": ">="}
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


def _metadata_of(schema: Any) -> list[tuple[str, str]]:
    """Through Arrow's C interface, since `schema.metadata` is a dict, and these keys repeat."""
    capsule = schema.__arrow_c_schema__()
    # A struct ArrowSchema starts with pointers to its format, its name and its metadata.
    pointers = ctypes.POINTER(ctypes.c_void_p)
    opener = ctypes.PYFUNCTYPE(pointers, ctypes.py_object, ctypes.c_char_p)
    at = opener(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, b"arrow_schema")[2]
    texts = []
    for _ in range(2 * ctypes.c_int32.from_address(at).value):
        size = ctypes.c_int32.from_address(at + 4).value
        texts.append(ctypes.string_at(at + 8, size).decode())
        at += 4 + size
    return list(zip(texts[0::2], texts[1::2]))


def _is_nan(scalar: Any) -> bool:
    return kind_of(scalar.type) == "float" and scalar.as_py() != scalar.as_py()


def _as_condition(operand: Any) -> Condition:
    if isinstance(operand, Subject):
        return operand.bare()
    if isinstance(operand, pa.BooleanScalar) and operand.is_valid:
        return TRUE if operand.as_py() else FALSE
    return operand if isinstance(operand, Condition) else UNKNOWN


def _translate(function: str, *operands: Any) -> Condition:
    match operands:
        case _ if function in JOINTS:
            return joined(JOINTS[function], *map(_as_condition, operands))
        case [operand] if function == "invert":
            return _as_condition(operand).inverted()
        case [Subject() as subject, pa.Scalar() as value] if function in SIGNS:
            return _compare(subject, SIGNS[function], value)
        case [pa.Scalar() as value, Subject() as subject] if function in SIGNS:
            return _compare(subject, MIRRORED.get(SIGNS[function], SIGNS[function]), value)
        case [Subject() as subject] if function == "is_valid":
            return subject.test("IS NOT NULL")
        case [Subject() as subject] if function == "is_nan":
            return subject.is_nan()
        case [Subject() as subject, options] if function == "is_null":
            return UNKNOWN if options["nan_is_null"].as_py() else subject.test("IS NULL")
        case [Subject() as subject, options] if function == "is_in":
            return _is_in(subject, options)
    return UNKNOWN


def _compare(subject: Subject, sign: str, value: Any) -> Condition:
    """In Arrow, NaN is neither equal to anything, nor above it."""
    test = UNKNOWN if _is_nan(value) else subject.compared(sign, value)
    if subject.kind == "float" and sign[0] == ">" and value.is_valid:
        return joined("AND", test, subject.test("<> 'nan'"))
    return test


def _is_in(subject: Subject, options: Any) -> Condition:
    """Arrow's is never null. It compares bits, so that -0.0 is not 0.0, nor every NaN alike."""
    values = options["value_set"].values
    if subject.kind == "float" and any(x != x or x == 0 for x in values.to_pylist()):
        return UNKNOWN
    # The first two of SetLookupOptions::NullMatchingBehavior.
    matches_null = {0: values.null_count > 0, 1: False}.get(
        options["null_matching_behavior"].as_py()
    )
    if matches_null is None:
        return UNKNOWN
    if matches_null:
        return joined("OR", subject.among(values), subject.test("IS NULL"))
    return joined("AND", subject.among(values), subject.test("IS NOT NULL"))


@dataclasses.dataclass(frozen=True)
class ArrowFilter:
    expression: Any
    # Empty if pyarrow cannot pickle it, as with a field that is given by its index.
    nodes: list[tuple[str, Any]]

    @classmethod
    def of(cls, expression: Any) -> "ArrowFilter":
        if not isinstance(expression, pc.Expression):
            raise TypeError(f"a filter is a pyarrow expression, not {type(expression).__name__}")
        try:
            file = pa.ipc.open_file(expression.__reduce__()[1][0])
        except pa.ArrowNotImplementedError:
            return cls(expression, [])
        row = file.get_batch(0)
        nodes = [
            (key, row.column(int(text))[0] if key in ("literal", "options") else text)
            for key, text in _metadata_of(file.schema)
        ]
        is_flat = all(key != "nested_field_ref" for key, _ in nodes)
        return cls(expression, nodes if is_flat else [])

    @property
    def names(self) -> list[str] | None:
        return [name for key, name in self.nodes if key == "field_ref"] if self.nodes else None

    def fold(self, field: Callable[[str], Any], call: Callable[..., Any]) -> Any:
        """`call` takes a function's name, its arguments, and last its options if it has any."""
        levels: list[list[Any]] = [[]]
        for key, value in self.nodes:
            if key == "call":
                levels.append([])
            elif key == "end":
                result = call(value, *levels.pop())
                levels[-1].append(result)
            else:
                levels[-1].append(field(value) if key == "field_ref" else value)
        return levels[0][0] if self.nodes else None

    def condition(self, subjects: Mapping[str, Subject]) -> Condition:
        return _as_condition(self.fold(subjects.get, _translate))

    def exact_text(self, columns: Schema) -> str:
        condition = self.condition(subjects_of(columns))
        if not condition.is_exact:
            raise ValueError(
                f"the server cannot apply {self.expression} to the columns {columns.names}; "
                "dataset().to_table(filter=) takes any expression"
            )
        return condition.text

    def applied(self, batch: Any) -> Any:
        return batch.filter(self.expression)
