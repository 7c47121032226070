"""summary.json: a run's status, KPIs, ledgers and health."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from msgspec import Struct
from msgspec.structs import astuple

from agents.messages import Episode
from broker.federation import Status
from broker.journal import Tallies
from broker.wire import Kpi, Ledger, Tally
from quayline.results.effect import DisruptionEffect
from quayline.results.folders import read_json
from quayline.results.formatting import Display, amount, clock
from quayline.results.kpis import KPIS
from quayline.results.live_summary import LiveSummary
from quayline.results.spells import LimitSpell
from scenarios.roles import ROLES
from scenarios.schema import Scenario

FORMAT = 1
_SAMPLED_LEDGERS = {"chassis", "containers", "empties", "trucks"}
_SAME_TRAFFIC_SHARE = 0.01


class Failure(Struct, frozen=True):
    """Why a run or a replay ended early.

    Attributes:
        role: The role that failed.
        time_s: The simulated time, in seconds from midnight of the first day.
        cause: What happened, in one line.
        detail: The traceback or the last output, if there is any.
    """

    role: str
    time_s: float
    cause: str
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.role} failed at simulated time {clock(self.time_s, True)}: {self.cause}"


class EngineHours(Struct, frozen=True):
    """A period in which one engine moved the traffic.

    Attributes:
        engine: "sumo" or "metanet".
        from_h: When it took over, in hours from the start of the run.
        to_h: When it stopped, in hours from the start of the run.
    """

    engine: str
    from_h: float
    to_h: float


class Summary(Struct, frozen=True, kw_only=True):
    """A run's status, KPIs, ledgers and health, as summary.json holds them.

    Attributes:
        format: The version of the file's format.
        status: How the run ended.
        seed: The run's seed.
        trace_hash: The SHA-256 of the run's messages.
        simulated_h: The hours that were simulated.
        tallied_h: The hour, from the start, at which the KPIs and ledgers were counted. In a run
            that ended early, it can be less than `simulated_h`.
        wall_s: The wall time in seconds, or None if the summary was made from the journal.
        resumed_from_h: The hour of the checkpoint that the run went on from. `wall_s` counts from
            there.
        kpis: Each KPI's value, by name.
        ledger: The counts of containers, trucks and vehicles, each of which must balance.
        health: Counts of things that went wrong, such as "teleports" and "collisions".
        strategies: The name of each role's strategy.
        engines: The periods in which each traffic engine ran.
        versions: The versions of the software that made the run, by name.
        live: How a live run went, or None for any other.
        failure: Why the run failed, or None if it did not.
        damage: Why the journal could not be read to its end, or None if it could.
        declared_kpis: The descriptions of the KPIs of the user's own agents.
        limited_by: What limited the port and when, in one line. None if the run has no port.
        spells: The times in which something limited the port, in order.
        effect: What the disruptions did, if the same seed also ran without them.
        beyond_fit: A warning, if the port was busier than anything that its calibration saw.
        episodes: On a user's own SUMO project, each simulation that was stepped.
        unkept_ledgers: The ledgers that an agent in a built-in role's place did not keep.
        display: The scenario's currency, and its names for payers.
    """

    format: int = FORMAT
    status: Status
    seed: int
    trace_hash: str
    simulated_h: float
    tallied_h: float
    wall_s: float | None
    resumed_from_h: float = 0
    kpis: dict[str, float]
    declared_kpis: list[Kpi] = []
    ledger: dict[str, Ledger]
    health: dict[str, int]
    strategies: dict[str, str]
    engines: list[EngineHours] = []
    versions: dict[str, str]
    live: LiveSummary | None = None
    failure: Failure | None = None
    damage: str | None = None
    limited_by: str | None = None
    spells: list[LimitSpell] = []
    effect: DisruptionEffect | None = None
    beyond_fit: str | None = None
    episodes: list[Episode] = []
    unkept_ledgers: list[str] = []
    display: Display = Display()


def display_of(s: Scenario) -> Display:
    return Display(s.currency, s.payers, s.teu_per_container)


def add_up(
    tallies: Tallies | None, declared: Mapping[str, Sequence[Kpi]] | None = None
) -> tuple[dict[str, float], dict[str, Ledger], dict[str, int]]:
    """Combine the roles' tallies into the run's KPIs, ledgers and health counts.

    Each role counts what it holds, so a lost container shows in the combined ledger. `declared`
    has the KPIs that the user's agents declare, by role.
    """
    roles = tallies.roles if tallies else {}
    ledger: dict[str, Ledger] = {}
    health = Counter({"teleports": 0, "collisions": 0, "late_answers": 0})
    for tally in roles.values():
        health.update(tally.health)
        for name, part in tally.ledger.items():
            both = zip(astuple(ledger.get(name, Ledger())), astuple(part), strict=True)
            ledger[name] = Ledger(*map(sum, both))
    return _combined_kpis(roles, declared or {}), dict(sorted(ledger.items())), dict(health)


def scaled_back(ledgers: Mapping[str, Ledger], sample: float) -> dict[str, Ledger]:
    """Turn the ledgers that count a sample into real counts.

    Each side is rounded as a whole, so a ledger balances afterwards only if it did before.
    """
    scaled = dict(ledgers)
    for name in _SAMPLED_LEDGERS & ledgers.keys():
        own = ledgers[name]
        initial, left = round(own.initial / sample), round(own.left / sample)
        entered = round((own.initial + own.entered) / sample) - initial
        scaled[name] = Ledger(initial, entered, left, round((own.left + own.held) / sample) - left)
    return scaled


def _combined_kpis(
    roles: Mapping[str, Tally], declared: Mapping[str, Sequence[Kpi]]
) -> dict[str, float]:
    """Return every role's KPIs, built-in ones first, with none overwritten.

    If several roles return one name, it stays with the built-in role, or else with the role that
    declares it, or else with the last. The others' values go under `role.name`.
    """
    owners: dict[str, str] = {}
    for role, tally in roles.items():
        owners |= dict.fromkeys(tally.kpis, role)
    for role, tally in roles.items():
        owners |= {kpi.name: role for kpi in declared.get(role, ()) if kpi.name in tally.kpis}
        if role in ROLES:
            owners |= {name: role for name in tally.kpis if name in KPIS}
    kpis = {
        name if owners[name] == role else f"{role}.{name}": round(value, 4)
        for role, tally in roles.items()
        for name, value in tally.kpis.items()
    }
    return {name: kpis[name] for name in KPIS if name in kpis} | kpis


def declared_in(summaries: Iterable[Summary]) -> list[Kpi]:
    """Return the KPIs that the user's agents declare in any of these runs, each once."""
    by_name = {kpi.name: kpi for summary in summaries for kpi in summary.declared_kpis}
    return list(by_name.values())


