"""A freeway as a traffic engineer describes it. Positions are metres in the direction of travel."""

from typing import Literal

from msgspec import Struct

KM_PER_MILE = 1.609344


class Section(Struct, frozen=True):
    """Through lanes and posted speed, from here to the next section."""

    at_m: float
    lanes: int
    speed_kph: float


class Ramp(Struct, frozen=True):
    """`length_m` is an off-ramp's length, or the room for a queue on an on-ramp."""

    name: str
    kind: Literal["on", "off"]
    at_m: float
    lanes: int = 1
    length_m: float = 250
    metered: bool = False


class Point(Struct, frozen=True):
    """A detector station, or a speed sign that holds until the next one."""

    name: str
    at_m: float


class Carriageway(Struct, frozen=True):
    """One direction. Traffic comes in at `entrance` and on-ramps, and leaves likewise."""

    name: str
    entrance: str
    end: str
    length_m: float
    sections: tuple[Section, ...]
    ramps: tuple[Ramp, ...] = ()
    stations: tuple[Point, ...] = ()
    signs: tuple[Point, ...] = ()
    first_post: float = 0  # the postmile or kilometre post of the entrance
    posts_per_m: float = 0.001  # negative where posts count down

    @property
    def entries(self) -> dict[str, float]:
        return {self.entrance: 0.0} | {r.name: r.at_m for r in self.ramps if r.kind == "on"}

    @property
    def exits(self) -> dict[str, float]:
        return {r.name: r.at_m for r in self.ramps if r.kind == "off"} | {self.end: self.length_m}

    def section_at(self, at_m: float) -> Section:
        return next(s for s in reversed(self.sections) if s.at_m <= max(at_m, 0))

    def post(self, at_m: float) -> float:
        return self.first_post + at_m * self.posts_per_m

    def position_m(self, post: float) -> float:
        return (post - self.first_post) / self.posts_per_m


class Corridor(Struct, frozen=True):
    carriageways: tuple[Carriageway, ...]
    post_unit: Literal["mile", "km"] = "km"
