"""Carriers for the tests."""

import math

import quayline as q


class Greedy(q.Agent):
    writes, period_ms = (q.CargoOrder,), 3_600_000

    def step(self, turn):
        turn.say(q.CargoOrder("Q", imports=10**6, by=self.settings.get("by", "water")))


class Erratic(q.Agent):
    reads, writes = (q.TerminalState,), (q.CargoOrder, q.Charge)

    def __init__(self, settings, context):
        super().__init__(settings, context)
        self.rng = q.stream(context.seed, context.role)

    def step(self, turn):
        for port in turn.heard(q.TerminalState):
            for _ in range(self.rng.choice([0, 0, 0, 1, 3])):
                counts = [self.rng.choice([0, 1, 7, 90, 10**5]) for _ in range(3)]
                by = self.rng.choice(["water", "rail", "road"])
                turn.say(q.CargoOrder(self.rng.choice(list(port.quays)), *counts, by=by))
                turn.say(q.Charge("Whims", self.rng.random(), "Whoever"))


class Confused(q.Agent):
    writes = (q.CargoOrder, q.Charge, q.TruckArrivals)

    def step(self, turn):
        mistakes = {
            "quay": q.CargoOrder("Nowhere", 5),
            "negative": q.CargoOrder("Feeder quay", -5),
            "truck": q.TruckArrivals([q.GateMove(999_999, "Feeder quay", turn.time_s)]),
            "charge": q.Charge("Fuel", math.nan, "Us"),
        }
        turn.say(mistakes[self.settings["mistake"]])


class Once(q.Agent):
    reads, writes = (q.TerminalState,), (q.CargoOrder,)

    def step(self, turn):
        if turn.time_ms == self.context.start_ms and turn.latest(q.TerminalState):
            turn.say(q.CargoOrder("East", empties=7))


class Pretender(Once):
    writes = (q.CargoMoved,)
