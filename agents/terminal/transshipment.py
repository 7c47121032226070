"""Containers that change ships. All counts are of the sample.

Each is booked, by the announced times, on the first later vessel that has a slot. It misses that
vessel if it is still aboard its own when the other sails, or if the other is long overdue or goes
elsewhere. It then leaves on any vessel that has room.
"""

from msgspec import Struct

from agents.messages import Vessel
from agents.terminal.yard import Yard

_OVERDUE_H = 48  # assumed: after a vessel's announced arrival, until its bookings are moved


class Lot(Struct):
    """Containers from one vessel for one other."""

    source: str
    ready_h: float  # as announced: from when an arriving vessel can be booked for them
    aboard: int
    onward: str = ""  # the vessel that they are booked on
    overdue_h: float = 0  # when that vessel is, unless it has moored
    is_missed: bool = False
    quay: str = ""
    in_yard: int = 0
    landed_sum_s: float = 0  # of those in the yard

    def split(self, boxes: int) -> "Lot":
        """Take up to so many out into a new lot, those in the yard first."""
        landed = min(boxes, self.in_yard)
        sum_s = self.landed_sum_s * landed / (self.in_yard or 1)
        part = Lot(self.source, self.ready_h, min(boxes - landed, self.aboard), quay=self.quay)
        part.in_yard, part.landed_sum_s = landed, sum_s
        self.aboard, self.in_yard = self.aboard - part.aboard, self.in_yard - landed
        self.landed_sum_s -= sum_s
        return part


class Connections(Struct):
    """The lots that are announced, aboard or in a yard, oldest first."""

    lots: list[Lot] = []
    loaded: int = 0
    missed: int = 0
    dwell_s: float = 0
    from_other_quays: dict[str, int] = {}  # by the quay that loaded them, since the last state

    def expect(self, vessel: Vessel, boxes: int, slots: int, connection_h: float) -> None:
        """Book up to `slots` on a vessel that has been announced, and note the `boxes` aboard."""
        booked = []
        for lot in self.lots:
            if slots and not (lot.onward or lot.is_missed) and lot.ready_h <= vessel.arrival_h:
                booked.append(part := lot.split(slots))
                part.onward, part.overdue_h = vessel.name, vessel.arrival_h + _OVERDUE_H
                slots -= part.aboard + part.in_yard
        ready_h = vessel.arrival_h + vessel.handling_h + connection_h
        self._keep([*self.lots, *booked, Lot(vessel.name, ready_h, boxes)])

    def _keep(self, lots: list[Lot]) -> None:
        self.lots = [lot for lot in lots if lot.aboard or lot.in_yard]

    def land(self, source: str, boxes: int, left: int, quay: str, yard: Yard, now_s: float) -> int:
        """Put the share of these imports that changes ships into the yard, and return how many.

        The vessel has so many imports `left` after them.
        """
        own = [lot for lot in self.lots if lot.source == source and lot.aboard]
        aboard = sum(lot.aboard for lot in own)
        changing = to_land = min(boxes, round(aboard * boxes / (boxes + left))) if boxes else 0
        for lot in sorted(own, key=lambda lot: (lot.is_missed or not lot.onward, lot.overdue_h)):
            landed = min(to_land, lot.aboard)
            if landed and lot.in_yard and lot.quay != quay:  # it has come back to another quay
                self.lots.append(rest := Lot(source, lot.ready_h, lot.aboard, is_missed=True))
                lot.aboard, lot = 0, rest
            lot.aboard, lot.in_yard = lot.aboard - landed, lot.in_yard + landed
            lot.landed_sum_s += landed * now_s
            lot.quay, to_land = quay if landed else lot.quay, to_land - landed
        yard.set_apart += changing
        return changing

    def loadable(self, vessel: str) -> list[Lot]:
        """Return the lots in the yards that a vessel may load, its own bookings first."""
        landed = [lot for lot in self.lots if lot.in_yard and lot.source != vessel]
        return [lot for lot in landed if lot.onward == vessel] + [x for x in landed if x.is_missed]

    def load(self, vessel: str, quay: str, most: int, yards: dict[str, Yard], now_s: float) -> int:
        """Load up to so many onto a vessel, from any yard. Returns how many."""
        loaded = 0
        for lot in self.loadable(vessel):
            part = lot.split(min(most - loaded, lot.in_yard))
            yards[lot.quay].set_apart -= part.in_yard
            self.dwell_s += part.in_yard * now_s - part.landed_sum_s
            loaded += part.in_yard
            if lot.quay != quay and part.in_yard:
                self.from_other_quays[quay] = self.from_other_quays.get(quay, 0) + part.in_yard
        self.loaded += loaded
        self._keep(self.lots)
        return loaded

    def release(self, gone: set[str], moored: set[str], now_h: float) -> None:
        """Free the bookings on vessels that are `gone`, and on any that are long overdue."""
        for lot in self.lots:
            is_overdue = lot.onward and lot.overdue_h < now_h and lot.onward not in moored
            if is_overdue or lot.onward in gone:
                lot.onward, lot.is_missed = "", True
                self.missed += lot.aboard + lot.in_yard

    def carry_off(self, source: str, comes_back_as: str | None) -> None:
        """Follow the containers still aboard a vessel that leaves, for good or for a time."""
        for lot in (lot for lot in self.lots if lot.source == source):
            lot.source, lot.aboard = comes_back_as or source, lot.aboard if comes_back_as else 0
        self._keep(self.lots)
