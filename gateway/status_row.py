"""Writes a gateway's `Gateway` row, which changes every second, in as few pages as it can.

The samples make up most of the row, so they are written only when `Tally` has some worth writing. SQLite still rewrites
a whole row whose length has changed, and otherwise only the pages that differ. So the status is padded with spaces.
"""

import json
from typing import Any

from gateway.tally import Tally
from tracking.models import Gateway, bulk

_PADDED_TO = 256  # the status's length is a multiple of this
_UPDATE = f"UPDATE {Gateway._meta.db_table} SET beat_at = %s, ingested_to = %s, stopped = %s, status = %s WHERE id = %s"


def save(status: dict[str, Any], ingested_to: float, tally: Tally, *, whole: bool) -> None:
    """Writes the status, and also the samples if they are due, or if `whole` is set. Call it in a transaction."""
    row = Gateway.objects.filter(pk=status["id"])
    if whole or tally.has_samples_due() or not row.exists():
        Gateway(status["id"], status["at"], ingested_to, status["stopped"], status, tally.samples()).save()
    text = json.dumps(status)
    padded = text + " " * (-len(text) % _PADDED_TO)
    bulk.execute(_UPDATE, [status["at"], ingested_to, status["stopped"], padded, status["id"]])
