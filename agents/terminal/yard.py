"""A yard. Imports dwell until they are called for, by truck or by rail. Exports and empties wait
for a vessel. All counts are of the sample."""

import random

from msgspec import Struct, field

from agents.due_list import DueList
from agents.messages import GateMove
from agents.shifts import Shifts, on_day
from agents.terminal.settings import Landing, TerminalSettings
from agents.terminal_rules import SIZE, Quay, unit_durations
from broker.errors import StepError
from broker.units import S_PER_DAY, S_PER_H

_SLOT_S = 300  # to which dwells are rounded


class Dwell:
    """How long imports stay before they are called for.

    Trains run at all hours. Owners call for a truck only while gates are open, so that dwell runs
    on the gates' clock, `Shifts.open_s`. This keeps its mean, and does not heap a weekend's calls
    onto Monday morning.
    """

    def __init__(self, settings: TerminalSettings, hours: Shifts) -> None:
        self._rules, self.hours = settings.terminal, hours
        self._truck_days, self._rail_days = settings.truck_dwell_days, settings.rail_dwell_days
        self.factors = unit_durations(settings.terminal.dwell_sigma)
        self.factors_in_progress = unit_durations(settings.terminal.dwell_sigma, in_progress=True)

    def truck_s(self, time_s: float) -> float:
        return S_PER_DAY * on_day(self._truck_days, time_s, self._rules.truck_dwell_days)

    def rail_s(self, time_s: float) -> float:
        return S_PER_DAY * on_day(self._rail_days, time_s, self._rules.rail_dwell_days)


def room_for_returns(capacity: int, outbound_share: float, imports: int, outbound: int) -> int:
    """Return the room for returns in a yard that holds these imports, and exports and empties."""
    most = int(outbound_share * capacity)
    if most > capacity - imports:
        most = capacity - imports
    return most - outbound if most > outbound else 0


