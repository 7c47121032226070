"""Measures one run for an assessment: the KPIs that agencies use, and their course over time."""

import math
import time
from collections.abc import Iterator, Sequence
from itertools import accumulate, groupby, pairwise
from statistics import fmean

import msgspec
import numpy as np

from agents import messages as m
from agents.traffic.disruptions import MeterFaultEntry
from broker.federation import JOURNAL_FILE
from broker.journal import JournalReader
from broker.remote.rules import Exchange
from broker.units import MIN_PER_H, S_PER_H
from quayline.execution import users_modules
from quayline.execution.jobs import JobOutcome
from quayline.execution.launch import PreparedRun
from quayline.results.kpis import BuiltInKpi, is_mean_of_nothing
from quayline.results.live_summary import Controller, own_fallbacks
from quayline.results.result import completed
from scenarios.schema import Link, Scenario

Course = list[tuple[float, float]]  # values, each with its hour from the start of the run
_MOST_POINTS = 500
_NO_QUEUE_VEH = 0.5
_NORMAL_SHARE, _NORMAL_SLACK = 0.1, 1  # by which a run may exceed its twin, and count as recovered

IN_TRAFFIC, RAMP_QUEUE = "Vehicles in traffic", "Longest ramp queue"
AT_ANCHOR, AT_GATES, IN_YARDS = "Vessels waiting", "Trucks at the gates", "Imports in the yards"
_METER_WAIT, _RATE, _LIMIT = "Longest wait at a meter, min", "Mean rate, veh/h", "Mean limit, km/h"
_DECISION, _MISSES = "Time to decide, ms", "Requests missed so far"
DECISION_TIMES = {"decision_ms": "p99", "longest_decision_ms": "longest"}
TROUBLE = {"freeway": IN_TRAFFIC, "trucks": IN_YARDS}  # for any other role, `AT_ANCHOR`


def _lower(name: str, label: str, unit: str, meaning: str, role: str = "") -> BuiltInKpi:
    return BuiltInKpi(name, label, unit, "lower", meaning, role=role)


_RECORDS = (
    _lower(
        "spillback_min",
        "Spillback",
        "min",
        "Time with a queue past the end of any metered ramp",
        "traffic",
    ),
    _lower(
        "longest_meter_wait_min",
        "Longest wait at a meter",
        "min",
        "The longest that any vehicle queued on a metered ramp, first in and first out",
        "traffic",
    ),
    _lower(
        "ramp_wait_gini",
        "Unfairness between ramps",
        "",
        "The Gini coefficient of all drivers' waits, each taken as their ramp's mean: 0 if "
        "all ramps wait alike, and near 1 if a few bear all of it",
        "traffic",
    ),
    _lower(
        "rate_movement_vph",
        "Movement of rates",
        "veh/h",
        "How far the commanded rate of a meter moves in a minute, in the mean",
        "freeway",
    ),
    _lower(
        "limit_movement_kph",
        "Movement of limits",
        "km/h",
        "How far the commanded limit of a sign moves in a minute, in the mean",
        "freeway",
    ),
    _lower(
        "overruled",
        "Settings overruled",
        "",
        "How often the field rules changed a setting",
        "freeway",
    ),
    _lower("teleports", "Teleports", "", "SUMO's count of teleports", "traffic"),
    _lower("collisions", "Collisions", "", "SUMO's count of collisions", "traffic"),
    _lower(
        "recovery_min",
        "Time to recover",
        "min",
        "From the end of the last fault until things stay within 10% of the same "
        "strategy's run with no fault",
    ),
    _lower(
        "decision_ms",
        "Time to decide, 99th percentile",
        "ms",
        "The wall time within which 99 decisions in 100 were made",
    ),
    _lower("longest_decision_ms", "Slowest decision", "ms", "The longest wall time of a decision"),
    _lower(
        "missed_share",
        "Requests missed",
        "%",
        "Of the requests that reached the strategy, the share with no usable answer in time",
    ),
    _lower(
        "fallbacks",
        "Fallbacks",
        "",
        "How often the local plan took over through the strategy's own silence",
    ),
    _lower(
        "refused", "Answers refused", "", "Answers that were malformed or named what does not exist"
    ),
    _lower(
        "failed_runs",
        "Failed runs",
        "",
        "1 for a run that did not reach its end, or whose controller crashed or had gone by then",
    ),
)
BENCH_KPIS = {kpi.name: kpi for kpi in _RECORDS}

