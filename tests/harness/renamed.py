"""Imitates a release of a library in which one name has changed."""

import re
import shutil
from importlib.util import find_spec
from pathlib import Path


def copy_with_rename(library, name, folder, only=""):
    """Copies a library into `folder`, with `name` changed throughout the files whose path holds `only`."""
    source, changed = Path(find_spec(library).origin).parent, 0
    word = re.compile(rf"(?<![\"'\w]){re.escape(name)}\b")
    shutil.copytree(source, folder / library, ignore=shutil.ignore_patterns("test", "conch", "mail", "words"))
    for file in (folder / library).rglob("*.py"):
        if only in str(file.relative_to(folder)) and name in (text := file.read_text()):
            file.write_text(word.sub(f"{name}Renamed", text))
            changed += 1
    assert changed, f"{library} has no {name}"
