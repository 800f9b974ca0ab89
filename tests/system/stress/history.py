"""Steps: what an operation does in one instant, somewhere between its request and its response.

Most operations are one step. A copy or map is three: a Write that starts to watch its target, a
Capture of its source, and the Write that commits.
"""

import time

BOTH = None  # In place of a table's number: the step sees both tables of the pair at one moment.


def brief(value):
    """Like repr, but short."""
    if isinstance(value, bytes) and len(value) > 16:
        return f"{value[:8]!r}..({len(value)})"
    if isinstance(value, dict):
        return " ".join(f"{name}={brief(item)}" for name, item in value.items())
    if isinstance(value, (list, tuple)):
        more = [f"..({len(value)})"] if len(value) > 4 else []
        return "[" + ", ".join([*map(brief, value[:4]), *more]) + "]"
    return repr(value)


class Step:
    def __init__(self, kind, table, act, **details):
        self.kind = kind
        self.table = table
        self.act = act
        self.details = details
        self.client = None
        self.sent = None
        self.answered = None  # Stays None if the daemon stopped first: it may have happened or not.
        self.result = None
        self.after = []  # Steps that must come first, though their times overlap with this one's.
        self.void = False  # It was refused or its job did not succeed, so it must have no effect.

    def begin(self, client):
        self.client = client
        self.sent = time.perf_counter()

    def end(self, result=None):
        self.answered = time.perf_counter()
        self.result = result

    def __str__(self):
        result = "" if self.result is None else f" -> {brief(self.result)}"
        void = " (must have no effect)" if self.void else ""
        table = "both tables" if self.table is BOTH else f"table {self.table}"
        return f"{self.client}: {self.kind}, {table} {brief(self.details)}{result}{void}"


class Read(Step):
    """`act(table)` must give the result. With BOTH it gets the tables by their numbers."""


class Capture(Step):
    """`act(table)` gives the records that a later Write takes to its table.

    If the job tells what it has read, that is the result, and `measure(records)` must give it.
    """

    def __init__(self, kind, table, act, measure=None):
        super().__init__(kind, table, act)
        self.measure = measure
        self.is_identified = False  # The result tells the records apart from any others.


class Write(Step):
    """`act(draft)`, or `act(draft, changes)` after a Capture, must give the result."""

    def __init__(self, kind, table, act, capture=None, **details):
        super().__init__(kind, table, act, **details)
        self.capture = capture
        self.after = [capture] if capture else []
        self.preludes = []
        self.keeps_newer = False
        if capture:
            capture.after = [Watch(self)]
            self.preludes = [*capture.after, capture]

    def end_preludes(self):
        """They have happened by now, and count only if this step does."""
        for step in self.preludes:
            step.void = self.void
            if step.answered is None:
                step.end()


class Watch(Write):
    """The earlier it is, the more writes are in its job's way. So the outcome often says which of
    its possible moments explains the most, and no other needs trying.
    """

    def __init__(self, job):
        super().__init__("watch", job.table, lambda draft: draft.watch(job))
        self.job = job

    @property
    def is_at_capture(self):
        """A job in place must start it with its snapshot. For one that met no write, it may."""
        job = self.job
        return job.capture.table == job.table or (job.result is None and not job.keeps_newer)

    @property
    def is_at_request(self):
        """Its job was refused for a newer write."""
        return self.job.result is not None and not self.is_at_capture


class Note(Step):
    """Has no part in the model, as a compaction. It is kept for the report."""
