"""Receives the episodes of a script that drives its own SUMO, and says what will differ in them.

Each episode has a connection and a thread, so a script may run several at once. They are handed on
one after another, in the order of their first steps.
"""

import contextlib
import secrets
import socket
import threading
from collections.abc import Callable
from contextvars import copy_context
from dataclasses import dataclass, field
from pathlib import Path
from queue import SimpleQueue
from typing import get_args

import msgspec

from agents.traffic.settings import CRAWL_KPH, ProjectSettings
from broker.errors import QuaylineError, StepError, suggest
from broker.options import option_with
from sumo_net import files, options, programs, project
from sumo_net.importing.own_files import BadFile
from sumo_net.scripts.line import Beginning, Opening, Report, Request, StateFile, Terms

COPIES_FOLDER = "episode-inputs"
_REQUESTS = {kind.__name__: kind for kind in get_args(Request)}
_MOST_OPENING_BYTES = 2**24
_ONLY_RECORD = ("device.emissions.", "device.fcd.", "device.tripinfo.", "device.ssm.")
_TRUCK_LOOKS = {
    "vClass": files.TRUCK_CLASS,
    "guiShape": "truck/semitrailer",
    "emissionClass": "HBEFA4/TT_AT_gt34-40t_Euro-VI_A-C",  # SUMO's default for that class
}


class Unfit(QuaylineError):
    """The script starts an episode that the run cannot take. The text follows the script's name."""


@dataclass
class Feed:
    """One episode's reports, which end with None.

    Attributes:
        options: The options with which it can be played again, or none if it cannot.
        is_exact: Whether that would give the same traffic.
        free_s: The time on each of the port trucks' routes, on empty roads.
    """

    connection: socket.socket
    opening: Opening
    options: dict[str, str] = field(default_factory=dict)
    is_exact: bool = True
    terms: Terms | None = None  # from its first step
    free_s: list[float] = field(default_factory=list)
    reports: SimpleQueue[Report | None] = field(default_factory=SimpleQueue)

    def answer(self, value: object) -> None:
        with contextlib.suppress(OSError):  # the script has gone, as its reports will show
            self.connection.sendall(msgspec.json.encode(value) + b"\n")


