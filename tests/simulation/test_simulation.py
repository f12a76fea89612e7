import pytest

from tests.simulation import scenario
from tracking.ingest import tails
from tracking.models import bulk

_LINES_OF_HISTORY = 40


@pytest.mark.django_db
def test_the_site_keeps_its_rules(seed, simulated, monkeypatch):
    if seed % 2 and not bulk.on_postgres():  # These seeds' batches go to the tails, as a large fleet's do.
        monkeypatch.setattr(tails, "pay_off", lambda *batch: True)
    world = simulated(seed)
    try:
        scenario.play(world)
    except Exception as error:
        history = "\n".join(world.truth.history[-_LINES_OF_HISTORY:])
        error.add_note(f"Seed {seed}; to play it again: make simulate SEEDS={seed}\n{history}")
        raise
