"""Reading, locking and writing radios' state rows."""

from collections.abc import Iterable, Mapping, Sequence

import msgspec

from tracking.domain.state import State
from tracking.live.publisher import publish_on_commit
from tracking.models import Radio, bulk

_TABLE = Radio._meta.db_table
_COLUMNS = ("address", "heard_at", "due_at", "state")
_REPLACE = "(address) DO UPDATE SET heard_at = excluded.heard_at, due_at = excluded.due_at, state = excluded.state"
_encode = msgspec.json.Encoder().encode


def _read(condition: str, params: Sequence[object], locking: bool = False) -> dict[int, State]:
    if bulk.on_postgres():
        lock = " ORDER BY address FOR UPDATE" if locking else ""
        columns, source = "address, state::json", f"(SELECT address, state FROM {_TABLE} WHERE {condition}{lock}) r"
    else:  # a transaction already holds the whole database
        columns, source = "address, json(state)", f"{_TABLE} WHERE {condition}"
    return dict(bulk.select(columns, source, params, into=list[tuple[int, State]]))


def read(addresses: Iterable[int]) -> dict[int, State]:
    condition, listed = bulk.among("address", list(addresses))
    return _read(condition, [listed])


def read_all() -> dict[int, State]:
    return _read("TRUE", [])


def lock(addresses: Iterable[int]) -> dict[int, State]:
    """In address order, so that any number of processes take turns without a leader. Needs a transaction."""
    condition, listed = bulk.among("address", sorted(addresses))
    return _read(condition, [listed], locking=True)


def create(addresses: Iterable[int]) -> dict[int, State]:
    """Adds the rows that are missing, and locks them all."""
    addresses, blank = sorted(addresses), _encode(State()).decode()
    bulk.insert(Radio, _COLUMNS, [(address, None, None, blank) for address in addresses])
    return lock(addresses)


def save(states: Mapping[int, State], due: Mapping[int, float | None]) -> None:
    """Writes locked rows, and publishes them once the transaction has committed."""
    rows = []
    for address in sorted(states):
        state = states[address]
        state.version += 1
        rows.append((address, state.heard_at, due[address], _encode(state).decode()))
    if rows:
        bulk.insert(Radio, _COLUMNS, rows, _REPLACE)
        publish_on_commit("states", f"[{','.join([f'[{row[0]},{row[3]}]' for row in rows])}]")
