"""The spool is an SQLite file that holds what the links receive until the database has stored it."""

from gateway.spool.opening import open_orphans, open_own
from gateway.spool.rows import Item
from gateway.spool.spool import WAIT_FOR_BACKLOG_S, Batch, Spool, SpoolError, SpoolFull

__all__ = ["WAIT_FOR_BACKLOG_S", "Batch", "Item", "Spool", "SpoolError", "SpoolFull", "open_orphans", "open_own"]
