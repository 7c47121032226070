"""Builds what a truck strategy observes: the gates, and the jobs that can be started."""

import math
from collections.abc import Callable
from typing import NamedTuple

from agents import messages as m
from agents.messages import way_between
from agents.response import responding
from agents.shifts import LONGEST_BREAK_S, Shifts
from agents.trucks.interface import GateOutlook, TruckState
from agents.trucks.jobs import by_destination, in_proportion, oldest_first
from agents.trucks.settings import Destination, TrucksSettings
from agents.trucks.state import TrucksAgentState
from broker.units import MIN_PER_H, S_PER_H, S_PER_MIN


class DispatchOptions(NamedTuple):
    seen: TruckState
    held_by: m.LandLimit | None  # why some imports at open gates are left out of it
    parked: int  # idle trucks that are left out of it for the freeway's delay


class Observer:
    def __init__(self, settings: TrucksSettings) -> None:
        self._settings, places = settings, settings.destinations
        self._hours = Shifts(settings.shifts)
        self._admitting = Shifts(settings.admitting or settings.shifts)
        self._working_day = self._admitting.bridged(LONGEST_BREAK_S)
        self._fleet = settings.fleet
        self._names = [place.name for place in places]
        self._miles = {
            a.name: {"": settings.one_way_miles(a)}
            | {b.name: settings.between(a, b)[1] for b in places}
            for a in places
        }
        self._all_shares = sum(place.share for place in places)
        self._usual_min = self._mean(settings.one_way_min)
        self._freeway_legs = self._mean(lambda place: bool(place.entry) + bool(place.exit))
        inland, self._customers_room = settings.inland, math.inf
        if inland.unload_per_day is not None:
            waiting = settings.sample * inland.unload_per_day * inland.longest_wait_days
            self._customers_room = max(1, round(waiting))

    def offer(
        self, state: TrucksAgentState, terminal: m.TerminalState, now_s: float, finishing: int
    ) -> DispatchOptions:
        """Besides the idle trucks, so many `finishing` ones can set off within the period."""
        rules, jobs = self._settings.trucks, state.jobs
        late_min = {p.name: self._late_min(state, p, now_s) for p in self._settings.destinations}
        inbound_min = self._mean(lambda place: late_min[place.name][0])
        outbound_min = self._mean(lambda place: late_min[place.name][1])
        to_port_min = self._usual_min + inbound_min
        gates = self._gates(state, terminal, now_s, now_s + S_PER_MIN * to_port_min)
        imports, wanted, held_by = self._startable(state, terminal, gates)
        mustered = float(self._fleet)
        if rules.muster_min:
            mustered *= rules.period_s / (S_PER_MIN * rules.muster_min)
        free = len(state.book.idle) + finishing
        at_hand = min(free, math.ceil(mustered))
        idle = min(at_hand, max(0, free - self._kept_parked(state, late_min)))
        seen = TruckState(
            time_s=now_s,
            idle_trucks=idle,
            ready=oldest_first(jobs.imports, idle, imports),
            gates=gates,
            minutes_to_port=to_port_min,
            returns=oldest_first(jobs.returns, idle),
            wanted=oldest_first(jobs.wanted, idle, wanted),
            empties_at=by_destination(jobs.returns, self._names),
            wanted_at=by_destination(jobs.wanted, self._names),
            miles=self._miles,
            freeway_delay_min=(inbound_min + outbound_min) / (self._freeway_legs or 1),
            period_min=rules.period_s / S_PER_MIN,
            shifts=self._settings.shifts,
            road_forecast=state.forecast,
        )
        return DispatchOptions(seen, held_by, 0 if idle == at_hand else free - idle)

    def first_start_s(self, now_s: float) -> float:
        """When the trucks of this dispatch begin to set off. In a long step in which the gates
        open, that is so as to be there as they do."""
        if not self._settings.has_long_steps:
            return now_s
        lead_s = S_PER_MIN * self._usual_min
        if self._hours.is_open(now_s + lead_s):
            return now_s
        start_s = math.ceil(self._hours.next_open_s(now_s + lead_s) - lead_s) + 1
        return start_s if start_s < now_s + self._settings.trucks.period_s else now_s

    def last_start_s(self, now_s: float) -> float:
        """The latest time for a truck of this dispatch to set off, and still find gates open."""
        lead_s = S_PER_MIN * self._usual_min
        next_dispatch_s = now_s + self._settings.trucks.period_s
        return min(next_dispatch_s, self._hours.closes_s(now_s + lead_s) - lead_s)

    def _late_min(
        self, state: TrucksAgentState, place: Destination, now_s: float
    ) -> tuple[float, float]:
        """The minutes beyond the usual time on the freeway, towards the port and away from it."""
        if not self._settings.has_traffic:
            usual_min = place.freeway_min
            return place.inbound_at(now_s) - usual_min, place.outbound_at(now_s) - usual_min
        rules, minutes = self._settings.trucks, state.minutes

        def late_min(entry: str | None, exit: str | None) -> float:
            if not (minutes and entry and exit):
                return 0
            if (whole_min := minutes.get(way_between(entry, exit))) is not None:
                return whole_min - place.freeway_min
            return minutes[exit] - minutes[entry] - place.freeway_min

        return late_min(place.entry, rules.port_exit), late_min(rules.port_entry, place.exit)

    def _kept_parked(self, state: TrucksAgentState, late: dict[str, tuple[float, float]]) -> int:
        """The trucks that dispatchers will not send into these delays, which are by destination."""
        rules = self._settings.trucks
        is_short = not state.waits_min and max(map(sum, late.values())) <= rules.hold_from_min
        if is_short or not rules.hold_share:
            return 0

        def share(place: Destination) -> float:
            entries = (place.entry, place.exit and rules.port_entry)
            late_min = sum(late[place.name])
            late_min += sum(state.waits_min.get(entry, 0) for entry in entries if entry)
            return responding(rules.hold_share, late_min - rules.hold_from_min, rules.hold_over_min)

        return int(self._fleet * self._mean(share))

    def _gates(
        self, state: TrucksAgentState, terminal: m.TerminalState, now_s: float, there_s: float
    ) -> dict[str, GateOutlook]:
        book, outages, sample = state.book, state.outages, self._settings.sample
        patience_min, is_open = self._settings.trucks.patience_min, self._hours.is_open(there_s)
        shuts_s, left_h = self._working_day.closes_s(there_s), None
        if shuts_s < math.inf:
            open_s = self._admitting.open_s
            left_h = [(open_s(shuts_s) - open_s(from_s)) / S_PER_H for from_s in (now_s, there_s)]
        gates = {}
        for name, quay in terminal.quays.items():
            queue, per_h = round(sample * quay.gate_queue), sample * quay.gate_capacity_per_h
            is_closed = bool(outages.known) and any(
                outages.opens_h("gate", hour, name) > hour
                for hour in (now_s / S_PER_H, there_s / S_PER_H)
            )
            is_too_long = patience_min is not None and MIN_PER_H * queue > per_h * patience_min
            places = None
            if left_h:
                ahead = queue + book.heading_for[name]
                most = min(per_h * left_h[0] - ahead, per_h * left_h[1])
                places = math.ceil(most) if most > 0 else 0
            room = round(sample * quay.room_for_returns) - book.bringing[name]
            gates[name] = GateOutlook(
                open=is_open and not is_closed and not is_too_long,
                queue=queue,
                on_their_way=book.heading_for[name],
                capacity_per_h=per_h,
                room_for_returns=room if room > 0 else 0,
                places=places,
            )
        return gates

    def _startable(
        self, state: TrucksAgentState, terminal: m.TerminalState, gates: dict[str, GateOutlook]
    ) -> tuple[dict[str, int], dict[str, int], m.LandLimit | None]:
        """By quay, the imports and the empties that can be fetched, and what holds imports back.

        What is scarce is shared among the open gates, in proportion to the jobs that wait there.
        """
        jobs, book, sample = state.jobs, state.book, self._settings.sample
        imports = {quay: queue.size for quay, queue in jobs.imports.items()}
        wanted = {}
        for name, quay in terminal.quays.items():
            wanted[name] = jobs.wanted[name].size
            at_hand = round(sample * quay.empty_boxes) - book.fetching_empties[name]
            if at_hand < wanted[name]:
                wanted[name] = max(0, at_hand)
        room = self._customers_room - len(state.customers.to_unload) - book.imports_under_way
        room, free = max(0, room), state.chassis.free
        if sum(imports.values()) <= min(room, free - sum(wanted.values())):
            return imports, wanted, None
        imports = {quay: boxes if gates[quay].open else 0 for quay, boxes in imports.items()}
        wanted = {quay: boxes if gates[quay].open else 0 for quay, boxes in wanted.items()}
        waiting, turn = sum(imports.values()), state.decisions
        accepted = int(min(waiting, room))
        most = in_proportion({"imports": accepted, "wanted": sum(wanted.values())}, free, turn)
        held_by: m.LandLimit | None = None
        if most["imports"] < waiting:
            held_by = "chassis" if most["imports"] < accepted else "customers"
        imports = in_proportion(imports, most["imports"], turn)
        return imports, in_proportion(wanted, most["wanted"], turn), held_by

    def _mean(self, of: Callable[[Destination], float]) -> float:
        return sum([p.share * of(p) for p in self._settings.destinations]) / self._all_shares
