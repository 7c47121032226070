"""The contract between agents: every message that they send, grouped by sender.

Points in time, in `_h` and `_s`, count from midnight of the first day.
"""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType

from broker.wire import Message

# Things that several messages describe.


class Vessel(Struct, frozen=True, gc=False):
    """One call of a vessel at the port.

    Attributes:
        name: The vessel's name, which is unique within a run.
        length_m: Its length, in metres.
        arrival_h: When it arrives, in hours. This is an estimate until it has arrived.
        handling_h: The estimated hours that it needs at its berth.
        due_h: Its requested time of departure, in hours.
        home_quay: The quay at which it normally calls, or "" if it has none.
        moves: The containers to lift on and off it.
        import_boxes: The import containers that it brings.
        weight: Its weight w in the objectives J1, J4 and J5, or None for the objective's own.
        strict_departure: Whether leaving by `due_h` goes before any other cost of a plan.
        strict_quay: Whether mooring at `home_quay` goes before any other cost of a plan.
        export_boxes: The exports that it is booked to load, or None for the port's usual share.
        draught_m: The depth of water that it needs, in metres, or 0 if that is not known.
        beam_m: Its width in metres, which cranes have to reach across, or 0 if that is not known.
        group: The operator group whose terminals it may use, or "" for that of its home quay.
    """

    name: str
    length_m: float
    arrival_h: float
    handling_h: float
    due_h: float
    home_quay: str
    moves: int = 0
    import_boxes: int = 0
    weight: float | None = None
    strict_departure: bool = False
    strict_quay: bool = False
    export_boxes: int | None = None
    draught_m: float = 0
    beam_m: float = 0
    group: str = ""


class Closure(Struct, frozen=True, gc=False):
    """A stretch of quay that is closed for a time. A vessel may touch it but not enter it.

    Attributes:
        quay: The quay's name.
        from_m: Where the stretch begins, in metres from the quay's start.
        to_m: Where it ends, in metres from the quay's start.
        from_h: When it closes, in hours.
        to_h: When it opens again, in hours.
    """

    quay: str
    from_m: float
    to_m: float
    from_h: float
    to_h: float


class LimitRules(Struct, frozen=True):
    """The rules that posted speed limits must follow.

    Attributes:
        step_kph: Limits come in steps of this many km/h.
        drop_kph: The most that a limit may fall from one sign or period to the next, in km/h.
        lowest_kph: The lowest limit that a sign may show, in km/h.
    """

    step_kph: float = 10
    drop_kph: float = 20
    lowest_kph: float = 40


class Berthing(Struct, frozen=True, gc=False):
    """Where and when a vessel is planned to moor.

    Attributes:
        vessel: The vessel's name.
        quay: The quay's name.
        position_m: Where its berth begins, in metres from the quay's start.
        start_h: When it moors, in hours.
    """

    vessel: str
    quay: str
    position_m: float
    start_h: float


class Stay(Struct, frozen=True, gc=False):
    """The place and time of a vessel that has moored.

    Attributes:
        vessel: The vessel's name.
        quay: The quay's name.
        position_m: Where its berth begins, in metres from the quay's start.
        length_m: The vessel's length, in metres.
        start_h: When it moored, in hours.
        end_h: When it departs, in hours. This is an estimate until it has departed.
        departed: Whether it has left the quay.
        moves_left: The crane moves that are still booked for it.
        imports_left: The import containers still aboard.
    """

    vessel: str
    quay: str
    position_m: float
    length_m: float
    start_h: float
    end_h: float
    departed: bool = False
    moves_left: int = 0
    imports_left: int = 0


# events


class VesselCall(Message, frozen=True):
    """Announces a vessel ahead of its arrival.

    Attributes:
        vessel: The call, with its estimated times.
    """

    vessel: Vessel


class VesselDelay(Message, frozen=True):
    """Gives a new estimate of an announced vessel's arrival.

    Attributes:
        vessel: The vessel's name.
        arrival_h: When it is now expected, in hours.
    """

    vessel: str
    arrival_h: float


class VesselArrival(Message, frozen=True):
    """Reports that a vessel has reached the anchorage.

    Attributes:
        vessel: The vessel's name.
        arrival_h: When it arrived, in hours.
    """

    vessel: str
    arrival_h: float


