"""Asks the freeway strategy for a command each time the detectors report."""

import math
from collections.abc import Collection

from msgspec import Struct

from agents.freeway.interface import FreewayState
from agents.messages import DetectorReadings, FreewayCommand, Trip, TruckTrips
from broker.agent import Context, Turn
from broker.errors import suggest
from broker.strategy import Choice, DecidingAgent
from sumo_net.corridor import Corridor


class Freeway(Struct, frozen=True):
    """The scenario's [freeway]. It holds nothing but strategies and their parameters."""


class FreewaySettings(Struct, frozen=True):
    strategy: Choice
    corridor: Corridor


class Watching(Struct):
    announced: list[Trip] = []


class FreewayAgent(DecidingAgent[FreewayCommand]):
    reads = (DetectorReadings, TruckTrips)
    needs = (DetectorReadings,)
    writes = (FreewayCommand,)
    settings_type = FreewaySettings
    decision_type = FreewayCommand
    settings: FreewaySettings
    state: Watching

    def __init__(self, settings: FreewaySettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = Watching()

    def step(self, turn: Turn) -> None:
        for message in turn.heard(TruckTrips):
            self.state.announced += message.trips
        if not (seen := turn.latest(DetectorReadings)):
            return
        self.state.announced = [t for t in self.state.announced if t.depart_s >= turn.time_s]
        command = self.decide(
            FreewayState(
                turn.time_s,
                seen.interval_s,
                seen.ramps,
                seen.stations,
                seen.limits_kph,
                self.state.announced,
                self.settings.corridor,
            )
        )
        rates = self._checked(command.meter_rates_vph, seen.ramps, "metered ramp")
        turn.say(
            FreewayCommand(rates, self._checked(command.speed_limits_kph, seen.limits_kph, "sign"))
        )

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
