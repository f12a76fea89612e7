"""Caches the fleet and the console's alerts for one web process, serialised once for all its browsers."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec
from django.utils import translation

from tracking.alerts import items
from tracking.alerts.lifecycle import OPEN_ENDED
from tracking.domain import values
from tracking.domain.address import format_address, is_tracker
from tracking.domain.state import State
from tracking.fleet.access import VisibleGroups, sees
from tracking.fleet.revisions import Revisions
from tracking.live.stored import FleetSetup, Stored
from tracking.models import Alert

FIELDS = (
    "address",
    *values.FIELDS,
    "id",
    "name",
    "plate",
    "group",
    "profile",
    "in_service",
    "shelved_ts",
    *values.TRACKER_FIELDS,
)
_UNMAPPED = (None, None, "", None, None, True, None)
_GROUP = 3  # This is the index of the group in a value of `FleetSetup.vehicles`.
_FRAME_CHARS = 200_000  # daphne refuses frames over 1 MiB, and a character can take four bytes.

_encode = msgspec.json.Encoder().encode


class View(NamedTuple):
    """A view is what a browser may see, and in which language. Browsers with equal views get the same frames."""

    groups: VisibleGroups
    language: str
    alerts_only: bool  # The browser gets no vehicles, and no positions in its alerts.


def _json_arrays(encoded: Iterable[str]) -> Iterator[str]:
    """Yields JSON arrays of the encoded items, each small enough for one frame. It yields at least one array."""
    chunk: list[str] = []
    size = 0
    for text in encoded:
        if size > _FRAME_CHARS:
            yield f"[{','.join(chunk)}]"
            chunk = []
            size = 0
        chunk.append(text)
        size += len(text)
    yield f"[{','.join(chunk)}]"


class Board:
    """The board holds a JSON row for each radio and the console's alerts, and tracks what changed in this tick."""

    def __init__(self) -> None:
        self.setup = FleetSetup(Revisions(), {}, {}, {})
        self.moved: set[int] = set()  # These radios' rows have changed since the last tick.
        self.changed_alerts: dict[int, Alert] = {}
        # Something has left the board or changed its group, so every browser needs a new snapshot.
        self.reshaped = False
        self._rows: dict[int, str] = {}
        self._alerts: dict[int, Alert] = {}
        self._alert_json: dict[int, dict[tuple[str, bool], str]] = {}
        self._states: dict[int, State] = {}
        self._announced: set[int] = set()  # These radios have had a message since the database read began.
        self._address_texts: dict[int, str] = {}  # These are the trackers' addresses as text.

    def loading(self) -> None:
        """Marks the start of a database read. A state that is announced during the read may be newer than its row."""
        self._announced = set()

    def load(self, stored: Stored) -> None:
        """Merges in what has been read from the database."""
        self._address_texts |= stored.written
        if stored.setup is not self.setup:
            self._configure(stored.setup)
        for address, state in stored.states.items():
            known = self._states.get(address)
            # An earlier version is accepted too, since the database may have been restored from a backup.
            if not known or state.version > known.version or (state != known and address not in self._announced):
                self._states[address] = state
                self._serialise_row(address)
        if stored.alerts is not None:
            self._replace_alerts(stored.alerts)

    def _replace_alerts(self, alerts: list[Alert]) -> None:
        gone = self._alerts.keys() - {alert.pk for alert in alerts}
        self.reshaped |= bool(gone)
        for pk in gone:
            del self._alerts[pk]
        self._alert_json.clear()
        self.update_alerts(alert for alert in alerts if not _looks_same(alert, self._alerts.get(alert.pk)))

    def _configure(self, after: FleetSetup) -> None:
        before = self.setup
        self.setup = after
        self.reshaped |= (before.groups, before.profiles) != (after.groups, after.profiles)
        for address in before.vehicles.keys() | after.vehicles.keys():
            old = before.vehicles.get(address, _UNMAPPED)
            new = after.vehicles.get(address, _UNMAPPED)
            if old != new:
                self.reshaped |= old[_GROUP] != new[_GROUP]
                self._serialise_row(address)

    def update_states(self, states: Iterable[tuple[int, State]]) -> bool:
        """Applies announced states. Only a later version counts, since two gateways' messages can cross.

        Returns False if a tracker is new, because the text of its address must first be read from the database.
        """
        is_complete = True
        for address, state in states:
            if is_tracker(address) and address not in self._address_texts:
                is_complete = False
            elif address not in self._states or state.version > self._states[address].version:
                self._states[address] = state
                self._announced.add(address)
                self._serialise_row(address)
        return is_complete

    def _serialise_row(self, address: int) -> None:
        """Serialises the radio's row, or removes the row if the radio is unmapped and has never been heard."""
        state = self._states.get(address)
        vehicle = self.setup.vehicles.get(address, _UNMAPPED)
        shown = values.values(state) if state else values.NEVER_HEARD
        if shown is values.NEVER_HEARD and vehicle is _UNMAPPED:
            self.reshaped |= self._rows.pop(address, None) is not None
            self.moved.discard(address)
        else:
            written = self._address_texts.get(address) or format_address(address)
            self._rows[address] = _encode((written, *shown, *vehicle, *values.of_tracker(state))).decode()
            self.moved.add(address)

    def update_alerts(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            self.changed_alerts[alert.pk] = self._alerts[alert.pk] = alert
            self._alert_json.pop(alert.pk, None)

    @property
    def has_changes(self) -> bool:
        return bool(self.moved or self.changed_alerts or self.reshaped)

    def forget_changes(self) -> None:
        """Ends the tick, and drops the alerts that are both cleared and acknowledged."""
        for pk, alert in self.changed_alerts.items():
            if alert.cleared_at and alert.acknowledged_at:
                self._alerts.pop(pk, None)
                self._alert_json.pop(pk, None)
        self.moved = set()
        self.changed_alerts = {}
        self.reshaped = False

    @property
    def cleared_alerts(self) -> int:
        return sum(alert.cleared_at is not None for alert in self._alerts.values())

    def _visible(self, addresses: Iterable[int], groups: VisibleGroups) -> list[str]:
        if groups is None:
            return [self._rows[address] for address in addresses]
        vehicles = self.setup.vehicles
        return [self._rows[a] for a in addresses if sees(groups, vehicles.get(a, _UNMAPPED)[_GROUP])]

    def _alert_frames(self, alerts: Iterable[Alert], view: View) -> list[str]:
        with translation.override(view.language):
            found = [
                self._serialised(alert, view)
                for alert in alerts
                if alert.vehicle is None or sees(view.groups, alert.vehicle.group_id)
            ]
        return [f'"type":"alert","alerts":{part}}}' for part in _json_arrays(found) if found]

    def _serialised(self, alert: Alert, view: View) -> str:
        texts = self._alert_json.setdefault(alert.pk, {})
        key = (view.language, view.alerts_only)
        if key not in texts:
            item = items.item(alert)
            if view.alerts_only:
                del item["lat"], item["lon"], item["place"]
            texts[key] = _encode(item).decode()
        return texts[key]

    def snapshot(self, view: View) -> list[str]:
        """Returns the frame bodies that describe the whole board.

        A body is a JSON object without its opening brace, so that each socket can put its own `seq` in front.
        """
        alerts = self._alert_frames(self._alerts.values(), view)
        if view.alerts_only:
            return ['"type":"snapshot","last":true}', *alerts]
        names = {pk: name for pk, name in self.setup.groups.items() if sees(view.groups, pk)}
        head = f'"type":"snapshot","fields":{_encode(FIELDS).decode()}'
        legend = f'"groups":{_encode(names).decode()},"profiles":{_encode(self.setup.profiles).decode()}'
        *parts, last = _json_arrays(self._visible(self._rows, view.groups))
        return [
            *(f'{head},"rows":{rows},"last":false}}' for rows in parts),
            f'{head},"rows":{last},"last":true,{legend}}}',
            *alerts,
        ]

    def updates(self, view: View) -> list[str]:
        """Returns the frame bodies for what has changed in this tick."""
        rows = [] if view.alerts_only else self._visible(self.moved, view.groups)
        frames = [f'"type":"update","rows":{part}}}' for part in _json_arrays(rows) if rows]
        return frames + self._alert_frames(self.changed_alerts.values(), view)


def _looks_same(alert: Alert, other: Alert | None) -> bool:
    """Returns whether two copies of an alert look the same on the console."""

    def shown(each: Alert) -> tuple[Any, ...]:
        vehicle = each.vehicle and (each.vehicle.name, each.vehicle.group_id, each.vehicle.shelved_until)
        life = (each.stage, each.waiting_for, None if each.waiting_for in OPEN_ENDED else each.notify_at)
        return (
            each.opened_at,
            each.cleared_at,
            each.acknowledged_at,
            each.inhibited_by_id,
            each.detail,
            each.place,
            each.is_private,
            vehicle,
            life,
        )

    return other is not None and shown(alert) == shown(other)
