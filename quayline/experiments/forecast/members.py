"""Simulates a batch of a forecast's futures in a worker, and keeps what is shown of each."""

import dataclasses
import math
from statistics import fmean
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from agents import messages as m
from agents.costs.rates import payer_of
from broker.errors import RoleFailure
from broker.federation import Federation, RunHooks
from broker.host import InProcess
from broker.journal import Record, Round, Tallies
from broker.units import H_PER_DAY, MS_PER_H
from quayline.execution.jobs import JobOutcome
from quayline.execution.launch import PreparedRun
from quayline.experiments.forecast.futures import Future, refuse
from quayline.experiments.forecast.outset import Outset, daily_means
from quayline.results.summary import ledger_failure
from scenarios.assemble import assemble, context_of
from scenarios.measures import built_keys, flattened, ordered_at, with_keys
from scenarios.resolved import ResolvedScenario, with_changes

_READ = {
    kind.__name__: kind for kind in (m.TerminalState, m.VesselArrival, m.Diversion, m.CostLines)
}


class Member(Struct, frozen=True):
    """One future. The lists have a value for each day, and hours count from now."""

    vessels_waiting: list[float]
    vessels_at_berth: list[float]
    wait_h: list[float | None]  # the mean of the ships that moor that day
    yard_fill: list[float]
    berthings_h: dict[str, float]  # of the listed ships that moor
    diverted: list[str]
    present_until_h: float  # the end of the disruptions that are under way now
    usd_by_payer: dict[str, float]


class Batch(JobOutcome, frozen=True, kw_only=True):
    members: list[Member] = []


def with_measures(resolved: ResolvedScenario, names: list[str]) -> ResolvedScenario:
    """Order these countermeasures at the start of a run. Raises `InputError` if that cannot be."""
    s = resolved.scenario
    for measure in (own for own in s.countermeasures if own.name in names):
        s = with_keys(s, built := built_keys(measure), refuse)
        keys = {key: value for key, value in flattened(measure.set) if key not in built}
        s = replace(s, changes=(*s.changes, ordered_at(replace(measure, set=keys), 0, s)))
    return with_changes(resolved, s, refuse) if names else resolved


def simulated(
    launch: PreparedRun, outset: dict[str, Any], days: int, numbers: list[int], measures: list[str]
) -> Batch:
    """Carry out the futures with these numbers. `launch` has the port, and the first seed."""
    base, known, members = launch.resolved, msgspec.convert(outset, Outset), []
    for number in numbers:
        future = Future(base, known, base.scenario.seed + number, number).resolved(days)
        future = with_measures(future, measures)
        context = replace(context_of(future.scenario, launch.folder), checkpoint_ms=0)
        watch = _Watch(future)
        ended = Federation(assemble(future), context, is_recorded=False).run(
            InProcess(), None, watch
        )
        if ended.status == "interrupted":
            raise KeyboardInterrupt
        if failure := ended.failure or ledger_failure(watch.tallies):
            raise RoleFailure(failure.role, f"in future {number + 1}: {failure.cause}")
        members.append(watch.member(days, {ship.name for ship in known.ships}))
    return Batch(members=members)


@dataclasses.dataclass
class _Watch(RunHooks):
    """Follows the vessels and the yards through a run that keeps no journal."""

    future: ResolvedScenario

    def __post_init__(self) -> None:
        s = self.future.scenario
        self._start_h, self.tallies = s.clock_h(0), Tallies(0, {})
        self._sizes = {quay.name: quay.yard_capacity_boxes for quay in s.quays}
        self._arrivals_h = {own.name: own.arrival_h for own in s.vessels if own.arrival_h <= 0}
        self._stays: dict[str, m.Stay] = {}
        self._diverted_h: dict[str, float] = {}
        self._fills: dict[int, list[float]] = {}
        self._usd: dict[str, float] = {}

    def hear(self, record: Record) -> None:
        if isinstance(record, Tallies):
            self.tallies = record
        hour = record.time_ms / MS_PER_H - self._start_h
        for sent in record.messages if isinstance(record, Round) else ():
            match sent.kind in _READ and msgspec.msgpack.decode(sent.body, type=_READ[sent.kind]):
                case m.VesselArrival(name, arrival_h):
                    self._arrivals_h.setdefault(name, arrival_h - self._start_h)
                case m.Diversion(name):
                    self._diverted_h[name] = hour
                case m.CostLines(lines):
                    for line in lines:
                        self._usd[payer_of(line)] = self._usd.get(payer_of(line), 0) + line.cost_usd
                case m.TerminalState(quays, stays):
                    self._stays |= {stay.vessel: stay for stay in stays}
                    boxes = sum(own.yard_fill * self._sizes[name] for name, own in quays.items())
                    day = max(0, math.ceil(round(hour, 6) / H_PER_DAY) - 1)
                    self._fills.setdefault(day, []).append(boxes / sum(self._sizes.values()))

    def member(self, days: int, listed: set[str]) -> Member:
        moored_h = {name: own.start_h - self._start_h for name, own in self._stays.items()}
        at_berth = [
            (moored_h[name], own.end_h - self._start_h if own.departed else math.inf)
            for name, own in self._stays.items()
        ]
        ends_h = self._diverted_h | moored_h
        at_anchor = [(hour, ends_h.get(name, math.inf)) for name, hour in self._arrivals_h.items()]
        waits_h: dict[int, list[float]] = {}
        for name, hour in moored_h.items():
            if hour >= 0 and name in self._arrivals_h:
                waits_h.setdefault(int(hour // H_PER_DAY), []).append(hour - self._arrivals_h[name])
        present = [d.to_h for d in self.future.scenario.disruptions if d.from_h <= 0]
        return Member(
            vessels_waiting=daily_means(at_anchor, range(days)),
            vessels_at_berth=daily_means(at_berth, range(days)),
            wait_h=[fmean(waits_h[day]) if day in waits_h else None for day in range(days)],
            yard_fill=[fmean(self._fills.get(day, [0])) for day in range(days)],
            berthings_h={name: hour for name, hour in moored_h.items() if name in listed},
            diverted=[name for name in self._diverted_h if name in listed],
            present_until_h=max(present, default=0),
            usd_by_payer=self._usd,
        )
