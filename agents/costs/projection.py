"""The port after the run's end. Containers are a fluid, and whole vessels moor in turn."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from operator import itemgetter

from msgspec import Struct

from agents.costs.rates import AfterTheRun
from agents.messages import Vessel
from agents.outages import Outages, covered_m
from agents.shifts import Shifts
from agents.terminal_rules import MORE_EXPORTS, Quay, man_cranes
from broker.units import H_PER_DAY, S_PER_H


def _least(a: float, b: float) -> float:
    """Return the lesser of two numbers, without the overhead of the general `min`."""
    return b if b < a else a


class ProjectedYard(Struct):
    """The containers of one terminal, inside its gate and outside."""

    quay: Quay
    for_truck: float = 0  # imports that have not yet been called for
    for_rail: float = 0
    ready: float = 0  # imports that wait for a truck
    at_rail: float = 0
    exports: float = 0
    empties: float = 0
    at_customers: float = 0  # imports that wait to be unloaded, or are being emptied
    exports_outside: float = 0  # that wait for a truck
    empties_outside: float = 0
    onward: float = 0  # that wait for another vessel

    @property
    def imports(self) -> float:
        return self.for_truck + self.for_rail + self.ready + self.at_rail + self.onward

    @property
    def room(self) -> float:
        imports = self.for_truck + self.for_rail + self.ready + self.at_rail + self.onward
        room = self.quay.yard_capacity_boxes - imports - self.exports - self.empties
        return room if room > 0 else 0.0


def idle_yards(outlook: AfterTheRun) -> dict[str, ProjectedYard]:
    """Return yards that hold only their usual empties."""
    return {name: ProjectedYard(q, empties=q.empty_boxes) for name, q in outlook.quays.items()}


class LandWaiting(Struct):
    cargo_h: float = 0
    empty_h: float = 0
    truck_h: float = 0
    chassis_h: float = 0


class ProjectedLandside:
    """Moves containers between the yards and their owners, as fast as the tightest limit allows."""

    def __init__(self, outlook: AfterTheRun, yards: dict[str, ProjectedYard]) -> None:
        self._facts, self._hours = outlook.land, Shifts(outlook.land.shifts)
        self._rules, self._exports_per_h = outlook.terminal, outlook.exports_per_h
        self._longest_queue_h = max(outlook.habits.longest_queue_h, outlook.land.longest_queue_h)
        self._carried_per_h = outlook.habits.carried_per_h
        self._has_trucks = math.isfinite(outlook.land.fleet)
        self.yards, self.to_unload, self.waiting = yards, 0.0, LandWaiting()
        self.served = list(yards.values())  # those from which a vessel will yet take containers
        self._most_exports = min(1.0, MORE_EXPORTS * outlook.land.export_share)  # of a load
        self.booked_share = 1.0  # of the usual exports

    @property
    def boxes(self) -> float:
        """The containers that have yet to pass a gate or a customer's door, or to board a train."""
        returns = sum(yard.exports_outside + yard.empties_outside for yard in self.served)
        return self.to_unload + sum(yard.imports for yard in self.yards.values()) + returns

    def land(self, boxes: float, quay: str) -> float:
        """Put up to so many imports into a yard. Returns how many it had room for."""
        yard = self.yards[quay]
        most = (1 - self._rules.outbound_reserve) * yard.quay.yard_capacity_boxes
        if (landed := min(boxes, yard.room, most - yard.imports)) <= 0:
            return 0.0
        inland = landed * (1 - self._facts.transship_share)
        yard.onward += landed - inland
        yard.for_rail += inland * yard.quay.rail_share
        yard.for_truck += inland * (1 - yard.quay.rail_share)
        return landed

    def load(self, boxes: float, quay: str, home_quay: str) -> float:
        """Load up to so many exports and empties onto a vessel. Returns how many there were."""
        yard, home = self.yards[quay], self.yards.get(home_quay) or self.yards[quay]
        onward = 0.0
        for source in self.yards.values() if self._facts.onward_share else ():
            taken = _least(source.onward, boxes * self._facts.onward_share - onward)
            source.onward -= taken
            onward += taken
        exports = _least(home.exports, _least(boxes * self._most_exports, boxes - onward))
        empties = _least(yard.empties, boxes - onward - exports)
        home.exports -= exports
        yard.empties -= empties
        return onward + exports + empties if self._has_trucks else boxes

    def take_exports(self, vessel: Vessel) -> float:
        """Give up the exports that a vessel would have loaded, and return how many there were."""
        yard = self.yards.get(vessel.home_quay) or next(iter(self.yards.values()))
        wanted = (vessel.moves - vessel.import_boxes) * MORE_EXPORTS * self._facts.export_share
        outside = min(wanted, yard.exports_outside)
        inside = min(wanted - outside, yard.exports)
        yard.exports_outside -= outside
        yard.exports -= inside
        yard.empties += inside  # each was stuffed into one, which stays
        return outside + inside

    def advance(self, from_h: float, to_h: float, outages: Outages) -> None:
        facts, clock, hours = self._facts, self._hours, to_h - from_h
        open_h = (clock.open_s(S_PER_H * to_h) - clock.open_s(S_PER_H * from_h)) / S_PER_H
        stopped = {(outage.kind, outage.quay) for outage in outages.known}
        called_share = -math.expm1(-hours / facts.rail_dwell_h)
        for name, yard in self.yards.items():
            called = called_share * yard.for_rail
            yard.for_rail -= called
            yard.at_rail += called
            if yard.at_rail and ("rail", name) not in stopped:
                self._run_trains(yard, hours)
        if open_h:
            self._work_at_customers(open_h / clock.open_share)
            self._run_carriers(open_h / clock.open_share)
            open_yards = [y for name, y in self.yards.items() if ("gate", name) not in stopped]
            self._run_trucks(open_yards, open_h)
        cargo = self.to_unload + sum(yard.ready + yard.at_rail for yard in self.yards.values())
        cargo += sum(yard.exports_outside for yard in self.served)
        empties = sum(yard.empties_outside for yard in self.served)
        self.waiting.cargo_h += hours * cargo
        self.waiting.empty_h += hours * empties
        self.waiting.chassis_h += hours * (self.to_unload + self._parked(empties))

    def _room_for_returns(self, yard: ProjectedYard) -> float:
        most = self._rules.outbound_share * yard.quay.yard_capacity_boxes
        room = _least(yard.room, most - yard.exports - yard.empties)
        return room if room > 0 else 0.0

    def _parked(self, empties: float) -> float:
        """How many of the empties that wait to go back stand on a chassis."""
        facts = self._facts
        return min(empties, facts.parked_share * facts.chassis) if facts.parked_share else 0.0

    def _run_trains(self, yard: ProjectedYard, hours: float) -> None:
        leaving = _least(yard.at_rail, hours * yard.quay.rail_boxes_per_h)
        yard.at_rail -= leaving
        coming = _least(leaving * self._facts.return_share, self._room_for_returns(yard))
        yard.exports += coming * self._facts.export_share
        yard.empties += coming * (1 - self._facts.export_share)

    def _run_carriers(self, hours: float) -> None:
        """Carriers go on as they lately have, and bring back in the same proportion."""
        for name, (imports_per_h, returns_per_h) in self._carried_per_h.items():
            yard = self.yards[name]
            leaving = _least(yard.ready, hours * imports_per_h)
            yard.ready -= leaving
            returns = leaving * returns_per_h / imports_per_h if imports_per_h else 0
            coming = _least(returns, self._room_for_returns(yard))
            yard.exports += coming * self._facts.export_share
            yard.empties += coming * (1 - self._facts.export_share)

    def _work_at_customers(self, hours: float) -> None:
        """Owners call for imports, empty them and book exports. `hours` are on the gates' clock."""
        facts, yards = self._facts, self.yards.values()
        called_share = -math.expm1(-hours / facts.truck_dwell_h)
        emptied_share = -math.expm1(-hours / facts.customer_h)
        if self.to_unload:
            emptied_share *= max(0.0, 1 - self.to_unload / sum(y.at_customers for y in yards))
        for yard in yards:
            called, emptied = called_share * yard.for_truck, emptied_share * yard.at_customers
            yard.for_truck -= called
            yard.ready += called
            yard.at_customers -= emptied
            yard.empties_outside += emptied * facts.return_share
            yard.exports_outside += hours * self.booked_share * self._exports_per_h[yard.quay.name]

    def _run_trucks(self, yards: list[ProjectedYard], open_h: float) -> None:
        """Serve the open gates. Whatever is scarce is shared in proportion to the jobs."""
        facts = self._facts
        unloaded = facts.unload_per_h * open_h / self._hours.open_share
        accepted = min(facts.most_to_unload + unloaded - self.to_unload, self._free_chassis())
        ready = sum(yard.ready for yard in yards)
        import_share = min(1.0, max(0.0, accepted) / ready) if ready else 0.0
        offers, visits, in_line = [], 0.0, 0.0
        for yard in yards:
            imports = import_share * yard.ready
            # An export takes an empty from the yard, and so needs no room of its own.
            exports = _least(yard.exports_outside, yard.empties + yard.empties_outside)
            empties = _least(yard.empties_outside, self._room_for_returns(yard) + exports)
            fetches = imports + exports * (1 - facts.reuse_share)
            returns = empties + exports * (1 - facts.reuse_share)
            wanted = max(fetches, returns, (fetches + returns) / (1 + facts.double_share))
            gate_per_h = self._rules.gate_trucks_per_h(yard.quay) if self._has_trucks else math.inf
            if wanted:
                admitted = _least(wanted, gate_per_h * open_h)
                offers.append((yard, imports, exports, empties, admitted / wanted))
                visits += admitted
                in_line += _least(wanted - admitted, gate_per_h * self._longest_queue_h)
        if not (visits and facts.fleet):
            self.to_unload = max(0.0, self.to_unload - unloaded)
            return
        on_tours = visits * facts.tour_h / open_h
        fleet_share, delivered = min(1.0, facts.fleet / on_tours), 0.0
        if self._has_trucks:
            self.waiting.truck_h += open_h * min(in_line, max(0.0, facts.fleet - on_tours))
        for yard, imports, exports, empties, gate_share in offers:
            share = gate_share * fleet_share
            delivered += share * imports
            yard.ready -= share * imports
            yard.at_customers += share * imports
            yard.exports_outside -= share * exports
            yard.exports += share * exports
            yard.empties_outside -= share * empties
            yard.empties = max(0.0, yard.empties + share * (empties - exports))
        self.to_unload = max(0.0, self.to_unload + delivered - unloaded)

    def _free_chassis(self) -> float:
        if math.isinf(self._facts.chassis):
            return math.inf
        yards = self.yards.values()
        parked = self._parked(sum(yard.empties_outside for yard in yards))
        return self._facts.chassis - parked - sum(yard.at_customers for yard in yards)


