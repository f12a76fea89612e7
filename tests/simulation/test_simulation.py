import pytest

from tests.simulation import scenario

_LINES_OF_HISTORY = 40


@pytest.mark.django_db
def test_the_site_keeps_its_rules(seed, simulated):
    world = simulated(seed)
    try:
        scenario.play(world)
    except Exception as error:
        history = "\n".join(world.truth.history[-_LINES_OF_HISTORY:])
        error.add_note(f"Seed {seed}; to play it again: make simulate SEEDS={seed}\n{history}")
        raise
