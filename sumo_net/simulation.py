"""One carriageway running in SUMO, a whole control period for each call."""

import re
from bisect import bisect_left
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from msgspec import Struct
from traci import constants as tc

from sumo_net import demand as background
from sumo_net import detectors, files, meters
from sumo_net.blockages import stop_a_vehicle
from sumo_net.corridor import Carriageway
from sumo_net.detectors import Passing
from sumo_net.drivers import Driver
from sumo_net.files import HEAVY, PORT_TRUCK
from sumo_net.network import Network
from sumo_net.process import SumoProcess
from sumo_net.segments import nearest_start

_LOOP_VALUES = (
    tc.VAR_LAST_INTERVAL_IDS,
    tc.VAR_LAST_INTERVAL_SPEED,
    tc.VAR_LAST_INTERVAL_OCCUPANCY,
    tc.LAST_STEP_VEHICLE_DATA,
)
_TRIP_END = re.compile(rb'<tripinfo id="p\d+_(\d+)"[^>]*? arrival="([\d.]+)"')
_STATE_FILE = "state.xml.gz"


class Setup(Struct, frozen=True):
    demand: background.Demand
    car: Driver
    truck: Driver
    period_s: int
    begin_s: int
    end_s: int
    start_empty: bool = False
    gui: bool = False


class Load(NamedTuple):
    """Who is on an edge, and how fast they go. `trucks` includes port trucks."""

    vehicles: int
    trucks: int
    port_trucks: int
    speed_kph: float


class Snapshot(NamedTuple):
    segments: list[Load]
    ramps: dict[str, list[Load]]  # each ramp's edges, in the direction of travel
    waiting: dict[str, int]  # due at each entry, with no room to get in
    port_trucks_waiting: int
    passed: dict[tuple[str, str], Passing]  # by a site's purpose and name; empty mid-period
    trips_ended_s: dict[int, float]

    @property
    def vehicles(self) -> int:
        return sum(load.vehicles for load in self._loads()) + sum(self.waiting.values())

    @property
    def port_trucks(self) -> int:
        return sum(load.port_trucks for load in self._loads()) + self.port_trucks_waiting

    def _loads(self) -> list[Load]:
        return [*self.segments, *(load for loads in self.ramps.values() for load in loads)]


class Memory(Struct):
    """What a simulation knows beside SUMO's own state."""

    time_s: int
    counted: list[set[str]]
    since_green_s: dict[str, float] = {}
    phases: dict[str, list[tuple[int, bool]]] = {}  # what is left of each running meter's period
    limits_kph: dict[str, float] = {}
    stopped: set[str] = set()
    trucks_entered: int = 0
    left: int = 0
    teleports: int = 0
    collisions: int = 0


