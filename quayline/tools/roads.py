"""The commands on a scenario's road: `corridor` imports one, and `ids` lists its SUMO IDs."""

import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from msgspec import Struct

from broker.errors import InputError
from broker.options import option_with
from quayline.results.folders import claim_folder, move_into, refuse_if_used
from scenarios import own_road
from scenarios.files import SCENARIO_FILE, locate
from scenarios.formats.sources import open_source
from scenarios.resolved import load, load_without_plugins
from scenarios.schema import MAX_OWN_SUMO_H
from scenarios.tables.pems import read_pems
from sumo_net import files, programs
from sumo_net.demand import DAY_S, HOUR_S
from sumo_net.files import read_features
from sumo_net.importing import osm
from sumo_net.importing.describe import RoadDescription, describe
from sumo_net.importing.own_files import BadFile, read_bytes
from sumo_net.network import SumoNetwork, loop_sites
from sumo_net.project import root_tag

_PLACEHOLDER = (
    f"The traffic is a PLACEHOLDER: about {own_road.PLACEHOLDER_VPHPL:,} vehicles an hour and "
    f"lane, and up to {own_road.PLACEHOLDER_RAMP_VPH} from each on-ramp. Put your own counts in "
    "demand.csv."
)
_COUNTED = "Counted from your traffic in SUMO, for METANET. SUMO runs your files themselves."


@dataclass(frozen=True)
class ImportedRoad:
    """A road's scenario made from a network, a map or a station file, as `corridor` returns it.

    Attributes:
        folder: The new scenario's folder, which `run` accepts.
        findings: Sentences on what was found in the files, and on what had to be assumed.
    """

    folder: Path
    findings: list[str]


def corridor(
    file: str | Path, out: str | Path, *, freeway: str | None = None, edge: str | None = None
) -> ImportedRoad:
    """Make a scenario that runs from a SUMO network, an OpenStreetMap extract or PeMS stations.

    Args:
        file: A SUMO configuration or network, or an OpenStreetMap extract in XML, gzipped or not,
            or a PeMS station file.
        out: A new or empty folder for the scenario.
        freeway: The freeway's number, if a PeMS file or an extract has several. Of an extract, the
            default is the longest.
        edge: The ID of an edge of the freeway, if that is not the longest one in a SUMO network.

    Returns:
        The folder, and what was found.

    Raises:
        InputError: The file cannot be used, or `out` is not empty. Nothing is left behind.
    """
    path, folder = Path(file).expanduser(), Path(out).expanduser()
    refuse_if_used(folder)
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        try:
            findings = _write_scenario(path, Path(scratch), freeway, edge)
        except BadFile as error:
            raise InputError(str(error)) from None
        except programs.SumoError as error:
            raise InputError(f"{path}: {error}") from None
        claim_folder(path.name, folder, partial(move_into, Path(scratch)))
    return ImportedRoad(folder, findings)


def _write_scenario(path: Path, folder: Path, freeway: str | None, edge: str | None) -> list[str]:
    data, sumo_folder = read_bytes(path), folder / own_road.SUMO_FOLDER
    is_sumo = data[:200].lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"<")
    is_map, title = root_tag(path) == "osm", path.name.split(".")[0]
    if b"OSMHeader" in data[:64]:
        raise InputError(f"{path} is in the PBF format. Save it as XML: osmium cat FILE -o map.osm")
    if freeway if is_sumo and not is_map else edge:
        raise InputError(
            f"{option_with('freeway')} is for a PeMS station file or an OpenStreetMap extract, "
            f"and {option_with('edge')} for a SUMO network."
        )
    if is_map:
        with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
            motorway = osm.convert(data, path, freeway, Path(scratch), option_with("freeway"))
            try:
                road = describe(motorway.network, sumo_folder, None, edge_option="")
            except BadFile as error:
                named = f"{motorway.name} in {path}"
                raise BadFile(str(error).replace(str(motorway.network), named)) from None
        road, title = replace(road, findings=motorway.findings + road.findings), motorway.name
    elif is_sumo:
        road = describe(path, sumo_folder, edge, option_with("edge"))
    else:
        stations, found = read_pems(open_source(path, data=data), freeway)
        road = RoadDescription(stations, demand=None, begin_s=None, end_s=None, findings=found)
    begin_s = road.begin_s or 0
    if not 0 <= begin_s < DAY_S:
        raise InputError(
            f"{path} begins at {begin_s:g} s, but a run begins in the first day. Shift its times."
        )
    duration_h: float = 1
    if road.end_s and road.end_s > begin_s + 4:
        duration_h = min(MAX_OWN_SUMO_H, (road.end_s - begin_s) / HOUR_S)
    findings = road.findings if road.demand else [*road.findings, _PLACEHOLDER]
    demand = road.demand or own_road.placeholder_demand(road.corridor)
    own_road.write_tables(folder, road.corridor, demand, _COUNTED if road.demand else _PLACEHOLDER)
    text = own_road.scenario_text(
        title,
        findings,
        start_h=begin_s / HOUR_S,
        duration_h=duration_h,
        is_bound=is_sumo,
    )
    (folder / SCENARIO_FILE).write_text(text, "utf-8")
    try:
        load(folder)
    except InputError as error:
        problems = (problem.replace(f"{folder}/", "") for problem in error.problems)
        raise InputError(*(f"{path} does not fit a corridor: {p}" for p in problems)) from None
    return findings