class QuayClosure(Message, frozen=True):
    """Announces that a stretch of quay is closed, now or later.

    Attributes:
        closure: The stretch and the time.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    closure: Closure
    disruption: int = 0


class CraneFailure(Message, frozen=True):
    """Takes some of a quay's cranes out of service.

    Attributes:
        quay: The quay's name.
        cranes: How many cranes fail.
        until_h: When they work again, in hours.
        from_h: When it begins, in hours, if it is announced ahead. None means now.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    quay: str
    cranes: int
    until_h: float
    from_h: float | None = None
    disruption: int = 0


class GateClosure(Message, frozen=True):
    """Closes a terminal's gate. Trucks that have not got in are turned away.

    Attributes:
        quay: The name of the terminal's quay.
        until_h: When the gate opens again, in hours.
        rail: Whether trains stop too.
        from_h: When it begins, in hours, if it is announced ahead. None means now.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    quay: str
    until_h: float
    rail: bool = False
    from_h: float | None = None
    disruption: int = 0


class CapacityLoss(Message, frozen=True):
    """Slows a whole port down.

    Attributes:
        port: The name of another port, or None for the simulated port itself.
        share: The share of its normal pace at which it still works, from 0 to 1.
        until_h: When it is back to normal, in hours.
        from_h: When it begins, in hours, if it is announced ahead. None means now.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    port: str | None
    share: float
    until_h: float
    from_h: float | None = None
    disruption: int = 0


