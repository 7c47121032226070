"""Reads a user's SUMO project that runs as it is: its options, detectors and routes for trucks.

It also keeps copies of what each episode loads, since a script may write other files for the next.
"""

import gzip
import hashlib
import re
import shutil
import zlib
from collections.abc import Mapping
from io import BufferedIOBase
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError, tostring
from xml.sax import SAXException

from defusedxml import ElementTree as safe_xml

from sumo_net import options
from sumo_net.files import TRUCK_CLASS, seconds
from sumo_net.importing import own_files
from sumo_net.importing.own_files import BadFile

_DETECTOR_TAGS = (
    *("inductionLoop", "e1Detector", "laneAreaDetector", "e2Detector"),
    *("entryExitDetector", "e3Detector"),
)
_NAMES_A_FILE = re.compile(
    rb"""<include|file\s*["'=]|\0"""
)  # zeros are UTF-16, which hides the others

Route = list[tuple[str, float]]  # each edge, with its length in metres


def _opened(path: Path) -> BufferedIOBase:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    return gzip.open(path) if is_packed else path.open("rb")


def root_tag(path: Path) -> str | None:
    """Return the name of an XML file's root, gzipped or not. For any other file it is None."""
    try:
        with _opened(path) as file:
            return str(next(safe_xml.iterparse(file, ("start",)))[1].tag)
    except (OSError, EOFError, zlib.error, ParseError, ValueError, LookupError):
        return None


def source_options(path: Path) -> list[str]:
    """Return the options with which SUMO loads this configuration or network."""
    return ["-n" if root_tag(path) == "net" else "-c", str(path)]


def read_project(path: Path) -> dict[str, str]:
    """Return the options of a configuration or a network. Its files' names are from its folder."""
    if root_tag(path) == "net":
        return {"net-file": path.name}
    root = own_files.read_xml(path)
    given = options.options_in_configuration(root)
    if "net-file" not in given and not root.tag.lower().endswith("configuration"):
        raise BadFile(f"{path} is neither a SUMO configuration nor a network. Name one of those.")
    try:
        span_s(given), seed_of(given)
    except ValueError:
        raise BadFile(f"{path}: its begin, end or seed is not a number. Correct it.") from None
    return given


def span_s(given: Mapping[str, str]) -> tuple[float, float | None]:
    """Return when a simulation with these options begins, and for how long it lasts if it ends."""
    begin_s, end_s = seconds(given.get("begin", "0")), seconds(given.get("end", "-1"))
    return begin_s, end_s - begin_s if end_s > begin_s else None


def seed_of(given: Mapping[str, str]) -> int:
    return int(given.get("seed") or options.defaults()["seed"])


def files_of(given: Mapping[str, str], option: str, folder: Path) -> list[Path]:
    """Return the files that an option names, from this folder."""
    names = re.split("[,;]", given.get(option, ""))
    return [own_files.beside(folder / option, name) for name in names if name.strip()]


def detectors_in(path: Path) -> list[str] | None:
    """Return a configuration's detectors, or None if a script has yet to bring their files."""
    additionals = files_of(read_project(path), "additional-files", path.parent)
    if not additionals or not all(map(Path.is_file, additionals)):
        return None
    elements = (e for file in additionals for e in own_files.read_xml(file).iter())
    return [e.get("id", "") for e in elements if e.tag in _DETECTOR_TAGS]


class TruckRouter:
    """Finds the fastest way for a port truck through a network, on empty roads."""

    def __init__(self, network: Path) -> None:
        import sumolib

        try:
            self._net: Any = sumolib.net.readNet(str(network), withFoes=False)
        except (OSError, EOFError, SAXException, SyntaxError, KeyError, ValueError) as error:
            raise BadFile(f"{network} is not a network that can be read ({error}).") from None

    @property
    def edges(self) -> list[str]:
        return [edge.getID() for edge in self._net.getEdges()]

    def route(self, entry: str, exit: str) -> Route:
        """Return the way from the start of one edge to the end of another. Raises `BadFile`."""
        if missing := [edge for edge in (entry, exit) if not self._net.hasEdge(edge)]:
            raise BadFile(f'the network has no edge "{missing[0]}". Name one of its edges.')
        ends = [self._net.getEdge(edge) for edge in (entry, exit)]
        edges, _ = self._net.getFastestPath(*ends, vClass=TRUCK_CLASS)
        if not edges or not all(edge.allows(TRUCK_CLASS) for edge in ends):
            raise BadFile(
                f'port trucks cannot drive from the edge "{entry}" to "{exit}": no way there is '
                f'open to their vehicle class, "{TRUCK_CLASS}". Choose other edges, or allow that '
                "class in your network."
            )
        return [(edge.getID(), edge.getLength()) for edge in edges]

    def free_s(self, route: Route, top_speed_ms: float) -> float:
        """Return the time along a route at its speed limits."""
        return sum(m / min(top_speed_ms, self._net.getEdge(edge).getSpeed()) for edge, m in route)


def keep_inputs(given: Mapping[str, str], source: Path, copies: Path) -> dict[str, str]:
    """Copy the files that options name from the folder `source`, and return options for the copies.

    Those leave out all that says what SUMO writes, and no copy writes outside its own folder.
    Raises `BadFile`.
    """
    kept = {name: value for name, value in given.items() if options.is_replayed(name)}
    for option in options.INPUT_FILES:
        keep = _keep_traffic if option in ("route-files", "additional-files") else keep_file
        if paths := files_of(given, option, source):
            kept[option] = ",".join(keep(path, copies) for path in paths)
    return kept


def keep_file(path: Path, copies: Path) -> str:
    """Copy a file unless that has been done, and return the copy's name, which is a digest."""
    try:
        with path.open("rb") as file:
            name = f"{hashlib.file_digest(file, 'sha256').hexdigest()[:20]}.xml"
        if not (copies / name).exists():
            copies.mkdir(exist_ok=True)
            shutil.copyfile(path, copies / name)
    except OSError as error:
        raise BadFile(f"{path} cannot be copied: {error.strerror}.") from None
    return name


def _keep_traffic(path: Path, copies: Path) -> str:
    """Copy a file of routes or additionals, with what it includes, and its outputs renamed."""
    content = own_files.read_bytes(path)
    if root_tag(path) != "routes" or _NAMES_A_FILE.search(content):
        own_files.keep_outputs_here(root := own_files.read_xml(path), {})
        content = tostring(root, encoding="utf-8")
    name = f"{hashlib.sha256(content).hexdigest()[:20]}.xml.gz"
    if not (copies / name).exists():
        copies.mkdir(exist_ok=True)
        (copies / name).write_bytes(gzip.compress(content, compresslevel=1))
    return name
