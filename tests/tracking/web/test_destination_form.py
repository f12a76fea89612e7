import pytest

from tests.harness.waiting import until
from tracking.alerts.transport import urls
from tracking.models import Destination

COMMON = {"name": "Duty", "enabled": "on", "language": "en", "min_severity": "info", "escalate_after_s": 600}
MAIL = {
    "service": "mail",
    "server": "127.0.0.1",
    "security": "insecure",
    "sender": "fleet@example.org",
    "to": "a@example.org",
}


def add_and_test(admin, **fields):
    return admin.post("/admin/destinations/add", COMMON | fields | {"test": ""}, follow=True)


def save_as_shown(admin, page, **changes):
    shown = {field.name: field.value() for field in page.context["form"] if field.value() not in (None, False)}
    return admin.post(f"/admin/destinations/{Destination.objects.get().pk}", shown | changes)


def test_mail(admin, mailbox):
    page = add_and_test(admin, **MAIL | {"port": mailbox.port, "to": "a+b@example.org; c@example.org"})
    assert "The test message was sent" in page.text
    assert mailbox.recipients == ["a+b@example.org", "c@example.org"]


@pytest.mark.parametrize("encoding", ["json", "form"])
def test_a_webhook_keeps_its_query_and_hides_its_path(admin, webhook, encoding):
    address = f"http://127.0.0.1:{webhook.server_port}/s3cret?key=a%20b&format=x"
    page = add_and_test(admin, service="webhook", address=address, encoding=encoding, user="u", password="p")
    [(path, headers)] = webhook.requests
    assert (path, headers["Authorization"]) == ("/s3cret?key=a+b&format=x", "Basic dTpw")
    assert (webhook.titles, "s3cret" in page.text) == (["Morsefleet test"], False)
    before = Destination.objects.get().url
    assert save_as_shown(admin, page).status_code == 302
    assert Destination.objects.get().url == before


def test_mqtt_keeps_its_hidden_password_but_not_for_another_server(admin, broker):
    login = {"user": broker.USER, "password": broker.PASSWORD}
    page = add_and_test(admin, service="mqtt", server="127.0.0.1", port=broker.port, topic="fleet/alerts", **login)
    assert until(lambda: broker.messages)[0][1].startswith("Morsefleet test")
    assert "p@ss" not in page.text
    assert save_as_shown(admin, page, topic="fleet/other").status_code == 302
    service = urls.service(Destination.objects.get().url)
    assert (service.topics, service.password) == (["fleet/other"], broker.PASSWORD)
    assert "type this again" in save_as_shown(admin, page, server="localhost").text


def test_telegram(admin):
    token = "123456789:AAHs3cret_-AAAAAAAAAAAAAAAAAAAAAAAAA"
    admin.post("/admin/destinations/add", COMMON | {"service": "telegram", "token": token, "chat": "-1001234"})
    page = admin.get(f"/admin/destinations/{Destination.objects.get().pk}")
    assert ("s3cret" in page.text, "-1001234" in page.text) == (False, True)
    save_as_shown(admin, page, chat="@duty")
    service = urls.service(Destination.objects.get().url)
    assert (service.bot_token, service.targets) == (token, [("@duty", None)])


def test_a_url_that_says_more_than_the_plain_fields_stays_a_url(admin):
    url = "mailtos://duty:s3cret@mail.example.org?to=a@example.org&cc=b@example.org"
    admin.post("/admin/destinations/add", COMMON | {"url": url})
    page = admin.get(f"/admin/destinations/{Destination.objects.get().pk}")
    assert (page.context["form"]["service"].value(), "s3cret" in page.text) == ("url", False)
    assert save_as_shown(admin, page).status_code == 302
    assert Destination.objects.get().url == url


@pytest.mark.parametrize(
    ("fields", "errors"),
    [
        (MAIL | {"to": "a@example.org, b"}, {"to": "“b” is not an e-mail address"}),
        (MAIL | {"server": "smtp://mail:25"}, {"server": "A name or an IP address alone"}),
        (MAIL | {"sender": "", "topic": "#"}, {"sender": "required"}),
        (MAIL | {"password": "p"}, {"user": "needs a user name"}),
        ({"service": "webhook", "encoding": "json", "address": "example.org/hook"}, {"address": "must start with"}),
        ({"service": "webhook", "encoding": "json", "address": "http://a:b/"}, {"address": "must start with"}),
        ({"service": "mqtt", "server": "a", "topic": "fleet/#"}, {"topic": "no spaces or wildcards"}),
        ({"service": "telegram", "token": "abc", "chat": "x y"}, {"token": "BotFather", "chat": "A number"}),
        ({"service": "url", "url": "https://example.org/hook"}, {"url": "json://"}),
        ({"service": "url"}, {"url": "required"}),
    ],
)
def test_a_mistake_is_named_at_its_field(admin, fields, errors):
    found = admin.post("/admin/destinations/add", COMMON | fields).context["form"].errors
    assert found.keys() == errors.keys()
    assert all(text in found[name][0] for name, text in errors.items())


@pytest.mark.parametrize(
    "odd", ["o'brien@example.org", "root@localhost", "+420777123456@sms.example.org", "a%41@example.org"]
)
def test_every_recipient_that_the_form_takes_gets_the_mail(admin, mailbox, odd):
    add_and_test(admin, **MAIL | {"port": mailbox.port, "to": f"{odd}, duty@příklad.cz"})
    assert mailbox.recipients == [odd, "duty@xn--pklad-zsa96e.cz"]


@pytest.mark.parametrize("path", ["/a%2Fb/", "/a//b;c=1", "/h?k=a%2541", "/h?to=1&to=%2B2", "/h?k=a%3Bb"])
def test_a_webhook_is_posted_at_the_address_that_was_typed(admin, webhook, path):
    add_and_test(admin, service="webhook", address=f"http://127.0.0.1:{webhook.server_port}{path}", encoding="json")
    assert webhook.requests[0][0] == path


@pytest.mark.parametrize("topic", ["fleet/alerts/", "fleet//a", "fleet/žďár", "fleet/a%41"])
def test_an_mqtt_topic_is_kept_as_typed(admin, topic):
    admin.post("/admin/destinations/add", COMMON | {"service": "mqtt", "server": "127.0.0.1", "topic": topic})
    assert urls.service(Destination.objects.get().url).topics == [topic]
