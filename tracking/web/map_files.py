"""Reads MBTiles and PMTiles files from `maps` in the data folder, one tile at a time."""

import gzip
import html
import re
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any, NamedTuple

from django.core.exceptions import ValidationError
from django.utils.html import strip_tags
from django.utils.translation import gettext as _
from pmtiles.reader import Reader, all_tiles
from pmtiles.tile import Compression, TileType, deserialize_header

from tracking.domain import failures
from tracking.files import formats
from tracking.places.folder import maps as folder

_IMAGE_TYPES = {b"\x89PNG": "image/png", b"\xff\xd8": "image/jpeg", b"RIFF": "image/webp", b"\0\0\0": "image/avif"}


class Contents(NamedTuple):
    vector: bool
    min_zoom: int
    max_zoom: int
    bounds: list[list[float]] | None  # These are the south-west and north-east corners, as latitude and longitude.
    attribution: str


def names() -> list[str]:
    files = (path for path in folder().iterdir() if path.is_file())
    return sorted(
        path.name for path in files if path.suffix.lower() in (".mbtiles", ".pmtiles") or _is_pmtiles(path.name)
    )


def _format(name: str) -> str:
    with (folder() / name).open("rb") as file:
        return formats.of(file.read(1_000))


def _is_pmtiles(name: str) -> bool:
    with suppress(OSError):
        return _format(name) == "PMTiles"
    return False


@contextmanager
def _pmtiles(name: str) -> Iterator[Reader]:
    with (folder() / name).open("rb") as file:
        header = deserialize_header(file.read(127))
        leaves = range(
            header["leaf_directory_offset"], header["leaf_directory_offset"] + header["leaf_directory_length"]
        )

        def read(offset: int, length: int) -> bytes:
            file.seek(offset)
            data = file.read(length)
            is_directory = offset == header["root_offset"] or offset in leaves
            # The library reads only gzipped directories.
            return (
                gzip.compress(data, 0) if is_directory and header["internal_compression"] == Compression.NONE else data
            )

        yield Reader(read)


def _mbtiles(name: str) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{(folder() / name).as_uri()}?mode=ro&immutable=1", uri=True))


def inspect(name: str) -> Contents:
    """Returns what a map file contains. Raises ValidationError if the file cannot be shown."""
    try:
        if (kind := _format(name)) not in ("PMTiles", "SQLite"):
            raise ValueError(formats.refusal(kind, "PMTiles, MBTiles").messages[0])
        contents, layers = _inspect_pmtiles(name) if kind == "PMTiles" else _inspect_mbtiles(name)
    except Exception as error:  # A damaged file can make the libraries raise any kind of error.
        words = {"name": name, "error": failures.explain(error)}
        raise ValidationError(_("%(name)s cannot be read as a map: %(error)s") % words) from None
    if contents.vector and "earth" not in layers:
        raise ValidationError(_("%(name)s has vector tiles that are not in the Protomaps schema.") % {"name": name})
    return contents


def _cannot_show(what: str) -> ValueError:
    problem = _("It uses %(what)s, which cannot be shown. Make it again with MVT, PNG, JPEG or WebP tiles, and gzip.")
    return ValueError(problem % {"what": what})


def _credit(about: dict[str, Any]) -> str:
    """Returns the file's attribution as plain text. Files give it as HTML."""
    return " ".join(html.unescape(strip_tags(str(about.get("attribution") or "")[:2000])).split())[:300]


def _inspect_pmtiles(name: str) -> tuple[Contents, str]:
    """Returns the file's contents, and a text that names its vector layers."""
    with _pmtiles(name) as reader:
        header = reader.header()
        for compression in (header["tile_compression"], header["internal_compression"]):
            if compression in (Compression.BROTLI, Compression.ZSTD):
                raise _cannot_show(compression.name.lower())
        if header["tile_type"].name == "MLT":
            raise _cannot_show("MapLibre Tiles (MLT)")
        if (folder() / name).stat().st_size < header["tile_data_offset"] + header["tile_data_length"]:
            raise ValueError(_("It is cut short. Copy it again."))
        bounds = [[header[f"{end}_lat_e7"] / 1e7, header[f"{end}_lon_e7"] / 1e7] for end in ("min", "max")]
        _place, sample = next(all_tiles(reader.get_bytes))
        vector = header["tile_type"] == TileType.MVT or not _is_image(sample)
        about = reader.metadata()
    zooms = header["min_zoom"], header["max_zoom"]
    contents = Contents(vector, *zooms, bounds if bounds[0] != bounds[1] else None, _credit(about))
    return contents, str(about.get("vector_layers"))


def _inspect_mbtiles(name: str) -> tuple[Contents, str]:
    """Returns the file's contents, and a text that names its vector layers."""
    with _mbtiles(name) as db:
        about = dict(db.execute("SELECT name, value FROM metadata"))
        if not (sample := db.execute("SELECT tile_data FROM tiles LIMIT 1").fetchone()):
            raise ValueError(_("It has no tiles."))
        zooms = [int(db.execute(f"SELECT {end}(zoom_level) FROM tiles").fetchone()[0]) for end in ("min", "max")]
    if re.search("mlt|maplibre", str(about.get("format")), re.IGNORECASE):
        raise _cannot_show("MapLibre Tiles (MLT)")
    edges = [float(edge) for edge in about["bounds"].split(",")] if about.get("bounds") else None
    bounds = [[edges[1], edges[0]], [edges[3], edges[2]]] if edges else None
    return Contents(not _is_image(sample[0]), zooms[0], zooms[1], bounds, _credit(about)), about.get("json", "")


def _is_image(tile: bytes) -> bool:
    return content_type(gzip.decompress(tile) if tile.startswith(b"\x1f\x8b") else tile).startswith("image/")


def tile(name: str, z: int, x: int, y: int) -> bytes | None:
    if z > 26 or max(x, y) >= 2**z:
        return None
    if _is_pmtiles(name):
        with _pmtiles(name) as reader:
            found: bytes | None = reader.get(z, x, y)
            return found
    with _mbtiles(name) as db:
        query = "SELECT tile_data FROM tiles WHERE zoom_level = ? AND tile_column = ? AND tile_row = ?"
        row = db.execute(query, [z, x, 2**z - 1 - y]).fetchone()  # MBTiles counts its rows from the south.
        return row[0] if row else None


def content_type(data: bytes) -> str:
    return next((kind for start, kind in _IMAGE_TYPES.items() if data.startswith(start)), "application/x-protobuf")
