"""Works out a port's terminals and calls from its records."""

from dataclasses import dataclass
from statistics import fmean

from msgspec.structs import replace

from agents.events.calls import Calls
from agents.terminal_rules import Terminal
from broker.errors import InputError
from broker.units import H_PER_DAY, H_PER_WEEK
from quayline.results.formatting import day_name
from scenarios.checks import MAX_QUAYS
from scenarios.tables.account import CHECK_THIS, list_rows
from scenarios.tables.past_calls import PastCall, PastCalls
from scenarios.tables.recorded_calls import (
    closures_h,
    quay_use,
    stays_by_terminal,
    stays_h,
    with_blanks_filled,
)

ONLY_QUAY = "Quay"
_USUAL_RULES, _USUAL_CALLS = Terminal(), Calls()
_LONGEST_APPROACH_H = 24
_MOST_MOVES = 100_000
_CRANE_RATES = (2, 100)  # moves an hour; beyond these, the moves or the stays are misread


@dataclass(frozen=True)
class QuaySurvey:
    name: str
    length_m: float
    moves_per_day: float
    most_moves: int  # of one call


@dataclass(frozen=True)
class Survey:
    """What a port's past calls show about it.

    Every call of `records` has its length, its moves and its quay. The flags say what the file
    itself had.
    """

    records: PastCalls
    quays: list[QuaySurvey]
    per_week: float
    crane_moves_per_h: float
    mean_stay_h: float
    approach_h: float
    closures_h: list[tuple[float, float]]
    has_lengths: bool
    has_terminals: bool
    has_berthings: bool
    has_departures: bool
    has_moves: bool
    import_share: float | None  # of the moves, if the records show how they divide
    transship_share: float | None  # of the discharge, if they show it


def survey(read: PastCalls) -> Survey:
    """Work out the quays, the rate of calls and the cranes' pace that the records show."""
    records = with_blanks_filled(read)
    calls = [replace(call, terminal=call.terminal or ONLY_QUAY) for call in records.calls]
    records, notes = replace(records, calls=calls), list(records.notes)
    closures = closures_h(records, _USUAL_RULES.gap_m)
    hours = stays_h(records, closures)
    rate = _crane_rate(calls, hours) if hours else _USUAL_RULES.crane_moves_per_h
    rules = Terminal(crane_moves_per_h=rate)
    calls = [
        replace(call, moves=_moves(call, hours[place] if hours else None, rules))
        for place, call in enumerate(calls)
    ]
    hours = hours or [rules.handling_h(call.length_m or 0, call.moves or 0) for call in calls]
    recorded_h = records.end_h - H_PER_DAY * (calls[0].arrival_h // H_PER_DAY)
    for from_h, to_h in records.gaps_h():
        recorded_h -= to_h - from_h
        first, last = (day_name(int(h // H_PER_DAY) + 1, records.first_day) for h in (from_h, to_h))
        notes.append(
            f"{CHECK_THIS}no vessel arrives from {first} to {last}. It is left out, as a gap."
        )
    # A stay with no recorded start or end says nothing of the quay, unless none has one.
    is_timed = any(call.stay_h for call in calls)
    timed = [
        call if is_timed else replace(call, berthing_h=None, departure_h=call.arrival_h + stay_h)
        for call, stay_h in zip(calls, hours, strict=True)
        if call.stay_h or not is_timed
    ]
    quays = _quays(calls, timed, recorded_h, notes)
    if len(quays) > MAX_QUAYS:
        raise InputError(
            f"{read.path} names {len(quays):,} terminals, and the limit is {MAX_QUAYS}. Check "
            "which column names them."
        )
    return Survey(
        records=replace(records, calls=calls, notes=notes),
        quays=quays,
        per_week=len(calls) * H_PER_WEEK / recorded_h,
        crane_moves_per_h=rate,
        mean_stay_h=fmean(hours),
        approach_h=_approach_h(records),
        closures_h=closures,
        has_lengths=any(call.length_m for call in read.calls),
        has_terminals=any(call.terminal for call in read.calls),
        has_berthings=is_timed,
        has_departures=any(call.departure_h is not None for call in read.calls),
        has_moves=any(call.moves for call in read.calls),
        import_share=_import_share(read.calls),
        transship_share=_transship_share(read.calls),
    )


def _import_share(calls: list[PastCall]) -> float | None:
    divided = [call for call in calls if call.moves and call.discharge is not None]
    moves = sum(call.moves or 0 for call in divided)
    return round(sum(call.discharge or 0 for call in divided) / moves, 3) if moves else None


def _transship_share(calls: list[PastCall]) -> float | None:
    """A call with no discharge is taken to land half of its moves. A blank counts as none."""
    if all(call.transshipped is None for call in calls):
        return None
    known = [call for call in calls if call.moves]
    landed = sum((c.moves or 0) / 2 if c.discharge is None else c.discharge for c in known)
    changing = sum(call.transshipped or 0 for call in known)
    if changing > landed:
        raise InputError(
            f"The records have {changing:,} containers transshipped, but only {landed:,.0f} "
            "landed. Give a column that counts each once, as it is landed."
        )
    return round(changing / landed, 3) if landed else None


def _approach_h(records: PastCalls) -> float:
    """The wait of the quickest tenth of the calls, which found their berths free."""
    waits_h = sorted(c.berthing_h - c.arrival_h for c in records.calls if c.berthing_h is not None)
    return min(_LONGEST_APPROACH_H, round(waits_h[len(waits_h) // 10], 1)) if waits_h else 0


def _crane_rate(calls: list[PastCall], hours: list[float]) -> float:
    """The rate at which the recorded moves take the recorded stays, in total."""
    rules = _USUAL_RULES
    pairs = [(call, stay_h) for call, stay_h in zip(calls, hours, strict=True) if call.moves]
    if not pairs:
        return rules.crane_moves_per_h
    per_crane = sum((c.moves or 0) / rules.cranes_wanted(c.length_m or 0) for c, _ in pairs)
    rate = per_crane / sum(stay_h for _, stay_h in pairs) / rules.crane_working_share
    return round(min(max(rate, _CRANE_RATES[0]), _CRANE_RATES[1]), 2)


def _moves(call: PastCall, stay_h: float | None, rules: Terminal) -> int:
    length_m = call.length_m or 0
    if call.moves:
        return call.moves
    if stay_h is None:
        return round(length_m * _USUAL_CALLS.moves_per_m)
    moves = stay_h * rules.cranes_wanted(length_m) * rules.moves_per_crane_h()
    return min(max(1, round(moves)), _MOST_MOVES)


def _quays(
    calls: list[PastCall], timed: list[PastCall], recorded_h: float, notes: list[str]
) -> list[QuaySurvey]:
    stays, quays = stays_by_terminal(timed), []
    by_name: dict[str, list[PastCall]] = {}
    for call in calls:
        by_name.setdefault(call.terminal, []).append(call)
    for name, own in sorted(by_name.items()):
        length_m = max(call.length_m or 0 for call in own)
        if name in stays:
            use = quay_use(stays[name], _USUAL_RULES.gap_m)
            length_m = max(length_m, use.length_m)
            if use.overlapping_rows:
                notes.append(
                    f'{CHECK_THIS}at "{name}", the stay in {list_rows(use.overlapping_rows)} '
                    "overlaps more vessels than the quay usually holds. It does not count for its "
                    "length."
                )
        moves = [call.moves or 0 for call in own]
        quays.append(QuaySurvey(name, length_m, sum(moves) * H_PER_DAY / recorded_h, max(moves)))
    return quays
