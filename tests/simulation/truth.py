"""What really happened. Times are true Unix seconds."""

from dataclasses import dataclass, field

from tests.simulation.clocks import START


@dataclass
class Press:
    kind: str  # of the alert that it calls for: input or sos
    vehicle: int
    at: float
    counts: bool  # a rule was there for it
    reached_at: float | None = None
    alert: int | None = None


@dataclass
class Datagram:
    address: int
    payload: bytes
    lat: int | None  # in the units of the wire. No two of a device are alike, so a record is found by it
    made_at: float
    claimed_at: float | None  # the date that it carries
    press: Press | None = None
    reached_at: float | None = None


@dataclass
class Truth:
    history: list[str] = field(default_factory=list)
    presses: list[Press] = field(default_factory=list)
    received: list[Datagram] = field(default_factory=list)
    groups: dict[int, str] = field(default_factory=dict)  # by vehicle
    shelved_until: dict[int, float] = field(default_factory=dict)
    retention_s: float | None = None
    # Vehicles whose button was down when a change of settings made it count anew. Each may get one more alert.
    may_reopen: list[int] = field(default_factory=list)
    site_troubles: set[str] = field(default_factory=set)  # the kinds of the site's own alerts that have had a cause
    owed_site_alerts: set[str] = field(default_factory=set)
    # The server was last killed while its time was wrong then. No later run can know since when it had been.
    misdated_until: float = 0
    has_private_trip: bool = False

    def tell(self, now, text):
        self.history.append(f"{now - START:9.0f} s  {text}")
