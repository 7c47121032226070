"""The tables of the freeway. They are long, and the traffic agent has rounded their numbers."""

import math
from collections.abc import Iterator
from typing import Annotated

from agents import messages as m
from quayline.results.csv_files import number_cell, text_cell
from quayline.results.tables.table import Column, ResultRow, ResultTable, StateTime
from scenarios.resolved import ResolvedScenario
from sumo_net.corridor import cut_into_segments

PeriodStart = Annotated[float, Column("The start of the control period.", "s")]
PeriodLength = Annotated[int, Column("The length of the control period.", "s")]


class DetectorRow(ResultRow, frozen=True, kw_only=True):
    station: Annotated[str, Column("The station's name. On I-710, it is the PeMS ID.")]
    time_s: PeriodStart
    interval_s: PeriodLength
    flow_vph: Annotated[float, Column("The flow of all vehicles.", "veh/h")]
    speed_kph: Annotated[float | None, Column("The mean speed; empty if nothing passed.", "km/h")]
    occupancy_pct: Annotated[float, Column("The time for which the loops were covered.", "%")]
    truck_flow_vph: Annotated[float, Column("The flow of trucks, with port trucks.", "veh/h")]
    port_truck_flow_vph: Annotated[float, Column("The flow of port trucks.", "veh/h")]


class DetectorsTable(ResultTable):
    """One row for each detector station and control period, with all lanes together."""

    name = "detectors"
    role = "traffic"
    row = DetectorRow
    reads = (m.DetectorReadings,)
    is_preformatted = True

    def rows(self, message: m.DetectorReadings, time_s: float) -> Iterator[DetectorRow]:
        for station, reading in message.stations.items():
            yield DetectorRow(
                station=text_cell(station),
                time_s=time_s - message.interval_s,
                interval_s=message.interval_s,
                flow_vph=reading.flow_vph,
                speed_kph=reading.speed_kph,
                occupancy_pct=reading.occupancy_pct,
                truck_flow_vph=reading.truck_flow_vph,
                port_truck_flow_vph=reading.port_truck_flow_vph,
            )


class MeterRow(ResultRow, frozen=True, kw_only=True):
    ramp: Annotated[str, Column("The on-ramp's name.")]
    time_s: PeriodStart
    interval_s: PeriodLength
    rate_vph: Annotated[float | None, Column("The meter's rate; empty on steady green.", "veh/h")]
    flow_vph: Annotated[float, Column("The flow past the meter.", "veh/h")]
    demand_vph: Annotated[float, Column("The flow that arrived at the ramp.", "veh/h")]
    queue_veh: Annotated[
        float, Column("The queue, with those that could not get onto the ramp.", "vehicles")
    ]


class MetersTable(ResultTable):
    """One row for each ramp meter and control period, with all the ramp's lanes together."""

    name = "meters"
    role = "traffic"
    row = MeterRow
    reads = (m.DetectorReadings,)
    is_preformatted = True

    def rows(self, message: m.DetectorReadings, time_s: float) -> Iterator[MeterRow]:
        for ramp, reading in message.ramps.items():
            yield MeterRow(
                ramp=text_cell(ramp),
                time_s=time_s - message.interval_s,
                interval_s=message.interval_s,
                rate_vph=None if reading.rate_vph is None else number_cell(reading.rate_vph),
                flow_vph=reading.flow_vph,
                demand_vph=reading.demand_vph,
                queue_veh=reading.queue_veh,
            )


class SignRow(ResultRow, frozen=True):
    sign: Annotated[str, Column("The sign's name.")]
    time_s: PeriodStart
    interval_s: PeriodLength
    limit_kph: Annotated[float | None, Column("The limit shown; empty if it was off.", "km/h")]


class SignsTable(ResultTable):
    """One row for each variable speed limit sign and control period."""

    name = "signs"
    role = "traffic"
    row = SignRow
    reads = (m.DetectorReadings,)
    is_preformatted = True

    def rows(self, message: m.DetectorReadings, time_s: float) -> Iterator[SignRow]:
        from_s = time_s - message.interval_s
        for sign, limit_kph in message.limits_kph.items():
            yield SignRow(text_cell(sign), from_s, message.interval_s, limit_kph)


class RoadRow(ResultRow, frozen=True, kw_only=True):
    direction: Annotated[str, Column("The carriageway's name.")]
    from_m: Annotated[float, Column("The segment's start, along the carriageway.", "m")]
    to_m: Annotated[float, Column("The segment's end.", "m")]
    time_s: StateTime
    vehicles: Annotated[float, Column("All vehicles on the segment.", "vehicles")]
    port_trucks: Annotated[int, Column("The port trucks among them.", "trucks")]
    speed_kph: Annotated[float, Column("Their mean speed.", "km/h")]
    engine: Annotated[str, Column("The engine that simulated the road: `sumo` or `metanet`.")]


