"""Turns what SUMO saw on one carriageway into the messages' terms."""

from agents.messages import CarriagewayState, RampReading, StationReading
from agents.traffic.settings import Traffic
from agents.traffic.signals import storage_veh
from sumo_net.corridor import Ramp
from sumo_net.detectors import LOOP_M, Passing
from sumo_net.files import CAR, PORT_TRUCK
from sumo_net.network import Network
from sumo_net.simulation import Snapshot

CRAWL_KPH = 5  # a standing queue still moves; this keeps travel times finite
FREE_RAMP_KPH = 60  # slower than this on a ramp counts as delay


def station_reading(passing: Passing, rules: Traffic) -> StationReading:
    kinds = [vehicle[0] for vehicle in passing.vehicles]
    trucks, per_h = len(kinds) - kinds.count(CAR), 3600 / rules.period_s
    truck_share = trucks / len(kinds) if kinds else 0
    mean_length_m = truck_share * rules.truck.length_m + (1 - truck_share) * rules.car.length_m
    return StationReading(
        flow_vph=len(kinds) * per_h,
        speed_kph=None if passing.speed_kph is None else round(passing.speed_kph, 1),
        occupancy_pct=round(passing.occupancy_pct, 2),
        density_vpkmpl=round(10 * passing.occupancy_pct / (mean_length_m + LOOP_M), 2),
        truck_flow_vph=trucks * per_h,
        port_truck_flow_vph=kinds.count(PORT_TRUCK) * per_h,
    )


def ramp_reading(
    ramp: Ramp, seen: Snapshot, rules: Traffic, rate_vph: float | None, queue_before_veh: float
) -> RampReading:
    per_h = 3600 / rules.period_s
    queue_veh = float(seen.ramps[ramp.name][0].vehicles + seen.waiting[ramp.name])
    passed = len(seen.passed["passage", ramp.name].vehicles)
    return RampReading(
        rate_vph=rate_vph,
        min_rate_vph=float(rules.min_rate_vphpl * ramp.lanes),
        max_rate_vph=float(rules.max_rate_vphpl * ramp.lanes),
        flow_vph=passed * per_h,
        demand_vph=max(0.0, passed + queue_veh - queue_before_veh) * per_h,
        queue_veh=queue_veh,
        storage_veh=storage_veh(ramp),
        merge=station_reading(seen.passed["merge", ramp.name], rules),
    )


def carriageway_state(network: Network, seen: Snapshot) -> CarriagewayState:
    on_ramps = [load for loads in seen.ramps.values() for load in loads]
    delayed = sum(load.vehicles * max(0.0, 1 - load.speed_kph / FREE_RAMP_KPH) for load in on_ramps)
    return CarriagewayState(
        vehicles=[load.vehicles for load in seen.segments],
        trucks=[load.trucks for load in seen.segments],
        port_trucks=[load.port_trucks for load in seen.segments],
        speed_kph=[round(load.speed_kph, 1) for load in seen.segments],
        posted_kph=[segment.speed_kph for segment in network.segments],
        ramp_vehicles=sum(load.vehicles for load in on_ramps),
        ramp_delayed=round(delayed, 2),
        waiting_to_enter=sum(seen.waiting.values()),
    )


def truck_minutes(network: Network, seen: Snapshot, rules: Traffic) -> dict[str, float]:
    reached_min = [0.0]
    for segment, load in zip(network.segments, seen.segments, strict=True):
        wished_kph = min(rules.truck.top_speed_kph, segment.speed_kph * rules.truck.speed_factor)
        speed_kph = max(CRAWL_KPH, min(load.speed_kph, wished_kph))
        reached_min.append(reached_min[-1] + 0.06 * segment.length_m / speed_kph)
    return {place: round(reached_min[border], 2) for place, border in network.borders.items()}
