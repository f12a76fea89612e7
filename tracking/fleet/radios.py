"""Reads, locks and writes radios' states in bulk. Each `Radio` row holds one `State` as JSON."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec
from django.db import connection
from django.db.models import QuerySet

from tracking.bus.publisher import publish_on_commit
from tracking.domain.address import FIRST_TRACKER
from tracking.domain.state import State
from tracking.models import Assignment, Radio, Vehicle, bulk

_TABLE = Radio._meta.db_table
_COLUMNS = ("address", "heard_at", "due_at", "state")
_REPLACE = "(address) DO UPDATE SET heard_at = excluded.heard_at, due_at = excluded.due_at, state = excluded.state"
_encode = msgspec.json.Encoder().encode
# This decodes both a query's result and a published message.
decode = msgspec.json.Decoder(list[tuple[int, State]]).decode


def _read(condition: str, params: Sequence[str], locking: bool = False) -> dict[int, State]:
    """Returns the states that match an SQL condition. The database joins their JSON into one text (see `bulk`)."""
    postgres = bulk.on_postgres()
    # On SQLite, a transaction already locks the whole database.
    lock = " ORDER BY address FOR UPDATE" if locking and postgres else ""
    joined = f"{'string_agg' if postgres else 'group_concat'}('[' || address || ',' || state || ']', ',')"
    with connection.cursor() as cursor:
        cursor.execute(f"SELECT {joined} FROM (SELECT address, state FROM {_TABLE} WHERE {condition}{lock}) r", params)
        return dict(decode(f"[{cursor.fetchone()[0] or ''}]"))


def read(addresses: Iterable[int]) -> dict[int, State]:
    condition, listed = bulk.among("address", list(addresses))
    return _read(condition, [listed])


def read_all() -> dict[int, State]:
    return _read("TRUE", [])


def read_morse() -> dict[int, State]:
    return _read(f"address < {FIRST_TRACKER:d}", [])


def read_trackers() -> dict[int, State]:
    return _read(f"address >= {FIRST_TRACKER:d}", [])


def read_on_base(base: int) -> dict[int, State]:
    """Returns the radios last heard through this base station. The LIKE only saves decoding all the others."""
    return {address: state for address, state in _read("state LIKE %s", [f"%,{base},%"]).items() if state.base == base}


def read_share(share: int, shares: int) -> dict[int, State]:
    """Returns the states whose address leaves the remainder `share` when divided by `shares`."""
    return _read(f"address %% {shares:d} = {share:d}", [])


def lock(addresses: Iterable[int]) -> dict[int, State]:
    """Locks and returns the states, in a transaction. Locking in address order keeps processes from deadlocking."""
    condition, listed = bulk.among("address", sorted(addresses))
    return _read(condition, [listed], locking=True)


def create(addresses: Iterable[int]) -> dict[int, State]:
    """Inserts the rows that are missing, and then locks and returns all the states."""
    addresses = sorted(addresses)
    blank = _encode(State()).decode()
    bulk.insert(Radio, _COLUMNS, [(address, None, None, blank) for address in addresses])
    return lock(addresses)


def save(states: Mapping[int, State], due: Mapping[int, float | None]) -> None:
    """Writes locked states with their next deadlines, and publishes them once the transaction has committed."""
    rows = []
    for address in sorted(states):
        state = states[address]
        state.version += 1
        rows.append((address, state.heard_at, due[address], _encode(state).decode()))
    if rows:
        bulk.insert(Radio, _COLUMNS, rows, _REPLACE)
        publish_on_commit("states", f"[{','.join([f'[{row[0]},{row[3]}]' for row in rows])}]")


def note_sealed(addresses: Iterable[int], until: int) -> None:
    """Locks the radios, and advances their `sealed_to` to `until`.

    The states keep their versions, since nothing that is shown or derived depends on that field.
    """
    behind = {address: state for address, state in create(addresses).items() if state.sealed_to < until}
    for state in behind.values():
        state.sealed_to = until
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