class GangLoss(Message, frozen=True):
    """Cuts the gangs that work the cranes, as in a slowdown or a strike.

    Attributes:
        quay: The quay's name, or None for all quays.
        share: The share of the gangs that still work, from 0 to 1.
        until_h: When all are back, in hours.
        from_h: When it begins, in hours, if it is announced ahead. None means now.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    quay: str | None
    share: float
    until_h: float
    from_h: float | None = None
    disruption: int = 0


class ChannelClosure(Message, frozen=True):
    """Closes the way into the port, so that no vessel moors or sails. Work at the quays goes on.

    Attributes:
        until_h: When it opens again, in hours.
        from_h: When it begins, in hours, if it is announced ahead. None means now.
        disruption: The number by which a `DisruptionEnd` can revise its end, or 0.
    """

    until_h: float
    from_h: float | None = None
    disruption: int = 0


class DisruptionEnd(Message, frozen=True):
    """Revises the end of a disruption whose end was not known when it was announced.

    An estimate is always revised before it runs out, so the present is never misjudged.

    Attributes:
        disruption: The number that its announcements carried.
        until_h: Its true end, or a new estimate, in hours.
        is_final: Whether that is its true end.
    """

    disruption: int
    until_h: float
    is_final: bool = False


class LowWater(Message, frozen=True):
    """Limits the load of inland barges, from now.

    Attributes:
        share: The share of its load that a barge can still carry. With 0, none sails.
        until_h: When the river is back to normal, in hours.
    """

    share: float
    until_h: float


class LaneBlockage(Message, frozen=True):
    """Blocks lanes of the freeway, from now.

    Attributes:
        direction: The carriageway's name.
        at_m: The position, in metres from the carriageway's start.
        lanes: The blocked lanes, counted from the left, from 1.
        until_s: When they are clear again, in seconds.
    """

    direction: str
    at_m: float
    lanes: tuple[int, ...]
    until_s: float


class DetectorFault(Message, frozen=True):
    """Makes a loop detector fail, from now.

    Attributes:
        detector: The name of a station, or of a metered ramp for the loops at its merge.
        fault: A "dead" detector reports zeros, and a "stuck" one repeats its last reading. A
            "noisy" one is off at random, and a "chattering" one counts each vehicle several times.
        until_s: When it works again, in seconds.
    """

    detector: str
    fault: Literal["dead", "stuck", "noisy", "chattering"]
    until_s: float


class MeterFault(Message, frozen=True):
    """Makes a ramp meter stick from the next control period, whatever it is told.

    Attributes:
        ramp: The metered ramp's name.
        rate_vph: The rate at which it sticks, in vehicles an hour, or None for the one that it has.
        until_s: When it works again, in seconds.
    """

    ramp: str
    rate_vph: float | None
    until_s: float


# the operator, who can also send QuayClosure and LaneBlockage


class LocalPlan(Message, frozen=True):
    """Says that the local plan takes over from a TraCI script that has fallen silent, or ends.

    Attributes:
        is_on: Whether the freeway role is to run its fallback strategy from now on.
    """

    is_on: bool


class Override(Message, frozen=True):
    """The operator's setting of a meter or a sign, which replaces the controller's.

    It holds from the next control period. The field rules still apply.

    Attributes:
        device: Whether it sets a ramp meter or a speed sign.
        name: The name of the ramp or the sign.
        value: The rate in vehicles an hour, or the limit in km/h. None switches the device off.
        until_s: When the controller takes over again, in seconds.
    """

    device: Literal["meter", "sign"]
    name: str
    value: float | None
    until_s: float


class MeasureTaken(Message, frozen=True):
    """Marks the moment at which one of `changes` begins, or an operator orders or cancels one.

    Attributes:
        name: The measure's name, which may be empty.
    """

    name: str


# region


class Diversion(Message, frozen=True):
    """Sends a vessel to another port. It leaves the simulated port's queue for good.

    Attributes:
        vessel: The vessel's name.
        port: The name of the port that it goes to.
        cargo_t: Its import cargo, in tons.
        cost_usd: The extra cost by sea and inland, in dollars.
        sail_h: The hours that it sails to get there.
        turns_h: When it turns away, in hours.
        start_h: When it starts to use the other port's spare capacity, in hours.
        end_h: When that port has landed its cargo, in hours.
        inland_ton_miles: The ton-miles by land beyond those from the simulated port.
    """

    vessel: str
    port: str
    cargo_t: float
    cost_usd: float
    sail_h: float
    turns_h: float = 0
    start_h: float = 0
    end_h: float = 0
    inland_ton_miles: float = 0


class LineOrders(Message, frozen=True):
    """What the shipping lines tell their exporters and their vessels. It holds until the next.

    Attributes:
        exports_elsewhere: The share of the exports booked that go through another port, by quay.
        export_usd: The extra cost of each of those, by sea and inland, in dollars.
        storm_h: Vessels put to sea before an announced closure of the channel that is to last this
            many hours or more. None means that they stay.
    """

    exports_elsewhere: dict[str, float] = {}
    export_usd: float = 0
    storm_h: float | None = None


# port


class QuayAssignments(Message, frozen=True):
    """Gives the quay of every vessel that is announced and not yet moored.

    Attributes:
        quays: The quay's name, by vessel.
    """

    quays: dict[str, str]


# berth


class Schedule(Message, frozen=True):
    """The berth plan for all quays. It replaces the schedule before it.

    Attributes:
        berthings: The place and time of each vessel that has not yet moored.
    """

    berthings: list[Berthing]


# terminal


QuayLimit = Literal[
    "closure",  # a closed stretch of quay
    "channel",  # a closed channel
    "cranes",  # too few for the vessels at a quay, or out of service
    "gangs",  # too few, even if all come to work
    "capacity_loss",
    "yard",  # dense or full, mostly of imports
    "empties",  # a yard that is dense or full, and holds more empties than imports
    "berths",  # a vessel at anchor, whose quay is open but has no place for it
    "strike",  # no gangs come to work
    "slowdown",  # only some of them do
    "tide",  # a deep vessel waits for its window
]


class QuayState(Struct, frozen=True, gc=False):
    """The state of one terminal: its yard, its gate and its cranes.

    Attributes:
        yard_boxes: The containers in the yard: imports, exports and empties.
        yard_fill: The share of the yard's capacity that they take, where 1 is full.
        ready_boxes: The import containers that wait only for a truck, a train or a carrier.
        gate_open: Whether the gate lets trucks in now.
        gate_queue: The trucks that wait at the gate.
        gate_capacity_per_h: The trucks that the gate can let in each hour.
        trucks_inside: The trucks that are past the gate and have not yet left.
        crane_moves: The containers lifted on and off vessels since the previous state.
        gate_moves: The containers that passed the gate, in or out, since the previous state.
        capacity_boxes_per_h: The import containers that all its cranes could land in an hour, at
            this yard fill.
        export_boxes: The export containers in the yard.
        empty_boxes: The empty containers in the yard.
        room_for_returns: How many more exports and empties the yard will take.
        rail_moves: The containers put on and taken off trains since the previous state.
        boxes_at_berth: The import containers still aboard the vessels at this quay.
        transfers: The exports that came from other terminals since the previous state.
        moves_per_crane_h: What one working crane can be expected to move in an hour, with the yard
            as dense and the gangs as scarce as they are now. Disruptions are left out.
    """

    yard_boxes: int
    yard_fill: float
    ready_boxes: int
    gate_open: bool
    gate_queue: int
    gate_capacity_per_h: float
    trucks_inside: int
    crane_moves: int
    gate_moves: int
    capacity_boxes_per_h: float
    export_boxes: int = 0
    empty_boxes: int = 0
    room_for_returns: int = 0
    rail_moves: int = 0
    boxes_at_berth: int = 0
    transfers: int = 0
    moves_per_crane_h: float = 0


class TerminalState(Message, frozen=True):
    """The state of all terminals and of the anchorage. In a sampled run it is scaled back.

    Attributes:
        quays: Each terminal's state, by the name of its quay.
        stays: The vessels at the quays now, and those whose berth is not yet free again.
        anchored: The names of the vessels that wait at anchor.
        boxes_at_anchor: The import containers aboard the vessels at anchor.
        boxes_at_berth: The import containers still aboard moored vessels.
        moves_at_anchor: The crane moves that the vessels at anchor need.
        moves_at_berth: The crane moves still to be made on moored vessels.
        berth_h_left: The hours at berth that all of those moves need, with no hindrance.
        outage_h: The work that known outages will still take away, in hours of the whole port.
        gang_h: The hours that gangs worked since the previous state.
        extra_gang_h: Of those, the hours of extra gangs.
        lost_vessel_h: The hours that vessels lost since the previous state, at anchor or through
            slow work, by what held them up.
        moves_left_behind: The booked loads that vessels have sailed without since the run began,
            less the empties that they took on top of theirs.
    """

    quays: dict[str, QuayState]
    stays: list[Stay]
    anchored: list[str]
    boxes_at_anchor: int
    boxes_at_berth: int
    moves_at_anchor: int = 0
    moves_at_berth: int = 0
    berth_h_left: float = 0
    outage_h: float = 0
    gang_h: float = 0
    extra_gang_h: float = 0
    lost_vessel_h: dict[QuayLimit, float] = {}
    moves_left_behind: int = 0


class BoxesReady(Message, frozen=True):
    """Reports import containers that are newly cleared for a truck.

    Attributes:
        boxes: The number of containers, by quay. It is negative if a carrier has taken some.
        weight: The real containers or trucks that each one here stands for, in a sampled run.
    """

    boxes: dict[str, int]
    weight: float = 1


class OnwardCargo(Message, frozen=True):
    """The containers in the yards that will not pass a gate. It comes with each `TerminalState` of
    a port that has transshipment, or a `carrier_share`. In a sampled run it is scaled back.

    Attributes:
        for_vessels: The containers that wait for another vessel, by quay.
        missed: Of all those, the ones that have missed the vessel that they were booked on.
        for_carriers: The imports that are ready and are kept for a carrier, by quay.
        transshipped: The containers that were loaded onto another vessel since the previous state.
    """

    for_vessels: dict[str, int]
    missed: int
    for_carriers: dict[str, int]
    transshipped: int


CargoLimit = Literal["cargo", "room", "handling", "outage"]


class CargoMoved(Message, frozen=True):
    """The terminal's answer to one `CargoOrder`, in the same instant. Counts are real containers.

    Attributes:
        carrier: The role that sent the order. Every reader gets every carrier's answers.
        quay: The name of the terminal's quay.
        imports: The imports that have left the port with the carrier.
        exports: The exports that have entered the yard.
        empties: The empty containers that have entered it.
        limit: Why that is less than the order: too little "cargo" was ready, the yard had no
            "room", the "handling" capacity was used up, or there is an "outage". Otherwise None.
    """

    carrier: str
    quay: str
    imports: int
    exports: int
    empties: int
    limit: CargoLimit | None = None


class GateMove(Struct, frozen=True, gc=False):
    """One truck's visit to a terminal. If it both brings and takes a container, that is a double
    move.

    Attributes:
        truck: The truck's number.
        quay: The name of the terminal's quay.
        time_s: When the truck arrives or leaves, in seconds.
        brings: The kind of container that it brings, if any.
        takes: The kind of container that it takes away, if any. An export goes to another terminal.
    """

    truck: int
    quay: str
    time_s: float
    brings: Literal["export", "empty"] | None = None
    takes: Literal["import", "empty", "export"] | None = "import"


class GateDepartures(Message, frozen=True):
    """Reports the trucks that have left a terminal.

    Attributes:
        moves: The visits that were completed.
        turned_away: The visits that were refused or given up. These trucks still carry what they
            brought.
        weight: The real containers or trucks that each one here stands for, in a sampled run.
    """

    moves: list[GateMove]
    turned_away: list[GateMove] = []
    weight: float = 1


class Transfer(Struct, frozen=True):
    """Exports to carry to a vessel that has moored away from its home terminal.

    Attributes:
        source: The quay in whose yard they are.
        target: The quay at which the vessel lies.
        boxes: How many more are wanted than before.
        at_most: The most that are still of use between these quays. It falls when a vessel sails.
    """

    source: str
    target: str
    boxes: int
    at_most: int


class TransferOrders(Message, frozen=True):
    """Asks for trucks to carry exports between terminals.

    Attributes:
        transfers: What has changed, for each pair of quays.
        weight: The real containers or trucks that each one here stands for, in a sampled run.
    """

    transfers: list[Transfer]
    weight: float = 1


# trucks


class TruckArrivals(Message, frozen=True):
    """Announces the trucks that will join a gate's queue.

    Attributes:
        moves: The visits, each with the time at which its truck arrives.
        weight: The real containers or trucks that each one here stands for, in a sampled run.
    """

    moves: list[GateMove]
    weight: float = 1


class ImportsUnclaimed(Message, frozen=True):
    """Says which ready imports no truck has been sent for, so that a carrier can take those.

    In a run with carriers it follows each `TerminalState`.

    Attributes:
        boxes: The number of containers of the sample, by quay.
    """

    boxes: dict[str, int]


class Trip(Struct, frozen=True, gc=False):
    """One port truck's trip on the simulated freeway.

    Attributes:
        number: The trip's number, which is unique within a run.
        truck: The truck's number.
        entry: The name of the entrance or on-ramp at which it joins.
        exit: The name of the off-ramp or end at which it leaves.
        depart_s: When it reaches its entry, in seconds.
    """

    number: int
    truck: int
    entry: str
    exit: str
    depart_s: int


class TruckTrips(Message, frozen=True):
    """Announces freeway trips, each as its truck sets off for the entry.

    Attributes:
        trips: The new trips.
        weight: The real containers or trucks that each one here stands for, in a sampled run.
    """

    trips: list[Trip]
    weight: float = 1


class TruckBookings(Message, frozen=True):
    """The freeway trips that the port's appointments will make, as far as they are planned.

    Attributes:
        from_s: When the first slot begins, in seconds.
        slot_s: The length of a slot, in seconds.
        trips_vph: The port trucks an hour on each carriageway, by slot.
    """

    from_s: float
    slot_s: float
    trips_vph: list[float]


class ExportsElsewhere(Message, frozen=True):
    """Reports exports that were booked through another port, as `LineOrders` asked.

    Attributes:
        boxes: The real containers.
        cost_usd: Their extra cost by sea and inland, in dollars.
    """

    boxes: float
    cost_usd: float


LandLimit = Literal[
    "customers",  # they have as many containers waiting to be unloaded as they accept
    "chassis",
    "trucks",
    "freeway",  # trucks are stuck in a long delay on it, or held back from one
    "gates",  # too slow, booked up, or closed by a disruption
]


class FleetState(Message, frozen=True):
    """Where the drayage trucks are, and the work that waits for them. In a sampled run it is
    scaled back. With steps of over five minutes, a truck that works for only part of a step counts
    as idle for the rest.

    Attributes:
        idle: The trucks with no job.
        to_port: The trucks on their way to a terminal.
        at_terminal: The trucks at a gate or inside a terminal.
        from_port: The trucks on their way to a customer, or at one.
        on_freeway: Of the trucks to and from the port, those on the simulated freeway.
        at_customer: Of the trucks from the port, those at a customer.
        waiting_exports: The exports with no truck yet, whether loaded or still in need of an empty.
        waiting_empties: The empties that have to go back to a terminal and have no truck yet.
        jobs_left: The gate moves that the containers outside the terminals still need.
        miles: The length of the trips begun since the previous state, in miles.
        waiting_imports: The imports that are cleared for a truck and have none yet.
        limit: What kept those in the yards at the last dispatch, or None if nothing did.
        waiting_to_unload: The imports at customers that wait for their turn to be unloaded.
        chassis_in_use: The chassis that are behind a truck or under a container.
        turned_away: The trucks that gave up or were refused since the previous state.
        held: Of the idle trucks, those that had work, and were held back for the freeway's delay.
    """

    idle: int
    to_port: int
    at_terminal: int
    from_port: int
    on_freeway: int
    at_customer: int = 0
    waiting_exports: int = 0
    waiting_empties: int = 0
    jobs_left: int = 0
    miles: float = 0
    waiting_imports: int = 0
    limit: LandLimit | None = None
    waiting_to_unload: int = 0
    chassis_in_use: int = 0
    turned_away: int = 0
    held: int = 0


# traffic


class StationReading(Struct, frozen=True, gc=False):
    """What a detector station measured in one control period, over all its lanes.

    Attributes:
        flow_vph: The flow, in vehicles an hour.
        speed_kph: The mean speed in km/h, or None if nothing passed.
        occupancy_pct: The percentage of the time for which the loops were covered.
        density_vpkmpl: Vehicles a kilometre in each lane, estimated from the occupancy.
        truck_flow_vph: The flow of all trucks, in vehicles an hour.
        port_truck_flow_vph: The flow of the port's trucks, in vehicles an hour.
        substituted: Whether this is a neighbour's reading, because the detector seems to have
            failed.
    """

    flow_vph: float
    speed_kph: float | None
    occupancy_pct: float
    density_vpkmpl: float
    truck_flow_vph: float = 0
    port_truck_flow_vph: float = 0
    substituted: bool = False


class PassageCount(Struct, frozen=True, gc=False):
    """The traffic that came in by an entry, or left by an off-ramp, in one control period.

    Attributes:
        flow_vph: The flow, in vehicles an hour.
        truck_flow_vph: The flow of all trucks, in vehicles an hour.
        port_truck_flow_vph: The flow of the port's trucks, in vehicles an hour.
    """

    flow_vph: float
    truck_flow_vph: float = 0
    port_truck_flow_vph: float = 0


class RampReading(Struct, frozen=True, gc=False):
    """What was measured at a metered on-ramp in one control period, over all its lanes.

    Attributes:
        rate_vph: The meter's rate in vehicles an hour, or None if it showed a steady green.
        min_rate_vph: The lowest rate that the meter allows, in vehicles an hour.
        max_rate_vph: The highest rate that the meter allows, in vehicles an hour.
        flow_vph: The flow past the meter, in vehicles an hour.
        demand_vph: The flow that arrives at the ramp, in vehicles an hour.
        queue_veh: The vehicles behind the meter, including those that could not get onto the ramp.
        storage_veh: The vehicles that the ramp has room for.
        merge: The reading of the mainline just downstream.
        max_queue_veh: The queue from which the queue override acts, or None if that is off.
    """

    rate_vph: float | None
    min_rate_vph: float
    max_rate_vph: float
    flow_vph: float
    demand_vph: float
    queue_veh: float
    storage_veh: float
    merge: StationReading
    max_queue_veh: float | None = None

    @property
    def rest_rate_vph(self) -> float | None:
        """The rate to set for a meter that is no longer needed, in vehicles an hour.

        It is the highest rate until the queue is served, because a steady green would release the
        whole queue at once. After that it is None, which switches the meter off.
        """
        serving = self.rate_vph is not None and self.queue_veh > self.storage_veh / 4
        return self.max_rate_vph if serving else None


class DetectorReadings(Message, frozen=True):
    """All that the detectors measured in the control period that has just ended.

    Attributes:
        interval_s: The period's length, in seconds.
        stations: Each station's reading, by name.
        ramps: Each metered ramp's reading, by name.
        limits_kph: The limit that each sign showed in km/h, or None if it was blank.
        counts: The count at each entry and off-ramp, by name.
    """

    interval_s: int
    stations: dict[str, StationReading]
    ramps: dict[str, RampReading]
    limits_kph: dict[str, float | None]
    counts: dict[str, PassageCount] = {}


class TripsEnded(Message, frozen=True):
    """Reports the port trucks that have left the freeway.

    Attributes:
        ended_s: When each trip ended, in seconds, by its number.
    """

    ended_s: dict[int, float]


def way_between(entry: str, exit: str) -> str:
    """Name the way from one edge of a user's own SUMO project to another, for `TravelTimes`."""
    return f"{entry} > {exit}"


