"""Reads a user's SUMO files, and makes copies that stand alone and write nowhere else."""

import gzip
import os
import re
import zlib
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote
from xml.etree.ElementTree import Element, ElementTree, ParseError

from defusedxml import ElementTree as safe_xml

from sumo_net.demand import DAY_S
from sumo_net.files import OWN_CONFIGURATION, has_traffic, seconds, write_options
from sumo_net.options import is_kept, options_in_configuration

MAX_XML_BYTES = 200 * 2**20
NETWORK_FILE = "road.net.xml"
LOOP_TAGS = ("inductionLoop", "e1Detector", "instantInductionLoop")

_RATE_KEYS = ("vehsPerHour", "perHour", "period", "probability")
_INPUT_TAGS = ("variableSpeedSign", "rerouter")  # their `file` is read, where others' is written


class BadFile(Exception):
    """An error for a SUMO file that cannot be used. Its text names the file and the fault."""


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is gzipped, whatever its name."""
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
    """Parse an XML file, with the files that it includes put in."""
    try:
        root: Element = safe_xml.fromstring(read_bytes(path).lstrip(b" \t\r\n"))
    except (ParseError, ValueError, LookupError) as error:
        raise BadFile(
            f"{path} is not XML that can be read: {error}. Fix it, or save it again from SUMO."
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
            included = read_xml(beside(path, name), depth + 1)
            if child.tag == "include":
                is_bare = parent is not root and not len(included)
                parent[index : index + 1] = [included] if is_bare else list(included)
            else:
                child.extend(included)
    return root


def beside(path: Path, name: str) -> Path:
    """Find a file that another names. SUMO saves a space as %20, and fills in variables."""
    name = os.path.expandvars(name.strip()).replace("\\", "/")
    decoded = unquote(name).strip()
    # In a list, SUMO saves a name with its folder in front of the space that follows the comma.
    folder, _, rest = decoded.partition("/ ")
    paths = [path.parent / own for own in (decoded, name, Path(folder, rest.strip()))]
    with suppress(OSError):
        return next((own for own in paths if own.exists()), paths[0])
    return paths[0]


@dataclass
class OwnFiles:
    """A user's SUMO files as XML, with the options of their configuration."""

    network: Element
    routes: list[Element] = field(default_factory=list)
    additionals: list[Element] = field(default_factory=list)
    weights: list[Element] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    dropped_options: list[str] = field(default_factory=list)
    begin_s: float | None = None
    end_s: float | None = None

    @property
    def roots(self) -> list[Element]:
        """The route files and the additional files."""
        return [*self.routes, *self.additionals]

    @cached_property
    def has_traffic(self) -> bool:
        return has_traffic(self.roots)

    def write(self, folder: Path) -> None:
        """Write all but the network, with a configuration that names them."""
        routes, additionals = self.routes, self.additionals
        options = {"net-file": NETWORK_FILE, **self.options}
        if not self.has_traffic:
            routes, additionals = [], [*self.additionals, *self.routes]
            options.pop("scale", None)  # it would act on the traffic of the demand table
        for option, roots, suffix in (
            ("route-files", routes, "rou"),
            ("additional-files", additionals, "add"),
            ("weight-files", self.weights, "weights"),
        ):
            names = [f"own-{number}.{suffix}.xml" for number in range(1, len(roots) + 1)]
            for root, name in zip(roots, names, strict=True):
                ElementTree(root).write(folder / name, encoding="utf-8")
            if names:
                options[option] = ",".join(names)
        write_options(folder / OWN_CONFIGURATION, options)


def keep_outputs_here(root: Element, names: dict[str, str]) -> None:
    """Give each output a plain name in place of its path or host, so that it stays with the run."""
    for element in root.iter():
        keys = ["file", "dest", "output"]
        if element.tag == "param" and element.get("key", "").endswith("file"):
            keys = ["value"]
        for key in keys:
            if (target := element.get(key)) and target not in ("NUL", "nul", "/dev/null"):
                plain = re.sub(r"[^\w.-]", "_", re.split(r"[/\\]", target)[-1], flags=re.ASCII)
                element.set(key, names.setdefault(target, f"out-{len(names) + 1}-{plain}"))


def read_own_files(path: Path) -> OwnFiles:
    """Read a user's SUMO files, from a configuration or from a network alone."""
    root = read_xml(path)
    if root.tag == "net":
        return OwnFiles(root)
    given = options_in_configuration(root)
    nets, routes, additionals, weights = (
        [beside(path, name) for name in re.split("[,;]", given.pop(option, "")) if name.strip()]
        for option in ("net-file", "route-files", "additional-files", "weight-files")
    )
    if len(nets) != 1:
        raise BadFile(
            f"{path} is neither a SUMO network nor a configuration with one "
            "net-file. Name one of those."
        )
    own = OwnFiles(read_xml(nets[0]))
    if own.network.tag != "net":
        raise BadFile(f"{nets[0]} is not a SUMO network. Check net-file in {path}.")
    own.routes = [read_xml(file) for file in routes]
    own.additionals = [read_xml(file) for file in additionals]
    own.weights = [read_xml(file) for file in weights]
    try:
        own.begin_s, own.end_s = (
            seconds(given.pop(key)) if key in given else None for key in ("begin", "end")
        )
    except ValueError:
        raise BadFile(f"{path}: its begin or end is not a time. Write it in seconds.") from None
    try:
        float(given.get("scale", 1))  # SUMO itself would run on without it
    except ValueError:
        raise BadFile(f'{path}: its scale is "{given["scale"]}". Write a number.') from None
    if own.end_s is not None and own.end_s <= 0:  # SUMO's way to say that there is no end
        own.end_s = None
    own.options = {name: value for name, value in given.items() if is_kept(name)}
    own.dropped_options = [name for name in given if name not in own.options]
    outputs: dict[str, str] = {}
    for file_root in own.roots:
        keep_outputs_here(file_root, outputs)
        _fix_spans_of_flows(file_root, own)
    return own


def _fix_spans_of_flows(root: Element, own: OwnFiles) -> None:
    """SUMO spreads a flow that has only a number up to the configuration's end, or over a day.

    A run sets its own end, which must not change that flow's rate.
    """
    for flow in root.findall("flow"):
        if "number" in flow.attrib and flow.attrib.keys().isdisjoint(("end", *_RATE_KEYS)):
            with suppress(ValueError):  # it begins on a trigger
                begin_s = seconds(flow.get("begin", str(own.begin_s or 0)))
                flow.set("end", str(max(begin_s, own.end_s or begin_s + DAY_S)))
