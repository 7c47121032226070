"""All that changes in the terminals, and how it stands at the start of a run."""

import heapq
from collections.abc import Callable

from msgspec import Struct, field
from msgspec.structs import replace

from agents import messages as m
from agents.terminal.carriers import CarrierDock
from agents.terminal.gate import Gate, GateRules
from agents.terminal.settings import Landing, TerminalSettings
from agents.terminal.transshipment import Connections, Lot
from agents.terminal.waterside import Visit, Waterside, sampled_imports
from agents.terminal.yard import Dwell, Yard
from agents.terminal_rules import SIZE, Quay, unit_durations
from broker.agent import Context
from broker.streams import stream
from broker.units import S_PER_H


class Transfers(Struct):
    """Moves exports to vessels at other terminals. All counts are of the sample."""

    on_trucks: dict[int, str] = {}  # the trucks that carry one, with the quay that it came from
    delivered: dict[str, int] = {}  # by quay, since the last state

    def hand_over(self, out: m.GateDepartures, yards: dict[str, Yard]) -> None:
        """Follow these trucks from gate to gate. Their yards have served them already."""
        for move in out.moves:
            if move.takes == "export":
                self.on_trucks[move.truck] = move.quay
            elif move.brings == "export" and self.on_trucks.pop(move.truck, None) is not None:
                yards[move.quay].exports -= 1
                self._deliver(move.quay, yards, 1)
        for move in out.turned_away:
            self.on_trucks.pop(move.truck, None)  # it comes back later, as any other export

    def carry_without_trucks(
        self, visits: list[Visit], yards: dict[str, Yard], most: Callable[[str, str], int]
    ) -> None:
        """Move the `most` exports that can go from one quay to another, in a run with no trucks."""
        for visit in visits:
            if visit.exports_to_fetch:
                source, target = visit.vessel.home_quay, visit.stay.quay
                at_hand = min(visit.exports_to_fetch, yards[source].exports_set_aside)
                boxes = min(at_hand, most(source, target))
                visit.exports_to_fetch -= boxes
                yards[source].exports_set_aside -= boxes
                self._deliver(target, yards, boxes)

    def _deliver(self, quay: str, yards: dict[str, Yard], boxes: int) -> None:
        yards[quay].guest_exports += boxes
        self.delivered[quay] = self.delivered.get(quay, 0) + boxes


class TerminalAgentState(Struct):
    """The state of all terminals. Containers are counted in the sample."""

    time_ms: int
    water: Waterside
    yards: dict[str, Yard] = {}
    gates: dict[str, Gate] = {}
    transfers: Transfers = field(default_factory=Transfers)
    boxes_at_start: int = 0
    empties_at_start: int = 0
    imports_arrived: int = 0
    imports_diverted: int = 0
    exports_loaded: int = 0
    empties_loaded: int = 0
    empties_supplied: int = 0  # by the landside of a run without trucks
    left_behind: int = 0  # as in `TerminalState`
    crane_moves: int = 0
    gate_moves: int = 0
    gang_h: float = 0.0
    docks: dict[str, CarrierDock] = field(default_factory=dict, name="+docks")  # once they are used
    connections: Connections = field(default_factory=Connections, name="+connections")
    unclaimed: dict[str, int] | None = field(default=None, name="+unclaimed")  # None until told
    transshipped_told: int = field(default=0, name="+transshipped_told")

    def boxes_held(self, sample: float) -> int:
        water = self.water
        at_anchor = sum(sampled_imports(vessel, sample) for vessel in water.anchored.values())
        at_berth = sum(visit.imports_left for visit in water.visits)
        return at_anchor + at_berth + sum(yard.boxes for yard in self.yards.values())

    def order_exports(self, moored: list[Visit], sailed: list[Visit]) -> list[m.Transfer]:
        """Cancel the transfers for vessels that have sailed, and order those for new guests."""
        orders = [self._cancel_transfer(visit) for visit in sailed if visit.exports_ordered]
        orders += [self._order_transfer(visit) for visit in moored if visit.is_guest]
        awaited = {visit.stay.quay for visit in self.water.visits if visit.exports_ordered}
        for quay, yard in self.yards.items():
            if yard.guest_exports and quay not in awaited:  # too late, so they go to any vessel
                yard.exports += yard.guest_exports
                yard.guest_exports = 0
        return orders

    def _order_transfer(self, visit: Visit) -> m.Transfer:
        """Set aside the exports of a vessel that has moored away from home, and ask for them."""
        home = self.yards[visit.vessel.home_quay]
        boxes = min(home.exports, visit.export_slots, visit.loads_left)
        home.exports -= boxes
        home.exports_set_aside += boxes
        visit.exports_ordered = visit.exports_to_fetch = boxes
        return self._transfer(visit, boxes)

    def _cancel_transfer(self, sailed: Visit) -> m.Transfer:
        """Free the exports that a vessel left behind. They wait for the next one where they are."""
        source, home = sailed.vessel.home_quay, self.yards[sailed.vessel.home_quay]
        sailed.exports_ordered = sailed.exports_to_fetch = 0
        needed = sum(v.exports_ordered for v in self.water.visits if v.vessel.home_quay == source)
        freed = max(0, home.exports_set_aside - needed)
        home.exports_set_aside -= freed
        home.exports += freed
        return self._transfer(sailed, 0)

    def _transfer(self, visit: Visit, more: int) -> m.Transfer:
        pair = (visit.vessel.home_quay, visit.stay.quay)
        alike = (v for v in self.water.visits if (v.vessel.home_quay, v.stay.quay) == pair)
        return m.Transfer(*pair, more, sum(v.exports_ordered for v in alike))


