"""Asks the port strategy for each vessel's quay, on news and once a period."""

from msgspec import Struct
from msgspec.structs import asdict

from agents.berth_planning.lineup import NEWS, Lineup
from agents.berth_planning.problem import Quays
from agents.messages import PeriodSeconds, QuayAssignments, TerminalState
from agents.port.interface import PortState, QuayChoice
from broker.agent import Context, Turn
from broker.errors import suggest
from broker.strategy import Choice, DecidingAgent


class Port(Struct, frozen=True):
    """The scenario's [port]."""

    period_s: PeriodSeconds = 3600


class PortSettings(Struct, frozen=True):
    strategy: Choice
    port: Port
    quays: Quays


class Assigning(Struct):
    lineup: Lineup
    decide_at_ms: int
    assigned: dict[str, str] = {}


class PortAgent(DecidingAgent[QuayChoice]):
    reads = NEWS
    needs = (TerminalState,)
    writes = (QuayAssignments,)
    settings_type = PortSettings
    decision_type = QuayChoice
    settings: PortSettings
    state: Assigning

    def __init__(self, settings: PortSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = Assigning(Lineup(), context.start_ms)

    def step(self, turn: Turn) -> None:
        state, quays = self.state, self.settings.quays
        has_news = state.lineup.hear(turn.inbox)
        if not state.lineup.terminal or not (has_news or turn.time_ms >= state.decide_at_ms):
            return
        state.decide_at_ms = turn.time_ms + 1000 * self.settings.port.period_s
        vessels = state.lineup.vessels
        seen = PortState(
            **asdict(state.lineup.problem(turn.time_h, quays)),
            assigned={name: quay for name, quay in state.assigned.items() if name in vessels},
            yard_fill={name: quay.yard_fill for name, quay in state.lineup.terminal.quays.items()},
        )
        chosen = self.decide(seen).quays
        for name, quay in chosen.items():
            if name not in vessels:
                raise self.refuse(f'"{name}" is not among the vessels. {suggest(name, vessels)}')
            if quay not in quays.lengths_m:
                raise self.refuse(f'there is no quay "{quay}". {suggest(quay, quays.lengths_m)}')
            if vessels[name].length_m > quays.lengths_m[quay]:
                raise self.refuse(f'"{name}" is longer than "{quay}"')
        known = seen.assigned | chosen
        state.assigned = {name: known.get(name, v.home_quay) for name, v in vessels.items()}
        turn.say(QuayAssignments(state.assigned))
