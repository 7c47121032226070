"""Works the moored vessels for one period, as fast as cranes, gangs and yards allow."""

import math
from itertools import pairwise

from msgspec import Struct
from msgspec.structs import replace

from agents.berth_planning.check import enters
from agents.messages import QuayLimit, Stay
from agents.outages import Outages
from agents.terminal.settings import TerminalSettings
from agents.terminal.transshipment import Connections
from agents.terminal.waterside import INSTANT_H, Visit, Waterside
from agents.terminal.yard import Dwell, Yard
from agents.terminal_rules import Quay, Roster
from broker.units import H_PER_DAY, S_PER_H

_ROUNDING = 1e-9
_Span = tuple[float, float]  # a period, from and to in hours


class Work(Struct):
    """What was done at the quays in one period. Containers are of the sample, and hours real."""

    moves: dict[str, int] = {}  # by quay
    exports_loaded: int = 0
    empties_loaded: int = 0
    supplied: int = 0  # of those empties, the ones that a landside without trucks delivered
    left_behind: int = 0  # as in `TerminalState`
    gang_h: float = 0.0
    extra_gang_h: float = 0.0
    manned_share: float = 1.0  # of the cranes that have work, in the mean over a day
    lost_h: dict[QuayLimit, float] = {}
    sailed: list[Visit] = []

    def lose(self, limit: QuayLimit, hours: float) -> None:
        if hours > _ROUNDING:
            self.lost_h[limit] = self.lost_h.get(limit, 0) + hours


class _Berths(Struct, gc=False):
    """One quay's vessels as a period begins."""

    quay: Quay
    yard: Yard
    span_h: _Span
    outages: Outages | None  # those that bear on it, if there are any
    visits: list[tuple[Visit, float, float]]  # each with the cranes it can use, and when it can
    wanted: float  # cranes, by all that can be worked
    in_service: int
    gang_share: float

    @property
    def busy_cranes(self) -> float:
        return self.in_service if self.in_service < self.wanted else self.wanted

    def share_for(self, cranes: float, in_service: int) -> float:
        """Return the share that a vessel gets of the cranes that it can use."""
        sharing = self.wanted if self.wanted > cranes else cranes
        return in_service / sharing if in_service < sharing else 1.0


