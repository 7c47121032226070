"""Asks the freeway strategy for a command each time the detectors report."""

import math
from collections.abc import Collection
from typing import Annotated

from msgspec import Meta, Struct

from agents.freeway.interface import FreewayState
from agents.freeway.screening import Screen
from agents.messages import (
    BlockedLanes,
    DetectorReadings,
    FreewayCommand,
    LaneBlockage,
    LimitRules,
    Trip,
    TruckTrips,
)
from agents.metanet.parameters import Metanet
from broker.agent import Context, Turn
from broker.errors import suggest
from broker.strategy import Choice, DecidingAgent
from broker.wire import Tally
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand


class Freeway(Struct, frozen=True):
    """The scenario's [freeway]."""

    incident_report_s: Annotated[float, Meta(ge=0, le=86_400)] = 60  # until a blockage is known
    true_demand: bool = False


class FreewaySettings(Struct, frozen=True):
    strategy: Choice
    freeway: Freeway
    corridor: Corridor
    limit_rules: LimitRules
    model: Metanet
    true_demand: Demand | None


class Watching(Struct):
    screen: Screen
    announced: list[Trip] = []
    blockages: list[tuple[float, LaneBlockage]] = []  # each with the time at which it is reported


class FreewayAgent(DecidingAgent[FreewayCommand]):
    reads = (DetectorReadings, TruckTrips, LaneBlockage)
    needs = (DetectorReadings,)
    writes = (FreewayCommand,)
    settings_type = FreewaySettings
    decision_type = FreewayCommand
    settings: FreewaySettings
    state: Watching

    def __init__(self, settings: FreewaySettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = Watching(Screen())

    def step(self, turn: Turn) -> None:
        state, settings, now_s = self.state, self.settings, turn.time_s
        for message in turn.heard(TruckTrips):
            state.announced += message.trips
        reported_s = now_s + settings.freeway.incident_report_s
        state.blockages += [(reported_s, blockage) for blockage in turn.heard(LaneBlockage)]
        if not (raw := turn.latest(DetectorReadings)):
            return
        seen = state.screen.clean(raw, settings.corridor)
        state.announced = [trip for trip in state.announced if trip.depart_s >= now_s]
        state.blockages = [(at_s, b) for at_s, b in state.blockages if b.until_s > now_s]
        incidents = [
            BlockedLanes(b.direction, b.at_m, b.lanes)
            for at_s, b in state.blockages
            if at_s <= now_s
        ]
        command = self.decide(
            FreewayState(
                now_s,
                seen.interval_s,
                seen.ramps,
                seen.stations,
                seen.limits_kph,
                state.announced,
                settings.corridor,
                seen.counts,
                incidents,
                settings.limit_rules,
                settings.model,
                settings.true_demand,
            )
        )
        for guidance in command.lane_guidance:
            self._check_guidance(guidance)
        rates = self._checked(command.meter_rates_vph, seen.ramps, "metered ramp")
        limits = self._checked(command.speed_limits_kph, seen.limits_kph, "sign")
        turn.say(FreewayCommand(rates, limits, command.lane_guidance))

    def _check_guidance(self, guidance: BlockedLanes) -> None:
        ways = {way.name: way for way in self.settings.corridor.carriageways}
        if not (way := ways.get(guidance.direction)):
            raise self.refuse(
                f'there is no direction "{guidance.direction}". {suggest(guidance.direction, ways)}'
            )
        if not 0 <= guidance.at_m <= way.length_m:
            raise self.refuse(f"its lane guidance at {guidance.at_m:g} m is off the road")
        if not all(1 <= lane <= way.section_at(guidance.at_m).lanes for lane in guidance.lanes):
            raise self.refuse(
                f"its lane guidance names lanes that the road lacks: {guidance.lanes}"
            )

    def tally(self, time_s: float) -> Tally:
        return Tally(health={"readings_substituted": self.state.screen.substitutions})

    def _checked(
        self, values: dict[str, float | None], names: Collection[str], what: str
    ) -> dict[str, float | None]:
        """The values in the corridor's order. The signal logic bounds any that is a real number."""
        for name, value in values.items():
            if name not in names:
                raise self.refuse(f'there is no {what} "{name}". {suggest(name, names)}')
            if value is not None and not math.isfinite(value):
                raise self.refuse(f'the value for the {what} "{name}" is {value}')
        return {name: values[name] for name in names if values.get(name) is not None}
