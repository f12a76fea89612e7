"""Loads a modem's monitoring log into history. The import is idempotent, and notifies nobody."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date, tzinfo

from gateway.protocol.monitoring import Entry, Skipped, read_log
from gateway.protocol.payload import decode
from gateway.protocol.refusal import Refused
from tracking.domain.report import Report
from tracking.domain.timing import date_report
from tracking.ingest.pipeline import ingest_past

_BATCH = 2_000  # small, so that a running gateway does not wait long for the database
_EXAMPLES = 3  # of skipped lines, for each reason


@dataclass
class Summary:
    stored: int = 0
    repeats: int = 0
    skipped: defaultdict[str, int] = field(default_factory=lambda: defaultdict(int))
    examples: defaultdict[str, list[Skipped]] = field(default_factory=lambda: defaultdict(list))

    def skip(self, skipped: Skipped) -> None:
        self.skipped[skipped.reason] += 1
        if len(self.examples[skipped.reason]) < _EXAMPLES:
            self.examples[skipped.reason].append(skipped)

    def store(self, reports: list[Report]) -> None:
        outcome = ingest_past(reports)
        self.stored += outcome.stored
        self.repeats += outcome.repeats


def _report(entry: Entry, now: float) -> Report:
    if entry.at > now + 120:
        raise Refused("in the future", "check --date and --tz")
    report = decode(entry.payload)
    report.address = entry.address
    date_report(report, entry.at)
    return report


def import_log(lines: Iterable[str], day: date, zone: tzinfo, now: float) -> Summary:
    summary = Summary()
    batch = []
    for entry in read_log(lines, day, zone):
        if isinstance(entry, Skipped):
            summary.skip(entry)
            continue
        try:
            batch.append(_report(entry, now))
        except Refused as why:
            summary.skip(Skipped(entry.line, why.reason, why.detail))
        if len(batch) == _BATCH:
            summary.store(batch)
            batch = []
    summary.store(batch)
    return summary
