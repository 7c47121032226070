"""What a scenario file may hold. Its times are hours from the start of the run."""

import datetime
import math
from operator import attrgetter
from typing import TYPE_CHECKING, Annotated, Any, Union

from msgspec import Meta, Struct
from msgspec.structs import replace

from agents.barges.agent import Barges
from agents.berth.agent import Berth
from agents.berth_planning.problem import QuayLimits, Quays
from agents.costs.rates import Payer, Rates
from agents.disruption import Disruption
from agents.events.calls import Calls, Length
from agents.freeway.agent import Freeway
from agents.keys import Amount, Beam, Count, Draught, Hours, KeyUnit, Metres, Moment, Name, Share
from agents.port.agent import PortRules
from agents.region.agent import Region
from agents.region.interface import OtherPort
from agents.terminal_rules import Labour, Quay, Terminal
from agents.tides import Tide
from agents.traffic.disruptions import Lane, Post
from agents.traffic.settings import EngineWindow, Traffic, engine_windows
from agents.trucks.settings import Destination, Inland, Trucks
from broker.remote.rules import AgentRules
from broker.units import DAYS_PER_YEAR
from scenarios.roles import DECLARED_ROLES, DISRUPTIONS
from scenarios.tables.port_series import HistoryFile
from scenarios.tables.spec import CallList

FORMAT = 1
MAX_DURATION_H = 43_920  # five years of 366 days
MAX_OWN_SUMO_H = 168
MAX_LIMIT_KPH = 200  # on a sign
MAX_RANGES = 50  # of a study
MAX_STUDY_RUNS = 100_000
DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_CHECKPOINT_MINUTES = (
    *(5, 15, 30, 60, 180, 360, 720, 1440, 2880),
    *(10_080, 20_160, 50_400, 131_040, 262_080),
)

Timeout = Annotated[float, Meta(gt=0, le=1e7)]
if TYPE_CHECKING:
    AnyDisruption = Disruption
else:
    AnyDisruption = Union[*DISRUPTIONS]


class RunOptions(Struct, frozen=True):
    """How the run is carried out. Nothing here changes its results."""

    step_timeout_s: Timeout = 60
    """The wall time for one step of one agent."""
    start_timeout_s: Timeout = 120
    """The wall time for all agents to set up."""
    in_process: bool = False
    """Whether all agents run in one process, as with `--in-process`."""
    checkpoint_h: Hours | None = None
    """The time between checkpoints, or 0 for none. By default a run has up to 11."""
    report: bool = True
    """False leaves the tables and the report to `quayline report`."""
    undisrupted: bool | None = None
    """Whether the same seed also runs without its disruptions. By default it does for a port over
    two days or more, with a report."""


class Moored(Struct, frozen=True):
    """The berth of a vessel that starts moored."""

    quay: Name
    """The quay at which it lies."""
    position_m: Metres
    """Where its berth begins, from the quay's start."""
    since_h: Annotated[float, Meta(ge=-100_000, le=0)]
    """When it moored."""
    moves_done: Count = 0
    """The crane moves that have been made."""


class VesselEntry(Struct, frozen=True):
    """One call. With an `arrival_h` of 0 or less it starts at anchor, unless it is `moored`."""

    name: Name
    """Its name."""
    length_m: Length
    """Its length."""
    arrival_h: Moment
    """Its announced arrival."""
    moves: Annotated[int, Meta(ge=1, le=100_000)]
    """The containers to lift on and off it."""
    home_quay: Name
    """The quay at which it normally calls."""
    delay_h: Hours = 0
    """How much later than announced it comes."""
    moored: Moored | None = None
    """Its berth at the start."""
    due_h: Moment | None = None
    """Its requested departure. By default, `calls.due_slack` gives it."""
    weight: Amount | None = None
    """Its weight in the objectives of berth planning. By default, each objective's own."""
    strict_departure: bool = False
    """Whether leaving by `due_h` goes before any other cost of a plan."""
    strict_quay: bool = False
    """Whether mooring at `home_quay` goes before any other cost of a plan."""
    draught_m: Draught | None = None
    """The depth that it needs. By default there is no limit."""
    beam_m: Beam | None = None
    """The width that cranes must reach across. By default there is no limit."""
    group: Name | None = None
    """The operator group whose quays it may use. By default, that of its home quay."""


