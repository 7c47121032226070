"""A device's SNMP objects, and the rules of version 1 for getting and setting them."""

import copy
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal

from broker.errors import QuaylineError

Oid = tuple[int, ...]
Value = int | bytes | Oid
Error = Literal["noSuchName", "badValue", "genErr"]

NTCIP: Oid = (1, 3, 6, 1, 4, 1, 1206, 4, 2)
_SYSTEM: Oid = (1, 3, 6, 1, 2, 1, 1)
_TICKS_PER_S = 100


class Refused(QuaylineError):
    """A request fails with SNMP's `error`, at the value with this `index`, from 1."""

    def __init__(self, error: Error, index: int = 0) -> None:
        super().__init__(error)
        self.error, self.index = error, index


@dataclass(frozen=True)
class Managed:
    """One instance of an object.

    Attributes:
        name: Its name in the standard, with its index.
        read: Gives its value.
        write: Takes a value, or raises `Refused`. With None, it can only be read.
        allowed: The numbers that it takes, or for a string the lengths.
        syntax: The type of a number that is not a plain integer.
    """

    name: str
    read: Callable[[], Value]
    write: Callable[[Any], None] | None = None
    allowed: range = range(0)
    syntax: Literal["", "TimeTicks"] = ""


def under(path: str, *index: int) -> Oid:
    """Return the OID of an instance, given its object's path from NTCIP's devices."""
    return (*NTCIP, *map(int, path.split(".")), *index)


class Device:
    """One cabinet. A subclass lists its objects, and keeps all that can be set in `memory`.

    Attributes:
        time_s: The simulated time of its readings.
        contact_s: That time when a central system last reached it, or None if none has.
        case: The name of the test plan's case that is being run.
    """

    kind: ClassVar[str]
    memory: Any = None

    def __init__(self, name: str, start_s: float, case: str) -> None:
        self.name, self.case = name, case
        self.time_s = self._start_s = start_s
        self.contact_s: float | None = None

    def objects(self) -> Iterator[tuple[Oid, Managed]]:
        """Yield its objects. These are the ones that any SNMP agent has."""
        system: dict[int, Managed] = {
            1: Managed("sysDescr.0", lambda: f"Quayline {self.kind}".encode()),
            2: Managed("sysObjectID.0", lambda: NTCIP),
            3: Managed("sysUpTime.0", self._up_ticks, syntax="TimeTicks"),
            5: Managed("sysName.0", self.name.encode),
            6: Managed("sysLocation.0", self.case.encode),
        }
        return (((*_SYSTEM, number, 0), own) for number, own in system.items())

    def _up_ticks(self) -> int:
        return round(_TICKS_PER_S * (self.time_s - self._start_s)) % 2**32

    @cached_property
    def table(self) -> dict[Oid, Managed]:
        return dict(sorted(self.objects(), key=lambda pair: pair[0]))

    @cached_property
    def _in_order(self) -> list[Oid]:
        return list(self.table)

    def get(self, oids: Sequence[Oid], is_next: bool) -> list[tuple[Oid, Managed]]:
        """Return the objects with these OIDs, or those that follow them. Raises `Refused`."""
        found = []
        for index, oid in enumerate(oids, 1):
            if is_next:
                place = bisect_right(self._in_order, oid)
                oid = self._in_order[place] if place < len(self._in_order) else ()
            if oid not in self.table:
                raise Refused("noSuchName", index)
            found.append((oid, self.table[oid]))
        return found

    def set(self, values: Sequence[tuple[Oid, object]]) -> None:
        """Set all of these values, or with `Refused` none."""
        for index, (oid, value) in enumerate(values, 1):
            if not ((own := self.table.get(oid)) and own.write):
                raise Refused("noSuchName", index)
            size = len(value) if isinstance(value, bytes) else value
            if type(value) is not type(own.read()) or size not in own.allowed:
                raise Refused("badValue", index)
        before = copy.deepcopy(self.memory)
        for index, (oid, value) in enumerate(values, 1):
            try:
                write = self.table[oid].write
                assert write
                write(value)
            except Refused as refusal:
                self.memory = before
                raise Refused(refusal.error, index) from None
