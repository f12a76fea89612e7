import asyncio
from concurrent.futures import ThreadPoolExecutor, wait
from types import SimpleNamespace

from tracking.runner import priority
from tracking.web.downloads import download


def fetch():
    request = SimpleNamespace(user=SimpleNamespace(pk=1))

    async def read():
        return b"".join([piece async for piece in download(request, iter([b"a", b"", b"b"]), "file", "csv")])

    return asyncio.run(read())


def test_a_download_waits_for_a_batch(monkeypatch):
    monkeypatch.setattr(priority, "_LONGEST_WAIT_S", 60)
    with ThreadPoolExecutor(1) as thread:
        with priority.right_of_way():
            assert not wait([fetching := thread.submit(fetch)], 0.3).done
        assert fetching.result(30) == b"ab"


def test_a_download_outlasts_a_batch_that_never_ends():
    with ThreadPoolExecutor(1) as thread, priority.right_of_way():
        assert thread.submit(fetch).result(30) == b"ab"
