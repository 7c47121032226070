"""The items of the bill, who pays each, and what things cost and emit.

The cost analyser is also told of the time after the run, which no planner knows.
"""

from enum import Enum, StrEnum
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct, field

from agents.keys import MID_RUN, Amount, KeyFaults, Share
from agents.messages import CostLine, Vessel
from agents.outages import Outage
from agents.shifts import OpenSpan
from agents.terminal_rules import Labour, Quay, Terminal
from broker.units import H_PER_DAY


class Payer(StrEnum):
    """The party that bears a cost first. What it passes on in its prices is not modelled."""

    SHIPPING_LINES = "Shipping lines"
    TERMINALS = "Terminals"
    TRUCKERS = "Truckers"
    OTHER_DRIVERS = "Other drivers"
    CARGO_OWNERS = "Cargo owners"
    OTHERS = "Others"


class CostItem(Enum):
    """An item of the bill.

    Attributes:
        label: Its name in `CostLine.item`. Journals store it, so a released label must not change.
        payer: The party that bears it.
        is_backlog: Whether it prices what is left to do at the end of the run.
    """

    VESSELS_AT_ANCHOR = "Vessels at anchor", Payer.SHIPPING_LINES
    VESSELS_AT_BERTH = "Vessels at berth", Payer.SHIPPING_LINES
    VESSELS_DIVERTED = "Vessels diverted", Payer.SHIPPING_LINES
    VESSELS_MISSED = "Vessels late or cancelled", Payer.SHIPPING_LINES
    GUEST_CALLS = "Guest calls", Payer.SHIPPING_LINES
    TERMINAL_WORK = "Terminal work", Payer.TERMINALS
    EXTRA_GANGS = "Extra gangs", Payer.TERMINALS
    CARGO_DELAY = "Cargo delay", Payer.CARGO_OWNERS
    CARGO_LOST = "Cargo lost", Payer.CARGO_OWNERS
    DIVERSION = "Diversion", Payer.CARGO_OWNERS
    TRUCK_HOURS = "Truck hours", Payer.TRUCKERS
    TRUCK_MILES = "Truck miles", Payer.TRUCKERS
    TRUCKS_HELD = "Trucks held", Payer.TRUCKERS
    TRUCKS_ELSEWHERE = "Trucks elsewhere", Payer.TRUCKERS
    CHASSIS = "Chassis", Payer.TRUCKERS
    FREEWAY_TRAFFIC = "Freeway traffic", Payer.OTHER_DRIVERS
    DETOURS = "Detours", Payer.OTHER_DRIVERS
    TRIPS_POSTPONED = "Trips postponed", Payer.OTHER_DRIVERS
    TRIPS_FORGONE = "Trips forgone", Payer.OTHER_DRIVERS
    SLOW_STEAMING = "Fuel saved by slow steaming", Payer.SHIPPING_LINES
    MEASURES_OF_LINES = "Measures: shipping lines", Payer.SHIPPING_LINES
    MEASURES_OF_TERMINALS = "Measures: terminals", Payer.TERMINALS
    MEASURES_OF_TRUCKERS = "Measures: truckers", Payer.TRUCKERS
    MEASURES_OF_DRIVERS = "Measures: other drivers", Payer.OTHER_DRIVERS
    MEASURES_OF_OWNERS = "Measures: cargo owners", Payer.CARGO_OWNERS
    MEASURES_OF_OTHERS = "Measures: others", Payer.OTHERS
    BACKLOG_VESSELS = "Backlog: vessels", Payer.SHIPPING_LINES, True
    BACKLOG_TERMINAL_WORK = "Backlog: terminal work", Payer.TERMINALS, True
    BACKLOG_CARGO_DELAY = "Backlog: cargo delay", Payer.CARGO_OWNERS, True
    BACKLOG_DIVERSION = "Backlog: diversion", Payer.CARGO_OWNERS, True
    BACKLOG_TRUCK_WORK = "Backlog: truck work", Payer.TRUCKERS, True

    def __init__(self, label: str, payer: Payer, is_backlog: bool = False) -> None:
        self.label = label
        self.payer = payer
        self.is_backlog = is_backlog

    def line(self, cost_usd: float, co2_t: float = 0, nox_t: float = 0) -> CostLine:
        return CostLine(self.label, cost_usd, co2_t, nox_t)

    @classmethod
    def for_measures(cls, payer: Payer) -> "CostItem":
        """Return the item for the price of the measures that this party pays for."""
        return next(i for i in cls if i.payer == payer and i.name.startswith("MEASURES"))


_PAYERS = {item.label: item.payer for item in CostItem}


def payer_of(line: CostLine) -> str:
    """Return who pays a line. `Others` pay an item that a user's agent adds with no payer."""
    return line.payer or _PAYERS.get(line.item, Payer.OTHERS).value


def payer_named(name: str) -> str:
    """Return the payer that a user's text means, which is the text itself if it is none of ours."""
    plain = name.strip().replace("_", " ").casefold()
    return next((own.value for own in Payer if own.casefold() == plain), name.strip())


