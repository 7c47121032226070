"""What a role with an outside controller or a TraCI script needs: a fallback, and any record."""

import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace as changed
from pathlib import Path

from msgspec.structs import replace

from agents.traffic.settings import ScriptSettings
from broker.errors import InputError
from broker.journal import JournalReader
from broker.options import option_with
from broker.remote.rules import Exchange, LinkFaults, Recorded, RemoteOptions, Rules, Traci
from broker.strategy import StrategySpec
from scenarios.formats.convert import Complain, known
from scenarios.plugins.strategies import Strategies
from scenarios.roles import DECLARED_ROLES, NTCIP, OUTSIDE, REMOTE, STRATEGIES, TRACI
from scenarios.schema import Link, Scenario

_MOST_BYTES_READ = 2**20


def each_remote(
    choices: Mapping[str, StrategySpec], change: Callable[[str, StrategySpec], StrategySpec]
) -> dict[str, StrategySpec]:
    """Return the choices, with `change` applied to every one that is an outside controller."""

    def own(role: str, choice: StrategySpec) -> StrategySpec:
        later = tuple((at_ms, own(role, then)) for at_ms, then in choice.later)
        return replace(change(role, choice) if choice.name in OUTSIDE else choice, later=later)

    return {role: own(role, choice) for role, choice in choices.items()}


def remote_rules(choices: Mapping[str, StrategySpec]) -> dict[str, Rules]:
    """Return the rules of each role that has an outside controller at any time."""
    return {
        role: STRATEGIES[role][own.name](**own.parameters)
        for role, choice in choices.items()
        for own in (choice, *(then for _, then in choice.later))
        if own.name in OUTSIDE
    }


def with_fallbacks(
    choices: Mapping[str, StrategySpec],
    strategies: Mapping[str, Strategies],
    timeout_s: float,
    complain: Complain,
) -> dict[str, StrategySpec]:
    """Give each outside controller the local strategy that stands in for it."""

    def local(role: str, key: str, name: str) -> StrategySpec:
        if name in OUTSIDE:
            complain((role, key), "it must be a strategy that runs here. Name another.")
        return changed(strategies[role], name=name).resolve(
            lambda _, why: complain((role, key), why)
        )

    def change(role: str, choice: StrategySpec) -> StrategySpec:
        rules: Rules = STRATEGIES[role][choice.name](**choice.parameters)
        plan = local(role, "fallback", rules.fallback or DECLARED_ROLES[role].local_plan)
        if rules.baseline:
            local(role, "baseline", rules.baseline)
        elif rules.min_saving is not None:
            complain((role, "min_saving"), "it needs a baseline to save against. Name one.")
        outside = RemoteOptions(timeout_s, is_field=choice.name == NTCIP)
        return replace(choice, spec=plan.spec, fallback=plan.parameters, outside=outside)

    return each_remote(choices, change)


def link_of(s: Scenario, role: str, choice: StrategySpec) -> LinkFaults | None:
    """Return the faults on a role's link: those of [links], and those that `remote` is given."""
    link, of_remote = s.links.get(role), choice.parameters if choice.name == REMOTE else {}
    given = {key: of_remote[key] for key in ("delay_s", "jitter_s", "loss") if of_remote.get(key)}
    if not link:
        return LinkFaults(**given) if given else None
    cuts_ms = tuple((s.clock_ms(cut.from_h), s.clock_ms(cut.to_h)) for cut in link.cuts)
    return replace(LinkFaults(link.delay_s, link.jitter_s, link.loss, cuts_ms), **given)


def with_link(s: Scenario, chosen: Strategies, choice: StrategySpec) -> StrategySpec:
    """Put a role's strategies behind its link, if that has faults."""

    def refuse(_: object, problem: str) -> None:
        raise InputError(f"links.{chosen.role}, its local plan: {problem}")

    choice = replace(choice, later=tuple((ms, with_link(s, chosen, c)) for ms, c in choice.later))
    if not (link := link_of(s, chosen.role, choice)):
        return choice
    if choice.name in OUTSIDE:
        return replace(choice, link=link)
    plan = changed(chosen, name=DECLARED_ROLES[chosen.role].local_plan).resolve(refuse)
    after_s = s.links[chosen.role].fallback_after_s
    return replace(choice, link=link, stand_by=plan, fallback_after_s=after_s)


