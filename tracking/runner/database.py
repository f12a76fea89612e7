"""The one way to get through a database outage: close the broken connection, so that the next query opens a new one."""

import asyncio
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from django.db import DatabaseError, InterfaceError, connection

T = TypeVar("T")

DATABASE_ERRORS = (DatabaseError, InterfaceError)


@contextmanager
def ignoring_outage() -> Iterator[None]:
    """Skips the rest of the block if the database fails. Do not use it inside a transaction."""
    try:
        yield
    except DATABASE_ERRORS:
        connection.close()


class DatabaseThread:
    """Runs queries for code on an event loop. It has one thread, and so takes one connection however many ask."""

    def __init__(self, name: str) -> None:
        self._executor = ThreadPoolExecutor(1, name)

    async def run(self, query: Callable[..., T], *args: Any) -> T:
        """Returns what the query returns. During an outage it raises one of DATABASE_ERRORS."""

        def run_here() -> T:
            try:
                return query(*args)
            except DATABASE_ERRORS:
                connection.close()
                raise

        return await asyncio.wrap_future(self._executor.submit(run_here))
