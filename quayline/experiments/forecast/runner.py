"""`quayline forecast`: reads today's calls, simulates the futures, and writes what they give."""

import dataclasses
import datetime
import logging
import math
import shutil
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec
from msgspec.structs import asdict, replace

from broker.errors import InputError, QuaylineError, suggest
from broker.options import option, option_is, option_with
from broker.units import DAYS_PER_WEEK, H_PER_DAY, H_PER_WEEK
from quayline.execution.jobs import Job, procedure_name
from quayline.execution.launch import check_can_start
from quayline.execution.store import RunStore, workers_for
from quayline.experiments.forecast import findings, outset
from quayline.experiments.forecast.findings import FORECAST_FILE, Forecast, ForecastDay
from quayline.experiments.forecast.futures import (
    Future,
    disruptions_from,
    known_disruptions,
    recorded_closures,
)
from quayline.experiments.forecast.members import Batch, Member, simulated, with_measures
from quayline.experiments.forecast.outset import Outset
from quayline.experiments.forecast.pace import paces
from quayline.report.document import poor_fit, what_it_is
from quayline.report.workbook import keep_inputs
from quayline.results.csv_files import frame_of
from quayline.results.folders import claim_folder, lock_folder, write_json
from quayline.results.formatting import counted, duration, listed
from quayline.results.result import FolderResult, completed
from quayline.results.summary import display_of
from scenarios.history import History
from scenarios.listed_vessels import as_key
from scenarios.loader import read_document
from scenarios.resolved import ResolvedScenario, resolve
from scenarios.schema import Scenario, Study
from scenarios.tables.account import CHECK_THIS, RowNotes
from scenarios.tables.present_calls import PresentCalls, read_present_calls
from scenarios.variants import RESULTS_ONLY, lightened

if TYPE_CHECKING:
    from pandas import DataFrame

MAX_DAYS, MAX_BACKTEST_WEEKS = 60, 520
_BATCH = 10  # futures in one job
_MOST_STEPS, _MOST_STEPS_IF_SMALL, _BOXES_PER_CALL = 168, 700, 150
_STORE = "futures"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ForecastResult(FolderResult):
    """A port's coming days, as `forecast` returns them.

    Attributes:
        forecast: The contents of forecast.json.
    """

    forecast: Forecast

    @property
    def status(self) -> str:
        return self.forecast.status

    @property
    def days(self) -> list[ForecastDay]:
        """Each day's bands, with no measure."""
        return self.forecast.days

    @property
    def tables(self) -> dict[str, "DataFrame"]:
        """The pandas tables `days` and `ships`, with a column for each quantile."""
        found = {"days": self.days, "ships": self.forecast.ships}
        return {name: frame_of(map(_flat, msgspec.to_builtins(own))) for name, own in found.items()}


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    parts = {k: own if isinstance(own, dict) else {"": own} for k, own in row.items()}
    return {f"{k}_{part}".rstrip("_"): v for k, own in parts.items() for part, v in own.items()}


class ForecastFailed(QuaylineError):
    """One of a forecast's futures could not be simulated.

    Args:
        result: What was known without them. It is kept as `result`.
    """

    def __init__(self, result: ForecastResult) -> None:
        super().__init__(" ".join(result.forecast.failures))
        self.result = result