class TravelTimes(Message, frozen=True):
    """How long a truck takes along the freeway at present.

    Attributes:
        minutes: The minutes from the start of a carriageway to each entry and exit, by name.
            On a user's own SUMO project, those of each whole way, named as "ENTRY > EXIT".
        waits_min: The wait in the queue at each entry where it is a minute or more.
    """

    minutes: dict[str, float]
    waits_min: dict[str, float] = {}


class CarriagewayState(Struct, frozen=True):
    """The true state of one carriageway. Each list has a value for each segment, in the direction
    of travel.

    Attributes:
        vehicles: The number of vehicles of all kinds.
        trucks: The number of trucks, including the port's.
        port_trucks: The number of the port's trucks.
        speed_kph: The mean speed, in km/h.
        posted_kph: The road's permanent speed limit, in km/h.
        ramp_vehicles: The vehicles on ramps, whether moving or queued.
        ramp_delayed: The vehicle-hours that are lost on ramps each hour.
        waiting_to_enter: The vehicles that could not yet enter the road.
        port_trucks_queued: The port's trucks among the vehicles on ramps or waiting to enter.
        on_detour: The vehicles that have taken the way round, and are still on it.
        detour_delayed: The vehicle-hours that they lose each hour, leaving out port trucks.
        port_trucks_on_detour: The port's trucks among them.
        postponed: The trips that drivers have put off, and have yet to make or give up.
        forgone: The trips that drivers have given up since the previous state.
    """

    vehicles: list[float]
    trucks: list[float]
    port_trucks: list[float]
    speed_kph: list[float]
    posted_kph: list[float]
    ramp_vehicles: float
    ramp_delayed: float
    waiting_to_enter: float
    port_trucks_queued: float = 0
    on_detour: float = 0
    detour_delayed: float = 0
    port_trucks_on_detour: float = 0
    postponed: float = 0
    forgone: float = 0


