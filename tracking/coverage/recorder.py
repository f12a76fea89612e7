"""Tracks which record numbers have arrived from each recorder, so that missing records can be reported.

The numbers are kept as runs. A radio's current run is in its state, and all earlier runs are rows of `RecorderRun`.
`completeness` divides them among the vehicles that have carried the radio.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from tracking.domain import runs
from tracking.domain.report import Report
from tracking.domain.runs import Run
from tracking.domain.state import State
from tracking.fleet import radios
from tracking.models import RecorderRun, bulk

_COLUMNS = ("address", "recorder", "first_no", "last_no")


class Recorder(NamedTuple):
    formatted_at: int  # A recorder is identified by the time at which it was formatted.
    runs: list[Run]

    @property
    def gaps(self) -> list[Run]:
        return runs.gaps(self.runs)


def note(reports: Sequence[Report], states: Mapping[int, State]) -> None:
    """Notes the record numbers of fresh reports.

    The next number in sequence only extends the run in the radio's state, which needs no query. A jump ahead begins a
    new run, and the old run goes to the table, as does any late number.
    """
    loose: defaultdict[tuple[int, int], list[Run]] = defaultdict(list)
    for report in reports:
        if report.no is None or report.recorder is None:
            continue
        state = states[report.address]
        recorder = report.recorder
        no = report.no
        run = state.run
        if run and run[0] == recorder and no == run[2] + 1:
            state.run = (recorder, run[1], no)
        elif run and (no <= run[2] if run[0] == recorder else report.at < state.stored_to):
            # The record is older than the current run: by its number, or by its time if it is from another recorder.
            loose[report.address, recorder].append((no, no))
        else:
            state.run = (recorder, no, no)
            if run:
                loose[report.address, run[0]].append(run[1:])
    if loose:
        _merge(loose)


def _stored(addresses: Iterable[int]) -> defaultdict[tuple[int, int], list[Run]]:
    condition, listed = bulk.among("address", sorted(addresses))
    found = defaultdict(list)
    source = f"{RecorderRun._meta.db_table} WHERE {condition}"
    for address, recorder, first, last in bulk.select(", ".join(_COLUMNS), source, [listed]):
        found[address, recorder].append((first, last))
    return found


def _merge(loose: Mapping[tuple[int, int], list[Run]]) -> None:
    """Merges runs into the table. They are given by address and recorder."""
    stored = _stored({address for address, _ in loose})
    changed = []
    absorbed = []
    for key, new in loose.items():
        before = dict(stored[key])
        after = dict(runs.merge(stored[key] + new))
        changed += [(*key, first, last) for first, last in after.items() if before.get(first) != last]
        absorbed += [(*key, first) for first in before.keys() - after.keys()]
    for start in range(0, len(absorbed), 200):
        RecorderRun.objects.filter(pk__in=absorbed[start : start + 200]).delete()
    extend = "(address, recorder, first_no) DO UPDATE SET last_no = excluded.last_no"
    bulk.insert(RecorderRun, _COLUMNS, changed, extend)


def of_radios(addresses: Iterable[int]) -> dict[int, list[Recorder]]:
    """Returns each radio's recorders: the current recorder first, and then the others from the latest back."""
    current = {address: state.run for address, state in radios.read(addresses).items() if state.run}
    stored = _stored(current)
    for address, (recorder, first, last) in current.items():
        stored[address, recorder].append((first, last))
    found = defaultdict(list)
    for address, recorder in sorted(stored, key=lambda key: (key[1] == current[key[0]][0], key[1]), reverse=True):
        found[address].append(Recorder(recorder, runs.merge(stored[address, recorder])))
    return dict(found)
