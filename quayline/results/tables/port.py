"""The tables of the port: its vessels, the bay, the terminals, trucks, costs and days."""

import datetime
from collections.abc import Iterable, Iterator
from typing import Annotated, Any, get_args

from msgspec.structs import replace

from agents import messages as m
from agents.costs.rates import payer_of
from agents.messages import LandLimit, QuayLimit
from broker.journal import Tallies
from quayline.results.csv_files import number_cell, text_cell
from quayline.results.spells import DayBook, PortDay, root_causes
from quayline.results.tables.table import Column, ResultRow, ResultTable, StateTime
from scenarios.resolved import ResolvedScenario
from scenarios.shipping import shipping

_OF_A_STAY = ("length_m", "quay", "position_m", "start_h", "end_h")


class VesselRow(ResultRow, frozen=True, kw_only=True):
    vessel: Annotated[str, Column("The vessel's name.")]
    status: Annotated[
        str, Column("At the end: `expected`, `at anchor`, `at berth`, `departed` or `diverted`.")
    ]
    length_m: Annotated[float, Column("Its length.", "m")]
    home_quay: Annotated[str, Column("The quay that it usually calls at, if it has one.")]
    arrival_h: Annotated[float, Column("When it arrived, or was last expected to.", "h")]
    quay: Annotated[str | None, Column("The quay of its berth.")] = None
    position_m: Annotated[float | None, Column("Its place, from the quay's start.", "m")] = None
    start_h: Annotated[float | None, Column("When its stay begins.", "h")] = None
    end_h: Annotated[
        float | None, Column("When its stay ends; an estimate until it has departed.", "h")
    ] = None
    diverted_to: Annotated[str | None, Column("The port that it was diverted to.")] = None


class VesselsTable(ResultTable):
    """One row for each vessel, in order of arrival.

    A vessel that has not moored has the berth and the times of the last berth plan. A diverted
    vessel has the times of its stay at the other port.
    """

    name = "vessels"
    role = "terminal"
    row = VesselRow
    reads = (m.VesselCall, m.VesselDelay, m.Diversion, m.Schedule, m.TerminalState)

    def __init__(self, resolved: ResolvedScenario) -> None:
        super().__init__(resolved)
        self._rows: dict[str, VesselRow] = {}
        self._handling_h: dict[str, float] = {}
        self._schedule: list[m.Berthing] = []
        self._anchored: set[str] = set()
        self._stays: dict[str, m.Stay] = {}  # each vessel's last
        for moored in shipping(resolved).moored:
            self._add_call(moored.vessel)

    def rows(self, message: object, time_s: float) -> Iterable[VesselRow]:
        match message:
            case m.VesselCall(vessel):
                self._add_call(vessel)
            case m.VesselDelay(name, arrival_h):
                self._update(name, arrival_h=arrival_h)
            case m.Diversion(name, port, start_h=start_h, end_h=end_h):
                self._update(
                    name, status="diverted", diverted_to=port, start_h=start_h, end_h=end_h
                )
            case m.Schedule(berthings):
                self._schedule = berthings
            case m.TerminalState():
                self._follow_terminal(message)
        return ()

    def last_rows(self) -> list[VesselRow]:
        for name in self._stays.keys() & self._rows.keys():
            stay = self._stays[name]
            status = "departed" if stay.departed else "at berth"
            self._update(name, status=status, **{key: getattr(stay, key) for key in _OF_A_STAY})
        for planned in self._schedule:
            if self._rows[planned.vessel].status in ("expected", "at anchor"):
                self._update(
                    planned.vessel,
                    quay=planned.quay,
                    position_m=planned.position_m,
                    start_h=planned.start_h,
                    end_h=planned.start_h + self._handling_h[planned.vessel],
                )
        return sorted(self._rows.values(), key=lambda row: row.arrival_h)

    def _add_call(self, vessel: m.Vessel) -> None:
        self._handling_h[vessel.name] = vessel.handling_h
        self._rows[vessel.name] = VesselRow(
            vessel=vessel.name,
            status="expected",
            length_m=vessel.length_m,
            home_quay=vessel.home_quay,
            arrival_h=vessel.arrival_h,
        )

    def _follow_terminal(self, state: m.TerminalState) -> None:
        for name in state.anchored:
            if name not in self._anchored:
                self._anchored.add(name)
                self._update(name, status="at anchor")
        for stay in state.stays:
            self._stays[stay.vessel] = stay

    def _update(self, vessel: str, **changes: object) -> None:
        self._rows[vessel] = replace(self._rows[vessel], **changes)


