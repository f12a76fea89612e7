"""Small map files, each tile a plain colour."""

import gzip
import sqlite3
import struct
import zlib
from contextlib import closing

from pmtiles.tile import Compression, TileType, deserialize_header, serialize_header, zxy_to_tileid
from pmtiles.writer import write

TILES = sorted((zxy_to_tileid(z, x, y), z, x, y) for z in range(3) for x in range(2**z) for y in range(2**z))


def png(shade):
    def chunk(kind, data):
        return len(data).to_bytes(4) + kind + data + zlib.crc32(kind + data).to_bytes(4)

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", 1, 1, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(bytes([0, shade]))) + chunk(b"IEND", b"")


def _water():
    """A vector tile whose layer `water` is one square over all of it."""

    def field(number, data):
        return bytes([number << 3 | 2, len(data)]) + data

    square = bytes([9, 0, 0, 26, 0x80, 0x40, 0, 0, 0x80, 0x40, 0xFF, 0x3F, 0, 15])
    return field(3, b"\x78\x02" + field(1, b"water") + field(2, b"\x18\x03" + field(4, square)) + b"\x28\x80\x20")


def mbtiles(path):
    with closing(sqlite3.connect(path)) as db, db:
        db.executescript(
            "CREATE TABLE metadata (name, value); CREATE TABLE tiles (zoom_level, tile_column, tile_row, tile_data)"
        )
        db.execute("INSERT INTO metadata VALUES ('format', 'png')")
        db.executemany(
            "INSERT INTO tiles VALUES (?, ?, ?, ?)", [(z, x, 2**z - 1 - y, png(10 * x + y)) for _, z, x, y in TILES]
        )


def pmtiles(path, layers=None, least_zoom=0, **about):
    with write(path) as writer:
        for tile, _, x, y in (each for each in TILES if each[1] >= least_zoom):
            writer.write_tile(tile, gzip.compress(_water()) if layers else png(10 * x + y))
        kind = (TileType.MVT, Compression.GZIP) if layers else (TileType.PNG, Compression.NONE)
        header = dict(
            zip(("tile_type", "tile_compression"), kind, strict=True), center_zoom=0, center_lon_e7=0, center_lat_e7=0
        )
        header |= {
            "min_lon_e7": -1_800_000_000,
            "min_lat_e7": -850_000_000,
            "max_lon_e7": 1_800_000_000,
            "max_lat_e7": 850_000_000,
        }
        writer.finalize(header, {"vector_layers": [{"id": name} for name in layers or ()]} | about)


def rewrite(path, uncompressed=False, **changes):
    """A PMTiles file with another header, or with its directory and metadata not compressed."""
    data = path.read_bytes()
    header = deserialize_header(data[:127]) | changes
    for part in ("root", "metadata") * uncompressed:
        plain = gzip.decompress(data[header[f"{part}_offset"] :][: header[f"{part}_length"]])
        header |= {f"{part}_offset": len(data), f"{part}_length": len(plain), "internal_compression": Compression.NONE}
        data += plain
    path.write_bytes(serialize_header(header) + data[127:])
