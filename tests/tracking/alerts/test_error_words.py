"""The words in which common failures reach an admin. Each is provoked for real, on loopback."""

import errno
import socket
import ssl
import threading
from contextlib import closing, suppress
from email.utils import formatdate

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.harness.directories import BASE, Slapd, certify
from tests.harness.services import spare_port
from tests.tracking.alerts.test_transport import TEXT, mqtt_url
from tracking.administration.signon import ldap, oidc
from tracking.administration.signon.accounts import Unreachable
from tracking.alerts.transport import sending
from tracking.bus.feed_queue import Parcel, Position
from tracking.domain import failures
from tracking.feeds import senders
from tracking.models import Feed
from tracking.site.environment import SignOn

REFUSED = "Connection refused: nothing is listening at that address and port."
NO_NAME = "The server's name was not found. Check its spelling, and this machine's DNS."
TIMED_OUT = "The server did not answer in time."
UNTRUSTED = "The server's certificate is not trusted: self-signed certificate."
MAIL = "from=fleet@example.org&to=duty@example.org"


def feed_error(url):
    feed = Feed(url=url, secret="whsec_AAAA")
    position = Position(*[0] * len(Position.__struct_fields__))
    position.extras = None
    with closing(senders.open_sender(feed)) as sender, pytest.raises(senders.NotDelivered) as failure:
        sender.send(Parcel([position], []))
    return str(failure.value)


@pytest.fixture(params=["webhook", "mail", "mqtt", "webhook feed", "mqtt feed", "ldap", "oidc"])
def error_of(request, db, settings, monkeypatch):
    """Returns a function that tries HOST:PORT over TLS, in each of the ways that the product connects."""
    for module, name in [(senders, "ANSWER_S"), (senders, "CONNECT_S"), (ldap, "_WAIT_S"), (oidc, "_WAIT_S")]:
        monkeypatch.setattr(module, name, 1)
    monkeypatch.setattr("paho.mqtt.client.Client.connect.__defaults__", (1883, 1, "", 0, 3, None))  # its TLS timeout
    monkeypatch.setenv("NO_PROXY", "*")
    monkeypatch.setenv("no_proxy", "*")

    def sign_on_error(server):
        settings.SSO = SignOn(f"ldaps://{server}", BASE, oidc_issuer=f"https://{server}", oidc_client_id="fleet")
        with pytest.raises(Unreachable) as failure:
            ldap.look_up("eva") if request.param == "ldap" else oidc.begin("http://testserver/")
        return str(failure.value)

    def destination_error(url):
        return sending.send(f"{url}&rto=1&cto=1", TEXT).error

    return {
        "webhook": lambda server: destination_error(f"jsons://duty:s3cret@{server}/s3cret?a=b"),
        "mail": lambda server: destination_error(f"mailtos://duty:s3cret@{server}?mode=ssl&{MAIL}"),
        "mqtt": lambda server: destination_error(f"mqtts://duty:s3cret@{server}/s3cret?qos=1"),
        "webhook feed": lambda server: feed_error(f"https://duty:s3cret@{server}/s3cret"),
        "mqtt feed": lambda server: feed_error(f"mqtts://duty:s3cret@{server}/s3cret"),
    }.get(request.param, sign_on_error)


def test_a_closed_port(error_of):
    assert error_of(f"127.0.0.1:{spare_port()}") == REFUSED


def test_an_unknown_host(error_of, monkeypatch):
    def resolve(*_args, **_options):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", resolve)
    assert error_of("nowhere.example.org:1234") == NO_NAME


def test_a_server_that_never_answers(error_of, own):
    mute = own(socket.create_server(("127.0.0.1", 0)))
    assert error_of(f"127.0.0.1:{mute.getsockname()[1]}").startswith(TIMED_OUT)


def serve_once(own, handle):
    server = own(socket.create_server(("127.0.0.1", 0)))

    def serve():
        with suppress(OSError), server.accept()[0] as connection:
            handle(connection)

    threading.Thread(target=serve, daemon=True).start()
    return f"127.0.0.1:{server.getsockname()[1]}"


def test_a_certificate_that_nobody_vouches_for(error_of, own, tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certify(tmp_path), tmp_path / "key.pem")
    assert error_of(serve_once(own, lambda connection: context.wrap_socket(connection, True).close())) == UNTRUSTED


