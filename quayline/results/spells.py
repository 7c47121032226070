"""Adds up a port's days, and finds what limited it. docs/reference/run-folder.md has the rules."""

import datetime
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

from msgspec import Struct

from agents import messages as m
from agents.outages import NEWS, Outage, Outages
from broker.journal import Tallies
from broker.units import H_PER_DAY, S_PER_DAY, S_PER_H
from quayline.results.formatting import counted, day_span, listed
from scenarios.schema import Scenario

_SHUNNED_S = 7 * S_PER_DAY  # after a diversion, since services are weekly


@dataclass
class PortDay:
    """One day of a port, or the part of it that was run."""

    hours: float = 0.0
    level_h: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    totals: dict[str, float] = field(default_factory=lambda: defaultdict(float))
    lost_h: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by `QuayLimit`
    held_h: dict[str, float] = field(default_factory=lambda: defaultdict(float))  # by `LandLimit`
    # By outage: the hours for which it was on while calls went elsewhere.
    shunned_h: dict[str, float] = field(default_factory=lambda: defaultdict(float))

    @property
    def shunned_for(self) -> str | None:
        """The outage that kept calls away for half of the day or more, if any did."""
        return next((c for c, hours in self.shunned_h.items() if hours >= H_PER_DAY / 2), None)

    def mean(self, level: str) -> float:
        return self.level_h[level] / self.hours

    def ratio(self, total: str, count: str) -> float | None:
        return self.totals[total] / self.totals[count] if self.totals[count] else None


def _cause_of(outage: Outage) -> str:
    if outage.kind == "gangs":
        return "slowdown" if outage.amount else "strike"
    return {"quay": "closure", "pace": "capacity_loss"}.get(outage.kind, outage.kind)


