"""The road in METANET. Background traffic is a fluid, and port trucks are single vehicles in it."""

import math

import msgspec
import numpy as np
from msgspec import Struct

from agents import messages as m
from agents.metanet import kernel
from agents.metanet.layout import Floats, Layout
from agents.traffic.engine import (
    CRAWL_KPH,
    Measured,
    Orders,
    View,
    occupancy_per_density,
    truck_kph,
)
from agents.traffic.settings import TrafficSettings
from broker.agent import Context
from broker.wire import Ledger, Tally
from sumo_net.corridor import Carriageway
from sumo_net.segments import cut


class _Books(Struct):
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


class _Way:
    """The model counts in cars. A vehicle of the background traffic is `cars` of them."""

    ARRAYS = ("rho", "v", "w", "rates", "limits", "trucks", "sums", "entered")

    def __init__(self, way: Carriageway, settings: TrafficSettings, start_s: int) -> None:
        self._rules, self._demand = settings.traffic, settings.demand
        self._model = model = self._rules.metanet.for_period(self._rules.period_s)
        self.layout = layout = Layout(way, model)
        self._cars = 1 + self._demand.heavy_share * (model.truck_cars - 1)
        self._truck_kph = truck_kph(self._rules, max(s.speed_kph for s in way.sections))
        places = [way.entrance, *(ramp.name for ramp in way.ramps)]
        columns = [
            {p: self._demand.flow_vph(p, c) for p in places}
            for c in range(len(self._demand.from_s))
        ]
        self._steady = [layout.steady(flows) for flows in columns]
        flows_vph = self._steady[self._demand.column(start_s)][0] * (not self._rules.start_empty)
        self.rho, self.v = layout.free_flowing(flows_vph * self._cars)
        if model.start_density is not None:
            self.rho[:] = model.start_density
        if model.start_speed_kph is not None:
            self.v[:] = model.start_speed_kph
        self.w = np.zeros(len(layout.origins))
        self.rates, self.limits = np.full(len(self.w), np.inf), np.full(layout.size, np.inf)
        self.trucks = np.zeros((0, len(kernel.TRUCK)))
        self.sums, self.entered = (
            np.zeros((len(kernel.SUMS), layout.size)),
            np.zeros((2, len(self.w))),
        )
        self.books = _Books(start_s, self.held)
        # Costs and maps use SUMO's segments, whichever engine runs.
        self._segments = cut(way)
        self._ends_m = np.array([0.0, *(segment.to_m for segment in self._segments)])
        self._truck_wish_kph = np.array(
            [truck_kph(self._rules, way.section_at(x).speed_kph) for x in layout.middles_m]
        )
        self._steps = self._rules.period_s // model.step_s
        self._run(0)  # compiles now, and not in a step

    @property
    def held(self) -> float:
        road = self.layout.road
        return float((self.rho * road.km * road.lanes).sum() + self.w.sum()) / self._cars

    def obey(self, orders: Orders) -> None:
        layout, books = self.layout, self.books
        if signals := orders.signals:
            self.rates[:] = [
                self._cars * (signals.rates_vph.get(o) or np.inf) for o in layout.origins
            ]
            self.limits[:] = layout.limits(signals.limits_kph)
            self.sums[:], self.entered[:], books.exited = 0, 0, {}
        books.blockages += [b for b in orders.blockages if b.direction == layout.way.name]
        if trips := [trip for trip in orders.trips if trip.entry in layout.origins]:
            rows = [
                (
                    layout.origins.index(t.entry),
                    layout.borders_m[layout.border[t.exit]] / 1000,
                    t.depart_s,
                    *[np.nan] * 3,
                )
                for t in trips
            ]
            self.trucks = np.vstack([self.trucks, rows])
            books.trips += [(trip.number, trip.exit) for trip in trips]
            books.trucks_entered += len(trips)

    def advance(self, to_s: int) -> tuple[float, dict[int, float]]:
        """Whole steps up to this time. Returns the hours spent, and the trips that ended."""
        books, step_s, spent_h = self.books, self._model.step_s, 0.0
        while steps := (to_s - books.time_s) // step_s:
            books.blockages = [b for b in books.blockages if b.until_s > books.time_s]
            lasting = (math.ceil((b.until_s - books.time_s) / step_s) for b in books.blockages)
            spent_h += self._run(min([steps, *lasting]))
        ended_s, open_trips = {}, np.isnan(self.trucks[:, kernel.ENDED_S])
        for row in np.flatnonzero(~open_trips)[::-1]:
            number, exit = books.trips.pop(row)
            ended_s[number] = round(float(self.trucks[row, kernel.ENDED_S]), 1)
            books.exited[exit] = books.exited.get(exit, 0) + 1
        self.trucks, books.trucks_left = self.trucks[open_trips], books.trucks_left + len(ended_s)
        return spent_h, ended_s

    def _run(self, steps: int) -> float:
        books, layout, model = self.books, self.layout, self._model
        times_s = range(books.time_s, books.time_s + steps * model.step_s, model.step_s)
        demands = np.array(
            [[self._demand.flow_at(o, t) for o in layout.origins] for t in times_s], float
        ).reshape(steps, len(self.w))
        left, car_h, truck_h = kernel.run(
            layout.road,
            self.rho,
            self.v,
            self.w,
            demands * self._cars,
            self._steady[self._demand.column(books.time_s)][1],
            self.rates,
            self.limits,
            self._most_flow(),
            self.trucks,
            float(model.truck_cars),
            float(self._truck_kph),
            float(books.time_s),
            self.sums,
            self.entered,
        )
        books.time_s += steps * model.step_s
        books.entered += float(demands.sum()) * layout.road.step
        books.left += left / self._cars
        return car_h / self._cars + truck_h

    def _over_segments(self, by_section: Floats) -> Floats:
        """Shares out a total for each section, evenly along it."""
        so_far = np.interp(self._ends_m, self.layout.borders_m, np.append(0, by_section.cumsum()))
        return np.asarray(np.diff(so_far), float)

    def state(self) -> m.CarriagewayState:
        road, at_m = self.layout.road, 1000 * self.trucks[:, kernel.AT_KM]
        background = self._over_segments(self.rho * road.km * road.lanes) / self._cars
        port_trucks = np.histogram(at_m[at_m >= 0].clip(0, self._ends_m[-1]), self._ends_m)[0] * 1.0
        speeds = self._over_segments(self._speeds() * road.km) / self._over_segments(road.km)
        queues = self._queues_veh()
        return m.CarriagewayState(
            vehicles=(background + port_trucks).round(2).tolist(),
            trucks=(background * self._demand.heavy_share + port_trucks).round(2).tolist(),
            port_trucks=port_trucks.tolist(),
            speed_kph=speeds.round(1).tolist(),
            posted_kph=[segment.speed_kph for segment in self._segments],
            ramp_vehicles=round(float(queues[1:].sum()), 2),
            ramp_delayed=round(float(queues[1:].sum()), 2),
            waiting_to_enter=round(float(queues[0]), 2),
        )

    def _most_flow(self) -> Floats:
        blocked = [(b.at_m, len(b.lanes)) for b in self.books.blockages]
        return self.layout.most_flow(blocked, self._model.blocked_share)

    def _speeds(self) -> Floats:
        if not self.books.blockages:
            return self.v
        return np.minimum(self.v, self._most_flow() / (self.rho * self.layout.road.lanes + 1e-9))

    def _queues_veh(self) -> Floats:
        waiting = self.trucks[np.isnan(self.trucks[:, kernel.AT_KM]), kernel.ORIGIN].astype(int)
        return self.w / self._cars + np.bincount(waiting, minlength=len(self.w))

    def truck_minutes(self) -> dict[str, float]:
        speeds = np.minimum(self._speeds(), self._truck_wish_kph).clip(CRAWL_KPH)
        reached_min = np.append(0, (60 * self.layout.road.km / speeds).cumsum()).round(2).tolist()
        return {place: reached_min[border] for place, border in self.layout.border.items()}

    def measure(self, into: Measured) -> None:
        layout, way, heavy = self.layout, self.layout.way, self._demand.heavy_share
        per_h, cars = 3600 / self._rules.period_s, self._cars
        passed, speeds, densities, trucks = self.sums.tolist()

        def count(background: float, port_trucks: float) -> tuple[float, float, float]:
            all_vph, trucks_vph = (
                round((n + port_trucks) * per_h, 1) for n in (background, heavy * background)
            )
            return all_vph, trucks_vph, port_trucks * per_h

        def reading(i: int) -> m.StationReading:
            flow_vph, trucks_vph, port_trucks_vph = count(passed[i] / cars, trucks[i])
            share = trucks_vph / flow_vph if flow_vph else heavy
            density = densities[i] / self._steps / (1 + share * (self._model.truck_cars - 1))
            occupancy_pct = round(
                min(100.0, density * occupancy_per_density(self._rules, share)), 2
            )
            speed_kph = round(speeds[i] / self._steps, 1) if flow_vph else None
            return m.StationReading(
                flow_vph, speed_kph, occupancy_pct, round(density, 2), trucks_vph, port_trucks_vph
            )

        into.stations.update({s.name: reading(layout.section_at(s.at_m)) for s in way.stations})
        queues = dict(zip(layout.origins, self._queues_veh().round(2).tolist(), strict=True))
        for origin, (entered, port_trucks) in zip(
            layout.origins, self.entered.T.tolist(), strict=True
        ):
            into.counts[origin] = m.PassageCount(*count(entered / cars, port_trucks))
        column = self._demand.column(self.books.time_s - 1)
        for ramp in way.ramps:
            border = layout.border[ramp.name]
            if ramp.metered:
                into.merges[ramp.name], into.queues_veh[ramp.name] = (
                    reading(border),
                    queues[ramp.name],
                )
            if ramp.kind == "off":
                share = min(
                    1.0,
                    self._demand.flow_vph(ramp.name, column)
                    / (self._steady[column][0][border - 1] or math.inf),
                )
                left = count(
                    float(share) * passed[border - 1] / cars, self.books.exited.get(ramp.name, 0)
                )
                into.counts[ramp.name] = m.PassageCount(*left)