def test_a_port_without_tls(error_of, own):
    def greet(connection):
        connection.recv(65_536)
        connection.sendall(b"220 mail.example.org is ready\r\n")
        connection.recv(65_536)

    assert error_of(serve_once(own, greet)) == "The server does not speak TLS on that port."


@pytest.mark.parametrize(
    ("status", "words"),
    [
        (401, "The server answered HTTP 401 (Unauthorized). Check the login or the token."),
        (404, "The server answered HTTP 404 (Not Found). Check the URL's path."),
        (503, "The server answered HTTP 503 (Service Unavailable)."),
        (599, "The server answered HTTP 599."),
    ],
)
def test_an_http_error(db, webhook, status, words):
    webhook.status = status
    assert sending.send(webhook.url, TEXT).error == words
    assert feed_error(f"http://127.0.0.1:{webhook.server_port}/hook") == words


def test_what_a_service_objects_to_is_quoted_without_markup_or_secrets(webhook):
    webhook.status, webhook.body = 400, "<h1>Žádný chat</h1>\n<p>/hook/s3cret</p>".encode()
    error = sending.send(f"{webhook.url}/s3cret", TEXT).error
    assert error == "The server answered HTTP 400 (Bad Request). It said: Žádný chat /•••/•••"


def test_a_refused_recipient(mailbox):
    error = sending.send(f"{mailbox.url},gone@example.org", TEXT).error
    assert error == "The mail server refused gone@example.org: 550 No such user."


def test_a_mail_server_without_starttls(mailbox):
    error = sending.send(f"mailtos://127.0.0.1:{mailbox.port}?mode=starttls&{MAIL}", TEXT).error
    assert error == "The mail server does not offer the encryption or the login that was asked for."


def test_a_wrong_mail_password(request):
    options = {"authenticator": lambda *_: AuthResult(success=False, handled=False), "auth_require_tls": False}
    server = Controller(object(), "127.0.0.1", spare_port(), server_hostname="localhost", ready_timeout=30, **options)
    server.start()
    request.addfinalizer(server.stop)
    error = sending.send(f"mailto://127.0.0.1:{server.port}?user=duty&pass=s3cret&{MAIL}", TEXT).error
    assert error == "The mail server refused the user name or password: 535 5.7.8 Authentication credentials invalid."


def test_a_wrong_mqtt_password(db, broker):
    words = "The broker refused the connection: Not authorized. Check the user name and password."
    url = mqtt_url(broker, password="wrong")
    assert (sending.send(url, TEXT).error, feed_error(url)) == (words, words)


def test_a_directory_whose_starttls_certificate_is_not_trusted(own, tmp_path, settings):
    settings.SSO = SignOn(f"ldap://127.0.0.1:{own(Slapd(tmp_path / 'ldap')).port}", BASE)
    with pytest.raises(Unreachable) as failure:
        ldap.look_up("eva")
    assert str(failure.value) == UNTRUSTED


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.ENOSPC, "whatever", "/s3cret"), "No space left on device."),
        (RuntimeError(f"cannot open: [Errno {errno.EHOSTUNREACH}] whatever"), "No route to host."),
        (OSError(f"cannot set up a port: ({errno.EIO}, 'whatever')"), "Input/output error."),
        (KeyError("s3cret"), "An internal error occurred."),
        (RuntimeError(550, b"no"), "An internal error occurred."),
        (RuntimeError(), "An internal error occurred."),
        (ValueError("the file is damaged\nLINE 1"), "the file is damaged."),
    ],
)
def test_other_errors(error, words):
    assert failures.explain(error) == words


def test_a_dated_retry_after_is_measured_by_the_servers_own_clock(webhook, monkeypatch):
    webhook.status, webhook.headers = 429, {"Retry-After": formatdate(1_000_000_200, usegmt=True)}
    monkeypatch.setattr(webhook.RequestHandlerClass, "date_time_string", lambda _: formatdate(1e9, usegmt=True))
    assert sending.send(webhook.url, TEXT).retry_after_s == 200


def test_a_retry_skips_the_pieces_of_a_split_message_that_have_arrived(webhook):
    url = f"{webhook.url}?overflow=split"
    text = TEXT._replace(body="a" * 32_000 + " " + "b" * 32_000)
    webhook.status = lambda _path: 500 if webhook.attempts == 2 else 200
    first = sending.send(url, text)
    assert (bool(first.error), sending.send(url, text, reached=first.reached).error) == (True, "")
    assert [message["message"][-1] for message in webhook.messages] == ["a", "b"]
