"""Detector stations, with the volume and occupancy objects of NTCIP 1202."""

import math
from collections.abc import Iterator, Sequence

from agents.freeway.interface import FreewayState
from broker.units import S_PER_H
from quayline.live.ntcip.objects import Device, Managed, Oid, under

_OVERFLOW = 255
_FULL_OCCUPANCY = 200


class Loops:
    """The counts of a cabinet's loops in the last period.

    Flows need not be whole vehicles, so each loop carries its remainder into the next period.
    """

    def __init__(self, count: int, period_s: int) -> None:
        self._period_s, self._sequence = period_s, 0
        self._volumes, self._occupancies, self._owed = [0] * count, [0] * count, [0.0] * count

    def update(self, period_s: int, readings: Sequence[tuple[float, float]]) -> None:
        """Take each loop's flow in vehicles an hour, and its occupancy in per cent."""
        self._period_s, self._sequence = period_s, (self._sequence + 1) % 256
        for loop, (flow_vph, occupancy_pct) in enumerate(readings):
            vehicles = self._owed[loop] + flow_vph * period_s / S_PER_H
            whole = math.floor(vehicles + 0.5)
            self._volumes[loop], self._owed[loop] = min(whole, _OVERFLOW), vehicles - whole
            self._occupancies[loop] = round(occupancy_pct * _FULL_OCCUPANCY / 100)

    def objects(self) -> Iterator[tuple[Oid, Managed]]:
        count = len(self._volumes)
        yield under("1.2.1", 0), Managed("maxVehicleDetectors.0", lambda: count)
        yield under("1.2.5.1", 0), Managed("volumeOccupancySequence.0", lambda: self._sequence)
        period = Managed("volumeOccupancyPeriod.0", lambda: min(self._period_s, _OVERFLOW))
        yield under("1.2.5.2", 0), period
        yield under("1.2.5.3", 0), Managed("activeVolumeOccupancyDetectors.0", lambda: count)
        for loop in range(count):
            yield from self._objects_of(loop)

    def _objects_of(self, loop: int) -> Iterator[tuple[Oid, Managed]]:
        number = loop + 1
        volume = Managed(f"detectorVolume.{number}", lambda: self._volumes[loop])
        occupancy = Managed(f"detectorOccupancy.{number}", lambda: self._occupancies[loop])
        yield under("1.2.5.4.1.1", number), volume
        yield under("1.2.5.4.1.2", number), occupancy


class Station(Device):
    """A detector station with a loop in each lane. The lanes share the station's flow evenly."""

    kind = "station"

    def __init__(self, name: str, start_s: float, case: str, *, lanes: int, period_s: int) -> None:
        super().__init__(name, start_s, case)
        self._lanes, self._loops = lanes, Loops(lanes, period_s)

    def update(self, state: FreewayState) -> None:
        reading = state.stations[self.name]
        each = (reading.flow_vph / self._lanes, reading.occupancy_pct)
        self._loops.update(state.interval_s, [each] * self._lanes)

    def objects(self) -> Iterator[tuple[Oid, Managed]]:
        yield from super().objects()
        yield from self._loops.objects()
