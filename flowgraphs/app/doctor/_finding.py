"""The result of one check."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    check: str
    status: Literal["ok", "note", "fail"]
    detail: str  # one line; that of a failure gives the cause, then the remedy
    station: str | None = None  # None if it holds for all three

    def __str__(self) -> str:
        subject = f"{self.station}: {self.check}" if self.station else self.check
        status = "FAIL" if self.status == "fail" else self.status
        return f"{status:<5} {subject:<19} {self.detail}"


def one_line(error: Exception) -> str:
    """The message of `error`, which a driver may have spread over several lines."""
    return " ".join(str(error).split())
