"""The background vehicles that are due at the entries, some of which may stay away."""

from array import array
from bisect import bisect_left
from collections.abc import Mapping

from traci.connection import Connection

EVERY_S = 15  # how often vehicles are taken out; SUMO reads its routes only a little ahead


class DueVehicles:
    """In the order in which they are due. Their serial numbers follow on from `first_serial`."""

    def __init__(self, first_serial: int) -> None:
        self._first_serial = first_serial
        self._due_s = array("l")
        self._kinds: list[str] = []
        self._entries: list[str] = []

    def add(self, due_s: int, kind: str, entry: str) -> None:
        self._due_s.append(due_s)
        self._kinds.append(kind)
        self._entries.append(entry)

    def count_before(self, time_s: int) -> int:
        return bisect_left(self._due_s, time_s)

    def keep_away(
        self,
        traci: Connection,
        span_s: tuple[int, int],
        shares: Mapping[str, float],
        owed: dict[str, float],
    ) -> dict[str, str]:
        """Take a share of those due in this time out of SUMO before they enter.

        Returns the entry of each. `owed` carries each entry's remainder, and any vehicle that
        SUMO had not read yet.
        """
        taken, loaded = dict[str, str](), None
        for index in range(*map(self.count_before, span_s)):
            if not (share := shares.get(entry := self._entries[index])):
                continue
            owed[entry] = owed.get(entry, 0) + share
            if owed[entry] >= 1:
                loaded = loaded or set(traci.vehicle.getLoadedIDList())
                if (vehicle := f"{self._kinds[index]}_{self._first_serial + index}") in loaded:
                    traci.vehicle.remove(vehicle)
                    owed[entry] -= 1
                    taken[vehicle] = entry
        return taken
