"""Turns a plan into a scenario to run, in one of the study's models of the port."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msgspec.structs import replace

from agents.traffic.disruptions import DetectorFaultEntry
from agents.trucks.settings import Destination
from broker.errors import InputError
from broker.options import option_with
from broker.strategy import parameters_of
from quayline.experiments.study.measures import Plan, measures_of, without_clashes
from scenarios.checks import check
from scenarios.files import locate
from scenarios.formats.convert import Key
from scenarios.formats.toml_file import label_of, split_key
from scenarios.measures import built_keys, flattened, keys_of, with_keys
from scenarios.plugins.strategies import Strategies, strategy_class
from scenarios.resolved import ResolvedScenario, load, with_changes
from scenarios.schema import MAX_DURATION_H, MAX_RANGES, Practice, Scenario, Study
from scenarios.variants import in_one_process, lightened, without_road

_QUICK_FROM_H = 96
_MOST_STEPS, _BOXES_PER_CALL = 168, 150  # of a quick run that lasts the scenario's duration
_LONGEST_FACTOR = 4
_NOT_ASSUMED = ("duration_h", "seed", "sample", "study", "run", "start_h")

# "quick" is what nearly all runs use. "coupled" is the same, but always with the road; "fixed" has
# no road, and trucks take their usual times; and "full" is the scenario as it is written.
Model = Literal["quick", "coupled", "fixed", "full"]
TruckTimes = dict[str, tuple[list[float], list[float]]]  # by destination: inbound and outbound


class Case(NamedTuple):
    plan: Plan
    is_disrupted: bool = True
    model: Model = "quick"


class Event(NamedTuple):
    """One of a scenario's hazards, by its place in the list, at one of its lengths."""

    hazard: int
    length_h: float


