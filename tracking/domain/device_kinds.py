"""The table of the kinds of tracker, which is every kind of device but the MORSE radio.

Addresses, link URLs, forms, error messages, the API and the browser all follow from this table. To add a kind:

1. Add an entry to `TRACKERS`, with a `number` and a `source` that no kind has ever had.
2. Write its decoder in `gateway/protocol`. `gateway.protocol.trackers` has the helpers that decoders share.
3. Write its link in `gateway/links/internet`, as a subclass of `InternetLink`.

An emulator for `simulate`, in `gateway.simulator.trackers`, is optional.
"""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from ipaddress import ip_address

LONGEST_ID = 64


def gettext_noop(text: str) -> str:
    """Marks a text for `makemessages` without importing Django. The code that shows the text translates it."""
    return text


@dataclass(frozen=True, kw_only=True)
class TrackerKind:
    # The prefix of the kind's addresses, the scheme of its link URLs, and its `source` in the API and in exports.
    name: str
    # The high bits of the kind's addresses, which are stored. 0 is for MORSE radios, 4 for drivers' keys, and 7 is
    # the highest that keeps an address below 2**53.
    number: int
    # The `Report.source` of the kind's reports, which is stored. 0 to 4 are for MORSE datagrams.
    source: int

    # Dotted paths, which the gateway imports on first use: a function from bytes to a `Report`, and a link's class.
    decoder: str
    link: str
    # True if a sender proves itself with a key, so that a link with no `from=` is safe on any interface.
    has_keys: bool = False

    # What stands for the id in help texts, as in "teltonika:IMEI".
    id_label: str = "ID"
    # A regular expression that the whole id must match. Any id has 1 to `LONGEST_ID` printable characters.
    id_pattern: str = ".+"
    # Returns the one spelling of an id that can be written in several ways.
    normalise_id: Callable[[str], str] = str
    # Follows a bad id in the log and in Diagnostics, in English.
    id_error: str = "is not a valid id"
    # The error for a bad address in a form or a fleet list. If empty, the error lists the forms of all addresses.
    address_error: str = ""
    # How the vehicle form describes the address. If empty, the form shows `address_form`.
    address_help: str = ""
    # What Diagnostics counts the kind's datagrams as. If empty, Diagnostics uses `name`.
    datagram_type: str = ""
    # Diagnostics' explanation of each `Refused.reason` that only this kind gives.
    refusals: Mapping[str, str] = field(default_factory=dict)

    # The wiring of a vehicle with no input profile: how many inputs from DI0 the kind reports, and which is the
    # ignition. The ignition counts only while a device reports it, so a kind may leave it out of its records.
    inputs: int = 0
    ignition: int | None = None
    # True if a device may report an input only when it changes.
    may_send_changes_only: bool = False

    # True if a parked device may turn its receiver off. It then raises no No fix alert.
    sleeps: bool = True
    # False if a record may carry only a time of day, which the site's time completes.
    sends_dates: bool = True
    # True if a record may carry no time at all, and is then timed at its arrival.
    may_omit_time: bool = False
    # True if an SOS carries the time of the last fix and not of the press. It is then timed at its arrival.
    sos_is_undated: bool = False
    # True if the decoder sets `Report.event`. The site settings then ask which events are no call for help.
    sends_events: bool = False

    @property
    def address_form(self) -> str:
        return f"{self.name}:{self.id_label}"


def _normalise_ipv6(identity: str) -> str:
    with suppress(ValueError):
        return str(ip_address(identity))
    return identity


TRACKERS = (
    TrackerKind(
        name="phone",
        number=1,
        source=5,
        decoder="gateway.protocol.phones.decode",
        link="gateway.links.internet.phones.PhoneLink",
        has_keys=True,
        id_error=f"is not a phone's id: expected 1 to {LONGEST_ID} printable characters",
        address_error=gettext_noop(
            "“%(value)s” is not an address: after phone: comes the phone's id, of up to 64 characters."
        ),
        refusals={
            "no key": gettext_noop(
                "A phone with no key, from outside the link's from= list. Pair it on its vehicle's page."
            ),
            "wrong key": gettext_noop("A phone whose key has been replaced or revoked. Pair it again."),
            "bad request": gettext_noop("Not what any known app sends."),
        },
        inputs=1,
        ignition=0,
        may_omit_time=True,
        sos_is_undated=True,
    ),
    TrackerKind(
        name="teltonika",
        number=2,
        source=6,
        decoder="gateway.protocol.teltonika.decode",
        link="gateway.links.internet.teltonika.TeltonikaLink",
        id_label="IMEI",
        id_pattern="[0-9]{15}",
        id_error="is not an IMEI: expected 15 digits",
        address_error=gettext_noop("“%(value)s” is not an address: after teltonika: come the 15 digits of the IMEI."),
        refusals={
            "bad packet": gettext_noop("A malformed Teltonika packet. The unit will send it again."),
            "unsupported codec": gettext_noop("Set the unit's data protocol to Codec 8, Codec 8 Extended or Codec 16."),
        },
        inputs=5,
        ignition=0,
        may_send_changes_only=True,
        sends_events=True,
    ),
    TrackerKind(
        name="nmea",
        number=3,
        source=3,  # shared with the NMEA sentences that MORSE modems pass on
        decoder="gateway.protocol.routers.decode",
        link="gateway.links.internet.routers.RouterLink",
        id_pattern="[A-Za-z0-9_.:@+/#=-]+",
        normalise_id=_normalise_ipv6,
        id_error="is not a router's id: expected an IP address, or letters and digits",
        address_error=gettext_noop(
            "“%(value)s” is not an address: after nmea: comes the router's IP address or id, with no spaces."
        ),
        address_help=gettext_noop("nmea: and a router's IP address"),
        datagram_type="router",
        sleeps=False,
        sends_dates=False,
    ),
)
BY_NAME = {kind.name: kind for kind in TRACKERS}
BY_SOURCE = {kind.source: kind for kind in TRACKERS}


def default_ignition(kinds: Collection[str]) -> int | None:
    """Returns the ignition's input in a vehicle with these kinds of device and no input profile. A radio has none."""
    return next((kind.ignition for kind in TRACKERS if kind.name in kinds and kind.ignition is not None), None)


def indexed(names: Mapping[int, str]) -> tuple[str, ...]:
    """Returns the names as a tuple that their stored numbers index. A number that is not in use has an empty name."""
    return tuple(names.get(number, "") for number in range(max(names) + 1))