class RoadState(Message, frozen=True):
    """The true state of the road, for pricing and reports. No controller receives it.

    Attributes:
        directions: Each carriageway's state, by name.
        engine: The engine that is moving the traffic.
    """

    directions: dict[str, CarriagewayState]
    engine: Literal["sumo", "metanet"] = "sumo"


class NetworkState(Message, frozen=True):
    """The traffic on a user's own SUMO project, in the period that has just ended.

    The counts of vehicles are means over the period. Those from `standing` on are estimated from a
    sample of the vehicles.

    Attributes:
        episode: The episode's number, from 1.
        interval_s: The period's length, in seconds.
        vehicles: The vehicles on the network.
        waiting_to_enter: The vehicles that were due, and had no room to enter.
        standing: The vehicles on the network that stood still, other than at a stop of their own.
        delayed: The vehicle-hours lost each hour against the speed limits, with the waits to enter.
            What port trucks lose on the road is left out, since their time has its own price.
        speed_kph: The mean speed in km/h, or None if the network was empty.
        co2_t: The CO₂ emitted in the period, in tonnes.
        nox_t: The NOx emitted in the period, in tonnes.
    """

    episode: int
    interval_s: float
    vehicles: float
    waiting_to_enter: float
    standing: float
    delayed: float
    speed_kph: float | None
    co2_t: float
    nox_t: float


