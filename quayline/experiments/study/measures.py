"""The countermeasures that a study can choose from, and which of them go together."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from msgspec.structs import replace

from broker.errors import InputError
from broker.units import H_PER_DAY
from scenarios.formats.toml_file import split_key
from scenarios.measures import built_keys, flattened, keys_of, ordered_at
from scenarios.plugins.strategies import short_name
from scenarios.resolved import ResolvedScenario
from scenarios.schema import Change, Countermeasure, Scenario
from scenarios.variants import ROAD_ROLES

NONE, ALL, BEST = "No countermeasure", "All together", "Best set"
_IN_WORDS = {
    "region": "Diversion to other ports",
    "port": "Shared quays",
    "berth": "Berth planning",
    "trucks": "Truck planning",
    "freeway": "Freeway control",
}
_BUILT_IN_WORDS = {
    ("trucks", "appointments"): "Truck appointments",
    ("trucks", "reuse"): "Reuse of empties",
    ("trucks", "appointments-reuse"): "Truck appointments and reuse of empties",
}

Plan = frozenset[str]  # the names of the measures that are taken together
BASELINE: Plan = frozenset()
NEGLIGIBLE_SHARE = 0.001  # of the disruption's cost: a smaller gain is none, however sure


class TimedMeasure(NamedTuple):
    """A countermeasure, ordered as the first disruption begins."""

    change: Change
    claims: dict[tuple[str, ...], object]  # the strategies and the values that it sets
    investment: Countermeasure | None = None  # if it is one; `change` then lacks its `built_keys`

    @property
    def is_on_road(self) -> bool:
        return not keys_of(self.change).roles.isdisjoint(ROAD_ROLES)

    def until_h(self, horizon_h: float) -> float:
        return min(horizon_h, self.change.at_h + (self.change.for_h or horizon_h))

    def price_usd(self, horizon_h: float) -> float:
        days = max(0.0, self.until_h(horizon_h) - self.change.at_h) / H_PER_DAY
        return self.change.setup_usd + days * self.change.usd_per_day

    def excludes(self, other: "TimedMeasure") -> bool:
        """Whether the two give one role different strategies, or one key different values.

        Changes by a share, such as "+10%", can be made on top of each other.
        """
        return any(other.claims.get(key, value) != value for key, value in self.claims.items())


def _claims(change: Change, s: Scenario) -> dict[tuple[str, ...], object]:
    keys = keys_of(change)
    claims: dict[tuple[str, ...], object] = {(role,): name for role, name in keys.use.items()}
    claims |= keys.parameters
    for dotted, value in keys.scenario.items():
        if not (isinstance(value, str) and value.strip().endswith("%")):
            claims |= dict.fromkeys(_places(split_key(dotted), s), value)
    return claims


def _places(key: tuple[str, ...], table: object) -> Iterator[tuple[str, ...]]:
    """Spell a key out with the numbers of the entries that it means by a name, a number or *."""
    if not key:
        yield ()
    elif isinstance(table, tuple):
        for number, entry in enumerate(table, 1):
            if key[0] in ("*", str(number), getattr(entry, "name", None)):
                yield from ((str(number), *rest) for rest in _places(key[1:], entry))
    else:
        yield from ((key[0], *rest) for rest in _places(key[1:], getattr(table, key[0], None)))


def starts_h(s: Scenario) -> float:
    """When the first disruption begins, or the run does if that is later."""
    return max(0.0, min(d.from_h for d in s.disruptions))


def measures_of(given: ResolvedScenario) -> tuple[dict[str, TimedMeasure], list[str]]:
    """Return the measures by name, and a note on any countermeasure that this run cannot take.

    With no [[countermeasures]], each role's strategy that is not today's practice is one.
    """
    s, measures, notes = given.scenario, {}, []
    for measure in s.countermeasures or _from_strategies(given).values():
        if measure.name in (NONE, ALL):
            raise InputError(
                f'countermeasures: the name "{measure.name}" is taken. Choose another.'
            )
        built = built_keys(measure)
        keys = {key: value for key, value in flattened(measure.set) if key not in built}
        acting = replace(measure, set=keys) if built else measure
        roles = keys_of(acting).roles
        missing = sorted(roles - set(s.active_roles))
        if missing and (measure.set or len(missing) == len(roles)):
            notes.append(f"{measure.name} is left out, since the run has no {missing[0]} role.")
            continue
        use = {role: name for role, name in measure.use.items() if role not in missing}
        investment = measure if measure.life_years else None
        change = ordered_at(replace(acting, use=use), 0 if investment else starts_h(s), s)
        claims = _claims(replace(change, set=measure.set), s)
        measures[measure.name] = TimedMeasure(change, claims, investment)
    if not (measures or s.hazards):
        raise InputError(
            f"{given.name} has no countermeasure that it can take. List some under "
            "[[countermeasures]], or choose strategies other than those of today's practice."
        )
    return measures, notes


def _from_strategies(given: ResolvedScenario) -> dict[str, Countermeasure]:
    """Return a measure for each strategy that is not today's practice, by "ROLE=STRATEGY"."""
    s, found = given.scenario, {}
    for role, chosen in given.strategies.items():
        name = chosen.in_use
        if role in s.active_roles and name != s.practice.use.get(role, "none"):
            words = _BUILT_IN_WORDS.get((role, name), _IN_WORDS[role])
            words += f" by {short_name(name)}" if ":" in name else ""
            found[f"{role}={short_name(name)}"] = Countermeasure(name=words, use={role: name})
    return found


def aliases_of(given: ResolvedScenario) -> dict[str, str]:
    """Return the name of each measure that is a strategy, by its other name "ROLE=STRATEGY"."""
    measures = {} if given.scenario.countermeasures else _from_strategies(given)
    return {alias: measure.name for alias, measure in measures.items()}


def without_clashes(measures: dict[str, TimedMeasure], names: Iterable[str]) -> Plan:
    """Take these in order, but for any that an earlier one excludes."""
    kept: list[str] = []
    for name in names:
        if not any(measures[name].excludes(measures[other]) for other in kept):
            kept.append(name)
    return frozenset(kept)
