"""A gateway's statistics for Diagnostics: counts by type and by refusal, and recent datagrams to inspect."""

import math
import threading
import time
from collections import Counter, OrderedDict, deque
from collections.abc import Sequence
from typing import Any

from gateway.protocol import decoders, trackers
from gateway.protocol.explain import explain
from gateway.protocol.refusal import Refused
from gateway.spool import Item
from tracking.domain.address import format_address, is_tracker

_TAIL = 50  # how many of the latest datagrams are kept
_REFUSALS = 100  # how many samples of refusals are kept
_SAMPLE_BYTES = 120
_TAIL_EVERY_S = 5  # how often a full tail is shown anew, if nothing else has happened


class Tally:
    def __init__(self) -> None:
        self.traced: frozenset[int] = frozenset()  # the addresses that an admin is tracing in Diagnostics
        self._lock = threading.Lock()
        self._counts: dict[str, Counter[str]] = {"types": Counter(), "refusals": Counter(), "outcomes": Counter()}
        self._tail: deque[Item] = deque(maxlen=_TAIL)
        self._traces: deque[Item] = deque(maxlen=2 * _TAIL)
        self._refused: OrderedDict[tuple[str, int | None, str], dict[str, Any]] = OrderedDict()
        self._samples_due_at = math.inf  # on the monotonic clock
        self._sampled_at = -math.inf

    def refuse(
        self,
        why: Refused,
        at: float,
        link: int,
        raw: bytes,
        address: int | None = None,
        sender: str = "",
        count: int = 1,
    ) -> None:
        """Counts a refusal, and keeps the latest sample of each reason and source, so that a flood buries no other."""
        key = (why.reason, address, sender)
        with self._lock:
            self._counts["refusals"][why.reason] += count
            self._refused[key] = {
                "at": at,
                "link": link,
                "address": None if address is None else format_address(address),
                "sender": sender,
                "hex": raw[:_SAMPLE_BYTES].hex().upper(),
                "reason": why.reason,
                "detail": why.detail.encode(errors="replace").decode().replace("\0", ""),
                "count": self._refused.pop(key, {"count": 0})["count"] + count,
            }
            if len(self._refused) > _REFUSALS:
                self._refused.popitem(last=False)
            self._samples_due_at = -math.inf

    def ingested(self, items: Sequence[Item], stored: int, repeats: int) -> None:
        """Counts a stored batch. Its items come from one spool, so they are all from radios or all from trackers."""
        if is_tracker(items[0][2]):
            types = Counter([(address, b"") for _, _, address, _ in items])
        else:
            types = Counter({(0, first): n for first, n in Counter([item[3][:1] for item in items]).items()})
        with self._lock:
            for (address, first_byte), count in types.items():
                self._counts["types"][decoders.type_name(address, first_byte)] += count
            self._counts["outcomes"].update(stored=stored, repeated=repeats)
            is_routine = len(self._tail) == _TAIL and not self.traced
            due_at = self._sampled_at + _TAIL_EVERY_S if is_routine else -math.inf
            self._samples_due_at = min(self._samples_due_at, due_at)
            self._tail.extend(items[-_TAIL:])
            if self.traced:
                self._traces.extend(item for item in items if item[2] in self.traced)

    def counts(self) -> dict[str, dict[str, int]]:
        with self._lock:
            return {name: dict(counter) for name, counter in self._counts.items()}

    def has_samples_due(self) -> bool:
        """Returns True if the samples have changed since `samples` was called.

        Steady traffic counts only every few seconds. A refusal, a trace and the first datagrams count at once.
        """
        return time.monotonic() >= self._samples_due_at

    def samples(self) -> dict[str, Any]:
        with self._lock:
            self._samples_due_at = math.inf
            self._sampled_at = time.monotonic()
            items = sorted({*self._tail, *self._traces})
            refused = list(self._refused.values())
        return {"tail": [_sample(item) for item in items], "refused": refused}


def _sample(item: Item) -> dict[str, Any]:
    arrived, link, address, payload = item
    sample = {
        "at": arrived / 1e6,
        "link": link,
        "address": format_address(trackers.sender(payload) if is_tracker(address) else address),
        "hex": (trackers.body(payload) if is_tracker(address) else payload)[:_SAMPLE_BYTES].hex().upper(),
    }
    try:
        return sample | {"decoded": explain(payload, address)}
    except Exception as error:  # show the fault that kept the datagram from being stored
        return sample | {"reason": getattr(error, "reason", "set aside"), "detail": getattr(error, "detail", "")}
