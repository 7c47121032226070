"""The road in METANET. Background traffic is a fluid, with single port trucks in it."""

import math
from itertools import compress
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec import Struct

from agents import messages as m
from agents.followers import count_followers
from agents.metanet import kernel
from agents.metanet import trucks as single
from agents.metanet.layout import Floats, Layout
from agents.traffic import metanet_gauges as gauges
from agents.traffic.engine import EngineHandover, EngineInputs, EngineOutputs, LoopReadings
from agents.traffic.metanet_bounds import Bounds
from agents.traffic.settings import TrafficSettings
from broker.stored_state import decode_state
from broker.units import S_PER_H, S_PER_MIN
from broker.wire import Ledger, Tally
from sumo_net import placing
from sumo_net.corridor import Carriageway, cut_into_segments
from sumo_net.demand import DAY_S, mainline_capacities


class Books(Struct):
    """One carriageway's state beside its arrays. Counts are vehicles, and leave out port trucks."""

    time_s: int
    initial: float = 0
    entered: float = 0
    left: float = 0
    trucks_entered: int = 0
    trucks_left: int = 0
    trips: list[tuple[int, str]] = []  # the number and exit of each row of `trucks`
    exited: dict[str, int] = {}  # port trucks in this period
    blockages: list[m.LaneBlockage] = []


class Present(NamedTuple):
    """What follows from a carriageway's arrays at one moment."""

    extra: Floats  # the port trucks' density in each section, in cars
    waiting: Floats  # their part of each origin's queue, in cars
    speeds_kph: Floats


