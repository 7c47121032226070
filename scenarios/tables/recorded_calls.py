"""What recorded calls show: the stays, the length of quay in use, and the closures."""

import heapq
import math
from bisect import bisect_right
from collections import Counter, defaultdict
from itertools import pairwise
from statistics import fmean, median, quantiles
from typing import NamedTuple

from msgspec.structs import replace

from broker.units import H_PER_DAY
from scenarios.tables.account import RowNotes
from scenarios.tables.past_calls import PastCall, PastCalls

ASSUMED_LENGTH_M = 250


def with_blanks_filled(records: PastCalls) -> PastCalls:
    """Give a call with no length or terminal those of its vessel, or else the usual ones."""
    notes, calls = RowNotes(), records.calls
    lengths_m = {call.vessel: call.length_m for call in calls if call.length_m and call.vessel}
    usual_m = median([call.length_m for call in calls if call.length_m] or [ASSUMED_LENGTH_M])
    homes = {call.vessel: call.terminal for call in calls if call.terminal and call.vessel}
    busiest = Counter(call.terminal for call in calls if call.terminal).most_common(1)

    def filled(call: PastCall) -> PastCall:
        if not call.length_m:
            source = "its vessel's in other rows" if call.vessel in lengths_m else f"{usual_m:g} m"
            notes.add(f"There is no length in {{}}. It is taken as {source}.", call.row)
            call = replace(call, length_m=lengths_m.get(call.vessel, usual_m))
        if busiest and not call.terminal:
            notes.add(
                "There is no terminal in {}. It is taken as the vessel's own, or else the busiest.",
                call.row,
            )
            call = replace(call, terminal=homes.get(call.vessel, busiest[0][0]))
        return call

    return replace(records, calls=list(map(filled, calls)), notes=[*records.notes, *notes.texts()])


def stays_h(records: PastCalls, closures_h: list[tuple[float, float]]) -> list[float] | None:
    """Each call's hours at a berth, or None if the records show none.

    Where no berthing is recorded at all, that is the whole time in port. Where only some are
    missing, it is the usual stay, or the time in port if that is shorter. The hours for which a
    closure held a vessel at its berth are taken off, down to the usual stay. A run has its own
    closures, and would otherwise count them twice.
    """
    in_port_h = [
        None if c.departure_h is None else c.departure_h - c.arrival_h for c in records.calls
    ]
    known_h = [call.stay_h for call in records.calls]
    if not any(known_h):
        known_h = in_port_h
    if not any(known_h):
        return None
    usual_h = median(filter(None, known_h))
    return [
        max(own - _held_h(call, closures_h), min(own, usual_h))
        if own
        else min(usual_h, most or usual_h)
        for call, own, most in zip(records.calls, known_h, in_port_h, strict=True)
    ]


def _held_h(call: PastCall, closures_h: list[tuple[float, float]]) -> float:
    if call.berthing_h is None or call.departure_h is None:
        return 0
    outlasted = ((from_h, to_h) for from_h, to_h in closures_h if to_h <= call.departure_h)
    return sum(max(0.0, to_h - max(from_h, call.berthing_h)) for from_h, to_h in outlasted)


_FEW_CALLS = 40  # at a terminal; with fewer, the fullest moment is taken as it stands
_IMPLAUSIBLE = 1.25  # times the length in use: stays that overlap by more have a wrong time
# A lull in berthing is a closure if it lasts this long, and so many vessels waited in it for so
# long although their quay had room. A lull that is too long for chance needs less of that.
_LULL = (36, 2, 24)
_RARE_LULL = (24, 1, 12)
_RARE_INTERVALS = 7.5  # mean intervals between berthings; chance gives one in 1,800
_SAILING_H = 6  # before the first berthing after a closure, in which vessels make room for it


class QuayStay(NamedTuple):
    from_h: float
    to_h: float
    length_m: float
    row: int


class QuayUse(NamedTuple):
    length_m: float
    overlapping_rows: list[int]  # stays that cannot all be true


def stays_by_terminal(calls: list[PastCall]) -> dict[str, list[QuayStay]]:
    """The stays that have a length and an end, in order. With no berthing, arrival counts."""
    stays = defaultdict(list)
    for call in calls:
        if call.length_m and call.departure_h is not None:
            stay = QuayStay(call.start_h, call.departure_h, call.length_m, call.row)
            stays[call.terminal].append(stay)
    return {terminal: sorted(own) for terminal, own in stays.items()}


