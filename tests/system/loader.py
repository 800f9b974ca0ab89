"""Loads files with the yakjob command, and gives what the table then holds."""

import contextlib
import io
import subprocess
import tarfile

import pytest

from shell import FAILED, Shell


class Loader:
    """Replaces the records of table 1."""

    def __init__(self, daemon, shell):
        self.client = daemon.client()
        self.shell = shell

    def records(self):
        return dict(self.client.scan(1))

    def paths(self, *arguments, **how):
        self.shell("load", 1, "--replace", *arguments, **how)
        self.said = self.shell.said
        return self.records()

    def __call__(self, name, content, *options):
        return self.paths(self.shell.write(name, content), *options)

    def values(self, *arguments):
        return [value.decode() for value in self(*arguments).values()]

    def types(self):
        return [column["type"] for column in self.shell.json("info", 1)[0]["columns"]]

    def folder(self, name, files, *options):
        """Loads a new folder of these files, and gives the table as CSV."""
        for path, content in files.items():
            (self.shell.folder / name / path).parent.mkdir(parents=True, exist_ok=True)
            self.shell.write(f"{name}/{path}", content)
        self.paths(name, *options)
        return self.shell("dump", 1, "--format", "csv")

    def refuse(self, name, content, *options, status=FAILED):
        before = self.records()
        said = self.shell.fail(
            status, "load", 1, "--replace", self.shell.write(name, content), *options
        )
        assert self.records() == before
        return said

    def piped(self, content):
        name = self.shell.write("piped", content)
        with subprocess.Popen(["cat", self.shell.folder / name], stdout=subprocess.PIPE) as cat:
            return self.paths(stdin=cat.stdout)


@pytest.fixture(name="yakjob")
def yakjob_fixture(daemon, tmp_path_factory):
    with contextlib.ExitStack() as stack:
        yield Shell(daemon.endpoint, tmp_path_factory.mktemp("s"), stack)


@pytest.fixture(name="load")
def load_fixture(daemon, yakjob):
    loader = Loader(daemon, yakjob)
    loader.client.put(1, {b"old": b"record"})
    return loader


def tar(files, kind=tarfile.PAX_FORMAT):
    out = io.BytesIO()
    with tarfile.open(fileobj=out, mode="w", format=kind) as archive:
        for name, content in files.items():
            info = tarfile.TarInfo(name)
            if content is None:
                info.type, info.linkname = tarfile.SYMTYPE, "elsewhere"
            info.size = len(content or b"")
            archive.addfile(info, io.BytesIO(content or b""))
    return out.getvalue()
