"""Real slapd and a real OpenID provider, each with a certificate of its own."""

import json
import re
import subprocess

import ldap3
import pytest
import requests

from tests.harness.services import listening, program, spare_port
from tests.harness.site import ROOT
from tests.harness.waiting import until

BASE = "dc=example,dc=org"


def certify(folder):
    """For 127.0.0.1. Returns the certificate."""
    folder.mkdir(exist_ok=True)
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem -out certificate.pem"
    words = [*request.split(), "-subj", "/CN=directory", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([program("openssl", "openssl"), *words], cwd=folder, check=True, capture_output=True)
    return str(folder / "certificate.pem")


class Slapd:
    def __init__(self, folder):
        binary, self.certificate, self.port, self.tls_port = (
            program("slapd", "slapd"),
            certify(folder),
            spare_port(),
            spare_port(),
        )
        lines = [
            *(f"include /etc/ldap/schema/{name}.schema" for name in ("core", "cosine", "inetorgperson")),
            *("modulepath /usr/lib/ldap", "moduleload back_mdb", "allow bind_anon_dn"),
            *(f"TLSCertificateFile {self.certificate}", f"TLSCertificateKeyFile {folder}/key.pem"),
            *("database mdb", f"suffix {BASE}", f"rootdn cn=root,{BASE}", "rootpw hush", f"directory {folder}"),
        ]
        (folder / "conf").write_text("\n".join([*lines, ""]))
        urls = f"ldap://127.0.0.1:{self.port} ldaps://127.0.0.1:{self.tls_port}"
        self._process = subprocess.Popen([binary, "-d", "0", "-f", folder / "conf", "-h", urls])
        until(lambda: listening(self.port))
        self.root = ldap3.Connection(
            f"127.0.0.1:{self.port}", f"cn=root,{BASE}", "hush", auto_bind=True, raise_exceptions=True
        )
        self.root.add(BASE, ["dcObject", "organization"], {"o": "Example"})

    def person(self, uid, *groups):
        """Their password is their name twice."""
        self.root.add(dn := f"uid={uid},{BASE}", "inetOrgPerson", {"cn": uid, "sn": uid, "userPassword": uid * 2})
        for group in groups:
            if self.root.search(BASE, f"(&(objectClass=groupOfNames)(cn={group}))"):
                self.root.modify(f"cn={group},{BASE}", {"member": [(ldap3.MODIFY_ADD, [dn])]})
            else:
                self.root.add(f"cn={group},{BASE}", "groupOfNames", {"member": [dn]})

    def close(self):
        self._process.kill()
        self._process.wait()


class OpenIdProvider:
    def __init__(self, folder, redirect_uri):
        if not (ROOT / "node_modules/oidc-provider").exists():
            pytest.skip("needs npm ci")
        self.certificate, self._folder, port = certify(folder), folder, spare_port()
        self.url, script = f"https://127.0.0.1:{port}", ROOT / "tests/harness/oidc-provider.mjs"
        command = [program("node", "nodejs"), script, str(port), folder, redirect_uri]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        until(lambda: listening(port), 60)

    def knows(self, **people):
        (self._folder / "people.json").write_text(json.dumps(people))

    def sign_in(self, url, subject):
        """Goes through its pages as a browser would, and returns where it sends the browser back to."""
        with requests.Session() as browser:
            browser.trust_env, browser.verify = False, self.certificate
            while url.startswith(self.url):
                answer = browser.get(url, allow_redirects=False)
                if answer.status_code == 200:
                    form = {"prompt": re.search(r'name="prompt" value="(\w+)"', answer.text)[1], "login": subject}
                    answer = browser.post(url, form, allow_redirects=False)
                url = requests.compat.urljoin(url, answer.headers["Location"])
        return url

    def close(self):
        self._process.kill()
        self._process.wait()
