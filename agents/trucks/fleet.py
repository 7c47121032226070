"""The trucks' round: from base to a gate, out with a box, back to base, and unloading."""

import heapq
import math
import random
from collections import Counter

from msgspec import Struct

from agents.messages import FleetState, GateMove, Trip
from agents.trucks.settings import Destination, TrucksSettings


class FleetBook(Struct):
    """Where every truck is. One at a terminal or on the freeway is in that agent's hands."""

    idle: list[int] = []  # longest idle first
    returning: list[tuple[float, int]] = []  # a heap of (unloaded, truck)
    trips: dict[int, tuple[int, str | None]] = {}  # open trips: the truck, and its quay if inbound
    at_gate_s: dict[int, tuple[str, float]] = {}  # trucks handed to a terminal: quay and arrival
    last_trip: int = 0
    legs: int = 0
    boxes_at_start: int = 0
    delivered: int = 0
    freeway_trips: int = 0
    freeway_sum_s: float = 0.0
    departed_s: dict[int, int] = {}


class Fleet:
    """Acts on a `FleetBook`. What others need to hear gathers in `trips` and `arrivals`."""

    def __init__(self, settings: TrucksSettings, rng: random.Random) -> None:
        self._settings = settings
        self._rules = settings.trucks
        shares = [destination.share for destination in settings.destinations]
        self.bases = rng.choices(settings.destinations, shares, k=settings.trucks.fleet)
        self.trips: list[Trip] = []
        self.arrivals: list[GateMove] = []

    def one_way_min(self, base: Destination, freeway_min: float | None = None) -> float:
        on_freeway = base.freeway_min if freeway_min is None else freeway_min
        return base.street_min + on_freeway + self._rules.port_street_min

    def new_book(self, now_s: float) -> FleetBook:
        book = FleetBook()
        for quay, trucks in self._settings.first_trucks.items():
            book.at_gate_s |= dict.fromkeys(trucks, (quay, now_s))
        book.idle = [truck for truck in range(self._rules.fleet) if truck not in book.at_gate_s]
        return book

    def start_under_way(
        self, book: FleetBook, ready: dict[str, int], rng: random.Random, now_s: float
    ) -> Counter[str]:
        """Put on the road as many trucks as the gates' pace implies, by Little's law.

        Those past their entry take their fixed times. Returns the ready boxes that they claim.
        """
        claimed: Counter[str] = Counter()
        destinations = self._settings.destinations
        mean_min = sum(d.share * self.one_way_min(d) for d in destinations)
        mean_min /= sum(d.share for d in destinations)
        for quay, visits_per_h in self._settings.visits_per_h_at_start.items():
            inbound = min(round(visits_per_h * mean_min / 60), ready.get(quay, 0), len(book.idle))
            for _ in range(inbound):
                base = self.bases[truck := book.idle.pop()]
                driven_s = 60 * self.one_way_min(base) * rng.random()
                self._set_off(book, truck, quay, now_s - driven_s, driven_s < 60 * base.street_min)
            claimed[quay] = inbound
        return_min = mean_min + self._rules.unload_min
        outbound = round(sum(self._settings.visits_per_h_at_start.values()) * return_min / 60)
        for _ in range(min(outbound, len(book.idle))):
            heapq.heappush(
                book.returning, (now_s + 60 * return_min * rng.random(), book.idle.pop())
            )
        book.boxes_at_start = len(book.returning)
        return claimed

    def send(self, book: FleetBook, truck: int, quay: str, now_s: float) -> None:
        book.legs += 1
        self._set_off(book, truck, quay, now_s, before_entry=True)

    def _set_off(
        self, book: FleetBook, truck: int, quay: str, now_s: float, before_entry: bool
    ) -> None:
        base = self.bases[truck]
        if before_entry and self._settings.has_traffic and base.entry and self._rules.port_exit:
            depart_s = now_s + 60 * base.street_min
            self._open_trip(book, truck, quay, base.entry, self._rules.port_exit, depart_s)
        else:
            self._hand_to_gate(book, truck, quay, now_s + 60 * self.one_way_min(base))

    def leave_gate(self, book: FleetBook, move: GateMove, now_s: float) -> None:
        base = self.bases[move.truck]
        book.legs += 1
        del book.at_gate_s[move.truck]
        if self._settings.has_traffic and base.exit and self._rules.port_entry:
            depart_s = max(now_s, move.time_s + 60 * self._rules.port_street_min)
            self._open_trip(book, move.truck, None, self._rules.port_entry, base.exit, depart_s)
        else:
            self._return(book, move.truck, move.time_s + 60 * self.one_way_min(base))

    def end_trip(self, book: FleetBook, number: int, ended_s: float) -> None:
        truck, quay = book.trips.pop(number)
        book.freeway_trips += 1
        book.freeway_sum_s += ended_s - book.departed_s.pop(number)
        if quay is None:
            self._return(book, truck, ended_s + 60 * self.bases[truck].street_min)
        else:
            self._hand_to_gate(book, truck, quay, ended_s + 60 * self._rules.port_street_min)

    def free_unloaded(self, book: FleetBook, now_s: float) -> None:
        while book.returning and book.returning[0][0] <= now_s:
            book.idle.append(heapq.heappop(book.returning)[1])
            book.delivered += 1

    def _open_trip(
        self, book: FleetBook, truck: int, quay: str | None, entry: str, exit: str, depart_s: float
    ) -> None:
        book.last_trip += 1
        book.trips[book.last_trip] = (truck, quay)
        book.departed_s[book.last_trip] = math.ceil(depart_s)
        self.trips.append(Trip(book.last_trip, truck, entry, exit, math.ceil(depart_s)))

    def _hand_to_gate(self, book: FleetBook, truck: int, quay: str, time_s: float) -> None:
        book.at_gate_s[truck] = (quay, time_s)
        self.arrivals.append(GateMove(truck, quay, time_s))

    def _return(self, book: FleetBook, truck: int, at_base_s: float) -> None:
        heapq.heappush(book.returning, (at_base_s + 60 * self._rules.unload_min, truck))


def on_their_way(book: FleetBook, now_s: float) -> Counter[str]:
    """Trucks that are heading for each gate and have not yet joined its queue."""
    trucks = Counter(quay for _, quay in book.trips.values() if quay is not None)
    trucks.update(quay for quay, time_s in book.at_gate_s.values() if time_s > now_s)
    return trucks


def loaded(book: FleetBook) -> int:
    return len(book.returning) + sum(quay is None for _, quay in book.trips.values())


def fleet_state(book: FleetBook, now_s: float) -> FleetState:
    at_terminal = sum(time_s <= now_s for _, time_s in book.at_gate_s.values())
    on_freeway = sum(depart_s <= now_s for depart_s in book.departed_s.values())
    to_port = on_their_way(book, now_s).total()
    return FleetState(len(book.idle), to_port, at_terminal, loaded(book), on_freeway)