class Cranes:
    """A quay's cranes are shared among its vessels by length, and the port's gangs among all the
    cranes that have work."""

    def __init__(self, settings: TerminalSettings, quays: list[Quay], dwell: Dwell) -> None:
        self._rules, self._has_trucks = settings.terminal, settings.has_trucks
        self._quays, self._dwell = {quay.name: quay for quay in quays}, dwell
        self._tide = settings.tide
        self._roster = Roster(settings.labour, sum(quay.cranes for quay in quays))
        self._weight, self._moves_per_crane_h = 1 / settings.sample, self._rules.moves_per_crane_h()

    def work(
        self, water: Waterside, yards: dict[str, Yard], connections: Connections, span_h: _Span
    ) -> Work:
        (from_h, to_h), self._yards, self._connections = span_h, yards, connections
        moored: dict[str, list[Visit]] = {}
        for visit in water.visits:
            if not visit.stay.departed:
                moored.setdefault(visit.stay.quay, []).append(visit)
        busy = [
            self._berths(self._quays[name], yards[name], visits, water.outages, (from_h, to_h))
            for name, visits in moored.items()
        ]
        gangs_wanted = sum([b.busy_cranes for b in busy if b.gang_share])
        work = Work(manned_share=self._roster.manned(gangs_wanted, 1, 0, H_PER_DAY)[0])
        usual = self._roster.manned(gangs_wanted, 1, from_h, to_h)
        for berths in busy:
            manned = usual
            if berths.gang_share < 1:
                manned = self._roster.manned(gangs_wanted, berths.gang_share, from_h, to_h)
            self._work_quay(berths, work, manned, usual[0])
            self._update_stays(berths, work, gangs_wanted)
        return work

    def _berths(
        self, quay: Quay, yard: Yard, visits: list[Visit], outages: Outages, span_h: _Span
    ) -> _Berths:
        from_h, to_h = span_h
        own = outages.at(quay.name) if outages.known else outages
        entries, wanted = [], 0.0
        for visit in visits:
            cranes = self._rules.cranes_wanted(visit.vessel.length_m)
            start_h = _reopens_h(visit.stay, own, from_h) if own.known else from_h
            entries.append((visit, cranes, start_h))
            has_work = (visit.imports_left or visit.loads_left) and not visit.is_stalled
            if has_work and (start_h < to_h or start_h == from_h):
                wanted += cranes
        if not own.known:
            return _Berths(quay, yard, span_h, None, entries, wanted, quay.cranes, 1.0)
        in_service = own.cranes(quay.name, quay.cranes, from_h)
        gang_share = own.gang_share(quay.name, from_h)
        return _Berths(quay, yard, span_h, own, entries, wanted, in_service, gang_share)

    def _work_quay(
        self, berths: _Berths, work: Work, manned: tuple[float, float], usual_share: float
    ) -> None:
        """`usual_share` of the cranes would have a gang, if all gangs came to work."""
        quay, yard, outages = berths.quay, berths.yard, berths.outages
        from_h, to_h = berths.span_h
        manned_share, extra_share = manned
        yard_pace = self._rules.pace(yard.boxes / quay.yard_capacity_boxes)
        port_pace = outages.pace(from_h) if outages else 1.0
        moves_per_gang_h = self._moves_per_crane_h * yard_pace * port_pace
        crowded_by: QuayLimit = "empties" if yard.all_empties > yard.imports else "yard"
        # Stalled vessels have given up their cranes, and can go on only with those left over.
        stalled, step_h = 0.0, to_h - from_h
        for visit, cranes, _ in berths.visits:
            if visit.is_stalled:
                stalled += cranes
        for visit, cranes, start_h in berths.visits:
            if not (visit.imports_left or visit.loads_left):
                is_shut = outages and outages.opens_h("channel", from_h) > from_h
                work.lose("tide" if self._tide and not is_shut else "channel", step_h)
                continue
            open_h = to_h - start_h if to_h > start_h else 0.0
            crane_share = berths.share_for(cranes, berths.in_service)
            crane_h, kept = open_h * crane_share, 1.0
            if visit.is_stalled:
                spare = max(0.0, berths.in_service - berths.wanted)
                if spare < stalled * crane_share:
                    kept = spare / (stalled * crane_share)
            manned_h = crane_h * manned_share
            effort = visit.effort + kept * cranes * manned_h * moves_per_gang_h * visit.per_move
            possible = int(effort + _ROUNDING)
            visit.effort = effort - possible
            moved = self._move(visit, possible, berths, work) if possible else 0
            work.moves[quay.name] = work.moves.get(quay.name, 0) + moved
            used = kept
            if possible:
                visit.is_stalled = moved == 0 and visit.imports_left > 0
                used *= moved / possible
            elif kept < 1 and self._can_go_on(visit, berths):
                visit.is_stalled = False
            work.gang_h += cranes * manned_h * used
            if extra_share:
                work.extra_gang_h += cranes * crane_h * extra_share * used
            if manned_h * port_pace * yard_pace * used >= step_h:
                continue
            if outages:
                work.lose("closure", step_h - open_h)
            if crane_h < open_h:
                work.lose("cranes", open_h - crane_h)
            staffed_h = crane_h * usual_share if berths.gang_share else crane_h
            if staffed_h < crane_h:
                work.lose("gangs", crane_h - staffed_h)
            if outages:
                work.lose("slowdown" if berths.gang_share else "strike", staffed_h - manned_h)
                work.lose("capacity_loss", manned_h * (1 - port_pace))
            achieved = used if visit.imports_left else 1.0  # else it has simply finished
            work.lose(crowded_by, manned_h * port_pace * (1 - yard_pace * achieved))

    def _can_go_on(self, visit: Visit, berths: _Berths) -> bool:
        """Whether a stalled vessel could land or load anything, if it had cranes."""
        yard, capacity = berths.yard, berths.quay.yard_capacity_boxes
        exports = yard.guest_exports if visit.is_guest else yard.exports
        has_load = yard.empties or (exports and visit.export_slots) or not self._has_trucks
        has_load = has_load or bool(self._connections.loadable(visit.vessel.name))
        has_room = yard.room_for_imports(capacity, self._rules.outbound_reserve)
        return bool(has_room or (visit.loads_left and has_load))

    def _move(self, visit: Visit, possible: int, berths: _Berths, work: Work) -> int:
        """Make up to so many moves. Imports come off first, but a vessel that finds the yard full
        loads meanwhile. Returns the moves made."""
        quay, yard, (from_h, to_h) = berths.quay, berths.yard, berths.span_h
        connections, name, now_s = self._connections, visit.vessel.name, S_PER_H * to_h
        landed = 0
        if visit.imports_left:
            room = yard.room_for_imports(quay.yard_capacity_boxes, self._rules.outbound_reserve)
            landed = min(possible, visit.imports_left, room)
            visit.imports_left -= landed
            changing = 0
            if connections.lots:
                changing = connections.land(
                    name, landed, visit.imports_left, quay.name, yard, now_s
                )
            yard.land(landed - changing, quay.rail_share, self._dwell, now_s)
        if landed == possible and (visit.imports_left or visit.loads_left):
            return landed
        wanted = possible - landed if possible - landed < visit.loads_left else visit.loads_left
        loaded = (
            connections.load(name, quay.name, wanted, self._yards, now_s) if connections.lots else 0
        )
        loaded += _load(visit, wanted - loaded, yard, work)
        is_shut = berths.outages and berths.outages.opens_h("gate", from_h, quay.name) > from_h
        if not (self._has_trucks or is_shut):
            work.supplied += wanted - loaded
            work.empties_loaded += wanted - loaded
            loaded = wanted
        visit.loads_left -= loaded
        if not visit.imports_left and loaded < wanted:
            work.left_behind += visit.loads_left
            visit.loads_left = 0  # nothing is left for it, so it sails short
        elif not (visit.imports_left or visit.loads_left or visit.has_swept):
            # With its booked load aboard, it takes some more empties from a yard with too many.
            booked = (visit.vessel.moves - visit.vessel.import_boxes) * visit.per_move
            visit.loads_left = int(self._rules.empties_to_sweep(quay, booked, yard.empties))
            work.left_behind -= visit.loads_left
            visit.export_slots, visit.has_swept = 0, True
        return landed + loaded

    def _update_stays(self, berths: _Berths, work: Work, gangs_wanted: float) -> None:
        """Let finished vessels sail, and estimate when the others will."""
        quay, yard, outages, now_h = berths.quay, berths.yard, berths.outages, berths.span_h[1]
        pace = self._rules.pace(yard.boxes / quay.yard_capacity_boxes)
        moves_per_crane_h = self._moves_per_crane_h * pace
        outlook = []
        if outages:
            borders_h = [now_h, *outages.changes_h(quay.name, now_h), math.inf]
            for at_h, until_h in pairwise(borders_h):
                share = outages.gang_share(quay.name, at_h)
                manned, _ = self._roster.manned(gangs_wanted, share, 0, H_PER_DAY)  # over a day
                each = moves_per_crane_h * outages.pace(at_h) * manned
                outlook.append((until_h, outages.cranes(quay.name, quay.cranes, at_h), each))
        for visit, cranes, _ in berths.visits:
            end_h, stay, moves_left = now_h, visit.stay, visit.moves_left
            is_done = not (visit.imports_left or visit.loads_left)
            if outages:
                if not is_done:
                    paces = [
                        (until_h, each * cranes * berths.share_for(cranes, in_service))
                        for until_h, in_service, each in outlook
                    ]
                    end_h = _done_h(_reopens_h(stay, outages, now_h), moves_left, paces)
                end_h = outages.opens_h("channel", end_h)
            elif not is_done:
                each = moves_per_crane_h * work.manned_share
                end_h += moves_left / (each * cranes * berths.share_for(cranes, quay.cranes))
            if self._tide:  # a window that has been open within this step counts
                since_h = max(berths.span_h[0], min(stay.end_h, now_h)) if end_h == now_h else end_h
                end_h = max(end_h, self._tide.opens_h(visit.vessel.draught_m, since_h))
            has_left = is_done and end_h == now_h
            visit.stay = replace(
                stay,
                end_h=end_h,
                departed=has_left,
                moves_left=0 if is_done else math.ceil(moves_left),
                imports_left=round(self._weight * visit.imports_left),
            )
            if has_left:
                work.sailed.append(visit)


