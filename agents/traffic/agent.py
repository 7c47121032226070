"""Runs the road a control period at a time, under the latest command, and reports on it.

The engine trails the clock: at the end of a period it is run through that period, so it has by
then received all that was sent up to the period's start.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, nullcontext
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from agents import messages as m
from agents.followers import FIRST_FOLLOWER, count_followers, with_followers
from agents.traffic import engine, put_off
from agents.traffic.delays import Routes
from agents.traffic.detours import Detours, WayRound
from agents.traffic.engine import Engine, EngineHandover, EngineInputs, EngineOutputs, LoopReadings
from agents.traffic.put_off import PutOff
from agents.traffic.settings import EngineWindow, TrafficSettings, engine_windows
from broker.agent import Adopting, Context, Turn
from broker.resting import Rest, Resting
from broker.stored_state import decode_state
from broker.streams import stream
from broker.wire import Ledger, Tally
from sumo_net.corridor import cut_into_segments
from sumo_net.detector_faults import drawn_errors

if TYPE_CHECKING:
    from agents.traffic.script import ScriptHost

_DEAD = m.StationReading(0.0, None, 0.0, 0.0)
_LEAST_WAIT_MIN = 1  # a shorter wait at an entry is not reported


class _Past(Struct):
    """The ledger runs on from the first engine's `initial`, so a vehicle lost at a border shows."""

    engine_window: int = field(default=0, name="stretch")  # its number; the name is the stored one
    handover: EngineHandover | None = None  # that this window began with
    ledger: Ledger | None = None
    health: dict[str, int] = {}


class MixedEngine:
    """Runs the engines one after another, and hands the traffic over at each border."""

    def __init__(
        self, settings: TrafficSettings, context: Context, script: "ScriptHost | None" = None
    ) -> None:
        self._settings, self._context, self._script = settings, context, script
        self.windows = engine_windows(settings.traffic, int(context.start_s), int(context.end_s))
        self._past = _Past()
        later = {window.engine for window in self.windows[1:]}
        if "metanet" in later:  # so that no step has to wait for the compiler
            self._start(EngineWindow("metanet", 0, 0, settings.traffic.period_s), None)
        self._engine = self._start(self.windows[0], None)

    def _start(self, window: EngineWindow, handover: EngineHandover | None) -> Engine:
        rules = replace(self._settings.traffic, period_s=window.period_s)
        if len(self.windows) > 1:  # traffic is handed over one carriageway at a time
            rules = replace(rules, one_sumo=False)
        settings = replace(self._settings, traffic=rules)
        if window.engine == "metanet":
            from agents.traffic.metanet_engine import MetanetEngine

            return MetanetEngine(settings, window.from_s, handover)
        from agents.traffic.sumo_engine import SumoEngine

        folder = self._context.folder
        if len(self.windows) > 1:
            folder /= Path(f"from-{(window.from_s - self._context.start_s) / 3600:g}h")
        shared = {"start": self._script.simulation} if self._script else {}
        return SumoEngine(settings, window, self._context, folder, handover, **shared)

    def stretch_from(self, time_s: int) -> EngineWindow:
        """The one that runs on from this time, which must be where the engine is."""
        own = self.windows[self._past.engine_window : self._past.engine_window + 2]
        return own[-1] if time_s >= own[0].to_s else own[0]

    def advance(self, from_s: int, to_s: int, orders: EngineInputs) -> EngineOutputs:
        past = self._past
        if from_s < self.windows[past.engine_window].to_s:
            return self._engine.advance(to_s, orders)
        handover, tally = self._engine.hand_over(), self.tally()
        ledger = tally.ledger["vehicles"]
        ledger = replace(ledger, left=ledger.left + handover.leaving)
        self._engine.close()
        self._past = _Past(past.engine_window + 1, handover, ledger, tally.health)
        self._engine = self._start(self.windows[self._past.engine_window], handover)
        blockages = [*handover.blockages, *orders.blockages]
        view = self._engine.advance(to_s, orders._replace(blockages=blockages))
        view.trips_ended_s = handover.trips_ended_s | view.trips_ended_s
        return view

    def tally(self) -> Tally:
        own, before = self._engine.tally(), self._past.ledger
        if before is None:
            return own
        now, health = own.ledger["vehicles"], Counter(self._past.health)
        health.update(own.health)
        entered, left = before.entered + now.entered, before.left + now.left
        ledger = Ledger(before.initial, entered, left, now.held)
        return Tally({}, {"vehicles": ledger}, dict(health))

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self._past, self._engine.save()))

    def restore(self, saved: bytes) -> None:
        past, of_engine = decode_state(saved, tuple[_Past, bytes])
        if past.engine_window != self._past.engine_window:
            self._engine.close()
            self._engine = self._start(self.windows[past.engine_window], past.handover)
        self._past = past
        self._engine.restore(of_engine)

    def close(self) -> None:
        self._engine.close()


