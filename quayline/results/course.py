"""A run's course, as far as it is needed to hold the run against an undisrupted one."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from msgspec import Struct

from agents.costs.items import payer_of
from agents.messages import CostLines, TerminalState, TruckTrips
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.units import S_PER_DAY, S_PER_H

_MOST_POINTS = 1000


class Course(Struct, frozen=True):
    """The series are at `hours` of the run's clock, and are empty for a run with no port."""

    usd_by_payer: dict[str, float] = {}
    hours: list[float] = []
    boxes_aboard: list[float] = []  # imports, at anchor and at berth
    boxes_held: list[float] = []  # those, and the imports that wait for a truck or a train
    vessels: list[float] = []  # in the bay
    crane_moves: dict[int, float] = {}  # by day, from 0
    truck_trips: dict[int, float] = {}  # on the freeway, by day


def read_course(folder: Path) -> Course:
    """Read a run's course from its journal. A long series is thinned evenly."""
    usd = defaultdict[str, float](float)
    moves, trips = defaultdict[int, float](float), defaultdict[int, float](float)
    rows: list[Sequence[float]] = []
    journal = JournalReader(folder / JOURNAL_FILE)
    for time_s, said in journal.messages(CostLines, TerminalState, TruckTrips):
        if isinstance(said, CostLines):
            for line in said.lines:
                usd[payer_of(line.item).value] += line.cost_usd
        elif isinstance(said, TruckTrips):
            for trip in said.trips:
                trips[trip.depart_s // S_PER_DAY] += said.weight
        elif isinstance(said, TerminalState):
            quays, aboard = said.quays.values(), said.boxes_at_anchor + said.boxes_at_berth
            vessels = len(said.anchored) + sum(not stay.departed for stay in said.stays)
            ready = sum(quay.ready_boxes for quay in quays)
            rows.append((round(time_s / S_PER_H, 4), aboard, aboard + ready, vessels))
            moves[max(0, int((time_s - 1) // S_PER_DAY))] += sum(q.crane_moves for q in quays)
    kept = rows[:: max(1, len(rows) // _MOST_POINTS)]
    hours, aboard_series, held, in_bay = ([row[column] for row in kept] for column in range(4))
    return Course(dict(usd), hours, aboard_series, held, in_bay, dict(moves), dict(trips))
