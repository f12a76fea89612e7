"""Converts OpenStreetMap XML, as the website, Overpass and editors write it, to the tidy PBF that an import reads.

The libraries need objects in the order of their type and id, with ids above zero and each object once. An XML file
promises none of that, so its objects are first gathered in a scratch database.
"""

import bz2
import gzip
import io
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import count, groupby
from pathlib import Path
from typing import Any
from xml.parsers import expat

import msgspec
import osmium
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

from tracking.files import formats

_TYPES = ("node", "way", "relation")
_TELL_EVERY = 20_000  # objects between two progress updates
_LONGEST_TEXT = 255  # OpenStreetMap's own limit on a tag
_MOST_ID = 2**48
_NUMBERS = ("id", "version", "ref", "lat", "lon")
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
    )
}
_SCHEMA = """
    PRAGMA journal_mode=OFF; PRAGMA synchronous=OFF;
    CREATE TABLE objects (type, is_new, number, version, body, PRIMARY KEY (type, is_new, number)) WITHOUT ROWID;
"""
# The highest version of an object wins. A copy with no tags, as Overpass adds for a way's nodes, replaces nothing.
_STORE = """
    INSERT INTO objects VALUES (?, ?, ?, ?, ?)
    ON CONFLICT DO UPDATE SET version = excluded.version, body = excluded.body
    WHERE excluded.version > version OR excluded.version = version AND length(excluded.body) > length(body)
"""
Attributes = dict[str, str]


class _Object(msgspec.Struct, array_like=True):
    tags: dict[str, str] = {}
    place: tuple[float, float] | None = None  # a node's longitude and latitude
    nodes: list[int] = []
    members: list[tuple[str, int, str]] = []  # each one's type, id and role


def _unpacked(path: Path) -> io.BufferedIOBase:
    with path.open("rb") as file:
        start = file.read(3)
    if start.startswith(b"\x1f\x8b"):
        return gzip.open(path)
    return bz2.open(path) if start == b"BZh" else path.open("rb")


def _damaged(path: Path) -> ValidationError:
    return ValidationError(_("%(name)s is cut short or damaged. Download it again.") % {"name": path.name})


def _chunks(path: Path) -> Iterator[bytes]:
    with _unpacked(path) as file:
        try:
            while chunk := file.read(65_536):
                yield chunk
        except (EOFError, OSError, zlib.error):
            raise _damaged(path) from None


def is_in(path: Path) -> bool:
    """Returns whether the file holds OpenStreetMap XML, plain or packed with gzip or bzip2, whatever its name."""
    return formats.of(next(_chunks(path), b"")) == "OSM XML"


def _id(text: str) -> int:
    if abs(number := int(text)) > _MOST_ID:
        raise ValueError(text)
    return number


def _place(attributes: Attributes) -> tuple[float, float]:
    lon = float(attributes["lon"])
    lat = float(attributes["lat"])
    if not (abs(lon) <= 180 and abs(lat) <= 90):
        raise ValueError(f"{lat}, {lon}")
    return lon, lat


class _Reader:
    """Parses the XML into the scratch database. A deleted object is stored with no body, to hide its older versions."""

    def __init__(self, path: Path, database: sqlite3.Connection, tell: Callable[[int], None]) -> None:
        self.generator = ""
        self._path = path
        self._database = database
        self._tell = tell
        self._count = 0
        self._key: tuple[int, int] | None = None  # the id and version of the object that is being read
        self._object: _Object | None = None
        self._remark: list[str] = []
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = self._refuse_entity

    def read(self) -> None:
        try:
            for chunk in _chunks(self._path):
                self._parser.Parse(chunk)
            self._parser.Parse(b"", True)
        except expat.ExpatError as error:
            if error.code in _ENDS_EARLY:
                raise _damaged(self._path) from None
            raise self._fault(expat.ErrorString(error.code)) from None
        except (LookupError, ValueError) as error:  # The file declares an encoding that expat cannot read.
            raise self._fault(str(error)) from None
        if "error" in (remark := " ".join("".join(self._remark).split())).lower():
            problem = _("%(name)s is incomplete. The server that made it said: %(remark)s")
            raise ValidationError(problem % {"name": self._path.name, "remark": remark[:300]})

    def _fault(self, what: str) -> ValidationError:
        words = {"name": self._path.name, "line": self._parser.CurrentLineNumber, "what": what[:200]}
        return ValidationError(_("%(name)s has a fault on line %(line)s: %(what)s") % words)

    def _refuse_entity(self, name: str, *_declaration: object) -> None:
        raise self._fault(_("it declares the XML entity %(entity)s") % {"entity": name})

    def _start(self, element: str, attributes: Attributes) -> None:
        try:
            if element in _TYPES:
                self._begin_object(element, attributes)
            elif self._object:
                self._add_child(self._object, element, attributes)
            elif element == "osm":
                self.generator = attributes.get("generator", "")[:_LONGEST_TEXT]
            elif element in ("remark", "error"):  # A server that fails halfway still ends its file properly.
                self._remark.append(" error: " if element == "error" else " ")
                self._parser.CharacterDataHandler = self._remark.append
        except KeyError as error:
            words = {"element": element, "attribute": error.args[0]}
            raise self._fault(_("<%(element)s> has no %(attribute)s") % words) from None
        except ValueError:
            numbers = " ".join(f'{key}="{attributes[key]}"' for key in _NUMBERS if key in attributes)
            raise self._fault(_("a number is wrong in %(element)s") % {"element": f"<{element} {numbers}>"}) from None

    def _begin_object(self, element: str, attributes: Attributes) -> None:
        self._key = _id(attributes["id"]), _id(attributes.get("version") or "0")
        is_deleted = attributes.get("action") == "delete" or attributes.get("visible") == "false"
        self._object = None if is_deleted else _Object(place=_place(attributes) if element == "node" else None)

    def _add_child(self, parent: _Object, element: str, attributes: Attributes) -> None:
        if element == "tag":
            parent.tags[attributes["k"][:_LONGEST_TEXT]] = attributes["v"][:_LONGEST_TEXT]
        elif element == "member" and attributes["type"] in _TYPES:
            role = attributes.get("role", "")[:_LONGEST_TEXT]
            parent.members.append((attributes["type"], _id(attributes["ref"]), role))
        elif element == "nd" and not parent.members:
            parent.nodes.append(_id(attributes["ref"]))
            if "lat" in attributes:  # Overpass can put a way's places here, and write no nodes.
                self._store("node", parent.nodes[-1], -1, _Object(place=_place(attributes)))

    def _end(self, element: str) -> None:
        self._parser.CharacterDataHandler = None
        if element in _TYPES and self._key:
            self._store(element, *self._key, self._object)
            self._key = self._object = None
            self._count += 1
            if not self._count % _TELL_EVERY:
                self._tell(self._count)

    def _store(self, kind: str, id_: int, version: int, body: _Object | None) -> None:
        self._database.execute(_STORE, (kind, id_ <= 0, abs(id_), version, body and msgspec.msgpack.encode(body)))


