"""Moves every terminal on by one period, and says what state they are in."""

import heapq

from msgspec import Struct
from msgspec.structs import replace

from agents import messages as m
from agents.berth_planning.problem import Quays
from agents.terminal.gate import Gate, next_open_s
from agents.terminal.settings import Quay, TerminalSettings
from agents.terminal.waterside import Visit, Waterside
from agents.terminal.yard import Yard, lognormal
from broker.agent import Agent, Context, Turn
from broker.streams import stream
from broker.wire import Ledger, Tally


class Terminals(Struct):
    time_ms: int
    water: Waterside
    yards: dict[str, Yard] = {}
    gates: dict[str, Gate] = {}
    boxes_at_start: int = 0
    boxes_arrived: int = 0
    boxes_diverted: int = 0


class TerminalAgent(Agent):
    reads = (
        m.VesselCall,
        m.VesselArrival,
        m.QuayClosure,
        m.CraneFailure,
        m.Diversion,
        m.Schedule,
        m.TruckArrivals,
    )
    writes = (m.TerminalState, m.BoxesReady, m.GateDepartures)
    settings_type = TerminalSettings
    settings: TerminalSettings
    state: Terminals

    def __init__(self, settings: TerminalSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rules = rules = settings.terminal
        self.period_ms = 1000 * rules.period_s
        lengths_m = {quay.name: quay.length_m for quay in settings.quays}
        self._quays = Quays(lengths_m, rules.gap_m, rules.turnaround_h)
        self.state = state = Terminals(context.start_ms, Waterside())
        for at in settings.moored:
            stay = m.Stay(at.vessel.name, at.quay, at.position_m, at.vessel.length_m, at.start_h, 0)
            state.water.visits.append(Visit(at.vessel, stay, float(at.moves_done)))
        for quay in settings.quays:
            yard = state.yards[quay.name] = Yard()
            yard.stock(quay, rules, stream(context.seed, "stock", quay.name), context.start_s)
            state.gates[quay.name] = self._busy_gate(quay)
        state.boxes_at_start = self._boxes_held()

    def _busy_gate(self, quay: Quay) -> Gate:
        rules, now_s = self._rules, self.context.start_s
        rng = stream(self.context.seed, "first trucks", quay.name)
        lane_s = 60 * rules.gate_min_per_truck
        trucks = self.settings.first_trucks.get(quay.name, [])
        inside, queued = trucks[: quay.trucks_inside], trucks[quay.trucks_inside :]
        spacing_s = lane_s / quay.gate_lanes
        gate = Gate([now_s + spacing_s * lane * bool(queued) for lane in range(quay.gate_lanes)])
        for truck in inside:
            inside_s = lognormal(rng, 60 * rules.inside_min, rules.inside_sigma, in_progress=True)
            left_s = now_s + (lane_s + inside_s) * rng.random()
            joined_s = left_s - inside_s - lane_s - spacing_s * len(queued)
            heapq.heappush(gate.inside, (left_s, joined_s, truck))
        for place, truck in enumerate(queued):
            gate.expect(truck, now_s - spacing_s * (len(queued) - place))
        return gate

    def step(self, turn: Turn) -> None:
        for message in turn.inbox:
            self._hear(message, turn)
        # Vessels moor only here, before the state goes out. Whoever acts on that state, to
        # divert a vessel or to move it, can therefore trust it for the rest of the instant.
        if turn.on_period:
            self._advance(turn)

    def _hear(self, message: object, turn: Turn) -> None:
        state, water = self.state, self.state.water
        match message:
            case m.VesselCall(vessel):
                water.expected[vessel.name] = vessel
            case m.VesselArrival(name, arrival_h) if name in water.expected:
                vessel = water.anchored[name] = replace(
                    water.expected.pop(name), arrival_h=arrival_h
                )
                if turn.time_ms == self.context.start_ms:
                    state.boxes_at_start += vessel.import_boxes
                else:
                    state.boxes_arrived += vessel.import_boxes
            case m.Diversion(name) if name in water.anchored:
                vessel = water.end_wait(name, self.context.start_h, turn.time_h)
                state.boxes_diverted += vessel.import_boxes
            case m.Diversion(name):
                del water.expected[name]
            case m.QuayClosure(closure):
                water.closures.append(closure)
            case m.CraneFailure():
                water.failures.append(message)
            case m.Schedule(berthings):
                water.schedule = berthings
            case m.TruckArrivals(moves):
                for move in moves:
                    state.gates[move.quay].expect(move.truck, move.time_s)

    def _advance(self, turn: Turn) -> None:
        state, water = self.state, self.state.water
        quays, ready, departures = {}, {}, list[m.GateMove]()
        for quay in self.settings.quays:
            quays[quay.name], newly_ready = self._work(quay, turn, departures)
            if turn.time_ms == self.context.start_ms:
                first_trucks = len(self.settings.first_trucks.get(quay.name, ()))
                newly_ready += quay.ready_boxes - first_trucks
            if newly_ready:
                ready[quay.name] = newly_ready
        state.time_ms = turn.time_ms
        water.moor_those_due(self._quays, self.context.start_h, turn.time_h)
        if ready:
            turn.say(m.BoxesReady(ready))
        if departures:
            turn.say(m.GateDepartures(departures))
        stays = [visit.stay for visit in water.visits]
        at_anchor, at_berth = water.boxes_at_anchor, water.boxes_at_berth
        turn.say(m.TerminalState(quays, stays, list(water.anchored), at_anchor, at_berth))

    def _work(
        self, quay: Quay, turn: Turn, departures: list[m.GateMove]
    ) -> tuple[m.QuayState, int]:
        state, rules = self.state, self._rules
        yard, gate = state.yards[quay.name], state.gates[quay.name]
        rng = stream(self.context.seed, "terminal", quay.name, turn.time_ms)
        from_h = state.time_ms / 3_600_000
        moves, landed = state.water.work(quay, rules, yard.boxes, from_h, turn.time_h)
        yard.land(landed, quay, rules, rng, int(turn.time_s))
        newly_ready = yard.call_boxes(turn.time_s)
        mean_s = 60 * rules.inside_min / rules.pace(yard.boxes / quay.yard_capacity_boxes)
        gate.admit(rules, turn.time_s, lambda: lognormal(rng, mean_s, rules.inside_sigma))
        left = gate.release(turn.time_s)
        for truck, time_s in left:
            yard.hand_over(time_s)
            departures.append(m.GateMove(truck, quay.name, time_s))
        fill = yard.boxes / quay.yard_capacity_boxes
        cranes = min(state.water.cranes(quay, turn.time_h), rules.cranes_wanted(quay.length_m))
        return m.QuayState(
            yard_boxes=yard.boxes,
            yard_fill=fill,
            ready_boxes=len(yard.ready),
            gate_open=next_open_s(rules, turn.time_s) == turn.time_s,
            gate_queue=gate.queue(turn.time_s),
            gate_capacity_per_h=quay.gate_lanes * 60 / rules.gate_min_per_truck,
            trucks_inside=len(gate.inside),
            crane_moves=moves,
            gate_moves=len(left),
            capacity_boxes_per_h=cranes
            * rules.moves_per_crane_h(fill)
            * self.settings.import_share,
        ), newly_ready

    def _boxes_held(self) -> int:
        in_yards = sum(yard.boxes for yard in self.state.yards.values())
        return in_yards + self.state.water.boxes_at_anchor + self.state.water.boxes_at_berth

    def tally(self, time_s: float) -> Tally:
        state, now_h = self.state, time_s / 3600
        yards, gates = state.yards.values(), state.gates.values()
        boxes_out, turns = sum(y.boxes_out for y in yards), sum(g.turns for g in gates)
        kpis = {
            "vessel_wait_h": state.water.waits_h(self.context.start_h, now_h),
            "berth_on_arrival": state.water.share_on_arrival(now_h),
            "box_dwell_h": sum(y.dwell_sum_s for y in yards) / max(boxes_out, 1) / 3600,
        }
        left = state.boxes_diverted + sum(yard.by_rail for yard in yards)
        held = self._boxes_held()
        ledger = {"containers": Ledger(state.boxes_at_start, state.boxes_arrived, left, held)}
        if self.settings.first_trucks:
            kpis["truck_turn_min"] = sum(g.turn_sum_s for g in gates) / max(turns, 1) / 60
            kpis["gate_moves"] = turns
            ledger["trucks"] = Ledger(held=sum(len(g.coming) + len(g.inside) for g in gates))
        return Tally(kpis, ledger)