def quay_use(stays: list[QuayStay], gap_m: float) -> QuayUse:
    """Take the length in use to be what 95% of berthings left occupied, or the longest vessel.

    The fullest moment would be that of a mistyped time, or of vessels moored two abreast.
    """
    moored: list[tuple[float, float]] = []
    used_m = []
    for stay in stays:
        while moored and moored[0][0] <= stay.from_h:
            heapq.heappop(moored)
        heapq.heappush(moored, (stay.to_h, stay.length_m))
        used_m.append(sum(length_m + gap_m for _, length_m in moored) - gap_m)
    usual_m = max(used_m) if len(stays) < _FEW_CALLS else quantiles(used_m, n=20)[-1]
    length_m = math.ceil(max(usual_m, *(stay.length_m for stay in stays)))
    rows = [
        s.row for s, own_m in zip(stays, used_m, strict=True) if own_m > _IMPLAUSIBLE * length_m
    ]
    return QuayUse(length_m, sorted(rows))


def _trapped(stays: list[QuayStay], from_h: float, to_h: float) -> dict[int, QuayStay]:
    """Return, by row, the stays that a lull in berthing drew out, with their usual ends.

    Their vessels could not sail, so the lull was not for want of room. That takes two or more,
    each a day past the time in which nine stays in ten end, with no other vessel sailing.
    """
    if len(stays) < _FEW_CALLS:
        return {}
    long_h = quantiles([own.to_h - own.from_h for own in stays], n=10)[-1]
    moored = [own for own in stays if own.from_h <= from_h < own.to_h]
    opened_h = to_h - _SAILING_H
    last_h = max([from_h, *(own.to_h for own in moored if own.to_h < opened_h)])
    ends_h = {own: max(last_h, own.from_h + long_h) for own in moored if own.to_h >= opened_h}
    held = {own.row: own._replace(to_h=h) for own, h in ends_h.items() if h + H_PER_DAY <= opened_h}
    return held if len(held) > 1 else {}


def closures_h(records: PastCalls, gap_m: float) -> list[tuple[float, float]]:
    """Find the spans in which nothing berthed in the whole port, although vessels could have.

    Each runs from when the first of those vessels had room, until the next berthing.
    """
    calls = [call for call in records.calls if call.berthing_h is not None]
    berthings_h = sorted(call.berthing_h for call in calls if call.berthing_h is not None)
    if not records.has_waits or len(berthings_h) < 2:
        return []
    stays = stays_by_terminal(calls)
    every_stay = [stay for own in stays.values() for stay in own]
    lengths_m = {terminal: quay_use(own, gap_m).length_m for terminal, own in stays.items()}
    gaps_h, arrivals_h = records.gaps_h(), [call.arrival_h for call in calls]
    lulls_h = [
        (a, b) for a, b in pairwise(berthings_h) if not any(a < y and x < b for x, y in gaps_h)
    ]
    rare_h = _RARE_INTERVALS * fmean([b - a for a, b in lulls_h] or [0])

    def room_h(call: PastCall, from_h: float, freed: dict[int, QuayStay]) -> float:
        """When the call's quay has room for it, if nothing berths after `from_h`."""
        own_stays = stays.get(call.terminal, ())
        moored = [freed.get(own.row, own) for own in own_stays if own.from_h <= from_h < own.to_h]
        needed_m = sum(stay.length_m + gap_m for stay in moored) + (call.length_m or 0)
        for stay in sorted(moored, key=lambda stay: stay.to_h):
            if needed_m <= lengths_m[call.terminal]:
                break
            needed_m, from_h = needed_m - stay.length_m - gap_m, stay.to_h
        return from_h

    closures = []
    for from_h, to_h in lulls_h:
        least_h, vessels, idle_h = _RARE_LULL if to_h - from_h >= rare_h else _LULL
        if to_h - from_h < least_h:
            continue
        freed = _trapped(every_stay, from_h, to_h) if to_h - from_h >= rare_h else {}
        could_h = [
            max(call.arrival_h, room_h(call, from_h, freed))
            for call in calls[: bisect_right(arrivals_h, to_h - idle_h)]
            if (call.berthing_h or 0) >= to_h
        ]
        if sum(hour <= to_h - idle_h for hour in could_h) >= vessels:
            closures.append((min(could_h), to_h))
    return closures
