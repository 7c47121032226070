"""`quayline check`: tries a strategy on observations recorded from short runs, and on edge cases.

An edge case is one that a run can really give, and that a strategy's author may have overlooked.
"""

import inspect
import re
import statistics
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from agents.berth_planning.problem import Problem
from agents.freeway.interface import FreewayState
from agents.messages import BlockedLanes, Closure, PassageCount, StationReading
from agents.region.interface import RegionState
from agents.trucks.interface import TruckState
from broker.deciding_agent import DecidingAgent
from broker.errors import InputError, suggest
from broker.federation import Federation
from broker.host import AgentHost, InProcess
from broker.options import ON_COMMAND_LINE, option
from broker.plugins import load_quietly
from broker.supervisor import Supervisor
from quayline.execution.class_export import Strategy, name_of
from quayline.tools import check_agent
from quayline.tools.check_trial import DecisionOutcome, StrategyTrial
from scenarios.assemble import assemble, context_of
from scenarios.plugins.remote_roles import is_script
from scenarios.plugins.strategies import anchor, is_agent, names_of, short_name, spec_of
from scenarios.resolved import load, load_without_plugins
from scenarios.roles import OUTSIDE, STRATEGIES, agent_class

# A case's name, how it alters a usual observation, and whether it must hold from the first one
EdgeCases = Iterator[tuple[str, Callable[[Any], Any], bool]]


def _freeway(last: FreewayState) -> EdgeCases:
    def reading(seen: FreewayState, station: StationReading, **ramp: Any) -> FreewayState:
        ramps = {name: replace(r, merge=station, **ramp) for name, r in seen.ramps.items()}
        counts = dict.fromkeys(seen.counts, PassageCount(0))
        stations = dict.fromkeys(seen.stations, station)
        return replace(seen, stations=stations, ramps=ramps, counts=counts, announced_trips=[])

    empty, jam = StationReading(0, None, 0, 0), StationReading(0, 0, 100, 150)
    nobody = {"flow_vph": 0, "demand_vph": 0, "queue_veh": 0, "rate_vph": None}
    yield "an empty road, where speed_kph is None", lambda s: reading(s, empty, **nobody), False
    full = {"flow_vph": 0, "demand_vph": 2000, "queue_veh": 900}
    yield "a standstill, with overflowing ramps", lambda s: reading(s, jam, **full), False
    no_override = {"max_queue_veh": None, "rate_vph": None}
    usual = StationReading(5000, 80, 15, 22)
    yield "no queue override, and meters off", lambda s: reading(s, usual, **no_override), True
    way = last.corridor.carriageways[0]
    lanes = tuple(range(1, way.section_at(way.length_m / 2).lanes + 1))
    blocked = [BlockedLanes(way.name, way.length_m / 2, lanes)]
    yield "all lanes blocked", lambda s: replace(s, incidents=blocked), False
    ways = tuple(
        replace(w, signs=(), stations=(), ramps=tuple(replace(r, metered=False) for r in w.ramps))
        for w in last.corridor.carriageways
    )
    bare = {"corridor": replace(last.corridor, carriageways=ways), "ramps": {}, "stations": {}}
    yield "no meters, stations or signs", lambda s: replace(s, limits_kph={}, **bare), True


def _trucks(_: TruckState) -> EdgeCases:
    def gates(seen: TruckState, **changes: Any) -> TruckState:
        return replace(seen, gates={q: replace(gate, **changes) for q, gate in seen.gates.items()})

    no_jobs: dict[str, Any] = {"ready": [], "returns": [], "wanted": []}
    yield "no idle trucks", lambda s: replace(s, idle_trucks=0), False
    yield "one idle truck", lambda s: replace(s, idle_trucks=1), False
    yield "far more trucks than jobs", lambda s: replace(s, idle_trucks=200_000), False
    yield "no jobs", lambda s: replace(s, empties_at={}, wanted_at={}, **no_jobs), False
    yield "all gates closed", lambda s: gates(s, open=False), False
    yield "full yards and long queues", lambda s: gates(s, room_for_returns=0, queue=900), False