class Episodes:
    """Listens on loopback for the taps in a script's processes.

    Args:
        settings: The traffic agent's.
        given: The options of the configuration that the user named, if a script is to run on it.
        folder: The traffic agent's.
        remark: Called with each sentence that the user should read, before the step that it is of.

    Attributes:
        feeds: The episodes that have begun.
        has_opened: Whether the script has had SUMO load anything.
        error: What has gone wrong in a thread, which the owner must raise.
        has_port: Whether an episode that begins now can still get the port's trucks.
    """

    def __init__(
        self,
        settings: ProjectSettings,
        given: dict[str, str] | None,
        folder: Path,
        remark: Callable[[str], None],
    ) -> None:
        self._settings, self._given, self._remark = settings, given, remark
        self._copies = folder / COPIES_FOLDER
        self.token, self.feeds = secrets.token_hex(16), SimpleQueue[Feed]()
        self.has_opened, self.has_port = False, True
        self.error: Exception | None = None
        self._open: list[Feed] = []
        self._begun = 0
        self._routers: dict[str, project.TruckRouter] = {}  # the last one, by its network
        self._lock = threading.Lock()
        self._threads: list[threading.Thread] = []
        self._server = socket.create_server(("127.0.0.1", 0))
        self.port: int = self._server.getsockname()[1]
        # The threads' messages word options as this context does.
        threading.Thread(target=copy_context().run, args=(self._accept,), daemon=True).start()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._server.accept()
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                serve = (self._serve, connection)
                thread = threading.Thread(target=copy_context().run, args=serve, daemon=True)
                thread.start()
                self._threads = [*filter(threading.Thread.is_alive, self._threads), thread]

    def _serve(self, connection: socket.socket) -> None:
        with connection, connection.makefile("rb") as lines:
            try:
                opening = _decode(lines.readline(_MOST_OPENING_BYTES))
            except (OSError, ValueError, KeyError):
                return
            if not (isinstance(opening, Opening) and opening.token == self.token):
                return
            feed = Feed(connection, opening)
            try:
                with contextlib.suppress(ConnectionError):
                    self._take(feed, opening)
                    for line in (line for line in lines if line.endswith(b"\n")):
                        self._take(feed, _decode(line))
            except Exception as error:
                self.error = self.error or error
                with contextlib.suppress(OSError):
                    lines.read()  # so that the script takes no step before it is stopped
            finally:
                self._end(feed)
                feed.reports.put(None)

    def _take(self, feed: Feed, request: Request) -> None:
        if isinstance(request, Report):
            feed.reports.put(request)
            if request.is_last:
                self._end(feed)
                feed.answer(True)
            return
        with self._lock:
            match request:
                case Opening():
                    feed.answer(self._admit(feed))
                case StateFile(path):
                    feed.answer(self._keep_state(feed, Path(path)))
                case Beginning(takes_trucks):
                    feed.terms = self._terms(feed, takes_trucks)
                    self.feeds.put(feed)
                    feed.answer(feed.terms)

    def _end(self, feed: Feed) -> None:
        with self._lock:
            self._open = [other for other in self._open if other is not feed]

    def _admit(self, feed: Feed) -> bool:
        """Keep what SUMO has loaded. Return False if another client of it is measured already."""
        opening, self.has_opened = feed.opening, True
        if "num-clients" in opening.options:
            feed.is_exact = False
            self._remark(
                "SUMO has several clients. Only the first has its commands journalled and meets "
                "any faults, and the traffic is counted only at its steps."
            )
            port = opening.options.get("remote-port")
            if any(other.opening.options.get("remote-port") == port for other in self._open):
                return False
        self._open.append(feed)
        if opening.version != programs.version():
            self._remark(
                f"The script starts SUMO {opening.version}, and Quayline has "
                f"{programs.version()}. So there is no baseline."
            )
            return True
        try:
            feed.options = project.keep_inputs(opening.options, Path(opening.folder), self._copies)
        except BadFile as error:
            self._remark(f"There is no baseline, as that needs a copy of SUMO's files: {error}")
        return True

    def _keep_state(self, feed: Feed, path: Path) -> str:
        try:
            return project.keep_file(path, self._copies)
        except BadFile:  # SUMO will refuse it too, and so it is not recorded
            return ""

    def _terms(self, feed: Feed, takes_trucks: bool) -> Terms:
        settings = self._settings
        self._begun += 1
        for note in feed.opening.notes:
            self._remark(note)
        if "mesosim" in feed.opening.options:
            self._remark(
                "SUMO's mesoscopic model gives no true speeds. The time spent is exact, but do not "
                "rely on the delay, the queues or the emissions."
            )
        if self._given is not None:
            self._check_options(feed, self._given)
        self._check_faults(feed.opening)
        is_first_in_line = not any(other.terms for other in self._open)
        is_paced = bool(settings.script and settings.script.pace)
        if not (settings.has_trucks and self.has_port and takes_trucks):
            return Terms(waits=is_paced and is_first_in_line)
        if not is_first_in_line:
            self._remark("An episode that begins while another is under way gets no port trucks.")
            return Terms()
        if self._given is not None:
            self._remark(
                "The port's trucks join the traffic, so it differs from plain SUMO's. The script "
                "sees them, but cannot remove or move them, or change where they go."
            )
        truck = settings.traffic.truck
        router = self._router(feed)
        try:
            routes = [router.route(*ends) for ends in settings.routes]
        except BadFile as error:
            raise StepError(str(error)) from None
        attributes = truck.attributes() | _TRUCK_LOOKS | {"speedDev": truck.speed_spread}
        feed.free_s = [router.free_s(route, truck.top_speed_kph / 3.6) for route in routes]
        return Terms(
            waits=True,
            truck_type=files.type_id(files.PORT_TRUCK),
            truck=attributes,
            routes=routes,
            slowest_ms=CRAWL_KPH / 3.6,
        )

    def _router(self, feed: Feed) -> project.TruckRouter:
        opening = feed.opening
        source = (feed.options, self._copies) if feed.options else (opening.options, opening.folder)
        network = project.files_of(source[0], "net-file", Path(source[1]))[0]
        if str(network) not in self._routers:
            self._routers = {str(network): project.TruckRouter(network)}
        return self._routers[str(network)]

    def _check_faults(self, opening: Opening) -> None:
        for name, *_ in self._settings.faults:
            if name not in opening.detectors:
                hint = suggest(name, opening.detectors)
                raise StepError(f'SUMO has no detector "{name}" for a detector_fault. {hint}')
        if self._settings.faults and self._given is not None:
            self._remark(
                "A detector fault changes what the script reads. SUMO's own output files and "
                "actuated signals still get the true values."
            )

    def _check_options(self, feed: Feed, given: dict[str, str]) -> None:
        """Say where a script's SUMO is not the one that the user named."""
        settings, opening = self._settings, feed.opening
        assert settings.script and settings.traffic.sumocfg
        named, own = Path(settings.traffic.sumocfg), opening.options
        if "random" in own:
            feed.is_exact = False
            self._remark(
                "SUMO runs with --random, so the baseline meets other traffic, and no repeat can "
                "be the same."
            )
        theirs, ours = (
            {
                option: [path.resolve() for path in project.files_of(source, option, folder)]
                for option in options.INPUT_FILES
            }
            for source, folder in ((own, Path(opening.folder)), (given, named.parent))
        )
        if settings.script.rules.own_options:
            if theirs["net-file"] != ours["net-file"]:
                self._remark(
                    f"The script has SUMO load {', '.join(map(str, theirs['net-file']))}, which is "
                    f"not the file that {named.name} names. The results are of what the script "
                    "loads."
                )
            return
        if self._begun > 1:
            raise Unfit("runs more than one episode, and the other variants do not. Run it alone")
        if other := [option for option in theirs if theirs[option] != ours[option]]:
            raise Unfit(f"gives SUMO other {other[0]} than {named.name} does. Name them there")
        in_force = options.defaults() | given | settings.traffic.extra_options()
        wanted = {k: v for k, v in own.items() if options.can_be_set(k) or k == "begin"}
        wanted = {k: v for k, v in wanted.items() if not k.endswith(".begin")}  # SUMO sets those
        wanted = {k: v for k, v in wanted.items() if not k.startswith(_ONLY_RECORD)}
        if missing := options.differing(wanted, in_force):
            for_all = options.as_text(settings.traffic.extra_options() | missing)
            raise Unfit(
                f"starts SUMO with {options.as_text(missing)}, which the other variants lack. "
                f"Give them to all with {option_with('set', {'traffic.sumo_options': for_all})}"
            )

    def wait(self, most_s: float) -> None:
        """Wait until the connections of a script that has ended have been read to their ends."""
        for thread in self._threads:
            thread.join(most_s)

    def close(self) -> None:
        for own in (self._server, *(feed.connection for feed in self._open)):
            with contextlib.suppress(OSError):
                own.shutdown(socket.SHUT_RDWR)
        self._server.close()


def _decode(line: bytes) -> Request:
    name, body = msgspec.json.decode(line, type=tuple[str, msgspec.Raw])
    request: Request = msgspec.json.decode(body, type=_REQUESTS[name])
    return request
