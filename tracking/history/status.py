"""The progress of history's upkeep, which the worker saves for the pages to read."""

from typing import NamedTuple

from tracking.models import Chore

_NAME = "history"


class Status(NamedTuple):
    vehicles_waiting: int = 0  # This many vehicles' derived data waits to be checked.
    problems: list[str] = []
    matched_to: float = 0  # Today's road work is matched at least up to this time.

    def save(self) -> None:
        Chore.objects.update_or_create(name=_NAME, defaults={"status": self._asdict()})

    @classmethod
    def load(cls) -> "Status":
        return cls(**Chore.status_of(_NAME))