class Measure(Struct, frozen=True, kw_only=True):
    """Strategies and keys that hold for a time, and their price."""

    use: dict[str, Name] = {}
    """Strategies by role, as in `{ port = "search" }`. The role's own starts afresh afterwards."""
    set: dict[str, Any] = {}
    """Dotted keys, and strategies' parameters. A text such as `"+10%"` changes a scenario's number
    by that share."""
    for_h: Annotated[float, Meta(gt=0, le=100_000)] | None = None
    """How long it lasts. By default, to the end of the run."""
    setup_usd: Amount = 0
    """Its price, once."""
    usd_per_day: Amount = 0
    """Its price for each day in force."""
    payer: Payer = Payer.OTHERS
    """Who pays that."""


class Countermeasure(Measure, frozen=True, kw_only=True):
    """A measure that a study tries, and that a fork or an operator can take."""

    name: Name
    """Its name."""
    after_h: Moment = 0
    """Its lead time, from the disruption's start or from the order. In a study it may be
    negative."""
    life_years: Annotated[float, Meta(gt=0, le=200), KeyUnit("years")] | None = None
    """With this it is an investment: it is bought beforehand for `setup_usd`, is in force from the
    start of a run, and may set any key."""
    usd_per_year: Amount = 0
    """An investment's upkeep."""

    @property
    def upkeep_usd(self) -> float:
        return self.usd_per_year + DAYS_PER_YEAR * self.usd_per_day

    def yearly_usd(self, discount_rate: float) -> float:
        """Return what an investment costs in each year of its life, with interest and upkeep."""
        return self.setup_usd / annuity(self.life_years or 1, discount_rate) + self.upkeep_usd


def annuity(years: float, discount_rate: float) -> float:
    """Return what 1 at the end of each year is worth today."""
    return float(1 - (1 + discount_rate) ** -years) / discount_rate if discount_rate else years


LengthsH = Annotated[tuple[Annotated[float, Meta(gt=0, le=8784)], ...], Meta(max_length=12)]


class Hazard(Struct, frozen=True):
    """One of the scenario's [[hazards]]: something that may strike in any year."""

    name: Name
    """Its name."""
    per_year: Annotated[float, Meta(ge=0, le=366)]
    """How often it strikes, in the mean."""
    disruptions: Annotated[tuple[AnyDisruption, ...], Meta(min_length=1)]
    """What it does, as a list like the scenario's own."""
    lengths_h: LengthsH = ()
    """Its equally likely lengths, to which its disruptions are stretched. By default they last as
    they are written."""
    length_share: Annotated[float, Meta(ge=0, le=10)] = 1
    """Each length is multiplied by this. Works that shorten the outage set it."""

    @property
    def span_h(self) -> tuple[float, float]:
        return min(d.from_h for d in self.disruptions), max(d.to_h for d in self.disruptions)

    @property
    def all_lengths_h(self) -> tuple[float, ...]:
        return self.lengths_h or (self.span_h[1] - self.span_h[0],)

    def striking(self, length_h: float, from_h: float | None = None) -> tuple[Disruption, ...]:
        """Return its disruptions at one of its lengths, from the hour written or from another."""
        first_h, last_h = self.span_h
        factor = self.length_share * length_h / (last_h - first_h)
        begins_h = first_h if from_h is None else from_h
        return tuple(
            replace(
                d,
                from_h=begins_h + factor * (d.from_h - first_h),
                to_h=begins_h + factor * (d.to_h - first_h),
            )
            for d in (self.disruptions if factor else ())
        )


