"""Follows the port's truck trips on a user's own SUMO project, from episode to episode."""

import math
from collections.abc import Iterable, Sequence
from operator import attrgetter, itemgetter

from agents import messages as m
from agents.followers import FIRST_FOLLOWER
from broker.errors import StepError
from broker.units import S_PER_MIN

_STUCK_MIN = 10  # beyond a trip's time on empty roads


class ProjectTrips:
    """The trips that have been announced, and whose ends have yet to be sent.

    Attributes:
        free_s: The time on each route on empty roads, which no trip betters.
        trip_s: That time at present. A trip that no SUMO carries takes it.
    """

    def __init__(self, routes: Sequence[tuple[str, str]]) -> None:
        self._routes = {ends: index for index, ends in enumerate(routes)}
        self.free_s: list[float] = []
        self.trip_s: list[float] = []
        self._announced: list[m.Trip] = []
        self._in_sumo: dict[int, m.Trip] = {}
        self._ends_s: dict[int, float] = {}
        self._first_s = math.inf  # when the first trip begins

    def announce(self, trips: Iterable[m.Trip]) -> None:
        for trip in trips:
            if (trip.entry, trip.exit) not in self._routes:
                raise StepError(
                    f'A truck is to drive from "{trip.entry}" to "{trip.exit}", but no destination '
                    "has that way. Add one to [[destinations]]."
                )
            self._announced.append(trip)
            self._first_s = min(self._first_s, trip.depart_s)

    def _take_due(self, before_s: float) -> list[tuple[m.Trip, int]]:
        due = sorted(
            (t for t in self._announced if t.depart_s < before_s), key=attrgetter("depart_s")
        )
        self._announced = [trip for trip in self._announced if trip.depart_s >= before_s]
        return [(trip, self._routes[trip.entry, trip.exit]) for trip in due]

    def send_into_sumo(self, now_s: float, before_s: float) -> list[tuple[int, int, float]]:
        """Return each trip that is due by then: its number, its route's index and its delay."""
        due = self._take_due(before_s)
        self._in_sumo |= {trip.number: trip for trip, _ in due}
        return [(trip.number, route, max(0.0, trip.depart_s - now_s)) for trip, route in due]

    def send_without_sumo(self, now_s: float, before_s: float) -> int:
        """Let the trips that are due by then take their routes' present times. Returns how many."""
        due = self._take_due(before_s)
        for trip, route in due:
            self._ends_s[trip.number] = max(now_s, round(trip.depart_s + self.trip_s[route]))
        return len(due)

    def arrive(self, number: int, at_s: float) -> None:
        """End a trip. If SUMO cut it short, as a calibrator can, it takes its free time."""
        trip = self._in_sumo.pop(number)
        least_s = self.free_s[self._routes[trip.entry, trip.exit]]
        self._ends_s[number] = max(at_s, round(trip.depart_s + least_s))

    def leave_sumo(self) -> None:
        """Take back the trips that an episode leaves unfinished. They start again in the next."""
        self._announced += self._in_sumo.values()
        self._in_sumo = {}

    def take_ended(self, now_s: float) -> dict[int, float]:
        """Return the trips that have ended by now, in order, without their followers."""
        ended = sorted(
            (own for own in self._ends_s.items() if own[1] <= now_s), key=itemgetter(1, 0)
        )
        for number, _ in ended:
            del self._ends_s[number]
        return {number: float(at_s) for number, at_s in ended if number < FIRST_FOLLOWER}

    def oddity(self, end_s: float) -> str:
        """Say at the run's end if no truck drove, or if some are stuck."""
        if self._first_s >= end_s:
            return (
                "No port truck reached the road in this run. Make it longer, or begin it while the "
                "gates are open and the yards have containers."
            )
        late = [
            trip
            for trip in (*self._announced, *self._in_sumo.values())
            if self.free_s
            and end_s - trip.depart_s
            > self.free_s[self._routes[trip.entry, trip.exit]] + S_PER_MIN * _STUCK_MIN
        ]
        stuck = f"Port trucks that are over {_STUCK_MIN} minutes late on the road at the end"
        return f"{stuck}: {len(late):,}. No mean of trips or turns counts them." if late else ""

    def travel_times(self) -> m.TravelTimes:
        named = zip(self._routes, self.trip_s, strict=True)
        return m.TravelTimes({m.way_between(*ends): round(s / S_PER_MIN, 2) for ends, s in named})

    @property
    def held(self) -> int:
        """The trucks that these trips hold."""
        numbers = (*(trip.number for trip in self._announced), *self._in_sumo, *self._ends_s)
        return sum(number < FIRST_FOLLOWER for number in numbers)
