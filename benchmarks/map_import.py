"""Time and memory of `import_map`, for the sample and for ten and a hundred times it."""

import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from benchmarks import extracts
from benchmarks.results import show
from tests.harness.site import Site


def _memory_mb(process: psutil.Process) -> tuple[float, float]:
    """With its children: their own, and that with the files that they map, which the system can take back."""
    own = resident = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            memory = each.memory_info()
            own, resident = own + memory.rss - memory.shared, resident + memory.rss
    return own / 1e6, resident / 1e6


def run() -> None:
    for copies in (1, 10, 100):
        with tempfile.TemporaryDirectory() as folder, closing(Site(folder)) as site:
            extract = extracts.tiled(extracts.sample(Path(folder)), copies, Path(folder, "tiled.osm.pbf"))
            importer, began, samples = site.spawn("import_map", extract), time.monotonic(), []
            while importer.poll() is None:
                samples.append(_memory_mb(psutil.Process(importer.pid)))
                time.sleep(0.1)
            assert not importer.returncode, site.log
            own, resident = map(max, zip(*samples, strict=True))
            files = [file for file in (site.folder / "data/maps").rglob("*") if file.is_file()]
            kept, loaded = (sum(f.stat().st_size for f in files if f.name.endswith(end)) / 1e6 for end in ("", ".npz"))
            figure = f"{time.monotonic() - began:.0f} s, {own:.0f} MB ({resident:.0f} with mapped files)"
            show(
                f"Importing {copies} × the sample, {extract.stat().st_size / 1e6:.1f} MB",
                figure,
                "< 2 GB",
                resident < 2_000,
            )
            show("  on disk, and in each process", f"{kept:.0f} MB, {loaded:.0f} MB")
