"""What the scenario says about the road, and which engine runs it when."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from agents.keys import MID_RUN, FileName, KeyFaults, KeyUnit, Moment, PositiveShare, Share
from agents.messages import LimitRules
from agents.metanet.parameters import Metanet
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.options import split_arguments
from broker.remote.rules import Exchange, LinkFaults, Traci
from broker.units import S_PER_DAY
from sumo_net.corridor import KM_PER_MILE, Corridor
from sumo_net.demand import Demand
from sumo_net.detector_faults import Fault
from sumo_net.drivers import Driver, TruckDriver

MeterRate = Annotated[float, Meta(ge=30, le=3000)]
SpeedStep = Annotated[float, Meta(ge=1, le=200), KeyUnit("mph or km/h")]
Period = Annotated[int, Meta(ge=5, le=900)]
CRAWL_KPH = 5  # a standing queue still moves; this keeps travel times finite
_QUIET_S = 3 * 3600  # the time of day at which a long spell of SUMO is cut
_SUMO_SLOWER = 300  # than METANET, for a whole run; as measured in port-outage


class Window(Struct, frozen=True):
    """A time in which SUMO runs, in hours from the start of the run."""

    from_h: Moment
    to_h: Moment


class Detour(Struct, frozen=True):
    """The scenario's [traffic.detour]: the way round a long delay. The defaults are assumed."""

    capacity_vph: Annotated[float, Meta(ge=0, le=50_000), MID_RUN] = 2500
    """The most that it carries past any point, beside each carriageway. With 0, nobody goes
    round."""
    speed_kph: Annotated[float, Meta(ge=5, le=130), MID_RUN] = 45
    """Its speed. The way round is as long as the trip."""
    extra_min: Annotated[float, Meta(ge=0.1, le=600), MID_RUN] = 5
    """The further time to reach it and to leave it."""
    from_delay_min: Annotated[float, Meta(ge=0, le=10_000), MID_RUN] = 20
    """The delay that every driver accepts. Nobody goes round for less than the way round loses."""
    over_min: Annotated[float, Meta(ge=1, le=10_000), MID_RUN] = 20
    """Over this much more delay, the share that goes round rises evenly to `most_share`."""
    most_share: Annotated[Share, MID_RUN] = 0.9
    """The largest share that goes round."""
    news_min: Annotated[float, Meta(ge=1, le=1440), MID_RUN] = 10
    """The time constant with which drivers learn of a change."""


class LongDelay(Struct, frozen=True):
    """The scenario's [traffic.long_delay]: drivers who go later, or stay at home.

    The shares are of those who do not go round. They rise smoothly from 0 with the delay, and
    together approach 1.
    """

    later_share: Annotated[Share, MID_RUN] = 0
    """The share that goes later, at a delay of `from_delay_min` plus `over_min`."""
    home_share: Annotated[Share, MID_RUN] = 0
    """The share that gives up the trip or leaves the car at home, at that delay."""
    from_delay_min: Annotated[float, Meta(ge=0, le=10_000), MID_RUN] = 40
    """The delay for which nobody changes the plan for the day."""
    over_min: Annotated[float, Meta(ge=1, le=10_000), MID_RUN] = 60
    """The further delay at which the two shares hold."""
    later_h: Annotated[float, Meta(ge=0.25, le=168), MID_RUN] = 2
    """The mean time after which a driver who goes later chooses again."""

    @property
    def share(self) -> float:
        return self.later_share + self.home_share

    @property
    def home_part(self) -> float:
        """The part of those who do either that stays at home."""
        return self.home_share / self.share if self.share else 0.0


