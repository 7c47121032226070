"""Cuts a carriageway into stretches of constant cross-section."""

import math
from itertools import pairwise

from sumo_net.corridor import Carriageway, Ramp, Segment

SPEED_CHANGE_LANE_M = 250  # beside a merge or a diverge, for each ramp lane
LONGEST_M = 700
SNAP_M = 60  # a speed-change lane that would end this near another cut ends at that cut


def cut(way: Carriageway) -> list[Segment]:
    if way.binding:
        return list(way.binding.segments)
    cuts = {0.0, way.length_m, *(s.at_m for s in way.sections), *(r.at_m for r in way.ramps)}
    for span_m in way.sign_spans_m():
        for at_m in span_m:
            _snap(cuts, at_m)
    spans: list[list[tuple[float, float]]] = []  # for each ramp, its speed-change lanes
    for ramp in way.ramps:
        ends = [_snap(cuts, end_m, ramp.at_m) for end_m in _speed_change_ends(way, ramp)]
        spans.append([(min(ramp.at_m, end_m), max(ramp.at_m, end_m)) for end_m in ends])
    segments = []
    for from_m, to_m in pairwise(sorted(cuts)):
        section = way.section_at(from_m)
        extra = max((sum(a <= from_m < b for a, b in lanes) for lanes in spans), default=0)
        parts = math.ceil((to_m - from_m) / LONGEST_M)
        borders = [from_m + (to_m - from_m) * i / parts for i in range(parts)] + [to_m]
        segments += [
            Segment(a, b, section.lanes, section.lanes + extra, section.speed_kph)
            for a, b in pairwise(borders)
        ]
    return segments


def index_at(segments: list[Segment], at_m: float) -> int:
    """The segment that holds a position; on a border, the one that begins there."""
    return next((i for i, s in enumerate(segments) if at_m < s.to_m), len(segments) - 1)


def nearest_border(segments: list[Segment], at_m: float) -> int:
    """How many segments lie before the border that is nearest to a position."""
    borders_m = [0.0, *(segment.to_m for segment in segments)]
    return min(range(len(borders_m)), key=lambda i: abs(borders_m[i] - at_m))


def _speed_change_ends(way: Carriageway, ramp: Ramp) -> list[float]:
    """A ramp lane needs a speed-change lane, unless the mainline gains or drops a lane with it."""
    gained = way.section_at(ramp.at_m).lanes - way.section_at(ramp.at_m - 0.01).lanes
    if ramp.kind == "on":
        later = (r.at_m for r in way.ramps if r.kind == "on" and r.at_m > ramp.at_m)
        room_m = min(later, default=way.length_m)
        count = ramp.lanes - max(gained, 0)
        return [min(ramp.at_m + SPEED_CHANGE_LANE_M * (i + 1), room_m) for i in range(count)]
    room_m = max((r.at_m for r in way.ramps if r.kind == "off" and r.at_m < ramp.at_m), default=0)
    count = ramp.lanes - max(-gained, 0)
    return [max(ramp.at_m - SPEED_CHANGE_LANE_M * (i + 1), room_m) for i in range(count)]


def _snap(cuts: set[float], at_m: float, but_not: float | None = None) -> float:
    nearest = min(sorted(cuts - {but_not}), key=lambda cut_m: abs(cut_m - at_m))
    if abs(nearest - at_m) <= SNAP_M:
        return nearest
    cuts.add(at_m)
    return at_m
