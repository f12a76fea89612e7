"""Looks people up in an LDAP directory and checks their passwords, always over TLS with a verified certificate."""

import socket
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from urllib.parse import urlsplit

import ldap3
from django.conf import settings
from ldap3.core.exceptions import LDAPException
from ldap3.utils.conv import escape_filter_chars

from tracking.administration.signon.accounts import Identity, Unreachable
from tracking.domain import failures

_WAIT_S = 5
_SUCCESS = 0  # LDAP result codes
_WRONG_PASSWORD = 49
_IDS = ("entryUUID", "objectGUID")  # the ids of OpenLDAP and Active Directory, which unlike names are never reused
_NAMES = ("uid", "sAMAccountName")


class _CheckedTls(ldap3.Tls):
    """Does the handshake with Python's own checks.

    ldap3 accepts any certificate by default, and matches host names by rules of its own.
    """

    failure: OSError | None = None  # ldap3 passes on only the text of a failed handshake

    def wrap_socket(self, connection: Any, do_handshake: bool = False) -> None:
        try:
            context = ssl.create_default_context(cafile=settings.SSO.sso_ca_file or None)
            connection.socket.settimeout(_WAIT_S)
            connection.socket = context.wrap_socket(connection.socket, server_hostname=connection.server.host)
        except OSError as error:
            self.failure = error
            raise


def _cause(error: Exception) -> Exception:
    """Returns the network error behind one of ldap3's own."""
    match error.args:
        case ("invalid server address",):
            return socket.gaierror()
        case (_, [(Exception() as first, _address), *_]):  # Each of the server's addresses has failed.
            return first
    return error


@contextmanager
def _connected() -> Iterator[Any]:
    """Yields a connection that is bound as MORSEFLEET_LDAP_USER, or anonymously if that is not set."""
    url = urlsplit(settings.SSO.ldap_url)
    server = ldap3.Server(
        url.hostname, url.port, url.scheme == "ldaps", tls=_CheckedTls(), get_info=ldap3.NONE, connect_timeout=_WAIT_S
    )
    connection = ldap3.Connection(
        server,
        settings.SSO.ldap_user or None,
        settings.SSO.ldap_password or None,
        auto_referrals=False,
        read_only=True,
        receive_timeout=_WAIT_S,
    )
    try:
        connection.open()
        if url.scheme == "ldap" and not connection.start_tls():
            raise Unreachable("it does not offer StartTLS")
        if not connection.bind():
            raise Unreachable(f"it refuses MORSEFLEET_LDAP_USER: {connection.result['description']}")
        yield connection
    except (LDAPException, OSError) as error:
        raise Unreachable(failures.explain(server.tls.failure or _cause(error))) from None
    finally:
        with suppress(LDAPException, OSError):
            connection.unbind()


def _search(connection: Any, wanted: str, attributes: list[str]) -> list[dict[str, Any]]:
    """Returns the matching entries. A failure raises Unreachable, because an empty result would lock everyone out."""
    connection.search(settings.SSO.ldap_base, wanted, attributes=attributes)
    if connection.result["result"] != _SUCCESS:
        raise Unreachable(f"a search failed: {connection.result['description']}")
    return [entry for entry in connection.response if entry["type"] == "searchResEntry"]


def _first(entry: dict[str, Any], names: tuple[str, ...]) -> bytes:
    """Returns the first value of the first of the named attributes that the entry has."""
    return next((value for name in names for value in entry["raw_attributes"].get(name, ())), b"")


def _find(connection: Any, name: str) -> tuple[str, Identity] | None:
    """Returns a person's distinguished name and identity, or None unless exactly one entry matches."""
    wanted = settings.SSO.ldap_filter.replace("{name}", escape_filter_chars(name))
    found = _search(connection, wanted, [*_IDS, *_NAMES, "memberOf"])
    if len(found) != 1:
        return None
    entry = found[0]
    dn = escape_filter_chars(entry["dn"])
    uid = escape_filter_chars(_first(entry, _NAMES).decode(errors="replace") or name)
    groups = {each["dn"] for each in _search(connection, f"(|(member={dn})(uniqueMember={dn})(memberUid={uid}))", [])}
    groups |= {each.decode(errors="replace") for each in entry["raw_attributes"].get("memberOf", ())}
    return entry["dn"], Identity("ldap", _first(entry, _IDS).hex() or entry["dn"].casefold(), name, groups)


def look_up(name: str) -> Identity | None:
    with _connected() as connection:
        found = _find(connection, name)
    return found[1] if found else None


def check_password(name: str, password: str) -> Identity | None:
    if not password:  # LDAP would take an empty password for an anonymous login, and accept it.
        return None
    with _connected() as connection:
        if not (found := _find(connection, name)):
            return None
        dn, identity = found
        connection.user = dn
        connection.password = password.encode()
        connection.authentication = ldap3.SIMPLE
        if connection.bind():
            return identity
        if connection.result["result"] != _WRONG_PASSWORD:
            raise Unreachable(f"it could not check a password: {connection.result['description']}")
    return None
