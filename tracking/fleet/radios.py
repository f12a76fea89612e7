"""Reads, locks and writes radios' states in bulk. Each `Radio` row holds one `State` as JSON.

A row can be some seconds behind the state in `state_tail`, so states must be read through this module. SQL can rely on
two things in a row: `due_at` is never later than the radio's true deadline, and `heard_at` is null only if it truly is.
"""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

import msgspec
from django.db import connection
from django.db.models import Max, QuerySet

from tracking.bus.publisher import publish_on_commit
from tracking.domain.address import FIRST_TRACKER
from tracking.domain.state import State
from tracking.fleet import state_tail
from tracking.fleet.state_tail import COLUMNS, REPLACE
from tracking.models import Assignment, Radio, Vehicle, bulk

LARGEST_APPEND = 250  # More states than this are never appended to the tail.
_TABLE = Radio._meta.db_table
_REPLACE_IF_RELIED_ON = f"""{REPLACE}
    WHERE excluded.due_at < COALESCE(t.due_at, excluded.due_at + 1)
    OR (excluded.heard_at IS NULL) <> (t.heard_at IS NULL)"""
_encode = msgspec.json.Encoder().encode
_decode_state = msgspec.json.Decoder(State).decode
# This decodes both a query's result and a published message.
decode = msgspec.json.Decoder(list[tuple[int, State]]).decode


def _rows(condition: str, params: Sequence[str] = (), locking: bool = False) -> dict[int, State]:
    """Returns the rows' states that match an SQL condition. The database joins them into one text (see `bulk`)."""
    postgres = bulk.on_postgres()
    # On SQLite, a transaction already locks the whole database.
    lock = " ORDER BY address FOR UPDATE" if locking and postgres else ""
    joined = f"{'string_agg' if postgres else 'group_concat'}('[' || address || ',' || state || ']', ',')"
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {joined} FROM (SELECT address, state FROM {_TABLE} WHERE {condition}{lock}) r", params)
        return dict(decode(f"[{cursor.fetchone()[0] or ''}]"))


def _read_listed(addresses: Collection[int], locking: bool = False) -> dict[int, State]:
    newer = state_tail.read().latest
    condition, listed = bulk.among("address", sorted(addresses))
    states = _rows(condition, [listed], locking)
    return states | {address: _decode_state(newer[address][3]) for address in newer.keys() & addresses}


def _read_where(condition: str, is_wanted: Callable[[int], bool]) -> dict[int, State]:
    """Returns the states of some addresses. The condition is given both in SQL and as a function."""
    newer = state_tail.read().latest
    states = _rows(condition)
    return states | {address: _decode_state(entry[3]) for address, entry in newer.items() if is_wanted(address)}


def read(addresses: Iterable[int]) -> dict[int, State]:
    return _read_listed(set(addresses))


def read_all() -> dict[int, State]:
    return _read_where("TRUE", lambda address: True)


def read_morse() -> dict[int, State]:
    return _read_where(f"address < {FIRST_TRACKER:d}", lambda address: address < FIRST_TRACKER)


def read_trackers() -> dict[int, State]:
    return _read_where(f"address >= {FIRST_TRACKER:d}", lambda address: address >= FIRST_TRACKER)


def read_on_base(base: int) -> dict[int, State]:
    """Returns the radios last heard through this base station. The LIKE only saves decoding all the others."""
    states = _read_where(f"state LIKE '%%,{base:d},%%'", lambda address: True)
    return {address: state for address, state in states.items() if state.base == base}


def read_share(share: int, shares: int) -> dict[int, State]:
    """Returns the states whose address leaves the remainder `share` when divided by `shares`."""
    return _read_where(f"address %% {shares:d} = {share:d}", lambda address: address % shares == share)


def morse_heard_at() -> float:
    """Returns when any MORSE radio was last heard, or 0."""
    newer = [entry[1] or 0 for address, entry in state_tail.read().latest.items() if address < FIRST_TRACKER]
    return max([Radio.objects.filter(address__lt=FIRST_TRACKER).aggregate(at=Max("heard_at"))["at"] or 0, *newer])


def lock(addresses: Iterable[int]) -> dict[int, State]:
    """Locks and returns the states, in a transaction. Locking in address order keeps processes from deadlocking."""
    return _read_listed(set(addresses), locking=True)


def create(addresses: Iterable[int]) -> dict[int, State]:
    """Inserts the rows that are missing, and then locks and returns all the states."""
    addresses = sorted(addresses)
    blank = _encode(State()).decode()
    bulk.insert(Radio, COLUMNS, [(address, None, None, blank) for address in addresses])
    return lock(addresses)


def save(states: Mapping[int, State], due: Mapping[int, float | None], *, to_tail: bool = False) -> None:
    """Writes locked states with their next deadlines, and publishes them once the transaction has committed.

    With `to_tail` they are appended to the tail, and a row is written only if SQL relies on what has changed.
    """
    rows = []
    for address in sorted(states):
        state = states[address]
        state.version += 1
        rows.append((address, state.heard_at, due[address], _encode(state).decode()))
    if rows:
        is_overriding = not to_tail and not state_tail.read().latest.keys().isdisjoint(states)
        if is_overriding and len(rows) > LARGEST_APPEND:
            state_tail.merge()
        elif is_overriding or to_tail:
            state_tail.append(rows)
        bulk.insert(Radio, COLUMNS, rows, _REPLACE_IF_RELIED_ON if to_tail else REPLACE)
        publish_on_commit("states", f"[{','.join([f'[{row[0]},{row[3]}]' for row in rows])}]")


def note_sealed(addresses: Iterable[int], until: int) -> None:
    """Locks the radios, and advances their `sealed_to` to `until`.

    The states keep their versions, since nothing that is shown or derived depends on that field.
    """
    behind = {address: state for address, state in create(addresses).items() if state.sealed_to < until}
    for state in behind.values():
        state.sealed_to = until
    if not state_tail.read().latest.keys().isdisjoint(behind):
        state_tail.merge()
    rows = [(address, _encode(state).decode()) for address, state in behind.items()]
    bulk.insert(Radio, ("address", "state"), rows, "(address) DO UPDATE SET state = excluded.state")


def unmapped() -> QuerySet[Radio]:
    """Returns the radios that have been heard but are in no vehicle."""
    assigned = Assignment.objects.filter(ended_at=None).values("address")
    return Radio.objects.filter(heard_at__isnull=False).exclude(address__in=assigned)


def of_vehicles(vehicles: QuerySet[Vehicle]) -> list[tuple[Vehicle, State]]:
    """Returns each vehicle whose radio has a state, with that state, in the order of the vehicles' names."""
    held = Assignment.objects.filter(ended_at=None, vehicle__in=vehicles).select_related("vehicle")
    carried = {each.address: each.vehicle for each in held.order_by("vehicle__name", "vehicle")}
    states = read(carried)
    return [(vehicle, states[address]) for address, vehicle in carried.items() if address in states]