class BayRow(ResultRow, frozen=True, kw_only=True):
    time_s: StateTime
    vessels_at_anchor: Annotated[int, Column("Vessels that wait for a berth.", "vessels")]
    vessels_at_berth: Annotated[int, Column("Vessels that are moored.", "vessels")]
    boxes_at_anchor: Annotated[int, Column("Imports aboard the waiting vessels.", "containers")]
    boxes_at_berth: Annotated[int, Column("Imports still aboard the moored ones.", "containers")]


class BayTable(ResultTable):
    """One row for each step of the terminal, with the vessels of the whole port."""

    name = "bay"
    role = "terminal"
    row = BayRow
    reads = (m.TerminalState,)
    is_preformatted = True

    def rows(self, message: m.TerminalState, time_s: float) -> Iterator[BayRow]:
        yield BayRow(
            time_s=time_s,
            vessels_at_anchor=len(message.anchored),
            vessels_at_berth=sum(not stay.departed for stay in message.stays),
            boxes_at_anchor=message.boxes_at_anchor,
            boxes_at_berth=message.boxes_at_berth,
        )


class TerminalRow(ResultRow, frozen=True, kw_only=True):
    quay: Annotated[str, Column("The quay's name.")]
    time_s: StateTime
    yard_boxes: Annotated[int, Column("Imports, exports and empties in the yard.", "containers")]
    yard_fill: Annotated[float, Column("The share of the yard's capacity in use.", "0 to 1")]
    ready_boxes: Annotated[
        int, Column("Imports that wait only for a truck or train.", "containers")
    ]
    gate_queue: Annotated[int, Column("Trucks in the queue at the gate.", "trucks")]
    trucks_inside: Annotated[int, Column("Trucks inside the terminal.", "trucks")]
    crane_moves: Annotated[int, Column("Moves on and off vessels in this step.", "containers")]
    gate_moves: Annotated[int, Column("Moves in and out by truck in this step.", "containers")]
    rail_moves: Annotated[int, Column("Moves on and off trains in this step.", "containers")]
    export_boxes: Annotated[int, Column("Exports in the yard.", "containers")]
    empty_boxes: Annotated[int, Column("Empties in the yard.", "containers")]


class TerminalsTable(ResultTable):
    """One row for each quay and step of the terminal, with the quay's yard and gate."""

    name = "terminals"
    role = "terminal"
    row = TerminalRow
    reads = (m.TerminalState,)
    is_preformatted = True

    def rows(self, message: m.TerminalState, time_s: float) -> Iterator[TerminalRow]:
        for name, quay in message.quays.items():
            fill = number_cell(quay.yard_fill)
            yield TerminalRow.copied_from(quay, quay=text_cell(name), time_s=time_s, yard_fill=fill)


