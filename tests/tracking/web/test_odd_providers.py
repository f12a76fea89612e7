"""OpenID providers that answer in the less usual of the allowed ways. These are mocks."""

import json
import time
from urllib.parse import parse_qs, urlsplit

import pytest
import requests
from django.test import Client
from joserfc import jwt
from joserfc.jwk import ECKey

from tests.tracking.web.test_sign_on import is_in, pass_time
from tracking.models import DirectoryGroup
from tracking.site.environment import SignOn

URL = "https://127.0.0.1:1"


class Mock:
    def __init__(self):
        self.key = ECKey.generate_key("P-256", {"kid": "k"})
        self.id_on_refresh, self.info, self.more_keys = True, (200, {"sub": "s"}), []

    def answer(self, request):
        path = urlsplit(request.url).path
        if "well-known" in path:
            return 200, {"issuer": URL, "jwks_uri": f"{URL}/keys"} | {
                f"{n}_endpoint": f"{URL}/{n}" for n in ("authorization", "token", "userinfo")
            }
        if path == "/keys":
            return 200, {"keys": [*self.more_keys, self.key.as_dict(private=False)]}
        if path == "/userinfo":
            return self.info
        token = {"access_token": "a", "token_type": "Bearer", "refresh_token": "r", "expires_in": 300}
        if self.id_on_refresh or "authorization_code" in request.body:
            claims = {
                "iss": URL,
                "aud": "fleet",
                "sub": "s",
                "exp": int(time.time()) + 300,
                "nonce": self.nonce,
                "groups": ["staff"],
                "preferred_username": "eva",
            }
            token["id_token"] = jwt.encode({"alg": "ES256", "kid": "k"}, claims, self.key)
        return 200, token

    def sign_in(self):
        client = Client()
        query = parse_qs(urlsplit(client.get("/login/oidc")["Location"]).query)
        self.nonce = query["nonce"][0]
        client.get("/login/oidc/done", {"state": query["state"][0], "code": "c"})
        return client


@pytest.fixture
def mock(db, settings, monkeypatch):
    provider = Mock()

    def send(self, request, **options):
        response = requests.Response()
        response.status_code, body = provider.answer(request)
        response._content, response.request, response.url = json.dumps(body).encode(), request, request.url
        return response

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", send)
    settings.SSO = SignOn(oidc_issuer=URL, oidc_client_id="fleet", oidc_client_secret="hush")
    DirectoryGroup.objects.create(name="staff")
    return provider


def test_a_refresh_without_an_id_token_throws_nobody_out(mock):
    mock.id_on_refresh = False  # OIDC Core 12.2
    eva = mock.sign_in()
    assert is_in(eva)
    pass_time(minutes=5)
    assert is_in(eva)


def test_a_key_of_an_unknown_type_in_the_set_is_passed_over(mock):
    mock.more_keys = [{"kty": "AKP", "alg": "ML-DSA-44", "kid": "new", "pub": "AAAA"}]  # RFC 7517 5
    assert is_in(mock.sign_in())


def test_someone_whom_userinfo_refuses_loses_access(mock):
    eva = mock.sign_in()
    assert is_in(eva)
    mock.info = 401, {"error": "invalid_token"}
    pass_time(minutes=5)
    assert not is_in(eva)
