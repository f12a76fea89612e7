"""The exception for received data that the gateway does not accept."""


class Refused(ValueError):
    """`reason` is one of a few fixed phrases, so that refusals can be counted. `detail` is free text for a person."""

    def __init__(self, reason: str, detail: str = "") -> None:
        super().__init__(f"{reason}: {detail}" if detail else reason)
        self.reason = reason
        self.detail = detail