class Traffic(Struct, frozen=True):
    """The scenario's [traffic]. Its limits are in the corridor's own unit, mph or km/h."""

    corridor: FileName | None = None
    """The road: `i710`, the benchmark road `merge`, or the path of a table."""
    demand: FileName | None = None
    """Its background traffic: `i710`, or the path of a table."""
    engine: Literal["sumo", "metanet", "mixed"] | None = None
    """What moves the traffic. By default `mixed` if there are windows, and otherwise `sumo`."""
    sumo_windows: tuple[Window, ...] = ()
    """When SUMO runs under `mixed`, as in `[{ from_h = 7, to_h = 9 }]`."""
    sumo_folder: FileName | None = None
    """Your own network, as `quayline corridor` left it."""
    sumo_options: str = ""
    """More options, as on SUMO's command line: `--step-length`, and on your own network any that
    shape the traffic."""
    one_sumo: bool = False
    """Whether both carriageways share one SUMO process, as they do with a TraCI script. It holds
    only if SUMO runs throughout, for a day at most."""
    demand_between: Literal["steps", "linear"] = "steps"
    """Whether demand goes from each column of its table to the next in a step or along a line."""
    demand_scale: Annotated[float, Meta(ge=0, le=5)] = 1
    """A factor on the background traffic."""
    saturday_scale: Share = 1
    """A further factor on Saturdays."""
    sunday_scale: Share = 1
    """A further factor on Sundays."""
    heavy_share: Share = 0.08
    """The share of trucks in the background traffic."""
    period_s: Period = 30
    """The control period."""
    metanet_period_s: Period | None = None
    """The control period while METANET runs: a multiple of `period_s`, and by default the same."""
    start_empty: bool = False
    """Whether the road starts empty, and not at its steady flow."""
    min_rate_vphpl: Annotated[MeterRate, MID_RUN] = 240
    """A meter's lowest rate."""
    max_rate_vphpl: Annotated[MeterRate, MID_RUN] = 900
    """A meter's highest rate."""
    queue_override: Annotated[bool, MID_RUN] = True
    """Whether a long queue on a ramp raises its meter's rate."""
    override_from: Annotated[PositiveShare, MID_RUN] = 0.75
    """The override acts above this share of the ramp's storage, at 8 m a vehicle."""
    override_step_vphpl: Annotated[float, Meta(ge=0, le=900), MID_RUN] = 120
    """The step by which the override raises the rate each period."""
    limit_step: SpeedStep | None = None
    """The step of the posted limits. By default 5 mph, or 10 km/h."""
    limit_drop: SpeedStep | None = None
    """The most that a limit falls from one sign or period to the next. By default two steps."""
    lowest_limit: SpeedStep | None = None
    """The lowest posted limit. By default 25 mph, or 40 km/h."""
    car: Driver = Driver()
    """SUMO's cars."""
    truck: TruckDriver = TruckDriver()
    """SUMO's trucks."""
    metanet: Metanet = Metanet()
    """METANET's parameters."""
    detour: Detour = Detour()
    """The way round a long delay."""
    long_delay: LongDelay = LongDelay()
    """The drivers who go later or stay at home. By default there are none."""
    metanet_news_s: Period | None = None
    """While METANET runs, the time between news of delays and ended trips for drivers and port
    trucks. With it, an uncontrolled road does not depend on the control period. Keep it no longer
    than `trucks.port_street_min`. By default the news comes each control period."""
    sumocfg: FileName | None = None
    """A SUMO configuration or network that runs as it is, in place of `corridor` and `demand`. The
    trucks' entries and exits are then its edges."""

    def faults(self) -> KeyFaults:
        for key in ("corridor", "demand") if not self.sumocfg else ():
            if not getattr(self, key):
                yield key, "it is missing. Add it, or name a SUMO configuration as sumocfg."
        if self.min_rate_vphpl > self.max_rate_vphpl:
            yield "min_rate_vphpl", "it is more than max_rate_vphpl. Lower it."
        if self.long_delay.share >= 1:
            yield "long_delay.later_share", "with home_share, it must be less than 1. Lower one."
        if self.metanet.tau_s < self.metanet.step_s:
            yield "metanet.tau_s", "below step_s, the model is unstable. Raise it."

    @property
    def engine_in_use(self) -> str:
        if self.sumocfg:
            return "sumo"
        return self.engine or ("mixed" if self.sumo_windows else "sumo")

    def extra_options(self) -> dict[str, str]:
        if not self.sumo_options:
            return {}
        from sumo_net.options import options_on_command_line

        return options_on_command_line(split_arguments(self.sumo_options))

    def truck_kph(self, posted_kph: float) -> float:
        """Return a truck's speed on a free road with this limit."""
        return min(self.truck.top_speed_kph, posted_kph * self.truck.speed_factor)

    def limit_rules(self, corridor: Corridor) -> LimitRules:
        in_miles = corridor.post_unit == "mile"
        unit_kph, step, lowest = (KM_PER_MILE, 5, 25) if in_miles else (1, 10, 40)
        step_kph = (self.limit_step or step) * unit_kph
        drop = math.floor(self.limit_drop * unit_kph / step_kph + 1e-3) if self.limit_drop else 2
        lowest_steps = math.ceil((self.lowest_limit or lowest) * unit_kph / step_kph - 1e-3)
        return LimitRules(step_kph, max(1, drop) * step_kph, lowest_steps * step_kph)


class ScriptRecord(Struct, frozen=True):
    """What a script did in one request, as the journal keeps it in an `Exchange`.

    Attributes:
        changes: Its commands that changed SUMO, each after the millisecond at which it came.
        options: On a corridor, the options that SUMO got for its sake, in the first request. On its
            own project, those with which the episode can be played again, in the episode's last.
        is_last: Whether it has ended, at a time when it was free to, or an episode has.
        has_trucks: Whether the episode has the port's trucks.
        is_exact: Whether playing the episode again would give the same traffic.
    """

    changes: list[tuple[int, bytes]]
    options: dict[str, str]
    is_last: bool
    has_trucks: bool = False
    is_exact: bool = True

    @classmethod
    def of(cls, exchange: Exchange) -> "ScriptRecord":
        return msgspec.msgpack.decode(exchange.decision, type=cls)