def _quays(_: Problem) -> EdgeCases:
    def keeping(seen: Any, vessels: list[Any]) -> Any:
        names = {vessel.name for vessel in vessels}
        plan: dict[str, Any] = {"plan": []} if hasattr(seen, "plan") else {}
        assigned = {name: quay for name, quay in seen.assigned.items() if name in names}
        return replace(seen, vessels=vessels, assigned=assigned, **plan)

    def closed(seen: Problem) -> Problem:
        hours = (seen.time_h - 1, seen.time_h + 240)
        closures = [Closure(q, 0, metres, *hours) for q, metres in seen.quays.lengths_m.items()]
        return replace(seen, closures=closures, stays=[])

    def at_once(seen: Problem) -> Any:
        times = {"arrival_h": seen.time_h - 50, "due_h": seen.time_h - 1}
        return keeping(seen, [replace(vessel, **times) for vessel in seen.vessels])

    def alone(seen: Problem) -> Any:
        return replace(keeping(seen, seen.vessels[:1]), stays=[], closures=[])

    yield "no vessels", lambda s: keeping(s, []), False
    yield "one vessel, and empty quays", alone, True
    yield "every quay closed for ten days", closed, False
    yield "all vessels here at once, and overdue", at_once, False


def _region(_: RegionState) -> EdgeCases:
    def shut(seen: RegionState) -> RegionState:
        zeros = [0.0] * len(seen.capacity_t)
        quays = {name: replace(quay, capacity_t=zeros) for name, quay in seen.quays.items()}
        return replace(seen, capacity_t=zeros, quays=quays)

    def full(seen: RegionState) -> RegionState:
        return replace(seen, spare_t={port: [0.0] * len(t) for port, t in seen.spare_t.items()})

    def unladen(seen: RegionState) -> RegionState:
        return replace(seen, cargo_t=dict.fromkeys(seen.cargo_t, 0.0))

    yield "no vessels", lambda s: replace(s, vessels=[], cargo_t={}), False
    yield "no other ports", lambda s: replace(s, ports={}, booked_until_h={}, spare_t={}), True
    yield "a bay with no capacity", shut, False
    yield "no room at any other port", full, False
    yield "vessels with no imports", unladen, False


EDGE_CASES: dict[str, Callable[[Any], EdgeCases]] = {
    "freeway": _freeway,
    "trucks": _trucks,
    "port": _quays,
    "berth": _quays,
    "region": _region,
}


_NEW_ROLE = "mine"  # of an agent that is given none
MOST_OBSERVATIONS = 60  # of one run
_SHIPS = {"roles": ["events", "region", "port", "berth", "terminal"], "terminal.period_s": 1800}
_ROAD = {"roles": ["traffic", "freeway"], "traffic.engine": "metanet", "duration_h": 0.25}
_RUNS: dict[str, list[tuple[str, dict[str, Any]]]] = {
    "freeway": [("morning-peak", _ROAD), ("ramp-burst-metanet", {"duration_h": 1})],
    "trucks": [("port-outage", {"start_h": 7, "duration_h": 5, "traffic.engine": "metanet"})],
    "port": [("morning-peak", _SHIPS | {"duration_h": 18})],
    "berth": [("morning-peak", _SHIPS | {"duration_h": 18})],
    "region": [("morning-peak", _SHIPS | {"duration_h": 48, "region.period_s": 21_600})],
}
_QUICK = {
    "region": "none",
    "port": "earliest",
    "berth": "none",
    "trucks": "none",
    "freeway": "alinea",
}


class _Enough(BaseException):
    """Ends a run from inside."""


class _Recorder:
    def __init__(self, strategy: Any, seen: list[Any]) -> None:
        self._strategy, self._seen = strategy, seen

    def decide(self, state: Any) -> Any:
        self._seen.append(state)
        if len(self._seen) == MOST_OBSERVATIONS:
            raise _Enough
        return self._strategy.decide(state)


def _record(role: str, scenario: str | Path, keys: Mapping[str, Any]) -> list[Any]:
    keys = {**keys, "run.checkpoint_h": 0, "switches": []}
    roles = load_without_plugins(scenario, keys).scenario.active_roles
    if role not in roles:
        raise InputError(f"{option('scenario')}: {scenario} has no {role} role. Give one that has.")
    resolved = load(scenario, {r: name for r, name in _QUICK.items() if r in roles}, keys)
    seen: list[Any] = []

    def listen(hosts: dict[str, AgentHost]) -> None:
        agent = hosts[role].agent
        assert isinstance(agent, DecidingAgent)
        agent.wrap_strategy(lambda strategy: _Recorder(strategy, seen))

    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        federation = Federation(assemble(resolved), context_of(resolved.scenario, Path(scratch)))
        try:
            failure = federation.run(InProcess(listen)).failure
        except _Enough:
            return seen
    if failure or not seen:
        why = failure or "it is too short"
        raise InputError(f"{option('scenario')}: {scenario} gave no observations: {why}.")
    return seen