class RoadTable(ResultTable):
    """One row for each segment and control period: the road's true state, not a detector's."""

    name = "road"
    role = "traffic"
    row = RoadRow
    reads = (m.RoadState,)
    is_preformatted = True

    def __init__(self, resolved: ResolvedScenario) -> None:
        super().__init__(resolved)
        ways = resolved.corridor.carriageways if resolved.corridor else ()
        self._ends_m = {
            way.name: [(number_cell(s.from_m), number_cell(s.to_m)) for s in cut_into_segments(way)]
            for way in ways
        }

    def rows(self, message: m.RoadState, time_s: float) -> Iterator[RoadRow]:
        for name, way in message.directions.items():
            direction = text_cell(name)
            segments = zip(
                self._ends_m[name], way.vehicles, way.port_trucks, way.speed_kph, strict=True
            )
            for (from_m, to_m), vehicles, port_trucks, speed_kph in segments:
                yield RoadRow(
                    direction=direction,
                    from_m=from_m,
                    to_m=to_m,
                    time_s=time_s,
                    vehicles=vehicles,
                    port_trucks=round(port_trucks),
                    speed_kph=speed_kph,
                    engine=message.engine,
                )


class NetworkRow(ResultRow, frozen=True, kw_only=True):
    episode: Annotated[int, Column("The episode's number, from 1.")]
    time_s: Annotated[float, Column("The period's start. Episodes follow one another.", "s")]
    interval_s: Annotated[float, Column("The period's length.", "s")]
    vehicles: Annotated[float, Column("The mean number on the network.", "vehicles")]
    waiting_to_enter: Annotated[float, Column("The mean number with no room to enter.", "vehicles")]
    standing: Annotated[float, Column("The mean number at a standstill in traffic.", "vehicles")]
    speed_kph: Annotated[float | None, Column("The mean speed; empty with no vehicle.", "km/h")]
    co2_kg: Annotated[float, Column("The CO₂ emitted in the period.", "kg")]


class NetworkTable(ResultTable):
    """One row for each period on a SUMO project that runs as it is."""

    name = "network"
    role = None
    row = NetworkRow
    reads = (m.NetworkState,)

    def rows(self, message: m.NetworkState, time_s: float) -> Iterator[NetworkRow]:
        from_s = time_s - math.ceil(message.interval_s)
        yield NetworkRow.copied_from(message, time_s=from_s, co2_kg=1000 * message.co2_t)


class EpisodeRow(ResultRow, frozen=True, kw_only=True):
    episode: Annotated[int, Column("Its number, from 1, in the order of the first steps.")]
    seed: Annotated[int | None, Column("SUMO's seed; empty if SUMO drew one.")]
    begin_s: Annotated[float, Column("SUMO's own time at the start.", "s")]
    simulated_s: Annotated[float, Column("The time simulated.", "s")]
    spent_veh_h: Annotated[float, Column("The time spent, with waits to enter.", "veh·h")]
    delay_veh_h: Annotated[float, Column("The time beyond that at the speed limits.", "veh·h")]
    co2_t: Annotated[float, Column("The CO₂ emitted.", "t")]
    initial: Annotated[int, Column("The vehicles at the start.")]
    entered: Annotated[int, Column("The vehicles that became due, or came with a state.")]
    left: Annotated[int, Column("The vehicles that arrived, or were taken away.")]
    held: Annotated[int, Column("The vehicles on the network or waiting at the end.")]
    added: Annotated[int, Column("The vehicles that the script added.")]
    removed: Annotated[int, Column("The vehicles that the script removed.")]
    discarded: Annotated[int, Column("The vehicles that were dropped before they could enter.")]
    states_loaded: Annotated[int, Column("The times that the script loaded a state.")]
    teleports: Annotated[int, Column("SUMO's count of teleports.")]
    collisions: Annotated[int, Column("SUMO's count of collisions.")]


class EpisodesTable(ResultTable):
    """One row for each episode on a SUMO project that runs as it is."""

    name = "episodes"
    role = None
    row = EpisodeRow
    reads = (m.Episode,)

    def rows(self, message: m.Episode, time_s: float) -> Iterator[EpisodeRow]:
        yield EpisodeRow.copied_from(message, episode=message.number)
