"""Makes a SUMO network of one motorway in an OpenStreetMap extract, with netconvert."""

import logging
import re
from collections import defaultdict
from operator import methodcaller
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree

import sumolib

from sumo_net import programs
from sumo_net.importing.own_files import BadFile
from sumo_net.importing.survey import Edge, NoFreeway, find_ways, length_m
from sumo_net.network import add_element

_KINDS = ("motorway", "trunk")  # the second counts only if the extract has none of the first
_TYPES = ",".join(f"highway.{kind}{link}" for kind in _KINDS for link in ("", "_link"))
_UNNAMED = "unnamed"
_MOST_LISTED = 12
_LINK_REACH_M = 800
_CREDIT = (
    "The road is from OpenStreetMap: © OpenStreetMap contributors, under the ODbL. Where the map "
    "has no lanes or limits, netconvert's defaults stand, and speed-change lanes are its guess."
)
_log = logging.getLogger("quayline.import")


class Motorway(NamedTuple):
    """A motorway's network, its number or name, and sentences on what the extract holds."""

    network: Path
    name: str
    findings: list[str]


def convert(extract: bytes, path: Path, wanted: str | None, folder: Path, option: str) -> Motorway:
    """Convert the longest motorway, or the one with the `wanted` number. Raises `BadFile`.

    The findings call `wanted` by `option`.
    """
    _log.info("Converting the map with netconvert.")
    (folder / "map.osm").write_bytes(extract)
    roads = _roads(folder)
    if not roads:
        raise BadFile(f"{path} has no motorway or trunk road. Export an area that has one.")
    names = sorted(roads, key=lambda name: -length_m(roads[name]))
    listed = ", ".join(f"{n} ({length_m(roads[n]) / 1000:.1f} km)" for n in names[:_MOST_LISTED])
    matching = [name for name in names if wanted is None or _is_called(name, wanted)]
    if not matching:
        raise BadFile(f'{path} has no motorway "{wanted}". Choose from: {listed}.')
    name = next((own for own in matching if own != _UNNAMED), matching[0])
    _build(folder, _with_ramps(roads[name]), {})
    branches, lanes = _parallel_branches(_read(folder / "road.net.xml"), roads[name])
    mainline = [edge for edge in roads[name] if edge.getID() not in branches]
    kept = [edge for edge in _with_ramps(mainline) if edge.getID() not in branches]
    _build(folder, kept, lanes, "--geometry.remove", "--ramps.guess")
    choice = f"This is {name}, with the first stretch of each road that joins or leaves it." + (
        f" Choose another with {option}." if len(names) > 1 else ""
    )
    findings = [
        f"Motorways in the extract, with the length of all their carriageways: {listed}.",
        choice,
    ]
    if branches:
        findings.append(
            "Where a carriageway divides and joins again, as in a tunnel's bores, the branches "
            "have become one with all their lanes."
        )
    return Motorway(folder / "road.net.xml", name, [*findings, _CREDIT])


def _netconvert(folder: Path, *arguments: str) -> None:
    source = ("--osm-files", "map.osm", "--keep-edges.by-type", _TYPES, "--tls.discard-loaded")
    quiet = ("--xml-validation", "never", "--no-warnings", "--no-turnarounds")
    programs.run_program("netconvert", *source, *quiet, *arguments, folder=folder)


def _read(path: Path) -> Any:
    return sumolib.net.readNet(str(path), withFoes=False)


def _build(folder: Path, edges: list[Edge], lanes: dict[str, int], *options: str) -> None:
    """Write road.net.xml with these edges of the map, and these numbers of lanes."""
    kept, patch = {edge.getID() for edge in edges}, Element("edges")
    for edge in _read(folder / "all.net.xml").getEdges():
        if edge.getID() not in kept:
            add_element(patch, "delete", id=edge.getID())
    for name, count in lanes.items():
        add_element(patch, "edge", id=name, numLanes=count)
    ElementTree(patch).write(folder / "patch.edg.xml")
    _netconvert(folder, "--edge-files", "patch.edg.xml", *options, "--output-file", "road.net.xml")


def _parallel_branches(net: Any, motorway: list[Edge]) -> tuple[set[str], dict[str, int]]:
    """Find the motorway's edges that leave a carriageway and join it again.

    As ramps, they would get a meter and leave a bottleneck. Also returns the lanes that each edge
    of the carriageway has together with them.
    """
    own, branches, lanes = {edge.getID() for edge in motorway}, set[str](), dict[str, int]()
    try:
        ways, _ = find_ways(net)
    except NoFreeway:
        return branches, lanes
    for way in ways:
        for ramp in (ramp for ramp in way.ramps if ramp.kind == "off"):
            branch, edge = list[Edge](), ramp.edges[0]
            while edge and edge.getID() in own and edge not in (*way.mainline, *branch):
                branch.append(edge)
                edge = next((e for e in edge.getOutgoing() if e.getID() in own), None)
            if branch and edge in way.mainline:
                branches.update(part.getID() for part in branch)
                added = max(branch, key=lambda part: part.getLength()).getLaneNumber()
                for beside in way.mainline[ramp.border : way.mainline.index(edge)]:
                    lanes[beside.getID()] = (
                        lanes.get(beside.getID(), beside.getLaneNumber()) + added
                    )
    return branches, lanes


def _roads(folder: Path) -> dict[str, list[Edge]]:
    """Return the edges of each motorway, by its number. An edge can belong to several."""
    try:
        _netconvert(folder, "--output.street-names", "--output-file", "all.net.xml")
    except programs.SumoError as error:
        if re.search("No (edges|nodes) loaded", str(error)):
            return {}
        raise
    edges = _read(folder / "all.net.xml").getEdges()
    roads = defaultdict[str, list[Edge]](list)
    for kind in _KINDS:
        for edge in (edge for edge in edges if edge.getType() == f"highway.{kind}"):
            for name in edge.getParam("ref", edge.getName() or _UNNAMED).split(";"):
                roads[name.strip()].append(edge)
        if roads:
            break
    return roads


def _is_called(name: str, wanted: str) -> bool:
    """Whether "I-95", "i95" or "95" means the map's "I 95"."""
    own, given = (re.sub(r"[\W_]", "", text).casefold() for text in (name, wanted))
    return given in (own, re.sub(r"^\D+", "", own))


def _with_ramps(mainline: list[Edge]) -> list[Edge]:
    """Add the roads that join and leave a motorway. Of another motorway, one edge is enough."""
    kept = dict.fromkeys(mainline)
    for onward in map(methodcaller, ("getOutgoing", "getIncoming")):
        todo = [(edge, 0.0) for edge in mainline]
        while todo:
            edge, reach_m = todo.pop()
            for other in (other for other in onward(edge) if other not in kept):
                kept[other] = None
                if "link" in other.getType() and reach_m + other.getLength() < _LINK_REACH_M:
                    todo.append((other, reach_m + other.getLength()))
    return list(kept)