def first_state(
    settings: TerminalSettings, quays: list[Quay], dwell: Dwell, context: Context
) -> TerminalAgentState:
    """The state that the scenario describes. `quays` are those of the sample."""
    state, sample = TerminalAgentState(context.start_ms, Waterside()), settings.sample
    for at in settings.moored:
        stay = m.Stay(at.vessel.name, at.quay, at.position_m, at.vessel.length_m, at.start_h, 0)
        state.water.visits.append(Visit.begin(at.vessel, stay, settings, at.moves_done))
    for quay in quays:
        yard = state.yards[quay.name] = Yard.empty(dwell.hours, context.start_s)
        yard.stock(quay, dwell, stream(context.seed, "stock", quay.name), context.start_s)
        for past in settings.landings.get(quay.name, ()):
            changing = round(sample * past.boxes * settings.transship_share)
            landing = replace(past, boxes=round(sample * past.boxes) - changing)
            if changing and past.to_h + 2 * settings.connection_h > context.start_h:
                _stock_lot(state, replace(past, boxes=changing), quay, settings.connection_h)
            yard.stock_from(landing, quay, dwell, context.start_s)
        if empties := round(sample * settings.settled_empties.get(quay.name, 0)):
            share = min(settings.terminal.outbound_share, settings.terminal.sweep_from_fill)
            yard.empties += min(empties, yard.room_for_returns(quay.yard_capacity_boxes, share))
        state.gates[quay.name] = _busy_gate(quay, settings, context)
    for visit in state.water.visits if settings.transship_share else ():
        boxes = round(settings.transship_share * visit.imports_left)
        state.connections.expect(visit.vessel, boxes, 0, settings.connection_h)
    state.boxes_at_start = state.boxes_held(sample)
    state.empties_at_start = sum(yard.all_empties for yard in state.yards.values())
    return state


def _stock_lot(state: TerminalAgentState, past: Landing, quay: Quay, connection_h: float) -> None:
    """Add containers that came before the start, and wait for another vessel."""
    yard = state.yards[quay.name]
    boxes = max(0, min(past.boxes, quay.yard_capacity_boxes - yard.boxes))
    lot = Lot("", past.to_h + connection_h, 0, quay=quay.name, in_yard=boxes)
    lot.landed_sum_s = boxes * S_PER_H * past.to_h
    state.connections.lots.append(lot)
    yard.set_apart += boxes


def _busy_gate(quay: Quay, settings: TerminalSettings, context: Context) -> Gate:
    rules, now_s = GateRules(quay, settings), context.start_s
    rng = stream(context.seed, "first trucks", quay.name)
    trucks = settings.first_trucks.get(quay.name, [])
    inside, queued = trucks[: quay.trucks_inside], trucks[quay.trucks_inside :]
    spacing_s = rules.held_s / rules.lanes
    stagger_s = spacing_s if queued else 0
    gate = Gate([now_s + stagger_s * lane for lane in range(rules.lanes)], rng.randrange(SIZE))
    factors = unit_durations(settings.terminal.inside_sigma, in_progress=True)
    for truck in inside:
        visit_s = rules.lane_s + rules.single_s * rng.choice(factors)
        left_s = now_s + visit_s * rng.random()
        joined_s = left_s - visit_s - spacing_s * len(queued)
        heapq.heappush(gate.inside, (left_s, truck, m.GateMove(truck, quay.name, joined_s)))
    for place, truck in enumerate(queued):
        gate.expect(m.GateMove(truck, quay.name, now_s - spacing_s * (len(queued) - place)))
    return gate
