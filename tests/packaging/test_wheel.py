import re
import subprocess
import sys
import sysconfig
import zipfile

from tests.harness.site import ROOT, Site


def test_the_wheel_serves_its_pages_in_czech_away_from_the_checkout(own, tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--no-isolation", "-o", tmp_path, ROOT], check=True, capture_output=True
    )
    [wheel] = tmp_path.glob("*.whl")
    assert not [name for name in zipfile.ZipFile(wheel).namelist() if name.startswith(("tests", "node_modules"))]
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv"], check=True)
    install = ["--python", tmp_path / "venv/bin/python", "install", "--quiet", "--no-deps", "--no-index", wheel]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    # It borrows the dependencies. The checkout is linked by a .pth file, which Python does not follow from here.
    (next(tmp_path.glob("venv/lib/*/site-packages")) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))

    site = own(Site(tmp_path / "site", tmp_path / "venv/bin/morsefleet")).serve()
    assert str(tmp_path) in site.run("shell", "-v0", "-c", "import tracking; print(tracking.__file__)")
    assert "morsefleet adduser" in site.log
    key = (site.folder / "data/secret_key").read_text()
    page = site.with_admin().log_in("admin").get(site.url, headers={"Accept-Language": "cs"}).text
    assert "Odhlásit" in page
    assert "Ztr\\u00e1ta GPS" in page
    assets = [
        *re.findall(r'"(/static/[^"]+)"', page),
        "/static/tracking/js/net/live.js",
        "/static/ninja/swagger-ui.css",
    ]
    assert len(assets) > 9
    assert {site.http.get(site.url + asset).status_code for asset in assets} == {200}
    assert "DEBUG" not in site.http.get(f"{site.url}/nothing").text
    assert (site.folder / "data/secret_key").read_text() == key