CARGO_USD_PER_BOX_DAY = 53
CARGO_RATE_SOURCE = (
    "containerised cargo is worth about $54,000 a TEU (Port Economics, Management and Policy), at "
    "1.8 TEU a container and an assumed 20% a year"
)
LONGEST_H = 180 * H_PER_DAY  # after the end: how far the backlog is followed
Rate = Annotated[Amount, MID_RUN]
Curve = Annotated[tuple[tuple[Amount, Amount], ...], Meta(min_length=2), MID_RUN]
CURVES = ("car_co2_curve", "truck_co2_curve", "car_nox_curve", "truck_nox_curve")
_TRUCK_CO2 = ((0, 36.8), (10, 46.4), (30, 71.4), (60, 103.0), (90, 105.0), (120, 97.5))
_TRUCK_NOX = ((0, 23.5), (10, 16.3), (30, 16.4), (60, 19.5), (90, 20.8), (120, 20.9))


class LandFacts(Struct, frozen=True, kw_only=True):
    """How containers leave the yards and come back. A limit that the scenario lacks is infinite."""

    shifts: list[OpenSpan]
    truck_dwell_h: float
    rail_dwell_h: float
    customer_h: float  # to empty an import
    export_share: float  # of what vessels load, and of what trains bring back
    return_share: float
    fleet: float
    tour_h: float  # one truck's round trip, with no queue
    tour_miles: float
    driving_h: float  # of a tour
    longest_queue_h: float  # at a gate, that the dispatchers are known beforehand to allow
    double_share: float  # of visits
    reuse_share: float  # of exports
    unload_per_h: float  # as a mean over the week
    most_to_unload: float
    chassis: float
    parked_share: float
    transship_share: float = 0
    onward_share: float = 0  # of a vessel's load, the most that comes from other vessels


class PortElsewhere(Struct, frozen=True, kw_only=True):
    """Another port that vessels can go to after the run."""

    name: str
    sail_h: float
    usd_per_box: float
    boxes_per_h: float  # that it has room for
    has_room_h: float  # from when, as its own outages go
    takes_until_h: float  # vessels that are due later have no reason to go there


class OperatingHabits(Struct):
    """How the port has been run so far. The projection goes by this and not by the strategies'
    names, so that a user's own strategy is priced as a built-in one is."""

    shares_quays: bool = False  # some vessel has been assigned to a quay other than its home
    longest_queue_h: float = 0  # at any gate
    booked_until_h: dict[str, float] = {}  # by other port, with the cargo that was sent there
    # By quay, the imports an hour that carriers have lately taken, and the returns brought.
    carried_per_h: dict[str, tuple[float, float]] = field(default_factory=dict, name="+carried")


class MissedCall(Struct, frozen=True):
    """A usual call that a disruption delays or cancels. It is priced when it was due."""

    vessel: Vessel
    due_ms: int  # or the run's last moment, if that is earlier
    delay_h: float | None  # None if it never comes
    leaves_run: bool  # whether it was due within the run, and does not come within it


class AfterTheRun(Struct, frozen=True, kw_only=True):
    """The port's capacities, and the calls and outages that a longer run would have met.

    Each list of calls is in the order of arrival, and has the true times of arrival.
    """

    terminal: Terminal
    labour: Labour
    quays: dict[str, Quay]
    exports_per_h: dict[str, float]  # by quay: those booked to come by truck, as a weekly mean
    land: LandFacts
    outages: list[Outage]  # those that are on at the end, with their true ends
    disrupted_until_h: float
    usual_calls: list[Vessel]  # with no disruption, from the end on
    typical_calls: list[Vessel]  # the first of the run, on which capacity is measured
    calls: list[Vessel] | None = None  # from the end on, if disruptions add or delay any
    missed: list[MissedCall] = []
    other_ports: list[PortElsewhere] = []  # none, if the region's strategy is `none`
    vessel_usd_per_day: float = 0
    cargo_usd_per_box_day: float = 0
    habits: OperatingHabits = field(default_factory=OperatingHabits)


