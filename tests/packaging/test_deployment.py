"""No Docker engine or systemd is needed: each file is read, and its own commands are run as processes."""

import asyncio
import json
import re
import shlex
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests
import yaml
from websockets.asyncio.client import connect

from tests.harness.datagrams import basic
from tests.harness.frames import Watcher
from tests.harness.services import Redis, listening, program, spare_port
from tests.harness.site import PASSWORD, ROOT, Site
from tests.harness.waiting import until

COMPOSE = (ROOT / "docker-compose.yml").read_text()


def test_compose_has_no_default_secret_and_the_image_no_root():
    services, image = yaml.safe_load(COMPOSE)["services"], (ROOT / "Dockerfile").read_text()
    assert set(re.findall(r"\$\{POSTGRES_PASSWORD(..)", COMPOSE)) == {":?"}
    assert [name for name, service in services.items() if "healthcheck" not in service] == ["migrate"]
    phones, trackers = (
        "${MORSEFLEET_PHONES:-127.0.0.1:5055}:5055",
        ["5027:5027", "5027:5027/udp", "5005:5005", "5005:5005/udp"],
    )
    assert services["gateway"]["ports"] == ["8000:8000/udp", phones, *trackers]
    assert re.findall("^USER (.*)", image, re.MULTILINE) == ["morsefleet"]
    assert json.loads(re.search("^ENTRYPOINT (.*)", image, re.MULTILINE)[1]) == ["morsefleet"]


def test_the_compose_files_own_commands_make_a_working_site(own, tmp_path, postgres):
    site, redis_words = own(Site(tmp_path)), yaml.safe_load(COMPOSE)["services"]["redis"]["command"]
    redis = own(Redis(*redis_words[1:]))
    postgres.database("morsefleet")
    given = {"POSTGRES_PASSWORD": "x", "MORSEFLEET_PUBLIC_URL": site.url, "MORSEFLEET_MODEMS": "127.0.0.1"}
    text = re.sub(r"\$\{(\w+):([?-])(.*?)\}", lambda m: given[m[1]] if m[2] == "?" else m[3], COMPOSE)
    # What Docker would give each container of its own: names, ports and /data.
    for inside, here in [
        *(("postgres:5432", "127.0.0.1:5432"), ("redis:6379", "127.0.0.1:6379"), ("0.0.0.0", "127.0.0.1")),
        *(("DIR: /data", f"DIR: {tmp_path}/data"), ("5432", postgres.port), ("6379", redis.port), ("8000", site.port)),
        *((port, spare_port()) for port in ("5055", "5027", "5005")),
    ]:
        text = re.sub(rf"(?<!\d){re.escape(inside)}(?!\d)", str(here), text)
    services = yaml.safe_load(text)["services"]
    [environment] = {json.dumps(services[name]["environment"]) for name in ("migrate", "web", "gateway", "worker")}
    site.env |= json.loads(environment)

    site.run(*services["migrate"]["command"])
    for name in ("gateway", "worker"):
        site.run(*services[name]["healthcheck"]["test"][2:], ok=False)
    for name in ("web", "gateway", "worker"):
        site.spawn(*services[name]["command"])
    for service in (each for each in services.values() if "healthcheck" in each):
        _, name, *words = service["healthcheck"]["test"]
        check = [
            own_program if (own_program := Path(sys.executable).with_name(name)).exists() else program(name, name),
            *words,
        ]
        until(lambda: subprocess.run(check, env=site.env, capture_output=True).returncode == 0, 90, 1)  # noqa: B023
    _, address = site.with_admin().vehicle()
    with site.socket() as socket_:
        site.send(address, basic(speed=42))
        Watcher(socket_).shows(address, speed_kmh=42)


