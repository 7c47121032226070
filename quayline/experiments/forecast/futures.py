"""Draws the futures of a forecast: each is a scenario that begins with the ships in port now."""

import dataclasses
import datetime
import math
from collections.abc import Iterator, Sequence
from random import Random

from msgspec.structs import replace

from agents.disruption import Disruption, PortOutage
from agents.terminal.disruptions import ChannelClosureEntry, GateClosureEntry
from agents.terminal_rules import Quay
from broker.errors import InputError
from broker.streams import stream
from broker.units import DAYS_PER_WEEK, H_PER_DAY, H_PER_WEEK, H_PER_YEAR
from quayline.experiments.forecast.outset import DRAWN_WEEKS, Outset, Ship
from scenarios.formats.convert import Key
from scenarios.listed_vessels import BerthsAtStart
from scenarios.measures import with_keys
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Scenario, VesselEntry, quays_of

# These are assumed. Spreads are the standard deviations of a logarithm.
_PLANNED_SPREAD = 0.2  # of a stay whose moves or length are planned
_UNKNOWN_SPREAD = 0.4  # of one for which neither the list nor the records say anything
_PACE_SPREAD = 0.15  # of all stays in one future, for what the model leaves out
_SURE_WITHIN_H = 72  # closer than this, a ship's delay shrinks in proportion
_OVERDUE_MEAN_H = 6  # until a ship comes that is already late
_UNKNOWN_CLOSURE_H = 24  # the mean of what is left of one, if the records have none so long
_LISTED_SHARE = 0.75  # of the usual calls, with which a list of expected ones counts as whole
_LONG_RECORDS_H = 26 * H_PER_WEEK
_ALIKE_CALLS, _TRIES = 10, 30


def refuse(key: Key, problem: str) -> None:
    raise InputError(f"{'.'.join(key)}: {problem}")


def disruptions_from(s: Scenario, at: datetime.datetime) -> list[Disruption]:
    """Return the scenario's disruptions in hours from now. With no date, they are as written."""
    shift_h = 0.0
    if s.start_date:
        start = datetime.datetime.combine(s.start_date, datetime.time())
        shift_h = (start - at) / datetime.timedelta(hours=1) + s.start_h
    return [replace(d, from_h=d.from_h + shift_h, to_h=d.to_h + shift_h) for d in s.disruptions]


def known_disruptions(s: Scenario, at: datetime.datetime) -> list[Disruption]:
    """Return the scenario's disruptions that are not over, in hours from now.

    Those that the records show are not known before the records end.
    """
    moved = disruptions_from(s, at)
    until = s.forecast.records_until
    is_past = until is not None and at.date() <= until
    recorded_h = H_PER_DAY * ((until - at.date()).days + 1) if until and is_past else -math.inf
    return [d for d in moved if d.to_h > 0 and d.from_h >= recorded_h and d.needs != "traffic"]


