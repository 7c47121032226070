"""What things cost and emit, and how fast a given state runs up the bill."""

from bisect import bisect_right
from typing import Annotated

from msgspec import Meta, Struct

from agents.messages import Amount, CostLine, FleetState, RoadState, TerminalState

Curve = Annotated[tuple[tuple[Amount, Amount], ...], Meta(min_length=2)]


class Rates(Struct, frozen=True):
    """The scenario's [costs]. A curve is (km/h, kg of CO2 an hour), linear between points."""

    period_s: Annotated[int, Meta(ge=1, le=86_400)] = 300
    vessel_usd_per_day: Amount = 50_000
    crane_move_usd: Amount = 150
    cargo_usd_per_box_day: Amount = 150
    truck_usd_per_h: Amount = 90
    driver_delay_usd_per_h: Amount = 25
    anchored_co2_t_per_h: Amount = 1.1
    moored_co2_t_per_h: Amount = 0.4
    sailing_co2_t_per_h: Amount = 15
    crane_move_co2_kg: Amount = 15
    street_truck_co2_kg_per_h: Amount = 20
    car_co2_curve: Curve = ((0, 2.5), (20, 6), (50, 9), (80, 13), (105, 19), (130, 29))
    truck_co2_curve: Curve = ((0, 6), (20, 30), (50, 52), (80, 72), (100, 95))


def on_curve(curve: Curve, speed_kph: float) -> float:
    index = min(max(bisect_right(curve, speed_kph, key=lambda point: point[0]), 1), len(curve) - 1)
    (kph_a, kg_a), (kph_b, kg_b) = curve[index - 1], curve[index]
    return kg_a + (kg_b - kg_a) * min(max((speed_kph - kph_a) / (kph_b - kph_a), 0), 1)


def terminal_per_h(rates: Rates, state: TerminalState) -> list[CostLine]:
    anchored, moored = len(state.anchored), sum(not stay.departed for stay in state.stays)
    late_boxes = state.boxes_at_anchor + sum(quay.ready_boxes for quay in state.quays.values())
    vessel_usd = rates.vessel_usd_per_day / 24
    return [
        CostLine("Vessels at anchor", anchored * vessel_usd, anchored * rates.anchored_co2_t_per_h),
        CostLine("Vessels at berth", moored * vessel_usd, moored * rates.moored_co2_t_per_h),
        CostLine("Cargo delay", late_boxes * rates.cargo_usd_per_box_day / 24, 0.0),
    ]


def fleet_per_h(rates: Rates, state: FleetState) -> list[CostLine]:
    """What port trucks emit on the freeway is in the freeway's line."""
    busy = state.to_port + state.at_terminal + state.from_port
    co2_t = (busy - state.on_freeway) * rates.street_truck_co2_kg_per_h / 1000
    return [CostLine("Port trucks", busy * rates.truck_usd_per_h, co2_t)]


def road_per_h(rates: Rates, state: RoadState) -> list[CostLine]:
    """Delay is time beyond that at the posted speed. Port trucks' time is in their own line."""
    delayed = co2_kg = 0.0
    for way in state.directions.values():
        columns = (way.vehicles, way.trucks, way.port_trucks, way.speed_kph, way.posted_kph)
        for vehicles, trucks, port_trucks, speed_kph, posted_kph in zip(*columns, strict=True):
            delayed += (vehicles - port_trucks) * max(0.0, 1 - speed_kph / posted_kph)
            co2_kg += (vehicles - trucks) * on_curve(rates.car_co2_curve, speed_kph)
            co2_kg += trucks * on_curve(rates.truck_co2_curve, speed_kph)
        standing = way.ramp_delayed + way.waiting_to_enter
        delayed += standing
        co2_kg += standing * on_curve(rates.car_co2_curve, 0)
        co2_kg += (way.ramp_vehicles - way.ramp_delayed) * on_curve(rates.car_co2_curve, 60)
    return [CostLine("Freeway traffic", delayed * rates.driver_delay_usd_per_h, co2_kg / 1000)]