def imbalance(ledger: Ledger) -> int:
    """Return by how many a ledger fails to balance, which is positive if some went missing."""
    return ledger.initial + ledger.entered - ledger.left - ledger.held


def ledger_failure(tallies: Tallies | None) -> Failure | None:
    """Return the failure of a run in which a ledger does not balance, or None if all do."""
    for name, ledger in add_up(tallies)[1].items():
        if tallies and (off := imbalance(ledger)):
            keepers = [role for role, tally in tallies.roles.items() if name in tally.ledger]
            cause = (
                f"the {name} ledger does not balance. {ledger.initial:,} at the start and "
                f"{ledger.entered:,} entered, but {ledger.left:,} left and {ledger.held:,} are "
                f"held, so {abs(off):,} {'went missing' if off > 0 else 'came from nowhere'}. "
                f"Do not use these results. The ledger is kept by: {', '.join(keepers)}."
            )
            # A user's own agent is the likeliest cause.
            role = min(keepers, key=lambda keeper: keeper in ROLES)
            return Failure(role, tallies.time_ms / 1000, cause)
    return None


SUMMARY_FILE = "summary.json"


def read_summary(path: Path) -> Summary:
    return read_json(path, Summary, FORMAT)


def episode_rows(episodes: Sequence[Episode]) -> tuple[list[str], list[list[str]]]:
    """Return the header and the rows of a table of episodes."""
    header = ["Episode", "Seed", "Simulated", "Time spent", "Delay", "CO₂", "Entered", "Held"]
    return header, [
        [
            f"{own.number:,}",
            "random" if own.seed is None else str(own.seed),
            f"{own.simulated_s:,.10g} s",
            *(amount(value, "veh·h") for value in (own.spent_veh_h, own.delay_veh_h)),
            amount(own.co2_t, "t"),
            *(f"{count:,}" for count in (own.entered, own.held)),
        ]
        for own in episodes
    ]


def other_traffic(own: Summary, base: Summary) -> str:
    """Say how a script's run had other traffic than the one that it is held against, if it had."""
    if not (own.episodes and base.episodes):
        return ""
    for verb in ("added", "removed"):
        ours, theirs = (sum(getattr(e, verb) for e in run.episodes) for run in (own, base))
        if ours != theirs:
            return f"it {verb} {ours:,} vehicles, against {theirs:,}"
    ours, theirs = (run.ledger["vehicles"].entered for run in (own, base))
    if "trucks" not in own.ledger and abs(ours - theirs) > _SAME_TRAFFIC_SHARE * theirs + 1:
        return f"{ours:,} vehicles set off, against {theirs:,}"
    return ""