class Episode(Message, frozen=True, kw_only=True):
    """Sums up one simulation of a user's own SUMO project, from its loading to its close.

    Attributes:
        number: Its number, from 1, in the order of the episodes' first steps.
        seed: SUMO's seed, or None if SUMO drew one.
        begin_s: SUMO's own time at its start, in seconds.
        simulated_s: The seconds simulated, including any that a loaded state made SUMO repeat.
        spent_veh_h: The vehicle-hours on the network, and waiting to enter it.
        delay_veh_h: Those beyond the time at the speed limits.
        co2_t: The CO₂ emitted, in tonnes.
        initial: The vehicles at its start.
        entered: The vehicles that became due, or came with a loaded state.
        left: The vehicles that arrived, or were removed, dropped or replaced by a loaded state.
        held: The vehicles on the network or waiting to enter it at the end.
        added: The vehicles that the script added.
        removed: The vehicles that the script removed.
        discarded: The vehicles that were dropped before they could enter.
        states_loaded: The times that the script loaded a saved state.
        teleports: SUMO's count of teleports.
        collisions: SUMO's count of collisions.
        standing_veh_h: The vehicle-hours at a standstill on the ten edges with the most, by ID.
    """

    number: int
    seed: int | None
    begin_s: float
    simulated_s: float
    spent_veh_h: float
    delay_veh_h: float
    co2_t: float
    initial: int
    entered: int
    left: int
    held: int
    added: int
    removed: int
    discarded: int
    states_loaded: int
    teleports: int
    collisions: int
    standing_veh_h: dict[str, float]


