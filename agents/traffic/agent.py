"""Runs the road a control period at a time, under the latest command, and reports on it.

SUMO trails the clock: at the end of a period it is run through that period, so it has by then
heard all that was said up to the period's start.
"""

import msgspec
from msgspec import Struct

from agents import messages as m
from agents.traffic import readings
from agents.traffic.road import Road
from agents.traffic.settings import TrafficSettings
from agents.traffic.signals import SignalLogic, Signals
from broker.agent import Agent, Context, Turn
from broker.wire import Ledger, Tally
from sumo_net.simulation import Memory, Simulation, Snapshot


class Running(Struct):
    time_s: int  # how far SUMO has got
    signals: Signals
    vehicles: int  # on the road, on its ramps, or waiting to enter
    port_trucks: int = 0  # of those
    command: m.FreewayCommand = m.FreewayCommand()
    trips: list[m.Trip] = []  # announced, and not yet due
    unblocked: list[m.LaneBlockage] = []  # one lane each, with no vehicle stopped in it yet
    queues_veh: dict[str, float] = {}
    time_spent_veh_h: float = 0.0


class TrafficAgent(Agent):
    reads = (m.TruckTrips, m.FreewayCommand, m.LaneBlockage)
    writes = (m.DetectorReadings, m.TripsEnded, m.TravelTimes, m.RoadState)
    settings_type = TrafficSettings
    settings: TrafficSettings
    state: Running

    def __init__(self, settings: TrafficSettings, context: Context) -> None:
        super().__init__(settings, context)
        self._rules = settings.traffic
        self.period_ms = 1000 * self._rules.period_s
        self._logic = SignalLogic(self._rules, settings.corridor)
        self._road = Road(settings, context)
        placed = sum(simulation.initial for simulation in self._road.simulations)
        self.state = Running(int(context.start_s), Signals(), placed)

    def step(self, turn: Turn) -> None:
        state = self.state
        for message in turn.heard(m.TruckTrips):
            state.trips += message.trips
        # A command or a blockage must not act before its time, so the road catches up first.
        acts_on_road = turn.latest(m.FreewayCommand) or turn.latest(m.LaneBlockage)
        if (turn.on_period or acts_on_road) and int(turn.time_s) > state.time_s:
            self._advance(turn)
        state.command = turn.latest(m.FreewayCommand) or state.command
        for blockage in turn.heard(m.LaneBlockage):
            state.unblocked += [
                msgspec.structs.replace(blockage, lanes=(lane,)) for lane in blockage.lanes
            ]

    def _advance(self, turn: Turn) -> None:
        state, to_s = self.state, int(turn.time_s)
        new_period = self._on_period_border(state.time_s)
        if new_period:
            self._logic.apply(state.signals, state.command, state.queues_veh)
        due = sorted((t for t in state.trips if t.depart_s < to_s), key=lambda t: t.depart_s)
        state.trips = [trip for trip in state.trips if trip.depart_s >= to_s]
        blockages = [blockage for blockage in state.unblocked if blockage.until_s > state.time_s]

        def run(simulation: Simulation) -> tuple[Snapshot, list[m.LaneBlockage]]:
            way = simulation.network.way
            if new_period:
                for ramp in way.ramps:
                    if ramp.metered:
                        rate_vph = state.signals.rates_vph[ramp.name]
                        simulation.meter(ramp.name, rate_vph and rate_vph / ramp.lanes)
                for sign in way.signs:
                    simulation.post_limit(sign.name, state.signals.limits_kph[sign.name])
            for trip in due:
                if trip.entry in simulation.network.borders:
                    depart_s = max(trip.depart_s, state.time_s)
                    simulation.add_port_truck(trip.number, trip.entry, trip.exit, depart_s)
            unblocked = [
                b
                for b in blockages
                if b.direction == way.name
                and not simulation.block_lane(b.at_m, b.lanes[0], b.until_s)
            ]
            return simulation.advance(to_s), unblocked

        results = self._road.on_each(run)
        state.unblocked = [blockage for _, unblocked in results for blockage in unblocked]
        snapshots = [snapshot for snapshot, _ in results]
        before = state.vehicles
        state.vehicles = sum(snapshot.vehicles for snapshot in snapshots)
        state.port_trucks = sum(snapshot.port_trucks for snapshot in snapshots)
        state.time_spent_veh_h += (before + state.vehicles) / 2 * (to_s - state.time_s) / 3600
        state.time_s = to_s
        self._report(turn, list(zip(self._road.simulations, snapshots, strict=True)))

    def _on_period_border(self, time_s: int) -> bool:
        return (time_s - self.context.start_s) % self._rules.period_s == 0

    def _report(self, turn: Turn, views: list[tuple[Simulation, Snapshot]]) -> None:
        rules, state = self._rules, self.state
        stations, ramps, minutes, directions, ended_s = {}, {}, {}, {}, {}
        for simulation, seen in views:
            network, way = simulation.network, simulation.network.way
            ended_s.update(seen.trips_ended_s)
            minutes.update(readings.truck_minutes(network, seen, rules))
            directions[way.name] = readings.carriageway_state(network, seen)
            if self._on_period_border(state.time_s):
                for name in (station.name for station in way.stations):
                    stations[name] = readings.station_reading(seen.passed["station", name], rules)
                for ramp in (ramp for ramp in way.ramps if ramp.metered):
                    rate_vph, before = (
                        state.signals.rates_vph[ramp.name],
                        state.queues_veh.get(ramp.name, 0),
                    )
                    ramps[ramp.name] = readings.ramp_reading(ramp, seen, rules, rate_vph, before)
                    state.queues_veh[ramp.name] = ramps[ramp.name].queue_veh
        if ended_s:
            turn.say(m.TripsEnded(ended_s))
        turn.say(m.TravelTimes(minutes))
        turn.say(m.RoadState(directions))
        if self._on_period_border(state.time_s):
            turn.say(m.DetectorReadings(rules.period_s, stations, ramps, state.signals.limits_kph))

    def tally(self, time_s: float) -> Tally:
        state, simulations = self.state, self._road.simulations
        ledger = {
            "vehicles": Ledger(
                initial=sum(simulation.initial for simulation in simulations),
                entered=sum(simulation.entered for simulation in simulations),
                left=sum(simulation.memory.left for simulation in simulations),
                held=state.vehicles,
            )
        }
        if self.settings.has_trucks:
            ledger["trucks"] = Ledger(held=len(state.trips) + state.port_trucks)
        health = {
            "teleports": sum(simulation.memory.teleports for simulation in simulations),
            "collisions": sum(simulation.memory.collisions for simulation in simulations),
            **{f"rule_{rule}": count for rule, count in sorted(state.signals.overruled.items())},
        }
        return Tally({"freeway_tts_veh_h": state.time_spent_veh_h}, ledger, health)

    def save(self) -> bytes:
        simulations = self._road.on_each(lambda simulation: (simulation.save(), simulation.memory))
        return msgspec.msgpack.encode((self.state, simulations))

    def restore(self, saved: bytes) -> None:
        layout = tuple[Running, list[tuple[bytes, Memory]]]
        self.state, parts = msgspec.msgpack.decode(saved, type=layout)
        own = dict(zip(self._road.simulations, parts, strict=True))
        self._road.on_each(lambda simulation: simulation.restore(*own[simulation]))

    def close(self) -> None:
        self._road.close()
