"""What can go wrong."""


class Error(Exception):
    """The base of this package's exceptions."""


class Refused(Error):
    """The server answered with an error. Most codes have a subclass."""

    code = "failed"


class Unreachable(Error, ConnectionError):
    """No server could be reached, and nothing was sent."""


class Uncertain(Error, ConnectionError):
    """A request was sent and no answer came. It may or may not have been carried out."""


class JobFailed(Error):
    """A job ended without succeeding. `outcome` says how, and `code` why."""

    def __init__(self, message: str, outcome: str = "failed", code: str | None = None) -> None:
        super().__init__(message)
        self.outcome = outcome
        self.code = code or outcome


class CompileError(Error):
    """The local compiler is missing, or rejected a mapper."""


class JobWarning(UserWarning):
    """The server ran a job, but has a doubt about it."""
