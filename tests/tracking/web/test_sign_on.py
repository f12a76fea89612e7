from datetime import timedelta

import pytest
from django.db.models import F
from django.test import Client

from tests.harness.directories import BASE, OpenIdProvider, Slapd, certify
from tests.harness.site import PASSWORD
from tracking.administration.signon import rechecking
from tracking.live import logins
from tracking.models import DirectoryGroup, Group, Token, User
from tracking.site.environment import SignOn

LOG = "An admin can see why in the log"


@pytest.fixture
def slapd(db, own, tmp_path, settings):
    server = own(Slapd(tmp_path / "ldap"))
    login = {"ldap_user": f"cn=root,{BASE}", "ldap_password": "hush"}
    settings.SSO = SignOn(f"ldap://127.0.0.1:{server.port}", BASE, **login, sso_ca_file=server.certificate)
    DirectoryGroup.objects.create(name=f"CN=All, {BASE}", role="viewer")
    DirectoryGroup.objects.create(name=f"cn=bus,{BASE}", role="dispatcher").groups.add(
        Group.objects.create(name="Buses")
    )
    server.person("eva", "all", "bus")
    return server


@pytest.fixture
def provider(db, own, tmp_path, settings):
    server = own(OpenIdProvider(tmp_path / "oidc", "http://testserver/login/oidc/done"))
    client = {"oidc_client_id": "fleet", "oidc_client_secret": "hush+%2"}
    settings.SSO = SignOn(oidc_issuer=server.url, **client, sso_ca_file=server.certificate)
    DirectoryGroup.objects.bulk_create(DirectoryGroup(name=role, role=role) for role in ("viewer", "admin"))
    server.knows(s1={"preferred_username": "eva", "groups": ["admin"]})
    return server


def by_password(name, password):
    client = Client()
    client.page = client.post("/login", {"username": name, "password": password}).text
    return client


def by_provider(provider, subject, following="/alerts"):
    client = Client()
    answer = client.get(provider.sign_in(client.get("/login/oidc", {"next": following})["Location"], subject))
    client.went_to, client.page = answer["Location"], client.get("/login").text
    return client


def is_in(client):
    on_a_socket = logins.check([logins.Login(session=client.session.session_key)])
    assert bool(on_a_socket) == (client.get("/api/v1/vehicles").status_code == 200)
    return bool(on_a_socket)


def pass_time(**amount):
    delta = timedelta(**amount)
    User.objects.update(checked_at=F("checked_at") - delta, vouched_until=F("vouched_until") - delta)
    rechecking.recheck()


def rights(name):
    user = User.objects.get(username=name)
    return user.role, [group.name for group in user.groups.all()]


def test_ldap_gives_the_highest_role_with_its_groups_and_follows_the_directory(slapd, settings):
    eva = by_password("eva", "evaeva")
    assert (is_in(eva), rights("eva"), "Two-step" in eva.get("/account").text) == (
        True,
        ("dispatcher", ["Buses"]),
        False,
    )
    token = Token(user=User.objects.get())
    bearer = {"Authorization": f"Bearer {token.generate()}"}
    token.save()
    settings.SSO = settings.SSO._replace(ldap_url=f"ldaps://127.0.0.1:{slapd.tls_port}")
    slapd.root.delete(f"cn=bus,{BASE}")
    pass_time(minutes=5)
    assert (is_in(eva), rights("eva")) == (True, ("viewer", []))
    slapd.root.delete(f"uid=eva,{BASE}")
    pass_time(minutes=5)
    assert (is_in(eva), Client().get("/api/v1/vehicles", headers=bearer).status_code) == (False, 401)
    slapd.root.add(f"uid=eva,{BASE}", "inetOrgPerson", {"cn": "another", "sn": "another", "userPassword": "other"})
    assert "Another account here is named eva" in by_password("eva", "other").page