def forecast(
    scenario: str | Path,
    *,
    now: str | Path,
    at: str | datetime.datetime | None = None,
    days: int = 7,
    out: str | Path | None = None,
    set: Mapping[str, Any] | None = None,
    measures: Sequence[str] = (),
    backtest: int = 0,
    seed: int | None = None,
    jobs: int | None = None,
) -> ForecastResult:
    """Forecast a port's queue, waits and yards, from the ships that are there and expected.

    Args:
        scenario: A bundled scenario's name, a TOML file, or a folder that holds scenario.toml.
        now: A call list, with the ships at anchor, at berth and expected. It may hold past calls.
        at: The present, as in "2026-03-04 06:00". By default it is the list's last actual time.
        days: The number of days to forecast.
        out: A new or empty folder. By default one is made under runs/.
        set: Scenario keys to change. Those of [forecast] say what else is known of today.
        measures: The names of countermeasures. The same futures also run with them ordered now.
        backtest: The number of earlier weeks to forecast too, and to hold against the list.
        seed: The first future's seed. By default it is the scenario's.
        jobs: The number of runs at a time. By default there is one for each core.

    Returns:
        The forecast, with its folder and report.

    Raises:
        InputError: The scenario, the list or an argument is invalid. Nothing has started.
        ForecastFailed: A future could not be simulated.
        KeyboardInterrupt: Ctrl-C was pressed.
    """
    for name, value, least, most in (
        ("days", days, 1, MAX_DAYS),
        ("backtest", backtest, 0, MAX_BACKTEST_WEEKS),
    ):
        if not least <= value <= most:
            raise InputError(f"{option_is(name, value)}, but must be from {least} to {most}.")
    names = [measures] if isinstance(measures, str) else list(measures)
    given, read = _load(scenario, Path(now).expanduser(), set or {}, seed, names)
    port, shortcuts = _quick(given, days, set or {})
    s, notes = port.scenario, RowNotes()
    now_h = _present_h(read, at, s)
    today = _outset(read, now_h, s, notes)
    _check_present(today, s, read)
    first = Future(port, today, s.seed, 0).resolved(days)
    check_can_start(with_measures(first, names))
    earlier = _earlier(read, now_h, days, backtest, s)
    workers = workers_for(jobs, None)
    folder = claim_folder(f"{given.name}-forecast", out, lambda own: (own / _STORE).mkdir())
    found = Forecast(
        status="complete",
        at=today.at,
        measures=names,
        now=dict.fromkeys(("at berth", "at anchor", "expected"), 0)
        | Counter(map(findings.status_of, today.ships)),
        normal_waiting=round(_normal_waiting(s, today), 1),
        members=s.forecast.members,
        method=[*_method(s, today), *(f"To be quick, each {own}." for own in shortcuts)],
        notes=[
            *read.notes,
            *notes.texts(),
            *_at_berth(first, today),
            *(CHECK_THIS + doubt for doubt in _doubts(s, today, read, names)),
        ],
        title=s.title or given.name,
        disruption=" ".join(_disruptions(s, today, days)) or _none_known(s, today),
        display=display_of(s),
    )
    with lock_folder(folder), RunStore(folder / _STORE, workers, Batch) as store:
        keep_inputs(given, folder)
        tasks = [(port, today, []), *([(port, today, names)] if names else [])]
        tasks += [(_for_backtest(port), own, []) for own in earlier]
        _log.info(f"Simulating {counted(len(tasks) * found.members, 'future')} in {folder}")
        try:
            made = _simulate(store, tasks, days)
            found = _with_results(found, made, today, earlier, read, s)
        except _FutureFailed as failure:
            found = replace(found, status="failed", failures=[str(failure)])
        except KeyboardInterrupt:
            found = replace(found, status="interrupted")
    if found.status != "failed":
        shutil.rmtree(folder / _STORE, ignore_errors=True)
    return completed(_write(found, folder), ForecastFailed)


def _load(
    source: str | Path, now: Path, keys: Mapping[str, Any], seed: int | None, measures: list[str]
) -> tuple[ResolvedScenario, PresentCalls]:
    """Load the scenario without its own vessels. Its [call_list] says how the list is read."""
    document = read_document(source, None, {**keys, "call_list.file": str(now)}, seed)
    document.faults.raise_any()
    s = document.scenario
    assert s.call_list
    if not {"events", "terminal", "berth"} <= {*s.active_roles}:
        raise InputError(f"{source} has no port to forecast. Make one with quayline port.")
    offered = [own.name for own in s.countermeasures]
    for name in (name for name in measures if name not in offered):
        problem = f'the scenario has no countermeasure "{name}". {suggest(name, offered)}'
        raise InputError(f"{option('measures', flag='--measure')}: {problem}")
    read = read_present_calls(now, s.call_list, as_key)
    own = replace(
        s,
        call_list=None,
        vessels=(),
        changes=(),
        switches=(),
        actions=(),
        study=Study(discount_rate=s.study.discount_rate),
    )
    resolved = resolve(dataclasses.replace(document, scenario=own))
    return resolved, read


