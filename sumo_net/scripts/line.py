"""What a run and the tap in a script's process tell each other, as lines of JSON on loopback.

The tap opens a connection for each episode. It sends an `Opening`, a `Beginning` at the first step,
and then a `Report` for each period. This module is also loaded by Pythons that lack our libraries.
"""

import contextlib
import json
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from sumo_net.detector_faults import Fault

BRIEFING_VARIABLE = "QUAYLINE_BRIEFING"  # of the environment: the path of the briefing's file
MAIN_VARIABLE = "QUAYLINE_MAIN_SCRIPT"  # set for the script's own process, and not its children
ERROR_FILE = "script-error.txt"


@dataclass
class Briefing:
    """What each process of a script knows of the run from its start.

    Attributes:
        folder: Where it leaves its SUMO's command line, and any exception that ends it.
        relay_port: The relay's port, if the script joins a SUMO of Quayline's. Then nothing else
            here applies.
        run_port: Where the tap reaches the run, with the `token`.
        source: The options that load the configuration or the network that the user named.
        sumo: The path of `sumo`, beside which `sumo_gui` lies.
        window: Whether SUMO's window is `wanted`, `allowed` or `impossible`.
        options: Options for each SUMO that the script starts.
        overrules: Whether those replace the script's own, which otherwise hold.
        main_names: The main name of each of SUMO's options, under each of its names.
        defaults: Each option's default.
        version: Our SUMO's version, which is the one that has those options.
        period_ms: The simulated time between reports.
        faults: Each detector fault's detector and kind, and its start and end in seconds from the
            beginning of each episode.
    """

    folder: str
    relay_port: int = 0
    run_port: int = 0
    token: str = ""
    source: list[str] = field(default_factory=list)
    sumo: str = ""
    sumo_gui: str = ""
    window: Literal["wanted", "allowed", "impossible"] = "allowed"
    options: dict[str, str] = field(default_factory=dict)
    overrules: bool = False
    main_names: dict[str, str] = field(default_factory=dict)
    defaults: dict[str, str] = field(default_factory=dict)
    version: str = ""
    period_ms: int = 30_000
    faults: list[tuple[str, Fault, float, float]] = field(default_factory=list)

    @classmethod
    def read(cls, path: str) -> "Briefing":
        return cls(**json.loads(Path(path).read_bytes()))


@dataclass
class Opening:
    """SUMO has loaded a simulation. The answer is whether this client is the one that measures it.

    Attributes:
        options: Those of SUMO's options that differ from their defaults.
        folder: SUMO's working folder.
        detectors: The IDs of its detectors, if the run has faults.
        notes: What the script asked for and did not get, each as a sentence.
    """

    token: str
    version: str
    options: dict[str, str]
    folder: str
    detectors: list[str]
    notes: list[str]


@dataclass
class StateFile:
    """The script is about to load this state. The answer is the name of the run's copy."""

    path: str


@dataclass
class Beginning:
    """The script is about to take an episode's first step. The answer is its `Terms`."""

    takes_trucks: bool


@dataclass
class Terms:
    """How an episode takes part in the run.

    Attributes:
        waits: Whether the tap waits after each report. The answer then lists the port trucks that
            set off in the next period, each with its trip's number, its route's index and its
            delay in seconds.
        truck_type: The ID of the port trucks' type, which with "_" begins their own. It is empty
            if the episode has none.
        truck: That type's attributes, as SUMO names them.
        routes: The edges of each route, each with its length in metres.
        slowest_ms: The least speed that an estimate of a travel time assumes.
    """

    waits: bool = False
    truck_type: str = ""
    truck: dict[str, Any] = field(default_factory=dict)
    routes: list[list[tuple[str, float]]] = field(default_factory=list)
    slowest_ms: float = 1


@dataclass
class Totals:
    """What has been measured in an episode so far. `Gauge` says how.

    Attributes:
        begin_s: SUMO's time at the start, and `time_s` now.
        elapsed_ms: The time simulated. It goes on counting when a state is loaded.
        driving_veh_s: The time that vehicles have spent on the network.
        waiting_veh_s: The time that they have waited to enter it.
        delayed_veh_s: Their time beyond that at the speed limits.
        trucks_delayed_veh_s: The port trucks' part of that.
        standing_veh_s: Their time at a standstill, other than at a stop of their own.
        expected: The vehicles that are on the network or known to be still to come.
    """

    begin_s: float = 0
    time_s: float = 0
    elapsed_ms: int = 0
    driving_veh_s: float = 0
    waiting_veh_s: float = 0
    delayed_veh_s: float = 0
    trucks_delayed_veh_s: float = 0
    standing_veh_s: float = 0
    driven_m: float = 0
    initial: int = 0
    entered: int = 0
    left: int = 0
    held: int = 0
    expected: int = 0
    added: int = 0
    removed: int = 0
    discarded: int = 0
    states_loaded: int = 0
    teleports: int = 0
    collisions: int = 0


# The seconds that each stands for, and each one's emission class, speed and acceleration.
Engines = tuple[float, list[tuple[str, float, float]]]


@dataclass
class Report:
    """An episode's state at its beginning, after a period, or at its end.

    Attributes:
        commands: Those since the last report that may have changed the traffic, with the steps, in
            base 64.
        engines: A sample of the engines that have run since then.
        used_s: The wall time that the script took between its steps.
        refusal: The first reason for which a command was refused.
        arrivals: The trips that have ended, each with its `elapsed_ms`.
        trip_s: The time that a truck would now take on each route.
        standing_veh_s: In the last report, that time for the edges with the most of it.
    """

    totals: dict[str, Any]
    commands: str = ""
    engines: list[Engines] = field(default_factory=list)
    used_s: float = 0
    refusal: str = ""
    arrivals: list[tuple[int, int]] = field(default_factory=list)
    trip_s: list[float] = field(default_factory=list)
    standing_veh_s: dict[str, float] = field(default_factory=dict)
    is_last: bool = False


Request = Opening | StateFile | Beginning | Report


class Line:
    """The tap's end of a connection. If the run has gone, each answer is None."""

    def __init__(self, port: int) -> None:
        self._socket = socket.socket()
        self._socket.settimeout(None)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._answers = self._socket.makefile("rb")
        with contextlib.suppress(OSError):
            self._socket.connect(("127.0.0.1", port))

    def tell(self, request: Request) -> None:
        with contextlib.suppress(OSError):
            line = json.dumps([type(request).__name__, vars(request)])
            self._socket.sendall(f"{line}\n".encode())

    def ask(self, request: Request) -> Any:
        self.tell(request)
        try:
            return json.loads(self._answers.readline() or "null")
        except OSError:
            return None

    def close(self) -> None:
        self._answers.close()
        self._socket.close()