class SumoPart(Struct, frozen=True):
    """One part of a road, and its IDs in SUMO.

    Attributes:
        direction: The carriageway's name.
        kind: "mainline" or "ramp" for edges; "sign" for the edges on which a sign's limit holds;
            "meter" for a traffic light; "station", "merge" or "passage" for induction loops.
        name: The scenario's name for it. A stretch of the mainline is named by its posts.
        ids: Its IDs: edges in the direction of travel, or loops from the rightmost lane.
        detail: An edge's lanes, or a meter's states for green and red.
    """

    direction: str
    kind: str
    name: str
    ids: list[str]
    detail: str = ""


class SumoIds(Struct, frozen=True):
    """The SUMO IDs of a scenario's road, as `ids` returns them.

    A lane's ID is its edge's, "_" and its index from the right, from 0.

    Attributes:
        parts: The road's edges, signals and loops.
        loop_period_s: The length of the intervals over which those loops count.
        port_truck_type: The vehicle type of the port's trucks.
        port_truck_prefix: What each port truck's ID begins with.
    """

    parts: list[SumoPart]
    loop_period_s: int
    port_truck_type: str
    port_truck_prefix: str


def ids(scenario: str | Path, *, set: Mapping[str, Any] | None = None) -> SumoIds:
    """List the SUMO IDs of a scenario's road, as a TraCI script sees them.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        set: Scenario keys to change.

    Returns:
        The IDs of its edges, signals and loops, and of the port's trucks.

    Raises:
        InputError: The scenario is invalid, or has no road.
    """
    resolved = load_without_plugins(scenario, set)
    if not (resolved.corridor and (traffic := resolved.scenario.traffic)):
        raise InputError(f"{locate(scenario)} has no [traffic], and so no road. Name another.")
    folder = traffic.sumo_folder and Path(traffic.sumo_folder)
    has_own_traffic = bool(folder and read_features(folder).has_traffic)
    ways = resolved.corridor.carriageways
    return SumoIds(
        parts=[
            part for number, way in enumerate(ways) for part in _parts(SumoNetwork(way, number))
        ],
        loop_period_s=traffic.period_s,
        port_truck_type=files.type_id(files.PORT_TRUCK),
        port_truck_prefix=files.port_truck_prefix(has_own_traffic),
    )


def _parts(network: SumoNetwork) -> Iterator[SumoPart]:
    way = network.way
    for edge, segment in zip(network.mainline, network.segments, strict=True):
        name = f"{way.post(segment.from_m):.2f} to {way.post(segment.to_m):.2f}"
        yield SumoPart(way.name, "mainline", name, [edge], f"lanes: {segment.lanes}")
    for ramp in way.ramps:
        edges = list(network.ramp_edges[ramp.name])
        yield SumoPart(way.name, "ramp", ramp.name, edges, f"{ramp.kind}, lanes: {ramp.lanes}")
    for name, signal in network.signals.items():
        states = f"green: {signal.green}, red: {signal.red}"
        yield SumoPart(way.name, "meter", name, [signal.id], states)
    for site in sorted(loop_sites(network), key=lambda site: site.purpose, reverse=True):
        yield SumoPart(way.name, site.purpose, site.name, list(site.loops))
    for sign, segments in network.signed_segments.items():
        yield SumoPart(way.name, "sign", sign, [network.mainline[i] for i in segments])
