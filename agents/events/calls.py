"""Draws vessel calls: a stream of them at a weekly rate, most a little late."""

import random
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from agents.berth_planning.problem import Quays
from agents.keys import MID_RUN, FileName, FitFactor, Hours, KeyFaults, KeyUnit, Share
from agents.messages import Vessel

Length = Annotated[float, Meta(ge=20, le=500)]

# Length, draught and beam in metres. Assumed: typical of feeders, Panamax, post-Panamax,
# neo-Panamax and the largest ships, when fully laden.
_HULLS = (
    (20, 3, 6),
    (150, 8.5, 23),
    (260, 12.5, 32.3),
    (300, 14, 43),
    (366, 15.2, 49),
    (400, 16, 61),
    (500, 16, 61),
)


class Calls(Struct, frozen=True):
    """The scenario's [calls]."""

    per_week: Annotated[float, Meta(ge=0, le=1000), FitFactor(0.7, 1.4, ("days_at_berth",))] = 0
    """The calls that are drawn from the seed, beside those listed."""
    shortest_m: Length = 260
    """The least length of a drawn vessel. Lengths are uniform."""
    longest_m: Length = 400
    """The greatest length of a drawn vessel."""
    moves_per_m: Annotated[float, Meta(gt=0, le=100), FitFactor(0.6, 1.7, ("days_at_berth",))] = 17
    """A drawn call's crane moves, by its length."""
    moves_spread: Annotated[float, Meta(ge=0, le=0.9), KeyUnit("share")] = 0.3
    """Those moves vary by up to this share, either way."""
    import_share: Share = 0.5
    """The share of any vessel's moves that land imports."""
    export_share: Share | None = None
    """The share that load exports. By default, 28% of those that load. The rest load empties."""
    notice_h: Annotated[float, Meta(ge=0, le=720)] = 72
    """How long before its announced time a call is known."""
    late_share: Share = 0.5
    """The share of the drawn calls that are late."""
    mean_delay_h: Annotated[float, Meta(ge=0, le=720)] = 18
    """Their mean delay, which is exponential."""
    delay_notice_h: Hours = 12
    """How long before a call's announced time its delay is known."""
    due_slack: Annotated[float, Meta(ge=0, le=10), KeyUnit("share")] = 0.25
    """A vessel asks to leave this share of its handling time after the earliest possible."""
    like: FileName | None = None
    """A file of past calls, to draw whole weeks from."""
    sweepers_per_week: Annotated[float, Meta(ge=0, le=100), MID_RUN] = 0
    """Extra calls that only load empties, at each quay in turn."""
    sweeper_moves: Annotated[int, Meta(ge=1, le=100_000), MID_RUN] = 3000
    """The most empties that each of those loads."""
    transship_share: Share = 0
    """Of the containers that are landed, the share that leave on another vessel and never pass a
    gate. They take the place of that share of the exports too."""
    connection_h: Annotated[float, Meta(ge=0, le=720)] = 24
    """The least time from a vessel's announced departure to the arrival of the one that its
    containers are booked on."""

    def faults(self) -> KeyFaults:
        if self.shortest_m > self.longest_m:
            yield "shortest_m", f"it is more than longest_m, {self.longest_m:g}."
        if self.import_share + self.exports > 1:
            yield "export_share", "with import_share, it is more than 1. Lower one."

    def reserves(self, name: str) -> bool:
        """Whether a drawn call could have this name."""
        usual = self.per_week and re.fullmatch(r"(Call|Earlier call) \d+", name)
        return bool(usual or re.fullmatch(r"Extra call \d+\.\d+|Sweeper call \d+", name))

    @property
    def exports(self) -> float:
        """The exports' share of the moves: by default 28% of loads, the rest being empties."""
        return 0.28 * (1 - self.import_share) if self.export_share is None else self.export_share

    @property
    def mean_moves(self) -> float:
        return (self.shortest_m + self.longest_m) / 2 * self.moves_per_m

    @property
    def imports_per_week(self) -> float:
        mean_m = (self.shortest_m + self.longest_m) / 2
        return self.per_week * mean_m * self.moves_per_m * self.import_share


class Call(Struct, frozen=True):
    """A vessel as announced, and the delay that only the future knows."""

    vessel: Vessel
    delay_h: float = 0


def announce(
    calls: Calls,
    name: str,
    length_m: float,
    arrival_h: float,
    moves: int,
    quay: str,
    handling_h: float,
) -> Vessel:
    """Make a vessel as it is announced, with the usual imports and requested departure."""
    due_h = arrival_h + handling_h * (1 + calls.due_slack)
    imports = round(moves * calls.import_share)
    return Vessel(name, length_m, arrival_h, handling_h, due_h, quay, moves, imports)


def with_usual_hull(vessel: Vessel) -> Vessel:
    """The vessel, with the draught and the beam that are usual for its length."""
    short, long = next(pair for pair in pairwise(_HULLS) if vessel.length_m <= pair[1][0])
    share = (vessel.length_m - short[0]) / (long[0] - short[0])
    _, draught_m, beam_m = (round(a + share * (b - a), 1) for a, b in zip(short, long, strict=True))
    return replace(vessel, draught_m=draught_m, beam_m=beam_m)


def homes_for(length_m: float, quays: Quays) -> list[str]:
    return quays.fitting(with_usual_hull(Vessel("", length_m, 0, 0, 0, "")))


def draw_calls(
    calls: Calls,
    quays: dict[str, tuple[float, int]],
    handling_h: Callable[[float, int], float],
    streams: Callable[[int], random.Random],
    from_h: float,
    to_h: float,
    name: str = "Call ",
    *,
    berths: Quays,
) -> Iterator[Call]:
    """Draw one call in each equal slot of time, as liner services keep to their windows.

    `quays` have their metres and cranes, and take turns as the home quay in proportion to their
    cranes, among those of `berths` that the vessel fits.
    """
    if not calls.per_week:
        return
    slot_h, rng = 168 / calls.per_week, streams(-1)
    all_cranes = sum(cranes for _, cranes in quays.values())
    owed = {quay: rng.random() for quay in quays}
    homes = cache(partial(homes_for, quays=berths))
    for slot in range(int((to_h - from_h) / slot_h) + 1):
        rng = streams(slot)
        arrival_h = round(from_h + (slot + rng.random()) * slot_h, 2)
        length_m = round(rng.uniform(calls.shortest_m, calls.longest_m), 0)
        length_m = min(max(length_m, calls.shortest_m), calls.longest_m)
        spread = rng.uniform(-calls.moves_spread, calls.moves_spread)
        moves = max(1, round(length_m * calls.moves_per_m * (1 + spread)))
        owed = {quay: owed[quay] + cranes / all_cranes for quay, (_, cranes) in quays.items()}
        quay = max(homes(length_m), key=owed.__getitem__)
        owed[quay] -= 1
        late = rng.random() < calls.late_share
        delay_h = round(calls.mean_delay_h * rng.expovariate(1), 2) if late else 0.0
        estimate_h = handling_h(length_m, moves)
        label = f"{name}{slot + 1:03}"
        vessel = announce(calls, label, length_m, arrival_h, moves, quay, estimate_h)
        yield Call(with_usual_hull(vessel), delay_h)
