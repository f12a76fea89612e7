"""Measures the time and memory of `import_map`, for the sample extract and for ten and a hundred times the sample."""

import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import psutil

from benchmarks import extracts, shared, sites
from benchmarks.results import ROUNDS, Target, columns, show
from benchmarks.size import sized
from tests.harness.site import Site

# The rounds for each number of copies. Only the smallest import is repeated, since the largest takes minutes.
_ROUNDS = sized({1: ROUNDS, 10: 1, 100: 1}, quick={1: ROUNDS, 2: 1})


def _memory_mb(process: psutil.Process) -> tuple[float, float]:
    """Returns the memory of a process and its children: without their mapped files, and with them."""
    own = 0
    resident = 0
    with suppress(psutil.Error):
        for each in (process, *process.children(recursive=True)):
            memory = each.memory_info()
            own += memory.rss - memory.shared
            resident += memory.rss
    return own / 1e6, resident / 1e6


def _import(empty: Site, extract: Path) -> list[float]:
    """Imports into a copy of the empty site. Returns the seconds, the two peaks of memory, and two sizes in MB."""
    with tempfile.TemporaryDirectory() as folder, closing(sites.copy_of(empty, Path(folder))) as site:
        importer = site.spawn("import_map", extract)
        began = time.monotonic()
        samples = []
        while importer.poll() is None:
            samples.append(_memory_mb(psutil.Process(importer.pid)))
            time.sleep(0.1)
        seconds = time.monotonic() - began
        assert not importer.returncode, site.log
        files = [file for file in (site.folder / "data/maps").rglob("*") if file.is_file()]
        on_disk = sum(file.stat().st_size for file in files)
        loaded = sum(file.stat().st_size for file in files if file.suffix == ".npz")
    return [seconds, *map(max, columns(samples)), on_disk / 1e6, loaded / 1e6]


def run() -> None:
    with closing(Site(shared.folder())) as empty:
        empty.run("migrate")
    sample = extracts.sample(empty.folder)
    for copies, rounds in _ROUNDS.items():
        extract = extracts.tiled(sample, copies, empty.folder / "tiled.osm.pbf")
        seconds, own, resident, on_disk, loaded = columns(_import(empty, extract) for _ in range(rounds))
        what = f"Importing {copies} × the sample, {extract.stat().st_size / 1e6:.1f} MB"
        figure = f"{seconds:.0f} s, {own:.0f} MB, or {resident:.0f} MB with mapped files"
        show(what, figure, Target("< 2 GB", max(resident) < 2_000))
        show("  on disk, and in each process", f"{on_disk.median:.0f} MB, {loaded.median:.0f} MB")
