"""Checks that a file is a complete OpenStreetMap extract, and cuts a bounding box out of an extract."""

import re
from pathlib import Path

import osmium
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import formats
from tracking.places.folder import Box

# A PBF block begins with its header's length. The header holds the block's type and the length of its data.
_BLOCK_HEADER = re.compile(rb"\x0a(?:\x09OSMHeader|\x07OSMData)(?:\x12.*)?\x18([\x80-\xff]{0,4}[\x00-\x7f])", re.DOTALL)
_MARGIN = 0.005  # degrees around the box, to keep a road that crosses a corner and has no node inside
_KEPT_RELATIONS = ("multipolygon", "restriction")


def check(path: Path) -> None:
    """Raises ValidationError unless the file is a complete PBF extract.

    The libraries accept a file that is cut within a block's first bytes, and explain other damage badly.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(20_000)
        if b"OSMHeader" not in start[:20]:
            what = {b"": _("empty"), b"PK": "ZIP", b"BZ": "bzip2"}.get(start[:2]) or formats.of(start)
            problem = _(
                "%(name)s is not an OpenStreetMap extract (.osm.pbf, .osm, .osm.gz or .osm.bz2). It is: %(what)s."
            )
            raise ValidationError(problem % {"name": path.name, "what": _("unknown") if what == formats.TEXT else what})
        at = 0
        while at < size:
            file.seek(at)
            length = int.from_bytes(file.read(4))
            if not (header := _BLOCK_HEADER.fullmatch(file.read(min(length, 65_536)))):
                break
            at += 4 + length + sum((byte & 127) << 7 * n for n, byte in enumerate(header[1]))
    if at != size:
        raise ValidationError(_("%(name)s is cut short or damaged. Download it again.") % {"name": path.name})
    if next((node.id for node in osmium.FileProcessor(opened(path), osmium.osm.NODE)), 0) < 0:
        raise ValidationError(
            _("%(name)s has negative ids, as an editor writes. Run `osmium renumber` on it.") % {"name": path.name}
        )


def opened(path: Path) -> osmium.io.File:
    """Opens a file as PBF, whatever its extension."""
    return osmium.io.File(str(path), "pbf")


def cut(path: Path, box: Box, to: Path) -> None:
    """Writes the whole ways that have a node in or beside the box, with their areas and turn restrictions."""
    west, south, east, north = (
        round((degrees + side * _MARGIN) * 1e7) for degrees, side in zip(box, (-1, -1, 1, 1), strict=True)
    )
    kept = osmium.IdTracker()
    for node in osmium.FileProcessor(opened(path), osmium.osm.NODE):
        place = node.location  # type: ignore[union-attr]
        if west <= place.x <= east and south <= place.y <= north:
            kept.add_node(node.id)
    for way in osmium.FileProcessor(opened(path), osmium.osm.WAY):
        if kept.contains_any_references(way):
            kept.add_way(way.id)
    for relation in osmium.FileProcessor(opened(path), osmium.osm.RELATION):
        is_town = relation.tags.get("admin_level") == "8"
        if is_town or (relation.tags.get("type") in _KEPT_RELATIONS and kept.contains_any_references(relation)):
            kept.add_relation(relation.id)
    kept.complete_backward_references(opened(path), relation_depth=1)
    with osmium.SimpleWriter(str(to)) as writer:
        osmium.apply(opened(path), kept.id_filter(), writer)
