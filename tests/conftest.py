import gc
import os
import random
import resource
import shutil
import time
from contextlib import ExitStack, closing
from datetime import UTC, datetime

import pytest
import time_machine
from django.test import Client
from django.utils import translation
from filelock import FileLock
from hypothesis import HealthCheck
from hypothesis import settings as hypothesis

from tests.harness.air import Air
from tests.harness.receivers import Broker, Mailbox, Webhook
from tests.harness.services import Postgres, Redis
from tests.harness.site import PASSWORD, Site
from tests.harness.streets import write as write_town
from tests.simulation.clocks import Clocks
from tracking import clock as site_clock
from tracking.domain.timing import DAY_S
from tracking.fleet import roster
from tracking.history import columns, open_days
from tracking.models import User
from tracking.places import loaded, naming, valhalla

hypothesis.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
hypothesis.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail a test that would be skipped")
    parser.addoption("--seeds", default="1-40", help="of the simulation: one, or the first and the last, as in 1-2000")
    parser.addoption("--shard", default="1/1", help="run one of several equal shares of the tests, as in 2/3")


def pytest_generate_tests(metafunc):
    if "seed" in metafunc.fixturenames and "simulation" in metafunc.definition.path.parts:
        first, _, last = metafunc.config.getoption("--seeds").partition("-")
        metafunc.parametrize("seed", range(int(first), int(last or first) + 1))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    if report.skipped and item.config.getoption("--no-skips"):
        report.outcome, report.longrepr = "failed", f"skipped, with --no-skips: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    for item in items:
        uses_database = "db" in item.fixturenames or item.get_closest_marker("django_db")
        if uses_database and not item.get_closest_marker("sqlite_only"):
            item.add_marker("database")
        if "browser" in item.fixturenames:  # One worker takes the whole module, and starts Chromium once.
            item.add_marker(pytest.mark.xdist_group(item.path.stem))
    yield  # pytest-django sorts the tests, and -k and -m select among them.
    shard, shards = map(int, config.getoption("--shard").split("/"))
    items[:] = sorted(items[shard - 1 :: shards], key=_longest_first)


def _longest_first(item):
    """Returns a sort key that keeps the processor busy until the workers finish together.

    The fault tests mostly wait, so they run beside the PostgreSQL shards. The quick tests are left for the end.
    """
    if item.get_closest_marker("starts_first"):
        return 0
    starts_processes = {"site", "postgres"} & set(item.fixturenames) or hasattr(item.module, "Site")
    if not starts_processes or item.get_closest_marker("database"):
        return 3
    return 1 if item.path.parent.name == "faults" else 2


def pytest_collection_finish():
    """Spares the garbage collector from walking all the imported modules again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(autouse=True)
def english():
    translation.activate("en")


@pytest.fixture(autouse=True)
def nothing_in_memory():
    """Each test's database begins with the same ids and versions."""
    open_days.forget_all()


@pytest.fixture(autouse=True)
def steady_clock():
    """In this process, moving the wall clock is time passing. `server_clocks` is for a wall clock that steps."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(site_clock, "uptime", lambda: time.time())
        site_clock.start_at(time.time(), 0, 0)
        yield


@pytest.fixture
def server_clocks(clock, monkeypatch):
    clocks = Clocks(clock)
    monkeypatch.setattr(site_clock, "uptime", clocks.uptime)
    site_clock.start_at(clocks.now, 0, 0)
    return clocks


@pytest.fixture
def simulated(server_clocks, monkeypatch, settings, tmp_path):
    """`simulated(seed)` is a site of the simulation, or with `kinds` one that has just those devices."""
    from tests.simulation.world import World

    settings.DATA_DIR, settings.BACKUP_DIR, settings.DISK_LOW_BYTES = tmp_path, tmp_path / "backups", 0
    monkeypatch.setattr(time, "monotonic", server_clocks.uptime)
    with ExitStack() as stack:

        def make(seed=0, kinds=None):
            world = World(random.Random(seed), server_clocks, monkeypatch, kinds)
            stack.callback(lambda: world.server.kill())
            return world

        yield make


@pytest.fixture
def own():
    """`own(thing)` closes it when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def clock():
    with time_machine.travel(datetime(2026, 6, 10, 10, tzinfo=UTC), tick=False) as traveller:
        yield traveller