class Future:
    """One seed's draw of all that is not known."""

    def __init__(self, base: ResolvedScenario, outset: Outset, seed: int, number: int) -> None:
        """The `number` of the future chooses among the fits that the records cannot tell apart."""
        s, self._outset, self._seed = base.scenario, outset, seed
        if fits := s.fitted.alike if s.fitted else ():
            s = with_keys(s, fits[number % len(fits)], refuse)
        self._base, self._s = base, s
        self._pace = stream(seed, "pace").lognormvariate(0, _PACE_SPREAD)
        self._left = [own for own in outset.recent if own.has_left]
        self._quays = quays_of(s)
        self._loads = dict.fromkeys(self._quays.lengths_m, 0.0)

    def resolved(self, days: int) -> ResolvedScenario:
        s, at, end_h = self._s, self._outset.at, H_PER_DAY * days
        ships = [own for own in self._outset.ships if own.arrival_h < end_h + s.calls.notice_h]
        berths = BerthsAtStart(replace(s, settled=False, vessels=()), self._quays)
        ships.sort(key=lambda own: (own.berthing_h is None, own.berthing_h or own.arrival_h))
        drawn_from_h = self._listed_until_h()
        if self._outset.has_past:
            ships += self._like_recent(drawn_from_h, days)
        scenario = replace(
            s.starting_on(at.date()),
            seed=self._seed,
            start_h=at.hour + at.minute / 60 + at.second / 3600,
            duration_h=end_h,
            vessels=tuple(self._entry(ship, berths) for ship in ships),
            quays=tuple(map(self._with_fill, s.quays)),
            disruptions=tuple(self._disruptions(end_h)),
        )
        return dataclasses.replace(
            self._base,
            scenario=scenario,
            drawn_from_h=math.inf if self._outset.has_past else drawn_from_h,
        )

    def _listed_until_h(self) -> float:
        """Return until when the expected ships are all that come. Later, the list thins out."""
        outset = self._outset
        per_week = self._s.calls.per_week
        if outset.has_past:
            drawn = [own for own in outset.recent if own.arrival_h >= -H_PER_WEEK * DRAWN_WEEKS]
            per_week = len(drawn) / DRAWN_WEEKS
        due_h = sorted(own.arrival_h for own in outset.ships if own.is_expected)
        whole = (
            h for n, h in enumerate(due_h, 1) if n >= _LISTED_SHARE * per_week * h / H_PER_WEEK
        )
        return max(0.0, max(whole, default=0))

    def _like_recent(self, from_h: float, days: int) -> Iterator[Ship]:
        """Give each quay, in each week, the arrivals that it had in one of the last weeks."""
        outset, number = self._outset, 0
        later = [own for own in outset.ships if own.is_expected and own.arrival_h > from_h]
        for day in range(days):
            week, rng = day // DAYS_PER_WEEK, stream(self._seed, "day", day)
            back = {
                quay: week + stream(self._seed, "week", week, quay).randint(1, DRAWN_WEEKS)
                for quay in ("", *self._loads)
            }
            moved = (
                replace(x, arrival_h=x.arrival_h + H_PER_WEEK * back[x.quay]) for x in outset.recent
            )
            own = [x for x in moved if x.arrival_h // H_PER_DAY == day and x.arrival_h > from_h]
            listed = sum(x.arrival_h // H_PER_DAY == day for x in later)
            for ship in rng.sample(own, max(0, len(own) - listed)):
                number += 1
                yield replace(ship, name=f"Drawn call {number}", berthing_h=None)

    def _with_fill(self, quay: Quay) -> Quay:
        """Fill a yard as the scenario says. Half of that is taken to be imports, or else more."""
        if (fill := self._s.forecast.yard_fill.get(quay.name)) is None:
            return quay
        boxes = round(fill * quay.yard_capacity_boxes)
        exports = min(quay.export_boxes or boxes // 8, boxes // 4)
        empties = max(1, min(quay.empty_boxes or boxes, boxes // 2 - exports))
        imports = max(1, boxes - exports - empties)
        none = dict.fromkeys(("ready_boxes", "trucks_queued", "trucks_inside"), 0)
        return replace(quay, yard_boxes=imports, export_boxes=exports, empty_boxes=empties, **none)

    def _entry(self, ship: Ship, berths: BerthsAtStart) -> VesselEntry:
        rng, rules, lengths_m = (
            stream(self._seed, "call", ship.name),
            self._s.terminal,
            self._quays.lengths_m,
        )
        length_m = min(ship.length_m, lengths_m.get(ship.quay) or max(lengths_m.values()))
        fitting = [name for name, quay_m in lengths_m.items() if quay_m >= length_m]
        home = ship.quay or min(fitting, key=self._loads.__getitem__)
        moves_per_h = rules.cranes_wanted(length_m) * rules.moves_per_crane_h()
        so_far_h = -ship.berthing_h if ship.berthing_h is not None else 0
        stays_h = (self._pace * self._stay_h(ship, moves_per_h, rng) for _ in range(_TRIES))
        stay_h = next(
            (h for h in stays_h if h > so_far_h), so_far_h + rng.expovariate(1 / _OVERDUE_MEAN_H)
        )
        self._loads[home] += length_m * stay_h / lengths_m[home]
        moves = min(100_000, max(1, round(stay_h * moves_per_h)))
        entry = VesselEntry(ship.name, length_m, ship.arrival_h, moves, home)
        if ship.berthing_h is not None:
            span_h = (min(ship.berthing_h, -1e-6), ship.berthing_h + stay_h)
            entry = berths.under_way(entry, span_h, [home] if ship.quay else [home, *fitting])
            return replace(entry, home_quay=entry.moored.quay) if entry.moored else entry
        if ship.is_expected and ship.arrival_h <= 0:
            return replace(entry, arrival_h=0.01, delay_h=rng.expovariate(1 / _OVERDUE_MEAN_H))
        if ship.is_expected and rng.random() < self._s.calls.late_share:
            mean_h = self._s.calls.mean_delay_h * min(1, ship.arrival_h / _SURE_WITHIN_H)
            return replace(entry, delay_h=mean_h * rng.expovariate(1))
        return entry

    def _stay_h(self, ship: Ship, moves_per_h: float, rng: Random) -> float:
        """Draw the hours of work: from the ship's own figures, or those of past calls like it."""
        if not (ship.moves or ship.stay_h) and self._left:
            ship = rng.choice(self._alike(ship))
        if ship.has_left:
            if (pace := self._outset.paces.get(ship.quay)) and ship.stay_h:
                return pace * ship.stay_h
            return ship.moves / moves_per_h if ship.moves else ship.stay_h or 1
        if planned_h := ship.stay_h or (ship.moves or 0) / moves_per_h:
            return planned_h * rng.lognormvariate(0, _PLANNED_SPREAD)
        usual_h = ship.length_m * self._s.calls.moves_per_m / moves_per_h
        return usual_h * rng.lognormvariate(-(_UNKNOWN_SPREAD**2) / 2, _UNKNOWN_SPREAD)

    def _alike(self, ship: Ship) -> Sequence[Ship]:
        def distance(own: Ship) -> tuple[bool, float, float]:
            return own.quay != ship.quay, abs(own.length_m - ship.length_m), -own.arrival_h

        return sorted(self._left, key=distance)[:_ALIKE_CALLS]

    def _disruptions(self, end_h: float) -> Iterator[Disruption]:
        outset, outlook, rng = self._outset, self._s.forecast, stream(self._seed, "closures")
        known = known_disruptions(self._s, outset.at)
        ends_h = max(0.01, rng.uniform(*outlook.ends_h)) if outlook.ends_h else None
        present = [d for d in known if d.from_h <= 0]
        yield from (_unannounced(d, ends_h) if ends_h and d in present else d for d in known)
        if outlook.closed_gates:
            yield _unannounced(
                GateClosureEntry(outlook.closed_gates, from_h=0, to_h=1), ends_h or H_PER_DAY
            )
        if outset.closed_h is not None and not present:
            rests_h = [h - outset.closed_h for h in outset.closures_h if h > outset.closed_h]
            rest_h = rng.choice([*rests_h, rng.expovariate(1 / _UNKNOWN_CLOSURE_H)])
            yield _unannounced(ChannelClosureEntry(from_h=0, to_h=1), ends_h or rest_h)
        for hazard in self._s.hazards:
            for from_h in _poisson_h(hazard.per_year, end_h, rng):
                struck = hazard.striking(rng.choice(hazard.all_lengths_h), from_h)
                yield from (d for d in struck if d.needs != "traffic")
        per_year, lengths_h = recorded_closures(self._s, outset)
        for from_h in _poisson_h(per_year, end_h, rng):
            yield _unannounced(
                ChannelClosureEntry(from_h=from_h, to_h=1), from_h + rng.choice(lengths_h)
            )


def recorded_closures(s: Scenario, outset: Outset) -> tuple[float, list[float]]:
    """Return the rate and the lengths of new closures, unless the scenario's hazards give those.

    They are the list's, unless that is short and the scenario's own past has some.
    """
    if s.hazards:
        return 0, []
    past_h, lengths_h = outset.recorded_h, outset.closures_h
    if past_h < _LONG_RECORDS_H and s.start_date and (until := s.forecast.records_until):
        own_h = (
            H_PER_DAY * (min(outset.at.date(), until + datetime.timedelta(1)) - s.start_date).days
        )
        own = [d for d in s.disruptions if isinstance(d, ChannelClosureEntry) and d.to_h < own_h]
        if own:
            past_h, lengths_h = own_h, [d.to_h - d.from_h for d in own]
    return len(lengths_h) * H_PER_YEAR / max(past_h, 1), lengths_h


def _unannounced(entry: Disruption, to_h: float) -> Disruption:
    """Give a disruption an end that the port's planners learn only when it comes."""
    ended = replace(entry, to_h=to_h)
    return replace(ended, end_notice_h=0) if isinstance(ended, PortOutage) else ended


def _poisson_h(per_year: float, end_h: float, rng: Random) -> Iterator[float]:
    hour = 0.0
    while per_year and (hour := hour + rng.expovariate(per_year / H_PER_YEAR)) < end_h:
        yield hour