def _quick(
    given: ResolvedScenario, days: int, keys: Mapping[str, Any]
) -> tuple[ResolvedScenario, list[str]]:
    """Leave out the road and the history, and take a large port's shortcuts."""
    s = given.scenario
    span = dataclasses.replace(given, scenario=replace(s, duration_h=H_PER_DAY * days))
    most_steps = _MOST_STEPS if s.calls.per_week else _MOST_STEPS_IF_SMALL
    kept = {*keys} - {"roles"} | (set() if s.calls.per_week else {"sample"})
    light, shortcuts = lightened(span, most_steps, kept, _BOXES_PER_CALL)
    light = replace(light, duration_h=s.duration_h, history=None)
    return dataclasses.replace(
        given, scenario=light, history=History({}, 0, 0, light.calls)
    ), shortcuts


def _for_backtest(port: ResolvedScenario) -> ResolvedScenario:
    """Take out all that the scenario says of today, and the costs, which nothing reads."""
    s = port.scenario
    outlook = replace(s.forecast, ends_h=None, yard_fill={}, closed_gates=())
    roles = tuple(role for role in s.active_roles if role != "costs")
    s = replace(s, forecast=outlook, roles=roles, disruptions=(), countermeasures=())
    return dataclasses.replace(port, scenario=s)


def _present_h(read: PresentCalls, at: str | datetime.datetime | None, s: Scenario) -> float:
    example = option_with("at", "2026-03-04 06:00")
    if at is not None:
        try:
            moment = datetime.datetime.fromisoformat(str(at).strip())
        except ValueError:
            raise InputError(f'{option("at")} is "{at!s:.40}". Write it as in {example}.') from None
        if moment.tzinfo:
            raise InputError(
                f"{option('at')} has a time zone. Give the list's own time, with none."
            )
        return read.hour_of(moment.replace(microsecond=0))
    if read.last_actual_h is None:
        raise InputError(f"{read.path} has no actual time. Say when now is, as in {example}.")
    return read.last_actual_h


def _outset(read: PresentCalls, now_h: float, s: Scenario, notes: RowNotes) -> Outset:
    known = outset.outset_of(read, now_h, s, notes)
    return replace(known, paces=paces(s, known))


def _check_present(today: Outset, s: Scenario, read: PresentCalls) -> None:
    near_h = H_PER_WEEK * outset.RECENT_WEEKS
    if not (today.recent or any(own.arrival_h < near_h for own in today.ships)):
        raise InputError(
            f"{read.path} has no call in port at {today.at:%Y-%m-%d %H:%M}, and none that came or "
            f"is expected within {outset.RECENT_WEEKS} weeks of it. Check {option('at')}. The "
            "columns of a schedule must be called ETA, ETB and ETD, or the like."
        )
    is_disrupted = any(d.from_h <= 0 for d in known_disruptions(s, today.at))
    if s.forecast.ends_h and not (is_disrupted or today.closed_h or s.forecast.closed_gates):
        raise InputError(
            f"forecast.ends_h: no disruption is under way at {today.at:%Y-%m-%d %H:%M}. Add it to "
            "the scenario's [[disruptions]], or leave the key out."
        )


