"""All that changes on the landside: the jobs, the trucks, the customers and the chassis.

All counts are of the sample.
"""

from operator import attrgetter
from typing import Literal, NamedTuple

from msgspec import Struct, field

from agents.due_list import DueList
from agents.messages import LandLimit, RoadForecast
from agents.outages import Outages
from agents.trucks.inland import ChassisPool, Customers
from agents.trucks.jobs import Jobs, total

Phase = Literal["to_port", "at_terminal", "from_port", "at_customer"]
Cargo = Literal["import", "export", "empty"]


class Tour(Struct, gc=False):
    """A truck's way from a customer to a gate, and on to a customer."""

    quay: str
    target: int | None  # the destination at which it ends; None if it stays in the port
    takes: Cargo | None  # from the terminal
    carries: Cargo | None = None  # now
    source: int = 0  # the destination at which it began
    phase: Phase = "to_port"
    has_chassis: bool = True
    is_refused: bool = False  # it was turned away, and takes its container back
    until_s: float = 0  # when its phase ends, if that is known
    onward: str | None = None  # the quay to which it takes an export from `quay`


class FleetBook(Struct):
    """Where every truck is. One at a terminal or on the freeway is in that agent's hands."""

    changes: DueList[int]  # trucks past the port, by the end of their phase
    arriving: DueList[int]  # trucks that a gate expects, by when they join its line
    idle: list[int] = []  # longest idle first
    tours: dict[int, Tour] = {}
    trips: dict[int, tuple[int, int]] = {}  # open freeway trips: the truck, and when it is due
    entering: list[int] = []  # a heap of the times still to come in `trips`
    to_port: int = 0  # the trucks in each phase
    at_terminal: int = 0
    from_port: int = 0
    at_customer: int = 0
    heading_for: dict[str, int] = {}  # by quay: trucks not yet in its line
    bringing: dict[str, int] = {}  # by quay: containers on their way into its yard
    fetching_empties: dict[str, int] = {}  # by quay: trucks that have yet to leave with one
    imports_under_way: int = 0  # trucks that fetch or carry one
    hired: int = 0  # during the run
    let_go: int = 0
    last_trip: int = 0
    legs: int = 0
    miles: float = 0.0
    turned_away: int = 0
    freeway_trips: int = 0
    freeway_sum_s: float = 0.0


class Held(NamedTuple):
    boxes: int
    empties: int
    chassis: int  # in use
    trucks: int  # idle, or past the port and the freeway


class Drayage(Struct):
    jobs: Jobs
    book: FleetBook
    customers: Customers
    chassis: ChassisPool
    decide_at_ms: int
    booked_until_s: float  # on the gates' clock
    outages: Outages = field(default_factory=Outages)
    minutes: dict[str, float] = {}
    forecast: RoadForecast | None = None
    decisions: int = 0
    limit: LandLimit | None = None  # at the last dispatch
    boxes_at_start: int = 0
    reused: int = 0
    emptied: int = 0  # imports that customers have finished with
    filled: int = 0  # empties that exporters have received
    gone: int = 0  # emptied imports that went to another port
    gone_credit: float = 0
    miles_reported: float = 0.0
    turned_away_reported: int = 0

    def held(self) -> Held:
        """Count what the landside holds, from where each thing is."""
        book, jobs, at_customers = self.book, self.jobs, self.customers.boxes
        tours, returns = book.tours.values(), total(jobs.returns)
        cargo = list(map(attrgetter("carries"), tours))
        return Held(
            boxes=len(cargo) - cargo.count(None) + at_customers + returns,
            empties=cargo.count("empty") + returns - jobs.exports_to_return,
            chassis=sum(map(attrgetter("has_chassis"), tours)) + at_customers + self.chassis.parked,
            trucks=len(book.idle) + sum(map(len, book.changes.slots.values())),
        )