class FleetRow(ResultRow, frozen=True, kw_only=True):
    time_s: StateTime
    idle: Annotated[int, Column("Trucks with no job.", "trucks")]
    to_port: Annotated[int, Column("Trucks on their way to a terminal.", "trucks")]
    at_terminal: Annotated[int, Column("Trucks in a gate's queue, or inside.", "trucks")]
    from_port: Annotated[int, Column("Trucks on their way to a customer, or there.", "trucks")]
    on_freeway: Annotated[
        int, Column("Of `to_port` and `from_port`, those on the simulated freeway.", "trucks")
    ]
    at_customer: Annotated[int, Column("Of `from_port`, those at a customer.", "trucks")]
    waiting_exports: Annotated[
        int, Column("Exports with no truck yet, loaded or in need of an empty.", "containers")
    ]
    waiting_empties: Annotated[
        int, Column("Empties that wait for a truck back to a terminal.", "containers")
    ]
    jobs_left: Annotated[
        int, Column("Gate moves that the containers outside the terminals still need.", "moves")
    ]
    miles: Annotated[float, Column("The length of the trips begun since the row before.", "miles")]
    waiting_imports: Annotated[
        int, Column("Imports that are cleared for a truck and have none yet.", "containers")
    ]
    limit: Annotated[
        str | None, Column("What held them: `customers`, `chassis`, `trucks`, `gates` or nothing.")
    ]
    waiting_to_unload: Annotated[
        int, Column("Imports at customers that wait to be unloaded.", "containers")
    ]
    chassis_in_use: Annotated[
        int, Column("Chassis behind a truck or under a container.", "chassis")
    ]
    turned_away: Annotated[
        int, Column("Trucks that gave up or were refused since the row before.", "trucks")
    ]


class FleetTable(ResultTable):
    """One row for each step of the terminal, with the state of the drayage fleet."""

    name = "fleet"
    role = "trucks"
    row = FleetRow
    reads = (m.FleetState,)
    is_preformatted = True

    def rows(self, message: m.FleetState, time_s: float) -> Iterator[FleetRow]:
        yield FleetRow.copied_from(message, time_s=time_s, miles=number_cell(message.miles))


class TruckTripRow(ResultRow, frozen=True, kw_only=True):
    trip: Annotated[int, Column("The trip's number.")]
    truck: Annotated[int, Column("The truck's number.")]
    entry: Annotated[str, Column("Where it joins the freeway.")]
    exit: Annotated[str, Column("Where it leaves the freeway.")]
    dispatched_s: Annotated[float, Column("When the truck set off for the entry.", "s")]
    depart_s: Annotated[int, Column("When it was due at the entry.", "s")]
    arrived_s: Annotated[
        float | None, Column("When it reached the exit; empty if it had not.", "s")
    ]
    weight: Annotated[
        float, Column("The real trips that it stands for; 1 unless sampled.", "trips")
    ]


class TruckTripsTable(ResultTable):
    """One row for each trip of a port truck on the simulated freeway. Unfinished ones come last."""

    name = "truck_trips"
    role = "trucks"
    row = TruckTripRow
    reads = (m.TruckTrips, m.TripsEnded)
    is_preformatted = True

    def __init__(self, resolved: ResolvedScenario) -> None:
        super().__init__(resolved)
        # Each trip by its number, with its time of dispatch and its weight
        self._under_way: dict[int, tuple[m.Trip, float, float]] = {}

    def rows(self, message: m.TruckTrips | m.TripsEnded, time_s: float) -> Iterable[TruckTripRow]:
        if isinstance(message, m.TripsEnded):
            return (self._close(number, at_s) for number, at_s in message.ended_s.items())
        weight = number_cell(message.weight)
        for trip in message.trips:
            self._under_way[trip.number] = (trip, time_s, weight)
        return ()

    def last_rows(self) -> list[TruckTripRow]:
        return [self._close(number, None) for number in list(self._under_way)]

    def _close(self, number: int, arrived_s: float | None) -> TruckTripRow:
        trip, dispatched_s, weight = self._under_way.pop(number)
        return TruckTripRow(
            trip=number,
            truck=trip.truck,
            entry=text_cell(trip.entry),
            exit=text_cell(trip.exit),
            dispatched_s=dispatched_s,
            depart_s=trip.depart_s,
            arrived_s=arrived_s,
            weight=weight,
        )


class CargoRow(ResultRow, frozen=True, kw_only=True):
    time_s: Annotated[float, Column("When the order was served.", "s")]
    carrier: Annotated[str, Column("The role that sent it.")]
    quay: Annotated[str, Column("The quay's name.")]
    imports: Annotated[int, Column("Imports that left with the carrier.", "containers")]
    exports: Annotated[int, Column("Exports that it brought.", "containers")]
    empties: Annotated[int, Column("Empties that it brought.", "containers")]
    limit: Annotated[
        str | None, Column("Why it got less: `cargo`, `room`, `handling`, `outage` or nothing.")
    ]


