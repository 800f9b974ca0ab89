"""Steers faulty_disk.c, which fails a daemon's Nth write, sync, rename, link or mkdir, or read."""

import contextlib
import mmap
import re
import struct

from harness import BUILD

TABLE_CHANGES, LEDGER_CHANGES, READS = range(3)


class FaultyDisk:
    def __init__(self, folder):
        """For a daemon that is started with `env`, and has its data in `data`."""
        self.data = folder / "data"
        (folder / "control").write_bytes(bytes(4096))
        with open(folder / "control", "r+b") as file:
            self.control = mmap.mmap(file.fileno(), 0)
        self.env = {
            "LD_PRELOAD": str(BUILD / "lib/libfaulty-disk.so"),
            "FAULTY_DISK_FOLDER": str(self.data),
            "FAULTY_DISK_CONTROL": str(folder / "control"),
        }

    @contextlib.contextmanager
    def failing(self, number, error, lasts=False, counted=TABLE_CHANGES, table=0):
        self.control[:] = bytes(4096)
        struct.pack_into("i4xiii", self.control, 0, number, lasts, counted, table)
        struct.pack_into("i", self.control, 4, error)
        try:
            yield
        finally:
            struct.pack_into("i", self.control, 4, 0)

    def failed_call(self):
        """Such as "sync /tables/N/N.log"; empty if fewer changes were made."""
        return re.sub(r"\d+", "N", self.control[20:].rstrip(b"\0").decode())