class Cases:
    """The scenario, with today's practice in every role, and the ways in which it is run."""

    def __init__(
        self,
        source: str | Path,
        overrides: Mapping[str, Any],
        seed: int | None,
        event: Event | None = None,
    ) -> None:
        """With an `event`, that takes the place of the scenario's disruptions."""
        self.source, self.overrides, self._event = source, overrides, event
        self.as_written = given = load(source, None, overrides, seed)
        has_own = event and any(
            d.from_h < given.scenario.duration_h for d in given.scenario.disruptions
        )
        if event:
            hazard = given.scenario.hazards[event.hazard]
            struck = hazard.striking(event.length_h) or hazard.disruptions
            given = dataclasses.replace(given, scenario=replace(given.scenario, disruptions=struck))
        self.given, s = given, given.scenario
        _check(s, source)
        self.measures, self.notes = measures_of(given)
        if has_own:
            self.notes.append("The scenario's own disruptions are left out, since it has hazards.")
        self.all = without_clashes(self.measures, self.measures)
        strategies = {role: self._as_practised(own) for role, own in given.strategies.items()}
        self._base = dataclasses.replace(given, strategies=strategies)
        self._quick, self.shortcuts = self._lightened()
        roles = set(s.active_roles)
        self.has_road = {"trucks", "traffic"} <= roles
        self.runs_road_once = (
            self.has_road
            and self._is_quick
            and not self._quick.uses_sumo
            and all(
                isinstance(d, DetectorFaultEntry) for d in s.disruptions if d.needs == "traffic"
            )
        )
        if self.runs_road_once:
            self.shortcuts.append("gives the trucks the freeway times of one coupled run")
        self.truck_times: dict[bool, TruckTimes] = {}  # by whether the run is disrupted
        for plan in (*(frozenset([name]) for name in self.measures), self.all):
            self._check_plan(plan)

    @property
    def _is_quick(self) -> bool:
        s = self.given.scenario
        is_large = bool(s.calls.per_week) and s.duration_h >= _QUICK_FROM_H
        return is_large if s.study.quick is None else s.study.quick

    @property
    def is_slow(self) -> bool:
        """Whether every run has SUMO or days of the road, or is long and takes no shortcuts."""
        s = self._quick
        if s.duration_h < _QUICK_FROM_H:
            return s.uses_sumo
        has_road = "traffic" in s.active_roles and not self.runs_road_once
        return has_road or (bool(s.calls.per_week) and not self._is_quick)

    @property
    def checks_in_full(self) -> bool:
        return bool(self.shortcuts) and self.given.scenario.study.full_check

    @property
    def longest_h(self) -> float:
        """The longest that a run may go on. SUMO is too slow for more than was asked for."""
        s = self.given.scenario
        if s.study.longest_h is not None:
            return max(s.duration_h, s.study.longest_h)
        longest_h = min(_LONGEST_FACTOR * s.duration_h, MAX_DURATION_H)
        can_recover = s.disrupted_until_h < s.clock_h(longest_h) and "terminal" in s.active_roles
        return longest_h if can_recover and not self._quick.uses_sumo else s.duration_h

    def _as_practised(self, chosen: Strategies) -> Strategies:
        """`--set trucks.queue_min=20` goes to every strategy that has that parameter."""
        role, tables = chosen.role, {name: dict(own) for name, own in chosen.tables.items()}
        practised = self.given.scenario.practice.use.get(role, "none")
        names = {practised, *(keys_of(o.change).use.get(role) for o in self.measures.values())}
        for dotted, value in self.overrides.items():
            section, *rest = split_key(dotted)
            for name in filter(None, names if section == role and len(rest) == 1 else ()):
                if rest[0] in parameters_of(strategy_class(role, name)):
                    tables.setdefault(name, {})[rest[0]] = value
        return dataclasses.replace(chosen, name=practised, tables=tables)

    def _lightened(self) -> tuple[Scenario, list[str]]:
        s, shortcuts = self.given.scenario, list[str]()
        if self._is_quick:
            given = {*self.overrides, "roles"}
            s, shortcuts = lightened(self.given, _MOST_STEPS, given, _BOXES_PER_CALL)
        is_mixed = s.traffic and s.traffic.engine_in_use == "mixed"
        if s.traffic and is_mixed and "traffic.engine" not in self.overrides:
            if s.uses_sumo:
                shortcuts.append("runs the road in METANET alone")
            s = replace(s, traffic=replace(s.traffic, engine="metanet"))
        return s, shortcuts

    def _check_plan(self, plan: Plan) -> None:
        measures = [measure for name, measure in self.measures.items() if name in plan]
        s = self.given.scenario

        def refuse(key: Key, problem: str) -> None:
            number = int(key[1]) - 1 - len(s.changes) if key[0] == "changes" else -1
            where = (
                f'countermeasure "{measures[number].change.name}"' if number >= 0 else ".".join(key)
            )
            raise InputError(f"{label_of(locate(self.source))}, {where}: {problem}")

        if any(measure.investment for measure in measures):
            built, names = self.as_built(plan), [port.name for port in self.given.other_ports]
            names += filter(None, [self.given.bay])
            check(built, self.given.corridor, names, partial(self._refuse_built, plan))
        changes = (*s.changes, *(measure.change for measure in measures))
        with_changes(
            self._base, replace(self._quick, changes=changes, duration_h=self.longest_h), refuse
        )

    def _refuse_built(self, plan: Plan, key: Key, problem: str) -> None:
        names = " and ".join(f'"{name}"' for name in sorted(plan) if self.measures[name].investment)
        where = f"{label_of(locate(self.source))}, countermeasure {names}, {'.'.join(key)}"
        raise InputError(f"{where}: {problem}")

    def as_built(self, plan: Plan, s: Scenario | None = None) -> Scenario:
        """Return the scenario with all that a plan's investments change before the run."""
        s, refuse = s or self.given.scenario, partial(self._refuse_built, plan)
        bought = (own.investment for name, own in self.measures.items() if name in plan)
        keys = [{key: value} for own in bought if own for key, value in built_keys(own).items()]
        of_hazards = [own for own in keys if split_key(*own)[0] == "hazards"]
        for own in of_hazards:
            s = with_keys(s, own, refuse)
        if event := self._event:
            given, hazard = self.given.scenario.hazards[event.hazard], s.hazards[event.hazard]
            place = given.all_lengths_h.index(event.length_h)
            if len(hazard.all_lengths_h) != len(given.all_lengths_h):
                refuse(("hazards",), "it changes the number of lengths. Set length_share instead.")
            s = replace(s, disruptions=hazard.striking(hazard.all_lengths_h[place]))
        for own in (own for own in keys if own not in of_hazards):
            s = with_keys(s, own, refuse)
        return s

    def on_road(self, plan: Plan) -> Plan:
        """The measures of a plan that need the road, where that is otherwise left out."""
        return frozenset(n for n in plan if self.runs_road_once and self.measures[n].is_on_road)

    def in_port(self, plan: Plan) -> Plan:
        """The measures of a plan that its quick runs have, which are all but those `on_road`."""
        return plan - self.on_road(plan)

    def off_road(self, plan: Plan) -> Plan:
        """The measures of a plan that can act in a run with no road at all."""
        return frozenset(name for name in plan if not self.measures[name].is_on_road)

    def price_usd(self, plan: Plan, horizon_h: float) -> float:
        return math.fsum(self.measures[name].price_usd(horizon_h) for name in plan)

    def resolved(self, case: Case, horizon_h: float) -> ResolvedScenario:
        """Return a case's scenario. It has no prices, so plans that act alike share their runs."""
        s = self.as_built(case.plan, None if case.model == "full" else self._quick)
        changes = (
            replace(measure.change, name="", setup_usd=0, usd_per_day=0)
            for name, measure in self.measures.items()
            if name in case.plan
            and measure.change.at_h < horizon_h
            and keys_of(measure.change).roles
        )
        is_shared = not case.plan and case.model != "full"  # the others may share its beginning
        s = replace(
            s,
            duration_h=horizon_h,
            disruptions=s.disruptions if case.is_disrupted else (),
            changes=(*s.changes, *changes),
            countermeasures=s.countermeasures if s.actions else (),
            hazards=(),
            practice=Practice(),
            study=Study(),
            run=replace(s.run, report=False, checkpoint_h=None if is_shared else 0),
        )
        if case.model == "fixed" or (case.model == "quick" and self.runs_road_once):
            s = without_road(s)
            if case.model == "quick" and (times := self.truck_times.get(case.is_disrupted)):
                s = replace(s, destinations=tuple(_timed(s, times)))
        return in_one_process(dataclasses.replace(self._base, scenario=s))


