"""Measures the traffic in a SUMO that a script drives, with getters alone.

Vehicles are counted after each step, in the message that asks for the next, which gives the time
spent and the ledger. Speeds, queues and emissions are estimated from a look at some of the vehicles
every few seconds, since asking each vehicle in each step would take longer than simulating it.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from traci import constants as tc

from sumo_net.scripts import commands
from sumo_net.scripts.commands import Ask
from sumo_net.scripts.line import Engines, Totals

_LOOK_EVERY_MS = 11_000  # a prime number of seconds, so that no signal's cycle keeps step with it
_LOOKED_AT = 50  # vehicles, or one in `_SPARSEST` if that is more
_SPARSEST = 20
_STANDING_MS = 0.1  # as in SUMO's own count of halting vehicles
_MOST_EDGES_NAMED = 10
_OF_A_VEHICLE = (tc.VAR_ROAD_ID, tc.VAR_SPEED, tc.VAR_ACCELERATION, tc.VAR_EMISSIONCLASS)
_PARKING = 2  # a bit of a vehicle's stop state


def _of_simulation(variable: int, argument: object = None) -> bytes:
    return commands.about(tc.CMD_GET_SIM_VARIABLE, variable, "", argument)


def _statistic(name: str) -> bytes:
    return _of_simulation(tc.VAR_PARAMETER, f"stats.{name}")


def _of_vehicle(variable: int, vehicle: str = "") -> bytes:
    return commands.about(tc.CMD_GET_VEHICLE_VARIABLE, variable, vehicle)


_COUNTS = (
    _of_simulation(tc.VAR_TIME),
    _statistic("vehicles.running"),
    _statistic("vehicles.waiting"),
    _of_simulation(tc.VAR_ARRIVED_VEHICLES_IDS),
)
_COUNTS_MESSAGE = b"".join(_COUNTS)
_STATISTICS = (
    *map(_statistic, ("vehicles.inserted", "teleports.total", "safety.collisions")),
    _of_simulation(tc.VAR_MIN_EXPECTED_VEHICLES),
)


class _Look(NamedTuple):
    """What the mean vehicle did in a second, at the last look. `standing` is by edge."""

    delayed: float
    trucks_delayed: float
    speed_ms: float
    engines: list[tuple[str, float, float]]  # each with its class, its speed and its acceleration
    vehicles: int
    standing: dict[str, float]


class Gauge:
    """Keeps the totals of one episode.

    Args:
        ask: The way to SUMO.
        may_discard: Whether SUMO gives up on vehicles that wait too long to enter.
        is_thinned: Whether a scale below 1 discards vehicles, which are then never due.

    Attributes:
        totals: The totals, which `settle` brings up to date.
        time_ms: SUMO's time at the last count.
        truck_prefix: What a port truck's ID begins with, if there are any.
        knows_stops: Whether SUMO can say who is at a stop, which its mesoscopic model cannot.
        on_arrivals: Called with the vehicles that have left the network since the last count.
    """

    def __init__(self, ask: Ask, may_discard: bool, is_thinned: bool) -> None:
        self._ask, self._may_discard, self._is_thinned = ask, may_discard, is_thinned
        self.totals, self.truck_prefix, self.knows_stops = Totals(), "", True
        self.on_arrivals: Callable[[Sequence[str]], None] = lambda _: None
        self.step_ms = round(1000 * float(commands.get(ask, [_of_simulation(tc.VAR_DELTA_T)])[0]))
        self._limits_ms = self._edge_limits_ms()
        self._standing_veh_s = defaultdict[str, float](float)
        self._engines: list[Engines] = []
        self._look: _Look | None = None
        self._looks = self._next_look_ms = 0
        self._settled_veh_s = 0.0
        self.time_ms = 0
        self._start_counting()
        self.totals.begin_s, self.totals.initial = self.time_ms / 1000, self.totals.held

    def _edge_limits_ms(self) -> dict[str, float]:
        """Return each edge's highest limit, before the script can lower one."""
        [lanes] = commands.get(
            self._ask, [commands.about(tc.CMD_GET_LANE_VARIABLE, tc.TRACI_ID_LIST)]
        )
        getters = [commands.about(tc.CMD_GET_LANE_VARIABLE, tc.VAR_MAXSPEED, own) for own in lanes]
        limits_ms: dict[str, float] = {}
        for lane, limit_ms in zip(lanes, commands.get(self._ask, getters), strict=True):
            edge = lane.rpartition("_")[0]
            limits_ms[edge] = max(limit_ms, limits_ms.get(edge, 0))
        return limits_ms

    def _start_counting(self) -> None:
        """Take SUMO's counters as they stand, at the start or after a state has been loaded."""
        time_s, driving, waiting, arrived = commands.get(self._ask, _COUNTS)
        self.time_ms, self._driving, self._waiting = (
            round(1000 * time_s),
            int(driving),
            int(waiting),
        )
        self._arrivals_seen = len(arrived)
        self._counters, self._thrown_away = self._read_counters(), self._count_thrown_away()
        self.totals.held = self._driving + self._waiting

    def _read_counters(self) -> tuple[int, int, int]:
        """Return the vehicles that have been due, the teleports and the collisions."""
        inserted, teleports, collisions, self.totals.expected = commands.get(self._ask, _STATISTICS)
        return int(inserted) + self._waiting, int(teleports), int(collisions)

    def _count_thrown_away(self) -> int:
        """Return how many vehicles SUMO has loaded and no longer knows, without their entering."""
        getters = [_statistic("vehicles.loaded"), _STATISTICS[0], _of_vehicle(tc.VAR_LOADED_LIST)]
        loaded, inserted, known = commands.get(self._ask, getters)
        return int(loaded) - int(inserted) - (len(known) - self._driving)

    def count(self) -> None:
        self._take_counts(commands.get(self._ask, _COUNTS))

    def step(self, step: bytes, in_one_message: bool) -> bytes:
        """Count the vehicles, take a step, and return SUMO's answer to that.

        One message can do both only for a single step of SUMO's only client. In a longer step SUMO
        forgets the earlier answers, and with other clients it sends those to all.
        """
        if not in_one_message:
            self.count()
        answer = self._ask(_COUNTS_MESSAGE + step if in_one_message else step)
        if answer[1] != tc.CMD_SIMSTEP:  # after a failed load, a single step can be a long one
            counts, answer = commands.read_values(answer, len(_COUNTS))
            self._take_counts(counts)
        self._arrivals_seen = 0
        return answer

    def _take_counts(self, counts: Sequence[Any]) -> None:
        time_ms, driving, waiting = round(1000 * counts[0]), int(counts[1]), int(counts[2])
        totals, arrived = self.totals, counts[3][self._arrivals_seen :]
        if (passed_ms := time_ms - self.time_ms) > 0:
            # Each step counts the vehicles at its end. Between two counts they change evenly.
            new_s, old_s = (passed_ms + self.step_ms) / 2000, (passed_ms - self.step_ms) / 2000
            totals.driving_veh_s += driving * new_s + self._driving * old_s
            totals.waiting_veh_s += waiting * new_s + self._waiting * old_s
            totals.elapsed_ms += passed_ms
        self.time_ms, self._driving, self._waiting = time_ms, driving, waiting
        if arrived:
            self._arrivals_seen += len(arrived)
            totals.left += len(arrived)
            self.on_arrivals(arrived)

    def look_if_due(self, elapsed_ms: int) -> None:
        """Look at the vehicles every few seconds, and as soon as there are any on an empty road."""
        if elapsed_ms < self._next_look_ms and (self._look or not self._driving):
            return
        self.count()
        self._next_look_ms = elapsed_ms + _LOOK_EVERY_MS
        self._settle_estimates()
        [vehicles] = commands.get(self._ask, [_of_vehicle(tc.TRACI_ID_LIST)])
        stride = min(_SPARSEST, math.ceil(len(vehicles) / _LOOKED_AT)) or 1
        self._looks += 1
        self._look = self._look_at(vehicles[self._looks % stride :: stride]) if vehicles else None

    def _look_at(self, vehicles: list[str]) -> _Look:
        values = commands.get(
            self._ask, [_of_vehicle(v, own) for own in vehicles for v in _OF_A_VEHICLE]
        )
        edges, speeds_ms, changes_ms2, classes = (
            values[at :: len(_OF_A_VEHICLE)] for at in range(4)
        )
        slow = [own for own, ms in zip(vehicles, speeds_ms, strict=True) if ms < _STANDING_MS]
        slow = slow if self.knows_stops else []
        stops = commands.get(self._ask, [_of_vehicle(tc.VAR_STOPSTATE, own) for own in slow])
        at_stops = {own: stop for own, stop in zip(slow, stops, strict=True) if stop}
        count, standing = len(vehicles), dict[str, float]()
        delayed = trucks_delayed = 0.0
        for vehicle, edge, speed_ms in zip(vehicles, edges, speeds_ms, strict=True):
            if vehicle in at_stops or not (limit_ms := self._limits_ms.get(edge)):
                continue
            if speed_ms < _STANDING_MS:
                standing[edge] = standing.get(edge, 0) + 1 / count
            delayed += (lost := max(0.0, 1 - speed_ms / limit_ms))
            if self.truck_prefix and vehicle.startswith(self.truck_prefix):
                trucks_delayed += lost
        motions = zip(vehicles, classes, speeds_ms, changes_ms2, strict=True)
        engines = [own[1:] for own in motions if not at_stops.get(own[0], 0) & _PARKING]
        # SUMO gives a large negative number for a vehicle that is on no lane.
        mean_ms = sum(max(0, speed_ms) for speed_ms in speeds_ms) / count
        return _Look(delayed / count, trucks_delayed / count, mean_ms, engines, count, standing)

    def _settle_estimates(self) -> None:
        if not (look := self._look):
            return
        totals = self.totals
        veh_s, self._settled_veh_s = (
            totals.driving_veh_s - self._settled_veh_s,
            totals.driving_veh_s,
        )
        totals.delayed_veh_s += look.delayed * veh_s
        totals.trucks_delayed_veh_s += look.trucks_delayed * veh_s
        totals.driven_m += look.speed_ms * veh_s
        if veh_s:
            self._engines.append((veh_s / look.vehicles, look.engines))
        for edge, share in look.standing.items():
            totals.standing_veh_s += share * veh_s
            self._standing_veh_s[edge] += share * veh_s

    def settle(self) -> None:
        """Bring all the totals up to date."""
        self.count()
        self._settle_estimates()
        totals, before, now = self.totals, self._counters, self._read_counters()
        totals.entered += now[0] - before[0]
        totals.teleports += now[1] - before[1]
        totals.collisions += now[2] - before[2]
        totals.time_s, totals.held = self.time_ms / 1000, self._driving + self._waiting
        self._counters = now

    def note_removal(self) -> None:
        """Take note that the script may have taken away vehicles that had yet to enter."""
        self._may_discard = True

    def close_books(self) -> None:
        """Settle, and count the vehicles that were taken away before they could enter."""
        self.settle()
        if self._may_discard and not self._is_thinned:
            before, self._thrown_away = self._thrown_away, self._count_thrown_away()
            discarded = max(0, self._thrown_away - before)
            self.totals.discarded += discarded
            self.totals.entered += discarded
            self.totals.left += discarded

    def note_loaded_state(self) -> None:
        """Let all vehicles leave, and those of the state enter. Call `close_books` before it."""
        self.totals.left += self.totals.held
        self._start_counting()
        self.totals.entered += self.totals.held
        self.totals.states_loaded += 1
        self._next_look_ms = 0

    def take_engines(self) -> list[Engines]:
        """Return the engines that were seen running since the last call."""
        engines, self._engines = self._engines, []
        return engines

    def longest_standing(self) -> dict[str, float]:
        """Return the vehicle-seconds at a standstill on the edges that have the most."""
        ranked = sorted(self._standing_veh_s.items(), key=lambda pair: -pair[1])
        return dict(ranked[:_MOST_EDGES_NAMED])
