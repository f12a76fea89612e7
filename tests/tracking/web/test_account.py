import re

import pyotp
import pytest
from django.test import Client

from tests.harness.site import PASSWORD
from tracking.models import Token


def log_in(name="desk", password=PASSWORD, client=None, **more):
    return (client or Client()).post("/login", {"username": name, "password": password, **more})


@pytest.fixture
def desk(air, login):
    return login("dispatcher", "desk")


def test_a_first_start_says_how_to_get_in(db):
    assert "morsefleet adduser" in Client().get("/login").text


def test_guessing_locks_that_name_from_that_address_for_a_while(desk, air):
    assert [log_in(password="guess").status_code for _ in range(5)] == [200] * 4 + [429]
    assert log_in().status_code == 429
    assert log_in(client=Client(REMOTE_ADDR="127.0.0.9")).status_code == 302
    air.clock.shift(601)
    assert log_in().status_code == 302


def test_a_new_password_ends_other_sessions_but_not_this_one(desk):
    log_in(client=(elsewhere := Client()))
    new = {"new_password1": "another-long-one-7", "new_password2": "another-long-one-7"}
    desk.post("/account", {"form": "password", "old_password": PASSWORD, **new})
    assert (desk.get("/").status_code, elsewhere.get("/").status_code) == (200, 302)
    assert log_in(password="another-long-one-7").status_code == 302


def test_two_step_login_needs_a_fresh_code_and_throttles_guesses(desk, air):
    codes = pyotp.TOTP(re.search('id="totp-key">(.*?)<', desk.get("/account").text)[1])
    desk.post("/account", {"form": "second", "password": PASSWORD, "code": codes.now()})
    assert [log_in(code=code).status_code for code in ("", codes.now(), codes.now())] == [200, 302, 200]
    assert [log_in(code="000000").status_code for _ in range(4)][-1] == 429


def test_a_wall_screen_stays_logged_in(air, login):
    login("viewer", "wall", wall=True)
    login("viewer", "desk")
    clients = {name: Client() for name in ("wall", "desk")}
    for name, client in clients.items():
        log_in(name, client=client)
    air.clock.shift(300 * 86_400)
    assert 'class="full wall"' in clients["wall"].get("/").text
    assert clients["desk"].get("/").status_code == 302


def test_a_token_is_shown_once_stored_hashed_and_revocable(admin):
    secret = re.search(r"mf_[\w-]{40,}", admin.post("/admin/tokens/add", {"user": admin.user.pk}).text)[0]
    program = Client(headers={"Authorization": f"Bearer {secret}"})
    assert secret not in str(list(Token.objects.values())) + admin.get("/admin/audit").text
    assert program.get("/api/v1/vehicles").status_code == 200
    admin.post("/admin/tokens", {"action": "remove", "id": Token.objects.get().pk})
    assert program.get("/api/v1/vehicles").status_code == 401


def test_a_cookie_needs_its_csrf_token(admin):
    forged = Client(enforce_csrf_checks=True)
    forged.cookies = admin.cookies
    assert forged.post("/api/v1/vehicles", {"name": "X"}, "application/json").status_code == 403
    assert forged.post("/admin/groups/add", {"name": "X"}).status_code == 403


@pytest.mark.parametrize(
    "hop", ["192.0.2.1:{port}", "[2001:db8::1]:{port}", "2001:db8::1", "unknown{port}", "[fe80::1%{port}]"]
)
def test_a_proxys_port_or_nonsense_does_not_defeat_the_lockout(air, login, client, settings, hop):
    settings.PROXY_COUNT = 1
    login("viewer")

    def attempt(password, forwarded):
        return client.post(
            "/login", {"username": "viewer", "password": password}, headers={"X-Forwarded-For": forwarded}
        )

    for port in range(5000, 5005):
        attempt("wrong", f"10.0.0.{port % 100}, {hop.format(port=port)}")
    assert attempt(PASSWORD, hop.format(port=6000)).status_code == 429
    assert attempt(PASSWORD, "192.0.2.2:5000").status_code == 302
