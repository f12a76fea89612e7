"""The files of an imported map. They are in `maps/imported` in the data folder, with a folder for each build.

The file `current` names the build in use. It is replaced atomically, and only once the new build is complete.
"""

import os
from pathlib import Path

import msgspec
from django.conf import settings

TILES = "tiles.mbtiles"
DATABASE = "places.sqlite3"
ARRAYS = "places.npz"
GRAPH = "graph"
ABOUT = "about.json"
FORMAT = 1  # A build in another format is not used, and the admin's page asks for the extract again.
MAX_ZOOM = 14  # Closer views are drawn from this zoom's tiles.
OSM_CREDIT = "© OpenStreetMap contributors"
Box = tuple[float, float, float, float]  # west, south, east, north


class About(msgspec.Struct):
    """Describes a build. It is stored in the build's folder, as the last file to be written."""

    format: int
    source: str  # the extract's name
    made_at: float
    box: Box
    credit: str
    addresses: int
    roads: int
    size_bytes: int = 0  # the size of the build's other files
    graph_bytes: int = 0  # 0 if the map was imported without Valhalla
    has_ways: bool = False  # whether its database has the table `ways`, which earlier releases did not write
    driving_side: str = ""  # "left" or "right"; empty if an earlier release built the graph, which then keeps left


def maps() -> Path:
    path: Path = settings.DATA_DIR / "maps"
    path.mkdir(exist_ok=True)
    return path


def imported() -> Path:
    path: Path = settings.DATA_DIR / "maps/imported"
    return path


def current_id() -> str | None:
    try:
        return (imported() / "current").read_text(errors="replace").strip()
    except FileNotFoundError:
        return None


def about(build: str) -> About:
    return msgspec.json.decode((imported() / build / ABOUT).read_bytes(), type=About)


def graph_bytes(build: Path) -> int:
    return sum(tile.stat().st_size for tile in (build / GRAPH).rglob("*.gph"))


def size_bytes(build: Path) -> int:
    return graph_bytes(build) + sum((build / name).stat().st_size for name in (TILES, DATABASE, ARRAYS))


def sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace_file(path: Path, content: bytes) -> None:
    """Replaces a file atomically: a reader finds the old content or the new, even after a power cut."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    partial.write_bytes(content)
    sync(partial)
    partial.replace(path)