class Rates(Struct, frozen=True):
    """The scenario's [costs]. benchmarks/engines.py fits the default curves to SUMO."""

    period_s: Annotated[int, Meta(ge=1, le=86_400)] = 300
    """The time between cost lines."""
    vessel_usd_per_day: Rate = 50_000
    """A vessel at anchor, at berth or diverted."""
    crane_move_usd: Rate = 150
    """A container that is lifted on or off."""
    gate_move_usd: Rate = 25
    """A container that passes a gate."""
    transfer_usd: Rate = 100
    """An export that is loaded at another quay than its own."""
    guest_call_usd: Rate = 0
    """A call at another quay than its home."""
    extra_gang_usd_per_h: Rate = 0
    """An extra gang, on top of what its moves cost."""
    chassis_usd_per_day: Rate = 0
    """A chassis in use."""
    cargo_usd_per_box_day: Rate = CARGO_USD_PER_BOX_DAY
    """A loaded container that waits. The region's strategies use this rate too."""
    lost_usd_per_box: Rate = 1000
    """An import on a cancelled call, on top of the usual work of bringing it some other way."""
    revenue_usd_per_move: Rate = 300
    """What the port earns for a crane move. It is a payment, and so no part of the cost."""
    dues_usd_per_call: Rate = 30_000
    """What the port earns for a call, apart from its moves."""
    empty_usd_per_box_day: Rate = 20
    """An empty container that waits."""
    truck_usd_per_h: Rate = 60
    """A port truck that is not idle."""
    held_truck_usd_per_h: Rate = 30
    """A port truck that has work, and that its dispatcher holds back."""
    truck_usd_per_mile: Rate = 1
    """A port truck's running cost."""
    truck_job_usd: Rate = 210
    """One gate move's trucking, at other ports and after the run. If this port's own trips cost
    more, their price counts instead."""
    inland_mph: Annotated[Annotated[float, Meta(ge=1, le=100)] | None, MID_RUN] = None
    """The speed on a diverted container's longer way inland. By default that time is not priced."""
    inland_h_per_day: Annotated[float, Meta(ge=1, le=24), MID_RUN] = 11
    """The hours of driving in a day on that way, after 49 CFR 395.3."""
    driver_delay_usd_per_h: Rate = 25
    """Other drivers' time beyond that at the posted speed."""
    postponed_trip_usd_per_h: Rate = 10
    """The time by which another driver puts off a trip."""
    forgone_trip_usd: Rate = 50
    """A trip that another driver gives up, or makes without the car."""
    backlog_spare_share: Annotated[float, Meta(ge=0.01, le=1), MID_RUN] = 0.25
    """The share of capacity that works off a queue which outlasts the projection."""
    anchored_co2_t_per_h: Rate = 1.1
    """A vessel's CO₂ at anchor."""
    moored_co2_t_per_h: Rate = 0.4
    """A vessel's CO₂ at berth."""
    sailing_co2_t_per_h: Rate = 15
    """A vessel's CO₂ under way."""
    anchored_nox_kg_per_h: Rate = 18
    """A vessel's NOx at anchor."""
    moored_nox_kg_per_h: Rate = 6.5
    """A vessel's NOx at berth."""
    sailing_nox_kg_per_h: Rate = 400
    """A vessel's NOx under way."""
    slow_steaming_share: Annotated[Share, MID_RUN] = 0
    """The share of the vessels that agree a berth time while at sea."""
    slow_steaming_h: Annotated[float, Meta(gt=0, le=720), MID_RUN] = 72
    """How long before their arrival they do so."""
    slowest_share: Annotated[float, Meta(ge=0.1, le=1), MID_RUN] = 0.7
    """Their lowest speed, as a share of the usual one."""
    sailing_fuel_usd_per_h: Rate = 2900
    """The fuel under way: 4.8 t, which make the 15 t of CO₂, at $600."""
    crane_move_co2_kg: Rate = 15
    """The CO₂ of a crane move, with the yard's machines."""
    crane_move_nox_g: Rate = 25
    """The NOx of a crane move, with the yard's machines."""
    inland_co2_g_per_ton_mile: Rate = 60
    """The CO₂ of diverted cargo's extra miles."""
    inland_nox_g_per_ton_mile: Rate = 0.3
    """The NOx of diverted cargo's extra miles."""
    truck_idle_co2_kg_per_h: Rate = 6
    """A truck's CO₂ at a terminal."""
    truck_idle_nox_g_per_h: Rate = 25
    """A truck's NOx at a terminal."""
    street_kph: Annotated[float, Meta(ge=0, le=130), MID_RUN] = 40
    """The speed at which trucks off the freeway emit."""
    car_co2_curve: Curve = ((0, 6.15), (10, 5.39), (30, 7.94), (60, 12.0), (90, 17.5), (120, 20.2))
    """Points of km/h, and kg of CO₂ in an hour of one car."""
    car_nox_curve: Curve = ((0, 2.53), (10, 1.79), (30, 2.75), (60, 4.55), (90, 7.24), (120, 8.56))
    """Points of km/h, and g of NOx in an hour of one car."""
    truck_co2_curve: Curve = _TRUCK_CO2
    """Points of km/h, and kg of CO₂ in an hour of one truck."""
    truck_nox_curve: Curve = _TRUCK_NOX
    """Points of km/h, and g of NOx in an hour of one truck."""

    def revenue_usd(self, calls: int, moves: float) -> float:
        return calls * self.dues_usd_per_call + moves * self.revenue_usd_per_move

    def faults(self) -> KeyFaults:
        for name in CURVES:
            if any(a[0] >= b[0] for a, b in pairwise(getattr(self, name))):
                yield name, "its speeds must rise from point to point."


class MeasurePrice(Struct, frozen=True):
    """What a measure that is in force between two times of the run's clock costs."""

    from_ms: int
    to_ms: int
    setup_usd: float
    usd_per_day: float
    payer: Payer


class CostsSettings(Struct, frozen=True):
    rates: Rates
    truck_share: float = 0  # of imports; 0 in a run without trucks
    outlook: AfterTheRun | None = None  # in a run with a terminal
    measures: tuple[MeasurePrice, ...] = ()
