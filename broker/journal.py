"""The record of a run: every message, in delivery order, and the agents' tallies.

After the magic line, each record is its length and its CRC-32 (four bytes each, little-endian)
and then one MessagePack map.
"""

import hashlib
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path

import msgspec

from broker.errors import InputError
from broker.wire import Envelope, Frame, Tally, encode

MAGIC = b"quayline journal 1\n"
_HEAD = struct.Struct("<II")


class Round(Frame, frozen=True):
    """What was said in one round. The trace hash covers these records and no others."""

    time_ms: int
    round: int
    messages: list[Envelope]


class Tallies(Frame, frozen=True):
    """Every role's tally at the end of one instant."""

    time_ms: int
    roles: dict[str, Tally]


Record = Round | Tallies


class JournalWriter:
    def __init__(self, path: Path) -> None:
        self._file = path.open("xb")
        self._file.write(MAGIC)
        self._hash = hashlib.sha256()

    @property
    def trace_hash(self) -> str:
        return self._hash.hexdigest()

    def write(self, record: Record) -> None:
        payload = encode(record)
        self._file.write(_HEAD.pack(len(payload), zlib.crc32(payload)) + payload)
        if isinstance(record, Round):
            self._hash.update(payload)

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        self._file.close()


class JournalReader:
    """Yields the records up to the last whole one. `damage` then says why it stopped early."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.damage: str | None = None
        self.trace_hash = ""

    def __iter__(self) -> Iterator[Record]:
        decoder: msgspec.msgpack.Decoder[Record] = msgspec.msgpack.Decoder(Record)
        size, digest = self.path.stat().st_size, hashlib.sha256()
        with self.path.open("rb") as file:
            if not MAGIC.startswith(file.read(len(MAGIC))):
                raise InputError(f"{self.path} is not a journal that this version can read.")
            while (offset := file.tell()) < size:
                length, checksum = _HEAD.unpack(file.read(_HEAD.size).ljust(_HEAD.size, b"\xff"))
                if length > size - file.tell():
                    self.damage = f"{self.path.name} is cut off at byte {offset:,}"
                    break
                payload = file.read(length)
                try:
                    record = decoder.decode(payload) if zlib.crc32(payload) == checksum else None
                except msgspec.DecodeError:
                    record = None
                if record is None:
                    self.damage = f"{self.path.name} is damaged at byte {offset:,}"
                    break
                if isinstance(record, Round):
                    digest.update(payload)
                yield record
        self.trace_hash = digest.hexdigest()