# The course that shows a KPI. Any other is shown by the tested role's `TROUBLE`.
SHOWN_BY = {
    **dict.fromkeys(("spillback_min", "longest_ramp_queue_veh", "overruled"), RAMP_QUEUE),
    **dict.fromkeys(("longest_meter_wait_min", "ramp_wait_gini"), _METER_WAIT),
    **dict.fromkeys(("missed_share", "fallbacks", "refused"), _MISSES),
    **dict.fromkeys(("truck_turn_min", "trucks_turned_away"), AT_GATES),
    **dict.fromkeys(("vessel_wait_h", "berth_on_arrival"), AT_ANCHOR),
    "box_dwell_h": IN_YARDS,
    "freeway_tts_veh_h": IN_TRAFFIC,
    "rate_movement_vph": _RATE,
    "limit_movement_kph": _LIMIT,
    **dict.fromkeys(DECISION_TIMES, _DECISION),
}


class Measured(JobOutcome, frozen=True, kw_only=True):
    """What an assessment keeps of one run. A crash of the run is a result, and no `failure`.

    Attributes:
        kpis: Those of the run and of `BENCH_KPIS`. After a crash there is only `failed_runs`.
        moments_h: For the KPIs that have a worst moment of their own, its hour from the start.
        courses: Values over time, by their titles.
        crash: Why the run did not reach its end.
        controller: The name that an outside controller gave.
        made: When the run ended, in UTC.
        is_idle: Whether a central system set nothing in it.
        modules: The SHA-256 of each of the user's modules that it imported, by path.
    """

    kpis: dict[str, float] = {}
    moments_h: dict[str, float] = {}
    courses: dict[str, Course] = {}
    crash: str = ""
    controller: str = ""
    made: str = ""
    is_idle: bool = False
    modules: dict[str, str] = {}


def measured(launch: PreparedRun, role: str) -> Measured:
    """Carry out a run in which `role` is under test, and measure it."""
    summary, s = completed(launch.run(), None).summary, launch.resolved.scenario
    gauges = _Gauges(s, role, is_script=bool(launch.resolved.script))
    for time_s, message in JournalReader(launch.folder / JOURNAL_FILE).messages(*gauges.reads):
        gauges.hear(message, (time_s - s.start_ms / 1000) / S_PER_H)
    controller = summary.live.controllers.get(role) if summary.live else None
    kpis = {k: v for k, v in summary.kpis.items() if not is_mean_of_nothing(k, v)}
    kpis |= gauges.of_ramps() | gauges.of_commands() | gauges.of_link(controller)
    kpis |= {name: summary.health[name] for name in ("teleports", "collisions") if s.uses_sumo}
    crash = str(summary.failure or "")
    if controller and (controller.has_crashed or controller.has_gone):
        crash = crash or " ".join(controller.remarks)
    if crash:
        ended_h = summary.simulated_h if summary.failure else gauges.last_answer_h
        gauges.moments_h["failed_runs"] = ended_h
    return Measured(
        summary=summary,
        kpis={"failed_runs": 1} if crash else kpis | {"failed_runs": 0},
        moments_h=gauges.moments_h,
        courses={title: _thinned(own) for title, own in gauges.courses.items()},
        crash=crash,
        is_idle=bool(controller and controller.is_idle),
        modules={} if launch.resolved.remote_roles else users_modules.digests(),
        made=time.strftime("%Y-%m-%d %H:%M", time.gmtime()),
    )


def _thinned(course: Course) -> Course:
    """Keep the highest of each run of points, so that no peak is lost."""
    step = math.ceil(len(course) / _MOST_POINTS)
    runs = (course[at : at + step] for at in range(0, len(course), step))
    return [(round(h, 5), round(v, 3)) for h, v in (max(run, key=lambda p: p[1]) for run in runs)]


def peak_h(course: Course) -> float:
    return max(course, key=lambda point: point[1])[0]


def excess(course: Course, other: Course) -> Course:
    """Return by how much one course is above another, at its own times."""
    at_h, values = zip(*other, strict=True)
    return [(hour, value - float(np.interp(hour, at_h, values))) for hour, value in course]


def recovery_min(course: Course, calm: Course, ended_h: float, duration_h: float) -> float:
    """Return the time from the end of the faults until a course stays near its calm twin's.

    One that is still off at the end of the run has taken all the time that there was.
    """
    allowed = [(hour, (1 + _NORMAL_SHARE) * value + _NORMAL_SLACK) for hour, value in calm]
    over = excess(course, allowed)
    ends_h = [hour for hour, _ in over[1:]] + [duration_h]
    off_until_h = (end_h for (_, above), end_h in zip(over, ends_h, strict=True) if above > 0)
    return MIN_PER_H * max(0.0, max(off_until_h, default=0) - ended_h)


