"""Lists the long-running parts of this process, so that /healthz can ask whether each is ready."""

from typing import Protocol


class Part(Protocol):
    name: str

    def start(self) -> None: ...
    def ready(self) -> bool: ...
    def stop(self) -> None: ...


running: list[Part] = []
