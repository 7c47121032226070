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
    """A detector station, or a speed sign that holds for `length_m`, or until the next one."""

    name: str
    at_m: float
    length_m: float | None = None


class Segment(Struct, frozen=True):
    """`lanes` counts the speed-change lanes, which lie to the right of the `through_lanes`."""

    from_m: float
    to_m: float
    through_lanes: int
    lanes: int
    speed_kph: float

    @property
    def length_m(self) -> float:
        return self.to_m - self.from_m


class Signal(Struct, frozen=True):
    """A meter's traffic light, its two states, and how many of the ramp's edges lie before it."""

    id: str
    green: str
    red: str
    edges_before: int


class Binding(Struct, frozen=True):
    """Where a carriageway's parts are in a SUMO network."""

    segments: tuple[Segment, ...]
    mainline: tuple[str, ...]  # an edge for each segment
    ramp_edges: dict[str, tuple[str, ...]]  # in the direction of travel
    borders: dict[str, int]  # of each entry and exit: how many segments lie before it
    signals: dict[str, Signal]  # by ramp
    sizes: dict[str, tuple[int, float]]  # each ramp edge's lanes and metres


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
    binding: Binding | None = None  # to the user's own network; without, we build one

    @property
    def entries(self) -> dict[str, float]:
        return {self.entrance: 0.0} | {r.name: r.at_m for r in self.ramps if r.kind == "on"}

    @property
    def exits(self) -> dict[str, float]:
        return {r.name: r.at_m for r in self.ramps if r.kind == "off"} | {self.end: self.length_m}

    def sign_spans_m(self) -> list[tuple[float, float]]:
        ends_m = [*(sign.at_m for sign in self.signs[1:]), self.length_m]
        return [
            (sign.at_m, min(end_m, sign.at_m + (sign.length_m or end_m)))
            for sign, end_m in zip(self.signs, ends_m, strict=False)
        ]

    def section_at(self, at_m: float) -> Section:
        return next(s for s in reversed(self.sections) if s.at_m <= max(at_m, 0))

    def post(self, at_m: float) -> float:
        return self.first_post + at_m * self.posts_per_m

    def position_m(self, post: float) -> float:
        return (post - self.first_post) / self.posts_per_m


class Corridor(Struct, frozen=True):
    carriageways: tuple[Carriageway, ...]
    post_unit: Literal["mile", "km"] = "km"