def _earlier(read: PresentCalls, now_h: float, days: int, weeks: int, s: Scenario) -> list[Outset]:
    """Return what was known in each of the last weeks from which a whole forecast is over."""
    first = math.ceil(days / DAYS_PER_WEEK)
    hours = [now_h - H_PER_WEEK * back for back in reversed(range(first, first + weeks))]
    began_h = min((h for call in read.calls for h in call.actual if h is not None), default=now_h)
    most = int((now_h - began_h) // H_PER_WEEK) - outset.DRAWN_WEEKS - first
    if weeks and (weeks > most or not read.shows_berthing):
        allows = f"at most {most}" if most > 0 and read.shows_berthing else "none"
        raise InputError(
            f"{option_is('backtest', weeks)}, but {read.path} allows {allows}. A backtest needs "
            f"each call's arrival and berthing, from {outset.DRAWN_WEEKS} weeks before its first "
            "forecast."
        )
    return [_outset(read, hour, s, RowNotes()) for hour in hours]


def _normal_waiting(s: Scenario, today: Outset) -> float:
    if s.forecast.normal_waiting is not None:
        return s.forecast.normal_waiting
    return max(1, today.normal_waiting or s.calls.per_week / DAYS_PER_WEEK / 2)


def _method(s: Scenario, today: Outset) -> Iterator[str]:
    if today.has_past:
        yield f"Unlisted calls are drawn from the last {outset.DRAWN_WEEKS} weeks."
    elif s.calls.per_week:
        yield f"Past the list's end, calls are drawn at the scenario's {s.calls.per_week:g} a week."
    else:
        yield "No ship comes but those in the list, since the scenario has no calls.per_week."
    if factors := [f"{pace:g} at {quay}" for quay, pace in today.paces.items()]:
        yield f"To wait as in those weeks, past stays are multiplied by {listed(factors)}."
    per_year, lengths_h = recorded_closures(s, today)
    if s.hazards:
        yield "The scenario's hazards strike at their own rates."
    elif per_year:
        yield f"New closures come {per_year:.2g} times a year, like the {len(lengths_h)} recorded."
    else:
        yield "No new closure comes, since none is recorded and the scenario has no hazard."
    if s.fitted and len(s.fitted.alike) > 1:
        yield f"The futures take turns among {len(s.fitted.alike)} fits that the records allow."
    if unknown := [quay.name for quay in s.quays if quay.name not in s.forecast.yard_fill]:
        which = "The yards" if len(unknown) == len(s.quays) else f"The yards of {listed(unknown)}"
        yield f"{which} start as the scenario has them, since forecast.yard_fill does not say."


def _disruptions(s: Scenario, today: Outset, days: int) -> Iterator[str]:
    def when(hour: float) -> str:
        return f"{today.at + datetime.timedelta(hours=hour):%Y-%m-%d %H:%M}"

    ends = s.forecast.ends_h and "between {} and {}".format(*map(when, s.forecast.ends_h))
    known = [d for d in known_disruptions(s, today.at) if d.from_h < H_PER_DAY * days]
    for d in known[:6]:
        end = f"ending {ends}" if ends and d.from_h <= 0 else f"to {when(d.to_h)}"
        yield f"{what_it_is(d)}, from {when(d.from_h)}, {end}."
    if s.forecast.closed_gates:
        yield f"Gates closed at {listed([*s.forecast.closed_gates])}, opening {ends or 'in a day'}."
    if today.closed_h is not None and not any(d.from_h <= 0 for d in known):
        yield (
            f"Nothing has berthed for {duration(today.closed_h)} although ships wait, so the "
            f"port is taken to be closed, and to open {ends or 'as after past closures'}."
        )


def _none_known(s: Scenario, today: Outset) -> str:
    """Say why the scenario's disruptions play no part, in case their hours were meant from now."""
    ends_h = [d.to_h for d in disruptions_from(s, today.at) if d.to_h <= 0]
    if not (s.start_date and ends_h):
        return "None is known."
    ended = today.at + datetime.timedelta(hours=max(ends_h))
    return (
        f"None is known. The scenario's last one ended on {ended:%Y-%m-%d}, and its hours "
        f"count from {s.start_date}."
    )


def _doubts(s: Scenario, today: Outset, read: PresentCalls, measures: list[str]) -> Iterator[str]:
    """Say what had to be taken for granted, where that may well be wrong."""
    expected, now_h = {own.row for own in today.ships if own.is_expected}, read.hour_of(today.at)
    if read.last_actual_h is not None and (age_h := now_h - read.last_actual_h) > 2 * H_PER_DAY:
        yield (
            f"the list's last actual time is {duration(age_h)} before the present. If it is out of "
            "date, ships that have left are still in this forecast."
        )
    if len(today.ships) > len(expected) and not (read.shows_berthing or read.has_status):
        yield (
            "the list has no berthing times and no status, so all ships in port are taken to be at "
            "anchor, with all their work to do."
        )
    later = [own for own in read.calls if (own.actual.arrival_h or now_h) > now_h]
    if later and not expected:
        yield (
            f"the list has {counted(len(later), 'call')} after the present. Such times are taken "
            "as what later happened, and are not used. If they are a schedule, call their columns "
            "ETA, ETB and ETD."
        )
    bought = [own.name for own in s.countermeasures if own.name in measures and own.life_years]
    if bought:
        yield f"what is bought beforehand is taken to stand ready now: {listed(bought)}."
    yield from (text[0].lower() + text[1:] for text in poor_fit(s))


def _at_berth(future: ResolvedScenario, today: Outset) -> Iterator[str]:
    names = [own.name for own in today.ships if own.berthing_h is not None]
    moored = {own.name for own in future.scenario.vessels if own.moored}
    if names:
        yield f"At a berth: {listed(names)}."
    if squeezed := [name for name in names if name not in moored]:
        yield (
            f"{CHECK_THIS}the scenario's quays have no room for {listed(squeezed)}, listed at a "
            "berth. The rest of that work waits."
        )


class _FutureFailed(QuaylineError):
    """A batch of futures failed. The message names its log."""


_Task = tuple[ResolvedScenario, Outset, list[str]]


def _simulate(store: RunStore[Batch], tasks: list[_Task], days: int) -> list[list[Member]]:
    """Return the futures of each port from its outset, with its measures."""
    jobs: list[list[Job]] = []
    for place, (port, known, measures) in enumerate(tasks):
        s, home = port.scenario, store.add(port)
        size = _BATCH if len(tasks) <= 2 else s.forecast.members
        numbers, arguments = range(s.forecast.members), {"days": days, "measures": measures}
        jobs.append(
            [
                Job(
                    scenario=home,
                    seed=s.seed + (place * s.forecast.members if known is not tasks[0][1] else 0),
                    out=home / f"seed-{place}-{first}",
                    keys=RESULTS_ONLY,
                    procedure=procedure_name(simulated),
                    arguments=arguments
                    | {"outset": msgspec.to_builtins(known), "numbers": [*numbers[first:][:size]]},
                    is_kept=False,
                )
                for first in numbers[::size]
            ]
        )
    made, count = {}, sum(map(len, jobs))
    for job, batch in store.evaluate(job for own in jobs for job in own):
        if batch.failure:
            raise _FutureFailed(batch.failure)
        made[job.out] = batch.members
        if len(made) % 10 == 0:
            _log.info(f"{len(made) / count:.0%} done")
    return [[member for job in own for member in made[job.out]] for own in jobs]


def _with_results(
    found: Forecast,
    made: list[list[Member]],
    today: Outset,
    earlier: list[Outset],
    read: PresentCalls,
    s: Scenario,
) -> Forecast:
    prospects = [
        findings.prospect_of(own, today, found.normal_waiting)
        for own in made[: len(made) - len(earlier)]
    ]
    now_h, past = read.hour_of(today.at), []
    waits_h = outset.waits_h(outset.ships_at(read, now_h, s, RowNotes())) if earlier else []
    for known, members in zip(earlier, made[len(prospects) :], strict=True):
        days = range(len(members[0].vessels_waiting))
        ago_h = now_h - read.hour_of(known.at)
        past.append(
            findings.PastForecast(
                at=known.at,
                bands=[
                    findings.band([own.vessels_waiting[day] for own in members]) for day in days
                ],
                observed=[
                    round(own, 3)
                    for own in outset.daily_means(
                        [(a + ago_h, b + ago_h) for a, b in waits_h], days
                    )
                ],
                as_today=round(known.waiting_today, 3),
                is_after_closure=any(
                    from_h <= -ago_h < to_h + H_PER_WEEK for from_h, to_h in today.closure_spans_h
                ),
            )
        )
    return replace(
        found,
        **asdict(prospects[0]),
        with_measures=prospects[1] if prospects[1:] else None,
        backtest=findings.skill_of(past),
        past_forecasts=past,
    )


def _write(found: Forecast, folder: Path) -> ForecastResult:
    from quayline.experiments.forecast.report import report_of

    write_json(folder / FORECAST_FILE, found)
    report_of(folder).write(folder)
    return ForecastResult(folder, found)
