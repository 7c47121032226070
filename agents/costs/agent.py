"""Prices each state for as long as it lasts, each event as it happens, and what is left over."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from operator import itemgetter

from msgspec import Struct, field
from msgspec.structs import astuple, replace

from agents import messages as m
from agents.costs import prices
from agents.costs.backlog import Backlog, FinalState, backlog
from agents.costs.capacity import loads
from agents.costs.prices import RoadPrices
from agents.costs.rates import CostItem, CostsSettings, OperatingHabits, Rates, payer_named
from broker.agent import Context, StructAgent, Turn
from broker.resting import FOR_EVER_MS, Rest, Resting
from broker.units import H_PER_WEEK, MS_PER_H, S_PER_H
from broker.wire import Message, Tally

_LATELY_H = H_PER_WEEK  # over which the carriers' work is averaged, for the projection
_LONGEST_NAME = 200
_MOST_LOAD_SHOWN = 100  # stands for a port that can do nothing


class Sum(Struct):
    """A line of the bill that is still being added to."""

    item: str = ""
    cost_usd: float = 0.0
    co2_t: float = 0.0
    nox_t: float = 0.0
    box_days: float = 0.0
    vessel_days: float = 0.0

    def add(self, line: m.CostLine, times: float) -> None:
        self.cost_usd += times * line.cost_usd
        self.co2_t += times * line.co2_t
        self.nox_t += times * line.nox_t
        self.box_days += times * line.box_days
        self.vessel_days += times * line.vessel_days


class Steaming(Struct, frozen=True):
    """A vessel that would have reached the anchorage while berth times were agreed at sea."""

    arrival_h: float
    at_sea_h: float  # for which it knew its berth time
    share: float


class Accounts(Struct):
    time_ms: int
    billed_at_ms: int
    per_h: dict[str, list[m.CostLine]] = {}  # by the kind of state
    unbilled: dict[str, Sum] = {}
    total: Sum = field(default_factory=Sum)
    calls: dict[str, m.Vessel] = {}  # that could still be diverted
    diversions: list[m.Diversion] = []  # of vessels that have yet to turn away
    bay: m.TerminalState | None = None  # at the last instant
    fleet: m.FleetState | None = None
    backlog: Backlog = field(default_factory=Backlog)
    practice: OperatingHabits = field(default_factory=OperatingHabits)
    steaming_since_h: float | None = None
    steaming: dict[str, Steaming] = {}
    calls_lost: int = 0
    lost_revenue_usd: float = 0
    lost_boxes: int = 0
    loads: dict[str, float] = {}  # as `FinalState` has them
    charges: list[m.CostLine] = field(default_factory=list, name="+charges")  # not yet billed
    carried: list[tuple[float, m.CargoMoved]] = field(default_factory=list, name="+moved")  # lately
    onward: m.OnwardCargo | None = field(default=None, name="+onward")

    def add(self, lines: Iterable[m.CostLine], times: float = 1) -> None:
        for line in lines if times else ():
            if line.cost_usd or line.co2_t or line.nox_t or line.box_days or line.vessel_days:
                if line.item not in self.unbilled:
                    self.unbilled[line.item] = Sum(line.item)
                self.unbilled[line.item].add(line, times)
                self.total.add(line, times)

    def lose(self, vessel: m.Vessel, rates: Rates) -> None:
        """Count a call that the port does not get. Its revenue is no part of the bill."""
        self.calls_lost += 1
        self.lost_revenue_usd += rates.revenue_usd(1, vessel.moves)


class CostsAgent(StructAgent, Resting):
    reads = (
        m.TerminalState,
        m.FleetState,
        m.RoadState,
        m.NetworkState,
        m.VesselCall,
        m.Diversion,
        m.QuayAssignments,
        m.ExportsElsewhere,
        m.Charge,
        m.CargoMoved,
        m.OnwardCargo,
    )
    writes = (m.CostLines,)
    settings_type = CostsSettings
    settings: CostsSettings
    state: Accounts

    def __init__(self, settings: CostsSettings, context: Context) -> None:
        super().__init__(settings, context)
        self.period_ms = 1000 * settings.rates.period_s
        self._road = RoadPrices(settings.rates)
        self.state = Accounts(context.start_ms, context.start_ms)

    def adopt(self, settings: CostsSettings) -> None:
        super().adopt(settings)
        self._road = RoadPrices(settings.rates)

    def step(self, turn: Turn) -> None:
        accounts, rates = self.state, self.settings.rates
        self._price_missed_calls(accounts.time_ms, turn.time_ms)
        for price in self.settings.measures:
            accounts.add([prices.measure(price, accounts.time_ms, turn.time_ms)])
        hours, accounts.time_ms = (turn.time_ms - accounts.time_ms) / MS_PER_H, turn.time_ms
        for lines in accounts.per_h.values():
            accounts.add(lines, hours)
        for message in turn.inbox:
            self._hear(message, turn)
        for sent in [sent for sent in accounts.diversions if sent.turns_h <= turn.time_h]:
            accounts.diversions.remove(sent)
            vessel = accounts.calls.pop(sent.vessel)
            accounts.add(prices.diversion(self.settings, sent, vessel))
            accounts.lose(vessel, rates)
            accounts.practice.booked_until_h[sent.port] = sent.end_h
        if accounts.bay and (turn.latest(m.TerminalState) or turn.latest(m.FleetState)):
            self._price_backlog(accounts.bay, turn.time_h)
        if turn.on_period:
            accounts.billed_at_ms = turn.time_ms
        # Also in the later rounds of that instant, or the last moves of a run would go unbilled.
        if accounts.billed_at_ms == turn.time_ms and (accounts.unbilled or accounts.charges):
            lines = [m.CostLine(*astuple(own)) for own in accounts.unbilled.values()]
            turn.say(m.CostLines(lines + accounts.charges))
            accounts.unbilled, accounts.charges = {}, []

    def faults_of(self, message: Message, sender: str) -> Iterator[str]:
        if isinstance(message, m.Charge):
            for name, text in (("item", message.item), ("payer", message.payer)):
                if not 0 < len(text.strip()) <= _LONGEST_NAME:
                    yield f"its {name} must have from 1 to {_LONGEST_NAME} characters"

    def _charge(self, charge: m.Charge) -> None:
        line = m.CostLine(charge.item, charge.usd, payer=payer_named(charge.payer))
        charges = self.state.charges
        self.state.total.add(line, 1)
        for alike in [own for own in charges if (own.item, own.payer) == (line.item, line.payer)]:
            charges.remove(alike)
            line = replace(line, cost_usd=line.cost_usd + alike.cost_usd)
        charges.append(line)

    def _carried_per_h(self, now_h: float) -> dict[str, tuple[float, float]]:
        hours, found = (
            min(_LATELY_H, now_h - self.context.start_h),
            dict[str, tuple[float, float]](),
        )
        for moved in (own for at_h, own in self.state.carried if at_h > now_h - _LATELY_H):
            imports, returns = found.get(moved.quay, (0, 0))
            returns += (moved.exports + moved.empties) / hours
            found[moved.quay] = (imports + moved.imports / hours, returns)
        return found

    def rest(self, now_ms: int) -> Rest:
        is_billing = self.state.billed_at_ms == now_ms
        states = (m.TerminalState, m.FleetState, m.RoadState, m.QuayAssignments)
        return states, now_ms if is_billing else FOR_EVER_MS

    def _price_missed_calls(self, from_ms: int, to_ms: int) -> None:
        accounts, settings = self.state, self.settings
        for missed in settings.outlook.missed if settings.outlook else ():
            if from_ms <= missed.due_ms < to_ms:
                accounts.add(prices.missed_call(settings, missed))
                if missed.delay_h is None:
                    accounts.lose(missed.vessel, settings.rates)
                    accounts.lost_boxes += missed.vessel.import_boxes

    def _price_backlog(self, bay: m.TerminalState, time_h: float) -> None:
        """Price what is left, once the last states of the terminals and of any fleet are in."""
        accounts, outlook = self.state, self.settings.outlook
        if not outlook or ("fleet" in accounts.per_h and not accounts.fleet):
            return
        anchored = [accounts.calls[name] for name in bay.anchored if name in accounts.calls]
        accounts.practice.carried_per_h = self._carried_per_h(time_h)
        outlook = replace(outlook, habits=accounts.practice)
        accounts.loads = accounts.loads or loads(outlook, time_h)
        end = FinalState(
            time_h=time_h,
            bay=bay,
            fleet=accounts.fleet,
            anchored=anchored,
            loads=accounts.loads,
            for_vessels=accounts.onward.for_vessels if accounts.onward else {},
        )
        accounts.add(accounts.backlog.lines, -1)
        accounts.backlog = backlog(self.settings, outlook, end)
        accounts.add(accounts.backlog.lines)

    def _hear(self, message: object, turn: Turn) -> None:
        rates, accounts, practice = self.settings.rates, self.state, self.state.practice
        is_last = turn.time_ms == self.context.end_ms
        match message:
            case m.TerminalState():
                accounts.per_h["terminal"] = prices.terminal_per_h(rates, message)
                accounts.add(prices.terminal_work(rates, message))
                accounts.bay = message if is_last else None
                self._steam_slowly(message, turn.time_h)
                for quay in message.quays.values():
                    if quay.gate_queue:
                        queue_h = quay.gate_queue / quay.gate_capacity_per_h
                        practice.longest_queue_h = max(practice.longest_queue_h, queue_h)
                for stay in message.stays:
                    if vessel := accounts.calls.pop(stay.vessel, None):
                        accounts.add(prices.mooring(rates, vessel, stay))
            case m.FleetState():
                accounts.per_h["fleet"] = prices.fleet_per_h(rates, message)
                accounts.add([CostItem.TRUCK_MILES.line(rates.truck_usd_per_mile)], message.miles)
                accounts.fleet = message if is_last else None
            case m.RoadState():
                lines = self._road.per_h(message)
                if "road" not in accounts.per_h:  # the road first reports a period late
                    accounts.add(lines, turn.time_h - self.context.start_h)
                accounts.per_h["road"] = lines
                forgone = sum(way.forgone for way in message.directions.values())
                accounts.add([CostItem.TRIPS_FORGONE.line(rates.forgone_trip_usd)], forgone)
            case m.NetworkState():
                usd = message.delayed * message.interval_s / S_PER_H * rates.driver_delay_usd_per_h
                accounts.add([CostItem.FREEWAY_TRAFFIC.line(usd, message.co2_t, message.nox_t)])
            case m.VesselCall(vessel):
                accounts.calls[vessel.name] = vessel
            case m.QuayAssignments(quays):
                practice.shares_quays |= any(
                    name in accounts.calls and accounts.calls[name].home_quay not in ("", quay)
                    for name, quay in quays.items()
                )
            case m.Diversion():
                accounts.diversions.append(message)
            case m.Charge():
                self._charge(message)
            case m.CargoMoved():
                from_h = turn.time_h - _LATELY_H
                del accounts.carried[: bisect_left(accounts.carried, from_h, key=itemgetter(0))]
                accounts.carried.append((turn.time_h, message))
            case m.OnwardCargo():
                accounts.onward = message
                accounts.per_h["onward"] = [prices.delay(rates, message.missed)]
            case m.ExportsElsewhere():
                accounts.add(prices.exports_elsewhere(self.settings, message))

    def _steam_slowly(self, bay: m.TerminalState, now_h: float) -> None:
        """Note the vessels that arrive, and credit those that have moored with their wait."""
        rates, accounts = self.settings.rates, self.state
        for stay in bay.stays if accounts.steaming else ():
            if (own := accounts.steaming.pop(stay.vessel, None)) and own.at_sea_h:
                waited_h = stay.start_h - own.arrival_h
                saved = prices.slow_steaming(rates, at_sea_h=own.at_sea_h, waited_h=waited_h)
                accounts.add([saved], own.share)
        if not rates.slow_steaming_share:
            accounts.steaming_since_h = None
            return
        if accounts.steaming_since_h is None:
            accounts.steaming_since_h = now_h
        at_sea_h = min(rates.slow_steaming_h, now_h - accounts.steaming_since_h)
        for name in bay.anchored:
            accounts.steaming.setdefault(name, Steaming(now_h, at_sea_h, rates.slow_steaming_share))

    def tally(self, time_s: float) -> Tally:
        accounts, total = self.state, self.state.total
        kpis = {"co2_t": total.co2_t, "nox_t": total.nox_t, "cost_usd": total.cost_usd}
        if self.settings.outlook:
            kpis |= {
                "box_days": total.box_days,
                "vessel_days": total.vessel_days,
                "calls_lost": accounts.calls_lost + accounts.backlog.calls_lost,
                "lost_boxes": accounts.lost_boxes,
                "lost_revenue_usd": accounts.lost_revenue_usd + accounts.backlog.lost_revenue_usd,
            }
        if accounts.backlog.lines:
            kpis["backlog_usd"] = sum(line.cost_usd for line in accounts.backlog.lines)
            kpis["port_load"] = min(max(accounts.loads.values()), _MOST_LOAD_SHOWN)
        return Tally(kpis)
