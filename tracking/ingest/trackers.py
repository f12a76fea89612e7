"""Prepares the reports of phones and cellular trackers for storing."""

from collections.abc import Iterable, Mapping, Sequence

from tracking.domain import device
from tracking.domain.report import Report
from tracking.domain.state import State
from tracking.models import labels


def label_new(senders: Iterable[int], states: Mapping[int, State]) -> None:
    """Stores the written id of each tracker that is new, since its address is only a hash of that id."""
    labels.remember(address for address in senders if address in states and states[address].device is None)


def complete_inputs(reports: Sequence[Report], states: Mapping[int, State]) -> None:
    """Fills in the inputs that each report leaves out, since a tracker may send only those that changed."""
    latest = {
        address: (state.inputs[0], state.lines or 0, state.known_lines)
        for address, state in states.items()
        if state.device and state.inputs
    }
    for report in reports:
        if report.extras and report.inputs is not None:
            at, lines, known_lines = latest.get(report.address, (report.at, 0, 0))
            device.complete_inputs(report, at, lines, known_lines)
            if report.at >= at:
                latest[report.address] = report.at, report.inputs, report.known_lines