@pytest.fixture
def air(db, clock, monkeypatch):
    # Revisions come from the clock, and every test starts it at the same instant.
    monkeypatch.setattr(roster.Roster, "_latest", None)
    roster._zone_index.cache_clear()
    naming._zones_as_of.cache_clear()
    return Air(clock)


@pytest.fixture
def days_read_whole(monkeypatch):
    """Reads an unsealed day with one query, not eight. It is for slow tests that read weeks of history many times."""
    monkeypatch.setattr(columns, "_CHUNK_S", DAY_S)


@pytest.fixture
def login(db):
    def client_of(role, name=None, groups=(), **fields):
        user = User(username=name or role, role=role, **fields)
        user.set_password(PASSWORD)
        user.save()
        user.groups.set(groups)
        client = Client()
        client.force_login(user, "django.contrib.auth.backends.ModelBackend")
        client.user = user
        return client

    return client_of


@pytest.fixture
def admin(air, login):
    return login("admin")


@pytest.fixture
def webhook(own):
    return own(Webhook())


@pytest.fixture
def mailbox(own):
    return own(Mailbox())


@pytest.fixture
def broker(own):
    return own(Broker())


@pytest.fixture
def many_descriptors():
    """The next file or socket gets a number that `select.select` cannot take."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2048), hard))
    held = [os.open(os.devnull, os.O_RDONLY) for _ in range(1100)]
    yield
    for descriptor in held:
        os.close(descriptor)


@pytest.fixture(scope="session")
def shared_folder(tmp_path_factory):
    """The temporary folder of the whole run, which holds each worker's own."""
    base = tmp_path_factory.getbasetemp()
    return base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base


@pytest.fixture(scope="session")
def made_once(shared_folder, tmp_path_factory):
    """`made_once(name, prepare)` returns the folder of a site that `prepare(site)` has set up, once for all workers."""

    def folder_of(name, prepare):
        with FileLock(shared_folder / f"{name}.lock"):
            if not (shared_folder / name).exists():
                with closing(Site(tmp_path_factory.mktemp(name))) as site:
                    prepare(site)
                site.folder.rename(shared_folder / name)
        return shared_folder / name

    return folder_of


@pytest.fixture(scope="session")
def installed(made_once):
    """The folder of a site with an admin, whose API token is in the file `token`."""
    return made_once("installed", lambda site: (site.folder / "token").write_text(site.with_admin().token))


@pytest.fixture
def site(own, tmp_path, installed):
    """Installed and with an admin, but not started. A copy, since installing takes seconds."""
    return own(Site.copy_of(installed, tmp_path))


@pytest.fixture(scope="session")
def imported_streets(made_once):
    """The `maps` folder after importing the tests' town."""
    folder = made_once("streets", lambda site: site.run("import_map", write_town(site.folder / "town.osm.pbf")))
    return folder / "data/maps"


@pytest.fixture
def streets(imported_streets, settings, tmp_path):
    """That map, in this process."""
    settings.DATA_DIR = shutil.copytree(imported_streets, tmp_path / "own/maps").parent
    assert loaded.current()
    yield loaded.current()
    shutil.rmtree(settings.DATA_DIR)
    loaded.current()


@pytest.fixture
def routing():
    if not valhalla.is_installed():
        pytest.skip("needs Valhalla: Python 3.12 or later, and the maps extra")
    yield
    valhalla.for_routes.close()
    valhalla.for_matching.close()


@pytest.fixture
def postgres(own):
    return own(Postgres())


@pytest.fixture
def redis(own):
    return own(Redis())
