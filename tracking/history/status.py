"""How far the upkeep of history has come, as the worker tells the pages."""

from typing import NamedTuple

from tracking.models import Chore

_NAME = "history"


class Status(NamedTuple):
    vehicles_waiting: int = 0  # whose derived days are still to be checked
    problems: list[str] = []
    matched_to: float = 0  # today's work on roads is matched at least up to this time

    def save(self) -> None:
        Chore.objects.update_or_create(name=_NAME, defaults={"status": self._asdict()})

    @classmethod
    def load(cls) -> "Status":
        return cls(**Chore.status_of(_NAME))