def cases(role: str, scenario: str | Path | None) -> dict[str, list[Any]]:
    """Return the cases to try, each a series of observations for one fresh strategy."""
    runs = [(str(scenario), {})] if scenario else _RUNS[role]
    found = {f"a run of {name}": _record(role, name, keys) for name, keys in runs}
    usual = next(iter(found.values()))
    for name, alter, from_the_start in EDGE_CASES[role](usual[-1]):
        before = [] if from_the_start else usual[-6:-3]
        found[name] = [*before, *map(alter, usual[-3:])]
    return found


class CheckProblem(Struct, frozen=True):
    """One fault that `check` found in a strategy.

    Attributes:
        kind: "invalid" for an error, a hang or a refused decision, "repeat" for decisions that do
            not repeat, or "state" for state that cannot be saved and restored.
        case: The name of the case in which it showed.
        text: What went wrong.
        detail: A traceback or advice, if there is any.
    """

    kind: str
    case: str
    text: str
    detail: str = ""


class CheckResult(Struct, frozen=True):
    """The faults and the speed of a strategy, as `check` returns them.

    Attributes:
        role: The role that the strategy was tried in.
        strategy: The strategy's name.
        cases: The names of the cases that it was given.
        decisions: The number of decisions that it was asked for.
        median_ms: The median wall time of a decision, in milliseconds.
        longest_ms: The longest wall time of a decision, in milliseconds.
        problems: The faults that were found.
        is_agent: Whether it is a whole agent. `decisions` then counts its messages, untimed.
    """

    role: str
    strategy: str
    cases: list[str]
    decisions: int
    median_ms: float
    longest_ms: float
    problems: list[CheckProblem]
    is_agent: bool = False

    @property
    def passed(self) -> bool:
        """Whether no fault was found."""
        return not self.problems


def role_of(name: str) -> str:
    """Find a strategy's role, by its name or by the types that its code mentions."""
    roles = [role for role in STRATEGIES if name in names_of(role)]
    if ":" in name:
        strategy = load_quietly(name)
        codes = [
            f.__code__ for c in strategy.__mro__ for f in vars(c).values() if inspect.isfunction(f)
        ]
        hints = getattr(getattr(strategy, "decide", None), "__annotations__", {})
        words = " ".join([*map(str, hints.values()), *(w for code in codes for w in code.co_names)])
        for role in STRATEGIES:
            own = agent_class(role).interface
            if re.search(rf"\b({own.observation.__name__}|{own.decision.__name__})\b", words):
                roles.append(role)
    elif not roles:
        hint = suggest(name, dict.fromkeys(n for role in STRATEGIES for n in names_of(role)))
        hint = f"Name the class too, as in {name}:MyStrategy." if name.endswith(".py") else hint
        raise InputError(f'"{name}" is no strategy or scenario. {hint}')
    if len(roles) != 1:
        role = roles[0] if roles else "freeway"
        fix = f"quayline check {role}={name}" if ON_COMMAND_LINE.get() else f'role="{role}"'
        raise InputError(f"Say which role it is for, as in: {fix}")
    return roles[0]