class Yard(Struct):
    """One terminal's containers. `exports` are free for any vessel that is at home here."""

    for_truck: DueList[int]  # when each import landed, by when it is called for on the gates' clock
    for_rail: DueList[int]
    truck_draws: int = 0  # the places reached in the table of dwells
    rail_draws: int = 0
    rail_credit: float = 0  # the part of an import that is due to go by rail
    ready: list[int] = []  # when each import that waits for a truck landed, in the order called for
    at_rail: list[int] = []  # likewise, for those that wait for a train
    exports: int = 0
    exports_set_aside: int = 0  # for vessels that have moored at another terminal
    guest_exports: int = 0  # brought from another terminal, for a vessel that has moored here
    empties: int = 0
    exports_promised: int = 0  # to trucks that are inside, and no longer among those above
    empties_promised: int = 0
    owed_by_rail: float = 0  # containers that trains have taken inland and will bring back
    rail_export_credit: float = 0
    by_rail: int = 0
    by_truck: int = 0
    rail_dwell_s: float = 0.0
    truck_dwell_s: float = 0.0
    exports_by_rail: int = 0
    empties_by_rail: int = 0
    set_apart: int = field(default=0, name="+set_apart")  # imports for a vessel or a carrier

    @classmethod
    def empty(cls, hours: Shifts, now_s: float) -> "Yard":
        return cls(DueList.at(hours.open_s(now_s), _SLOT_S), DueList.at(now_s, _SLOT_S))

    @property
    def imports(self) -> int:
        dwelling = self.for_truck.size + self.for_rail.size + self.set_apart
        return dwelling + len(self.ready) + len(self.at_rail)

    @property
    def all_exports(self) -> int:
        return self.exports + self.exports_set_aside + self.guest_exports + self.exports_promised

    @property
    def all_empties(self) -> int:
        return self.empties + self.empties_promised

    @property
    def boxes(self) -> int:
        """All its containers. It is read in every step, so it calls none of the above."""
        imports = self.for_truck.size + self.for_rail.size + len(self.ready) + len(self.at_rail)
        exports = self.exports + self.exports_set_aside + self.guest_exports + self.exports_promised
        return imports + self.set_apart + exports + self.empties + self.empties_promised

    def room_for_returns(self, capacity: int, outbound_share: float) -> int:
        """Return the room for returns. Part is kept for imports, so that vessels can be worked."""
        imports = self.imports
        return room_for_returns(capacity, outbound_share, imports, self.boxes - imports)

    def room_for_imports(self, capacity: int, outbound_reserve: float) -> int:
        """Return the room for imports. Part may be kept for returns, so that vessels can load."""
        room, beside_reserve = capacity - self.boxes, capacity - int(outbound_reserve * capacity)
        if outbound_reserve and (left := beside_reserve - self.imports) < room:
            room = left
        return room if room > 0 else 0

    def stock(self, quay: Quay, dwell: Dwell, rng: random.Random, now_s: float) -> None:
        """Fill the yard as the scenario says, with the ages that steady work would have left."""
        self.exports, self.empties = quay.export_boxes, quay.empty_boxes
        self.truck_draws, self.rail_draws = rng.randrange(SIZE), rng.randrange(SIZE)
        self.rail_credit = rng.random()
        truck_s, rail_s = dwell.truck_s(now_s), dwell.rail_s(now_s)
        rail_weight = quay.rail_share * rail_s
        rail_stock = rail_weight / (rail_weight + (1 - quay.rail_share) * truck_s)
        open_s, open_share = dwell.hours.open_s(now_s), dwell.hours.open_share
        for _ in range(quay.yard_boxes - quay.ready_boxes):
            by_rail = rng.random() < rail_stock
            dwell_s = (rail_s if by_rail else truck_s) * rng.choice(dwell.factors_in_progress)
            left_s = dwell_s * rng.random()
            landed_s = round(now_s + left_s - dwell_s)
            if by_rail:
                self.for_rail.add(now_s + left_s, landed_s)
            else:
                self.for_truck.add(open_s + left_s * open_share, landed_s)
        self.ready = [
            round(now_s - truck_s * rng.choice(dwell.factors)) for _ in range(quay.ready_boxes)
        ]

    def stock_from(self, past: Landing, quay: Quay, dwell: Dwell, now_s: float) -> None:
        """Add what is left of a call before the start, as far as there is room."""
        hours = max(1, round(past.to_h - past.from_h))
        for hour in range(hours):
            boxes = past.boxes * (hour + 1) // hours - past.boxes * hour // hours
            landed_s = S_PER_H * (past.from_h + (past.to_h - past.from_h) * (hour + 0.5) / hours)
            room = max(0, quay.yard_capacity_boxes - self.boxes)
            self.land(min(boxes, room), quay.rail_share, dwell, landed_s, kept_from_s=now_s)

    def land(
        self,
        boxes: int,
        rail_share: float,
        dwell: Dwell,
        now_s: float,
        kept_from_s: float | None = None,
    ) -> None:
        """Put imports into the yard. Any that are called for by `kept_from_s` are left out."""
        self.rail_credit += boxes * rail_share
        by_rail = min(boxes, int(self.rail_credit))
        self.rail_credit -= by_rail
        hours, factors, landed_s = dwell.hours, dwell.factors, round(now_s)
        from_s = now_s if kept_from_s is None else kept_from_s

        if by_rail:
            first, mean_s, add = self.rail_draws, dwell.rail_s(now_s), self.for_rail.add
            for number in range(first, first + by_rail):
                if (called_s := now_s + mean_s * factors[number % SIZE]) > from_s:
                    add(called_s, landed_s)
            self.rail_draws = (first + by_rail) % SIZE

        first, mean_s = self.truck_draws, dwell.truck_s(now_s) * hours.open_share
        open_s, add = hours.open_s(now_s), self.for_truck.add
        from_s = open_s if kept_from_s is None else hours.served_until_s(kept_from_s)
        for number in range(first, first + boxes - by_rail):
            if (called_s := open_s + mean_s * factors[number % SIZE]) > from_s:
                add(called_s, landed_s)
        self.truck_draws = (first + boxes - by_rail) % SIZE

    def call_boxes(self, now_s: float, open_s: float) -> int:
        """End the dwells that are over. Returns how many imports became ready for a truck."""
        called = self.for_truck.take_due(open_s)
        self.ready += called
        self.at_rail += self.for_rail.take_due(now_s)
        return len(called)

    def clear_ready(self, now_s: float) -> None:
        """Let the imports that are ready leave, in a run in which no trucks come for them."""
        self.by_truck += len(self.ready)
        self.truck_dwell_s += now_s * len(self.ready) - sum(self.ready)
        self.ready = []

    def run_trains(
        self, now_s: float, *, most: int, room: int, export_share: float, return_share: float = 1
    ) -> int:
        """Run the trains, and return their moves.

        They take up to `most` imports, and bring back `return_share` of them as far as there is
        `room`. `export_share` of those come loaded.
        """
        leaving = self.at_rail[:most]
        del self.at_rail[:most]
        self.rail_dwell_s += now_s * len(leaving) - sum(leaving)
        self.by_rail += len(leaving)
        self.owed_by_rail += len(leaving) * return_share
        coming = min(int(self.owed_by_rail), room, most)
        self.owed_by_rail -= coming
        self.rail_export_credit += coming * export_share
        exports = min(coming, int(self.rail_export_credit + 1e-9))
        self.rail_export_credit -= exports
        self.exports += exports
        self.exports_by_rail += exports
        self.empties += coming - exports
        self.empties_by_rail += coming - exports
        return len(leaving) + coming

    def promise(self, move: GateMove) -> bool:
        """Hold the empty or the export that a truck has come for. False if there is none."""
        if move.takes == "empty":
            if not self.empties:
                return False
            self.empties -= 1
            self.empties_promised += 1
        elif move.takes == "export":
            if not self.exports_set_aside:
                return False
            self.exports_set_aside -= 1
            self.exports_promised += 1
        return True

    def serve(self, moves: list[GateMove]) -> int:
        """Swap containers with trucks as they leave. They get the imports that have been ready
        longest. Returns the containers that passed the gate."""
        imports, boxes, left_s = 0, 0, 0.0
        for move in moves:
            if takes := move.takes:
                boxes += 1
                if takes == "import":
                    imports += 1
                    left_s += move.time_s
                elif takes == "empty":
                    self.empties_promised -= 1
                else:
                    self.exports_promised -= 1
            if brings := move.brings:
                boxes += 1
                if brings == "empty":
                    self.empties += 1
                else:
                    self.exports += 1
        if imports > len(self.ready):
            raise StepError(f"{imports} trucks came for {len(self.ready)} imports that were ready")
        self.by_truck += imports
        self.truck_dwell_s += left_s - sum(self.ready[:imports])
        del self.ready[:imports]
        return boxes
