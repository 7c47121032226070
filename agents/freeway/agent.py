"""Gives the detectors' readings to the freeway strategy, and sends its command each time."""

from collections.abc import Collection
from typing import Annotated

from msgspec import Meta, Struct

from agents import messages as m
from agents.followers import with_followers
from agents.freeway.interface import INTERFACE, FreewayState
from agents.freeway.screening import Screen
from agents.keys import MID_RUN
from agents.metanet.parameters import Metanet
from broker.agent import Context, Turn
from broker.deciding_agent import DecidingAgent
from broker.resting import FOR_EVER_MS, Rest, Resting
from broker.strategy import StrategySpec
from broker.wire import Tally
from sumo_net.corridor import Corridor
from sumo_net.demand import Demand


class Freeway(Struct, frozen=True):
    """The scenario's [freeway]."""

    incident_report_s: Annotated[float, Meta(ge=0, le=86_400), MID_RUN] = 60
    """The time until a controller learns of a blockage."""
    true_demand: bool = False
    """Whether the strategy is told the background demand to come."""
    raw_readings: bool = False
    """Whether the strategy gets the loops' readings as they are, with no faulty one replaced."""


class FreewaySettings(Struct, frozen=True):
    strategy: StrategySpec
    freeway: Freeway
    corridor: Corridor
    limit_rules: m.LimitRules
    model: Metanet
    true_demand: Demand | None
    script_until_ms: int = 0  # until then a TraCI script is in charge, and `strategy` stands by


class FreewayAgentState(Struct):
    screen: Screen
    announced: list[m.Trip] = []
    blockages: list[tuple[float, m.LaneBlockage]] = []  # each with the time at which it is reported
    bookings: m.TruckBookings | None = None
    stands_in: bool = False  # for a TraCI script


class FreewayAgent(DecidingAgent[FreewayState, m.FreewayCommand], Resting):
    reads = (m.DetectorReadings, m.TruckTrips, m.TruckBookings, m.LaneBlockage, m.LocalPlan)
    needs = (m.DetectorReadings,)
    writes = (m.FreewayCommand, m.RoadForecast)
    settings_type = FreewaySettings
    interface = INTERFACE
    settings: FreewaySettings
    state: FreewayAgentState

    def __init__(self, settings: FreewaySettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = FreewayAgentState(Screen())

    def step(self, turn: Turn) -> None:
        state, settings, now_s = self.state, self.settings, turn.time_s
        for message in turn.heard(m.TruckTrips):
            state.announced += with_followers(message)
        state.bookings = turn.latest(m.TruckBookings) or state.bookings
        reported_s = now_s + settings.freeway.incident_report_s
        state.blockages += [(reported_s, blockage) for blockage in turn.heard(m.LaneBlockage)]
        if local_plan := turn.latest(m.LocalPlan):
            state.stands_in = local_plan.is_on
        if not (raw := turn.latest(m.DetectorReadings)):
            return
        is_raw = settings.freeway.raw_readings
        seen = raw if is_raw else state.screen.clean(raw, settings.corridor)
        state.announced = [trip for trip in state.announced if trip.depart_s >= now_s]
        state.blockages = [(at_s, b) for at_s, b in state.blockages if b.until_s > now_s]
        reported = (blockage for at_s, blockage in state.blockages if at_s <= now_s)
        incidents = [m.BlockedLanes(b.direction, b.at_m, b.lanes) for b in reported]
        observation = FreewayState(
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
            state.bookings,
            is_raw,
        )
        is_script_in_charge = turn.time_ms < settings.script_until_ms and not state.stands_in
        command = m.FreewayCommand() if is_script_in_charge else self.decide(observation, turn)
        rates = _those_on(command.meter_rates_vph, seen.ramps)
        limits = _those_on(command.speed_limits_kph, seen.limits_kph)
        turn.say(m.FreewayCommand(rates, limits, command.lane_guidance))
        if command.forecast:
            turn.say(command.forecast)

    def rest(self, now_ms: int) -> Rest:
        return (m.TruckTrips, m.TruckBookings), FOR_EVER_MS

    def tally(self, time_s: float) -> Tally:
        return Tally(health={"readings_substituted": self.state.screen.substitutions})


def _those_on(values: dict[str, float | None], names: Collection[str]) -> dict[str, float | None]:
    """In the corridor's order."""
    return {name: values[name] for name in names if values.get(name) is not None}