def check(
    strategy: Strategy,
    role: str | None = None,
    *,
    set: Mapping[str, Any] | None = None,
    scenario: str | Path | None = None,
) -> CheckResult:
    """Try a strategy on recorded observations and on edge cases, before it is used in long runs.

    A whole agent is tried in short runs, and held to the contract of any role that it replaces.

    Args:
        strategy: A class, a built-in or installed name, "path.py:Class" or "module:Class".
        role: The role that it is for. By default this is inferred from its name or its code.
        set: Its parameters, as in `{"freeway.gain": 50}`.
        scenario: The scenario to record observations from. By default bundled ones are used.

    Returns:
        The faults that were found, and the time that a decision takes.

    Raises:
        InputError: The strategy cannot be loaded, its role is unclear, or an argument is invalid.
    """
    name = anchor(name_of(strategy), Path.cwd())
    if name in OUTSIDE or is_script(name):
        raise InputError("An outside controller is tested in a run. See docs/how-to/live.md.")
    if name not in (own for role in STRATEGIES for own in names_of(role)) and is_agent(name):
        return _check_agent(name, role or _NEW_ROLE, set or {}, scenario)
    role = role or role_of(name)
    if role not in STRATEGIES:
        raise InputError(f'there is no role with strategies "{role}". {suggest(role, STRATEGIES)}')
    resolved = load(scenario or "morning-peak", {role: name}, {**(set or {}), "switches": []})
    packed = {
        case: [msgspec.Raw(msgspec.msgpack.encode(seen)) for seen in series]
        for case, series in cases(role, scenario).items()
    }
    choice, timeout_s = resolved.choices[role], resolved.scenario.run.step_timeout_s
    trial = StrategyTrial(role, choice, packed, timeout_s, restoring=False)
    first = _run_trial(trial)
    problems = [CheckProblem("invalid", o.case, o.error, o.detail) for o in first if o.error]
    decided = Counter(o.case for o in first if not o.error)
    sound = {case: series for case, series in packed.items() if decided[case] == len(series)}
    expected = {(o.case, o.number): o.digest for o in first}
    for restoring in (False, True) if sound else ():
        again = _run_trial(msgspec.structs.replace(trial, cases=sound, restoring=restoring))
        if problem := _first_difference(again, expected, restoring):
            problems.append(problem)
    if [p.kind for p in problems[-2:]] == ["repeat", "state"] and not problems[-1].detail:
        problems.pop()  # one that does not repeat cannot show that its state came back whole
    times_ms = [1000 * o.seconds for o in first if not o.error] or [0]
    return CheckResult(
        role=role,
        strategy=choice.name,
        cases=list(packed),
        decisions=len(first),
        median_ms=round(statistics.median(times_ms), 3),
        longest_ms=round(max(times_ms), 3),
        problems=problems,
    )


def _check_agent(
    name: str, role: str, keys: Mapping[str, Any], scenario: str | Path | None
) -> CheckResult:
    reads = {kind.__name__ for kind in getattr(load_quietly(spec_of(name) or name), "reads", ())}
    source, usual = (scenario, {}) if scenario else check_agent.usual_scenario(role, reads)
    sent, found = check_agent.try_agent(role, name, source, usual | dict(keys))
    case = f"a run of {source}"
    problems = [CheckProblem(kind, case, text, detail) for kind, text, detail in found]
    return CheckResult(role, short_name(name), [case], sent, 0, 0, problems, is_agent=True)


def _first_difference(
    outcomes: list[DecisionOutcome], expected: dict[tuple[str, int], str], restoring: bool
) -> CheckProblem | None:
    if unsaved := next((o for o in outcomes if o.unsaved), None):
        fix = (
            "Keep numbers, text, containers and arrays, or define __getstate__ and __setstate__. "
            "Until then, resuming replays all of its past decisions."
        )
        text = f"its state cannot be saved: {unsaved.unsaved}"
        return CheckProblem("state", unsaved.case, text, fix)
    if not (o := next((o for o in outcomes if o.digest != expected.get((o.case, o.number))), None)):
        return None
    if restoring:
        text = f"taken back from its saved state, it makes decision {o.number + 1} differently. "
        text += "Keep all that changes in its attributes, not in globals or the class"
        return CheckProblem("state", o.case, text)
    text = f"it does not repeat: a second time, decision {o.number + 1} differs. "
    text += "Seed any randomness, as in self.rng = random.Random(1), and do not read the clock"
    return CheckProblem("repeat", o.case, text)


def _run_trial(trial: StrategyTrial) -> list[DecisionOutcome]:
    with tempfile.TemporaryDirectory(prefix="quayline-") as scratch:
        supervisor, notes = Supervisor(Path(scratch)), Path(scratch, "outcomes")
        try:
            notes.touch()
            supervisor.start("trial", ["quayline.tools.check_trial", str(notes)])
            supervisor.give_orders("trial", msgspec.msgpack.encode(trial))
            while not supervisor.ended():
                time.sleep(0.02)
        finally:
            supervisor.stop(0)
        outcomes = msgspec.json.Decoder(DecisionOutcome).decode_lines(notes.read_bytes())
        output = Path(scratch, "trial.log").read_text("utf-8", "replace")
    for case, series in trial.cases.items():
        own = [o for o in outcomes if o.case == case]
        if len(own) < len(series) and not (own and own[-1].error):
            hung = f"it hung: no decision within {trial.timeout_s:g} s (run.step_timeout_s)"
            last = output.splitlines()[-20:]
            lines = [line for line in last if not re.search(r"broker|trial\.py|runpy", line)]
            error = hung if "Timeout (" in output else "its process died"
            ending = DecisionOutcome(case, len(own), error=error, detail="\n".join(lines))
            return [*outcomes, ending]
    return outcomes
