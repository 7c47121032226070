"""What the terminal agent is told: the scenario's rules, and the port at the start."""

from msgspec import Struct

from agents.messages import Vessel
from agents.shifts import Daily, OpenSpan
from agents.terminal_rules import Labour, Quay, Terminal
from agents.tides import Tide


class MooredAtStart(Struct, frozen=True):
    vessel: Vessel
    quay: str
    position_m: float
    start_h: float
    moves_done: int


class Landing(Struct, frozen=True):
    """Imports that came ashore before the start."""

    from_h: float
    to_h: float
    boxes: int


class TerminalSettings(Struct, frozen=True):
    """The terminal agent's settings. Counts are real, but `first_trucks` is of the sample."""

    terminal: Terminal
    quays: list[Quay]
    moored: list[MooredAtStart]
    landings: dict[str, list[Landing]]  # by quay
    shifts: list[OpenSpan]
    import_share: float
    export_share: float
    first_trucks: dict[str, list[int]]  # by quay: the trucks inside at the start, then those queued
    sample: float = 1
    labour: Labour = Labour()
    patience_min: float | None = None
    truck_dwell_days: Daily = []
    rail_dwell_days: Daily = []
    return_shares: Daily = []  # of the containers that leave by train, those that come back
    export_shares: Daily = []  # of the containers that come back by train, the exports
    return_share: float = 1  # with no history
    clears_imports: bool = False  # no agent sends trucks, so imports leave when called for
    settled_empties: dict[str, int] = {}  # by quay: those that a settled past has left
    hears_claims: bool = False  # the trucks say which imports a carrier can take
    transship_share: float = 0
    connection_h: float = 24
    tide: Tide | None = None  # on the run's clock

    @property
    def has_trucks(self) -> bool:
        return bool(self.first_trucks)