class _Writer:
    """Writes the gathered objects in order. An editor's new objects, with ids below 1, are numbered after the rest."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database
        self._highest = {kind: self._highest_number(kind, False) for kind in _TYPES}

    def _highest_number(self, kind: str, is_new: bool) -> int:
        query = "SELECT max(number) FROM objects WHERE type = ? AND is_new = ?"
        return self._database.execute(query, (kind, is_new)).fetchone()[0] or 0

    def _renumbered(self, kind: str, id_: int) -> int:
        return id_ if id_ > 0 else self._highest[kind] + 1 - id_

    def _has(self, kind: str, id_: int) -> bool:
        query = "SELECT 1 FROM objects WHERE type = ? AND is_new = ? AND number = ? AND body NOT NULL"
        return bool(self._database.execute(query, (kind, id_ <= 0, abs(id_))).fetchone())

    def _objects(self, kind: str) -> Iterator[tuple[int, _Object]]:
        query = "SELECT is_new, number, body FROM objects WHERE type = ? AND body NOT NULL ORDER BY is_new, number"
        for is_new, number, body in self._database.execute(query, [kind]):
            yield self._renumbered(kind, -number if is_new else number), msgspec.msgpack.decode(body, type=_Object)

    def _ways(self) -> Iterator[tuple[int, list[int], dict[str, str]]]:
        """Yields the ways. One that lacks some nodes becomes the runs that are left, so that no line spans a gap."""
        further = []
        for id_, way in self._objects("way"):
            groups = groupby(way.nodes, lambda node: self._has("node", node))
            runs = ([self._renumbered("node", node) for node in nodes] for is_there, nodes in groups if is_there)
            for index, run in enumerate(run for run in runs if len(run) > 1):
                if index:
                    further.append((run, way.tags))
                else:
                    yield id_, run, way.tags
        unused = count(self._renumbered("way", -self._highest_number("way", True)) + 1)
        yield from ((next(unused), run, tags) for run, tags in further)

    def write(self, writer: Any) -> None:
        for id_, node in self._objects("node"):
            writer.add_node(osmium.osm.mutable.Node(id=id_, location=node.place, tags=node.tags))
        for id_, nodes, tags in self._ways():
            writer.add_way(osmium.osm.mutable.Way(id=id_, nodes=nodes, tags=tags))
        for id_, relation in self._objects("relation"):
            # A missing member gets the id 0, which nothing has. Its own may now belong to a renumbered object.
            members = [
                (kind[0], self._renumbered(kind, ref) if self._has(kind, ref) else 0, role)
                for kind, ref, role in relation.members
            ]
            writer.add_relation(osmium.osm.mutable.Relation(id=id_, members=members, tags=relation.tags))


def convert(path: Path, to: Path, tell: Callable[[int], None]) -> None:
    """Writes the XML file as PBF, or raises ValidationError. `tell` gets the number of objects read so far."""
    scratch = to.with_suffix(".sqlite3")
    with closing(sqlite3.connect(scratch)) as database:
        database.executescript(_SCHEMA)
        reader = _Reader(path, database, tell)
        reader.read()
        header = osmium.io.Header()
        header.set("generator", reader.generator)
        with osmium.SimpleWriter(str(to), header=header) as writer:
            _Writer(database).write(writer)
    scratch.unlink()
