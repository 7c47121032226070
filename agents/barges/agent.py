"""Sends barges to the quays by a timetable. It uses nothing that a user's own agent could not."""

from typing import Annotated

from msgspec import Meta, Struct

from agents import messages as m
from agents.keys import MID_RUN, Amount, Hours, KeyFaults, Name, Share
from broker.agent import Adopting, Context, Turn
from broker.units import H_PER_DAY, MS_PER_H
from broker.wire import Tally

TimeOfDay = Annotated[float, Meta(ge=0, lt=24)]


class Barges(Struct, frozen=True):
    """The scenario's [barges]. Its defaults are assumed."""

    calls_h: Annotated[tuple[TimeOfDay, ...], Meta(max_length=96), MID_RUN] = (6, 18)
    """The times of day at which a barge comes. With `[]`, none does until a measure sets some."""
    quays: tuple[Name, ...] = ()
    """The quays that the barges call at, one barge after another. By default, all."""
    capacity_boxes: Annotated[int, Meta(ge=1, le=2000), MID_RUN] = 100
    """The containers that one barge carries each way."""
    length_m: Annotated[float, Meta(ge=20, le=300)] = 110
    """The free quay that it needs, with the gaps. Seagoing vessels go first."""
    patience_h: Annotated[Hours, MID_RUN] = 12
    """How long it waits for that, before it leaves with nothing."""
    return_share: Annotated[Share, MID_RUN] = 1
    """Of the containers that barges take inland, the share that later ones bring back."""
    export_share: Annotated[Share, MID_RUN] = 0.3
    """The share of those that come back loaded."""
    usd_per_box: Annotated[Amount, MID_RUN] = 100
    """The price of one container each way, with its handling."""
    usd_per_call: Annotated[Amount, MID_RUN] = 0
    """The price of each barge that comes, whatever it carries."""
    payer: Name = "Cargo owners"
    """Who pays those."""

    def faults(self) -> KeyFaults:
        if len(set(self.calls_h)) < len(self.calls_h):
            yield "calls_h", "a time is there twice. For a second barge, add a minute."


class _Quay(Struct, frozen=True):
    name: str
    length_m: float


class BargesSettings(Struct, frozen=True):
    barges: Barges
    quays: list[_Quay]


class BargesAgent(Adopting):
    reads = (m.TerminalState, m.CargoMoved, m.LowWater)
    needs = (m.TerminalState,)
    writes = (m.CargoOrder, m.Charge)
    settings_type = BargesSettings
    settings: BargesSettings

    def __init__(self, settings: BargesSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.route = list(settings.barges.quays) or [quay.name for quay in settings.quays]
        self.until_ms = context.start_ms - 1  # up to when the timetable has been followed
        self.waiting: list[tuple[float, str]] = []  # each barge, with when it came and its quay
        self.low_waters: list[m.LowWater] = []
        self.inland = dict.fromkeys(self.route, 0.0)  # the containers that will come back
        self.sent = self.boxes = self.calls_lost = 0

    def step(self, turn: Turn) -> None:
        rules = self.settings.barges
        self.low_waters += turn.heard(m.LowWater)
        for moved in turn.heard(m.CargoMoved):
            if moved.carrier == self.context.role:
                self._take_aboard(moved, turn)
        if not (port := turn.latest(m.TerminalState)) or turn.time_ms == self.context.end_ms:
            return
        self.low_waters = [own for own in self.low_waters if own.until_h > turn.time_h]
        capacity = int(rules.capacity_boxes * min((w.share for w in self.low_waters), default=1))
        for came_h in self._due_h(turn.time_ms):
            if capacity:
                self.waiting.append((came_h, self.route[self.sent % len(self.route)]))
                self._charge(rules.usd_per_call, turn)
            self.sent += 1
            self.calls_lost += 0 if capacity else 1
        places = {quay: self._places(port, quay) for _, quay in self.waiting}
        for barge in self.waiting[:]:
            if capacity and places[barge[1]]:
                places[barge[1]] -= 1
                returns = min(capacity, int(self.inland[barge[1]]))
                exports = round(rules.export_share * returns)
                turn.say(m.CargoOrder(barge[1], capacity, exports, returns - exports))
                self.inland[barge[1]] -= returns  # those that are refused go to another port
            elif turn.time_h - barge[0] < rules.patience_h:
                continue
            else:
                self.calls_lost += 1
            self.waiting.remove(barge)

    def _due_h(self, now_ms: int) -> list[float]:
        """Return the times in the timetable that have come since the last call."""
        from_ms, self.until_ms = self.until_ms, now_ms
        days = range(
            max(0, from_ms) // (H_PER_DAY * MS_PER_H), now_ms // (H_PER_DAY * MS_PER_H) + 1
        )
        hours = (H_PER_DAY * day + hour for day in days for hour in self.settings.barges.calls_h)
        return sorted(hour for hour in hours if from_ms < round(hour * MS_PER_H) <= now_ms)

    def _places(self, port: m.TerminalState, quay: str) -> int:
        """Return how many barges fit between the ships at a quay."""
        length_m = next(own.length_m for own in self.settings.quays if own.name == quay)
        ships = [own for own in port.stays if own.quay == quay and not own.departed]
        starts_m = sorted([*(own.position_m for own in ships), length_m])
        ends_m = sorted([0, *(own.position_m + own.length_m for own in ships)])
        gaps_m = (max(0, start - end) for start, end in zip(starts_m, ends_m, strict=True))
        return sum(int(gap_m // self.settings.barges.length_m) for gap_m in gaps_m)

    def _take_aboard(self, moved: m.CargoMoved, turn: Turn) -> None:
        rules, boxes = self.settings.barges, moved.imports + moved.exports + moved.empties
        self.inland[moved.quay] += rules.return_share * moved.imports
        self.boxes += boxes
        self.calls_lost += 1 if moved.limit == "outage" and not boxes else 0
        self._charge(rules.usd_per_box * boxes, turn)

    def _charge(self, usd: float, turn: Turn) -> None:
        if usd:
            turn.say(m.Charge("Barges", usd, self.settings.barges.payer))

    def tally(self, time_s: float) -> Tally:
        return Tally({"barge_boxes": self.boxes, "barge_calls_lost": self.calls_lost})
