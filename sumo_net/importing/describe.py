"""Describes a user's SUMO files as a corridor with its demand, and says what it found."""

import logging
import math
import shutil
import tempfile
from collections import Counter
from collections.abc import Set
from dataclasses import dataclass, replace
from itertools import accumulate
from pathlib import Path
from xml.etree.ElementTree import ElementTree

import sumolib

from sumo_net.corridor import Binding, Carriageway, Corridor, Point, Ramp, Section, Segment, Signal
from sumo_net.demand import DAY_S, HOUR_S, Demand
from sumo_net.files import read_features
from sumo_net.importing import counting, equip, survey
from sumo_net.importing.own_files import NETWORK_FILE, BadFile, OwnFiles, read_own_files
from sumo_net.importing.splits import METERED
from sumo_net.importing.survey import FoundWay, NoFreeway, find_ways, length_m
from sumo_net.programs import SumoError, check_runs

_BEGIN_ON_S = 900  # a run with no begin of its own starts on a quarter of an hour
_log = logging.getLogger("quayline.import")


@dataclass(frozen=True)
class RoadDescription:
    """A user's SUMO road as a corridor. `demand` is its traffic as counts, if it has any."""

    corridor: Corridor
    demand: Demand | None
    findings: list[str]
    begin_s: float | None
    end_s: float | None


def describe(
    path: Path, folder: Path, through_edge: str | None, edge_option: str
) -> RoadDescription:
    """Describe the freeway in a user's SUMO files. Raises `BadFile` or `SumoError`.

    `folder` gets the copies that a run uses. The findings call `through_edge` by `edge_option`,
    and with none they do not offer the network's other roads.
    """
    try:
        return _describe(path, folder, through_edge, edge_option, adds_meters=True)
    except SumoError as error:
        check_runs()
        reason = _words_of(error)
    shutil.rmtree(folder, ignore_errors=True)
    try:
        road = _describe(path, folder, through_edge, edge_option, adds_meters=False)
    except SumoError as error:
        raise BadFile(
            f"{path} does not run in SUMO: {_words_of(error)} Fix that, and try the files with "
            "SUMO alone."
        ) from None
    warning = (
        f"WARNING: no meter was added, as your files did not run alike with them: {reason} To "
        "meter a ramp, give it a traffic light in your network."
    )
    return replace(road, findings=[*road.findings, warning])


def _words_of(error: SumoError) -> str:
    return str(error).rpartition("failed: ")[2].removeprefix("Error: ").rstrip(".") + "."


def _describe(
    path: Path, folder: Path, through_edge: str | None, edge_option: str, *, adds_meters: bool
) -> RoadDescription:
    _log.info("Reading the network, and looking for its freeway.")
    own = read_own_files(path)
    folder.mkdir()
    ElementTree(own.network).write(folder / NETWORK_FILE, encoding="utf-8")
    ways, others = _survey(path, folder, through_edge)
    own.write(folder)
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        original = shutil.copytree(folder, Path(scratch, "original"))
        _log.info("Loading the files in SUMO, and placing meters.")
        counting.try_loading(original, own.begin_s or 0)
        kept_meters = equip.free_meters(ways, own)
        if added_meters := equip.add_meters(ways, own, folder) if adds_meters else 0:
            ways, _ = _survey(path, folder, ways[0].mainline[0].getID())
        own.write(folder)
        corridor, findings = as_corridor(ways, own, kept_meters, added_meters)
        ramps = (ramp for way in corridor.carriageways for ramp in way.ramps)
        bare = [ramp.name for ramp in ramps if ramp.kind == "on" and not ramp.metered]
        if bare and adds_meters:
            findings.append(f"Too short for a meter, or with no clear place: {', '.join(bare)}.")
        if others and edge_option:
            findings.append(
                f"Other fast carriageways, simulated but not controlled: {others}. "
                f"Choose one with {edge_option}."
            )
        findings += _on_options(own)
        road = RoadDescription(corridor, None, findings, begin_s=own.begin_s, end_s=own.end_s)
        first_s = own.begin_s or 0
        if own.has_traffic:
            road, first_s = _with_traffic(road, folder)
        return replace(road, findings=road.findings + _check(road, folder, original, first_s))


def _on_options(own: OwnFiles) -> list[str]:
    findings = []
    if left_out := ", ".join(own.dropped_options):
        findings.append(f"Options left out, as a run sets its own: {left_out}.")
    if "load-state" in own.dropped_options:
        findings.append("WARNING: your saved state is not loaded, so the road starts empty.")
    can_drop = ("max-depart-delay", "time-to-teleport.remove")
    if dropping := [name for name in can_drop if name in own.options]:
        findings.append(
            f"With {' and '.join(dropping)}, SUMO can drop vehicles. Each is counted, and charged "
            "as waiting until the run ends. Without that option, you get their real delay."
        )
    return findings


