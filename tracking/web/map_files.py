"""MBTiles and PMTiles files in the data folder's `maps`, read a tile at a time."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple

from django.conf import settings
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _
from pmtiles.reader import Reader
from pmtiles.tile import Compression, TileType

_IMAGE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8": "image/jpeg", b"RIFF": "image/webp", b"\0\0\0": "image/avif"}


class Contents(NamedTuple):
    vector: bool
    min_zoom: int
    max_zoom: int
    bounds: list[list[float]] | None  # south-west and north-east, as latitude and longitude


def folder() -> Path:
    path: Path = settings.DATA_DIR / "maps"
    path.mkdir(exist_ok=True)
    return path


def names() -> list[str]:
    return sorted(path.name for path in folder().iterdir() if path.suffix.lower() in (".mbtiles", ".pmtiles"))


def _is_pmtiles(name: str) -> bool:
    return name.lower().endswith(".pmtiles")


@contextmanager
def _pmtiles(name: str) -> Iterator[Reader]:
    with (folder() / name).open("rb") as file:

        def read(offset: int, length: int) -> bytes:
            file.seek(offset)
            return file.read(length)

        yield Reader(read)


def _mbtiles(name: str) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{(folder() / name).as_uri()}?mode=ro&immutable=1", uri=True))


def inspect(name: str) -> Contents:
    """Raises ValidationError for a file that cannot be shown."""
    try:
        contents, layers = _inspect_pmtiles(name) if _is_pmtiles(name) else _inspect_mbtiles(name)
    except Exception as error:  # a damaged file fails in any of its library's ways
        words = {"name": name, "error": getattr(error, "strerror", None) or str(error) or type(error).__name__}
        raise ValidationError(_("%(name)s cannot be read as a map: %(error)s") % words) from None
    if contents.vector and "earth" not in layers:
        raise ValidationError(_("%(name)s has vector tiles that are not in the Protomaps schema.") % {"name": name})
    return contents


def _inspect_pmtiles(name: str) -> tuple[Contents, str]:
    with _pmtiles(name) as reader:
        header = reader.header()
        if header["tile_compression"] in (Compression.BROTLI, Compression.ZSTD):
            raise ValueError(header["tile_compression"].name)
        bounds = [[header[f"{end}_lat_e7"] / 1e7, header[f"{end}_lon_e7"] / 1e7] for end in ("min", "max")]
        vector = header["tile_type"] == TileType.MVT
        layers = str(reader.metadata().get("vector_layers")) if vector else ""
        return Contents(vector, header["min_zoom"], header["max_zoom"], bounds), layers


def _inspect_mbtiles(name: str) -> tuple[Contents, str]:
    with _mbtiles(name) as db:
        about = dict(db.execute("SELECT name, value FROM metadata"))
        zooms = [int(db.execute(f"SELECT {end}(zoom_level) FROM tiles").fetchone()[0]) for end in ("min", "max")]
    edges = [float(edge) for edge in about["bounds"].split(",")] if about.get("bounds") else None
    bounds = [[edges[1], edges[0]], [edges[3], edges[2]]] if edges else None
    return Contents(about.get("format") == "pbf", zooms[0], zooms[1], bounds), about.get("json", "")


def tile(name: str, z: int, x: int, y: int) -> bytes | None:
    if z > 26 or max(x, y) >= 2**z:
        return None
    if _is_pmtiles(name):
        with _pmtiles(name) as reader:
            found: bytes | None = reader.get(z, x, y)
            return found
    with _mbtiles(name) as db:
        query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        row = db.execute(query, [z, x, 2**z - 1 - y]).fetchone()  # its rows count from the south
        return row[0] if row else None


def content_type(data: bytes) -> str:
    return next((kind for start, kind in _IMAGE_TYPES.items() if data.startswith(start)), "application/x-protobuf")
