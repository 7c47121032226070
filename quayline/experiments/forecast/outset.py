"""What a call list shows at one moment: the ships in port and to come, and the port's past.

Nothing that happened after that moment is used. Hours count from it, so the past is negative.
"""

import datetime
import math
from collections import Counter
from collections.abc import Iterable
from statistics import median, quantiles

from msgspec import Struct
from msgspec.structs import replace

from broker.units import H_PER_DAY, H_PER_WEEK
from scenarios.schema import Scenario
from scenarios.tables.account import CHECK_THIS, RowNotes
from scenarios.tables.past_calls import PastCall, PastCalls
from scenarios.tables.present_calls import PresentCall, PresentCalls, Stages
from scenarios.tables.recorded_calls import closures_h, stays_h

DRAWN_WEEKS = 4  # the last ones, from which the coming weeks are drawn if the list has so many
RECENT_WEEKS = 8  # from which stays are drawn
_OVERDUE_H = 7 * H_PER_DAY  # after which a ship that was expected is taken not to come
_FORGOTTEN_H = 60 * H_PER_DAY  # in port with no later time: its row was never completed


class Ship(Struct, frozen=True, array_like=True):
    """One call, as far as it is known. `stay_h` is the real one if it has left, or else planned."""

    name: str
    row: int
    length_m: float
    quay: str  # empty if the list names none of the scenario's
    moves: int | None
    arrival_h: float
    berthing_h: float | None
    stay_h: float | None
    has_left: bool = False
    is_expected: bool = False


class Outset(Struct, frozen=True):
    """All that a forecast knows from the list.

    Attributes:
        at: The present.
        ships: Those at a berth, at anchor and expected.
        recent: Every arrival of the last `RECENT_WEEKS`.
        has_past: Whether it has the `DRAWN_WEEKS` before now.
        closure_spans_h: When each past closure began and ended.
        recorded_h: The length of the records that could show a closure.
        closed_h: For how long nothing has berthed, if the port seems to be closed now.
        normal_waiting: The queue that three days in four stayed under, if the records tell.
        waiting_today: The mean queue of the last 24 hours.
        paces: By quay, the factor on past stays with which the model waits as the records do.
    """

    at: datetime.datetime
    ships: list[Ship]
    recent: list[Ship]
    has_past: bool
    closure_spans_h: list[tuple[float, float]]
    recorded_h: float
    closed_h: float | None
    normal_waiting: float | None
    waiting_today: float
    paces: dict[str, float] = {}

    @property
    def closures_h(self) -> list[float]:
        return [to_h - from_h for from_h, to_h in self.closure_spans_h]


def daily_means(spans_h: Iterable[tuple[float, float]], days: range) -> list[float]:
    """Return how many of these spans are under way, in the mean over each of some days."""
    hours = dict.fromkeys(days, 0.0)
    for from_h, to_h in spans_h:
        from_h, to_h = max(from_h, H_PER_DAY * days.start), min(to_h, H_PER_DAY * days.stop)
        for day in (
            range(math.floor(from_h / H_PER_DAY), math.ceil(to_h / H_PER_DAY))
            if from_h < to_h
            else ()
        ):
            hours[day] += min(to_h, H_PER_DAY * (day + 1)) - max(from_h, H_PER_DAY * day)
    return [own / H_PER_DAY for own in hours.values()]


def waits_h(ships: Iterable[Ship]) -> list[tuple[float, float]]:
    """Return from when to when each ship that has come lay at anchor."""
    return [
        (own.arrival_h, math.inf if own.berthing_h is None else own.berthing_h)
        for own in ships
        if not own.is_expected
    ]


def ships_at(read: PresentCalls, now_h: float, s: Scenario, notes: RowNotes) -> list[Ship]:
    """Return every call as it was known at an hour of the file's clock, in order of arrival."""
    is_schedule = read.last_actual_h is None
    known = [(c, own) for c in read.calls if (own := _as_known(c, now_h, is_schedule, notes))]
    lengths_m = {call.vessel: call.length_m for call, _ in known if call.length_m}
    usual_m = (
        median(lengths_m.values()) if lengths_m else (s.calls.shortest_m + s.calls.longest_m) / 2
    )
    quays = {quay.name.casefold(): quay.name for quay in s.quays}
    ships, seen, counts = [], set(), Counter[str]()
    for call, ship in sorted(known, key=lambda pair: _in_order(pair[1])):
        if (ship.name, ship.arrival_h) in seen:
            notes.add("Left out {}, with the vessel and arrival of another row.", call.row)
            continue
        seen.add((ship.name, ship.arrival_h))
        quay = quays.get(call.terminal.casefold(), s.quays[0].name if len(quays) == 1 else "")
        name = ship.name
        if not ship.has_left:
            counts[name] += 1
            name += f" ({counts[name]})" if counts[name] > 1 else ""
            if not call.length_m:
                source = "its own in other rows" if call.vessel in lengths_m else f"{usual_m:g} m"
                notes.add(f"There is no length in {{}}. It is taken as {source}.", call.row)
            if not quay:
                notes.add("No quay of the scenario is named in {}, so one is dealt out.", call.row)
        length_m = call.length_m or lengths_m.get(call.vessel, usual_m)
        ships.append(replace(ship, name=name, quay=quay, length_m=length_m))
    return ships


