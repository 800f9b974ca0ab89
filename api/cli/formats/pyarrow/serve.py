"""
The other end of pyarrow.c. Standard input is a socket, on which each file comes as a descriptor.
The answer is each batch as a count of frames, their sizes and their bytes, and then a count of 0.
If the descriptor comes with the byte "c", only the first batch is sent, which has the columns.
A failure is a line on standard error, and ends the process.
"""

import itertools
import os
import socket
import struct
import sys
from collections.abc import Iterator
from typing import Any, BinaryIO

STREAM_END = b"\xff\xff\xff\xff\0\0\0\0"
PARQUET_ROWS = 16384

# The argument is the text of the Python package's batching.py.
batching: dict[str, Any] = {"__name__": "batching"}
exec(sys.argv[1], batching)
need_pyarrow = batching["need_pyarrow"]


def whole_stream(reader: Any, file: BinaryIO) -> Iterator[Any]:
    """pyarrow takes a stream that merely stops for a whole one, and reads none after the first."""
    yield from reader
    file.seek(-len(STREAM_END), os.SEEK_CUR)
    if file.read(len(STREAM_END)) != STREAM_END:
        raise ValueError("the Arrow stream is cut short: it has no end mark")
    if file.read(1):
        raise ValueError("the Arrow stream has data after its end mark")


def checked(batch: Any) -> Any:
    batch.validate(full=True)
    return batch


def open_parquet(file: BinaryIO, unit: str) -> Any:
    return need_pyarrow("pyarrow.parquet").ParquetFile(
        file, coerce_int96_timestamp_unit=unit, page_checksum_verification=True
    )


def leaves(cells: Any) -> Iterator[Any]:
    if need_pyarrow().types.is_struct(cells.type):
        for field in cells.flatten():
            yield from leaves(field)
    else:
        yield from leaves(cells.values) if cells.type.num_fields else [cells]


def int96_unit(file: BinaryIO) -> str:
    """
    Spark's and Hive's times have 96 bits, which pyarrow turns into 64 without a check. As
    microseconds they may lose digits, and as nanoseconds the year 9999 wraps around.
    """
    coarse = open_parquet(file, "us")
    paths = [column.path for column in coarse.schema if column.physical_type == "INT96"]
    if not paths:
        return "us"

    def counts(parquet: Any) -> Iterator[Any]:
        for batch in parquet.iter_batches(PARQUET_ROWS, columns=paths):
            yield from (times.cast("int64") for times in leaves(batch.to_struct_array()))

    compute = need_pyarrow("pyarrow.compute")
    is_fine = is_far = False
    for micros, nanos in zip(counts(coarse), counts(open_parquet(file, "ns"))):
        # The product wraps around as the nanoseconds do.
        is_fine |= not compute.multiply(micros, 1000).equals(nanos)
        is_far |= (compute.max(compute.abs(micros)).as_py() or 0) >= 2**63 // 1000
    if is_fine and is_far:
        raise ValueError(
            f"the times in {', '.join(paths)} have nanoseconds, and some are outside the years "
            "1677 to 2262, which that unit cannot hold; round them to microseconds"
        )
    return "ns" if is_fine else "us"


def open_reader(file: BinaryIO) -> Any:
    pa = need_pyarrow()
    file.seek(0)
    start = file.read(6)
    file.seek(0)
    if start.startswith(b"PAR"):
        parquet = open_parquet(file, int96_unit(file))
        schema, batches = parquet.schema_arrow, parquet.iter_batches(PARQUET_ROWS)
    elif start == b"ARROW1":
        reader = pa.ipc.open_file(file)
        schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    else:
        reader = pa.ipc.open_stream(file)
        schema, batches = reader.schema, whole_stream(reader, file)
    return pa.RecordBatchReader.from_batches(schema, map(checked, batches))


def serve(command: socket.socket) -> None:
    while (order := socket.recv_fds(command, 1, 1))[1]:
        with open(order[1][0], "rb") as file:
            batches = batching["arrow_batches"](open_reader(file))
            for frames in itertools.islice(batches, 1 if order[0] == b"c" else None):
                sizes = struct.pack(f"={1 + len(frames)}I", len(frames), *map(len, frames))
                command.sendall(b"".join([sizes, *frames]))
        command.sendall(struct.pack("=I", 0))


try:
    serve(socket.socket(fileno=0))
except Exception as error:
    print(" ".join(str(error).split()) or repr(error), file=sys.stderr, flush=True)
    os._exit(1)
