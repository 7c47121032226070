"""Asks the regional strategy, once a period, which vessels to send elsewhere."""

from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from agents.berth_planning.lineup import NEWS, Lineup
from agents.messages import Amount, Closure, Diversion, PeriodSeconds, TerminalState
from agents.region.interface import Diversions, OtherPort, RegionState
from broker.agent import Context, Turn
from broker.errors import suggest
from broker.strategy import Choice, DecidingAgent
from broker.wire import Tally


class Region(Struct, frozen=True):
    """The scenario's [region]."""

    period_s: PeriodSeconds = 86_400
    outlook_days: Annotated[int, Meta(ge=1, le=120)] = 21
    tons_per_box: Amount = 10


class RegionSettings(Struct, frozen=True):
    strategy: Choice
    region: Region
    ports: list[OtherPort]
    quays_m: dict[str, float]
    delay_usd_per_box_day: float


class Routing(Struct):
    lineup: Lineup
    booked_until_h: dict[str, float]
    decide_at_ms: int
    diverted_t: float = 0.0


class RegionAgent(DecidingAgent[Diversions]):
    reads = NEWS
    needs = (TerminalState,)
    writes = (Diversion,)
    settings_type = RegionSettings
    decision_type = Diversions
    settings: RegionSettings
    state: Routing

    def __init__(self, settings: RegionSettings, context: Context) -> None:
        super().__init__(settings, context)
        booked = {port.name: context.start_h for port in settings.ports}
        self.state = Routing(Lineup(), booked, context.start_ms)

    def step(self, turn: Turn) -> None:
        state = self.state
        state.lineup.hear(turn.inbox)
        # Only on a fresh terminal state, so that no vessel can have moored unknown to us.
        terminal = turn.latest(TerminalState)
        if not terminal or not state.decide_at_ms <= turn.time_ms < self.context.end_ms:
            return
        state.decide_at_ms += 1000 * self.settings.region.period_s
        seen = self._observe(turn.time_h, terminal)
        for name, to in sorted(self.decide(seen).ports.items()):
            if name not in seen.cargo_t:
                raise self.refuse(f'"{name}" cannot be diverted. {suggest(name, seen.cargo_t)}')
            if to not in seen.ports:
                raise self.refuse(f'there is no port "{to}". {suggest(to, seen.ports)}')
            vessel, port, cargo_t = (
                state.lineup.vessels.pop(name),
                seen.ports[to],
                seen.cargo_t[name],
            )
            there_h = max(turn.time_h, vessel.arrival_h) + port.sail_h
            start_h = max(there_h, state.booked_until_h[to])
            state.booked_until_h[to] = start_h + 24 * cargo_t / port.spare_t_per_day
            state.diverted_t += cargo_t
            turn.say(Diversion(name, to, cargo_t, cargo_t * port.usd_per_t, port.sail_h))

    def _observe(self, time_h: float, terminal: TerminalState) -> RegionState:
        settings, lineup = self.settings, self.state.lineup
        tons_per_box = settings.region.tons_per_box
        capacity_t = [
            tons_per_box
            * sum(
                quay.capacity_boxes_per_h
                * open_hours(name, settings.quays_m[name], lineup.closures, time_h + 24 * day)
                for name, quay in terminal.quays.items()
            )
            for day in range(settings.region.outlook_days)
        ]
        return RegionState(
            time_h,
            list(lineup.vessels.values()),
            {name: vessel.import_boxes * tons_per_box for name, vessel in lineup.vessels.items()},
            terminal.boxes_at_berth * tons_per_box,
            capacity_t,
            {port.name: port for port in settings.ports},
            self.state.booked_until_h,
            settings.delay_usd_per_box_day / tons_per_box if tons_per_box else 0.0,
        )

    def tally(self, time_s: float) -> Tally:
        return Tally({"diverted_t": self.state.diverted_t})


def open_hours(quay: str, length_m: float, closures: list[Closure], from_h: float) -> float:
    """Hours of the whole quay that are open in the day from `from_h`. Closures may overlap."""
    own = sorted((c for c in closures if c.quay == quay), key=lambda c: c.from_m)
    changes = (hour for c in own for hour in (c.from_h, c.to_h) if from_h < hour < from_h + 24)
    hours = 0.0
    for start_h, end_h in pairwise(sorted({from_h, from_h + 24, *changes})):
        closed_m = reach_m = 0.0
        for closure in own:
            if closure.from_h <= start_h < closure.to_h and closure.to_m > reach_m:
                closed_m += closure.to_m - max(closure.from_m, reach_m)
                reach_m = closure.to_m
        hours += (end_h - start_h) * (1 - closed_m / length_m)
    return hours