class Outlook(Struct, frozen=True):
    """The scenario's [forecast]: what is known of today, beside the list of calls."""

    members: Annotated[int, Meta(ge=5, le=1000)] = 40
    """The number of futures that are simulated."""
    ends_h: tuple[Hours, Hours] | None = None
    """The earliest and the latest end of the present disruptions, in hours from now. By default
    they end as they are written."""
    yard_fill: dict[str, Share] = {}
    """How full the yards are now, by quay."""
    closed_gates: tuple[Name, ...] = ()
    """The quays whose gates are closed now. With no `ends_h`, they open in a day."""
    normal_waiting: Annotated[Amount | None, KeyUnit("vessels")] = None
    """The longest queue that counts as normal. By default, that which three days in four of the
    records stayed under, or else half a day's arrivals. It is at least one vessel."""
    records_until: datetime.date | None = None
    """The scenario's disruptions up to this day are from the records. A forecast from an earlier
    day does not know them."""


class Change(Measure, frozen=True, kw_only=True):
    """A measure that this run takes."""

    at_h: Hours
    name: str = ""


class Practice(Struct, frozen=True):
    """The strategies of the port as it works today. A role that is left out has `none`."""

    use: dict[str, Name] = {}


class Study(Struct, frozen=True):
    """The scenario's [study]."""

    budget_usd: Amount | None = None  # for the prices of the best set
    precision: Annotated[float, Meta(gt=0, le=10)] = 0.1  # half the interval of its cut, as a share
    minutes: Annotated[float, Meta(gt=0, le=1e6)] | None = None  # after which no run begins
    longest_h: Annotated[float, Meta(gt=0, le=MAX_DURATION_H)] | None = None  # 4 times duration_h
    quick: bool | None = None  # by default for drawn calls over four days or more
    ranges: dict[str, Any] = {}  # by dotted key, the lowest and the highest value
    runs: Annotated[int, Meta(ge=1, le=MAX_STUDY_RUNS)] | None = None  # the most that it makes
    full_check: bool = True  # whether the best set then runs as the scenario is written
    discount_rate: Annotated[float, Meta(ge=0, le=1)] = 0.05  # a year, for investments


class FitRecord(Struct, frozen=True):
    """The scenario's [fitted], which `quayline calibrate` writes. It changes no result."""

    calls_per_week: Amount | None = None
    """The calls in the busiest four weeks that the fit saw."""
    imports_per_week: Annotated[Amount | None, KeyUnit("containers per week")] = None
    """The imports that arrived in the four weeks with the most of them."""
    vessels_at_berth: Annotated[Amount | None, KeyUnit("vessels")] = None
    """The moored vessels, in the mean over the four weeks with the most of them."""
    vessels_waiting: Annotated[Amount | None, KeyUnit("vessels")] = None
    """The queue, in the mean over its worst week."""
    alike: tuple[dict[str, int | float], ...] = ()
    """The fits that the observations cannot tell apart, the best first. Each has a value for every
    fitted key, named as for `--set`."""
    beats_naive: bool | None = None
    """Whether the fit was closer to the observations than a naive forecast, on those held back if
    there were any. If not, reports on the scenario open with a warning."""


class LinkCut(Struct, frozen=True):
    """A time in which nothing gets through a link, in hours from the start of the run."""

    from_h: Hours
    to_h: Hours


LinkSeconds = Annotated[float, Meta(ge=0, le=1e7)]


class Link(Struct, frozen=True):
    """The scenario's [links.ROLE]: faults between a role's strategy and what it controls."""

    delay_s: LinkSeconds = 0
    """The time until a decision arrives. It acts when the role next decides."""
    jitter_s: LinkSeconds = 0
    """The most that a random delay adds to that."""
    loss: Annotated[float, Meta(ge=0, le=1)] = 0
    """The share of the requests that never reach the strategy."""
    cuts: tuple[LinkCut, ...] = ()
    """The times in which none does, as in `[{ from_h = 0.5, to_h = 0.6 }]`."""
    fallback_after_s: LinkSeconds = 180
    """The silence after which the local plan takes over from a strategy in the run. An outside
    controller has its own parameter for that."""


class _Action(Struct, frozen=True, tag_field="kind"):
    """What an operator did, at so many seconds from the start, and for how long."""

    at_s: Annotated[int, Meta(ge=1, le=2 * 10**8)]
    minutes: Annotated[float, Meta(ge=0, le=600_000)]