# freeway


class BlockedLanes(Struct, frozen=True):
    """Lanes of the freeway that are blocked at one place.

    Attributes:
        direction: The carriageway's name.
        at_m: The position, in metres from the carriageway's start.
        lanes: The lanes, counted from the left, from 1.
    """

    direction: str
    at_m: float
    lanes: tuple[int, ...]


class RoadForecast(Message, frozen=True):
    """What one more truck would meet and cause, if it drove the whole freeway both ways.

    Attributes:
        from_s: When the first slot begins, in seconds.
        slot_s: The length of a slot, in seconds.
        delay_min: Its own delay in minutes, by slot.
        others_veh_min: The vehicle-minutes that it would add to other drivers' delay, by slot.
    """

    from_s: float
    slot_s: float
    delay_min: list[float]
    others_veh_min: list[float]


class FreewayCommand(Message, frozen=True):
    """The decision of a freeway strategy. It replaces the command before it.

    A meter or a sign that is left out, or set to None, is switched off.

    Attributes:
        meter_rates_vph: Each metered ramp's rate in vehicles an hour, for all its lanes together.
        speed_limits_kph: Each sign's limit, in km/h.
        lane_guidance: The lanes that drivers are guided out of in good time.
        forecast: A forecast to pass on to the truck strategy, which keeps it until the next.
    """

    meter_rates_vph: dict[str, float | None] = {}
    speed_limits_kph: dict[str, float | None] = {}
    lane_guidance: list[BlockedLanes] = []
    forecast: RoadForecast | None = None


