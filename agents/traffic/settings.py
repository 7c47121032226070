"""What the scenario says about the road."""

from typing import Annotated

from msgspec import Meta, Struct

from agents.messages import Share
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand
from sumo_net.drivers import Driver, TruckDriver
from sumo_net.meters import HIGHEST_RATE_VPHPL

MeterRate = Annotated[float, Meta(ge=30, le=HIGHEST_RATE_VPHPL)]
SpeedStep = Annotated[float, Meta(ge=1, le=200)]
FileName = Annotated[str, Meta(min_length=1)]


class Traffic(Struct, frozen=True):
    """The scenario's [traffic]. Its limits are in the corridor's own unit, mph or km/h."""

    corridor: FileName
    demand: FileName
    demand_scale: Annotated[float, Meta(ge=0, le=5)] = 1
    heavy_share: Share = 0.08
    period_s: Annotated[int, Meta(ge=5, le=900)] = 30
    start_empty: bool = False
    min_rate_vphpl: MeterRate = 240
    max_rate_vphpl: MeterRate = 900
    queue_override: bool = True
    override_step_vphpl: Annotated[float, Meta(ge=0, le=900)] = 120
    limit_step: SpeedStep | None = None  # 5 mph or 10 km/h
    limit_drop: SpeedStep | None = None  # two steps
    lowest_limit: SpeedStep | None = None  # 25 mph or 40 km/h
    car: Driver = Driver()
    truck: TruckDriver = TruckDriver()


class TrafficSettings(Struct, frozen=True):
    traffic: Traffic
    corridor: Corridor
    demand: Demand
    has_trucks: bool = False
    gui: bool = False
