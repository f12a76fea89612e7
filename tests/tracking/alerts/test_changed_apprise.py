"""Messages still go out with a release of Apprise whose insides differ."""

import smtplib
import sys

import pytest
import requests

from tests.harness.renamed import copy_with_rename
from tests.harness.waiting import until
from tests.tracking.alerts.test_transport import TEXT, mqtt_url
from tracking.alerts.transport import apprise_internals, plain, sending


def loaded_modules():
    return [name for name in sys.modules if name.partition(".")[0] == "apprise"]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Makes the copy in `tmp_path` the Apprise that gets imported."""
    original = {}

    def install():
        for plugin in (tmp_path / "apprise/plugins").glob("*.py"):  # the others only take time to load
            if plugin.stem not in ("__init__", "base", "custom_json", "mqtt"):
                plugin.unlink()
        original.update({name: sys.modules.pop(name) for name in loaded_modules()})
        monkeypatch.syspath_prepend(tmp_path)
        apprise_internals.working_features.cache_clear()

    yield install
    for name in loaded_modules():
        del sys.modules[name]
    sys.modules.update(original)
    apprise_internals.working_features.cache_clear()


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.name == apprise_internals.__name__]


def webhook_url(webhook):
    fields = {"address": f"http://127.0.0.1:{webhook.server_port}/hook?a=b", "encoding": "json", "user": ""}
    return plain.SERVICES["webhook"].write(fields)


def mail_url(mailbox):
    fields = {"server": "127.0.0.1", "port": str(mailbox.port), "security": "insecure"}
    return plain.SERVICES["mail"].write(fields | {"sender": "fleet@example.org", "to": "duty@example.org"})


@pytest.mark.parametrize(
    ("name", "loss"),
    [
        *((name, "") for name in ("_delivery_tracker", "_delivery_index", "_PIECE_DELIVERED", "NotifyEmail")),
        *((name, "") for name in ("is_delivered", "mark_delivered")),
        *((f"self.{name}", "mail's copies") for name in ("targets", "cc", "bcc", "names")),
        *((f"self.{name}", "webhook's path") for name in ("fullpath", "params")),
        *((f"self.{name}", "MQTT") for name in ("topics", "qos", "mqtt_protocol", "client_id", "retain")),
        *((f"self.{name}", "MQTT") for name in ("session", "ca_certs")),
    ],
)
def test_a_renamed_name_stops_no_message(tmp_path, install, caplog, request, webhook, mailbox, name, loss):
    copy_with_rename("apprise", name, tmp_path)
    install()
    assert [sending.send(url, TEXT).error for url in (webhook_url(webhook), mail_url(mailbox))] == ["", ""]
    assert (webhook.titles, mailbox.recipients) == ([TEXT.title], ["duty@example.org"])
    assert [loss in line for line in warnings(caplog)] == [True] * bool(loss)
    if loss == "MQTT":
        broker = request.getfixturevalue("broker")
        assert sending.send(mqtt_url(broker), TEXT).error == ""
        assert until(lambda: broker.messages) == [("fleet/alerts", TEXT.body)]


def test_a_plugin_whose_responses_cannot_be_watched_sends_and_follows_no_redirect(tmp_path, install, caplog, webhook):
    copy_with_rename("apprise", "requests", tmp_path, only="custom_json.py")
    plugin = tmp_path / "apprise/plugins/custom_json.py"
    plugin.write_text(plugin.read_text().replace("import requestsRenamed", "import requests as requestsRenamed"))
    install()
    assert (sending.send(webhook.url, TEXT).error, webhook.titles) == ("", [TEXT.title])
    webhook.status, webhook.headers = 302, {"Location": "/login"}
    assert ("302" in sending.send(webhook.url, TEXT).error, webhook.fetched) == (True, [])
    assert ["Retry-After" in line for line in warnings(caplog)] == [True]


def test_the_installed_apprise_has_every_feature_and_other_code_is_left_alone(caplog, webhook, mailbox):
    apprise_internals.working_features.cache_clear()
    assert [sending.send(url, TEXT).error for url in (webhook.url, mailbox.url)] == ["", ""]
    assert warnings(caplog) == []
    used = (requests.adapters.HTTPAdapter.send, requests.post, requests.Session.send, smtplib.SMTP.data)
    assert [each.__module__ for each in used] == ["requests.adapters", "requests.api", "requests.sessions", "smtplib"]
