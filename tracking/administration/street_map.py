"""Starts the import of an OpenStreetMap extract from the maps folder."""

import subprocess
import threading
import time
from pathlib import Path

from django.core.exceptions import ValidationError
from django.utils.translation import get_language
from django.utils.translation import gettext as _

from tracking.administration.audit import Actor
from tracking.files import sandbox
from tracking.models import AuditEntry
from tracking.places import folder, importing


def extracts() -> list[str]:
    names = (path.name for path in folder.maps().iterdir() if path.is_file())
    return sorted(name for name in names if name.lower().endswith(importing.SUFFIXES))


def run_import(extract: Path, *options: str) -> "subprocess.Popen[bytes]":
    """Starts the `import_map` command in a process that can outlive this one."""
    command = [*sandbox.MORSEFLEET, "import_map", str(extract), *options]
    env = sandbox.environment()
    return subprocess.Popen(
        command, env=env, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, start_new_session=True
    )


def start_import(actor: Actor, name: str, box: str) -> None:
    if problem := importing.what_is_missing():
        raise ValidationError(problem)
    if (now := importing.progress()) and now.step:
        raise ValidationError(_("Another map is being imported."))
    try:
        importing.note(importing.Progress(name, time.time()))
    except OSError as error:
        raise ValidationError(
            _("%(name)s cannot be imported: %(error)s") % {"name": name, "error": error.strerror}
        ) from None
    changes = {"file": [None, name]} | ({"bbox": [None, box]} if box else {})
    AuditEntry.objects.create(
        actor=actor.name, via=actor.via, action="added", subject="baselayer", label=name, changes=changes
    )
    child = run_import(folder.maps() / name, f"--language={get_language()}", *[f"--bbox={box}"] * bool(box))
    threading.Thread(target=child.wait, daemon=True).start()
