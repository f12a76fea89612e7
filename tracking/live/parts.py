"""The long-running parts of this process, for /healthz to ask."""

from typing import Protocol


class Part(Protocol):
    name: str

    def start(self) -> None: ...
    def ready(self) -> bool: ...
    def stop(self) -> None: ...


running: list[Part] = []
