"""A gateway whose beat has waited for a lock on its table."""

import pytest

from tracking.alerts import deadlines
from tracking.models import Gateway


@pytest.fixture
def links_down(air):
    """`links_down(seconds)` lets them pass with no beat, has one worker look, and counts the alerts."""
    air.links = [{"id": 7, "name": "Modem", "broken_at": None, "traffic_at": air.now, "error": ""}]
    air.wait(1)
    last_beats = {}

    def after(seconds):
        air.clock.shift(seconds)
        deadlines.check_site(air.now, last_beats=last_beats)
        return len(air.alerts("link_down"))

    return after


def test_it_has_the_usual_time_to_beat_again_once_the_lock_is_lifted(links_down, monkeypatch):
    monkeypatch.setattr(Gateway, "_is_waited_for", lambda: True)
    assert links_down(30) == 0
    monkeypatch.setattr(Gateway, "_is_waited_for", lambda: False)
    assert [links_down(seconds) for seconds in (1, 18, 2)] == [0, 0, 1]


def test_a_beat_from_before_the_clock_was_put_back_excuses_nothing(air, links_down):
    assert links_down(1) == 0
    air.clock.shift(-3600)
    air.wait(1)
    assert links_down(21) == 1