def _with_traffic(road: RoadDescription, folder: Path) -> tuple[RoadDescription, float]:
    """Add the count of the user's traffic. Also returns when its first vehicle is due."""
    from_s = road.begin_s or 0
    to_s = min(road.end_s or math.inf, from_s + DAY_S)
    _log.info("Counting your traffic in SUMO.")
    trips = counting.trips_due(folder, from_s, to_s)
    first_s = max(from_s, min((trip.due_s for trip in trips), default=from_s))
    last_s = max((trip.due_s for trip in trips), default=from_s + HOUR_S - 1)
    begin_s = first_s - first_s % _BEGIN_ON_S if road.begin_s is None else road.begin_s
    end_s = road.end_s or last_s - last_s % 60 + 60
    counted = counting.count(road.corridor, trips, begin_s, min(end_s, to_s))
    findings = [
        f"Your traffic is kept: about {len(trips):,} vehicles, with your own drivers. Their "
        "emissions come from the car and heavy truck curves in [costs], and not from your classes."
    ]
    if read_features(folder).calibrators:
        findings.append(
            "Your calibrators add and remove vehicles to meet their flows, so they can undo what "
            "a strategy does."
        )
    for ramp, vehicles in counted.past_meters.items():
        findings.append(
            f'Vehicles that start past the meter of "{ramp}", and are not held: {vehicles:,}.'
        )
    if counted.midway:
        findings.append(
            f"Vehicles that start midway along the freeway: {counted.midway:,}. demand.csv has "
            "them at its start."
        )
    if counted.capped:
        findings.append(
            f"demand.csv holds at most {counting.MOST_VPH:,} vehicles an hour, which is less than "
            f"is due at: {', '.join(counted.capped)}."
        )
    road = replace(road, demand=counted.demand, begin_s=begin_s, end_s=end_s)
    return replace(road, findings=road.findings + findings), first_s


def _check(road: RoadDescription, folder: Path, original: Path, first_s: float) -> list[str]:
    """Run the road's first minutes beside plain SUMO. Raises `SumoError` if the traffic differs."""
    begin_s = int(road.begin_s or 0)
    end_s = int(min(first_s + counting.CHECK_S, road.end_s or math.inf)) if road.demand else 0
    end_s = max(end_s, begin_s + 1)
    _log.info("Checking the imported road against plain SUMO.")
    ours, plain, lost = counting.check_import(road.corridor, folder, original, (begin_s, end_s))
    if not road.demand:
        return []
    counts = (
        f"in the first {end_s - begin_s:,} s, {ours.due:,} vehicles were due and {ours.arrived:,} "
        f"arrived here, against {plain.due:,} and {plain.arrived:,}"
    )
    # Random flows and calibrators can make the vehicles that are due differ a little.
    if lost or abs(ours.due - plain.due) > 3 + 0.03 * plain.due:
        raise SumoError(f"{counts} in plain SUMO, with {abs(lost):,} not accounted for")
    if abs(ours.arrived - plain.arrived) > 5 + 0.1 * plain.arrived:
        return [f"WARNING: the road does not flow as it does in plain SUMO: {counts}."]
    return [f"Checked against plain SUMO: {counts}."]


def _survey(path: Path, folder: Path, through_edge: str | None) -> tuple[list[FoundWay], int]:
    try:
        net = sumolib.net.readNet(str(folder / NETWORK_FILE), withFoes=False)
        return find_ways(net, through_edge)
    except NoFreeway as reason:
        raise BadFile(f"{path} has no freeway: {reason}.") from None
    except (KeyError, ValueError, IndexError, AttributeError) as error:
        raise BadFile(
            f"{path}: its network is damaged ({error!r}). Build it again with netconvert."
        ) from None


_SPACING_M = 31  # the least that a corridor table allows between ramps and sections


def as_corridor(
    ways: list[FoundWay], own: OwnFiles, kept_meters: int, added_meters: int
) -> tuple[Corridor, list[str]]:
    """Return the corridor, and sentences on what it has."""
    classes = {e.get("vClass", "passenger") for root in own.roots for e in root.iter("vType")}
    is_left_hand = own.network.get("lefthand", "").lower() in ("true", "1")
    carriageways: list[Carriageway] = []
    findings, kept_stations = [], 0
    for found in ways:
        name = _heading(found)
        if any(way.name == name for way in carriageways):
            name += " 2"
        stations, kept = equip.stations(found, own, name)
        taken = {station.name for way in carriageways for station in way.stations}
        stations = [Point(f"{name} {s.name}", s.at_m) if s.name in taken else s for s in stations]
        way = _carriageway(found, name, tuple(stations), classes=classes, is_left_hand=is_left_hand)
        carriageways.append(way)
        kept_stations += kept
        ramps = Counter(ramp.kind for ramp in way.ramps)
        findings.append(
            f"{name}: {way.length_m / 1000:.1f} km from the edge {found.mainline[0].getID()} to "
            f"{found.mainline[-1].getID()}. On-ramps: {ramps['on']}. Off-ramps: {ramps['off']}."
        )
        if not survey.is_freeway(found.mainline):
            findings.append(
                f"{name} is shorter, slower or narrower than a freeway. METANET's parameters and "
                "the strategies' defaults are a freeway's, so check them."
            )
        if survey.is_ring(found.mainline):
            findings.append(
                f"{name} is a ring, cut at the junction {found.mainline[0].getFromNode().getID()}. "
                "Traffic that passes there counts as leaving at its end and entering at its start."
            )
    stations_in_all = sum(len(way.stations) for way in carriageways)
    findings.append(
        f"Stations: {kept_stations} at your own loops, {stations_in_all - kept_stations} added. "
        f"Meters: {kept_meters} of your own signals, {added_meters} added. "
        f"Speed signs: {sum(len(way.signs) for way in carriageways)} added."
    )
    if kept_meters:
        findings.append("Your meters follow the freeway strategy in place of their own programs.")
    return Corridor(tuple(carriageways)), findings


