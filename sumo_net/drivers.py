"""How SUMO's drivers behave."""

from typing import Annotated

from msgspec import Meta, Struct


class Driver(Struct, frozen=True):
    """One class of vehicle, on the Krauss model. SUMO's name for each value is beside it."""

    length_m: Annotated[float, Meta(ge=2, le=30)]  # length
    gap_m: Annotated[float, Meta(ge=0.5, le=10)]  # minGap
    accel_ms2: Annotated[float, Meta(ge=0.2, le=6)]  # accel
    decel_ms2: Annotated[float, Meta(ge=1, le=9)]  # decel
    headway_s: Annotated[float, Meta(ge=1, le=5)]  # tau; under the 1 s step, drivers collide
    dawdling: Annotated[float, Meta(ge=0, le=1)]  # sigma
    assertiveness: Annotated[float, Meta(ge=0.2, le=10)]  # lcAssertive
    top_speed_kph: Annotated[float, Meta(ge=20, le=250)]  # maxSpeed
    speed_factor: Annotated[float, Meta(ge=0.5, le=1.5)]  # wished speed over the limit, mean
    speed_spread: Annotated[float, Meta(ge=0, le=0.2)]  # and its standard deviation

    def attributes(self) -> dict[str, object]:
        return {
            "length": self.length_m,
            "minGap": self.gap_m,
            "accel": self.accel_ms2,
            "decel": self.decel_ms2,
            "tau": self.headway_s,
            "sigma": self.dawdling,
            "lcAssertive": self.assertiveness,
            "maxSpeed": self.top_speed_kph / 3.6,
            "speedFactor": self.speed_factor,
            "speedDev": 0,
            # Californians keep their lane, and pass on either side.
            "lcKeepRight": 0,
            "lcOvertakeRight": 1,
        }


CAR = Driver(4.8, 2.0, 2.6, 4.5, 1.0, 0.4, 1.5, 160, 1.03, 0.07)
TRUCK = Driver(18.0, 2.5, 1.0, 4.0, 1.4, 0.4, 1.5, 98, 0.95, 0.03)
