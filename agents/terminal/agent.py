"""Moves every terminal on by one period, and reports their state.

Inside, containers and trucks are those of the sample. States and KPIs are scaled back.
"""

import math
from collections.abc import Iterator
from functools import cached_property

from msgspec.structs import replace

from agents import messages as m
from agents import outages
from agents.berth_planning.problem import Quays
from agents.shifts import Shifts, on_day
from agents.terminal.bounds import Bounds
from agents.terminal.carriers import CarrierDock, Site
from agents.terminal.cranes import Cranes, Work
from agents.terminal.gate import GateRules
from agents.terminal.nonsense import nonsense
from agents.terminal.settings import TerminalSettings
from agents.terminal.state import TerminalAgentState, first_state
from agents.terminal.waterside import Visit, sampled_imports
from agents.terminal.yard import Dwell, room_for_returns
from agents.terminal_rules import Quay, onward_share
from broker.agent import Context, StructAgent, Turn
from broker.resting import FOR_EVER_MS, Rest, Resting
from broker.units import MS_PER_H, S_PER_DAY, S_PER_H, S_PER_MIN
from broker.wire import Ledger, Message, Tally

_ROUNDING = 1e-6


class TerminalAgent(StructAgent, Resting):
    reads = (
        *outages.NEWS,
        m.VesselCall,
        m.VesselArrival,
        m.GateClosure,
        m.Diversion,
        m.LineOrders,
        m.Schedule,
        m.TruckArrivals,
        m.CargoOrder,
        m.ImportsUnclaimed,
    )
    writes = (
        m.TerminalState,
        m.BoxesReady,
        m.GateDepartures,
        m.TransferOrders,
        m.VesselCall,
        m.VesselArrival,
        m.CargoMoved,
        m.OnwardCargo,
    )
    settings_type = TerminalSettings
    settings: TerminalSettings
    state: TerminalAgentState

    def __init__(self, settings: TerminalSettings, context: Context) -> None:
        super().__init__(settings, context)
        rules = settings.terminal
        merged = min(rules.merged_steps, S_PER_DAY // rules.period_s)
        self._orders: list[tuple[str, m.CargoOrder]] = []  # of this instant, with their senders
        self._merges, self.period_ms = merged > 1, 1000 * rules.period_s * merged
        self._weight = 1 / settings.sample
        self._calling_hours = Shifts(settings.shifts)  # owners keep theirs if the gates' change
        self._set_rules(settings)
        dwell = Dwell(settings, self._calling_hours)
        self.state = first_state(settings, list(self._quays.values()), dwell, context)

    def adopt(self, settings: TerminalSettings) -> None:
        super().adopt(settings)
        self._set_rules(settings)
        self.__dict__.pop("_bounds", None)
        for name, gate in self.state.gates.items():
            gate.open_lanes(self._gate_rules[name].lanes, self.state.time_ms / 1000)

    @cached_property
    def _bounds(self) -> Bounds:
        """Made at the first step under each settings, and so after any restore."""
        in_line = {name: len(gate.line) for name, gate in self.state.gates.items()}
        return Bounds(self.settings, in_line)

    def _set_rules(self, settings: TerminalSettings) -> None:
        self._rules = rules = settings.terminal
        self._quays = {quay.name: quay.sampled(settings.sample) for quay in settings.quays}
        lengths_m = {quay.name: quay.length_m for quay in settings.quays}
        self._berths = Quays(lengths_m, rules.gap_m, rules.turnaround_h)
        self._real_quays = {quay.name: quay for quay in settings.quays}
        self._keeps_for_carriers = any(quay.carrier_share for quay in settings.quays)
        self._hours = Shifts(settings.shifts)
        self._gate_rules = {quay.name: GateRules(quay, settings) for quay in settings.quays}
        self._gate_per_h = {name: rules.gate_trucks_per_h(q) for name, q in self._quays.items()}
        self._usable_cranes = {
            name: min(quay.cranes, rules.cranes_wanted(quay.length_m))
            for name, quay in self._quays.items()
        }
        dwell = Dwell(settings, self._calling_hours)
        self._cranes = Cranes(settings, list(self._quays.values()), dwell)

    def step(self, turn: Turn) -> None:
        for message in turn.inbox:
            self._hear(message, turn)
        # Vessels moor only here, before the state goes out. Whoever acts on that state, to
        # divert a vessel or to move it, can therefore trust it for the rest of the instant.
        if turn.on_period or (self._merges and not turn.inbox):
            self._advance(turn)
        # The trucks may just have been sent for the same imports, and then say so in this instant.
        if self._orders and not (self.settings.hears_claims and self.state.unclaimed is None):
            self._serve_carriers(turn)
        if self._merges:
            self._wake_for_next_event(turn)

    def faults_of(self, message: Message, sender: str) -> Iterator[str]:
        return nonsense(message, sender, self.settings, self.state)

    def _serve_carriers(self, turn: Turn) -> None:
        state, taken = self.state, dict[str, int]()
        for carrier, order in self._orders:
            name, yard = order.quay, state.yards[order.quay]
            free = len(yard.ready) - state.gates[name].trucks_for_imports
            if state.unclaimed is not None:
                free = state.unclaimed[name]
            site = Site(
                quay=self._real_quays[name],
                rules=self._rules,
                sample=self.settings.sample,
                yard=yard,
                outages=state.water.outages,
                free=max(0, free),
                time_h=turn.time_h,
                is_gate_hour=self._hours.is_open(turn.time_s),
            )
            moved, from_trucks = state.docks.setdefault(name, CarrierDock()).serve(
                carrier, order, site
            )
            turn.say(moved)
            if from_trucks:
                taken[name] = taken.get(name, 0) - from_trucks
            if state.unclaimed is not None:
                state.unclaimed[name] -= from_trucks
        self._orders = []
        if taken:
            turn.say(m.BoxesReady(taken, self._weight))

    def _book_connections(self, vessel: m.Vessel) -> None:
        settings = self.settings
        imports = sampled_imports(vessel, settings.sample)
        boxes = round(settings.transship_share * imports)
        share = onward_share(settings.transship_share, settings.import_share)
        if vessel.export_boxes == 0 and not vessel.import_boxes:  # it only sweeps up empties
            share = 0
        slots = int(share * (round(settings.sample * vessel.moves) - imports))
        self.state.connections.expect(vessel, boxes, max(0, slots), settings.connection_h)

    def rest(self, now_ms: int) -> Rest:
        return (m.TruckArrivals, m.Schedule), now_ms if self._merges else FOR_EVER_MS

    def _wake_for_next_event(self, turn: Turn) -> None:
        """Ask for the first step in which a vessel may moor or sail, or that has news to report."""
        has_news = any(not isinstance(message, m.Schedule) for message in turn.inbox)
        event_h = turn.time_h if has_news else self.state.water.next_event_h()
        if event_h < math.inf:
            step_ms, start_ms = 1000 * self._rules.period_s, self.context.start_ms
            steps = math.ceil((MS_PER_H * event_h - start_ms) / step_ms - _ROUNDING)
            turn.wake_at(start_ms + step_ms * max(steps, (turn.time_ms - start_ms) // step_ms + 1))

    def _hear(self, message: object, turn: Turn) -> None:
        state, water, sample = self.state, self.state.water, self.settings.sample
        match message:
            case m.TruckArrivals(moves):
                for move in moves:
                    state.gates[move.quay].expect(move)
            case m.VesselCall(vessel):
                water.expected[vessel.name] = vessel
                if self.settings.transship_share:
                    self._book_connections(vessel)
            case m.CargoOrder():
                self._orders.append((turn.sender_of(message), message))
            case m.ImportsUnclaimed(boxes):
                state.unclaimed = dict(boxes)
            case m.VesselArrival(name, arrival_h) if name in water.expected:
                vessel = replace(water.expected.pop(name), arrival_h=arrival_h)
                water.anchored[name] = vessel
                if turn.time_ms == self.context.start_ms:
                    state.boxes_at_start += sampled_imports(vessel, sample)
                else:
                    state.imports_arrived += sampled_imports(vessel, sample)
            case m.Diversion(name):
                if name in water.anchored:
                    vessel = water.end_wait(name, self.context.start_h, turn.time_h)
                    state.imports_diverted += sampled_imports(vessel, sample)
                else:
                    del water.expected[name]
                state.connections.carry_off(name, None)
                state.connections.release({name}, set(), -math.inf)
            case m.LineOrders():
                water.storm_h = message.storm_h
            case m.Schedule(berthings):
                water.schedule = berthings
            case _:
                water.outages.hear(message, turn.time_h)

    def _advance(self, turn: Turn) -> None:
        state, water = self.state, self.state.water
        from_h, is_first = state.time_ms / MS_PER_H, turn.time_ms == self.context.start_ms
        stocks = {name: yard.boxes for name, yard in state.yards.items()}
        work = self._cranes.work(water, state.yards, state.connections, (from_h, turn.time_h))
        self._bounds.check_cranes(work.moves, water, from_h, turn.time_h)
        approach_h, tide = self.settings.terminal.approach_h, self.settings.tide
        for limit, hours in water.lost_at_anchor_h(from_h, turn.time_h, approach_h, tide).items():
            work.lose(limit, hours)
        state.exports_loaded += work.exports_loaded
        state.empties_loaded += work.empties_loaded
        state.empties_supplied += work.supplied
        state.left_behind += work.left_behind
        state.crane_moves += sum(work.moves.values())
        state.gang_h += work.gang_h

        ready, out = {}, m.GateDepartures([], [], self._weight)
        rail_moves, gate_moves, open_s = {}, {}, self._calling_hours.open_s(turn.time_s)
        may_clear = self.settings.clears_imports and not is_first  # before news of closures
        for name, quay in self._quays.items():
            yard, gate = state.yards[name], state.gates[name]
            newly_ready = yard.call_boxes(turn.time_s, open_s)
            if quay.carrier_share or name in state.docks:
                dock = state.docks.setdefault(name, CarrierDock())
                newly_ready += dock.set_apart(
                    yard, newly_ready, quay.carrier_share, self._rules, turn.time_s
                )
            if is_first:
                newly_ready += quay.ready_boxes - len(self.settings.first_trucks.get(name, ()))
            if newly_ready:
                ready[name] = newly_ready
            if may_clear and yard.ready and not self._is_stopped("gate", name, from_h):
                yard.clear_ready(turn.time_s)
            if yard.at_rail or yard.owed_by_rail >= 1:
                rail_moves[name] = self._run_trains(quay, from_h, turn.time_h)
            if gate.trucks:
                gate_moves[name] = self._run_gate(quay, from_h, turn.time_h, out)
        state.gate_moves += sum(gate_moves.values())
        if self.settings.has_trucks:
            state.transfers.hand_over(out, state.yards)
        else:
            self._carry_exports(from_h, turn.time_h)
        for name, before in stocks.items():
            if (after := state.yards[name].boxes) > before:
                self._bounds.check_yard(name, before=before, after=after, moves=out.moves)

        state.time_ms, state.unclaimed = turn.time_ms, None
        moored = []
        if water.storm_begins_h(turn.time_h) <= turn.time_h + self._rules.period_s / S_PER_H:
            work.sailed += self._put_to_sea(turn)
        else:
            moored = self._moor(turn.time_h)
        if moored or is_first:
            self._bounds.check_berths(visit.stay for visit in water.visits)
        orders = state.order_exports(water.visits if is_first else moored, work.sailed)
        if ready:
            turn.say(m.BoxesReady(ready, self._weight))
        if out.moves or out.turned_away:
            turn.say(out)
        if orders and self.settings.has_trucks:
            turn.say(m.TransferOrders(orders, self._weight))
        if state.connections.lots:
            at_berth = {visit.stay.vessel for visit in water.visits}
            state.connections.release({v.stay.vessel for v in work.sailed}, at_berth, turn.time_h)
        if self.settings.transship_share or self._keeps_for_carriers:
            turn.say(self._onward_cargo())
        turn.say(self._report(work, rail_moves, gate_moves, turn.time_h))

    def _onward_cargo(self) -> m.OnwardCargo:
        state, weight, connections = self.state, self._weight, self.state.connections
        kept = {name: len(dock.waiting) for name, dock in state.docks.items()}
        loaded, state.transshipped_told = (
            connections.loaded - state.transshipped_told,
            connections.loaded,
        )
        return m.OnwardCargo(
            for_vessels={
                name: round(weight * (yard.set_apart - kept.get(name, 0)))
                for name, yard in state.yards.items()
            },
            missed=round(weight * sum(lot.in_yard for lot in connections.lots if lot.is_missed)),
            for_carriers={name: round(weight * kept.get(name, 0)) for name in state.yards},
            transshipped=round(weight * loaded),
        )

    def _put_to_sea(self, turn: Turn) -> list[Visit]:
        """Clear the berths before a storm. A vessel with imports left waits to call again."""
        water = self.state.water
        if self._is_stopped("channel", "", turn.time_h):
            return []
        leaving = [visit for visit in water.visits if not visit.stay.departed]
        for visit in leaving:
            self.state.left_behind += 0 if visit.imports_left else visit.loads_left
            vessel = visit.cut_short(turn.time_h, self.settings.sample)
            self.state.connections.carry_off(visit.vessel.name, vessel.name if vessel else None)
            if vessel:
                water.anchored[vessel.name] = vessel
                turn.say(m.VesselCall(vessel))
                turn.say(m.VesselArrival(vessel.name, turn.time_h))
        return leaving

    def _is_stopped(self, what: outages.Stoppable, quay: str, time_h: float) -> bool:
        known = self.state.water.outages
        return bool(known.known) and known.opens_h(what, time_h, quay) > time_h

    def _run_trains(self, quay: Quay, from_h: float, to_h: float) -> int:
        yard, settings, now_s = self.state.yards[quay.name], self.settings, S_PER_H * to_h
        most = int(quay.rail_boxes_per_h * to_h) - int(quay.rail_boxes_per_h * from_h)
        if not most or self._is_stopped("rail", quay.name, from_h):
            return 0
        export_share = settings.export_share / max(1e-9, 1 - settings.import_share)
        return yard.run_trains(
            now_s,
            most=most,
            room=yard.room_for_returns(quay.yard_capacity_boxes, self._rules.outbound_share),
            export_share=on_day(settings.export_shares, now_s, export_share),
            return_share=on_day(settings.return_shares, now_s, settings.return_share),
        )

    def _run_gate(self, quay: Quay, from_h: float, to_h: float, out: m.GateDepartures) -> int:
        """Add the trucks that leave to `out`. Returns the containers that passed the gate."""
        gate, yard, now_s = self.state.gates[quay.name], self.state.yards[quay.name], S_PER_H * to_h
        if self._is_stopped("gate", quay.name, from_h):
            out.turned_away.extend(gate.turn_all_away(now_s))
            self._bounds.close_gate(quay.name)
        else:
            rules = self._gate_rules[quay.name]
            out.turned_away.extend(gate.line_up(rules, now_s))
            if line := gate.line.copy():
                pace = self._rules.truck_pace(yard.boxes / quay.yard_capacity_boxes)
                out.turned_away.extend(gate.admit(rules, now_s, pace, yard.promise))
                del line[len(line) - len(gate.line) :]
                admitted_s = [turn_s if turn_s < now_s else now_s for turn_s, _, _ in line]
                self._bounds.check_gate(quay.name, admitted_s, rules.lanes)
        left = gate.release(now_s)
        out.moves.extend(left)
        return yard.serve(left) if left else 0

    def _carry_exports(self, from_h: float, to_h: float) -> None:
        """Move exports to vessels at other terminals, in a run with no trucks."""
        state = self.state

        def gate_room(name: str) -> int:
            if self._is_stopped("gate", name, from_h):
                return 0
            rules = self._gate_rules[name]
            before, after = (
                int(self._hours.open_s(S_PER_H * hour) * rules.lanes / rules.held_s)
                for hour in (from_h, to_h)
            )
            return after - before

        def most(source: str, target: str) -> int:
            room = self._quays[target].yard_capacity_boxes - state.yards[target].boxes
            return max(0, min(gate_room(source), gate_room(target), room))

        state.transfers.carry_without_trucks(state.water.visits, state.yards, most)

    def _moor(self, now_h: float) -> list[Visit]:
        water, settings, moored = self.state.water, self.settings, []
        start_h = self.context.start_h
        for vessel, stay in water.moor_those_due(
            self._berths, start_h, now_h, self._rules, settings.tide
        ):
            visit = Visit.begin(vessel, stay, settings)
            visit.stay = replace(
                stay,
                end_h=now_h + vessel.handling_h,
                moves_left=vessel.moves,
                imports_left=round(self._weight * visit.imports_left),
            )
            moored.append(visit)
        water.visits += moored
        return moored

    def _report(
        self, work: Work, rail_moves: dict[str, int], gate_moves: dict[str, int], now_h: float
    ) -> m.TerminalState:
        state, water, rules, weight = self.state, self.state.water, self._rules, self._weight
        stays = [visit.stay for visit in water.visits]
        aboard, moves_at_berth = dict.fromkeys(self._quays, 0), 0
        for stay in stays:
            aboard[stay.quay] += stay.imports_left
            moves_at_berth += stay.moves_left
        is_open, quays = self._hours.is_open(S_PER_H * now_h), {}
        delivered, state.transfers.delivered = state.transfers.delivered, {}
        for name in list(state.connections.from_other_quays):
            delivered[name] = delivered.get(name, 0) + state.connections.from_other_quays.pop(name)
        full_per_h, import_share = rules.moves_per_crane_h(), self.settings.import_share
        for name, quay in self._quays.items():
            yard, gate, capacity = state.yards[name], state.gates[name], quay.yard_capacity_boxes
            imports, exports, empties = yard.imports, yard.all_exports, yard.all_empties
            boxes = imports + exports + empties
            room = room_for_returns(capacity, rules.outbound_share, imports, exports + empties)
            moves_per_crane_h = full_per_h * rules.pace(boxes / capacity)
            ready = len(yard.ready) + len(yard.at_rail)
            if name in state.docks:
                ready += len(state.docks[name].waiting)
            quays[name] = m.QuayState(
                yard_boxes=round(weight * boxes),
                yard_fill=boxes / capacity,
                ready_boxes=round(weight * ready),
                gate_open=is_open and not self._is_stopped("gate", name, now_h),
                gate_queue=round(weight * len(gate.line)) if gate.line else 0,
                gate_capacity_per_h=self._gate_per_h[name],
                trucks_inside=round(weight * len(gate.inside)) if gate.inside else 0,
                crane_moves=round(weight * work.moves.get(name, 0)),
                gate_moves=round(weight * gate_moves[name]) if name in gate_moves else 0,
                capacity_boxes_per_h=self._usable_cranes[name] * moves_per_crane_h * import_share,
                export_boxes=round(weight * exports),
                empty_boxes=round(weight * empties),
                room_for_returns=round(weight * room),
                rail_moves=round(weight * rail_moves[name]) if name in rail_moves else 0,
                boxes_at_berth=aboard[name],
                transfers=round(weight * delivered[name]) if name in delivered else 0,
                moves_per_crane_h=moves_per_crane_h * work.manned_share,
            )
        anchored = water.anchored.values()
        return m.TerminalState(
            quays=quays,
            stays=stays,
            anchored=list(water.anchored),
            boxes_at_anchor=sum([vessel.import_boxes for vessel in anchored]),
            boxes_at_berth=sum(aboard.values()),
            moves_at_anchor=sum([vessel.moves for vessel in anchored]),
            moves_at_berth=moves_at_berth,
            berth_h_left=water.berth_h_left(),
            outage_h=self._outage_h(now_h),
            gang_h=work.gang_h,
            extra_gang_h=work.extra_gang_h,
            lost_vessel_h=work.lost_h,
            moves_left_behind=round(weight * state.left_behind),
        )

    def _outage_h(self, now_h: float) -> float:
        known, quays = self.state.water.outages, self.settings.quays
        if not known.known:
            return 0.0
        crane_h = sum(
            q.cranes * known.lost_h(q.name, q.length_m, q.cranes, now_h, math.inf) for q in quays
        )
        return crane_h / sum(quay.cranes for quay in quays)

    def tally(self, time_s: float) -> Tally:
        state, now_h, weight = self.state, time_s / S_PER_H, self._weight
        yards, gates = state.yards.values(), state.gates.values()
        by_rail = by_truck = exports_in = empties_in = empties = 0
        rail_s = truck_s = 0.0
        for yard in yards:
            by_rail += yard.by_rail
            by_truck += yard.by_truck
            rail_s += yard.rail_dwell_s
            truck_s += yard.truck_dwell_s
            exports_in += yard.exports_by_rail
            empties_in += yard.empties_by_rail
            empties += yard.all_empties
        by_carrier, carrier_s, connections = 0, 0.0, state.connections
        for dock in state.docks.values():
            by_carrier += dock.imports
            carrier_s += dock.dwell_s
            exports_in += dock.exports
            empties_in += dock.empties
        rail_h, truck_h = rail_s / S_PER_H, truck_s / S_PER_H
        kpis = {
            "vessel_wait_h": state.water.waits_h(self.context.start_h, now_h),
            "berth_on_arrival": state.water.share_on_arrival(now_h, self._rules),
            "crane_moves": round(weight * state.crane_moves),
            "box_dwell_h": (rail_h + truck_h + carrier_s / S_PER_H)
            / max(by_rail + by_truck + by_carrier, 1),
            "rail_dwell_h": rail_h / max(by_rail, 1),
            "imports_by_rail": round(weight * by_rail),
            "gang_h": state.gang_h,
        }
        if state.docks:
            kpis["imports_by_carrier"] = round(weight * by_carrier)
        if self.settings.transship_share:
            kpis |= {
                "transshipped_boxes": round(weight * connections.loaded),
                "missed_connections": round(weight * connections.missed),
                "transship_dwell_h": connections.dwell_s / S_PER_H / max(connections.loaded, 1),
            }
        empties_in += state.empties_supplied
        loaded = state.exports_loaded + state.empties_loaded + connections.loaded
        cleared = by_truck if self.settings.clears_imports else 0
        ledger = {
            "containers": Ledger(
                initial=state.boxes_at_start,
                entered=state.imports_arrived + empties_in + exports_in,
                left=state.imports_diverted + loaded + by_rail + by_carrier + cleared,
                held=state.boxes_held(self.settings.sample),
            ),
            "empties": Ledger(
                initial=state.empties_at_start,
                entered=empties_in,
                left=state.empties_loaded,
                held=empties,
            ),
        }
        if self.settings.has_trucks:
            visits = sum(gate.visits for gate in gates)
            kpis |= {
                "truck_dwell_h": truck_h / max(by_truck, 1),
                "imports_by_truck": round(weight * by_truck),
                "truck_turn_min": sum(g.turn_sum_s for g in gates) / max(visits, 1) / S_PER_MIN,
                "gate_visits": round(weight * visits),
                "gate_moves": round(weight * state.gate_moves),
            }
            ledger["trucks"] = Ledger(held=sum(gate.trucks for gate in gates))
        return Tally(kpis, ledger)
