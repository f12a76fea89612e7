"""The delivery log beside services that take a message and do not say so, and a clock that is put back."""

import socketserver
import threading
import time

import pytest

from tests.harness.datagrams import basic
from tracking.alerts import handling
from tracking.models import Alert, Delivery, Destination


@pytest.fixture
def truck(air):
    air.rule("Panic", kind="input", input=0)
    return air.vehicle(in_service=False)


class Scripted(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, talk):
        self.taken = 0

        class Handler(socketserver.StreamRequestHandler):
            def handle(self):
                talk(self.server, self.rfile, self.wfile)

        super().__init__(("127.0.0.1", 0), Handler)
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def close(self):
        self.shutdown()
        self.server_close()


def take_request(server, read):
    length = 0
    while line := read.readline().strip():
        if line.lower().startswith(b"content-length"):
            length = int(line.split(b":")[1])
    read.read(length)
    server.taken += 1


def http_200_then_bad_gzip(server, read, write):
    take_request(server, read)
    write.write(b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 2\r\n\r\nok")


def http_200_then_slow_body(server, read, write):
    take_request(server, read)
    write.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n")
    time.sleep(1)


def smtp_hangs_up_after_data(server, read, write):
    write.write(b"220 x\r\n")
    while line := read.readline():
        if line.upper().startswith(b"DATA"):
            write.write(b"354 go\r\n")
            while read.readline() not in (b".\r\n", b""):
                pass
            server.taken += 1
            return
        write.write(b"250 ok\r\n")


def smtp_stalls_at_rcpt(server, read, write):
    write.write(b"220 x\r\n")
    while line := read.readline():
        if line.upper().startswith(b"RCPT"):
            time.sleep(1)
            return
        write.write(b"250 ok\r\n")


def mqtt_slow_puback(server, read, write):
    read.read1(4096)
    write.write(b"\x20\x02\x00\x00")
    if read.read1(4096)[0] >> 4 == 3:
        server.taken += 1
    time.sleep(1)


MAIL = "mailto://127.0.0.1:{}?from=a@example.org&to=b@example.org&cto=0.3"


@pytest.mark.parametrize(
    ("talk", "url"),
    [
        (http_200_then_slow_body, "json://127.0.0.1:{}/hook?rto=0.3"),
        (http_200_then_bad_gzip, "json://127.0.0.1:{}/hook"),
        (smtp_hangs_up_after_data, MAIL),
        (mqtt_slow_puback, "mqtt://127.0.0.1:{}/fleet/alerts?rto=0.3"),
    ],
    ids=["http", "gzip", "smtp", "mqtt"],
)
def test_a_message_that_was_handed_over_is_not_repeated_after_acknowledgement(air, admin, own, truck, talk, url):
    server = own(Scripted(talk))
    Destination.objects.create(name="Duty", url=url.format(server.port))
    air.send(truck, basic(inputs=1))
    air.deliver()
    assert server.taken == 1
    handling.acknowledge(Alert.objects.all(), admin.user)
    for _ in range(6):
        air.wait(61)
        air.deliver()
    assert server.taken == 1, Delivery.objects.first().error


def test_one_refusal_does_not_make_a_slow_receiver_get_the_panic_for_ever(air, admin, webhook, truck):
    Destination.objects.create(name="Duty", url=webhook.url + "?rto=0.2")
    webhook.status = 503
    air.send(truck, basic(inputs=1))
    air.deliver()
    webhook.status, webhook.delay_s = 200, 0.6
    air.wait(5)
    air.deliver()
    assert len(webhook.messages) == 1
    handling.acknowledge(Alert.objects.all(), admin.user)
    for _ in range(6):
        air.wait(901)
        air.deliver()
    assert len(webhook.messages) == 1


def test_mail_that_never_got_past_rcpt_is_not_logged_as_sent(air, admin, own, truck):
    Destination.objects.create(name="Duty", url=MAIL.format(own(Scripted(smtp_stalls_at_rcpt)).port))
    air.send(truck, basic(inputs=1))
    air.deliver()
    handling.acknowledge(Alert.objects.all(), admin.user)
    air.wait(61)
    air.deliver()
    assert Delivery.objects.get().get_status_display() == "Waiting"


def test_a_slow_receiver_that_got_the_panic_gets_its_recovery(air, admin, webhook, truck):
    Destination.objects.create(name="Duty", url=webhook.url + "?rto=0.2")
    webhook.delay_s = 0.6
    air.send(truck, basic(inputs=1))
    air.deliver()
    webhook.delay_s = 0
    handling.acknowledge(Alert.objects.all(), admin.user)
    air.wait(20)
    air.deliver()
    air.send(truck, basic(inputs=0))
    air.wait(20)
    air.deliver()
    assert webhook.titles == ["Truck: Panic", "Cleared: Truck: Panic"]


def test_mail_to_twenty_is_one_message_a_second(air, mailbox, truck):
    to = ",".join(f"p{n}@example.org" for n in range(20))
    Destination.objects.create(name="Mail", url=mailbox.url.replace("duty@example.org", to))
    other = air.vehicle("Other", in_service=False)
    air.send(other, basic(inputs=1))
    air.deliver()
    air.send(truck, basic(inputs=1))
    air.wait(5)
    air.deliver()
    assert Delivery.objects.filter(status="sent").count() == 2
