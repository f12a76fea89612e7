"""The one way for pages, reports and feeds to read history.

A `HistoryReader` is made for whoever is asking: a user, the public, or nobody in particular with no restriction. All
that it returns is already fit for them to see, so a caller has nothing to remember. The readers in `tracking.history`
hide nothing, and import-linter keeps pages, reports and feeds from importing them.
"""

from tracking.history.use import Use
from tracking.reader.history_reader import HistoryReader
from tracking.reader.vehicle_history import LogbookEntry, Trip, VehicleHistory

__all__ = ["HistoryReader", "LogbookEntry", "Trip", "Use", "VehicleHistory"]