class CloseQuay(_Action, frozen=True, tag="close_quay"):
    quay: Name


class BlockLane(_Action, frozen=True, tag="block_lane"):
    direction: Name
    post: Post
    lane: Lane


class SetMeter(_Action, frozen=True, tag="set_meter"):
    ramp: Name
    rate_vph: Annotated[float, Meta(ge=0, le=10_000)] | None = None


class SetSign(_Action, frozen=True, tag="set_sign"):
    sign: Name
    limit_kph: Annotated[float, Meta(gt=0, le=MAX_LIMIT_KPH)] | None = None


class TakeMeasure(_Action, frozen=True, tag="take_measure"):
    """An order to take a countermeasure. With 0 minutes, it lasts as long as that says."""

    name: Name


class SetKey(_Action, frozen=True, tag="set_key"):
    """An order to set a key. With 0 minutes, it lasts to the end of the run."""

    key: Name
    value: Annotated[str, Meta(min_length=1, max_length=2000)]  # as for --set


class UseStrategy(_Action, frozen=True, tag="use_strategy"):
    """An order to swap a role's strategy. With 0 minutes, it lasts to the end of the run."""

    role: Name
    strategy: Name


class Cancel(_Action, frozen=True, tag="cancel"):
    """Ends the last open order of a measure, a key or a role. One that has not begun is free."""

    name: Name


Action = CloseQuay | BlockLane | SetMeter | SetSign | TakeMeasure | SetKey | UseStrategy | Cancel
MEASURE_ACTIONS = (TakeMeasure, SetKey, UseStrategy, Cancel)  # which change the agents' settings


class Switch(Struct, frozen=True):
    """A role's fresh strategy from `at_h` on. Its `parameters` go over the role's own."""

    at_h: Hours
    role: Name
    strategy: Annotated[str, Meta(min_length=1)]
    parameters: dict[str, Any] = {}


