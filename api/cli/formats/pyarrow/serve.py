"""
The other end of pyarrow.c. Standard input is a socket, on which each file comes as a descriptor.
The answer is each batch as a count of frames, their sizes and their bytes, and then a count of 0.
A failure is a line on standard error, and ends the process.
"""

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


def open_reader(file: BinaryIO) -> Any:
    pa = need_pyarrow()
    file.seek(0)
    start = file.read(6)
    file.seek(0)
    if start.startswith(b"PAR"):
        # Spark's times have 96 bits. As nanoseconds, its year 9999 would wrap around.
        parquet = need_pyarrow("pyarrow.parquet").ParquetFile(
            file, coerce_int96_timestamp_unit="us", page_checksum_verification=True
        )
        schema, batches = parquet.schema_arrow, parquet.iter_batches(PARQUET_ROWS)
    elif start == b"ARROW1":
        reader = pa.ipc.open_file(file)
        schema, batches = reader.schema, map(reader.get_batch, range(reader.num_record_batches))
    else:
        reader = pa.ipc.open_stream(file)
        schema, batches = reader.schema, whole_stream(reader, file)
    return pa.RecordBatchReader.from_batches(schema, map(checked, batches))


def serve(command: socket.socket) -> None:
    while descriptors := socket.recv_fds(command, 1, 1)[1]:
        with open(descriptors[0], "rb") as file:
            for frames in batching["arrow_batches"](open_reader(file)):
                sizes = struct.pack(f"={1 + len(frames)}I", len(frames), *map(len, frames))
                command.sendall(b"".join([sizes, *frames]))
        command.sendall(struct.pack("=I", 0))


try:
    serve(socket.socket(fileno=0))
except Exception as error:
    print(" ".join(str(error).split()) or repr(error), file=sys.stderr, flush=True)
    os._exit(1)
