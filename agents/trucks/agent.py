"""Sends idle trucks for ready boxes as the strategy decides, and follows each round its trip."""

from collections import Counter

from msgspec import Struct
from msgspec.structs import replace

from agents import messages as m
from agents.trucks.fleet import Fleet, FleetBook, fleet_state, loaded, on_their_way
from agents.trucks.interface import Dispatch, GateOutlook, ReadyBoxes, TruckState
from agents.trucks.settings import TrucksSettings
from broker.agent import Context, Turn
from broker.errors import suggest
from broker.strategy import DecidingAgent
from broker.streams import stream
from broker.wire import Ledger, Tally


class Drayage(Struct):
    book: FleetBook
    decide_at_ms: int
    ready: list[ReadyBoxes] = []
    minutes: dict[str, float] = {}


class TrucksAgent(DecidingAgent[Dispatch]):
    reads = (m.BoxesReady, m.GateDepartures, m.TerminalState, m.TripsEnded, m.TravelTimes)
    needs = (m.TerminalState,)
    writes = (m.TruckTrips, m.TruckArrivals, m.FleetState)
    settings_type = TrucksSettings
    decision_type = Dispatch
    settings: TrucksSettings
    state: Drayage

    def __init__(self, settings: TrucksSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._fleet = Fleet(settings, stream(context.seed, "truck bases"))
        self.state = Drayage(self._fleet.new_book(context.start_s), context.start_ms)

    def step(self, turn: Turn) -> None:
        state, fleet, book = self.state, self._fleet, self.state.book
        for message in turn.inbox:
            match message:
                case m.BoxesReady(boxes):
                    state.ready += [ReadyBoxes(quay, turn.time_s, n) for quay, n in boxes.items()]
                case m.GateDepartures(moves):
                    for move in moves:
                        fleet.leave_gate(book, move, turn.time_s)
                case m.TripsEnded(ended_s):
                    for number, time_s in ended_s.items():
                        fleet.end_trip(book, number, time_s)
                case m.TravelTimes(minutes):
                    state.minutes = minutes
        if terminal := turn.latest(m.TerminalState):
            if turn.time_ms == self.context.start_ms:
                rng = stream(self.context.seed, "trucks under way")
                self._claim(fleet.start_under_way(book, self._ready_by_quay(), rng, turn.time_s))
            fleet.free_unloaded(book, turn.time_s)
            if state.decide_at_ms <= turn.time_ms < self.context.end_ms:
                state.decide_at_ms = turn.time_ms + 1000 * self.settings.trucks.period_s
                self._dispatch(terminal, turn.time_s)
            turn.say(fleet_state(book, turn.time_s))
        if fleet.trips:
            turn.say(m.TruckTrips(fleet.trips))
        if fleet.arrivals:
            turn.say(m.TruckArrivals(fleet.arrivals))
        fleet.trips, fleet.arrivals = [], []

    def _dispatch(self, terminal: m.TerminalState, now_s: float) -> None:
        book, ready = self.state.book, self._ready_by_quay()
        coming = on_their_way(book, now_s)
        gates = {
            name: GateOutlook(q.gate_open, q.gate_queue, coming[name], q.gate_capacity_per_h)
            for name, q in terminal.quays.items()
        }
        seen = TruckState(now_s, len(book.idle), self.state.ready, gates, self._minutes_to_port())
        orders = self.decide(seen).trucks
        for quay, trucks in orders.items():
            if quay not in gates:
                raise self.refuse(f'there is no quay "{quay}". {suggest(quay, gates)}')
            if not 0 <= trucks <= ready[quay]:
                raise self.refuse(f'it sends {trucks} trucks to "{quay}" for {ready[quay]} boxes')
        if sum(orders.values()) > len(book.idle):
            raise self.refuse(f"it sends {sum(orders.values())} trucks, of {len(book.idle)} idle")
        quays = [quay for quay in gates for _ in range(orders.get(quay, 0))]
        for truck, quay in zip(book.idle, quays, strict=False):
            self._fleet.send(book, truck, quay, now_s)
        del book.idle[: len(quays)]
        self._claim(Counter(quays))

    def _minutes_to_port(self) -> float:
        minutes, port_exit = self.state.minutes, self.settings.trucks.port_exit
        total = 0.0
        for base in self.settings.destinations:
            now_min = (
                minutes[port_exit] - minutes[base.entry]
                if minutes and port_exit and base.entry
                else None
            )
            total += base.share * self._fleet.one_way_min(base, now_min)
        return total / sum(base.share for base in self.settings.destinations)

    def _ready_by_quay(self) -> Counter[str]:
        boxes: Counter[str] = Counter()
        for ready in self.state.ready:
            boxes[ready.quay] += ready.boxes
        return boxes

    def _claim(self, boxes: Counter[str]) -> None:
        unclaimed = []
        for ready in self.state.ready:
            taken = min(ready.boxes, boxes[ready.quay])
            boxes[ready.quay] -= taken
            if taken < ready.boxes:
                unclaimed.append(replace(ready, boxes=ready.boxes - taken) if taken else ready)
        self.state.ready = unclaimed

    def tally(self, time_s: float) -> Tally:
        book = self.state.book
        kpis: dict[str, float] = {"truck_trips": book.legs}
        if self.settings.has_traffic:
            kpis["truck_freeway_min"] = book.freeway_sum_s / max(book.freeway_trips, 1) / 60
        ledger = {
            "containers": Ledger(book.boxes_at_start, left=book.delivered, held=loaded(book)),
            "trucks": Ledger(self.settings.trucks.fleet, held=len(book.idle) + len(book.returning)),
        }
        return Tally(kpis, ledger)