# any carrier


class CargoOrder(Message, frozen=True):
    """Asks a terminal to hand over imports and to take returns. Any agent may send it.

    It counts real containers, whatever the `sample`. The terminal answers with `CargoMoved`.

    Attributes:
        quay: The name of the terminal's quay.
        imports: The most imports to take, of those that are ready to leave.
        exports: The exports to bring.
        empties: The empty containers to bring.
        by: How the carrier comes, which decides the outages that stop it.
    """

    quay: str
    imports: int = 0
    exports: int = 0
    empties: int = 0
    by: Literal["water", "rail", "road"] = "water"


class Charge(Message, frozen=True):
    """Puts a sum on the run's bill. Any agent may send it.

    Attributes:
        item: The name of its line in costs.csv.
        usd: The sum, in dollars. A negative one is a credit.
        payer: Who bears it: one of the bill's payers, such as "Cargo owners", or any other name.
    """

    item: str
    usd: float
    payer: str = "Others"


# costs


class CostLine(Struct, frozen=True, gc=False):
    """The cost and the emissions of one item.

    Attributes:
        item: What is priced.
        cost_usd: The cost, in dollars.
        co2_t: The carbon dioxide emitted, in metric tonnes.
        nox_t: The nitrogen oxides emitted, in metric tonnes.
        box_days: The days of waiting by loaded containers that it prices.
        vessel_days: The days of vessels that it prices.
        payer: Who bears it. Only the line of a `Charge` has this.
    """

    item: str
    cost_usd: float
    co2_t: float = 0
    nox_t: float = 0
    box_days: float = 0
    vessel_days: float = 0
    payer: str | UnsetType = UNSET


class CostLines(Message, frozen=True):
    """The costs and emissions that have accrued since the previous such message.

    Attributes:
        lines: One line for each item.
    """

    lines: list[CostLine]
