"""Errors that a person can act on. Their text is shown as it is, without a traceback."""


class UsageError(Exception):
    """Wrong usage or configuration; nothing was done."""


class Unavailable(Exception):
    """A server, a worker or the disk stopped the work; the books are whole and the work can be resumed."""

    @classmethod
    def because(cls, cause: str) -> "Unavailable":
        return cls(f"work has stopped: {cause}. Nothing is half done; run again to resume")


class FileRefused(Exception):
    """A whole file cannot be read."""

    def __init__(self, reason: str, line: int | None = None, column: str | None = None) -> None:
        super().__init__(reason)
        self.reason, self.line, self.column = reason, line, column