def gini(values: Sequence[float], weights: Sequence[float]) -> float:
    """Return the Gini coefficient of values, each of which so many people have."""
    x, w = np.asarray(values), np.asarray(weights)
    total = float(w @ x) * float(w.sum())
    return float(w @ np.abs(x[:, None] - x) @ w) / (2 * total) if total else 0.0


class _Gauges:
    reads = (m.DetectorReadings, m.RoadState, m.NetworkState, m.TerminalState, Exchange)

    def __init__(self, s: Scenario, role: str, is_script: bool) -> None:
        self._scenario, self._role, self._is_script = s, role, is_script
        self.courses: dict[str, Course] = {}
        self.moments_h: dict[str, float] = {}
        self.last_answer_h = 0.0
        self._readings: list[tuple[float, m.DetectorReadings]] = []
        self._exchanges: list[tuple[float, Exchange]] = []
        self._posted_kph = 0.0

    def _add(self, title: str, hour: float, value: float) -> None:
        self.courses.setdefault(title, []).append((hour, value))

    def hear(self, message: object, hour: float) -> None:
        match message:
            case m.DetectorReadings():
                self._readings.append(
                    (hour, msgspec.structs.replace(message, stations={}, counts={}))
                )
            case m.RoadState():
                ways = message.directions.values()
                off_road = sum(w.ramp_vehicles + w.waiting_to_enter + w.on_detour for w in ways)
                self._add(IN_TRAFFIC, hour, off_road + sum(sum(way.vehicles) for way in ways))
                self._posted_kph = self._posted_kph or max(max(way.posted_kph) for way in ways)
            case m.NetworkState():
                self._add(IN_TRAFFIC, hour, message.vehicles + message.waiting_to_enter)
            case m.TerminalState():
                self._add(AT_ANCHOR, hour, len(message.anchored))
                self._add(AT_GATES, hour, sum(quay.gate_queue for quay in message.quays.values()))
                self._add(IN_YARDS, hour, sum(quay.yard_boxes for quay in message.quays.values()))
            case Exchange() if message.role == self._role:
                self._exchanges.append((hour, message))
                if message.outcome == "answered":
                    self.last_answer_h = hour

    def _injected(self, ramp: str) -> list[tuple[float, float]]:
        """Return the times in which we kept the strategy from working this meter."""
        s = self._scenario
        stuck = [d for d in s.disruptions if isinstance(d, MeterFaultEntry) and d.ramp == ramp]
        cuts = s.links.get(self._role, Link()).cuts if self._role == "freeway" else ()
        spans = [(d.from_h, d.to_h) for d in stuck] + [(cut.from_h, cut.to_h) for cut in cuts]
        own_h = own_fallbacks(self._exchanges)
        for mode, spell in groupby(self._exchanges, lambda timed: timed[1].mode):
            hours = [hour for hour, _ in spell]
            if self._role == "freeway" and mode == "fallback" and not {*own_h} & {*hours}:
                spans.append((hours[0], hours[-1]))
        return spans

    def of_ramps(self) -> dict[str, float]:
        """Measure the queues. One that an injected fault made is excused until it has passed."""
        if not self._readings:
            return {}
        hours = np.array([hour for hour, _ in self._readings])
        lengths_h = np.array([own.interval_s for _, own in self._readings]) / S_PER_H
        is_spilt, waits_min = np.zeros(len(hours), bool), np.zeros(len(hours))
        longest_veh, mean_waits_h, vehicles = np.zeros(len(hours)), [], []
        for name, first in self._readings[0][1].ramps.items():
            queue = np.array([own.ramps[name].queue_veh for _, own in self._readings])
            flow = lengths_h * [own.ramps[name].flow_vph for _, own in self._readings]
            passed = np.cumsum(flow)
            arrived = np.maximum.accumulate(passed + queue)
            counts = np.ones(len(hours), bool)
            for from_h, to_h in self._injected(name):
                caught = arrived[min(int(np.searchsorted(hours, to_h)), len(hours) - 1)]
                is_clear = (hours > to_h) & (passed >= caught) & (queue <= first.storage_veh)
                counts &= (hours <= from_h) | np.logical_or.accumulate(is_clear)
            # The vehicle at the meter is the first that has not passed.
            came_h = np.interp(passed + 1e-6, [0, *arrived], [hours[0] - lengths_h[0], *hours])
            is_queued = counts & (queue >= _NO_QUEUE_VEH)
            waits_min = np.maximum(waits_min, MIN_PER_H * (hours - came_h) * is_queued)
            is_spilt |= counts & (queue > first.storage_veh + _NO_QUEUE_VEH)
            longest_veh = np.maximum(longest_veh, queue)
            if (served := flow @ counts + queue[-1]) > 0:
                mean_waits_h.append((queue * lengths_h) @ counts / served)
                vehicles.append(served)
        self.courses[RAMP_QUEUE] = list(zip(hours.tolist(), longest_veh.tolist(), strict=True))
        self.courses[_METER_WAIT] = list(zip(hours.tolist(), waits_min.tolist(), strict=True))
        self.moments_h |= {
            "longest_ramp_queue_veh": float(hours[longest_veh.argmax()]),
            "longest_meter_wait_min": float(hours[waits_min.argmax()]),
            "spillback_min": float(hours[is_spilt.argmax()]),
        }
        return {
            "spillback_min": MIN_PER_H * float(lengths_h @ is_spilt),
            "longest_meter_wait_min": float(waits_min.max()),
            "ramp_wait_gini": gini(mean_waits_h, vehicles),
        }

    def of_commands(self) -> dict[str, float]:
        """Measure how far the strategy's own answers move. A script gives none."""
        if self._role != "freeway" or self._is_script or not self._readings:
            return {}
        first, found = self._readings[0][1], {}
        commands = [
            (hour, msgspec.msgpack.decode(own.decision, type=m.FreewayCommand))
            for hour, own in self._exchanges
            if own.outcome == "answered"
        ]
        rates = [(hour, list(_rates_vph(own, first.ramps))) for hour, own in commands]
        posted = self._posted_kph
        limits = [
            (
                hour,
                [
                    min(own.speed_limits_kph.get(name) or posted, posted)
                    for name in first.limits_kph
                ],
            )
            for hour, own in commands
        ]
        for kpi, title, settings in (
            ("rate_movement_vph", _RATE, rates),
            ("limit_movement_kph", _LIMIT, limits),
        ):
            found[kpi] = 0.0
            if len(settings) > 1 and settings[0][1]:
                moves = [
                    (h, float(np.abs(np.subtract(b, a)).mean()))
                    for (_, a), (h, b) in pairwise(settings)
                ]
                found[kpi] = sum(move for _, move in moves) / (
                    MIN_PER_H * self._scenario.duration_h
                )
                self.courses[title] = [(hour, fmean(values)) for hour, values in settings]
                self.moments_h[kpi] = peak_h(moves)
        return found

    def of_link(self, controller: Controller | None) -> dict[str, float]:
        exchanges, hours = self._exchanges, [hour for hour, _ in self._exchanges]
        if not controller:  # a strategy that was never asked
            return dict.fromkeys((*DECISION_TIMES, "missed_share", "fallbacks", "refused"), 0)
        is_missed = [own.outcome not in ("answered", "lost") for _, own in exchanges]
        self.courses[_MISSES] = list(zip(hours, map(float, accumulate(is_missed)), strict=True))
        fallbacks_h = own_fallbacks(exchanges)
        for kpi, moments_h in (
            ("fallbacks", fallbacks_h),
            ("missed_share", [h for h, missed in zip(hours, is_missed, strict=True) if missed]),
            ("refused", [hour for hour, own in exchanges if own.outcome == "refused"]),
        ):
            if moments_h:
                self.moments_h[kpi] = moments_h[0]
        found: dict[str, float] = {
            "missed_share": controller.misses
            / max(1, controller.requests - controller.outcomes.get("lost", 0)),
            "fallbacks": len(fallbacks_h),
            "refused": controller.outcomes.get("refused", 0),
        }
        if self._role == "freeway":
            found["overruled"] = controller.overruled
        if times := [(h, own.latency_ms) for h, own in exchanges if own.latency_ms is not None]:
            self.courses[_DECISION] = times
            self.moments_h |= dict.fromkeys(DECISION_TIMES, peak_h(times))
            found |= {kpi: controller.latency_ms[own] for kpi, own in DECISION_TIMES.items()}
        elif controller.outcomes.keys() == {"lost"}:
            found |= dict.fromkeys(DECISION_TIMES, 0)
        return found


def _rates_vph(command: m.FreewayCommand, ramps: dict[str, m.RampReading]) -> Iterator[float]:
    """Yield the rates within each meter's range. One that is off counts as at its highest."""
    for name, ramp in ramps.items():
        rate_vph = command.meter_rates_vph.get(name)
        rate_vph = ramp.max_rate_vph if rate_vph is None else rate_vph
        yield min(max(rate_vph, ramp.min_rate_vph), ramp.max_rate_vph)
