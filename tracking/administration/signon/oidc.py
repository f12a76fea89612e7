"""Signs people on by OpenID Connect: the authorization code flow with PKCE, and later rechecks by refresh token."""

import logging
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote

from authlib.common.errors import AuthlibBaseError
from authlib.integrations.requests_client import OAuth2Session
from django.conf import settings
from joserfc import jwt
from joserfc.errors import JoseError
from joserfc.jwk import KeySet
from requests import HTTPError

from tracking.administration.signon.accounts import Identity, Unreachable
from tracking.domain import failures

log = logging.getLogger(__name__)

_WAIT_S = 10
_CLOCK_SKEW_S = 120
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)]
_SCOPES = "openid profile email"
_ENDPOINTS = ("authorization_endpoint", "token_endpoint", "jwks_uri", "userinfo_endpoint")


class Attempt(NamedTuple):
    """A sign-on in progress. It is kept in the session until the browser returns from the provider."""

    state: str
    nonce: str
    verifier: str
    redirect_uri: str


class _Provider:
    """An OpenID provider. `metadata` is its discovery document."""

    def __init__(self, session: Any) -> None:
        self.session = session
        self.options = {"timeout": _WAIT_S, "verify": settings.SSO.sso_ca_file or True, "allow_redirects": False}
        issuer = settings.SSO.oidc_issuer.rstrip("/")
        self.metadata = self._get(f"{issuer}/.well-known/openid-configuration")
        if self.metadata["issuer"].rstrip("/") != issuer:
            raise Unreachable(f"it calls itself {self.metadata['issuer']}, which is not MORSEFLEET_OIDC_ISSUER")
        if not all(self.metadata.get(name, "https://").startswith("https://") for name in _ENDPOINTS):
            raise Unreachable("not all of its endpoints are https")

    def _get(self, url: str, access_token: str = "") -> dict[str, Any]:
        headers = {"Authorization": f"Bearer {access_token}"} if access_token else {}
        response = self.session.get(url, withhold_token=True, headers=headers, **self.options)
        response.raise_for_status()
        return dict(response.json())

    def scope_options(self) -> dict[str, str]:
        """Returns the scope to ask for.

        It includes offline access where possible, since rechecks need a refresh token.
        """
        if settings.SSO.oidc_scopes or "offline_access" not in self.metadata.get("scopes_supported", ()):
            return {"scope": settings.SSO.oidc_scopes or _SCOPES}
        return {"scope": f"{_SCOPES} offline_access", "prompt": "consent"}

    def id_claims(self, id_token: str, **expected: str) -> dict[str, Any]:
        """Verifies an ID token, and returns its claims. `expected` gives further claims that must match."""
        keys = KeySet.import_key_set(self._get(self.metadata["jwks_uri"]))  # type: ignore[arg-type]
        claims = jwt.decode(id_token, keys, _ALGORITHMS).claims
        client = settings.SSO.oidc_client_id
        expected |= {"iss": self.metadata["issuer"], "aud": client}
        checks: Any = {name: {"essential": True, "value": value} for name, value in expected.items()}
        checks |= {"sub": {"essential": True}, "exp": {"essential": True}, "azp": {"value": client}}
        jwt.JWTClaimsRegistry(leeway=_CLOCK_SKEW_S, **checks).validate(claims)
        return claims

    def identity(self, claims: dict[str, Any], token: dict[str, Any]) -> Identity:
        """Returns the person's identity.

        Some providers put the groups in the ID token, and some only in the user info.
        """
        if "userinfo_endpoint" in self.metadata:
            told = self._get(self.metadata["userinfo_endpoint"], token["access_token"])
            if claims.get("sub", told["sub"]) != told["sub"]:
                raise Unreachable("its user info is of another user")
            claims = claims | told
        if not claims.keys() & {"iss", settings.SSO.oidc_groups_claim}:
            raise Unreachable("it gave no ID token, and its user info has no groups")
        groups = claims.get(settings.SSO.oidc_groups_claim) or []
        name = claims.get("preferred_username") or claims.get("email") or claims["sub"]
        groups = [str(group) for group in (groups if isinstance(groups, list) else [groups])]
        subject = f"{self.metadata['issuer']} {claims['sub']}"
        return Identity("oidc", subject, str(name), groups, token.get("refresh_token") or "")


@contextmanager
def _provider(**options: Any) -> Iterator[_Provider]:
    """Yields the configured provider, and turns any failure into Unreachable."""
    secret = quote(settings.SSO.oidc_client_secret, safe="")  # RFC 6749 requires this, and Authlib omits it.
    try:
        with OAuth2Session(settings.SSO.oidc_client_id, secret or None, **options) as session:
            yield _Provider(session)
    except (AuthlibBaseError, JoseError) as error:
        who = "its ID token is not valid" if isinstance(error, JoseError) else "it refused the request"
        raise Unreachable(f"{who}: {error.description or str(error.error).replace('_', ' ')}") from None
    except OSError as error:
        raise Unreachable(failures.explain(error)) from None
    except KeyError as error:
        raise Unreachable(f"its answer has no {error.args[0]}") from None
    except (ValueError, LookupError, TypeError, AttributeError):
        raise Unreachable("its answer is not in the form that OpenID Connect prescribes") from None


def begin(redirect_uri: str) -> tuple[str, Attempt]:
    """Starts a sign-on. Returns the provider's URL for the browser, and the attempt to keep in the session."""
    attempt = Attempt(secrets.token_urlsafe(24), secrets.token_urlsafe(24), secrets.token_urlsafe(48), redirect_uri)
    with _provider(redirect_uri=redirect_uri, code_challenge_method="S256") as provider:
        url, _state = provider.session.create_authorization_url(
            provider.metadata["authorization_endpoint"],
            attempt.state,
            attempt.verifier,
            nonce=attempt.nonce,
            **provider.scope_options(),
        )
    return url, attempt


def finish(attempt: Attempt, code: str) -> Identity:
    """Exchanges the authorization code for tokens, and returns the person's identity."""
    with _provider(redirect_uri=attempt.redirect_uri) as provider:
        asked = {"grant_type": "authorization_code", "code": code, "code_verifier": attempt.verifier}
        token = provider.session.fetch_token(provider.metadata["token_endpoint"], **asked, **provider.options)
        if not token.get("refresh_token"):
            log.warning("OIDC gave no refresh token, so this login lasts 12 hours, even if the user is removed there")
        return provider.identity(provider.id_claims(token["id_token"], nonce=attempt.nonce), token)


def ask_again(refresh_token: str, keep: Callable[[str], object]) -> Identity | None:
    """Returns the person's current identity, or None if the provider has revoked access.

    `keep` is called with the next refresh token at once, because the provider may accept each token only once.
    """
    with _provider() as provider:
        try:
            token = provider.session.refresh_token(
                provider.metadata["token_endpoint"], refresh_token, **provider.options
            )
        except AuthlibBaseError as refusal:
            if refusal.error == "invalid_grant":
                return None
            raise
        keep(token["refresh_token"])
        claims = provider.id_claims(token["id_token"]) if "id_token" in token else {}
        try:
            return provider.identity(claims, token)
        except HTTPError as refusal:
            # A provider that refuses an access token that it has just issued has revoked the person's access.
            if refusal.response is not None and refusal.response.status_code == 401:
                return None
            raise