class MetanetEngine:
    def __init__(self, settings: TrafficSettings, context: Context) -> None:
        self._start_s, self._period_s = int(context.start_s), settings.traffic.period_s
        self._ways = [_Way(way, settings, self._start_s) for way in settings.corridor.carriageways]

    def advance(self, to_s: int, orders: Orders) -> View:
        directions, minutes, ended_s, spent_veh_h = {}, dict[str, float](), dict[int, float](), 0.0
        measured = None if (to_s - self._start_s) % self._period_s else Measured({}, {}, {}, {})
        for way in self._ways:
            way.obey(orders)
            spent_h, ended = way.advance(to_s)
            ended_s |= ended
            spent_veh_h += spent_h
            directions[way.layout.way.name] = way.state()
            minutes |= way.truck_minutes()
            if measured:
                way.measure(measured)
        return View(
            directions,
            minutes,
            ended_s,
            sum(len(w.trucks) for w in self._ways),
            spent_veh_h,
            measured,
        )

    def tally(self) -> Tally:
        """In whole vehicles. What rounding takes from the other three goes to `left`, so that the
        ledger is off exactly when the model has lost half a vehicle or more."""
        initial, entered, left, held = np.sum(
            [
                (
                    b.initial,
                    b.entered + b.trucks_entered,
                    b.left + b.trucks_left,
                    way.held + len(way.trucks),
                )
                for way in self._ways
                for b in [way.books]
            ],
            axis=0,
        ).tolist()
        left += (round(initial) - initial) + (round(entered) - entered) - (round(held) - held)
        return Tally({}, {"vehicles": Ledger(*map(round, (initial, entered, left, held)))})

    def save(self) -> bytes:
        return msgspec.msgpack.encode(
            [
                (way.books, [getattr(way, name).ravel().tolist() for name in way.ARRAYS])
                for way in self._ways
            ]
        )

    def restore(self, saved: bytes) -> None:
        parts = msgspec.msgpack.decode(saved, type=list[tuple[_Books, list[list[float]]]])
        for way, (books, arrays) in zip(self._ways, parts, strict=True):
            way.books = books
            for name, values in zip(way.ARRAYS, arrays, strict=True):
                setattr(
                    way, name, np.array(values, float).reshape(-1, *getattr(way, name).shape[1:])
                )

    def close(self) -> None:
        """It holds no process or file."""