_LAST_MOVE = 1e-6  # less than this is rounding


class ProjectedVisit(Struct, kw_only=True):
    quay: str
    home_quay: str
    length_m: float
    imports: float  # still to land
    loads: float  # exports and empties still to load
    booked: float  # its whole load, until it has swept up empties on top of that
    stopped_until_h: float = -math.inf  # by a closure of its berth
    frees_h: float = math.inf  # when its berth is free again, once it has sailed


class WaterWaiting(Struct):
    """What hindrances have cost the vessels so far. Hours are those beyond unhindered work."""

    anchored_h: float = 0
    moored_h: float = 0
    cargo_h: float = 0
    guest_calls: float = 0
    extra_gang_h: float = 0
    skipped_calls: float = 0
    skipped_moves: float = 0
    skipped_usd: float = 0  # the longer way of their imports and exports


class ProjectedBerths:
    """Moors and works the vessels, as fast as quays, cranes, gangs and yards allow."""

    def __init__(
        self, outlook: AfterTheRun, land: ProjectedLandside, calls: Iterable[Vessel]
    ) -> None:
        self._quays, self._rules, self._land = outlook.quays, outlook.terminal, land
        self._day = outlook.labour.day(sum(quay.cranes for quay in self._quays.values()))
        self._extra_gangs, self._habits = outlook.labour.extra_gangs, outlook.habits
        self._moves_per_crane_h = outlook.terminal.moves_per_crane_h()
        self._outlook, booked_h = outlook, outlook.habits.booked_until_h
        self._free_h = {
            p.name: max(p.has_room_h, booked_h.get(p.name, 0)) for p in outlook.other_ports
        }
        self.expected = deque(calls)
        self.anchored: list[Vessel] = []
        self.moored: list[ProjectedVisit] = []
        self.waiting = WaterWaiting()
        self.moves_made = defaultdict[str, float](float)  # by quay
        self._calls_to_come = Counter(vessel.home_quay for vessel in self.expected)

    @property
    def moves(self) -> float:
        """The crane moves that the vessels in port still need."""
        at_berth = sum(berth.imports + berth.loads for berth in self.moored)
        return at_berth + sum(vessel.moves for vessel in self.anchored)

    @property
    def exports(self) -> float:
        """The exports in the yards, but for those that no vessel will come for."""
        return sum(yard.exports for yard in self._land.served)

    def _served(self) -> list[ProjectedYard]:
        homes = {berth.home_quay for berth in self.moored if berth.loads}
        homes.update(vessel.home_quay for vessel in self.anchored)
        homes.update(self._calls_to_come)
        return [yard for name, yard in self._land.yards.items() if name in homes or "" in homes]

    def advance(self, from_h: float, to_h: float, outages: Outages) -> None:
        """Take one step, in which the outages do not change. Vessels moor at the nearest step."""
        hours, middle_h = to_h - from_h, (from_h + to_h) / 2
        self._arrive(middle_h)
        self.moored = [berth for berth in self.moored if berth.frees_h > middle_h]
        is_channel_open = outages.opens_h("channel", from_h) == from_h
        if self.anchored and is_channel_open:
            self._moor(from_h, outages)
        if self._outlook.other_ports:
            self.anchored = [v for v in self.anchored if not self._skips(v, from_h)]
        self._land.served = self._served()
        self.waiting.anchored_h += hours * len(self.anchored)
        aboard = sum(vessel.import_boxes for vessel in self.anchored)
        self.waiting.cargo_h += hours * (aboard + self.exports)
        paces = self._paces(from_h, hours, outages)
        for berth in self.moored:
            if berth.frees_h < math.inf:
                continue
            pace = paces.get(berth.quay, 0.0) if berth.stopped_until_h <= from_h else 0.0
            imports = berth.imports
            busy_h, unhindered_h = self._work(berth, hours, pace)
            lost_h = hours - unhindered_h
            if is_channel_open and not (berth.imports or berth.loads):
                berth.frees_h = from_h + busy_h + self._rules.turnaround_h
                lost_h = busy_h - unhindered_h
            self.waiting.moored_h += lost_h
            self.waiting.cargo_h += lost_h * (imports + berth.imports) / 2

    def _skips(self, vessel: Vessel, now_h: float) -> bool:
        """Send a vessel away with its exports, if its wait has come to cost more than another port.

        Its line would have foreseen that, so only the time of the other way counts.
        """
        if not vessel.import_boxes and vessel.export_boxes == 0:
            return False  # it has come to sweep up this port's empties
        outlook, boxes, waited_h = self._outlook, vessel.import_boxes, now_h - vessel.arrival_h
        usd_per_h = (outlook.vessel_usd_per_day + boxes * outlook.cargo_usd_per_box_day) / H_PER_DAY
        landing_h, offers = vessel.handling_h * boxes / vessel.moves, []
        for port in (p for p in outlook.other_ports if vessel.arrival_h < p.takes_until_h):
            there_h = max(vessel.arrival_h + port.sail_h, self._free_h[port.name])
            done_h = there_h + boxes / port.boxes_per_h
            away_h = max(there_h, done_h - landing_h) - vessel.arrival_h
            offers.append((boxes * port.usd_per_box + usd_per_h * away_h, away_h, done_h, port))
        if not offers:
            return False
        usd, away_h, done_h, port = min(offers, key=itemgetter(0))
        if usd >= usd_per_h * waited_h:
            return False
        waiting, self._free_h[port.name] = self.waiting, done_h
        waiting.anchored_h -= waited_h - away_h
        waiting.cargo_h -= (waited_h - away_h) * boxes
        waiting.skipped_calls += 1
        waiting.skipped_moves += vessel.moves
        waiting.skipped_usd += (boxes + self._land.take_exports(vessel)) * port.usd_per_box
        return True

    def _arrive(self, time_h: float) -> None:
        while self.expected and self.expected[0].arrival_h <= time_h:
            self.anchored.append(self.expected.popleft())
            self._calls_to_come -= Counter([self.anchored[-1].home_quay])

    def _quays_for(self, vessel: Vessel) -> list[str]:
        """The quays that a vessel may use, with its home first."""
        if vessel.home_quay not in self._quays:
            return list(self._quays)
        if vessel.strict_quay or not self._habits.shares_quays:
            return [vessel.home_quay]
        return [vessel.home_quay, *(name for name in self._quays if name != vessel.home_quay)]

    def _begin(self, vessel: Vessel, quay: str) -> None:
        self.moored.append(
            ProjectedVisit(
                quay=quay,
                home_quay=vessel.home_quay or quay,
                length_m=vessel.length_m,
                imports=vessel.import_boxes,
                loads=vessel.moves - vessel.import_boxes,
                booked=vessel.moves - vessel.import_boxes,
            )
        )

    def _moor(self, now_h: float, outages: Outages) -> None:
        """Give each vessel that fits the quay with the most cranes for it, in order of arrival."""
        rules, closures, free_m, cranes = self._rules, outages.closures, {}, {}
        for name, quay in self._quays.items():
            free_m[name] = quay.length_m
            if closures:
                free_m[name] -= covered_m((c.from_m, c.to_m) for c in closures if c.quay == name)
            in_service = outages.cranes(name, quay.cranes, now_h)
            cranes[name] = in_service * outages.gang_share(name, now_h)
        wanted = dict.fromkeys(self._quays, 0.0)
        gap_m = rules.gap_m + rules.packing.spare_m(self.anchored)
        for berth in self.moored:
            if berth.stopped_until_h <= now_h:  # else it lies in what is closed already
                free_m[berth.quay] -= berth.length_m + gap_m
                wanted[berth.quay] += rules.cranes_wanted(berth.length_m)
        longest_m, left = max(free_m.values()), []
        for vessel in self.anchored:
            quays = self._quays_for(vessel) if vessel.length_m <= longest_m else []
            fitting = [
                name
                for name in quays
                if vessel.length_m <= free_m[name] and (cranes[name] or len(quays) == 1)
            ]
            if not fitting:
                left.append(vessel)
                continue
            own = rules.cranes_wanted(vessel.length_m)
            shares = [min(1.0, cranes[name] / (wanted[name] + own)) for name in fitting]
            chosen = fitting[shares.index(max(shares))]
            self._begin(vessel, chosen)
            if vessel.home_quay not in ("", chosen):
                self.waiting.guest_calls += 1
            free_m[chosen] -= vessel.length_m + gap_m
            wanted[chosen] += own
            longest_m = max(free_m.values())
        self.anchored = left

    def _paces(self, now_h: float, hours: float, outages: Outages) -> dict[str, float]:
        """The share of their full pace at which the vessels at each busy quay are worked."""
        rules, wanted = self._rules, dict[str, float]()
        for berth in self.moored:
            if (berth.imports or berth.loads) and berth.stopped_until_h <= now_h:
                cranes = rules.cranes_wanted(berth.length_m)
                wanted[berth.quay] = wanted.get(berth.quay, 0) + cranes
        busy = {
            name: _least(cranes, outages.cranes(name, self._quays[name].cranes, now_h))
            for name, cranes in wanted.items()
        }
        coming = {name: outages.gang_share(name, now_h) for name in wanted}
        gangs_wanted = sum(cranes for name, cranes in busy.items() if coming[name])
        if not gangs_wanted:
            return {}
        manned = {share: self._manned(share / gangs_wanted) for share in set(coming.values())}
        port_pace, paces = outages.pace(now_h), {}
        for name, cranes in busy.items():
            regular, extra = manned[coming[name]]
            self.waiting.extra_gang_h += hours * cranes * extra
            fill = 1 - self._land.yards[name].room / self._quays[name].yard_capacity_boxes
            yard_pace = rules.pace(fill)
            paces[name] = cranes / wanted[name] * (regular + extra) * yard_pace * port_pace
        return paces

    def _manned(self, per_gang: float) -> tuple[float, float]:
        """The shares of the busy cranes that have a regular gang and an extra one, over a day.

        Each gang on the roster mans the share `per_gang` of those cranes.
        """
        regular = extra = 0.0
        for from_h, to_h, gangs in self._day:
            own, hired = man_cranes(per_gang * gangs, per_gang * self._extra_gangs)
            regular += (to_h - from_h) / H_PER_DAY * own
            extra += (to_h - from_h) / H_PER_DAY * hired
        return regular, extra

    def _work(self, berth: ProjectedVisit, hours: float, pace: float) -> tuple[float, float]:
        """Land imports and then load. Returns the hours taken, and those needed at full pace."""
        if not pace:
            return 0.0, 0.0
        full_per_h = self._rules.cranes_wanted(berth.length_m) * self._moves_per_crane_h
        possible, landed, loaded = hours * pace * full_per_h, 0.0, 0.0
        if berth.imports:
            landed = self._land.land(_least(possible, berth.imports), berth.quay)
            berth.imports = _rest(berth.imports, landed)
        if wanted := _least(possible - landed, berth.loads):
            loaded = self._land.load(wanted, berth.quay, berth.home_quay)
            berth.loads = _rest(berth.loads, loaded)
            if _rest(wanted, loaded) and not berth.imports:
                berth.loads = 0  # nothing is left for it, so it sails short
            elif berth.booked and not (berth.imports or berth.loads):
                yard = self._land.yards[berth.quay]
                berth.loads = self._rules.empties_to_sweep(yard.quay, berth.booked, yard.empties)
                berth.booked = 0
        self.moves_made[berth.quay] += landed + loaded
        unhindered_h = (landed + loaded) / full_per_h
        return unhindered_h / pace, unhindered_h


def _rest(boxes: float, moved: float) -> float:
    return boxes - moved if boxes - moved > _LAST_MOVE else 0.0
