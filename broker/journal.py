"""The record of a run: every message, in delivery order, and the agents' tallies.

After the magic line, each record is its length and its CRC-32 (four bytes each, little-endian)
and then one MessagePack map. A long map is compressed with zlib, which its first byte shows.
"""

import hashlib
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import cast

import msgspec
from isal import isal_zlib as zlib

from broker.errors import InputError
from broker.wire import Envelope, Frame, Message, Tally, encode

MAGIC = b"quayline journal 1\n"
_HEAD = struct.Struct("<II")
_COMPRESS_FROM_BYTES = 4096
_ZLIB = b"\x78"  # with which no map begins
_MOST_BYTES = 2**30
UNREADABLE = (ValueError, RecursionError, cast(type[Exception], zlib.error))


class Round(Frame, frozen=True):
    """The messages that were sent in one round. The trace hash covers only these records."""

    time_ms: int
    round: int
    messages: list[Envelope]


class Tallies(Frame, frozen=True):
    """Every role's tally at the end of one instant."""

    time_ms: int
    roles: dict[str, Tally]


class Notes(Frame, frozen=True):
    """Events of a live run that a repeat need not share: answers from outside, misses and lag."""

    time_ms: int
    notes: list[Envelope]


Record = Round | Tallies | Notes


class JournalWriter:
    """Writes a journal."""

    def __init__(self, path: Path, keep_bytes: int = 0) -> None:
        """Continue the journal at `path` after its first `keep_bytes`, or start a new one.

        The rest of an existing journal stays on the disk until `drop_rest` is called.
        """
        self._hash, self._keep_bytes = hashlib.sha256(), keep_bytes
        if keep_bytes:
            reader = JournalReader(path)
            next(record for record in reader if reader.offset >= keep_bytes)
            self._hash = reader.digest
        self._parts: list[bytes] = []  # since the last flush
        self._file = path.open("ab")
        if not keep_bytes:
            self._file.truncate(0)
            self._file.seek(0)
            self._file.write(MAGIC)

    def drop_rest(self) -> None:
        """Cut a continued journal back to the bytes that are kept. Call it before any `write`."""
        if self._keep_bytes:
            self._file.truncate(self._keep_bytes)
            self._file.seek(self._keep_bytes)

    @property
    def trace_hash(self) -> str:
        """The SHA-256 of the rounds written so far."""
        return self._hash.hexdigest()

    def write(self, record: Record) -> None:
        """Add a record. It reaches the file at the next `flush`."""
        payload = encode(record)
        if isinstance(record, Round):
            self._hash.update(payload)
        if len(payload) >= _COMPRESS_FROM_BYTES:
            payload = zlib.compress(payload, 1)
        self._parts += (_HEAD.pack(len(payload), zlib.crc32(payload)), payload)

    def flush(self) -> None:
        """Write the records so far."""
        parts, self._parts = self._parts, []
        self._file.write(b"".join(parts))
        self._file.flush()

    def sync(self) -> int:
        """Make sure that all is on the disk, and return its size."""
        self.flush()
        os.fsync(self._file.fileno())
        return self._file.tell()

    def close(self) -> None:
        with self._file:
            self.flush()


class NoJournal(JournalWriter):
    """Stands in for the journal of a run that keeps none."""

    def __init__(self) -> None:
        self._hash, self._keep_bytes = hashlib.sha256(), 0

    def write(self, record: Record) -> None:
        pass

    def flush(self) -> None:
        pass

    def sync(self) -> int:
        return 0

    def close(self) -> None:
        pass


class JournalReader:
    """Reads a journal up to its last whole record. `damage` then says why it stopped early.

    It begins at `from_offset` if that is given, which must be the `offset` after some record.
    """

    def __init__(self, path: Path, from_offset: int = 0) -> None:
        self.path, self._from_offset = path, from_offset
        self.damage: str | None = None
        self.digest = hashlib.sha256()  # of the rounds read so far
        self.has_notes = False
        self.offset = 0  # of the end of the last record read
        self.time_ms: int | None = None  # of the last record read
        self.tallies: Tallies | None = None  # the last ones read

    @property
    def trace_hash(self) -> str:
        """The SHA-256 of the rounds read so far."""
        return self.digest.hexdigest()

    def messages(self, *kinds: type[Message]) -> Iterator[tuple[float, Message]]:
        """Yield the messages and notes of these kinds, each with its time in seconds."""
        decoders = {kind.__name__: msgspec.msgpack.Decoder(kind) for kind in kinds}
        for record in self:
            notes = record.notes if isinstance(record, Notes) else ()
            for envelope in record.messages if isinstance(record, Round) else notes:
                if decoder := decoders.get(envelope.kind):
                    yield record.time_ms / 1000, decoder.decode(envelope.body)

    def __iter__(self) -> Iterator[Record]:
        self.digest, self.offset = hashlib.sha256(), 0
        return self.further()

    def further(self) -> Iterator[Record]:
        """Yield the records after the last one read, which may have been written since."""
        decoder: msgspec.msgpack.Decoder[Record] = msgspec.msgpack.Decoder(Record)
        size, self.damage = self.path.stat().st_size, None
        with self.path.open("rb") as file:
            if not MAGIC.startswith(first_line := file.readline(40)):
                refuse_if_newer(self.path, first_line, MAGIC)
                raise InputError(f"{self.path} is not a journal, or its first line is damaged.")
            offset = file.seek(max(self._from_offset, self.offset, file.tell()))
            while offset < size:
                length, checksum = _HEAD.unpack(file.read(_HEAD.size).ljust(_HEAD.size, b"\xff"))
                if (end := offset + _HEAD.size + length) > size:
                    self.damage = f"{self.path.name} is cut off at byte {offset:,}"
                    break
                payload = file.read(length)
                is_whole = zlib.crc32(payload) == checksum
                try:
                    if is_whole and payload.startswith(_ZLIB):
                        payload = zlib.decompressobj().decompress(payload, _MOST_BYTES)
                    record = decoder.decode(payload) if is_whole else None
                except UNREADABLE:
                    record = None
                if record is None:
                    self.damage = f"{self.path.name} is damaged at byte {offset:,}"
                    break
                if isinstance(record, Round):
                    self.digest.update(payload)
                elif isinstance(record, Tallies):
                    self.tallies = record
                else:
                    self.has_notes = True
                self.time_ms, self.offset, offset = record.time_ms, end, end
                yield record


def refuse_if_newer(path: Path, first_line: bytes, magic: bytes) -> None:
    """Raise an `InputError` if a file's first line names a later format than ours."""
    (name, _, found), (own_name, _, own) = (x.strip().rpartition(b" ") for x in (first_line, magic))
    if name == own_name and found.isdigit() and int(found) > int(own):
        raise InputError(
            f"{path} has format {int(found)}, but this Quayline reads up to {int(own)}. Upgrade it."
        )
