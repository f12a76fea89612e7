import re
import shutil
import subprocess
import sys

import pytest
from babel.messages.pofile import read_po

from tests.harness.services import program
from tests.harness.site import ROOT

CATALOGUES = "tracking/locale/cs/LC_MESSAGES"
# Words that are the same in both languages.
UNIVERSAL = re.compile(
    r"Morsefleet|CSV|XLSX|JSON|morsefleet adduser NAME --role admin|/positions\.geojson|dBm|\b(min|h|s)\b|&\w+;"
)


def messages(root, domain):
    with (root / CATALOGUES / f"{domain}.po").open("rb") as file:
        return {message.id: message for message in read_po(file) if message.id}


@pytest.mark.parametrize("domain", ["django", "djangojs"])
def test_every_string_in_the_source_has_its_czech(domain, tmp_path):
    program("xgettext", "gettext")
    for folder in ("tracking", "gateway", "templates", "static"):
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=shutil.ignore_patterns("vendor", "__pycache__"))
    extract = [sys.executable, "-m", "django", "makemessages", "-l", "cs", "-d", domain, "--no-obsolete"]
    subprocess.run([*extract, "--settings", "tracking.site.settings"], cwd=tmp_path, check=True, capture_output=True)
    found = messages(tmp_path, domain)
    assert len(found) > 50
    assert [text for text, message in found.items() if not message.string or message.fuzzy] == []
    assert found.keys() == messages(ROOT, domain).keys()
    for text, message in found.items():
        assert sorted(re.findall(r"%\(\w+\)s|\{\w+\}", text)) == sorted(
            re.findall(r"%\(\w+\)s|\{\w+\}", message.string)
        )


def test_the_extractor_has_missed_no_marked_string():
    """It does not look inside f-strings, and can lose its place in JavaScript's."""
    for domain, files, call in [
        ("django", "tracking/**/*.py", "_"),
        ("djangojs", "static/tracking/js/**/*.js", "gettext"),
    ]:
        source = "".join(path.read_text() for path in ROOT.glob(files))
        marked = {text for _, text in re.findall(rf"""\b{call}\(\s*(["'])(.+?)\1\s*[,)]""", source)}
        assert len(marked) > 50
        assert marked - messages(ROOT, domain).keys() == set()


def test_no_template_has_words_that_are_not_marked():
    for template in (ROOT / "templates").rglob("*.html"):
        text = re.sub(
            r"{% block body_class %}.*|{% blocktranslate .*?{% endblocktranslate %}|{[%{#].*?[%}#]}",
            "",
            template.read_text(),
        )
        visible = " ".join(
            [re.sub(r"<[^>]*>", " ", text), *re.findall(r'(?:title|placeholder|aria-label|alt)="(.*?)"', text)]
        )
        assert re.findall(r"[A-Za-z]{2,}", UNIVERSAL.sub("", visible)) == [], template


def test_the_users_choice_outranks_the_browsers(air, login):
    czech_browser = {"Accept-Language": "cs"}
    assert "Odhlásit" in login("viewer", "a").get("/", headers=czech_browser).text
    assert "Log out" in login("viewer", "b", language="en").get("/", headers=czech_browser).text
    air.vehicle()
    page = login("viewer", "c", language="cs").get("/reports").text
    assert ("10. 6. 2026" in page, "0,00" in page) == (True, True)