class SinceNews(Struct):
    """What has happened since drivers last learnt of the delays."""

    from_s: int
    admitted: dict[str, float] = {}  # the vehicles that got onto the freeway, by entry
    due: list[m.Trip] = []  # the port trucks, whichever way they took


class TrafficAgentState(Struct):
    time_s: int  # how far the engine has got
    signals: engine.Signals
    smoothness: engine.Smoothness
    since_news: SinceNews
    port_trucks: int = 0  # on the road, or waiting to enter; without followers
    command: m.FreewayCommand = m.FreewayCommand()
    trips: list[m.Trip] = []  # announced, and not yet due
    blockages: list[m.LaneBlockage] = []  # that the engine has yet to be given
    faults: list[m.DetectorFault] = []
    overrides: list[m.Override] = []
    last_readings: dict[str, m.StationReading] = {}
    queues_veh: dict[str, float] = {}
    longest_queue_veh: float = 0.0
    time_spent_veh_h: float = 0.0
    ways_round: dict[str, WayRound] = {}  # by carriageway
    put_off: dict[str, PutOff] = {}  # likewise
    served_vph: dict[str, float] = {}  # the smoothed flow from each entry onto the freeway
    waits_min: dict[str, float] = {}  # at the entries, as drivers last learnt
    ended_s: dict[int, float] = {}  # the trips whose ends have yet to be sent
    stuck_meters: list[m.MeterFault] = []


