"""A gate: one line, several lanes, and then the truck's time inside."""

import math
from collections.abc import Callable
from heapq import heappop, heappush, heapreplace

from msgspec import Struct
from msgspec.structs import replace

from agents.messages import GateMove
from agents.shifts import LONGEST_BREAK_S, Shifts
from agents.terminal.settings import TerminalSettings
from agents.terminal_rules import SIZE, Quay, unit_durations
from broker.units import S_PER_MIN

Timed = tuple[float, int, GateMove]  # a time, the truck, and its visit as it joined the line


class GateRules:
    """The opening hours, lanes and service times of one gate.

    In a sample, each truck uses the capacity of all those that it stands for. One lane would make
    such large trucks queue at random, and the real number of lanes would let a rush through
    unhindered, so the sample's gate has a number between the two.
    """

    def __init__(self, quay: Quay, settings: TerminalSettings) -> None:
        rules = settings.terminal
        self.hours = Shifts(rules.admitting(settings.shifts))
        self.working_day = self.hours.bridged(LONGEST_BREAK_S)
        self.lanes = max(1, round(quay.gate_lanes * math.sqrt(settings.sample)))
        self.lane_s = S_PER_MIN * rules.gate_min_per_truck
        self.held_s = self.lane_s * self.lanes / (quay.gate_lanes * settings.sample)
        patience_min = settings.patience_min
        self.patience_s = math.inf if patience_min is None else S_PER_MIN * patience_min
        self.single_s = S_PER_MIN * rules.inside_min
        self.double_s = S_PER_MIN * (rules.inside_min + rules.second_move_min)
        self.factors = unit_durations(rules.inside_sigma)
        self._shift_s = (math.inf, -math.inf)

    def open_until_s(self, time_s: float) -> float:
        """Return when the shift ends that is on at this time, or minus infinity if none is."""
        from_s, to_s = self._shift_s
        if not from_s <= time_s < to_s:
            if not self.hours.is_open(time_s):
                return -math.inf
            _, to_s = self._shift_s = (time_s, self.hours.closes_s(time_s))
        return to_s


class Gate(Struct):
    """A terminal's gate. Lanes work at an even pace, so a truck's turn is known as it queues."""

    lanes_free_s: list[float]  # a heap
    draws: int = 0  # the place reached in the table of times inside
    coming: list[Timed] = []  # a heap, by when each arrives
    line: list[Timed] = []  # in order, with when each gets to a lane
    inside: list[Timed] = []  # a heap, by when each leaves
    visits: int = 0
    turn_sum_s: float = 0.0

    @property
    def trucks(self) -> int:
        return len(self.coming) + len(self.line) + len(self.inside)

    @property
    def trucks_for_imports(self) -> int:
        return sum(
            move.takes == "import" for _, _, move in (*self.coming, *self.line, *self.inside)
        )

    def open_lanes(self, lanes: int, now_s: float) -> None:
        """Open or shut lanes until there are so many. Those in line keep their turn."""
        del self.lanes_free_s[lanes:]
        while len(self.lanes_free_s) < lanes:
            heappush(self.lanes_free_s, now_s)

    def expect(self, move: GateMove) -> None:
        heappush(self.coming, (move.time_s, move.truck, move))

    def line_up(self, rules: GateRules, now_s: float) -> list[GateMove]:
        """Give each truck that has arrived its turn. Returns those whose drivers give up, because
        the line is too long or the gate will shut before their turn."""
        coming, lanes, gave_up = self.coming, self.lanes_free_s, []
        shift_ends_s = -math.inf  # until when the gate is known to be open
        while coming and coming[0][0] <= now_s:
            arrived_s, truck, move = heappop(coming)
            start_s, opens_s = lanes[0] if lanes[0] > arrived_s else arrived_s, arrived_s
            if start_s >= shift_ends_s:
                shift_ends_s = rules.open_until_s(arrived_s)
            if start_s >= shift_ends_s:
                opens_s = rules.hours.next_open_s(arrived_s)
                start_s = rules.hours.next_open_s(start_s)
                is_shut = opens_s - arrived_s > LONGEST_BREAK_S
                if is_shut or start_s >= rules.working_day.closes_s(opens_s):
                    gave_up.append(move)
                    continue
            if start_s - opens_s > rules.patience_s:
                gave_up.append(move)
                continue
            heapreplace(lanes, start_s + rules.held_s)
            self.line.append((start_s, truck, move))
        return gave_up

    def admit(
        self, rules: GateRules, now_s: float, pace: float, promise: Callable[[GateMove], bool]
    ) -> list[GateMove]:
        """Let in the trucks whose turn has come. Returns those for which `promise` finds no
        container. A dense yard, with a `pace` below 1, keeps trucks inside for longer."""
        refused, admitted, factors = [], 0, rules.factors
        single_s, double_s = rules.single_s / pace, rules.double_s / pace
        for start_s, truck, move in self.line:
            if start_s > now_s:
                break
            admitted += 1
            if move.takes != "import" and not promise(move):
                refused.append(replace(move, time_s=start_s))
                continue
            mean_s = double_s if move.brings and move.takes else single_s
            inside_s = mean_s * factors[(self.draws + admitted) % SIZE]
            heappush(self.inside, (start_s + rules.lane_s + inside_s, truck, move))
        del self.line[:admitted]
        self.draws = (self.draws + admitted) % SIZE
        return refused

    def turn_all_away(self, now_s: float) -> list[GateMove]:
        """Turn away the trucks in line and those that have arrived, while the gate is closed."""
        turned = [replace(move, time_s=now_s) for _, _, move in self.line]
        self.line = []
        self.lanes_free_s = [now_s] * len(self.lanes_free_s)
        while self.coming and self.coming[0][0] <= now_s:
            turned.append(replace(heappop(self.coming)[2], time_s=now_s))
        return turned

    def release(self, now_s: float) -> list[GateMove]:
        inside, left, turn_s = self.inside, [], 0.0
        while inside and inside[0][0] <= now_s:
            left_s, truck, move = heappop(inside)
            turn_s += left_s - move.time_s
            left.append(GateMove(truck, move.quay, left_s, move.brings, move.takes))
        self.visits += len(left)
        self.turn_sum_s += turn_s
        return left
