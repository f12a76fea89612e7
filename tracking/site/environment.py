"""Reads and validates the MORSEFLEET_* environment variables. An error names the variable that is wrong."""

import os
import re
import secrets
import zoneinfo
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, urlsplit

import environ
import platformdirs
from django.core.exceptions import ImproperlyConfigured
from filelock import FileLock


def setting(name: str, default: str = "") -> str:
    return os.environ.get(f"MORSEFLEET_{name}", "").strip() or default


def _wrong(name: str, why: str) -> ImproperlyConfigured:
    return ImproperlyConfigured(f"MORSEFLEET_{name} {why}")


def number(name: str, default: int) -> int:
    text = setting(name, str(default))
    if not text.isdecimal():
        raise _wrong(name, f"must be a whole number, not {text!r}")
    return int(text)


def chosen_data_dir() -> Path:
    """Returns the data folder's path, without creating the folder."""
    return Path(setting("DATA_DIR") or platformdirs.user_data_dir("morsefleet")).expanduser().absolute()


def data_dir() -> Path:
    """Returns the data folder, which it creates if necessary."""
    folder = chosen_data_dir()
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise _wrong("DATA_DIR", f"is {folder}, which cannot be created: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise _wrong("DATA_DIR", f"is {folder}, which this user cannot write to")
    return folder


def secret_key(folder: Path) -> str:
    """Returns the configured secret key, or else the key in the data folder, which the first start generates."""
    if given := setting("SECRET_KEY"):
        if len(given) < 50:
            raise _wrong("SECRET_KEY", "must have 50 characters or more")
        return given
    path = folder / "secret_key"
    with FileLock(folder / "secret_key.lock"):
        if not (path.exists() and path.stat().st_size):
            path.touch(mode=0o600)
            path.write_text(secrets.token_urlsafe(50))
        return path.read_text().strip()


def _needs(name: str, module: str, extra: str = "postgres") -> None:
    try:
        __import__(module)
    except ImportError:
        raise _wrong(name, f"needs Morsefleet installed with its `{extra}` extra") from None


def database(folder: Path) -> dict[str, Any]:
    url = setting("DATABASE_URL")
    if url.startswith(("postgres://", "postgresql://")):
        _needs("DATABASE_URL", "psycopg")
        try:
            config: dict[str, Any] = environ.Env.db_url_config(url)
        except ValueError:
            raise _wrong("DATABASE_URL", "is malformed; percent-encode any / # ? or @ in the password") from None
        # Without the client's timeouts, a database host that has vanished blocks a thread for a quarter of an hour.
        timeouts = {"connect_timeout": 5, "keepalives_idle": 10, "keepalives_interval": 5, "tcp_user_timeout": 30_000}
        # Without the server's timeouts, a gateway whose host has vanished holds its locks for hours.
        limits = {"tcp_keepalives_idle": 10, "tcp_keepalives_interval": 5, "tcp_keepalives_count": 3}
        limits |= {"idle_in_transaction_session_timeout": 60_000}
        server = {"options": " ".join(f"-c {name}={value}" for name, value in limits.items())}
        return config | {"OPTIONS": timeouts | server | config.get("OPTIONS", {})}
    if url and not url.startswith("sqlite:///"):
        raise _wrong("DATABASE_URL", "must look like postgres://USER:PASSWORD@HOST/NAME or sqlite:////PATH")
    return {
        "ENGINE": "django.db.backends.sqlite3",
        "NAME": environ.Env.db_url_config(url)["NAME"] if url else str(folder / "morsefleet.sqlite3"),
        "OPTIONS": {
            "transaction_mode": "IMMEDIATE",
            "timeout": 20,
            # Commits are fully synced, because the spool deletes a datagram as soon as its record is committed.
            "init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=FULL; PRAGMA journal_size_limit=67108864;"
            # A page that is written many times between two checkpoints is copied to the database only once.
            "PRAGMA wal_autocheckpoint=4000;"
            # The cache is small, so that a large batch's pages are written to the WAL before the commit.
            "PRAGMA cache_size=-4096",
        },
    }


def channel_layer() -> dict[str, Any]:
    if not (url := setting("REDIS_URL")):
        # The in-memory layer expires subscriptions by the wall clock, so a step forward would unsubscribe the hub.
        # The huge `group_expiry` prevents that.
        config = {"capacity": 200, "group_expiry": 2**32}
        return {"BACKEND": "channels.layers.InMemoryChannelLayer", "CONFIG": config}
    if not url.startswith(("redis://", "rediss://", "unix://")):
        raise _wrong("REDIS_URL", "must look like redis://HOST:6379/0")
    _needs("REDIS_URL", "channels_redis")
    # Redis shares pub/sub among its database numbers, so the number goes into the prefix.
    prefix = "morsefleet" + ("" if url.startswith("unix") else urlsplit(url).path.strip("/").lstrip("0"))
    return {"BACKEND": "channels_redis.pubsub.RedisPubSubChannelLayer", "CONFIG": {"hosts": [url], "prefix": prefix}}


def public_url(name: str = "PUBLIC_URL") -> SplitResult | None:
    if not (text := setting(name).rstrip("/")):
        return None
    try:
        url = urlsplit(text)
        if url.scheme in ("http", "https") and url.hostname and not url.path and url.port != 0:
            return url
    except ValueError:
        pass
    raise _wrong(name, f"must look like https://fleet.example.org, with no path, not {text!r}")


def heartbeat_url() -> str:
    if not (text := setting("HEARTBEAT_URL")):
        return ""
    with suppress(ValueError):
        url = urlsplit(text)
        if url.scheme in ("http", "https") and url.hostname and url.port != 0:
            return text
    raise _wrong("HEARTBEAT_URL", "must look like https://monitor.example.org/ping/KEY")


def time_zone() -> str:
    name = setting("TIME_ZONE") or os.path.realpath("/etc/localtime").partition("zoneinfo/")[2] or "UTC"
    try:
        zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise _wrong("TIME_ZONE", f"must be a zone such as Europe/Prague, not {name!r}") from None
    return name


class SignOn(NamedTuple):
    """The sign-on settings. Each field is read from MORSEFLEET_ followed by the field's name in capitals."""

    ldap_url: str = ""
    ldap_base: str = ""
    ldap_user: str = ""
    ldap_password: str = ""
    ldap_filter: str = "(uid={name})"
    oidc_issuer: str = ""
    oidc_client_id: str = ""
    oidc_client_secret: str = ""
    oidc_scopes: str = ""
    oidc_groups_claim: str = "groups"
    sso_ca_file: str = ""


def sign_on() -> SignOn:
    given = SignOn(*(setting(name.upper()) or default for name, default in SignOn._field_defaults.items()))
    if given.sso_ca_file and not Path(given.sso_ca_file).is_file():
        raise _wrong("SSO_CA_FILE", f"is {given.sso_ca_file}, which is not a file")
    if given.ldap_url:
        _needs("LDAP_URL", "ldap3", "sso")
        if not re.fullmatch(r"ldaps?://([\w.-]+|\[[\da-f:]+\])(:\d{1,5})?/?", given.ldap_url):
            raise _wrong("LDAP_URL", "must look like ldaps://HOST, or ldap://HOST for StartTLS")
        if not given.ldap_base:
            raise _wrong("LDAP_BASE", "must say where users and groups are, such as dc=example,dc=org")
        if not re.fullmatch(r"\(.*\{name\}.*\)", given.ldap_filter):
            raise _wrong("LDAP_FILTER", "must be in brackets and have {name} in it, such as (uid={name})")
        if given.ldap_user and not given.ldap_password:
            raise _wrong("LDAP_PASSWORD", "is needed with MORSEFLEET_LDAP_USER")
    if given.oidc_issuer:
        _needs("OIDC_ISSUER", "authlib", "sso")
        if not given.oidc_issuer.startswith("https://"):
            raise _wrong("OIDC_ISSUER", "must start with https://")
        if not given.oidc_client_id:
            raise _wrong("OIDC_CLIENT_ID", "is needed with MORSEFLEET_OIDC_ISSUER")
    return given
