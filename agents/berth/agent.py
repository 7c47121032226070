"""Asks the berth strategy for a plan whenever the quays are assigned anew."""

from msgspec import Struct

from agents.berth.interface import INTERFACE, BerthPlan, BerthState
from agents.berth_planning.lineup import NEWS, Lineup
from agents.berth_planning.outlook import Equipment, standstills
from agents.berth_planning.problem import Quays
from agents.berth_planning.rolling import is_change
from agents.messages import Berthing, QuayAssignments, Schedule, TerminalState
from agents.tides import Tide
from broker.agent import Context, Turn
from broker.deciding_agent import DecidingAgent
from broker.resting import FOR_EVER_MS, Rest, Resting
from broker.strategy import StrategySpec
from broker.wire import Tally


class Berth(Struct, frozen=True):
    """The scenario's [berth]."""


class BerthSettings(Struct, frozen=True):
    strategy: StrategySpec
    berth: Berth
    quays: Quays
    equipment: Equipment
    notice_h: float
    tide: Tide | None = None  # on the run's clock


class BerthAgentState(Struct):
    lineup: Lineup
    plan: list[Berthing] = []
    promised: dict[str, Berthing] = {}  # each vessel's berthing as of its last change
    changes: int = 0
    quay_changes: int = 0


class BerthAgent(DecidingAgent[BerthState, BerthPlan], Resting):
    reads = (*NEWS, QuayAssignments)
    needs = (QuayAssignments,)
    writes = (Schedule,)
    settings_type = BerthSettings
    interface = INTERFACE
    settings: BerthSettings
    state: BerthAgentState

    def __init__(self, settings: BerthSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.state = BerthAgentState(Lineup())

    def step(self, turn: Turn) -> None:
        state = self.state
        state.lineup.hear(turn.inbox, turn.time_h)
        if not (assignments := turn.latest(QuayAssignments)):
            return
        state.lineup.assign(assignments.quays, turn.time_h)
        plan = self.decide(self._observe(turn.time_h), turn).berthings
        state.plan = sorted(plan, key=lambda berthing: (berthing.start_h, berthing.vessel))
        self._count_changes()
        turn.say(Schedule(state.plan))

    def rest(self, now_ms: int) -> Rest:
        return (TerminalState,), FOR_EVER_MS

    def _observe(self, now_h: float) -> BerthState:
        settings, lineup = self.settings, self.state.lineup
        outlook, calls = lineup.outlook(settings.equipment, now_h), []
        for name, vessel in lineup.vessels.items():
            quay, not_before_h = lineup.assigned[name], now_h
            if vessel.home_quay not in ("", quay):
                not_before_h = lineup.assigned_h[name] + settings.notice_h
            if settings.tide:
                ready_h = max(not_before_h, vessel.arrival_h + settings.equipment.approach_h)
                not_before_h = settings.tide.opens_h(vessel.draught_m, ready_h)
            calls.append(outlook.call_at(vessel, quay, now_h=now_h, not_before_h=not_before_h))
        stopped = standstills(outlook, settings.quays, now_h)
        return BerthState(
            time_h=now_h,
            quays=lineup.packed(settings.quays, settings.equipment),
            vessels=calls,
            stays=lineup.stays,
            closures=lineup.known.closures + stopped,
            assigned=lineup.assigned,
            plan=[berthing for berthing in self.state.plan if berthing.vessel in lineup.vessels],
            standstills=stopped,
        )

    def _count_changes(self) -> None:
        state, promised = self.state, {}
        for new in state.plan:
            old = promised[new.vessel] = state.promised.get(new.vessel, new)
            if is_change(old, new):
                promised[new.vessel] = new
                state.changes += 1
                if old.quay != new.quay:
                    state.quay_changes += 1
        state.promised = promised

    def tally(self, time_s: float) -> Tally:
        return Tally({"plan_changes": self.state.changes, "quay_changes": self.state.quay_changes})
