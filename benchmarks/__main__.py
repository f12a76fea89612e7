"""python -m benchmarks [PART]..."""

import os
import platform
import sys

from benchmarks import (
    delivery,
    frames,
    growth,
    ingest,
    map_import,
    places,
    release,
    soak,
    trackers,
    writes,
    years,
)

_MODULES = (ingest, release, trackers, delivery, frames, growth, soak, years, writes, places, map_import)
PARTS = {module.__name__.rpartition(".")[2]: module for module in _MODULES}

if unknown := set(sys.argv[1:]) - PARTS.keys():
    sys.exit(f"no such part: {', '.join(unknown)}; choose from {', '.join(PARTS)}")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}", flush=True)
for name in sys.argv[1:] or PARTS:
    PARTS[name].run()
