"""Where an imported map lies: `maps/imported` in the data folder, with a folder for each build.

The file `current` names the one in use. It is replaced in one step, and only once that build is whole.
"""

import os
from pathlib import Path

import msgspec
from django.conf import settings

TILES, DATABASE, ARRAYS, GRAPH, ABOUT = "tiles.mbtiles", "places.sqlite3", "places.npz", "graph", "about.json"
FORMAT = 1  # of a build. One with another is not used, and the admin's page asks for the extract again
MAX_ZOOM = 14  # closer views are drawn from these tiles
OSM_CREDIT = "© OpenStreetMap contributors"
Box = tuple[float, float, float, float]  # west, south, east, north


class About(msgspec.Struct):
    format: int
    source: str  # the extract's name
    made_at: float
    box: Box
    credit: str
    addresses: int
    roads: int
    size_bytes: int = 0  # of all but this note
    graph_bytes: int = 0  # none if it was imported without Valhalla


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
    """A reader finds the old content or the new, also after a power cut."""
    (partial := path.with_name(f".{path.name}.{os.getpid()}")).write_bytes(content)
    sync(partial)
    partial.replace(path)