def _timed(s: Scenario, times: TruckTimes) -> list[Destination]:
    return [
        replace(place, inbound_min=tuple(own[0]), outbound_min=tuple(own[1]))
        if (own := times.get(place.name))
        else place
        for place in s.destinations
    ]


def _check(s: Scenario, source: str | Path) -> None:
    if not any(d.from_h < s.duration_h for d in s.disruptions):
        raise InputError(
            f"{source} has no disruption to study within its {s.duration_h:g} h. Add one under "
            "[[disruptions]], or list [[hazards]]."
        )
    if s.switches:
        raise InputError(
            f"{source}: a study chooses the strategies itself. Take out switches, and list them "
            "under [[countermeasures]] with an after_h."
        )
    if "costs" not in s.active_roles:
        raise InputError(f"{source}: a study needs the role costs. Add it to roles.")


def check_coupling(cases: Cases) -> None:
    if not cases.has_road:
        raise InputError(
            f"{option_with('coupling', True)} needs both trucks and a road, "
            f"and {cases.source} lacks one."
        )


class AssumedRange(NamedTuple):
    """The lowest and the highest value that is thought possible for one key."""

    key: str
    values: tuple[float, float]
    ends: tuple[Cases, Cases]  # the study's scenario at each

    @property
    def is_price(self) -> bool:
        """Whether it is a key of the bill, which hardly changes the course of events."""
        return self.key.startswith("costs.")


def ranges_of(cases: Cases) -> list[AssumedRange]:
    """Check the scenario at both ends of each range."""
    s, found = cases.given.scenario, list[AssumedRange]()
    listed = dict(flattened(s.study.ranges))
    for key, values in listed.items():
        where = f"{label_of(locate(cases.source))}, study.ranges, {key}"
        if len(listed) > MAX_RANGES:
            raise InputError(f"{where}: there are more than the limit of {MAX_RANGES} ranges.")
        is_pair = isinstance(values, list | tuple) and len(values) == 2
        if not (is_pair and all(type(value) in (int, float) for value in values)):
            raise InputError(
                f"{where}: it is {values!r:.60}, but must be two numbers, as in [1, 3]."
            )
        if key.partition(".")[0] in _NOT_ASSUMED:
            raise InputError(f"{where}: that key says how a study runs, so it can have no range.")
        if key in cases.overrides:
            continue  # the caller has settled it
        try:
            low, high = (
                Cases(cases.source, {**cases.overrides, key: value}, s.seed) for value in values
            )
        except InputError as error:
            problem = error.problems[0].partition(": ")[2] or error.problems[0]
            if _is_own_fault(cases, key, values):
                raise InputError(f"{where}: {problem}") from None
            cases.notes.append(f"The range of {key} is left out: {problem}")
            continue
        found.append(AssumedRange(key, (values[0], values[1]), (low, high)))
    return found


def _is_own_fault(cases: Cases, key: str, values: Sequence[float]) -> bool:
    """A range that only the caller's other keys make unfit is no fault of the scenario's."""
    own = {name: value for name, value in cases.overrides.items() if name.startswith("study.")}
    try:
        for value in values:
            load(cases.source, overrides={**own, key: value})
    except InputError:
        return True
    return False
