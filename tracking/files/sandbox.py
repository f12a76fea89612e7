"""Runs a file reader that uses a compiled library in a child process, with limits on memory and time.

A small file can make such a library ask for all the memory there is, and its crash would end the server.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any

PYTHON = (sys.executable, "-P")  # -P keeps the working folder off the import path.
MORSEFLEET = (*PYTHON, "-c", "from tracking.site.cli import main; main()")
_MEMORY_BYTES = 700_000_000
_SECONDS = 60
# These keep the libraries to one thread, off the network, and away from other files.
_LIBRARY_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    "PROJ_NETWORK": "OFF",
    "GDAL_SKIP": "OGR_VRT,VRT",
    "GDAL_PAM_ENABLED": "NO",
}


class Failed(Exception):
    """The reader failed. The text is the library's, and is absent if the file needs too much memory or time."""


def environment() -> dict[str, str]:
    """Returns the environment for a child process that must import the same modules as this process."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}


def read(module: str, data: bytes, *arguments: str) -> Any:
    """Runs `module` in a child process, and returns its reader's result. The module must call `answer`."""
    command = [*PYTHON, "-m", module, *arguments]
    env = environment() | _LIBRARY_SETTINGS
    try:
        done = subprocess.run(command, input=data, env=env, capture_output=True, timeout=_SECONDS, check=True)
    except subprocess.SubprocessError:
        raise Failed from None
    result = json.loads(done.stdout)
    if "error" in result:
        raise Failed(result["error"])
    return result["value"]


def answer(reader: Callable[..., Any]) -> None:
    """Runs in the child: sets the limits, calls `reader` with standard input, and prints the result as JSON."""
    with suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    try:
        result = {"value": reader(sys.stdin.buffer.read(), *sys.argv[1:])}
    except MemoryError:
        raise
    except BaseException as error:  # A panic in Rust is not an Exception.
        result = {"error": str(error)[:200] or "its reader has failed"}
    json.dump(result, sys.stdout)
