"""Sets up a run that replays recorded calls at its own quays.

The run gets each call's arrival, length, terminal and stay, and the closures that the records
show. It never gets a call's berthing time, so the waiting is its own.
"""

import dataclasses
import math
from collections import defaultdict
from functools import partial
from statistics import fmean

from msgspec.structs import replace

from agents.disruption import Disruption
from agents.events.calls import Calls
from agents.terminal.disruptions import ChannelClosureEntry, QuayClosureEntry
from agents.terminal_rules import Labour, Quay, Terminal
from agents.trucks.settings import Inland
from broker.errors import InputError, suggest
from broker.units import H_PER_DAY, S_PER_H
from quayline.calibration.observations import series
from quayline.results.formatting import counted, duration
from scenarios.formats.convert import MAX_ENTRIES
from scenarios.formats.table import fold
from scenarios.history import NO_HISTORY
from scenarios.loader import read_document
from scenarios.resolved import load
from scenarios.schema import MAX_DURATION_H, Scenario, VesselEntry
from scenarios.tables.account import list_rows
from scenarios.tables.past_calls import PastCalls
from scenarios.tables.recorded_calls import closures_h, stays_h
from scenarios.variants import step_s, without_road

_ROLES = ("events", "port", "berth", "terminal")
_MOST_STEPS = 20_000
_AFTER_H = 2 * H_PER_DAY  # that the run goes on after the last arrival, at the least
_MOVES_PER_H = 20  # of every vessel, so that its moves stand for its stay
_GAP_M = Terminal().gap_m  # for finding closures, which no key of the scenario may change
_MOST_CLOSURES = 2_000
_MERGED_STEPS = 1000  # in a trial, whose tables nobody reads
# A vessel's name in the run, its arrival, and its recorded berthing.
_Wait = tuple[str, float, float]


def replaying(
    request: series.ScenarioRequest, records: PastCalls, end_day: int | None
) -> series.ValidationSetup:
    """Set up the run that replays recorded calls: with `end_day`, those that arrive before it."""
    if records.end_h + _AFTER_H > MAX_DURATION_H:
        raise InputError(
            f"{records.path} spans more than five years, which is the longest run. Split it."
        )
    if len(records.calls) > MAX_ENTRIES:
        raise InputError(
            f"{records.path} has more than the {MAX_ENTRIES:,} calls that can be replayed. Split "
            "it."
        )
    period_s = step_s(records.end_h, _MOST_STEPS)
    if end_day is not None:
        records = records.before(H_PER_DAY * end_day)
    notes: list[str] = []
    resolved = load(*request._replace(use=_strategies(request, records, notes) | dict(request.use)))
    s = resolved.scenario
    if not s.quays:
        raise InputError(
            f"{records.path} has calls at a port, but {resolved.name} has none. Add [[quays]]."
        )
    if "terminal.period_s" in request.overrides:
        period_s = s.terminal.period_s
    closures = closures_h(records, _GAP_M)[:_MOST_CLOSURES]
    # A vessel sails at the end of the step in which its work ends, which adds half a step.
    work_h = [hours - period_s / S_PER_H / 2 for hours in stays_h(records, closures) or ()]
    vessels = _vessels(s, records, work_h, notes)
    last_h = max(records.end_h + _AFTER_H, *(call.departure_h or 0 for call in records.calls))
    # Those who come later change nothing for vessels that moor in turn, so a trial need not plan
    # for them.
    is_in_turn = {resolved.choices[role].name for role in ("port", "berth")} == {"none"}
    notice_h = 0 if is_in_turn and end_day is not None else s.calls.notice_h
    dated = s.starting_on(records.first_day) if records.first_day else s
    replayed = replace(
        without_road(dated),
        roles=_ROLES,
        start_h=0,
        duration_h=min(MAX_DURATION_H, H_PER_DAY * math.ceil(last_h / H_PER_DAY)),
        settled=False,
        sample=1,
        calls=Calls(import_share=0, export_share=0, notice_h=notice_h),
        call_list=None,
        history=None,
        vessels=tuple(vessels),
        disruptions=(
            *_own_closures(s, records, notes),
            *(ChannelClosureEntry(from_h=from_h, to_h=to_h) for from_h, to_h in closures),
        ),
        switches=(),
        actions=(),
        agents={},
        remote_agents=(),
        port=replace(s.port, period_s=max(s.port.period_s, 86_400)),
        quays=tuple(Quay(quay.name, quay.length_m, cranes=1000) for quay in s.quays),
        terminal=Terminal(
            period_s=period_s,
            gap_m=s.terminal.gap_m,
            turnaround_h=s.terminal.turnaround_h,
            approach_h=s.terminal.approach_h,
            spare_gap_m=s.terminal.spare_gap_m,
            packed_from_queue=s.terminal.packed_from_queue,
            crane_moves_per_h=_MOVES_PER_H,
            crane_working_share=1,
            metres_per_crane=1000,
            merged_steps=1 if end_day is None else _MERGED_STEPS,
        ),
        labour=Labour(),
        inland=Inland(),
    )
    closed_h = sum(to_h - from_h for from_h, to_h in closures)
    shown = "no closure"
    if closures:
        shown = f"{counted(len(closures), 'closure')} of {duration(closed_h)} in all"
        shown += ", which it is given too"
    inputs = (
        f"The run is given each call's arrival, length, terminal and stay. The records show {shown}"
        ". It is not given any berthing time, so the waiting is a result."
    )
    resolved = dataclasses.replace(
        resolved,
        scenario=replayed,
        listed=[],
        history=NO_HISTORY,
        pattern=None,
        notes=[],
        own_agents=[],
    )
    return series.ValidationSetup(resolved, _targets(records, vessels), inputs, notes)


