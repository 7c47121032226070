"""Reads a user's SUMO files, and makes copies that stand alone and write nowhere else."""

import gzip
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, ParseError

from defusedxml import ElementTree as safe_xml

from sumo_net.files import OWN_CONFIGURATION
from sumo_net.network import add

MAX_XML_BYTES = 200 * 2**20
NETWORK_FILE = "road.net.xml"
LOOP_TAGS = ("inductionLoop", "e1Detector", "instantInductionLoop")

_FILE_OPTIONS = {
    "net-file": ("net-file", "net", "n"),
    "route-files": ("route-files", "routes", "r"),
    "additional-files": ("additional-files", "additional", "a"),
}
_KEPT_SECTIONS = ("time", "processing", "routing", "mesoscopic")
_KEPT_OPTIONS = ("step-length", "lateral-resolution", "time-to-teleport", "scale")
_NEVER_KEPT = re.compile(r"^(begin|end|mesosim)$|output|file|dump|log")
_INPUT_TAGS = ("variableSpeedSign", "rerouter")  # their `file` is read, where others' is written


class BadFile(Exception):
    """Its text names the file and says what is wrong with it."""


def read_bytes(path: Path) -> bytes:
    """Unpacked, if the file is gzipped, whatever its name."""
    try:
        with path.open("rb") as file:
            is_packed = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if is_packed else path.open("rb") as unpacked:
            data = unpacked.read(MAX_XML_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise BadFile(f"{path} cannot be read: {reason}. Check the path and the file.") from None
    if len(data) > MAX_XML_BYTES:
        raise BadFile(
            f"{path} is larger than the limit of {MAX_XML_BYTES >> 20} MB. Cut the "
            "freeway out with netconvert."
        )
    return data


def read_xml(path: Path, depth: int = 0) -> Element:
    """With the files that it includes put in."""
    try:
        root: Element = safe_xml.fromstring(read_bytes(path).lstrip(b" \t\r\n"))
    except (ParseError, ValueError, LookupError) as error:
        raise BadFile(
            f"{path} is not XML that can be read: {error}. Mend it, or save it again from SUMO."
        ) from None
    root.attrib = {key: value for key, value in root.attrib.items() if not key.startswith("{")}
    for parent in list(root.iter()):
        for index, child in reversed(list(enumerate(parent))):
            name = child.get("href") if child.tag == "include" else None
            if child.tag in _INPUT_TAGS:
                name = child.attrib.pop("file", None)
            if not name:
                continue
            if depth > 8:
                raise BadFile(f"{path} includes files that include it in turn. Break that circle.")
            included = read_xml(_beside(path, name), depth + 1)
            if child.tag == "include":
                parent[index : index + 1] = (
                    [included] if parent is not root and not len(included) else list(included)
                )
            else:
                child.extend(included)
    return root


def _beside(path: Path, name: str) -> Path:
    return path.parent / name.strip().replace("\\", "/")


def seconds(text: str) -> float:
    """SUMO writes times as seconds, or as [days:]hours:minutes:seconds."""
    parts = reversed(text.split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))


@dataclass
class OwnFiles:
    network: Element
    routes: list[Element] = field(default_factory=list)
    additionals: list[Element] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    dropped_options: list[str] = field(default_factory=list)
    begin_s: float | None = None
    end_s: float | None = None

    @property
    def has_traffic(self) -> bool:
        roots = (*self.routes, *self.additionals)
        return any(e.tag in ("vehicle", "trip", "flow") for root in roots for e in root.iter())

    def write(self, folder: Path) -> dict[str, str]:
        """All but the network. Returns the options of the configuration."""
        routes, additionals = (
            (self.routes, self.additionals)
            if self.has_traffic
            else ([], [*self.additionals, *self.routes])
        )
        options = {"net-file": NETWORK_FILE, **self.options}
        outputs: dict[str, str] = {}
        for option, roots, suffix in (
            ("route-files", routes, "rou"),
            ("additional-files", additionals, "add"),
        ):
            names = [f"own-{number}.{suffix}.xml" for number in range(1, len(roots) + 1)]
            for root, name in zip(roots, names, strict=True):
                _keep_outputs_here(root, outputs)
                ElementTree(root).write(folder / name, encoding="utf-8")
            options |= {option: ",".join(names)} if names else {}
        root = Element("configuration")
        for name, value in options.items():
            add(root, name, value=value)
        ElementTree(root).write(folder / OWN_CONFIGURATION, encoding="utf-8")
        return options


def _keep_outputs_here(root: Element, names: dict[str, str]) -> None:
    """A path, or a host and port, becomes a plain name, so the output goes to the run's folder."""
    for element in root.iter():
        keys = ["file", "dest", "output"]
        if element.tag == "param" and element.get("key", "").endswith("file"):
            keys = ["value"]
        for key in keys:
            if (target := element.get(key)) and target not in ("NUL", "nul", "/dev/null"):
                plain = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", target)[-1], flags=re.ASCII)
                element.set(key, names.setdefault(target, f"out-{len(names) + 1}-{plain}"))


def read_own_files(path: Path) -> OwnFiles:
    """From a configuration, or from a network alone."""
    root = read_xml(path)
    if root.tag == "net":
        return OwnFiles(root)
    sections = {child: parent.tag for parent in root.iter() for child in parent}
    given = {
        e.tag: (e.get("value") or e.get("v") or "", section)
        for e, section in sections.items()
        if e.attrib
    }
    files = {
        option: [
            _beside(path, name)
            for alias in aliases
            for name in re.split("[,;]", given.pop(alias, ("",))[0])
            if name.strip()
        ]
        for option, aliases in _FILE_OPTIONS.items()
    }
    if len(files["net-file"]) != 1:
        raise BadFile(
            f"{path} is neither a SUMO network nor a configuration with one "
            "net-file. Name one of those."
        )
    own = OwnFiles(read_xml(files["net-file"][0]))
    if own.network.tag != "net":
        raise BadFile(f"{files['net-file'][0]} is not a SUMO network. Check net-file in {path}.")
    own.routes = [read_xml(file) for file in files["route-files"]]
    own.additionals = [read_xml(file) for file in files["additional-files"]]
    try:
        own.begin_s, own.end_s = (
            seconds(given.pop(key)[0]) if key in given else None for key in ("begin", "end")
        )
    except ValueError:
        raise BadFile(f"{path}: its begin or end is not a time. Write it in seconds.") from None
    for name, (value, section) in given.items():
        if (section in _KEPT_SECTIONS or name in _KEPT_OPTIONS) and not _NEVER_KEPT.search(name):
            own.options[name] = value
        else:
            own.dropped_options.append(name)
    return own