class Simulation:
    def __init__(
        self, way: Carriageway, setup: Setup, streams: background.Streams, folder: Path
    ) -> None:
        self.network = network = Network(way)
        self._setup = setup
        self._folder = folder
        self._sites = detectors.sites(network)
        self.memory = Memory(setup.begin_s, [set() for _ in self._sites])
        folder.mkdir(parents=True, exist_ok=True)
        placed = background.fill(way, network.segments, setup.demand, streams, setup.begin_s)
        placed = [] if setup.start_empty else placed
        arrivals = background.arrivals(way, setup.demand, streams, setup.begin_s, setup.end_s)
        self.initial = len(placed)
        self._due_s = files.write_vehicles(
            folder, network, placed, arrivals, setup.car, setup.truck, setup.begin_s
        )
        files.write_road(folder, network, self._sites, setup.period_s, setup.car, setup.truck)
        seed = streams(way.name, "drivers").randrange(2**31)
        files.write_configuration(folder, setup.begin_s, setup.end_s, seed)
        self._start()

    def _start(self, *options: str) -> None:
        self._sumo = SumoProcess(self.network.way.name, self._folder, self._setup.gui, options)
        self._traci = traci = self._sumo.traci
        self._trip_log_read = 0
        self._counts_before = (self.memory.teleports, self.memory.collisions)
        with self._sumo.watched():
            for site in self._sites:
                for loop in site.loops:
                    traci.inductionloop.subscribe(loop, _LOOP_VALUES)
            for edges in (self.network.mainline, *self.network.ramp_edges.values()):
                for edge in edges:
                    traci.edge.subscribe(
                        edge, (tc.LAST_STEP_VEHICLE_ID_LIST, tc.LAST_STEP_MEAN_SPEED)
                    )
            traci.simulation.subscribe((tc.VAR_ARRIVED_VEHICLES_NUMBER, tc.VAR_PENDING_VEHICLES))
        for ramp in self.network.signals:
            self._run_program(ramp, self.memory.phases.get(ramp))

    @property
    def entered(self) -> int:
        """Vehicles that have been due at an entry, whether or not they got in."""
        return bisect_left(self._due_s, self.memory.time_s) + self.memory.trucks_entered

    def add_port_truck(self, trip: int, entry: str, exit: str, depart_s: int) -> None:
        with self._sumo.watched():
            self._traci.vehicle.add(
                files.vehicle_id(self.network, PORT_TRUCK, entry, trip),
                files.route_id(self.network, entry, exit),
                typeID=PORT_TRUCK,
                depart=str(depart_s),
                departLane="free",
                departSpeed="avg",
            )
        self.memory.trucks_entered += 1

    def meter(self, ramp: str, rate_vphpl: float | None) -> None:
        """Meter for the coming period, or with None show a steady green."""
        since_green_s = self.memory.since_green_s
        if rate_vphpl is not None:
            self.memory.phases[ramp], since_green_s[ramp] = meters.phases(
                rate_vphpl, since_green_s.get(ramp, 0), self._setup.period_s
            )
            self._run_program(ramp, self.memory.phases[ramp])
        elif since_green_s.pop(ramp, None) is not None:
            del self.memory.phases[ramp]
            self._run_program(ramp, None)

    def _run_program(self, ramp: str, phases: list[tuple[int, bool]] | None) -> None:
        phases = phases or [(background.DAY_S, True)]
        lights, signal = self._traci.trafficlight, self.network.signals[ramp]
        lanes = next(r.lanes for r in self.network.way.ramps if r.name == ramp)
        program = [lights.Phase(s, ("G" if green else "r") * lanes) for s, green in phases]
        with self._sumo.watched():
            lights.setProgramLogic(signal, lights.Logic("0", 0, 0, program))
            lights.setPhase(signal, 0)  # restarts the phase's timer

    def post_limit(self, sign: str, limit_kph: float | None) -> None:
        """Post a limit from this sign to the next, or with None go back to the fixed one."""
        if self.memory.limits_kph.get(sign) == limit_kph:
            return
        self.memory.limits_kph.pop(sign, None)
        if limit_kph is not None:
            self.memory.limits_kph[sign] = limit_kph
        segments, signs = self.network.segments, self.network.way.signs
        starts = [nearest_start(segments, s.at_m) for s in signs] + [len(segments)]
        number = [s.name for s in signs].index(sign)
        with self._sumo.watched():
            for i in range(starts[number], starts[number + 1]):
                kph = min(segments[i].speed_kph, limit_kph or segments[i].speed_kph)
                # Rounded as in the network file, so that lifting a limit leaves no trace.
                self._traci.edge.setMaxSpeed(self.network.mainline[i], round(kph / 3.6, 2))

    def block_lane(self, at_m: float, lane: int, until_s: float) -> bool:
        """False if no vehicle is there to break down yet."""
        with self._sumo.watched():
            stopped = self.memory.stopped
            if vehicle := stop_a_vehicle(self._traci, self.network, at_m, lane, until_s, stopped):
                stopped.add(vehicle)
        return vehicle is not None

    def advance(self, to_s: int) -> Snapshot:
        memory, traci = self.memory, self._traci
        with self._sumo.watched():
            traci.simulationStep(float(to_s))
            teleports = int(traci.simulation.getParameter("", "stats.teleports.total"))
            collisions = int(traci.simulation.getParameter("", "stats.safety.collisions"))
        memory.phases = {r: meters.after(p, to_s - memory.time_s) for r, p in memory.phases.items()}
        memory.time_s = to_s
        memory.teleports = self._counts_before[0] + teleports
        memory.collisions = self._counts_before[1] + collisions
        overall = traci.simulation.getSubscriptionResults()
        memory.left += overall[tc.VAR_ARRIVED_VEHICLES_NUMBER]
        pending = overall[tc.VAR_PENDING_VEHICLES]
        by_border = Counter(int(vehicle[1 : vehicle.index("_")]) for vehicle in pending)
        whole_period = (to_s - self._setup.begin_s) % self._setup.period_s == 0
        return Snapshot(
            [self._load(edge) for edge in self.network.mainline],
            {r: [self._load(e) for e in edges] for r, edges in self.network.ramp_edges.items()},
            {entry: by_border[self.network.borders[entry]] for entry in self.network.way.entries},
            sum(vehicle[0] == PORT_TRUCK for vehicle in pending),
            self._read_loops() if whole_period else {},
            self._read_trip_ends(),
        )

    def _load(self, edge: str) -> Load:
        values = self._traci.edge.getSubscriptionResults(edge)
        kinds = [vehicle[0] for vehicle in values[tc.LAST_STEP_VEHICLE_ID_LIST]]
        port_trucks = kinds.count(PORT_TRUCK)
        speed_kph = 3.6 * values[tc.LAST_STEP_MEAN_SPEED]
        return Load(len(kinds), kinds.count(HEAVY) + port_trucks, port_trucks, speed_kph)

    def _read_loops(self) -> dict[tuple[str, str], Passing]:
        vehicles, speed, occupancy, last_step = _LOOP_VALUES
        now_s, period_s = self.memory.time_s, self._setup.period_s
        intervals = {}
        for loop, values in self._traci.inductionloop.getAllSubscriptionResults().items():
            # An interval leaves out a vehicle that is still on the loop, so a standing queue
            # would read as an empty road.
            standing_s = sum(
                min(period_s, max(0.0, now_s - entry_s))
                for _, _, entry_s, leave_s, _ in values[last_step]
                if leave_s < 0
            )
            occupancy_pct = values[occupancy] + 100 * standing_s / period_s
            intervals[loop] = (values[vehicles], values[speed], occupancy_pct)
        return {
            (site.purpose, site.name): detectors.combine(site, intervals, counted)
            for site, counted in zip(self._sites, self.memory.counted, strict=True)
        }

    def _read_trip_ends(self) -> dict[int, float]:
        """SUMO flushes its trip log at every arrival, which gives times to the second."""
        with (self._folder / files.TRIP_LOG).open("rb") as log:
            log.seek(self._trip_log_read)
            new = log.read()
        self._trip_log_read += len(new)
        return {int(trip): float(time_s) for trip, time_s in _TRIP_END.findall(new)}

    def save(self) -> bytes:
        """SUMO's own state. It goes with `memory`."""
        # A state names each signal's phase by number, and a new SUMO has only the first.
        for ramp, phases in self.memory.phases.items():
            self._run_program(ramp, phases)
        with self._sumo.watched():
            self._traci.simulation.saveState(_STATE_FILE)
        saved = (self._folder / _STATE_FILE).read_bytes()
        (self._folder / _STATE_FILE).unlink()
        return saved

    def restore(self, saved: bytes, memory: Memory) -> None:
        self.close()
        (self._folder / _STATE_FILE).write_bytes(saved)
        limits_kph, memory.limits_kph = memory.limits_kph, {}
        self.memory = memory
        self._start("--load-state", _STATE_FILE, "--begin", str(memory.time_s))
        for sign, limit_kph in limits_kph.items():
            self.post_limit(sign, limit_kph)

    def close(self, orderly: bool = True) -> None:
        self._sumo.close(orderly)
