"""Reads a test plan, and turns each of its cases into the scenarios that are run."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from agents.keys import Name
from broker.errors import InputError, suggest
from broker.options import option
from quayline.execution.launch import check_can_start
from quayline.execution.store import MAX_SEEDS
from quayline.experiments.assess.gauges import BENCH_KPIS
from quayline.results.kpis import KPIS, declared_kpis
from scenarios.files import bundled_names
from scenarios.formats.convert import Complain, Key, convert, known
from scenarios.formats.toml_file import BUNDLED, Faults, read_toml, split_key
from scenarios.loader import read_document
from scenarios.measures import flattened, keys_of, without_none
from scenarios.plugins.remote_roles import is_script
from scenarios.plugins.strategies import anchor
from scenarios.resolved import ResolvedScenario, load
from scenarios.roles import OUTSIDE, STRATEGIES, TRACI
from scenarios.schema import FORMAT, Link, Measure, Scenario
from scenarios.variants import in_one_process

PLANS = BUNDLED / "plans"
MAX_CASES, MAX_RUNS = 200, 20_000
RULES = ("at_most", "at_least", "at_most_of_baseline", "at_least_of_baseline")

Limit = Annotated[float, Meta(ge=-1e15, le=1e15)]
Factor = Annotated[float, Meta(ge=0, le=1e6)]


class Criterion(Struct, frozen=True):
    """A limit on one KPI. It may have several of the four kinds, and each is judged by itself."""

    kpi: Name
    """Any KPI of a run, or one of those that only an assessment measures."""
    at_most: Limit | None = None
    """The highest value that passes."""
    at_least: Limit | None = None
    """The lowest value that passes."""
    at_most_of_baseline: Factor | None = None
    """The highest value that passes, as a multiple of the baseline's on the same seeds."""
    at_least_of_baseline: Factor | None = None
    """The lowest value that passes, likewise."""
    over: Literal["each", "mean"] | None = None
    """Whether it must hold on each seed, or in their mean. By default an absolute limit must hold
    on each, and one against the baseline in the mean."""


class PlanCase(Struct, frozen=True):
    """One problem that the strategy is put to."""

    name: Name
    """Its name, which no other case has."""
    scenario: Annotated[str, Meta(min_length=1)]
    """A bundled scenario, or a file or a folder relative to the plan."""
    set: dict[str, Any] = {}
    """Scenario keys to change, over the plan's own."""
    disruptions: list[dict[str, Any]] = []
    """Disruptions that are added to the scenario's."""
    link: Link = Link()
    """Faults between the strategy and what it controls. The baseline meets the same."""
    criteria: tuple[Criterion, ...] = ()
    """Criteria for this case, besides the plan's."""
    quick: bool = True
    """Whether the plan's quick form has this case."""


class Plan(Struct, frozen=True):
    """A whole plan file."""

    role: Name
    """The role whose strategy is tested."""
    cases: tuple[PlanCase, ...]
    """The problems."""
    format: Annotated[int, Meta(ge=1)] = FORMAT
    """The version of this format."""
    title: str = ""
    """The record's title."""
    description: str = ""
    """What the record says of the plan."""
    version: str | int | float = ""
    """The plan's own version. Scores of different versions cannot be compared."""
    seeds: Annotated[int, Meta(ge=1, le=MAX_SEEDS)] = 3
    """The number of seeds for each case. The quick form has one."""
    first_seed: Annotated[int, Meta(ge=0, le=2**62)] | None = None
    """By default, each scenario's own."""
    baseline: Name = "none"
    """The strategy that criteria compare with, and that scores 0."""
    reference: Name | None = None
    """The strategy that scores 100. With none, the score is the gain on the baseline, in %."""
    score_kpi: Name | None = None
    """The KPI that is scored. By default it is the one by which the role is judged first."""
    set: dict[str, Any] = {}
    """Scenario keys to change in every case."""
    criteria: tuple[Criterion, ...] = ()
    """Criteria for every case."""


@dataclass(frozen=True)
class PlanFile:
    """A plan that fits the schema, with the file that it came from."""

    plan: Plan
    path: Path
    sha256: str

    @property
    def is_bundled(self) -> bool:
        return self.path.parent == PLANS

    @property
    def name(self) -> str:
        return self.path.stem if self.is_bundled else self.path.name

    @property
    def label(self) -> str:
        """The plan as an error names it."""
        return f"The bundled plan {self.name}" if self.is_bundled else str(self.path)


