"""Prices each state for as long as it lasts, and each event as it happens."""

from msgspec import Struct

from agents import messages as m
from agents.costs.rates import Rates, fleet_per_h, road_per_h, terminal_per_h
from broker.agent import Agent, Context, Turn
from broker.wire import Tally


class Accounts(Struct):
    time_ms: int
    billed_at_ms: int
    per_h: dict[str, m.CostLine] = {}
    unbilled: dict[str, m.CostLine] = {}
    cost_usd: float = 0.0
    co2_t: float = 0.0

    def add(self, item: str, cost_usd: float, co2_t: float) -> None:
        if cost_usd or co2_t:
            line = self.unbilled.get(item, m.CostLine(item, 0.0, 0.0))
            self.unbilled[item] = m.CostLine(item, line.cost_usd + cost_usd, line.co2_t + co2_t)
            self.cost_usd += cost_usd
            self.co2_t += co2_t


class CostsAgent(Agent):
    reads = (m.TerminalState, m.FleetState, m.RoadState, m.Diversion)
    writes = (m.CostLines,)
    settings_type = Rates
    settings: Rates
    state: Accounts

    def __init__(self, settings: Rates, context: Context) -> None:
        super().__init__(settings, context)
        self.period_ms = 1000 * settings.period_s
        self.state = Accounts(context.start_ms, context.start_ms)

    def step(self, turn: Turn) -> None:
        rates, accounts = self.settings, self.state
        hours, accounts.time_ms = (turn.time_ms - accounts.time_ms) / 3_600_000, turn.time_ms
        for line in accounts.per_h.values():
            accounts.add(line.item, line.cost_usd * hours, line.co2_t * hours)
        for message in turn.inbox:
            per_h: list[m.CostLine] = []
            match message:
                case m.TerminalState():
                    per_h = terminal_per_h(rates, message)
                    moves = sum(quay.crane_moves for quay in message.quays.values())
                    co2_t = moves * rates.crane_move_co2_kg / 1000
                    accounts.add("Terminal work", moves * rates.crane_move_usd, co2_t)
                case m.FleetState():
                    per_h = fleet_per_h(rates, message)
                case m.RoadState():
                    per_h = road_per_h(rates, message)
                    if per_h[0].item not in accounts.per_h:  # the road first reports a period late
                        past_h = turn.time_h - self.context.start_h
                        accounts.add(
                            per_h[0].item, per_h[0].cost_usd * past_h, per_h[0].co2_t * past_h
                        )
                case m.Diversion():
                    co2_t = message.sail_h * rates.sailing_co2_t_per_h
                    accounts.add("Diversion", message.cost_usd, co2_t)
            accounts.per_h |= {line.item: line for line in per_h}
        if turn.on_period:
            accounts.billed_at_ms = turn.time_ms
        # Also in the later rounds of that instant, or the last moves of a run would go unbilled.
        if accounts.billed_at_ms == turn.time_ms and accounts.unbilled:
            turn.say(m.CostLines(list(accounts.unbilled.values())))
            accounts.unbilled = {}

    def tally(self, time_s: float) -> Tally:
        return Tally({"co2_t": self.state.co2_t, "cost_usd": self.state.cost_usd})
