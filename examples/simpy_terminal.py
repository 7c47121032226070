"""A short SimPy model in the place of Quayline's terminal. It needs `pip install simpy`.

    quayline check terminal=examples/simpy_terminal.py:Terminal
    quayline run hub --use terminal=examples/simpy_terminal.py:Terminal --set trucks.fleet=400

Ships take their quay in turn, yards never fill, gates never close, and no container changes ships.
It starts with no ship alongside, and needs `sample = 1`. Its clock counts seconds.
"""

from collections import Counter

import simpy

import quayline as q


class Yard:
    def __init__(self, env, quay, rules):
        self.quay = quay
        self.metres = simpy.Container(env, quay["length_m"], quay["length_m"])
        self.lanes = simpy.Resource(env, quay["gate_lanes"])
        self.trucks_per_h = 60 * quay["gate_lanes"] / rules["gate_min_per_truck"]
        self.boxes = Counter()  # "import", "export" and "empty"
        self.unclaimed = 0  # of the imports, those that no truck has been told of
        self.crane_moves = self.gate_moves = 0

    def state(self):
        boxes, size = self.boxes.total(), self.quay["yard_capacity_boxes"]
        state = q.QuayState(
            *(boxes, boxes / size, self.boxes["import"], True, len(self.lanes.queue)),
            *(self.trucks_per_h, self.lanes.count, self.crane_moves, self.gate_moves),
            capacity_boxes_per_h=25 * self.quay["cranes"],
            export_boxes=self.boxes["export"],
            empty_boxes=self.boxes["empty"],
            room_for_returns=size,
        )
        self.crane_moves = self.gate_moves = 0
        return state


