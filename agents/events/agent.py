"""Announces the scenario's vessel calls and disruptions, each when it would become known."""

from collections.abc import Iterable
from typing import get_args

from msgspec import Struct
from msgspec.structs import fields

from agents import messages as m
from agents.events.calls import Call
from broker.agent import Context, StructAgent, Turn
from broker.wire import Message


class EventsSettings(Struct, frozen=True):
    """The calls, and the disruptions' messages, each with the hour at which it is sent.

    Those of one hour go out in the order of these lists, and before the calls. Trace hashes depend
    on that, so put a new list at the end. An outside agent in this role reads them by name.
    """

    calls: list[Call] = []
    call_notice_h: float = 72
    delay_notice_h: float = 12
    blockages: list[tuple[float, m.LaneBlockage]] = []
    crane_failures: list[tuple[float, m.CraneFailure]] = []
    detector_faults: list[tuple[float, m.DetectorFault]] = []
    gate_closures: list[tuple[float, m.GateClosure]] = []
    capacity_losses: list[tuple[float, m.CapacityLoss]] = []
    gang_losses: list[tuple[float, m.GangLoss]] = []
    channel_closures: list[tuple[float, m.ChannelClosure]] = []
    numbered_closures: list[tuple[float, m.QuayClosure]] = []  # those whose end is not known
    closures: list[tuple[float, m.Closure]] = []
    ends: list[tuple[float, m.DisruptionEnd]] = []
    meter_faults: list[tuple[float, m.MeterFault]] = []
    low_waters: list[tuple[float, m.LowWater]] = []


_LISTS = {get_args(get_args(own.type)[0])[1]: own.name for own in fields(EventsSettings)[3:]}
DISRUPTION_MESSAGES = tuple(kind for kind in _LISTS if issubclass(kind, Message))


def listed_by_kind(announcements: Iterable[tuple[float, Message]]) -> dict[str, list[object]]:
    """Sort disruptions' messages into the lists of the settings."""
    lists: dict[str, list[object]] = {name: [] for name in _LISTS.values()}
    for hour, sent in announcements:
        item = sent.closure if isinstance(sent, m.QuayClosure) and not sent.disruption else sent
        lists[_LISTS[type(item)]].append((hour, item))
    return lists


class EventsAgent(StructAgent):
    reads = (m.MeasureTaken,)  # which may bring calls that are announced before the next event
    writes = (m.VesselCall, m.VesselDelay, m.VesselArrival, *DISRUPTION_MESSAGES)
    settings_type = EventsSettings
    state: int  # how many events have been played

    def __init__(self, settings: EventsSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = 0
        self.adopt(settings)

    def adopt(self, settings: EventsSettings) -> None:
        """Take new settings, in which the events that were already played are the same."""
        super().adopt(settings)
        events: list[tuple[float, Message]] = [
            (hour, m.QuayClosure(item) if isinstance(item, m.Closure) else item)
            for name in _LISTS.values()
            for hour, item in getattr(settings, name)
        ]
        for call in settings.calls:
            name, expected_h = call.vessel.name, call.vessel.arrival_h
            events.append((expected_h - settings.call_notice_h, m.VesselCall(call.vessel)))
            arrival_h = expected_h + call.delay_h
            if call.delay_h:
                known_h = expected_h - min(settings.delay_notice_h, settings.call_notice_h)
                events.append((known_h, m.VesselDelay(name, arrival_h)))
            events.append((arrival_h, m.VesselArrival(name, arrival_h)))
        events.sort(key=lambda event: event[0])
        self._timeline = [(round(hour * 3600) * 1000, message) for hour, message in events]

    def step(self, turn: Turn) -> None:
        while self.state < len(self._timeline):
            time_ms, message = self._timeline[self.state]
            if time_ms > turn.time_ms:
                turn.wake_at(time_ms)
                return
            turn.say(message)
            self.state += 1
