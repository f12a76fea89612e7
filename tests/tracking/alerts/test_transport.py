"""What really became of a message, with real receivers."""

import socket
import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.harness.receivers import Webhook
from tests.harness.services import spare_port
from tests.harness.waiting import until
from tracking.alerts.transport import plain, sending, urls

TEXT = sending.Text("Truck: Panic", "Truck: Panic\nDI3: on.", "failure")


def mqtt_url(broker, **changes):
    given = {"server": "127.0.0.1", "port": str(broker.port), "user": broker.USER, "password": broker.PASSWORD}
    return plain.SERVICES["mqtt"].write(given | {"tls": "", "topic": "fleet/alerts"} | changes)


def test_a_receiver_that_takes_five_seconds_has_taken_it(webhook):
    webhook.delay_s = 5
    assert sending.send(webhook.url, TEXT) == sending.Outcome()


def test_a_mail_server_that_does_not_confirm_may_have_it(mailbox):
    mailbox.delay_s = 3
    assert sending.send(f"{mailbox.url}&cto=1", TEXT).unanswered


def test_a_receiver_that_hangs_up_may_have_it_and_one_that_is_down_has_not(own):
    server = own(socket.create_server(("127.0.0.1", 0)))

    def hang_up():
        with server.accept()[0] as connection:
            connection.recv(65_536)

    threading.Thread(target=hang_up, daemon=True).start()
    outcomes = [sending.send(f"json://127.0.0.1:{port}/", TEXT) for port in (server.getsockname()[1], spare_port())]
    assert [(bool(outcome.error), outcome.unanswered) for outcome in outcomes] == [(True, True), (True, False)]


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
@pytest.mark.parametrize("url", ["json://HOST/hook", "form://HOST/hook?method=get", "json://HOST/hook?optional=yes"])
def test_a_redirect_to_a_login_page_is_a_failure(webhook, status, url):
    webhook.status, webhook.headers = status, {"Location": "/login"}
    error = sending.send(url.replace("HOST", f"127.0.0.1:{webhook.server_port}"), TEXT).error
    assert f"redirects ({status}) to http://127.0.0.1/login" in error


def test_a_receiver_that_has_moved_is_followed_if_the_message_goes_along(own, webhook):
    new = own(Webhook())
    webhook.headers = {"Location": f"http://127.0.0.1:{new.server_port}/hook/"}
    for webhook.status, delivered in [(301, False), (308, True)]:
        assert (not sending.send(webhook.url, TEXT).error, len(new.messages)) == (delivered, delivered)


def test_a_service_that_confirms_by_a_redirect_can_be_allowed_to(webhook):
    webhook.status, webhook.headers = 302, {"Location": "/login"}
    assert sending.send(f"{webhook.url}?redirect=yes", TEXT).error == ""


def test_mqtt_delivers_the_heading_once_and_leaves_nothing_open(broker, many_descriptors):
    threads = threading.active_count()
    assert sending.send(mqtt_url(broker), TEXT) == sending.Outcome()
    assert until(lambda: broker.messages) == [("fleet/alerts", "Truck: Panic\nDI3: on.")]
    assert threading.active_count() <= threads


@pytest.mark.parametrize(
    ("changes", "options", "error"),
    [
        ({"password": "wrong"}, "", "refused the connection: Not authorized"),
        ({"password": "wrong"}, "?qos=0", "refused the connection: Not authorized"),
        ({"user": "", "password": ""}, "", "refused the connection: Not authorized"),
        ({"topic": "other"}, "?version=5", "refused the message: Not authorized"),
        ({"tls": "on"}, "", "The server closed the connection."),
    ],
)
def test_a_broker_that_refuses_is_a_failure(broker, changes, options, error):
    assert error in sending.send(mqtt_url(broker, **changes) + options, TEXT).error


def test_a_port_that_is_no_broker_is_a_failure(own):
    mute = own(socket.create_server(("127.0.0.1", 0)))
    assert "did not answer in time" in sending.send(f"mqtt://127.0.0.1:{mute.getsockname()[1]}/a?rto=0.5", TEXT).error


@given(st.text(st.characters(min_codepoint=32, exclude_categories=["Cs", "Cc"]), min_size=1) | st.just("a%41+ %2F"))
def test_a_password_reaches_its_service_as_it_was_typed(password):
    common = {"server": "mail.example.org", "port": "", "user": "duty@example.org", "password": password}
    for name, own_fields in {
        "mail": {"security": "starttls", "sender": "a+b@example.org", "to": "c+d@example.org,e@example.org"},
        "mqtt": {"tls": "on", "topic": "fleet/žďár"},
        "webhook": {"address": "https://example.org:8443/a/b?key=1%202", "encoding": "json"},
    }.items():
        service = plain.SERVICES[name]
        fields = {field: (common | own_fields)[field] for field in (*service.required, *service.optional)}
        found = urls.service(url := service.write(fields))
        assert (found.user, found.password, plain.read(url)) == ("duty@example.org", password, (name, fields))


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("mailtos://duty:s3cret@mail.example.org:587?to=a@example.org", "mailtos://mail.example.org:587/•••"),
        ("json://10.0.0.5/hook/s3cret?+Authorization=s3cret", "json://10.0.0.5/•••"),
        ("tgram://123456789:s3cretAAAAAAAAAAAAAAAAAAAAAAAAAAAAA/42", "tgram://•••"),
        ("json://admin:p@ssw0rd/x@h.example/hook", "json://•••"),
        ("ntfy://s3cret", "ntfy://•••"),
        ("pover://s3cretuser@s3crettoken", "pover://•••"),
    ],
)
def test_secrets_are_masked(url, shown):
    assert urls.masked(url) == shown


def test_the_real_error_is_shown_without_the_secrets():
    error = sending.send(f"json://duty:pa%24%24word@127.0.0.1:{spare_port()}/s3cret", TEXT).error
    assert "Connection refused" in error
    assert not any(secret in error for secret in ("s3cret", "pa$$word", "pa%24%24word"))
