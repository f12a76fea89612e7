"""What an operator reads has no Python in it."""

import socket

import pytest
from django.core.management import CommandError, call_command

from gateway.links import urls
from gateway.links.lines import open_serial
from gateway.links.link import LinkError
from gateway.protocol import payload, phones
from gateway.protocol.refusal import Refused
from tests.harness.datagrams import sentence
from tracking.domain import failures


@pytest.mark.parametrize("url", ["mas://127.0.0.1:eighty", "nmea://127.0.0.1:70000", "mas://a..b:80", "mas://host"])
def test_a_bad_host_or_port(url):
    with pytest.raises(LinkError) as raised:
        urls.parse(url)
    assert str(raised.value) == f"bad link {url}: it needs HOST:PORT"


def test_a_missing_serial_port(tmp_path):
    with pytest.raises(OSError, match="Errno") as raised:
        open_serial(str(tmp_path / "ttyS9"), 9600)
    assert failures.explain(raised.value) == "No such file or directory."


def test_simulate_with_nobody_listening(own):
    closed = own(socket.socket())
    closed.bind(("127.0.0.1", 0))
    with pytest.raises(CommandError, match=r":\d+: Connection refused: nothing is listening"):
        call_command("simulate", "--to", f"phone://127.0.0.1:{closed.getsockname()[1]}")


def test_simulate_with_a_word_for_a_number():
    with pytest.raises(CommandError, match="expected FROM_S,TO_S, not '1,soon'"):
        call_command("simulate", "--to", "mas://127.0.0.1:9", "--gps-loss", "1,soon")


def test_a_malformed_field_of_a_sentence():
    with pytest.raises(Refused, match=r"number in it is malformed$"):
        payload.decode(sentence("GPGGA,101010,4933.6,N,01604.2,E,x,08,1.0,612.0,M,44.0,M,,"))


def test_a_phones_position_with_half_missing():
    [refused] = phones.read("id=a&lat=north", b"", {}).records
    assert refused.detail == "'north', missing"