def _in_order(ship: Ship) -> tuple[object, ...]:
    """Of two rows of one call, the one that has come further goes first."""
    return ship.arrival_h, ship.name, not ship.has_left, ship.is_expected, ship.berthing_h is None


def _as_known(call: PresentCall, now_h: float, is_schedule: bool, notes: RowNotes) -> Ship | None:
    """In a schedule, which has no actual times, what was planned for the past is taken as done."""
    planned = Stages(*(None if h is None else h - now_h for h in call.expected))
    given = call.expected if is_schedule else call.actual
    arrival_h, berthing_h, left_h = (None if h is None or h > now_h else h - now_h for h in given)
    from_h = next(
        (h for h in (berthing_h, planned.berthing_h, planned.arrival_h) if h is not None), None
    )
    stay_h = None
    if planned.departure_h is not None and from_h is not None and planned.departure_h > from_h:
        stay_h = planned.departure_h - from_h
    if call.actual.departure_h is None:  # or else that duration is the outcome
        stay_h = stay_h or call.handling_h
    ship = Ship(call.vessel, call.row, 0, "", call.moves, 0, None, stay_h)
    came_h = min((h for h in (arrival_h, berthing_h) if h is not None), default=None)
    if came_h is None and left_h is None:
        due_h = planned.berthing_h if planned.arrival_h is None else planned.arrival_h
        if due_h is not None and due_h < -_OVERDUE_H:
            notes.add(f"{CHECK_THIS}left out {{}}: the ship is over a week overdue.", call.row)
        elif due_h is not None:
            if due_h < -H_PER_DAY:
                late = "the ship in {} is over a day overdue, and is taken to come within hours."
                notes.add(CHECK_THIS + late, call.row)
            return replace(ship, arrival_h=due_h, is_expected=True)
    if came_h is None:
        return None
    if left_h is not None:
        berthing_h = came_h if berthing_h is None else berthing_h
        return replace(
            ship, arrival_h=came_h, berthing_h=berthing_h, stay_h=left_h - berthing_h, has_left=True
        )
    if (came_h if berthing_h is None else berthing_h) < -_FORGOTTEN_H:
        notes.add(f"{CHECK_THIS}left out {{}}: nothing has been recorded for 60 days.", call.row)
        return None
    return replace(ship, arrival_h=came_h, berthing_h=berthing_h)


def outset_of(read: PresentCalls, now_h: float, s: Scenario, notes: RowNotes) -> Outset:
    ships = ships_at(read, now_h, s, notes)
    come = [own for own in ships if not own.is_expected]
    recorded_h = -min((own.arrival_h for own in come if own.has_left), default=0)
    recent_h = [own.arrival_h for own in come if own.arrival_h > -H_PER_WEEK * DRAWN_WEEKS]
    has_past = recorded_h >= H_PER_WEEK * DRAWN_WEEKS and len(recent_h) >= DRAWN_WEEKS
    records = PastCalls(
        path=read.path,
        first_day=None,
        origin_h=0,
        calls=list(map(_as_past, come)),
        has_waits=read.shows_berthing,
        notes=[],
    )
    closures = closures_h(records, s.terminal.gap_m) if has_past else []
    closed_h = -closures.pop()[0] if closures and closures[-1][1] == 0 else None
    worked_h = (stays_h(records, closures) if come else None) or [0] * len(come)
    recent = [
        replace(own, stay_h=hours if own.has_left else None)
        for own, hours in zip(come, worked_h, strict=True)
        if own.arrival_h >= -H_PER_WEEK * RECENT_WEEKS
    ]
    queues = daily_means(waits_h(come), range(-max(1, min(365, int(recorded_h // H_PER_DAY))), 0))
    return Outset(
        at=read.moment(now_h),
        ships=[own for own in ships if not own.has_left],
        recent=recent,
        has_past=has_past,
        closure_spans_h=closures,
        recorded_h=recorded_h if read.shows_berthing else 0,
        closed_h=closed_h,
        normal_waiting=quantiles(queues, n=4)[-1] if has_past and read.shows_berthing else None,
        waiting_today=queues[-1],
    )


def _as_past(ship: Ship) -> PastCall:
    """A ship that still waits berths now, and one at a berth leaves now, so a lull ends today."""
    left_h = None if ship.berthing_h is None else 0.0
    if ship.has_left:
        left_h = (ship.berthing_h or 0) + (ship.stay_h or 0)
    return PastCall(
        row=ship.row,
        vessel=ship.name,
        arrival_h=ship.arrival_h,
        berthing_h=ship.berthing_h or 0.0,
        departure_h=left_h,
        length_m=ship.length_m,
        moves=ship.moves,
        discharge=None,
        terminal=ship.quay,
        imo="",
    )