def read_plan(source: str | Path) -> PlanFile:
    """Read a plan's file, or the bundled plan of the role with this name."""
    path = Path(source).expanduser()
    if not path.is_file():
        if str(source) not in STRATEGIES:
            hint = suggest(str(source), [*STRATEGIES, *map(str, path.parent.glob("*.toml"))])
            raise InputError(f'"{source}" is not a plan\'s file, or a role with a plan. {hint}')
        path = PLANS / f"{source}.toml"
    data, faults = read_toml(path, FORMAT), Faults(path)
    if "cases" not in data and data.keys() & {"duration_h", "base"}:
        raise InputError(f"{path} is a scenario. Write a plan with a case that names it.")
    plan = convert(data, Plan, (), faults)
    faults.raise_any()
    _check(plan, faults)
    faults.raise_any()
    return PlanFile(plan, path, hashlib.sha256(path.read_bytes()).hexdigest())


def _criteria(plan: Plan, number: int) -> Iterator[tuple[Key, Criterion]]:
    """Yield the criteria of the case with this number, from 1, each with its place in the file."""
    own = plan.cases[number - 1].criteria
    for where, criteria in (((), plan.criteria), (("cases", str(number)), own)):
        yield from (((*where, "criteria", str(n)), c) for n, c in enumerate(criteria, 1))


def _check(plan: Plan, complain: Complain) -> None:
    known(plan.role, STRATEGIES, "role with strategies", ("role",), complain)
    if not 1 <= len(plan.cases) <= MAX_CASES:
        complain(("cases",), f"there are {len(plan.cases):,}. Give from 1 to {MAX_CASES}.")
        return
    for key in ("baseline", "reference"):
        if getattr(plan, key) in OUTSIDE:
            complain((key,), "it must be a strategy that runs here. Name another.")
    names = [case.name for case in plan.cases]
    for number, case in enumerate(plan.cases, 1):
        if names.index(case.name) < number - 1:
            complain(("cases", str(number), "name"), "an earlier case has it. Give another.")
        for where, own in _criteria(plan, number):
            if all(getattr(own, rule) is None for rule in RULES):
                complain(where, f"it has no limit. Add one of {', '.join(RULES)}.")
            if own.at_least is not None and own.at_most is not None and own.at_least > own.at_most:
                complain(where, "at_least is above at_most, so nothing could pass. Swap them.")


class Variant(NamedTuple):
    """One strategy on one case. `calm` is the same with no fault, if the case has one that ends."""

    resolved: ResolvedScenario
    calm: ResolvedScenario | None


@dataclass(frozen=True)
class LoadedCase:
    """A case that could start, for the tested strategy and for those that it is held against."""

    case: PlanCase
    criteria: list[Criterion]
    seeds: range
    tested: Variant
    baseline: Variant
    reference: ResolvedScenario | None


def load_cases(
    file: PlanFile, strategy: str, keys: Mapping[str, Any], *, names: Collection[str], seeds: int
) -> list[LoadedCase]:
    """Load and check the named cases. `keys` are the caller's, which go over the plan's."""
    plan, loaded = file.plan, []
    if len(names) * seeds > MAX_RUNS:
        raise InputError(f"{len(names)} cases on {seeds:,} seeds pass the limit of {MAX_RUNS:,}.")
    for number, case in enumerate(plan.cases, 1):
        if case.name not in names:
            continue
        maker = _CaseLoader(file, case, strategy, keys)
        try:
            tested = maker.variant(strategy, is_tested=True)
            baseline = maker.variant(anchor(plan.baseline, file.path.parent))
            reference = plan.reference and maker.load(anchor(plan.reference, file.path.parent))
        except InputError as error:
            where = f'{file.label}, case "{case.name}"'
            raise InputError(
                *(f"{where}: {maker.reworded(own)}" for own in error.problems)
            ) from None
        faults, criteria = Faults(file.path), list(_criteria(plan, number))
        named = [((*key, "kpi"), own.kpi) for key, own in criteria]
        for key, kpi in named + [(("score_kpi",), plan.score_kpi)] * bool(plan.score_kpi):
            if problem := _why_unknown(kpi or "", tested.resolved, case.name):
                faults(key, problem)
        end_h = tested.resolved.scenario.duration_h
        starts_h = [own.get("from_h", 0) for own in case.disruptions]
        starts_h += [cut.from_h for cut in case.link.cuts]
        if "duration_h" not in keys and max(starts_h, default=0) >= end_h:
            problem = f"a fault begins at {max(starts_h):g} h, but the run ends at {end_h:g} h."
            faults(("cases", str(number)), f"{problem} Give from_h in hours from the start.")
        faults.raise_any()
        first = tested.resolved.scenario.seed if plan.first_seed is None else plan.first_seed
        loaded.append(
            LoadedCase(
                case=case,
                criteria=[own for _, own in criteria],
                seeds=range(first, first + seeds),
                tested=tested,
                baseline=baseline,
                reference=reference or None,
            )
        )
    return loaded