def _load(visit: Visit, most: int, yard: Yard, work: Work) -> int:
    """Load the vessel's exports first, and then the empties at hand. Returns how many."""
    exports = 0
    if visit.export_slots and visit.is_guest:
        exports = min(most, visit.export_slots, yard.guest_exports)
        yard.guest_exports -= exports
    elif visit.export_slots and yard.exports:
        exports = min(most, visit.export_slots, yard.exports)
        yard.exports -= exports
    empties = most - exports if most - exports < yard.empties else yard.empties
    yard.empties -= empties
    visit.export_slots -= exports
    work.exports_loaded += exports
    work.empties_loaded += empties
    return exports + empties


def _reopens_h(stay: Stay, outages: Outages, time_h: float) -> float:
    """When work on this berth can go on: a closure stops it, and the vessel stays."""
    for closure in sorted(outages.closures, key=lambda closure: closure.from_h):
        if enters(replace(stay, start_h=time_h, end_h=time_h + INSTANT_H), closure):
            time_h = closure.to_h
    return time_h


def _done_h(time_h: float, moves: float, paces: list[tuple[float, float]]) -> float:
    """When so many moves will be made. Each pace, in moves an hour, holds until its hour."""
    for until_h, moves_per_h in paces[:-1]:
        possible = moves_per_h * max(0.0, until_h - time_h)
        if possible > moves:
            return time_h + moves / moves_per_h
        time_h, moves = max(time_h, until_h), moves - possible
    return time_h + moves / paces[-1][1]
