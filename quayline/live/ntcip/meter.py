"""Ramp meters, with objects of NTCIP 1207."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from agents.freeway.interface import FreewayState
from agents.messages import RampReading
from agents.traffic.settings import Traffic
from broker.units import S_PER_H
from quayline.live.ntcip.loops import Loops
from quayline.live.ntcip.objects import Device, Managed, Oid, under

_OVER_A_LOOP_S = 0.8  # assumed: 6.5 m of vehicle and loop, at 30 km/h
_BYTE, _WORD = range(256), range(65_536)
_COMMUNICATIONS, _DEFAULT = 2, 5  # the sources of a command


class Action(IntEnum):
    DARK = 1
    REST_IN_GREEN = 2
    FIXED_RATE = 3
    TRAFFIC_RESPONSIVE = 4
    EMERGENCY_GREEN = 5
    SKIP = 6


_LEFT_TO_THE_CABINET = (Action.TRAFFIC_RESPONSIVE, Action.SKIP)


@dataclass
class _LaneCommand:
    action: int = Action.SKIP.value
    rate_vph: int = 0
    vehicles_per_green: int = 1


class Meter(Device):
    """A ramp's cabinet. Its loops count the vehicles that pass the meter, and those that arrive.

    Attributes:
        is_silent: Whether it has had no contact for so long that it follows its local plan.
    """

    kind = "meter"
    memory: list[_LaneCommand]

    def __init__(
        self, name: str, start_s: float, case: str, *, lanes: tuple[int, int], rules: Traffic
    ) -> None:
        """`lanes` are those of the ramp, and of the mainline past it."""
        super().__init__(name, start_s, case)
        (self._lanes, self._mainline_lanes), self._rules = lanes, rules
        self.memory = [_LaneCommand() for _ in range(self._lanes)]
        self.is_silent = False
        self._reading: RampReading | None = None
        self._loops = Loops(2, rules.period_s)

    def update(self, state: FreewayState) -> None:
        self._reading = ramp = state.ramps[self.name]
        shares = [
            (vph, min(1, vph / self._lanes * _OVER_A_LOOP_S / S_PER_H))
            for vph in (ramp.flow_vph, ramp.demand_vph)
        ]
        self._loops.update(state.interval_s, [(vph, 100 * share) for vph, share in shares])

    def rate_vph(self, local_vph: float | None) -> float | None:
        """Return the rate for all lanes together, given the local plan's. None is no metering."""
        local = local_vph and local_vph / self._lanes
        lanes_vph = [
            local
            if self.is_silent or lane.action in _LEFT_TO_THE_CABINET
            else (lane.rate_vph if lane.action == Action.FIXED_RATE else None)
            for lane in self.memory
        ]
        if all(vph is None for vph in lanes_vph):
            return None
        return sum(self._rules.max_rate_vphpl if vph is None else vph for vph in lanes_vph)

    def objects(self) -> Iterator[tuple[Oid, Managed]]:
        yield from super().objects()
        yield from self._loops.objects()
        scalars: dict[str, tuple[str, Callable[[], int]]] = {
            "2.2.5": (
                "rmcAverageFlowRate",
                partial(self._of_merge, "flow_vph", 1 / self._mainline_lanes),
            ),
            "2.2.6": ("rmcAverageOccupancy", partial(self._of_merge, "occupancy_pct", 10)),
            "2.2.7": ("rmcAverageSpeed", lambda: min(self._of_merge("speed_kph", 1), _BYTE[-1])),
            "2.3.1.1": ("rmcMaxNumMeteredLanes", lambda: self._lanes),
            "2.3.1.2": ("rmcNumMeteredLanes", lambda: self._lanes),
        }
        for path, (name, read) in scalars.items():
            yield under(path, 0), Managed(f"{name}.0", read)
        for lane in range(self._lanes):
            yield from self._objects_of(lane)

    def _objects_of(self, lane: int) -> Iterator[tuple[Oid, Managed]]:
        number, rules = lane + 1, self._rules
        commands = {
            "2.3.1.7.1.10": ("rmcCommActionStatus", "action", range(1, len(Action) + 1)),
            "2.3.1.7.1.12": ("rmcCommRate", "rate_vph", _WORD),
            "2.3.1.7.1.13": ("rmcCommVehiclesPerGrn", "vehicles_per_green", _BYTE),
        }
        for path, (name, field, allowed) in commands.items():
            read, write = partial(self._read, lane, field), partial(self._write, lane, field)
            yield under(path, number), Managed(f"{name}.{number}", read, write, allowed)
        statuses: dict[str, tuple[str, Callable[[], int]]] = {
            "2.3.1.3.1.10": ("rmcAbsoluteMinMeterRate", lambda: round(rules.min_rate_vphpl)),
            "2.3.1.3.1.11": ("rmcAbsoluteMaxMeterRate", lambda: round(rules.max_rate_vphpl)),
            "2.3.1.8.1.2": ("rmcImplementCommandSource", partial(self._source, lane)),
            "2.3.1.8.1.3": ("rmcImplementAction", partial(self._implemented_action, lane)),
            "2.3.1.8.1.5": ("rmcImplementRate", self._implemented_vph),
            "2.3.1.8.1.6": (
                "rmcImplementVehiclesPerGrn",
                partial(self._read, lane, "vehicles_per_green"),
            ),
        }
        for path, (name, status) in statuses.items():
            yield under(path, number), Managed(f"{name}.{number}", status)
        yield (
            under("2.3.3.10.1.1", number, 1),
            Managed(f"rmcQueueFlag.{number}.1", self._queue_flag),
        )

    def _read(self, lane: int, field: str) -> int:
        return int(getattr(self.memory[lane], field))

    def _write(self, lane: int, field: str, value: int) -> None:
        setattr(self.memory[lane], field, value)

    def _of_merge(self, field: str, factor: float) -> int:
        value = getattr(self._reading.merge, field) if self._reading else 0
        return min(round(factor * float(value or 0)), _WORD[-1])

    def _source(self, lane: int) -> int:
        is_local = self.is_silent or self.memory[lane].action == Action.SKIP
        return _DEFAULT if is_local else _COMMUNICATIONS

    def _implemented_action(self, lane: int) -> int:
        if self._reading and self._reading.rate_vph is not None:
            return Action.FIXED_RATE.value
        action = self.memory[lane].action
        is_commanded = action in (Action.DARK, Action.EMERGENCY_GREEN) and not self.is_silent
        return action if is_commanded else Action.REST_IN_GREEN.value

    def _implemented_vph(self) -> int:
        return round((self._reading.rate_vph or 0) / self._lanes) if self._reading else 0

    def _queue_flag(self) -> int:
        ramp = self._reading
        return int(bool(ramp and ramp.queue_veh >= self._rules.override_from * ramp.storage_veh))