class TrafficAgent(Adopting, Resting):
    reads = (
        m.TruckTrips,
        m.FreewayCommand,
        m.LaneBlockage,
        m.DetectorFault,
        m.MeterFault,
        m.Override,
    )
    writes = (m.DetectorReadings, m.TripsEnded, m.TravelTimes, m.RoadState, m.LocalPlan)
    settings_type = TrafficSettings
    settings: TrafficSettings
    state: TrafficAgentState

    def __init__(self, settings: TrafficSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rules, ways = settings.traffic, settings.corridor.carriageways
        self._logic = engine.SignalLogic(self._rules, settings.corridor)
        self._sizes = {way.name: engine.Sizes.of(cut_into_segments(way)) for way in ways}
        self._metered = [ramp for way in ways for ramp in way.ramps if ramp.metered]
        smoothness = engine.Smoothness(engine.Spread(), engine.Spread())
        start_s = int(context.start_s)
        self.state = TrafficAgentState(start_s, engine.Signals(), smoothness, SinceNews(start_s))
        self._offer_choices()
        self._script: ScriptHost | None = None
        if settings.script:
            from agents.traffic import script  # traci, which a run on METANET need not load

            self._script = script.ScriptHost(settings, context)
        with ExitStack() as on_failure:
            if self._script:
                on_failure.callback(self._script.close)
            self._engine = MixedEngine(settings, context, self._script)
            on_failure.pop_all()
        self.period_ms = 1000 * max(window.period_s for window in self._engine.windows)

    def adopt(self, settings: TrafficSettings) -> None:
        """Take new field rules, drivers' choices and pace. The engines keep the rest."""
        super().adopt(settings)
        if self._script and settings.script:
            self._script.settings = settings.script
        self._rules = settings.traffic
        self._logic = engine.SignalLogic(self._rules, settings.corridor)
        self._offer_choices()

    def _offer_choices(self) -> None:
        """Set up what drivers can do about a long delay. Those who have chosen are kept."""
        settings, state = self.settings, self.state
        self._routes = {way.name: Routes(way, settings) for way in settings.corridor.carriageways}
        self._detours = Detours(settings, self._routes)
        state.ways_round = self._detours.first_state() | state.ways_round
        if self._rules.long_delay.share:
            state.put_off = {name: PutOff() for name in self._routes} | state.put_off

    def step(self, turn: Turn) -> None:
        state = self.state
        for message in turn.heard(m.TruckTrips):
            state.trips += with_followers(message)
        # A command or a blockage must not act before its time, so the road catches up first.
        acts_on_road = any(
            isinstance(x, m.FreewayCommand | m.LaneBlockage | m.Override) for x in turn.inbox
        )
        window = self._engine.stretch_from(state.time_s)
        ends_period = (turn.time_s - window.from_s) % window.period_s == 0
        is_due = turn.on_period or ends_period or acts_on_road or self._is_news(turn, window)
        if advances := is_due and int(turn.time_s) > state.time_s:
            self._advance(turn, window)
        if (news_s := self._rules.metanet_news_s) and (advances or turn.on_period):
            wait_ms = 1000 * news_s - (turn.time_ms - self.context.start_ms) % (1000 * news_s)
            if (turn.time_ms + wait_ms - self.context.start_ms) % (self.period_ms or 1):
                turn.wake_at(turn.time_ms + wait_ms)
        next_ms = 1000 * self._engine.stretch_from(state.time_s).period_s
        if ends_period and next_ms != self.period_ms:
            turn.wake_at(turn.time_ms + next_ms)
        state.command = turn.latest(m.FreewayCommand) or state.command
        state.blockages += turn.heard(m.LaneBlockage)
        state.faults += turn.heard(m.DetectorFault)
        state.stuck_meters += turn.heard(m.MeterFault)
        for new in turn.heard(m.Override):
            others = (o for o in state.overrides if (o.device, o.name) != (new.device, new.name))
            state.overrides = [*others, new]

    def _is_news(self, turn: Turn, window: EngineWindow) -> bool:
        """Whether this is one of the fixed times at which METANET gives news of the road."""
        news_ms, context = 1000 * (self._rules.metanet_news_s or 0), self.context
        if not news_ms or window.engine != "metanet":
            return False
        return (turn.time_ms - context.start_ms) % news_ms == 0 or turn.time_ms == context.end_ms

    def rest(self, now_ms: int) -> Rest:
        # At the time that the road has reached there is nothing to run, nor any wake-up to ask for
        # unless the engine's period is shorter than the agent's.
        period_ms = 1000 * self._engine.stretch_from(self.state.time_s).period_s
        is_idle = self.state.time_s * 1000 == now_ms and period_ms == self.period_ms
        until_ms = now_ms + 1 if is_idle else now_ms
        return (m.TruckTrips, m.FreewayCommand), until_ms

    def _advance(self, turn: Turn, window: EngineWindow) -> None:
        state, to_s = self.state, int(turn.time_s)
        new_period = (state.time_s - window.from_s) % window.period_s == 0
        if new_period:
            state.overrides = [o for o in state.overrides if o.until_s > state.time_s]
            command = engine.overridden(state.command, state.overrides)
            state.stuck_meters = [f for f in state.stuck_meters if f.until_s > state.time_s]
            self._logic.apply(state.signals, command, state.queues_veh, state.stuck_meters)
        due = sorted([t for t in state.trips if t.depart_s < to_s], key=attrgetter("depart_s"))
        state.trips = [trip for trip in state.trips if trip.depart_s >= to_s]
        span_s, going_round = (state.time_s, to_s), self._detours.shares(state.ways_round)
        orders = EngineInputs(
            signals=state.signals if new_period else None,
            trips=self._detours.take_trucks(state.ways_round, due),
            blockages=state.blockages,
            guidance=state.command.lane_guidance,
            away_shares=put_off.away_shares(state.put_off, going_round),
            returning=put_off.try_again(state.put_off, self._rules.long_delay, going_round, span_s),
        )
        script = self._script
        with script.period(state.time_s, turn, state.faults) if script else nullcontext():
            view = self._engine.advance(state.time_s, to_s, orders)
        for name, own in state.put_off.items():
            put_off.take_drivers(own, self._rules.long_delay, going_round, view)
            put_off.report(own, name, view)
        for name, way_round in state.ways_round.items():
            self._detours.move(self._routes[name], way_round, view, span_s)
        state.time_s, state.port_trucks, state.blockages = to_s, view.port_trucks, []
        state.time_spent_veh_h += view.spent_veh_h
        self._give_news(turn, window, view, due)
        turn.say(m.RoadState(view.directions, window.engine))
        if view.measured:
            for name, way in view.directions.items():
                state.smoothness.add(self._sizes[name], way, window.period_s)
            turn.say(self._readings(view.measured, window.period_s))

    def _give_news(
        self, turn: Turn, window: EngineWindow, view: EngineOutputs, due: list[m.Trip]
    ) -> None:
        """Note what has happened, and tell drivers and the trucks agent if it is time to."""
        state, since = self.state, self.state.since_news
        since.due += due
        for entry, vehicles in view.admitted.items():
            since.admitted[entry] = since.admitted.get(entry, 0) + vehicles
        state.ended_s |= {n: at_s for n, at_s in view.trips_ended_s.items() if n < FIRST_FOLLOWER}
        has_fixed_times = self._rules.metanet_news_s and window.engine == "metanet"
        if has_fixed_times and not self._is_news(turn, window):
            return
        if has_fixed_times or view.measured:
            self._choose(view)
        if state.ended_s:
            turn.say(m.TripsEnded(dict(sorted(state.ended_s.items(), key=itemgetter(1, 0)))))
            state.ended_s = {}
        turn.say(m.TravelTimes(view.truck_minutes, state.waits_min))

    def _choose(self, view: EngineOutputs) -> None:
        """Let drivers respond to the present delays."""
        state, rules, waits_min = self.state, self._rules.long_delay, dict[str, float]()
        since, state.since_news = state.since_news, SinceNews(state.time_s)
        span_s, retrying_vph = (
            (since.from_s, state.time_s),
            put_off.retrying_vph(state.put_off, rules),
        )
        for name, routes in self._routes.items():
            delays = routes.delays(view, since.admitted, state.served_vph, span_s)
            if way_round := state.ways_round.get(name):
                self._detours.choose(
                    routes,
                    way_round,
                    delays,
                    due=since.due,
                    retrying_vph=retrying_vph,
                    span_s=span_s,
                )
            if own := state.put_off.get(name):
                put_off.choose(own, rules, routes, delays, state.time_s)
            waits_min |= delays.waits_min
        state.waits_min = {e: round(x, 1) for e, x in waits_min.items() if x >= _LEAST_WAIT_MIN}

    def _readings(self, seen: LoopReadings, period_s: int) -> m.DetectorReadings:
        rules, state = self._rules, self.state
        state.faults = [f for f in state.faults if f.until_s > state.time_s - period_s]
        for fault in state.faults:
            readings = seen.stations if fault.detector in seen.stations else seen.merges
            readings[fault.detector] = self._misread(fault, readings[fault.detector])
        state.last_readings = seen.merges | seen.stations
        ramps, per_h = {}, 3600 / period_s
        for ramp in self._metered:
            storage = engine.storage_veh(ramp)
            flow_vph, queue_veh = seen.counts[ramp.name].flow_vph, seen.queues_veh[ramp.name]
            growth_vph = (queue_veh - state.queues_veh.get(ramp.name, 0)) * per_h
            ramps[ramp.name] = m.RampReading(
                rate_vph=state.signals.rates_vph[ramp.name],
                min_rate_vph=float(rules.min_rate_vphpl * ramp.lanes),
                max_rate_vph=float(rules.max_rate_vphpl * ramp.lanes),
                flow_vph=flow_vph,
                demand_vph=round(max(0.0, flow_vph + growth_vph), 1),
                queue_veh=queue_veh,
                storage_veh=storage,
                merge=seen.merges[ramp.name],
                max_queue_veh=rules.override_from * storage if rules.queue_override else None,
            )
        state.queues_veh = seen.queues_veh
        state.longest_queue_veh = max([state.longest_queue_veh, *seen.queues_veh.values()])
        return m.DetectorReadings(
            period_s, seen.stations, ramps, state.signals.limits_kph, seen.counts
        )

    def _misread(self, fault: m.DetectorFault, true: m.StationReading) -> m.StationReading:
        if fault.fault == "dead":
            return _DEAD
        if fault.fault == "stuck":
            return self.state.last_readings.get(fault.detector, true)
        rng = stream(self.context.seed, "detector", fault.detector, self.state.time_s)
        count, occupancy, speed = drawn_errors(fault.fault, rng)
        return m.StationReading(
            flow_vph=round(count * true.flow_vph, 1),
            speed_kph=true.speed_kph and round(speed * true.speed_kph, 1),
            occupancy_pct=round(min(100.0, occupancy * true.occupancy_pct), 2),
            density_vpkmpl=round(occupancy * true.density_vpkmpl, 2),
            truck_flow_vph=round(count * true.truck_flow_vph, 1),
            port_truck_flow_vph=round(count * true.port_truck_flow_vph, 1),
        )

    def tally(self, time_s: float) -> Tally:
        state, road = self.state, self._engine.tally()
        kpis = {
            "freeway_tts_veh_h": state.time_spent_veh_h,
            "speed_spread_kph": state.smoothness.speed.deviation,
            "density_spread_vpkmpl": state.smoothness.density.deviation,
        }
        if self._metered:
            kpis["longest_ramp_queue_veh"] = state.longest_queue_veh
        if state.ways_round:
            kpis["detoured_vehicles"] = round(sum(own.entered for own in state.ways_round.values()))
        if state.put_off:
            kpis["postponed_trips"] = round(sum(own.postponed for own in state.put_off.values()))
            kpis["forgone_trips"] = round(sum(own.left for own in state.put_off.values()))
        elsewhere: list[WayRound | PutOff] = [*state.ways_round.values(), *state.put_off.values()]
        ledger = {"vehicles": _all_trips(road.ledger["vehicles"], elsewhere)}
        if self.settings.has_trucks:
            announced = len(state.trips) - count_followers(trip.number for trip in state.trips)
            ledger["trucks"] = Ledger(held=announced + state.port_trucks + len(state.ended_s))
        rules = {f"rule_{rule}": count for rule, count in sorted(state.signals.overruled.items())}
        return Tally(kpis | road.kpis, ledger, road.health | rules)

    def save(self) -> bytes:
        return msgspec.msgpack.encode((self.state, self._engine.save()))

    def restore(self, saved: bytes) -> None:
        self.state, of_engine = decode_state(saved, tuple[TrafficAgentState, bytes])
        self._engine.restore(of_engine)

    def close(self) -> None:
        self._engine.close()
        if self._script:
            self._script.close()


def _all_trips(on_freeway: Ledger, elsewhere: Sequence[WayRound | PutOff]) -> Ledger:
    """Add the trips that go round, go later or are given up to the engine's ledger.

    What rounding to whole vehicles takes from the others goes to `left`, so only a real loss
    unbalances it.
    """
    entered = sum(own.entered for own in elsewhere)
    held = sum(own.held for own in elsewhere)
    left = sum(own.left for own in elsewhere) + round(entered) - entered - round(held) + held
    return Ledger(
        on_freeway.initial,
        on_freeway.entered + round(entered),
        on_freeway.left + round(left),
        on_freeway.held + round(held),
    )