class CargoTable(ResultTable):
    """One row for each order of a carrier, such as a barge."""

    name = "cargo"
    role = None
    row = CargoRow
    reads = (m.CargoMoved,)

    def rows(self, message: m.CargoMoved, time_s: float) -> Iterator[CargoRow]:
        yield CargoRow.copied_from(message, time_s=time_s)


class CostRow(ResultRow, frozen=True, kw_only=True):
    item: Annotated[str, Column("The [cost item](#cost-items).")]
    time_s: Annotated[float, Column("The end of the cost period.", "s")]
    cost_usd: Annotated[float, Column("What the item cost in the period.", "$")]
    co2_t: Annotated[float, Column("The CO₂ that it emitted.", "t")]
    nox_t: Annotated[float, Column("The NOx that it emitted.", "t")]
    payer: Annotated[str, Column("Who bears the cost first. Older run folders lack this column.")]


class CostsTable(ResultTable):
    """One row for each cost item and cost period."""

    name = "costs"
    role = "costs"
    row = CostRow
    reads = (m.CostLines,)

    def rows(self, message: m.CostLines, time_s: float) -> Iterator[CostRow]:
        for line in message.lines:
            yield CostRow.copied_from(line, time_s=time_s, payer=payer_of(line))


_LEVELS = (
    *("vessels_waiting", "vessels_at_berth", "yard_fill"),
    *("imports_in_yards", "exports_in_yards", "empties_in_yards"),
    *("imports_waiting_for_truck", "imports_at_customers", "chassis_in_use"),
    *("waiting_for_vessel", "waiting_for_carrier"),
)
_TOTALS = (
    *("arrivals", "departures", "imports_arrived", "crane_moves", "gate_moves", "rail_moves"),
    *("imports_by_truck", "imports_by_rail", "trucks_turned_away", "gang_h", "extra_gang_h"),
    *("imports_by_carrier", "transshipped"),
)


def _lost(why: str) -> Column:
    return Column(f"Time that vessels lost {why}.", "vessel-hours")


def _held(why: str) -> Column:
    return Column(f"Mean of the imports that waited while {why}.", "containers")


