"""A run's vessels: those listed, those drawn, and what a settled past has left in the bay."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, cycle
from typing import NamedTuple

from msgspec.structs import replace

from agents.berth_planning.first_fit import by_arrival, first_fit
from agents.berth_planning.problem import Problem
from agents.events.calls import Call, announce, draw_calls, homes_for, with_usual_hull
from agents.events.disruptions import CallChange
from agents.messages import Vessel
from agents.terminal.settings import Landing, MooredAtStart
from broker.streams import stream
from broker.units import H_PER_DAY, H_PER_WEEK
from scenarios.disruptions import site_of
from scenarios.drawn_calls import Pattern, like_calls, timed_calls, with_loads
from scenarios.history import History
from scenarios.resolved import ResolvedScenario
from scenarios.roles import DISRUPTIONS
from scenarios.schema import Scenario, VesselEntry, quays_of

_DWELLS_BACK = 4  # mean dwells of past that a settled start draws; few containers stay longer
_MOST_DAYS_BACK = 60
_ENDLESS_H = 1e9
_AFTER_ORDER_H = 0.01  # so that the first is announced after the measure has begun


class Shipping(NamedTuple):
    calls: list[Call]  # at anchor at the start, or to come
    moored: list[MooredAtStart]
    landings: dict[str, list[Landing]]  # by quay
    empties: dict[str, int]  # by quay, for those that list none of their own


def shipping(resolved: ResolvedScenario) -> Shipping:
    s = resolved.scenario
    last_h = s.duration_h + s.calls.notice_h
    earlier, usual = _usual_calls(resolved, last_h)
    found = _settled_past(s, earlier) if s.settled else Shipping([], [], {}, {})
    if resolved.drawn_from_h is not None:
        known = {quay.name for quay in s.quays if quay.yard_boxes}
        landings = {name: own for name, own in found.landings.items() if name not in known}
        found, from_h = Shipping([], [], landings, found.empties), s.clock_h(resolved.drawn_from_h)
        usual = [call for call in usual if call.vessel.arrival_h >= from_h]
    for v in (*s.vessels, *resolved.listed):
        if at := v.moored:
            since_h = s.clock_h(at.since_h)
            found.moored.append(
                MooredAtStart(_vessel(s, v), at.quay, at.position_m, since_h, at.moves_done)
            )
        else:
            found.calls.append(Call(_vessel(s, v), v.delay_h))
    found.calls.extend(usual)

    def draw(per_week: float, from_h: float, to_h: float, name: str) -> Iterator[Call]:
        span_h = (from_h, min(to_h, last_h))
        return _drawn(s, resolved.pattern, per_week, span_h, streams=name, name=name)

    calls, site = found.calls, site_of(s, resolved.corridor, resolved.bay)
    for kind in DISRUPTIONS:
        for number, entry in enumerate(d for d in s.disruptions if type(d) is kind):
            if isinstance(entry, CallChange):
                calls = entry.change(calls, site, number, draw)
    return found._replace(calls=calls)


def _usual_calls(resolved: ResolvedScenario, last_h: float) -> tuple[list[Call], list[Call]]:
    s, history = resolved.scenario, resolved.history
    dwell_days = max(
        history.on(name, 0) if name in history.columns else getattr(s.terminal, name)
        for name in ("truck_dwell_days", "rail_dwell_days")
    )
    back_h = H_PER_DAY * min(_DWELLS_BACK * dwell_days, _MOST_DAYS_BACK)
    if history.draws_calls:
        return _recorded_calls(s, history, back_h, last_h)
    earlier, per_week = [], s.calls.per_week
    draw = partial(_drawn, s, resolved.pattern, per_week)
    if s.settled:
        slot_h = H_PER_WEEK / per_week
        from_h = -slot_h * math.ceil(back_h / slot_h)
        earlier = list(draw((from_h, -slot_h / 2), streams="earlier calls", name="Earlier call "))
    usual = list(draw((0, last_h), streams="calls", name="Call "))
    if history.books_loads:
        earlier = [with_loads(s, history, call) for call in earlier]
        usual = [with_loads(s, history, call) for call in usual]
    return earlier, usual


def _recorded_calls(
    s: Scenario, history: History, back_h: float, last_h: float
) -> tuple[list[Call], list[Call]]:
    """Past and run are one stream, so that vessels which come late are counted once."""
    start_h, end_h = s.clock_h(0), s.clock_h(last_h)
    hourly = _drawn(s, None, H_PER_WEEK, (-start_h, _ENDLESS_H), streams="calls", name="")
    earlier: list[Call] = []
    usual: list[Call] = []
    for call in timed_calls(s, history, hourly, -_MOST_DAYS_BACK, end_h):
        arrival_h = call.vessel.arrival_h + call.delay_h
        if start_h - back_h <= arrival_h < start_h:
            earlier.append(_named(call, f"Earlier call {len(earlier) + 1:03}"))
        elif start_h <= arrival_h and call.vessel.arrival_h <= end_h:
            usual.append(_named(call, f"Call {len(usual) + 1:03}"))
    return earlier, usual


def _named(call: Call, name: str) -> Call:
    return replace(call, vessel=replace(call.vessel, name=name))


def _vessel(s: Scenario, v: VesselEntry) -> Vessel:
    handling_h = s.terminal.handling_h(v.length_m, v.moves)
    vessel = announce(
        s.calls, v.name, v.length_m, s.clock_h(v.arrival_h), v.moves, v.home_quay, handling_h
    )
    return replace(
        vessel,
        due_h=vessel.due_h if v.due_h is None else s.clock_h(v.due_h),
        weight=v.weight,
        strict_departure=v.strict_departure,
        strict_quay=v.strict_quay,
        draught_m=v.draught_m or 0,
        beam_m=v.beam_m or 0,
        group=v.group or "",
    )


def _drawn(
    s: Scenario,
    pattern: Pattern | None,
    per_week: float,
    span_h: tuple[float, float],
    *,
    streams: str,
    name: str,
) -> Iterator[Call]:
    from_h, to_h = map(s.clock_h, span_h)
    if pattern:
        return like_calls(s, pattern, per_week, (from_h, to_h), streams=streams, name=name)
    return draw_calls(
        replace(s.calls, per_week=per_week),
        {quay.name: (quay.length_m, quay.cranes) for quay in s.quays},
        s.terminal.handling_h,
        partial(stream, s.seed, streams),
        from_h,
        to_h,
        name,
        berths=quays_of(s),
    )


def _settled_past(s: Scenario, earlier: list[Call]) -> Shipping:
    """The usual calls of the weeks before, each served in turn at its home quay. It is the same
    whatever the strategies and the disruptions are.

    Vessels sail short until a yard has gathered enough empties for them. A settled one holds what
    the vessels in port have yet to load, and the largest load of those weeks on top.
    """
    now_h, calls = s.clock_h(0), {call.vessel.name: call for call in earlier}
    vessels = by_arrival(
        [
            replace(c.vessel, arrival_h=c.vessel.arrival_h + c.delay_h + s.terminal.approach_h)
            for c in calls.values()
        ]
    )
    first_h = min((vessel.arrival_h for vessel in vessels), default=now_h)
    problem = Problem(first_h, quays_of(s), vessels, [], [])
    plan = first_fit(problem, vessels, {vessel.name: vessel.home_quay for vessel in vessels})
    largest_load = max((v.moves - v.import_boxes for v in vessels), default=0)
    found = Shipping([], [], {}, {q.name: largest_load for q in s.quays if not q.empty_boxes})
    for v, b in zip(vessels, plan, strict=True):
        done = min(v.moves, math.floor(v.moves * (now_h - b.start_h) / v.handling_h))
        if b.quay in found.empties:
            found.empties[b.quay] += v.moves - max(done, v.import_boxes)
        if b.start_h >= now_h:
            found.calls.append(calls[v.name])
            continue
        landed = min(done, v.import_boxes)
        landing = Landing(b.start_h, b.start_h + v.handling_h * landed / v.moves, landed)
        found.landings.setdefault(b.quay, []).append(landing)
        if done < v.moves:
            found.moored.append(MooredAtStart(v, b.quay, b.position_m, b.start_h, done))
    return found


def sweeper_calls(stages: Sequence[tuple[float, Scenario]]) -> Iterator[Call]:
    """Yield the sweepers: one when `calls.sweepers_per_week` is set, then at even intervals.

    Each comes after the usual notice. They go to the quays in turn, the largest yard first.
    `stages` are the scenario from each hour on, the first from 0.
    """
    if not any(own.calls.sweepers_per_week for _, own in stages):
        return
    s = stages[0][1]
    length_m = min(s.calls.shortest_m, max(quay.length_m for quay in s.quays))
    fitting = homes_for(length_m, quays_of(s))
    largest_first = sorted(s.quays, key=lambda quay: -quay.yard_capacity_boxes)
    quays = cycle([quay.name for quay in largest_first if quay.name in fitting])
    numbers, ordered_h = count(1), 0.0
    ends_h = [*(from_h for from_h, _ in stages[1:]), s.duration_h]
    for (from_h, own), to_h in zip(stages, ends_h, strict=True):
        ordered_h, moves = max(ordered_h, from_h), own.calls.sweeper_moves
        while fitting and own.calls.sweepers_per_week and ordered_h < to_h:
            arrival_h = s.clock_h(ordered_h + _AFTER_ORDER_H + s.calls.notice_h)
            name = f"Sweeper call {next(numbers)}"
            handling_h = s.terminal.handling_h(length_m, moves)
            vessel = announce(s.calls, name, length_m, arrival_h, moves, next(quays), handling_h)
            yield Call(replace(with_usual_hull(vessel), import_boxes=0, export_boxes=0))
            ordered_h += H_PER_WEEK / own.calls.sweepers_per_week
