"""Runs the yakjob command in a folder of its own."""

import json
import os
import subprocess

from harness import BIN, PATIENCE

FAILED, USAGE, NO_SERVER, NO, INTERRUPTED = 1, 2, 3, 4, 130


class Shell:
    def __init__(self, endpoint, folder, stack):
        self.folder = folder
        self.stack = stack
        self.temporary = folder / "tmp"
        self.temporary.mkdir()
        self.env = {**os.environ, "YAKJOB_SERVER": endpoint, "TMPDIR": str(self.temporary)}

    def start(self, *arguments, **popen):
        pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
        process = subprocess.Popen(
            [BIN / "yakjob", *map(str, arguments)],
            env=self.env,
            cwd=self.folder,
            text=True,
            **{**pipes, **popen},
        )
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def __call__(self, *arguments, status=0, input=None, **popen):
        """Gives standard output, and keeps standard error in `said`."""
        return self.finish(self.start(*arguments, **popen), status, input)

    def finish(self, process, status=0, input=None):
        printed, self.said = process.communicate(input, timeout=PATIENCE)
        assert process.returncode == status, self.said
        assert "Sanitizer" not in (self.said or "") and "runtime error" not in (self.said or "")
        return printed

    def json(self, *arguments, **how):
        return [json.loads(line) for line in self(*arguments, "--json", **how).splitlines()]

    def fail(self, status, *arguments, **how):
        assert not self(*arguments, status=status, **how)
        return self.said

    def write(self, name, content):
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name