class Scenario(Struct, frozen=True):
    """A whole scenario file. A saved one has its keys in this order."""

    duration_h: Annotated[float, Meta(ge=0.001, le=MAX_DURATION_H)]
    """The length of the run: up to five years, or 168 h on an imported SUMO network. With
    `traffic.sumocfg` and no port, it is only a limit, and may be left out."""
    format: Annotated[int, Meta(ge=1)] = FORMAT
    """The version of this format."""
    title: str = ""
    """The report's title."""
    description: str = ""
    """What the report says of the scenario."""
    seed: Annotated[int, Meta(ge=0, le=2**63 - 1)] = 1
    """The seed of all that is drawn."""
    start_h: Annotated[float, Meta(ge=0, lt=24)] = 0
    """The time of day at the start."""
    start_day: str = DAYS[0]
    """The weekday at the start."""
    start_date: datetime.date | None = None
    """The first day's date, which gives its weekday."""
    settled: bool = False
    """Whether to start from what weeks of the usual calls would have left."""
    sample: Annotated[float, Meta(ge=0.001, le=1)] = 1
    """Simulate this share of the containers and trucks, and scale the results back."""
    currency: Annotated[str, Meta(pattern=r"^[A-Z]{3}$")] = "USD"
    """The code of the currency that all prices are in, for display. Keys keep their `usd` names."""
    teu_per_container: Annotated[float, Meta(ge=1, le=2.25), KeyUnit("TEU")] | None = None
    """With this, reports show volumes in TEU too."""
    payers: dict[str, Name] = {}
    """Your own names for the payers, as in `{ Terminals = "Port authority" }`."""
    roles: tuple[str, ...] | None = None
    """The roles that take part. By default, all for which the scenario has data."""
    run: RunOptions = RunOptions()
    calls: Calls = Calls()
    call_list: CallList | None = None
    history: HistoryFile | None = None
    vessels: tuple[VesselEntry, ...] = ()
    disruptions: tuple[AnyDisruption, ...] = ()
    countermeasures: tuple[Countermeasure, ...] = ()
    hazards: tuple[Hazard, ...] = ()
    forecast: Outlook = Outlook()
    practice: Practice = Practice()
    study: Study = Study()
    fitted: FitRecord | None = None
    changes: tuple[Change, ...] = ()
    switches: tuple[Switch, ...] = ()
    actions: tuple[Action, ...] = ()
    remote_agents: tuple[Name, ...] = ()  # roles with no strategy that are played from outside
    remote_rules: dict[str, AgentRules] = {}  # for those, by role
    links: dict[str, Link] = {}  # by role
    agents: dict[str, dict[str, Any]] = {}  # the user's own, by role: `agent`, and its settings
    region: Region = Region()
    other_ports: tuple[OtherPort, ...] = ()
    port: PortRules = PortRules()
    berth: Berth = Berth()
    terminal: Terminal = Terminal()
    quays: tuple[Quay, ...] = ()
    tide: Tide | None = None
    labour: Labour = Labour()
    inland: Inland = Inland()
    trucks: Trucks = Trucks()
    destinations: tuple[Destination, ...] = ()
    barges: Barges | None = None
    traffic: Traffic | None = None
    freeway: Freeway = Freeway()
    costs: Rates = Rates()

    @property
    def start_ms(self) -> int:
        return 1000 * round(self.start_h * 3600)

    @property
    def end_ms(self) -> int:
        return self.clock_ms(self.duration_h)

    @property
    def sumocfg(self) -> str | None:
        """The user's own SUMO project, if the run has one as its road."""
        has_road = self.traffic and "traffic" in self.active_roles
        return self.traffic.sumocfg if self.traffic and has_road else None

    @property
    def is_open_ended(self) -> bool:
        """Whether the run ends when its SUMO project does, so that `duration_h` is only a limit."""
        return bool(self.sumocfg) and {"terminal", "trucks"}.isdisjoint(self.active_roles)

    @property
    def checkpoint_ms(self) -> int:
        if self.sumocfg:  # no checkpoint can hold a script's state
            return 0
        if (hours := self.run.checkpoint_h) is not None:
            return 1000 * math.ceil(round(3600 * hours, 3))
        return 60_000 * next(m for m in _CHECKPOINT_MINUTES if 12 * m >= 60 * self.duration_h)

    def clock_ms(self, run_h: float) -> int:
        return self.start_ms + 1000 * round(run_h * 3600)

    def clock_h(self, run_h: float) -> float:
        """A time of the scenario on the run's clock, which counts from midnight."""
        return self.start_ms / 3_600_000 + run_h

    @property
    def disrupted_until_h(self) -> float:
        """When the last disruption that begins in the run ends, on the run's clock."""
        begun = (d.to_h for d in self.disruptions if d.from_h < self.duration_h)
        return self.clock_h(max(begun, default=0))

    @property
    def first_day(self) -> int:
        """Return the weekday of the first day. Monday is 0."""
        return DAYS.index(self.start_day.title())

    def starting_on(self, date: datetime.date) -> "Scenario":
        return replace(self, start_date=date, start_day=DAYS[date.weekday()])

    @property
    def engine_windows(self) -> list[EngineWindow]:
        if not (self.traffic and "traffic" in self.active_roles):
            return []
        return engine_windows(self.traffic, self.start_ms // 1000, self.end_ms // 1000)

    @property
    def uses_sumo(self) -> bool:
        return any(engine_window.engine == "sumo" for engine_window in self.engine_windows)

    @property
    def active_roles(self) -> tuple[str, ...]:
        if self.roles is not None:
            return (*self.roles, *(role for role in self.agents if role not in self.roles))
        playing = (
            name
            for name, role in DECLARED_ROLES.items()
            if any(all(attrgetter(key)(self) for key in keys) for keys in role.plays_with)
        )
        return tuple(dict.fromkeys((*playing, *self.agents)))


def quays_of(s: Scenario) -> Quays:
    """Return the quays as the berth planners see them."""
    return Quays(
        lengths_m={q.name: q.length_m for q in s.quays},
        gap_m=s.terminal.gap_m,
        turnaround_h=s.terminal.turnaround_h,
        limits={
            q.name: QuayLimits(q.depth_m, q.reach_m, q.group)
            for q in s.quays
            if q.depth_m or q.reach_m or q.group
        },
    )
