"""Gives idle trucks the jobs that the strategy picks, and follows each on its tour.

Inside, containers and trucks are those of the sample. States and KPIs are scaled back.
"""

import math
from operator import itemgetter

from agents import messages as m
from agents.shifts import WEEK_S, Shifts, on_day
from agents.trucks.allocation import completed, faults
from agents.trucks.fleet import AT_ONCE_S, Finishing, Fleet, first_state
from agents.trucks.interface import Dispatch, TruckState
from agents.trucks.jobs import Dealer, total
from agents.trucks.observing import DispatchOptions, Observer
from agents.trucks.settings import TrucksSettings
from agents.trucks.state import Tour, TrucksAgentState
from broker.agent import Context, Turn
from broker.deciding_agent import DecidingAgent
from broker.errors import BoundExceeded
from broker.strategy import RoleInterface
from broker.streams import stream
from broker.units import S_PER_DAY, S_PER_H, S_PER_MIN
from broker.wire import Ledger, Tally

_ROUNDING = 1e-6
_LONG_DELAY_MIN = 30  # of a freeway trip: with more, the road is what makes trucks scarce
_TRANSFER_SHARE = 0.25  # of a gate's capacity: the most that exports for other terminals take


class TrucksAgent(DecidingAgent[TruckState, Dispatch]):
    reads = (
        m.BoxesReady,
        m.GateDepartures,
        m.TransferOrders,
        m.TerminalState,
        m.GateClosure,
        m.DisruptionEnd,
        m.TripsEnded,
        m.TravelTimes,
        m.RoadForecast,
        m.LineOrders,
    )
    needs = (m.TerminalState,)
    writes = (
        m.TruckTrips,
        m.TruckArrivals,
        m.FleetState,
        m.TruckBookings,
        m.ExportsElsewhere,
        m.ImportsUnclaimed,
    )
    settings_type = TrucksSettings
    interface = RoleInterface(TruckState, Dispatch, faults, lambda _, __: Dispatch({}, {}, {}))
    settings: TrucksSettings
    state: TrucksAgentState

    def __init__(self, settings: TrucksSettings, context: Context) -> None:
        super().__init__(settings, context)
        places, self._quays = settings.destinations, list(settings.quay_shares)
        self._gate_hours = self._hours = Shifts(settings.shifts)  # the second are the customers'
        self._fleet, self._observer = Fleet(settings, self._hours), Observer(settings)
        self._weight, self._first_fleet = 1 / settings.sample, settings.first_fleet
        self._names = [place.name for place in places]
        self._to_place = Dealer(place.share for place in places)
        self._to_quay_and_place = Dealer(
            share * place.share for share in settings.quay_shares.values() for place in places
        )
        self.state = first_state(settings, self._to_place, context)
        self._first_chassis = self.state.chassis.size

    def adopt(self, settings: TrucksSettings) -> None:
        super().adopt(settings)
        self._fleet, self._observer = Fleet(settings, self._hours), Observer(settings)
        self._gate_hours = Shifts(settings.shifts)
        self.state.chassis.resize(settings.inland, settings.sample)

    def _hire_or_let_go(self) -> None:
        """Bring the fleet to its size. A truck that is let go first ends its tour."""
        book, wanted = self.state.book, self.settings.fleet
        while self._first_fleet + book.hired - book.let_go < wanted:
            book.idle.append(self._first_fleet + book.hired)
            book.hired += 1
        while self._first_fleet + book.hired - book.let_go > wanted and book.idle:
            book.idle.pop()
            book.let_go += 1

    def _deal_import(self) -> int:
        self.state.jobs.imports_dealt += 1
        return self._to_place(self.state.jobs.imports_dealt)

    def step(self, turn: Turn) -> None:
        state, fleet, now_s = self.state, self._fleet, turn.time_s
        trucks_before, chassis_before = len(state.book.tours), state.chassis.in_use
        fleet.catch_up(state, now_s)
        for message in turn.inbox:
            self._hear(message, turn)
        if terminal := turn.latest(m.TerminalState):
            if turn.time_ms == self.context.start_ms:
                rng = stream(self.context.seed, "trucks under way")
                fleet.start_under_way(state, self._deal_import, rng, now_s)
            fleet.catch_up(state, now_s)
            self._hire_or_let_go()
            self._work_at_customers(now_s)
            if boxes := self._weight * self._book_exports(now_s):
                turn.say(m.ExportsElsewhere(boxes, boxes * state.orders.export_usd))
            if state.decide_at_ms <= turn.time_ms < self.context.end_ms:
                self._dispatch(terminal, turn)
            self._check_bounds(trucks_before, chassis_before)
            turn.say(self._report(now_s))
            if self.settings.tells_claims:
                turn.say(m.ImportsUnclaimed({q: own.size for q, own in state.jobs.imports.items()}))
        if fleet.trips:
            turn.say(m.TruckTrips(fleet.trips, self._weight))
        if fleet.arrivals:
            turn.say(m.TruckArrivals(fleet.arrivals, self._weight))
        fleet.trips, fleet.arrivals = [], []

    def _check_bounds(self, trucks_before: int, chassis_before: int) -> None:
        """Fail if more trucks or chassis work than there are. After a start with more, or after a
        measure that leaves fewer, the number at work may only fall until it fits."""
        state, settings, weight = self.state, self.settings, self._weight
        pools = (
            ("trucks", len(state.book.tours), trucks_before, settings.trucks.fleet),
            ("chassis", state.chassis.in_use, chassis_before, settings.inland.chassis or math.inf),
        )
        for name, working, before, count in pools:
            if working > max(before, min(1, count), settings.sample * count + _ROUNDING):
                raise BoundExceeded("The port", f"{name} at work", weight * working, count)

    def _hear(self, message: object, turn: Turn) -> None:
        state, fleet, now_s = self.state, self._fleet, turn.time_s
        match message:
            case m.BoxesReady(boxes):
                for quay, count in boxes.items():
                    if count > 0:
                        state.jobs.imports[quay].add(0, now_s, count)
                    elif count < 0:
                        state.jobs.imports[quay].take(-count)
            case m.GateDepartures(moves, turned_away):
                fleet.leave_gate(state, moves, now_s)
                fleet.turn_back(state, turned_away, now_s)
            case m.TransferOrders(transfers):
                for order in transfers:
                    wanted = state.jobs.transfers.setdefault(order.source, {})
                    boxes_wanted = min(wanted.pop(order.target, 0) + order.boxes, order.at_most)
                    if order.at_most:
                        wanted[order.target] = boxes_wanted
            case m.TripsEnded(ended_s):
                fleet.end_trips(state, ended_s)
            case m.TravelTimes(minutes, waits_min):
                state.minutes, state.waits_min = minutes, waits_min
            case m.RoadForecast():
                state.forecast = message
            case m.LineOrders():
                state.orders = message
            case m.GateClosure() | m.DisruptionEnd():
                state.outages.hear(message, turn.time_h)
                state.outages.forget_before(turn.time_h)

    def _work_at_customers(self, now_s: float) -> None:
        """Customers unload imports and hand containers back while gates are open."""
        state, settings, hours = self.state, self.settings, self._hours
        jobs, inland, open_s = state.jobs, settings.inland, hours.open_s(now_s)
        per_open_s = None
        if inland.unload_per_day is not None:
            per_open_s = settings.sample * inland.unload_per_day / (S_PER_DAY * hours.open_share)
        for quay, job in state.customers.take_turns(open_s, per_open_s):
            self._fleet.keep(state, quay, job, open_s)
        gone_share = 1 - on_day(settings.return_shares, now_s, inland.return_share)
        for quay, job in state.customers.kept.take_due(open_s):
            if job >= 0:
                state.emptied += 1
                state.gone_credit += gone_share
            if job >= 0 and state.gone_credit >= 1:
                state.gone_credit -= 1
                state.gone += 1
                state.chassis.in_use -= 1
            else:
                state.chassis.park()
                jobs.returns[quay].add(job, now_s)

    def _book_exports(self, now_s: float) -> int:
        """Exporters book while gates are open. Returns how many went to another port instead."""
        state, settings, hours, elsewhere = self.state, self.settings, self._hours, 0
        jobs, open_s = state.jobs, hours.open_s(now_s)
        weeks = (open_s - state.booked_until_s) / (WEEK_S * hours.open_share)
        jobs.booking_credit += weeks * settings.sample * settings.exports_per_week(now_s)
        state.booked_until_s = open_s
        while jobs.booking_credit >= 1:
            jobs.booking_credit -= 1
            jobs.bookings += 1
            number, place = divmod(self._to_quay_and_place(jobs.bookings), len(self._names))
            quay, credit = self._quays[number], state.elsewhere_credit
            share = state.orders.exports_elsewhere.get(quay, 0)
            is_gone, credit[quay] = divmod(credit.get(quay, 0) + share, 1)
            if is_gone:
                elsewhere += 1
            else:
                jobs.wanted[quay].add(place, now_s)
        return elsewhere

    def _dispatch(self, terminal: m.TerminalState, turn: Turn) -> None:
        state, now_s = self.state, turn.time_s
        state.decide_at_ms = turn.time_ms + 1000 * self.settings.trucks.period_s
        state.decisions += 1
        finishing = self._finishing(now_s)
        start_s = self._observer.first_start_s(now_s)
        offer = self._observer.offer(state, terminal, start_s, len(finishing))
        if self._send_transfers(offer.seen, finishing, now_s):
            offer = self._observer.offer(state, terminal, start_s, len(finishing))
        orders = self.decide(offer.seen, turn)
        self._carry_out(completed(offer.seen, orders), offer.seen, finishing, now_s)
        if orders.booked_per_h and (slots := state.forecast):
            places = self.settings.destinations
            share = sum(p.share for p in places if p.exit) / sum(p.share for p in places)
            trips_vph = [round(self._weight * share * per_h, 1) for per_h in orders.booked_per_h]
            turn.say(m.TruckBookings(slots.from_s, slots.slot_s, trips_vph))
        state.held_back, unsent = 0, len(state.book.idle) + len(finishing)
        if 0 < unsent <= offer.parked:  # all others have found work
            jobs, open_quays = state.jobs, [q for q, gate in offer.seen.gates.items() if gate.open]
            work = sum(own[q].size for own in (jobs.imports, jobs.returns) for q in open_quays)
            state.held_back = min(unsent, work)
        state.limit = self._limit(offer, start_s, has_trucks=unsent > offer.parked)

    def _finishing(self, now_s: float) -> list[Finishing]:
        """In a long step, a truck is given its next job ahead, and sets off as its tour ends.
        Waiting for the next dispatch would make a fleet smaller than it is."""
        if not self.settings.has_long_steps:
            return []
        book = self.state.book
        finishing = self._fleet.finishing(book, self._observer.last_start_s(now_s))
        to_let_go = self._first_fleet + book.hired - book.let_go - self.settings.fleet
        return finishing[: max(0, len(finishing) - to_let_go)]

    def _send_transfers(self, seen: TruckState, finishing: list[Finishing], now_s: float) -> int:
        """Exports for a vessel at another terminal go before the strategy's jobs. Returns how
        many trucks were sent."""
        state, period_h, sent = self.state, self.settings.trucks.period_s / S_PER_H, 0
        for source, targets in state.jobs.transfers.items():
            for target, boxes in targets.items():
                first, second = seen.gates[source], seen.gates[target]
                if not (boxes and first.open and second.open) or 0 in (first.places, second.places):
                    continue
                due = _TRANSFER_SHARE * period_h * min(first.capacity_per_h, second.capacity_per_h)
                paced = int(due * state.decisions) - int(due * (state.decisions - 1))
                trucks = len(state.book.idle) + len(finishing)
                at_hand = min(trucks, state.chassis.free, second.room_for_returns)
                for _ in range(int(min(boxes, paced, at_hand))):
                    state.chassis.take()
                    tour = Tour(source, None, "export", onward=target)
                    truck, start_s = self._fleet.take_truck(state, finishing, now_s, seen.time_s)
                    self._fleet.send(state, truck, tour, start_s)
                    targets[target] -= 1
                    sent += 1
        return sent

    def _carry_out(
        self, orders: Dispatch, seen: TruckState, finishing: list[Finishing], now_s: float
    ) -> None:
        """Start the jobs. Any for which no chassis is left after all go on waiting."""
        state, fleet = self.state, self._fleet
        jobs, chassis = state.jobs, state.chassis
        for turn in orders.street_turns:
            source, target = self._names.index(turn.source), self._names.index(turn.target)
            places = self.settings.destinations
            minutes, miles = self.settings.between(places[source], places[target])
            for _ in range(turn.boxes):
                if chassis.take_parked():
                    jobs.returns[turn.quay].take_one_like(source)
                    jobs.wanted[turn.quay].take_one_like(target)
                    tour = Tour(turn.quay, target, None, "empty")
                    truck, start_s = fleet.take_truck(state, finishing, now_s, now_s)
                    fleet.drive_to_customer(state, truck, tour, start_s + S_PER_MIN * minutes)
                    state.book.miles += miles
                    state.reused += 1
        starts = []
        for quay in self._quays:
            if not (tours := self._tours(quay, orders)):
                continue
            apart_s = self._apart_s(len(tours), seen.gates[quay].capacity_per_h)
            starts += [(seen.time_s + number * apart_s, tour) for number, tour in enumerate(tours)]
        for turn_s, tour in sorted(starts, key=itemgetter(0)):
            truck, start_s = fleet.take_truck(state, finishing, now_s, turn_s)
            fleet.send(state, truck, tour, start_s)

    def _apart_s(self, trucks: int, capacity_per_h: float) -> float:
        """The trucks of a long period set off in turn. At once, they would make a false queue."""
        period_s = self.settings.trucks.period_s
        if period_s <= AT_ONCE_S or not (trucks and capacity_per_h):
            return 0
        return min(S_PER_H / capacity_per_h, period_s / trucks)

    def _tours(self, quay: str, orders: Dispatch) -> list[Tour]:
        """Take one quay's jobs, with their chassis. A double move needs only its return's."""
        jobs, chassis = self.state.jobs, self.state.chassis
        imports, empties = orders.trucks.get(quay, 0), (orders.empties or {}).get(quay, 0)
        returns = (orders.returns or {}).get(quay, 0)
        if not (imports or empties or returns):
            return []
        ordered_doubles = orders.doubles.get(quay, 0)
        returns = chassis.take_parked(returns)
        doubles = ordered_doubles if ordered_doubles < returns else returns
        fetches = doubles + chassis.take(imports + empties - doubles)
        tours = []
        imports = min(imports, fetches)
        if imports:
            jobs.imports[quay].take(imports)
            for place in self._to_place.many(jobs.imports_dealt + 1, imports):
                tours.append(Tour(quay, place, "import", None, place))
            jobs.imports_dealt += imports
        for place in jobs.wanted[quay].take(fetches - imports) if fetches > imports else ():
            tours.append(Tour(quay, place, "empty", None, place))
        for number, job in enumerate(jobs.returns[quay].take(returns) if returns else ()):
            place = job if job >= 0 else ~job
            if number >= doubles:
                tours.append(Tour(quay, place, None))
            tour = tours[number if number < doubles else -1]
            tour.carries, tour.source = "export" if job < 0 else "empty", place
        return tours

    def _limit(self, offer: DispatchOptions, now_s: float, has_trucks: bool) -> m.LandLimit | None:
        """Why imports are still in the yards after a dispatch, if gates should be open."""
        seen, imports = offer.seen, self.state.jobs.imports
        there_s = now_s + S_PER_MIN * seen.minutes_to_port
        if not total(imports) or not self._gate_hours.is_open(there_s):
            return None
        if offer.held_by:
            return offer.held_by
        has_open_gate = any(seen.gates[q].open and own.size for q, own in imports.items())
        if has_trucks or not has_open_gate:
            return "gates"
        return "freeway" if seen.freeway_delay_min > _LONG_DELAY_MIN else "trucks"

    def _working_share(self, now_s: float) -> float:
        """Return the share of a step for which the trucks on tours are counted, so that the
        states add up to the hours that they really worked."""
        book, step_s = self.state.book, self.settings.step_s
        book.counted_until_s = now_s + step_s
        if not (book.unworked_s and book.tours):
            return 1
        unworked_s = min(book.unworked_s, step_s * len(book.tours))
        book.unworked_s -= unworked_s
        return 1 - unworked_s / (step_s * len(book.tours))

    def _report(self, now_s: float) -> m.FleetState:
        state, book, jobs, weight = self.state, self.state.book, self.state.jobs, self._weight
        exports, wanted, returns = jobs.exports_to_return, total(jobs.wanted), total(jobs.returns)
        jobs_left = state.customers.boxes + returns + 2 * wanted + book.from_port
        working = weight * self._working_share(now_s)
        idle = weight * len(book.idle) + (weight - working) * len(book.tours)
        report = m.FleetState(
            idle=round(idle),
            to_port=round(working * book.to_port),
            at_terminal=round(working * book.at_terminal),
            from_port=round(working * (book.from_port + book.at_customer)),
            on_freeway=round(working * (len(book.trips) - len(book.entering))),
            at_customer=round(working * book.at_customer),
            waiting_exports=round(weight * (exports + wanted)),
            waiting_empties=round(weight * (returns - exports)),
            jobs_left=round(weight * jobs_left),
            miles=weight * (book.miles - state.miles_reported),
            waiting_imports=round(weight * total(jobs.imports)),
            limit=state.limit,
            waiting_to_unload=round(weight * len(state.customers.to_unload)),
            chassis_in_use=round(weight * state.chassis.in_use),
            turned_away=round(weight * (book.turned_away - state.turned_away_reported)),
            held=round(min(weight * state.held_back, idle)),
        )
        state.miles_reported, state.turned_away_reported = book.miles, book.turned_away
        return report

    def tally(self, time_s: float) -> Tally:
        state, book, weight = self.state, self.state.book, self._weight
        kpis = {
            "truck_trips": round(weight * book.legs),
            "truck_miles": weight * book.miles,
            "empties_reused": round(weight * state.reused),
            "trucks_turned_away": round(weight * book.turned_away),
        }
        if self.settings.has_traffic:
            mean_s = book.freeway_sum_s / max(book.freeway_trips, 1)
            kpis["truck_freeway_min"] = mean_s / S_PER_MIN
        held = state.held()
        ledger = {
            "containers": Ledger(state.boxes_at_start, left=state.gone, held=held.boxes),
            "empties": Ledger(0, state.emptied, state.filled + state.gone, held.empties),
            "trucks": Ledger(self._first_fleet, book.hired, book.let_go, held.trucks),
        }
        if self._first_chassis < math.inf:
            first, size = int(self._first_chassis), int(state.chassis.size)
            counted = size - state.chassis.in_use + held.chassis
            ledger["chassis"] = Ledger(first, max(0, size - first), max(0, first - size), counted)
        return Tally(kpis, ledger)