class DayRow(ResultRow, frozen=True, kw_only=True):
    day: Annotated[int, Column("The day's number, from 1.")]
    date: Annotated[str | None, Column("Its date; empty if the run has no `start_date`.")]
    hours: Annotated[float, Column("The part of it that was run.", "h")]
    vessels_waiting: Annotated[float, Column("Mean of the vessels at anchor.", "vessels")]
    vessels_at_berth: Annotated[float, Column("Mean of the moored vessels.", "vessels")]
    arrivals: Annotated[int, Column("Vessels that reached the port.", "vessels")]
    departures: Annotated[int, Column("Vessels that left a berth.", "vessels")]
    days_at_berth: Annotated[float | None, Column("Mean stay of those that left.", "days")]
    imports_arrived: Annotated[int, Column("Imports aboard the arrivals.", "containers")]
    crane_moves: Annotated[int, Column("Moves on and off vessels.", "containers")]
    gate_moves: Annotated[int, Column("Moves in and out by truck.", "containers")]
    rail_moves: Annotated[int, Column("Moves on and off trains.", "containers")]
    gang_h: Annotated[float, Column("Time that gangs worked.", "h")]
    extra_gang_h: Annotated[float, Column("Of that, the extra gangs' time.", "h")]
    yard_fill: Annotated[float, Column("Mean share of all yards' capacity in use.", "0 to 1")]
    imports_in_yards: Annotated[float, Column("Mean of the imports there.", "containers")]
    exports_in_yards: Annotated[float, Column("Mean of the exports there.", "containers")]
    empties_in_yards: Annotated[float, Column("Mean of the empties there.", "containers")]
    imports_by_truck: Annotated[int, Column("Imports that left by truck.", "containers")]
    truck_dwell_days: Annotated[float | None, Column("Their mean time in a yard.", "days")]
    imports_by_rail: Annotated[int, Column("Imports that left by train.", "containers")]
    rail_dwell_days: Annotated[float | None, Column("Their mean time in a yard.", "days")]
    imports_waiting_for_truck: Annotated[
        float, Column("Mean of the imports that are cleared and have no truck.", "containers")
    ]
    imports_at_customers: Annotated[
        float, Column("Mean of the imports that wait there to be unloaded.", "containers")
    ]
    chassis_in_use: Annotated[float, Column("Mean of the chassis in use.", "chassis")]
    trucks_turned_away: Annotated[int, Column("Trucks that gave up or were refused.", "trucks")]
    lost_closure_h: Annotated[float, _lost("to a closed quay")]
    lost_channel_h: Annotated[float, _lost("to a closed channel")]
    lost_cranes_h: Annotated[float, _lost("for want of cranes")]
    lost_gangs_h: Annotated[float, _lost("for want of gangs")]
    lost_capacity_loss_h: Annotated[float, _lost("to a `capacity_loss`")]
    lost_yard_h: Annotated[float, _lost("to a yard dense with imports")]
    lost_empties_h: Annotated[float, _lost("to a yard dense with empties")]
    lost_berths_h: Annotated[float, _lost("at anchor, for want of a berth")]
    lost_strike_h: Annotated[float, _lost("to a strike")]
    lost_slowdown_h: Annotated[float, _lost("to a slowdown")]
    held_by_customers: Annotated[float, _held("customers took no more")]
    held_by_chassis: Annotated[float, _held("no chassis was free")]
    held_by_trucks: Annotated[float, _held("no truck was free")]
    held_by_gates: Annotated[float, _held("gates were slow, booked up or disrupted")]
    held_by_freeway: Annotated[float, _held("trucks were held up by the freeway")]
    limited_by: Annotated[
        str | None, Column("The [root cause](run-folder.md#what-limited-the-port); empty if none.")
    ]
    lost_tide_h: Annotated[float, _lost("waiting for a tidal window")]
    imports_by_carrier: Annotated[int, Column("Imports that left with a carrier.", "containers")]
    waiting_for_carrier: Annotated[float, Column("Mean of those kept for one.", "containers")]
    transshipped: Annotated[int, Column("Containers loaded onto another vessel.", "containers")]
    waiting_for_vessel: Annotated[float, Column("Mean of those in the yards.", "containers")]


class DaysTable(ResultTable):
    """One row for each day of a port, from midnight to midnight. Means are weighted by time."""

    name = "days"
    role = "terminal"
    row = DayRow
    reads = DayBook.reads

    def __init__(self, resolved: ResolvedScenario) -> None:
        super().__init__(resolved)
        self.book = DayBook(resolved.scenario)

    def rows(self, message: object, time_s: float) -> Iterable[DayRow]:
        self.book.hear(message, time_s)
        return ()

    def count(self, tallies: Tallies) -> None:
        self.book.count(tallies)

    def last_rows(self) -> Iterator[DayRow]:
        days, start = self.book.days(), self.resolved.scenario.start_date
        for number, (day, cause) in enumerate(zip(days, root_causes(days), strict=True)):
            yield DayRow(
                day=number + 1,
                date=str(start + datetime.timedelta(number)) if start else None,
                limited_by=cause,
                **_amounts(day),
            )


def _amounts(day: PortDay) -> dict[str, Any]:
    return {
        "hours": day.hours,
        "days_at_berth": day.ratio("berth_days", "departures"),
        "truck_dwell_days": day.ratio("truck_days", "imports_by_truck"),
        "rail_dwell_days": day.ratio("rail_days", "imports_by_rail"),
        **{name: day.mean(name) for name in _LEVELS},
        **{name: day.totals[name] for name in _TOTALS},
        **{f"lost_{cause}_h": day.lost_h[cause] for cause in get_args(QuayLimit)},
        **{f"held_by_{cause}": day.held_h[cause] / day.hours for cause in get_args(LandLimit)},
    }