class Way:
    """The model counts in cars. A vehicle of the background traffic is `cars` of them."""

    ARRAYS = ("rho", "v", "w", "rates", "limits", "trucks", "admitted", "sums", "entered")

    def __init__(self, way: Carriageway, settings: TrafficSettings, start_s: int) -> None:
        self._rules, self._demand = settings.traffic, settings.demand
        self._model = model = self._rules.metanet.for_period(self._rules.period_s)
        self.layout = layout = Layout(way, model, self._demand.capacity_drops)
        self._heavy_share = float(self._demand.heavy_share)
        self._cars = 1 + self._heavy_share * (model.truck_cars - 1)
        self._truck_kph = self._rules.truck_kph(max(s.speed_kph for s in way.sections))
        places = [way.entrance, *(ramp.name for ramp in way.ramps)]
        numbers = range(len(self._demand.from_s))
        columns = [{p: self._demand.flow_vph(p, c) for p in places} for c in numbers]
        self._steady = [layout.steady(flows) for flows in columns]
        self._entering = np.array([[flows[o] for o in layout.origins] for flows in columns], float)
        flows_vph = self._steady[self._demand.column(start_s)][0] * self._demand.scale(start_s)
        if self._rules.start_empty:
            flows_vph *= 0
        self.rho, self.v = layout.free_flowing(flows_vph * self._cars)
        if model.start_density is not None:
            self.rho[:] = model.start_density
        if model.start_speed_kph is not None:
            self.v[:] = np.minimum(model.start_speed_kph, layout.road.km / layout.road.step)
        self.w = np.zeros(len(layout.origins))
        self.rates, self.limits = np.full(len(self.w), np.inf), np.full(layout.size, np.inf)
        self.trucks, self.admitted = np.zeros((0, len(single.TRUCK))), np.zeros(len(self.w))
        self.sums = np.zeros((len(kernel.SUMS), layout.size))
        self.entered = np.zeros((2, len(self.w)))
        self.books = Books(start_s)
        self._truck_cars, self._bounds = (
            float(model.truck_cars),
            Bounds(layout, float(model.truck_cars)),
        )
        self._away_shares: Floats | None = None  # by origin, under the present orders
        self._away = np.zeros(len(self.w))  # the vehicles that stayed away under them
        self._returning = np.zeros(len(self.w))  # the vehicles that they add to the demand
        self._returning_vph = np.zeros(len(self.w))
        # Costs and maps use SUMO's segments, whichever engine runs.
        self._segments = cut_into_segments(way)
        self._ends_m = np.array([0.0, *(segment.to_m for segment in self._segments)])
        self._truck_wish_kph = np.array(
            [self._rules.truck_kph(way.section_at(x).speed_kph) for x in layout.middles_m], float
        )
        self._steps = self._rules.period_s // model.step_s
        self._posted_kph = [segment.speed_kph for segment in self._segments]
        self._origin_of = {name: number for number, name in enumerate(layout.origins)}
        self._place_km = {p: float(layout.borders_m[i] / 1000) for p, i in layout.border.items()}
        self._place_km[way.end] = math.inf
        self._stations = [station.name for station in way.stations]
        self._metered = [ramp.name for ramp in way.ramps if ramp.metered]
        at_stations = [layout.section_at(station.at_m) for station in way.stations]
        self._loop_sections = np.array(at_stations + [layout.border[r] for r in self._metered], int)
        self._unblocked = layout.past_blockages([])
        mainline = (mainline_capacities(way, self._demand, column) for column in numbers)
        self._capacities = [layout.capacities(vph) for vph in mainline]
        self._exits = [ramp.name for ramp in way.ramps if ramp.kind == "off"]
        self._before_exits = np.array([layout.border[name] - 1 for name in self._exits], int)
        self._leaving = [  # by column of the demand, the share that each off-ramp takes
            np.minimum(1, [flows[e] for e in self._exits] / steady[self._before_exits].clip(1e-9))
            for flows, (steady, _) in zip(columns, self._steady, strict=True)
        ]
        self.present = self.survey()
        self.books.initial = self.held
        self._compile()

    def _compile(self) -> None:
        """Call all that is compiled, so that no step has to wait for the compiler."""
        self._run(0)
        self.state()
        self.truck_minutes()
        self.measure(LoopReadings({}, {}, {}, {}))
        gauges.shared_out(self.rho, self.layout.borders_m, self._ends_m)

    @property
    def held(self) -> float:
        road = self.layout.road
        return float((self.rho * road.km * road.lanes).sum() + self._queued_cars.sum()) / self._cars

    @property
    def _queued_cars(self) -> Floats:
        """The background traffic's part of each origin's queue."""
        return np.maximum(self.w - self.present.waiting, 0)

    def survey(self) -> Present:
        """Work out where the port trucks are, and how fast each section really moves."""
        road, column = self.layout.road, self._demand.column(self.books.time_s)
        extra, exiting, caps, speeds_kph = np.empty((4, self.layout.size))
        waiting = np.empty(len(self.w))
        single.locate(road, self.trucks, self._truck_cars, extra, exiting, waiting)
        kernel.discharge(
            road=road,
            rho=self.rho,
            v=self.v,
            extra=extra,
            exiting=exiting,
            staying=self._steady[column][1],
            most=self._past_blockages(),
            capacities=self._capacities[column],
            caps=caps,
            speeds=speeds_kph,
        )
        return Present(extra, waiting, speeds_kph)

    def take_over(self, traffic: placing.WayTraffic) -> None:
        layout, road = self.layout, self.layout.road

        def over_sections(by_segment: Floats) -> Floats:
            return gauges.shared_out(by_segment, self._ends_m, layout.borders_m)

        lengths_m = np.diff(self._ends_m)
        vehicles = over_sections(np.array(traffic.vehicles, float))
        self.rho = vehicles * self._cars / road.km / road.lanes
        self.v = over_sections(lengths_m * traffic.speed_kph) / over_sections(lengths_m)
        self.v = np.minimum(self.v, road.km / road.step)
        self.w = self._cars * np.array([traffic.queues[o] for o in layout.origins], float)
        trips = [m.Trip(t.trip, 0, t.entry, t.exit, self.books.time_s) for t in traffic.port_trucks]
        self._add_trucks(trips)
        for row, truck in zip(self.trucks, traffic.port_trucks, strict=True):
            if truck.at_m is not None:
                section = min(layout.section_at(truck.at_m), layout.border[truck.exit] - 1)
                row[single.QUEUED], row[single.SECTION], row[single.PASSED] = 0, section, 0
                row[single.AT_KM] = min(truck.at_m / 1000, road.ends_km[section])
        is_waiting = np.isnan(self.trucks[:, single.AT_KM])
        for origin in range(len(self.w)):  # SUMO's order is not known, so they are spread evenly
            rows = np.flatnonzero(is_waiting & (self.trucks[:, single.ORIGIN] == origin))
            self.w[origin] += len(rows) * self._truck_cars
            self.trucks[rows, single.QUEUED] = np.linspace(0, self.w[origin], len(rows) + 1)[1:]
        self.present = self.survey()
        self.books.initial = self.held + len(trips)

    def hand_over(self, rounded_off: float) -> tuple[placing.WayTraffic, float]:
        """Hand the traffic over in whole vehicles, and carry the rounding on to the next way."""
        layout, road = self.layout, self.layout.road
        on_road = gauges.shared_out(self.rho * road.km * road.lanes, layout.borders_m, self._ends_m)
        so_far = rounded_off + np.append(on_road, self._queued_cars).cumsum() / self._cars
        whole = np.diff(np.floor(so_far + 0.5), prepend=0).astype(int).tolist()
        trucks, places = [], self.trucks[:, [single.ORIGIN, single.AT_KM]].tolist()
        for (trip, exit), (origin, km) in zip(self.books.trips, places, strict=True):
            at_m = None if math.isnan(km) else 1000 * km
            trucks.append(placing.PortTruck(trip, layout.origins[int(origin)], exit, at_m))
        queues = dict(zip(layout.origins, whole[len(on_road) :], strict=True))
        traffic = placing.WayTraffic(whole[: len(on_road)], self.state().speed_kph, queues, trucks)
        return traffic, float(so_far[-1]) - sum(whole)

    def obey(self, orders: EngineInputs) -> None:
        layout, books = self.layout, self.books
        if signals := orders.signals:
            rates_vph = map(signals.rates_vph.get, layout.origins)
            self.rates[:] = [np.inf if vph is None else self._cars * vph for vph in rates_vph]
            self.limits[:] = layout.limits(signals.limits_kph)
            self.sums[:], self.entered[:], books.exited = 0, 0, {}
        shares = [orders.away_shares.get(origin, 0.0) for origin in layout.origins]
        self._away_shares, self._away[:] = np.array(shares) if any(shares) else None, 0
        self._returning[:] = [orders.returning.get(origin, 0) for origin in layout.origins]
        books.blockages += [b for b in orders.blockages if b.direction == layout.way.name]
        if orders.blockages:
            self.present = self.survey()
        trips = [trip for trip in orders.trips if trip.entry in self._origin_of]
        self._add_trucks(trips)
        books.trucks_entered += len(trips)

    def _add_trucks(self, trips: list[m.Trip]) -> None:
        if trips:
            rows = np.full((len(trips), len(single.TRUCK)), np.nan)
            rows[:, single.ORIGIN] = [self._origin_of[trip.entry] for trip in trips]
            rows[:, single.EXIT_KM] = [self._place_km[trip.exit] for trip in trips]
            rows[:, single.DUE_S] = [trip.depart_s for trip in trips]
            self.trucks = np.concatenate((self.trucks, rows))
            self.books.trips += [(trip.number, trip.exit) for trip in trips]

    def advance(self, to_s: int, view: EngineOutputs) -> None:
        """Take whole steps up to this time, and add this carriageway to the view."""
        books, step_s, spent_h = self.books, self._model.step_s, 0.0
        entered_before = self.entered.copy()
        if all_steps := (to_s - books.time_s) // step_s:
            self._returning_vph = self._returning / (all_steps * self.layout.road.step)
        else:  # with no step to spread them over, they join the queues at once
            self.w += self._returning * self._cars
            books.entered += float(self._returning.sum())
        while steps := (to_s - books.time_s) // step_s:
            books.blockages = [b for b in books.blockages if b.until_s > books.time_s]
            lasting = (math.ceil((b.until_s - books.time_s) / step_s) for b in books.blockages)
            changes_s = [*self._demand.from_s, DAY_S]
            steady_s = changes_s[self._demand.column(books.time_s) + 1] - books.time_s % DAY_S
            spent_h += self._run(min([steps, math.ceil(steady_s / step_s), *lasting]))
        view.spent_veh_h += spent_h
        view.trips_ended_s |= self._take_off_ended()
        view.port_trucks += len(books.trips) - count_followers(trip for trip, _ in books.trips)
        view.directions[self.layout.way.name] = self.state()
        view.truck_minutes |= self.truck_minutes()
        view.queued |= self.queued()
        cars, trucks = self.entered - entered_before
        admitted = (cars / self._cars + trucks).tolist()
        view.admitted.update(zip(self.layout.origins, admitted, strict=True))
        if self._away_shares is not None:
            view.stayed_away.update(zip(self.layout.origins, self._away.tolist(), strict=True))
        if view.measured:
            self.measure(view.measured)

    def _take_off_ended(self) -> dict[int, float]:
        """Take the trucks that have left off the road, and return when each left, by trip."""
        books, times_s = self.books, self.trucks[:, single.ENDED_S]
        is_open, ended_s = np.isnan(times_s), dict[int, float]()
        has_ended = ~is_open
        if ended := list(compress(books.trips, has_ended.tolist())):
            at_s = times_s[has_ended].round(1).tolist()
            for (number, exit), time_s in zip(reversed(ended), reversed(at_s), strict=True):
                ended_s[number] = time_s
                books.exited[exit] = books.exited.get(exit, 0) + 1
            books.trips = list(compress(books.trips, is_open.tolist()))
            books.trucks_left += len(ended)
            self.trucks = self.trucks[is_open]
        return ended_s

    def _run(self, steps: int) -> float:
        """Steps that all begin in one column of the demand."""
        books, layout, model = self.books, self.layout, self._model
        demand, column = self._demand, self._demand.column(books.time_s)
        demands = np.empty((steps, len(self.w)))
        demands[:] = self._entering[column] * demand.scale(books.time_s)
        for step in range(steps if demand.linear else 0):
            time_s = books.time_s + step * model.step_s
            demands[step] = [demand.flow_at(origin, time_s) for origin in layout.origins]
        if self._away_shares is not None:
            self._away += demands.sum(axis=0) * self._away_shares * layout.road.step
            demands *= 1 - self._away_shares
        demands += self._returning_vph
        most, passed_before = self._past_blockages(), self._bounds.passed(self.sums, self.trucks)
        density_before = self.rho + self.present.extra
        left, car_h, truck_h = kernel.run(
            layout.road,
            self.rho,
            self.v,
            self.w,
            demands * self._cars,
            self._steady[column][1],
            self.rates,
            self.limits,
            most,
            self._capacities[column],
            self.trucks,
            self.admitted,
            self._truck_cars,
            float(self._truck_kph),
            float(books.time_s),
            self.sums,
            self.entered,
        )
        books.time_s += steps * model.step_s
        books.entered += float(demands.sum()) * layout.road.step
        books.left += left / self._cars
        self.present = self.survey()
        self._bounds.check_density(self.rho + self.present.extra, density_before)
        self._bounds.check_flow(
            self._bounds.passed(self.sums, self.trucks) - passed_before,
            np.minimum(most, self._capacities[column]),
            steps,
        )
        return car_h / self._cars + truck_h

    def state(self) -> m.CarriagewayState:
        vehicles, trucks, port_trucks, speed_kph = gauges.on_segments(
            section_km=self.layout.road.km,
            lanes=self.layout.road.lanes,
            rho=self.rho,
            port_trucks_per_km=self.present.extra / self._truck_cars,
            speeds_kph=self.present.speeds_kph,
            borders_m=self.layout.borders_m,
            ends_m=self._ends_m,
            cars_per_vehicle=self._cars,
            heavy_share=self._heavy_share,
        ).tolist()
        queues = self._queues_veh()
        on_ramps = round(float(queues[1:].sum()), 2)
        return m.CarriagewayState(
            vehicles=vehicles,
            trucks=trucks,
            port_trucks=port_trucks,
            speed_kph=speed_kph,
            posted_kph=self._posted_kph,
            ramp_vehicles=on_ramps,
            ramp_delayed=on_ramps,
            waiting_to_enter=round(float(queues[0]), 2),
            port_trucks_queued=round(float(self.present.waiting.sum()) / self._truck_cars, 2),
        )

    def _queues_veh(self) -> Floats:
        return self._queued_cars / self._cars + self.present.waiting / self._truck_cars

    def queued(self) -> dict[str, float]:
        return dict(zip(self.layout.origins, self._queues_veh().round(2).tolist(), strict=True))

    def _past_blockages(self) -> Floats:
        if not self.books.blockages:
            return self._unblocked
        blocked = [(b.at_m, b.lanes) for b in self.books.blockages]
        return self.layout.past_blockages(blocked)

    def truck_minutes(self) -> dict[str, float]:
        km, wished_kph = self.layout.road.km, self._truck_wish_kph
        reached_min = gauges.minutes_to_borders(km, self.present.speeds_kph, wished_kph)
        most, books = self._past_blockages(), self.books
        for blockage in sorted(books.blockages, key=lambda own: own.at_m):
            section = self.layout.blocked_section(blockage.at_m)[0]
            if not most[section]:  # a shut road holds a truck until it opens, even with no queue
                held_min = (blockage.until_s - books.time_s) / S_PER_MIN - reached_min[section + 1]
                reached_min[section + 1 :] += round(max(0.0, held_min), 2)
        return {place: float(reached_min[border]) for place, border in self.layout.border.items()}

    def measure(self, into: LoopReadings) -> None:
        readings = self._loop_readings()
        into.stations.update(zip(self._stations, readings, strict=False))
        into.merges.update(zip(self._metered, readings[len(self._stations) :], strict=True))
        queued = self.queued()
        into.queues_veh.update({name: queued[name] for name in self._metered})
        leaving = self._leaving[self._demand.column(self.books.time_s - 1)]
        cars_out = leaving * self.sums[kernel.CARS][self._before_exits]
        trucks_out = [self.books.exited.get(exit, 0) for exit in self._exits]
        flows = self._flows_vph(
            np.concatenate((self.entered[0], cars_out)),
            np.concatenate((self.entered[1], trucks_out)),
        )
        counts = map(m.PassageCount, *flows.tolist())
        into.counts.update(zip((*self.layout.origins, *self._exits), counts, strict=True))

    def _loop_readings(self) -> list[m.StationReading]:
        """Return the stations' readings, and then those past the metered ramps."""
        sums = self.sums.take(self._loop_sections, axis=1)
        flows = self._flows_vph(sums[kernel.CARS], sums[kernel.TRUCKS])
        speeds_kph, occupancies, densities = gauges.at_loops(
            sums=sums,
            flows=flows,
            steps=self._steps,
            heavy_share=self._heavy_share,
            truck_cars=self._truck_cars,
            car_m=float(self._rules.car.length_m),
            truck_m=float(self._rules.truck.length_m),
        ).tolist()
        all_vph, *trucks_vph = flows.tolist()
        speeds_kph = [kph if vph else None for vph, kph in zip(all_vph, speeds_kph, strict=True)]
        return list(map(m.StationReading, all_vph, speeds_kph, occupancies, densities, *trucks_vph))

    def _flows_vph(self, cars: Floats, port_trucks: Floats) -> Floats:
        return gauges.flows_vph(
            cars=cars,
            port_trucks=port_trucks,
            cars_per_vehicle=self._cars,
            heavy_share=self._heavy_share,
            per_h=S_PER_H / self._rules.period_s,
        )


