"""The anchorage and the berths: vessels wait, moor as scheduled, and sail."""

import math

from msgspec import Struct, field
from msgspec.structs import replace

from agents.berth_planning.check import clash, enters
from agents.berth_planning.problem import Quays
from agents.messages import Berthing, QuayLimit, Stay, Vessel
from agents.outages import Outages
from agents.terminal.settings import TerminalSettings
from agents.terminal_rules import MORE_EXPORTS, Terminal
from agents.tides import Tide
from broker.units import S_PER_H

ON_ARRIVAL_H = 2
INSTANT_H = 1e-3
# A US port shuts to inbound vessels when gales are due within 24 hours (Coast Guard, condition
# Yankee). Here one that can finish in time may still come in.
_NO_ENTRY_H = 24


def sampled_imports(vessel: Vessel, sample: float) -> int:
    return round(sample * vessel.import_boxes)


def _is_overdue(vessel: Vessel, now_h: float, rules: Terminal) -> bool:
    """Whether it is too late to moor on arrival. Even at an empty quay, a vessel must make its
    approach, and wait for the model's next step."""
    grace_h = max(ON_ARRIVAL_H, rules.period_s / S_PER_H)
    return now_h - vessel.arrival_h > rules.approach_h + grace_h


class Visit(Struct, kw_only=True):
    """A vessel at a quay. Its counts are of the sample."""

    vessel: Vessel
    stay: Stay
    imports_left: int
    loads_left: int  # exports and empties that it is still booked to take
    export_slots: int  # of those, how many may be exports
    per_move: float  # containers of the sample for each real crane move
    effort: float = 0  # towards the next container
    has_swept: bool = False
    is_stalled: bool = False  # it could do nothing in the last period, for a full yard
    exports_ordered: int = 0  # from its home terminal, if it has moored at another
    exports_to_fetch: int = 0  # of those, in a run without trucks

    @classmethod
    def begin(
        cls, vessel: Vessel, stay: Stay, settings: TerminalSettings, moves_done: int = 0
    ) -> "Visit":
        sample, export_share = settings.sample, settings.export_share
        imports = sampled_imports(vessel, sample)
        boxes = max(1, imports, round(sample * vessel.moves))
        done = min(boxes - 1, round(sample * moves_done))
        booked = export_share * vessel.moves if vessel.export_boxes is None else vessel.export_boxes
        return cls(
            vessel=vessel,
            stay=stay,
            imports_left=max(0, imports - done),
            loads_left=boxes - max(imports, done),
            export_slots=round(MORE_EXPORTS * sample * booked),
            per_move=boxes / max(1, vessel.moves),
        )

    @property
    def moves_left(self) -> float:
        """Return the real crane moves that the vessel still needs."""
        boxes = self.imports_left + self.loads_left - self.effort
        return boxes / self.per_move if boxes > 0 else 0.0

    def cut_short(self, now_h: float, sample: float) -> Vessel | None:
        """Sail now. Returns the call that will land the rest of its imports, if it has any."""
        vessel, imports = self.vessel, round(self.imports_left / sample)
        moves = max(imports, math.ceil(self.moves_left))
        self.imports_left = self.loads_left = 0
        self.stay = replace(self.stay, end_h=now_h, departed=True, moves_left=0, imports_left=0)
        if not imports:
            return None
        return replace(
            vessel,
            name=f"{vessel.name} (back)",
            arrival_h=now_h,
            handling_h=vessel.handling_h * moves / vessel.moves,
            moves=moves,
            import_boxes=imports,
        )

    @property
    def is_guest(self) -> bool:
        return self.vessel.home_quay not in ("", self.stay.quay)


