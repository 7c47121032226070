"""Finds the meters and detectors that a user's freeway has, and adds those that it lacks."""

from itertools import accumulate
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, parse

from sumolib.geomhelper import polyLength

from sumo_net import programs
from sumo_net.corridor import Point, Signal
from sumo_net.importing import splits
from sumo_net.importing.own_files import LOOP_TAGS, NETWORK_FILE, OwnFiles
from sumo_net.importing.splits import METER, METERED, Split
from sumo_net.importing.survey import Edge, FoundRamp, FoundWay, car_lanes, length_m
from sumo_net.network import METER_TO_MERGE_M, add_element

_LEAST_RAMP_M = 90
_LEAST_PART_M = 12
_LEAST_RUN_UP_M = 40
_CLEAR_M = 10  # between a meter and a stretch that must stay whole
SAME_STATION_M = 50
STATION_SPACING_M = 1000
_SIGNS_BEFORE_MERGE_M = 2500


def own_signal(way: FoundWay, ramp: FoundRamp) -> Signal | None:
    """Find a ramp's meter: a traffic light that holds back only it, or it and the mainline."""
    for index, edge in reversed(list(enumerate(ramp.edges))):
        if (light := edge.getTLS()) is None:
            continue
        sources = {number: from_lane.getEdge() for from_lane, _, number in light.getConnections()}
        if all(source is edge or source in way.mainline for source in sources.values()):
            alone = all(source is edge for source in sources.values())
            own = [sources.get(number) is edge for number in range(max(sources) + 1)]
            green = "".join("g" if is_own and not alone else "G" for is_own in own)
            red = "".join("r" if is_own else "G" for is_own in own)
            return Signal(light.getID(), green, red, edges_before=index + 1)
    return None


def _meter_place(
    ramp: FoundRamp, kept_whole: dict[str, list[tuple[float, float]]]
) -> tuple[Edge, float] | None:
    """The edge and offset nearest to the usual place, which leaves drivers room to speed up.

    A place after which the ramp does not narrow comes first, as drivers shun a lane that ends.
    """
    total_m = length_m(ramp.edges)
    wanted_m, places = total_m - min(METER_TO_MERGE_M, total_m / 2), []
    starts_m = accumulate((edge.getLength() for edge in ramp.edges), initial=0.0)
    widths = [len(car_lanes(edge)) for edge in ramp.edges]
    for index, (edge, start_m) in enumerate(zip(ramp.edges, starts_m, strict=False)):
        narrows = min(widths[index:]) < widths[index]
        spans = kept_whole[edge.getID()]
        first_m, last_m = _LEAST_PART_M, edge.getLength() - _LEAST_PART_M
        offsets_m = [min(max(wanted_m - start_m, first_m), last_m)]
        offsets_m += [at_m for a, b in spans for at_m in (a - _CLEAR_M, b + _CLEAR_M)]
        for offset_m in offsets_m if edge.getLength() > 2.5 * _LEAST_PART_M else ():
            is_clear = not any(a - _CLEAR_M < offset_m < b + _CLEAR_M for a, b in spans)
            if is_clear and first_m <= offset_m <= last_m:
                is_cramped = total_m - start_m - offset_m < _LEAST_RUN_UP_M
                rank = (is_cramped, narrows, abs(start_m + offset_m - wanted_m))
                places.append((rank, edge, offset_m))
    if not places or total_m < _LEAST_RAMP_M:
        return None
    return min(places, key=lambda place: place[0])[1:]


def free_meters(ways: list[FoundWay], own: OwnFiles) -> int:
    """Take the user's meters off any timetable of programs. Returns how many meters there are."""
    signals = [own_signal(way, r) for way in ways for r in way.ramps if r.kind == "on"]
    lights = [signal.id for signal in signals if signal]
    for root in own.additionals:
        for switch in root.findall("wautJunction"):
            if switch.get("junctionID") in lights:
                root.remove(switch)
    return len(lights)