class MetanetEngine:
    def __init__(
        self, settings: TrafficSettings, start_s: int, handover: EngineHandover | None
    ) -> None:
        self._start_s, self._period_s = start_s, settings.traffic.period_s
        self._ways = [Way(way, settings, start_s) for way in settings.corridor.carriageways]
        if handover:
            for way in self._ways:
                way.take_over(handover.ways[way.layout.way.name])

    def hand_over(self) -> EngineHandover:
        ways, rounded_off = {}, 0.0
        for way in self._ways:
            ways[way.layout.way.name], rounded_off = way.hand_over(rounded_off)
        return EngineHandover(ways, [b for way in self._ways for b in way.books.blockages])

    def advance(self, to_s: int, orders: EngineInputs) -> EngineOutputs:
        view = EngineOutputs()
        if (to_s - self._start_s) % self._period_s == 0:
            view.measured = LoopReadings({}, {}, {}, {})
        for way in self._ways:
            way.obey(orders)
            way.advance(to_s, view)
        return view

    def tally(self) -> Tally:
        """Return the ledger in whole vehicles.

        What rounding takes from the other three counts goes to `left`, so that the ledger is off
        exactly when the model has lost half a vehicle or more.
        """
        counts = []
        for way in self._ways:
            b, held = way.books, way.held + len(way.trucks)
            counts.append((b.initial, b.entered + b.trucks_entered, b.left + b.trucks_left, held))
        initial, entered, left, held = np.sum(counts, axis=0).tolist()
        left += (round(initial) - initial) + (round(entered) - entered) - (round(held) - held)
        return Tally({}, {"vehicles": Ledger(*map(round, (initial, entered, left, held)))})

    def save(self) -> bytes:
        parts = [(w.books, [getattr(w, a).ravel().tolist() for a in w.ARRAYS]) for w in self._ways]
        return msgspec.msgpack.encode(parts)

    def restore(self, saved: bytes) -> None:
        parts = decode_state(saved, list[tuple[Books, list[list[float]]]])
        for way, (books, arrays) in zip(self._ways, parts, strict=True):
            way.books = books
            for name, values in zip(way.ARRAYS, arrays, strict=True):
                row_shape = getattr(way, name).shape[1:]
                setattr(way, name, np.array(values, float).reshape(-1, *row_shape))
            way.present = way.survey()

    def close(self) -> None:
        """Do nothing, since this engine holds no process or file."""