def test_ldap_refuses_wrong_passwords_filters_outsiders_and_local_names(slapd, login):
    login("admin", "chief")
    for name, groups in [("Chief", ["bus"]), ("guest", [])]:
        slapd.person(name, *groups)
    attempts = [("eva", "wrong"), ("eva", ""), ("ev*", "evaeva"), ("x)(uid=eva", "evaeva"), ("Chief", "ChiefChief")]
    assert not any(is_in(by_password(*attempt)) for attempt in attempts)
    assert "none of the directory" in by_password("guest", "guestguest").page
    assert (User.objects.count(), rights("chief")) == (1, ("admin", []))


def test_a_directory_that_is_down_or_not_trusted_locks_no_local_admin_out(slapd, login, settings, tmp_path):
    login("admin", "chief")
    eva, trusted = by_password("eva", "evaeva"), settings.SSO
    for change in [
        {"sso_ca_file": certify(tmp_path / "other")},
        {"sso_ca_file": "", "ldap_url": f"ldaps://127.0.0.1:{slapd.tls_port}"},
        {"ldap_url": f"ldap://localhost:{slapd.port}"},
        {"ldap_base": "dc=wrong"},
    ]:
        settings.SSO = trusted._replace(**change)
        assert LOG in by_password("eva", "evaeva").page
    slapd.close()
    pass_time(hours=11)
    assert (is_in(eva), is_in(by_password("chief", PASSWORD))) == (True, True)
    pass_time(hours=1)
    assert not is_in(eva)


def test_oidc_signs_in_and_follows_the_provider(provider, login):
    login("admin", "chief")
    eva = by_provider(provider, "s1")
    assert (is_in(eva), eva.went_to, rights("eva")) == (True, "/alerts", ("admin", []))
    assert "last admin with a password" in eva.delete(f"/api/v1/users/{User.objects.get(username='chief').pk}").text
    assert (
        eva.patch(
            f"/api/v1/users/{User.objects.get(username='eva').pk}", {"new_password": PASSWORD}, "application/json"
        ).status_code
        == 422
    )
    provider.knows(s1={"preferred_username": "chief", "groups": ["viewer"]})
    for _ in range(2):  # each spends a refresh token
        pass_time(minutes=5)
    assert (is_in(eva), rights("eva"), rights("chief")) == (True, ("viewer", []), ("admin", []))
    provider.knows()
    pass_time(minutes=5)
    assert not is_in(eva)
    provider.knows(s1={"groups": ["viewer"]})
    assert (by_provider(provider, "s1", "//example.org").went_to, is_in(eva)) == ("/", False)


def test_oidc_takes_over_no_account_and_believes_only_its_own_attempt(provider, login, settings):
    login("viewer", "Eva")
    taker = by_provider(provider, "s1")
    assert (is_in(taker), "Another account here" in taker.page, rights("Eva")) == (False, True, ("viewer", []))
    User.objects.all().delete()
    victim, forger = Client(), Client()
    victim.get("/login/oidc")
    back = provider.sign_in(forger.get("/login/oidc")["Location"], "s1")
    assert "did not begin in this browser" in victim.get(back, follow=True).text
    session = forger.session
    session["oidc"][0][1] = "another nonce"
    session.save()
    assert (LOG in forger.get(back, follow=True).text, User.objects.exists()) == (True, False)
    settings.SSO = settings.SSO._replace(sso_ca_file="")
    assert LOG in victim.get("/login/oidc", follow=True).text


def test_a_user_who_was_checked_while_the_old_releases_clock_was_ahead_is_checked_again(slapd, monkeypatch):
    eva = by_password("eva", "evaeva")
    ahead = timedelta(days=5 * 365)  # as 2393fc3, which has no site time, leaves them once the clock is put right
    User.objects.update(checked_at=F("checked_at") + ahead, vouched_until=F("vouched_until") + ahead)
    monkeypatch.setattr(rechecking, "_ask", lambda user: None)  # the directory no longer knows her
    rechecking.recheck()
    assert eva.get("/api/v1/vehicles").status_code != 200