def _heading(way: FoundWay) -> str:
    (x0, y0), (x1, y1) = way.mainline[0].getShape()[0], way.mainline[-1].getShape()[-1]
    if abs(x1 - x0) >= abs(y1 - y0):
        return "Westbound" if x1 < x0 else "Eastbound"
    return "Southbound" if y1 < y0 else "Northbound"


def _carriageway(
    found: FoundWay,
    name: str,
    stations: tuple[Point, ...],
    *,
    classes: Set[str],
    is_left_hand: bool,
) -> Carriageway:
    """`classes` are the vehicle classes of the user's traffic."""
    edges = found.mainline
    on_mainline = survey.mainline_lanes(edges, classes, is_left_hand)
    open_lanes = {edge.getID(): own.order for edge, own in zip(edges, on_mainline, strict=True)}
    open_lanes |= {e.getID(): survey.open_lanes(e, classes) for r in found.ramps for e in r.edges}
    borders_m = [round(m, 1) for m in accumulate((edge.getLength() for edge in edges), initial=0.0)]
    segments = [
        Segment(
            from_m=borders_m[i],
            to_m=borders_m[i + 1],
            through_lanes=on_mainline[i].through,
            lanes=len(on_mainline[i].order),
            speed_kph=round(survey.speed_kph(edge), 3),
        )
        for i, edge in enumerate(edges)
    ]
    entrance, end = f"{name} start", f"{name} end"
    ramps, ramp_edges, signals, at_m = [], {}, dict[str, Signal](), 0.0
    borders = {entrance: 0, end: len(edges)}
    for number, ramp in enumerate(found.ramps):
        nose = ramp.edges[-1 if ramp.kind == "on" else 0]
        ramp_name = f"{ramp.kind} {nose.getID().removesuffix(METERED)}"
        signal = equip.own_signal(found, ramp) if ramp.kind == "on" else None
        own = ramp.edges[: signal.edges_before] if signal else ramp.edges
        last_m = borders_m[-1] - _SPACING_M * (len(found.ramps) - number)
        at_m = min(max(borders_m[ramp.border], at_m + _SPACING_M), last_m)
        lanes = min(3, len(open_lanes[(own[-1] if signal else nose).getID()]))
        room_m = min(max(round(length_m(own)), 50), 3000)
        ramps.append(
            Ramp(ramp_name, ramp.kind, at_m, lanes=lanes, length_m=room_m, metered=bool(signal))
        )
        ramp_edges[ramp_name] = tuple(edge.getID() for edge in ramp.edges)
        borders[ramp_name] = ramp.border
        if signal:
            signals[ramp_name] = signal
    sizes = {e.getID(): (e.getLaneNumber(), e.getLength()) for r in found.ramps for e in r.edges}
    binding = Binding(
        segments=tuple(segments),
        mainline=tuple(e.getID() for e in edges),
        ramp_edges=ramp_edges,
        borders=borders,
        signals=signals,
        sizes=sizes,
        lanes=open_lanes,
        closed_to_trucks=survey.closed_to_trucks(found),
    )
    signs = equip.signs(borders_m, [ramp.at_m for ramp in ramps if ramp.kind == "on"], name)
    return Carriageway(
        name=name,
        entrance=entrance,
        end=end,
        length_m=borders_m[-1],
        sections=_sections(segments, ramps),
        ramps=tuple(ramps),
        stations=stations,
        signs=tuple(signs),
        binding=binding,
    )


def _sections(segments: list[Segment], ramps: list[Ramp]) -> tuple[Section, ...]:
    """Begin a section wherever the lanes or the limit change, if a corridor table allows it."""
    first, *rest = (
        Section(s.from_m, min(s.through_lanes, 8), min(max(round(s.speed_kph), 15), 160))
        for s in segments
    )
    sections = [first]
    for new in rest:
        last = sections[-1]
        others_m = [last.at_m, segments[-1].to_m, *(r.at_m for r in ramps if r.at_m != new.at_m)]
        is_clear = all(abs(new.at_m - other_m) >= _SPACING_M for other_m in others_m)
        if is_clear and (new.lanes, new.speed_kph) != (last.lanes, last.speed_kph):
            sections.append(new)
    return tuple(sections)
