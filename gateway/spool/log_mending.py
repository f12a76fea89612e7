"""Repairs the write-ahead log that a killed gateway has left, which holds its latest datagrams.

SQLite takes the first frame with a wrong checksum for the end of the log, and silently drops all later frames. So this
module computes the checksums again. The damage then shows in a row or a page, where the spool's own checks find it. See
"WAL File Format" in SQLite's description of its database file format.
"""

import os
import shutil
import struct
from pathlib import Path
from typing import NamedTuple

from gateway.spool.rebuilding import PAGE_BYTES, place_for_damage

_HEADER = struct.Struct(">4I8s2I")  # magic, version, page size, checkpoint, salt, checksum
_FRAME = struct.Struct(">2I8s2I")  # page, size of the database if it commits, salt, checksum
_LITTLE_ENDIAN = 0x377F0682
_BIG_ENDIAN = 0x377F0683
_VERSION = 3007000
_SUMMED_OF_HEADER = 24  # the leading bytes of the header that its checksum covers
_SUMMED_OF_FRAME = 8  # the same for a frame's header
_MOST_PAGES = 2**24  # a higher page number is taken for damage
_MASK = 2**32 - 1

Checksum = tuple[int, int]


class _Frame(NamedTuple):
    page: int
    commits: int
    salt: bytes
    checksum: Checksum
    summed: bytes  # what the checksum covers: the first two fields, and the page


def mend(spool: Path) -> bool | None:
    """Rewrites a damaged log. Returns whether every frame could be kept, or None if there was no damage."""
    path = Path(f"{spool}-wal")
    try:
        data = path.read_bytes()
    except FileNotFoundError:
        return None
    frames = _frames(data)
    if not frames:
        return None
    salt = _current_salt(data, frames)
    commits = [number for number, frame in enumerate(frames) if frame.salt == salt and frame.commits]
    readable = _count_readable(data, frames)
    # A sound log may end in one transaction that was cut short. No sender has been answered for that transaction.
    if _checksum_of_header(data) and sum(number >= readable for number in commits) < 2:
        return None
    written = frames[: max(commits, default=0) + 1]
    kept = [frame for frame in written if frame.page and (frame.salt[:4] == salt[:4] or frame.salt[4:] == salt[4:])]
    shutil.copyfile(path, place_for_damage(spool, ".sqlite3-wal"))
    new = spool.with_suffix(".log")
    with new.open("wb") as file:
        file.write(_log_of(kept, salt))
        file.flush()
        os.fsync(file.fileno())
    Path(f"{spool}-shm").unlink(missing_ok=True)
    new.replace(path)
    return bool(commits) and len(kept) == len(written)


def _frames(data: bytes) -> list[_Frame]:
    frames = []
    size = _FRAME.size + PAGE_BYTES
    for start in range(_HEADER.size, len(data) - size + 1, size):
        page, commits, salt, first, second = _FRAME.unpack_from(data, start)
        summed = data[start : start + _SUMMED_OF_FRAME] + data[start + _FRAME.size : start + size]
        frames.append(_Frame(page, commits, salt, (first, second), summed))
    return frames


def _current_salt(data: bytes, frames: list[_Frame]) -> bytes:
    """Returns the salt of the frames that are current.

    SQLite reuses the file from its start, each time with a new salt, so older frames may follow the current ones.
    """
    if _checksum_of_header(data):
        return bytes(_HEADER.unpack_from(data)[4])
    return next((frame.salt for frame in frames if 0 < frame.page < _MOST_PAGES), frames[0].salt)


def _checksum_of_header(data: bytes) -> Checksum | None:
    """Returns the header's checksum, or None if the header is damaged."""
    magic, *_rest, first, second = _HEADER.unpack_from(data)
    is_whole = _extend_checksum((0, 0), data[:_SUMMED_OF_HEADER], magic) == (first, second)
    return (first, second) if is_whole and magic in (_LITTLE_ENDIAN, _BIG_ENDIAN) else None


def _count_readable(data: bytes, frames: list[_Frame]) -> int:
    """Returns how many frames SQLite would accept."""
    if (checksum := _checksum_of_header(data)) is None:
        return 0
    magic, *_rest, salt, _first, _second = _HEADER.unpack_from(data)
    for number, frame in enumerate(frames):
        checksum = _extend_checksum(checksum, frame.summed, magic)
        if frame.salt != salt or checksum != frame.checksum:
            return number
    return len(frames)


def _log_of(frames: list[_Frame], salt: bytes) -> bytes:
    header = _HEADER.pack(_LITTLE_ENDIAN, _VERSION, PAGE_BYTES, 0, salt, 0, 0)[:_SUMMED_OF_HEADER]
    checksum = _extend_checksum((0, 0), header, _LITTLE_ENDIAN)
    parts = [header, struct.pack(">2I", *checksum)]
    for frame in frames:
        checksum = _extend_checksum(checksum, frame.summed, _LITTLE_ENDIAN)
        parts += [_FRAME.pack(frame.page, frame.commits, salt, *checksum), frame.summed[_SUMMED_OF_FRAME:]]
    return b"".join(parts)


def _extend_checksum(checksum: Checksum, data: bytes, magic: int) -> Checksum:
    first, second = checksum
    for even, odd in struct.iter_unpack(">2I" if magic == _BIG_ENDIAN else "<2I", data):
        first = (first + even + second) & _MASK
        second = (second + odd + first) & _MASK
    return first, second
