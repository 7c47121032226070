"""What the scenario says about the trucks."""

from typing import Annotated

from msgspec import Meta, Struct

from agents.messages import Minutes, Name, PeriodSeconds
from broker.strategy import Choice


class Destination(Struct, frozen=True):
    """One of the scenario's [[destinations]]: where a share of the fleet is based and delivers."""

    name: Name
    share: Annotated[float, Meta(gt=0, le=1000)]  # a weight; the shares need not add up to 1
    street_min: Minutes  # to its ramps, or to the port's streets if it has none
    exit: Name | None = None  # by which trucks from the port leave the freeway
    entry: Name | None = None  # by which trucks to the port join it
    freeway_min: Minutes = 0  # each way, when the run has no traffic role


class Trucks(Struct, frozen=True):
    """The scenario's [trucks]."""

    fleet: Annotated[int, Meta(ge=0, le=200_000)] = 1000
    period_s: PeriodSeconds = 60
    port_street_min: Minutes = 5
    unload_min: Minutes = 45
    port_entry: Name | None = None
    port_exit: Name | None = None
    counted_visits_per_h: Annotated[float, Meta(ge=0, le=20_000)] = 0


class TrucksSettings(Struct, frozen=True):
    strategy: Choice
    trucks: Trucks
    destinations: list[Destination]
    has_traffic: bool
    first_trucks: dict[str, list[int]]  # by quay: the trucks at the terminal at the start
    visits_per_h_at_start: dict[str, float]  # by quay