def _strategies(
    request: series.ScenarioRequest, records: PastCalls, notes: list[str]
) -> dict[str, str]:
    """Vessels keep to their recorded terminals, and by default moor in turn."""
    named = read_document(*request).strategies
    has_terminals = any(call.terminal for call in records.calls)
    if has_terminals and named["port"].name not in (None, "none") and "port" not in request.use:
        notes.append("Each vessel keeps to its recorded terminal, in place of the port's strategy.")
    return {"port": "none" if has_terminals else "earliest", "berth": named["berth"].name or "none"}


def _vessels(
    s: Scenario, records: PastCalls, work_h: list[float], notes: list[str]
) -> list[VesselEntry]:
    by_name = {fold(quay.name): quay for quay in s.quays}
    longest = max(s.quays, key=lambda quay: quay.length_m)
    vessels: list[VesselEntry] = []
    shortened = []
    for call, hours in zip(records.calls, work_h, strict=True):
        quay = by_name.get(fold(call.terminal)) if call.terminal and len(s.quays) > 1 else longest
        if quay is None:
            raise InputError(
                f'{records.path}, row {call.row}: the scenario has no quay "{call.terminal}". '
                f"{suggest(call.terminal, [own.name for own in s.quays])} Give the quays the "
                "records' names."
            )
        if (call.length_m or 0) > quay.length_m:
            shortened.append(call.row)
        moves = round(_MOVES_PER_H * hours)
        vessels.append(
            VesselEntry(
                name=f"{call.vessel or f'Vessel {len(vessels) + 1}'} (row {call.row})",
                length_m=min(call.length_m or 0, quay.length_m),
                arrival_h=call.arrival_h,
                moves=min(max(1, moves), 100_000),
                home_quay=quay.name,
            )
        )
    if shortened:
        notes.append(
            f"{records.path.name}: The vessel in {list_rows(sorted(shortened))} is longer than its "
            "quay, and takes the whole of it."
        )
    if unknown := [call.row for call in records.calls if call.stay_h is None]:
        notes.append(
            f"{records.path.name}: The usual stay stands in for that of "
            f"{list_rows(sorted(unknown))}."
        )
    return vessels


def _own_closures(s: Scenario, records: PastCalls, notes: list[str]) -> list[Disruption]:
    """The scenario's closures of quays, if they can be placed in the records' time."""
    if records.first_day and not s.start_date:
        kept, shift_h = [], 0.0
    else:
        days = (s.start_date - records.first_day).days if s.start_date and records.first_day else 0
        shift_h = H_PER_DAY * days + s.start_h - records.origin_h
        closures = [d for d in s.disruptions if isinstance(d, QuayClosureEntry)]
        kept = closures if abs(shift_h) < MAX_DURATION_H else []
    if any(d not in kept and not isinstance(d, ChannelClosureEntry) for d in s.disruptions):
        notes.append(
            "The recorded arrivals, stays and closures take the place of the scenario's "
            "disruptions."
        )
    return [replace(d, from_h=d.from_h + shift_h, to_h=d.to_h + shift_h) for d in kept]


def _targets(records: PastCalls, vessels: list[VesselEntry]) -> list[series.ObservedSeries]:
    first_day, days = int(records.calls[0].arrival_h // H_PER_DAY), int(records.end_h // H_PER_DAY)
    calendar = series.PeriodGrid.for_span(days - first_day, records.first_day)
    if calendar.period == "month":
        calendar = series.PeriodGrid("week", records.first_day)
    arriving: dict[tuple[int, int], list[_Wait]] = defaultdict(list)
    waits: list[_Wait] = []
    for call, vessel in zip(records.calls, vessels, strict=True):
        if call.berthing_h is not None:
            waits.append((vessel.name, call.arrival_h, call.berthing_h))
            first, end = calendar.span(int(call.arrival_h // H_PER_DAY))
            arriving[max(0, first), min(days, end)].append(waits[-1])
    spans = dict.fromkeys(calendar.span(day) for day in range(first_day, days))
    queue, gaps_h = [], records.gaps_h()
    for first, end in ((max(first_day, first), min(days, end)) for first, end in spans):
        span_h = (H_PER_DAY * first, H_PER_DAY * end)
        if not any(from_h < span_h[0] and span_h[1] < to_h for from_h, to_h in gaps_h):
            near = [w for w in waits if span_h[0] - 180 * H_PER_DAY < w[1] < span_h[1]]
            waiting = partial(_mean_waiting, near, span_h)
            queue.append(series.ObservedPeriod(first, end, waiting(None), end - first, waiting))
    means = [
        series.ObservedPeriod(*span, _mean_wait_h(own, None), len(own), partial(_mean_wait_h, own))
        for span, own in sorted(arriving.items())
    ]
    name = records.path.name
    return [
        series.ObservedSeries("vessels_waiting", name, calendar.period, queue),
        series.ObservedSeries("wait_h", name, calendar.period, means),
    ]


def _berthed_h(wait: _Wait, run: series.SimulatedSeries | None) -> float:
    """As simulated, or with none as recorded."""
    name, _, recorded_h = wait
    return run.berthed_h.get(name, run.end_h) if run else recorded_h


def _mean_waiting(
    waits: list[_Wait], span_h: tuple[float, float], run: series.SimulatedSeries | None
) -> float:
    from_h, to_h = span_h
    hours = (min(to_h, _berthed_h(wait, run)) - max(from_h, wait[1]) for wait in waits)
    return sum(max(0.0, own) for own in hours) / (to_h - from_h)


def _mean_wait_h(waits: list[_Wait], run: series.SimulatedSeries | None) -> float:
    return fmean(_berthed_h(wait, run) - wait[1] for wait in waits)
