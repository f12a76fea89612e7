"""Checks the sessions and tokens of open websockets, with a few queries for all of them together."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

from django.contrib.auth import HASH_SESSION_KEY, SESSION_KEY
from django.contrib.sessions.models import Session
from django.utils.crypto import constant_time_compare

from tracking import clock
from tracking.fleet.access import VisibleGroups, visible_groups
from tracking.models import Token, User


class Login(NamedTuple):
    session: str | None = None
    token: str | None = None  # This is the token's hash.


class Viewer(NamedTuple):
    """A viewer says which groups a socket's user may see, and which language that user has chosen."""

    groups: VisibleGroups
    language: str


class LoginChecker:
    """This batches the checks of sockets that connect at the same time, as all browsers do after a restart."""

    def __init__(self, check: Callable[[set[Login]], Awaitable[dict[Login, Viewer]]]) -> None:
        self._check = check
        self._waiting: set[Login] = set()
        self._next_round: asyncio.Task[dict[Login, Viewer]] | None = None
        self._turn = asyncio.Lock()

    async def viewer(self, login: Login) -> Viewer | None:
        self._waiting.add(login)
        self._next_round = self._next_round or asyncio.create_task(self._round())
        return (await asyncio.shield(self._next_round)).get(login)

    async def _round(self) -> dict[Login, Viewer]:
        async with self._turn:
            asked = self._waiting
            self._waiting = set()
            self._next_round = None
            return await self._check(asked)


def check(logins: Collection[Login]) -> dict[Login, Viewer]:
    """Returns the viewer for each valid login.

    A login is left out if it has been logged out, has expired or been revoked, or if its user has been disabled or has
    changed the password of that session.
    """
    if not logins:
        return {}
    tokens = Token.objects.filter(digest__in=[login.token for login in logins if login.token])
    owners: dict[Login, tuple[int, str | None]] = {
        Login(token=digest): (user, None) for digest, user in tokens.values_list("digest", "user")
    }
    keys = [login.session for login in logins if login.session]
    for session in Session.objects.filter(pk__in=keys, expire_date__gt=clock.moment()):
        if SESSION_KEY in (data := session.get_decoded()):
            owners[Login(session=session.pk)] = (int(data[SESSION_KEY]), data.get(HASH_SESSION_KEY, ""))
    users = User.admitted().prefetch_related("groups").in_bulk({pk for pk, _ in owners.values()})
    return {
        login: Viewer(visible_groups(users[pk]), users[pk].language)
        for login, (pk, proof) in owners.items()
        if pk in users and (proof is None or constant_time_compare(proof, users[pk].get_session_auth_hash()))
    }
