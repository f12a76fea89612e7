"""Runs a compiled library's reader in a process of its own, under limits.

A small file can ask such a library for all the memory there is, and its failure would end the server.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

PYTHON = (sys.executable, "-P")  # which runs nothing that lies in the working folder
MORSEFLEET = (*PYTHON, "-c", "from tracking.site.cli import main; main()")
_MEMORY_BYTES, _SECONDS = 700_000_000, 60
_QUIET = {"OPENBLAS_NUM_THREADS": "1", "PROJ_NETWORK": "OFF", "GDAL_SKIP": "OGR_VRT,VRT", "GDAL_PAM_ENABLED": "NO"}


class Failed(Exception):
    """With the library's words; with none if the file needs too much memory or time."""


def environment() -> dict[str, str]:
    """For a child that is to import what this process does."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def read(module: str, data: bytes, *arguments: str) -> Any:
    """The module calls `answer` when it is run."""
    command, env = [*PYTHON, "-m", module, *arguments], environment() | _QUIET
    try:
        done = subprocess.run(command, input=data, env=env, capture_output=True, timeout=_SECONDS, check=True)
    except subprocess.SubprocessError:
        raise Failed from None
    result = json.loads(done.stdout)
    if "error" in result:
        raise Failed(result["error"])
    return result["value"]


def answer(reader: Callable[..., Any]) -> None:
    with suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        result = {"value": reader(sys.stdin.buffer.read(), *sys.argv[1:])}
    except MemoryError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        result = {"error": str(error)[:200] or "its reader has failed"}
    json.dump(result, sys.stdout)
