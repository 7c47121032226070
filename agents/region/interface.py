"""What a regional strategy sees and decides."""

from typing import Annotated

from msgspec import Meta, Struct

from agents.messages import Amount, Hours, Name, Vessel


class OtherPort(Struct, frozen=True):
    """One of the scenario's [[other_ports]]."""

    name: Name
    spare_t_per_day: Annotated[float, Meta(gt=0, le=1e9)]
    sail_h: Hours
    sea_usd_per_t: Amount
    inland_usd_per_t: Amount  # what the way to the cargo's owners costs more than from the bay

    @property
    def usd_per_t(self) -> float:
        return self.sea_usd_per_t + self.inland_usd_per_t


class RegionState(Struct, frozen=True):
    """`capacity_t` is what the bay can be expected to land on each coming day, from now."""

    time_h: float
    vessels: list[Vessel]  # waiting or announced: those that can be diverted
    cargo_t: dict[str, float]  # by vessel
    moored_t: float  # still to be landed from vessels at the quays
    capacity_t: list[float]
    ports: dict[str, OtherPort]
    booked_until_h: dict[str, float]  # when each port will have landed what was sent to it
    delay_usd_per_t_day: float


class Diversions(Struct, frozen=True):
    """The port to which each vessel is sent. A vessel that is left out stays."""

    ports: dict[str, str] = {}
