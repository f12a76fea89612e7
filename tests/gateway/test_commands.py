import io
import json
import socket
import subprocess

import pytest
from django.core.management import CommandError, call_command
from filelock import FileLock

from tests.harness.datagrams import LOST, rec
from tests.harness.site import Site
from tracking.models import Alert, Delivery, Destination, Record


def output(*words):
    call_command(*map(str, words), stdout=(text := io.StringIO()))
    return text.getvalue()


def test_decode_takes_words_with_or_without_quotes():
    words = "064A 11BA 20A0 05BF F5E0 009A 3F00 1876"
    assert json.loads(output("decode", "--json", *words.split())) == json.loads(output("decode", "--json", words))
    assert [json.loads(line)["type"] for line in output("decode", "--json", "05", words).splitlines()] == [
        "lost",
        "basic",
    ]


def test_a_log_is_imported_once_and_tells_nobody(air, tmp_path):
    truck, log = air.vehicle(), tmp_path / "log.txt"
    air.rule(kind="input", input=0)
    Destination.objects.create(name="Duty", url="json://127.0.0.1:9/")
    payloads = [rec(1, air.now - 7200, inputs=1), LOST, b"\x02\x00"]
    lines = (
        f"10:00:0{n}.000| |690F80AA 690F8011|S OUT {len(p)}| 09 0user\n{p.hex()}\n" for n, p in enumerate(payloads)
    )
    log.write_text("".join(lines))
    first, second = (output("import_log", log, "--date", "2026-06-10") for _ in range(2))
    assert "Stored 2 datagrams; 0 were" in first
    assert "Skipped 1, obsolete type: line 5" in first
    assert "Stored 0 datagrams; 2 were" in second
    assert (Record.objects.count(), Alert.objects.count(), Delivery.objects.count()) == (2, 0, 0)
    assert air.state(truck).heard_at is None
    log.write_text("Dear colleague,")
    with pytest.raises(CommandError, match="is it a monitoring log"):
        output("import_log", log, "--date", "2026-06-10")


def test_a_mistake_gets_one_clear_line(site, own):
    taken = own(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
    mistakes = {
        "decode 06zz": "not hex",
        "adduser admin --role admin --password-stdin": "exists already",
        "adduser new --role king": "invalid choice",
        "token nobody": "no active user",
        "import_log missing.txt --date 2005-01-13": "cannot read missing.txt",
        "import_log missing.txt --date 13.1.2005": "not a date",
        "import_vehicles missing.csv": "cannot read missing.csv",
        "restore missing": "not a whole Morsefleet backup",
        f"simulate --to {site.link} --route missing.gpx": "cannot read missing.gpx",
        "serve --listen mas://0.0.0.0:8000": "from=",
        f"serve --http 127.0.0.1:{taken} --listen {site.link}": "already in use",
        "web": "MORSEFLEET_REDIS_URL",
        "gateway": "MORSEFLEET_REDIS_URL",
    }
    for command, cause in mistakes.items():
        [line] = site.run(*command.split(), ok=False).splitlines()
        assert cause in line


def test_a_command_waits_for_a_migration_under_way(site):
    forget = "UPDATE django_migrations SET app = '{}' WHERE name = '0002_clustered_tables'"
    with site.database() as database, FileLock(site.folder / "data/migrate.lock"):
        database.execute(forget.format("not yet"))
        command = site.spawn("token", "admin")
        with pytest.raises(subprocess.TimeoutExpired):
            command.wait(5)
        database.execute(forget.format("tracking"))
    assert command.wait(60) == 0


@pytest.mark.parametrize("setting", ["TIME_ZONE", "DATABASE_URL", "PUBLIC_URL", "REDIS_URL", "SPOOL_MAX_MB"])
def test_a_bad_setting_is_named(own, tmp_path, setting):
    [line] = own(Site(tmp_path, **{setting: "nonsense"})).run("check", ok=False).splitlines()
    assert f"MORSEFLEET_{setting}" in line


def test_a_name_that_the_terminal_cannot_show_is_escaped(site):
    (site.folder / "fleet.csv").write_text("name,address\nSypač,690F8011\n", encoding="utf-8")
    site.env |= {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    assert "Sypa\\u010d" in site.run("import_vehicles", "fleet.csv", "--dry-run")