def recorded_episodes(run_folder: Path) -> list[ScriptRecord]:
    """Return the whole record of each episode of a run on a user's own project."""
    episodes, changes = [], list[tuple[int, bytes]]()
    for _, note in JournalReader(run_folder / JOURNAL_FILE).messages(Exchange):
        if isinstance(note, Exchange) and note.role == "freeway":
            changes += (record := ScriptRecord.of(note)).changes
            if record.is_last:
                episodes.append(msgspec.structs.replace(record, changes=changes))
                changes = []
    return episodes


class ScriptSettings(Struct, frozen=True):
    """The settings of a run with a TraCI script, which is in charge until `until_ms`.

    With `recorded` requests, by millisecond, the script itself is not needed.
    """

    rules: Traci
    timeout_s: float
    start_timeout_s: float
    until_ms: int
    recorded: dict[int, list[Exchange]] | None
    address: str = "tcp://127.0.0.1:*"
    pace: float | None = None
    link: LinkFaults | None = None


class TrafficSettings(Struct, frozen=True):
    traffic: Traffic
    corridor: Corridor
    demand: Demand
    has_trucks: bool = False
    gui: bool = False
    script: ScriptSettings | None = None


class ProjectSettings(Struct, frozen=True, kw_only=True):
    """The settings of `traffic` on a user's own SUMO project.

    Attributes:
        routes: The first and the last edge of each way that the port's trucks take.
        faults: As a `Briefing` has them.
        is_open_ended: Whether the run ends with the script, or with SUMO's own end.
        played_from: The folder of a run whose episodes are played again. With a `script` that is a
            repeat, and with none a baseline.
    """

    traffic: Traffic
    script: ScriptSettings | None
    gui: bool
    has_trucks: bool
    routes: list[tuple[str, str]]
    faults: list[tuple[str, Fault, float, float]]
    is_open_ended: bool
    played_from: str


class EngineWindow(Struct, frozen=True):
    """A period in which one engine moves the traffic. Times are on the run's clock."""

    engine: Literal["sumo", "metanet"]
    from_s: int
    to_s: int
    period_s: int


def engine_windows(rules: Traffic, start_s: int, end_s: int) -> list[EngineWindow]:
    """Divide the run between the engines. SUMO's windows grow to whole periods of METANET.

    SUMO's vehicles are drawn ahead, so a spell of over a day hands over to a fresh SUMO each night.
    """
    long_s = rules.metanet_period_s or rules.period_s
    windows: list[tuple[int, int]] = []
    if rules.engine_in_use == "sumo":
        windows = [(start_s, end_s)]
    asked = rules.sumo_windows if rules.engine_in_use == "mixed" else ()
    for window in sorted(asked, key=lambda w: w.from_h):
        from_s = start_s + long_s * max(0, math.floor(round(window.from_h * 3600) / long_s))
        to_s = min(end_s, start_s + long_s * math.ceil(round(window.to_h * 3600) / long_s))
        if windows and from_s <= windows[-1][1]:
            windows[-1] = (windows[-1][0], max(to_s, windows[-1][1]))
        elif from_s < to_s:
            windows.append((from_s, to_s))
    found, reached_s = list[EngineWindow](), start_s
    for from_s, to_s in windows:
        found.append(EngineWindow("metanet", reached_s, from_s, long_s))
        cuts_s = []
        if to_s - from_s > S_PER_DAY and not (rules.sumo_folder or rules.sumocfg):
            nights_s = range(_QUIET_S, to_s, S_PER_DAY)
            cuts_s = [s - (s - from_s) % rules.period_s for s in nights_s if s > from_s]
        spans_s = pairwise([from_s, *cuts_s, to_s])
        found += [EngineWindow("sumo", *span_s, rules.period_s) for span_s in spans_s]
        reached_s = to_s
    found.append(EngineWindow("metanet", reached_s, end_s, long_s))
    return [engine_window for engine_window in found if engine_window.from_s < engine_window.to_s]


def share_of_work(
    engine_windows: list[EngineWindow], span_s: tuple[float, float], now_s: float
) -> float:
    """Estimate the share of a run's wall time that has passed. SUMO's hours weigh far more."""

    def work(to_s: float) -> float:
        in_sumo = (window for window in engine_windows if window.engine == "sumo")
        in_sumo_s = sum(max(0, min(to_s, w.to_s) - w.from_s) for w in in_sumo)
        return to_s - span_s[0] + (_SUMO_SLOWER - 1) * in_sumo_s

    return work(now_s) / work(span_s[1])