def test_the_systemd_unit_is_valid_and_its_command_serves(own, tmp_path):
    site = own(Site(tmp_path))
    unit = (ROOT / "deploy/morsefleet.service").read_text().replace("/opt/morsefleet/bin/morsefleet", str(site.program))
    (tmp_path / "morsefleet.service").write_text(unit)
    verify = [program("systemd-analyze", "systemd"), "verify", tmp_path / "morsefleet.service"]
    verdict = subprocess.run(verify, capture_output=True, text=True)
    assert (verdict.returncode, "morsefleet.service" in verdict.stderr) == (0, False), verdict.stderr
    command = (
        re.search("^ExecStart=(.*)", unit, re.MULTILINE)[1]
        .replace(":8000", f":{site.port}")
        .replace("${LINK}", site.link)
    )
    site.spawn(*shlex.split(command)[1:])
    until(site.healthy, 90)


@pytest.fixture
def nginx(tmp_path):
    """Starts the shipped configuration in front of a site, and returns the certificate."""
    binary, running = program("nginx", "nginx"), []

    def start(site, port):
        request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out certificate.pem -subj /CN=localhost"
        openssl = [program("openssl", "openssl"), *request.split(), "-addext", "subjectAltName=DNS:localhost"]
        subprocess.run(openssl, cwd=tmp_path, check=True, capture_output=True)
        text = (ROOT / "deploy/nginx.conf").read_text().replace(":8000", f":{site.port}")
        text = text.replace("listen 443", f"listen 127.0.0.1:{port}").replace(
            "listen 80", f"listen 127.0.0.1:{spare_port()}"
        )
        text = text.replace("/etc/ssl/morsefleet", str(tmp_path)).replace("fleet.example.org", "localhost")
        paths = "".join(
            f"{kind}_temp_path {tmp_path};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        )
        head = f"daemon off; master_process off; pid {tmp_path}/pid; events {{}}"
        (tmp_path / "nginx.conf").write_text(f"{head} http {{ access_log off; {paths}\n{text} }}")
        running.append(subprocess.Popen([binary, "-e", "stderr", "-c", tmp_path / "nginx.conf"]))
        until(lambda: listening(port))
        return str(tmp_path / "certificate.pem")

    yield start
    for process in running:
        process.kill()
        process.wait()


def test_login_and_the_websocket_work_through_nginx_with_tls(own, tmp_path, nginx):
    url = f"https://localhost:{(port := spare_port())}"
    site = own(Site(tmp_path / "site", PUBLIC_URL=url))
    assert "no issues" in site.run("check", "--deploy", "--fail-level", "WARNING")
    site.user("admin", "admin")
    certificate, browser = nginx(site.serve(), port), own(requests.Session())
    browser.trust_env, browser.verify = False, certificate
    browser.get(f"{url}/login")
    form = {"username": "admin", "password": PASSWORD, "csrfmiddlewaretoken": browser.cookies["morsefleet_csrf"]}
    assert browser.post(f"{url}/login", form, headers={"Origin": url}).url == f"{url}/"
    assert all(cookie.secure for cookie in browser.cookies)
    options = {
        "ssl": ssl.create_default_context(cafile=certificate),
        "sock": socket.create_connection(("127.0.0.1", port)),
    }
    cookie = {"Cookie": f"morsefleet_session={browser.cookies['morsefleet_session']}"}

    async def watch():
        """Not with the threaded client, which now and then hangs by reading and writing one TLS socket at once."""
        async with connect(f"wss://localhost:{port}/ws/live", origin=url, additional_headers=cookie, **options) as live:
            site.send(7, basic(speed=42))
            frames = [json.loads(await live.recv())]
            while not frames[-1].get("rows"):
                await live.send(json.dumps({"ack": frames[-1]["seq"]}))
                frames.append(json.loads(await live.recv()))
            return dict(zip(frames[0]["fields"], frames[-1]["rows"][0], strict=True))

    with ThreadPoolExecutor(1) as apart:  # Playwright may have left an event loop running on this thread
        shown = apart.submit(asyncio.run, asyncio.wait_for(watch(), 60)).result()
    assert (shown["address"], shown["speed_kmh"]) == ("00000007", 42)
