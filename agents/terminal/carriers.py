"""Serves the orders of carriers: any agents that take imports from a yard, or bring returns.

Orders and answers count real containers, and the yards those of the sample.
"""

import math
from typing import NamedTuple

from msgspec import Struct

from agents import messages as m
from agents.outages import Outages
from agents.terminal.yard import Yard
from agents.terminal_rules import Quay, Terminal
from broker.units import S_PER_DAY, S_PER_H

_SHIFT_H = 8  # of unused capacity, that one order can draw on
_ROUNDING = 1e-6


class Site(NamedTuple):
    """One terminal at the moment of an order. `quay` is the real one, and `free` of the sample."""

    quay: Quay
    rules: Terminal
    sample: float
    yard: Yard
    outages: Outages
    free: int  # of the imports that are ready for a truck, those that none has been sent for
    time_h: float
    is_gate_hour: bool


class CarrierDock(Struct):
    """One terminal's dealings with carriers. Counts are of the sample, but for `moves_left`."""

    waiting: list[tuple[float, int]] = []  # each import: since when, and when it landed
    share_credit: float = 0
    credits: dict[str, float] = {}  # by kind, the part of a container that has yet to be moved
    moves_left: float | None = None  # real ones, at `moves_at_h`
    moves_at_h: float = 0
    imports: int = 0
    exports: int = 0
    empties: int = 0
    dwell_s: float = 0

    def set_apart(
        self, yard: Yard, called: int, share: float, rules: Terminal, now_s: float
    ) -> int:
        """Keep the carriers' share of the imports just `called` for, and give the trucks any that
        have waited too long. Returns by how many that changes those ready for a truck."""
        self.share_credit += called * share
        kept = min(called, int(self.share_credit + _ROUNDING))
        self.share_credit -= kept
        self.waiting += [(now_s, yard.ready.pop()) for _ in range(kept)]
        overdue_s, overdue = now_s - S_PER_DAY * rules.carrier_wait_days, 0
        while overdue < len(self.waiting) and self.waiting[overdue][0] <= overdue_s:
            yard.ready.append(self.waiting[overdue][1])
            overdue += 1
        del self.waiting[:overdue]
        yard.set_apart += kept - overdue
        return overdue - kept

    def serve(self, carrier: str, order: m.CargoOrder, site: Site) -> tuple[m.CargoMoved, int]:
        """Carry out an order, imports first. Also returns how many it took from the trucks."""
        yard, wanted = site.yard, order.imports + order.exports + order.empties
        capacity = self._capacity(order, site)
        there = self._real("imports", len(self.waiting) + site.free + len(yard.at_rail), site)
        imports = min(order.imports, there, capacity)
        from_trucks = self._take(self._sampled("imports", imports, site), site)
        size = max(1, round(site.sample * site.quay.yard_capacity_boxes))
        room = self._real("returns", yard.room_for_returns(size, site.rules.outbound_share), site)
        exports = min(order.exports, room, capacity - imports)
        empties = min(order.empties, room - exports, capacity - imports - exports)
        self._bring(exports, empties, site)
        moved = imports + exports + empties
        self.moves_left = (self.moves_left or 0) - moved
        limit: m.CargoLimit | None = None
        if moved < wanted and moved == capacity:
            limit = "handling" if _working_share(order, site) == 1 else "outage"
        elif moved < wanted:
            limit = "cargo" if imports < order.imports else "room"
        return m.CargoMoved(carrier, order.quay, imports, exports, empties, limit), from_trucks

    def _capacity(self, order: m.CargoOrder, site: Site) -> int:
        """Return the moves that can be made: those of the time since the last, up to a shift."""
        per_h, share = site.rules.carrier_moves_per_h(site.quay), _working_share(order, site)
        left = math.inf if self.moves_left is None else self.moves_left
        left += per_h * (share or 1) * (site.time_h - self.moves_at_h)
        self.moves_left, self.moves_at_h = min(left, per_h * _SHIFT_H), site.time_h
        return int(min(self.moves_left, share * per_h * _SHIFT_H) + _ROUNDING)

    def _real(self, kind: str, boxes: int, site: Site) -> int:
        """Return the real containers that so many of the sample still stand for."""
        return max(0, int((boxes - self.credits.get(kind, 0)) / site.sample + _ROUNDING))

    def _sampled(self, kind: str, boxes: int, site: Site) -> int:
        """Return the containers of the sample that move with so many real ones."""
        due = self.credits.get(kind, 0) + boxes * site.sample
        whole = max(0, math.floor(due + 0.5))
        self.credits[kind] = due - whole
        return whole

    def _take(self, boxes: int, site: Site) -> int:
        yard, own = site.yard, min(boxes, len(self.waiting))
        from_trucks = min(boxes - own, site.free)
        from_trains = boxes - own - from_trucks
        landed_s = [at_s for _, at_s in self.waiting[:own]]
        landed_s += yard.ready[:from_trucks] + yard.at_rail[:from_trains]
        del self.waiting[:own], yard.ready[:from_trucks], yard.at_rail[:from_trains]
        yard.set_apart -= own
        self.imports += len(landed_s)
        self.dwell_s += S_PER_H * site.time_h * len(landed_s) - sum(landed_s)
        return from_trucks

    def _bring(self, exports: int, empties: int, site: Site) -> None:
        boxes = self._sampled("returns", exports + empties, site)
        loaded = min(boxes, self._sampled("exports", exports, site))
        site.yard.exports += loaded
        site.yard.empties += boxes - loaded
        self.exports += loaded
        self.empties += boxes - loaded


def _working_share(order: m.CargoOrder, site: Site) -> float:
    """Return the share of its work for this carrier that the outages leave a terminal."""
    outages, quay, now_h = site.outages, site.quay, site.time_h
    if order.by == "water":
        is_open = outages.opens_h("channel", now_h) == now_h
        share = outages.working_share(quay.name, quay.length_m, quay.cranes, now_h)
    else:
        is_open = (
            outages.opens_h("gate" if order.by == "road" else "rail", now_h, quay.name) == now_h
        )
        is_open = is_open and (site.is_gate_hour or order.by == "rail")
        share = outages.gang_share(quay.name, now_h) * outages.pace(now_h)
    return share if is_open else 0