def _why_unknown(name: str, resolved: ResolvedScenario, case: str) -> str | None:
    s, built_in = resolved.scenario, KPIS | BENCH_KPIS
    if record := built_in.get(name):
        if record.role and record.role not in s.active_roles:
            return f'{name} needs the role {record.role}, which the case "{case}" lacks.'
        return None
    declared = [kpi.name for own in declared_kpis(resolved.own_agents).values() for kpi in own]
    if name in declared or s.agents:  # a user's agent need not declare what it returns
        return None
    return f'there is no KPI "{name}". {suggest(name, built_in)}'


def faults_h(s: Scenario, role: str) -> list[tuple[float, float]]:
    """Return the start and the end of each disruption, and of each cut in the role's link."""
    spans = [(own.from_h, own.to_h) for own in s.disruptions]
    spans += [(cut.from_h, cut.to_h) for cut in s.links[role].cuts]
    return [span for span in spans if span[0] < s.duration_h]


def faults_end_h(s: Scenario, role: str) -> float | None:
    """Return when the last of those ends, if that is within the run."""
    end_h = max((to_h for _, to_h in faults_h(s, role)), default=0)
    return end_h if 0 < end_h < s.duration_h else None


class _CaseLoader:
    def __init__(
        self, file: PlanFile, case: PlanCase, tested: str, keys: Mapping[str, Any]
    ) -> None:
        self._role, self._case, self._callers = file.plan.role, case, keys
        is_bundled = case.scenario in bundled_names()
        named = Path(case.scenario.replace("\\", "/")).expanduser()
        self._source = case.scenario if is_bundled else file.path.parent / named
        self._keys = dict(flattened(file.plan.set)) | dict(flattened(case.set)) | dict(keys)
        self._is_script = self._role == "freeway" and (tested == TRACI or is_script(tested))

    def variant(self, strategy: str, is_tested: bool = False) -> Variant:
        resolved = self.load(strategy, is_tested)
        if faults_end_h(s := resolved.scenario, self._role) is None:
            return Variant(resolved, None)
        links = s.links | {self._role: msgspec.structs.replace(s.links[self._role], cuts=())}
        calm = msgspec.structs.replace(s, disruptions=(), links=links)
        return Variant(resolved, replace(resolved, scenario=calm))

    def load(self, strategy: str, is_tested: bool = False) -> ResolvedScenario:
        """Load the case for a strategy. Only the tested one gets the role's loose parameters."""
        role = self._role
        loose = [key for key in keys_of(Measure(set=self._keys)).parameters if key[:-1] == (role,)]
        keys = {k: v for k, v in self._keys.items() if is_tested or split_key(k) not in loose}
        if self._is_script:
            keys = {"freeway.traci.own_options": False} | keys  # so that all runs get the same SUMO
        s = read_document(self._source, {role: strategy}, keys).scenario
        keys = self._bench_keys(s) | keys
        if self._case.disruptions:
            own = without_none(msgspec.to_builtins(s.disruptions))
            keys = {k: v for k, v in keys.items() if split_key(k)[0] != "disruptions"}
            keys["disruptions"] = [*own, *self._case.disruptions]
        if is_tested and (strategy in OUTSIDE or self._is_script):
            keys[f"{role}.baseline"] = ""  # the plan's own is run
        resolved = load(self._source, {role: strategy}, keys)
        if role not in resolved.scenario.active_roles:
            raise InputError(f"its scenario has no {role} role. Name another.")
        is_waited_for = is_tested and resolved.remote_roles == [role]
        check_can_start(resolved, may_be_remote=is_waited_for)
        return in_one_process(resolved)

    def _bench_keys(self, s: Scenario) -> dict[str, Any]:
        """Return the keys that every assessment sets, unless the plan or the caller does."""
        link = self._case.link if self._case.link != Link() else s.links.get(self._role, Link())
        keys: dict[str, Any] = {"run.report": False, "run.checkpoint_h": 0}
        keys[f"links.{self._role}"] = msgspec.json.decode(msgspec.json.encode(link))
        if self._role == "freeway" and not s.sumocfg:
            keys["freeway.raw_readings"] = True
            if self._is_script:
                keys |= {"traffic.engine": "sumo", "traffic.one_sumo": True}
        return keys

    def reworded(self, problem: str) -> str:
        """Name the plan's own keys as such, and not as the caller's."""
        ours = {"disruptions": "disruptions", f"links.{self._role}": "link"}
        for key, name in ({key: f"set.{key}" for key in self._keys} | ours).items():
            if key not in self._callers:
                problem = problem.replace(f"{option('set', key)}, {key}", name)
                problem = problem.replace(f"{option('set', key)}:", f"{name}:")
        return problem