class Terminal(q.Agent):
    reads = (
        q.VesselCall,
        q.VesselArrival,
        q.QuayClosure,
        q.Schedule,
        q.TruckArrivals,
        q.CargoOrder,
    )
    writes = (q.TerminalState, q.BoxesReady, q.GateDepartures, q.CargoMoved)

    def __init__(self, settings, context):
        """`settings` are those of the built-in terminal, as a dictionary."""
        super().__init__(settings, context)
        self.rules, self.env = settings["terminal"], simpy.Environment(context.start_ms / 1000)
        self.period_ms = 1000 * self.rules["period_s"]
        self.yards = {own["name"]: Yard(self.env, own, self.rules) for own in settings["quays"]}
        self.calls, self.planned, self.closures = {}, {}, []
        self.anchored, self.stays, self.served, self.turned_away = {}, {}, [], []
        self.initial, self.entered, self.left = Counter(), Counter(), Counter()
        self.trucks, self.wait_h = 0, 0.0
        for quay, trucks in settings["first_trucks"].items():  # each has claimed an import
            self.yards[quay].boxes["import"] = len(trucks)
            self.initial["import"] += len(trucks)
            for truck in trucks:
                self.admit(q.GateMove(truck, quay, self.env.now))

    def ship(self, vessel):
        now_h = lambda: self.env.now / 3600  # noqa: E731
        yield self.env.timeout(60)  # for the berth plan to come
        yard = self.yards[quay := self.planned.get(vessel.name, vessel.home_quay)]
        yield yard.metres.get(vessel.length_m)
        while shut := [c for c in self.closures if c.quay == quay and c.from_h <= now_h() < c.to_h]:
            yield self.env.timeout(3600 * (shut[0].to_h - now_h()) + 1)
        self.wait_h += now_h() - self.anchored.pop(vessel.name)
        times_h = (now_h(), now_h() + vessel.handling_h)
        self.stays[vessel.name] = q.Stay(vessel.name, quay, 0, vessel.length_m, *times_h)
        yield self.env.timeout(3600 * vessel.handling_h)
        for kind in ("export", "empty"):
            self.left[kind] += yard.boxes.pop(kind, 0)
        yard.boxes["import"] += vessel.import_boxes
        yard.unclaimed += vessel.import_boxes
        yard.crane_moves += vessel.moves
        self.stays[vessel.name] = q.Stay(vessel.name, quay, 0, vessel.length_m, *times_h, True)
        yield yard.metres.put(vessel.length_m)

    def admit(self, move):
        self.trucks += 1
        self.env.process(self.truck(move, self.yards[move.quay]))

    def truck(self, move, yard):
        yield self.env.timeout(max(0, move.time_s - self.env.now))
        with yard.lanes.request() as turn:
            yield turn
            yield self.env.timeout(60 * self.rules["gate_min_per_truck"])
        left = q.GateMove(move.truck, move.quay, self.env.now, move.brings, move.takes)
        if move.takes and not yard.boxes[move.takes]:
            self.turned_away.append(left)
            return
        yard.boxes.update(filter(None, [move.brings]))
        yard.boxes.subtract(filter(None, [move.takes]))
        yard.gate_moves += bool(move.brings) + bool(move.takes)
        self.served.append(left)

    def serve(self, order, carrier):
        yard = self.yards[order.quay]
        imports = min(order.imports, yard.unclaimed)
        yard.unclaimed -= imports
        yard.boxes.update({"import": -imports, "export": order.exports, "empty": order.empties})
        self.left["import"] += imports
        self.entered.update(export=order.exports, empty=order.empties)
        return q.CargoMoved(carrier, order.quay, imports, order.exports, order.empties)

    def step(self, turn):
        if turn.time_s > self.env.now:
            self.env.run(until=turn.time_s)
        self.calls |= {call.vessel.name: call.vessel for call in turn.heard(q.VesselCall)}
        self.closures += [news.closure for news in turn.heard(q.QuayClosure)]
        for plan in turn.heard(q.Schedule):
            self.planned |= {own.vessel: own.quay for own in plan.berthings}
        for news in turn.heard(q.VesselArrival):
            self.anchored[news.vessel] = news.arrival_h
            self.entered["import"] += self.calls[news.vessel].import_boxes
            self.env.process(self.ship(self.calls[news.vessel]))
        for move in (move for news in turn.heard(q.TruckArrivals) for move in news.moves):
            self.admit(move)
        for order in turn.heard(q.CargoOrder):
            turn.say(self.serve(order, turn.sender_of(order)))
        if turn.on_period or turn.time_ms in (self.context.start_ms, self.context.end_ms):
            self.report(turn)

    def report(self, turn):
        """Say how things stand, and offer the trucks a tenth of the imports that are left."""
        ready = {name: -(-yard.unclaimed // 10) for name, yard in self.yards.items()}
        for name, boxes in ready.items():
            self.yards[name].unclaimed -= boxes
        turn.say(q.BoxesReady(ready))
        turn.say(q.GateDepartures(self.served, self.turned_away))
        self.trucks -= len(self.served) + len(self.turned_away)
        self.served, self.turned_away = [], []
        quays = {name: yard.state() for name, yard in self.yards.items()}
        turn.say(q.TerminalState(quays, [*self.stays.values()], [*self.anchored], *self.aboard()))
        self.stays = {name: stay for name, stay in self.stays.items() if not stay.departed}

    def aboard(self):
        """Count the imports at anchor, and those at berth."""
        moored = [name for name, stay in self.stays.items() if not stay.departed]
        return [sum(self.calls[n].import_boxes for n in own) for own in (self.anchored, moored)]

    def tally(self, time_s):
        held = sum((yard.boxes for yard in self.yards.values()), Counter(ships=sum(self.aboard())))
        for move in self.served:  # these change hands when the trucks hear of it
            held.update(filter(None, [move.takes]))
            held.subtract(filter(None, [move.brings]))
        counts = (self.initial, self.entered, self.left, held)
        ledgers = {
            "containers": q.Ledger(*(own.total() for own in counts)),
            "empties": q.Ledger(*(own["empty"] for own in counts)),
            "trucks": q.Ledger(held=self.trucks),
        }
        waiting_h = sum(time_s / 3600 - since_h for since_h in self.anchored.values())
        return q.Tally({"vessel_wait_h": self.wait_h + waiting_h}, ledgers)
