import random
import time

import pytest

from tests.simulation import scenario
from tests.simulation.clocks import Clocks
from tests.simulation.world import World

_LINES_OF_HISTORY = 40


@pytest.mark.django_db
def test_the_site_keeps_its_rules(seed, clock, monkeypatch, settings, tmp_path):
    settings.DATA_DIR, settings.BACKUP_DIR, settings.DISK_LOW_BYTES = tmp_path, tmp_path / "backups", 0
    clocks = Clocks(clock)
    with monkeypatch.context() as patch:
        patch.setattr(time, "monotonic", clocks.uptime)
        world = World(random.Random(seed), clocks, patch)
        try:
            scenario.play(world)
        except Exception as error:
            history = "\n".join(world.truth.history[-_LINES_OF_HISTORY:])
            error.add_note(f"Seed {seed}; to play it again: make simulate SEEDS={seed}\n{history}")
            raise
        finally:
            world.server.kill()