def add_meters(ways: list[FoundWay], own: OwnFiles, folder: Path) -> int:
    """Add a meter to each on-ramp that has none, and return how many were added.

    An edge of the ramp is split at a new signal, both in the folder's network and in the routes and
    detectors that use the edge.
    """
    bare = [r for way in ways for r in way.ramps if r.kind == "on" and not own_signal(way, r)]
    lengths_m = {edge.getID(): edge.getLength() for ramp in bare for edge in ramp.edges}
    kept_whole = splits.spans_to_keep_whole(own.roots, lengths_m)
    places = {p[0].getID(): p for ramp in bare if (p := _meter_place(ramp, kept_whole))}
    if not places:
        return 0
    patch = Element("edges")
    for name, (edge, offset_m) in places.items():
        # netconvert measures along the drawn line, which can differ from the length that counts.
        drawn_m = offset_m * polyLength(edge.getShape()) / edge.getLength()
        lanes = " ".join(map(str, range(edge.getLaneNumber())))
        ids = {"id": name + METER, "idBefore": name, "idAfter": name + METERED}
        patched = add_element(patch, "edge", id=name)
        add_element(patched, "split", pos=drawn_m, lanes=lanes, type="traffic_light", **ids)
    ElementTree(patch).write(folder / "meters.edg.xml")
    arguments = ["--sumo-net-file", NETWORK_FILE, "--edge-files", "meters.edg.xml"]
    arguments += ["--output-file", "metered.net.xml"]
    if not any(edge.get("function") == "internal" for edge in own.network.iter("edge")):
        arguments.append("--no-internal-links")
    programs.run_program("netconvert", *arguments, "--xml-validation", "never", folder=folder)
    (folder / "meters.edg.xml").unlink()
    (folder / "metered.net.xml").replace(folder / NETWORK_FILE)
    now_m = {
        edge.attrib["id"]: float(lane.attrib["length"])
        for edge in parse(folder / NETWORK_FILE).iter("edge")
        for lane in edge.findall("lane")[:1]
    }
    made = {edge: Split(lengths_m[edge], now_m[edge], now_m[edge + METERED]) for edge in places}
    splits.follow_splits(own.roots, made)
    return len(places)


def stations(way: FoundWay, own: OwnFiles, prefix: str) -> tuple[list[Point], int]:
    """Place the stations, and count how many are the user's.

    There is one for each group of the user's loops on the mainline, and more in the long gaps
    between.
    """
    starts_m = accumulate((edge.getLength() for edge in way.mainline), initial=0.0)
    edges = {
        edge.getID(): (start_m, edge.getLength())
        for edge, start_m in zip(way.mainline, starts_m, strict=False)
    }
    loops = []
    for loop in (e for root in own.additionals for e in root.iter() if e.tag in LOOP_TAGS):
        if edge := edges.get(loop.get("lane", "").rpartition("_")[0]):
            (start_m, whole_m), at_m = edge, float(loop.get("pos", 0))
            offset_m = min(splits.from_start_m(at_m, whole_m), whole_m - 1)
            loops.append((start_m + offset_m, loop.get("id", "")))
    groups: list[list[tuple[float, str]]] = []
    for loop_m, name in sorted(loops):
        if not groups or loop_m - groups[-1][0][0] > SAME_STATION_M:
            groups.append([])
        groups[-1].append((loop_m, name))
    stems = [{name.rpartition("_")[0] for _, name in group} for group in groups]
    found = []
    for group, stem in zip(groups, stems, strict=True):
        has_own_stem = len(stem) == 1 and stems.count(stem) == 1 and all(stem)
        found.append(Point(min(stem if has_own_stem else (n for _, n in group)), group[0][0]))
    total_m = length_m(way.mainline)
    wanted_m = range(STATION_SPACING_M // 2, int(total_m), STATION_SPACING_M) or [int(total_m) // 2]
    added = [
        Point(f"{prefix} {m / 1000:g}", m)
        for m in wanted_m
        if all(abs(m - s.at_m) > STATION_SPACING_M / 2 for s in found)
    ]
    return sorted([*found, *added], key=lambda station: station.at_m), len(found)


def signs(borders_m: list[float], merges_m: list[float], prefix: str) -> list[Point]:
    """Place a sign on the approach to each merge, at `borders_m`: a limit acts on whole edges."""
    found: list[Point] = []
    for index, at_m in enumerate(borders_m[:-1]):
        merge_m = min((m for m in merges_m if m > at_m + 1), default=None)
        is_near = merge_m is not None and merge_m - borders_m[index + 1] < _SIGNS_BEFORE_MERGE_M
        if merge_m is not None and is_near and (not found or at_m - found[-1].at_m >= 500):
            holds_m = min(3000, max(50, merge_m - at_m))
            found.append(Point(f"{prefix} sign {at_m / 1000:.1f}", at_m, holds_m))
    return found
