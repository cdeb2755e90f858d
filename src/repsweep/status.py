"""How a case can end, whatever the solver."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome of a case. The numbers are stored, so they never change."""

    PENDING = 0
    OPTIMAL = 1
    INFEASIBLE = 2
    UNBOUNDED = 3
    TIME_LIMIT = 4
    NUMERICAL = 5
    OUT_OF_MEMORY = 6
    CRASHED = 7
    ERROR = 8
    SKIPPED = 9

    @property
    def label(self) -> str:
        """The name under which users see it."""
        return self.name.lower()

    @property
    def failed(self) -> bool:
        """Whether the case was tried and gave no numbers."""
        return self not in (Status.PENDING, Status.OPTIMAL)