def check_links(s: Scenario, complain: Complain) -> None:
    playing = [role for role in s.active_roles if role in STRATEGIES]
    for role, link in s.links.items():
        known(role, playing, "role with a strategy", ("links", role), complain)
        if any(cut.to_h <= cut.from_h for cut in link.cuts):
            complain(("links", role, "cuts"), "each must have its to_h after its from_h.")
        if role == "freeway" and s.sumocfg and link != Link():
            problem = "a SUMO project as it is has no link to break."
            complain(("links", role), f"{problem} Import it with quayline corridor.")


def with_record(
    choices: Mapping[str, StrategySpec], journal: Path, before_ms: int
) -> dict[str, StrategySpec]:
    """Give remote roles the answers and misses of a recorded run, until `before_ms`."""
    recorded: dict[str, dict[int, list[Exchange]]] = {role: {} for role in remote_rules(choices)}
    for time_s, note in JournalReader(journal).messages(Exchange) if recorded else ():
        assert isinstance(note, Exchange)
        if note.role in recorded and (time_ms := round(1000 * time_s)) < before_ms:
            recorded[note.role].setdefault(time_ms, []).append(note)

    def change(role: str, choice: StrategySpec) -> StrategySpec:
        assert choice.outside
        return replace(choice, outside=replace(choice.outside, recorded=recorded[role]))

    return each_remote(choices, change)


def agents_record(journal: Path, roles: Collection[str], before_ms: int) -> Recorded:
    notes = JournalReader(journal).messages(Exchange) if roles else ()
    return {
        (note.role, time_ms, note.asked): note
        for time_s, note in notes
        if isinstance(note, Exchange) and note.role in roles
        if (time_ms := round(1000 * time_s)) < before_ms
    }


def is_script(name: str) -> bool:
    """Whether a strategy's name is a Python file that speaks TraCI, or has no strategy in it."""
    if not name.lower().endswith(".py"):
        return False
    try:
        with Path(name).expanduser().open("rb") as file:
            text = file.read(_MOST_BYTES_READ)
    except (OSError, ValueError):
        return False
    return bool(re.search(rb"traci|libsumo", text)) or not re.search(rb"def decide\(", text)


def script_settings(s: Scenario, choices: Mapping[str, StrategySpec]) -> ScriptSettings | None:
    """Return what the traffic agent needs to host the scenario's script, if it has one."""
    choice = choices.get("freeway")
    if not (choice and choice.name == TRACI and choice.outside and "freeway" in s.active_roles):
        return None
    return ScriptSettings(
        rules=Traci(**choice.parameters),
        timeout_s=s.run.step_timeout_s,
        start_timeout_s=s.run.start_timeout_s,
        until_ms=choice.later[0][0] if choice.later else s.end_ms + 1,
        recorded=choice.outside.recorded or None,
        link=link_of(s, "freeway", choice),
    )


def check_script(s: Scenario, choices: Mapping[str, StrategySpec], complain: Complain) -> None:
    key, choice = ("freeway", "strategy"), choices.get("freeway")
    if choice and any(later.name == TRACI for _, later in choice.later):
        complain(key, "a TraCI script cannot take over in mid-run. Use it from the start.")
    if not script_settings(s, choices):
        return
    if "traffic" in s.remote_agents:
        complain(key, "a TraCI script needs the traffic role to run here, and not to be remote.")
    if any(window.engine != "sumo" for window in s.engine_windows):
        fix = option_with("set", {"traffic.engine": "sumo"})
        shorter = ", and keep duration_h to 24 or less" if s.duration_h > 24 else ""
        complain(
            key,
            "a TraCI script needs SUMO for the whole run, but METANET runs this road for some or "
            f"all of it. Add {fix}{shorter}.",
        )
    elif len(s.engine_windows) > 1:
        complain(
            key,
            "a TraCI script needs one SUMO for the whole run, but a run of over a day starts a new "
            f"one each night. Shorten it with {option_with('set', {'duration_h': 24})}.",
        )