class DayBook:
    """A level holds from one message to the next. A total belongs to the day in which it ends."""

    reads = (
        m.VesselCall,
        m.VesselArrival,
        m.Diversion,
        m.TerminalState,
        m.FleetState,
        m.CargoMoved,
        m.OnwardCargo,
        *NEWS,
    )

    def __init__(self, scenario: Scenario) -> None:
        self._start_s = self._time_s = scenario.start_ms / 1000
        self._capacity = sum(quay.yard_capacity_boxes for quay in scenario.quays)
        self._days: dict[int, PortDay] = defaultdict(PortDay)
        self._levels: dict[str, float] = {}
        self._land_limit: m.LandLimit | None = None
        self._has_trucks, self._has_only_carriers = "trucks" in scenario.active_roles, False
        self._expected: dict[str, int] = {}  # each vessel's imports
        self._waiting: set[str] = set()
        self._departed: set[str] = set()
        self._state_s, self._diverted_s, self._outages = self._start_s, -math.inf, Outages()
        self._counted: dict[str, float] = defaultdict(float)

    def days(self) -> list[PortDay]:
        return [self._days[number] for number in sorted(self._days) if self._days[number].hours]

    def hear(self, message: object, time_s: float) -> None:
        self._advance(time_s)
        match message:
            case m.TerminalState():
                self._follow_terminal(message, time_s)
            case m.FleetState():
                self._follow_fleet(message, time_s)
            case m.CargoMoved():
                self._has_only_carriers = not self._has_trucks
                self._ending(time_s).totals["imports_by_carrier"] += message.imports
            case m.OnwardCargo():
                self._ending(time_s).totals["transshipped"] += message.transshipped
                self._levels["waiting_for_vessel"] = sum(message.for_vessels.values())
                self._levels["waiting_for_carrier"] = sum(message.for_carriers.values())
                self._levels["missed_their_vessel"] = message.missed
            case m.VesselCall(vessel):
                self._expected[vessel.name] = vessel.import_boxes
            case m.VesselArrival(name, arrival_h) if name in self._expected:
                imports = self._expected.pop(name)
                self._waiting.add(name)
                if S_PER_H * arrival_h >= self._start_s:
                    totals = self._days[int(time_s // S_PER_DAY)].totals
                    totals["arrivals"] += 1
                    totals["imports_arrived"] += imports
            case m.Diversion(name):
                self._expected.pop(name, None)
                self._waiting.discard(name)
                self._diverted_s = time_s
            case _:
                self._outages.hear(message, time_s / S_PER_H)
        self._levels["vessels_waiting"] = len(self._waiting)

    def count(self, tallies: Tallies) -> None:
        """Take the dwells from the change in the terminal's running means."""
        if "terminal" not in tallies.roles:
            return
        kpis, totals = tallies.roles["terminal"].kpis, self._ending(tallies.time_ms / 1000).totals
        for way in ("truck", "rail"):
            left = kpis.get(f"imports_by_{way}", 0)
            dwell_days = left * kpis.get(f"{way}_dwell_h", 0) / H_PER_DAY
            for name, value in ((f"imports_by_{way}", left), (f"{way}_days", dwell_days)):
                totals[name] += value - self._counted[name]
                self._counted[name] = value

    def _ending(self, time_s: float) -> PortDay:
        return self._days[max(0, math.ceil(time_s / S_PER_DAY) - 1)]

    def _advance(self, time_s: float) -> None:
        while self._time_s < time_s:
            number = int(self._time_s // S_PER_DAY)
            until_s = min(time_s, (number + 1) * S_PER_DAY)
            day, hours = self._days[number], (until_s - self._time_s) / S_PER_H
            day.hours += hours
            for name, level in self._levels.items():
                day.level_h[name] += hours * level
            if self._land_limit:
                day.held_h[self._land_limit] += hours * self._levels["imports_waiting_for_truck"]
            self._time_s = until_s

    def _follow_terminal(self, state: m.TerminalState, time_s: float) -> None:
        day, quays = self._ending(time_s), state.quays.values()
        totals, departed = day.totals, {stay.vessel for stay in state.stays if stay.departed}
        for stay in state.stays:
            self._waiting.discard(stay.vessel)
            if stay.departed and stay.vessel not in self._departed:
                totals["departures"] += 1
                totals["berth_days"] += (stay.end_h - stay.start_h) / H_PER_DAY
        self._departed = departed
        stock = exports = empties = gate_queue = 0
        for quay in quays:
            totals["crane_moves"] += quay.crane_moves
            totals["gate_moves"] += quay.gate_moves
            totals["rail_moves"] += quay.rail_moves
            stock += quay.yard_boxes
            exports += quay.export_boxes
            empties += quay.empty_boxes
            gate_queue += quay.gate_queue
        totals["gang_h"] += state.gang_h
        totals["extra_gang_h"] += state.extra_gang_h
        for limit, hours in state.lost_vessel_h.items():
            day.lost_h[limit] += hours
        if state.anchored and not state.lost_vessel_h:  # an old journal names no cause
            day.lost_h["berths"] += len(state.anchored) * (time_s - self._state_s) / S_PER_H
        if time_s < self._diverted_s + _SHUNNED_S:
            on = (o for o in self._outages.known if o.from_h <= self._state_s / S_PER_H < o.to_h)
            for cause in dict.fromkeys(map(_cause_of, on)):
                day.shunned_h[cause] += (time_s - self._state_s) / S_PER_H
        self._state_s = time_s
        if self._has_only_carriers:
            self._levels["waiting_for_carrier"] = sum(quay.ready_boxes for quay in quays)
        self._levels.update(
            vessels_at_berth=len(state.stays) - len(departed),
            yard_fill=stock / self._capacity,
            imports_in_yards=stock - exports - empties,
            exports_in_yards=exports,
            empties_in_yards=empties,
            gate_queue=gate_queue,
        )

    def _follow_fleet(self, state: m.FleetState, time_s: float) -> None:
        self._ending(time_s).totals["trucks_turned_away"] += state.turned_away
        self._land_limit = state.limit
        self._levels.update(
            imports_waiting_for_truck=state.waiting_imports,
            imports_at_customers=state.waiting_to_unload,
            chassis_in_use=state.chassis_in_use,
            trucks_at_work=state.to_port + state.at_terminal + state.from_port,
        )


class Cause(NamedTuple):
    """Something that can limit a port: one `QuayLimit` or `LandLimit`."""

    words: str
    # The share of all vessels' hours at berth that it must take on a day, to count as a hindrance.
    # Vessels share cranes and gangs on any day, while an outage is never everyday noise.
    least_share: float | None = None
    is_outage: bool = False


_CAUSES = {
    "closure": Cause("closed quays", 0.03, is_outage=True),
    "channel": Cause("a closed channel", 0.03, is_outage=True),
    "capacity_loss": Cause("a loss of capacity", 0.03, is_outage=True),
    "strike": Cause("a strike", 0.03, is_outage=True),
    "slowdown": Cause("a slowdown", 0.03, is_outage=True),
    "yard": Cause("dense yards", 0.1),
    "empties": Cause("empties crowding the yards", 0.1),
    "gangs": Cause("too few gangs", 0.2),
    "cranes": Cause("too few cranes", 0.3),
    "tide": Cause("tidal windows", 0.2),
    "berths": Cause("too few berths"),
    "customers": Cause("customers who could not unload"),
    "chassis": Cause("too few chassis"),
    "trucks": Cause("too few trucks"),
    "freeway": Cause("long delays on the freeway"),
    "gates": Cause("slow or closed gates"),
    "carriers": Cause("imports that waited for a carrier"),
    "connections": Cause("containers that missed their vessel"),
}
CAUSES = {name: cause.words for name, cause in _CAUSES.items()}
_LEAST_SHARES = {name: cause.least_share for name, cause in _CAUSES.items() if cause.least_share}
_OUTAGES = [name for name, cause in _CAUSES.items() if cause.is_outage]
_MOST_NAMED = 3
_SEVERE_SHARE = 0.45
_LEAST_QUEUE, _LEAST_QUEUE_SHARE = 1, 0.15  # in vessels, and of the vessels at berth
_GROWTH = 1.25  # a queue that grows by this factor and one vessel more has a cause of its own
_LEAST_HELD, _LEAST_HELD_SHARE = 20, 0.25  # in containers, and of the imports in the yards
_LEAST_TURNED_AWAY, _LEAST_TURNED_AWAY_SHARE = 10, 0.05  # in trucks, and of the gate moves
_TIED_UP_SHARE = 0.33  # of the chassis or trucks: if so many only wait, they are not what is short
_LONGEST_LULL_DAYS = 2  # a weekend does not end a spell
_SHORTEST_SPELL_DAYS = 3  # unless it is an outage, or severe


def root_causes(days: Sequence[PortDay]) -> list[str | None]:
    """Return each day's `QuayLimit` or `LandLimit`, or None if nothing limited the port."""
    causes: list[str | None] = []
    inland = behind_yard = None
    for day, at_quays in zip(days, _quay_causes(days), strict=True):
        inland = _holding_imports(day, inland)
        behind_yard = (inland or behind_yard) if at_quays == "yard" else None
        at_gates = "gates" if _drivers_give_up(day) else None
        causes.append(day.shunned_for or behind_yard or at_quays or inland or at_gates)
    return _without_noise(_bridged(causes), days)


def _shares(day: PortDay) -> dict[str, float]:
    at_berth_h = max(day.level_h["vessels_at_berth"], day.hours)
    return {cause: day.lost_h[cause] / at_berth_h for cause in _LEAST_SHARES}


def _quay_causes(days: Sequence[PortDay]) -> list[str | None]:
    """A queue is put down to the hindrance that built it, until it has gone or grows again."""
    causes: list[str | None] = []
    standing, queue_then = None, 0.0
    for day in days:
        shares, queue = _shares(day), day.mean("vessels_waiting")
        hindrances = [cause for cause, share in shares.items() if share >= _LEAST_SHARES[cause]]
        outages = [cause for cause in hindrances if cause in _OUTAGES]
        worst = max(outages or hindrances, key=shares.__getitem__, default=None)
        has_queue = queue >= max(_LEAST_QUEUE, _LEAST_QUEUE_SHARE * day.mean("vessels_at_berth"))
        is_new = worst and worst != "cranes" and (outages or shares[worst] >= _SEVERE_SHARE)
        is_left_over = has_queue and standing and queue <= _GROWTH * queue_then + 1
        if is_new or not is_left_over or worst == standing:
            standing = worst
            # The day's mean understates a queue that was still growing.
            queue_then = queue + day.totals["arrivals"] / 2
        causes.append(standing or ("berths" if has_queue else None))
    return causes


def _drivers_give_up(day: PortDay) -> bool:
    least = max(_LEAST_TURNED_AWAY, _LEAST_TURNED_AWAY_SHARE * day.totals["gate_moves"])
    return day.totals["trucks_turned_away"] >= least


def _holding_imports(day: PortDay, before: str | None) -> str | None:
    """Nothing is dispatched while the gates are shut, so the cause of the day before holds then."""
    held = day.mean("imports_waiting_for_truck")
    least = max(_LEAST_HELD, _LEAST_HELD_SHARE * day.mean("imports_in_yards"))
    for level, other in (
        ("waiting_for_carrier", "carriers"),
        ("missed_their_vessel", "connections"),
    ):
        if day.mean(level) >= max(least, held):
            return other
    if held < least:
        return None
    held_h = {cause: hours for cause, hours in day.held_h.items() if hours}
    cause = max(held_h, key=held_h.__getitem__, default=before)
    if cause == "chassis" and _is_tied_up(day, "imports_at_customers", "chassis_in_use"):
        return "customers"
    if cause == "trucks" and (
        _drivers_give_up(day) or _is_tied_up(day, "gate_queue", "trucks_at_work")
    ):
        return "gates"
    return cause


def _is_tied_up(day: PortDay, waiting: str, in_use: str) -> bool:
    return day.level_h[waiting] > _TIED_UP_SHARE * day.level_h[in_use]


def runs_of(causes: Sequence[str | None]) -> list[tuple[str | None, range]]:
    """Return each cause with the consecutive days that have it."""
    runs, first = [], 0
    for cause, same in groupby(causes):
        days = range(first, first + len(list(same)))
        runs.append((cause, days))
        first = days.stop
    return runs


def _bridged(causes: list[str | None]) -> list[str | None]:
    bridged, runs = list(causes), runs_of(causes)
    for (before, _), (cause, lull), (after, _) in zip(runs, runs[1:], runs[2:], strict=False):
        is_brief = len(lull) <= _LONGEST_LULL_DAYS and cause not in _OUTAGES
        if is_brief and before and before == after and bridged[lull.start - 1] == before:
            bridged[lull.start : lull.stop] = [before] * len(lull)
    return bridged


def _without_noise(causes: list[str | None], days: Sequence[PortDay]) -> list[str | None]:
    kept: list[str | None] = []
    for cause, spell in runs_of(causes):
        is_long = len(spell) >= min(_SHORTEST_SPELL_DAYS, len(days))
        is_severe = cause != "cranes" and any(_is_severe(days[number], cause) for number in spell)
        kept += [cause if is_long or is_severe else None] * len(spell)
    return kept


def _is_severe(day: PortDay, cause: str | None) -> bool:
    if cause in _OUTAGES:
        return True
    if cause in _LEAST_SHARES:
        return _shares(day)[cause] >= _SEVERE_SHARE
    return cause == "gates" and not day.totals["gate_moves"] and bool(day.held_h["gates"])


class LimitSpell(Struct, frozen=True, kw_only=True):
    """Consecutive days on which one cause limited the port, with the queue that it left behind.

    Attributes:
        cause: The root cause, as `limited_by` in days.csv names it.
        first_day: The spell's first day, from 1.
        last_day: Its last day.
        lost_vessel_h: The hours that vessels lost in it, at anchor or through slow work.
        most_vessels_waiting: The highest daily mean of the vessels at anchor.
        most_imports_held: The highest daily mean of the imports that waited for a truck.
        trucks_turned_away: The trucks that gave up or were refused in it.
        queue_days: The days at its end on which an outage was over, and only its queue was left.
    """

    cause: str
    first_day: int
    last_day: int
    lost_vessel_h: float
    most_vessels_waiting: float
    most_imports_held: int
    trucks_turned_away: int
    queue_days: int = 0

    @property
    def days(self) -> int:
        """Its length, in days."""
        return self.last_day - self.first_day + 1


def spells_of(days: Sequence[PortDay]) -> list[LimitSpell]:
    spells = []
    for cause, numbers in runs_of(root_causes(days)):
        if cause is None:
            continue
        own = days[numbers.start : numbers.stop]
        is_on = [
            cause not in _OUTAGES or day.lost_h[cause] > 0 or day.shunned_for == cause
            for day in reversed(own)
        ]
        spell = LimitSpell(
            cause=cause,
            first_day=numbers.start + 1,
            last_day=numbers.stop,
            lost_vessel_h=round(sum(sum(day.lost_h.values()) for day in own), 1),
            most_vessels_waiting=round(max(day.mean("vessels_waiting") for day in own), 1),
            most_imports_held=round(max(day.mean("imports_waiting_for_truck") for day in own)),
            trucks_turned_away=round(sum(day.totals["trucks_turned_away"] for day in own)),
            queue_days=is_on.index(True) if any(is_on) else 0,
        )
        spells.append(spell)
    return spells


def days_of(spell: LimitSpell, start: datetime.date | None) -> str:
    """Name the days of a spell's cause, and apart from them those of the queue that it left."""
    when = day_span(spell.first_day, spell.last_day - spell.queue_days, start)
    if spell.queue_days:
        when += f", leaving a queue for {counted(spell.queue_days, 'more day')}"
    return when


def in_one_line(spells: Sequence[LimitSpell], start: datetime.date | None) -> str:
    """Name the causes that cost vessels most, each with its time."""
    if not spells:
        return "Nothing limited the port beyond everyday waiting."
    by_cause = defaultdict[str, list[LimitSpell]](list)
    for spell in sorted(spells, key=lambda own: (-own.lost_vessel_h, -own.days)):
        by_cause[spell.cause].append(spell)
    ranked = sorted(by_cause.values(), key=lambda own: -sum(s.lost_vessel_h for s in own))
    parts = []
    for worst, *others in ranked[:_MOST_NAMED]:
        when = days_of(worst, start)
        if others:
            when += f", and {counted(sum(spell.days for spell in others), 'other day')}"
        parts.append(f"{CAUSES[worst.cause]} ({when})")
    if len(ranked) > _MOST_NAMED:
        parts.append(counted(len(ranked) - _MOST_NAMED, "lesser cause"))
    return f"The port was limited by {listed(parts)}."
