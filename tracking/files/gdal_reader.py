"""Reads shapefiles and GeoPackages with GDAL. `sandbox` runs it, on a folder that holds only the upload."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any

import pyogrio
import shapely
from shapely.geometry import mapping

from tracking.files import sandbox

_DRIVERS = {".shp": "ESRI Shapefile", ".gpkg": "GPKG"}


def _check_self_contained(package: Path) -> None:
    """Refuses a GeoPackage with a virtual table that could read other files."""
    with closing(sqlite3.connect(f"{package.as_uri()}?mode=ro&immutable=1", uri=True)) as database:
        for name, sql in database.execute("SELECT name, sql FROM sqlite_master WHERE type = 'table' AND rootpage = 0"):
            if not re.fullmatch(
                r"""CREATE VIRTUAL TABLE (\w+|"[^"]+"|'[^']+') USING (rtree|fts\d)\s*\([^()]*\)""", sql
            ):
                raise ValueError(f"its table {name} takes its data from elsewhere")


def _text(value: object) -> str:
    """Returns a field's value as text, or "" if it is missing or binary. GDAL gives a missing number as NaN."""
    if value is None or isinstance(value, bytes):
        return ""
    if isinstance(value, str):
        return value
    return "" if str(value) in ("nan", "NaT") else str(value).removesuffix(".0")


def _layer(path: Path, name: str, encoding: str | None) -> dict[str, Any]:
    if pyogrio.read_info(path, layer=name)["driver"] != _DRIVERS[path.suffix]:
        raise ValueError("it is of another format")
    about, _ids, geometries, columns = pyogrio.raw.read(path, layer=name, encoding=encoding, force_2d=True)
    texts = {field: list(map(_text, column)) for field, column in zip(about["fields"], columns, strict=True)}
    features = [
        {
            "geometry": None if geometry is None or geometry.is_empty else mapping(geometry),
            "properties": {field: column[index] for field, column in texts.items() if column[index]},
        }
        for index, geometry in enumerate(shapely.from_wkb(geometries, on_invalid="raise"))
    ]
    return {"name": name, "crs": about["crs"], "features": features}


def read(_nothing: bytes, folder: str) -> list[dict[str, Any]]:
    """Returns each layer's `name`, `crs` and GeoJSON `features`. `features` is None for a table with no shapes.

    A shapefile's text is read as Latin-1, which preserves its bytes for the caller to decode.
    """
    layers: list[dict[str, Any]] = []
    for path in sorted(each for each in Path(folder).iterdir() if each.suffix in _DRIVERS):
        encoding = "ISO-8859-1" if path.suffix == ".shp" else None
        if path.suffix == ".gpkg":
            _check_self_contained(path)
        for name, kind in pyogrio.list_layers(path):
            layers.append(_layer(path, name, encoding) if kind else {"name": name, "features": None})
    return layers


if __name__ == "__main__":
    sandbox.answer(read)
