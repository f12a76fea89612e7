import select
import socket
import sys

import pytest

from gateway.links import bursts
from gateway.links.link import LinkError
from gateway.links.urls import make_links

READERS = [bursts.one_by_one, *([bursts.many_at_once] if sys.platform == "linux" else [])]


@pytest.fixture
def pair():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver, socket.socket(type=socket.SOCK_DGRAM) as sender:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        sender.connect(receiver.getsockname())
        yield receiver, sender


@pytest.mark.parametrize("reader", READERS)
def test_a_burst_has_each_datagram_with_its_sender(pair, reader):
    receiver, sender = pair
    read = reader(receiver)
    assert read() == []
    for data in (b"one", b"", bytes(5000), b"\0two"):
        sender.send(data)
    select.select([receiver], [], [], 5)
    assert read() == [(data, b"\x7f\0\0\1") for data in (b"one", b"", bytes(2049), b"\0two")]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts them")
def test_what_the_kernel_drops_is_counted(pair):
    receiver, sender = pair
    receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    for _ in range(100):
        sender.send(b"x")
    assert 0 < bursts.kernel_drops(receiver) == 100 - len(bursts.reader(receiver)())


@pytest.mark.parametrize(
    ("url", "told"),
    [
        ("mas://0.0.0.0:8000", "from="),
        ("mas://127.0.0.1", "HOST:PORT"),
        ("mas://127.0.0.1:8000?from=modem", "bad from="),
        ("mas://127.0.0.1:8000?form=any", "no option 'form'"),
        ("marsa+serial:///dev/ttyS0?baud=fast", "baud"),
        ("udp://127.0.0.1:8000", "expected mas://"),
    ],
)
def test_a_bad_link_says_what_is_wrong(url, told):
    with pytest.raises(LinkError, match=told):
        make_links([url])