class Waterside(Struct):
    expected: dict[str, Vessel] = {}
    anchored: dict[str, Vessel] = {}
    visits: list[Visit] = []  # with those that have left a berth that is not yet free again
    schedule: list[Berthing] = []
    outages: Outages = field(default_factory=Outages)
    ended_waits_h: float = 0.0  # inside the run
    moored_on_arrival: int = 0
    moored_later: int = 0
    storm_h: float | None = None  # as `LineOrders` has it

    def storm_begins_h(self, now_h: float) -> float:
        """When the next closure of the channel begins before which vessels put to sea."""
        if self.storm_h is None or not self.outages.known:
            return math.inf
        closures = (o for o in self.outages.known if o.kind == "channel" and o.from_h > now_h)
        return min(
            (o.from_h for o in closures if o.to_h - o.from_h >= self.storm_h), default=math.inf
        )

    def next_event_h(self) -> float:
        """When a vessel is next due to moor or to sail, or an outage begins.

        While an outage lasts, that time is in the past, so every step counts as having an event.
        """
        hours = [visit.stay.end_h for visit in self.visits if not visit.stay.departed]
        hours += [b.start_h for b in self.schedule if b.vessel in self.anchored]
        hours += [outage.from_h for outage in self.outages.known]
        return min(hours, default=math.inf)

    def moor_those_due(
        self, quays: Quays, start_h: float, now_h: float, rules: Terminal, tide: Tide | None = None
    ) -> list[tuple[Vessel, Stay]]:
        """Take the vessels that can moor now off the anchorage, and return them with their stays.

        A vessel whose berth is still taken or closed waits, whatever the schedule says.
        """
        self.outages.forget_before(now_h)
        self.visits = [
            visit
            for visit in self.visits
            if not visit.stay.departed or visit.stay.end_h + quays.turnaround_h >= now_h
        ]
        due = [b for b in self.schedule if b.start_h <= now_h + 1e-9 and b.vessel in self.anchored]
        if not due or self.outages.opens_h("channel", now_h) > now_h:
            return []
        taken = [
            v.stay if v.stay.departed else replace(v.stay, end_h=math.inf) for v in self.visits
        ]
        quays = replace(quays, gap_m=quays.gap_m + rules.packing.spare_m(self.anchored.values()))
        closures, moored, calm_h = self.outages.closures, [], self.storm_begins_h(now_h) - now_h
        for b in due:
            vessel = self.anchored[b.vessel]
            if rules.approach_h and now_h + 1e-9 < vessel.arrival_h + rules.approach_h:
                continue
            if calm_h < min(vessel.handling_h, _NO_ENTRY_H):
                continue
            if tide:  # a window that has been open within this step counts
                since_h = max(vessel.arrival_h + rules.approach_h, now_h - rules.period_s / S_PER_H)
                if tide.opens_h(vessel.draught_m, since_h) > now_h + 1e-9:
                    continue
            stay = Stay(b.vessel, b.quay, b.position_m, vessel.length_m, now_h, now_h + INSTANT_H)
            if any(other.quay == b.quay and clash(stay, other, quays) for other in taken):
                continue
            if any(enters(stay, closure) for closure in closures):
                continue
            taken.append(replace(stay, end_h=math.inf))
            moored.append((vessel, stay))
            self.end_wait(b.vessel, start_h, now_h)
            if _is_overdue(vessel, now_h, rules):
                self.moored_later += 1
            else:
                self.moored_on_arrival += 1
        return moored

    def end_wait(self, name: str, start_h: float, now_h: float) -> Vessel:
        vessel = self.anchored.pop(name)
        self.ended_waits_h += max(0.0, now_h - max(vessel.arrival_h, start_h))
        return vessel

    def lost_at_anchor_h(
        self, from_h: float, to_h: float, approach_h: float = 0, tide: Tide | None = None
    ) -> dict[QuayLimit, float]:
        """The hours that vessels at anchor lost in this time, by what kept them there."""
        lost_h: dict[QuayLimit, float] = {}
        if not self.anchored or to_h <= from_h:
            return lost_h
        is_shut = self.outages.opens_h("channel", from_h) > from_h
        closed = {c.quay for c in self.outages.closures if c.from_h <= from_h < c.to_h}
        for vessel in self.anchored.values():
            limit: QuayLimit = "berths"
            if is_shut:
                limit = "channel"
            elif vessel.home_quay in closed:
                limit = "closure"
            elif not self.outages.gang_share(vessel.home_quay, from_h):
                limit = "strike"
            elif tide and tide.opens_h(vessel.draught_m, from_h) > from_h:
                limit = "tide"
            hours = to_h - from_h
            if (ready_h := vessel.arrival_h + approach_h) > from_h:
                hours = max(0.0, to_h - ready_h)
            lost_h[limit] = lost_h.get(limit, 0) + hours
        return lost_h

    def waits_h(self, start_h: float, now_h: float) -> float:
        waiting = (now_h - max(vessel.arrival_h, start_h) for vessel in self.anchored.values())
        return self.ended_waits_h + sum(max(0.0, hours) for hours in waiting)

    def share_on_arrival(self, now_h: float, rules: Terminal) -> float:
        """Return the share that moored on arrival, of those that have moored or are overdue."""
        overdue = sum(_is_overdue(v, now_h, rules) for v in self.anchored.values())
        decided = self.moored_on_arrival + self.moored_later + overdue
        return self.moored_on_arrival / decided if decided else 1.0

    def berth_h_left(self) -> float:
        """The hours that the vessels at anchor and at berth still need, with no hindrance."""
        at_anchor_h = at_berth_h = 0.0
        for vessel in self.anchored.values():
            at_anchor_h += vessel.handling_h
        for visit in self.visits:
            if moves := visit.stay.moves_left:
                at_berth_h += visit.vessel.handling_h * moves / visit.vessel.moves
        return at_anchor_h + at_berth_h if at_anchor_h or at_berth_h else 0
